"""What a servo family is: one maker's servos, and the code that talks to them."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager
from typing import ClassVar, Protocol

from ukemi_core.calibration import ImuCalibration
from ukemi_core.clock import Clock
from ukemi_core.devices import Devices
from ukemi_core.errors import InputError
from ukemi_core.robot import Joint, Robot
from ukemi_core.servos import Drive, Motor, Readout

Firmware = Callable[[bytes], bytes]
"""Takes the bytes that a host has sent on a bus, in whatever pieces they arrive, and returns the devices' answer."""


class Shaft(Protocol):
    """The motor of one virtual servo, as its emulated firmware sees it. Angles count from the middle of its travel."""

    @property
    def angle(self) -> float:
        """By its encoder [rad]."""

    @property
    def speed(self) -> float:
        """[rad/s]"""

    @property
    def duty(self) -> float:
        """The signed share of the supply that it drives with."""

    @property
    def voltage(self) -> float:
        """[V]"""

    @property
    def temperature(self) -> float:
        """[°C]"""

    def drive(self, goal: float, torque_limit: float = 1.0) -> None:
        """Switch torque on, and follow a goal at the data sheet's gain.

        Args:
            goal: The shaft's goal angle [rad].
            torque_limit: The share of its full output that the servo may use, from 0 to 1.
        """

    def release(self) -> None:
        """Switch torque off."""


class ServoFamily(ABC):
    """Servos that share a bus. A robot file's `servo` picks the family that has a motor of that name.

    The methods get a robot that has only this family's joints.
    """

    name: ClassVar[str]
    entry_point_group: ClassVar[str] = "ukemi.servo_families"

    @abstractmethod
    def motors(self) -> Mapping[str, Motor]:
        """Return the data sheet of each servo that it can drive, by the name that robot files use."""

    @abstractmethod
    def open(self, robot: Robot, paths: Mapping[str, str], clock: Clock) -> AbstractContextManager[Devices]:
        """Open the buses for the length of a `with` block, and check that the robot is on them. Torque stays as it is.

        Args:
            robot: The description, with its calibration.
            paths: The serial device of each of its buses, by the bus's name.
            clock: For every wait.

        Raises:
            InputError: If a port cannot be opened.
            HardwareError: If the devices that answer are not the robot's.
        """

    def readout(self, servo: str) -> Readout:
        """Return how finely one of its servos reports. By default only the angle has steps."""
        return Readout(self.motors()[servo].tick)

    def reads_imu(self, board: str) -> bool:
        """Tell whether it can read an IMU board on its bus."""
        return False

    def upgraded_imu(self, board: str, calibration: ImuCalibration) -> ImuCalibration:
        """Convert a real board's IMU calibration from version 1 of the file format. By default nothing changes.

        Args:
            board: The model of the board that carries the IMU.
            calibration: The calibration as the file of version 1 holds it.

        Returns:
            The calibration that has the same effect in the present version.
        """
        return calibration

    def drive(self, robot: Robot, joint: Joint) -> Drive | None:
        """Work out how a joint gets the `stiffness` and `damping` that the robot's file asks for.

        Args:
            robot: The robot's description.
            joint: One of its joints.

        Returns:
            How the servo is driven, or None if its own position loop acts. The default is None.
        """
        return None

    def check(self, robot: Robot) -> None:
        """Raise `InputError` if a servo cannot be driven as the robot's file says. No port is open yet."""
        for joint in robot.joints:
            if joint.stiffness and self.drive(robot, joint) is None:
                raise InputError(f"The {joint.servo} of {joint.name} cannot be given a stiffness. Leave that key out.")
            if joint.name in robot.tendons:
                raise InputError(f"Nothing keeps the {joint.servo} of {joint.name} within its tendon's cap.")

    def warnings(self, robot: Robot) -> list[str]:
        """Return a sentence for each thing in the robot's file that the servos can only come near."""
        return []

    def emulate(self, shafts: Mapping[int, Shaft]) -> Firmware:
        """Return the servos' side of one bus of a virtual robot, given their motors by ID."""
        raise InputError(f"The servo family {self.name} has no virtual twin. Name a serial device with --port.")
