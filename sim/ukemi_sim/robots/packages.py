"""Finding the ROS packages that a model names, without ROS."""

import contextlib
import os
from collections.abc import Iterator, Mapping
from pathlib import Path

from ukemi_core.errors import InputError
from ukemi_core.files import PathLike, read_text

LEVELS = 4
"""In how many folders, from the model's own upwards, a package is looked for."""


def package_folders(name: str, folder: Path, packages: Mapping[str, PathLike]) -> Iterator[Path]:
    """Yield the places where a package may be, the likeliest first. They need not exist.

    Args:
        name: The package's name.
        folder: The model's folder, as an absolute path.
        packages: The folders of some packages, by name. Those are looked for nowhere else.
    """
    if name in packages:
        yield Path(packages[name]).absolute()
        return
    above = [folder, *folder.parents]
    yield from (place for place in above if place.name == name)
    yield from (place for place in above[:LEVELS] if _is_package(place, name))
    yield from (place / name for place in above[:LEVELS])
    for variable, below in (("AMENT_PREFIX_PATH", "share"), ("ROS_PACKAGE_PATH", "")):
        roots = filter(None, os.environ.get(variable, "").split(os.pathsep))
        yield from (Path(root, below, name).absolute() for root in roots)


def _is_package(folder: Path, name: str) -> bool:
    """A download often has another name than the package, which its manifest keeps."""
    with contextlib.suppress(InputError):
        return f"<name>{name}</name>" in "".join(read_text(folder / "package.xml").split())
    return False
