"""The problem behind the tasks `track` and `trace`: its cost, its start, and its plans as the robot wants them."""

import numpy as np

from ukemi_control.plans.timeline import Stretch, between
from ukemi_control.representations.spline import Spline
from ukemi_core.types import Array
from ukemi_sim.planning.cost import Beyond, Cost, Squares, Term
from ukemi_sim.planning.ilqg import Plan
from ukemi_sim.planning.model import Path
from ukemi_sim.planning.robots.model import RobotModel

# Each of these costs 1 for a tick.
_JOINT_ERROR, _JOINT_MOVE = 0.005, 0.005  # rad, and rad more than the motion itself takes in a tick
_MARKER_ERROR, _SPOOL_MOVE = 0.0003, 0.015  # m, and rad in a tick
_TENSION_ERROR, _TENSION_EXCESS = 15.0, 0.5  # N
_GOAL_EXCESS = 0.001  # rad

_USUAL_TENSION = 0.2  # Of each tendon's range. More would add friction, and less risks slack.
_SERVO_LAG, _CAMERA_LAG = 0.025, 0.08  # s
_GAIN_SPACING = 10  # ticks
_PLACING_STEPS = 12


def tracking_cost(model: RobotModel, course: Spline, smoothness: float = 1.0) -> Cost:
    """Return the cost of following a course, with goals and tensions inside their limits."""
    robot = model.robot
    tracked = model.tracked
    lowest, highest = np.array([joint.limits for joint in robot.calibrated_joints]).T
    error = _MARKER_ERROR if robot.tendons else _JOINT_ERROR
    terms: list[Term] = [
        Squares("outputs", error**-2, lambda time: course.at(time)[0], tracked),
        Beyond("states", _GOAL_EXCESS**-2, lowest, highest, model.goals),
    ]
    if not robot.tendons:
        return Cost([*terms, Squares("controls", smoothness / _JOINT_MOVE**2, lambda t: course.at(t)[1] / robot.rate)])
    tensions = slice(tracked.stop, None)
    (least, most) = robot.tendon_values("tension").T
    terms.append(Squares("outputs", _TENSION_ERROR**-2, _usual_tension(model), tensions))
    terms.append(Beyond("outputs", _TENSION_EXCESS**-2, least, most, tensions))
    return Cost([*terms, Squares("controls", smoothness / _SPOOL_MOVE**2)])


def _usual_tension(model: RobotModel) -> Array:
    return model.robot.tendon_values("tension") @ [1 - _USUAL_TENSION, _USUAL_TENSION]


def placed(model: RobotModel, course: Spline) -> Array:
    """Return the state at rest that comes nearest to the course's beginning, by Gauss and Newton's steps."""
    target = course.at(np.zeros(1))[0][0]
    robot = model.robot
    cost = Cost(tracking_cost(model, Spline(np.zeros(1), target[None])).running[:-1])
    goal = np.zeros(len(robot.joints)) if robot.tendons else target
    tried = []
    for _ in range(_PLACING_STEPS):
        states = np.tile(model.at_rest(goal), (2, 1))
        path = Path(np.zeros(2), states, np.zeros((1, len(goal))), model.observe(states))
        linear = model.linearise(states, path.controls)
        moving = slice(model.goals.start)
        step = linear.by_state[0]
        slopes = np.eye(model.size)[:, model.goals]
        loss = np.eye(moving.stop) - step[moving, moving]
        slopes[moving] = np.linalg.lstsq(loss, step[moving, model.goals])[0]  # How the robot at rest moves with a goal.
        gradient, hessian = (part[0] for part in cost.expand(path, linear)[:2])
        tried.append((cost.along(path)[0], states[0]))
        goal = goal - 0.7 * np.linalg.lstsq(slopes.T @ hessian @ slopes, slopes.T @ gradient)[0]
    return min(tried, key=lambda pair: pair[0])[1]


def stretch_of(model: RobotModel, plan: Plan, before: Array | None = None) -> Stretch:
    """Return a plan on the robot's clock.

    Args:
        model: Its clock is ahead by its `delay`.
        plan: On that clock.
        before: The outputs at the ticks that led to the plan, shape (ticks, outputs).
    """
    path = plan.path
    outputs = path.outputs if before is None else np.vstack([before, path.outputs])
    time = path.time[-1] - model.timestep * np.arange(len(outputs))[::-1]
    outputs = between(time, outputs, path.time[:-1] - model.delay)
    steps = len(plan.gains)
    # The last gains of a horizon fade, as nothing is left to gain.
    knots = (
        np.rint(np.linspace(0, steps - 1, steps // _GAIN_SPACING + 1))
        .astype(int)
        .clip(max=max(steps - _GAIN_SPACING, 0))
    )
    # They are for a state that is known at once. The robot sees a late part of it, and must correct that much slower.
    pace = model.timestep / (2 * (model.delay + _SERVO_LAG + _CAMERA_LAG * bool(model.robot.camera)))
    return Stretch(
        start=max(path.time[0] - model.delay, 0.0),
        rate=model.robot.rate,
        goals=path.states[1:, model.goals].round(5).tolist(),
        expected=outputs[:, model.tracked].round(6).tolist(),
        tensions=outputs[:, model.tracked.stop :].clip(0).round(2).tolist() if model.robot.tendons else [],
        gains=(pace * plan.gains[knots, :, model.goals.start :]).round(5).tolist(),
    )
