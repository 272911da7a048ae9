"""What is known of a servo of any make: its data sheet, what it reports, and how a joint gets its gains."""

import math
from dataclasses import dataclass
from typing import Literal, NamedTuple

from ukemi_core.files import Document


class Compliance(Document):
    """The AX control law: nothing within `margin` ticks, then a step to the duty `punch`."""

    margin: int
    punch: float


class Motor(Document):
    """A servo's data sheet, at the output shaft and at the rated `voltage`. SI units unless named."""

    drive_train: str
    """Servos with the same motor and gears share this name, and so what is learned about them."""
    voltage: float
    """[V]"""
    stall_torque: float
    """[N m]"""
    stall_current: float
    """[A]"""
    no_load_rpm: float
    armature: float
    """The rotor's inertia, as the output shaft feels it [kg m²]."""
    gain: float
    """Factory value of the gain register."""
    tick: float
    """One step of the encoder [rad]."""
    max_duty: float = 1.0
    duty_per_radian: float = 0.0
    """For each unit of a P gain register. Servos with `compliance` have none."""
    compliance: Compliance | None = None
    dead_band: Compliance | None = None
    """The same margin and punch, on a servo that has a P gain."""
    profile_speed: float | None = None
    """If its firmware always leads a set point towards the goal, the speed of that [rad/s]."""

    @property
    def no_load_speed(self) -> float:
        """[rad/s]"""
        return self.no_load_rpm * math.pi / 30

    @property
    def back_emf(self) -> float:
        """The damping that the motor has by itself [N m s/rad]."""
        return self.stall_torque / self.no_load_speed

    def duty_slope(self, gain: float | None) -> float:
        """Return the duty per radian of error for a value of the gain register."""
        gain = gain or self.gain
        if self.compliance is None:
            return self.duty_per_radian * gain
        ticks = 2 ** min(7, max(1, int(math.log2(gain))))  # The firmware rounds the slope down to a power of two.
        return (1 - self.compliance.punch) / (ticks * self.tick)


class Readout(NamedTuple):
    """How finely a servo reports its state. A step of zero is exact."""

    position_step: float
    """[rad]"""
    centre: float = 0.0
    """The encoder's count in the middle of its travel."""
    speed_step: float = 0.0
    """[rad/s]"""
    load_step: float = 0.0
    """As a share of full drive."""
    load_is_duty: bool = True
    """Whether its load is the share of the supply that it drives with. Otherwise it is a share of its stall current."""


DriveMethod = Literal["current", "pwm", "gain", "compliance"]


@dataclass(frozen=True, kw_only=True)
class Drive:
    """How one joint gets its gains, and which it gets."""

    method: DriveMethod
    stiffness: float
    """[N m/rad]"""
    damping: float
    """[N m s/rad]"""
    host_damping: float
    """The part of it that the host adds."""
    motor: Motor
    gain: int | None = None
    """For the servo's gain register."""

    def torque(self, error: float, speed: float) -> float:
        """Return the torque to ask of the motor [N m], given goal less angle [rad] and speed [rad/s]."""
        return self.stiffness * error - self.host_damping * speed

    def duty(self, torque: float, voltage: float) -> float:
        """Return the share of a supply [V] that gives a torque [N m] at rest."""
        return torque * self.motor.voltage / (self.motor.stall_torque * max(voltage, 1.0))

    def offset(self, duty: float) -> float:
        """Return how far from its angle a servo's goal must lie for it to drive at a duty [rad]."""
        slope = self.motor.duty_slope(self.gain)
        law = self.motor.compliance or self.motor.dead_band
        if law is None:
            return duty / slope
        within = law.margin * self.motor.tick * min(abs(duty) / law.punch, 1.0)
        return math.copysign(within + max(abs(duty) - law.punch, 0.0) / slope, duty)
