"""The SDK's serial port, with a lock, short timeouts, and waits that go through a clock."""

import contextlib
import errno
import os
import termios

import serial
from dynamixel_sdk import PortHandler
from serial.tools.list_ports import comports

from ukemi_core.clock import Clock, RealClock
from ukemi_core.errors import HardwareError, InputError

WORST_LATENCY = 0.034
"""Twice an FTDI adapter's factory latency timer, and a little [s]."""
WORST_RETURN_DELAY = 0.000508

_QUICK_PORT = 0.0025  # A `latency` that a UART earns, and no USB adapter with frames of a millisecond [s].
_WAKING = 0.00009  # How late a sleeping process may wake [s].


class Port(PortHandler):
    """An open serial port for the SDK's packet handlers.

    The SDK's own port spins while it waits, measures deadlines on the wall clock, allows 34 ms for every reply,
    refuses several rates that servos use, and can be opened by two programs at once.
    """

    def __init__(self, path: str, baud_rate: int, clock: Clock) -> None:
        super().__init__(path)
        self.clock = clock
        self.latency = WORST_LATENCY
        """Time allowed for a reply beyond its bytes' time on the wire [s]."""
        self.return_delay = WORST_RETURN_DELAY
        """Time allowed for each device to begin its reply [s]."""
        self.sent, self.sent_by = b"", 0.0
        """The last packet, and when it will have left the wire."""
        self.setBaudRate(baud_rate)

    def getCFlagBaud(self, baudrate: int) -> int:
        return baudrate

    def setupPort(self, cflag_baud: int) -> bool:
        if self.is_open:
            self.closePort()
        try:
            self.ser = serial.Serial(self.port_name, self.baudrate, timeout=0, exclusive=True)
        except (serial.SerialException, ValueError, OverflowError) as error:
            raise self._explain(error) from None
        with contextlib.suppress(ValueError, OSError, NotImplementedError, AttributeError):
            self.ser.set_low_latency_mode(True)  # Not every adapter or system has it.
        self.is_open: bool = True
        self._descriptor = self.ser.fileno()
        return True

    def tune(self, baud_rate: int) -> None:
        """Change the rate. The SDK would reopen the port, and so let go of its lock."""
        try:
            self.ser.baudrate = baud_rate
        except (serial.SerialException, ValueError, OverflowError, termios.error) as error:
            raise InputError(f"{self.port_name} cannot run at {baud_rate} baud: {error}.") from None
        self.baudrate: int = baud_rate

    def time_for(self, size: int) -> float:
        """Return how long so many bytes are on the wire, each with its start and stop bit [s]."""
        return size * 10 / self.baudrate

    def clearPort(self) -> None:
        self.ser.reset_input_buffer()

    def writePort(self, packet: list[int] | bytes) -> int:
        self.sent = bytes(packet)
        try:  # pyserial would wait without end for room in the output buffer.
            taken = os.write(self._descriptor, self.sent)
        except BlockingIOError:
            return 0
        self.sent_by = max(self.sent_by, self.clock.now()) + self.time_for(taken)
        return taken

    def expect(self, size: int) -> None:
        """Be awake when a reply of some bytes is due, if the port is so quick that waking up would be a large part."""
        due = self.sent_by + self.time_for(size) + self.return_delay
        if not isinstance(self.clock, RealClock) or self.latency > _QUICK_PORT:
            return
        if self.clock.wait_readable(self._descriptor, due - _WAKING):
            return
        while self.clock.now() < due + _WAKING and not self.clock.wait_readable(self._descriptor, 0.0):
            pass

    def receive(self, deadline: float) -> bytes:
        """Sleep until bytes arrive, and return them; or none at the deadline."""
        if not self.clock.wait_readable(self._descriptor, deadline):
            return b""
        if chunk := os.read(self._descriptor, 4096):
            self.sent_by = 0.0
            return chunk
        raise OSError(errno.EIO, "the device is gone, or another program reads from it")

    def _explain(self, error: Exception) -> Exception:
        code = getattr(error, "errno", None)
        path = self.port_name
        if code == errno.ENOENT:
            found = ", ".join(port.device for port in comports() if port.vid) or "none"
            return InputError(
                f"The port {path} does not exist (USB adapters found: {found}). "
                "Plug in the adapter, or use --port virtual."
            )
        if code in (errno.EAGAIN, errno.EBUSY):
            return HardwareError(f"The port {path} is in use by another program. Stop that program first.")
        if code == errno.EACCES:
            return HardwareError(f"You may not open {path}. Join its group (usually dialout) and log in again.")
        return InputError(f"{path} cannot be used as a serial port at {self.baudrate} baud: {error}. Check --port.")
