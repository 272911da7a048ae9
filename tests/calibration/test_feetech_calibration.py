"""Calibrating an SO-101, and a robot with servos of two makers."""

import math

import numpy as np
import pytest

from tests.calibration.test_calibrate import errors
from tests.dynamixel.mixed import two_makers
from tests.rig import bench_of
from ukemi_calibration.delay import calibrate_delay
from ukemi_calibration.joints import calibrate_joints
from ukemi_calibration.servo import calibrate_servo

ROBOTS = {"so101": "so101", "two_makers": two_makers()}


def feetechs_are_unchanged(rig):
    return not any(getattr(device, "eeprom_writes", 0) for device in rig.devices.values())


@pytest.mark.parametrize("robot", ROBOTS)
def test_every_direction_and_zero_is_found(make_rig, tmp_path, robot):
    rig = make_rig(ROBOTS[robot], 1, ["horns=12", "reversed=3", "reversed=4", "loss=0.02"])
    sitting = rig.sitting(tmp_path / "calibration.toml")
    assert [one.reversed for one in calibrate_joints(sitting)][:4] == [False, False, True, True]
    assert errors(rig, sitting).max() < 1.0
    assert feetechs_are_unchanged(rig)


@pytest.mark.parametrize("fault", [[], ["reversed=1"]])
def test_calibrating_the_joints_cures_the_refusal_of_lerobots_narrower_range(make_rig, tmp_path, fault):
    rig = make_rig(bench_of("STS3215"), fault=fault)
    for name, count in {"homing_offset": -273, "min_position": 1400, "max_position": 3300}.items():
        rig.devices[1].store(name, count)
    sitting = rig.sitting(tmp_path / "calibration.toml")
    sitting.progress = (lines := []).append
    lowest, highest = calibrate_joints(sitting)[0].calibration.limits
    assert highest - lowest == pytest.approx(1900 * math.tau / 4096, abs=0.01)
    assert "off its travel" in lines[0]
    rig.connection(sitting.robot).chain.enable_torque()
    assert feetechs_are_unchanged(rig)


@pytest.mark.parametrize(
    ("robot", "joint", "delay"),
    [("so101", None, 0.008), ("two_makers", "arm_3", 0.026), ("two_makers", "arm_4", 0.015)],
)
def test_the_firmwares_profile_is_not_taken_for_a_delay(make_rig, tmp_path, robot, joint, delay):
    rig = make_rig(ROBOTS[robot], command_delay=delay)
    assert calibrate_delay(rig.sitting(tmp_path / "calibration.toml"), joint) == pytest.approx(delay, abs=0.006)
    assert rig.limp


@pytest.mark.slow
@pytest.mark.parametrize("robot", ROBOTS)
def test_identifying_the_servos_corrects_the_simulator(make_rig, tmp_path, robot):
    rig = make_rig(ROBOTS[robot], command_delay=0.026)
    bias = calibrate_servo(rig.sitting(tmp_path / "calibration.toml"), duration=4).bias
    assert np.exp(bias.mean[bias.quantities.index("delay")]) == pytest.approx(0.026, abs=0.008)
    assert rig.limp
    assert feetechs_are_unchanged(rig)
