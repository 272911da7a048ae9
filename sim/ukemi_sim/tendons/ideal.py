"""A rig without servos or friction, as the thesis has it: activation is tension, at once."""

import mujoco
import numpy as np
from mujoco.batch import Batch

from ukemi_control.tendons.tension import check_is_rig, tension_of
from ukemi_core.robot import Robot
from ukemi_core.types import Array
from ukemi_sim.physics.dynamics import NOMINAL, Dynamics
from ukemi_sim.physics.scene import Scene, load_spec
from ukemi_sim.physics.tendons import Cords, add_rig_sensors
from ukemi_sim.threads import thread_count

SETTLED = 1e-7
"""A rig is at rest once no joint moves further in a step [rad, m]."""

_SETTLING_STEP = 0.025  # The integrator is implicit, so steps can be long [s].
_EASING_STEPS = 12  # At such steps, a sudden pull would throw a joint through its stop.
_MOST_STEPS = 300
_CAPACITY = 4096


class IdealRig:
    """A simulated tendon rig without servos or friction, in many states at once.

    An *activation* from 0 to 1 sets a tendon's tension at once, within the range in the robot file. A *posture* is the
    positions of the joints that are no spools [rad or m], shape (states, freedoms).

    Args:
        robot: The rig's description.
        dynamics: One variant of its dynamics, of which only the body's stiffness and the moment arms count.
        spec: The MuJoCo model from `load_spec`, if you have added to it. Sensors and actuators are added in place.

    Raises:
        InputError: The robot has no tendons.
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
        self.robot = robot
        scene = Scene(robot, spec)
        self.model = model = scene.model
        model.jnt_stiffness[:] *= dynamics["body_stiffness"][0]
        model.tendon_stiffness[:] *= dynamics["body_stiffness"][0]
        model.dof_armature[scene.dofs] = 1.0
        self.freedoms = np.setdiff1d(np.arange(model.nv), scene.dofs)
        self.relaxed = model.qpos0[self.freedoms]
        """The posture in which every cord is just taut, shape (freedoms,)."""
        self.cords = Cords(scene, dynamics)
        self._lengths = model.tendon_length0[scene.tendons]
        self._arms = self.cords.arms[0][:, self.freedoms]
        self._markers = 3 * len(scene.markers)
        self._batches: dict[int, Batch] = {}

    def settle(self, activation: Array, posture: Array | None = None, precision: float = SETTLED) -> Array:
        """Let the rig come to rest under some activations.

        Args:
            activation: The activations, from 0 to 1, shape (states, tendons).
            posture: Where to start from, shape (states, freedoms). By default the rig starts relaxed, and the tension
                rises gradually.
            precision: It is at rest once no joint moves further than this in a step of 25 ms [rad or m].

        Returns:
            The postures at rest, shape (states, freedoms). A state that still moves after 300 steps is returned as it
            is then.
        """
        if len(activation) > _CAPACITY:
            settled = []
            for first in range(0, len(activation), _CAPACITY):
                rows = slice(first, first + _CAPACITY)
                start = None if posture is None else posture[rows]
                settled.append(self.settle(activation[rows], start, precision))
            return np.vstack(settled)
        if posture is None:
            posture = np.tile(self.relaxed, (len(activation), 1))
            speed = np.zeros(1)
            for share in np.linspace(0, 1, _EASING_STEPS):
                posture, speed = self.step(posture, speed, share * activation, _SETTLING_STEP)
        batch = self._load(posture, 0.0, activation, _SETTLING_STEP)
        count = len(activation)
        moving = np.arange(count)
        for _ in range(_MOST_STEPS // 3):
            batch.step(moving, 3)
            movement = np.abs(batch.qvel[moving]).max(axis=1) * _SETTLING_STEP
            moving = moving[movement > precision]
            if not len(moving):
                break
        return batch.qpos[:count, self.freedoms]

    def step(
        self, posture: Array, speed: Array, activation: Array, timestep: float, steps: int = 1
    ) -> tuple[Array, Array]:
        """Simulate the rig under constant activations.

        Args:
            posture: The postures at the start [rad or m], shape (states, freedoms).
            speed: Their speeds [rad/s or m/s], of a shape that broadcasts to that.
            activation: The activations, from 0 to 1, shape (states, tendons).
            timestep: The duration of one step [s].
            steps: How many steps to take.

        Returns:
            The postures and their speeds at the end, each of shape (states, freedoms).
        """
        batch = self._load(posture, speed, activation, timestep)
        count = len(posture)
        batch.step(np.arange(count), steps)
        return batch.qpos[:count, self.freedoms], batch.qvel[:count, self.freedoms]

    def markers(self, posture: Array, speed: Array | float = 0.0) -> tuple[Array, Array]:
        """Compute where the markers are, and how fast they move.

        Args:
            posture: The postures [rad or m], shape (states, freedoms).
            speed: Their speeds [rad/s or m/s], a number or of the same shape.

        Returns:
            The markers' positions [m] and velocities [m/s] in the base frame, each of shape (states, markers, 3).
        """
        sensors = self._forward(posture, speed, np.zeros(len(self._lengths)))[0]
        shape = len(posture), -1, 3
        return sensors[:, : self._markers].reshape(shape), sensors[:, -self._markers :].reshape(shape)

    def statics(self, posture: Array, activation: Array) -> tuple[Array, Array, Array]:
        """Compute the markers, the cords and the forces of a rig that is held still.

        Args:
            posture: The postures [rad or m], shape (states, freedoms).
            activation: The activations, from 0 to 1, shape (states, tendons).

        Returns:
            The markers' positions in the base frame [m], shape (states, 3 * markers); the cord that each tendon has
            given up [m], shape (states, tendons); and the net force on each joint, without those of its stops and of
            contacts [N m or N], shape (states, freedoms).
        """
        sensors, force = self._forward(posture, 0.0, activation)
        travel = self._lengths - sensors[:, self._markers : -self._markers] - (posture - self.relaxed) @ self._arms.T
        return sensors[:, : self._markers], travel, force

    def _forward(self, posture: Array, speed: Array | float, activation: Array) -> tuple[Array, Array]:
        batch = self._load(posture, speed, activation, _SETTLING_STEP)
        count = len(posture)
        sensors = batch.sensordata
        force = batch.qfrc_smooth
        batch.forward(np.arange(count))
        return sensors[:count].copy(), force[:count, self.freedoms]

    def _load(self, posture: Array, speed: Array | float, activation: Array, timestep: float) -> Batch:
        count = len(posture)
        if (size := 1 << max(count - 1, 0).bit_length()) not in self._batches:
            self._batches[size] = Batch(self.model, size, min(thread_count(), size))
        batch = self._batches[size]
        tension = tension_of(self.robot, activation)
        batch.expand("opt.timestep")[:] = timestep
        batch.qpos[:count, self.freedoms] = posture
        batch.qvel[:count, self.freedoms] = speed
        batch.ctrl[:count], batch.qfrc_applied[:count, self.freedoms] = tension, -tension @ self._arms
        batch.qacc_warmstart[:count] = 0.0
        return batch
