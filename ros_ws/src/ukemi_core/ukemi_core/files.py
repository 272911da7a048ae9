"""Reading and writing users' files: one place for encodings, limits, versions and atomic writes."""

import codecs
import json
import os
import re
import tomllib
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar, get_args
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

from pydantic import BaseModel, ConfigDict, ValidationError

from ukemi_core.errors import InputError, is_out_of_room

MAX_TEXT_BYTES = 64 * 2**20
MAX_TOML_BYTES = 4 * 2**20
MAX_DEPTH = 64
"""Of nesting in JSON and TOML."""
MAX_XML_DEPTH = 300
MAX_XML_ELEMENTS = 500_000

PathLike = str | os.PathLike[str]
Model = TypeVar("Model", bound=BaseModel)

_MARKS = (  # UTF-32 first: its little-endian mark begins like UTF-16's.
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_DOTTED_KEY = re.compile(rf"""(?<![\w-])(?:(?:[\w-]++|"[^"\n]*+"|'[^'\n]*+')[ \t]*+\.[ \t]*+){{{MAX_DEPTH}}}""")
# What hand-editing and pasting leave in a file, beside the strings in which the same characters are content.
_JSON_LITTER = re.compile(r"""("(?:[^"\\\n]|\\.)*+"?)|//.*|^[ \t]*```.*|\xa0""", re.MULTILINE)
_LAST_COMMA = re.compile(r"""("(?:[^"\\\n]|\\.)*+"?)|,(?=\s*+[\]}])""")
_TOML_LITTER = re.compile(r"""("(?:[^"\\\n]|\\.)*+"?|'[^'\n]*+'?)|^[ \t]*```.*|\xa0""", re.MULTILINE)


class Document(BaseModel):
    """Base of everything stored: immutable, with no unknown keys and no NaN."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


@contextmanager
def explained(action: str, path: PathLike) -> Iterator[None]:
    """Turn the operating system's refusal to `action` the path into an `InputError`."""
    try:
        yield
    except OSError as error:
        remedy = "Free some space on the disk" if is_out_of_room(error) else "Check the path"
        raise InputError(f"Cannot {action} {path}: {error.strerror or error}. {remedy}.") from None


def check_size(path: PathLike, size: int, limit: int) -> None:
    """Refuse a file of `size` bytes if that is past a limit."""
    if size > limit:
        amount = f"{limit >> 30} GiB" if limit >> 30 else f"{limit >> 20} MiB"
        raise InputError(f"{path} is larger than the limit of {amount}. Split it.")


def encoding_of(start: bytes) -> str:
    """Return the encoding that a file's first bytes declare, or else UTF-8."""
    return next((name for mark, name in _MARKS if start.startswith(mark)), "utf-8-sig")


def read_text(path: PathLike, limit: int = MAX_TEXT_BYTES, fallback: str | None = None) -> str:
    """Read a text file in UTF-8, in whatever its byte-order mark declares, or failing those in `fallback`."""
    with explained("read", path), Path(path).open("rb") as file:
        check_size(path, len(raw := file.read(limit + 1)), limit)
    try:
        text = raw.decode(encoding_of(raw))
    except UnicodeDecodeError as error:
        if fallback is None:
            line = raw.count(b"\n", 0, error.start) + 1
            raise InputError(f"{path} is not UTF-8 text (line {line}). Save it as UTF-8.") from None
        text = raw.decode(fallback, errors="replace")
    if "\0" in text:
        raise InputError(f"{path} is not UTF-8 text: it holds zero bytes. Save it as UTF-8.")
    if not text.strip():
        raise InputError(f"{path} is empty. Check that it was written or copied completely.")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def parse_json(text: str, source: PathLike) -> dict[str, Any]:
    """Parse a JSON object; `source` names it in errors."""
    try:
        content = _parsed(json.loads, text, _JSON_LITTER, _LAST_COMMA)
    except RecursionError:
        raise _too_deep(source) from None
    except ValueError as error:
        raise InputError(f"{source} is not valid JSON; it may be truncated or mistyped: {error}.") from None
    if not isinstance(content, dict):
        raise InputError(f"{source} must hold one JSON object, in braces.")
    return _shallow(content, source)


def _parsed(parse: Callable[[str], Any], text: str, *litter: re.Pattern) -> Any:
    """Parse a text as it is, or failing that without its litter."""
    try:
        return parse(text)
    except ValueError:
        for pattern in litter:
            text = pattern.sub(lambda found: found[1] or " ", text)
        return parse(text)


def _too_deep(source: PathLike, limit: int = MAX_DEPTH) -> InputError:
    return InputError(f"{source} is nested deeper than the limit of {limit} levels. Check that it is the right file.")


def _shallow(content: dict[str, Any], source: PathLike) -> dict[str, Any]:
    level: list[Any] = [content]
    for _ in range(MAX_DEPTH):
        inner = (value for one in level for value in (one.values() if isinstance(one, dict) else one))
        if not (level := [value for value in inner if isinstance(value, dict | list)]):
            return content
    raise _too_deep(source)


def read_json(path: PathLike) -> dict[str, Any]:
    """Read a file that holds one JSON object."""
    return parse_json(read_text(path), path)


def read_toml(path: PathLike) -> dict[str, Any]:
    """Read a TOML file."""
    if _DOTTED_KEY.search(text := read_text(path, MAX_TOML_BYTES)):  # The parser's time grows with its square.
        raise _too_deep(path)
    try:
        return _shallow(_parsed(tomllib.loads, text, _TOML_LITTER), path)
    except RecursionError:
        raise _too_deep(path) from None
    except ValueError as error:
        raise InputError(f"{path} is not valid TOML: {error}.") from None


def read_xml(path: PathLike) -> Element:
    """Read the elements of an XML file that defines no entities. A prefix is part of its name, declared or not."""
    text = read_text(path, fallback="cp1252").lstrip()
    if "<!ENTITY" in text:
        raise InputError(f"{path} defines XML entities, which Ukemi does not expand. Write them out.")
    parser, tree, sizes = expat.ParserCreate(), TreeBuilder(), {"depth": 0, "elements": 0}

    def start(tag: str, attributes: dict[str, str]) -> None:
        sizes.update(depth=sizes["depth"] + 1, elements=sizes["elements"] + 1)
        if sizes["depth"] > MAX_XML_DEPTH:
            raise _too_deep(path, MAX_XML_DEPTH)
        if sizes["elements"] > MAX_XML_ELEMENTS:
            raise InputError(f"{path} has more than the limit of {MAX_XML_ELEMENTS:,} elements. Split it.")
        tree.start(tag, attributes)

    def end(tag: str) -> None:
        sizes["depth"] -= 1
        tree.end(tag)

    parser.StartElementHandler, parser.EndElementHandler = start, end
    try:
        parser.Parse(text, True)
    except expat.ExpatError as error:
        raise InputError(f"{path} is not valid XML; it may be truncated or mistyped: {error}.") from None
    return tree.close()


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


def validate_stored(model: type[Model], content: dict[str, Any], source: PathLike) -> Model:
    """Check the format of content against the model's own `format` and `version`, and then `validate` it."""
    (name,), versions = (get_args(model.model_fields[key].annotation) for key in ("format", "version"))
    check_format(content, name.removeprefix("ukemi."), max(versions), source)
    return validate(model, content, source)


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


def write_text(path: PathLike, text: str | Iterable[str]) -> None:
    """Replace a file atomically, with a text or its pieces: a crash leaves the old content or the new, never a part."""
    check_writable(path)
    path = Path(path)
    draft = path.with_name(f".{path.name}.{os.getpid()}.part")
    with explained("write", path):
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with draft.open("w", encoding="utf-8", newline="") as file:
                file.writelines([text] if isinstance(text, str) else text)
                file.flush()
                os.fsync(file.fileno())
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)


def write_json(path: PathLike, content: object) -> None:
    """Write JSON atomically."""
    write_text(path, json.dumps(content, indent=1, allow_nan=False) + "\n")
