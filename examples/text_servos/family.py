"""A servo family of your own: a made-up servo that speaks lines of text, with its virtual twin.

ukemi run track --robot examples/text_servos --plugin examples/text_servos/family.py

The host sends `ID GO ANGLE LIMIT`, `ID OFF` or `ID ASK`. To each, the servo answers
`ID ON ANGLE SPEED DUTY VOLTAGE TEMPERATURE`, in SI units and with 1 or 0 for ON.
"""

import contextlib

import numpy as np
import serial

from ukemi_core.devices import Devices, PortFailed, Reading, carry_on
from ukemi_core.errors import HardwareError, InputError, TorqueStillOn
from ukemi_core.family import ServoFamily
from ukemi_core.servos import Motor

MOTOR = Motor(
    drive_train="TEXT-1",
    voltage=7.4,
    stall_torque=1.5,
    stall_current=1.5,
    no_load_rpm=55.0,
    armature=0.005,
    gain=1.0,
    duty_per_radian=6.0,
    tick=0.0015,
)
TIMEOUT = 0.03  # s
TRIES = 5


class TextServos(ServoFamily):
    name = "text"

    def motors(self):
        return {"TEXT-1": MOTOR}

    @contextlib.contextmanager
    def open(self, robot, paths, clock):
        (bus,) = robot.bus_names
        try:
            port = serial.Serial(paths[bus], robot.bus(bus).baud_rate, timeout=0, exclusive=True)
        except serial.SerialException as error:
            raise InputError(f"{paths[bus]} cannot be opened: {error}") from None
        with port:
            devices = TextBus(robot, port, clock)
            devices.read_fresh()
            yield devices

    def emulate(self, shafts):
        return TextFirmware(shafts).receive


class TextBus(Devices):
    """The host's side."""

    def __init__(self, robot, port, clock):
        self.robot = robot
        self.clock = clock
        self.port = port
        self.joints = robot.calibrated_joints
        self.direction = np.array([joint.direction for joint in self.joints])
        self.zero = np.array([joint.zero for joint in self.joints])
        self.effort = np.ones(len(self.joints))
        self.states = np.zeros((len(self.joints), 6))
        self.heard_at = np.full(len(self.joints), -np.inf)
        self.lost = np.zeros(len(self.joints), dtype=int)

    @property
    def lost_packets(self):
        return self.lost

    def read(self, checkpoint=carry_on):
        answered = []
        for index in range(len(self.joints)):
            checkpoint()
            answered.append(self.ask(index, "ASK"))
        _, angle, speed, duty, voltage, temperature = self.states.T.copy()
        return Reading(
            time=self.heard_at.copy(),
            stale=np.logical_not(answered),
            position=self.direction * (angle - self.zero),
            velocity=self.direction * speed,
            load=self.direction * duty,
            voltage=voltage,
            temperature=temperature,
            faults=((),) * len(self.joints),
        )

    def read_fresh(self, checkpoint=carry_on):
        for _ in range(TRIES):
            reading = self.read(checkpoint)
            if not reading.stale.any():
                return reading
        raise HardwareError(f"A servo on {self.port.name} does not answer. Check its cable and power.")

    def write_goals(self, goal):
        angles = self.zero + self.direction * goal
        for index, joint in enumerate(self.joints):
            self.ask(index, f"GO {angles[index]:.4f} {joint.torque_limit * self.effort[index]:.2f}")
        return goal

    def soften(self, effort):
        self.effort = np.ones(len(self.joints)) if effort is None else effort

    def enable_torque(self, checkpoint=carry_on):
        return self.write_goals(self.read_fresh(checkpoint).position)

    def release_torque(self):
        unconfirmed = [joint.name for index, joint in enumerate(self.joints) if not self.switch_off(index)]
        if unconfirmed:
            raise TorqueStillOn(f"Torque may still be on in {', '.join(unconfirmed)}. Switch off the robot's power.")
        return ""

    def switch_off(self, index):
        with contextlib.suppress(PortFailed):
            return any(self.ask(index, "OFF") and not self.states[index, 0] for _ in range(TRIES))
        return False

    def ask(self, index, order):
        """Send an order, keep the state that answers it, and tell whether one came."""
        servo_id = self.joints[index].id
        line = b""
        try:
            self.port.read(4096)  # Whatever is left of a late answer.
            self.port.write(f"{servo_id} {order}\n".encode())
            deadline = self.clock.now() + TIMEOUT
            # A virtual robot's time passes only while the host waits on the clock.
            while not line.endswith(b"\n") and self.clock.wait_readable(self.port.fileno(), deadline):
                line += self.port.read(4096)
        except OSError as error:
            raise PortFailed(f"The port {self.port.name} failed ({error}).") from None
        with contextlib.suppress(ValueError):
            sender, *state = map(float, line.split())
            if sender == servo_id and len(state) == 6 and line.endswith(b"\n"):
                self.states[index] = state
                self.heard_at[index] = self.clock.now()
                return True
        self.lost[index] += 1
        return False


class TextFirmware:
    """The servos' side, on the motors of a virtual robot."""

    def __init__(self, shafts):
        self.shafts = shafts
        self.is_on = dict.fromkeys(shafts, False)
        self.unfinished = b""

    def receive(self, data):
        *lines, self.unfinished = (self.unfinished + data).split(b"\n")
        return "".join(self.answer(*line.decode().split()) for line in lines).encode()

    def answer(self, address, order, *numbers):
        servo_id = int(address)
        shaft = self.shafts.get(servo_id)
        if shaft is None:
            return ""
        if order == "GO":
            shaft.drive(*map(float, numbers))
            self.is_on[servo_id] = True
        elif order == "OFF":
            shaft.release()
            self.is_on[servo_id] = False
        motion = f"{shaft.angle:.4f} {shaft.speed:.2f} {shaft.duty:.2f}"
        return f"{servo_id} {self.is_on[servo_id]:d} {motion} {shaft.voltage:.1f} {shaft.temperature:.0f}\n"
