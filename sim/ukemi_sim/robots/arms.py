"""Letting a biped's arms hang, clear of its body, however its model holds them at zero."""

import math
import re
from collections.abc import Iterator, Sequence

import mujoco
import numpy as np
from scipy.optimize import minimize

from ukemi_core.types import Array
from ukemi_sim.physics.scene import FLOOR, Scene

_SPREADS = np.arange(0.2, 1.25, 0.1)  # From the vertical outwards [rad].
_HANGING = 0.5  # An arm that is within this of the vertical hangs [rad].
_GAP = 0.06  # Between a forearm and the rest, in leg lengths.
_SHORTEST = 0.1  # From a shoulder to its arm's centre of mass, in leg lengths.
_TOUCH = 0.001  # m
_MOST_JOINTS = 7  # Further ones are fingers.
_STARTS = 8
_RELUCTANCE = 0.005  # The cost of a squared radian. It keeps joints that hardly lower the arm at zero.
_NEGLIGIBLE = 0.1  # rad
_NOT_OF_AN_ARM = re.compile(r"head|neck|antenna|(?<![a-z])(ear|eye)", re.IGNORECASE)


class Arm:
    """A limb that is no leg, and lies wholly on one side of a biped.

    Args:
        scene: The simulated biped.
        shoulder: The index of the limb's first body.
        side: 1 for the left, and -1 for the right.
    """

    def __init__(self, scene: Scene, shoulder: int, side: int) -> None:
        self._scene = scene
        self._data = mujoco.MjData(scene.model)
        self._shoulder = shoulder
        self._side = side
        self._bodies = _subtree(scene.model, shoulder)
        joints = np.flatnonzero(np.isin(scene.model.jnt_bodyid[scene.joints], self._bodies))
        self.joints = joints[np.argsort(scene.joints[joints])][:_MOST_JOINTS]
        """Their indices among the robot's, from the shoulder outwards."""

    def lever_in_torso(self, pose: Array) -> Array:
        """Return the way from the shoulder to the arm's centre of mass in a pose [m], shape (3,)."""
        _move(self._scene, self._data, pose)
        return self._data.subtree_com[self._shoulder] - self._data.xpos[self._shoulder]

    def hangs(self, pose: Array) -> bool:
        """Tell whether the arm points down in a pose. Its first link may well reach sideways, and does not count."""
        _move(self._scene, self._data, pose)
        pivot = self._bodies[min(1, len(self._bodies) - 1)]
        levers = [self._data.subtree_com[body] - self._data.xpos[body] for body in (self._shoulder, pivot)]
        return any(-lever[2] > math.cos(_HANGING) * np.linalg.norm(lever) for lever in levers)

    def lowered(self, pose: Array, limits: tuple[Array, Array]) -> Iterator[Array]:
        """Yield the angles at which the arm would hang if gravity pulled ever further outwards.

        Args:
            pose: All joints' angles nearest to zero [rad], shape (joints,).
            limits: Their lowest and highest angles [rad], each of shape (joints,).

        Yields:
            The angles of `joints` [rad], for each of `_SPREADS`.
        """
        lowest, highest = (limit[self.joints] for limit in limits)
        length = np.linalg.norm(self.lever_in_torso(pose))
        neutral = pose[self.joints]
        trial = pose.copy()

        def height(angles: Array, down_in_torso: Array) -> float:
            trial[self.joints] = angles
            return -self.lever_in_torso(trial) @ down_in_torso / length + _RELUCTANCE * angles @ angles

        starts = np.random.default_rng(0).uniform(-1.5, 1.5, (_STARTS, len(self.joints))) * self._mirror_signs(pose)
        for spread in _SPREADS:
            down_in_torso = np.array([0.0, self._side * math.sin(spread), -math.cos(spread)])
            bounds = np.column_stack([lowest, highest])
            results = [
                minimize(height, start.clip(lowest, highest), (down_in_torso,), bounds=bounds) for start in starts
            ]
            best = min(results, key=lambda result: round(result.fun, 4)).x
            yield np.where(np.abs(best - neutral) < _NEGLIGIBLE, neutral, best)
            starts = best[None]

    def _mirror_signs(self, pose: Array) -> Array:
        """Return a sign for each of `joints`, with which the same angles move both arms as mirror images."""
        _move(self._scene, self._data, pose)
        axes_as_left = self._data.xaxis[self._scene.joints[self.joints]] * [self._side, 1, self._side]
        return np.sign(axes_as_left @ [1.0, 0.7, 0.4])

    def clearest(
        self, candidates: Sequence[Array], gaps: Sequence[float], poses: Sequence[Array]
    ) -> tuple[Array, bool]:
        """Choose the first angles that keep the arm off the rest of the robot and off the floor.

        Shapes that overlap at all of the angles are drawn too roughly to tell, as they often are at the shoulder.

        Args:
            candidates: Angles of `joints` [rad], in the order of preference.
            gaps: The room that the forearm and hand need with each of them [m]. The rest need only not touch.
            poses: The robot's poses in which the arm is held so [rad], each of shape (joints,).

        Returns:
            The angles, and whether they are clear. If none are, those that come nearest.
        """
        model = self._scene.model
        is_own = np.isin(model.geom_bodyid, self._bodies)
        own = np.flatnonzero(is_own)
        others = [model.geom(FLOOR).id, *np.flatnonzero(~is_own & (model.geom_bodyid > 0))]
        is_far = model.geom_bodyid[own] >= self._bodies[min(2, len(self._bodies) - 1)]
        distances = np.array([self._distances(angles, poses, own, others, max(gaps)) for angles in candidates])
        possible = distances.max(axis=0)
        counts = possible > 0
        counts[:, 0] = True
        shortfalls = []
        for gap, distance in zip(gaps, distances, strict=True):
            wanted = np.minimum(gap * is_far[:, None], possible.clip(0))
            shortfalls.append(max((wanted - distance)[counts].max(initial=0), _TOUCH))
        best = int(np.argmin(shortfalls))
        return candidates[best], shortfalls[best] <= _TOUCH

    def _distances(self, angles: Array, poses: Sequence[Array], own: Array, others: list[int], most: float) -> Array:
        """Return how near two sets of geoms come in any pose, up to `most` [m], shape (own, others)."""
        model = self._scene.model
        distances = np.full((len(own), len(others)), most)
        for pose in poses:
            self._data.qpos[:] = self._scene.place(pose)
            self._data.qpos[2] -= self._lift(others[1:])
            self._data.qpos[self._scene.qpos[self.joints]] = angles
            mujoco.mj_kinematics(model, self._data)
            for row, column in np.ndindex(distances.shape):
                distance = mujoco.mj_geomDistance(model, self._data, own[row], others[column], most, None)
                distances[row, column] = min(distances[row, column], distance)
        return distances

    def _lift(self, geoms: list[int]) -> float:
        """Return how far the soles are off the floor [m], as they are when a long arm is what touches it."""
        model = self._scene.model
        mujoco.mj_kinematics(model, self._data)
        soles = [geom for geom in geoms if model.geom_bodyid[geom] in self._scene.feet]
        floor = model.geom(FLOOR).id
        return min(mujoco.mj_geomDistance(model, self._data, floor, sole, math.inf, None) for sole in soles)


def find_side_arms(scene: Scene) -> list[Arm]:
    """Return a biped's arms, with every joint at zero. Ears, antennas and other short parts are none."""
    model = scene.model
    data = mujoco.MjData(model)
    _move(scene, data, np.zeros(len(scene.joints)))
    left_foot, right_foot = data.xipos[scene.feet, 1]
    sideways = (data.xipos[:, 1] - (left_foot + right_foot) / 2) / abs(left_foot - right_foot)
    arms = []
    pending = np.flatnonzero(model.body_parentid == scene.torso).tolist()
    while pending:
        body = pending.pop(0)
        members = _subtree(model, body)
        if _NOT_OF_AN_ARM.search(model.joint(model.body_jntadr[body]).name):
            continue
        side = int(np.sign(sideways[body]))
        is_leg = np.isin(scene.feet, members).sum() == 1
        if (side * sideways[members]).min() < 0.25:
            pending += [] if is_leg else np.flatnonzero(model.body_parentid == body).tolist()
        elif not is_leg:
            arms.append(Arm(scene, body, side))
    zero = np.zeros(len(scene.joints))
    return [arm for arm in arms if np.linalg.norm(arm.lever_in_torso(zero)) > _SHORTEST * _leg_length(scene)]


class HangingArms:
    """The ways in which a biped's arms can hang, from the closest to the widest.

    Args:
        scene: The simulated biped.
        pose: Its joints' angles nearest to zero [rad], shape (joints,).
        limits: Their lowest and highest angles [rad], each of shape (joints,).
    """

    def __init__(self, scene: Scene, pose: Array, limits: tuple[Array, Array]) -> None:
        self._scene = scene
        self._pose = pose
        self._choices = {}
        for arm in find_side_arms(scene):
            choices = [(angles, _GAP * _leg_length(scene)) for angles in arm.lowered(pose, limits)]
            as_modelled = [(pose[arm.joints], 0.0)] if arm.hangs(pose) else []
            self._choices[arm] = as_modelled + choices

    def closest(self) -> Array:
        """Return the pose with the arms as close to the body as they may hang [rad], shape (joints,)."""
        pose = self._pose.copy()
        for arm, choices in self._choices.items():
            pose[arm.joints] = choices[0][0]
        return pose

    def clear(self, poses: dict[str, Array], notes: list[str]) -> None:
        """Spread the arms in some poses, alike in all, until they are clear of the body and the floor in each.

        Args:
            poses: Angles by the pose's name [rad], each of shape (joints,). They are changed in place.
            notes: Receives a sentence if the arms are not as the model holds them, and if one cannot hang clear.
        """
        names = np.array(self._scene.robot.joint_names)
        moved = []
        for arm, choices in self._choices.items():
            candidates, gaps = zip(*choices, strict=True)
            angles, is_clear = arm.clearest(candidates, gaps, list(poses.values()))
            for pose in poses.values():
                pose[arm.joints] = angles
            moved += names[arm.joints[angles != self._pose[arm.joints]]].tolist()
            if not (is_clear and arm.hangs(pose)):
                notes.append(f"The arm from {names[arm.joints[0]]} cannot hang straight and clear. Check its poses.")
        if moved:
            notes.append(f"In the poses, these are turned so that the arms hang clear of the body: {', '.join(moved)}.")


def _leg_length(scene: Scene) -> float:
    assert scene.robot.biped is not None
    return scene.robot.biped.thigh + scene.robot.biped.shank


def _subtree(model: mujoco.MjModel, root: int) -> list[int]:
    """Return a body and all that it carries. MuJoCo numbers parents before their children."""
    bodies = [root]
    for body in range(root + 1, model.nbody):
        if model.body_parentid[body] in bodies:
            bodies.append(body)
    return bodies


def _move(scene: Scene, data: mujoco.MjData, pose: Array) -> None:
    """Compute the bodies' places for some joint angles, with the torso upright."""
    data.qpos[:] = scene.model.qpos0
    data.qpos[scene.qpos] = pose
    mujoco.mj_kinematics(scene.model, data)
    mujoco.mj_comPos(scene.model, data)
