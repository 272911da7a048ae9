"""Watching a robot's readings for silence, heat, a low supply and alarms."""

import math
from dataclasses import replace

import numpy as np

from ukemi_core.devices import Reading, describe, listed
from ukemi_core.robot import Robot
from ukemi_core.types import Array

MAX_SILENCE = 0.25
"""How long a device may go unheard [s]."""
MAX_TROUBLE = 0.3
"""How long heat, low voltage or an alarm may last [s]. One corrupt packet or a brief sag is ridden out."""
FROZEN_MOVING = 0.3
"""How long an IMU may repeat one sample to the last bit while the joints move [s]."""
FROZEN_STILL = 2.0
"""How long it may do so while they stand still [s]."""

_MOVED = 0.05  # rad
_ALARMS = {
    "overload": "raises its overload alarm. Remove the load, then run `ukemi servo recover`.",
    "overheating": "raises its overheating alarm. Let it cool for 20 minutes, then run `ukemi servo recover`.",
    "voltage": "raises its voltage alarm. Check the supply.",
    "encoder": "raises its encoder alarm. Run `ukemi servo recover`, and replace it if that comes back.",
    "electrical": "raises its electrical alarm. Check its wiring and supply, then run `ukemi servo recover`.",
    "overcurrent": "raises its current alarm. Remove the load, then run `ukemi servo recover`.",
    "shutdown": "has switched its torque off. Run `ukemi servo doctor`.",
    "restart": "has lost its settings.",
}


def supply_headroom(robot: Robot, voltage: Array) -> float:
    """Return by how much the weakest bus's supply exceeds its lowest voltage [V], given each servo's reading."""
    buses = np.array([joint.bus for joint in robot.joints])
    return min(float(voltage[buses == name].mean()) - robot.bus(name).min_voltage for name in set(buses.tolist()))


class Monitor:
    """Watches readings for trouble that lasts."""

    def __init__(self, robot: Robot) -> None:
        self._robot = robot
        self._trouble_since: float | None = None
        self._listening_since = -math.inf
        self.found_silence = False
        """Whether `check` has asked for a stop because a device did not answer."""
        self._sample: list[float] = []
        self._repeats = 0
        on_bus = {name: [i for i, joint in enumerate(robot.joints) if joint.bus == name] for name in robot.bus_names}
        self._supplies = [(name, joints, robot.bus(name).min_voltage) for name, joints in on_bus.items() if joints]

    def screen(self, reading: Reading) -> Reading:
        """Mark a legged robot's IMU as stale if it repeats itself, as no live one does. Pass every reading here."""
        if self._robot.has_legs and reading.imu is not None and not reading.imu_stale:
            previous = self._sample
            self._sample = reading.imu.tolist()
            if self._sample == previous:
                self._repeats += 1
            else:
                self._repeats = 0
                self._changed = reading
        return replace(reading, imu_stale=True) if self._repeats > 1 else reading

    def note_stall(self, now: float) -> None:
        """Count silences from a time [s], since before it the host was not asking."""
        self._listening_since = now

    def check(self, reading: Reading, now: float) -> str | None:
        """Return why the robot must stop, or None."""
        if silence := self.silence(reading, now):
            self.found_silence = True
            return silence
        trouble = self.trouble(reading)
        if trouble is None:
            self._trouble_since = None
        elif ("restart",) in reading.faults:
            return trouble
        elif self._trouble_since is None:
            self._trouble_since = now
        elif now - self._trouble_since >= MAX_TROUBLE:
            return trouble
        return None

    def silence(self, reading: Reading, now: float) -> str | None:
        """Return who has gone unheard for too long, or None."""
        if now - self._listening_since <= MAX_SILENCE:
            return None
        if now - min(reading.time.tolist()) > MAX_SILENCE:
            unheard = np.flatnonzero(now - reading.time > MAX_SILENCE)
            silent = [describe(self._robot.joints[i]) for i in unheard]
            if any("garbled" in reading.faults[i] for i in unheard):
                cause = "Two servos may share an ID, or a cable is bad."
                return f"{listed(silent, self._robot)} sends garbled replies. {cause}"
            return f"{listed(silent, self._robot)} stopped answering. Check the cables and the power."
        return self.blindness(reading, now)

    def blindness(self, reading: Reading, now: float) -> str | None:
        """Return why the IMU cannot be believed, or None."""
        if self._robot.imu and now - reading.imu_time > MAX_SILENCE:
            return f"The IMU ({reading.imu_source}) stopped answering. Check its cable."
        if self._repeats:
            moved = np.abs(reading.position - self._changed.position).max() > _MOVED
            if reading.imu_time - self._changed.imu_time >= (FROZEN_MOVING if moved else FROZEN_STILL):
                return f"The IMU ({reading.imu_source}) is frozen: it repeats one sample. Restart it."
        return None

    def trouble(self, reading: Reading) -> str | None:
        """Return what is wrong in this one reading, or None."""
        robot = self._robot
        voltage = reading.voltage.tolist()
        heat = max(reading.temperature.tolist())
        if heat >= robot.max_temperature:
            joint = robot.joints[reading.temperature.argmax()]
            return f"{describe(joint)} is at {heat:.0f} °C, and the limit is {robot.max_temperature:g}. Let it cool."
        for name, joints, least in self._supplies:
            supply = sum([voltage[joint] for joint in joints]) / len(joints)
            if supply < least:
                which = f" of the bus {name}" if robot.buses else ""
                return f"The supply{which} is down to {supply:.1f} V, and the limit is {least:g}. Charge the battery."
        return self.alarm(reading)

    def alarm(self, reading: Reading) -> str | None:
        """Return what a servo says is wrong with it, or None."""
        if not any(reading.faults):
            return None
        for joint, faults in zip(self._robot.joints, reading.faults, strict=True):
            for fault in faults:
                if fault in _ALARMS:
                    return f"{describe(joint)} {_ALARMS[fault]}"
        return None
