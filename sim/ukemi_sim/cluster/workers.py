"""What a search knows of where it runs."""

from collections.abc import Callable, Iterable
from typing import TypeVar

from ukemi_sim.threads import even_slices

Common = TypeVar("Common")
Job = TypeVar("Job")
Answer = TypeVar("Answer")


class Workers:
    """Does jobs one after another in this process, where each batch of simulations uses the local threads."""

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


HERE = Workers()
