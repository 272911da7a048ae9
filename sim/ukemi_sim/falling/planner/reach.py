"""Reach tables: where each contact of the graph can land while the robot turns about the one before.

The fall's frame has x along the fall and z up. A pose is tipped about y until pivot and stopper are level, which gives
the rod from the pivot to the centre of mass, its lean from the vertical, and the stride from pivot to stopper.
"""

import math
from typing import NamedTuple

import numpy as np

from ukemi_core.types import Array
from ukemi_sim.falling.planner.skeleton import KinematicTree, Placed, blank, limbs, middle, place
from ukemi_sim.jit import njit

SAMPLES = 10_000
RODS = 24
LEANS = 32
STRIDES = 26
ROD_STEP, STRIDE_STEP = 0.06, 0.08
"""As shares of the robot's size, which is the height of its centre of mass when it stands."""
LEAN_STEP, LEAST_LEAN = 0.075, -0.9
"""[rad]"""
_SINK = 0.06  # How far under the floor a sample may reach, in sizes: inverse kinematics mends that much.
_ASIDE = 0.5  # How far from the plane of the fall a stopper may land, in sizes.


class Reach(NamedTuple):
    """Every sample that suits an edge of the contact graph, for one direction of fall."""

    poses: Array
    """[rad], shape (samples, joints)."""
    cell: Array
    """Edge, rod, lean and stride, as indices, shape (entries, 4)."""
    sample: Array
    """Which pose, shape (entries,)."""
    pitch: Array
    """How far the torso is tipped [rad], shape (entries,)."""
    strain: Array
    """The torque of the robot's weight on the stopper's worst joint, over that joint's limit, shape (entries,)."""


def build_reach(
    skeleton: KinematicTree,
    edges: Array,
    limits: Array,
    stand: Array,
    strength: Array,
    size: float,
    direction: float,
    seed: int,
) -> Reach:
    """Draw poses and enter each under the edges that it suits.

    Args:
        skeleton: The robot.
        edges: Pivot and stopper, shape (edges, 2).
        limits: [rad], shape (joints, 2).
        stand: The pose about which samples are densest [rad].
        strength: Each joint's torque limit over the robot's weight [m].
        size: [m]
        direction: Of the fall, from forward towards left [rad].
        seed: Picks the samples.
    """
    cos = math.cos(direction)
    sin = math.sin(direction)
    rotation_torso_in_fall = np.array([[cos, sin, 0], [-sin, cos, 0], [0, 0, 1]])
    random = np.random.default_rng(seed)
    shape = (SAMPLES, len(stand))
    # Joints that swing out of the plane of the fall move less, and so do many whole samples: time is short.
    in_plane = np.abs(skeleton.axis_in_torso @ rotation_torso_in_fall[1])
    spread = np.maximum(in_plane, random.random((SAMPLES, 1)) ** 4) * random.uniform(0.3, 1.0, (SAMPLES, 1))
    poses = stand + spread * (random.uniform(limits[:, 0], limits[:, 1], shape) - stand)
    poses[::2] = _symmetric(skeleton, poses[::2], size)
    poses = poses.clip(limits[:, 0], limits[:, 1])
    rows = _enter(skeleton, edges, poses, rotation_torso_in_fall, strength, size)
    return Reach(poses, rows[:, :4].astype(np.int64), rows[:, 4].astype(np.int64), *rows[:, 5:].T.copy())


def _symmetric(skeleton: KinematicTree, poses: Array, size: float) -> Array:
    """Mirror one side onto the other, without which two hands would hardly ever land together."""
    axis = skeleton.axis_in_torso
    anchor = skeleton.anchor_in_torso
    mirror = np.array([1, -1, 1])
    signs = -(axis * mirror) @ axis.T
    near = np.linalg.norm((anchor * mirror)[:, None] - anchor, axis=2) < 0.02 * size
    poses = poses.copy()
    for first, second in np.argwhere(np.triu(near & (np.abs(signs) > 0.99), 1)):
        poses[:, second] = np.sign(signs[first, second]) * poses[:, first]
    return poses


@njit()
def _enter(skeleton: KinematicTree, edges: Array, poses: Array, rotation: Array, strength: Array, size: float) -> Array:
    """Return the fields of `Reach` after `poses`, side by side."""
    placed = blank(skeleton)
    rows = []
    points = placed.points
    centre = placed.centre
    radii = skeleton.radius
    # Other limbs can get out of the way, so only the torso and the two limbs at work must clear the floor.
    solid = []
    for pivot, stopper in edges:
        at_work = np.append(limbs(skeleton, pivot) | limbs(skeleton, stopper), True)
        solid.append(np.flatnonzero(at_work[skeleton.link]))
    middles = np.zeros((len(skeleton.counts), 4))
    for sample in range(len(poses)):
        place(skeleton, poses[sample], rotation, placed)
        for contact in range(len(middles)):
            middles[contact] = middle(skeleton, points, contact)
        for edge in range(len(edges)):
            pivot, stopper = edges[edge]
            x, _, z, radius = middles[pivot]
            ahead = middles[stopper, 0] - x
            above = middles[stopper, 2] - z
            wider = middles[stopper, 3] - radius
            apart = math.hypot(ahead, above)
            if apart < STRIDE_STEP * size + abs(wider) or abs(middles[stopper, 1] - centre[1]) > _ASIDE * size:
                continue
            pitch = math.atan2(above, ahead) - math.asin(wider / apart)
            sin = math.sin(pitch)
            cos = math.cos(pitch)
            floor = z * cos - x * sin - radius
            forward = (centre[0] - x) * cos + (centre[2] - z) * sin
            up = centre[2] * cos - centre[0] * sin - floor
            stride = ahead * cos + above * sin
            rod_cell = round(math.hypot(forward, up) / (ROD_STEP * size))
            lean_cell = round((math.atan2(forward, up) - LEAST_LEAN) / LEAN_STEP)
            stride_cell = round(stride / (STRIDE_STEP * size))
            if rod_cell >= RODS or not 0 <= lean_cell < LEANS or stride_cell >= STRIDES:
                continue
            for index in solid[edge]:
                if points[index, 2] * cos - points[index, 0] * sin - radii[index] < floor - _SINK * size:
                    break
            else:
                load = strain(skeleton, placed, stopper, pitch, math.atan2(forward - stride, up), strength)
                rows.append((edge + 0.0, rod_cell + 0.0, lean_cell + 0.0, stride_cell + 0.0, sample + 0.0, pitch, load))
    return np.array(rows).reshape(-1, 7)


@njit()
def strain(skeleton: KinematicTree, placed: Placed, contact: int, pitch: float, lean: float, strength: Array) -> float:
    """Return the largest share of a torque limit that it takes to bear the robot's weight on a contact.

    The robot is tipped by `pitch` from where it is placed. The floor pushes between straight up and along the rod at
    `lean` [rad], whichever is easiest.
    """
    least = math.inf
    count = skeleton.counts[contact]
    points = placed.points
    axes = placed.axes
    anchors = placed.anchors
    for part in (0.0, 0.5, 1.0):
        along = math.sin(part * lean - pitch) / count
        up = math.cos(part * lean - pitch) / count
        worst = 0.0
        for joint in range(len(strength)):
            torque = 0.0
            for member in range(count):
                index = skeleton.members[contact, member]
                if skeleton.moves[skeleton.link[index], joint]:
                    x = points[index, 0] - anchors[joint, 0]
                    y = points[index, 1] - anchors[joint, 1]
                    z = points[index, 2] - anchors[joint, 2]
                    torque += axes[joint, 1] * (z * along - x * up) + y * (axes[joint, 0] * up - axes[joint, 2] * along)
            worst = max(worst, abs(torque) / strength[joint])
        least = min(least, worst)
    return least


@njit()
def soonest(reach: Reach, joints: Array, pose: Array, joint_speed: float, patience: float) -> tuple[Array, Array]:
    """Pick for each cell the entry that the robot gets to first, and return these (or -1) and their times [s].

    Args:
        reach: The entries.
        joints: Which joints each edge depends on, shape (edges, joints).
        pose: Where the joints are now [rad].
        joint_speed: [rad/s]
        patience: How much later an entry may be for one torque limit less of overload [s].
    """
    shape = (len(joints), RODS, LEANS, STRIDES)
    entries = np.full(shape, -1, dtype=np.int32)
    times = np.zeros(shape, dtype=np.float32)
    for entry, sample in enumerate(reach.sample):
        edge, rod, lean, stride = reach.cell[entry]
        time = 0.0
        for joint in range(len(pose)):
            time = max(time, joints[edge, joint] * abs(reach.poses[sample, joint] - pose[joint]) / joint_speed)
        rival = entries[edge, rod, lean, stride]
        relief = max(1.0, reach.strain[rival]) - max(1.0, reach.strain[entry])
        if rival < 0 or time < times[edge, rod, lean, stride] + patience * relief:
            entries[edge, rod, lean, stride] = entry
            times[edge, rod, lean, stride] = time
    return entries, times
