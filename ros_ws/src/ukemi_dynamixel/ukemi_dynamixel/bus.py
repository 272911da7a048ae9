"""Transactions on one servo bus."""

import copy
import itertools
import termios
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import NamedTuple, Self

from ukemi_core.clock import Clock, RealClock
from ukemi_core.devices import PortFailed
from ukemi_core.errors import HardwareError
from ukemi_dynamixel.dialects import DIALECTS, parse_fast
from ukemi_dynamixel.packets import BROADCAST, Instruction, Reply
from ukemi_dynamixel.port import Port
from ukemi_dynamixel.table import ProtocolId, Register

ATTEMPTS = 6
ADAPTER = 253
"""The ID of a USB2AX."""
MODEL_NUMBER = DIALECTS[1].model_register
"""The register of the model number in all of ROBOTIS's devices."""

_LATE_REPLY = 0.06  # How long after a timeout a reply may still turn up [s].
_BURST = 24  # A device that has answered before is asked at least so many times.
_BURST_TIME = 0.25  # It is also asked for at least so long [s].
_DRAIN_TIME = 0.005  # For the adapter to pass on what it has taken [s].


class _Asking(NamedTuple):
    """An instruction, to which each of some devices owes `length` bytes or a refusal.

    `question` identifies what is asked. A late reply may answer a later instruction only if that has the same one.
    """

    instruction: int
    parameters: bytes
    devices: Sequence[int]
    length: int
    question: object


class Bus:
    """Reads and writes registers in one protocol. One thread owns it.

    A reply must come from the right device and have the right length, an adapter's echo is no reply, and a late reply
    cannot answer another question. Without retries a method returns None, or leaves a device out, for a lost reply.
    """

    def __init__(
        self, path: str, baud_rate: int = 1_000_000, clock: Clock | None = None, protocol: ProtocolId = 1
    ) -> None:
        self.clock = clock or RealClock()
        self.dialect = DIALECTS[protocol]
        self.port = Port(path, baud_rate, self.clock)
        self.garbled = False
        """Whether the last question got bytes, but no answer."""
        self._unanswered: dict[tuple[int, int], tuple[object, float]] = {}
        self._readings: dict[tuple[ProtocolId, int, int, int], tuple[_Asking, bytes]] = {}
        self._known: set[tuple[ProtocolId, int, int]] = set()
        self._speaking = {protocol: self}

    @property
    def protocol(self) -> ProtocolId:
        """The number of its dialect."""
        return self.dialect.number

    def speaking(self, protocol: ProtocolId) -> "Bus":
        """Return this bus as it is in a protocol. Both share the port."""
        if protocol not in self._speaking:
            other = copy.copy(self)
            self._speaking[protocol] = other
            other.dialect = DIALECTS[protocol]
            other._unanswered = {}
        return self._speaking[protocol]

    def tune(self, baud_rate: int) -> None:
        """Change the port's rate, once the last packet has left."""
        if baud_rate != self.port.baudrate:
            self.clock.sleep_until(max(self.port.sent_by, self.clock.now()) + _DRAIN_TIME)
            self.port.tune(baud_rate)

    def instruct(self, device: int, instruction: int, parameters: bytes = b"", length: int = 0) -> Reply | None:
        """Try once to send an instruction and get `length` bytes back, or a refusal."""
        question = (instruction, parameters)
        return self._exchange(device, _Asking(instruction, parameters, [device], length, question)).get(device)

    def ping(self, device: int) -> bool:
        """Try once whether a device is there. It answers this at any status return level."""
        return self.instruct(device, Instruction.PING, length=self.dialect.ping_length) is not None

    def read_block(self, device: int, address: int, length: int) -> Reply | None:
        """Try once to read bytes."""
        reply = self.instruct(device, Instruction.READ, self.dialect.addresses(address, length), length)
        return reply if reply and len(reply.data) == length else None

    def read_each(
        self, questions: Sequence[tuple[int, int, int]], between: Callable[[], None]
    ) -> Iterator[tuple[Reply | None, float]]:
        """Try once to read each (device, address, length), and yield its reply and the middle of its exchange [s].

        The next question is on the wire before a reply is yielded, so the caller's work costs no time, but must not
        use the bus. `between` is called while the wire is free.
        """
        now = self.clock.now
        port = self.port
        whole = False
        finish: Callable[[], tuple[Reply | None, float]] | None = None
        askings = [self._reading(*question) for question in questions]
        for asking, packet in askings:
            between()
            if whole and not (self._unanswered and (asking.devices[0], asking.length) in self._unanswered):
                self._put(packet)  # The port has just been emptied.
            else:
                self._ask(asking.devices[0], asking)
            asked = now()
            deadline = port.sent_by + self.wire_time(asking.length) + port.latency
            if finish:
                yield finish()
            port.expect(asking.length + self.dialect.framing)
            chunk = self.receive(deadline)
            # Once bytes of the right shape are in, the wire is free, and checking them can wait.
            whole = self.dialect.is_whole_reply(chunk, asking.devices[0], asking.length)
            replies = None if whole else self._collect(asking, deadline, chunk)
            finish = partial(self._finish, asking, chunk, replies, (asked + now()) / 2)
        if finish:
            yield finish()

    def read_group(self, method: Instruction, devices: Sequence[int], address: int, length: int) -> dict[int, Reply]:
        """Try once to read the same bytes of many devices, by one of the group reads. Returns replies by ID."""
        span = self.dialect.addresses(address, length)
        question = (Instruction.READ, span)
        parameters = span + bytes(devices)
        if method == Instruction.ADAPTER_READ:
            return self._read_through_adapter(devices, parameters, length)
        if method == Instruction.BULK_READ:
            parameters = self.dialect.bulk_read(devices, address, length)
        gaps = self.port.time_for(self.dialect.group_reply_gap * len(devices))
        replies = self._exchange(BROADCAST, _Asking(method, parameters, devices, length, question), gaps)
        return {device: reply for device, reply in replies.items() if len(reply.data) == length}

    def read_in_slots(self, devices: Sequence[int], address: int, length: int) -> Iterator[tuple[Reply, float]]:
        """Try once to sync read devices that answer in time slots. Yield each reply as it comes, with its time [s].

        The caller's work costs no time while later replies are on the wire, but must not use the bus. A reply's time
        is the middle between the question and its arrival.
        """
        span = self.dialect.addresses(address, length)
        asking = _Asking(Instruction.SYNC_READ, span + bytes(devices), devices, length, (Instruction.READ, span))
        now = self.clock.now
        asked = now()
        deadline = self._ask(BROADCAST, asking) + self.port.time_for(self.dialect.group_reply_gap * len(devices))
        for reply in self._replies(asking, deadline, self.receive(deadline)):
            yield reply, (asked + now()) / 2

    def identify(self, device: int) -> int | None:
        """Return a device's model number, or None if it does not answer."""
        try:
            return self.read(device, self.dialect.model_register)
        except PortFailed:
            raise
        except HardwareError:
            return None

    def fetch(self, device: int, address: int, length: int) -> Reply:
        """Read bytes, retrying lost packets. A device that has answered before is given time to outlast a burst."""
        cause = "does not answer. Check its cable and power."
        start = self.clock.now()
        known = (self.protocol, self.port.baudrate, device) in self._known
        for attempt in itertools.count():
            if attempt >= ATTEMPTS:
                may_be_a_burst = known and (attempt < _BURST or self.clock.now() < start + _BURST_TIME)
                if not may_be_a_burst:
                    break
            reply = self.instruct(device, Instruction.READ, self.dialect.addresses(address, length), length)
            if reply and len(reply.data) == length:
                self._known.add((self.protocol, self.port.baudrate, device))
                return reply
            if reply:
                known = False
                cause = f"refuses to read address {address} ({self.dialect.refusal(reply.error)})."
            elif self.garbled:
                cause = "sends garbled replies. Two servos may share the ID, or a cable is bad."
        if known:  # If the power is gone, waiting as long for each of the others would help nobody.
            self._known.clear()
        raise HardwareError(f"ID {device} on {self.port.port_name} {cause}")

    def read(self, device: int, register: Register) -> int:
        """Return a register's count, retrying lost packets."""
        return register.decode(self.fetch(device, register.address, register.size).data)

    def read_surely(self, device: int, register: Register) -> int:
        """Return a setting once two readings agree. Protocol 1.0's checksum passes one corrupt reply in 256."""
        count = self.read(device, register)
        if not self.dialect.has_weak_checksum:
            return count
        for _ in range(ATTEMPTS):
            previous = count
            count = self.read(device, register)
            if count == previous:
                break
        return count

    def write(self, device: int, register: Register, count: int) -> None:
        """Write a register and read it back. This needs no acknowledgement, so it works at status return level 1."""
        cause = ""
        for attempt in range(ATTEMPTS):
            if attempt % 2 == 0:
                self.sync_write(register, {device: count})
            elif reply := self.write_once(device, register, count):
                cause = self.dialect.refusal(reply.error) or cause
            found = self.read(device, register)
            if found == count:
                return
        why = f" ({cause})" if cause else ""
        raise HardwareError(
            f"ID {device} keeps {found} at address {register.address} in place of {count}{why}."
            " It may be locked or shut down: switch its power off and on."
        )

    def write_once(self, device: int, register: Register, count: int) -> Reply | None:
        """Try once to write a register, and return the acknowledgement."""
        return self.instruct(
            device, Instruction.WRITE, self.dialect.addresses(register.address) + register.encode(count)
        )

    def ensure(self, device: int, register: Register, count: int) -> None:
        """Write a register unless it holds the count already, which spares the EEPROM."""
        if self.read(device, register) != count:
            self.write(device, register, count)

    def sync_write(self, register: Register, counts: Mapping[int, int]) -> None:
        """Write one register of many devices at once. Nothing answers."""
        span = self.dialect.addresses(register.address, register.size)
        size = 1 + register.size
        lowest = min(counts.values(), default=-1)
        is_plain = lowest >= 0 and register.byte_order == "little"
        if is_plain and register.takes(lowest) and register.takes(max(counts.values())):
            entries = [(int(count) << 8 | device).to_bytes(size, "little") for device, count in counts.items()]
        else:
            entries = [bytes([device]) + register.encode(count) for device, count in counts.items()]
        per_packet = (self.dialect.most_parameters - len(span)) // size
        for start in range(0, len(entries), per_packet):
            parameters = span + b"".join(entries[start : start + per_packet])
            self._put(self.dialect.frame(BROADCAST, Instruction.SYNC_WRITE, parameters))

    def send(self, device: int, instruction: int, parameters: bytes = b"") -> None:
        """Drop what has come in unread, and send an instruction."""
        self._put(self.dialect.frame(device, instruction, parameters), clear=True)

    def receive(self, deadline: float) -> bytes:
        """Return the next bytes to arrive by a time [s], without an echo of the last packet."""
        try:
            while chunk := self.port.receive(deadline):
                if chunk := chunk.replace(self.port.sent, b"", 1):
                    return chunk
        except OSError as error:
            raise self._failure(error) from None
        return b""

    def wire_time(self, length: int) -> float:
        """Return how long a reply with so many bytes of data takes, its return delay included [s]."""
        return self.port.time_for(length + self.dialect.framing) + self.port.return_delay

    def close(self) -> None:
        """Release the port."""
        self.port.closePort()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _put(self, packet: bytes, clear: bool = False) -> None:
        try:
            if clear:
                self.port.clearPort()
            if self.port.writePort(packet) < len(packet):
                raise OSError("it accepts no more bytes")
        except (OSError, termios.error) as error:
            raise self._failure(error) from None

    def _reading(self, device: int, address: int, length: int) -> tuple[_Asking, bytes]:
        key = self.dialect.number, device, address, length
        if key not in self._readings:
            span = self.dialect.addresses(address, length)
            asking = _Asking(Instruction.READ, span, [device], length, (Instruction.READ, span))
            self._readings[key] = asking, self.dialect.frame(device, Instruction.READ, span)
        return self._readings[key]

    def _finish(
        self, asking: _Asking, chunk: bytes, replies: dict[int, Reply] | None, at: float
    ) -> tuple[Reply | None, float]:
        if replies is None:
            replies = self._collect(asking, None, chunk)
        reply = replies.get(asking.devices[0])
        if reply and len(reply.data) == asking.length:
            return reply, at
        return None, at

    def _read_through_adapter(self, devices: Sequence[int], parameters: bytes, length: int) -> dict[int, Reply]:
        """The adapter gives each servo 1 ms, drops the error bytes, and fills in 0xFF for one that is silent."""
        size = length * len(devices)
        patience = len(devices) * (0.001 + self.wire_time(2))
        replies = self._exchange(
            ADAPTER, _Asking(Instruction.ADAPTER_READ, parameters, [ADAPTER], size, parameters), patience
        )
        data = replies[ADAPTER].data if replies else b""
        parts = zip(devices, (data[start : start + length] for start in range(0, len(data), length)), strict=False)
        return {device: Reply(device, 0, part) for device, part in parts if part != b"\xff" * length}

    def _exchange(self, target: int, asking: _Asking, patience: float = 0.0) -> dict[int, Reply]:
        deadline = self._ask(target, asking) + patience
        return self._collect(asking, deadline, self.receive(deadline))

    def _ask(self, target: int, asking: _Asking) -> float:
        """Send an instruction, and return when the last reply is due [s]."""
        unanswered = self._unanswered
        length = asking.length
        if unanswered:
            for device in asking.devices:
                if (device, length) not in unanswered:
                    continue
                question, latest_reply = unanswered[device, length]
                if question != asking.question:
                    del unanswered[device, length]
                    self.clock.sleep_until(latest_reply)  # Sending then drops whatever came in.
        self.send(target, asking.instruction, asking.parameters)
        return self.port.sent_by + len(asking.devices) * self.wire_time(length) + self.port.latency

    def _collect(self, asking: _Asking, deadline: float | None, chunk: bytes) -> dict[int, Reply]:
        return {reply.device: reply for reply in self._replies(asking, deadline, chunk)}

    def _replies(self, asking: _Asking, deadline: float | None, chunk: bytes) -> Iterator[Reply]:
        """Yield the replies in the first bytes, and in those that follow until a deadline, if there is one."""
        instruction, parameters, devices, length, question = asking
        port = self.port
        unanswered = self._unanswered
        replies: dict[int, Reply] = {}
        stream = b""
        heard = False
        done = False
        while chunk:
            heard = True
            stream = stream + chunk
            if instruction == Instruction.FAST_SYNC_READ:
                found, done = parse_fast(stream, dict.fromkeys(devices, length))
            else:
                found, stream = self.dialect.parse(stream)
            for reply in found:
                if reply.device in devices and self._answers(reply, instruction, parameters, length):
                    replies[reply.device] = reply
                    yield reply
            if done or devices[-1] in replies or deadline is None or self.clock.now() > deadline + port.latency:
                break
            chunk = self.receive(deadline)
        self.garbled = heard and not replies
        if len(replies) < len(devices):
            late = question, self.clock.now() + _LATE_REPLY
            unanswered.update({(device, length): late for device in devices if device not in replies})

    def _answers(self, reply: Reply, instruction: int, parameters: bytes, length: int) -> bool:
        if self.dialect.is_echo(reply, instruction, parameters):
            return False
        return len(reply.data) == length or (not reply.data and bool(self.dialect.refusal(reply.error)))

    def _failure(self, error: Exception) -> PortFailed:
        return PortFailed(f"The port {self.port.port_name} failed ({error.args[-1]}). The adapter may be unplugged.")
