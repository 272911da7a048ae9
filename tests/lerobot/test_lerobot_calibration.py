"""Finding the owner's LeRobot calibration, and what it means."""

import json
import shutil

import numpy as np
import pytest

from tests.lerobot.arms import TICK, angles_of, ends, keep, random_motors
from tests.rig import edited, shared
from ukemi_calibration.sitting import open_sitting
from ukemi_control.connection import connect, notes_on
from ukemi_core import lerobot
from ukemi_core.calibration import Calibration, default_path
from ukemi_core.errors import HardwareError, InputError
from ukemi_core.ports import calibrated, calibration_path
from ukemi_core.robot import load_robot

ARM = load_robot("so101")


@pytest.fixture
def device(tmp_path):
    """A real robot's port, which nothing opens."""
    return str(tmp_path / "ttyACM0")


@pytest.mark.parametrize("seed", range(20))
def test_the_ends_of_each_range_are_the_joints_limits(seed, device):
    motors = random_motors(seed, drive_modes=(0, 1))
    keep(motors)
    ticks = np.array([*ends(motors)], dtype=float)
    found = calibrated(ARM, device).calibration.joints.values()
    angles = np.transpose(
        [joint.direction * ((own - 2048) * TICK - joint.zero) for joint, own in zip(found, ticks.T, strict=True)]
    )
    assert angles == pytest.approx(angles_of(ticks, motors))
    assert np.sort(angles.T) == pytest.approx(np.array([joint.limits for joint in found]))


def test_a_real_owners_file_leaves_room_for_every_pose(device):
    robot = calibrated(ARM, device, shared("user_files") / "my_awesome_follower_arm.json")
    lowest, highest = np.array([joint.limits for joint in robot.calibrated_joints]).T
    assert all((lowest <= ARM.pose(name)).all() and (ARM.pose(name) <= highest).all() for name in ARM.poses)
    assert robot.calibrated_joints[0].zero == pytest.approx((1913 - 2048) * TICK)


@pytest.mark.parametrize(
    ("variables", "folder"),
    [
        ({}, "home/.cache/huggingface/lerobot/calibration"),
        ({"XDG_CACHE_HOME": "~/cache"}, "home/cache/huggingface/lerobot/calibration"),
        ({"XDG_CACHE_HOME": "~/cache", "HF_HOME": "$HOME/hf"}, "home/hf/lerobot/calibration"),
        ({"HF_HOME": "~/hf", "HF_LEROBOT_HOME": "~/own"}, "home/own/calibration"),
        ({"HF_LEROBOT_HOME": "~/own", "HF_LEROBOT_CALIBRATION": "~/arms"}, "home/arms"),
    ],
)
def test_it_is_looked_for_where_lerobots_variables_say(variables, folder, tmp_path, monkeypatch):
    for name in ("XDG_CACHE_HOME", "HF_HOME", "HF_LEROBOT_HOME"):
        monkeypatch.delenv(name, raising=False)
    for name, value in ({"HOME": str(tmp_path / "home")} | variables).items():
        monkeypatch.setenv(name, value)
    assert lerobot.calibration_folder() == tmp_path / folder / "robots"


@pytest.mark.parametrize("robot", ["so101", "so101_5v"])
@pytest.mark.parametrize("kind", ["so_follower", "so101_follower"])
def test_a_real_arm_gets_it_and_says_so(robot, kind, device):
    path = keep(random_motors(0), kind=kind)
    keep(random_motors(1), kind="koch_follower")
    assert notes_on(load_robot(robot), device, None)[0] == f"Calibration: {path}"


def test_neither_a_virtual_arm_nor_another_robot_gets_it(device):
    path = keep(random_motors(0))
    assert calibrated(ARM, "virtual:3").calibration is None
    assert calibrated(load_robot("pendulum"), device).calibration is None
    assert calibrated(ARM, device, "none").calibration is None
    assert calibration_path(ARM, "virtual:3", path) != calibration_path(ARM, device, path)


def test_two_arms_are_an_ambiguity_but_two_copies_are_not(device):
    first = keep(random_motors(0), "left")
    keep(random_motors(0), "left", "so_follower")
    expected = calibrated(ARM, device).calibration
    keep(random_motors(1), "right")
    with pytest.raises(InputError, match=r"2 calibrations.*left\.json.*right\.json.*--calibration FILE"):
        calibrated(ARM, device)
    assert calibrated(ARM, device, first).calibration == expected


def test_a_file_that_ukemi_made_before_lerobots_is_an_ambiguity_too(device):
    Calibration(robot="so101").save(default_path("so101"))
    keep(random_motors(0))
    with pytest.raises(InputError, match=r"my_arm\.json, .*so101\.toml"):
        calibrated(ARM, device)


def test_what_ukemi_adds_lasts_until_the_arm_is_calibrated_anew(device):
    path = keep(random_motors(0))
    own = calibration_path(ARM, device)
    assert own.suffix == ".toml" and own == calibration_path(ARM, device, path)
    calibrated(ARM, device).calibration.model_copy(update={"delay": 0.02}).save(own)
    assert calibrated(ARM, device).calibration.delay == calibrated(ARM, device, path).calibration.delay == 0.02
    keep(random_motors(1))
    assert calibrated(ARM, device).calibration.delay is None


def test_a_step_of_calibration_builds_on_lerobots_file_and_leaves_it_alone():
    path = keep(random_motors(0))
    before = path.read_bytes()
    lerobots = calibrated(ARM, "virtual", path).calibration
    with open_sitting(robot=ARM, calibration=path) as sitting:
        sitting.keep(delay=0.02)
    assert path.read_bytes() == before
    assert calibrated(ARM, "virtual", path).calibration == lerobots.model_copy(update={"delay": 0.02})


def test_ukemis_own_file_may_have_any_name(tmp_path, device):
    Calibration(robot="so101", delay=0.01).save(tmp_path / "mine.json")
    assert calibrated(ARM, device, tmp_path / "mine.json").calibration.delay == 0.01


def test_without_a_calibration_the_owner_is_told_what_to_do_before_the_port_opens(device):
    words = r"looks for LeRobot's, in .*so_follower.*--calibration FILE.*lerobot-calibrate"
    with pytest.raises(InputError, match=words), connect(ARM, device):
        pass
    for robot, calibration in ((ARM, "none"), (edited(ARM, zero=0.1), None)):
        with pytest.raises(InputError, match="ttyACM0 does not exist"), connect(robot, device, calibration=calibration):
            pass


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda motors: motors.pop("gripper"), "no motor gripper"),
        (lambda motors: motors["gripper"].update(id=9), "gives gripper the ID 9"),
        (lambda motors: motors["gripper"].update(range_max=100), "range_min must be below"),
        (lambda motors: motors["gripper"].update(range_max=33000), "off and on"),
        (lambda motors: motors["gripper"].pop("range_min"), r"gripper\.range_min"),
        (lambda motors: motors.update(motor_names=["gripper"]), "before June 2025"),
        (lambda motors: motors.clear(), "no LeRobot calibration"),
    ],
)
def test_a_file_that_does_not_fit_is_refused(change, words, device):
    motors = random_motors(0)
    change(motors)
    keep(motors)
    with pytest.raises(InputError, match=words):
        calibrated(ARM, device)


def test_the_leaders_file_is_refused(tmp_path, device):
    folder = tmp_path / "teleoperators" / "so101_leader"
    folder.mkdir(parents=True)
    with pytest.raises(InputError, match="leader arm's"):
        calibrated(ARM, device, shutil.copy(keep(random_motors(0)), folder))


def test_any_value_in_the_file_is_read_or_refused(device):
    random = np.random.default_rng(0)
    odd_values = [None, -1, 0, 1, 4095, 10**400, 1.5, float("nan"), "", "7", [], {}, True]
    refused = 0
    for _ in range(300):
        motors = random_motors(0)
        motor = motors[random.choice(list(motors))]
        motor[random.choice(list(motor))] = odd_values[random.integers(len(odd_values))]
        keep(json.loads(json.dumps(motors)))
        try:
            joints = calibrated(ARM, device).calibration.joints.values()
            assert all(joint.limits[0] < joint.limits[1] for joint in joints)
        except InputError:
            refused += 1
    assert 100 < refused < 300


def test_an_arm_whose_servos_hold_other_homing_offsets_does_not_move(make_rig, device):
    motors = random_motors(0)
    keep(motors)
    arm = calibrated(ARM, device)
    rig = make_rig("so101")
    for motor in motors.values():
        rig.devices[motor["id"]].store("homing_offset", motor["homing_offset"])
    rig.connection(arm)
    rig.devices[3].store("homing_offset", motors["elbow_flex"]["homing_offset"] + 1)
    with pytest.raises(HardwareError, match=r"elbow_flex \(ID 3\) has a homing offset of .* such as the leader"):
        rig.connection(arm)
