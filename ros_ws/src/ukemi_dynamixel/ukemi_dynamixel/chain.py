"""A robot's servos and IMU on their buses, in the robot's joint order, directions and SI units."""

import contextlib
import math
from collections.abc import Mapping, Sequence

import numpy as np

from ukemi_core.devices import Checkpoint, ImuMissing, PortFailed, Reading, carry_on, listed
from ukemi_core.errors import HardwareError, InputError, TorqueStillOn
from ukemi_core.robot import Robot
from ukemi_core.types import Array
from ukemi_dynamixel.actuators import Actuator, actuator_for
from ukemi_dynamixel.board import Board, power_servos
from ukemi_dynamixel.bus import ATTEMPTS, Bus
from ukemi_dynamixel.models import check_can_rest, model_name, models, serves_as, table_of
from ukemi_dynamixel.pacing import Pacer
from ukemi_dynamixel.polling import Poller
from ukemi_dynamixel.recognition import native_line
from ukemi_dynamixel.servo import Servo

_ROLL_CALLS = 3
_TIMING_CYCLES = 5
_REPEATS = 3  # No servo confirms a sync write, so a new gain or the full torque limit is sent so many times.
_TOLERATED_OVERRUN = 1.25
_BUSY_SPELL = 3.0  # A host that is busy for so long, as while other programs start, is no slow bus [s].
_RETURN_TIME = 1.0  # How long a release waits for silent servos, which may be restarting [s].
_SUPPLY_CUT = "Every servo lost power: the board cut their supply, because its stop button was pressed or it restarted."


class Chain:
    """Connects to a robot and checks it against its description. Torque stays as it was until `enable_torque`.

    The methods that take many packets call a `checkpoint` between them, which may raise to abandon the work.

    Args:
        robot: The description, with its calibration.
        bus: Its bus, or each of them by name.
        strict: False lets a robot through whose travel or rate does not suit its file. Do not drive that one.
    """

    starts_at_rest = False
    imu_is_doubted = False

    def __init__(self, robot: Robot, bus: Bus | Mapping[str, Bus], strict: bool = True) -> None:
        self.robot = robot
        self.buses = dict.fromkeys(robot.bus_names, bus) if isinstance(bus, Bus) else bus
        self.clock = self.buses[robot.bus_names[0]].clock
        self.lost_packets = np.zeros(len(robot.joints), dtype=int)
        self.servos = [
            Servo(joint, self.buses[joint.bus], rest)
            for joint, rest in zip(robot.calibrated_joints, robot.pose("rest").tolist(), strict=True)
        ]
        self._actuators = [actuator_for(robot, servo) for servo in self.servos]
        self._watched = [actuator for actuator in self._actuators if "watchdog" in actuator.servo.table]
        batches: dict[tuple, list[int]] = {}
        for index, actuator in enumerate(self._actuators):
            key = actuator.servo.bus, models()[actuator.servo.joint.servo].table, actuator.register.address
            batches.setdefault(key, []).append(index)
        self._batches = list(batches.values())
        self._repeats_due = 0
        self._gain: list[float] | None = None
        self._gain_writes_due = 0
        self._supply_was_cut = False
        self._board = None
        if robot.imu:
            calibration = robot.calibration.imu if robot.calibration else None
            self._board = Board(robot.imu.part, self.buses[robot.imu.bus], calibration)
        self._find_devices()
        on_bus = {name: [servo for servo in self.servos if servo.joint.bus == name] for name in robot.bus_names}
        self.pollers = [Poller(self.buses[name], servos, 1 / robot.rate) for name, servos in on_bus.items() if servos]
        self.pacer = Pacer(self.pollers, self._actuators, robot.leg_joint_names, 1 / robot.rate)
        self.read_fresh()
        self.read_time = self._time_a_read()
        """What `read` takes without a lost reply [s]."""
        self.lost_packets[:] = 0
        if strict:
            check_can_rest(robot)
            for actuator in self._actuators:
                actuator.check_mode()
                actuator.check_travel()
            self._check_rate()

    def read(self, checkpoint: Checkpoint = carry_on, thorough: bool = False) -> Reading:
        """Ask the servos once, then the IMU, which is thus the freshest.

        While torque is on and time is short, the `pacer` leaves some servos out. Their readings are marked stale.
        """
        servos = self.servos
        board = self._board
        start = self.clock.now()
        pass_over = self.pacer.choose(start)
        for poller in self.pollers:
            poller.poll(checkpoint, thorough, pass_over)
        recoveries = self._restart_watchdogs() if self._watched else ()
        imu_stale = not board.read() if board else False
        passed_over = [servo for servo in pass_over if servo.passed_over]
        if not thorough:
            self.pacer.note(self.clock.now() - start, passed_over)
        flat: list[float] = []  # NumPy takes one flat list much sooner than several nested ones.
        stale = np.zeros(len(servos), bool)
        for index, servo in enumerate(servos):
            flat += servo.values
            if servo.missed:
                stale[index] = True
                self.lost_packets[index] += 1
        values = np.fromiter(flat, float, len(flat))
        if passed_over:
            stale |= [servo.passed_over for servo in servos]
        return Reading(
            time=values[5::6],
            stale=stale,
            position=values[0::6],
            velocity=values[1::6],
            load=values[2::6],
            voltage=values[3::6],
            temperature=values[4::6],
            faults=tuple([servo.faults for servo in servos]),
            imu=board.sample if board else None,
            imu_time=board.time if board else -np.inf,
            imu_stale=imu_stale,
            imu_source=f"ID {board.part.id}" if board else "none",
            recoveries=recoveries,
        )

    def read_fresh(self, checkpoint: Checkpoint = carry_on) -> Reading:
        """Read until every device has given its state and its health anew. A supply that was cut is restored first."""
        if self._supply_was_cut and self._board:
            power_servos(self._board.part, self._board.bus)
            self._supply_was_cut = False
        start = self.clock.now()
        for _ in range(2 * ATTEMPTS):
            reading = self.read(checkpoint, thorough=True)
            silent = [str(servo) for servo in self.servos if min(servo.time, servo.checked) < start]
            if self._board and reading.imu_time < start:
                silent.append(str(self._board.part))
            if not silent:
                return reading
        if self._board and self._board.has_cut_supply():
            self._supply_was_cut = True
            raise HardwareError(_SUPPLY_CUT)
        raise HardwareError(f"No answer from {', '.join(silent)}. Check the cables and the power.")

    def write_goals(self, goal: Array) -> Array:
        """Send goals [rad], shape (joints,), and return them as rounded to ticks. It may turn torque on."""
        goals = goal.tolist() if np.shape(goal) == (len(self.servos),) else None
        if goals is None or not math.isfinite(sum(goals)):
            raise InputError(f"The goals are not {len(self.servos)} finite numbers, so none was sent.")
        actuators = self._actuators
        now = self.clock.now()
        for batch in self._batches:
            counts = {}
            for index in batch:
                actuator = actuators[index]
                count = actuator.count(goals[index], now)
                if count is not None:
                    counts[actuator.servo.id] = count
            first = actuators[batch[0]]
            first.servo.bus.sync_write(first.register, counts)
        return np.array([actuator.as_sent(angle) for actuator, angle in zip(actuators, goals, strict=True)])

    def soften(self, effort: Array | None) -> None:
        """Let each servo use a share of its torque limit, shape (joints,), or with None all. Call it at every tick."""
        self._repeats_due = max(self._repeats_due - 1, 0) if effort is None else _REPEATS + 1
        if not self._repeats_due:
            return
        actuators = self._actuators
        shares = np.broadcast_to(1.0 if effort is None else effort, len(self.servos))
        for batch in self._batches:
            counts = {}
            for index in batch:
                actuator = actuators[index]
                count = actuator.soften(float(shares[index]))
                if count:
                    counts[actuator.servo.id] = count
            first = actuators[batch[0]]
            first.servo.bus.sync_write(first.cap, counts)

    def set_gains(self, gain: Array | None) -> None:
        """Set the gain registers, shape (joints,), or with None the robot file's. Call it at every tick."""
        wanted = None if gain is None else gain.tolist()
        if wanted != self._gain:
            self._gain = wanted
            self._gain_writes_due = _REPEATS + 1
        if not self._gain_writes_due:
            return
        self._gain_writes_due -= 1
        counts = [actuator.own_gain for actuator in self._actuators] if wanted is None else list(map(round, wanted))
        for batch in self._batches:
            first = self.servos[batch[0]]
            for name in first.table.gain:
                first.bus.sync_write(first.table[name], {self.servos[index].id: counts[index] for index in batch})

    def enable_torque(self, checkpoint: Checkpoint = carry_on) -> Array:
        """Apply modes, gains and torque limits, and hold the pose of a fresh reading, which is returned [rad]."""
        self._repeats_due = 0
        self._gain = None
        self._gain_writes_due = 0
        for actuator in self._actuators:
            checkpoint()
            actuator.prepare()
        self.read_fresh(checkpoint)  # The next reading is checked against this one.
        held = self.write_goals(self.read_fresh(checkpoint).position)
        for actuator, angle in zip(self._actuators, held.tolist(), strict=True):
            checkpoint()
            actuator.switch_on(angle)
        for actuator in self._actuators:
            checkpoint()
            actuator.arm_watchdog()
        self.read_fresh(checkpoint)
        return held

    def release_torque(self) -> str:
        """Switch all torque off at once, then make sure of each servo.

        A supply that the board has cut stays off, since somebody may have pressed its stop button.

        Returns:
            Which servos had lost power while torque was on, as a sentence; or nothing.

        Raises:
            TorqueStillOn: If a servo does not confirm.
        """
        failure = None
        for batch in self._batches:
            first = self.servos[batch[0]]
            try:
                first.bus.sync_write(first.table["torque_enable"], {self.servos[index].id: 0 for index in batch})
            except PortFailed as error:  # The other ports may still work.
                failure = error
        pending = self._confirm_off(self._actuators)
        deadline = self.clock.now() + _RETURN_TIME
        while pending and not failure and (began := self.clock.now()) < deadline:
            try:
                pending = self._confirm_off(self._still_supplied(pending))
            except PortFailed as error:
                failure = error
            if self.clock.now() == began:  # The clock of a virtual robot stops with its port.
                break
        restarted = [servo for servo in self.servos if servo.restarted]
        for servo in self.servos:
            servo.on = False
            servo.restarted = False
        if failure or pending:
            unsure = [actuator.servo for actuator in pending] or self.servos
            names = listed(unsure, self.robot).replace("Every", "every")
            warning = f"Torque may still be on in {names}. Switch off the robot's power, and support it as you do."
            raise TorqueStillOn(f"{warning} {failure.cause}" if failure else warning) from failure
        if self._supply_was_cut:
            return _SUPPLY_CUT
        if restarted:
            return f"{listed(restarted, self.robot)} lost power and restarted. Check the plugs and the battery."
        return ""

    def _still_supplied(self, actuators: list[Actuator]) -> list[Actuator]:
        """Return the actuators, without those whose supply the board has cut."""
        if self._board is None or not self._board.has_cut_supply():
            return actuators
        self._supply_was_cut = True
        return [actuator for actuator in actuators if actuator.servo.joint.bus != self._board.part.bus]

    @staticmethod
    def _confirm_off(actuators: Sequence[Actuator]) -> list[Actuator]:
        """Make sure that each actuator's torque is off, and return those that do not confirm it."""
        pending = []
        for actuator in actuators:
            try:
                actuator.confirm_off()
            except HardwareError:
                pending.append(actuator)
        return pending

    def _restart_watchdogs(self) -> tuple[str, ...]:
        tripped = [
            actuator for actuator in self._watched if actuator.servo.on and actuator.servo.health["watchdog"] < 0
        ]
        for actuator in tripped:
            with contextlib.suppress(HardwareError):  # Its silence is dealt with as any other's.
                actuator.arm_watchdog()
            actuator.servo.health["watchdog"] = 0
        if not tripped:
            return ()
        names = listed([actuator.servo for actuator in tripped], self.robot)
        return (f"{names} heard nothing for too long, and was stopped by its watchdog. It follows again.",)

    def _find_devices(self) -> None:
        if self._board:
            power_servos(self._board.part, self._board.bus)
        problems = dict.fromkeys(self.robot.parts, "")
        answers = 0
        for attempt in range(_ROLL_CALLS):  # Losses come in bursts, so those in doubt are asked again after the rest.
            if attempt >= 2 and not answers:
                break
            for part in list(problems):
                bus = self.buses[part.bus].speaking(table_of(part.model).protocol)
                number = bus.identify(part.id)
                if number is not None or bus.garbled:
                    answers += 1
                if number is None:
                    problems[part] = f"{part} {'sends garbled replies' if bus.garbled else 'does not answer'}"
                elif not serves_as(part.model, number):
                    problems[part] = f"{part} is {_name_of(bus, part.id, number)}, not {part.model}"
                else:
                    del problems[part]
            if attempt == 0 and answers == 1 and self._board and self._board.part not in problems:
                power_servos(self._board.part, self._board.bus, force=True)  # The board alone answers.
        ports = (self.buses[name].port for name in self.robot.bus_names)
        where = " and ".join(f"on {port.port_name} at {port.baudrate} baud" for port in ports)
        if not answers:
            raise HardwareError(
                f"Nothing answers {where}. Check the servos' power and the cable, or run `ukemi servo scan`."
            )
        if self._board and problems == {self._board.part: f"{self._board.part} does not answer"}:
            raise ImuMissing(
                f"Every servo answers {where}, but {self._board.part} does not answer. Check its cable. "
                "Without an IMU the robot can follow motions, as in `ukemi run track`, but it cannot balance."
            )
        if problems:
            raise HardwareError(
                f"The devices {where} are not those of {self.robot.name}: {'; '.join(problems.values())}. "
                "Run `ukemi servo doctor`, or choose the right robot file with --robot."
            )

    def _time_a_read(self) -> float:
        """Time a few reads. Return the shortest among those that lost the fewest replies, less their timeouts [s]."""
        timings = []
        timeout = max(poller.bus.port.latency - poller.latency for poller in self.pollers)
        for _ in range(_TIMING_CYCLES):
            start = self.clock.now()
            reading = self.read()
            lost = reading.stale.sum()
            if reading.imu_stale:
                lost += 1
            timings.append((lost, self.clock.now() - start - lost * timeout))
        _, shortest = min(timings)
        return max(0.0, float(shortest))

    def _check_rate(self) -> None:
        longest = _TOLERATED_OVERRUN / self.robot.rate + self.pacer.sure_saving
        deadline = self.clock.now() + _BUSY_SPELL
        while self.read_time > longest and self.clock.now() < deadline:
            self.read_time = min(self.read_time, self._time_a_read())
        if self.read_time > longest:
            delays = sum(poller.return_delays for poller in self.pollers)
            latency = max(poller.latency for poller in self.pollers)
            raise HardwareError(
                f"Reading {self.robot.name} takes {self.read_time * 1e3:.0f} ms, too long for {self.robot.rate:g} Hz. "
                f"Set the servos' return delay to 0 (now {delays * 1e3:.1f} ms in all) and the USB adapter's "
                f"latency_timer to 1 (it adds {latency * 1e3:.1f} ms to each reply), or lower `rate` in the robot "
                "file. `ukemi servo doctor --fix` helps."
            )


def _name_of(bus: Bus, device: int, number: int) -> str:
    """Name a device that gave an unexpected model number. It may keep its true one at another address."""
    line = native_line(bus, device)
    return model_name(line.identify(device) or number, line.protocol)
