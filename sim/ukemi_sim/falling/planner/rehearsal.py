"""Plans carried out in MuJoCo on a hard floor, by ideal motors that have a torque limit and no delay."""

import math
from typing import NamedTuple

import mujoco
import numpy as np
from mujoco.rollout import Rollout

from ukemi_core.errors import InputError
from ukemi_core.robot import Robot
from ukemi_core.rotations import GRAVITY
from ukemi_core.types import Array
from ukemi_sim.falling import impact
from ukemi_sim.falling.planner.joints import checked_limits, checked_torque
from ukemi_sim.falling.planner.plan import ContactPlan
from ukemi_sim.physics.scene import FLOOR, Scene, load_spec

_BAND = 0.05  # The error at which a motor gives all its torque [rad].
_LEAD = 0.03  # Damping over stiffness [s].
_ROTOR = 0.002  # A rotor's inertia over its motor's torque [s²].
_LONGEST_STEP = 0.005  # Beyond this the motors are unstable [s].
_STRETCH = 0.1  # How long the simulation runs between looks at it [s].
_STILL = 0.01  # The speed of a robot at rest, in units of g times the pace.


class RobotState(NamedTuple):
    """The robot at one moment."""

    qpos: Array
    qvel: Array
    goal: Array
    """Of its motors [rad], shape (joints,)."""


class RehearsalResult(NamedTuple):
    """What came of a plan."""

    impulses: Array
    """Of all vertical contact forces, in the window that begins at each step [N s]."""
    qpos: Array
    """After each step, shape (steps, nq)."""
    speed: float
    """The highest of the centre of mass or the head in the last tenth of a second [m/s]."""
    rests: bool

    @property
    def peak(self) -> float:
        """The largest impulse [N s]."""
        return float(self.impulses.max())


class Rehearsal:
    """One robot's simulation. Contacts are as hard as the step allows: their time constant is two steps.

    Args:
        robot: The description. Its servos are ignored.
        torque: Each motor's limit [N m], one figure or shape (joints,).
        limits: Where the joints stop [rad], shape (joints, 2). None is those of the robot file.
        step: [s]
        window: Over which impulses are summed [s].
    """

    def __init__(
        self,
        robot: Robot,
        torque: Array | float,
        limits: Array | None = None,
        step: float = 0.0005,
        window: float = 0.0025,
    ) -> None:
        if not (0 < step <= _LONGEST_STEP and step <= window <= _STRETCH / 2):
            raise InputError(
                f"The step is {step} s and the window {window} s. "
                f"A step is at most {_LONGEST_STEP} s, and a window from one step to {_STRETCH / 2} s."
            )
        self.limits = checked_limits(robot, limits)
        torque = checked_torque(robot, torque)
        if np.isinf(torque).any():
            raise InputError("A rehearsal needs a finite torque, from which its motors take their gains.")
        self.step = step
        self.window = window
        spec = load_spec(robot.model_copy(update={"imu": None}))
        impact.add_sensors(spec, robot)
        spec.option.timestep = step
        spec.option.tolerance = 1e-5
        for geom in spec.geoms:
            geom.solref = [2 * step, 1.0]
        for name, most, span in zip(robot.joint_names, torque, self.limits, strict=True):
            joint = spec.joint(name)
            motor = spec.add_actuator(target=name, trntype=mujoco.mjtTrn.mjTRN_JOINT)
            joint.range = span
            joint.armature = _ROTOR * most
            motor.set_to_position(kp=most / _BAND, kv=_LEAD * most / _BAND)
            motor.forcerange = [-most, most]
        self.scene = Scene(robot, spec)
        self.mass = float(self.scene.model.body_subtreemass[self.scene.torso])
        self._data = mujoco.MjData(self.scene.model)
        self._rollout = Rollout(nthread=0)
        self.pace = math.sqrt(self.scene.place(robot.pose("stand"))[2] / GRAVITY)
        """The time scale of the robot's falls: the root of its torso's height over gravity [s]."""

    def settle(self, pose: Array, lasting: float = 2.0) -> RobotState:
        """Stand the robot on its right sole in a pose [rad], and let it sag until its motors bear it."""
        model = self.scene.model
        data = self._data
        mujoco.mj_resetData(model, data)
        data.qpos[self.scene.qpos] = data.ctrl[:] = pose
        mujoco.mj_kinematics(model, data)
        data.qpos[:] = self.scene.place(pose, data.xquat[self.scene.feet[1]] * [1, -1, -1, -1])
        for _ in range(round(lasting / self.step)):
            mujoco.mj_step(model, data)
            data.qvel *= 1 - 5 * self.step
        return RobotState(data.qpos.copy(), np.zeros(model.nv), pose)

    def push(self, state: RobotState, force_in_world: Array, lasting: float) -> RobotState:
        """Return the state after a level force [N], shape (2,), has acted on the torso's origin for a time [s]."""
        model = self.scene.model
        data = self._data
        mujoco.mj_resetData(model, data)
        data.qpos[:], data.qvel[:], data.ctrl[:] = state
        data.qfrc_applied[:2] = force_in_world
        mujoco.mj_step(model, data, round(lasting / self.step))
        return RobotState(data.qpos.copy(), data.qvel.copy(), state.goal)

    def run(
        self, state: RobotState, plan: ContactPlan | None, longest: float = 6.0, give_up: float = math.inf
    ) -> RehearsalResult:
        """Follow a plan, or else hold the pose, until the robot rests.

        Args:
            state: Where it begins.
            plan: Followed by the clock, without feedback but that of each motor.
            longest: When to stop if it has not come to rest [s].
            give_up: An impulse after which to stop [N s].
        """
        model = self.scene.model
        steps = round(_STRETCH / self.step)
        times = self.step * np.arange(steps * math.ceil(longest / _STRETCH))
        goals = plan.goals(state.goal, times) if plan else np.tile(state.goal, (len(times), 1))
        busy = plan.times.max(initial=0.0) if plan else 0.0
        physics = np.concatenate([[0.0], state.qpos, state.qvel])
        velocities = np.zeros((0, 6))
        impulses = []
        qpos = []
        calm = 0
        for first in range(0, len(times), steps):
            states, sensors = self._rollout.rollout(model, self._data, physics, goals[first : first + steps])
            velocities = np.concatenate([velocities[-round(self.window / self.step) :], sensors[0]])
            unused = np.zeros((len(velocities), 1))
            impulses.append(impact.measure(velocities, unused, self.mass, self.step, self.window).impulse)
            physics = states[0, -1]
            speed = float(np.linalg.norm(sensors.reshape(-1, 3), axis=1).max())
            qpos.append(states[0, :, 1 : 1 + model.nq])
            calm = calm + 1 if speed < _STILL * GRAVITY * self.pace and times[first] >= busy else 0
            if calm * _STRETCH > longest / 8 or impulses[-1].max() > give_up:
                break
        return RehearsalResult(np.concatenate(impulses), np.concatenate(qpos), speed, calm > 0)

    def landings(self, outcome: RehearsalResult) -> list[str]:
        """Return the shapes, or the bodies of those without a name, in the order in which they first touched down."""
        model = self.scene.model
        data = self._data
        names = []
        floor = model.geom(FLOOR).id
        for qpos in outcome.qpos:
            data.qpos[:] = qpos
            mujoco.mj_kinematics(model, data)
            mujoco.mj_collision(model, data)
            for geom in (second for first, second in data.contact.geom if first == floor):
                names.append(model.geom(geom).name or model.body(model.geom_bodyid[geom]).name)
        return list(dict.fromkeys(names))
