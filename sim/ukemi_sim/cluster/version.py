"""Telling whether two computers would compute the same."""

import hashlib
from functools import cache
from importlib import import_module, metadata
from pathlib import Path

_PACKAGES = ("ukemi_core", "ukemi_dynamixel", "ukemi_control", "ukemi_sim")
_LIBRARIES = ("mujoco", "numba", "numpy", "scipy")


@cache
def versions() -> dict[str, str]:
    """Return the libraries' versions, and for Ukemi a hash of its source, which also tells two checkouts apart."""
    digest = hashlib.sha256()
    for package in _PACKAGES:
        folder = Path(import_module(package).__path__[0])
        for file in sorted([*folder.rglob("*.py"), *folder.glob("tables/*.toml")]):
            digest.update(file.read_bytes())
    return {"Ukemi": digest.hexdigest()[:8]} | {name: metadata.version(name) for name in _LIBRARIES}
