"""A chain of links in a viscous fluid, as MJCF.

MuJoCo's own viscosity is the same in every direction. So each link carries motors without inputs, whose back-EMF is a
drag in proportion to the speed along or about one of the link's axes. MuJoCo's derivatives then include it.
"""

from dataclasses import dataclass

import mujoco
import numpy as np

from ukemi_sim.planning.mujoco_model import MujocoModel

TIMESTEP = 0.05
"""[s]"""
NORMAL_DRAG = 15.0
"""Across a link of 1 m and 1 kg [N s/m]. The thesis gives only its ratio to the next."""
TANGENTIAL_DRAG = NORMAL_DRAG / 25
MOST_TORQUE = 10.0
"""About each axis of a joint [N m]."""

_ROD = 1 / 12  # The second moment of a unit length. It turns mass into inertia, and normal drag into that of turning.


@dataclass(frozen=True)
class SwimmerShape:
    """A swimmer's shape. The first link's frame lies at the nose, and its x axis points ahead.

    In the plane `qpos` is the nose's place, the heading and the hinges' angles. In space it is the nose's place, and
    the quaternions of the first link and of the ball joints.
    """

    links: int = 5
    dimensions: int = 2

    @property
    def joints(self) -> tuple[str, ...]:
        """One name for each control. A ball joint has three."""
        axes = ("",) if self.dimensions == 2 else ("_x", "_y", "_z")
        return tuple(f"joint_{number}{axis}" for number in range(1, self.links) for axis in axes)

    def model(self) -> MujocoModel:
        """Return the swimmer alone, as a planner sees it."""
        return MujocoModel(mujoco.MjModel.from_xml_string(self.xml()))

    def xml(self, scenery: str = "") -> str:
        """Return the MJCF, with some more bodies after the swimmer."""
        flat = self.dimensions == 2
        bodies = ""
        actuators = ""
        root = (
            '<joint type="slide" axis="1 0 0"/><joint type="slide" axis="0 1 0"/><joint/>' if flat else "<freejoint/>"
        )
        drags = (TANGENTIAL_DRAG, *[NORMAL_DRAG] * 2, *[NORMAL_DRAG * _ROD] * 3)
        for link in range(self.links):
            joint = f'<joint name="joint_{link}" type="{"hinge" if flat else "ball"}"/>' if link else root
            bodies += f"""<body name="link_{link}" pos="{-min(link, 1)} 0 0">{joint}
<inertial pos="-0.5 0 0" mass="1" diaginertia="{_ROD} {_ROD} {_ROD}"/><site name="middle_{link}" pos="-0.5 0 0"/>
<geom type="capsule" fromto="0 0 0 -1 0 0" size="0.1"/>{('<geom size="0.18"/>' if not link else "")}\n"""
            for axis in (0, 1, 5) if flat else range(6):
                passive = f'input="none" motorconst="1" resistance="{1 / drags[axis]}"'
                actuators += f'<dcmotor site="middle_{link}" gear="{_unit(axis)}" {passive}/>\n'
        limits = f'ctrlrange="{-MOST_TORQUE} {MOST_TORQUE}"'
        motors = "".join(
            f'<motor joint="joint_{link}" gear="{_unit(axis)}" {limits}/>\n'
            for link in range(1, self.links)
            for axis in range(1 if flat else 3)
        )
        return f"""<mujoco model="swimmer">
<option timestep="{TIMESTEP}" gravity="0 0 0"><flag constraint="disable"/></option>
<worldbody>{bodies}{"</body>" * self.links}{scenery}</worldbody>
<actuator>{motors}{actuators}</actuator>
</mujoco>"""


def _unit(axis: int) -> str:
    return " ".join(map(str, np.eye(6, dtype=int)[axis]))
