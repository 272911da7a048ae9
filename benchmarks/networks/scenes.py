"""Exported scenes in plain MuJoCo, on real runs that were left out of the fit, beside their owners' own MJCF."""

import math
import tempfile
from pathlib import Path
from typing import NamedTuple

import mujoco
import numpy as np

from benchmarks.common import Check, Result, in_processes, real_data
from benchmarks.real_robots import recordings
from benchmarks.real_robots.recordings import Split
from ukemi_core.links import FramePose
from ukemi_core.options import progress
from ukemi_core.trial import Trial
from ukemi_sim.bias import learn
from ukemi_sim.bias.replaying import replay_trials
from ukemi_sim.exports import export_robot
from ukemi_sim.exports.fitting import ITERATIONS
from ukemi_sim.exports.scene import PlainScene
from ukemi_sim.logs.settings import logged_gains
from ukemi_sim.physics.playback import Playback

_DATA = {"Sigmaban": "sigmaban", "SO-101": "so101_arm"}
# The gain for which each owner's actuators are taken to be meant. The runs at other gains scale them.
_USUAL_GAIN = {"Sigmaban": 32.0, "SO-101": 16.0}


class Job(NamedTuple):
    """One robot."""

    name: str
    split: Split
    folder: Path
    seed: int
    iterations: int


def measure(seed: int, quick: bool) -> Result:
    """Learn each robot's bias, export it, and play the left-out runs in every model, free-standing."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        splits = {"Sigmaban": recordings.sigmaban(recordings.sigmaban_robot(folder))}
        splits["SO-101"] = recordings.so101(folder, seed)
        iterations = 1 if quick else ITERATIONS
        jobs = [
            Job(robot, split.shortened() if quick else split, folder, seed, iterations)
            for robot, split in splits.items()
        ]
        errors = dict(zip(splits, in_processes(_errors, jobs), strict=True))
    result = Result(details=dict(errors))
    for robot, of_models in errors.items():
        mean = {model: float(np.mean(values)) for model, values in of_models.items()}
        kept = (mean["unfitted"] - mean["scene.xml"]) / (mean["unfitted"] - mean["bias"])
        result.checks += [
            Check(f"{robot}: share of the bias's gain that scene.xml keeps", kept, 0.7, at_least=True),
            Check(f"{robot}: scene.xml's error over the owner's MJCF's", mean["scene.xml"] / mean["owner's"], 1),
        ]
        runs = zip(splits[robot].scored, *of_models.values(), strict=True)
        result.tables[robot] = [
            {"run": "/".join(log.path.parts[-2:])}
            | {model: f"{error:.2f}°" for model, error in zip(mean, own, strict=True)}
            for log, *own in runs
        ]
    return result


def _errors(job: Job) -> dict[str, list[float]]:
    """Return each model's error on each scored run [°]."""
    fitted, scored, joints = job.split
    bias = learn(fitted, seed=job.seed)
    gain = _USUAL_GAIN[job.name]
    robot = fitted[0].robot
    exported = export_robot(robot, job.folder / job.name, bias=bias, logs=fitted, gain=gain, iterations=job.iterations)
    errors = {
        "unfitted": [one.joint_errors for one in replay_trials(scored, free=True)],
        "bias": [one.joint_errors for one in replay_trials(scored, bias, free=True)],
    }
    for model, path in (("scene.xml", exported.folder), ("owner's", real_data(_DATA[job.name]) / "model")):
        errors[model] = [played(path / "scene.xml", log, gain) for log in scored]
    in_degrees = {model: [math.degrees(error[joints].mean()) for error in own] for model, own in errors.items()}
    progress(f"{job.name}: " + ", ".join(f"{model} {np.mean(own):.2f}°" for model, own in in_degrees.items()))
    return in_degrees


def played(path: Path, log: Trial, gain: float) -> np.ndarray:
    """Step a model that is meant for a gain with a log's goals. Return each joint's mean error [rad]."""
    model = mujoco.MjModel.from_xml_path(str(path))
    data = mujoco.MjData(model)
    joints = [model.joint(name) for name in log.robot.joint_names]
    angles = [joint.qposadr[0] for joint in joints]
    actuators = [list(model.actuator_trnid[:, 0]).index(joint.id) for joint in joints]
    logged = logged_gains(log.robot)
    share = np.array([logged.get(name) or gain for name in log.robot.joint_names])[:, None] / gain
    model.actuator_gainprm[actuators, :1] *= share
    model.actuator_biasprm[actuators, :2] *= share

    data.qpos[angles] = log.position[0]
    data.qvel[[joint.dofadr[0] for joint in joints]] = log.velocity[0]
    data.ctrl[actuators] = log.goal[0]
    scene = PlainScene(log.robot)
    if scene.own.floating:
        torso = Playback([log]).logged_qpos(0, 0)
        data.qpos[:7] = np.concatenate(FramePose(torso[:3], torso[3:7]).then(scene.root_in_torso))
    fill_delays(model, data)
    times = np.arange(0.0, log.duration + model.opt.timestep, model.opt.timestep)
    history = []
    for goal in log.goal[np.searchsorted(log.time, times + model.opt.timestep / 2, "right") - 1]:
        history.append(data.qpos[angles])
        data.ctrl[actuators] = goal
        mujoco.mj_step(model, data)
    simulated = [
        np.interp(log.time - age, times, column) for age, column in zip(log.age.T, np.transpose(history), strict=True)
    ]
    return np.abs(np.transpose(simulated) - log.position).mean(axis=0)


def fill_delays(model: mujoco.MjModel, data: mujoco.MjData) -> None:
    """Have the present controls stand for the past ones, which would otherwise be zero for the length of a delay."""
    for actuator in np.flatnonzero(model.actuator_delay):
        count = model.actuator_history[actuator, 0]
        times = data.time + model.opt.timestep * np.arange(-count, 0)
        mujoco.mj_initCtrlHistory(model, data, actuator, times, np.full(count, data.ctrl[actuator]))
