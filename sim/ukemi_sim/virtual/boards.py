"""Emulated devices that are tied to the plant: what they share, and the IMU board."""

from collections.abc import Sequence

import numpy as np

from ukemi_core.robot import Part
from ukemi_dynamixel.models import table_of
from ukemi_sim.virtual.device import Device, Refusal
from ukemi_sim.virtual.plant import Plant

BOOT_TIME = 0.12
"""[s]. ROBOTIS publishes no figure."""


class Mounted(Device):
    """A part of the robot, as after bring-up. At the factory's return delay, 16 servos cannot keep 50 Hz."""

    def __init__(self, plant: Plant, part: Part) -> None:
        table = table_of(part.model)
        baud = table.baud_count(plant.robot.bus(part.bus).baud_rate) or 0
        super().__init__(table, {"id": part.id, "baud": baud, "return_delay": 0})
        self.part, self._plant = part, plant

    def restart(self, now: float, outage: float = 0.0) -> None:
        """Lose power for some seconds, and then take time to boot."""
        self.booting += 1
        self.boot(now)
        self._plant.later(now + outage + BOOT_TIME, self._wake)

    def _wake(self) -> None:
        self.booting -= 1
        self.boot(self._plant.time)


class ImuBoard(Mounted):
    """A CM-730 or an OpenCR as device 200. It also switches the servos' supply, which its owner has left on."""

    _AXES = tuple(f"{sensor}_{axis}" for sensor in ("gyro", "acceleration") for axis in "xyz")

    def __init__(self, plant: Plant, part: Part, servos: Sequence[Mounted]) -> None:
        super().__init__(plant, part)
        self._servos, self._supplying = servos, True
        self._units = np.array([self.table[name].unit for name in self._AXES])
        self._lowest, self._highest = (0, 1023) if self.table.centre else (-32768, 32767)
        self["servo_power"] = 1
        self.frozen = False
        """Whether it goes on answering with its last sample."""

    def boot(self, now: float) -> None:
        super().boot(now)
        self.written([], now)

    def refresh(self, now: float) -> None:
        if not self.frozen:
            for name, count in zip(self._AXES, (self._plant.imu() / self._units).tolist(), strict=True):
                self[name] = min(max(round(self.table.centre + count), self._lowest), self._highest)
        self["voltage"] = min(255, round(self._plant.voltage * 10))

    def written(self, names: list[str], now: float) -> Refusal:
        if self._supplying != bool(self["servo_power"]):
            self._supplying = not self._supplying
            for servo in self._servos:
                servo.powered = self._supplying
                servo.restart(now)
        return Refusal.NONE
