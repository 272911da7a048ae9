"""A rig without servos or friction, as the thesis has it: activation is tension, at once."""

import mujoco
import numpy as np
from mujoco.batch import Batch

from ukemi_control.tendons.tension import check_is_rig, tension_of
from ukemi_core.robot import Robot
from ukemi_core.types import Array
from ukemi_sim.physics.dynamics import NOMINAL, Dynamics
from ukemi_sim.physics.scene import Scene, load_spec
from ukemi_sim.physics.simulation import thread_count
from ukemi_sim.physics.tendons import Cords, add_rig_sensors

SETTLED = 1e-7
"""A rig is at rest once no joint moves further in a step [rad, m]."""

_SETTLING_STEP = 0.025  # The integrator is implicit, so steps can be long [s].
_EASING_STEPS = 12  # At such steps, a sudden pull would throw a joint through its stop.
_MOST_STEPS = 300
_CAPACITY = 4096


class IdealRig:
    """Many states at once. A posture is the positions of the joints that are no spools, shape (states, freedoms).

    Args:
        robot: The description.
        dynamics: One variant, of which the body's stiffness and the moment arms count.
        spec: What `load_spec` returned, if more was added to it.
    """

    def __init__(self, robot: Robot, dynamics: Dynamics = NOMINAL, spec: mujoco.MjSpec | None = None) -> None:
        check_is_rig(robot, "This")
        spec = load_spec(robot) if spec is None else spec
        add_rig_sensors(robot, spec)
        for name in robot.marker_names:
            spec.add_sensor(type=mujoco.mjtSensor.mjSENS_FRAMELINVEL, objtype=mujoco.mjtObj.mjOBJ_SITE, objname=name)
        for name in robot.joint_names:
            spec.add_actuator(trntype=mujoco.mjtTrn.mjTRN_TENDON, target=name).gear[0] = -1
        spec.option.integrator = mujoco.mjtIntegrator.mjINT_DISCRETE
        self.robot, scene = robot, Scene(robot, spec)
        self.model = model = scene.model
        model.jnt_stiffness[:] *= dynamics["body_stiffness"][0]
        model.tendon_stiffness[:] *= dynamics["body_stiffness"][0]
        model.dof_armature[scene.dofs] = 1.0
        self.freedoms = np.setdiff1d(np.arange(model.nv), scene.dofs)
        self.relaxed = model.qpos0[self.freedoms]
        """The posture in which every cord is just taut, shape (freedoms,)."""
        self.cords, self._lengths = Cords(scene, dynamics), model.tendon_length0[scene.tendons]
        self._arms, self._markers = self.cords.arms[0][:, self.freedoms], 3 * len(scene.markers)
        self._batches: dict[int, Batch] = {}

    def settle(self, activation: Array, posture: Array | None = None, precision: float = SETTLED) -> Array:
        """Return where activations of shape (states, tendons) bring the rig to rest, by default from relaxed."""
        if len(activation) > _CAPACITY:
            parts = [slice(start, start + _CAPACITY) for start in range(0, len(activation), _CAPACITY)]
            starts = [None if posture is None else posture[part] for part in parts]
            return np.vstack([self.settle(activation[a], b, precision) for a, b in zip(parts, starts, strict=True)])
        if posture is None:
            posture, speed = np.tile(self.relaxed, (len(activation), 1)), np.zeros(1)
            for share in np.linspace(0, 1, _EASING_STEPS):
                posture, speed = self.step(posture, speed, share * activation, _SETTLING_STEP)
        batch, count = self._load(posture, 0.0, activation, _SETTLING_STEP), len(activation)
        moving = np.arange(count)
        for _ in range(_MOST_STEPS // 3):
            batch.step(moving, 3)
            if not len(moving := moving[np.abs(batch.qvel[moving]).max(axis=1) * _SETTLING_STEP > precision]):
                break
        return batch.qpos[:count, self.freedoms]

    def step(
        self, posture: Array, speed: Array, activation: Array, timestep: float, steps: int = 1
    ) -> tuple[Array, Array]:
        """Return the postures and their speeds after some steps [s]."""
        batch, count = self._load(posture, speed, activation, timestep), len(posture)
        batch.step(np.arange(count), steps)
        return batch.qpos[:count, self.freedoms], batch.qvel[:count, self.freedoms]

    def markers(self, posture: Array, speed: Array | float = 0.0) -> tuple[Array, Array]:
        """Return the markers' positions [m] and velocities [m/s] in the base frame, shape (states, markers, 3)."""
        sensors = self._forward(posture, speed, np.zeros(len(self._lengths)))[0]
        shape = len(posture), -1, 3
        return sensors[:, : self._markers].reshape(shape), sensors[:, -self._markers :].reshape(shape)

    def statics(self, posture: Array, activation: Array) -> tuple[Array, Array, Array]:
        """Return the markers' coordinates [m], the cord that each tendon has given up [m], and the forces left over.

        The shapes are (states, 3 markers), (states, tendons) and (states, freedoms).
        """
        sensors, force = self._forward(posture, 0.0, activation)
        travel = self._lengths - sensors[:, self._markers : -self._markers] - (posture - self.relaxed) @ self._arms.T
        return sensors[:, : self._markers], travel, force

    def _forward(self, posture: Array, speed: Array | float, activation: Array) -> tuple[Array, Array]:
        batch, count = self._load(posture, speed, activation, _SETTLING_STEP), len(posture)
        sensors, force = batch.sensordata, batch.qfrc_smooth
        batch.forward(np.arange(count))
        return sensors[:count].copy(), force[:count, self.freedoms]

    def _load(self, posture: Array, speed: Array | float, activation: Array, timestep: float) -> Batch:
        count = len(posture)
        if (size := 1 << max(count - 1, 0).bit_length()) not in self._batches:
            self._batches[size] = Batch(self.model, size, min(thread_count(), size))
        batch, tension = self._batches[size], tension_of(self.robot, activation)
        batch.expand("opt.timestep")[:] = timestep
        batch.qpos[:count, self.freedoms], batch.qvel[:count, self.freedoms] = posture, speed
        batch.ctrl[:count], batch.qfrc_applied[:count, self.freedoms] = tension, -tension @ self._arms
        batch.qacc_warmstart[:count] = 0.0
        return batch
