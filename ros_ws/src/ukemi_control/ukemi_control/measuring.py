"""Asking the operator for a trial's distance, and asking again if the answer looks like a slip."""

import math
from collections.abc import Callable

from ukemi_control.policy import Policy
from ukemi_control.tasks import Task
from ukemi_core.operator import Operator, Remeasurer
from ukemi_core.trial import Trial

_ODOMETRY_ERROR = 0.5  # Slipping feet can explain so much of the legs' estimate.
_LEAST_DOUBT = 0.05  # m
_UNLIKELY_FACTOR = 3.0  # A distance that is so many times too far or too short is worth a second look.


def ask_distance(operator: Operator, task: Task, policy: Policy, recorded: Callable[[], Trial]) -> float | None:
    """Return the distance that the operator measured after a trial [m], or None if nobody did.

    An operator who can be asked again is, until their answer is likely or they have given it twice in a row.

    Args:
        operator: Whoever stands beside the robot.
        task: The trial's.
        policy: The trial's.
        recorded: Returns the trial so far.
    """
    distance = task.measure(operator)
    if distance is None or not isinstance(operator, Remeasurer):
        return distance
    trial = recorded()
    while doubt := _doubt(distance, task, policy, trial):
        again = operator.measure_again(doubt)
        if again is None or math.isclose(again, distance):
            return again
        distance = again
    return distance


def _doubt(distance: float, task: Task, policy: Policy, trial: Trial) -> str | None:
    """Say why a distance [m] is unlikely, or return None."""
    estimate = task.estimate_distance(trial)
    if estimate is not None:
        if abs(distance - estimate) > max(_ODOMETRY_ERROR * abs(estimate), _LEAST_DOUBT):
            return f"That is {distance * 100:g} cm, but the legs estimate {estimate * 100:.0f} cm."
    elif (wanted := task.wanted_distance(policy)) and not 1 / _UNLIKELY_FACTOR < distance / wanted < _UNLIKELY_FACTOR:
        return f"That is {distance * 100:g} cm, but {wanted * 100:.0f} cm were wanted."
    return None
