"""Finding and reading the meshes that a URDF names."""

import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from urllib.parse import unquote

import numpy as np
import trimesh

from ukemi_core.errors import InputError
from ukemi_core.files import PathLike, check_size, decode_text, explained
from ukemi_core.types import Array
from ukemi_sim.robots.packages import LEVELS, package_folders

MAX_BYTES = 256 * 2**20
FORMATS = ("stl", "obj", "dae", "ply", "glb")

_PACKAGE = re.compile(r"(?:package:/+|model://|(?:file://)?\$\(find )([^/)]+)\)?/+(.*)")
_COLLADA_UNIT = re.compile(r"""<unit[^>]*\smeter=["']([0-9]*\.?[0-9]+(?:[eE]-?[0-9]+)?)""")


def find_mesh(name: str, model: Path, packages: Mapping[str, PathLike]) -> Path | None:
    """Find a mesh that a model names. Its letter case may differ, as it may on Windows.

    Args:
        name: The mesh's path or `package://` name, as the model gives it.
        model: The model's file.
        packages: The folders of some packages, by name.

    Returns:
        The mesh's file, or None.

    Raises:
        InputError: A place where it may be cannot be read.
    """
    for path in _places(unquote(name).replace("\\", "/"), model.resolve().parent, packages):
        with explained("read", path):
            if path.is_file():
                return path
            alike = (one for one in path.parent.glob("*") if one.name.casefold() == path.name.casefold())
            if found := next(filter(Path.is_file, alike), None):
                return found
    return None


def _places(name: str, folder: Path, packages: Mapping[str, PathLike]) -> Iterator[Path]:
    if match := _PACKAGE.fullmatch(name):
        package, inside = match.groups()
        yield from (place / inside for place in package_folders(package, folder, packages))
        if package in packages:
            return
        yield from (place / inside for place in [folder, *folder.parents][:LEVELS])
    else:
        yield from (place / name.removeprefix("file://") for place in (folder, folder.parent))
    yield from (place / Path(name).name for place in (folder, folder / "meshes", folder.parent / "meshes"))


def read_vertices(path: Path) -> Array:
    """Return a mesh's vertices, shape (vertices, 3)."""
    if (kind := path.suffix.lower()[1:]) not in FORMATS:
        raise InputError(f"The mesh {path} is in none of the formats {', '.join(FORMATS)}. Convert it.")
    with explained("read", path), path.open("rb") as file:
        check_size(path, path.stat().st_size, MAX_BYTES)
        unit = _COLLADA_UNIT.search(decode_text(file.read(2**16))) if kind == "dae" else None
        file.seek(0)
        try:
            vertices = np.array(trimesh.load_mesh(file, kind, process=False, skip_materials=True).vertices)
        except Exception as error:  # Each format's parser fails in ways of its own.
            raise InputError(f"The mesh {path} cannot be read ({str(error)[:200]}). Export it again.") from None
    if not len(vertices) or not np.isfinite(vertices).all():
        raise InputError(f"The mesh {path} is empty or damaged. If it comes from git, it may need `git lfs pull`.")
    return vertices * (float(unit[1]) if unit else 1.0)
