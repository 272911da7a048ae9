"""A virtual robot's parts, put together."""

import numpy as np

from ukemi_core.robot import Robot
from ukemi_dynamixel.models import table_of
from ukemi_sim.virtual.boards import ImuBoard, Mounted
from ukemi_sim.virtual.plant import Plant
from ukemi_sim.virtual.servos import ClassicServo, Servo
from ukemi_sim.virtual.terminal import Terminal
from ukemi_sim.virtual.unit import Unit
from ukemi_sim.virtual.wire import Wire
from ukemi_sim.virtual.x_series import XServo


class Hardware:
    """A plant, its devices in the order of the robot's `parts`, and a wire with a terminal for each bus."""

    def __init__(self, robot: Robot, unit: Unit, random: np.random.Generator) -> None:
        self.plant = plant = Plant(robot, unit, random)
        kinds = (XServo if "operating_mode" in table_of(joint.servo) else ClassicServo for joint in robot.joints)
        self.servos: list[Servo] = [kind(plant, index) for index, kind in enumerate(kinds)]
        self.devices: list[Mounted] = [*self.servos]
        if imu := robot.imu:
            self.devices.append(ImuBoard(plant, robot.parts[-1], [s for s in self.servos if s.part.bus == imu.bus]))
        on_buses = ([device for device in self.devices if device.part.bus == name] for name in robot.bus_names)
        self.wires = [Wire(own, plant.advance, random, unit.usb_latency, unit.packet_loss) for own in on_buses]
        self.terminals = [Terminal(wire) for wire in self.wires]

    def plug(self, servo: int | None) -> None:
        """Connect one servo alone, or with None all of them."""
        for index, device in enumerate(self.servos):
            device.plugged = servo in (None, index)

    def close(self) -> None:
        """Remove the ports, as if the adapters were unplugged."""
        for terminal in self.terminals:
            terminal.close()
