"""Following the plans that a planner sends during the run."""

import secrets
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from ukemi_control.controllers.base import PLAN, Parameter
from ukemi_control.controllers.follower import Follower
from ukemi_control.plans.link import Answer, PlannerLink, Question, TickReport
from ukemi_control.plans.timeline import Timeline
from ukemi_control.safety import Limiter
from ukemi_core.errors import InputError
from ukemi_core.robot import Robot
from ukemi_core.types import Command, Observation

LONGEST_UNHEARD = 0.55
"""No plan is followed for longer than this after the report that it knew of [s]."""


class MpcFollower(Follower):
    """The robot's half of MPC. It reports every tick, and calls for a safe stop when its last plan has run out.

    It drives one robot, and only after `attach`. The parameters but the first are the planner's.
    """

    parameters: ClassVar = {
        "feedback": Parameter(0.5, 0.0, 3.0),  # times the plans' gains
        "adaptation": Parameter(12.0, 0.0, 100.0),  # 1/s at which the planner believes that its model is off
        "smoothness": Parameter(1.0, 0.01, 100.0),  # times the usual cost of moving a goal
    }

    @classmethod
    def tunable(cls, robot: Robot) -> tuple[str, ...]:
        """A search would have to run the planner for every candidate."""
        return ()

    def _read_plan(self, settings: Mapping[str, Any]) -> None:
        if PLAN not in settings:
            raise InputError("The controller mpc needs a model to plan on. Make its policy with `refine --method mpc`.")

    def attach(self, link: PlannerLink, policy: dict[str, Any], waiting: Callable[[], bool] | None = None) -> None:
        """Hand the policy to a planner, and wait for its first plan. `waiting` is as for `PlannerLink.begin`."""
        self._link = link
        self._run = secrets.token_hex(8)
        answer = link.begin(Question(run=self._run, description=self.robot.digest, policy=policy), waiting)
        if answer.plan is None:
            raise InputError(f"The planner refused the policy. {answer.refusal}")
        answer.plan.check_fits(self.robot)
        self.timeline = Timeline(answer.plan)

    def reset(self, observation: Observation) -> None:
        super().reset(observation)
        self._limiter = Limiter(self.robot, self.start_pose())
        self._based_on = -np.inf
        self._lag = 0.0
        self._held = Command(position=self._limiter.goal)

    def step(self, observation: Observation) -> Command:
        now = observation.time
        while not self.fault and (answer := self._link.take(now)):
            self._hear(answer, now)
        if not self.fault and now > min(self.timeline.end, (heard := max(self._based_on, 0.0)) + LONGEST_UNHEARD):
            self.fault = f"Plans are late: the last is {now - heard:.2f} s old and has run out. {self._link.advice}"
        if self.fault:
            return self._held
        command = super().step(observation)
        goal = self._limiter.follow(command)
        (tracked, taken) = self.tracking.measured(observation)
        lists = {"goal": goal[0].tolist(), "tracked": tracked[0].tolist(), "taken": taken[0].tolist()}
        self._link.ask(Question(run=self._run, report=TickReport(time=now, lag=self._lag, **lists)))
        self._held = Command(position=goal)
        return replace(command, position=goal)

    def _hear(self, answer: Answer, now: float) -> None:
        """An answer for another run, or one that a newer has overtaken, counts for nothing."""
        if answer.run != self._run:
            return
        try:
            if answer.plan is None:
                raise InputError(f"The planner gave up. {answer.refusal}")
            answer.plan.check_fits(self.robot)
        except InputError as error:
            self.fault = str(error)
            return
        if self._based_on < answer.based_on <= now and answer.plan.start <= self.timeline.end:
            self.timeline.adopt(answer.plan)
            self._based_on = answer.based_on
            self._lag = now - answer.based_on
