"""What benchmarks share: their result, the real data, and worker processes."""

import contextlib
import importlib
import multiprocessing
import os
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextvars import ContextVar
from dataclasses import dataclass, field
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any, TypeVar

from ukemi_sim.cluster import Workers
from ukemi_sim.threads import thread_count

Job = TypeVar("Job")
Answer = TypeVar("Answer")

CLUSTER: ContextVar[Workers | None] = ContextVar("cluster", default=None)
"""The workers that `--cluster` named."""

_busy = threading.Lock()


class Skipped(Exception):
    """The benchmark cannot run here; the message says why."""


@dataclass(frozen=True)
class Check:
    """A measured figure and its target, which is an upper limit unless `at_least`."""

    name: str
    value: float
    target: float
    at_least: bool = False

    @property
    def met(self) -> bool:
        """Whether the figure reaches the target."""
        return bool(self.value >= self.target if self.at_least else self.value <= self.target)


@dataclass
class Result:
    """Checks, tables for people (a title and rows by heading), and every figure behind them."""

    checks: list[Check] = field(default_factory=list)
    tables: dict[str, list[dict[str, str]]] = field(default_factory=dict)
    details: dict[str, Any] = field(default_factory=dict)


def of_parts(package: str, parts: Iterable[str], seed: int, quick: bool) -> Result:
    """Run the benchmarks in a package, and join their results."""
    whole = Result()
    for name in parts:
        part = importlib.import_module(f"{package}.{name}").measure(seed, quick)
        whole.checks += part.checks
        whole.tables |= part.tables
        whole.details[name] = part.details
    return whole


def real_data(name: str) -> Path:
    """Return a folder of other people's recordings, which are not part of Ukemi."""
    root = Path(os.environ.get("UKEMI_DATA") or Path(__file__).resolve().parents[2] / "shared" / "data")
    if not (root / name).is_dir():
        raise Skipped(f"{name} is not in {root}. Set UKEMI_DATA to the folder that holds it; see docs/benchmarks.md.")
    return root / name


def in_processes(work: Callable[[Job], Answer], jobs: Iterable[Job]) -> list[Answer]:
    """Do jobs in single-threaded processes, one for each core, or on the cluster's workers."""
    if workers := CLUSTER.get():
        return workers.map(_alone, None, [(work, job) for job in jobs])
    context = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(thread_count(), context, _take_one_core, (context.Value("i"),)) as pool:
        return list(pool.map(work, jobs))


@contextlib.contextmanager
def beside(work: Callable[..., None], *arguments: Any) -> Iterator[Connection]:
    """Run a function in another process, with its end of a pipe as the last argument. Yields the other end."""
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe()
    process = context.Process(target=work, args=(*arguments, theirs), daemon=True)
    process.start()
    theirs.close()
    try:
        yield ours
    finally:
        process.terminate()
        process.join()


def _alone(_: None, job: tuple[Callable[[Job], Answer], Job]) -> Answer:
    """Jobs change settings of their whole process, such as torch's, so a worker's threads take turns."""
    with _busy:
        return job[0](job[1])


def _take_one_core(started: Any) -> None:
    """A worker and its virtual robot take turns thousands of times a trial, which is quicker on one core."""
    os.environ.update(UKEMI_THREADS="1", OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1")
    if hasattr(os, "sched_setaffinity"):
        cores = sorted(os.sched_getaffinity(0))
        with started.get_lock():
            os.sched_setaffinity(0, [cores[started.value % len(cores)]])
            started.value += 1
