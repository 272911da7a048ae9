"""The search for how to fall in one situation: from the planner's contacts to keyframes that real servos can follow."""

import numpy as np

from ukemi_core.types import Array
from ukemi_sim.falling.tryout import Candidates, Tried, gauged
from ukemi_sim.falling.tuning import KeyframeGroups, Search
from ukemi_sim.falling.world import Moments, World

DURATION = 1.0
"""For how long a fall is simulated, at the pace of a Bioloid [s]."""

_TIMES = np.array([0.02, 0.15, 0.3, 0.55, 0.85])
_WEIGHTS = np.array([1.0, 0.7, 0.18])  # Of impulse, head and torque, each over its median when the pose is held.
_NORM = 8  # Over time. Unlike the peak alone, it tells the search of the second hardest blow too.
_NEARLY_WORSE = 0.7  # From this share of what holding gives in the same fall, more is charged.


def holding(world: World) -> Candidates:
    """Return the keyframes of a robot that does nothing."""
    return Candidates(_TIMES[None, :1], np.tile([[np.nan], [1.0]], (1, 1, 1, len(world.robot.joints))))


def held_peaks(world: World, moments: Moments, duration: float = DURATION) -> Array:
    """Return peak impulse, head acceleration and torque if the pose is held, shape (3, moments)."""
    return _figures(world, moments, holding(world), duration)[0][:, 0]


def _figures(world: World, moments: Moments, candidates: Candidates, duration: float) -> tuple[Array, Array, Array]:
    """Return the impacts' peaks and norms, shape (3, candidates, moments), and the torso's last height [m]."""
    figures = gauged(world, moments, candidates, duration * world.pace, _gauge)
    return figures[:3], figures[3:6], figures[6]


def _gauge(world: World, tried: Tried) -> Array:
    norms = np.linalg.norm(np.array(tried.impact, dtype=float), _NORM, axis=-1)
    return np.array([*tried.impact.peak(), *norms, tried.qpos[:, :, -1, 2]])


class Landing(Search):
    """A plan goes to its first pose at once, and later through two more. Then all effort fades.

    Args:
        world: Where to try plans.
        moments: At which the guard began falls of this kind.
        held: Their `held_peaks`.
        typical: The median of those over falls of every kind, shape (3,).
        symmetric: Whether both sides move alike.
        random: Draws moments and candidates.
    """

    layout = KeyframeGroups(poses=(0, 0, 1, 2, 2), efforts=(0, 0, 1, 2, None), times=(None, 0, 1, 2, None))
    coarse = KeyframeGroups(poses=(0, 0, 1, 1, 1), efforts=(0, 0, 1, 1, None), times=(None, 0, 1, None, None))
    """Moves the last two poses together."""
    times, duration = _TIMES, DURATION
    """Of the first keyframes and of each simulation, at the pace of a Bioloid [s]."""
    perched = 0.3
    """A torso that ends higher than this share of its height has its last fall still to come."""

    def __init__(
        self, world: World, moments: Moments, held: Array, typical: Array, symmetric: bool, random: np.random.Generator
    ) -> None:
        super().__init__(world, moments, symmetric, random)
        self._held = held
        self._typical = typical

    def costs(self, candidates: Candidates, which: Array) -> Array:
        peaks, norms, height = _figures(self.world, self.moments[which], candidates, self.duration)
        worse = np.clip(peaks[:2] / self._held[:2, None, which] - _NEARLY_WORSE, 0.0, 0.5).sum(axis=0)
        perched = np.maximum(height / self.world.height - self.perched, 0.0)
        return np.tensordot(_WEIGHTS / self._typical, norms, axes=1) + (worse + perched) / 2

    def ratios(self, keyframes: Candidates, which: Array) -> Array:
        """Return one candidate's median impulse, head acceleration and torque over those of holding, shape (3,)."""
        peaks = _figures(self.world, self.moments[which], keyframes, self.duration)[0]
        return np.median(peaks, axis=(1, 2)) / np.median(self._held[:, which], axis=1)

    def through(self, poses: Array) -> Candidates:
        poses = self.evened(poses)
        tables = np.stack([poses, np.ones(poses.shape) * self.random.uniform(0.3, 1, (len(poses), 1, 1))], axis=2)
        tables = tables[:, [0, 0, 1, 2, 2]]
        tables[:, -1, 1] = 0.0
        return Candidates(np.tile(self.times * self.world.pace, (len(poses), 1)), tables)

    def guessed(self, count: int) -> Candidates:
        """Return random braces. The planner's pendulum is rigid, and knows nothing of limbs that give way."""
        return self.through(self.random_poses(count)[:, None].repeat(3, axis=1))
