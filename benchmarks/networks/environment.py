"""The Gymnasium environment: against `replay` on a trial, and beside a search's rollouts for speed."""

import math
import tempfile
import time

import gymnasium
import numpy as np

from benchmarks.common import Check, Result
from benchmarks.transfer import FIRST_UNIT
from ukemi_control.deploy import run
from ukemi_control.tasks import Walk
from ukemi_core.trial import Trial, load_trial
from ukemi_sim.bias import Bias, learn
from ukemi_sim.problems.robot_objective import POPULATION, SAMPLES
from ukemi_sim.replay import replay
from ukemi_sim.scoring import scorer_of

NAME = "ukemi_sim.gym:Ukemi-v0"

_BATCH = POPULATION * SAMPLES


def measure(seed: int, quick: bool) -> Result:
    """Learn one walk of the Bioloid, and use its bias both ways."""
    with tempfile.TemporaryDirectory() as folder:
        trial = load_trial(run("walk", port=f"virtual:{FIRST_UNIT + seed}", out=folder, seed=seed)[0].log)
    bias = learn([trial], gaussian_process=not quick, seed=seed)
    (replayed,) = replay([trial], bias=bias, free=True)
    distance = math.degrees(np.abs(replay_in_environment(trial, bias) - replayed.simulated).mean())
    rounds = [_steps_a_second(trial, bias, seed + index) for index in range(1 if quick else 7)]
    ratio = float(np.median([ours / searches for ours, searches in rounds]))
    checks = [
        Check(
            "the environment's distance from replay, over replay's error", distance / math.degrees(replayed.error), 1
        ),
        Check("the vector environment's steps a second over a search's", ratio, 0.8, at_least=True),
    ]
    return Result(checks, details={"distance": distance, "error": math.degrees(replayed.error), "rounds": rounds})


def replay_in_environment(trial: Trial, bias: Bias) -> np.ndarray:
    """Return the angles [rad] that the posterior mean shows for a trial's goals, shape (ticks, joints)."""
    environment = gymnasium.make(NAME, robot=trial.robot, bias=bias, randomise=False)
    observations = [environment.reset(options={"pose": trial.position[0]})[0]]
    observations += [environment.step(goal)[0] for goal in trial.goal[:-1]]
    return np.array(observations)[:, : trial.position.shape[1]]


def _steps_a_second(trial: Trial, bias: Bias, seed: int) -> tuple[float, float]:
    """Return the ticks a second of the environment and of a generation, each with its draws from the posterior."""
    robot = trial.robot
    environments = gymnasium.make_vec(NAME, _BATCH, robot=robot, bias=bias)
    goals = np.repeat(trial.goal[:-1, None], _BATCH, axis=1)
    began = time.perf_counter()
    environments.reset(seed=seed)
    for goal in goals:
        environments.step(goal)
    ours = len(goals) * _BATCH / (time.perf_counter() - began)

    rollouts = scorer_of(robot, bias).rollouts
    began = time.perf_counter()
    robots = bias.sample(SAMPLES, np.random.default_rng(seed))
    outcome = rollouts.run(Walk().first_policy(robot), robots, {"stride": np.ones(POPULATION)}, seed=seed)
    ticks = np.minimum(outcome.fall_time, outcome.time[-1]).sum() * robot.rate  # A fallen robot is not stepped.
    return ours, ticks / (time.perf_counter() - began)
