"""The policies that `refine` plans for the tasks `track` and `trace`. Each function is a `Design`."""

from typing import Any

import numpy as np

from ukemi_control.controllers.follower import WholePlan
from ukemi_control.controllers.law_follower import LawsPlan
from ukemi_control.controllers.tracking import Tracking, purpose_of
from ukemi_control.plans.timeline import MAX_TICKS
from ukemi_control.policy import Policy
from ukemi_control.tasks import get_task
from ukemi_core.errors import InputError
from ukemi_core.robot import Robot
from ukemi_core.types import Progress
from ukemi_sim.bias import Bias
from ukemi_sim.planning.ilqg import Plan, improve, rolled
from ukemi_sim.planning.mpc import Mpc
from ukemi_sim.planning.robots.belief import Belief, stored
from ukemi_sim.planning.robots.laws import laws_for
from ukemi_sim.planning.robots.live import HORIZON
from ukemi_sim.planning.robots.model import RobotModel
from ukemi_sim.planning.robots.tracking import placed, stretch_of, tracking_cost

_ITERATIONS = 20
_STRIDE = 3  # Ticks between the plans that give the first guess.


def ilqg(robot: Robot, start: Policy, bias: Bias | None, seed: int, progress: Progress) -> Policy:
    """Plan the whole run at once. The robot follows that plan by itself."""
    model = RobotModel(robot, Belief.of(robot, bias))
    stretch = stretch_of(model, whole_plan(model, start, progress))
    plan = WholePlan(purpose=purpose_of(start.settings), stretch=stretch).model_dump(mode="json")
    return _policy(start, "follower", plan, bias)


def mpc(robot: Robot, start: Policy, bias: Bias | None, seed: int, progress: Progress) -> Policy:
    """Store the model on which a planner will work during each run."""
    Tracking(robot, start.settings)
    RobotModel(robot, Belief.of(robot, bias))
    return _policy(start, "mpc", stored(bias), bias)


def library(robot: Robot, start: Policy, bias: Bias | None, seed: int, progress: Progress) -> Policy:
    """Plan along the motion and some like it, and keep the first law of every plan."""
    laws = laws_for(RobotModel(robot, Belief.of(robot, bias)), Tracking(robot, start.settings).course, progress)
    return _policy(start, "laws", LawsPlan(laws=laws).model_dump(mode="json"), bias)


def whole_plan(model: RobotModel, start: Policy, progress: Progress) -> Plan:
    """Return the plan for a policy's motion or path. A receding horizon gives the first guess."""
    robot = model.robot
    course = Tracking(model.robot, start.settings).course
    steps = round(get_task(start.task).duration(robot, start) * robot.rate) + 2
    if steps > MAX_TICKS:
        raise InputError(
            f"The run takes {steps} ticks, and a stored plan at most {MAX_TICKS}. Shorten it, or use --method mpc."
        )
    cost = tracking_cost(model, course)
    first = placed(model, course)
    receding = Mpc(model, cost, max(round(HORIZON * robot.rate), _STRIDE))
    state = first
    guess = []
    for tick in range(0, steps, _STRIDE):
        path = receding.update(model.delay + tick * model.timestep, state).path
        state = path.states[_STRIDE]
        guess += list(path.controls[:_STRIDE])
    before = rolled(model, cost, first, np.array(guess[:steps]), model.delay)
    plan = improve(model, cost, before, _ITERATIONS)
    progress(f"Planning: cost {before.cost:.0f} to {plan.cost:.0f} in {plan.iterations} iterations")
    return improve(model, cost, plan._replace(caution=0.0), 1)  # Caution would distort the gains.


def _policy(start: Policy, controller: str, plan: dict[str, Any], bias: Bias | None) -> Policy:
    """A start with the same controller keeps its parameters."""
    policy = start.model_copy(update={"controller": controller, "plan": plan})
    if start.controller != controller:
        policy = policy.model_copy(update={"parameters": {}})
    if "path" in start.settings:
        lag = float(bias.dynamics()["camera_lag"][0]) if bias else 0.0
        policy = policy.with_settings({"camera_lag": round(lag, 5), "nudges": []})
    return policy.with_parameters({})
