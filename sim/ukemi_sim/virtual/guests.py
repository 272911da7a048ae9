"""A bus whose servos are emulated by their own family, on the virtual robot's motors."""

from collections import deque

from ukemi_control import plugins
from ukemi_control.families import family_of
from ukemi_core.family import ServoFamily
from ukemi_sim.virtual import motors
from ukemi_sim.virtual.plant import Plant

_BITS_PER_BYTE = 10


class VirtualShaft:
    """One of the plant's motors, as a `ukemi_core.family.Shaft`. It shows nothing that a firmware could not measure."""

    def __init__(self, plant: Plant, index: int) -> None:
        joint = plant.robot.joints[index]
        family = family_of(joint.servo)
        self._plant = plant
        self._index = index
        self._motor = plant.servos[index]
        self._sheet = family.motors()[joint.servo]
        self._readout = family.readout(joint.servo)
        self._motor["law"] = motors.PID
        self._motor["p"] = self._sheet.duty_slope(joint.gain) * self._readout.position_step

    @property
    def angle(self) -> float:
        ticks = round(self._plant.shaft_ticks(self._index, self._plant.time))
        return (ticks - self._readout.centre) * self._readout.position_step

    @property
    def speed(self) -> float:
        return float(self._motor["speed"]) * self._readout.position_step

    @property
    def duty(self) -> float:
        return float(self._motor["duty"])

    @property
    def voltage(self) -> float:
        return self._plant.voltage * float(self._motor["supply_share"])

    @property
    def temperature(self) -> float:
        return float(self._motor["temperature"])

    def drive(self, goal: float, torque_limit: float = 1.0) -> None:
        motor = self._motor
        ticks = self._readout.centre + goal / self._readout.position_step
        if motor["enabled"]:
            arrival = self._plant.time + self._plant.unit.command_delay
            self._plant.later(arrival, lambda: motor.__setitem__("goal", ticks))
        else:
            motor["goal"] = ticks
        motor["limit"] = min(max(torque_limit, 0.0), self._sheet.max_duty)
        motor["enabled"] = 1

    def release(self) -> None:
        self._motor["enabled"] = 0


class GuestWire:
    """Passes a host's bytes to a family's firmware. They take their time on the wire, and the adapter's latency.

    Args:
        plant: Has the motors.
        family: Emulates the firmware.
        bus: The name of one of the robot's buses, all of whose servos are that family's.
    """

    def __init__(self, plant: Plant, family: ServoFamily, bus: str) -> None:
        self.replies: deque[tuple[float, bytes]] = deque()
        """Bytes on their way to the host, with the time at which they arrive [s]."""
        self._plant = plant
        self._free_at = 0.0
        shafts = {
            joint.id: VirtualShaft(plant, index) for index, joint in enumerate(plant.robot.joints) if joint.bus == bus
        }
        with plugins.blamed(type(family), "emulate"):
            self._firmware = family.emulate(shafts)

    def receive(self, data: bytes, now: float, baud_rate: int) -> None:
        """Take bytes that the host sent at `now` [s]."""
        self._free_at = max(self._free_at, now) + len(data) * _BITS_PER_BYTE / baud_rate
        self._plant.advance(self._free_at)
        answer = self._firmware(data)
        if answer:
            self._free_at += len(answer) * _BITS_PER_BYTE / baud_rate
            self.replies.append((self._free_at + self._plant.unit.usb_latency, answer))
