"""The hopper's chain of three links, with the sizes and masses of table 5.1; its tosses; and what counts as hopping."""

import math

import mujoco
import numpy as np

from ukemi_core.types import Array
from ukemi_sim.bodies.planar.ground import ROOT, Run, heights, world

LINK = 0.5
"""The length of each link, as the planner believes it [m]."""
TOSS_SPEED = 2.0
"""At most [m/s]."""

_TORQUE = 200.0  # N m
_LOWEST_CENTRE, _MOST_PITCH = 0.5, math.radians(60)  # The straight hopper stands with its centre at 0.7 m.
_LEAST_FLIGHT, _LEAST_HOPS = 0.2, 1.0  # Of the time, and in a second.
_BENT, _SPIN = 1.5, 2.0  # The most in a toss [rad], [rad/s].


def hopper_xml(top_link: float = LINK) -> str:
    """Return the MJCF. The root is the middle link. A longer top link [m] is heavier in proportion."""
    return world(
        f"""<body name="root">{ROOT}<geom fromto="0 0 -0.25 0 0 0.25" size="0.06" mass="6.33"/>
  <body name="top" pos="0 0 0.25">
    <joint name="knee" range="-150 150" damping="1"/>
    <geom fromto="0 0 0 0 0 {top_link}" size="0.05" mass="{4.32 * top_link / LINK}"/>
  </body>
  <body pos="0 0 -0.25">
    <joint name="ankle" range="-150 150" damping="1"/><geom fromto="0 0 0 0 0 -0.5" size="0.07" mass="8.77"/>
  </body>
</body>""",
        "".join(f'<motor joint="{joint}" gear="{_TORQUE}" ctrlrange="-1 1"/>' for joint in ("knee", "ankle")),
        '<framezaxis objtype="xbody" objname="root"/><framezaxis objtype="xbody" objname="top"/>'
        '<frameangvel objtype="xbody" objname="top"/>',
    )


def upright(run: Run) -> bool:
    """Return whether, throughout a run, the foot alone may touch, the centre is high and the middle link stands."""
    tall = run.centre[:, 2].min() > _LOWEST_CENTRE and np.cos(run.qpos[:, 2]).min() > math.cos(_MOST_PITCH)
    return bool(tall and run.heights[:, :2].min() > 0)


def hopping(run: Run) -> bool:
    """Return whether a run leaves the floor again and again, rather than slides."""
    return run.flight >= _LEAST_FLIGHT and run.hops >= _LEAST_HOPS * (run.time[-1] - run.time[0])


def tossed(xml: str, highest: float, random: np.random.Generator) -> Array:
    """Return a state in any attitude, bent and spinning, that moves in any direction.

    Its centre of mass lies evenly between where it would touch the floor and `highest` [m].
    """
    model = mujoco.MjModel.from_xml_string(xml)
    data = mujoco.MjData(model)
    data.qpos[2:], data.qvel[2] = random.uniform(-1, 1, 3) * [np.pi, _BENT, _BENT], random.uniform(-_SPIN, _SPIN)
    mujoco.mj_forward(model, data)
    centre = data.sensordata[5]
    heading = random.uniform(0, 2 * np.pi)
    lowest = centre - heights(model, data).min()
    data.qpos[1] = random.uniform(lowest, max(highest, lowest)) - centre
    data.qvel[:2] = random.uniform(0, TOSS_SPEED) * np.array([np.cos(heading), np.sin(heading)]) - data.sensordata[:3:2]
    return np.concatenate([data.qpos, data.qvel])
