"""Device 200 as the driver meets it: a CM-740, an OpenCR's supply, and a bus without any board."""

import pytest

from ukemi_control.deploy import record_trial, run
from ukemi_control.tasks import Track
from ukemi_core.errors import HardwareError, TorqueStillOn
from ukemi_core.robot import Imu, load_robot
from ukemi_firmware.doctor import doctor
from ukemi_sim.transfer import transfer


def test_a_cm_740_serves_a_robot_file_that_names_a_cm_730(make_rig, bioloid, tmp_path):
    rig = make_rig(bioloid.model_copy(update={"imu": Imu(board="CM-740")}))
    rig.devices[200].press_stop_button()
    assert rig.devices[200]["model"] == 0x7400
    assert rig.connection(bioloid).chain.read().imu[5] > 9
    rig.robot = bioloid
    assert doctor(rig.workbench(tmp_path)).healthy


def test_an_opencrs_stop_button_is_not_undone_by_the_stop(make_rig, tmp_path):
    rig = make_rig("x_humanoid", fault=["button@3"])
    connection, policy = rig.connection(), Track().first_policy(rig.robot)
    with pytest.raises(HardwareError, match="board cut their supply, because its stop button") as raised:
        record_trial(connection, policy, tmp_path / "stopped")
    assert not isinstance(raised.value, TorqueStillOn) and "cable" not in str(raised.value)
    assert not any(servo.powered for servo in rig.virtual.servos)
    assert record_trial(connection, policy, tmp_path / "next").event("end")


def test_servos_are_powered_although_an_opencr_says_that_they_are(make_rig):
    rig = make_rig("x_humanoid")
    board = rig.devices[200]
    rig.bus.speaking(2).write(200, board.table["baud"], board["baud"])
    assert board["servo_power"] == 1 and not rig.virtual.servos[0].powered
    assert not rig.connection().chain.read().stale.any()


@pytest.mark.slow
def test_a_stock_bioloid_tracks_and_is_told_why_it_cannot_walk(ukemi, tmp_path):
    said, port = [], "virtual+no_imu"
    (result,) = run("track", port=port, out=tmp_path, progress=said.append)
    assert result.figures["error"] < 0.05
    assert "the IMU does not answer" in said[0] and "fall guard is off" in said[0]
    assert "it cannot balance" in ukemi("run", "walk", "--port", port, code=1)
    assert "delay" in ukemi("calibrate", "delay", "--port", port)


@pytest.mark.slow
def test_a_stock_bioloid_transfers_its_tracking(tmp_path):
    experiment = transfer("track", tmp_path, port="virtual+no_imu", max_trials=2, generations=3)
    assert experiment.best.trial.robot.imu is None and experiment.latest_bias


def test_a_motion_that_balances_does_not_run_without_its_imu():
    robot, task = load_robot("bioloid_gp"), Track()
    pages = {"pages": [{"name": "stand", "times": [1.0], "positions": [robot.pose("stand").tolist()]}]}
    motion = task.first_policy(robot).model_copy(update={"controller": "player", "settings": pages})
    assert task.can_do_without_imu(robot, motion)
    assert not task.can_do_without_imu(robot, motion.with_parameters({"pitch_gain": 0.4}))
