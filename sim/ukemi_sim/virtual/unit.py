"""What makes each virtual robot imperfect in its own way. docs/guides/virtual-robot.md argues for every range."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ukemi_core.robot import Robot
from ukemi_core.types import Array
from ukemi_sim.virtual.rig import RigUnit
from ukemi_sim.virtual.wear import Wear

_UNIT_STREAM = 0x756B656D69  # Keeps a unit's numbers apart from those of any seed.


@dataclass(frozen=True, kw_only=True)
class Unit:
    """The hidden truth of one robot, in SI units. Unless stated, arrays have one entry for each servo."""

    supply: float
    """Open-circuit voltage."""
    supply_resistance: float
    strength: Array
    """Stall torque over the data sheet's."""
    speed: Array
    """No-load speed over the data sheet's."""
    armature: Array
    """Over the model's."""
    braking: Array
    """Share of the back-EMF braking that acts while the bridge is not driving."""
    feedback_lag: Array
    """Time constant of the firmware's position filter."""
    dry_friction: Array
    """As a share of stall torque."""
    drive_friction: Array
    """Share of the motor's torque that the gears lose."""
    load_friction: Array
    """Share of the load's torque that the gears lose."""
    stiction: Array
    """Extra friction at rest, as a share of that in motion."""
    stiction_speed: Array
    backlash: Array
    """From flank to flank."""
    horn_offset: Array
    """By which the encoder reads too much."""
    encoder_noise: float
    """In ticks."""
    command_delay: float
    """From a goal's arrival to its effect."""
    usb_latency: float
    packet_loss: float
    torso_mass: float
    """Over the model's."""
    limb_mass: float
    """Standard deviation of each other link's mass, as a share of it."""
    centre_of_mass_shift: Array
    """Of the torso, shape (3,)."""
    floor_grip: float
    floor_softness: float
    """Time constant of a contact."""
    imu_lag: float
    imu_mounting: Array
    """Rotation vector, shape (3,)."""
    gyro_bias: Array
    """Shape (3,)."""
    gyro_scale: Array
    """Shape (3,)."""
    gyro_noise: float
    acceleration_bias: Array
    """Shape (3,)."""
    acceleration_noise: float
    ball_slowing: float
    """Of a ball that rolls on this floor [m/s²]."""
    number: int
    rig: RigUnit | None = None
    wear: Wear | None = None

    @classmethod
    def draw(cls, robot: Robot, number: int) -> Self:
        """Return unit `number` of a robot."""
        random = np.random.default_rng([_UNIT_STREAM, number])
        between = random.uniform

        def servos(lowest: float, highest: float, spread: float) -> Array:
            """The robot's servos share their age and wear, and differ among themselves by `spread`."""
            return between(lowest, highest) * (1 + spread * between(-1, 1, len(robot.joints)))

        return cls(
            supply=robot.voltage * between(0.97, 1.12),
            supply_resistance=between(0.08, 0.3),
            strength=servos(0.65, 1.0, 0.08),
            speed=servos(0.92, 1.05, 0.04),
            armature=servos(0.8, 1.25, 0.03),
            braking=servos(0.45, 0.85, 0.05),
            feedback_lag=servos(0.003, 0.006, 0.0),
            dry_friction=servos(0.015, 0.05, 0.25),
            drive_friction=servos(0.05, 0.25, 0.15),
            load_friction=servos(0.03, 0.2, 0.15),
            stiction=servos(0.15, 0.7, 0.2),
            stiction_speed=servos(0.1, 0.6, 0.2),
            backlash=np.radians(servos(0.3, 1.0, 0.25)),
            horn_offset=np.radians(between(-0.5, 0.5, len(robot.joints))),
            encoder_noise=between(0.1, 0.35),
            command_delay=between(0.006, 0.028),
            usb_latency=between(0.0003, 0.001),
            packet_loss=between(0.0, 0.002),
            torso_mass=between(0.9, 1.25),
            limb_mass=0.04,
            centre_of_mass_shift=between(-1, 1, 3) * [0.015, 0.005, 0.012],
            floor_grip=between(0.4, 1.0),
            floor_softness=between(0.006, 0.016),
            imu_lag=between(0.002, 0.01),
            imu_mounting=np.radians(between(-1.5, 1.5, 3)),
            gyro_bias=np.radians(between(-3, 3, 3)),
            gyro_scale=between(0.97, 1.03, 3),
            gyro_noise=np.radians(between(0.3, 1.0)),
            acceleration_bias=between(-0.3, 0.3, 3),
            acceleration_noise=between(0.04, 0.15),
            ball_slowing=between(0.26, 0.46),
            number=number,
            rig=RigUnit.draw(robot, number) if robot.tendons else None,
        )

    def used(self, robot: Robot) -> Self:
        """Return this unit of a robot after years of use."""
        return replace(self, wear=Wear.draw(robot, self.number))

    def as_recorded_ax12(self) -> Self:
        """Return this unit with the servos of the published AX-12A step responses, each value within its range."""
        values = {
            "strength": 1.0,
            "speed": 1.03,
            "armature": 1.0,
            "braking": 0.5,
            "feedback_lag": 0.006,
            "dry_friction": 0.04,
            "drive_friction": 0.08,
            "load_friction": 0.08,
            "stiction": 0.2,
            "stiction_speed": 0.3,
            "backlash": 0.01,
            "horn_offset": 0.0,
        }
        servos: dict = {name: np.full_like(self.strength, value) for name, value in values.items()}
        return replace(self, supply=12.7, supply_resistance=0.1, torso_mass=1.0, **servos)
