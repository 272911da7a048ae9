import math
from pathlib import Path

import numpy as np
import pytest

from tests.rig import bench_of
from ukemi_calibration.delay import calibrate_delay
from ukemi_calibration.imu import calibrate_imu
from ukemi_calibration.joints import calibrate_joints
from ukemi_calibration.posing import describe_pose
from ukemi_calibration.servo import calibrate_servo, excitation
from ukemi_control.controllers.trajectory import Reference
from ukemi_core import rotations
from ukemi_core.calibration import load_calibration
from ukemi_core.errors import HardwareError, InputError
from ukemi_core.trial import load_trial
from ukemi_sim.bias import Bias, load_bias


def errors(rig, sitting):
    """Return how far the calibrated robot's readings are from the true angles, at both ends of its travel [deg]."""
    chain, found = rig.connection(sitting.robot).chain, []
    for share in (0.3, 0.7):
        rig.plant.sweep(share)
        found.append(np.mean([chain.read_fresh().position for _ in range(10)], axis=0) - rig.angles)
    return np.degrees(np.abs(found))


@pytest.mark.parametrize("unit", [1, 2])
def test_every_direction_and_zero_of_a_misassembled_humanoid_is_found(make_rig, tmp_path, unit):
    rig = make_rig("bioloid_gp", unit, ["horns=15", "reversed=3", "reversed=13", "reversed=18", "loss=0.02"])
    sitting = rig.sitting(tmp_path / "calibration.toml")
    results = calibrate_joints(sitting)
    assert [one.name for one in results if one.reversed] == ["r_shoulder_roll", "r_knee", "l_ankle_roll"]
    assert errors(rig, sitting).max() < 1.0
    assert load_calibration(sitting.path, "bioloid_gp", rig.robot.joint_names) == sitting.calibration


@pytest.mark.parametrize(
    ("servo", "turned"), [("AX-12A", 95), ("AX-12A", -160), ("AX-12A", -155), ("MX-28", 150), ("XL-320", 80)]
)
def test_travel_stops_short_of_a_dead_zone_or_a_wrap(make_rig, tmp_path, servo, turned):
    rig = make_rig(bench_of(servo), horn_offset=np.radians([turned]))
    sitting = rig.sitting(tmp_path / "calibration.toml")
    found = calibrate_joints(sitting)[0].calibration
    assert math.degrees(found.zero) == pytest.approx(turned, abs=1)
    edge = math.degrees(found.limits[turned > 0]) + turned
    assert abs(edge) == pytest.approx(180 if servo == "MX-28" else 150, abs=2)
    if turned != -160:  # The rest pose is then over 10° beyond the servo's travel.
        assert rig.connection(sitting.robot).chain.read().stale.sum() == 0
    else:
        with pytest.raises(InputError, match=r"limits of arm_1, .* leave out its rest pose"):
            rig.connection(sitting.robot)


def test_one_forgotten_pose_does_no_harm_and_a_joint_that_never_moves_loses_no_other(make_rig, tmp_path, monkeypatch):
    rig = make_rig(bench_of("AX-12A", "AX-12A"), fault=["horns=15"])
    pose, calls = rig.plant.pose, iter(range(999))
    monkeypatch.setattr(rig.plant, "pose", lambda joint, angle: joint or next(calls) == 4 or pose(joint, angle))
    sitting = rig.sitting(tmp_path / "calibration.toml")
    with pytest.raises(HardwareError, match=r"arm_2 \(ID 2\) did not follow.*other joints are saved"):
        calibrate_joints(sitting)
    assert list(sitting.calibration.joints) == ["arm_1"]
    assert errors(rig, sitting)[:, 0].max() < 1.0


def test_a_pose_is_described_as_a_person_sees_it(bioloid):
    position = np.radians([45.0 * (name == "r_knee") - 30 * (name == "r_hip_roll") for name in bioloid.joint_names])
    assert describe_pose(bioloid, ["r_knee", "r_hip_roll", "l_knee"], position).splitlines() == [
        "  r_knee: 45° anticlockwise, seen from the robot's left",
        "  r_hip_roll: 30° clockwise, seen from the front",
        "  l_knee: 0°",
    ]


def test_a_turned_imu_reads_along_the_torso_afterwards(make_rig, tmp_path):
    rig = make_rig("bioloid_gp", 4, ["imu=-120"])
    sitting = rig.sitting(tmp_path / "calibration.toml")
    found = calibrate_imu(sitting)
    assert found.gyro_bias == pytest.approx(rig.plant.unit.gyro_bias, abs=0.003)
    assert found.acceleration_bias == pytest.approx(rig.plant.unit.acceleration_bias, abs=0.05)
    chain = rig.connection(sitting.robot).chain
    for up in np.eye(3):
        rig.plant.orient(up)
        mean = np.mean([chain.read().imu for _ in range(20)], axis=0)
        assert mean[3:] / rotations.GRAVITY == pytest.approx(up, abs=0.06)


def test_left_for_right_saves_nothing(make_rig, tmp_path, monkeypatch):
    rig = make_rig("bioloid_gp")
    orient = rig.plant.orient
    monkeypatch.setattr(rig.plant, "orient", lambda up: orient(up * [1, -1, 1]))
    with pytest.raises(HardwareError, match="left and right"):
        calibrate_imu(rig.sitting(tmp_path / "calibration.toml"))
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("servo", ["AX-12A", "XM430"])
@pytest.mark.parametrize("delay", [0.008, 0.026])
def test_the_delay_is_found(make_rig, tmp_path, servo, delay):
    rig = make_rig(bench_of(servo), command_delay=delay)
    assert calibrate_delay(rig.sitting(tmp_path / "calibration.toml")) == pytest.approx(delay, abs=0.004)
    assert rig.limp


def test_a_jammed_joint_gives_no_delay(make_rig, tmp_path):
    rig = make_rig(fault=["jam=1"])
    with pytest.raises(HardwareError, match="did not move freely"):
        calibrate_delay(rig.sitting(tmp_path / "calibration.toml"))
    assert rig.limp


def test_the_excitation_keeps_clear_of_limits_and_of_the_other_leg(bioloid):
    position, speed, _ = Reference(bioloid, excitation(bioloid, 60, 0).settings).at(np.arange(0, 60, 0.01))
    lowest, highest = np.array([joint.limits for joint in bioloid.joints]).T
    assert ((lowest + 0.09 < position) & (position < highest - 0.09)).all()
    assert position[:, bioloid.joint_names.index("l_hip_roll")].min() >= 0.049
    assert 2 < np.abs(speed).max() < 8


@pytest.mark.slow
def test_a_suspended_humanoid_gives_a_bias_for_its_walks(make_rig, tmp_path):
    rig = make_rig("bioloid_gp", command_delay=0.026)
    bias = calibrate_servo(rig.sitting(tmp_path / "calibration.toml"), duration=2.5).bias
    prior, delay, grip = Bias.prior(rig.robot), bias.quantities.index("delay"), bias.quantities.index("floor_grip")
    assert bias.quantities == prior.quantities
    assert math.exp(bias.mean[delay]) == pytest.approx(0.026, abs=0.006)
    assert bias.covariance[grip][grip] == prior.covariance[grip][grip]
    assert rig.limp


def test_a_pendulums_bias_carries_to_robots_with_its_servos(swing_bias, bioloid):
    carried, prior = swing_bias.carried_to(bioloid), Bias.prior(bioloid)
    values = carried.dynamics().values
    assert values["AX.dry_friction"] == swing_bias.dynamics().values["AX.dry_friction"]
    assert values["delay"] == prior.dynamics().values["delay"]
    with pytest.raises(InputError, match="other servos"):
        swing_bias.carried_to(bench_of("XM430"))


@pytest.mark.slow
def test_each_step_adds_to_the_file_that_runs_and_transfers_use(ukemi):
    robot = "--robot", "pendulum", "--port", "virtual:2+horns=15+reversed=1"
    path = Path(ukemi("calibrate", "joints", *robot, "--json")["calibration"])
    assert "ms" in ukemi("calibrate", "delay", *robot)
    bias = ukemi("calibrate", "servo", "--duration", 3, *robot, "--json")["bias"]
    assert "no [imu]" in ukemi("calibrate", "imu", *robot, code=2)
    kept = load_calibration(path, "pendulum", ["swing"])
    assert (kept.joints["swing"].direction, path.parent / kept.bias) == (-1, Path(bias))
    summary = ukemi("transfer", "track", "--max-trials", 1, "--generations", 1, *robot, "--json")
    assert load_trial(summary["trials"][0]["log"]).robot.calibration == kept
    assert load_bias("experiments/track/biases/bias_000.json") == load_bias(bias)
    plain = ukemi("run", "track", "--calibration", "none", *robot, "--json")["trials"][0]["log"]
    assert load_trial(plain).robot.calibration is None
