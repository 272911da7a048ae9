"""The owner's own MJCF, which is kept beside an imported robot so that an export can be that file, corrected."""

import shutil
from pathlib import Path

import mujoco

from ukemi_core.errors import InputError
from ukemi_core.files import explained, write_text
from ukemi_core.robot import Robot

ORIGINAL = Path("original/scene.xml")
"""Its place in the robot's folder."""

_ASSETS = "assets"


def keep_original(spec: mujoco.MjSpec, folder: Path) -> None:
    """Write a copy of a model into a robot's folder."""
    write_scene(spec, folder / ORIGINAL)


def load_original(robot: Robot) -> mujoco.MjSpec | None:
    """Return the MJCF that a robot was imported from, if there is one. Raises `InputError` if it cannot be read."""
    if robot.folder is None or not (path := robot.folder / ORIGINAL).is_file():
        return None
    try:
        spec = mujoco.MjSpec.from_file(str(path))
        spec.compile()
    except ValueError as error:
        raise InputError(f"{path} cannot be used: {' '.join(str(error).split())}. Mend or delete it.") from None
    return spec


def write_scene(spec: mujoco.MjSpec, path: Path) -> None:
    """Write a model as one XML file, and copy the files that it names into a folder `assets` beside that."""
    spec = spec.copy()
    assets = path.parent.absolute() / _ASSETS
    sources: dict[str, Path] = {}
    with explained("write", assets):
        for asset in [*spec.meshes, *spec.hfields, *spec.textures]:
            if not asset.file:
                continue
            folder = asset.compiler.texturedir if isinstance(asset, mujoco.MjsTexture) else asset.compiler.meshdir
            source = Path(spec.modelfiledir, folder, asset.file)
            name = source.name
            while sources.setdefault(name, source) != source:  # Two folders have files of the same name.
                name = f"_{name}"
            assets.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(source, assets / name)
            asset.name = asset.name or source.stem
            asset.file = name
    spec.modelfiledir = str(assets.parent)
    spec.meshdir = _ASSETS
    spec.texturedir = _ASSETS
    spec.compile()
    write_text(path, spec.to_xml())
