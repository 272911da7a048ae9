"""A library of laws for a motion, in terms of what the robot can measure."""

import numpy as np

from ukemi_control.controllers.law_follower import law_states
from ukemi_control.plans.timeline import MAX_TICKS, between
from ukemi_control.representations.laws import LawsFile
from ukemi_control.representations.spline import Spline
from ukemi_core.errors import InputError
from ukemi_core.types import Progress
from ukemi_sim.planning.library import Laws, laws_along, library_of
from ukemi_sim.planning.mpc import Mpc
from ukemi_sim.planning.robots.live import HORIZON
from ukemi_sim.planning.robots.model import RobotModel
from ukemi_sim.planning.robots.tracking import placed, tracking_cost

_VARIATIONS = ((1.0, 1.0), (1.5, 1.0), (1.0, 0.6), (1.1, 1.25))  # Of the motion's speed, and of its size.
_SCALE = 1.0, 1.0, 1.0, 0.0, 0.0  # Of the parts of a state, in rad and rad/s.
_SPACING = 0.01
_MOST_LEAD = 0.6  # rad


def laws_for(model: RobotModel, course: Spline, progress: Progress) -> LawsFile:
    """Return the laws along a course, and along quicker, smaller and larger copies of it."""
    robot = model.robot
    runs = []
    if (ticks := round(course.end * robot.rate)) > MAX_TICKS:
        raise InputError(f"The motion takes {ticks} ticks, and laws are made for {MAX_TICKS}. Use a part of it.")
    times = np.arange(ticks + 1) / robot.rate
    positions = course.at(times)[0]
    limits = np.array([joint.limits for joint in robot.joints]).T
    for number, (speed, size) in enumerate(_VARIATIONS, 1):
        varied = np.clip(positions[0] + size * (positions - positions[0]), *limits)
        runs.append(_along(model, Spline(times / speed, varied)))
        progress(f"Planning: run {number} of {len(_VARIATIONS)}")
    most = np.full(len(robot.joints), _MOST_LEAD)
    return library_of(runs, np.repeat(_SCALE, len(most)), -most, most, _SPACING, digits=4)


def _along(model: RobotModel, course: Spline) -> Laws:
    rate = model.robot.rate
    joints = len(model.robot.joints)
    mpc = Mpc(model, tracking_cost(model, course), max(round(HORIZON * rate), 2))
    laws = laws_along(mpc, placed(model, course), round((course.end + HORIZON) * rate), model.delay, 10)
    time = laws.time - model.delay
    last = laws.states[:, model.goals]
    position = between(laws.time, np.vstack([model.observe(state[None]) for state in laws.states]), time)
    lead = last - course.at(time - model.timestep)[0]
    states = law_states(course, time, position, np.repeat(time[:, None], joints, 1), lead)
    unused = np.zeros((len(time), joints, 3 * joints))
    gains = np.dstack([unused, laws.gains[..., model.offsets], np.eye(joints) + laws.gains[..., model.goals]])
    return Laws(time, states, last + laws.controls - course.at(time)[0], gains)
