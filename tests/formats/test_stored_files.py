"""What users stored with a release must open whole in every later one. Never change a sample: add a folder."""

import json
import shutil

import numpy as np
import pytest

from tests.rig import SAMPLES
from ukemi_control.connection import connect
from ukemi_control.deploy import score_trial
from ukemi_control.guarding import library_of
from ukemi_control.loop import ControlLoop
from ukemi_control.policy import load_policy
from ukemi_control.tasks import get_task
from ukemi_core.calibration import load_calibration
from ukemi_core.files import read_json, validate_stored
from ukemi_core.robot import load_robot
from ukemi_core.trial import load_trial
from ukemi_firmware.restore import restore
from ukemi_sim.bias import load_bias
from ukemi_sim.compare import compare
from ukemi_sim.physics.dynamics import NOMINAL
from ukemi_sim.physics.rollout import Rollouts
from ukemi_sim.problems import Forecast
from ukemi_sim.replay import replay
from ukemi_sim.transfer import transfer

V1 = SAMPLES / "v1"


def test_robot_and_policy_v1_still_walk():
    robot = load_robot(V1 / "robot")
    outcome = Rollouts(robot, 12.0).run(load_policy(V1 / "walk_policy.json", robot), NOMINAL)
    assert not outcome.fell[0]
    assert outcome.distance[0] == pytest.approx(0.5, abs=0.08)


def test_trial_v1_opens_whole():
    trial = load_trial(V1 / "walk_trial")
    assert trial.position.shape == trial.goal.shape == trial.age.shape == (71, 16)
    assert trial.orientation_torso_in_world.shape == (71, 4)
    assert trial.digest == load_bias(V1 / "walk_bias.json").logs[0].digest
    assert score_trial(trial).distance == trial.event("distance").details["distance"] > 0


@pytest.mark.parametrize(
    ("bias", "log"),
    [("walk_bias.json", "walk_trial"), ("experiment/biases/bias_001.json", "experiment/trials/trial_001")],
)
def test_bias_v1_means_what_it_meant(bias, log):
    assert replay(V1 / log, bias=V1 / bias)[0].error == pytest.approx(load_bias(V1 / bias).error_after, rel=0.05)


def test_bias_v2_means_what_it_meant():
    bias = load_bias(SAMPLES / "bias_v2/pendulum_bias.json")
    assert (bias.version, bias.readings.stale_shares, bias.readings.speed_lag) == (2, (0.0,), 0.022)
    assert replay(V1 / bias.logs[0].path, bias=bias)[0].error == pytest.approx(bias.error_after, rel=0.05)


def test_experiment_v1_resumes(tmp_path):
    folder = shutil.copytree(V1 / "experiment", tmp_path / "moved")
    stored = json.loads((folder / "summary.json").read_text())
    summary = transfer("track", folder, robot="pendulum", max_trials=2).summary()
    assert set(stored) <= set(summary)
    assert [trial["cost"] for trial in summary["trials"]] == pytest.approx(
        [trial["cost"] for trial in stored["trials"]]
    )


def test_protocol_and_comparison_v1_resume(tmp_path):
    folder = shutil.copytree(SAMPLES / "comparison_v1", tmp_path / "moved")
    stored = json.loads((folder / "experiment/summary.json").read_text())["comparison"]
    found = compare(folder / "protocol.toml", folder / "experiment", robot="pendulum").summary()["comparison"]
    assert [one["cost"] for one in found] == [pytest.approx(one["cost"]) for one in stored]


def test_calibration_v1_still_straightens_its_unit():
    path, port = SAMPLES / "calibration_v1.toml", "virtual:3+horns=15+reversed=13+imu=90"
    stored = load_calibration(path, "bioloid_gp", load_robot().joint_names)
    assert (len(stored.joints), stored.delay, stored.bias) == (16, 0.0205, "servo/bias_001.json")
    with connect(load_robot(), port, calibration=path) as connection:
        assert connection.chain.read().position == pytest.approx(load_robot().pose("rest"), abs=0.07)
        assert connection.chain.read().imu[5] > 8


def test_calibration_v1_is_saved_again_as_it_was(tmp_path):
    stored = load_calibration(SAMPLES / "calibration_v1.toml", "bioloid_gp", load_robot().joint_names)
    stored.save(tmp_path / "again.toml")
    assert (tmp_path / "again.toml").read_text() == (SAMPLES / "calibration_v1.toml").read_text()


@pytest.mark.parametrize(
    ("name", "port"),
    [("v1", "virtual:3+horns=15+reversed=13+imu=90"), ("v2", "virtual:3+axes+gyro=0.4")],
)
def test_a_stored_calibrations_imu_agrees_with_its_units_legs(name, port):
    with connect(load_robot(), port, calibration=SAMPLES / f"calibration_{name}.toml") as connection:
        stand = get_task("fall").untuned(connection.chain.robot).build(connection.chain.robot)
        assert connection.chain.imu_is_doubted
        assert not ControlLoop(connection.chain).run(stand, 0.1)
        assert not connection.chain.imu_is_doubted


def test_backup_v1_restores(make_rig, tmp_path):
    rig = make_rig("servo_rack", fault=["slow"])
    assert len(restore(rig.workbench(tmp_path), SAMPLES / "backup_v1.json")) == 7
    assert {device["return_delay"] for device in rig.devices.values()} == {0}


def test_a_library_and_a_guarded_fall_v1_open_whole():
    robot, trial = load_robot(SAMPLES / "falls_v1"), load_trial(SAMPLES / "falls_v1/trial")
    stored = json.loads(robot.guard.read_text())["settings"]
    assert library_of(robot).model_dump(mode="json", exclude_unset=True) == stored
    assert trial.robot.fall == robot.fall and "hands" in robot.fall.contacts["toes"].next
    assert trial.effort.shape == (56, 16) and trial.effort.sum() == pytest.approx(559.566, abs=0.01)
    assert trial.event("fall").details["stance"] == "both"


def test_a_rig_with_its_policies_trial_calibration_and_bias_v1_opens_whole():
    folder = SAMPLES / "tendons_v1"
    robot, trial, bias = load_robot(folder), load_trial(folder / "trial"), load_bias(folder / "bias.json")
    assert trial.robot.tendons == robot.tendons and trial.robot.camera == robot.camera
    assert replay(trial, bias=bias)[0].marker_error == pytest.approx(bias.marker_error_after, rel=0.1)
    for name in ("trace", "pose"):
        policy = load_policy(folder / f"{name}.json", robot)
        outcome = Rollouts(robot, bias.voltage).run(policy, bias.dynamics())
        assert get_task(name).score(robot, policy, outcome).cost[0] < {"trace": 1.0, "pose": 8.0}[name]
    stored = load_calibration(folder / "calibration.toml", robot.name, robot.joint_names)
    assert len(stored.tendons) == len(stored.responses[0].matrix[0]) == 6


def test_an_imported_robot_and_a_motion_v1_open_whole():
    robot = load_robot(SAMPLES / "imports_v1")
    assert set(robot.biped.left.reversed) == {"knee", "ankle_roll"} and robot.biped.left.straight["knee"] == 0.6
    policy = load_policy(SAMPLES / "imports_v1/motion.json", robot)
    assert get_task("track").duration(robot, policy) == pytest.approx(5.304)
    assert get_task("track").score(robot, policy, Rollouts(robot, 12.0).run(policy, NOMINAL)).cost[0] < 1.5


@pytest.mark.slow
def test_range_v1_walks_at_both_ends():
    robot = load_robot(V1 / "robot")
    policy, speeds = load_policy(SAMPLES / "ranges_v1/walk.json", robot), np.array([0.067, 0.133])
    outcome = Rollouts(robot, 12.0).run(policy, NOMINAL, {"speed": speeds})
    assert not outcome.fell.any()
    assert outcome.distance / 5 == pytest.approx(speeds, rel=0.25)


def test_the_processes_of_a_bias_v2_mean_what_they_meant():
    bias = load_bias(SAMPLES / "bias_v2/bioloid_bias.json")
    dynamics = bias.dynamics()
    assert dynamics.joint_corrections["l_knee"].table[0, 0, 4] == pytest.approx(
        [-0.009363, -0.0003663, 0.00236], rel=1e-3
    )
    assert (dynamics.torso_torque[0, 0, -1], bias.scatter.floor, bias.scatter.share) == (0.1, 0.005, 0.04)


def test_forecast_v1_opens_whole():
    path = SAMPLES / "forecast_v1/forecast.json"
    forecast = validate_stored(Forecast, read_json(path), path)
    assert (forecast.runs, forecast.falls) == (40, 1)
