"""A virtual robot's parts, put together."""

import numpy as np

from ukemi_control.families import DYNAMIXEL, family_of
from ukemi_core.robot import Robot
from ukemi_dynamixel.models import table_of
from ukemi_sim.virtual.boards import ImuBoard, Mounted
from ukemi_sim.virtual.feetech import FeetechServo
from ukemi_sim.virtual.guests import GuestWire
from ukemi_sim.virtual.plant import Plant
from ukemi_sim.virtual.servos import ClassicServo, EmulatedServo
from ukemi_sim.virtual.terminal import Terminal
from ukemi_sim.virtual.unit import Unit
from ukemi_sim.virtual.wire import Wire
from ukemi_sim.virtual.x_series import XServo

_BY_SERIES: dict[str, type[EmulatedServo]] = {"classic": ClassicServo, "x": XServo, "feetech": FeetechServo}


class Hardware:
    """A plant, and a terminal for each bus.

    `servos`, `devices` and `wires` are those of Ukemi's own family, in the order of the robot's `parts`. A bus of
    another family is emulated by that family.
    """

    def __init__(self, robot: Robot, unit: Unit, random: np.random.Generator) -> None:
        self.plant = plant = Plant(robot, unit, random)
        guests = {joint.bus: family for joint in robot.joints if (family := family_of(joint.servo)) is not DYNAMIXEL}
        self.has_guests = bool(guests)
        self.servos: list[EmulatedServo] = []
        for index, joint in enumerate(robot.joints):
            if joint.bus not in guests:
                self.servos.append(_BY_SERIES[table_of(joint.servo).series](plant, index))
        self.devices: list[Mounted] = [*self.servos]
        if imu := robot.imu:
            supplied = [servo for servo in self.servos if servo.part.bus == imu.bus]
            self.devices.append(ImuBoard(plant, imu.part, supplied))

        self.wires: list[Wire] = []
        self.terminals: list[Terminal] = []
        for name in robot.bus_names:
            if name in guests:
                self.terminals.append(Terminal(GuestWire(plant, guests[name], name)))
            else:
                on_bus = [device for device in self.devices if device.part.bus == name]
                self.wires.append(Wire(on_bus, plant.advance, random, unit.usb_latency, unit.packet_loss))
                self.terminals.append(Terminal(self.wires[-1]))

    def plug(self, servo: int | None) -> None:
        """Connect one servo alone, or with None all of them."""
        for index, device in enumerate(self.servos):
            device.plugged = servo in (None, index)

    def close(self) -> None:
        """Remove the ports, as if the adapters were unplugged."""
        for terminal in self.terminals:
            terminal.close()
