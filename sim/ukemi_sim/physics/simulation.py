"""Many simulations of one robot, each with its own dynamics, stepped together."""

import math
import os
import weakref
from collections.abc import Sequence

import mujoco
import numpy as np
from mujoco.batch import MODEL_FIELDS, Batch

from ukemi_control.families import duty_slopes
from ukemi_core.errors import InputError
from ukemi_core.robot import Robot
from ukemi_core.types import Array
from ukemi_sim.jit import njit
from ukemi_sim.physics import servos
from ukemi_sim.physics.compiler import compile_kernels
from ukemi_sim.physics.dynamics import Dynamics
from ukemi_sim.physics.mechanisms import mechanism_model_of
from ukemi_sim.physics.scene import FLOOR, Scene, load_spec, make_sticky
from ukemi_sim.physics.servos import GoalHistory
from ukemi_sim.physics.solids import make_solid
from ukemi_sim.physics.tendons import Rigging

LONGEST_STEP = 0.005

# The attributes of a `Simulation` that have one row for each, and outlast a step.
_OF_EACH_SIMULATION = (
    *("qpos", "qvel", "applied_force", "servos", "duty", "gaps", "encoder_offset"),
    *("_max_duty", "_slope", "_delay", "_set_point", "_set_speed", "_torso_torque"),
)


def thread_count() -> int:
    """Return how many threads may compute: `UKEMI_THREADS`, or one for each core."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    text = os.environ.get("UKEMI_THREADS") or str(cores)
    if not text.isdecimal() or not 1 <= int(text) <= 1024:
        raise InputError(f"UKEMI_THREADS is {text!r}. Set it to a number from 1 to 1024, or unset it.")
    return int(text)


def build_scene(
    robot: Robot, spec: mujoco.MjSpec | None = None, longest_step: float = LONGEST_STEP, solid_within: float = 0.0
) -> Scene:
    """Compile the learner's model of a robot, with a time step that divides a tick into whole steps.

    Args:
        robot: The description.
        spec: What `load_spec` returned, if more was added to it.
        longest_step: [s]. A tendon rig takes twice as much.
        solid_within: If it is not zero, the robot is made solid with this `reach`. See `make_solid` [rad].

    Returns:
        The scene. Unless the robot is a rig, its sensors end with the torque through each joint.

    Raises:
        InputError: If the model does not compile, or lacks something that the robot's file names.
    """
    spec = load_spec(robot) if spec is None else spec
    mechanism = mechanism_model_of(robot)
    steps_per_tick = math.ceil(1 / robot.rate / (longest_step * mechanism.step_factor) - 1e-9)
    spec.option.timestep = 1 / robot.rate / steps_per_tick
    spec.option.tolerance = 1e-5
    spec.option.cone = mujoco.mjtCone.mjCONE_ELLIPTIC  # With the default cone and ratio, soles creep.
    spec.option.impratio = 5.0
    for name in robot.joint_names:
        joint = spec.joint(name)
        make_sticky(joint, spec.option.timestep)
        joint.armature = 1e-3
    if solid_within:
        make_solid(spec, robot, solid_within)
    mechanism.prepare(spec)
    return Scene(robot, spec)


def link_inertia(scene: Scene) -> Array:
    """Return the inertia that each servo is sure to move besides its rotor [kg m²], shape (joints,)."""
    return (scene.model.dof_M0 - scene.model.dof_armature)[scene.dofs] * (len(scene.dofs) == scene.model.nv == 1)


@njit()
def _tip(qpos: Array, tables: Array, torque_in_torso: Array) -> None:
    """Look up `Dynamics.torso_torque` at each torso's tilt, and write its x and y, shape (simulations, 2)."""
    cells = tables.shape[2] - 1
    for sim in range(len(qpos)):
        w, x, y, z = qpos[sim, 3], qpos[sim, 4], qpos[sim, 5], qpos[sim, 6]
        variant = sim % len(tables)
        for axis, up in enumerate((2 * (x * z - w * y), 2 * (y * z + w * x))):
            place = (up + 1) / 2 * cells
            cell = min(max(int(place), 0), cells - 1)
            before = tables[variant, axis, cell]
            torque = before + (place - cell) * (tables[variant, axis, cell + 1] - before)
            torque_in_torso[sim, 1 - axis] = -torque if axis else torque  # About y lowers x, and about x raises y.


class Simulation:
    """Every variant of the dynamics under every condition, condition-major, on a `mujoco.batch.Batch`.

    Args:
        scene: From `build_scene`.
        dynamics: The variants.
        robots: One for each condition. They share the scene's model and servos, but may differ in gains.
        voltages: The supply in each condition [V].
        threads: By default `thread_count`.
    """

    def __init__(
        self,
        scene: Scene,
        dynamics: Dynamics,
        robots: Sequence[Robot],
        voltages: Sequence[float],
        threads: int | None = None,
    ) -> None:
        compile_kernels()
        self.scene = scene
        self._dynamics = dynamics
        self._conditions = len(robots)
        self.count = len(robots) * dynamics.count
        self.timestep = float(scene.model.opt.timestep)
        self.time = 0.0
        figures, self._tables = servos.servo_figures(robots, voltages, dynamics)
        servos.limit_damping(figures, link_inertia(scene), self.timestep)
        self.servos = figures.reshape(self.count, -1)
        self.batch = batch = Batch(scene.model, self.count, min(threads or thread_count(), self.count))
        self.qpos = batch.qpos
        self.qvel = batch.qvel
        self.applied_force = batch.qfrc_applied
        self.sensors = batch.sensordata
        self.duty = np.zeros(self.servos.shape)
        self.gaps = np.zeros(self.servos.shape)
        self._max_duty = self.servos["max_duty"].copy()
        self._slope = self.servos["slope"].copy()
        self.mechanism = mechanism_model_of(scene.robot)
        self._transmission = self.mechanism.couple(scene, batch, dynamics)
        self._joint_torque = self._transmission.joint_torque
        self._axes = scene.model.jnt_axis[scene.joints]
        self._friction = batch.expand("dof_frictionloss")
        self._delay = self.per_simulation("delay")
        self.encoder_offset = np.tile(dynamics.zeros(scene.robot), (self._conditions, 1))
        """By how much each true angle exceeds its encoder's [rad], shape (simulations, joints)."""
        self.servos["own_centre"][..., 0] += self.encoder_offset
        self._has_profile = bool(np.isfinite(self.servos["profile_speed"]).any())
        self._set_point = np.full(self.servos.shape, np.nan)
        self._set_speed = np.zeros(self.servos.shape)
        self._cursor = np.zeros(self.count, dtype=np.int64)
        self._goal = np.zeros(self.servos.shape)
        self._enabled = np.zeros(self.count)
        self._torso_torque = dynamics.torso_torque
        self._tipping = np.zeros((self.count, 2))
        self._set_bodies()
        self.set_armature(self.servos["armature"])
        self._correct = dynamics.corrector(weakref.proxy(self)) if dynamics.corrector else None

    @property
    def rigging(self) -> Rigging | None:
        """The cords and markers of a tendon rig, for code that is about those."""
        return self._transmission if isinstance(self._transmission, Rigging) else None

    def has_fallen(self) -> Array:
        """Tell for each simulation whether its robot is down."""
        return self.mechanism.has_fallen(self.qpos)

    def per_simulation(self, name: str) -> Array:
        """Return a quantity for each simulation, shape (simulations,)."""
        return np.tile(self._dynamics[name], self._conditions)

    def set_armature(self, armature: Array) -> None:
        """Set the rotors' inertia [kg m²], shape (simulations, joints)."""
        self.batch.expand("dof_armature")[:, self.scene.dofs] = armature
        self.batch.set_const()

    def start(self, qpos: Array, velocity: Array | float = 0.0) -> None:
        """Begin from poses of shape (simulations, nq) as the encoders show them, with joint speeds [rad/s]."""
        self.qpos[:] = qpos
        self.qpos[:, self.scene.qpos] += self.encoder_offset
        self._set_point.fill(np.nan)
        self._set_speed.fill(0.0)
        self._transmission.begin()
        self.qvel[:, self.scene.dofs] = velocity

    def adopt(self, rows: Array, other: "Simulation", other_rows: Array) -> None:
        """Put some of another batch's simulations, with their dynamics and state, in the place of some of these.

        Both must have one condition, and variants of the same bias. `per_simulation` does not follow.
        """
        for name in MODEL_FIELDS:
            if (values := other.batch.expanded(name)) is not None:
                self.batch.expand(name)[rows] = values[other_rows]
        own_tables = self.servos["table"][rows]
        has_table = own_tables >= 0
        self._tables[own_tables[has_table]] = other._tables[other.servos["table"][other_rows][has_table]]
        for name in _OF_EACH_SIMULATION:
            if getattr(self, name) is not None:
                getattr(self, name)[rows] = getattr(other, name)[other_rows]
        self.servos["table"][rows] = own_tables
        self.refresh(np.sort(rows))

    def refresh(self, active: Array | None = None) -> None:
        """Bring the sensors and a rig's cords up to date with a state that was written."""
        self.batch.forward(active)
        self._transmission.refresh()

    def soften(self, effort: Array | float) -> None:
        """Let each servo use a share of its torque limit, shape (simulations, joints). It takes effect at once."""
        self.servos["max_duty"] = self._max_duty * effort

    def set_gains(self, gain: Array | None) -> None:
        """Set the servos' gain registers, shape (joints,), or with None the robot's. It takes effect at once."""
        robot = self.scene.robot
        self.servos["slope"] = self._slope * duty_slopes(robot, gain) / duty_slopes(robot, None)

    def position(self) -> Array:
        """Return the joint angles as the encoders show them [rad], shape (simulations, joints)."""
        return self.qpos[:, self.scene.qpos] - self.encoder_offset

    def mass(self) -> Array:
        """Return the whole robot's mass [kg], shape (simulations,)."""
        roots = self.scene.model.body_rootid
        return self.batch.expand("body_mass")[:, roots == roots[self.scene.torso]].sum(axis=1)

    def load(self) -> Array:
        """Return the torque that each link put on its gears in the last step [N m], shape (simulations, joints)."""
        return -np.einsum("sja,ja->sj", self._joint_torque.reshape(self.count, -1, 3), self._axes)

    def forward_position(self, active: Array | None = None) -> Array:
        """Return where the middle of the feet is along the world's x axis [m], right for the `active` or for all."""
        xpos = self.batch.xpos
        self.batch.forward(active)  # All stages: a partial one would leave another's torques in the sensors.
        return xpos[:, self.scene.feet or [self.scene.torso], 0].mean(axis=1)

    def step(self, schedule: GoalHistory, active: Array | None = None) -> None:
        """Advance the `active` simulations, or all, by one step under the servos."""
        start = self.time - self._delay
        servos.follow(schedule, start, self.timestep, self.encoder_offset, self._cursor, self._goal, self._enabled)
        if self._has_profile:
            servos.profile(self.servos, self._goal, self._set_point, self._set_speed, self.timestep)
        self._drive(active)

    def step_towards(self, goal: Array, active: Array | None = None) -> None:
        """Advance by one step under goals that have reached the servos [rad], shape (simulations, joints)."""
        np.add(goal, self.encoder_offset, out=self._goal)
        self._enabled.fill(1.0)
        self._drive(active)

    def _drive(self, active: Array | None) -> None:
        if self._correct:
            self._correct(self._goal)
        scene = self.scene
        servos.drive(
            *(self.servos, self._tables, self._goal, self._enabled, scene.qpos, scene.dofs, self._axes),
            *(self.qpos, self.qvel, self._joint_torque, self.applied_force, self._friction, self.duty),
            *(self.gaps, self.timestep),
        )
        if self._torso_torque is None:
            self.step_unpowered(active)
            return
        _tip(self.qpos, self._torso_torque, self._tipping)
        self.applied_force[:, 3:5] += self._tipping
        self.step_unpowered(active)
        self.applied_force[:, 3:5] -= self._tipping

    def rewind_schedule(self) -> None:
        """Prepare for a schedule whose commands have other indices than the last one's."""
        self._cursor[:] = 0

    def step_unpowered(self, active: Array | None = None) -> None:
        """Advance by one step under `applied_force` alone."""
        self._transmission.pull()
        self.batch.step(active)
        self.time += self.timestep

    def _set_bodies(self) -> None:
        batch = self.batch
        torso = self.scene.torso
        scale = self._mass_scales()
        batch.expand("body_mass")[:] *= scale
        batch.expand("body_inertia")[:] *= scale[..., None]
        shift = [self.per_simulation(f"centre_of_mass_{axis}") for axis in "xyz"]
        batch.expand("body_ipos")[:, torso] += np.transpose(shift)
        if self.scene.floating:
            floor = self.scene.model.geom(FLOOR).id
            batch.expand("geom_friction")[:, floor, 0] = self.per_simulation("floor_grip")
            batch.expand("geom_solref")[:, floor, 0] = self.per_simulation("floor_softness")

    def _mass_scales(self) -> Array:
        """Return each body's mass over the model's, shape (simulations, bodies)."""
        scene = self.scene
        scale = np.ones((self.count, scene.model.nbody))
        for name, link in zip(scene.robot.joint_names, scene.model.jnt_bodyid[scene.joints], strict=True):
            scale[:, link] = self.per_simulation("limb_mass") * self.per_simulation(f"{name}.link_mass")
        scale[:, scene.torso] *= self.per_simulation("mass")
        return scale
