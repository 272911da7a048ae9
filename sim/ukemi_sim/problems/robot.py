"""A task on a robot with servos."""

import contextlib
import copy
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any, Literal, Self

import numpy as np

from ukemi_control.connection import NO_IMU, Connection, connect, notes_on
from ukemi_control.controllers import controller_class, controller_name
from ukemi_control.deploy import record_trial, resolve_policy
from ukemi_control.guarding import guarded
from ukemi_control.mechanisms import mechanism_of
from ukemi_control.policy import Policy, load_policy
from ukemi_control.results import TrialResult, score_trial
from ukemi_control.tasks import Task
from ukemi_core.errors import InputError, UkemiError
from ukemi_core.files import PathLike
from ukemi_core.ports import calibrated, calibration_path, virtual_unit
from ukemi_core.robot import Robot, load_robot
from ukemi_core.robot.description import SHIPPED
from ukemi_core.trial import Trial, load_trial
from ukemi_core.types import Progress
from ukemi_sim import warm_up
from ukemi_sim.bias import Bias, Diagnosis, diagnose, learn, load_bias
from ukemi_sim.cluster import HERE, Workers
from ukemi_sim.planning.methods import planned_by
from ukemi_sim.problems.base import Problem, Setup
from ukemi_sim.problems.forecast import Forecast
from ukemi_sim.problems.objective import Objective, SearchOptions, Solution
from ukemi_sim.problems.robot_objective import SAMPLES, USUAL_PUSH, RobotObjective, space_of
from ukemi_sim.problems.space import Space
from ukemi_sim.scoring import scorer_of
from ukemi_sim.threads import meanwhile

FIRST_POLICIES = Path(__file__).with_name("first_policies")
"""Holds `ROBOT.TASK.json`. `make first-policies` renews them."""

_FORECAST_RUNS = 40


class RobotProblem(Problem):
    """Its simulator draws robots from the prior, until it is `corrected` or made `nominal`.

    Args:
        task: What is attempted.
        robot: The description, or its name or file. It is read only once it is needed, so that an experiment's
            trials can be scored without it.
    """

    task: Task

    def __init__(self, task: Task, robot: Robot | PathLike) -> None:
        self.task = task
        self.model: Literal["nominal", "prior", "bias"] = "prior"
        """What the simulator rests on."""
        self._robot = robot
        self._bias: Bias | None = None
        self._setup = Setup()
        self._workers = HERE
        self._uncalibrated: Robot | None = None

    @property
    def robot(self) -> Robot:
        """The description."""
        self._robot = load_robot(self._robot)
        return self._robot

    @property
    def can_fall(self) -> bool:
        return mechanism_of(self.robot).can_fall

    @cached_property
    def belief(self) -> Bias | None:
        """From which simulated robots are drawn: the bias or the prior. None is the nominal model."""
        return Bias.prior(self.robot) if self.model == "prior" else self._bias

    def first_policy(
        self,
        start: Policy | PathLike | None = None,
        targets: PathLike | None = None,
        controller: PathLike | None = None,
    ) -> Policy:
        name = None if controller is None else controller_name(controller)
        policy = None
        if start is not None:
            policy = resolve_policy(start, self.robot)
            self.task.check(self.robot, policy)
        policy = self.task.untuned(self.robot, name, self._with_targets(policy, targets))
        self.task.check(self.robot, policy)
        return policy

    def _with_targets(self, start: Policy | None, targets: PathLike | None) -> Policy | None:
        if targets is not None:
            raise InputError(f"The task {self.task.name} takes no path or poses. Those are for trace and pose.")
        return start

    def load_policy(self, path: PathLike) -> Policy:
        return load_policy(path, self.robot)

    def space(self, policy: Policy) -> Space:
        return space_of(self.task, self.robot, policy)

    def corrected(self, bias: Bias | PathLike, progress: Progress) -> Self:
        """With a bias from BAM logs, the pendulum becomes their stiffest bench."""
        robot = self.robot
        loaded = load_bias(bias)
        what = "The bias" if isinstance(bias, Bias) else f"The bias {bias}"
        robot.check_made_for(loaded.robot, loaded.joints, what)
        if loaded.bench:
            robot = loaded.bench.robot().model_copy(update={"poses": robot.poses, "exercise": robot.exercise})
            progress(f"Refining on the bench of the logs: {loaded.bench}")
        loaded.check_fits(robot, what)
        return self._with(model="bias", _bias=loaded, _robot=robot)

    def nominal(self) -> Self:
        return self._with(model="nominal", _bias=None)

    def objective(self, start: Policy, options: SearchOptions, given: Policy | None = None) -> Objective:
        return RobotObjective(self.robot, start, self.belief, options, given)

    def compared(self, start: Policy, found: Policy, options: SearchOptions) -> Solution:
        """Return a policy that was found without a search, with its cost and the start's on the same few robots."""
        scorer = scorer_of(self.robot, self.belief)
        robots = scorer.draw(SAMPLES, np.random.default_rng(options.seed))
        before = scorer.run(start, robots).cost.mean()
        after = scorer.run(found, robots).cost.mean()
        return Solution(found, float(after), float(before))

    def forecast(self, policy: Policy, seed: int) -> Forecast:
        assert self.belief is not None
        robots = self.belief.sample(_FORECAST_RUNS, np.random.default_rng(seed))
        scores = scorer_of(self.robot, self.belief).run(policy, robots, seed=seed, push=USUAL_PUSH)
        highest_cost = scores.cost[~scores.fell].max(initial=0.0)
        return Forecast(runs=scores.fell.size, falls=int(scores.fell.sum()), highest_cost=highest_cost)

    def diagnosis(self, bias: PathLike) -> Diagnosis | None:
        loaded = load_bias(bias)
        return diagnose(loaded) if loaded.quantities else None

    def usual_method(self, start: Policy) -> str:
        return planned_by(start) or controller_class(start.controller).usual_method

    def check_searchable(self, start: Policy, method: str) -> None:
        planner = planned_by(start)
        if planner and not self.space(start).searched:
            raise InputError(f"The controller {start.controller} has nothing for {method} to search. Use {planner}.")

    def with_origin(self, solution: Solution, method: str, options: SearchOptions) -> Policy:
        origin = {
            "method": method,
            "model": self.model,
            "logs": [log.path for log in self._bias.logs] if self._bias else [],
            "servos": sorted({joint.servo for joint in self.robot.joints}),
            "seed": options.seed,
            "cost": solution.cost,
            "cost_before": solution.cost_before,
        }
        return solution.policy.with_parameters({}, **origin | dict(solution.details))

    def at(self, setup: Setup) -> Self:
        return self._with(_setup=setup, _robot=guarded(self.robot, setup.guard))

    def as_found(self, progress: Progress) -> Self:
        """An IMU that does not answer is left out, so that no search counts on it."""
        setup = self._setup
        if setup.runner or setup.get_up or self.task.needs_imu or not self.robot.imu:
            return self
        if virtual_unit(setup.port) is not None and "+" not in setup.port:  # Without faults it has all its parts.
            return self
        # A port that fails is reported by whichever step needs it. A finished experiment needs none.
        with (
            contextlib.suppress(UkemiError),
            connect(self.robot, setup.port, calibration=setup.calibration, needs_imu=False) as connection,
        ):
            if connection.chain.robot.imu is None:
                progress(NO_IMU)
                return self._with(_robot=self.robot.model_copy(update={"imu": None}))
        return self

    def calibrated(self) -> Self:
        setup = self._setup
        if not setup.knows_calibration:
            return self
        return self._with(_robot=calibrated(self.robot, setup.port, setup.calibration), _uncalibrated=self.robot)

    def first_bias(self, bias: Bias | PathLike | None) -> Bias | None:
        """By default it is the calibration's. Of one that was learned on another robot, the servos' part counts."""
        robot = self.robot
        if bias is None and self._setup.knows_calibration and robot.calibration and robot.calibration.bias:
            path = calibration_path(robot, self._setup.port, self._setup.calibration)
            bias = path and path.parent / robot.calibration.bias
        if bias is None:
            return None
        loaded = load_bias(bias)
        servos = tuple(joint.servo for joint in robot.joints)
        is_of_this_robot = (loaded.robot, loaded.joints, loaded.servos) == (robot.name, robot.joint_names, servos)
        return loaded if is_of_this_robot and loaded.bench is None else loaded.carried_to(robot)

    @property
    def unit(self) -> int | None:
        return self._setup.unit if self._setup.runner else virtual_unit(self._setup.port)

    def greet(self, is_new: bool, progress: Progress) -> None:
        setup = self._setup
        if setup.runner:
            return
        robot = self._uncalibrated or self.robot
        notes = notes_on(robot, setup.port, setup.calibration)
        for note in notes:
            progress(note)
        if is_new and (self.unit is None or setup.camera):  # A bad port should not show only after the first search.
            with connect(robot, setup.port, calibration=setup.calibration, camera=setup.camera) as connection:
                progress(f"Found {robot.name} on {setup.port}")
                for note in connection.notes[len(notes) :]:
                    progress(note)

    def attempt(self, policy: Policy, path: Path, seed: int) -> Trial:
        """The port is open only meanwhile, so that a battery can be changed between trials."""
        setup = self._setup
        if setup.runner:
            if setup.prepares_to_learn:  # Nothing tells when its loop begins, which may be on this computer.
                warm_up.load_libraries()
            return setup.runner(policy, path)
        with connect(
            self._uncalibrated or self.robot,
            setup.port,
            seed=seed,
            operator=setup.operator,
            calibration=setup.calibration,
            get_up=setup.get_up,
            camera=setup.camera,
        ) as connection:
            return record_trial(self._using_waits(connection), policy, path)

    def _using_waits(self, connection: Connection) -> Connection:
        """Have the time put to use in which the operator is busy. A camera, or a virtual operator, measures at once."""
        if not self._setup.prepares_to_learn:
            return connection
        connection = replace(connection, while_placing=partial(meanwhile, warm_up.load_libraries))
        if self.unit is not None or self._setup.camera:
            return connection
        return replace(connection, while_measuring=lambda so_far: meanwhile(partial(warm_up.compile_for, so_far)))

    def load_trial(self, path: Path) -> Trial:
        return load_trial(path)

    def score(self, trial: Trial) -> TrialResult:
        return score_trial(trial)

    def has_changed_since(self, trial: Trial) -> bool:
        return trial.robot.digest != self.robot.digest

    def shipped_first_policy(self) -> Policy | None:
        """A calibration only moves the zeros, so it does not count as a change of the robot."""
        name = self.robot.name
        path = FIRST_POLICIES / f"{name}.{self.task.name}.json"
        if path not in FIRST_POLICIES.iterdir() or self.robot.digest != load_robot(SHIPPED / name).digest:
            return None
        return self.load_policy(path)

    def helped_by(self, workers: Workers) -> Self:
        return self._with(_workers=workers)

    def learn(
        self, trials: Sequence[Trial], *, start: Path | None, gaussian_process: bool, seed: int, progress: Progress
    ) -> Bias:
        return learn(
            trials,
            robot=self.robot,
            start=start,
            gaussian_process=gaussian_process,
            seed=seed,
            progress=progress,
            cluster=self._workers,
        )

    def load_bias(self, path: PathLike) -> Bias:
        return load_bias(path)

    def _with(self, **attributes: Any) -> Self:
        other = copy.copy(self)
        vars(other).pop("belief", None)
        vars(other).update(attributes)
        return other
