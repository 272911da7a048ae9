"""Finding every device on a bus."""

from collections import Counter
from collections.abc import Sequence

from ukemi_core.errors import InputError
from ukemi_core.types import Progress
from ukemi_dynamixel.bus import Bus
from ukemi_dynamixel.dialects import DIALECTS, FRAMINGS
from ukemi_dynamixel.models import models, table_of
from ukemi_dynamixel.packets import BROADCAST, Instruction, Reply
from ukemi_firmware.device import Device, probe

_SETTINGS = {
    (DIALECTS[table.protocol].framed_as, rate)
    for table in map(table_of, models())
    for rate in table.baud_rates.values()
}
RATES = {protocol: sorted((rate for own, rate in _SETTINGS if own == protocol), reverse=True) for protocol in FRAMINGS}
"""The rates that a known device may be set to, by the protocol whose packets it answers."""

_PASSES = 2
_MOST_PASSES = 6
_GAP = 0.001  # Between one device's slot and the next, for the adapter's frames [s].
_BROADCAST_SLOT = 0.003  # Protocol 2.0 answers a broadcast ping in the order of the IDs [s].
_FIRST_BYTES = b"\x00\x02"


def scan_bus(line: Bus, bus_name: str, rates: Sequence[int], progress: Progress) -> list[Device]:
    """Find the devices on one bus, in one protocol. Each is confirmed by reading its model number.

    Args:
        line: The bus, in the protocol to ask in.
        bus_name: Its name in the robot file.
        rates: The baud rates to try. Among several, those that the adapter lacks are skipped.
        progress: Is told the result at each rate.

    Returns:
        The devices that answered, in the order of `rates` and then by ID.

    Raises:
        InputError: There is only one rate, and the adapter does not have it.
        HardwareError: The port failed.
    """
    found = []
    for place, rate in enumerate(rates, 1):
        step = f"{line.port.port_name}, {line.dialect.name}, {rate} baud ({place} of {len(rates)})"
        try:
            line.tune(rate)
        except InputError:
            if len(rates) == 1:
                raise
            progress(f"{step}: the adapter does not have this rate")
            continue
        here = [device for candidate in _candidates(line) if (device := probe(line, bus_name, rate, candidate))]
        progress(f"{step}: {len(here) or 'none'} found")
        found += here
    return found


def _candidates(line: Bus) -> list[int]:
    """Return the IDs that may have answered. A bus on which the passes disagree gets more of them."""
    heard: Counter[int] = Counter()
    suspects: set[int] = set()
    for number in range(1, _MOST_PASSES + 1):
        ids, garbled = _broadcast(line) if line.dialect.has_broadcast_ping else (set(), True)
        if garbled:
            swept, near_noise = _sweep(line, by_reading=number % 2 == 1)
            ids = ids | swept
            suspects = suspects | near_noise
        heard.update(ids)
        if number >= _PASSES and all(count == number for count in heard.values()):
            break
    return sorted({*heard, *suspects})


def _broadcast(line: Bus) -> tuple[set[int], bool]:
    """Return who answered, and whether anything else was heard."""
    line.send(BROADCAST, Instruction.PING)
    stream = _listen(line, BROADCAST * max(_BROADCAST_SLOT, line.wire_time(3)) + line.port.latency)
    replies = line.dialect.parse(stream)[0]
    return {reply.device for reply in replies if reply.device < BROADCAST}, len(stream) > _length(line, replies)


def _sweep(line: Bus, by_reading: bool) -> tuple[set[int], set[int]]:
    """Ask every ID without waiting out the adapter's latency. Return who answered, and who was asked before noise.

    A ping finds a device at status return level 0, and a read one whose voltage alarm looks like a ping's echo.
    """
    reading = by_reading and not line.dialect.ping_length
    instruction, parameters = (Instruction.READ, _FIRST_BYTES) if reading else (Instruction.PING, b"")
    answered = set()
    suspects = set()
    asked = {}
    pending = b""
    for device in range(BROADCAST + 1):
        if device < BROADCAST:
            line.send(device, instruction, parameters)
            asked[device] = line.clock.now()
        chunk = _listen(line, line.wire_time(3) + _GAP if device < BROADCAST else line.port.latency)
        stream = pending + chunk
        replies, pending = line.dialect.parse(stream)
        answered |= {reply.device for reply in replies if (reply.error, reply.data) != (instruction, parameters)}
        if len(stream) > _length(line, replies) and chunk:
            since = line.clock.now() - line.port.latency * (1 + (device == BROADCAST)) - 2 * line.wire_time(3) - _GAP
            suspects |= {other for other, at in asked.items() if at >= since}
        if not chunk:
            pending = b""
    return answered & set(asked), suspects


def _listen(line: Bus, seconds: float) -> bytes:
    deadline = max(line.port.sent_by, line.clock.now()) + seconds
    stream = b""
    while line.clock.now() < deadline and (chunk := line.receive(deadline)):
        stream += chunk
    return stream


def _length(line: Bus, replies: Sequence[Reply]) -> int:
    return sum(len(reply.data) + line.dialect.framing for reply in replies)
