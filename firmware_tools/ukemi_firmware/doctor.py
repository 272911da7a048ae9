"""Comparing the buses with the robot file, timing them, and fixing what can be fixed."""

import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

from ukemi_core.devices import PortFailed
from ukemi_core.errors import HardwareError
from ukemi_core.files import explained
from ukemi_core.robot import Part, Robot
from ukemi_dynamixel.actuators import Actuator, actuator_for
from ukemi_dynamixel.chain import Chain
from ukemi_dynamixel.models import table_of
from ukemi_dynamixel.pd import shortfalls
from ukemi_dynamixel.polling import measure_latency
from ukemi_dynamixel.port import WORST_LATENCY, WORST_RETURN_DELAY
from ukemi_firmware import units
from ukemi_firmware.checks import Finding, match
from ukemi_firmware.device import Device
from ukemi_firmware.servo_checks import check_firmwares, check_homing_offsets, check_servo
from ukemi_firmware.workbench import Workbench

_ROUNDS = 3  # One fix can bring a servo within reach, whose own faults then show.
_READS = 200
_LOSSY = 0.02
_SLOW_ADAPTER = 0.003  # s
_CYCLES = 10
_LEAST_MARGIN = 0.2  # The host needs its share of a tick too, and a lost reply costs a timeout.


@dataclass(frozen=True)
class Timing:
    """How quickly and reliably one bus answers."""

    bus: str
    """The name of the bus."""
    round_trip: float
    """The time from asking for two bytes to having them [s]."""
    latency: float
    """The adapter's part of that time [s]."""
    loss: float
    """The share of replies that were lost, from 0 to 1."""
    reads: tuple[str, ...] = ()
    """The instructions by which the driver reads its servos."""


@dataclass
class Report:
    """What `doctor` found."""

    devices: list[Device] = field(default_factory=list)
    """Everything that answered."""
    findings: list[Finding] = field(default_factory=list)
    """The problems and warnings that remain, each with its remedy."""
    timings: list[Timing] = field(default_factory=list)
    """The timing of each bus on which a part of the robot answered."""
    rate: float | None = None
    """The highest control rate that the buses allow [Hz], or None if the servos could not all be read."""
    fixed: list[Finding] = field(default_factory=list)
    """The findings that were fixed."""
    margin: float | None = None
    """The share of a tick that is left once every servo has been read and sent its goal.

    It is negative if that takes more than a tick, and None without `rate`.
    """

    @property
    def healthy(self) -> bool:
        """Whether no finding is a problem."""
        return not any(finding.problem for finding in self.findings)

    def to_json(self) -> dict[str, Any]:
        """Describe the report as `--json` prints it.

        Returns:
            Its `healthy`, `rate`, `margin`, `findings`, `fixed` and `devices`, and its timings as `buses`.
        """

        def entry(finding: Finding) -> dict[str, Any]:
            return {
                "kind": finding.kind,
                "text": finding.text,
                "remedy": finding.remedy,
                "problem": finding.problem,
                "fixable": finding.fix is not None,
            }

        return {
            "healthy": self.healthy,
            "rate": self.rate,
            "margin": self.margin,
            "findings": [entry(finding) for finding in self.findings],
            "fixed": [entry(finding) for finding in self.fixed],
            "buses": [vars(timing) for timing in self.timings],
            "devices": [device.to_json() for device in self.devices],
        }


def doctor(bench: Workbench, fix: bool = False, return_delay: str | float = 0.0) -> Report:
    """Compare the devices on the buses with the robot file, check their settings, and time the buses.

    Args:
        bench: The robot's open ports. Its `baud_rate` is ignored, because the robot file says what the rates should be.
        fix: Whether to fix what can be fixed. The operator is asked and a backup is saved first, and the buses are
            examined again afterwards.
        return_delay: The longest return delay that a servo should have [s], or a text with a unit.

    Returns:
        What was found and what was fixed. A missing or faulty servo is a finding, and raises no error.

    Raises:
        InputError: The servos cannot take that return delay.
        HardwareError: A port failed, a device fell silent while it was examined, or a fix did not take.
        Stopped: The operator gave no go-ahead for the fixes.
    """
    table = table_of(bench.robot.joints[0].servo)
    delay_count = units.parse(table, "return_delay", return_delay)
    bench = replace(bench, baud_rate=None)
    report = _examine(bench, delay_count)
    fixed = []
    for _ in range(_ROUNDS if fix else 0):
        fixable = [finding for finding in report.findings if finding.fix]
        if not fixable:
            break
        for finding in fixable:
            bench.progress(f"{finding.text} {finding.remedy}")
        changed_devices = list(dict.fromkeys(device for finding in fixable for device in finding.changes))
        if changed_devices:
            bench.safeguard(changed_devices, "Make these fixes?")
        else:
            bench.confirm("Make these fixes?")
        for finding in fixable:
            assert finding.fix is not None
            finding.fix()
        fixed += fixable
        report = _examine(bench, delay_count)
    return replace(report, fixed=fixed)


def _examine(bench: Workbench, delay: int) -> Report:
    report = Report()
    matched: dict[Part, Device] = {}
    for bus in bench.bus_names:
        found = bench.nearby(bus)
        if {part.id for part in bench.robot.parts if part.bus == bus} - {device.id for device in found}:
            bench.progress("Not every part answers. Trying the other rates.")
            found = replace(bench, bus_names=(bus,)).scan()
        matched_on_bus, findings = match(bench, bus, found)
        if not found:
            text = f"Nothing answers on {bench.ports.buses[bus].port.port_name}, at any rate."
            findings = [Finding("missing", text, "Check the servos' power, the cable and --port.")]
        report.devices += found
        report.findings += findings
        matched |= matched_on_bus
        if matched_on_bus:
            report.timings.append(_time_bus(bus, [*matched_on_bus.values()]))
            report.findings += _judge_bus(report.timings[-1], bench.ports.buses[bus].port.port_name)
    servos = {part: device for part, device in matched.items() if device.is_servo}
    for part, device in servos.items():
        report.findings += check_servo(bench.robot, part, device)
    report.findings += check_firmwares(servos)
    if bench.arm_calibration:
        report.findings += check_homing_offsets(bench.arm_calibration, servos)
    report.findings += _check_return_delays(servos, delay)
    report.findings += [Finding("gains", text, "Change the robot file.", False) for text in shortfalls(bench.robot)]
    if len(matched) == len(bench.robot.parts):
        _drive_dry(bench, report)
    elif len(servos) == len(bench.robot.joints):
        _drive_dry(replace(bench, robot=bench.robot.model_copy(update={"imu": None})), report)
    return report


def _time_bus(name: str, devices: Sequence[Device]) -> Timing:
    first = devices[0]
    bus = first.bus
    delay = first.value("return_delay")
    latency = measure_latency(bus, first.id, delay)
    wire = bus.wire_time(2) - bus.port.return_delay + bus.port.time_for(len(bus.port.sent))
    asked = (devices[turn % len(devices)] for turn in range(_READS))
    lost = sum(device.bus.read_block(device.id, 0, 2) is None for device in asked)
    return Timing(name, latency + delay + wire, latency, lost / _READS)


def _judge_bus(timing: Timing, port: str) -> Iterator[Finding]:
    if timing.loss >= _LOSSY:
        remedy = "Check the plugs, shorten the cables, and look for a servo that dips the supply."
        yield Finding("loss", f"{timing.loss:.0%} of the replies on {port} are lost.", remedy, problem=False)
    if timing.latency > _SLOW_ADAPTER:
        timer = Path("/sys/bus/usb-serial/devices", Path(port).resolve().name, "latency_timer")
        text = f"The adapter at {port} adds {timing.latency * 1e3:.1f} ms to every reply."
        fix = partial(_shorten_timer, timer) if os.access(timer, os.W_OK) else None
        where = f"in {timer}" if timer.exists() else "in its driver's settings"
        yield Finding("latency", text, f"Set its latency_timer to 1, {where}.", problem=False, fix=fix)


def _shorten_timer(timer: Path) -> None:
    with explained("write", timer):
        timer.write_text("1")


def _check_return_delays(servos: Mapping[Part, Device], delay: int) -> Iterator[Finding]:
    if not (slow := tuple(device for device in servos.values() if device.read("return_delay") > delay)):
        return
    ids = ", ".join(str(device.id) for device in slow)
    total = sum(device.value("return_delay") for device in slow)
    text = f"The return delays of ID {ids} add up to {total * 1e3:.1f} ms."
    remedy = f"Set them to {units.show(slow[0].table, 'return_delay', delay)}."
    yield Finding("return_delay", text, remedy, False, partial(_set_return_delays, slow, delay), slow)


def _set_return_delays(devices: Sequence[Device], delay: int) -> None:
    for device in devices:
        device.write("return_delay", delay)


def _drive_dry(bench: Workbench, report: Report) -> None:
    """Read the robot as the control loop would. Goals are not sent, so their time on the wire is worked out."""
    robot = bench.robot
    buses = bench.ports.buses
    try:
        for name, bus in buses.items():
            bus.tune(robot.bus(name).baud_rate)
        chain = Chain(robot, buses, strict=False)
        start = chain.clock.now()
        writing = 0.0
        for _ in range(_CYCLES):
            chain.read()
        reading = (chain.clock.now() - start) / _CYCLES
    except PortFailed:
        raise
    except HardwareError as error:
        report.findings.append(Finding("unreadable", f"{robot.name} cannot be read as a whole.", str(error)))
        return
    finally:
        for bus in buses.values():
            bus.port.latency = WORST_LATENCY
            bus.port.return_delay = WORST_RETURN_DELAY
    for servo in chain.servos:
        actuator = actuator_for(robot, servo)
        writing += servo.bus.port.time_for(1 + actuator.register.size)
        report.findings += _check_as_driver(actuator)
    reads = {p.servos[0].joint.bus: tuple(sorted({g.method.name.lower() for g in p.groups})) for p in chain.pollers}
    report.timings = [replace(timing, reads=reads.get(timing.bus, ())) for timing in report.timings]
    report.rate = 1 / (reading + writing)
    report.margin = 1 - robot.rate / report.rate
    report.findings += _judge_margin(robot, reading + writing, chain.pacer.sure_saving)


def _check_as_driver(actuator: Actuator) -> Iterator[Finding]:
    """Yield what else the driver would refuse a servo for. A wrong mode has been named, and hides the travel."""
    servo = actuator.servo
    if actuator.foreign_mode(servo.table, lambda name: servo.bus.read_surely(servo.id, servo.table[name])):
        return
    for kind, check in (("setting", actuator.check_mode), ("travel", actuator.check_travel)):
        try:
            check()
        except PortFailed:
            raise
        except HardwareError as error:
            text, _, remedy = str(error).partition(". ")
            yield Finding(kind, f"{text}.", remedy)


def _judge_margin(robot: Robot, cycle: float, saving: float) -> Iterator[Finding]:
    """Judge how long reading and writing take [s], given what reading some joints less often would save [s]."""
    period = 1 / robot.rate
    remedy = "Shorten return delay and latency, or lower `rate`."
    if cycle - saving > period:
        yield Finding("rate", f"The buses allow {int(1 / cycle)} Hz, and {robot.name} needs {robot.rate:g}.", remedy)
    elif cycle > (1 - _LEAST_MARGIN) * period:
        text = f"Reading and writing take {cycle * 1e3:.1f} of a tick's {period * 1e3:g} ms, which leaves little room."
        if saving:
            text += " Idle joints will be read less often."
        yield Finding("margin", text, f"If trials fall below their rate: {remedy.lower()}", problem=False)
