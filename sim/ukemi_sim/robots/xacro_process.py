"""The process in which xacro runs. It takes a request on its input and answers on its output, both in JSON.

xacro keeps its state in globals, asks ROS for packages, and opens files in the locale's encoding. Here it is given
Ukemi's ways of finding and reading them instead.
"""

import contextlib
import io
import json
import resource
import sys
from collections.abc import Mapping
from pathlib import Path
from types import SimpleNamespace
from typing import Any
from xml.dom.minidom import Document, parseString

import xacro

from ukemi_core.errors import InputError
from ukemi_core.files import MAX_TEXT_BYTES, check_size, parse_xml, read_text
from ukemi_sim.robots.packages import package_folders

MAX_MEMORY = 2 * 2**30

_NOWHERE = "/package-that-was-not-found/"  # Only an include needs its package at once. A plugin's is never needed.


class _Files:
    """Finds the packages of one model, and reads the files that it includes."""

    def __init__(self, model: Path, packages: Mapping[str, str]) -> None:
        self._folder = model.resolve().parent
        self._packages = packages
        self.absent: list[str] = []
        """The files that were to be included, and are not there."""

    def find(self, package: str) -> str:
        """Return the folder for `$(find package)`."""
        folders = package_folders(package, self._folder, self._packages)
        return str(next(filter(Path.is_dir, folders), _NOWHERE + package))

    def parse(self, _: None, filename: str) -> Document:
        """Read a file, in place of `xacro.parse`."""
        if not Path(filename).is_file():  # xacro passes over this error if the include is optional.
            self.absent.append(filename)
            xacro.filestack.pop()
            raise xacro.XacroException(exc=FileNotFoundError(f"there is no file {filename}"))
        text = read_text(filename).lstrip()
        parse_xml(text, filename)  # It holds the file to Ukemi's limits.
        return parseString(text)


def _expand(path: str, packages: Mapping[str, str], arguments: dict[str, str]) -> dict[str, Any]:
    """Return the plain model as `xml` with its `notes`, or else an `error`."""
    files = _Files(Path(path), packages)
    index: Any = SimpleNamespace(get_package_share_directory=files.find)
    sys.modules["ament_index_python"] = index
    sys.modules["ament_index_python.packages"] = index
    xacro.parse = files.parse
    warnings = io.StringIO()
    try:
        with contextlib.redirect_stderr(warnings):
            text = xacro.process_file(path, mappings=arguments).toxml()
        check_size("Its expansion", len(text), MAX_TEXT_BYTES)
    except Exception as error:  # A file's expressions are Python, and may raise anything.
        return {"error": _cause(error)}
    notes = []
    if files.absent:
        notes.append(f"These optional files were not found: {', '.join(map(_as_package, files.absent))}.")
    if said := " ".join(warnings.getvalue().split()):
        notes.append(f"xacro says: {_as_package(said)[:300]}")
    return {"xml": _as_package(text), "notes": notes}


def _as_package(text: str) -> str:
    return text.replace(f"file://{_NOWHERE}", _NOWHERE).replace(_NOWHERE, "package://")


def _cause(error: Exception) -> str:
    """Say what went wrong, and what to do about it."""
    origin: BaseException = error
    while inner := getattr(origin, "exc", None):
        origin = inner
    text = " ".join(str(error).split())
    if isinstance(origin, InputError):
        return str(origin)
    if isinstance(origin, RecursionError):
        return "a macro or an include calls itself without end."
    if isinstance(origin, MemoryError):
        return f"it needs more than the limit of {MAX_MEMORY >> 30} GiB of memory."
    if _NOWHERE in text:
        package = text.partition(_NOWHERE)[2].partition("/")[0]
        return f"it needs the package {package}, which was not found. Name its folder with --package {package}=DIR."
    if text.startswith("Undefined substitution argument"):
        return f"its argument {origin} has no default. Give it with --xacro-arg {origin}=VALUE."
    return f"{text[:300]} (in {xacro.filestack[-1]})." if xacro.filestack else f"{text[:300]}."


if __name__ == "__main__":
    _, hard_limit = resource.getrlimit(resource.RLIMIT_DATA)
    if hard_limit == resource.RLIM_INFINITY or hard_limit > MAX_MEMORY:
        resource.setrlimit(resource.RLIMIT_DATA, (MAX_MEMORY, hard_limit))
    json.dump(_expand(**json.load(sys.stdin)), sys.stdout)
