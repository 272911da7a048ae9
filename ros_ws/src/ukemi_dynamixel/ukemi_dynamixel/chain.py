"""A robot's servos and IMU on one bus, in the robot's joint order, directions and SI units."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from ukemi_core.errors import HardwareError, InputError
from ukemi_core.robot import Joint, Robot
from ukemi_core.types import Array
from ukemi_dynamixel.bus import ATTEMPTS, Bus
from ukemi_dynamixel.models import IMU_MODEL, model_name, models, table_of
from ukemi_dynamixel.table import Block, Register, Table

_STATE = ("position", "speed", "load", "voltage", "temperature")
_IMU_STATE = tuple(f"{sensor}_{axis}" for sensor in ("gyro", "acceleration") for axis in "xyz")
_BOOT_TIME = 0.3  # After servo power comes on [s]. ROBOTIS publishes no figure.
_TIMING_CYCLES = 5
_TOLERATED_OVERRUN = 1.25


@dataclass(frozen=True, kw_only=True)
class Reading:
    """The latest word from every device. Arrays have shape (joints,); a lost reply leaves the earlier values."""

    time: Array
    """When each servo was last read, by the bus's clock [s]."""
    stale: Array
    position: Array
    velocity: Array
    load: Array
    voltage: Array
    temperature: Array
    faults: tuple[tuple[str, ...], ...]
    imu: Array | None
    """Gyro [rad/s] then accelerometer [m/s²], shape (6,)."""
    imu_time: float
    imu_stale: bool


def describe(joint: Joint) -> str:
    """Name a servo for a message."""
    return f"{joint.name} (ID {joint.id})"


class Chain:
    """Connects to a robot and checks it against its description. Torque stays as it was until `enable_torque`."""

    def __init__(self, robot: Robot, bus: Bus) -> None:
        self.robot, self.bus = robot, bus
        self.lost_packets = np.zeros(len(robot.joints), dtype=int)
        self._tables = [table_of(joint.servo) for joint in robot.joints]
        self._units = np.array([[table[name].unit for name in _STATE] for table in self._tables])
        self._units[:, :3] *= [[joint.direction] for joint in robot.joints]
        self._tick = self._units[:, 0]
        self._zero = np.array([table.centre + joint.zero / table["position"].unit for joint, table in self._servos()])
        self._travel = np.array([table["goal_position"].range for table in self._tables])
        self._polls = [
            (joint.id, Block(table, _STATE), int(highest))
            for (joint, table), highest in zip(self._servos(), self._travel[:, 1], strict=True)
        ]
        self._counts = [[0] * len(_STATE) for _ in robot.joints]
        self._families: dict[str | None, list[int]] = defaultdict(list)
        for index, joint in enumerate(robot.joints):
            self._families[models()[joint.servo].table].append(index)
        self._errors = [0] * len(robot.joints)
        self._times = [-np.inf] * len(robot.joints)
        self._imu_table = table_of(IMU_MODEL)
        self._imu_block = Block(self._imu_table, _IMU_STATE)
        self._imu_units = np.array([self._imu_table[name].unit for name in _IMU_STATE])
        self._imu: Array | None = None
        self._imu_time = -np.inf
        self._find_devices()
        self._check_travel()
        self._check_rate()

    def read(self) -> Reading:
        """Ask every servo once, then the IMU, which is thus the freshest."""
        clock = self.bus.clock
        lost = [True] * len(self._polls)
        for index, (device, block, highest) in enumerate(self._polls):
            asked = clock.now()
            reply = self.bus.read_block(device, block.address, block.length)
            if reply and (counts := block.decode(reply.data))[0] <= highest:
                self._counts[index], self._errors[index], lost[index] = counts, reply.error, False
                self._times[index] = (asked + clock.now()) / 2
        stale = np.array(lost)
        self.lost_packets += stale
        imu_stale = self._read_imu()
        values = (np.array(self._counts) * self._units).T
        return Reading(
            time=np.array(self._times),
            stale=stale,
            position=values[0] - self._zero * self._tick,
            velocity=values[1],
            load=values[2],
            voltage=values[3],
            temperature=values[4],
            faults=tuple(table.fault_names(error) for table, error in zip(self._tables, self._errors, strict=True)),
            imu=self._imu,
            imu_time=self._imu_time,
            imu_stale=imu_stale,
        )

    def read_fresh(self) -> Reading:
        """Read until every device has answered since the call."""
        start = self.bus.clock.now()
        for _ in range(2 * ATTEMPTS):
            reading = self.read()
            silent = [describe(self.robot.joints[index]) for index in np.flatnonzero(reading.time < start)]
            if self.robot.imu and reading.imu_time < start:
                silent.append(f"the IMU (ID {self.robot.imu.id})")
            if not silent:
                return reading
        raise HardwareError(f"No answer from {', '.join(silent)}. Check the cables and the power.")

    def write_goals(self, goal: Array) -> Array:
        """Send goals [rad], shape (joints,), and return them as rounded to ticks. On AX this turns torque on."""
        if not np.isfinite(goal).all():
            raise InputError("A goal is not a finite number, so none was sent.")
        ticks = np.clip(np.rint(self._zero + goal / self._tick), self._travel[:, 0], self._travel[:, 1])
        self._write_all("goal_position", ticks.astype(int).tolist())
        return (ticks - self._zero) * self._tick

    def enable_torque(self) -> Array:
        """Apply gains and torque limits, and hold the pose of a fresh reading, which is returned [rad].

        The goals go first, because a write to an AX's speed register can itself turn torque on.
        """
        for joint, table in self._servos():
            allowed = self.bus.read(joint.id, table["max_torque"])
            if self.bus.read(joint.id, table["torque_limit"]) == 0:
                raise HardwareError(
                    f"{describe(joint)} has shut itself down after an overload or overheating. "
                    "Remove the cause, let it cool, and switch its power off and on."
                )
            limit = min(allowed, round(joint.torque_limit / table["torque_limit"].unit))
            self._ensure(joint.id, table["torque_limit"], max(limit, 1))
            for name in table.gain:
                self._ensure(joint.id, table[name], round(joint.gain) if joint.gain else table[name].default)
        held = self.write_goals(self.read_fresh().position)
        for (joint, table), ticks in zip(self._servos(), np.rint(self._zero + held / self._tick), strict=True):
            for name, count in {"goal_position": int(ticks), **table.startup, "torque_enable": 1}.items():
                self._ensure(joint.id, table[name], count)
        return held

    def release_torque(self) -> None:
        """Switch all torque off at once, then make sure of each servo. Raises if one cannot be confirmed."""
        self._write_all("torque_enable", [0] * len(self._tables))
        unconfirmed = []
        for joint, table in self._servos():
            try:
                self._ensure(joint.id, table["torque_enable"], 0)
            except HardwareError:
                unconfirmed.append(describe(joint))
        if unconfirmed:
            raise HardwareError(f"Torque may still be on in {', '.join(unconfirmed)}. Switch off the robot's power.")

    def _servos(self) -> list[tuple[Joint, Table]]:
        return list(zip(self.robot.joints, self._tables, strict=True))

    def _ensure(self, device: int, register: Register, count: int) -> None:
        if self.bus.read(device, register) != count:
            self.bus.write(device, register, count)

    def _write_all(self, name: str, counts: list[int]) -> None:
        for indices in self._families.values():
            self.bus.sync_write(self._tables[indices[0]][name], {self._polls[i][0]: counts[i] for i in indices})

    def _read_imu(self) -> bool:
        """Update the IMU's values and tell whether its reply was lost."""
        if self.robot.imu is None:
            return False
        reply = self.bus.read_block(self.robot.imu.id, self._imu_block.address, self._imu_block.length)
        if reply:
            self._imu = (np.array(self._imu_block.decode(reply.data)) - self._imu_table.centre) * self._imu_units
            self._imu_time = self.bus.clock.now()
        return reply is None

    def _find_devices(self) -> None:
        expected = {joint.id: (describe(joint), joint.servo) for joint in self.robot.joints}
        if imu := self.robot.imu:
            expected[imu.id] = f"the IMU (ID {imu.id})", IMU_MODEL
            if self.bus.identify(imu.id) == models()[IMU_MODEL].number:
                for name, count in self._imu_table.startup.items():
                    if self.bus.read(imu.id, self._imu_table[name]) != count:
                        self.bus.write(imu.id, self._imu_table[name], count)
                        self.bus.clock.sleep_until(self.bus.clock.now() + _BOOT_TIME)
        found = {device: self.bus.identify(device) for device in expected}
        where = f"on {self.bus.port.port_name} at {self.robot.baud_rate} baud"
        if all(number is None for number in found.values()):
            raise HardwareError(f"Nothing answers {where}. Check the servos' power, the cable and the baud rate.")
        problems = [
            f"{name} does not answer" if number is None else f"{name} is {model_name(number)}, not {model}"
            for (name, model), number in zip(expected.values(), found.values(), strict=True)
            if number != models()[model].number
        ]
        if problems:
            raise HardwareError(
                f"The devices {where} are not those of {self.robot.name}: {'; '.join(problems)}. "
                "Check the cables and IDs, or choose the right robot file with --robot."
            )

    def _check_travel(self) -> None:
        """A servo in wheel mode ignores its goal and would spin; narrower limits would refuse goals silently."""
        for index, (joint, table) in enumerate(self._servos()):
            lowest, highest = (self.bus.read(joint.id, table[name]) for name in ("min_position", "max_position"))
            needed = np.rint(self._zero[index] + np.array(joint.limits) / self._tick[index])
            if lowest == highest == 0:
                raise HardwareError(f"{describe(joint)} is in wheel mode. Set its angle limits to 0 and 1023.")
            if needed.min() < lowest or needed.max() > highest:
                raise HardwareError(
                    f"{describe(joint)} accepts ticks {lowest} to {highest}, but its limits in the robot file need "
                    f"{needed.min():.0f} to {needed.max():.0f}. Narrow those, or widen the servo's angle limits."
                )

    def _check_rate(self) -> None:
        """Time the bus, refuse a rate that it cannot keep, and shorten the timeout to suit the adapter."""
        clock, cycles = self.bus.clock, []
        for _ in range(_TIMING_CYCLES):
            start, missed = clock.now(), self.lost_packets.sum()
            self.read()
            cycles.append(clock.now() - start - (self.lost_packets.sum() - missed) * self.bus.port.latency)
        cycle = min(cycles)
        if cycle > _TOLERATED_OVERRUN / self.robot.rate:
            delays = sum(self.bus.read(j.id, t["return_delay"]) * t["return_delay"].unit for j, t in self._servos())
            raise HardwareError(
                f"Reading {self.robot.name} takes {cycle * 1e3:.0f} ms, too long for {self.robot.rate:g} Hz. Set the "
                f"servos' return delay to 0 (now {delays * 1e3:.1f} ms in all) and the USB adapter's latency_timer "
                "to 1, or lower `rate` in the robot file."
            )
        self.bus.port.latency = 2 * cycle / len(self._tables) + 0.002
        self.lost_packets[:] = 0
