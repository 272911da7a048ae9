"""Calibrating a tendon rig: slack and directions, then a trial of steps from which the rest follows."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ukemi_calibration.servo import keep_bias
from ukemi_calibration.sitting import CalibrationSession
from ukemi_calibration.slack import take_up_slack
from ukemi_control.connection import Connection
from ukemi_control.deploy import record_trial
from ukemi_control.devices.camera import WithCamera
from ukemi_control.policy import Policy
from ukemi_control.tendons.atlas import HORIZON
from ukemi_control.tendons.tension import Spools, check_is_rig
from ukemi_core.calibration import Calibration, Response
from ukemi_core.robot import Robot
from ukemi_core.trial import Trial, new_trial_path
from ukemi_core.types import Array
from ukemi_dynamixel.chain import Chain
from ukemi_sim.bias import Bias, learn
from ukemi_sim.physics.simulation import build_scene
from ukemi_sim.physics.tendons import Cords
from ukemi_sim.tendons.survey import learned_tendons, places_to_probe

PLACES = 5
"""At which each tendon is stepped."""

_STEP = 0.35  # Of activation. Friction would swallow much of a smaller one.
_MOVE, _RISE = 0.8, 0.08  # To a place, and of a step [s].


@dataclass(frozen=True)
class TendonResult:
    """What `calibrate_tendons` found."""

    calibration: Calibration
    """The whole calibration, as it was written."""
    bias: Bias
    """How the rig differs from its simulation. The calibration names it."""
    path: Path
    """The bias's file."""
    log: Path
    """The trial of steps that it was learned from."""


def calibrate_tendons(sitting: CalibrationSession, places: int = PLACES, seed: int = 0) -> TendonResult:
    """Calibrate a tendon rig with its camera, and write the calibration file.

    Each tendon is first wound in until a marker moves, which gives its spool's direction and zero. These are written at
    once. A trial of steps then gives each tendon's radius, stiffness and friction, and, for a rig with one marker, the
    matrices from activation to the marker's velocity. The trial and its bias are saved in a folder beside the file.

    Args:
        sitting: The connected rig, from `open_sitting`.
        places: At how many places in the workspace each tendon is stepped.
        seed: Seeds the fit.

    Returns:
        The calibration, the bias and their trial.

    Raises:
        InputError: The robot is not a tendon rig with a camera.
        HardwareError: A servo or the camera is silent, or a tendon is not tied or moves no marker.
        Stopped: The operator gave no go-ahead, or stopped the rig.
    """
    check_is_rig(sitting.robot, "This calibration")
    assert sitting.camera is not None
    sitting.operator.place(f"Let {sitting.robot.name} relax, with every cord on its spool and a little slack.")
    sitting.confirm("Wind in one tendon after another, until the camera sees it move?")
    with sitting.camera() as camera:
        sitting.progress("Taking up the slack")
        spools = take_up_slack(sitting, camera)
        # Whatever was measured from the earlier zeros no longer holds.
        sitting.keep(joints=spools, tendons=None, responses=None, bias=None)
        robot = sitting.robot
        folder = sitting.path.with_name(f"{sitting.path.stem}.tendons")
        policy, steps = stepping(robot, places)
        sitting.progress(f"Stepping each tendon at {places} places")
        devices = WithCamera(robot, Chain(robot, sitting.buses), camera)
        connection = Connection(sitting.port, devices, sitting.operator)
        trial = record_trial(connection, policy, new_trial_path(folder))
    bias = learn(trial, robot=robot, seed=seed, progress=sitting.progress)
    tendons = learned_tendons(robot, Cords(build_scene(robot), bias.dynamics()))
    tension_per_radian = np.array([tendon.stiffness * tendon.radius for tendon in tendons.values()])
    responses = _responses(trial, steps, tension_per_radian)
    path = keep_bias(sitting, bias, trial.path, tendons=tendons, responses=responses)
    return TendonResult(sitting.calibration, bias, path, trial.path)


def stepping(robot: Robot, places: int) -> tuple[Policy, Array]:
    """Return a trajectory that steps each tendon's activation up and back, at some places.

    Also returns when each step up begins [s], shape (places, tendons).
    """
    spools = Spools(robot)
    found = places_to_probe(robot, places)
    count = len(robot.joints)
    times = [0.0]
    goals = [spools.goal(spools.tension(found.activation[0]), found.travel[0])]
    steps = []
    each = np.diag(_angle_of_step(robot))
    for activation, travel in zip(found.activation, found.travel, strict=True):
        here = spools.goal(spools.tension(activation), travel)
        times = [*times, times[-1] + _MOVE, times[-1] + _MOVE + HORIZON]
        goals = [*goals, here, here]
        for stepped in here + each:
            steps.append(times[-1])
            times += (times[-1] + np.array([_RISE, HORIZON, HORIZON + _RISE, 2 * HORIZON])).tolist()
            goals += [stepped, stepped, here, here]
    settings = {"times": times, "positions": np.round(goals, 5).tolist()}
    policy = Policy(
        robot=robot.name, joints=robot.joint_names, task="track", controller="trajectory", settings=settings
    )
    return policy, np.reshape(steps, (-1, count))


def _angle_of_step(robot: Robot) -> Array:
    spools = Spools(robot)
    before, after = spools.goal(spools.tension(np.array([[0.0], [_STEP]])), np.zeros(1))
    return after - before


def _responses(trial: Trial, steps: Array, pull: Array) -> tuple[Response, ...] | None:
    """Return the matrices of a rig with one marker, given the tension that each spool gains in a radian [N/rad]."""
    robot = trial.robot
    seen = trial.markers
    if seen is None or len(robot.marker_names) != 1:
        return None
    fresh = seen.fresh[:, 0]
    taken = (trial.time - seen.age[:, 0])[fresh]
    positions = seen.position_in_base[fresh, 0]
    moments = steps[..., None] + HORIZON * np.arange(3)
    before, during, after = np.array([np.interp(moments, taken, axis) for axis in positions.T]).transpose(3, 1, 0, 2)
    activation = _angle_of_step(robot) * pull / np.ptp(robot.tendon_values("tension"), axis=1)
    matrices = (during - (before + after) / 2) / activation / HORIZON
    pairs = zip(before.mean(axis=2).round(6).tolist(), matrices.round(6).tolist(), strict=True)
    return tuple(Response(position_in_base=position, matrix=matrix) for position, matrix in pairs)
