"""Running a policy in simulation, through the estimator, controller and limits that the robot uses."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from ukemi_control.controllers import Controller
from ukemi_control.controllers.checks import checked_command
from ukemi_control.controllers.guided import Guided
from ukemi_control.estimator import AttitudeEstimator
from ukemi_control.plans.link import Link
from ukemi_control.plugins import blamed, is_own
from ukemi_control.policy import Policy
from ukemi_control.safety import Limiter, has_fallen
from ukemi_control.tasks import Outcome, Sightings, get_task
from ukemi_core.errors import InputError
from ukemi_core.robot import Robot
from ukemi_core.rotations import GRAVITY, up_in_body
from ukemi_core.types import Array, Observation, Sighting
from ukemi_sim.jit import njit
from ukemi_sim.physics.ball import PLACING_ERROR, add_ball, mark_in_world, resting_place
from ukemi_sim.physics.dynamics import Dynamics
from ukemi_sim.physics.playback import interpolate
from ukemi_sim.physics.scene import Scene, load_spec
from ukemi_sim.physics.servos import Schedule
from ukemi_sim.physics.simulation import Simulation, build_scene

_SETTLE_TICKS = 10
GYRO_NOISE = 0.012
"""[rad/s]"""
_PUSHES_PER_SECOND = 1.2
_PUSH_TICKS = 3
_CAMERA_AGE = 0.06  # Of a frame when it arrives, until a log has shown it [s].
_MARKER_NOISE = 0.00015  # m


class Rollouts:
    """Simulates a policy's task on one robot.

    Args:
        robot: The description.
        voltage: The supply [V].
        read_ages: How long before a tick's command each joint is read [s]; by default not at all.
        camera_age: How old a rig's frames are when they arrive [s].
    """

    def __init__(
        self, robot: Robot, voltage: float, read_ages: Sequence[float] | None = None, camera_age: float | None = None
    ) -> None:
        self.robot, self._voltage = robot, voltage
        self._camera_age = _CAMERA_AGE if camera_age is None else camera_age
        self._ages = np.array(read_ages or [0.0] * len(robot.joints))
        self.scene = build_scene(robot)

    @cached_property
    def _scene_with_ball(self) -> Scene:
        add_ball(spec := load_spec(self.robot))
        return build_scene(self.robot, spec)

    def run(
        self,
        policy: Policy,
        dynamics: Dynamics,
        varied: Mapping[str, Array] | None = None,
        *,
        seed: int = 0,
        push: float = 0.0,
        planner: Link | None = None,
        controller: Controller | None = None,
        given_up: Callable[[], Array] | None = None,
    ) -> Outcome:
        """Run every candidate on every variant, candidate-major. All candidates meet the same noise and pushes.

        Args:
            policy: Gives the task, the controller and whatever is not varied.
            dynamics: The variants.
            varied: The candidates' parameters, shape (candidates,).
            seed: Picks noise and pushes.
            push: Standard deviation of the change of speed that random shoves give the body [m/s].
            planner: For a policy of MPC.
            controller: Runs in place of the policy's, such as one that learns. Its batch is all the simulations.
            given_up: Tells which simulations count as fallen already. Once all do, the outcome ends.
        """
        robot, task, varied = self.robot, get_task(policy.task), varied or {}
        scene = self._scene_with_ball if task.ball else self.scene
        candidates = max(map(len, varied.values()), default=1)
        simulation = Simulation(scene, dynamics, [robot] * candidates, [self._voltage] * candidates)
        count = simulation.count
        each = {name: np.repeat(values, dynamics.count) for name, values in varied.items()}
        controller = controller or policy.build(robot, count, each)
        if isinstance(controller, Guided):
            if planner is None or count > 1:
                raise InputError("A policy of MPC is simulated on one robot at a time, with its planner.")
            controller.attach(planner, policy.model_dump(mode="json"))
        duration = task.duration(robot, policy)
        time = np.arange(round(duration * robot.rate) + 1) / robot.rate
        random = np.random.default_rng(seed)
        gyro_noise = np.tile(random.normal(0, GYRO_NOISE, (len(time), dynamics.count, 3)), (1, candidates, 1))
        forces = np.tile(self._pushes(random, len(time), dynamics.count, push), (1, candidates, 1))

        limiter = Limiter(robot, controller.start_pose())
        placed = [scene.place(pose) for pose in limiter.goal[:: dynamics.count]]
        simulation.start(np.repeat(placed, dynamics.count, 0))
        if task.ball:
            astray = random.normal(0, PLACING_ERROR, (dynamics.count, 2))
            marks = np.concatenate([mark_in_world(scene, qpos) + astray for qpos in placed])
            simulation.qpos[:, -7:-5] = marks
        body = Body(simulation, limiter.goal, len(time), self._ages, task.levelled)
        start, fall_time, active = simulation.forward_position(), np.full(count, np.inf), None
        observations, camera = [], None
        if robot.camera:
            noise = random.normal(0, _MARKER_NOISE, (len(time), dynamics.count, len(robot.marker_names), 3))
            camera = _Camera(simulation, robot.camera.rate, self._camera_age, np.tile(noise, (1, candidates, 1, 1)))
        for tick, now in enumerate(time):
            observation = body.observe(now, gyro_noise[tick])
            observations.append(replace(observation, markers=camera.look(tick)) if camera else observation)
            if tick == 0:
                with blamed(type(controller), "reset"):
                    controller.reset(observations[0])
            if now >= duration - controller.stop_time:
                with blamed(type(controller), "stop"):
                    controller.stop()
            if scene.floating:
                simulation.applied_force[:, :2] = forces[tick]
            fallen = has_fallen(simulation.qpos[:, 3:7]) if robot.biped else False
            if np.count_nonzero(fallen := (fallen | given_up() if given_up else fallen) & (fall_time > now)):
                fall_time[fallen] = now
                active = np.flatnonzero(np.isinf(fall_time))
                if given_up and not len(active):
                    time = time[: tick + 1]
                    break
            with blamed(type(controller), "step"):
                command = controller.step(observations[-1])
                command = checked_command(command, limiter.goal.shape) if is_own(type(controller)) else command
            body.command(limiter.follow(command), active)
        attitudes = [
            one.orientation_torso_in_world for one in observations if one.orientation_torso_in_world is not None
        ]
        distance = simulation.forward_position() - start
        if task.ball:
            distance = np.linalg.norm(resting_place(simulation.qpos, simulation.qvel) - marks, axis=1)
        return Outcome(
            time=time,
            position=np.stack([one.position for one in observations], axis=1),
            age=np.tile(self._ages, (len(time), 1)),
            orientation_torso_in_world=np.stack(attitudes, axis=1) if attitudes else None,
            fall_time=fall_time,
            distance=distance,
            markers=Sightings.of([one.markers for one in observations if one.markers]) if camera else None,
        )

    def _pushes(self, random: np.random.Generator, ticks: int, variants: int, speed: float) -> Array:
        """Return level forces on the torso [N], shape (ticks, variants, 2)."""
        slots, length = ticks // _PUSH_TICKS + 1, _PUSH_TICKS / self.robot.rate
        happens = random.random((slots, variants, 1)) < _PUSHES_PER_SECOND * length
        force = self.scene.model.body_subtreemass[self.scene.torso] * speed / length
        return np.repeat(happens * random.normal(0, 1, (slots, variants, 2)) * force, _PUSH_TICKS, axis=0)[:ticks]


@njit()
def _low_pass(state: Array, signal: Array, weight: Array) -> None:
    """Move each row of `state` towards the first columns of `signal`."""
    for row, column in np.ndindex(state.shape):
        state[row, column] += weight[row] * (signal[row, column] - state[row, column])


class _Camera:
    """Shows a rig's markers at its own rate, late and with noise [m] of shape (ticks, simulations, markers, 3)."""

    def __init__(self, simulation: Simulation, rate: float, age: float, noise: Array) -> None:
        assert simulation.rigging is not None
        self._rigging, self._noise, self._period = simulation.rigging, noise, 1 / simulation.scene.robot.rate
        self._frames_per_tick, self._age, self._lag = rate * self._period, age, simulation.per_simulation("camera_lag")
        self._history = np.zeros((simulation.count, len(noise), noise[0, 0].size))
        self._sensor_age = simulation.timestep

    def look(self, tick: int) -> Sighting:
        shape = self._noise.shape[1:3]
        self._history[:, tick] = self._rigging.marker_position_in_base.reshape(shape[0], -1)
        fresh = tick == 0 or int(tick * self._frames_per_tick) > int((tick - 1) * self._frames_per_tick)
        if fresh:
            place = np.clip(tick - (self._age + self._lag - self._sensor_age) / self._period, 0, tick)
            seen = interpolate(self._history, place[:, None, None]).reshape(*shape, 3)
            self._seen, self._arrived = seen + self._noise[tick], tick
        age = self._age + (tick - self._arrived) * self._period
        return Sighting(position_in_base=self._seen, age=np.full(shape, age), fresh=np.full(shape, fresh))


class Body:
    """A simulation as the control loop would meet it: read late and in encoder steps, commanded tick by tick.

    Its first tilt comes from one sample of the accelerometer, or if `levelled` is the true one.
    """

    def __init__(self, simulation: Simulation, goal: Array, ticks: int, ages: Array, levelled: bool = False) -> None:
        robot, count = simulation.scene.robot, simulation.count
        self._simulation, self._period = simulation, 1 / robot.rate
        self._age, self._stale = np.broadcast_to(ages, goal.shape), np.zeros(goal.shape, dtype=bool)
        self._tick = simulation.servos["tick"][0]
        shape = count, ticks + _SETTLE_TICKS
        self._schedule = Schedule(
            np.full(shape, np.inf), np.zeros((*shape, len(ages))), np.ones(shape), np.arange(count)
        )
        self._sent = 0
        # MuJoCo's sensors show the start of the last step, which is already most of a short lag.
        extra_lag = np.maximum(simulation.per_simulation("imu_lag") - simulation.timestep, 0.0)
        self._imu_weight = simulation.timestep / (simulation.timestep + extra_lag)
        self._imu = np.zeros((count, 6)) if robot.imu else None
        for _ in range(_SETTLE_TICKS):
            self.command(goal, None)
        self._estimator = None
        if self._imu is not None:
            at_rest = GRAVITY * up_in_body(simulation.qpos[:, 3:7]) if levelled else self._imu[:, 3:]
            self._estimator = AttitudeEstimator(at_rest, np.zeros((count, 3)))

    def command(self, goal: Array, active: Array | None) -> None:
        """Send goals, and let the `active` simulations run for one tick."""
        simulation = self._simulation
        self._schedule.time[:, self._sent], self._schedule.goal[:, self._sent] = simulation.time, goal
        self._sent += 1
        for _ in range(round(self._period / simulation.timestep)):
            simulation.step(self._schedule, active)
            if self._imu is not None:
                _low_pass(self._imu, simulation.sensors, self._imu_weight)

    def observe(self, time: float, gyro_noise: Array) -> Observation:
        """Read the sensors and update the attitude."""
        simulation, estimator = self._simulation, self._estimator
        velocity = simulation.qvel[:, simulation.scene.dofs]
        imu = {}
        if estimator is not None and self._imu is not None:
            estimator.update(self._imu[:, :3] + gyro_noise, self._imu[:, 3:], self._period)
            imu = estimator.fields(self._imu[:, 3:].copy())
        return Observation(
            time=time,
            position=np.rint((simulation.position() - velocity * self._age) / self._tick) * self._tick,
            velocity=velocity,
            load=simulation.duty.copy(),
            age=self._age,
            stale=self._stale,
            **imu,
        )
