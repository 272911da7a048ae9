import shutil

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from ukemi_core import rotations
from ukemi_core.errors import InputError
from ukemi_core.robot import SHIPPED, load_robot
from ukemi_sim.physics.simulation import build_scene


def test_the_bioloid_has_its_published_figures(bioloid):
    assert sorted(joint.id for joint in bioloid.joints) == [*range(1, 7), *range(9, 19)]
    assert all(joint.name.startswith("r_" if joint.id % 2 else "l_") for joint in bioloid.joints)
    assert build_scene(bioloid).model.body_mass.sum() == pytest.approx(1.6)


def test_the_stock_start_pose_is_a_symmetric_crouch_on_level_soles(bioloid):
    ticks = [342, 681, 572, 451, 762, 261, 515, 508, 741, 282, 857, 166, 684, 339, 515, 508]
    pose = np.array(
        [j.direction * ((t - 511.5) * 0.005118 - j.zero) for j, t in zip(bioloid.joints, ticks, strict=True)]
    )
    left, right = pose[bioloid.indices(bioloid.leg_joint_names)].reshape(2, 5)
    assert left == pytest.approx(right * [-1, 1, 1, 1, -1])
    assert left[2] > 1.2, "the knees bend"
    assert left[0] + left[4] == pytest.approx(0)
    assert 0 < -left[1:4].sum() < 0.35, "the torso leans a little forwards"


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("id = 2,", "id = 1,", "ID 1 is used 2 times"),
        ("rate = 50.0", "rate = nan", "rate"),
        ("rate = 50.0", "rate = 50.0\nrat = 1", "rat: Extra"),
        ("r_knee = 2.1", "r_knee = 120", "r_knee = 120.0 rad is outside"),
        ("r_knee = 2.1", "r_kne = 2.1", "no joint 'r_kne'"),
        ("[poses.rest]", "[poses.sit]", "'rest' is missing"),
        ("limits = [-2.5, 2.5]", "limits = [2.5, -2.5]", "joints.0: limits"),
        ('"model.xml"', '"gone.xml"', "Cannot read .*gone.xml"),
        ("r_elbow", "r_wrist", "no hinge named 'r_wrist'"),
    ],
)
def test_a_mistake_in_a_robot_file_is_named(tmp_path, old, new, cause):
    path = shutil.copytree(SHIPPED / "bioloid_gp", tmp_path / "mine") / "robot.toml"
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(InputError, match=cause):
        build_scene(load_robot(path.parent))


def test_rotations_agree_with_scipy():
    first, second = Rotation.random(20, rng=0), Rotation.random(20, rng=1)
    a, b = first.as_quat(scalar_first=True), second.as_quat(scalar_first=True)
    assert Rotation.from_quat(rotations.multiply(a, b), scalar_first=True).approx_equal(first * second).all()
    assert rotations.roll_pitch_yaw(a) == pytest.approx(first.as_euler("xyz"))
    up = rotations.up_in_body(a)
    assert up == pytest.approx(first.inv().apply([0, 0, 1]))
    assert rotations.up_in_body(rotations.from_up(up)) == pytest.approx(up)
    assert np.abs((rotations.from_rotation_vector(first.as_rotvec()) * a).sum(axis=1)) == pytest.approx(1)
