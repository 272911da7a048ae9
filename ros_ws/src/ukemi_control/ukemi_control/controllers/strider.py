"""A walk that plays a designed stride."""

import math
from collections.abc import Mapping
from typing import Any, ClassVar, Literal

import numpy as np
from pydantic import Field

from ukemi_control.controllers.base import WALK_DURATION, Parameter, Twist
from ukemi_control.controllers.gait import Gait
from ukemi_control.controllers.stepper import GUIDED, RAMP_TIME, WalkController, guide
from ukemi_control.representations.series import Terms, stacked
from ukemi_core.errors import InputError
from ukemi_core.files import Document, validate
from ukemi_core.kernels import Kernel, Rows
from ukemi_core.robot import Robot
from ukemi_core.types import Array, Command, Observation

SLOWEST = 0.03
"""No stride is designed for less [m/s]."""
NO_TURN = "A designed walk goes straight, since its soles do not slip round. Ask for no turn, or use the gait."

_FASTEST = 1.25  # `set_velocity` is held to so many times the speed of the design, or of the policy if that is more.
_RISE_TIME = 0.75  # To the wanted speed. At the gait's rate, long strides rock the robot onto its heels [s].
_EASING = 0.1  # The time over which the rise of speed is smoothed [s].
_ROLL = np.array([True, False, False, False, True])  # Among a leg's angles.
# A state ends with the phase [cycles], the steering, the ankles' roll and pitch, and the speed's rise.
_STATE = GUIDED + 5


class StriderSettings(Document):
    """The goals of the legs' joints over two steps [rad], as Fourier series by joint."""

    version: Literal[1] = 1
    speed: float = Field(ge=SLOWEST, le=1.0)
    """The policy's `speed` for which it was designed [m/s]."""
    period: float = Field(ge=0.3, le=0.9)
    """For which it was designed [s]. The parameter `period` says how fast it is played."""
    stepping: dict[str, Terms]
    """On the spot. The mean is the standing pose."""
    travel: dict[str, Terms]
    """What is added at that speed."""


class Strider(WalkController):
    """Plays the series that `refine --method inverse-dynamics` designed, with the gait's balance. It cannot turn."""

    parameters: ClassVar = {
        **{name: Gait.parameters[name] for name in ("speed", "turn")},
        "period": Parameter(0.5, 0.3, 0.9),  # of two steps [s]
        "stride": Parameter(1.0, 0.5, 2.0),  # the travel, over the one that the design gives for `speed`
        "lift": Parameter(1.0, 0.6, 1.6),  # the stepping's pitch and knee, over the design's
        "sway": Parameter(1.0, 0.4, 1.6),  # its roll, likewise
        "tilt": Parameter(0.0, -0.15, 0.15),  # forwards, at the ankles [rad]
        "surge": Parameter(0.03, -0.03, 0.1),  # more tilt while the speed rises, and less while it falls [rad per m/s²]
        "pitch_gain": Gait.parameters["pitch_gain"]._replace(default=0.3),
        "pitch_damping": Gait.parameters["pitch_damping"],
        "roll_gain": Gait.parameters["roll_gain"]._replace(default=0.0),
        "roll_damping": Gait.parameters["roll_damping"],
        "steer": Gait.parameters["steer"]._replace(default=0.1),
    }
    tasks = ("walk",)
    turns = False
    lost_time = Gait.lost_time - 2 * RAMP_TIME / 3 + _RISE_TIME / 2 + RAMP_TIME**2 / (6 * _RISE_TIME)

    def __init__(self, robot: Robot, values: Mapping[str, Array], settings: Mapping[str, Any]) -> None:
        self._fastest: Array | float = math.inf
        super().__init__(robot, values, settings)
        if not settings:
            raise InputError("The strider has no stride of its own. Design one with --method inverse-dynamics.")
        stored = validate(StriderSettings, settings, "The strider's stride")
        series = [stacked(getattr(stored, key), robot.leg_joint_names, key) for key in ("stepping", "travel")]
        if series[0].shape != series[1].shape:
            raise InputError("The policy's stepping and travel differ in length. Use --method inverse-dynamics again.")
        joints = np.zeros((2, len(series[0]), len(robot.joints)))
        joints[..., robot.indices(robot.leg_joint_names)] = series
        angles = self._legs.angles(joints) - self._legs.angles(0 * joints)
        self._mean = self._legs.angles(joints[0, 0])
        angles[0, 0] = 0.0
        self._series = angles.swapaxes(0, 1).reshape(len(series[0]), -1)
        self._speed = stored.speed
        terms = np.arange(len(series[0]))
        self._orders = math.tau * ((terms + 1) // 2)
        self._lags = math.pi / 2 * ((terms > 0) & (terms % 2 == 0))
        self._fastest = _FASTEST * np.maximum(np.abs(self.values["speed"]), stored.speed)

    def set_velocity(self, speed: Array | float, turn: Array | float) -> None:
        if np.any(turn):
            raise InputError(NO_TURN)
        super().set_velocity(np.clip(np.ravel(speed), -self._fastest, self._fastest), turn)

    @property
    def envelope(self) -> tuple[Twist, Twist]:
        fastest = float(np.max(self._fastest)) / (1 - self.lost_time / WALK_DURATION)
        return Twist(-fastest), Twist(fastest)

    def start_pose(self) -> Array:
        return self._posed(np.zeros((len(self._table), _STATE)))

    def reset(self, observation: Observation) -> None:
        self._begin(observation, _STATE)

    def step(self, observation: Observation) -> Command:
        elapsed = observation.time - self._time
        self._time = observation.time
        _guide(self._state, self._table, self._wanted, *self._attitude(observation), elapsed)
        return Command(position=self._posed(self._state))

    def _posed(self, state: Array) -> Array:
        period, stride, lift, sway, tilt, surge = self._table.T[2:8, :, None, None]
        speed, vigour, cycle, steer, roll, pitch, rise = state.T[[3, 6, *range(GUIDED, _STATE)], :, None, None]
        # Summed row by row, so that no robot's goals depend on the size of its batch.
        parts = (np.cos(cycle * self._orders[:, None] - self._lags[:, None]) * self._series).sum(axis=1)
        stepping, travel = parts.reshape(-1, 2, 2, 5).swapaxes(0, 1)
        side = np.array([[1.0], [-1.0]])
        share = (stride * speed - side * steer * ~_ROLL * self._leg[0] / (period / 2)) / self._speed
        angles = self._mean + vigour * (np.where(_ROLL, sway, lift) * stepping + share * travel)
        angles += (pitch - tilt - surge * rise) * [0, 0, 0, 1, 0] + roll * [0, 0, 0, 0, 1]
        return self._legs.posed(self._stand, angles)


@Kernel
def _guide(states: Rows, table: Rows, wanted: Rows, orientations: Rows, rates: Rows, elapsed: float) -> None:
    for index in range(len(states)):
        state = states[index]
        before = state[3]
        steer, roll, pitch = guide(
            state, table[index], wanted[index], orientations[index], rates[index], elapsed, _RISE_TIME
        )
        cycle = (state[GUIDED] + elapsed / table[index][2]) % 1.0
        rise = (_EASING * state[-1] + state[3] - before) / (_EASING + elapsed)
        state[GUIDED:] = cycle, steer, roll, pitch, rise
