"""The controller that runs between trials."""

import math
import threading
from collections.abc import Mapping
from dataclasses import replace
from typing import ClassVar, Literal

import numpy as np

from ukemi_control.controllers import Controller, Gait, Trajectory, controller_class
from ukemi_control.controllers.base import Twist, VelocityController
from ukemi_control.controllers.ranged_gait import RangedGait
from ukemi_control.controllers.strider import NO_TURN
from ukemi_control.live.easing import Easing
from ukemi_control.live.trajectories import LiveTrajectory, Trajectories
from ukemi_control.live.tuning import Tuning, share_of
from ukemi_control.loop import LONGEST_SETTLING, SETTLE_TIME
from ukemi_control.runtime.ramps import RAMP_SPEED
from ukemi_control.tasks.walk import DURATION
from ukemi_core.errors import InputError
from ukemi_core.robot import Robot
from ukemi_core.types import Array, Command, Observation

AVERAGE_SHARE = 1 - Gait.lost_time / DURATION
"""A policy's `speed` is its average over a trial, start and stop included. That is this share of its steady speed."""

NO_SIDESTEP = (
    "This walk cannot step sideways, so that part of the velocity was left out. Deploy a policy of the task drive."
)

_HANDBACK_TIME = 0.2  # From the gait's last goals to its standing pose [s].


class Pilot(Controller):
    """Holds a pose, follows trajectories, and lends the gait its joints for as long as velocities keep arriving.

    `follow`, `drive` and `retune` may come from any thread once `ready` is set.

    Args:
        robot: The description.
        tuning: Without a gait in it, the robot does not walk.
        present: Where the joints are [rad], shape (joints,). A robot without legs holds that; one with legs stands up.
        timeout: How long a velocity holds [s].
    """

    parameters: ClassVar = {}
    stop_time = Gait.stop_time

    def __init__(self, robot: Robot, tuning: Tuning, present: Array, timeout: float) -> None:
        super().__init__(robot, {}, {})
        self.ready = False
        self._lock = threading.Lock()
        self._timeout = timeout
        self._tuning = tuning
        self._velocity = Twist()
        self.easing = Easing(robot)
        """Scales every velocity. Whoever knows the servos' health keeps it up to date."""
        self._stopping = False
        self._gait = self._make_gait() if "gait" in tuning else None
        self._legs = self._gait.driven_joints if self._gait else robot.indices(robot.leg_joint_names)
        pose = self._gait.start_pose()[0] if self._gait else robot.pose("stand") if robot.biped else present
        self._trajectories = Trajectories(robot, pose)
        settings = {"times": [0.0], "positions": [pose.tolist()]}
        self._follower = Trajectory(robot, _as_batch(tuning["trajectory"]), settings)
        self._follower.course = self._trajectories
        self._phase: Literal["standing", "preparing", "walking"] = "standing"
        self._time = self._valid_until = self._gait_start = self._last_driven = 0.0

    @property
    def activity(self) -> Literal["holding", "moving", "walking"]:
        """What the robot is doing."""
        with self._lock:
            return "walking" if self._phase != "standing" else "moving" if self._trajectories.moving() else "holding"

    def follow(self, trajectory: LiveTrajectory) -> None:
        """Begin a trajectory. Joints that it does not name go on as they were."""
        with self._lock:
            self._refuse_if_stopping()
            if not len(trajectory.times):
                self._valid_until = self._time if set(trajectory.joints) & set(self._legs) else self._valid_until
                free = [joint for joint in trajectory.joints if self._phase == "standing" or joint not in self._legs]
                trajectory = replace(trajectory, joints=free)
            elif self._phase != "standing" and set(trajectory.joints) & set(self._legs):
                raise InputError("The legs are walking. Send a zero velocity, and wait until the robot stands.")
            if trajectory.joints:
                self._trajectories.begin(trajectory, self._time)

    def drive(self, speed: float, turn: float, sideways: float = 0.0) -> Twist:
        """Walk at a velocity, until the timeout or the next call. Zeros mean stand.

        Args:
            speed: Forwards [m/s].
            turn: To the left [rad/s].
            sideways: To the left [m/s].

        Returns:
            As much of that as the walk can do, before any easing.

        Raises:
            InputError: If nothing of it is done; or after the rest is taken, if the walk cannot step sideways.
        """
        with self._lock:
            wanted = Twist(speed, sideways if self._walks_can("sidesteps") else 0.0, turn)
            if speed or turn or sideways:
                self._refuse_if_stopping()
                if self._gait is None:
                    raise InputError(f"{self.robot.name} cannot walk: that takes legs and an IMU.")
                if turn and not self._walks_can("turns"):
                    raise InputError(NO_TURN)
                if self._phase == "standing" and self._time > self._last_driven + self.stop_time + 2 * _HANDBACK_TIME:
                    self._refuse_if_legs_move()
            self._velocity = wanted
            self._valid_until = self._time + self._timeout
            if wanted.left != sideways:
                raise InputError(NO_SIDESTEP)
            if self._gait is None or self._phase == "standing":  # The next walk is made only as it sets off.
                return wanted
            return Twist(*np.clip(wanted, *self._gait.envelope).tolist())

    def retune(self, tuning: Tuning) -> None:
        """Change the gains now, and the gait's other parameters when it next sets off."""
        with self._lock:
            self._tuning = tuning
            for name, controller in (("trajectory", self._follower), ("gait", self._gait)):
                if controller:
                    for gain in controller.gains:
                        controller.values[gain][:] = tuning[name][gain]

    def start_pose(self) -> Array:
        return self._follower.start_pose()

    def reset(self, observation: Observation) -> None:
        self._follower.reset(observation)
        self._time = observation.time
        self._last_driven = -math.inf
        self.ready = True

    def stop(self) -> None:
        if not self._stopping:
            none = np.zeros((0, len(self.robot.joints)))
            self.follow(LiveTrajectory(list(range(len(self.robot.joints))), np.zeros(0), none, none))
            self._stopping = True

    def step(self, observation: Observation) -> Command:
        with self._lock:
            now = self._time = observation.time
            self._trajectories.drop_finished(now)
            share = self.easing.share if now < self._valid_until else 0.0
            velocity = Twist(*(share * part for part in self._velocity))
            if self._phase == "standing" and any(velocity):
                self._prepare_to_walk()
            goal = self._follower.step(observation).position
            if self._phase == "standing" or now < self._gait_start:
                return Command(position=goal)
            walking = self._walk(observation, velocity)
            goal[0, self._legs] = walking.position[0, self._legs]
            return Command(position=goal, gain=walking.gain, places_feet=walking.places_feet)

    def _make_gait(self) -> VelocityController:
        if policy := self._tuning.designed:
            designed = policy.build(self.robot, 1, _as_batch(share_of(self._tuning, policy)))
            assert isinstance(designed, VelocityController)
            return designed
        values = _as_batch(self._tuning["gait"])
        curves = self._tuning.curves
        if curves:
            return RangedGait(self.robot, values, curves, self._velocity.forward * AVERAGE_SHARE)
        return Gait(self.robot, values, {})

    def _walks_can(self, ability: Literal["turns", "sidesteps"]) -> bool:
        """Tell whether both the walk that is under way, if any, and the next one have an ability."""
        if self._phase != "standing" and self._gait and not getattr(self._gait, ability):
            return False
        designed = self._tuning.designed
        kind = controller_class(designed.controller) if designed else Gait
        return issubclass(kind, VelocityController) and getattr(kind, ability)

    def _refuse_if_stopping(self) -> None:
        if self._stopping:
            raise InputError("The robot is going to rest.")

    def _refuse_if_legs_move(self) -> None:
        if self._trajectories.moving() & set(self._legs):
            raise InputError("The legs are following a trajectory. Let it end, or send an empty one.")

    def _prepare_to_walk(self) -> None:
        """Bring the legs from wherever a trajectory left them to the pose in which the gait begins."""
        self._gait = self._make_gait()
        self._legs = self._gait.driven_joints
        present = self._trajectories.at(np.array([self._time]))[0]
        distance = np.abs(self._gait.start_pose() - present)[0, self._legs].max()
        duration = max(distance / RAMP_SPEED, _HANDBACK_TIME)
        self._stand(self._gait, duration)
        self._phase = "preparing"
        self._gait_start = self._time + (duration + SETTLE_TIME) * (distance > 0.01)

    def _walk(self, observation: Observation, velocity: Twist) -> Command:
        gait = self._gait
        now = observation.time
        assert gait is not None
        if self._phase == "preparing":
            self._phase = "walking"
            self._gait_start = now
            self._last_driven = now
            gait.reset(replace(observation, time=0.0))
        gait.set_twist(velocity)
        command = gait.step(replace(observation, time=now - self._gait_start))
        self.fault = gait.fault
        self.is_moving_on = gait.is_moving_on
        if any(velocity):
            self._last_driven = now
        elif now >= self._last_driven + gait.stop_time + (LONGEST_SETTLING if gait.is_moving_on else 0.0):
            self._phase = "standing"
            self.is_moving_on = False
            # With other gains, the goals lay far from the joints.
            held = command.position if command.gain is None else observation.position
            self._trajectories.hold(self._legs, held[0, self._legs])
            self._stand(gait, _HANDBACK_TIME)
        return command

    def _stand(self, gait: VelocityController, duration: float) -> None:
        pose = gait.start_pose()[:, self._legs]
        standing = LiveTrajectory(self._legs, np.array([duration]), pose, np.zeros_like(pose))
        self._trajectories.begin(standing, self._time)


def _as_batch(values: Mapping[str, float]) -> dict[str, Array]:
    return {name: np.array([value], dtype=float) for name, value in values.items()}
