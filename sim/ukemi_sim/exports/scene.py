"""The model that an export begins with, and the bias's masses, zeros and floor in it."""

import mujoco
import numpy as np

from ukemi_core import rotations
from ukemi_core.errors import InputError
from ukemi_core.links import FramePose
from ukemi_core.robot import Robot
from ukemi_core.types import Array
from ukemi_sim.exports.actuators import actuator_of
from ukemi_sim.physics.dynamics import Dynamics
from ukemi_sim.physics.scene import FLOOR, ROOT, load_spec
from ukemi_sim.physics.simulation import Simulation, build_scene
from ukemi_sim.robots.original import ORIGINAL, load_original

_PLANE = mujoco.mjtGeom.mjGEOM_PLANE
_OVERLAP = 0.002  # Shapes that are deeper in each other than this do not merely touch [m].


class PlainScene:
    """A robot's model for plain MuJoCo: its owner's MJCF if that was kept, or else the robot's own with a floor.

    Args:
        robot: The description.

    Raises:
        InputError: The owner's MJCF no longer fits the robot.
    """

    def __init__(self, robot: Robot) -> None:
        self.robot = robot
        own_spec = load_spec(robot)
        self.own = build_scene(robot, own_spec)
        """The scene in which the bias was learned."""
        original = load_original(robot)
        self.is_owners = original is not None
        self.spec = original or self._without_extras(own_spec)
        self.root_in_torso = FramePose()
        """Of the model's free body."""
        if original:
            self._fit_original(original)
        for name in robot.joint_names:
            actuator_of(self.spec, name)
        self._model = self.spec.compile()

    def _without_extras(self, spec: mujoco.MjSpec) -> mujoco.MjSpec:
        """Return the learner's model without its torque sensors, and with its angles in radians."""
        for sensor in spec.sensors:
            if sensor.type == mujoco.mjtSensor.mjSENS_TORQUE:
                site = spec.site(sensor.objname)
                spec.delete(sensor)
                spec.delete(site)
        spec.compile()
        plain = mujoco.MjSpec.from_string(spec.to_xml())
        plain.modelfiledir = spec.modelfiledir
        return plain

    def _fit_original(self, spec: mujoco.MjSpec) -> None:
        """Find the free body's frame. Give the model a floor if the robot needs one and it has none."""
        remedy = f"Delete {ORIGINAL.parent} in the robot's folder, to export the robot's own model instead."
        if missing := set(self.robot.joint_names) - {joint.name for joint in spec.joints}:
            raise InputError(f"The robot's {ORIGINAL} has no joint {min(missing)!r}. {remedy}")
        if not self.own.floating:
            return
        sites = [self.own.model.site(index) for index in range(self.own.model.nsite)]
        root = next((site for site in sites if site.name == ROOT), None)
        if root is None:
            raise InputError(f"The robot is free to move, and its {ORIGINAL} is not. {remedy}")
        self.root_in_torso = FramePose(root.pos.copy(), root.quat.copy())
        if not any(geom.type == _PLANE for geom in spec.geoms):
            spec.worldbody.add_geom(name=FLOOR, type=_PLANE, size=[0, 0, 1], contype=1, conaffinity=1)

    def allow(self, positions: Array) -> list[str]:
        """Exclude contacts that would keep the model from poses which the robot did reach.

        A free robot keeps those with the floor. If a fixed one would go through something that is fixed too, all its
        links pass through that, as they did while the bias was learned.

        Args:
            positions: Measured angles [rad], shape (poses, joints).

        Returns:
            A phrase for each pair of bodies that overlapped.
        """
        model = self._model
        data = mujoco.MjData(model)
        angles = [model.joint(name).qposadr[0] for name in self.robot.joint_names]
        links = self._links()
        overlapping = set()
        for position in positions:
            data.qpos[angles] = position
            mujoco.mj_kinematics(model, data)
            mujoco.mj_collision(model, data)
            deep = data.contact.geom[data.contact.dist < -_OVERLAP]
            overlapping |= {tuple(sorted(pair)) for pair in model.geom_bodyid[deep].tolist()}
        is_static = model.body_weldid == 0
        found = []
        excluded: set[tuple[int, int]] = set()
        for first, second in sorted(overlapping):
            if links[second] and (links[first] or (is_static[first] and not self.own.floating)):
                found.append(f"{model.body(first).name} and {model.body(second).name}")
                others = [second] if links[first] else np.flatnonzero(links).tolist()
                excluded |= {(first, other) for other in others}
        for pair in sorted(excluded):
            first_name, second_name = (model.body(body).name for body in pair)
            if first_name and second_name:
                self.spec.add_exclude(bodyname1=first_name, bodyname2=second_name)
        self._model = self.spec.compile()
        return found

    def masses(self, dynamics: Dynamics) -> Array:
        """Return the mass of each of the model's bodies [kg], shape (variants, bodies).

        Bodies that no servo parts are one link to the bias, and are scaled together.
        """
        model = self._model
        learned = Simulation(self.own, dynamics, [self.robot], [self.robot.voltage], threads=1).batch.expand(
            "body_mass"
        )
        own = self.own.model
        pairs = [(model.joint(name).bodyid[0], own.joint(name).bodyid[0]) for name in self.robot.joint_names]
        if self.own.floating:
            pairs.append((self.torso, self.own.torso))
        links = self._links()
        masses = np.tile(model.body_mass, (dynamics.count, 1))
        for body, own_body in pairs:
            members = links == body
            link_mass = learned[:, own.body_weldid == own_body].sum(axis=1, keepdims=True)
            masses[:, members] *= link_mass / model.body_mass[members].sum()
        return masses

    @property
    def torso(self) -> int:
        """The model's free body, or else its first that a servo turns."""
        first = min(self._model.joint(name).bodyid[0] for name in self.robot.joint_names)
        return int(self._model.body_rootid[first] if self.own.floating else first)

    def centre_shifts(self, dynamics: Dynamics) -> Array:
        """Return how far the torso's centre of mass is moved, in the torso's frame [m], shape (variants, 3)."""
        shift = np.column_stack([dynamics[f"centre_of_mass_{axis}"] for axis in "xyz"])
        if self.own.floating or not self.is_owners:
            return rotations.rotate(rotations.inverse(self.root_in_torso.orientation), shift)
        return shift @ self._axes()[self.torso]  # An imported link has the world's axes.

    def corrected(self, dynamics: Dynamics) -> mujoco.MjSpec:
        """Return a copy of the model with the first variant's masses, zeros and floor. `qpos` is what encoders read."""
        spec = self.spec.copy()
        spec.compile()
        model = self._model
        spec.compiler.settotalmass = -1
        spec.compiler.inertiafromgeom = mujoco.mjtInertiaFromGeom.mjINERTIAFROMGEOM_AUTO
        axes = self._axes()
        shift_in_world = axes[self.torso] @ self.centre_shifts(dynamics)[0]
        links = self._links()
        for index, mass in enumerate(self.masses(dynamics)[0]):
            if model.body_mass[index] > 0:
                body = spec.bodies[index]
                body.explicitinertial = True
                body.mass = mass
                body.fullinertia[0] = np.nan
                body.ialt.type = mujoco.mjtOrientation.mjORIENTATION_QUAT
                body.inertia = model.body_inertia[index] * mass / model.body_mass[index]
                body.iquat = model.body_iquat[index]
                body.ipos = model.body_ipos[index] + (links[index] == self.torso) * shift_in_world @ axes[index]
        for name, zero in zip(self.robot.joint_names, dynamics.zeros(self.robot)[0], strict=True):
            spec.joint(name).ref -= zero
        if self.own.floating:
            floor = next(geom for geom in spec.geoms if geom.type == _PLANE)
            floor.priority = max(geom.priority for geom in spec.geoms) + 1
            floor.friction[0] = dynamics["floor_grip"][0]
            floor.solref = dynamics["floor_softness"][0], 1.0
        return spec

    def _links(self) -> Array:
        """Return for each body the first of those that no servo parts from it, shape (bodies,)."""
        model = self._model
        firsts = {self.torso, *(model.joint(name).bodyid[0] for name in self.robot.joint_names)}
        links = np.zeros(model.nbody, dtype=int)
        for body in range(1, model.nbody):
            links[body] = body if body in firsts else links[model.body_parentid[body]]
        return links

    def _axes(self) -> Array:
        """Return each body's axes in the model's first pose, as columns, shape (bodies, 3, 3)."""
        data = mujoco.MjData(self._model)
        mujoco.mj_kinematics(self._model, data)
        return data.xmat.reshape(-1, 3, 3).copy()
