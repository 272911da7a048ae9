"""Reading and writing users' files: one place for encodings, limits, versions and atomic writes."""

import codecs
import json
import os
import tomllib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError

from ukemi_core.errors import InputError

MAX_TEXT_BYTES = 64 * 2**20

PathLike = str | os.PathLike[str]
Model = TypeVar("Model", bound=BaseModel)

_MARKS = (  # UTF-32 first: its little-endian mark begins like UTF-16's.
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


class Document(BaseModel):
    """Base of everything stored: immutable, with no unknown keys and no NaN."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


@contextmanager
def explained(action: str, path: PathLike) -> Iterator[None]:
    """Turn the operating system's refusal to `action` the path into an `InputError`."""
    try:
        yield
    except OSError as error:
        raise InputError(f"Cannot {action} {path}: {error.strerror or error}. Check the path.") from None


def read_text(path: PathLike) -> str:
    """Read a text file in UTF-8, or in whatever its byte-order mark declares."""
    with explained("read", path), Path(path).open("rb") as file:
        raw = file.read(MAX_TEXT_BYTES + 1)
    if len(raw) > MAX_TEXT_BYTES:
        raise InputError(f"{path} is larger than the limit of {MAX_TEXT_BYTES >> 20} MiB. Split it.")
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), "utf-8-sig")
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path} is not UTF-8 text (line {line}). Save it as UTF-8.") from None
    if "\0" in text:
        raise InputError(f"{path} is not UTF-8 text: it holds zero bytes. Save it as UTF-8.")
    if not text.strip():
        raise InputError(f"{path} is empty. Check that it was written or copied completely.")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def parse_json(text: str, source: PathLike) -> dict[str, Any]:
    """Parse a JSON object; `source` names it in errors."""
    try:
        content = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{source} is not valid JSON; it may be truncated or mistyped: {error}.") from None
    if not isinstance(content, dict):
        raise InputError(f"{source} must hold one JSON object, in braces.")
    return content


def read_json(path: PathLike) -> dict[str, Any]:
    """Read a file that holds one JSON object."""
    return parse_json(read_text(path), path)


def read_toml(path: PathLike) -> dict[str, Any]:
    """Read a TOML file."""
    try:
        return tomllib.loads(read_text(path))
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid TOML: {error}.") from None


def validate(model: type[Model], content: object, source: PathLike) -> Model:
    """Build `model` from parsed content, or raise an error that names the keys at fault."""
    try:
        return model.model_validate(content)
    except ValidationError as error:
        problems = []
        for problem in error.errors()[:4]:
            key = ".".join(map(str, problem["loc"]))
            message = problem["msg"].removeprefix("Value error, ")
            problems.append(f"{key}: {message}" if key else message)
        raise InputError(f"{source} cannot be used. {'; '.join(problems)}.") from None


def check_format(content: dict[str, Any], name: str, newest: int, source: PathLike) -> None:
    """Refuse content that is not Ukemi's format `name`, or that a later Ukemi wrote."""
    found, version = content.get("format"), content.get("version")
    if found != f"ukemi.{name}":
        actual = f"its format is {found!r}" if found else f'it lacks the key format = "ukemi.{name}"'
        raise InputError(f"{source} is not a Ukemi {name}: {actual}.")
    if isinstance(version, int) and version > newest:
        raise InputError(f"{source} has {name} format {version}, and this Ukemi reads up to {newest}. Upgrade Ukemi.")


def check_writable(path: PathLike) -> None:
    """Fail now, before long work, if a file cannot be written at `path` afterwards."""
    path = Path(path)
    with explained("write", path):
        if path.is_dir():
            raise InputError(f"{path} is a folder. Name a file to write.")
        parent = next(folder for folder in path.absolute().parents if folder.exists())
        if not parent.is_dir() or not os.access(parent, os.W_OK):
            raise InputError(f"Cannot write {path}: {parent} is not a writable folder. Choose another path.")


def check_replaceable(path: PathLike, name: str) -> None:
    """Fail unless `path` is free or holds an earlier file of Ukemi's format `name`."""
    check_writable(path)
    if Path(path).is_file() and Path(path).stat().st_size:
        try:
            check_format(read_json(path), name, 2**31, path)
        except InputError:
            raise InputError(f"{path} exists and is not a {name}, so it is left alone. Choose another path.") from None


def write_text(path: PathLike, text: str) -> None:
    """Replace a file atomically: a crash leaves the old content or the new, never a part."""
    check_writable(path)
    path = Path(path)
    draft = path.with_name(f".{path.name}.{os.getpid()}.part")
    with explained("write", path):
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with draft.open("w", encoding="utf-8", newline="") as file:
                file.write(text)
                file.flush()
                os.fsync(file.fileno())
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)


def write_json(path: PathLike, content: object) -> None:
    """Write JSON atomically."""
    write_text(path, json.dumps(content, indent=1, allow_nan=False) + "\n")
