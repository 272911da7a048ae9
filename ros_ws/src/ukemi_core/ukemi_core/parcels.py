"""Moving files between computers in chunks, by their hash. No path ever travels."""

import hashlib
import os
import shutil
from collections.abc import Callable
from pathlib import Path

from pydantic import Field

from ukemi_core.errors import InputError
from ukemi_core.files import Document, explained
from ukemi_core.trial.bag import METADATA, STORAGE
from ukemi_core.trial.reader import MAX_TRIAL_BYTES

CHUNK_BYTES = 96 * 2**10

Source = Callable[[str, int], bytes]
"""Given a file's hash and an offset, returns the chunk that begins there."""


class Blob(Document):
    """A file, known by its content."""

    sha256: str = Field(pattern=r"^[0-9a-f]{64}$")
    size: int = Field(ge=0, le=MAX_TRIAL_BYTES)


class Parcel(Document):
    """A trial's two files."""

    storage: Blob
    metadata: Blob


class ParcelStore:
    """The files that this computer offers. Nothing else can be asked for."""

    def __init__(self) -> None:
        self._paths: dict[str, Path] = {}
        self._blobs: dict[tuple[Path, int, int], Blob] = {}

    def offer(self, path: Path) -> Blob:
        """Make a file available."""
        with explained("read", path), path.open("rb") as file:
            state = os.fstat(file.fileno())
            key = path, state.st_size, state.st_mtime_ns
            if key not in self._blobs:
                if state.st_size > MAX_TRIAL_BYTES:
                    raise InputError(f"{path} is larger than the limit of {MAX_TRIAL_BYTES >> 30} GiB.")
                self._blobs[key] = Blob(sha256=hashlib.file_digest(file, "sha256").hexdigest(), size=state.st_size)
        self._paths[self._blobs[key].sha256] = path
        return self._blobs[key]

    def offer_trial(self, folder: Path) -> Parcel:
        """Make a trial available."""
        return Parcel(storage=self.offer(folder / STORAGE), metadata=self.offer(folder / METADATA))

    def chunk(self, sha256: str, offset: int) -> bytes:
        """The `Source` of what is on offer."""
        if sha256 not in self._paths:
            raise InputError(f"No file with the hash {sha256[:64]} is on offer.")
        with explained("read", self._paths[sha256]), self._paths[sha256].open("rb") as file:
            file.seek(offset)
            return file.read(CHUNK_BYTES)


def receive(blob: Blob, source: Source, path: Path) -> Path:
    """Fetch a file. It appears at `path` whole and with the right hash, or not at all."""
    draft = path.with_name(f".{path.name}.part")
    digest = hashlib.sha256()
    with explained("write", path):
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with draft.open("wb") as file:
                while file.tell() < blob.size and (chunk := source(blob.sha256, file.tell())):
                    digest.update(chunk)
                    file.write(chunk)
                file.flush()
                os.fsync(file.fileno())
            if digest.hexdigest() != blob.sha256:
                raise InputError(f"{path.name} arrived damaged: its hash is not the one announced. Fetch it again.")
            return draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)


def receive_trial(parcel: Parcel, source: Source, path: Path) -> Path:
    """Fetch a trial into a new folder, whole or not at all."""
    if path.exists():
        raise InputError(f"{path} exists, and a trial is never overwritten. Choose another folder.")
    draft = path.with_name(f".{path.name}.part")
    try:
        receive(parcel.storage, source, draft / STORAGE)
        receive(parcel.metadata, source, draft / METADATA)
        with explained("write", path):
            return draft.rename(path)
    finally:
        shutil.rmtree(draft, ignore_errors=True)
