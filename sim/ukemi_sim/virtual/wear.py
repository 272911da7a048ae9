"""What years of use add to a virtual unit. Most of it is of kinds that the learner has no term for.

docs/guides/virtual-robot.md lists the ranges.
"""

import math
from dataclasses import dataclass
from typing import Self

import mujoco
import numpy as np

from ukemi_control.families import family_of
from ukemi_core.robot import Robot
from ukemi_core.types import Array
from ukemi_sim.physics.scene import Scene

_WEAR_STREAM = 0x75736564  # Keeps these numbers apart from the unit's others.
_LINK_ERROR = 0.0007  # The standard deviation of each link's place, along each axis [m].
_IMPEDANCE = 0.9  # Of the limit that stands in for a flexing bracket.


@dataclass(frozen=True, kw_only=True)
class Wear:
    """The hidden truth of a used robot, in SI units. Unless stated, arrays have one entry for each servo."""

    health: Array
    """The share of its current that a servo's brushes let through. It is 1 but for one or two servos."""
    roughness: Array
    """Dry friction over that of the new unit."""
    dwell_friction: Array
    """The share by which friction grows while a servo stands still."""
    dwell_time: float
    """The time constant of that growth."""
    tight_friction: Array
    """Added in a tight spot, as a share of stall torque."""
    tight_angle: Array
    play: Array
    """From flank to flank, between the encoder and the link."""
    flex: Array
    """By how much the bracket gives under stall torque."""
    ripple: Array
    """The amplitude of the encoder's error over its travel."""
    ripple_phase: Array
    zero_error: Array
    """By which the encoder reads too much, besides the new unit's horn."""
    cable_stiffness: Array
    """As a share of stall torque for each radian."""
    cable_angle: Array
    """At which the cable does not pull."""
    link_errors: Array
    """Of each link's place on the one before, shape (servos, 3)."""
    payload: float
    """As a share of the robot's mass."""
    payload_place: Array
    """From the torso's centre of mass, in shares of the model's size, shape (3,)."""
    slope: Array
    """Of the floor, along x and y, shape (2,)."""

    @classmethod
    def draw(cls, robot: Robot, number: int) -> Self:
        """Return the wear of unit `number` of a robot."""
        random = np.random.default_rng([_WEAR_STREAM, number])
        count = len(robot.joints)

        def each(lowest: float, highest: float) -> Array:
            return random.uniform(lowest, highest, count)

        is_worn = random.permutation(count) < random.integers(1, 3)
        has_tight_spot = random.random(count) < 0.3
        has_wrong_zero = random.random(count) < 0.3
        downhill = random.uniform(-math.pi, math.pi)
        return cls(
            health=np.where(is_worn, each(0.6, 0.85), 1.0),
            roughness=np.where(is_worn, each(1.5, 2.5), 1.0),
            dwell_friction=each(0.1, 0.5),
            dwell_time=random.uniform(0.1, 0.5),
            tight_friction=has_tight_spot * each(0.02, 0.06),
            tight_angle=robot.pose(robot.home) + each(-0.3, 0.3),
            play=np.radians(each(0.1, 0.5)),
            flex=np.radians(each(0.5, 1.5)),
            ripple=np.radians(each(0.1, 0.5)),
            ripple_phase=each(-math.pi, math.pi),
            zero_error=has_wrong_zero * random.choice([-1, 1], count) * np.radians(each(1.0, 2.0)),
            cable_stiffness=each(0.0, 0.03),
            cable_angle=each(-1.0, 1.0),
            link_errors=random.normal(0, _LINK_ERROR, (count, 3)),
            payload=random.uniform(0.02, 0.08),
            payload_place=random.uniform(-1, 1, 3) * [0.08, 0.04, 0.1],
            slope=math.radians(random.uniform(0.2, 1.0)) * np.array([math.cos(downhill), math.sin(downhill)]),
        )

    def build_into(self, robot: Robot, spec: mujoco.MjSpec) -> None:
        """Misplace the links, add the play and the cables, and slope the floor. Each joint has its backlash's hinge."""
        to_model_units = math.degrees if spec.compiler.degree else float
        for index, joint in enumerate(robot.joints):
            rotor = spec.joint(joint.name)
            rotor.parent.pos += self.link_errors[index]
            rotor.stiffness[0] = self.cable_stiffness[index] * _stall_torque(joint.servo)
            rotor.springref = to_model_units(self.cable_angle[index])
            spec.joint(f"{joint.name}/backlash").range += np.array([-0.5, 0.5]) * to_model_units(self.play[index])
        if robot.has_legs:  # Tilting gravity does the same, and leaves the floor where the operator expects it.
            spec.option.gravity[:2] = -spec.option.gravity[2] * np.sin(self.slope)

    def load_and_bend(self, scene: Scene) -> None:
        """Add the payload to the torso, and let the brackets flex: each gives beyond the end of its joint's play."""
        model = scene.model
        torso = scene.torso
        payload = self.payload * model.body_subtreemass[torso]
        model.body_mass[torso] += payload
        model.body_ipos[torso] += payload / model.body_mass[torso] * self.payload_place * model.stat.extent
        mujoco.mj_setConst(model, mujoco.MjData(model))
        for joint, flex in zip(scene.robot.joints, self.flex, strict=True):
            gap = model.joint(f"{joint.name}/backlash")
            # A limit in MuJoCo has the stiffness 1 / (time constant² (1 - impedance) inverse inertia).
            compliance = flex / _stall_torque(joint.servo)
            time_constant = math.sqrt(compliance / ((1 - _IMPEDANCE) * model.dof_invweight0[gap.dofadr[0]]))
            model.jnt_solref[gap.id, 0] = max(time_constant, 2 * model.opt.timestep)
            model.jnt_solimp[gap.id, :2] = _IMPEDANCE

    def age(self, robot: Robot, servos: Array, backlash: Array) -> None:
        """Wear new servos, which are records of the type `motors.SERVO` with some backlash [rad]."""
        servos["torque_per_volt"] *= self.health
        servos["back_emf"] *= self.health
        servos["resistance"] /= self.health
        servos["dry_friction"] *= self.roughness
        servos["centre"] += self.zero_error / np.abs(servos["tick"])
        servos["seen_gap"] = backlash / 2
        servos["tight_friction"] = self.tight_friction * [_stall_torque(joint.servo) for joint in robot.joints]
        for name in ("dwell_friction", "dwell_time", "tight_angle", "ripple", "ripple_phase"):
            servos[name] = getattr(self, name)


def _stall_torque(servo: str) -> float:
    return family_of(servo).motors()[servo].stall_torque
