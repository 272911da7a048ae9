"""Open ports, with what every bench tool needs: finding a device, asking first, and saving a backup."""

import contextlib
import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from ukemi_core import lerobot
from ukemi_core.errors import HardwareError, InputError, Stopped, unknown
from ukemi_core.files import PathLike
from ukemi_core.operator import Operator
from ukemi_core.ports import calibrated, lerobot_calibration
from ukemi_core.robot import DEFAULT_ROBOT, Robot, load_robot
from ukemi_core.types import Progress, quiet
from ukemi_dynamixel.board import power_servos
from ukemi_dynamixel.dialects import FRAMINGS
from ukemi_dynamixel.models import table_of
from ukemi_dynamixel.ports import Ports, open_ports
from ukemi_firmware.backup import Backup
from ukemi_firmware.device import Device, probe
from ukemi_firmware.scan import RATES, scan_bus

MAX_ID = 252


@dataclass(frozen=True)
class Workbench:
    """A robot's open ports, with whatever devices are really on them. `open_workbench` makes one."""

    robot: Robot
    """The robot whose file gives the buses and their baud rates."""
    ports: Ports
    """The open buses, and the operator who is asked before a change."""
    bus_names: tuple[str, ...]
    """The buses to look on."""
    baud_rate: int | None = None
    """The only rate to look at [baud], or None to begin with each bus's rate in the robot file."""
    backups: Path = Path("backups")
    """The folder in which settings are saved before they change."""
    progress: Progress = quiet
    """Is called with a line of text for every step."""
    arm_calibration: lerobot.ArmCalibration | None = None
    """LeRobot's file for this arm, whose homing offsets the servos should hold."""

    def rate_of(self, bus: str) -> int:
        """Return the baud rate at which a bus is tried first.

        Args:
            bus: The name of the bus.

        Returns:
            The workbench's `baud_rate` if it has one, or else the bus's rate in the robot file [baud].
        """
        return self.baud_rate or self.robot.bus(bus).baud_rate

    def scan(self, rates: Sequence[int] = (), protocols: Sequence[int] = (1, 2)) -> list[Device]:
        """Find every device on the workbench's buses.

        Args:
            rates: The baud rates to try. By default that is the workbench's `baud_rate`, or without one every rate that
                a known device can have. Among several, those that the adapter lacks are skipped.
            protocols: The versions of the Dynamixel protocol to try, 1 or 2. Feetech's servos answer in 1.

        Returns:
            The devices that answered, by bus and then by ID.

        Raises:
            InputError: A protocol is neither 1 nor 2. Or only one rate is to be tried, and the adapter lacks it.
            HardwareError: A port failed.
        """
        for protocol in protocols:
            if protocol not in FRAMINGS:
                raise InputError(f"There is no protocol {protocol!r} to scan in. Choose 1, which finds Feetechs, or 2.")
        if not rates and self.baud_rate:
            rates = [self.baud_rate]
        found = []
        for bus in self.bus_names:
            for protocol in dict.fromkeys(protocols):
                every_rate = list(dict.fromkeys([self.rate_of(bus), *RATES[protocol]]))
                line = self.ports.buses[bus].speaking(protocol)
                found += scan_bus(line, bus, list(dict.fromkeys(rates)) or every_rate, self.progress)
        return sorted(found, key=lambda device: (self.bus_names.index(device.bus_name), device.id))

    def nearby(self, bus: str) -> list[Device]:
        """Find the devices on one bus at the rate that `rate_of` gives, in either protocol.

        Args:
            bus: The name of the bus.

        Returns:
            The devices that answered, by ID.

        Raises:
            InputError: The adapter does not have the rate.
            HardwareError: The port failed.
        """
        lines = (self.ports.buses[bus].speaking(protocol) for protocol in FRAMINGS)
        found = (device for line in lines for device in scan_bus(line, bus, [self.rate_of(bus)], quiet))
        return sorted(found, key=lambda device: device.id)

    def devices(self, ids: Sequence[int] = ()) -> list[Device]:
        """Find some devices by their IDs, or all that can be used.

        Args:
            ids: The IDs, each of which is looked for as `find` does. By default each bus is scanned as `nearby` does,
                and devices whose registers cannot be used are reported to `progress` and left out.

        Returns:
            At least one device, and none twice.

        Raises:
            InputError: An ID is out of range, or several devices have it.
            HardwareError: An ID does not answer, or nothing usable does.
        """
        if ids:
            return [self.find(device) for device in dict.fromkeys(ids)]
        found = [device for bus in self.bus_names for device in self.nearby(bus)]
        for device in found:
            if device.obstacle:
                self.progress(f"Left out: {device.obstacle}")
        if usable := [device for device in found if not device.obstacle]:
            return usable
        raise HardwareError("Nothing usable answers. Check the power and the cable, or run `ukemi servo scan`.")

    def at(self, bus: str, baud_rate: int, device: int) -> list[Device]:
        """Find what answers to one ID at one baud rate, in either protocol.

        Args:
            bus: The name of the bus.
            baud_rate: The rate [baud].
            device: The ID.

        Returns:
            A device for each protocol in which something answered. The list is empty if the address is free.

        Raises:
            InputError: The adapter does not have the rate.
            HardwareError: The port failed.
        """
        lines = (self.ports.buses[bus].speaking(protocol) for protocol in FRAMINGS)
        return [found for line in lines if (found := probe(line, bus, baud_rate, device))]

    def find(self, device: int, bus: str | None = None) -> Device:
        """Find the one device with an ID.

        If it is silent at its bus's rate, every other rate is tried, unless the workbench has a `baud_rate`.

        Args:
            device: The ID, from 0 to 252.
            bus: The name of the bus to look on; by default all of the workbench's.

        Returns:
            The device.

        Raises:
            InputError: The ID is out of range, or several devices have it.
            HardwareError: The ID does not answer, or a port failed.
        """
        check_id(device)
        buses = [bus] if bus else self.bus_names
        found = []
        for name in buses:
            found += self.at(name, self.rate_of(name), device)
        if not found and not self.baud_rate:
            found = self._find_at_any_rate(device, buses)
        if not found:
            where = f"{self.baud_rate} baud" if self.baud_rate else "any rate"
            advice = f"Check its power, or run `ukemi servo scan`.{self._supply_advice(device)}"
            raise HardwareError(f"ID {device} does not answer at {where}. {advice}")
        if len(found) > 1:
            names = " and the ".join(map(str, found))
            raise InputError(f"ID {device} is both the {names}. Choose with --bus or --baud, or unplug one.")
        return found[0]

    def confirm(self, question: str) -> None:
        """Ask the operator for a go-ahead.

        Args:
            question: What to ask.

        Raises:
            Stopped: The operator gave none.
        """
        if not self.ports.operator.go_ahead(question):
            raise Stopped("The operator gave no go-ahead, so that was not done.")

    def safeguard(self, devices: Sequence[Device], question: str | None) -> Path:
        """Ask the operator before stored settings change, and save the present ones in a new backup.

        Args:
            devices: The devices whose settings are about to change.
            question: What to ask, or None to save without asking. A warning is added if a servo's torque is on.

        Returns:
            The backup's path.

        Raises:
            InputError: The backup cannot be written.
            HardwareError: A device does not answer.
            Stopped: The operator gave no go-ahead.
        """
        backup = Backup.of(devices)
        holding = [device for device in devices if device.is_servo and device.read("torque_enable")]
        if question:
            self.confirm(f"{question} Torque may go off, so support the robot." if holding else question)
        path = self.new_backup_path()
        backup.save(path)
        self.progress(f"Backup: {path}")
        self.warn_of_unstored_settings(devices)
        for device in holding:
            if device.native_dialect.torque_locks_settings:
                self.progress(f"The torque of the {device} goes off and stays off, as its stored settings require.")
        return path

    def warn_of_unstored_settings(self, devices: Sequence[Device]) -> None:
        """Tell `progress` which servos may show settings that are not those of their EEPROM.

        Args:
            devices: The devices whose settings were read.

        Raises:
            HardwareError: A device does not answer.
        """
        if driven := [str(device.id) for device in devices if device.may_show_unstored_settings()]:
            self.progress(
                f"Warning: ID {', '.join(driven)} may show gains and limits that a run has left in RAM only. To read "
                "what the EEPROM holds, switch the power off and on first."
            )

    def new_backup_path(self) -> Path:
        """Choose a name for a backup. No file is made.

        Returns:
            The first of `backup_001.json`, `backup_002.json` and so on that the folder `backups` does not hold.
        """
        paths = (self.backups / f"backup_{number:03}.json" for number in itertools.count(1))
        return next(path for path in paths if not path.exists())

    def _find_at_any_rate(self, device_id: int, buses: Sequence[str]) -> list[Device]:
        found = []
        for bus, protocol in itertools.product(buses, FRAMINGS):
            for rate in RATES[protocol]:
                with contextlib.suppress(InputError):  # The adapter does not have the rate.
                    line = self.ports.buses[bus].speaking(protocol)
                    if device := probe(line, bus, rate, device_id):
                        self.progress(f"Found the {device}")
                        found.append(device)
        return found

    def _supply_advice(self, silent: int) -> str:
        """Name the button of the robot's board that may have cut the supply of a silent ID, after a space."""
        board = self.robot.imu.part if self.robot.imu else None
        if board is None or board.id == silent or not (button := table_of(board.model).supply_button):
            return ""
        cure = f"`ukemi servo write {board.id} servo_power on`"
        return f" The {board.model}'s button {button} cuts the servos' power, and {cure} brings it back."


def check_id(device: int) -> None:
    """Refuse an ID that no servo may have. 253 is a USB2AX's, and 254 is every device at once."""
    if not 0 <= device <= MAX_ID:
        raise InputError(f"An ID runs from 0 to {MAX_ID}, so {device} is none.")


@contextlib.contextmanager
def open_workbench(
    port: str = "virtual",
    *,
    robot: Robot | PathLike = DEFAULT_ROBOT,
    bus: str | None = None,
    baud_rate: int | None = None,
    backups: PathLike = "backups",
    calibration: PathLike | None = "none",
    seed: int = 0,
    operator: Operator | None = None,
    paced: bool = False,
    progress: Progress = quiet,
) -> Iterator[Workbench]:
    """Open a robot's ports for work on single devices, as a context manager. The devices need not be the robot's.

    Args:
        port: The serial port, or `virtual` for a virtual robot, as for `ukemi_control.connection.connect`.
        robot: The robot, its name or its file. It gives the buses and their rates, and is what a virtual port has on
            it.
        bus: The name of the only bus to look on; by default all.
        baud_rate: The only rate to look at [baud]; by default the robot file's, and then the others.
        backups: The folder in which settings are saved before they change.
        calibration: The robot's calibration file. `none` uses none, and None the usual one for the robot and port.
        seed: Seeds a virtual robot's noise.
        operator: Who is asked before a change; by default whoever is at the terminal.
        paced: Whether a virtual robot runs in real time, and not as fast as it can.
        progress: Is called with a line of text for every step.

    Yields:
        The workbench. Its ports close when the block ends.

    Raises:
        InputError: The robot or the calibration cannot be read, or the robot has no such bus.
        HardwareError: A port cannot be opened.
    """
    robot = calibrated(load_robot(robot), port, calibration)
    if bus is not None and bus not in robot.bus_names:
        raise unknown(f"bus of {robot.name}", bus, robot.bus_names)
    arm = lerobot_calibration(robot, port, calibration)
    with open_ports(robot, port, seed=seed, operator=operator, paced=paced) as ports:
        if robot.imu:
            power_servos(robot.imu.part, ports.buses[robot.imu.bus])
        bus_names = (bus,) if bus else robot.bus_names
        yield Workbench(robot, ports, bus_names, baud_rate, Path(backups), progress, arm)
