"""The search for a library's drops: what the servos can still do in the air, for each side that may land."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ukemi_control.falling.flight import SURE, SURE_IN_A_FALL, landing_side
from ukemi_control.falling.library import Drop, FallPlan
from ukemi_control.falling.mirror import Mirror
from ukemi_control.falling.selection import choose_drop
from ukemi_core.rotations import GRAVITY
from ukemi_core.types import Array
from ukemi_sim.falling.landing import Landing, held_peaks
from ukemi_sim.falling.parts import GAIN, PartSearch
from ukemi_sim.falling.situations import mirrored
from ukemi_sim.falling.tryout import Candidates
from ukemi_sim.falling.tuning import KeyframeGroups
from ukemi_sim.falling.world import PENDING, Moments, World

HEIGHTS = 0.35, 0.75
"""From which a drop begins, under the robot's lowest point [m]."""
SIDES = np.vstack([np.eye(3), -np.eye(3), np.array(list(itertools.product((1, -1), repeat=3))) / math.sqrt(3)])
"""Those that get a drop: the faces and the corners of a cube around the torso."""

_TOPPLED = 0.3  # The share of drops that take over from a fall, as at a table's edge.
_SPINS = 1.0, 2.5  # Standard deviation about each axis, of a robot that is let go and of one that toppled [rad/s].
_DRIFT = 0.4  # Likewise of its level speed [m/s].
_MOMENTS = 12  # For each generation that is asked for.


def drop_moments(world: World, falls: Sequence[FallPlan], count: int, random: np.random.Generator) -> Moments:
    """Return robots in any attitude when the guard notices that they drop: standing, or in the first pose of a fall."""
    toppled = random.random(count) < _TOPPLED
    attitudes = random.normal(size=(count, 4))
    braces = np.array([plan.poses[0] for plan in falls])[random.integers(len(falls), size=count)]
    poses = np.where(toppled[:, None], braces, world.robot.pose("stand"))
    attitudes /= np.linalg.norm(attitudes, axis=1, keepdims=True)
    qpos = np.array([world.scene.place(*pair) for pair in zip(poses, attitudes, strict=True)])
    noticed = np.where(toppled, SURE_IN_A_FALL, SURE) + 0.75 / world.robot.rate
    qpos[:, 2] += random.uniform(*HEIGHTS, count) - GRAVITY * noticed**2 / 2
    qvel = np.zeros((count, world.scene.model.nv))
    qvel[:, :2], qvel[:, 2] = random.normal(0, _DRIFT, (count, 2)), -GRAVITY * noticed
    qvel[:, 3:6] = random.normal(size=(count, 3)) * np.take(_SPINS, toppled)[:, None]
    moments = Moments.at(random.integers(world.dynamics.count, size=count), qpos, qvel, poses[0])
    return replace(moments, goals=np.repeat(poses[:, None], PENDING, axis=1))


class Dropping(Landing):
    """One pose to land in and one to sink into. The height is not known, so the last is held before effort fades."""

    layout = KeyframeGroups(poses=(0, 0, 1, 1, 1), efforts=(0, 0, 1, 1, None), times=(None, 0, 1, None, None))
    coarse = KeyframeGroups(poses=(0,) * 5, efforts=(0, 0, 0, 0, None), times=(None,) * 5)
    times = np.array([0.02, 0.35, 0.55, 0.9, 1.2])
    duration = 0.8


class Drops(PartSearch):
    """Each of `SIDES` gets one. A symmetric robot's right side mirrors its left."""

    def search(self) -> tuple[Drop, ...]:
        """Return the drops. One of the library's is replaced only by a better one."""
        world = self._world
        known = self._library.drops
        moments = drop_moments(world, self._library.falls, max(_MOMENTS * self._generations, 200), self._random)
        lasted = -moments.qvel[:, 2] / GRAVITY
        nearest = (landing_side(moments.qpos[:, 3:7], moments.qvel[:, 3:6], lasted) @ SIDES.T).argmax(axis=1)
        typical = np.median(held_peaks(world, moments[:100], Dropping.duration), axis=1)
        drops = []
        for index, side in enumerate(SIDES):
            if side[1] < 0 and self._mirror.exists:
                continue
            own = moments[nearest == index]
            held = held_peaks(world, own, Dropping.duration)
            tuned_on, judged_on = (
                Dropping(world, own[part], held[:, part], typical, side[1] == 0, self._random)
                for part in (slice(len(own) // 3, None), slice(len(own) // 3 + 1))
            )
            earlier = [known[choose_drop(known, side[None])[0]]] if known else []
            found = self._found(tuned_on, judged_on, self._fitting(tuned_on, earlier))
            impulse, head, torque = judged_on.ratios(found, judged_on.draw(60))
            figures = f"impulse {impulse:.0%}, head {head:.0%}, torque {torque:.0%} of holding"
            self._progress(f"Drop onto the {_named(side)}: {figures}")
            drops += _with_image(side, found, self._mirror)
        return tuple(drops)

    def _found(self, search: Dropping, judge: Dropping, earlier: list[Candidates]) -> Candidates:
        if earlier:
            start = earlier[0]
        else:
            starts = search.best(search.best(search.guessed(self._share(1.0, 4)), 20, 1), 3, 6)
            few = search.tuned(
                starts, 0.4, population=16, moments=1, generations=self._share(0.1), layout=search.coarse
            )
            start = search.best(few, 1, 24)
        tuned = search.tuned(start, 0.2, population=24, moments=2, generations=self._share(0.4))
        before, after = judge.costs(Candidates.joined([start, tuned]), judge.draw(60)).mean(axis=1)
        return tuned if after < GAIN * before else start


def _named(side: Array) -> str:
    words = ("back", "front"), ("right", "left"), ("feet", "head")
    return " and ".join(pair[int(part > 0)] for pair, part in zip(words, side, strict=True) if part)


def _with_image(side: Array, keyframes: Candidates, mirror: Mirror) -> list[Drop]:
    pairs = [(side, keyframes)]
    if mirror.exists and side[1]:
        pairs.append((side * [1, -1, 1], mirrored(keyframes, mirror)))
    return [Drop(**one.fields(), down_in_torso=(down.round(3) + 0.0).tolist()) for down, one in pairs]
