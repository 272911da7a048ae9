"""Device 200: a board with an IMU, which also switches the servos' supply."""

import math

import numpy as np

from ukemi_core.calibration import ImuCalibration
from ukemi_core.imu import ALIGNED, axes_matrix, nearest_axes
from ukemi_core.robot import Part
from ukemi_core.types import Array
from ukemi_dynamixel.bus import Bus
from ukemi_dynamixel.models import models, serves_as, table_of
from ukemi_dynamixel.table import Block

BOOT_TIME = 0.3
"""After a device gets power [s]. ROBOTIS publishes no figure."""

_AXES = tuple(f"{sensor}_{axis}" for sensor in ("gyro", "acceleration") for axis in "xyz")
_TRIES = 3  # Balance hangs on this one device, and a turn that it misses stays in the attitude.
_SURPRISE = np.repeat([1.5, 15.0], 3)  # A change between ticks that is worth a second reading [rad/s, m/s²].


def power_servos(part: Part, bus: Bus, force: bool = False) -> None:
    """Switch the servos' supply on if the board answers and has it off, as it does after it starts.

    Args:
        part: The board.
        bus: The bus that it is on.
        force: Switch it on whatever the board says. After a change of baud rate, an OpenCR says on while it is off.
    """
    table = table_of(part.model)
    bus = bus.speaking(table.protocol)
    if serves_as(part.model, bus.identify(part.id)):
        for name, count in table.startup.items():
            if force or bus.read(part.id, table[name]) != count:
                bus.write(part.id, table[name], count)
                bus.clock.sleep_until(bus.clock.now() + BOOT_TIME)


def on_board(model: str, calibration: ImuCalibration | None = None) -> ImuCalibration:
    """Return a calibration, or none at all, with a board's own axes in place of those that it leaves out."""
    sensors = models()[model].imu
    assert sensors is not None
    return (calibration or ImuCalibration()).with_default_axes(sensors.gyro_axes, sensors.acceleration_axes)


def from_shared_axes(model: str, calibration: ImuCalibration) -> ImuCalibration:
    """Migrate a real board's calibration of version 1, which took both sensors to lie along their registers.

    Its mounting was measured by the accelerometer, and holds for that. The gyro lies to it as the board's table says.
    """
    sensors_to_board, _ = on_board(model).to_torso()
    gyro_axes = nearest_axes(sensors_to_board[3:, 3:].T @ sensors_to_board[:3, :3])
    gyro_bias = axes_matrix(gyro_axes) @ calibration.gyro_bias
    changes = {"gyro_axes": gyro_axes, "acceleration_axes": ALIGNED, "gyro_bias": tuple(gyro_bias.tolist())}
    return calibration.model_copy(update=changes)


class Board:
    """The IMU, along the torso's axes."""

    def __init__(self, part: Part, bus: Bus, calibration: ImuCalibration | None) -> None:
        self.part = part
        table = table_of(part.model)
        self.bus = bus.speaking(table.protocol)
        self._block = Block(table, _AXES)
        self._centre = table.centre
        self._supply = table["servo_power"]
        self._units = np.array([table[name].unit for name in _AXES])
        self._to_torso, self._offset = on_board(part.model, calibration).to_torso()
        self.sample: Array | None = None
        """Gyro [rad/s] then accelerometer [m/s²], shape (6,)."""
        self.time = -math.inf

    def read(self) -> bool:
        """Ask, and ask again after a jolt that protocol 1.0's checksum may have let through. Tell if it answered."""
        sample = self._sample()
        before = self.sample
        if self.bus.dialect.has_weak_checksum and sample is not None and before is not None:
            sample = self._sample() if (np.abs(sample - before) > _SURPRISE).any() else sample
        if sample is not None:
            self.sample, self.time = sample, self.bus.clock.now()
        return sample is not None

    def has_cut_supply(self) -> bool:
        """Tell whether the board answers and has the servos' supply off, by its button or since it restarted."""
        reply = self.bus.read_block(self.part.id, self._supply.address, self._supply.size)
        return reply is not None and not self._supply.decode(reply.data)

    def _sample(self) -> Array | None:
        for _ in range(_TRIES):
            if reply := self.bus.read_block(self.part.id, self._block.address, self._block.length):
                break
        else:
            return None
        counts = self._block.decode(reply.data)
        if self._centre and max(counts) >= 2 * self._centre:
            return None
        return self._to_torso @ ((np.array(counts) - self._centre) * self._units) + self._offset
