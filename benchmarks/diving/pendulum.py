"""The two-pulse controller on virtual pendulums, through the bus: how near each move ends to its target."""

import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.common import Check, Result, in_processes
from benchmarks.robots import in_lockstep
from benchmarks.transfer import FIRST_UNIT, SCORING_SEED
from ukemi_control.connection import Connection
from ukemi_control.deploy import record_trial, score_trial
from ukemi_control.policy import Policy
from ukemi_control.tasks import Track
from ukemi_core.options import progress
from ukemi_core.robot import Robot, load_robot
from ukemi_core.trial import new_trial_path
from ukemi_dynamixel.chain import Chain
from ukemi_sim.search import refine
from ukemi_sim.transfer import transfer

UNITS, MOVES, REST = 4, 12, 0.3
"""Each unit makes so many moves, and rests so long after each [s]."""
OURS = "pulses"
NOMINAL = "pulses, nominal models"
SERVO = "servo alone"
TUNED = "PD, tuned on the same bias"
FIGURES = ("on arrival", "after the rest", "along the way")


def point_to_point(robot: Robot, random: np.random.Generator, count: int) -> Policy:
    """Return the untuned policy for moves of 0.25 to 1 s and 0.5 to 2.2 rad/s, within 1.5 rad of hanging."""
    times = [0.0, REST]
    angles = [0.0, 0.0]
    while len(times) < 2 * count + 2:
        duration = float(np.exp(random.uniform(*np.log([0.25, 1.0]))))
        if abs(target := angles[-1] + random.choice([-1, 1]) * random.uniform(0.5, 2.2) * duration) <= 1.5:
            times += [times[-1] + duration, times[-1] + duration + REST]
            angles += [float(target)] * 2
    return Track().untuned(robot).with_settings({"times": times, "positions": [[one] for one in angles]})


def errors_on(robot: Robot, unit: int, policy: Policy, folder: Path) -> list[float]:
    """Return the mean errors of `FIGURES` by the encoder [°]."""
    with in_lockstep(robot, unit, SCORING_SEED) as (_, bus, operator):
        trial = record_trial(Connection(f"virtual:{unit}", Chain(robot, bus), operator), policy, new_trial_path(folder))
    times = np.array(policy.settings["times"][2:])
    targets = np.ravel(policy.settings["positions"][2:])
    times[1::2] -= 0.1  # Before a controller that acts early begins the next move.
    errors = np.abs(np.interp(times, trial.time - trial.age[:, 0], trial.position[:, 0]) - targets)
    return np.degrees([errors[::2].mean(), errors[1::2].mean(), score_trial(trial).figures["error"]]).tolist()


def measure_unit(job: tuple[int, int, bool]) -> dict[str, Any]:
    """Learn the bias from one trial of the robot's usual motion, and then make other moves."""
    (unit, seed, quick) = job
    robot = load_robot("pendulum")
    wanted = point_to_point(robot, np.random.default_rng([seed, unit]), 2 if quick else MOVES)
    how: dict[str, Any] = {"robot": robot, "seed": seed} | ({"generations": 1} if quick else {})
    with tempfile.TemporaryDirectory() as folder:
        bias = None
        port = f"virtual:{unit}"
        if not quick:
            bias = transfer(
                "track", folder, port=port, method="pulses", max_trials=1, calibration="none", **how
            ).latest_bias
        policies = {OURS: refine("track", start=wanted, method="pulses", bias=bias, **how), SERVO: wanted}
        if not quick:
            policies[NOMINAL] = refine("track", start=wanted, method="pulses", nominal=True, **how)
            policies[TUNED] = refine("track", start=wanted, bias=bias, **how)
        errors = {name: errors_on(robot, unit, one, Path(folder, "scored")) for name, one in policies.items()}
    progress(f"pendulum {unit}: {errors[OURS][0]:.2f}° on arrival")
    return {"unit": unit, "errors": errors}


def measure(seed: int, quick: bool) -> Result:
    """Compare on the units and the moves that the seed picks."""
    first = FIRST_UNIT + UNITS * seed
    jobs = [(first + index, seed, False) for index in range(UNITS)]
    units = [measure_unit((first, seed, True))] if quick else in_processes(measure_unit, jobs)
    errors = {name: np.array([one["errors"][name] for one in units]) for name in units[0]["errors"]}
    result = Result(details={"units": units})
    arrival = errors[OURS][:, 0]
    result.checks = [
        Check("pendulum: mean error on arrival, worst unit [°]", float(arrival.max()), 1.0),
        Check("pendulum: that over the servo's alone, worst unit", float((arrival / errors[SERVO][:, 0]).max()), 0.5),
    ]
    result.tables["The pendulum: mean error (worst unit). The thesis has no robot"] = [
        {"controller": name}
        | {key: f"{one.mean():.2f}° ({one.max():.2f}°)" for key, one in zip(FIGURES, own.T, strict=True)}
        for name, own in errors.items()
    ]
    return result
