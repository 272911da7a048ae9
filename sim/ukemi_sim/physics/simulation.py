"""Many simulations of one robot, each with its own dynamics, stepped together."""

import math
import weakref
from collections.abc import Sequence

import mujoco
import numpy as np

from ukemi_control.families import duty_slopes
from ukemi_core.robot import Robot
from ukemi_core.types import Array
from ukemi_sim.physics import servos, stepping
from ukemi_sim.physics.batch import OpenBatch, pointer_offsets
from ukemi_sim.physics.compiler import compile_kernels
from ukemi_sim.physics.dynamics import Dynamics
from ukemi_sim.physics.mechanisms import mechanism_model_of
from ukemi_sim.physics.scene import FLOOR, Scene, load_spec, make_sticky
from ukemi_sim.physics.servos import GoalHistory
from ukemi_sim.physics.solids import make_solid
from ukemi_sim.physics.stepping import Drives, Layout, Record, Replayed, Stretch
from ukemi_sim.physics.tendons import Rigging
from ukemi_sim.threads import thread_count

LONGEST_STEP = 0.005

# The fields of `Drives` that have one row for each simulation, and outlast a step.
_OF_EACH_SIMULATION = ("servos", "duty", "gaps", "encoder_offset", "max_duty", "delay", "set_point", "set_speed")
_NOT_A_REPLAY = Replayed()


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


class Simulation:
    """Every variant of the dynamics under every condition, condition-major, on one of MuJoCo's batches.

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
        figures, tables = servos.servo_figures(robots, voltages, dynamics)
        servos.limit_damping(figures, link_inertia(scene), self.timestep)
        self.servos = figures.reshape(self.count, -1)
        self.batch = batch = OpenBatch(scene.model, self.count, min(threads or thread_count(), self.count))
        self.qpos = batch.qpos
        self.qvel = batch.qvel
        self.applied_force = batch.qfrc_applied
        self.sensors = batch.sensordata
        self.duty = np.zeros(self.servos.shape)
        self.gaps = np.zeros(self.servos.shape)
        self._slope = self.servos["slope"].copy()
        self.mechanism = mechanism_model_of(scene.robot)
        self._transmission = self.mechanism.couple(scene, batch, dynamics)
        self.encoder_offset = np.tile(dynamics.zeros(scene.robot), (self._conditions, 1))
        """By how much each true angle exceeds its encoder's [rad], shape (simulations, joints)."""
        self.servos["own_centre"][..., 0] += self.encoder_offset
        self._drives = self._gather_drives(tables)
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
        self._drives.set_point.fill(np.nan)
        self._drives.set_speed.fill(0.0)
        self._transmission.begin()
        self.qvel[:, self.scene.dofs] = velocity

    def adopt(self, rows: Array, other: "Simulation", other_rows: Array) -> None:
        """Put some of another batch's simulations, with their dynamics and state, in the place of some of these.

        Both must have one condition, and variants of the same bias. `per_simulation` does not follow.
        """
        self.batch.adopt_models(rows, other.batch, other_rows)
        own_tables = self.servos["table"][rows]
        has_table = own_tables >= 0
        self._drives.tables[own_tables[has_table]] = other._drives.tables[other.servos["table"][other_rows][has_table]]
        for name in ("qpos", "qvel", "applied_force", "_slope"):
            getattr(self, name)[rows] = getattr(other, name)[other_rows]
        for name in _OF_EACH_SIMULATION:
            getattr(self._drives, name)[rows] = getattr(other._drives, name)[other_rows]
        if len(self._drives.torso_torque):
            self._drives.torso_torque[rows] = other._drives.torso_torque[other_rows]
        self.servos["table"][rows] = own_tables
        self.refresh(np.sort(rows))

    def refresh(self, active: Array | None = None) -> None:
        """Bring the sensors and a rig's cords up to date with a state that was written."""
        self.batch.forward(active)
        self._transmission.refresh()

    def soften(self, effort: Array | float) -> None:
        """Let each servo use a share of its torque limit, shape (simulations, joints). It takes effect at once."""
        self.servos["max_duty"] = self._drives.max_duty * effort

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
        return self.load_in(self._transmission.joint_torque)

    def load_in(self, sensors: Array) -> Array:
        """Do as `load` for a robot that is no rig, given all its sensor values, shape (..., values)."""
        axes = self._drives.axes
        vectors = sensors[..., -axes.size :].reshape(*sensors.shape[:-1], *axes.shape)
        return -np.einsum("...ja,ja->...j", vectors, axes)

    def forward_position(self, active: Array | None = None) -> Array:
        """Return where the middle of the feet is along the world's x axis [m], right for the `active` or for all."""
        xpos = self.batch.bind("xpos")
        self.batch.forward(active)  # All stages: a partial one would leave another's torques in the sensors.
        return xpos[:, self.scene.feet or [self.scene.torso], 0].mean(axis=1)

    def advance(
        self,
        schedule: GoalHistory,
        steps: Array,
        record: Record,
        replayed: Replayed = _NOT_A_REPLAY,
    ) -> None:
        """Take many steps under the servos. It is compiled throughout, unless a rig or a corrector acts in each step.

        Args:
            schedule: The commands.
            steps: How many each simulation takes, shape (simulations,). `time` advances by as many as `record` holds.
            record: Receives each simulation's steps. Beyond its last one, what it holds means nothing.
            replayed: What else acts on the simulations, by the schedule's sources.
        """
        length = record.qpos.shape[1]
        if self._correct or self.mechanism.acts_in_each_step:
            for step in range(length):
                stepping.apply_logs(self._drives, replayed, schedule.source, step)
                self.step(schedule, None if steps.min() > step else np.flatnonzero(steps > step))
                for noted, values in zip(record, (self.qpos, self.qvel, self.sensors, self.duty), strict=True):
                    noted[:, step] = values[:, : noted.shape[2]]
            return
        self.batch.apply(stepping.advance, Stretch(self._drives, schedule, replayed, record, self.time, steps))
        for _ in range(length):  # A product would be rounded otherwise than the steps' own sum.
            self.time += self.timestep

    def steps_for(self, active: Array | None, steps: int) -> Array:
        """Return the `steps` of `advance` that give the `active` simulations, or all, so many and the others none."""
        each = np.zeros(self.count, dtype=np.int64)
        each[slice(None) if active is None else active] = steps
        return each

    def step(self, schedule: GoalHistory, active: Array | None = None) -> None:
        """Advance the `active` simulations, or all, by one step under the servos."""
        stepping.follow(self._drives, schedule, self.time)
        self._drive(active)

    def step_towards(self, goal: Array, active: Array | None = None) -> None:
        """Advance by one step under goals that have reached the servos [rad], shape (simulations, joints)."""
        np.add(goal, self.encoder_offset, out=self._drives.goal)
        self._drives.enabled.fill(1.0)
        self._drive(active)

    def _drive(self, active: Array | None) -> None:
        if self._correct:
            self._correct(self._drives.goal)
        stepping.drive(self._drives)
        self.step_unpowered(active)
        if len(self._drives.torso_torque):
            self.applied_force[:, 3:5] -= self._drives.tipping

    def rewind_schedule(self) -> None:
        """Prepare for a schedule whose commands have other indices than the last one's."""
        self._drives.cursor[:] = 0

    def step_unpowered(self, active: Array | None = None) -> None:
        """Advance by one step under `applied_force` alone."""
        self._transmission.pull()
        self.batch.step(active)
        self.time += self.timestep

    def _gather_drives(self, tables: Array) -> Drives:
        scene = self.scene
        batch = self.batch
        torso_torque = self._dynamics.torso_torque
        return Drives(
            step=self.timestep,
            layout=Layout(
                batch.start_of("qpos"), batch.start_of("qvel"), batch.start_of("qfrc_applied"), *pointer_offsets()
            ),
            qpos_index=scene.qpos,
            dof_index=scene.dofs,
            axes=scene.model.jnt_axis[scene.joints],
            servos=self.servos,
            tables=tables,
            torso_torque=np.zeros((0, 2, 2)) if torso_torque is None else np.array(torso_torque, float, order="C"),
            delay=self.per_simulation("delay").astype(float),
            encoder_offset=self.encoder_offset,
            state=batch.state,
            sensors=self.sensors,
            joint_torque=self._transmission.joint_torque,
            friction_bound=batch.expand("dof_frictionloss"),
            cursor=np.zeros(self.count, dtype=np.int64),
            goal=np.zeros(self.servos.shape),
            enabled=np.zeros(self.count),
            set_point=np.full(self.servos.shape, np.nan),
            set_speed=np.zeros(self.servos.shape),
            max_duty=self.servos["max_duty"].copy(),
            duty=self.duty,
            gaps=self.gaps,
            tipping=np.zeros((self.count, 2)),
        )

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
