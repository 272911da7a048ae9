"""Jobs on Dask workers. The scheduler keeps each job until it is answered, so that a lost worker costs only time."""

import contextlib
import hashlib
import logging
import pickle
import re
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, wait
from dataclasses import dataclass
from typing import Any

import dask
from distributed import Client, KilledWorker

from ukemi_core.errors import ClusterError, InputError
from ukemi_core.types import Progress
from ukemi_sim.cluster.packing import entrance, pack
from ukemi_sim.cluster.version import versions
from ukemi_sim.cluster.workers import Answer, Common, Job, Workers

CONNECT_TIMEOUT = 5.0
"""[s]"""

_SILENCE = 60.0  # After which a scheduler counts as lost [s].
_POLL = 0.5  # s
_SMALL = 4096  # A common part of fewer bytes goes with every job.
_ADDRESS = re.compile(r"((tcp|tls)://)?([\w.-]+|\[[0-9a-fA-F:]+\]):(?P<port>[0-9]{1,5})")


@contextlib.contextmanager
def connected(cluster: str | Client) -> Iterator[Client]:
    """Yield a client of the scheduler at an address, or the one given, which stays open."""
    if isinstance(cluster, Client):
        yield cluster
        return
    if not (isinstance(cluster, str) and (match := _ADDRESS.fullmatch(cluster)) and 0 < int(match["port"]) < 2**16):
        raise InputError(f"{cluster!r} is not a scheduler's address. Give the one that it prints: tcp://HOST:PORT.")
    with contextlib.ExitStack() as stack:
        for log in map(logging.getLogger, ("distributed", "distributed.client", "tornado.application")):
            stack.callback(log.setLevel, log.level)
            log.setLevel(logging.CRITICAL)  # They would add tracebacks to the errors raised here.
        try:
            client = Client(cluster, timeout=CONNECT_TIMEOUT, set_as_default=False)
        except Exception as error:  # What else may listen there can fail the handshake in any way.
            raise InputError(
                f"No Dask scheduler answers at {cluster} ({error}). "
                "Start one with `dask scheduler`, or check the address and, for TLS, the certificates."
            ) from None
        try:
            yield client
        finally:
            with contextlib.suppress(OSError):
                client.close()


@dataclass
class Traffic:
    """Bytes so far, without Dask's own framing."""

    common: int = 0
    jobs: int = 0
    answers: int = 0


class RemoteWorkers(Workers):
    """Each thread of each Dask worker counts as one. Those that are there already are checked at once."""

    is_remote = True

    def __init__(self, client: Client, progress: Progress, least_population: int | None = None) -> None:
        super().__init__(least_population)
        self._client = client
        self._progress = progress
        self._entrance = entrance()
        self._address = getattr(client.scheduler, "address", "a closed client's address")
        self._packed: tuple[object, str, bytes] | None = None
        self._waiting = False
        self.traffic = Traffic()
        with self._reaching():
            found = client.run(self._entrance, versions(), on_error="ignore", callback_timeout=_SILENCE)
        for address, (fault, _) in found.items():
            _check(f"The worker at {address}", fault)

    def count(self) -> int:
        """Return how many jobs can run at once, as soon as there is a worker."""
        while not (threads := self._threads()):
            time.sleep(_POLL)
        return threads

    def map(self, work: Callable[[Common, Job], Answer], common: Common, jobs: Iterable[Job]) -> list[Answer]:
        if self._packed is None or self._packed[0] is not common:
            self._packed = common, hashlib.sha256(packed := pack(common)).hexdigest(), packed
        _, key, packed = self._packed
        messages = [pickle.dumps((work, job)) for job in jobs]
        answers: dict[int, Answer] = {}
        pending: dict[Future, int] = {}
        line = self._client.scheduler_comm
        try:
            for index, message in enumerate(messages):
                pending[self._submit(key, packed if len(packed) < _SMALL else None, message)] = index
            while pending:
                if not (done := wait(pending, _POLL, FIRST_COMPLETED).done):
                    self._threads()
                    if self._client.scheduler_comm is not line:  # A restarted scheduler knows nothing of these jobs.
                        raise self._lost()
                for future in done:
                    index = pending.pop(future)
                    if isinstance(answer := self._answer(future), str):
                        pending[self._submit(key, packed, messages[index], answer)] = index
                    else:
                        self.traffic.answers += len(answer)
                        answers[index] = pickle.loads(answer)
        finally:
            for future in pending if self._client.status == "running" else ():
                future.cancel()
        return [answers[index] for index in range(len(messages))]

    def _submit(self, key: str, common: bytes | None, job: bytes, worker: str | None = None) -> Future:
        preferred = {"workers": [worker], "allow_other_workers": True} if worker else {}
        self.traffic.common += len(common or b"")
        self.traffic.jobs += len(job)
        with self._reaching(), dask.config.set({"distributed.admin.large-graph-warning-threshold": "1GB"}):
            return self._client.get_executor(pure=False, **preferred).submit(
                self._entrance, versions(), key, common, job
            )

    def _answer(self, future: Future) -> Any:
        try:
            fault, answer = future.result()
        except CancelledError:
            raise self._lost() from None
        except KilledWorker as error:
            raise ClusterError(
                f"{error.allowed_failures + 1} workers in a row died on the same job, the last at "
                f"{error.last_worker.address}. Look at their logs: they may need more memory."
            ) from None
        _check(f"A worker of {self._address}", fault)
        return answer

    def _threads(self) -> int:
        with self._reaching():
            threads = sum(self._client.nthreads(callback_timeout=_SILENCE).values())
        if self._waiting != (not threads):
            self._waiting = not threads
            self._progress("A worker has joined" if threads else f"Waiting for a worker to join {self._address}")
        return threads

    @contextlib.contextmanager
    def _reaching(self) -> Iterator[None]:
        if self._client.status != "running":
            raise self._lost()
        try:
            yield
        except Exception as error:
            if isinstance(error, OSError) or self._client.status != "running":
                raise self._lost() from None
            raise

    def _lost(self) -> ClusterError:
        return ClusterError(
            f"The connection to the scheduler at {self._address} was lost. Start it again, and repeat the command."
        )


def _check(worker: str, fault: str | None) -> None:
    if fault:
        raise ClusterError(f"{worker} {fault}. Install there what is installed here, and start the worker again.")
