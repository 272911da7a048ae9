"""Tracing a circle on the exact model of the finger, with the five controllers of the thesis's chapter 5."""

import contextlib
import itertools
import time
from typing import Any, NamedTuple

import mujoco
import numpy as np

from ukemi_control.tendons.atlas import Atlas
from ukemi_control.tendons.paths import PathFile, circle
from ukemi_control.tendons.tracker import SWITCHES, Tracker
from ukemi_core.errors import InputError
from ukemi_core.robot import Robot, load_robot
from ukemi_core.types import Array
from ukemi_sim.physics.scene import load_spec
from ukemi_sim.tendons.equilibria import Equilibria, hold
from ukemi_sim.tendons.ideal import IdealRig
from ukemi_sim.tendons.survey import survey_ideal

TIMESTEP = 0.003
RADIUS, PERIOD = 0.015, 2.0
"""[m], [s]"""
VARIANTS = ("baseline", "variable matrix", "+ smoothing", "+ scheduled gains", "+ passive dynamics")

_CENTRE = np.array([0.052, 0.0, -0.046])
_GRID = {
    "proportional": (0.5, 1.0, 2.0, 4.0, 8.0, 16.0),
    "derivative": (0.25, 0.5, 1.0),
    "effort": (1e-5, 1e-4, 1e-3),
    "change": (1e-4, 1e-2),
}


class Circle(NamedTuple):
    """In the base frame [m, s]. If `held`, a constraint keeps the tip in its plane, which is level."""

    centre: Array
    normal: Array
    radius: float
    period: float
    held: bool = False

    def path(self, laps: float) -> PathFile:
        """Return some laps."""
        return circle(self.centre, self.normal, self.radius, self.period, laps)


class Traced(NamedTuple):
    """The tip's distance from its target [m], shape (batch, steps), and the controller's time for each step [s]."""

    errors: Array
    seconds: Array


def switches(variant: int) -> dict[str, float]:
    """Return which parts a variant has."""
    return {name: float(index < variant) for index, name in enumerate(SWITCHES)}


def tune(robot: Robot, atlas: Atlas, task: Circle, variant: int, laps: float) -> dict[str, float]:
    """Pick gains and weights from a set by a trial task, as the thesis does. Every variant gets the same set."""
    grid = {
        name: values if variant >= 2 or name in ("proportional", "derivative") else (0.0,)
        for name, values in _GRID.items()
    }
    rows = [dict(zip(grid, row, strict=True)) | switches(variant) for row in itertools.product(*grid.values())]
    errors = trace(robot, atlas, task, rows, laps).errors
    return rows[int((errors.mean(axis=1) + errors.max(axis=1) / 4).argmin())]


def trace(robot: Robot, atlas: Atlas, task: Circle, rows: list[dict[str, float]], laps: float) -> Traced:
    """Run a controller for each row of parameters, from rest at the circle's beginning."""
    course = task.path(laps).spline()
    free = IdealRig(robot)
    start = course.at(np.zeros(1))[0]
    activation = atlas.equilibrium(start[0])[0][:1].clip(0, 1)
    rest = hold(free, start, Equilibria.under(free, activation))[0]
    rig = _on_plane(robot, task.centre[2]) if task.held else free
    posture = np.tile(np.append(rest.posture, start[0, :2] if task.held else []), (len(rows), 1))
    speed = np.zeros_like(posture)
    values = {name: np.array([row[name] for row in rows]) for name in rows[0]}
    tracker = Tracker(atlas, values, np.repeat(start, len(rows), 0), np.repeat(rest.activation, len(rows), 0))
    errors = []
    seconds = []
    targets = np.stack(course.at(np.arange(0, course.end, TIMESTEP))[:2], axis=1)
    for present, target in itertools.pairwise(targets):
        state = np.hstack(rig.markers(posture, speed))
        began = time.perf_counter()
        # The target of a step is the state at its end, as in the thesis's definition of the ideal gains.
        activation = tracker.step(state, target - state, atlas.equilibrium(target[0])[0][:1])
        seconds.append(time.perf_counter() - began)
        errors.append(np.linalg.norm(present[0] - state[:, 0], axis=1))
        posture, speed = rig.step(posture, speed, activation, TIMESTEP)
    return Traced(np.transpose(errors), np.array(seconds))


def _on_plane(robot: Robot, height: float) -> IdealRig:
    """Tie the tip to a carriage of a tenth of a gram, which slides freely in a level plane."""
    spec = load_spec(robot)
    carriage = spec.worldbody.add_body(pos=[0, 0, height], mass=1e-4, inertia=[1e-9] * 3, explicitinertial=True)
    for axis in np.eye(3)[:2]:
        carriage.add_joint(type=mujoco.mjtJoint.mjJNT_SLIDE, axis=axis).armature = 0.0
    carriage.add_site(name="carriage")
    tie = spec.add_equality(type=mujoco.mjtEq.mjEQ_CONNECT, objtype=mujoco.mjtObj.mjOBJ_SITE)
    tie.name1 = "tip"
    tie.name2 = "carriage"
    tie.solref = [TIMESTEP, 1.0]
    tie.solimp[:2] = 0.9999
    return IdealRig(robot, spec=spec)


def tracking(seed: int, quick: bool, held: bool) -> list[dict[str, Any]]:
    """Return each variant's settings, mean and largest error [m], and median time for a step [s].

    The seed moves the circle a little, and tilts the free one. Gains are picked on a smaller and quicker one.
    """
    robot = load_robot("tendon_finger")
    random = np.random.default_rng([seed, 5, held])
    atlas = Atlas(robot, survey_ideal(IdealRig(robot), TIMESTEP, random))
    while True:
        normal = np.array([0.0, 0.0, 1.0]) if held else np.array([1.0, 1.0, -1.0]) + random.uniform(-0.3, 0.3, 3)
        task = Circle(_CENTRE + random.uniform(-0.003, 0.003, 3), normal, RADIUS, PERIOD, held)
        with contextlib.suppress(InputError):
            atlas.check_reach(task._replace(radius=RADIUS + atlas.file.spacing).path(1).samples(), "The circle")
            break
    trial = task._replace(centre=_CENTRE, radius=2 / 3 * RADIUS, period=0.75 * PERIOD)
    figures = []
    for variant, name in enumerate(VARIANTS):
        row = dict.fromkeys(_GRID, 1e-3) | {"proportional": 1.0, "derivative": 1.0} | switches(variant)
        row = row if quick else tune(robot, atlas, trial, variant, laps=1)
        errors, seconds = trace(robot, atlas, task, [row], laps=0.1 if quick else 2)
        measured = {"mean": errors.mean(), "largest": errors.max(), "step": np.median(seconds)}
        figures.append({"variant": name, "settings": row} | {key: float(value) for key, value in measured.items()})
    return figures
