"""The search for how to stay up after a push that tips the soles: by the hips, the arms or a step."""

from functools import partial

import numpy as np

from ukemi_core.types import Array
from ukemi_sim.falling.tryout import Candidates, Tried, gauged, sways
from ukemi_sim.falling.tuning import KeyframeGroups, Search
from ukemi_sim.falling.world import Moments, World

_TIMES = np.array([0.1, 0.22, 0.4, 0.9])
_DURATION = 1.1
_HOPELESS = 2.0  # Margins beyond so many times that of a fall all cost the same.


def _alarm_cost(fall_margin: float, world: World, tried: Tried) -> Array:
    alarm = np.clip(sways(world, tried).alarm / fall_margin, 0.0, _HOPELESS)
    return (alarm.max(axis=2) > 1) + alarm.max(axis=2) / 4 + alarm.mean(axis=2) / 2


class Catching(Search):
    """A catch goes through three poses, and back to the stand. It fails if the guard would take it for a fall.

    Args:
        world: Where to try plans.
        moments: At which the guard began catches of this kind.
        fall_margin: The library's.
        random: Draws moments and candidates.
    """

    layout = KeyframeGroups(poses=(0, 1, 2, None), efforts=(None,) * 4, times=(0, 1, 2, None))

    def __init__(self, world: World, moments: Moments, fall_margin: float, random: np.random.Generator) -> None:
        super().__init__(world, moments, False, random)
        self._fall_margin = fall_margin

    def costs(self, candidates: Candidates, which: Array) -> Array:
        gauge = partial(_alarm_cost, self._fall_margin)
        return gauged(self.world, self.moments[which], candidates, _DURATION * self.world.pace, gauge)

    def through(self, poses: Array) -> Candidates:
        return Candidates.through(poses, self.world.robot.pose("stand"), _TIMES * self.world.pace)

    def guessed(self, count: int) -> Candidates:
        """Return the stand, and moves of every size from it towards random poses."""
        stand = self.world.robot.pose("stand")
        reach = np.linspace(0, 0.6, count)[:, None, None]
        poses = np.stack([self.random_poses(count), self.random_poses(count)], axis=1)[:, [0, 1, 1]]
        return self.through(stand + reach * (poses - stand))
