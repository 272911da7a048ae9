"""The kinds of robot, as far as simulating one goes. `ukemi_control.mechanisms` tells them apart."""

from collections.abc import Sequence
from typing import ClassVar, Protocol

import mujoco
import numpy as np

from ukemi_control.mechanisms import Bipedal, Legged, Mechanism, TendonDriven, mechanism_of
from ukemi_control.safety import has_fallen
from ukemi_core.robot import Robot
from ukemi_core.types import Array
from ukemi_sim.physics import dynamics
from ukemi_sim.physics.batch import OpenBatch
from ukemi_sim.physics.dynamics import Dynamics, Quantity
from ukemi_sim.physics.scene import Scene
from ukemi_sim.physics.tendons import Rigging, add_cord, add_rig_sensors, moment_arms


class Transmission(Protocol):
    """What leads from the servos of a batch of simulations to the links that they move."""

    joint_torque: Array
    """A row for each simulation, which ends with a vector for each servo: its shaft's torque in the last step [N m]."""

    def begin(self) -> None:
        """Bring the links to where the servos' angles put them, before a run."""

    def refresh(self) -> None:
        """Catch up with a state that was written."""

    def pull(self) -> None:
        """Apply its forces for one step."""


class DirectDrive:
    """A servo in each joint, which MuJoCo couples by itself."""

    def __init__(self, batch: OpenBatch) -> None:
        self.joint_torque = batch.sensordata

    def begin(self) -> None:
        pass

    def refresh(self) -> None:
        pass

    def pull(self) -> None:
        pass


class MechanismModel:
    """The physics of a robot that has a servo in each joint and cannot fall. The other kinds say how they differ.

    Args:
        robot: The description.
    """

    step_factor: ClassVar[int] = 1
    """How many times the usual time step it can take."""
    acts_in_each_step: ClassVar[bool] = False
    """Whether its transmission's `pull` does anything, so that each step must return to Python."""

    def __init__(self, robot: Robot) -> None:
        self.robot = robot

    def prepare(self, spec: mujoco.MjSpec) -> None:
        """Add to a model what `couple` needs. The last sensors are then the torques through the joints."""
        for name in self.robot.joint_names:
            joint = spec.joint(name)
            site = joint.parent.add_site(name=f"{name}/torque", pos=joint.pos)
            spec.add_sensor(type=mujoco.mjtSensor.mjSENS_TORQUE, objtype=mujoco.mjtObj.mjOBJ_SITE, objname=site.name)

    def couple(self, scene: Scene, batch: OpenBatch, variants: Dynamics) -> Transmission:
        """Connect the servos of a batch to its links. The simulations run through the variants again and again."""
        return DirectDrive(batch)

    def quantities(self, scene: Scene) -> dict[str, Quantity]:
        """Return the physical quantities in which such a robot may depart from its description, by name."""
        robot = self.robot
        of_body = dynamics.FLOATING_BODY if scene.floating else dynamics.FIXED_BODY
        found = of_body | dynamics.of_drive_trains(robot)
        if len(robot.joints) == 1:
            return found
        found |= dynamics.of_each(robot.joint_names, dynamics.JOINT_QUANTITIES)
        if scene.floating:
            return found | dynamics.of_each(self.bearing_joints(), dynamics.ZERO)
        # Each joint's own zero and link take the place of those that a single joint has in the body's.
        found = {name: entry for name, entry in found.items() if name not in ("mass", "encoder_offset")}
        return found | dynamics.of_each(robot.joint_names, dynamics.ZERO | dynamics.LINK_MASS)

    def bearing_joints(self) -> Sequence[str]:
        """Return the joints on which a free torso may rest. Only their zeros show in its logs."""
        return self.robot.joint_names

    def has_fallen(self, qpos: Array) -> Array:
        """Tell for each simulation whether its robot is down, given its coordinates of shape (simulations, nq)."""
        return np.zeros(len(qpos), dtype=bool)


class LeggedModel(MechanismModel):
    """A free torso on any number of legs."""

    def has_fallen(self, qpos: Array) -> Array:
        return has_fallen(qpos[:, 3:7])


class BipedalModel(LeggedModel):
    """A free torso on two legs."""

    def bearing_joints(self) -> Sequence[str]:
        return self.robot.leg_joint_names


class TendonModel(MechanismModel):
    """A rig. It touches nothing and its springs are integrated implicitly, so it takes double steps."""

    step_factor = 2
    acts_in_each_step = True

    def prepare(self, spec: mujoco.MjSpec) -> None:
        """Make the tendons into cords. The sensors are then the markers' positions and the tendons' lengths."""
        for name in self.robot.joint_names:
            add_cord(spec, name)
        spec.option.integrator = mujoco.mjtIntegrator.mjINT_DISCRETE
        add_rig_sensors(self.robot, spec)

    def couple(self, scene: Scene, batch: OpenBatch, variants: Dynamics) -> Transmission:
        return Rigging(scene, batch, variants.take(np.arange(len(batch.qpos)) % variants.count))

    def quantities(self, scene: Scene) -> dict[str, Quantity]:
        of_tendons = dynamics.of_each(self.robot.joint_names, dynamics.TENDON_QUANTITIES)
        of_arms = dict.fromkeys(moment_arms(scene), dynamics.MOMENT_ARM)
        return dynamics.RIG_BODY | dynamics.of_drive_trains(self.robot) | of_tendons | of_arms


_MODELS: dict[type[Mechanism], type[MechanismModel]] = {
    Mechanism: MechanismModel,
    Legged: LeggedModel,
    Bipedal: BipedalModel,
    TendonDriven: TendonModel,
}


def mechanism_model_of(robot: Robot) -> MechanismModel:
    """Return the physics of a robot's kind."""
    return _MODELS[type(mechanism_of(robot))](robot)
