"""How much further a robot gets than its corrected simulator does.

A replay that is right within a third of a degree can still leave the distance well off. So the gap is measured at
each policy that has been tried, and interpolated between them.
"""

from collections.abc import Callable, Sequence

import numpy as np

from ukemi_control.policy import Policy
from ukemi_control.tasks import Task
from ukemi_core.types import Array
from ukemi_sim.bias.model import Attempt
from ukemi_sim.problems.space import Space

_REMEMBERED = 4  # So many last attempts count.
_REACH = 0.15  # How far away, in the search's space, an attempt still tells something.
_SPAN_LENGTH = 0.5  # How far apart the ends of the task's span count as lying.
_LARGEST_GAP = 0.4  # In the logarithm of the parameter that scales the distance.


class DistanceGap:
    """The ratio of measured to simulated distance, over a search's space.

    Args:
        task: Of the attempts.
        space: Of the search.
        attempts: What the robot has done, oldest first.
        simulate: Returns a policy's distances on simulated robots that stay up [m], shape (robots,).
    """

    def __init__(
        self, task: Task, space: Space, attempts: Sequence[Attempt], simulate: Callable[[Policy], Array]
    ) -> None:
        self._task = task
        measured = [attempt for attempt in attempts if attempt.distance is not None][-_REMEMBERED:]
        measured = measured if task.distance_parameter else []
        places = []
        log_ratios = []
        for attempt in measured:
            places.append(self._places(attempt.policy, space.scaled(attempt.policy)[None])[0])
            log_ratios.append(self._log_ratio(attempt.distance or 0.0, simulate(attempt.policy)))
        self._known_places = np.array(places)
        self._log_ratios = np.array(log_ratios)

    @property
    def is_known(self) -> bool:
        """Whether any distance has been measured."""
        return bool(len(self._log_ratios))

    def stretch(self, policy: Policy, candidates: Array, wanted: Array | None = None) -> Array | None:
        """Return by how much to multiply the simulated distances of some candidates.

        Args:
            policy: Says what is wanted of them, unless `wanted` does.
            candidates: Shape (candidates, parameters).
            wanted: Each one's place in the task's span, shape (candidates,).

        Returns:
            Shape (candidates,), or None if no distance has been measured.
        """
        if not self.is_known:
            return None
        places = self._places(policy, candidates, wanted)
        separations = np.linalg.norm(places[:, None] - self._known_places, axis=2)
        weights = 1 / (1 + (separations / _REACH) ** 2) ** 2
        return np.exp(weights @ self._log_ratios / weights.sum(axis=1))

    def _places(self, policy: Policy, candidates: Array, wanted: Array | None = None) -> Array:
        """Return candidates with what is wanted of them as one more column."""
        span = self._task.span
        if span is None:
            return candidates
        if wanted is None:
            wanted = np.full(len(candidates), policy.value(span.parameter))
        return np.column_stack([candidates, wanted * _SPAN_LENGTH / (span.highest - span.lowest)])

    def _log_ratio(self, measured: float, simulated: Array) -> float:
        """Return the logarithm of the measured distance over the simulated mean, or 0 if they cannot be compared."""
        if not len(simulated) or simulated.mean() * measured <= 0:
            return 0.0
        largest = _LARGEST_GAP * self._task.distance_power
        return float(np.clip(np.log(measured / simulated.mean()), -largest, largest))
