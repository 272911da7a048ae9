"""The cords and the camera of a virtual tendon rig. The learner's model has the same laws, in other code."""

import math
from collections import deque
from dataclasses import dataclass
from typing import Self

import mujoco
import numpy as np

from ukemi_core.robot import Robot
from ukemi_core.types import Array
from ukemi_sim.physics.scene import Scene

_RIG_STREAM = 0x726967
_MOST_BENDS = 8  # MuJoCo's limit for a tendon.
_GRIP = 1e3  # Of whatever blocks the rig [N m, N].


@dataclass(frozen=True, kw_only=True)
class RigUnit:
    """The hidden truth of one rig, in SI units. Arrays have one entry for each tendon."""

    capstan: Array
    """The coefficient of friction at each of its bends."""
    stiffness: Array
    """Over the robot file's: the cord and its knots stretch, too."""
    slack: Array
    radius: Array
    """Over the robot file's."""
    guide_error: float
    """Each point of a route is off by up to this along each axis."""
    springs: tuple[float, float]
    """The range of the body's springs, over the model's."""
    camera_delay: float
    """From taking a frame to its arrival."""
    stamp_error: float
    """By which a frame's stamp is late."""
    marker_noise: float
    dropout: float
    """The share of frames in which a marker vanishes, for a few frames."""
    number: int

    @classmethod
    def draw(cls, robot: Robot, number: int) -> Self:
        """Return the rig of unit `number`."""
        between = np.random.default_rng([_RIG_STREAM, number]).uniform
        count = len(robot.joints)
        springs = between(0.88, 1.12)
        return cls(
            capstan=between(0.04, 0.12) * between(0.75, 1.25, count),
            stiffness=between(0.7, 1.05, count),
            slack=between(0.0, 0.003, count),
            radius=between(0.96, 1.04, count),
            guide_error=0.0005,
            springs=(0.95 * springs, 1.05 * springs),
            camera_delay=between(0.025, 0.07),
            stamp_error=between(0.0, 0.012),
            marker_noise=between(0.00005, 0.0002),
            dropout=between(0.003, 0.02),
            number=number,
        )

    def build_into(self, robot: Robot, spec: mujoco.MjSpec, timestep: float) -> None:
        """Give a model's cords their springs and friction, and put its guides and springs a little off."""
        random = np.random.default_rng([_RIG_STREAM, self.number, 1])
        spec.option.integrator = mujoco.mjtIntegrator.mjINT_DISCRETE
        for spring in [*spec.joints, *spec.tendons]:
            spring.stiffness[0] *= random.uniform(*self.springs)
        for name, capstan, stiffness in zip(robot.joint_names, self.capstan, self.stiffness, strict=True):
            cord = spec.tendon(name)
            cord.stiffness[0] = stiffness * robot.tendons[name].stiffness
            cord.springlength = [0.0, 1e3]
            cord.tensionref = mujoco.mjtTendonRef.mjTENREF_FIRST
            cord.solref_friction = [2 * timestep, 1.0]
            cord.solimp_friction[:2] = 0.999
            route = list(cord.path)
            for bend in route[1:-1][:_MOST_BENDS]:
                bend.capstan = capstan
            for point in route:
                if point.type == mujoco.mjtWrap.mjWRAP_SITE and point.target.name not in robot.marker_names:
                    point.target.pos += random.uniform(-self.guide_error, self.guide_error, 3)


class Rig:
    """Winds the cords on the plant's spools, and films its markers."""

    def __init__(
        self, scene: Scene, data: mujoco.MjData, unit: RigUnit, servos: Array, random: np.random.Generator
    ) -> None:
        robot = scene.robot
        model = scene.model
        assert robot.camera is not None
        self.unit = unit
        self._scene = scene
        self._data = data
        self._random = random
        self._radius = unit.radius * robot.tendon_values("radius")
        self.length = model.tendon_length0[scene.tendons] + unit.slack
        """Of each cord's free part while its spool is at zero [m]."""
        self.tension, self.highest = np.zeros((2, len(servos)))
        """At each spool: now, and the most since the rig was made [N]."""
        self.covered = np.zeros(len(scene.markers), dtype=bool)
        self._rotors = servos["rotor_dof"].copy()
        self._gaps = servos["gap_dof"].copy()
        self._stiffness = model.tendon_stiffness[scene.tendons].copy()
        self._period = 1 / robot.camera.rate
        self._next_frame = 0.0
        self._hidden = np.zeros(len(scene.markers), dtype=int)
        self._frames: deque[tuple[float, float, Array]] = deque(maxlen=math.ceil(0.2 * robot.camera.rate))
        self.frame = np.full(3 * len(scene.markers), np.nan)
        """The coordinates that `take_frame` last took [m]."""

    @property
    def marker_position_in_base(self) -> Array:
        """The truth [m], shape (markers, 3)."""
        return self._data.site_xpos[self._scene.markers]

    def pull(self) -> None:
        """Set the cords for one step, and add their torques to the motors'."""
        data = self._data
        tendons = self._scene.tendons
        free = self.length - self._radius * (data.qpos[self._rotors] + data.qpos[self._gaps])
        self._scene.model.tendon_lengthspring[tendons, 1] = free
        self.tension = self._stiffness * np.maximum(data.ten_length[tendons] - free, 0.0)
        np.maximum(self.highest, self.tension, out=self.highest)
        data.qfrc_applied[self._gaps] = torque = -self.tension * self._radius
        data.qfrc_applied[self._rotors] += torque

    def snap(self, tendon: int) -> None:
        """Break a cord."""
        self.length[tendon] += 100.0

    def block(self) -> None:
        """Hold every joint that is no spool."""
        model = self._scene.model
        body = np.setdiff1d(np.arange(model.nv), [*self._rotors, *self._gaps])
        model.dof_frictionloss[body] = _GRIP
        model.dof_solimp[body, :2] = 0.9999
        model.dof_armature[body] = 1.0

    def film(self, now: float) -> None:
        """Take a frame if one is due [s]."""
        if now < self._next_frame:
            return
        random = self._random
        unit = self.unit
        count = len(self._hidden)
        self._next_frame = max(self._next_frame + self._period, now)
        vanishing = (random.random(count) < unit.dropout) * random.integers(1, 5, count)
        self._hidden = np.where(self._hidden > 0, self._hidden - 1, vanishing)
        seen = self.marker_position_in_base + random.normal(0, unit.marker_noise, (count, 3))
        seen[self.covered | (self._hidden > 0)] = np.nan
        self._frames.append((now + unit.camera_delay * random.uniform(0.9, 1.1), now + unit.stamp_error, seen.ravel()))

    def take_frame(self, now: float) -> float:
        """Put the newest frame that has arrived in `frame`, and return its age by its stamp [s]; or NaN."""
        age = math.nan
        while self._frames and self._frames[0][0] <= now:
            _, stamp, self.frame = self._frames.popleft()
            age = now - stamp
        return age
