"""How late, and how often not at all, a robot's joints are read."""

from collections.abc import Sequence
from typing import Annotated, Self

import numpy as np
from pydantic import Field

from ukemi_core.files import Document
from ukemi_core.trial import Trial
from ukemi_core.types import Array

USUAL_LOSS = 0.01
"""The share of replies that is lost on a bus of which no log is known. Users of the maker's SDK report about this."""

_LAGS = np.arange(0.0, 0.1001, 0.002)  # Among which a log's lag is sought [s].
_LEAST_SPEED = 0.05  # Joints that move less than this, as a root mean square, do not show their lag [rad/s].


class ReadingQuality(Document):
    """What a robot's logs show of its readings, besides their usual age."""

    stale_shares: tuple[Annotated[float, Field(ge=0, le=1)], ...]
    """For each joint, the share of ticks that bring no new reading: its reply was lost, or the bus had no time."""
    speed_lag: float = Field(ge=0, le=1)
    """The time constant by which the reported speeds follow the true ones [s]."""

    @classmethod
    def usual(cls, joints: int, rate: float) -> Self:
        """Return what is assumed without a log. A speed that is a difference over one tick lags by half of that."""
        return cls(stale_shares=(USUAL_LOSS,) * joints, speed_lag=0.5 / rate)

    @classmethod
    def of(cls, logs: Sequence[Trial]) -> Self:
        """Measure it in some logs of one robot."""
        stale = np.concatenate([_is_stale(log) for log in logs])
        moving = [log for log in logs if np.sqrt(np.mean(log.velocity**2)) > _LEAST_SPEED]
        lag = 0.5 / logs[0].robot.rate
        if moving:
            lag = float(_LAGS[np.argmin(sum(_speed_errors(log) for log in moving))])
        return cls(stale_shares=tuple(stale.mean(axis=0).round(4).tolist()), speed_lag=round(lag, 4))


def _is_stale(log: Trial) -> Array:
    """Tell for each tick but the first whether a joint's reading is the one before, shape (ticks - 1, joints)."""
    read_at = log.time[:, None] - log.age
    return np.diff(read_at, axis=0) < 0.01 / log.robot.rate


def _speed_errors(log: Trial) -> Array:
    """Return for each of `_LAGS` how far the reported speeds are from those that the angles show, as a sum of squares.

    Between two readings, a speed v that follows the angle q with the lag T obeys  dq = T dv + integral of v dt.
    """
    intervals = np.diff(log.time[:, None] - log.age, axis=0)
    travelled = (log.velocity[1:] + log.velocity[:-1]) / 2 * intervals
    unexplained = np.diff(log.position, axis=0) - travelled
    speed_changes = np.diff(log.velocity, axis=0)
    return np.array([np.sum((unexplained - lag * speed_changes) ** 2) for lag in _LAGS])
