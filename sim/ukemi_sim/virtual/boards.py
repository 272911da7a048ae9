"""Emulated devices that are tied to the plant: what they share, and the IMU board."""

from collections.abc import Sequence

import numpy as np

from ukemi_core.robot import Part
from ukemi_dynamixel.models import table_of
from ukemi_sim.virtual.device import EmulatedDevice, Refusal
from ukemi_sim.virtual.plant import Plant

BOOT_TIME = 0.12
"""[s]. ROBOTIS publishes no figure."""

# Each row is where one of a sensor's x, y and z points: forwards, left and up. The driver's tables are not asked.
_HALF_TURN = (-1, 0, 0), (0, -1, 0), (0, 0, 1)
_QUARTER_TURN = (0, -1, 0), (1, 0, 0), (0, 0, 1)


class Mounted(EmulatedDevice):
    """A part of the robot, as after bring-up. At the factory's return delay, 16 servos cannot keep 50 Hz."""

    def __init__(self, plant: Plant, part: Part) -> None:
        table = table_of(part.model)
        baud = table.baud_count(plant.robot.bus(part.bus).baud_rate) or 0
        super().__init__(table, {"id": part.id, "baud": baud, "return_delay": 0})
        self.part = part
        self._plant = plant

    def restart(self, now: float, outage: float = 0.0) -> None:
        """Lose power for some seconds, and then take time to boot."""
        self.booting += 1
        self.boot(now)
        self._plant.later(now + outage + BOOT_TIME, self._wake)

    def _wake(self) -> None:
        self.booting -= 1
        self.boot(self._plant.time)


class ImuBoard(Mounted):
    """A CM-730, a CM-740 or an OpenCR as device 200. It also switches the servos' supply, which is left on."""

    _REGISTERS = tuple(f"{sensor}_{axis}" for sensor in ("gyro", "acceleration") for axis in "xyz")

    def __init__(self, plant: Plant, part: Part, servos: Sequence[Mounted]) -> None:
        super().__init__(plant, part)
        self._servos = servos
        self._supplying = True
        self._units = np.array([self.table[name].unit for name in self._REGISTERS])
        self._lowest, self._highest = (0, 1023) if self.table.centre else (-32768, 32767)
        self["servo_power"] = 1
        self.frozen = False
        """Whether it goes on answering with its last sample."""
        self.board_to_gyro = np.array(_HALF_TURN, dtype=float)
        """Turns rates about the board's forwards, left and up into the gyro's x, y and z, scale included."""
        self.board_to_accelerometer = np.array(_HALF_TURN if part.model == "OpenCR" else _QUARTER_TURN, dtype=float)

    def boot(self, now: float) -> None:
        super().boot(now)
        self._supply(False, now)

    def refresh(self, now: float) -> None:
        if not self.frozen:
            in_board = self._plant.imu()
            sensed = np.concatenate([self.board_to_gyro @ in_board[:3], self.board_to_accelerometer @ in_board[3:]])
            for name, count in zip(self._REGISTERS, (sensed / self._units).tolist(), strict=True):
                self[name] = min(max(round(self.table.centre + count), self._lowest), self._highest)
        self["voltage"] = min(255, round(self._plant.voltage * 10))

    def written(self, names: list[str], now: float) -> Refusal:
        if "servo_power" in names:
            self._supply(bool(self["servo_power"]), now)
        if "baud" in names and self.part.model == "OpenCR":  # Its firmware opens the port anew, and tells nobody.
            self._supply(False, now)
        return Refusal.NONE

    def press_stop_button(self) -> None:
        """Cut the servos' supply, as an OpenCR's button S4 does."""
        self["servo_power"] = 0
        self._supply(False, self._plant.time)

    def _supply(self, on: bool, now: float) -> None:
        if on != self._supplying:
            self._supplying = on
            for servo in self._servos:
                servo.powered = on
                servo.restart(now)
