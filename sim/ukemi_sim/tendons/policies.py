"""Fitting a rig's policy to a model of the rig. `refine` then searches for its gains."""

import numpy as np

from ukemi_control.controllers.poser import MAX_POSES, MarkerPose, PoseSettings
from ukemi_control.policy import Policy
from ukemi_control.tasks import RigTask, Trace
from ukemi_control.tendons.paths import read_path
from ukemi_control.tendons.tension import check_is_rig
from ukemi_core.errors import InputError
from ukemi_core.files import PathLike, validate
from ukemi_core.robot import Robot
from ukemi_core.tables import LENGTH, read_table
from ukemi_core.types import Array
from ukemi_sim.physics.dynamics import NOMINAL, Dynamics
from ukemi_sim.tendons.equilibria import Equilibria, Reacher
from ukemi_sim.tendons.ideal import IdealRig
from ukemi_sim.tendons.poses import PoseFinder
from ukemi_sim.tendons.survey import learned_tendons, survey, widest_circle

_POSES, _LEVELS = 8, (0.1, 0.45, 0.8)  # Of a rig that was given none, and their activations.
_REACHING_SAMPLES = 4000  # The local search does the rest.


def first_policy(task: RigTask, robot: Robot, start: Policy | None, targets: PathLike | None) -> Policy:
    """Return `start`, the robot's own policy or a new one, with the path or the poses of a CSV file if one is named."""
    check_is_rig(robot, f"The task {task.name}")
    if start is None and task.name in robot.policies:
        start = task.first_policy(robot)
    if isinstance(task, Trace):
        path = None if targets is None else read_path(targets)
        if start is None:
            atlas = survey(robot)
            settings = {"path": path or widest_circle(robot, atlas), "atlas": atlas}
            start = task.policy(robot, {key: value.model_dump(mode="json") for key, value in settings.items()})
        return task.along(start, path) if path else start
    if targets is not None:
        columns = {f"{marker}.{axis}": LENGTH for marker in robot.marker_names for axis in "xyz"}
        poses = read_table(targets, columns, MAX_POSES)
    elif start is None:
        rig = IdealRig(robot)
        activation = np.random.default_rng(0).choice(_LEVELS, (_POSES, len(robot.joints)))
        poses = Equilibria.under(rig, activation).position_in_base
    else:
        return start
    return (start or task.policy(robot, {})).with_settings(_posed(robot, poses.reshape(len(poses), -1, 3), None))


def fitted(policy: Policy, robot: Robot, dynamics: Dynamics) -> Policy:
    """Return a policy with the atlas or the activations of the robot that one variant of a bias describes."""
    if policy.task == Trace.name:
        atlas = survey(robot, dynamics).model_dump(mode="json")
        lag = round(float(dynamics["camera_lag"][0]), 5)
        return policy.with_settings({"atlas": atlas, "camera_lag": lag, "nudges": []})
    poses = np.array([pose.markers_in_base for pose in validate(PoseSettings, policy.settings, "The policy").poses])
    return policy.with_settings(_posed(robot, poses, dynamics))


def _posed(robot: Robot, poses: Array, dynamics: Dynamics | None) -> dict:
    assert robot.camera is not None
    rig = IdealRig(robot, dynamics or NOMINAL)
    random = np.random.default_rng(0)
    finder = PoseFinder(rig, random)
    # Many activations bring one marker to the same place, and a regression would average them.
    guess = (
        Reacher.sample(rig, random, _REACHING_SAMPLES).activation(poses[:, 0])
        if poses.shape[1] == 1
        else finder.regress(poses)
    )
    found = finder.search(poses, guess).equilibria
    misses = np.linalg.norm(found.position_in_base.reshape(poses.shape) - poses, axis=2)
    if misses.max() > robot.camera.tolerance / 2:
        pose, marker = np.unravel_index(misses.argmax(), misses.shape)
        raise InputError(
            f"Pose {pose + 1} is out of reach: the tendons bring the marker {robot.marker_names[marker]} no closer "
            f"than {misses.max() * 1e3:.1f} mm."
        )
    rows = zip(*(one.round(6).tolist() for one in (poses, found.activation, found.travel)), strict=True)
    return PoseSettings(
        poses=[
            MarkerPose(markers_in_base=markers, activation=activation, travel=travel)
            for markers, activation, travel in rows
        ],
        tendons=learned_tendons(robot, rig.cords) if dynamics else None,
    ).model_dump(mode="json")
