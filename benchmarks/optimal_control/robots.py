"""MPC through the learned bias against MPC that needs no trial: virtual pendulums and fingers, through the bus."""

import contextlib
import math
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from benchmarks.common import Check, Result, in_processes
from benchmarks.robots import in_lockstep
from benchmarks.tendon_units import FINGER, tip_errors, wandering_path
from benchmarks.transfer import FIRST_UNIT, SCORING_SEED
from ukemi_control.connection import Connection
from ukemi_control.deploy import record_trial, score_trial
from ukemi_control.plans.link import DELAY, Answer, InStep, Question
from ukemi_control.policy import Policy
from ukemi_control.tasks import Trace, get_task
from ukemi_core.errors import HardwareError
from ukemi_core.options import progress
from ukemi_core.robot import Robot, load_robot
from ukemi_core.trial import new_trial_path
from ukemi_core.types import quiet
from ukemi_dynamixel.chain import Chain
from ukemi_sim.bias import Bias, learn, load_bias
from ukemi_sim.planning.robots import designs
from ukemi_sim.planning.robots.service import Service
from ukemi_sim.search import refine
from ukemi_sim.transfer import transfer

UNITS = 2
MOST_TRIALS = 2
DURATION = 6.0
SLOW_LINK = 0.12
ROBOTS = {"pendulum": ("track", "°", math.radians(1)), FINGER: ("trace", " mm", 1e-3)}
"""The task of each, and the unit in which people see its error."""
SETTINGS: tuple[dict[str, float], ...] = (
    {},
    {"adaptation": 25.0},
    {"adaptation": 25.0, "smoothness": 0.3},
    {"feedback": 1.2},
    {"adaptation": 50.0, "smoothness": 0.3},
)
"""The nominal model and the prior are each judged by the best of these on the very run that is scored.

The bias gets the first alone.
"""


class Case(NamedTuple):
    """One unit."""

    robot: str
    unit: int
    seed: int
    quick: bool


class _Runs:
    """Runs policies on a unit, and notes the processor time of the planner's updates [s]."""

    def __init__(self, robot: Robot, unit: int, folder: str) -> None:
        self._robot = robot
        self._unit = unit
        self._folder = folder
        self._service = Service(robot)
        self.seconds: list[float] = []

    def error(self, policy: Policy, delay: float = DELAY) -> float:
        """Return the mean error of the joint [rad], or of the true tip [m]."""
        robot = self._robot
        path = new_trial_path(self._folder)
        link = InStep(self._serve, delay)
        if robot.tendons:
            return tip_errors(robot, self._unit, SCORING_SEED, policy, path, link)["true"]
        with in_lockstep(robot, self._unit, SCORING_SEED) as (_, bus, operator):
            connection = Connection(f"virtual:{self._unit}", Chain(robot, bus), operator, planner=link)
            return score_trial(record_trial(connection, policy, path)).figures["error"]

    def _serve(self, questions: Sequence[Question]) -> Answer | None:
        start = time.process_time()
        answer = self._service(questions)
        self.seconds += [time.process_time() - start] if questions[-1].report is not None else []
        return answer


def unseen(robot: Robot, random: np.random.Generator, duration: float) -> Policy:
    """Return the untuned policy for a random path in space, or for swings between random angles."""
    policy = get_task(ROBOTS[robot.name][0]).untuned(robot)
    if robot.tendons:
        return Trace.along(policy, wandering_path(robot, random, duration))
    times = np.append(0.0, random.uniform(0.6, 1.0, round(duration / 0.8)).cumsum())
    angles = np.append(0.0, random.uniform(0.1, 0.7, len(times) - 1) * (-1) ** np.arange(len(times) - 1))
    return policy.with_settings({"times": times.tolist(), "positions": angles[:, None].tolist()})


def measure_unit(case: Case) -> dict[str, Any]:
    """Learn from a transfer by MPC on the robot's usual motion, then follow another."""
    robot = load_robot(case.robot)
    task = ROBOTS[case.robot][0]
    seed = case.seed
    random = np.random.default_rng([seed, case.unit])
    wanted = unseen(robot, random, 1.0 if case.quick else DURATION)
    with tempfile.TemporaryDirectory() as folder:
        how: dict = (
            {"start": designs.mpc(robot, wanted, None, 0, quiet), "gaussian_process": False} if case.quick else {}
        )
        port = f"virtual:{case.unit}"
        trials = 1 if case.quick else MOST_TRIALS
        done = transfer(
            task, folder, robot=robot, port=port, method="mpc", max_trials=trials, calibration="none", seed=seed, **how
        )
        bias = load_bias(done.latest_bias or "")
        if len(bias.logs) < len(done.rounds):
            bias = learn([one.trial for one in done.rounds], start=bias, seed=seed)
        runs = _Runs(robot, case.unit, str(Path(folder, "scored")))
        corrected = designs.mpc(robot, wanted, bias, seed, quiet)
        errors = {"MPC, bias": runs.error(corrected)}
        seconds = list(runs.seconds)
        for name, model in (("nominal", None), ("prior", Bias.prior(robot))):
            untaught = designs.mpc(robot, wanted, model, seed, quiet)
            tried = []
            for setting in SETTINGS[: 1 if case.quick else None]:
                with contextlib.suppress(HardwareError):  # The rig's watch stops a marker that strays.
                    tried.append(runs.error(untaught.with_parameters(setting)))
            errors[f"MPC, {name}"] = min(tried, default=math.nan)
        if not case.quick:
            errors[f"MPC, bias, plans {SLOW_LINK * 1e3:g} ms late"] = runs.error(corrected, SLOW_LINK)
            errors["iLQG, stored"] = runs.error(designs.ilqg(robot, wanted, bias, seed, quiet))
        if not (case.quick or robot.tendons):
            laws = refine(task, robot=robot, bias=bias, method="library", generations=2, seed=seed)
            errors["library, made for another motion"] = runs.error(laws.with_settings(wanted.settings))
    progress(f"{case.robot} {case.unit}: ratio {errors['MPC, bias'] / errors['MPC, nominal']:.2f}")
    times = dict(zip(("median", "p99"), np.quantile(seconds, [0.5, 0.99]).tolist(), strict=True))
    return {"robot": case.robot, "unit": case.unit, "trials": len(done.rounds), "errors": errors, "update": times}


def measure(seed: int, quick: bool) -> Result:
    """Compare on the units that the seed picks."""
    units = range(first := FIRST_UNIT + UNITS * seed, first + (1 if quick else UNITS))
    found = in_processes(measure_unit, [Case(robot, unit, seed, quick) for robot in reversed(ROBOTS) for unit in units])
    result = Result(details={"units": found})
    for robot, (_, sign, size) in ROBOTS.items():
        own = [one for one in found if one["robot"] == robot]
        for name in ("nominal", "prior"):
            worst = float(np.max([one["errors"]["MPC, bias"] / one["errors"][f"MPC, {name}"] for one in own]))
            result.checks.append(Check(f"{robot}: MPC's error with the bias over {name}, worst unit", worst, 0.5))
        slowest = max(one["update"]["p99"] for one in own) / DELAY
        result.checks.append(Check(f"{robot}: 99th percentile of an update over the delay assumed", slowest, 1.0))
        result.tables[f"Mean error of the {robot} on an unseen motion (the thesis has no such figure)"] = [
            {"unit": str(one["unit"]), "trials": str(one["trials"])}
            | {name: f"{error / size:.2f}{sign}" for name, error in one["errors"].items()}
            | {"update": f"{one['update']['median'] * 1e3:.1f} ms"}
            for one in own
        ]
    return result
