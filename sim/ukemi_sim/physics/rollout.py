"""Running a policy in simulation, through the estimator, controller and limits that the robot uses."""

from collections.abc import Mapping

import numpy as np

from ukemi_control.estimator import AttitudeEstimator
from ukemi_control.policy import Policy
from ukemi_control.safety import Limiter, has_fallen
from ukemi_control.tasks import Outcome, get_task
from ukemi_core import rotations
from ukemi_core.robot import Robot
from ukemi_core.types import Array, Observation
from ukemi_sim.physics.dynamics import Dynamics
from ukemi_sim.physics.servos import Schedule
from ukemi_sim.physics.simulation import Simulation, build_scene

_SETTLE_TICKS = 10
_GYRO_NOISE = 0.012  # rad/s
_PUSHES_PER_SECOND = 1.2
_PUSH_TICKS = 3


class Rollouts:
    """Simulates a policy's task on one robot.

    Args:
        robot: The description.
        voltage: The supply [V].
    """

    def __init__(self, robot: Robot, voltage: float) -> None:
        self.robot, self._voltage = robot, voltage
        self.scene = build_scene(robot)

    def run(
        self,
        policy: Policy,
        dynamics: Dynamics,
        varied: Mapping[str, Array] | None = None,
        *,
        seed: int = 0,
        push: float = 0.0,
    ) -> Outcome:
        """Run every candidate on every variant, candidate-major. All candidates meet the same noise and pushes.

        Args:
            policy: Gives the task, the controller and whatever is not varied.
            dynamics: The variants.
            varied: The candidates' parameters, shape (candidates,).
            seed: Picks noise and pushes.
            push: Standard deviation of the change of speed that random shoves give the body [m/s].
        """
        robot, scene, varied = self.robot, self.scene, varied or {}
        candidates = max(map(len, varied.values()), default=1)
        simulation = Simulation(scene, dynamics, [robot] * candidates, [self._voltage] * candidates)
        count, joints = simulation.count, len(robot.joints)
        controller = policy.build(robot, count, {name: np.repeat(v, dynamics.count) for name, v in varied.items()})
        duration = get_task(policy.task).duration(robot, policy)
        time = np.arange(round(duration * robot.rate) + 1) / robot.rate
        random = np.random.default_rng(seed)
        gyro_noise = np.tile(random.normal(0, _GYRO_NOISE, (len(time), dynamics.count, 3)), (1, candidates, 1))
        forces = np.tile(self._pushes(random, len(time), dynamics.count, push), (1, candidates, 1))

        limiter = Limiter(robot, controller.start_pose())
        shape = count, len(time) + 1
        schedule = Schedule(np.full(shape, np.inf), np.zeros((*shape, joints)), np.ones(shape), np.arange(count))
        schedule.time[:, 0], schedule.goal[:, 0] = 0.0, limiter.goal
        simulation.start(np.repeat([scene.place(pose) for pose in limiter.goal[:: dynamics.count]], dynamics.count, 0))
        imu = _Imu(simulation, round(1 / robot.rate / simulation.timestep))
        for _ in range(_SETTLE_TICKS):
            imu.advance(schedule, None)
        start = simulation.forward_position()
        upright = scene.floating and robot.imu is not None
        estimator = AttitudeEstimator(rotations.up_in_body(simulation.qpos[:, 3:7]), np.zeros((count, 3))) if upright else None

        position = np.empty((count, len(time), joints))
        orientation = np.empty((count, len(time), 4)) if estimator else None
        fall_time, active = np.full(count, np.inf), None
        age, stale = np.zeros((count, joints)), np.zeros((count, joints), dtype=bool)
        for tick, now in enumerate(time):
            position[:, tick] = simulation.position()
            acceleration = None
            if estimator and orientation is not None:
                gyro, acceleration = imu.read()
                estimator.update(gyro + gyro_noise[tick], acceleration, 1 / robot.rate)
                orientation[:, tick] = estimator.orientation_torso_in_world
            observation = Observation(
                time=now,
                position=position[:, tick],
                velocity=simulation.qvel[:, scene.dofs],
                load=simulation.duty,
                age=age,
                stale=stale,
                angular_velocity_in_torso=estimator.angular_velocity_in_torso if estimator else None,
                acceleration_in_torso=acceleration,
                orientation_torso_in_world=estimator.orientation_torso_in_world if estimator else None,
            )
            if tick == 0:
                controller.reset(observation)
            if now >= duration - controller.stop_time:
                controller.stop()
            schedule.time[:, tick + 1] = simulation.time
            schedule.goal[:, tick + 1] = limiter.apply(controller.step(observation).position)
            if scene.floating:
                simulation.applied_force[:, :2] = forces[tick]
                if robot.biped and (fallen := has_fallen(simulation.qpos[:, 3:7]) & np.isinf(fall_time)).any():
                    fall_time[fallen] = now
                    active = np.flatnonzero(np.isinf(fall_time))
            imu.advance(schedule, active)
        return Outcome(
            time=time,
            position=position,
            age=np.zeros((len(time), joints)),
            orientation_torso_in_world=orientation,
            fall_time=fall_time,
            distance=simulation.forward_position() - start,
        )

    def _pushes(self, random: np.random.Generator, ticks: int, variants: int, speed: float) -> Array:
        """Return level forces on the torso [N], shape (ticks, variants, 2)."""
        slots, length = ticks // _PUSH_TICKS + 1, _PUSH_TICKS / self.robot.rate
        happens = random.random((slots, variants, 1)) < _PUSHES_PER_SECOND * length
        force = self.scene.model.body_subtreemass[self.scene.torso] * speed / length
        return np.repeat(happens * random.normal(0, 1, (slots, variants, 2)) * force, _PUSH_TICKS, axis=0)[:ticks]


class _Imu:
    """Steps a simulation tick by tick, and passes its IMU through each variant's lag."""

    def __init__(self, simulation: Simulation, steps_per_tick: int) -> None:
        self._simulation, self._steps = simulation, steps_per_tick
        # MuJoCo's sensors show the start of the last step, which is already most of a short lag.
        extra_lag = np.maximum(simulation.per_simulation("imu_lag") - simulation.timestep, 0.0)
        self._weight = (simulation.timestep / (simulation.timestep + extra_lag))[:, None]
        self._values = np.zeros((simulation.count, 6)) if simulation.scene.robot.imu else None

    def advance(self, schedule: Schedule, active: Array | None) -> None:
        for _ in range(self._steps):
            self._simulation.step(schedule, active)
            if self._values is not None:
                self._values += self._weight * (self._simulation.sensors[:, :6] - self._values)

    def read(self) -> tuple[Array, Array]:
        assert self._values is not None
        return self._values[:, :3], self._values[:, 3:]
