"""A Dask scheduler and workers as processes on 127.0.0.1, on ports that the system picks; and jobs to time them."""

import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, Self

_PRIVATE = "--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"
_PATIENCE = 60.0  # s


def timed(common: Any, job: tuple[Callable, Any]) -> tuple[Any, float]:
    """Do some work on its argument. Returns the answer, and the processor time of this thread [s]."""
    start = time.thread_time()
    return job[0](common, job[1]), time.thread_time() - start


def echo(common: Any, job: tuple[Any, Any]) -> Any:
    """Given a job and its answer, return the answer: the same messages without the work."""
    return job[1]


class Loopback:
    """Leaving its context kills every process that it started."""

    def __init__(self) -> None:
        self._folder = tempfile.TemporaryDirectory()
        self._processes: list[subprocess.Popen] = []

    def __enter__(self) -> Self:
        file = Path(self._folder.name, "scheduler.json")
        deadline = time.monotonic() + _PATIENCE
        self.scheduler = self._start("scheduler", "--port", "0", "--scheduler-file", str(file))
        while not (file.exists() and file.read_text().rstrip().endswith("\n}")):
            if self.scheduler.poll() is not None or time.monotonic() > deadline:
                self.__exit__()
                raise RuntimeError("The scheduler did not start. Run `dask scheduler` to see why.")
            time.sleep(0.05)
        self.address: str = json.loads(file.read_text())["address"]
        return self

    def __exit__(self, *_: object) -> None:
        for process in self._processes:
            process.kill()
            process.wait()
        self._folder.cleanup()

    def add_worker(self, threads: int = 1, environment: Mapping[str, str] | None = None) -> subprocess.Popen:
        """Start a worker, which nothing restarts. It joins in a moment."""
        flags = "--nthreads", str(threads), "--no-nanny", "--local-directory", self._folder.name
        return self._start("worker", self.address, *flags, environment=environment)

    def _start(self, what: str, *flags: str, environment: Mapping[str, str] | None = None) -> subprocess.Popen:
        command = [sys.executable, "-m", f"distributed.cli.dask_{what}", *flags, *_PRIVATE]
        checkout = Path(__file__).parents[1]
        silent = subprocess.DEVNULL
        self._processes.append(subprocess.Popen(command, cwd=checkout, env=environment, stdout=silent, stderr=silent))
        return self._processes[-1]
