"""The emulated AX servo and IMU board."""

import struct
from collections.abc import Sequence
from functools import partial

import numpy as np

from ukemi_dynamixel.models import IMU_MODEL, models, table_of
from ukemi_sim.virtual.device import Device
from ukemi_sim.virtual.plant import Plant
from ukemi_sim.virtual.protocol1 import Error

_FIRMWARE = 24
_FULL = 1023
_TICKS_PER_TURN = 1023 * 360 / 300
_TICKS_PER_SECOND = 0.111 / 60 * _TICKS_PER_TURN  # For each count of a speed register.
_OVERLOAD_TIME = 3.0  # Stalled at full output [s]. ROBOTIS publishes no figure.
_MEASURED = struct.Struct("<HHHBB")


def _installed(plant: Plant, device: int) -> dict[str, int]:
    """The settings of a device after bring-up. At the factory's return delay, 16 servos cannot keep 50 Hz."""
    return {"id": device, "baud": min(254, max(0, round(2e6 / plant.robot.baud_rate) - 1)), "return_delay": 0}


def _sign_magnitude(value: float) -> int:
    size = min(_FULL, round(abs(value)))
    return size + 1024 if value < 0 and size else size


class AxServo(Device):
    """An AX-12A or AX-18A that drives one of the plant's joints."""

    def __init__(self, plant: Plant, index: int) -> None:
        joint = plant.robot.joints[index]
        model = models()[joint.servo]
        factory = {"model": model.number, "firmware": _FIRMWARE, **model.defaults}
        super().__init__(table_of(joint.servo), factory, _installed(plant, joint.id))
        self._plant, self._index, self._motor = plant, index, plant.servos[index]
        self._measured = plant.servos[["speed", "duty", "temperature", "strained_for"]]
        self.boot(0.0)

    def boot(self, now: float) -> None:
        super().boot(now)
        self["torque_limit"] = self["max_torque"]
        self.refresh(now)
        self._motor["goal"] = self["goal_position"] = self["position"]
        self._apply_settings()

    def refresh(self, now: float) -> None:
        ticks = self._plant.shaft_ticks(self._index, now)
        # In the 60 degrees that the potentiometer does not cover, it reads as the nearer end.
        ticks = (ticks - _FULL / 2 + _TICKS_PER_TURN / 2) % _TICKS_PER_TURN - _TICKS_PER_TURN / 2 + _FULL / 2
        speed, duty, temperature, strained_for = self._measured.item(self._index)
        voltage = min(255, round(self._plant.voltage * 10))
        _MEASURED.pack_into(
            self.memory,
            self._spans["position"].start,
            min(max(round(ticks), 0), _FULL),
            _sign_magnitude(speed / _TICKS_PER_SECOND),
            _sign_magnitude(duty * _FULL),
            voltage,
            min(255, round(temperature)),
        )
        self["moving"] = int(abs(speed) > 2 * _TICKS_PER_SECOND and duty != 0)
        self.alarms &= Error.OVERLOAD  # It stays until the torque limit is written again.
        if not self["min_voltage"] <= voltage <= self["max_voltage"]:
            self.alarms |= Error.VOLTAGE
        if temperature > self["temperature_limit"]:
            self.alarms |= Error.OVERHEATING
        if strained_for > _OVERLOAD_TIME:
            self.alarms |= Error.OVERLOAD
        if self.alarms and self.alarms & self["shutdown"]:
            self._motor["limit"] = self["torque_limit"] = 0

    def written(self, names: list[str], now: float) -> int:
        error, was_enabled = 0, self["torque_enable"]
        if "torque_limit" in names:
            self.alarms &= ~Error.OVERLOAD
        if "goal_position" in names or "moving_speed" in names:
            self["torque_enable"] = 1
        if "goal_position" in names:
            goal = min(max(self["goal_position"], self["min_position"]), self["max_position"])
            if goal != self["goal_position"] and self["max_position"]:
                error = Error.ANGLE_LIMIT
            if was_enabled:
                self._plant.later(now + self._plant.unit.command_delay, partial(self._motor.__setitem__, "goal", goal))
            else:
                self._motor["goal"] = goal
        if names != ["goal_position"] or not was_enabled:
            self._apply_settings()
        return error

    def _apply_settings(self) -> None:
        motor, speed = self._motor, self["moving_speed"]
        motor["enabled"] = self["torque_enable"] * self.powered
        motor["limit"], motor["punch"] = self["torque_limit"] / _FULL, self["punch"] / _FULL
        for side in ("cw", "ccw"):
            motor[f"{side}_margin"] = self[f"{side}_margin"]
            motor[f"{side}_slope"] = max(2, 1 << self[f"{side}_slope"].bit_length() >> 1)
        motor["wheel"] = self["min_position"] == self["max_position"] == 0
        motor["wheel_duty"] = (speed & _FULL) / _FULL * (-1 if speed & 1024 else 1)
        motor["ticks_per_second"] = (speed & _FULL) * _TICKS_PER_SECOND


class ImuBoard(Device):
    """A CM-730 as device 200. It also switches the servos' supply, which its owner has left on."""

    _AXES = tuple(f"{sensor}_{axis}" for sensor in ("gyro", "acceleration") for axis in "xyz")

    def __init__(self, plant: Plant, device: int, servos: Sequence[Device]) -> None:
        factory = {"model": models()[IMU_MODEL].number, "firmware": _FIRMWARE}
        super().__init__(table_of(IMU_MODEL), factory, _installed(plant, device) | {"servo_power": 1})
        self._plant, self._servos = plant, servos
        self._units = np.array([self._table[name].unit for name in self._AXES])

    def refresh(self, now: float) -> None:
        for name, count in zip(self._AXES, (self._plant.imu() / self._units).tolist(), strict=True):
            self[name] = min(max(round(self._table.centre + count), 0), _FULL)
        self["voltage"] = min(255, round(self._plant.voltage * 10))

    def written(self, names: list[str], now: float) -> int:
        for servo in self._servos:
            if servo.powered != bool(self["servo_power"]):
                servo.powered = not servo.powered
                servo.boot(now)
        return 0
