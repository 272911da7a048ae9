"""Driving an AX, an XL-320 or an MX with protocol 1.0."""

from collections.abc import Callable

from ukemi_core.robot import Robot
from ukemi_dynamixel.actuators.base import Actuator
from ukemi_dynamixel.servo import Servo
from ukemi_dynamixel.table import ControlTable


class ClassicActuator(Actuator):
    """Such a servo has a torque limit in RAM, which a shutdown sets to zero."""

    def __init__(self, robot: Robot, servo: Servo) -> None:
        super().__init__(robot, servo)
        self.cap = servo.table["torque_limit"]

    @staticmethod
    def foreign_mode(table: ControlTable, read: Callable[[str], int]) -> str:
        if "control_mode" in table:
            is_wheel = read("control_mode") == 1
        else:
            is_wheel = read("max_position") == 0 and read("min_position") == 0
        return "wheel mode" if is_wheel else ""

    def _prepare_series(self) -> None:
        if self._read("torque_limit") == 0:
            raise self._shut_down()
        self._ensure("led", 1)
        self._full = self._allowed(self._read("max_torque"))
        self._ensure("torque_limit", self._full)
