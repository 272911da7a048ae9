"""IMUs whose axes, signs and scale are not the manual's: noticing them, and calibrating them."""

import threading
from dataclasses import replace

import numpy as np
import pytest

from benchmarks.imus import errors_of
from tests.rig import Release, served
from ukemi_calibration.imu import calibrate_imu, calibrate_imu_by_hand
from ukemi_calibration.imu_standing import calibrate_imu_standing
from ukemi_calibration.sitting import open_sitting
from ukemi_control.connection import connect
from ukemi_control.deploy import record_trial, score_trial
from ukemi_control.devices.sensors import ImuFeed, WithImu
from ukemi_control.devices.servos import for_imu
from ukemi_control.loop import ControlLoop
from ukemi_control.tasks import Track, Walk
from ukemi_core.calibration import Calibration, ImuCalibration, load_calibration
from ukemi_core.errors import HardwareError, InputError, Stopped
from ukemi_core.robot import Imu, load_robot
from ukemi_core.rotations import GRAVITY
from ukemi_core.side_channel import VirtualOperator
from ukemi_dynamixel.chain import Chain


def as_on_a_device(rig, robot=None):
    connection = rig.connection(robot)
    connection.chain.imu_is_doubted = True
    return connection


def assert_right(found, rig):
    errors = errors_of(found, rig.virtual)
    assert errors["worst axis [deg]"] < 5 and errors["gyro scale [%]"] < 5


def with_board(board):
    robot = load_robot("bioloid_gp")
    return robot.model_copy(update={"imu": Imu(board=board, position_in_torso=robot.imu.position_in_torso)})


@pytest.mark.parametrize(
    ("board", "gyro", "acceleration"), [("CM-730", "-x -y z", "y -x z"), ("OpenCR", "-x -y z", "-x -y z")]
)
def test_the_emulators_registers_and_the_driver_follow_the_published_axes(make_rig, board, gyro, acceleration):
    rig = make_rig(with_board(board))
    in_torso = np.array([1.0, 2.0, 3.0, 4.0, 5.0, 6.0])
    rig.plant.imu = lambda: in_torso
    assert rig.connection().chain.read().imu == pytest.approx(in_torso, abs=0.05)
    device, read = rig.devices[200], []
    for sensor, axes in (("gyro", gyro), ("acceleration", acceleration)):
        for axis in axes.split():
            name = f"{sensor}_{axis[-1]}"
            read.append((device[name] - device.table.centre) * device.table[name].unit * (-1 if "-" in axis else 1))
    assert read == pytest.approx(in_torso, abs=0.05)


@pytest.mark.parametrize(
    ("faults", "cause"),
    [
        (["gyro=0.3"], "gyro reads a pitch 0.3\\d? times as large"),
        (["gyro=1.6"], "gyro reads a roll 1.\\d times as large"),
        (["imu=180"], "accelerometer takes the torso to lean .* gyro reads a pitch backwards"),
        (["imu=90"], "gyro reads a pitch on another axis"),
        (["accelerometer=0.5"], "accelerometer reads gravity 0.\\d+ times"),
    ],
)
def test_an_imu_that_disagrees_with_the_legs_ends_at_rest(make_rig, walk_policy, tmp_path, faults, cause):
    rig = make_rig("bioloid_gp", 1, faults)
    connection, release = as_on_a_device(rig), Release(rig)
    with pytest.raises(HardwareError, match=f"^Safe stop. .*{cause}.* `ukemi calibrate imu --standing`"):
        record_trial(connection, walk_policy, tmp_path / "trial")
    assert release.from_rest < 3 and release.tilt < 20


def test_a_gyro_whose_yaw_alone_is_reversed_is_noticed(make_rig, walk_policy, tmp_path):
    rig = make_rig("bioloid_gp", 2)
    rig.devices[200].board_to_gyro[2] *= -1
    with pytest.raises(HardwareError, match=r"legs: the gyro reads a yaw backwards\."):
        record_trial(as_on_a_device(rig), walk_policy, tmp_path / "trial")


@pytest.mark.parametrize("name", ["bioloid_gp", "x_humanoid"])
def test_a_sound_imu_is_proven_once_and_the_trial_holds_no_sway(make_rig, tmp_path, name):
    rig = make_rig(name, 3)
    connection = as_on_a_device(rig)
    trial = record_trial(connection, Walk().untuned(rig.robot), tmp_path / "trial")
    assert not connection.chain.imu_is_doubted
    assert not trial.fell and trial.duration == pytest.approx(5, abs=0.03)


def test_a_model_that_only_mujoco_can_read_is_swayed_by_its_biped_table(make_rig, tmp_path):
    rig = make_rig("bioloid_gp", 4, ["axes", "gyro=2"])
    sitting = rig.sitting(tmp_path / "calibration.toml")
    sitting.description = rig.robot.model_copy(update={"model_xml": '<mujoco><include file="legs.xml"/></mujoco>'})
    assert_right(calibrate_imu_standing(sitting).calibration, rig)


@pytest.mark.slow
def test_a_robot_on_a_stand_runs_and_its_imu_stays_doubted(make_rig, tmp_path):
    rig = make_rig("bioloid_gp")
    connection = as_on_a_device(rig)
    connection.operator.place = connection.operator.hang
    assert record_trial(connection, Track().first_policy(rig.robot), tmp_path / "trial").event("end")
    assert connection.chain.imu_is_doubted


def test_a_push_during_the_sway_releases_torque_whatever_the_axes(make_rig, tmp_path):
    rig = make_rig("bioloid_gp", 2, ["axes", "push=0@4"])
    with pytest.raises(HardwareError, match="fell over while it swayed"):
        calibrate_imu_standing(rig.sitting(tmp_path / "calibration.toml"))
    assert rig.limp and rig.plant.time < 5.2 and not list(tmp_path.iterdir())


def test_a_crouching_robot_does_not_get_up_on_the_word_of_an_unproven_imu(make_rig):
    rig = make_rig("bioloid_gp")
    rig.devices[200].board_to_accelerometer[:] = np.roll(np.eye(3), 1, axis=0)
    with pytest.raises(HardwareError, match=r"its legs are in the rest pose.*--standing"):
        ControlLoop(as_on_a_device(rig).chain).is_lying()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "unit", "faults"),
    [
        ("bioloid_gp", 5, ["axes", "gyro=0.25", "latency=0.001"]),
        ("bioloid_gp", 6, ["axes", "gyro=4", "imu=35", "accelerometer=0.5"]),
        ("x_humanoid", 7, ["axes", "gyro=2"]),
    ],
)
def test_swaying_finds_axes_and_scale_and_then_the_robot_walks(make_rig, tmp_path, name, unit, faults):
    rig = make_rig(name, unit, faults)
    sitting, release = rig.sitting(tmp_path / "calibration.toml"), Release(rig)
    result = calibrate_imu_standing(sitting)
    assert_right(result.calibration, rig)
    assert release.from_rest < 3
    assert [sentence for sentence in result.unobserved if "accelerometer's bias" in sentence] == [*result.unobserved]
    assert load_calibration(sitting.path, name, rig.robot.joint_names) == sitting.calibration
    trial = record_trial(as_on_a_device(rig, sitting.robot), Walk().untuned(rig.robot), tmp_path / "trial")
    assert not trial.fell and score_trial(trial).distance > 0.3


def test_legs_that_cannot_twist_say_that_the_yaw_is_assumed(make_rig, tmp_path, monkeypatch):
    monkeypatch.setattr("ukemi_control.imu.sway.TWIST", 0.0)
    rig = make_rig("bioloid_gp", fault=["imu=90"])
    result = calibrate_imu_standing(rig.sitting(tmp_path / "calibration.toml"))
    assert result.unobserved[0] == "The gyro felt no yaw, so its axes for that are assumed."
    assert_right(result.calibration, rig)


def test_swaying_needs_legs_a_go_ahead_and_a_gyro_that_works(make_rig, tmp_path):
    rig = make_rig("bioloid_gp")
    sitting = rig.sitting(tmp_path / "calibration.toml")
    with pytest.raises(InputError, match="no legs"):
        calibrate_imu_standing(replace(sitting, description=rig.robot.model_copy(update={"biped": None})))
    refusing = VirtualOperator(rig)
    refusing.go_ahead = lambda question: False
    with pytest.raises(Stopped):
        calibrate_imu_standing(replace(sitting, operator=refusing))
    rig.devices[200].board_to_gyro[1] = 0
    with pytest.raises(HardwareError, match="Nothing was saved"):
        calibrate_imu_standing(sitting)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(("unit", "factor"), [(8, 0.25), (9, 4), (10, 1)])
def test_turning_by_hand_finds_them_too_and_swaying_keeps_its_bias(make_rig, tmp_path, unit, factor):
    rig = make_rig("bioloid_gp", unit, ["axes", f"gyro={factor}"])
    sitting = rig.sitting(tmp_path / "calibration.toml")
    by_hand = calibrate_imu_by_hand(sitting)
    assert_right(by_hand.calibration, rig)
    assert not by_hand.unobserved
    if factor == 1:
        standing = calibrate_imu_standing(sitting)
        assert standing.calibration.acceleration_bias == pytest.approx(by_hand.calibration.acceleration_bias, abs=0.01)
        assert not standing.unobserved


def test_a_gyro_that_felt_no_turning_is_said_to_be_assumed(make_rig, tmp_path):
    rig = make_rig("bioloid_gp")
    rig.plant.turn_over = rig.plant.orient
    result = calibrate_imu_by_hand(rig.sitting(tmp_path / "calibration.toml"))
    assert result.unobserved[0].startswith("The gyro felt no roll and no pitch and no yaw")
    assert (result.calibration.gyro_axes, result.calibration.gyro_scale) == (("-x", "-y", "z"), 1.0)


@pytest.mark.slow
def test_a_person_turns_the_robot_before_they_answer_the_prompt(make_rig, tmp_path, all_cores):
    rig = make_rig("bioloid_gp", 11, ["axes", "gyro=3"])

    class Person(VirtualOperator):
        def orient(self, instruction, up_in_torso):
            turned = threading.Event()
            rig.plant.later(0.0, lambda: (rig.plant.turn_over(up_in_torso), rig.after(2.2, turned.set)))
            turned.wait()

    with served(rig) as port, open_sitting(port, operator=Person(rig), calibration=tmp_path / "c.toml") as sitting:
        assert_right(calibrate_imu(sitting), rig)


def test_a_topic_gets_the_same_calibration(make_rig, tmp_path):
    rig, feed = make_rig("bioloid_gp", 12), ImuFeed("/imu")
    upside_down = np.array([[0, 1, 0], [1, 0, 0], [0, 0, -1]])

    def publish():
        feed.put((rig.plant.imu().reshape(2, 3) @ upside_down.T).ravel())
        rig.plant.later(rig.plant.time + 0.005, publish)

    publish()
    sitting = replace(rig.sitting(tmp_path / "calibration.toml"), imu_feed=feed)
    found = calibrate_imu_standing(sitting).calibration
    assert found.source == "topic"
    assert found.to_torso()[0] == pytest.approx(np.kron(np.eye(2), upside_down.T), abs=0.07)
    devices = WithImu(sitting.robot, Chain(rig.robot.model_copy(update={"imu": None}), rig.buses), feed)
    assert devices.read().imu[5] > 9
    assert for_imu(sitting.robot, "/dev/ttyUSB0", "bus").calibration.imu is None


@pytest.mark.parametrize(("board", "turn"), [("CM-730", (0.5**0.5, 0, 0, -(0.5**0.5))), ("OpenCR", (0, 0, 0, 1))])
def test_a_real_boards_calibration_v1_keeps_its_accelerometer_and_gains_the_gyro(make_rig, board, turn):
    rig = make_rig(with_board(board))
    stored = Calibration(robot="bioloid_gp", imu=ImuCalibration(orientation_imu_in_torso=turn, gyro_bias=(0.1, 0, 0)))
    robot = for_imu(rig.robot.model_copy(update={"calibration": stored}), "/dev/ttyUSB0", "bus")
    in_torso = np.array([1.0, 2.0, 3.0, 4.0, 5.0, GRAVITY])
    bias_in_torso = np.append(rig.devices[200].board_to_gyro.T @ [0.1, 0, 0], np.zeros(3))
    rig.plant.imu = lambda: in_torso + bias_in_torso
    assert rig.connection(robot).chain.read().imu == pytest.approx(in_torso, abs=0.05)


@pytest.mark.slow
def test_the_command_mends_a_virtual_robot_that_refused_to_walk(ukemi):
    port = "--port", "virtual:13+axes+gyro=3"
    assert "`ukemi calibrate imu --standing`" in ukemi("run", "walk", *port, code=1)
    found = ukemi("calibrate", "imu", "--standing", *port, "--json")
    assert found["imu"]["gyro_scale"] == pytest.approx(1 / 3, rel=0.05) and found["unobserved"]
    assert not ukemi("run", "walk", *port, "--json")["trials"][0]["fell"]


def test_only_a_device_and_its_rehearsal_are_doubted(make_rig, bioloid):
    with connect(bioloid, "virtual+loss=0.01") as connection:
        assert not connection.chain.imu_is_doubted
    with served(make_rig("bioloid_gp")) as port, connect(bioloid, port) as connection:
        assert connection.chain.imu_is_doubted


@pytest.mark.parametrize("axes", ['["x", "x", "z"]', '["x", "y"]', '["x", "y", "up"]'])
def test_axes_that_are_none_are_refused(tmp_path, axes):
    (tmp_path / "c.toml").write_text(f'format = "ukemi.calibration"\nversion = 2\nrobot = "r"\nimu.gyro_axes = {axes}')
    with pytest.raises(InputError, match=r"imu\.gyro_axes"):
        load_calibration(tmp_path / "c.toml", "r", [])
