"""What a Dask worker does with a job."""

import os
import pickle
import threading
from typing import Any

from distributed import get_worker
from threadpoolctl import threadpool_limits

from ukemi_control import plugins

_KEPT = 4  # Common parts.


class _Kept(threading.local):
    """A scene has scratch space, so no two threads may share one."""

    def __init__(self) -> None:
        self.by_key: dict[str, Any] = {}


_kept = _Kept()
_received: dict[str, bytes] = {}
_receiving = threading.Lock()


def _remember(store: dict[str, Any], key: str, value: Any) -> None:
    store.pop(key, None)
    store[key] = value
    if len(store) > _KEPT:
        del store[next(iter(store))]


def serve(key: str, common: bytes | None, job: bytes) -> bytes | str:
    """Do one job on a Dask worker.

    Args:
        key: Identifies what the job shares with others.
        common: That shared part, pickled; or None if this worker is thought to have it.
        job: The function and its argument, pickled.

    Returns:
        The pickled answer; or this worker's address, if it has yet to be sent the shared part.
    """
    with _receiving:
        if (common := common or _received.get(key)) is None:
            return str(get_worker().address)
        _remember(_received, key, common)
    # Dask runs one job on each of its threads, and those are all that the worker was granted.
    os.environ.update(UKEMI_THREADS="1", OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
    work, argument = pickle.loads(job)
    if (unpacked := _kept.by_key.get(key)) is None:
        unpacked = pickle.loads(common)
        threadpool_limits(1)
    _remember(_kept.by_key, key, unpacked)
    classes, shared = unpacked
    with plugins.in_place_of_files(classes):
        return pickle.dumps(work(shared, argument))
