"""Reading the `.robot` file in which ROBOTIS's framework lists a robot's ports and devices."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from ukemi_core.errors import InputError
from ukemi_core.files import read_text
from ukemi_core.names import plain_name
from ukemi_core.robot import MAIN_BUS, Imu
from ukemi_dynamixel.models import models, servo_named, table_of
from ukemi_sim.robots.wiring import ServoEntry, Wiring

MAX_BYTES = 2**20

_MOST_PORTS = 9
_MOST_SERVOS = 253
_HEADING = re.compile(r"\[([^\]]*)\]")
_PROTOCOL = re.compile(r"([12])(?:[.,]0*)?")
_PORT_COLUMNS = ("PORT NAME", "BAUDRATE")
_DEVICE_COLUMNS = ("TYPE", "PORT NAME", "ID", "MODEL", "PROTOCOL", "DEV NAME")


class _Row(NamedTuple):
    """A line of a section, divided at its bars. `where` names its file and line."""

    section: str
    where: str
    cells: list[str]

    def first_cells(self, columns: tuple[str, ...]) -> list[str]:
        """Return a cell for each column. Those after them say what the framework reads in each cycle."""
        cells = self.cells[: len(columns)]
        if len(cells) < len(columns) or not all(cells):
            raise InputError(f"{self.where} needs these, with bars between: {' | '.join(columns)}.")
        return cells

    def number(self, text: str, column: str, lowest: int, highest: int) -> int:
        """Return the whole number in a cell."""
        if not re.fullmatch("[0-9]{1,9}", text) or not lowest <= int(text) <= highest:
            raise InputError(f"{self.where}: {column} must be a number from {lowest} to {highest}, not {text[:40]!r}.")
        return int(text)


def read_robotis(path: Path) -> Wiring:
    """Read a `.robot` file. Each port that has a device becomes a bus, in the order of `[ port info ]`.

    Args:
        path: The file, of at most `MAX_BYTES`.

    Returns:
        The servos, their buses' rates, and the IMU if there is a board that Ukemi knows. The framework counts every
        angle from the servo's centre and in its direction, so each zero is 0 and each direction 1.

    Raises:
        InputError: The file cannot be read, lists no servo, or has a line that cannot be used.
    """
    rows = list(_rows(path))
    devices = [row for row in rows if row.section == "deviceinfo"]
    rates = _baud_rates([row for row in rows if row.section == "portinfo"])
    ports_in_use = {row.first_cells(_DEVICE_COLUMNS)[1] for row in devices}
    ports = [port for port in rates if port in ports_in_use]
    if len(ports) > _MOST_PORTS:
        raise InputError(f"{path} has more than the limit of {_MOST_PORTS} ports.")
    buses = {port: MAIN_BUS if number == 1 else f"bus_{number}" for number, port in enumerate(ports, 1)}
    wiring = Wiring([], {bus: rates[port] for port, bus in buses.items()})
    for row in devices:
        _add_device(row, buses, wiring)
    if not 0 < len(wiring.servos) <= _MOST_SERVOS:
        raise InputError(
            f"{path} lists {len(wiring.servos)} servos under [ device info ]. It needs 1 to {_MOST_SERVOS}."
        )
    if len(ports) > 1:
        wiring.notes.append(f"Each port is a bus. Name them in this order: --port {','.join(ports)}.")
    wiring.notes.append(
        "The offsets that ROBOTIS's framework keeps in another file are not known. "
        "Before a real robot moves, run `ukemi calibrate joints`."
    )
    return wiring


def _rows(path: Path) -> Iterator[_Row]:
    """Yield the lines that are no heading, comment or blank."""
    section = ""
    for number, line in enumerate(read_text(path, MAX_BYTES).split("\n"), 1):
        content = line.partition("#")[0].strip()
        where = f"{path}, line {number}"
        if heading := _HEADING.fullmatch(content):
            section = plain_name(heading[1])
        elif "|" in content and section not in ("portinfo", "deviceinfo"):
            raise InputError(f"{where} is under neither [ port info ] nor [ device info ]. Check the heading above it.")
        elif content and not content.startswith("```"):
            yield _Row(section, where, [cell.strip() for cell in content.split("|")])


def _baud_rates(rows: list[_Row]) -> dict[str, int]:
    """Return each port's rate [baud]."""
    rates: dict[str, int] = {}
    for row in rows:
        port, rate = row.first_cells(_PORT_COLUMNS)
        if port in rates:
            raise InputError(f"{row.where}: the port {port} is listed twice.")
        rates[port] = row.number(rate, "BAUDRATE", 1200, 12_000_000)
    return rates


def _add_device(row: _Row, buses: dict[str, str], wiring: Wiring) -> None:
    kind, port, id_text, model, protocol_text, name = row.first_cells(_DEVICE_COLUMNS)
    if port not in buses:
        raise InputError(f"{row.where}: the port {port} is not listed under [ port info ].")
    device = row.number(id_text, "ID", 0, 252)
    if not (protocol := _PROTOCOL.fullmatch(protocol_text)):
        raise InputError(f"{row.where}: PROTOCOL must be 1.0 or 2.0, not {protocol_text[:40]!r}.")
    if kind.casefold() == "dynamixel":
        servo = servo_named(model, int(protocol[1]))
        if servo in models() and table_of(servo).protocol != int(protocol[1]):
            wiring.notes.append(f"{name} is listed with protocol {protocol_text}, in which Ukemi drives no {servo}.")
        wiring.servos.append(ServoEntry(name, device, servo, bus=buses[port]))
    elif kind.casefold() == "sensor":
        boards = {plain_name(known.name): known.name for known in models().values() if known.imu}
        if plain_name(model) in boards and wiring.imu is None:
            wiring.imu = Imu.model_validate({"id": device, "board": boards[plain_name(model)], "bus": buses[port]})
        else:
            wiring.notes.append(f"Left out: the sensor {name}. Ukemi reads one {' or '.join(boards.values())}.")
    else:
        raise InputError(f"{row.where}: TYPE must be dynamixel or sensor, not {kind[:40]!r}.")
