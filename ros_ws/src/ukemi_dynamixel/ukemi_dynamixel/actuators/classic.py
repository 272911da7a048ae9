"""Driving an AX, an XL-320 or an MX with protocol 1.0."""

from ukemi_core.errors import HardwareError
from ukemi_core.robot import Robot
from ukemi_dynamixel.actuators.base import Actuator
from ukemi_dynamixel.bus import Bus
from ukemi_dynamixel.servo import Servo
from ukemi_dynamixel.table import ControlTable


def is_wheel(bus: Bus, device: int, table: ControlTable) -> bool:
    """Tell whether a servo without operating modes is set to spin, and to ignore its goal."""
    if "control_mode" in table:
        return bus.read_surely(device, table["control_mode"]) == 1
    limits = ("max_position", "min_position")
    return "operating_mode" not in table and not any(bus.read_surely(device, table[name]) for name in limits)


class ClassicActuator(Actuator):
    """Such a servo has a torque limit in RAM, which a shutdown sets to zero."""

    def __init__(self, robot: Robot, servo: Servo) -> None:
        super().__init__(robot, servo)
        self.cap = servo.table["torque_limit"]

    def check_mode(self) -> None:
        servo = self.servo
        if is_wheel(servo.bus, servo.id, servo.table):
            raise HardwareError(f"{servo} is in wheel mode. `ukemi servo doctor --fix` makes it a joint again.")

    def _prepare_series(self) -> None:
        if self._read("torque_limit") == 0:
            raise self._shut_down()
        self._ensure("led", 1)
        self._full = self._allowed(self._read("max_torque"))
        self._ensure("torque_limit", self._full)
