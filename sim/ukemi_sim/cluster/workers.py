"""What a search knows of where it runs."""

from collections.abc import Callable, Iterable
from itertools import pairwise
from typing import TypeVar

Common = TypeVar("Common")
Job = TypeVar("Job")
Answer = TypeVar("Answer")


class Workers:
    """Does jobs one after another in this process, where each batch of simulations uses the local threads."""

    def count(self) -> int:
        """Return how many jobs can run at once just now."""
        return 1

    def map(self, work: Callable[[Common, Job], Answer], common: Common, jobs: Iterable[Job]) -> list[Answer]:
        """Return `work(common, job)` for each job, in order.

        Args:
            work: A module's function. It may run twice for one job, and must draw only from seeds in its arguments.
            common: What many calls share, such as a compiled scene. A worker keeps its copy, so it must not change.
            jobs: They and the answers travel, so they should be small.
        """
        return [work(common, job) for job in jobs]

    def cut(self, rows: int, simulations_each: int) -> list[slice]:
        """Cut a batch's rows into even pieces, at most one for each worker.

        No piece of a larger batch is a single simulation, which would run its kernels uncompiled.
        """
        most = rows if simulations_each > 1 else rows // 2
        pieces = max(1, min(most, self.count())) if most > 1 else 1
        return [slice(*ends) for ends in pairwise(rows * piece // pieces for piece in range(pieces + 1))]


HERE = Workers()
