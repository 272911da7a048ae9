"""Device 200: a board with an IMU, which also switches the servos' supply."""

import math

import numpy as np

from ukemi_core import rotations
from ukemi_core.calibration import ImuCalibration
from ukemi_core.robot import Part
from ukemi_core.types import Array
from ukemi_dynamixel.bus import Bus
from ukemi_dynamixel.models import models, table_of
from ukemi_dynamixel.table import Block

BOOT_TIME = 0.3
"""After a device gets power [s]. ROBOTIS publishes no figure."""

_AXES = tuple(f"{sensor}_{axis}" for sensor in ("gyro", "acceleration") for axis in "xyz")
_TRIES = 3  # Balance hangs on this one device, and a turn that it misses stays in the attitude.
_SURPRISE = np.repeat([1.5, 15.0], 3)  # A change between ticks that is worth a second reading [rad/s, m/s²].


def power_servos(part: Part, bus: Bus) -> None:
    """Switch the servos' supply on if the board answers and has it off, as it does after it starts."""
    table = table_of(part.model)
    bus = bus.speaking(table.protocol)
    if bus.identify(part.id) == models()[part.model].number:
        for name, count in table.startup.items():
            if bus.read(part.id, table[name]) != count:
                bus.write(part.id, table[name], count)
                bus.clock.sleep_until(bus.clock.now() + BOOT_TIME)


class Board:
    """The IMU, along the torso's axes."""

    def __init__(self, part: Part, bus: Bus, calibration: ImuCalibration | None) -> None:
        self.part, table = part, table_of(part.model)
        self.bus = bus.speaking(table.protocol)
        self._block, self._centre = Block(table, _AXES), table.centre
        self._units = np.array([table[name].unit for name in _AXES])
        calibration = calibration or ImuCalibration()
        self._bias = np.array([*calibration.gyro_bias, *calibration.acceleration_bias])
        orientation = np.array(calibration.orientation_imu_in_torso)
        self._axes_in_torso = rotations.rotate(orientation / np.linalg.norm(orientation), np.eye(3))
        self.sample: Array | None = None
        """Gyro [rad/s] then accelerometer [m/s²], shape (6,)."""
        self.time = -math.inf

    def read(self) -> bool:
        """Ask, and ask again after a jolt that protocol 1.0's checksum may have let through. Tell if it answered."""
        sample, before = self._look(), self.sample
        if self.bus.protocol == 1 and sample is not None and before is not None:
            sample = self._look() if (np.abs(sample - before) > _SURPRISE).any() else sample
        if sample is not None:
            self.sample, self.time = sample, self.bus.clock.now()
        return sample is not None

    def _look(self) -> Array | None:
        for _ in range(_TRIES):
            if reply := self.bus.read_block(self.part.id, self._block.address, self._block.length):
                break
        else:
            return None
        counts = self._block.decode(reply.data)
        if self._centre and max(counts) >= 2 * self._centre:
            return None
        in_imu = (np.array(counts) - self._centre) * self._units - self._bias
        return (in_imu.reshape(2, 3) @ self._axes_in_torso).ravel()
