"""Rehearsing a path in the corrected simulator: iterative learning control."""

from collections.abc import Callable

import numpy as np
from scipy.ndimage import gaussian_filter1d

from ukemi_control.controllers.tracer import NUDGE_STEP
from ukemi_control.policy import Policy
from ukemi_control.tasks import Trace
from ukemi_core.types import Progress
from ukemi_sim.physics.dynamics import Dynamics
from ukemi_sim.scoring import Scorer

_RATES = (0.8,) * 6 + (0.6,) * 4 + (0.4, 0.3)
_ROBOTS = 6
_LAG = 0.05  # From a nudge to its effect, besides the delay [s].
_SMOOTHING = 0.025  # s
_OPEN_LOOP = dict.fromkeys(("proportional", "derivative", "integral"), np.zeros(1))
_FEEDBACK = np.array([0.15, 0.3, 0.45, 0.6, 0.8, 1.0])


def rehearse(policy: Policy, scorer: Scorer, draw: Callable[[int], Dynamics], progress: Progress) -> Policy:
    """Return a policy of `trace` with the nudges that cancel what its feed-forward misses.

    Friction at a knuckle holds that joint while the others move, which no term for a whole cord makes up for. Each
    round runs without feedback on newly drawn robots, so that only what they agree on is learned. What is left for
    feedback is then small and brief, so a share of its gains is chosen anew.
    """
    robot = scorer.rollouts.robot
    task = Trace()
    times = np.arange(0, task.duration(robot, policy) + NUDGE_STEP, NUDGE_STEP)
    nudges = np.zeros((len(times), 3))
    for number, rate in enumerate(_RATES, 1):
        outcome = scorer.rollouts.run(policy, dynamics := draw(_ROBOTS), _OPEN_LOOP, seed=number)
        seen = outcome.markers
        assert seen is not None
        targets, counted = task.targets(robot, policy, outcome.time, seen)
        misses = targets[counted] - seen.position_in_base[:, counted].mean(axis=0)
        sent = (outcome.time[:, None] - seen.age)[counted] - _LAG - (dynamics["delay"] + dynamics["camera_lag"]).mean()
        nudges += rate * np.column_stack([np.interp(times, sent, miss) for miss in misses.T])
        nudges = gaussian_filter1d(nudges, _SMOOTHING / NUDGE_STEP, axis=0, mode="nearest")
        policy = policy.with_settings({"nudges": nudges.round(6).tolist()})
        progress(
            f"Rehearsing: round {number} of {len(_RATES)}, miss {np.linalg.norm(misses, axis=1).mean() * 1e3:.2f} mm"
        )
    costs = scorer.run(policy, draw(2 * _ROBOTS), {"rehearsed_feedback": _FEEDBACK}).cost.mean(axis=1)
    return policy.with_parameters({"rehearsed_feedback": _FEEDBACK[costs.argmin()]})
