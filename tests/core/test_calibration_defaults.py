"""What a calibration leaves out is as in the robot file."""

import pytest

from ukemi_core.errors import InputError
from ukemi_core.ports import calibrated


def with_file(robot, folder, text):
    path = folder / "calibration.toml"
    path.write_text(f'format = "ukemi.calibration"\nversion = 1\nrobot = "{robot.name}"\n{text}')
    return calibrated(robot, "virtual", path)


@pytest.mark.parametrize(
    ("keys", "zero", "direction"),
    [("zero = 0.05", 0.05, -1), ("direction = 1", 0.2, 1), ("limits = [-0.5, 0.5]", 0.2, -1), ("", 0.2, -1)],
)
def test_a_joint_keeps_the_robot_files_zero_and_direction(tmp_path, pendulum, keys, zero, direction):
    joint = pendulum.joints[0].model_copy(update={"zero": 0.2, "direction": -1})
    robot = with_file(pendulum.model_copy(update={"joints": (joint,)}), tmp_path, f"[joints.swing]\n{keys}")
    assert (robot.calibrated_joints[0].zero, robot.calibrated_joints[0].direction) == (zero, direction)


def test_a_tendon_keeps_the_robot_files_radius_and_stiffness(tmp_path, finger):
    name, tendon = next(iter(finger.tendons.items()))
    found = with_file(finger, tmp_path, f"[tendons.{name}]\nslack = 0.002").calibration.tendons[name]
    assert (found.radius, found.stiffness, found.slack) == (tendon.radius, tendon.stiffness, 0.002)


@pytest.mark.parametrize("text", ["joints = 1", "[joints]\nswing = 0.1", "[joints.swnig]\nzero = 0.1"])
def test_an_entry_that_is_no_joints_table_is_still_refused(tmp_path, pendulum, text):
    with pytest.raises(InputError, match="joints"):
        with_file(pendulum, tmp_path, text)
