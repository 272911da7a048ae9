"""The adult as the runner of Tom Erez's chapter 6, and the design of its stride."""

from functools import partial
from typing import NamedTuple

import mujoco
import numpy as np
from scipy.special import expit

from ukemi_core.types import Array, Progress, quiet
from ukemi_sim.physics import adult
from ukemi_sim.planning.ground import Ground, point_motion, stand_on, unfree
from ukemi_sim.planning.inverse import ROOT, Frames, Stride, optimise

HEIGHT = 1.9
MASS = 75.25
WEIGHT = 9.81 * MASS
GROUND = Ground(depth=0.015, load=2 * WEIGHT, lag=0.01, grip=5.0)

_JOINTS = {"chest": (), "head": (), "hand": (), "foot": ("ankle_pitch", "ankle_roll", "ankle_yaw")}
_SOLE = (-0.06, 0.0, -0.055), (0.16, -0.03, -0.055), (0.16, 0.03, -0.055)  # At the ends of the foot's capsules.
_SOLE_RADIUS = 0.025
_USED = 0.85  # The share of each joint's strength that the design may count on. The rest is for feedback.
_CLEAR = 0.05  # Of the ends of each joint's range [rad].
_HELPER_ARM = 0.33  # A helper torque costs as much as the force that would give it at this distance [m].


class DesignStage(NamedTuple):
    """A part of the design."""

    softness: float
    helper: float
    """The price of a helper force of one body weight is the square of this."""
    harmonics: int
    samples: int


STAGES = (
    DesignStage(8.0, 3, 6, 24),
    DesignStage(4.0, 10, 8, 32),
    DesignStage(2.0, 20, 12, 48),
    DesignStage(1.4, 20, 16, 64),
    DesignStage(1.0, 40, 20, 80),
    DesignStage(1.0, 100, 28, 140),
)


def runner_spec() -> mujoco.MjSpec:
    """Build the body: 31 degrees of freedom, and three points under each foot."""
    spec = adult.adult_spec(HEIGHT, MASS, joints=_JOINTS)
    size = HEIGHT / adult.HEIGHT
    unfree(spec)
    points = [(f"{side}_foot", size * np.array(point)) for side in "lr" for point in _SOLE]
    stand_on(spec, points, size * _SOLE_RADIUS, adult.FRICTION)
    return spec


def runner_model() -> mujoco.MjModel:
    """Compile the body, on its ground."""
    GROUND.lay(model := runner_spec().compile())
    return model


def unlimited_model() -> mujoco.MjModel:
    """Return that model without its joints' stops, so that in inverse dynamics no stop carries the body."""
    model = runner_model()
    model.opt.disableflags |= mujoco.mjtDisableBit.mjDSBL_LIMIT.value
    return model


def controls(model: mujoco.MjModel, frames: Frames) -> Array:
    """Return the controls that give the frames' torques at their speeds [N m], shape (..., nu)."""
    return frames.force[..., ROOT:] - model.actuator_biasprm[:, 2] * frames.velocity[..., ROOT:]


def first_stride(
    model: mujoco.MjModel, speed: float, period: float, random: np.random.Generator | None = None
) -> Stride:
    """Return a start like the paper's: open legs above the ground, which swing into their mirror image.

    `random` changes every angle's series by about a degree.
    """
    coefficients = np.zeros((3, model.nv))
    coefficients[0, 2] = 1.0
    for side, sign in (("l", 1), ("r", -1)):
        coefficients[:, model.joint(f"{side}_hip_pitch").id] = 0.35, 0.5 * sign, 0.0
        coefficients[:, model.joint(f"{side}_knee").id] = 0.9, 0.0, -0.6 * sign
        coefficients[0, model.joint(f"{side}_elbow").id] = 1.4
    if random:
        coefficients[:, ROOT:] += random.normal(0, 0.02, (3, model.nu))
    return Stride(coefficients, period, speed)


def _residuals(model: mujoco.MjModel, posture: Array, helper: float, frames: Frames) -> Array:
    effort = controls(model, frames) / model.actuator_ctrlrange[:, 1]
    angles = frames.position[..., ROOT:]
    (lowest, highest) = model.jnt_range[ROOT:].T
    place, velocity = point_motion(model, frames.sensors)
    height = place[..., 2]
    depth = model.pair_solimp[:, 2]
    touching = expit(-height / 0.01)
    terms = [
        helper * frames.force[..., :ROOT] / WEIGHT / np.repeat([1.0, _HELPER_ARM], 3),
        effort,
        10 * np.maximum(np.abs(effort) - _USED, 0),
        30 * (angles - np.clip(angles, lowest + _CLEAR, highest - _CLEAR)),
        posture[1] * (frames.position - posture[0]),
        0.001 * frames.acceleration,
        *(weight * touching * velocity[..., axis] for axis, weight in enumerate((0.5, 0.5, 1.0))),  # Slip and impact.
        10 * np.minimum(height - model.pair_margin + depth, 0) / depth,  # Sinking in.
        0.05 * np.exp(-np.maximum(height, 0) / 0.05) * np.maximum(velocity[..., 0], 0) ** 2,  # A fast foot is high.
        30 * np.maximum(0.03 - place[..., 1] * np.repeat([1, -1], len(_SOLE)), 0),  # The feet keep to their sides.
    ]
    return np.concatenate(terms, axis=-1)


def _posture(model: mujoco.MjModel) -> Array:
    """Return the angle that each coordinate is drawn to, and how strongly, shape (2, nv)."""
    sagittal = np.abs(model.jnt_axis[:, 1]) > 0.5
    posture = np.array([np.zeros(model.nv), np.where(sagittal, 0.1, 2.0)])
    posture[1, :3] = 0.0
    for name, entry in {"root_pitch": (0.15, 3.0), "waist_pitch": (0.0, 3.0)}.items():
        posture[:, model.joint(name).id] = entry
    for side in "lr":
        posture[:, model.joint(f"{side}_elbow").id] = 1.5, 0.7
    return posture


def design(start: Stride, iterations: int, progress: Progress = quiet) -> tuple[Stride, float]:
    """Return the optimised stride and its cost, after at most so many iterations in each stage."""
    model = unlimited_model()
    stride = start
    cost = np.inf
    for number, stage in enumerate(STAGES, 1):
        GROUND.softened(stage.softness).lay(model)
        residuals = partial(_residuals, model, _posture(model), stage.helper)
        stride, cost = optimise(model, stride.resized(stage.harmonics), residuals, stage.samples, iterations)
        progress(f"Stage {number} of {len(STAGES)}: cost {cost:.3g}")
    return stride, cost
