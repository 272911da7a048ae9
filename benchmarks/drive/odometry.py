"""Is the covariance of `odom` honest? Used units are steered along random courses, and scored by the hidden truth."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from benchmarks.common import Check, Result, in_processes
from benchmarks.drive.steering import steer
from ukemi_control.deploy import resolve_policy
from ukemi_control.live.reckoning import Odometry, Reckoner
from ukemi_control.runtime.ticker import Tick
from ukemi_core import rotations
from ukemi_core.robot import Robot, load_robot
from ukemi_core.types import Array

FIRST_UNIT = 4000
CASES = ("bioloid_gp", "walk"), ("bioloid_gp", "drive"), ("x_humanoid", "walk"), ("x_humanoid", "drive")

_SLOWEST = -0.05, -0.03, -0.3
_FASTEST = 0.1, 0.03, 0.3


class Errors(NamedTuple):
    """The estimate less the truth at the end of a course, and the deviations that came with it [m, rad]."""

    position: Array
    heading: float
    position_deviation: float
    heading_deviation: float
    walked: float
    """From the start to the end, in a straight line."""
    turned: float


def reckoning_errors(robot: Robot, task: str, unit: int, seed: int, twists: Array) -> Errors:
    """Steer a unit with a task's untuned policy at some velocities in turn, shape (stretches, 3)."""
    reckoner = Reckoner(robot)
    noted: list[tuple[Odometry, Array]] = []

    def note(tick: Tick, qpos: Array) -> None:
        if estimate := reckoner.update(tick):
            noted.append((estimate, qpos[:7].copy()))

    steer(robot, resolve_policy(task, robot), unit, seed, twists, note)
    _, start = noted[0]
    estimate, end = noted[-1]
    first_yaw, last_yaw = rotations.roll_pitch_yaw(np.array([start[3:], end[3:]]))[:, 2]
    world_to_odom = rotations.from_rotation_vector(np.array([0, 0, -first_yaw]))
    position = rotations.rotate(world_to_odom, end[:3] - start[:3])[:2]
    heading = rotations.roll_pitch_yaw(estimate.orientation_torso_in_odom)[2]
    return Errors(
        estimate.position_in_odom - position,
        math.remainder(heading - (last_yaw - first_yaw), math.tau),
        estimate.position_deviation,
        estimate.heading_deviation,
        float(np.linalg.norm(position)),
        math.remainder(last_yaw - first_yaw, math.tau),
    )


def _course(seed: int, stretches: int, unit: int) -> Errors:
    name, task = CASES[unit % len(CASES)]
    twists = np.random.default_rng([seed, unit]).uniform(_SLOWEST, _FASTEST, (stretches, 3))
    return reckoning_errors(load_robot(name), task, unit, seed, twists)


def measure(seed: int, quick: bool) -> Result:
    """An honest deviation covers 95 % of the errors twice over, and is not many times too large."""
    first = FIRST_UNIT + 100 * seed
    courses = in_processes(partial(_course, seed, 1 if quick else 3), range(first, first + (1 if quick else 32)))
    errors = {
        "position": (
            np.ravel([one.position for one in courses]),
            np.repeat([one.position_deviation for one in courses], 2),
        ),
        "heading": (np.array([one.heading for one in courses]), np.array([one.heading_deviation for one in courses])),
    }
    result = Result(tables={"Odometry [m, rad]": []})
    for name, (error, deviation) in errors.items():
        covered = float(np.mean(np.abs(error) <= 2 * deviation))
        figures = {
            "root mean square": np.sqrt(np.mean(error**2)),
            "median deviation": np.median(deviation),
            "root mean square in deviations": np.sqrt(np.mean((error / deviation) ** 2)),
            "within two": covered,
        }
        result.tables["Odometry [m, rad]"].append(
            {"of": name} | {key: f"{value:.3f}" for key, value in figures.items()}
        )
        result.checks.append(Check(f"share of odometry's errors in {name} within two deviations", covered, 0.9, True))
    return result
