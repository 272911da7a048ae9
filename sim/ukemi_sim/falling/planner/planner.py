"""From a robot's state to plans: find the pendulum, search for contacts, and fit poses to the best sequences."""

import math
from collections import Counter
from typing import NamedTuple

import mujoco
import numpy as np

from ukemi_core.errors import InputError
from ukemi_core.rotations import GRAVITY
from ukemi_core.types import Array
from ukemi_sim.falling.impact import falling_of
from ukemi_sim.falling.planner.joints import checked_limits, checked_torque
from ukemi_sim.falling.planner.pendulum import topples
from ukemi_sim.falling.planner.plan import ARRIVAL, ContactPlan
from ukemi_sim.falling.planner.poses import ImpactGeometry, solve_pose
from ukemi_sim.falling.planner.reach import Reach, build_reach, soonest
from ukemi_sim.falling.planner.search import NODE, SearchContext, search
from ukemi_sim.falling.planner.skeleton import blank, build_skeleton, limbs, middle, place
from ukemi_sim.physics.scene import Scene

DIRECTIONS = 24
"""How many directions of fall have reach tables of their own."""
_TOUCH = 0.03  # How far above the lowest contact another still counts as on the floor, in sizes.
_FITTED = 24
_PER_SEQUENCE = 3
_MISS = 6.0  # The impulse charged for poses that miss by the robot's size, in units of sqrt(g size).
_SUPPORT = 0.05  # How far aside of the first pivot the weight may be without tipping the robot sideways, in sizes.
_WIDER, _WIDEST = 1.3, 0.25  # A step widens the stance by this factor, from at most so many sizes on each side.


class _Fall(NamedTuple):
    """The robot at the start, in the fall's frame."""

    pose: Array
    direction: float
    rotation_torso_in_fall: Array
    gyration: float
    roots: Array
    """A `NODE` for each contact about which it may turn."""
    aside: Array
    """How far the centre of mass is to the left of each contact [m]."""


class Planner:
    """Plans the contacts of one robot's falls, in any direction.

    The first plan in a direction takes longer, because it builds that direction's tables of reachable poses.

    Args:
        scene: The simulated robot, from `build_scene`. Its file must have a contact graph.
        rod_speed: How fast the centre of mass may near or leave the pivot [m/s].
        joint_speed: The mean speed that a joint can keep up during a move [rad/s].
        limits: The joints' lowest and highest angles [rad], shape (joints, 2); by default those of the robot file.
        torque: What the joints can hold [N m], one figure or shape (joints,). Landings that need more are avoided.
        seed: Seeds the poses of those tables.

    Raises:
        InputError: The robot has no contact graph, or a speed, limit or torque is not valid.
    """

    def __init__(
        self,
        scene: Scene,
        *,
        rod_speed: float = 0.03,
        joint_speed: float = 5.0,
        limits: Array | None = None,
        torque: Array | float = math.inf,
        seed: int = 0,
    ) -> None:
        robot = scene.robot
        contacts = falling_of(scene.robot).contacts
        self._limits = checked_limits(robot, limits)
        if not (0 <= rod_speed < math.inf and 0 < joint_speed < math.inf):
            raise InputError(f"rod_speed is {rod_speed} and joint_speed {joint_speed}. Give finite, positive speeds.")
        self._scene = scene
        self._data = mujoco.MjData(scene.model)
        self._seed = seed
        self._rod_speed = float(rod_speed)
        self._joint_speed = ARRIVAL * joint_speed
        self._skeleton = build_skeleton(scene)
        self._names = tuple(contacts)
        edges = [
            (row, self._names.index(name)) for row, contact in enumerate(contacts.values()) for name in contact.next
        ]
        if not edges:
            raise InputError(f"No contact of {robot.name} may follow another. Fill in `next` in its [fall.contacts].")
        self._edges = np.array(edges)
        self._limbs = np.array([limbs(self._skeleton, contact) for contact in range(len(contacts))])
        self._mass = float(scene.model.body_subtreemass[scene.torso])
        self._strength = checked_torque(robot, torque) / (self._mass * GRAVITY)
        self._observe(scene.place(robot.pose("stand")), np.zeros(scene.model.nv))
        self._size = float(self._data.subtree_com[scene.torso, 2])
        self._reach: dict[int, Reach] = {}

    def plan(self, qpos: Array, qvel: Array, direction: float | None = None) -> ContactPlan:
        """Find the sequence of contacts whose hardest impact is softest.

        Args:
            qpos: The robot's position in the scene's MuJoCo coordinates, as `Scene.place` gives it, shape (nq,).
            qvel: Its velocity in MuJoCo's coordinates, shape (nv,).
            direction: The direction of the fall, from the robot's forward towards its left [rad]; by default where the
                centre of mass is heading.

        Returns:
            The best plan. It has no contacts if the robot is not falling, and its `stops` is false if nothing ends the
            fall.

        Raises:
            InputError: An argument has the wrong shape or is not finite, or the torso's quaternion is not of length
                one.
        """
        return self.candidates(qpos, qvel, direction)[0]

    def candidates(self, qpos: Array, qvel: Array, direction: float | None = None) -> list[ContactPlan]:
        """Find the best plans for a fall, of which `plan` returns the first.

        Args:
            qpos: The robot's position in the scene's MuJoCo coordinates, shape (nq,).
            qvel: Its velocity in MuJoCo's coordinates, shape (nv,).
            direction: The direction of the fall [rad], as for `plan`.

        Returns:
            From 1 to 24 plans, best first. At most three have the same sequence of contacts.

        Raises:
            InputError: An argument has the wrong shape or is not finite, or the torso's quaternion is not of length
                one.
        """
        fall = self._fall(qpos, qvel, direction)
        if not len(fall.roots):
            return [ContactPlan((), np.zeros(0), np.zeros(0), np.zeros((0, len(fall.pose))))]
        reach = self._reach_towards(fall.direction)
        patience = 2 * math.sqrt(self._size / GRAVITY)
        joints_of_edge = self._limbs[self._edges].any(axis=1)
        entries, earliest = soonest(reach, joints_of_edge, fall.pose, self._joint_speed, patience)
        graph = (self._edges, self._limbs, self._skeleton.counts == 1)
        speeds = (self._rod_speed, self._joint_speed)
        problem = SearchContext._make([*graph, entries, earliest, self._size, fall.gyration, *speeds])
        nodes = search(problem, reach, fall.roots)
        fitted = []
        tried = Counter[int]()
        sequences = nodes["sequence"].tolist()
        for end in np.argsort(nodes["final"], kind="stable").tolist():
            tried[sequences[end]] += 1
            if tried[sequences[end]] <= _PER_SEQUENCE:
                fitted.append(self._fit(fall, reach, nodes, end))
                if len(fitted) == _FITTED:
                    break
        return [plan for _, plan in sorted(fitted, key=lambda entry: entry[0])]

    def _reach_towards(self, direction: float) -> Reach:
        index = round(direction / math.tau * DIRECTIONS) % DIRECTIONS
        if index not in self._reach:
            robot = (self._skeleton, self._edges, self._limits, self._scene.robot.pose("stand"), self._strength)
            self._reach[index] = build_reach(*robot, self._size, index / DIRECTIONS * math.tau, self._seed)
        return self._reach[index]

    def _observe(self, qpos: Array, qvel: Array) -> None:
        model = self._scene.model
        data = self._data
        for name, values, length in (("qpos", qpos, model.nq), ("qvel", qvel, model.nv)):
            if np.shape(values) != (length,) or not np.isfinite(values).all():
                raise InputError(f"{name} must be {length} finite numbers, as in the planner's scene.")
        if not math.isclose(np.linalg.norm(qpos[3:7]), 1, abs_tol=0.01):
            raise InputError("qpos[3:7] must be the torso's orientation, as a quaternion of length one.")
        data.qpos[:] = qpos
        data.qvel[:] = qvel
        for stage in (mujoco.mj_kinematics, mujoco.mj_comPos, mujoco.mj_comVel, mujoco.mj_subtreeVel):
            stage(model, data)

    def _fall(self, qpos: Array, qvel: Array, direction: float | None) -> _Fall:
        """Reduce the robot to a pendulum on each of its lowest contacts that are furthest along the fall."""
        if direction is not None and not math.isfinite(direction):
            raise InputError(f"The direction is {direction}. Give an angle in radians, or None.")
        self._observe(qpos, qvel)
        model = self._scene.model
        data = self._data
        torso = self._scene.torso
        skeleton = self._skeleton
        heading = 2 * math.atan2(qpos[6], qpos[3])
        velocity_in_world = data.subtree_linvel[torso]
        if direction is None:
            direction = math.atan2(velocity_in_world[1], velocity_in_world[0]) - heading
        cos = math.cos(heading + direction)
        sin = math.sin(heading + direction)
        world_in_fall = np.array([[cos, sin, 0], [-sin, cos, 0], [0, 0, 1]])
        pose = data.qpos[self._scene.qpos]
        placed = blank(skeleton)
        rotation = world_in_fall @ data.xmat[torso].reshape(3, 3)
        place(skeleton, pose, rotation, placed)
        velocity = world_in_fall @ velocity_in_world
        spin = world_in_fall[1] @ data.subtree_angmom[torso] / self._mass
        bodies = model.body_rootid == torso
        bodies_inertia = (model.body_inertia * (world_in_fall[1] @ data.ximat.reshape(-1, 3, 3)) ** 2)[
            bodies
        ].sum() / self._mass
        offsets = (placed.points[: len(skeleton.share)] - placed.centre)[:, ::2]
        gyration = math.sqrt(bodies_inertia + skeleton.share @ (offsets**2).sum(axis=1))

        heights = placed.points[:, 2] - skeleton.radius
        tops = np.array(
            [heights[row[:count]].max() for row, count in zip(skeleton.members, skeleton.counts, strict=True)]
        )
        middles = np.array([middle(skeleton, placed.points, contact) for contact in range(len(tops))])
        down = tops <= tops.min() + _TOUCH * self._size
        pivots = np.flatnonzero(down & (middles[:, 0] >= middles[down, 0].max() - _TOUCH * self._size))
        roots = np.zeros(len(pivots), dtype=NODE)
        aside = placed.centre[1] - middles[:, 1]
        for root, pivot in zip(roots, pivots, strict=True):
            x, _, z, radius = middles[pivot]
            ahead = placed.centre[0] - x
            up = placed.centre[2] - z + radius
            rod = math.hypot(ahead, up)
            lean = math.atan2(ahead, up)
            momentum = spin + up * velocity[0] - ahead * velocity[2]
            # The joints of the limb that stands cannot hold the centre of pressure further out than their strength.
            reach = self._strength * skeleton.counts[pivot]
            levers = (x - placed.anchors[:, 0]) - reach / np.abs(placed.axes[:, 1]).clip(1e-6)
            give = float(levers[self._limbs[pivot]].max(initial=0.0))
            if not topples(rod, lean, momentum, gyration, give):
                return _Fall(pose, direction, rotation, gyration, roots[:0], aside)
            root["parent"], root["contact"], root["sequence"] = -1, pivot, pivot + 1
            root["rod"], root["lean"], root["momentum"], root["give"] = rod, lean, max(momentum, 1e-9), give
            root["sway"], root["final"] = max(0.0, abs(aside[pivot]) / self._size - _SUPPORT), math.inf
        return _Fall(pose, direction, rotation, gyration, roots, aside)

    def _fit(self, fall: _Fall, reach: Reach, nodes: Array, end: int) -> tuple[float, ContactPlan]:
        """Find the poses of the plan that ends at a node. Its score is the largest impulse, and more if they miss."""
        indices = [end]
        while nodes[indices[0]]["parent"] >= 0:
            indices.insert(0, nodes[indices[0]]["parent"])
        path = nodes[indices]
        contacts = path["contact"].tolist()
        times = path["time"]
        impacts = path[1:]
        samples = reach.poses[reach.sample[impacts["entry"]]]
        poses = [fall.pose]
        worst = 0.0
        aside = fall.aside[contacts[0]]
        for index, impact in enumerate(impacts):
            preferred = poses[-1]
            for later in reversed(range(index, len(impacts))):  # An idle limb sets out for its next task.
                preferred = np.where(
                    self._limbs[contacts[later]] | self._limbs[contacts[later + 1]], samples[later], preferred
                )
            travel = self._joint_speed * (times[index + 1] - times[index])
            bounds = np.clip([poses[-1] - travel, poses[-1] + travel], *self._limits.T)
            preferred = (
                preferred + poses[-1]
            ) / 2  # A sample shows that the pose exists, but goes further than need be.
            landing = self._landing(fall, contacts[index], contacts[index + 1], impact, aside)
            start = fall.rotation_torso_in_fall
            pitch = reach.pitch[impact["entry"]] - math.atan2(start[0, 2], start[2, 2])
            pose, miss, placed = solve_pose(self._skeleton, landing, start, pitch, preferred, bounds, self._size)
            aside = placed.centre[1] - middle(self._skeleton, placed.points, landing.stopper)[1]
            poses.append(pose)
            worst = max(worst, miss)
        names = tuple(self._names[contact] for contact in contacts)
        stops = bool(path[-1]["momentum"] == 0)
        plan = ContactPlan(names, times[1:].copy(), self._mass * impacts["impulse"], np.array(poses)[1:], stops)
        return path[-1]["final"] + _MISS * worst * math.sqrt(GRAVITY * self._size), plan

    def _landing(self, fall: _Fall, pivot: int, stopper: int, impact: np.void, aside: float) -> ImpactGeometry:
        """Add to an impact what lies outside the pendulum's plane. A step ends on two flat soles, set apart."""
        skeleton = self._skeleton
        beside = 0.0
        feet = (skeleton.foot[pivot], skeleton.foot[stopper])
        flat = np.zeros(len(skeleton.link), dtype=np.bool_)
        if min(feet) >= 0:
            flat[skeleton.members[(skeleton.foot == feet[0]) | (skeleton.foot == feet[1]), 0]] = True
        if feet[0] == feet[1] >= 0:
            beside = -aside
        elif fall.aside[stopper] * aside < 0:
            widest = _WIDEST * self._size
            aside = _WIDER * aside
            beside = -_WIDER * min(max(fall.aside[stopper], -widest), widest)
        return ImpactGeometry(pivot, stopper, impact["ahead"], aside, impact["up"], impact["stride"], beside, flat)
