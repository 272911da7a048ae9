"""The search for keyframes that get a lying robot onto its feet, or roll it onto another side."""

from functools import partial

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ukemi_control.falling.library import SIDES, Side
from ukemi_control.falling.rise import LEVEL, STILL_TIME, UP_WHEN_LYING
from ukemi_control.safety import MAX_TROUBLE, has_fallen
from ukemi_core import rotations
from ukemi_core.legs import Legs
from ukemi_core.types import Array
from ukemi_sim.falling.tryout import Candidates, Gauge, Tried, gauged, sways
from ukemi_sim.falling.tuning import KeyframeGroups, Search
from ukemi_sim.falling.world import World

_RISE_TIMES = np.array([0.4, 0.8, 1.2, 1.6, 2.0, 2.5])
_ROLL_TIMES = np.array([0.35, 0.7, 1.05, 1.5])
# A way up from the back, from near which the search sets out: spread the arms, sit up on them, draw the feet in, lift
# the hips until the knees are past the toes, and come forwards.
# Each row has the shoulder's pitch, the elbow, the pitch of hip, knee and ankle, and the arm's outward roll [rad].
_BRIDGE = np.array(
    [
        [1.5, 0.0, 0.0, 0.0, 0.3, 1.6],
        [1.6, 0.0, -1.0, 0.3, 0.4, 0.2],
        [1.1, 0.0, -1.4, 2.2, -0.2, 0.1],
        [1.0, 0.0, 0.2, 2.2, -1.35, 0.1],
        [0.3, 0.0, -0.5, 2.2, -1.35, 0.1],
    ]
)
_BRIDGE_SPREAD = 0.35  # rad
_JOLT = 300.0  # A head acceleration of this much costs 1 [m/s²].
_DRAIN = 10.0  # And so many stalled servos. A few make a weak battery sag until the robot stops.
_EVERY = 5  # Ticks between looks at the balance.


def lying_pose(world: World) -> Array:
    """Return the pose in which a fallen robot stretches out: its `lying`, or else all zeros."""
    return world.robot.pose("lying") if "lying" in world.robot.poses else np.clip(0.0, *world.limits)


def _roughness(world: World, tried: Tried) -> Array:
    window = round(MAX_TROUBLE * world.robot.rate)
    lasting = sliding_window_view(tried.drain, window, axis=2).mean(axis=3).max(axis=2)
    return np.minimum(tried.impact.peak().head / _JOLT + lasting / _DRAIN, 0.9)


def _rise_cost(world: World, tried: Tried) -> Array:
    sway = sways(world, tried, _EVERY)
    stands = (sway.tipping[..., -1] < LEVEL) & ~has_fallen(tried.qpos[:, :, -1, 3:7])
    # Until some candidate stands, the search is led by how near the weight comes to level soles.
    away = sway.tipping / 2 + np.maximum(sway.margin + 0.1, 0.0)
    late = away[..., away.shape[2] // 2 :]
    return ~stands + late.min(axis=2) + late.mean(axis=2) + _roughness(world, tried)


def _roll_cost(up_in_torso: Array, world: World, tried: Tried) -> Array:
    turned = rotations.up_in_body(tried.qpos[..., 3:7]) @ up_in_torso
    return (turned[..., -1] < 0.8) + (1 - turned.max(axis=2)) + _roughness(world, tried)


class _FromLying(Search):
    def __init__(self, world: World, side: Side, symmetric: bool, cost: Gauge, random: np.random.Generator) -> None:
        qpos = world.scene.place(lying_pose(world), rotations.from_up(UP_WHEN_LYING[SIDES.index(side)]))
        super().__init__(world, world.at_rest(qpos), symmetric, random)
        self._cost = cost

    def costs(self, candidates: Candidates, which: Array) -> Array:
        return gauged(self.world, self.moments[which], candidates, candidates.times.max() + STILL_TIME, self._cost)


class Rising(_FromLying):
    """From the front or the back through five poses to the rest pose, both sides alike."""

    layout = KeyframeGroups(poses=(0, 1, 2, 3, 4, None), efforts=(None,) * 6, times=(0, 1, 2, 3, 4, None))

    def __init__(self, world: World, side: Side, random: np.random.Generator) -> None:
        super().__init__(world, side, True, _rise_cost, random)
        self._side = side

    def through(self, poses: Array) -> Candidates:
        return Candidates.through(poses, self.world.robot.pose("rest"), _RISE_TIMES * self.world.pace)

    def guessed(self, count: int) -> Candidates:
        """Return random poses. In ever more of them the legs are tucked up, as in the rest pose or further.

        From the back, they are variations of a bridge instead.
        """
        if self._side == "back":
            return self._bridges(count)
        robot = self.world.robot
        poses = np.stack([self.random_poses(count) for _ in range(5)], axis=1)
        legs = np.isin(robot.joint_names, robot.leg_joint_names)
        lying = lying_pose(self.world)
        further = self.random.uniform(1, 1.5, poses.shape)
        tucked = np.clip(lying + (robot.pose("rest") - lying) * further, *self.world.limits)
        late = np.arange(5)[:, None] >= self.random.integers(1, 5, (count, 1, 1))
        return self.through(np.where(late & legs, self.evened(tucked), poses))

    def _bridges(self, count: int) -> Candidates:
        world = self.world
        robot = world.robot
        angles = _BRIDGE + np.linspace(0, _BRIDGE_SPREAD, count)[:, None, None] * self.random.normal(size=(count, 5, 6))
        leg_angles = np.zeros((count, 5, 2, 5))
        leg_angles[..., 1:4] = angles[:, :, None, 2:5]
        poses = Legs(robot).posed(np.tile(lying_pose(world), (count, 5, 1)), leg_angles)
        for index, (segment, depth) in enumerate(zip(world.skeleton.segments, world.skeleton.depths, strict=True)):
            is_of_arm = robot.joint_names[index] not in robot.leg_joint_names and world.mirror.partner[index] != index
            if is_of_arm and abs(segment.axis[1]) > 0.9:
                poses[..., index] += np.sign(segment.axis[1]) * angles[..., min(depth, 1)]
            elif is_of_arm and abs(segment.axis[0]) > 0.9 and depth == 1:
                poses[..., index] += np.sign(segment.axis[0] * segment.anchor[1]) * angles[..., 5]
        return self.through(poses.clip(*world.limits))


class Rolling(_FromLying):
    """From any side through three poses onto the one from which the robot can rise."""

    layout = KeyframeGroups(poses=(0, 1, 2, None), efforts=(None,) * 4, times=(0, 1, 2, None))

    def __init__(self, world: World, side: Side, onto: Side, random: np.random.Generator) -> None:
        super().__init__(world, side, False, partial(_roll_cost, UP_WHEN_LYING[SIDES.index(onto)]), random)

    def through(self, poses: Array) -> Candidates:
        return Candidates.through(poses, lying_pose(self.world), _ROLL_TIMES * self.world.pace)

    def guessed(self, count: int) -> Candidates:
        """Return moves of every size towards random poses."""
        lying = lying_pose(self.world)
        reach = np.linspace(0.3, 1, count)[:, None, None]
        return self.through(lying + reach * (np.stack([self.random_poses(count) for _ in range(3)], axis=1) - lying))
