"""Be pushed over, and land softly."""

import numpy as np

from ukemi_control.guarding import guard_policy
from ukemi_control.policy import Policy
from ukemi_control.tasks.base import Task
from ukemi_control.tasks.outcome import Outcome, Score
from ukemi_core.robot import Robot

DURATION = 6.0


class Fall(Task):
    """The robot stands, the operator pushes it over, and the policy's library guards it.

    A robot cannot measure its impact, so its own score only says whether it fell. The simulator estimates the rest.
    """

    name = "fall"
    controller = "stand"
    searched = ()
    margin = 0.0
    has_score = False
    push = "Once it stands, push it over at the shoulders, in another direction each time."

    def first_policy(self, robot: Robot) -> Policy:
        return guard_policy(robot)

    def duration(self, robot: Robot, policy: Policy) -> float:
        return DURATION

    def goal(self, policy: Policy) -> str:
        return "a soft landing after a push"

    def score(self, robot: Robot, policy: Policy, outcome: Outcome) -> Score:
        return self.score_upright(robot, policy, outcome)

    def score_upright(self, robot: Robot, policy: Policy, outcome: Outcome) -> Score:
        return Score(cost=np.zeros(len(outcome.fell)), miss=np.where(outcome.fell, 1.0, np.inf), figures={})
