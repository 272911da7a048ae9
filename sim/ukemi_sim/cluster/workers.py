"""What a search knows of where it runs."""

from collections.abc import Callable, Iterable
from typing import ClassVar, TypeVar

from ukemi_core.errors import InputError
from ukemi_sim.threads import even_slices

CANDIDATES_EACH = 4
"""A worker that gets fewer spends more time on messages and ticks than on physics."""
MOST_CANDIDATES = 10_000

Common = TypeVar("Common")
Job = TypeVar("Job")
Answer = TypeVar("Answer")


class Workers:
    """Does jobs one after another in this process, where each batch of simulations uses the local threads.

    Args:
        least_population: No generation has fewer candidates. By default that is `CANDIDATES_EACH` for each worker.
    """

    is_remote: ClassVar[bool] = False
    """Whether jobs travel, so that their size matters."""

    def __init__(self, least_population: int | None = None) -> None:
        if least_population is not None and not 1 <= least_population <= MOST_CANDIDATES:
            raise InputError(f"A population is from 1 to {MOST_CANDIDATES} candidates, not {least_population}.")
        self._least_population = least_population

    def population(self, usual: int) -> int:
        """Return the size of a search's generations, given its usual one. Workers that join later do not change it."""
        if self._least_population is None:
            self._least_population = min(CANDIDATES_EACH * self.count(), MOST_CANDIDATES)
        return max(usual, self._least_population)

    def count(self) -> int:
        """Return how many jobs can run at once just now."""
        return 1

    def map(self, work: Callable[[Common, Job], Answer], common: Common, jobs: Iterable[Job]) -> list[Answer]:
        """Run a function on each of some jobs.

        Args:
            work: A function at the top level of a module, called as `work(common, job)`. It may run twice for one job,
                and must draw random numbers only from seeds in its arguments.
            common: What many calls share, such as a compiled scene. A worker keeps its copy, so it must not change.
            jobs: The argument that differs between calls. Jobs and answers travel over the network, so keep them small.

        Returns:
            The answers, in the order of the jobs.

        Raises:
            ClusterError: On a cluster, the scheduler was lost, or a worker cannot do the work.
        """
        return [work(common, job) for job in jobs]

    def cut(self, rows: int, simulations_each: int) -> list[slice]:
        """Cut a batch's rows into even pieces, at most one for each worker.

        No piece of a larger batch is a single simulation, which would run its kernels uncompiled.

        Args:
            rows: How many rows the batch has.
            simulations_each: How many simulations each row takes.

        Returns:
            The pieces, in order. Together they cover every row.
        """
        most = rows if simulations_each > 1 else rows // 2
        pieces = max(1, min(most, self.count())) if most > 1 else 1
        return even_slices(rows, pieces)


HERE = Workers(1)
