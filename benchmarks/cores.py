"""Keeping a client and what answers it apart."""

import contextlib
import os
from collections.abc import Iterator

from benchmarks.common import Skipped


@contextlib.contextmanager
def on_one_core() -> Iterator[int]:
    """Keep this thread, and those that it starts, to one core. Yields another."""
    cores = sorted(os.sched_getaffinity(0))
    if len(cores) < 2:
        raise Skipped("The client and what answers it each need a core.")
    os.sched_setaffinity(0, cores[:1])
    try:
        yield cores[1]
    finally:
        os.sched_setaffinity(0, cores)
