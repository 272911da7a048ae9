"""Users' own tasks, controllers, methods and servo families, from Python files or from installed entry points.

No stored file ever makes code run: a policy or trial holds names alone.
"""

import contextlib
import os
import sys
import traceback
from collections.abc import Iterator, Sequence
from contextvars import ContextVar
from functools import cache
from importlib.metadata import EntryPoints, distributions
from pathlib import Path
from types import ModuleType
from typing import Any

from ukemi_core.errors import InputError, UkemiError
from ukemi_core.files import PathLike, read_text

VARIABLE = "UKEMI_PLUGINS"
"""The environment variable that lists plugin files to load, with colons between."""
HINT = "For one of your own, name its Python file with --plugin."

_files: dict[Path, list[type]] = {}
_lent: ContextVar[dict[Path, list[type]] | None] = ContextVar("lent", default=None)


def is_plugin(name: PathLike) -> bool:
    """Tell whether the name of a task or controller is that of a Python file."""
    return str(name).lower().endswith(".py")


def load_plugin(path: PathLike) -> list[type]:
    """Run a Python file, once, so that its tasks, controllers, methods and servo families go by their names.

    Args:
        path: The file. Those beside it can be imported from it.

    Returns:
        The classes that it defines.

    Raises:
        InputError: If it cannot be read, or fails. The message has the line.
    """
    file = Path(path).expanduser().resolve()
    if file not in _files:
        source = read_text(path)
        name = f"ukemi_plugin_{len(_files)}"
        module = ModuleType(name)
        sys.modules[name] = module
        module.__file__ = str(file)
        if str(file.parent) not in sys.path:  # For the files beside it.
            sys.path.append(str(file.parent))
        try:
            exec(compile(source, file, "exec"), vars(module))
        except Exception as error:
            raise InputError(_in_file(error, str(file))) from None
        classes = [value for value in vars(module).values() if isinstance(value, type)]
        _files[file] = [kind for kind in classes if kind.__module__ == name]  # Not those that it imports.
    return _files[file]


def is_own(kind: type) -> bool:
    """Tell whether a class is a user's."""
    return not kind.__module__.startswith("ukemi_control.")


@contextlib.contextmanager
def blamed(kind: type, method: str) -> Iterator[None]:
    """Turn a mistake in a method of a user's class into an `InputError` that names it, with its file and line."""
    try:
        yield
    except UkemiError:
        raise
    except (Exception, SystemExit) as error:
        if not is_own(kind):
            raise
        place = place_in(kind, traceback.extract_tb(error.__traceback__), method)
        raise InputError(f"{kind.__name__}.{method} fails. {place}: {type(error).__name__}: {error}") from None


def place_in(kind: type, frames: Sequence[traceback.FrameSummary], method: str) -> str:
    """Name the last line that a call passed in a class's file, or else the line at which a method of it begins."""
    file = str(getattr(sys.modules.get(kind.__module__), "__file__", kind.__module__))
    code = getattr(getattr(kind, method, None), "__code__", None)
    return _place(file, frames, code.co_firstlineno if code and code.co_filename == file else None)


def _in_file(error: Exception, file: str) -> str:
    place = _place(file, traceback.extract_tb(error.__traceback__), getattr(error, "lineno", None))
    return f"{place}: {type(error).__name__}: {error}"


def _place(file: str, frames: Sequence[traceback.FrameSummary], otherwise: int | None) -> str:
    line = next((frame.lineno for frame in reversed(frames) if frame.filename == file), otherwise)
    return f"{file}, line {line}" if line else file


def only_in(path: PathLike, base: type, needs: tuple[str, ...]) -> Any:
    """Load a plugin file, and return the one subclass of a base class that it defines.

    Args:
        path: The Python file.
        base: The base class, such as `Task`.
        needs: The attributes that it must have, besides `name`.

    Returns:
        The class. Subclasses without a `name` of their own count only if the file has no other.

    Raises:
        InputError: If the file fails, defines none or several, or the class is incomplete.
    """
    subclasses = [kind for kind in load_plugin(path) if issubclass(kind, base)]
    found = [kind for kind in subclasses if "name" in vars(kind)] or subclasses
    if len(found) != 1:
        if found:
            choices = ", ".join(str(getattr(kind, "name", "")) for kind in found)
            hint = f"Load it with --plugin, and name one of: {choices}."
        else:
            hint = "A task's file goes in place of TASK, and a controller's after --controller."
        raise InputError(f"{path} defines {len(found)} subclasses of {base.__name__}, not one. {hint}")
    return _complete(found[0], needs, path)


def named(name: str, base: type, needs: tuple[str, ...]) -> Any:
    """Look up a user's class in the loaded plugin files, the latest first, and then among the entry points.

    Args:
        name: The value of its `name`.
        base: Its base class, such as `Task`.
        needs: The attributes that it must have, besides `name`.

    Returns:
        The class, or None if there is none.

    Raises:
        InputError: If the class is incomplete, or its entry point does not load or gives something else.
    """
    for file, classes in reversed(loaded().items()):
        for kind in classes:
            if issubclass(kind, base) and vars(kind).get("name") == name:
                return _complete(kind, needs, file)
    for point in _entry_points(base).select(name=name):
        try:
            found = point.load()
        except Exception as error:
            raise InputError(f"The entry point {point.name} = {point.value} does not load: {error!r}.") from None
        if not (isinstance(found, type) and issubclass(found, base) and getattr(found, "name", None) == name):
            raise InputError(f"The entry point {point.value} must be a subclass of {base.__name__} named {name!r}.")
        return _complete(found, needs, point.value)
    return None


def names(base: type) -> list[str]:
    """Return the names of the subclasses of `base` in the loaded files and among the entry points."""
    subclasses = [kind for classes in loaded().values() for kind in classes if issubclass(kind, base)]
    in_files = [vars(kind)["name"] for kind in subclasses if vars(kind).get("name")]
    return [*in_files, *_entry_points(base).names]


def _entry_points(base: type) -> EntryPoints:
    group = getattr(base, "entry_point_group", f"ukemi.{base.__name__.lower()}s")
    return _installed(tuple(sys.path)).select(group=group)


@cache
def _installed(search_path: tuple[str, ...]) -> EntryPoints:
    """Read the entry points once for each search path. That takes 20 ms, and a fit asks for a servo at every replay."""
    return EntryPoints(point for package in distributions(path=list(search_path)) for point in package.entry_points)


def loaded() -> dict[Path, list[type]]:
    """Return the classes of each plugin file that has been loaded, those in `VARIABLE` included."""
    lent = _lent.get()
    if lent is not None:
        return lent
    for path in filter(None, os.environ.get(VARIABLE, "").split(os.pathsep)):
        load_plugin(path)
    return _files


def environment() -> dict[str, str]:
    """Return the environment variables that make a child process load the same plugin files."""
    files = loaded()
    return {VARIABLE: os.pathsep.join(map(str, files))} if files else {}


def modules() -> list[ModuleType]:
    """Return the modules of the loaded plugin files, and the modules and packages imported from beside them."""
    folders = {file.parent for file in loaded()}
    if not folders:
        return []
    found = []
    for name, module in list(sys.modules.items()):
        if "." in name:
            continue
        file_name = getattr(module, "__dict__", {}).get("__file__")
        if not file_name:
            continue
        file = Path(file_name).absolute()
        folder = file.parent.parent if file.name == "__init__.py" else file.parent
        if folder in folders and module.__name__ == name:
            found.append(module)
    return found


@contextlib.contextmanager
def in_place_of_files(classes: dict[Path, list[type]]) -> Iterator[None]:
    """Within the block, make `loaded` return these classes on this thread. They come from another process."""
    token = _lent.set(classes)
    try:
        yield
    finally:
        _lent.reset(token)


def _complete(kind: type, needs: tuple[str, ...], source: PathLike) -> Any:
    missing = [] if "name" in vars(kind) else ["name"]
    missing += [key for key in needs if not hasattr(kind, key)]
    missing += sorted(getattr(kind, "__abstractmethods__", ()))
    if missing:
        raise InputError(
            f"{source}: the class {kind.__name__} lacks {', '.join(missing)}. See docs/guides/own-code.md."
        )
    return kind
