"""Running a policy in simulation, through the pipeline and the fall guard that the robot uses."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from ukemi_control.controllers import Controller, controller_class
from ukemi_control.controllers.checks import CheckedController
from ukemi_control.controllers.mpc_follower import MpcFollower
from ukemi_control.falling.guard import FALLING, Guard
from ukemi_control.guarding import library_of
from ukemi_control.plans.link import PlannerLink
from ukemi_control.plugins import is_own
from ukemi_control.policy import Policy
from ukemi_control.runtime.pipeline import Pipeline
from ukemi_control.tasks import Outcome, Sightings, get_task
from ukemi_core.errors import InputError
from ukemi_core.props import Prop
from ukemi_core.robot import Robot
from ukemi_core.rotations import roll_pitch_yaw
from ukemi_core.types import Array, Observation
from ukemi_sim.physics import props as prop_models
from ukemi_sim.physics.dynamics import Dynamics
from ukemi_sim.physics.mechanisms import mechanism_model_of
from ukemi_sim.physics.readings import ReadingQuality
from ukemi_sim.physics.scene import Scene, load_spec
from ukemi_sim.physics.simulated_robot import (
    GYRO_NOISE,
    MARKER_NOISE,
    USUAL_CAMERA_AGE,
    SensorErrors,
    SimulatedRobot,
    draw_stale,
)
from ukemi_sim.physics.simulation import Simulation, build_scene
from ukemi_sim.physics.solids import UPRIGHT_REACH

_PUSHES_PER_SECOND = 1.2
_PUSH_TICKS = 3


class Rollouts:
    """Simulates a policy's task on one robot.

    Args:
        robot: The description.
        voltage: The supply [V].
        read_ages: How long before a tick's command each joint is read [s]; by default not at all.
        camera_age: How old a rig's frames are when they arrive [s].
        readings: How often they are stale, and how late their speeds are; by default as is usual.
    """

    def __init__(
        self,
        robot: Robot,
        voltage: float,
        read_ages: Sequence[float] | None = None,
        camera_age: float | None = None,
        readings: ReadingQuality | None = None,
    ) -> None:
        self.robot = robot
        self.scene = build_scene(robot, solid_within=UPRIGHT_REACH)
        self._voltage = voltage
        self._camera_age = USUAL_CAMERA_AGE if camera_age is None else camera_age
        self._read_ages = np.array(read_ages or [0.0] * len(robot.joints))
        self._readings = readings or ReadingQuality.usual(len(robot.joints), robot.rate)
        self._library = library_of(robot)
        self._scenes: dict[tuple[Prop, ...], Scene] = {(): self.scene}

    def run(
        self,
        policy: Policy,
        dynamics: Dynamics,
        varied: Mapping[str, Array] | None = None,
        *,
        seed: int = 0,
        push: float = 0.0,
        planner: PlannerLink | None = None,
        controller: Controller | None = None,
        given_up: Callable[[], Array] | None = None,
    ) -> Outcome:
        """Run every candidate on every variant. All candidates meet the same noise and pushes.

        Args:
            policy: Gives the task, the controller and whatever is not varied.
            dynamics: The variants.
            varied: The candidates' parameters, shape (candidates,).
            seed: Picks noise and pushes.
            push: Standard deviation of the change of speed that random shoves give the body [m/s].
            planner: For a policy of MPC.
            controller: Runs in place of the policy's, such as one that learns. Its batch is all the simulations.
            given_up: Tells which simulations count as fallen already. Once all do, the outcome ends.

        Returns:
            The runs: the first candidate on each variant, then the second, and so on.

        Raises:
            InputError: If the policy does not suit the robot, or a user's controller fails.
        """
        robot = self.robot
        task = get_task(policy.task)
        varied = varied or {}
        candidates = max(map(len, varied.values()), default=1)
        simulation = Simulation(
            self._scene_with(task.props), dynamics, [robot] * candidates, [self._voltage] * candidates
        )
        if controller is None:
            per_simulation = {name: np.repeat(values, dynamics.count) for name, values in varied.items()}
            controller = policy.build(robot, simulation.count, per_simulation)
        if isinstance(controller, MpcFollower):
            if planner is None or simulation.count > 1:
                raise InputError("A policy of MPC is simulated on one robot at a time, with its planner.")
            controller.attach(planner, policy.model_dump(mode="json"))

        duration = task.duration(robot, policy)
        ticks = round(duration * robot.rate) + 1
        luck = _Luck(seed, ticks, dynamics.count, candidates)
        gyro_noise = luck.noise(GYRO_NOISE, 3)
        forces = luck.shoves(self.scene, push)
        start_pose = controller.start_pose()
        marks = _place(simulation, start_pose, task.props, luck)
        marker_noise = luck.noise(MARKER_NOISE, len(robot.marker_names), 3) if robot.camera else None
        errors = SensorErrors(
            read_ages=self._read_ages,
            stale=draw_stale(self._readings, ticks, luck.random),
            speed_lag=self._readings.speed_lag,
            gyro=gyro_noise,
            markers=marker_noise,
            camera_age=self._camera_age,
        )
        simulated = SimulatedRobot(simulation, start_pose, ticks, errors)
        library = controller.library or self._library
        guard = Guard(robot, library, simulation.count) if library else None
        pipeline = Pipeline(robot, [guard] if guard else [])
        simulated.hand_to(pipeline)
        pipeline.start(CheckedController(controller) if is_own(type(controller)) else controller, duration)

        start = simulation.forward_position()
        observations, goals, poses, fall_time = _run_ticks(simulation, simulated, pipeline, guard, forces, given_up)
        distance = simulation.forward_position() - start
        if task.props:
            at_rest = prop_models.resting_place(simulation.scene, simulation.qpos, simulation.qvel, task.props[0])
            distance = np.linalg.norm(at_rest - marks[0], axis=1)
        outcome = self._outcome(observations, goals, fall_time, distance)
        return replace(outcome, path_in_world=path_of(poses)) if simulation.scene.floating else outcome

    def is_mostly_compiled(self, policy: Policy, dynamics: Dynamics) -> bool:
        """Tell whether runs may share the cores as threads: they are seldom in Python, and hold no user's code."""
        has_users_code = is_own(controller_class(policy.controller)) or is_own(type(get_task(policy.task)))
        steps_in_python = dynamics.corrector or mechanism_model_of(self.robot).acts_in_each_step
        return not (has_users_code or steps_in_python or policy.attachments or policy.plan)

    def _scene_with(self, props: tuple[Prop, ...]) -> Scene:
        if props not in self._scenes:
            spec = load_spec(self.robot)
            for prop in props:
                prop_models.add_prop(spec, prop)
            self._scenes[props] = build_scene(self.robot, spec, solid_within=UPRIGHT_REACH)
        return self._scenes[props]

    def _outcome(
        self, observations: list[Observation], goals: list[Array], fall_time: Array, distance: Array
    ) -> Outcome:
        def over_time(field: str) -> Array:
            return np.stack([getattr(observation, field) for observation in observations], axis=1)

        sightings = [observation.markers for observation in observations if observation.markers]
        return Outcome(
            time=np.array([observation.time for observation in observations]),
            position=over_time("position"),
            velocity=over_time("velocity"),
            load=over_time("load"),
            goal=np.stack(goals, axis=1),
            age=np.array([observation.age[0] for observation in observations]),
            orientation_torso_in_world=over_time("orientation_torso_in_world") if self.robot.imu else None,
            fall_time=fall_time,
            distance=distance,
            markers=Sightings.of(sightings) if sightings else None,
        )


def path_of(poses: Array) -> Array:
    """Return x, y [m] and the yaw [rad] of a free torso, given positions and quaternions of shape (..., 7)."""
    return np.concatenate([poses[..., :2], roll_pitch_yaw(poses[..., 3:7])[..., 2:]], axis=-1)


class _Luck:
    """Draws what is random in a run once for each variant, and repeats it for every candidate."""

    def __init__(self, seed: int, ticks: int, variants: int, candidates: int) -> None:
        self.random = np.random.default_rng(seed)
        self.ticks = ticks
        self.variants = variants
        self._candidates = candidates

    def noise(self, deviation: float, *shape: int) -> Array:
        """Return Gaussian noise of shape (ticks, simulations, *shape)."""
        return self._for_all(self.random.normal(0, deviation, (self.ticks, self.variants, *shape)))

    def shoves(self, scene: Scene, speed: float) -> Array:
        """Return level forces [N] that change the torso's speed by about so much, shape (ticks, simulations, 2)."""
        slots = self.ticks // _PUSH_TICKS + 1
        length = _PUSH_TICKS / scene.robot.rate
        happens = self.random.random((slots, self.variants, 1)) < _PUSHES_PER_SECOND * length
        force = scene.model.body_subtreemass[scene.torso] * speed / length
        per_slot = happens * self.random.normal(0, 1, (slots, self.variants, 2)) * force
        return self._for_all(np.repeat(per_slot, _PUSH_TICKS, axis=0)[: self.ticks])

    def _for_all(self, per_variant: Array) -> Array:
        return np.concatenate([per_variant] * self._candidates, axis=1)


def _place(simulation: Simulation, start_pose: Array, props: Sequence[Prop], luck: _Luck) -> list[Array]:
    """Put the robots and the props at the start. Return each prop's marks [m], shape (simulations, 2)."""
    scene = simulation.scene
    placed = [scene.place(pose) for pose in start_pose[:: luck.variants]]
    simulation.start(np.repeat(placed, luck.variants, 0))
    marks = []
    for prop in props:
        astray = luck.random.normal(0, prop_models.PLACING_ERROR, (luck.variants, 2))
        marks.append(np.concatenate([prop_models.mark_in_world(scene, qpos, prop) + astray for qpos in placed]))
        simulation.qpos[:, prop_models.level_position(scene, prop)] = marks[-1]
    return marks


def _run_ticks(
    simulation: Simulation,
    simulated: SimulatedRobot,
    pipeline: Pipeline,
    guard: Guard | None,
    forces: Array,
    given_up: Callable[[], Array] | None,
) -> tuple[list[Observation], list[Array], Array, Array]:
    """Run one tick for each row of `forces`. A simulation stands still once it has fallen.

    As on the robot, it has also fallen once the guard has begun to play a fall.

    Returns:
        Each tick's observation; each tick's goals [rad]; the first seven coordinates, which are a free torso's pose,
        shape (simulations, ticks, 7); and when each simulation fell [s].
    """
    observations = []
    goals = []
    poses = []
    fall_time = np.full(simulation.count, np.inf)
    upright = None
    for force in forces:
        measurement = simulated.read()
        poses.append(simulation.qpos[:, :7].copy())
        down = simulation.has_fallen()
        if guard:
            down |= guard.phase == FALLING
        if given_up:
            down |= given_up()
        newly_down = down & np.isinf(fall_time)
        if np.count_nonzero(newly_down):
            fall_time[newly_down] = measurement.time
            upright = np.flatnonzero(np.isinf(fall_time))
            if given_up and not len(upright):
                observations.append(pipeline.estimate(measurement))
                goals.append(pipeline.limiter.goal)
                break
        actuation = pipeline.step(measurement)
        observations.append(pipeline.observation)
        goals.append(actuation.goal)
        if simulation.scene.floating:
            simulation.applied_force[:, :2] = force
        simulated.write(actuation, upright)
    return observations, goals, np.stack(poses, axis=1), fall_time
