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
def workers_of(cluster: Cluster, progress: Progress = quiet) -> Iterator[Workers]:
    """Yield the workers of a cluster. A connection is closed afterwards only if it was opened here."""
    if cluster is None or isinstance(cluster, Workers):
        yield cluster or HERE
        return
    try:
        from ukemi_sim.cluster.remote import RemoteWorkers, connected
    except ModuleNotFoundError as error:
        raise missing_extra(error) from None
    with connected(cluster) as client:
        yield RemoteWorkers(client, progress)


__all__ = ["HERE", "Cluster", "Workers", "workers_of"]
