"""The test bench of Rhoban's BAM (Duclusaud et al., "Extended Friction Models for the Physics Simulation of Servo
Actuators"), as a robot."""

import numpy as np
from pydantic import Field

from ukemi_core.files import Document
from ukemi_core.robot import Robot, load_robot

_STEEL_DENSITY = 7850.0  # kg/m³

_MODEL = """<mujoco model="pendulum">
  <compiler angle="radian"/>
  <worldbody>
    <body name="arm" pos="0 0 {height}">
      <joint name="swing" axis="0 1 0"/>
      <inertial pos="0 0 {centre}" mass="{mass}" diaginertia="{inertia} {inertia} {inertia}"/>
      <geom type="capsule" size="0.004" fromto="0 0 0 0 0 {tip}"/>
      <geom type="sphere" size="0.015" pos="0 0 {tip}"/>
    </body>
  </worldbody>
</mujoco>
"""


class Bench(Document):
    """One set-up of the pendulum: a `mass` [kg] at `length` [m] on a uniform arm, and the servo's settings."""

    servo: str = Field(min_length=1, max_length=100)
    mass: float = Field(ge=0, le=100)
    arm_mass: float = Field(ge=0, le=100)
    length: float = Field(gt=0, le=3)
    gain: float = Field(gt=0)
    voltage: float = Field(gt=0, le=60)

    def robot(self) -> Robot:
        """Return the robot `pendulum`, rebuilt as this bench."""
        mass = max(self.mass + self.arm_mass, 1e-6)
        centre = (self.mass + self.arm_mass / 2) * self.length / mass
        # The log gives no shape, but no weight is a point, and a steel ball is about as compact as one gets.
        radius = (self.mass / _STEEL_DENSITY * 3 / (4 * np.pi)) ** (1 / 3)
        about_axis = (self.mass + self.arm_mass / 3) * self.length**2 + 0.4 * self.mass * radius**2
        inertia = max(about_axis - mass * centre**2, 1e-10)
        model = _MODEL.format(height=self.length + 0.08, centre=-centre, mass=mass, inertia=inertia, tip=-self.length)
        pendulum = load_robot("pendulum")
        joint = pendulum.joints[0].model_copy(update={"servo": self.servo, "gain": self.gain})
        changes = {"joints": (joint,), "voltage": self.voltage, "min_voltage": 0.0, "model_xml": model, "bench": self}
        return BenchRobot.model_validate(dict(pendulum) | changes)

    def __str__(self) -> str:
        return f"{self.servo}, {self.mass:g} kg at {self.length:g} m, gain {self.gain:g}, {self.voltage:g} V"


class BenchRobot(Robot):
    """A pendulum that was built from a log's header."""

    bench: Bench
