"""Mapping a pure function over jobs, in this process or on Dask workers. Dask is imported only for the latter."""

import contextlib
from collections.abc import Iterator
from typing import TYPE_CHECKING, TypeAlias

from ukemi_core.errors import missing_extra
from ukemi_core.types import Progress, quiet
from ukemi_sim.cluster.workers import HERE, Workers

if TYPE_CHECKING:
    from distributed import Client

Cluster: TypeAlias = "str | Client | Workers | None"
"""A scheduler's address, a client of it, what `workers_of` gave, or None for this process."""


@contextlib.contextmanager
def workers_of(cluster: Cluster, progress: Progress = quiet, population: int | None = None) -> Iterator[Workers]:
    """Get the workers that run jobs, here or on a Dask cluster, as a context manager.

    Args:
        cluster: A scheduler's address, a Dask client, workers that this function gave, or None for this process.
        progress: Is told when a cluster has no worker, and when one joins it again.
        population: The fewest candidates in a generation; by default four for each worker. Workers that this
            function gave keep theirs.

    Yields:
        The workers, whose `map` runs jobs. When the block ends, a connection is closed only if it was opened here.

    Raises:
        InputError: The extra `cluster` is not installed, or no scheduler answers at the address.
        ClusterError: The scheduler was lost, or a worker's software differs from this process's.
    """
    if cluster is None or isinstance(cluster, Workers):
        yield cluster or (HERE if population is None else Workers(population))
        return
    try:
        from ukemi_sim.cluster.remote import RemoteWorkers, connected
    except ModuleNotFoundError as error:
        raise missing_extra(error) from None
    with connected(cluster) as client:
        yield RemoteWorkers(client, progress, population)


__all__ = ["HERE", "Cluster", "Workers", "workers_of"]
