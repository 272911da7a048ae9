"""Open ports, with what every bench tool needs: finding a device, asking first, and saving a backup."""

import contextlib
import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from ukemi_core.errors import HardwareError, InputError, Stopped, unknown
from ukemi_core.files import PathLike
from ukemi_core.operator import Operator
from ukemi_core.robot import DEFAULT_ROBOT, Robot, load_robot
from ukemi_core.types import Progress, quiet
from ukemi_dynamixel.board import power_servos
from ukemi_dynamixel.models import table_of
from ukemi_dynamixel.ports import Ports, calibrated, open_ports
from ukemi_firmware.backup import Backup
from ukemi_firmware.device import Device, probe
from ukemi_firmware.scan import RATES, scan_bus

MAX_ID = 252


@dataclass(frozen=True)
class Workbench:
    """The buses of a robot, whatever is really on them. `open_workbench` explains the fields."""

    robot: Robot
    ports: Ports
    bus_names: tuple[str, ...]
    baud_rate: int | None = None
    backups: Path = Path("backups")
    progress: Progress = quiet

    def rate_of(self, bus: str) -> int:
        """Return the rate at which a bus is tried first."""
        return self.baud_rate or self.robot.bus(bus).baud_rate

    def scan(self, rates: Sequence[int] = (), protocols: Sequence[int] = (1, 2)) -> list[Device]:
        """Return all that answers at some rates. By default that is the workbench's, or else every common one."""
        found = []
        for bus in self.bus_names:
            wanted = rates or ([self.baud_rate] if self.baud_rate else ())
            for protocol in protocols:
                every = dict.fromkeys([self.rate_of(bus), *RATES[protocol]])
                found += scan_bus(self.ports.buses[bus].speaking(protocol), bus, wanted or [*every], self.progress)
        return sorted(found, key=lambda device: (self.bus_names.index(device.bus_name), device.id))

    def nearby(self, bus: str) -> list[Device]:
        """Return all that answers on a bus at its own rate."""
        lines = (self.ports.buses[bus].speaking(protocol) for protocol in (1, 2))
        found = (device for line in lines for device in scan_bus(line, bus, [self.rate_of(bus)], quiet))
        return sorted(found, key=lambda device: device.id)

    def devices(self, ids: Sequence[int] = ()) -> list[Device]:
        """Return the devices with some IDs; by default, all that can be read at their bus's rate."""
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
        """Return what answers to an ID at one rate, in either protocol."""
        lines = (self.ports.buses[bus].speaking(protocol) for protocol in (1, 2))
        return [found for line in lines if (found := probe(line, bus, baud_rate, device))]

    def find(self, device: int, bus: str | None = None) -> Device:
        """Return the one device with an ID. Other rates are tried if it is silent, unless the workbench has its own."""
        check_id(device)
        buses = [bus] if bus else self.bus_names
        found = [one for name in buses for one in self.at(name, self.rate_of(name), device)]
        for name, protocol in itertools.product(() if found or self.baud_rate else buses, (1, 2)):
            for rate in RATES[protocol]:
                with contextlib.suppress(InputError):  # The adapter does not have the rate.
                    if one := probe(self.ports.buses[name].speaking(protocol), name, rate, device):
                        self.progress(f"Found the {one}")
                        found.append(one)
        if not found:
            where = f"{self.baud_rate} baud" if self.baud_rate else "any rate"
            advice = f"Check its power, or run `ukemi servo scan`.{self._supply_advice(device)}"
            raise HardwareError(f"ID {device} does not answer at {where}. {advice}")
        if len(found) > 1:
            names = " and the ".join(map(str, found))
            raise InputError(f"ID {device} is both the {names}. Choose with --bus or --baud, or unplug one.")
        return found[0]

    def confirm(self, question: str) -> None:
        """Raise unless the operator agrees."""
        if not self.ports.operator.go_ahead(question):
            raise Stopped("The operator gave no go-ahead, so that was not done.")

    def safeguard(self, devices: Sequence[Device], question: str | None) -> Path:
        """Ask before stored settings change, then save them in a new file, whose path is returned."""
        backup = Backup.of(devices)
        holding = [device for device in devices if device.is_servo and device.read("torque_enable")]
        if question:
            self.confirm(f"{question} Torque may go off, so support the robot." if holding else question)
        path = self.new_backup_path()
        backup.save(path)
        self.progress(f"Backup: {path}")
        for device in holding:
            if device.table.protocol == 2:
                self.progress(f"The torque of the {device} goes off and stays off, as its stored settings require.")
        return path

    def new_backup_path(self) -> Path:
        """Return the first free name among the backups."""
        paths = (self.backups / f"backup_{number:03}.json" for number in itertools.count(1))
        return next(path for path in paths if not path.exists())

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
    """Open ports for bench work. The devices need not be those of the robot.

    Args:
        port: As for `ukemi_control.connection.connect`, which also explains `calibration`, `seed` and `paced`.
        robot: Gives the buses and their rates, and is what a virtual port has on it.
        bus: Look on this bus only.
        baud_rate: Look at this rate only.
        backups: The folder in which settings are saved before they change.
        operator: Who is asked before a change; by default whoever is at the terminal.
        progress: Hears of every step.
    """
    robot = calibrated(load_robot(robot), port, calibration)
    if bus is not None and bus not in robot.bus_names:
        raise unknown(f"bus of {robot.name}", bus, robot.bus_names)
    with open_ports(robot, port, seed=seed, operator=operator, paced=paced) as ports:
        if robot.imu:
            power_servos(robot.imu.part, ports.buses[robot.imu.bus])
        yield Workbench(robot, ports, (bus,) if bus else robot.bus_names, baud_rate, Path(backups), progress)
