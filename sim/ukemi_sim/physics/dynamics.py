"""The quantities in which a robot may depart from its description, and what is believed of them beforehand."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ukemi_control.families import find_motor
from ukemi_core.robot import Robot
from ukemi_core.servos import Motor
from ukemi_core.types import Array

GRID = 17
"""Points along each axis of a tabulated correction. Odd, so that the table is symmetric about zero."""


class Quantity(NamedTuple):
    """A physical quantity: its value in the description, and a prior on it or on its logarithm.

    Searches draw from a Gaussian with that `spread`. A fit gives the prior heavy tails, so that it can find a fault.
    """

    nominal: float
    typical: float
    spread: float
    unit: str
    logarithmic: bool = True
    limits: tuple[float, float] = (-6.0, 6.0)
    """How far a fit may take it from the typical value, in multiples of `spread`."""

    @property
    def prior_mean(self) -> float:
        """The typical value as a coordinate."""
        return float(np.log(self.typical)) if self.logarithmic else self.typical

    def value(self, coordinate: Array) -> Array:
        """Turn coordinates into values."""
        return np.exp(coordinate) if self.logarithmic else coordinate


# No real servo has shown less friction. Under a light load a fit cannot see it, and might trade it all away.
_NEVER_SMOOTH = (-1.8, 6.0)

SERVO_QUANTITIES = {
    "strength": Quantity(1.0, 1.2, 0.27, "of the data sheet's"),
    "speed": Quantity(1.0, 1.07, 0.15, "of the data sheet's"),
    "gain": Quantity(1.0, 1.0, 0.15, "of the data sheet's"),
    "armature": Quantity(1.0, 1.0, 0.3, "of the data sheet's"),
    "feedback_lag": Quantity(0.0, 0.001, 0.003, "s", logarithmic=False),
    "dry_friction": Quantity(0.0, 0.021, 0.65, "of stall torque", limits=_NEVER_SMOOTH),
    "viscous_friction": Quantity(0.0, 0.05, 0.7, "of stall torque at full speed"),
    "drive_friction": Quantity(0.0, 0.2, 0.4, "of the motor's torque"),
    "load_friction": Quantity(0.0, 0.05, 0.9, "of the load"),
    "stiction": Quantity(0.0, 0.012, 0.8, "of stall torque", limits=_NEVER_SMOOTH),
    "load_stiction": Quantity(0.0, 0.07, 1.0, "of the load"),
    "stiction_speed": Quantity(0.4, 0.7, 1.2, "rad/s"),
    "backlash": Quantity(0.0, 0.005, 0.9, "rad"),
    "backlash_speed": Quantity(15.0, 15.0, 0.7, "rad/s at stall torque"),
}
"""One set for each drive train, named `TRAIN.quantity`. docs/concepts/bias.md has the real fits behind the priors."""

FIRMWARE_QUANTITIES = {
    "profile_speed": Quantity(math.inf, 8.0, 0.7, "rad/s"),
    "profile_acceleration": Quantity(math.inf, 100.0, 1.0, "rad/s²"),
    "derivative_time": Quantity(0.0, 0.003, 1.2, "s"),
}
"""More for a drive train whose firmware is unknown or has a profile: its set point's limits, and D over P."""

LIMP_QUANTITIES = {
    "limp_friction": Quantity(1.0, 1.0, 0.4, "of that with torque on"),
    "limp_braking": Quantity(0.0, 0.03, 1.2, "of the back-EMF's"),
}
"""More for each drive train, if a log has the torque off."""

JOINT_QUANTITIES = {
    "relative_strength": Quantity(1.0, 1.0, 0.06, "of its drive train's", limits=(-25.0, 3.0)),
    "relative_friction": Quantity(1.0, 1.0, 0.15, "of its drive train's", limits=(-3.0, 12.0)),
}
"""One set for each joint of a robot that has several, named `JOINT.quantity`."""

ZERO = {"zero": Quantity(0.0, 0.0, 0.012, "rad", logarithmic=False, limits=(-12.0, 12.0))}
"""By how much a joint's true angle exceeds its encoder's. It shows only where it changes the loads."""
LINK_MASS = {"link_mass": Quantity(1.0, 1.0, 0.1, "of the model's", limits=(-6.0, 25.0))}
"""Of the link that a joint of a fixed robot turns. A payload shows in the last link's."""

TENDON_QUANTITIES = {
    "spool_radius": Quantity(1.0, 1.0, 0.03, "of the robot file's"),
    "cord_stiffness": Quantity(1.0, 0.9, 0.15, "of the robot file's"),
    "slack": Quantity(0.0, 0.001, 0.0015, "m", logarithmic=False),
    "capstan_friction": Quantity(0.0, 0.08, 0.45, "of the tension, for each radian"),
}
"""One set for each tendon of a rig, named `TENDON.quantity`, in place of the joint's."""
ARM = "arm_"
"""`TENDON.arm_HINGE` is the error of a moment arm."""

MOMENT_ARM = Quantity(0.0, 0.0, 0.0004, "m", logarithmic=False)
_DELAY = {"delay": Quantity(0.0, 0.012, 0.7, "s")}
FIXED_BODY = _DELAY | {
    "mass": Quantity(1.0, 1.0, 0.04, "of the model's"),
    "centre_of_mass_z": Quantity(0.0, 0.0, 0.003, "m", logarithmic=False),
    "encoder_offset": Quantity(0.0, 0.0, 0.06, "rad", logarithmic=False),
}
FLOATING_BODY = _DELAY | {
    "mass": Quantity(1.0, 1.0, 0.12, "of the model's"),
    "limb_mass": Quantity(1.0, 1.0, 0.06, "of the model's"),
    "centre_of_mass_x": Quantity(0.0, 0.0, 0.01, "m", logarithmic=False),
    "centre_of_mass_y": Quantity(0.0, 0.0, 0.004, "m", logarithmic=False),
    "centre_of_mass_z": Quantity(0.0, 0.0, 0.008, "m", logarithmic=False),
    "floor_grip": Quantity(1.0, 0.7, 0.3, ""),
    "floor_softness": Quantity(0.012, 0.02, 0.5, "s", limits=(-1.5, 3.5)),
    "imu_lag": Quantity(0.0, 0.005, 0.6, "s"),
}
RIG_BODY = _DELAY | {
    "body_stiffness": Quantity(1.0, 1.0, 0.1, "of the model's"),
    "camera_lag": Quantity(0.0, 0.0, 0.008, "s", logarithmic=False),
}
BODY_QUANTITIES = FIXED_BODY | FLOATING_BODY | RIG_BODY

_OWNED_QUANTITIES = (
    SERVO_QUANTITIES | FIRMWARE_QUANTITIES | LIMP_QUANTITIES | JOINT_QUANTITIES | ZERO | LINK_MASS | TENDON_QUANTITIES
)
_UNKNOWN_SPREAD = 1.0
_VARIANT_SPREAD = 0.4
_FACTORY_DERIVATIVE_TIME = Quantity(0.0, 0.01, 0.7, "s")


def motor_of(servo: str) -> Motor:
    """Return a servo's data sheet. One that Ukemi does not know gets that of a generic small servo."""
    return find_motor(servo) or guessed_motor(servo)


def guessed_motor(servo: str) -> Motor:
    """Return the data sheet of a generic small servo. Stored biases hold ratios to it, so it must never change."""
    return Motor(
        drive_train=servo,
        voltage=6.0,
        stall_torque=1.0,
        stall_current=1.0,
        no_load_rpm=70.0,
        tick=0.0015,
        armature=0.003,
        gain=32,
        duty_per_radian=0.15,
    )


def drive_trains(robot: Robot) -> list[str]:
    """Return the robot's drive trains. All servos of one share their quantities and their Gaussian process."""
    return sorted({motor_of(joint.servo).drive_train for joint in robot.joints})


def of_drive_trains(robot: Robot) -> dict[str, Quantity]:
    """Return the quantities of a robot's drive trains, by name. A guessed data sheet is trusted much less."""
    known = {motor.drive_train for joint in robot.joints if (motor := find_motor(joint.servo))}
    found = {}
    for train in drive_trains(robot):
        for name, prior in SERVO_QUANTITIES.items():
            doubt = 0.0
            if train not in known:
                doubt = _UNKNOWN_SPREAD if prior.logarithmic else prior.spread
            found[f"{train}.{name}"] = prior._replace(spread=float(np.hypot(prior.spread, doubt)))
    for train, speed in _profile_speeds(robot).items():  # Ukemi switches the profile's acceleration limit off.
        found[f"{train}.profile_speed"] = FIRMWARE_QUANTITIES["profile_speed"]._replace(typical=speed, spread=0.3)
        found[f"{train}.derivative_time"] = _FACTORY_DERIVATIVE_TIME
    return found | of_each([train for train in drive_trains(robot) if train not in known], FIRMWARE_QUANTITIES)


def under_other_software(robot: Robot) -> dict[str, Quantity]:
    """Return the quantities that are added or less certain if a log was not recorded by Ukemi.

    That concerns Feetech's servos. Each program gives them its own profile and D gain, and one name covers several
    windings and gears.
    """
    trains = _profile_speeds(robot)
    doubted = {}
    for name in ("strength", "speed", "armature"):
        prior = SERVO_QUANTITIES[name]
        doubted[name] = prior._replace(spread=float(np.hypot(prior.spread, _VARIANT_SPREAD)))
    return of_each(trains, doubted | FIRMWARE_QUANTITIES)


def unknown_servos(robot: Robot) -> tuple[str, ...]:
    """Return the models among a robot's servos that have no data sheet."""
    return tuple(sorted({joint.servo for joint in robot.joints if find_motor(joint.servo) is None}))


def _profile_speeds(robot: Robot) -> dict[str, float]:
    motors = [motor_of(joint.servo) for joint in robot.joints]
    return {motor.drive_train: motor.profile_speed for motor in motors if motor.profile_speed}


def of_each(owners: Iterable[str], quantities: Mapping[str, Quantity]) -> dict[str, Quantity]:
    """Return one set of some quantities for each joint or drive train, named `OWNER.quantity`."""
    return {f"{owner}.{name}": prior for owner in owners for name, prior in quantities.items()}


def quantity(name: str) -> Quantity | None:
    """Look up a quantity of the body, a drive train, a joint or a tendon."""
    kind = name.rpartition(".")[2]
    return BODY_QUANTITIES.get(name) or (MOMENT_ARM if kind.startswith(ARM) else _OWNED_QUANTITIES.get(kind))


def known_quantity(name: str) -> Quantity:
    """Do as `quantity`, but raise `KeyError` if there is none."""
    entry = quantity(name)
    if entry is None:
        raise KeyError(name)
    return entry


class Correction(NamedTuple):
    """A drive train's Gaussian process, tabulated over duty, speed and load (as shares of the data sheet's)."""

    reach: Array
    """The table spans plus and minus this, shape (3,)."""
    table: Array
    """Added torque and added friction, as shares of stall torque, shape (variants, GRID, GRID, GRID, 2)."""


class JointCorrection(NamedTuple):
    """A joint's own Gaussian process: a sum of one tabulated function of each of angle, duty, speed and load."""

    centre: Array
    """Of each input's table [rad, 1, rad/s, N m], shape (4,)."""
    reach: Array
    """Each table spans plus and minus this about its centre, shape (4,)."""
    table: Array
    """Added torque and added friction, as shares of stall torque, and a shift of the goal [rad], which only the angle
    causes. Shape (variants, 4, GRID, 3)."""


@dataclass(frozen=True)
class Dynamics:
    """Variants of how a robot moves. Whatever is left out is as the description says."""

    count: int = 1
    values: dict[str, Array] = field(default_factory=dict)
    """Quantities by name, shape (variants,)."""
    corrections: dict[str, Correction] = field(default_factory=dict)
    """By drive train."""
    corrector: Callable[..., Callable[[Array], None]] | None = None
    """Given a `Simulation`, returns what may change its state before each step, given the goals."""
    joint_corrections: dict[str, JointCorrection] = field(default_factory=dict)
    """By joint."""
    torso_torque: Array | None = None
    """What tips a free torso [N m], shape (variants, 2, knots). The first row lowers x of the up direction in the
    torso's frame, and is tabulated over x from -1 to 1. The second is the same for y."""
    guessed_servos: frozenset[str] = frozenset()
    """The models whose quantities are ratios to `guessed_motor`, even if they have a data sheet by now."""

    def motor_of(self, servo: str) -> Motor:
        """Return the data sheet to which a servo's quantities refer."""
        return guessed_motor(servo) if servo in self.guessed_servos else motor_of(servo)

    def __getitem__(self, name: str) -> Array:
        if name in self.values:
            return self.values[name]
        return np.full(self.count, known_quantity(name).nominal)

    def zeros(self, robot: Robot) -> Array:
        """Return by how much each true angle exceeds its encoder's [rad], shape (variants, joints)."""
        own = np.column_stack([self[f"{name}.zero"] for name in robot.joint_names])
        return own + self["encoder_offset"][:, None]

    def take(self, variants: Array) -> "Dynamics":
        """Return some of the variants, by index."""
        corrections = {train: one._replace(table=one.table[variants]) for train, one in self.corrections.items()}
        values = {name: values[variants] for name, values in self.values.items()}
        of_joints = {joint: one._replace(table=one.table[variants]) for joint, one in self.joint_corrections.items()}
        torso_torque = None if self.torso_torque is None else self.torso_torque[variants]
        return Dynamics(
            len(variants), values, corrections, self.corrector, of_joints, torso_torque, self.guessed_servos
        )


NOMINAL = Dynamics()
"""The robot as its file and the data sheets describe it: no delay, no friction, no error of mass."""
