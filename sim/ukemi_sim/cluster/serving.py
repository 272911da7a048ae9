"""What a Dask worker does with a job."""

import os
import pickle
import threading
from typing import Any

from threadpoolctl import threadpool_limits

from ukemi_control import plugins

_KEPT = 4  # Common parts, by each thread.


class _Kept(threading.local):
    """A scene has scratch space, so no two threads may share one."""

    def __init__(self) -> None:
        self.by_key: dict[str, Any] = {}


_kept = _Kept()


def serve(key: str, common: bytes | None, job: bytes) -> bytes | None:
    """Return the pickled answer, or None if this thread has yet to be sent the common part that has the key."""
    kept = _kept.by_key
    if key not in kept and common is None:
        return None
    # Dask runs one job on each of its threads, and those are all that the worker was granted.
    os.environ.update(UKEMI_THREADS="1", OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
    work, argument = pickle.loads(job)
    if key not in kept and common is not None:
        kept[key] = pickle.loads(common)
        threadpool_limits(1)
    classes, shared = kept[key] = kept.pop(key)
    if len(kept) > _KEPT:
        del kept[next(iter(kept))]
    with plugins.in_place_of_files(classes):
        return pickle.dumps(work(shared, argument))
