"""The workstation's half of MPC for one run: from the robot's reports to its next plan."""

import math
from collections import deque

import numpy as np

from ukemi_control.controllers.mpc_follower import MpcFollower
from ukemi_control.plans.link import DELAY, TickReport
from ukemi_control.plans.timeline import Stretch, Timeline, between
from ukemi_control.policy import Policy
from ukemi_core.errors import InputError
from ukemi_core.robot import Robot
from ukemi_core.types import Array
from ukemi_sim.planning.mpc import Mpc
from ukemi_sim.planning.robots.belief import Belief
from ukemi_sim.planning.robots.model import RobotModel
from ukemi_sim.planning.robots.tracking import placed, stretch_of, tracking_cost

HORIZON = 0.3
"""[s]"""
LONGEST_LEAD = 0.2
"""The longest delay that is allowed for [s]."""

_FIRST_ITERATIONS = 10
_PAST = 0.5  # Of the model's outputs that is kept for late measurements [s].
_MOST_JOINT_OFFSET, _MOST_MARKER_OFFSET = 0.2, 2.0  # rad, and the camera's tolerances
_LONGEST_GAP = 2.0  # Between reports [s].


class LivePlanner:
    """The model runs beside the robot on the same goals, so it supplies what no sensor shows.

    What the sensors show otherwise is filtered into an offset, which plans take to be constant. A plan begins as far
    ahead as recent ones took to arrive, from where the plans that were already sent will have led by then.
    """

    def __init__(self, robot: Robot, policy: Policy) -> None:
        if not isinstance(controller := policy.build(robot), MpcFollower):
            raise InputError(f"A planner guides the controller mpc, and this policy has {policy.controller}.")
        self._model = model = RobotModel(robot, Belief.read(robot, policy.plan))
        self._tracking = controller.tracking
        self._adaptation = policy.value("adaptation")
        cost = tracking_cost(model, self._tracking.course, policy.value("smoothness"))
        self._mpc = Mpc(model, cost, max(round(HORIZON * robot.rate), 2))
        self._state = placed(model, self._tracking.course)
        self._tick = 0
        self._past = np.tile(model.observe(self._state[None]), (math.ceil(_PAST * robot.rate) + 1, 1))
        """The outputs, without the offset, at the ticks before `_tick`."""
        self._offset, self._taken = np.zeros((2, model.tracked.stop))
        self._most = _MOST_MARKER_OFFSET * robot.camera.tolerance if robot.camera else _MOST_JOINT_OFFSET
        self._lags = deque([DELAY], maxlen=round(robot.rate))
        self._sent = self._state[model.goals]
        self.first = stretch_of(model, self._mpc.update(model.delay, self._state, _FIRST_ITERATIONS))
        """The plan with which the run begins."""
        self._timeline = Timeline(self.first)

    def update(self, reports: list[TickReport]) -> Stretch:
        """Return the next plan, given the reports since the last, in order."""
        model = self._model
        rate = self._model.robot.rate
        self._catch_up(reports)
        for report in reports:
            self._compare(report)
        self._lags.extend(report.lag for report in reports if report.lag)
        lead = max(round(min(float(np.quantile(self._lags, 0.9)), LONGEST_LEAD) * rate) - 1, 0)
        state = self._state.copy()
        before = self._past[-round(0.1 * rate) - 1 :].copy()
        state[model.offsets] = self._offset
        before[:, model.tracked] += self._offset
        if lead:
            state, meanwhile = model.follow(state, self._timeline.goals((self._tick + np.arange(lead)) / rate))
            before = np.vstack([before, meanwhile])
        assert self._mpc.plan is not None
        self._mpc.plan = self._mpc.plan._replace(caution=0.0)  # Where a joint sticks, no step helps however small.
        stretch = stretch_of(model, self._mpc.update((self._tick + lead) / rate + model.delay, state), before)
        self._timeline.adopt(stretch)
        return stretch

    def _catch_up(self, reports: list[TickReport]) -> None:
        """Give the model the goals that were sent. Over a missed tick or a lost report they hold."""
        model = self._model
        rate = self._model.robot.rate
        goals: list[Array] = []
        for report in reports:
            if (len(report.goal), len(report.tracked), len(report.taken)) != (
                len(self._sent),
                *[len(self._offset)] * 2,
            ):
                raise InputError(f"A report is not one of {model.robot.name}. Give all nodes the same robot file.")
            if (missed := round(report.time * rate) - self._tick - len(goals)) > _LONGEST_GAP * rate:
                raise InputError(f"No report came for {missed / rate:.1f} s.")
            goals += [self._sent] * missed
            self._sent = np.array(report.goal)
            goals += [self._sent] if missed >= 0 else []
        if goals:
            self._state, outputs = model.follow(self._state, np.array(goals))
            self._past, self._tick = np.vstack([self._past, outputs])[-len(self._past) :], self._tick + len(goals)

    def _compare(self, report: TickReport) -> None:
        model = self._model
        taken = np.array(report.taken)
        times = (self._tick - np.arange(len(self._past), 0, -1)) * model.timestep + model.delay
        miss = report.tracked - between(times, self._past[:, model.tracked], taken).diagonal()
        elapsed = (taken - self._taken).clip(0, 0.1) * self._tracking.is_recent(report.time, taken)
        offset = self._offset - np.expm1(-self._adaptation * elapsed) * (miss - self._offset)
        self._offset, self._taken = offset.clip(-self._most, self._most), np.maximum(taken, self._taken)
