"""Compiling with Numba, with a cache that an edit cannot leave stale.

Numba keeps a function's machine code until the function's own file changes. That code also holds the helpers and the
constants of other files, so here it is kept only until the file, or any that it imports from Ukemi, changes.
"""

import hashlib
import importlib.util
import re
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba

_IMPORT = re.compile(r"^from (ukemi_[\w.]+) import (\([^)]*\)|.*)", re.MULTILINE)


def njit(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """Return a decorator that does as `numba.njit(cache=True, **options)`."""

    def compile_later(function: Callable[..., Any]) -> Any:
        dispatcher = numba.njit(cache=True, **options)(function)  # noqa: TID251
        if not numba.config.DISABLE_JIT:
            # Numba has no public way to say that its cache is out of date. It compares its own version before it
            # unpickles anything else, which would fail on an argument's class that has been renamed since.
            index = dispatcher._cache._cache_file
            index._version = index._version, _digest_with_imports(function.__module__)
        return dispatcher

    return compile_later


@cache
def _digest_with_imports(module: str) -> str:
    """Return a digest of the source of a module, and of every module of Ukemi that it imports, however indirectly."""
    digests: dict[str, str] = {}
    pending = [module]
    while pending:
        name = pending.pop()
        if name not in digests and (file := _file_of(name)):
            digests[name], imported = _read(file)
            pending += imported
    return hashlib.sha256(repr(sorted(digests.items())).encode()).hexdigest()


@cache
def _file_of(name: str) -> Path | None:
    """Find a module's source without importing it, so that the order of imports changes no digest."""
    package, *inner = name.split(".")
    spec = None if package == "__main__" else importlib.util.find_spec(package)
    if spec is None or not spec.submodule_search_locations:
        return None
    path = Path(spec.submodule_search_locations[0], *inner)
    return next(filter(Path.is_file, (path / "__init__.py", path.with_suffix(".py"))), None)


@cache
def _read(file: Path) -> tuple[str, list[str]]:
    """Return a file's digest, and the full names of what it imports from Ukemi. Some of those are no modules."""
    source = file.read_text(encoding="utf-8")
    imported = []
    for package, names in _IMPORT.findall(source):
        imported += [package, *(f"{package}.{name}" for name in re.findall(r"\w+", names))]
    return hashlib.sha256(source.encode()).hexdigest(), imported
