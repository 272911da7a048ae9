"""The side that does the work: one job at a time, each result kept on disk."""

import queue
import threading
from collections.abc import Callable
from concurrent.futures import Future
from pathlib import Path
from typing import Any

from ukemi_core.errors import HardwareError, InputError, UkemiError
from ukemi_core.files import MAX_TEXT_BYTES, check_writable
from ukemi_core.parcels import Blob, Parcel, ParcelStore, Source, receive, receive_trial
from ukemi_core.robot import Robot
from ukemi_core.types import Progress
from ukemi_core.worker import start_worker
from ukemi_sim.bias.learn import NothingToLearn
from ukemi_sim.jobs.orders import Job, JobReport

MOST_OPEN_JOBS = 4


class Workshop:
    """Any thread may call. No name from elsewhere becomes a path: every file is stored under its hash.

    Args:
        robot: The only one that it works for.
        folder: Holds `trials`, `inputs` and `results`.
        progress: Hears how jobs go.
        finished: Hears of each new result, and its file.
    """

    def __init__(self, robot: Robot, folder: Path, progress: Progress, finished: Callable[[Job, Path], None]) -> None:
        check_writable(folder / "results" / "result")
        self.shelf = ParcelStore()
        """Offers the results."""
        self._robot = robot
        self._folder = folder
        self._progress = progress
        self._finished = finished
        self._lock = threading.Lock()
        self._mirroring = threading.Lock()
        self._jobs: dict[str, Future[Path]] = {}
        self._queue: queue.SimpleQueue[tuple[Job, Source, Future[Path]]] = queue.SimpleQueue()
        self._process, self._line = start_worker("ukemi_sim.jobs")
        threading.Thread(target=self._serve, name="workshop", daemon=True).start()

    def submit(self, job: Job, source: Source) -> JobReport:
        """Begin a job whose files `source` has, or say how it stands. After a failure is reported, it begins anew."""
        future = self.begin(job, source)
        if not future.done():
            return JobReport(state="working")
        with self._lock:
            self._jobs.pop(job.name, None)
        error = future.exception()
        if error is None:
            return JobReport(state="done", result=self.shelf.offer(future.result()))
        if isinstance(error, HardwareError):  # The source was away, and whoever asks now is back.
            return JobReport(state="working")
        return JobReport(state="nothing_to_learn" if isinstance(error, NothingToLearn) else "failed", reason=str(error))

    def begin(self, job: Job, source: Source) -> "Future[Path]":
        """Return the future of a job's result."""
        if job.robot != self._robot.digest:
            raise InputError(f"The job is not for this {self._robot.name}. Give all nodes the same robot file.")
        if any(blob and blob.size > MAX_TEXT_BYTES for blob in (job.bias, job.start)):
            raise InputError(f"The job's bias or policy is larger than the limit of {MAX_TEXT_BYTES >> 20} MiB.")
        with self._lock:
            if job.name not in self._jobs:
                future: Future[Path] = Future()
                if self._result_path(job).exists():
                    future.set_result(self._result_path(job))
                    return future
                if sum(not other.done() for other in self._jobs.values()) >= MOST_OPEN_JOBS:
                    raise InputError(f"{MOST_OPEN_JOBS} jobs are open, which is the limit. Wait for one to end.")
                self._jobs[job.name] = future
                self._queue.put((job, source, future))
            return self._jobs[job.name]

    def run(self, job: Job, source: Source) -> Path:
        """Do a job, and return its result's file."""
        future = self.begin(job, source)
        try:
            return future.result()
        finally:
            with self._lock:
                self._jobs.pop(job.name, None)

    def mirror(self, parcel: Parcel, source: Source) -> Path:
        """Return the copy of a trial, fetching it if it is new."""
        path = self._folder / "trials" / f"trial_{parcel.storage.sha256[:16]}"
        with self._mirroring:
            return path if path.exists() else receive_trial(parcel, source, path)

    def _result_path(self, job: Job) -> Path:
        return self._folder / "results" / f"{job.name}.json"

    def _input(self, blob: Blob | None, source: Source) -> Path | None:
        if blob is None:
            return None
        path = self._folder / "inputs" / f"{blob.sha256[:16]}.json"
        return path if path.exists() else receive(blob, source, path)

    def _serve(self) -> None:
        while True:
            job, source, future = self._queue.get()
            try:
                self._compute(job, self._arguments(job, source))
                self._finished(job, self._result_path(job))
                future.set_result(self._result_path(job))
            except Exception as error:
                future.set_exception(error)

    def _arguments(self, job: Job, source: Source) -> dict[str, Any]:
        bias = self._input(job.bias, source)
        shared = {"robot": self._robot, "seed": job.seed}
        if job.kind == "learn":
            logs = [self.mirror(parcel, source) for parcel in job.trials]
            return shared | {"logs": logs, "start": bias, "gaussian_process": job.gaussian_process}
        start = self._input(job.start, source)
        return shared | job.model_dump(include={"task", "method", "generations"}) | {"bias": bias, "start": start}

    def _compute(self, job: Job, arguments: dict[str, Any]) -> None:
        if self._process.poll() is not None:
            self._process, self._line = start_worker("ukemi_sim.jobs")
        try:
            self._line.send((job.kind, arguments, self._result_path(job)))
            while isinstance(news := self._line.recv(), str):
                self._progress(news)
        except (EOFError, OSError):
            code = self._process.wait()
            raise UkemiError(f"The learner's process ended with code {code}. Is there enough memory?") from None
        if news is not None:
            raise news
