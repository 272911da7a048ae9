"""The ground that planar bodies run on, the softer ones that they plan on, and a run.

A body's first coordinates are its place ahead, its height and its pitch. Its first sensors are the velocity and the
place of its centre of mass, and its geoms are capsules.
"""

from collections.abc import Callable
from typing import NamedTuple

import mujoco
import numpy as np

from ukemi_core.types import Array
from ukemi_sim.planning.mujoco_model import MujocoModel

TIMESTEP = 0.001
"""Of a run [s]."""
CLEAR = 0.01
"""A body is in flight while all of it is so far above the floor [m]."""

ROOT = """
  <joint name="ahead" type="slide" axis="1 0 0" armature="0" damping="0"/>
  <joint name="up" type="slide" axis="0 0 1" armature="0" damping="0"/>
  <joint name="pitch" armature="0" damping="0"/>"""
"""The joints of the body `root`."""

Controller = Callable[[int, Array], Array]
"""Gives the controls for a tick and a state."""


class Softness(NamedTuple):
    """Smoothed contact: the force begins at a distance, from nothing, and is firm three times as far in."""

    margin: float
    """That distance [m]."""
    time: float
    """The contact's time constant [s]."""
    substeps: int = 1
    """MuJoCo's steps in a tick."""


def world(body: str, actuators: str, sensors: str = "") -> str:
    """Return the MJCF of a body over a floor with MuJoCo's default contact. Its limbs pass through each other."""
    return f"""<mujoco>
<option timestep="{TIMESTEP}" integrator="implicitfast"/>
<default><joint axis="0 1 0" armature="0.1"/><geom type="capsule" conaffinity="0"/></default>
<worldbody><geom name="floor" type="plane" size="0 0 1" conaffinity="1" priority="1"/>{body}</worldbody>
<actuator>{actuators}</actuator>
<sensor><subtreelinvel body="root"/><subtreecom body="root"/>{sensors}</sensor>
</mujoco>"""


def smoothed(xml: str, tick: float, softness: Softness) -> MujocoModel:
    """Return a planner's model of a `world`, whose contacts and joint limits set in without a jump."""
    spec = mujoco.MjSpec.from_string(xml)
    spec.option.timestep = tick / softness.substeps
    spec.option.integrator = mujoco.mjtIntegrator.mjINT_DISCRETE
    floor = spec.geom("floor")
    floor.margin = softness.margin
    floor.solref = [softness.time, 1.0]
    floor.solimp = [0.0, 0.95, 3 * softness.margin, 0.5, 2.0]
    for joint in spec.joints:
        joint.solref_limit = [0.05, 1.0]
        joint.solimp_limit = [0.0, 0.95, 0.2, 0.5, 2.0]
    return MujocoModel(spec.compile(), softness.substeps)


class Run(NamedTuple):
    """A forward simulation. Arrays have one row for each tick."""

    time: Array
    qpos: Array
    torque: Array
    """[N m]"""
    centre: Array
    """Of mass, in the world [m], shape (ticks, 3)."""
    heights: Array
    """Of each capsule's lowest point above the floor [m], shape (ticks, capsules)."""

    def part(self, first: int, last: int | None = None) -> "Run":
        """Return a slice of the ticks."""
        return Run(*(rows[first:last] for rows in self))

    @property
    def speed(self) -> float:
        """The centre's mean [m/s]."""
        return float((self.centre[-1, 0] - self.centre[0, 0]) / (self.time[-1] - self.time[0]))

    @property
    def flight(self) -> float:
        """The share of the time in flight."""
        return float((self.heights.min(axis=1) > CLEAR).mean())

    @property
    def hops(self) -> int:
        """How often the body rose into flight from the floor."""
        lowest = self.heights.min(axis=1)
        return int((np.diff(np.sign(lowest[(lowest <= 0) | (lowest > CLEAR)] - CLEAR)) > 0).sum())


def drive(
    xml: str, start: Array, controller: Controller, tick: float, duration: float, over: Callable[[Run], bool]
) -> Run:
    """Simulate a `world` from a state, holding each control for a tick [s], for a duration or until it is `over`."""
    model = mujoco.MjModel.from_xml_string(xml)
    data = mujoco.MjData(model)
    time = np.arange(round(duration / tick) + 1) * tick
    run = Run(time, *(np.zeros((len(time), width)) for width in (model.nq, model.nu, 3, model.ngeom - 1)))
    data.qpos = start[: model.nq]
    data.qvel = start[model.nq :]
    for index in range(len(time)):
        data.ctrl = controller(index, np.concatenate([data.qpos, data.qvel]))
        mujoco.mj_forward(model, data)
        run.qpos[index], run.torque[index], run.centre[index] = data.qpos, data.qfrc_actuator[3:], data.sensordata[3:6]
        run.heights[index] = heights(model, data)
        if index and over(run.part(0, index + 1)):
            break
        mujoco.mj_step(model, data, round(tick / TIMESTEP))
    return run.part(0, index + 1)


def heights(model: mujoco.MjModel, data: mujoco.MjData) -> Array:
    """Return a row of `Run.heights`, once the kinematics are computed."""
    radius, half = model.geom_size[1:, :2].T
    return np.asarray(data.geom_xpos[1:, 2] - np.abs(data.geom_xmat[1:, 8]) * half - radius)
