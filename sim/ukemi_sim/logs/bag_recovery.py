"""Making a readable copy of a bag's file that is compressed, or that was never closed."""

import contextlib
import struct
from collections.abc import Iterator
from pathlib import Path

import zstandard
from mcap.exceptions import McapError
from mcap.records import Channel, McapRecord, Message, Schema
from mcap.stream_reader import StreamReader
from mcap.writer import CompressionType, Writer

from ukemi_core.files import check_size

COMPRESSED = (".zstd", ".zst")
MCAP_MAGIC = b"\x89MCAP0\r\n"
MAX_COPIED_BYTES = 8 * 2**30

_LARGEST_RECORD = 2**28


def readable(path: Path, scratch: Path) -> tuple[Path, list[str]]:
    """Unpack a bag's file and close it, as far as either is needed.

    Args:
        path: The bag's file or folder, which is left as it is.
        scratch: An empty folder for copies.

    Returns:
        The path to read, and notes on what was done.

    Raises:
        InputError: A copy would be larger than `MAX_COPIED_BYTES`.
    """
    original = path
    if path.suffix.lower() in COMPRESSED:
        path = scratch / path.stem
        with zstandard.open(original, "rb") as source, path.open("wb") as copy:
            while block := source.read(2**20):
                check_size(original, copy.tell() + len(block), MAX_COPIED_BYTES)
                copy.write(block)
    if path.suffix.lower() != ".mcap" or not path.is_file() or is_closed(path):
        return path, []
    check_size(original, path.stat().st_size, MAX_COPIED_BYTES)
    closed = scratch / f"closed_{path.name}"
    _copy_whole_records(path, closed)
    return closed, ["It was never closed, or has lost its end. It is read as far as it goes."]


def is_closed(mcap: Path) -> bool:
    """Tell whether an MCAP file has its end."""
    with mcap.open("rb") as file:
        file.seek(max(len(MCAP_MAGIC), mcap.stat().st_size - len(MCAP_MAGIC)))
        return file.read() == MCAP_MAGIC


def has_messages(mcap: Path) -> bool:
    """Tell whether an MCAP file holds at least one whole message."""
    return any(isinstance(record, Message) for record in _whole_records(mcap))


def _whole_records(mcap: Path) -> Iterator[McapRecord]:
    torn = McapError, struct.error, ValueError, RuntimeError, zstandard.ZstdError  # LZ4 raises RuntimeError.
    with mcap.open("rb") as file, contextlib.suppress(*torn):
        yield from StreamReader(file, validate_crcs=True, record_size_limit=_LARGEST_RECORD).records


def _copy_whole_records(source: Path, target: Path) -> None:
    schema_ids: dict[int, int] = {}
    channel_ids: dict[int, int] = {}
    with target.open("wb") as file:
        writer = Writer(file, compression=CompressionType.NONE)
        writer.start(profile="ros2")
        for record in _whole_records(source):
            if isinstance(record, Schema) and record.id not in schema_ids:
                schema_ids[record.id] = writer.register_schema(record.name, record.encoding, record.data)
            elif isinstance(record, Channel) and record.id not in channel_ids:
                schema_id = schema_ids.get(record.schema_id, 0)
                channel_ids[record.id] = writer.register_channel(
                    record.topic, record.message_encoding, schema_id, record.metadata
                )
            elif isinstance(record, Message):
                writer.add_message(channel_ids[record.channel_id], record.log_time, record.data, record.publish_time)
                check_size(source, file.tell(), MAX_COPIED_BYTES)
        writer.finish()
