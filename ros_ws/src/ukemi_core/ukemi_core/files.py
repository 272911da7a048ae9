"""Reading and writing users' files: one place for encodings, limits, versions and atomic writes."""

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
"""The deepest nesting in JSON and TOML."""
MAX_XML_DEPTH = 300
MAX_XML_ELEMENTS = 500_000

PathLike = str | os.PathLike[str]
Model = TypeVar("Model", bound=BaseModel)

# Latin-1 has the five bytes that Windows-1252 lacks. With it, no guess is left to whichever detector is installed.
_ENCODINGS = ("utf-8", "windows-1252", "latin-1")
_TEXT_SAMPLE = 4096  # Characters. Zero bytes further on are damage to a text, which a log may survive.
# A TOML key with `MAX_DEPTH` dots or more.
_DEEP_DOTTED_KEY = re.compile(rf"""(?<![\w-])(?:(?:[\w-]++|"[^"\n]*+"|'[^'\n]*+')[ \t]*+\.[ \t]*+){{{MAX_DEPTH}}}""")
# Litter is what hand-editing and pasting leave in a file: `//` comments, Markdown fences, no-break spaces and trailing
# commas. Each pattern's first group matches a string instead, in which the same characters are content.
_JSON_LITTER = re.compile(r"""("(?:[^"\\\n]|\\.)*+"?)|//.*|^[ \t]*```.*|\xa0""", re.MULTILINE)
_LAST_COMMA = re.compile(r"""("(?:[^"\\\n]|\\.)*+"?)|,(?=\s*+[\]}])""")
_TOML_LITTER = re.compile(r"""("(?:[^"\\\n]|\\.)*+"?|'[^'\n]*+'?)|^[ \t]*```.*|\xa0""", re.MULTILINE)


class Document(BaseModel):
    """Base of everything stored: immutable, with no unknown keys and no NaN."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


@contextmanager
def explained(action: str, path: PathLike) -> Iterator[None]:
    """Turn an `OSError` within the block into a message for the user.

    Args:
        action: The verb of the message, such as "read".
        path: What the block works on.

    Raises:
        InputError: The operating system refused. The message names the cause and a remedy.
    """
    try:
        yield
    except OSError as error:
        remedy = "Free some space on the disk" if is_out_of_room(error) else "Check the path"
        raise InputError(f"Cannot {action} {path}: {error.strerror or error}. {remedy}.") from None


def check_size(path: PathLike, size: int, limit: int) -> None:
    """Refuse a file that is too large.

    Args:
        path: Names the file in the error.
        size: Its size [bytes].
        limit: The largest size that is allowed [bytes].

    Raises:
        InputError: The size is past the limit.
    """
    if size > limit:
        amount = f"{limit // 2**30} GiB" if limit >= 2**30 else f"{limit // 2**20} MiB"
        raise InputError(f"{path} is larger than the limit of {amount}. Split it.")


def decode_text(raw: bytes) -> str:
    """Return the text in some bytes: as their byte-order mark says, or else in UTF-8, or else in Windows-1252."""
    from bs4.dammit import UnicodeDammit  # It takes a tenth of a second, which `ukemi --help` should not.

    return UnicodeDammit(raw, user_encodings=_ENCODINGS).unicode_markup or ""


def file_text(raw: bytes, path: PathLike) -> str:
    """Turn the content of a file into text, as `decode_text` does.

    Args:
        raw: The content.
        path: Names the file in errors.

    Returns:
        The text, with every kind of line ending turned into a line feed.

    Raises:
        InputError: The content is empty, or begins like no text.
    """
    text = decode_text(raw) if raw else ""
    if "\0" in text[:_TEXT_SAMPLE]:
        raise InputError(f"{path} is not UTF-8 text: it holds zero bytes. Save it as UTF-8.")
    if not text or text.isspace():
        raise InputError(f"{path} is empty. Check that it was written or copied completely.")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def read_text(path: PathLike, limit: int = MAX_TEXT_BYTES) -> str:
    """Read a text file, as `file_text` does.

    Args:
        path: The file.
        limit: Its largest size [bytes].

    Returns:
        The text, with every kind of line ending turned into a line feed.

    Raises:
        InputError: The file cannot be read, is too large, is empty, or is not text.
    """
    with explained("read", path), Path(path).open("rb") as file:
        raw = file.read(limit + 1)
    check_size(path, len(raw), limit)
    text = file_text(raw, path)
    if "\0" in text:
        raise InputError(f"{path} is damaged: it holds zero bytes, as after a power cut. Copy or save it again.")
    return text


def parse_json(text: str, source: PathLike) -> dict[str, Any]:
    """Parse a JSON object. Comments, Markdown fences, no-break spaces and trailing commas are tolerated.

    Args:
        text: The JSON.
        source: What error messages call it.

    Returns:
        The object.

    Raises:
        InputError: The text is not one JSON object, or is nested deeper than `MAX_DEPTH`.
    """
    try:
        content = _parse_tolerantly(json.loads, text, _JSON_LITTER, _LAST_COMMA)
    except RecursionError:
        raise _too_deep(source) from None
    except ValueError as error:
        raise InputError(f"{source} is not valid JSON; it may be truncated or mistyped: {error}.") from None
    if not isinstance(content, dict):
        raise InputError(f"{source} must hold one JSON object, in braces.")
    _check_depth(content, source)
    return content


def _parse_tolerantly(parse: Callable[[str], Any], text: str, *litter: re.Pattern) -> Any:
    """Parse a text as it is, or failing that without its litter."""
    try:
        return parse(text)
    except ValueError:
        for pattern in litter:
            text = pattern.sub(lambda found: found[1] or " ", text)
        return parse(text)


def _too_deep(source: PathLike, limit: int = MAX_DEPTH) -> InputError:
    return InputError(f"{source} is nested deeper than the limit of {limit} levels. Check that it is the right file.")


def _check_depth(content: dict[str, Any], source: PathLike) -> None:
    """Refuse content that is nested deeper than `MAX_DEPTH`. It goes level by level, and so needs no recursion."""
    containers: list[Any] = [content]
    for _ in range(MAX_DEPTH):
        inner_containers = []
        for container in containers:
            values = container.values() if isinstance(container, dict) else container
            inner_containers += [value for value in values if isinstance(value, dict | list)]
        if not inner_containers:
            return
        containers = inner_containers
    raise _too_deep(source)


def read_json(path: PathLike) -> dict[str, Any]:
    """Return the JSON object in a file. Raises `InputError` as `read_text` and `parse_json` do."""
    return parse_json(read_text(path), path)


def read_toml(path: PathLike) -> dict[str, Any]:
    """Read a TOML file. Markdown fences and no-break spaces are tolerated.

    Args:
        path: The file, of at most `MAX_TOML_BYTES`.

    Returns:
        Its tables and keys.

    Raises:
        InputError: The file cannot be read, is not TOML, or is nested deeper than `MAX_DEPTH`.
    """
    text = read_text(path, MAX_TOML_BYTES)
    if _DEEP_DOTTED_KEY.search(text):  # Checked first, because the parser's time grows with the square of its length.
        raise _too_deep(path)
    try:
        content = _parse_tolerantly(tomllib.loads, text, _TOML_LITTER)
    except RecursionError:
        raise _too_deep(path) from None
    except ValueError as error:
        raise InputError(f"{path} is not valid TOML: {error}.") from None
    _check_depth(content, path)
    return content


def read_shipped_toml(path: Path) -> dict[str, Any]:
    """Read one of Ukemi's own tables. They are clean UTF-8, and some are needed before `ukemi --help` can answer."""
    with path.open("rb") as file:
        return tomllib.load(file)


def read_xml(path: PathLike) -> Element:
    """Return the root element of an XML file. Raises `InputError` as `read_text` and `parse_xml` do."""
    return parse_xml(read_text(path), path)


def parse_xml(text: str, path: PathLike) -> Element:
    """Parse an XML document.

    Args:
        text: The XML.
        path: What error messages call it.

    Returns:
        The root element, with tags and attributes but no text. A prefix is part of its name, declared or not.

    Raises:
        InputError: The text is not XML, defines entities, or is past `MAX_XML_DEPTH` or `MAX_XML_ELEMENTS`.
    """
    if "<!ENTITY" in text:
        raise InputError(f"{path} defines XML entities, which Ukemi does not expand. Write them out.")
    tree = TreeBuilder()
    depth = 0
    element_count = 0

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal depth, element_count
        depth += 1
        element_count += 1
        if depth > MAX_XML_DEPTH:
            raise _too_deep(path, MAX_XML_DEPTH)
        if element_count > MAX_XML_ELEMENTS:
            raise InputError(f"{path} has more than the limit of {MAX_XML_ELEMENTS:,} elements. Split it.")
        tree.start(tag, attributes)

    def end(tag: str) -> None:
        nonlocal depth
        depth -= 1
        tree.end(tag)

    parser = expat.ParserCreate()
    parser.StartElementHandler = start
    parser.EndElementHandler = end
    try:
        parser.Parse(text.lstrip(), True)
    except expat.ExpatError as error:
        raise InputError(f"{path} is not valid XML; it may be truncated or mistyped: {error}.") from None
    return tree.close()


def validate(model: type[Model], content: object, source: PathLike) -> Model:
    """Build a pydantic model from parsed content.

    Args:
        model: The class.
        content: Its fields, as JSON or TOML gives them.
        source: What the error message calls the content.

    Returns:
        The instance.

    Raises:
        InputError: The content does not fit. The message names the first few keys at fault.
    """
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
    """Check the keys `format` and `version` of a stored file.

    Args:
        content: The parsed file.
        name: The format that it should have, without "ukemi.", such as "bias".
        newest: The latest version that this Ukemi reads.
        source: What the error message calls the file.

    Raises:
        InputError: It has another format, or a later Ukemi wrote it.
    """
    found = content.get("format")
    version = content.get("version")
    if found != f"ukemi.{name}":
        actual = f"its format is {found!r}" if found else f'it lacks the key format = "ukemi.{name}"'
        raise InputError(f"{source} is not a Ukemi {name}: {actual}.")
    if isinstance(version, int) and version > newest:
        raise InputError(f"{source} has {name} format {version}, and this Ukemi reads up to {newest}. Upgrade Ukemi.")


def validate_stored(model: type[Model], content: dict[str, Any], source: PathLike) -> Model:
    """Do `check_format` and then `validate`.

    Args:
        model: A class whose fields `format` and `version` are literals, which say what it accepts.
        content: The parsed file.
        source: What error messages call the file.

    Returns:
        The instance.

    Raises:
        InputError: The content has another format or a later version, or does not fit.
    """
    (format_name,) = get_args(model.model_fields["format"].annotation)
    versions = get_args(model.model_fields["version"].annotation)
    check_format(content, format_name.removeprefix("ukemi."), max(versions), source)
    return validate(model, content, source)


def check_writable(path: PathLike) -> None:
    """Raise `InputError` now, before long work, if a file cannot be written at `path` afterwards."""
    path = Path(path)
    with explained("write", path):
        if path.is_dir():
            raise InputError(f"{path} is a folder. Name a file to write.")
        parent = next(folder for folder in path.absolute().parents if folder.exists())
        if not parent.is_dir() or not os.access(parent, os.W_OK):
            raise InputError(f"Cannot write {path}: {parent} is not a writable folder. Choose another path.")


def check_replaceable(path: PathLike, name: str) -> None:
    """Make sure that writing a JSON file would replace nothing but an earlier one of its kind.

    Args:
        path: Where the file is to go. It may also be free, or empty.
        name: Its format, as for `check_format`. Any version of that may be replaced.

    Raises:
        InputError: The path cannot be written, or holds something else.
    """
    check_writable(path)
    if Path(path).is_file() and Path(path).stat().st_size:
        try:
            check_format(read_json(path), name, 2**31, path)
        except InputError:
            raise InputError(f"{path} exists and is not a {name}, so it is left alone. Choose another path.") from None


def write_text(path: PathLike, text: str | Iterable[str]) -> None:
    """Write a file in UTF-8 atomically: a crash leaves the old content or the new, never a part.

    Args:
        path: The file. Missing folders are created.
        text: The content, whole or in pieces.

    Raises:
        InputError: The file cannot be written.
    """
    pieces = [text] if isinstance(text, str) else text
    write_bytes(path, (piece.encode() for piece in pieces))


def write_bytes(path: PathLike, content: bytes | Iterable[bytes]) -> None:
    """Do as `write_text`, for bytes."""
    check_writable(path)
    path = Path(path)
    draft = path.with_name(f".{path.name}.{os.getpid()}.part")
    with explained("write", path):
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with draft.open("wb") as file:
                file.writelines([content] if isinstance(content, bytes) else content)
                file.flush()
                os.fsync(file.fileno())
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)


def write_json(path: PathLike, content: object) -> None:
    """Write `content` as JSON, as `write_text` does. A NaN or an infinity in it raises `ValueError`."""
    write_text(path, json.dumps(content, indent=1, allow_nan=False) + "\n")
