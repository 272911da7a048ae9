"""The shipped SO-101."""

import mujoco
import numpy as np
import pytest

from tests.rig import shared
from ukemi_core.robot import load_robot

ARM = load_robot("so101")


def test_the_model_moves_and_weighs_as_the_published_one():
    published = mujoco.MjModel.from_xml_path(str(shared("so101_arm") / "model" / "so101_new_calib.xml"))
    published.dof_armature[:] = 0
    own = mujoco.MjModel.from_xml_string(ARM.model_xml)
    assert [published.joint(index).name for index in range(6)] == list(ARM.joint_names)
    assert own.body_mass == pytest.approx(published.body_mass, abs=1e-4)
    assert pytest.approx(published.jnt_range, abs=0.02) == ARM.limits.T
    random = np.random.default_rng(0)
    for pose in random.uniform(*ARM.limits, (100, 6)):
        ours, theirs = mujoco.MjData(own), mujoco.MjData(published)
        momenta = []
        speed = random.uniform(-1, 1, 6)
        for model, data in ((own, ours), (published, theirs)):
            data.qpos[:] = pose
            mujoco.mj_forward(model, data)
            momenta.append(np.zeros(6))
            mujoco.mj_mulM(model, data, momenta[-1], speed)
        assert ours.site("fingertip").xpos == pytest.approx(theirs.site("gripperframe").xpos, abs=6e-4)
        assert ours.xipos == pytest.approx(theirs.xipos, abs=6e-4)
        assert ours.xaxis == pytest.approx(theirs.xaxis, abs=1e-3)
        assert ours.qfrc_bias == pytest.approx(theirs.qfrc_bias, abs=2e-3)
        assert momenta[0] == pytest.approx(momenta[1], abs=5e-5)


def test_its_exercise_stays_above_the_table():
    model = mujoco.MjModel.from_xml_string(ARM.model_xml)
    data = mujoco.MjData(model)
    poses = np.array([ARM.pose(waypoint.pose) for waypoint in ARM.exercise])
    for pose in np.linspace(poses[:-1], poses[1:], 20).reshape(-1, 6):
        data.qpos[:] = pose
        mujoco.mj_kinematics(model, data)
        assert data.site("fingertip").xpos[2] > 0.02


def test_the_arm_on_five_volts_differs_only_in_its_servos_and_supply():
    other = load_robot("so101_5v")
    assert {joint.servo for joint in other.joints} == {"STS3215-7.4V"} and other.voltage == 5
    joints = tuple(joint.model_copy(update={"servo": "STS3215"}) for joint in other.joints)
    own = {key: getattr(ARM, key) for key in ("name", "model", "voltage", "min_voltage")}
    assert other.model_copy(update=own | {"joints": joints}).digest == ARM.digest
