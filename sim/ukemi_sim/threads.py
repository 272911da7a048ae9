"""Sharing the computer's cores between threads."""

import contextlib
import math
import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from ukemi_core.errors import InputError

Job = TypeVar("Job")
Answer = TypeVar("Answer")

_own = threading.local()


def thread_count() -> int:
    """Return how many threads may compute: `UKEMI_THREADS`, or one for each core; or within `in_threads` a share."""
    if share := getattr(_own, "share", 0):
        return share
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    text = os.environ.get("UKEMI_THREADS") or str(cores)
    if not text.isdecimal() or not 1 <= int(text) <= 1024:
        raise InputError(f"UKEMI_THREADS is {text!r}. Set it to a number from 1 to 1024, or unset it.")
    return int(text)


def even_slices(rows: int, pieces: int) -> list[slice]:
    """Cut some rows into pieces whose lengths differ by one at most."""
    return [slice(rows * piece // pieces, rows * (piece + 1) // pieces) for piece in range(pieces)]


def in_threads(work: Callable[[Job], Answer], jobs: Sequence[Job]) -> list[Answer]:
    """Do jobs side by side, and return their answers in order. It pays only if they spend their time outside Python."""
    available = thread_count()
    threads = min(available, len(jobs))
    if threads <= 1:
        return [work(job) for job in jobs]
    share = math.ceil(available / threads)
    with ThreadPoolExecutor(threads, initializer=setattr, initargs=(_own, "share", share)) as pool:
        return list(pool.map(work, jobs))


@contextlib.contextmanager
def meanwhile(work: Callable[[], object]) -> Iterator[None]:
    """Do some work on another thread during a block. The block ends only once that is done, and raises its error."""
    with ThreadPoolExecutor(1) as pool:
        done = pool.submit(work)
        yield
        done.result()
