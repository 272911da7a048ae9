"""How a robot's servos warm, learned from the temperatures in its trials.

    d(temperature)/dt = rate * strain - (temperature - room's) / cooling time

The strain is the winding's heat as a share of that at stall. Servos report whole degrees, and a short trial warms them
by only a few. So the servos of one model share most of their rate, and only long trials can move the cooling time.
"""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
from pydantic import PositiveFloat
from scipy.optimize import least_squares

from ukemi_control.heat import ROOM_TEMPERATURE, strain
from ukemi_core.files import Document
from ukemi_core.robot import Robot
from ukemi_core.trial import Trial
from ukemi_core.types import Array
from ukemi_sim.physics.dynamics import motor_of

# A small servo weighs 20 to 35 g for each N m of stall torque, and its metal and plastic take about 0.6 J/(g K).
_HEAT_CAPACITY = 16.0  # For each N m [J/K].
_COOLING_TIME = 600.0  # A hot servo takes some 20 minutes to cool [s].
_MODEL_SPREAD, _JOINT_SPREAD, _COOLING_SPREAD = 0.7, 0.2, 0.4  # Of the logarithms.
_READING_ERROR = 0.5  # K


class _Record(NamedTuple):
    """One trial's temperatures. Arrays have the shape (readings, joints)."""

    rise: Array
    """Since the first reading [K]."""
    strain: Array
    """Integrated over that time [s]."""
    excess: Array
    """Over the room's temperature, integrated likewise [K s]."""


class Warming(Document):
    """A first-order thermal model of each servo."""

    rates: tuple[PositiveFloat, ...]
    """How fast each would warm from cold if it were stalled [K/s]."""
    cooling_time: PositiveFloat
    """[s]"""

    @classmethod
    def prior(cls, robot: Robot) -> Self:
        """Return what the data sheets suggest."""
        motors = [motor_of(joint.servo) for joint in robot.joints]
        rates = [motor.voltage * motor.stall_current / (_HEAT_CAPACITY * motor.stall_torque) for motor in motors]
        return cls(rates=tuple(rates), cooling_time=_COOLING_TIME)

    @classmethod
    def cautious(cls, robot: Robot) -> Self:
        """Return what to reckon with before any trial: rates one standard deviation above the prior's."""
        usual = cls.prior(robot)
        return cls(
            rates=tuple((np.array(usual.rates) * np.exp(_MODEL_SPREAD)).tolist()), cooling_time=usual.cooling_time
        )

    @classmethod
    def of(cls, logs: Sequence[Trial]) -> Self | None:
        """Fit it to some logs of one robot, by least squares with priors. None if no log has temperatures and loads."""
        records = [record for record in map(_record, logs) if record]
        if not records:
            return None
        robot = logs[-1].robot
        usual = cls.prior(robot)
        models, model_of_joint = np.unique([joint.servo for joint in robot.joints], return_inverse=True)

        def unpacked(coordinates: Array) -> tuple[Array, float]:
            of_models, of_joints, of_cooling = np.split(coordinates, [len(models), -1])
            factors = np.exp(_MODEL_SPREAD * of_models[model_of_joint] + _JOINT_SPREAD * of_joints)
            return usual.rates * factors, float(usual.cooling_time * np.exp(_COOLING_SPREAD * of_cooling[0]))

        def residuals(coordinates: Array) -> Array:
            rates, cooling_time = unpacked(coordinates)
            errors = [record.rise - rates * record.strain + record.excess / cooling_time for record in records]
            # The first reading is as coarse as the others, so each joint's errors count from their mean.
            centred = [(error - error.mean(axis=0)).ravel() / _READING_ERROR for error in errors]
            return np.concatenate([*centred, coordinates])

        fitted = least_squares(residuals, np.zeros(len(models) + len(robot.joints) + 1), loss="soft_l1")
        rates, cooling_time = unpacked(fitted.x)
        return cls(rates=tuple(rates.tolist()), cooling_time=cooling_time)

    def rise_in(self, duration: float) -> Array:
        """Return by how much each servo would warm from cold in so many seconds at a strain of 1 [K]."""
        return np.array(self.rates) * self.cooling_time * -np.expm1(-duration / self.cooling_time)


def _record(log: Trial) -> _Record | None:
    if log.load is None or log.temperatures is None or len(log.temperatures.time) < 2:
        return None
    times, temperatures = log.temperatures
    if not np.isfinite(temperatures).all():
        return None
    strain_so_far = np.cumsum(strain(log.robot, log.load, log.velocity) * np.gradient(log.time)[:, None], axis=0)
    ticks = np.searchsorted(log.time, times).clip(max=len(log.time) - 1)
    excess = np.cumsum((temperatures - ROOM_TEMPERATURE) * np.gradient(times)[:, None], axis=0)
    return _Record(temperatures - temperatures[0], strain_so_far[ticks], excess)
