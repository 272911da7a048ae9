"""The MuJoCo versions that the simulator may use. Programs that only start a simulator can check here too."""

from importlib import metadata

from ukemi_core.errors import InputError, missing_extra

SUPPORTED = "4.2"
"""MuJoCo's second number marks breaking changes. A C function that is called by address would not notice them."""

REQUIREMENT = "mujoco>=4.2,<4.3"


def check_mujoco_version(version: str) -> None:
    """Raise `InputError`, with the cure, unless `version` is a release of the `SUPPORTED` series."""
    if version.split(".")[:2] != SUPPORTED.split("."):
        raise InputError(
            f"MuJoCo {version} is installed, but Ukemi's simulator works only with MuJoCo {SUPPORTED}.x. "
            f"Install that: pip install '{REQUIREMENT}'"
        )


def check_installed_mujoco() -> None:
    """Raise `InputError` if MuJoCo is missing or of another series. This does not load it."""
    try:
        version = metadata.version("mujoco")
    except metadata.PackageNotFoundError:
        raise missing_extra(ModuleNotFoundError(name="mujoco")) from None
    check_mujoco_version(version)
