"""Users' own tasks, controllers, methods and servo families, from Python files or from installed entry points.

No stored file ever makes code run: a policy or trial holds names alone.
"""

import contextlib
import os
import sys
import traceback
from collections.abc import Iterator, Sequence
from contextvars import ContextVar
from importlib.metadata import entry_points
from pathlib import Path
from types import ModuleType
from typing import Any

from ukemi_core.errors import InputError, UkemiError
from ukemi_core.files import PathLike, read_text

VARIABLE = "UKEMI_PLUGINS"
"""Lists files that count as named, with colons between."""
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
    if (file := Path(path).expanduser().resolve()) not in _files:
        source = read_text(path)
        name = f"ukemi_plugin_{len(_files)}"
        module = sys.modules[name] = ModuleType(name)
        module.__file__ = str(file)
        if str(file.parent) not in sys.path:  # For the files beside it.
            sys.path.append(str(file.parent))
        try:
            exec(compile(source, file, "exec"), vars(module))
        except Exception as error:
            raise InputError(_in_file(error, str(file))) from None
        _files[file] = [one for one in vars(module).values() if isinstance(one, type) and one.__module__ == name]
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
    """Return the one class of a kind that a file defines."""
    own = [one for one in load_plugin(path) if issubclass(one, base)]
    found = [one for one in own if "name" in vars(one)] or own
    if len(found) != 1:
        hint = f"Load it with --plugin, and name one of: {', '.join(str(getattr(one, 'name', '')) for one in found)}."
        hint = hint if found else "A task's file goes in place of TASK, and a controller's after --controller."
        raise InputError(f"{path} defines {len(found)} subclasses of {base.__name__}, not one. {hint}")
    return _complete(found[0], needs, path)


def named(name: str, base: type, needs: tuple[str, ...]) -> Any:
    """Return the class of that name from the files so far, or else from the entry points."""
    for file, classes in reversed(loaded().items()):
        for one in classes:
            if issubclass(one, base) and vars(one).get("name") == name:
                return _complete(one, needs, file)
    for point in entry_points(group=_group(base), name=name):
        try:
            found = point.load()
        except Exception as error:
            raise InputError(f"The entry point {point.name} = {point.value} does not load: {error!r}.") from None
        if not (isinstance(found, type) and issubclass(found, base) and getattr(found, "name", None) == name):
            raise InputError(f"The entry point {point.value} must be a subclass of {base.__name__} named {name!r}.")
        return _complete(found, needs, point.value)
    return None


def names(base: type) -> list[str]:
    """Return what `named` would find."""
    own = (vars(one).get("name") for classes in loaded().values() for one in classes if issubclass(one, base))
    return [*filter(None, own), *entry_points(group=_group(base)).names]


def _group(base: type) -> str:
    return getattr(base, "entry_point_group", f"ukemi.{base.__name__.lower()}s")


def loaded() -> dict[Path, list[type]]:
    """Return the classes of each file so far."""
    if (lent := _lent.get()) is not None:
        return lent
    for path in filter(None, os.environ.get(VARIABLE, "").split(os.pathsep)):
        load_plugin(path)
    return _files


def environment() -> dict[str, str]:
    """Return the variables by which a child process loads the files so far."""
    files = loaded()
    return {VARIABLE: os.pathsep.join(map(str, files))} if files else {}


def modules() -> list[ModuleType]:
    """Return the modules of the files so far, and the modules and packages that were imported from beside them."""
    folders = {file.parent for file in loaded()}
    found = []
    for name, module in list(sys.modules.items()) if folders else ():
        if "." not in name and (text := getattr(module, "__dict__", {}).get("__file__")):
            file = Path(text).absolute()
            if file.parents[file.name == "__init__.py"] in folders and module.__name__ == name:
                found.append(module)
    return found


@contextlib.contextmanager
def in_place_of_files(classes: dict[Path, list[type]]) -> Iterator[None]:
    """Let this thread know what `loaded` returned in another process, and no other files."""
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
