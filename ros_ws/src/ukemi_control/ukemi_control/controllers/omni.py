"""A walk in any direction, with feedback on its heading, its velocity and where its feet land."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from ukemi_control.controllers import omni_steps as steps
from ukemi_control.controllers.base import Parameter, Twist
from ukemi_control.controllers.stepper import WalkController
from ukemi_control.odometry import Odometer
from ukemi_control.representations.courses import Driving, slip_terms
from ukemi_core.errors import InputError
from ukemi_core.files import validate
from ukemi_core.robot import Robot
from ukemi_core.types import Array, Command, Observation

LIMITS = "fastest", "fastest_back", "fastest_sideways", "fastest_turn"
"""The parameters that say which velocities are wanted of it."""

_SLIPPING: tuple[str, ...] = "scissor", "scissor_phase", "pivot", "pivot_phase", "stagger", "surge", "spread", "edge"
_SLIPPING += "scissor_phase_change", "stagger_change", "surge_change"


def envelope_of(values: Mapping[str, Array]) -> tuple[Array, Array]:
    """Return a batch's lowest and highest velocities [m/s, m/s, rad/s], each of shape (batch, 3)."""
    forward, back, sideways, turn = (values[name] for name in LIMITS)
    return -np.column_stack([back, sideways, turn]), np.column_stack([forward, sideways, turn])


class OmniGait(WalkController):
    """Moves each standing foot against the wanted velocity, and swings it to where the torso's tilt says it is needed.

    It turns by its hip yaws. A robot without them makes its soles slip round, with scissoring legs. If the policy
    knows the feet's slip, the strides also adapt until the legs' odometry shows the wanted velocity.

    Without a course it walks at `speed` and `turn`. Lengths are in leg lengths, angles in radians, and phases in cycles
    of two steps. The arguments are those of `Controller`, and the settings those of `Driving`.

    Raises:
        InputError: The robot has no legs or no IMU, or the settings are invalid.
    """

    tasks = ("walk",)
    sidesteps = True
    is_delicate = True
    stop_time = steps.STOP_TIME
    lost_time = steps.STOP_TIME
    parameters: ClassVar = {
        "speed": Parameter(0.10, -0.3, 0.4),  # wanted without a course, forwards [m/s]
        "turn": Parameter(0.0, -1.5, 1.5),  # likewise, to the left [rad/s]
        "fastest": Parameter(0.2, 0.0, 0.4),  # forwards [m/s]
        "fastest_back": Parameter(0.08, 0.0, 0.3),  # [m/s]
        "fastest_sideways": Parameter(0.04, 0.0, 0.2),  # [m/s]
        "fastest_turn": Parameter(0.6, 0.0, 1.5),  # [rad/s]
        # How the velocity becomes strides.
        "ramp_time": Parameter(0.75, 0.4, 1.2),  # from standing to the fastest speed [s]
        "stride": Parameter(0.7, 0.4, 1.8),  # commanded stride over the one that would give the speed
        "back_stride": Parameter(0.69, 0.2, 2.0),  # likewise backwards
        "side_stride": Parameter(0.65, 0.2, 2.0),  # likewise sideways
        "creep": Parameter(-0.017, -0.05, 0.05),  # added to the commanded speed [m/s]
        "turn_creep": Parameter(0.012, -0.08, 0.08),  # likewise, per rate of turn [m/rad]
        "turn_drift": Parameter(-0.019, -0.06, 0.06),  # added to that to the left, per rate of turn [m/rad]
        "turning": Parameter(1.05, 0.4, 1.8),  # commanded rate of turn over the wanted one
        "outer_stride": Parameter(-0.081, -0.4, 0.8),  # by which the outer foot moves faster, per rate of turn
        "most_turn": Parameter(1.0, 0.5, 1.8),  # that is ever commanded [rad/s]
        # How legs without hip yaw make the soles slip round. Sizes are per rate of turn [s].
        "scissor": Parameter(0.058, 0.0, 0.16),  # of the legs, against each other and once in each step
        "scissor_phase": Parameter(0.07, -0.03, 0.18),  # by which it comes late
        "pivot": Parameter(0.092, 0.0, 0.25),  # of one foot onto its toes and the other onto its heel
        "pivot_phase": Parameter(-0.011, -0.1, 0.1),  # by which that comes late
        "stagger": Parameter(0.03, -0.05, 0.15),  # of the inner foot ahead of the outer
        "surge": Parameter(0.045, -0.05, 0.12),  # of both feet, to and fro once in each cycle
        "spread": Parameter(0.007, -0.06, 0.08),  # of the feet, apart and together once in each cycle
        "edge": Parameter(-0.039, -0.1, 0.06),  # roll of the soles onto their edges
        "scissor_phase_change": Parameter(0.015, -0.5, 0.5),  # per speed [s/m]
        "stagger_change": Parameter(0.027, -1.0, 1.0),  # per speed [s²/m]
        "surge_change": Parameter(-0.117, -0.8, 0.8),  # per speed [s²/m]
        # The shape of a step.
        "period": Parameter(0.63, 0.28, 0.8),  # of two steps [s]
        "period_change": Parameter(0.22, -0.8, 0.8),  # per speed [s²/m]
        "swing": Parameter(0.468, 0.25, 0.5),  # share of the cycle that a foot is lifted
        "lift": Parameter(0.085, 0.07, 0.22),  # of the swinging foot
        "toe": Parameter(0.078, -0.15, 0.35),  # the swinging foot's leading edge up
        "sway": Parameter(0.119, 0.0, 0.2),  # of the legs, sideways
        "sway_phase": Parameter(0.055, -0.2, 0.25),  # by which the sway comes early
        "hike": Parameter(0.072, -0.08, 0.16),  # extra roll of the standing hip, against its sag
        "height": Parameter(0.86, 0.78, 0.98),  # from ankle to hip
        "height_change": Parameter(-0.2, -0.4, 0.1),  # per speed [s/m]
        "width": Parameter(0.036, 0.02, 0.16),  # each leg's outward roll
        "lean": Parameter(0.26, -0.05, 0.4),  # of the torso, forwards
        "shift": Parameter(0.036, -0.12, 0.18),  # of the hips ahead of the feet
        "shift_change": Parameter(0.173, -0.4, 0.7),  # per speed [s/m]
        "shift_lead": Parameter(0.1, -0.1, 0.3),  # per acceleration [s²/m]
        "side_shift": Parameter(0.0, -0.12, 0.12),  # of the hips to the left, for a robot that is lopsided
        "limp": Parameter(0.0, -0.04, 0.04),  # by which the left leg is longer and the right shorter, likewise
        # Feedback.
        "pitch_step": Parameter(0.106, -1.0, 1.5),  # by which a foot lands further ahead, per torso pitch
        "pitch_rate_step": Parameter(-0.009, -0.08, 0.2),  # likewise per pitch rate [s]
        "roll_step": Parameter(-0.142, -0.6, 1.5),  # by which it lands further aside, per torso roll
        "roll_rate_step": Parameter(0.009, -0.08, 0.15),  # likewise per roll rate [s]
        "roll_wait": Parameter(1.51, -3.0, 8.0),  # share by which steps slow, per roll over the standing foot
        "speed_gain": Parameter(0.9, 0.0, 2.5),  # at which strides adapt to an error in velocity [1/s]
        "pitch_gain": Parameter(0.124, -0.3, 1.0),  # ankle pitch per torso pitch
        "pitch_damping": Parameter(0.062, -0.02, 0.1),  # ankle pitch per torso pitch rate [s]
        "roll_gain": Parameter(-0.171, -0.6, 0.6),  # ankle roll per torso roll
        "roll_damping": Parameter(0.046, -0.04, 0.1),  # ankle roll per torso roll rate [s]
        "steer": Parameter(0.257, 0.1, 0.8),  # scales the turn that corrects the heading
    }

    def __init__(self, robot: Robot, values: Mapping[str, Array], settings: Mapping[str, Any]) -> None:
        self._twist = np.zeros((len(values["speed"]), 3))
        super().__init__(robot, values, settings)
        self._driving = driving = validate(Driving, settings, "The policy's settings")
        if driving.warming is not None and len(driving.warming) != len(robot.joints):
            raise InputError(f"The policy's warming must have an entry for each of the {len(robot.joints)} joints.")
        self._lowest, self._highest = envelope_of(self.values)
        self._slip = None if driving.slip is None else np.array(driving.slip).T
        self._has_hip_yaw = bool(robot.hip_yaw_names)
        self.driven_joints = robot.indices((*robot.leg_joint_names, *robot.hip_yaw_names))
        self._course: Array | None = None

    @classmethod
    def tunable(cls, robot: Robot) -> tuple[str, ...]:
        unused = (*LIMITS, *_SLIPPING) if robot.hip_yaw_names else LIMITS
        return tuple(name for name in cls.parameters if name not in unused)

    @property
    def envelope(self) -> tuple[Twist, Twist]:
        return Twist(*self._lowest[0].tolist()), Twist(*self._highest[0].tolist())

    def set_velocity(self, speed: Array | float, turn: Array | float) -> None:
        super().set_velocity(speed, turn)
        self._course = None
        self._twist[:, ::2] = self._wanted
        self._twist[:, 1] = 0.0

    def set_twist(self, twist: Twist) -> None:
        self._course = None
        self._twist[:] = np.clip(twist, self._lowest, self._highest)

    def stop(self) -> None:
        self.set_twist(Twist())

    def start_pose(self) -> Array:
        state = np.zeros((len(self._table), steps.STATE_SIZE))
        steps.stand(state, self._table, self._leg)
        return self._posed(state)

    def reset(self, observation: Observation) -> None:
        self._begin(observation, steps.STATE_SIZE)
        orientation, _ = self._attitude(observation)
        self._odometer = Odometer(self.robot, observation.position, orientation)
        self._ankles = self._locate_ankles(observation)
        if self._driving.courses:
            self._course = self._driving.twists(self._lowest, self._highest)

    def step(self, observation: Observation) -> Command:
        elapsed = observation.time - self._time
        self._time = observation.time
        if self._course is not None:
            stretch = min(int(self._time / self._driving.stretch_time), self._course.shape[1] - 1)
            self._twist[:] = self._course[:, stretch]
        orientation, rates = self._attitude(observation)
        lag = self._lag(observation, elapsed)
        steps.walk(
            self._state, self._table, self._leg, self._has_hip_yaw, self._twist, orientation, rates, lag, elapsed
        )
        is_stepping = bool(np.count_nonzero(self._state[:, steps.AMPLITUDE]))
        return Command(position=self._posed(self._state), places_feet=is_stepping)

    def _lag(self, observation: Observation, elapsed: float) -> Array:
        """Estimate how far the robot fell behind in this tick, ahead and to the left [m], shape (batch, 2)."""
        if self._slip is None:
            return np.zeros((len(self._table), 2))
        before = self._ankles
        self._ankles = self._locate_ankles(observation)
        ramped = self._state[:, steps.RAMPED : steps.RAMPED + 3]
        # A sum by rows gives the same bits in any batch, which a matrix product does not.
        slip = (slip_terms(ramped)[..., None] * self._slip).sum(axis=1)
        return (ramped[:, :2] + slip) * elapsed - self._odometer.advance(before, self._ankles)

    def _locate_ankles(self, observation: Observation) -> Array:
        orientation, _ = self._attitude(observation)
        readings = observation.position, orientation, observation.velocity, observation.load
        return self._odometer.ankles(*(values[:, None] for values in readings))[:, 0]

    def _posed(self, state: Array) -> Array:
        """Return the standing pose with the legs at a state's angles [rad], shape (batch, joints)."""
        angles = state[:, steps.LEG_ANGLES :].reshape(-1, 2, 6)
        return self._legs.posed(self._stand, angles[..., :5], angles[..., 5])
