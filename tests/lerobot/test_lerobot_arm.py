"""The shipped SO-101."""

import json
from dataclasses import replace

import mujoco
import numpy as np
import pytest

from tests.lerobot.arms import CLOSED, TICK, keep
from tests.rig import shared
from ukemi_control.deploy import record_trial
from ukemi_control.motions.importing import import_motions
from ukemi_control.motions.saved import as_policy
from ukemi_control.representations.pages import Page, PagedMotion
from ukemi_control.runtime.ramps import ARRIVED, Arrival
from ukemi_control.tasks import Track
from ukemi_core.errors import HardwareError
from ukemi_core.ports import calibrated
from ukemi_core.robot import load_robot
from ukemi_core.types import Observation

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


def held_off(error, **parameters):
    """Return how far a player's goals lie from its pose after 3 s in which every joint is held off it [rad]."""
    pose = ARM.pose("raised")
    policy = as_policy(ARM, PagedMotion(pages=[Page(times=[1.0], positions=[pose.tolist()])]))
    player = policy.with_parameters(parameters).build(ARM)
    zeros = np.zeros((1, 6))
    seen = Observation(time=0.0, position=pose - error + zeros, velocity=zeros, load=zeros, age=zeros, stale=zeros > 0)
    player.reset(seen)
    commands = [player.step(replace(seen, time=time)) for time in np.linspace(0, 3, 151)]
    return commands[-1].position[0] - pose


def test_integral_action_is_bounded_and_no_feedback_squeezes_the_gripper():
    assert held_off(0.01, integral=2.0) == pytest.approx([0.06] * 5 + [0])
    assert held_off(0.2, integral=2.0, proportional=1.0) == pytest.approx([0.35] * 5 + [0])


def test_a_motion_that_was_imported_before_there_was_integral_action_counts_as_unchanged(tmp_path):
    move = tmp_path / "wave.move"
    move.write_text(json.dumps({"framerate": 10, "positions": [{"gripper": 0}, {"gripper": 5}]}))
    (saved,) = import_motions(move, tmp_path, robot=ARM)
    content = json.loads(saved.path.read_text())
    del content["parameters"]["integral"]
    saved.path.write_text(json.dumps(content))
    assert import_motions(move, tmp_path, robot=ARM) == [saved]


@pytest.mark.parametrize("name", ["so101", "so101_5v"])
def test_an_arm_whose_servos_lerobot_has_set_up_is_driven_by_its_file(name, make_rig, tmp_path):
    rig = make_rig(name)
    motors = {}
    for joint in rig.robot.joints:
        low, high = (2048 + round(CLOSED / TICK), 3400) if joint.name == "gripper" else (2048 - 1100, 2048 + 1100)
        motors[joint.name] = {"id": joint.id, "drive_mode": 0, "homing_offset": 0, "range_min": low, "range_max": high}
        rig.devices[joint.id]["min_position"] = low
        rig.devices[joint.id]["max_position"] = high
    connection = rig.connection(calibrated(rig.robot, str(tmp_path / "ttyACM0"), keep(motors)))
    policy = Track().first_policy(rig.robot)
    trial = record_trial(connection, policy, tmp_path / "trial")
    as_new = record_trial(make_rig(name).connection(), policy, tmp_path / "as_new")
    assert trial.goal == pytest.approx(as_new.goal, abs=3 * TICK)
    # Friction holds a joint about where the operator left it, so single ticks differ by more.
    assert np.abs(trial.position - as_new.position).mean() < 3 * TICK
    assert rig.limp
    with pytest.raises(HardwareError, match="accepts ticks 948 to 3148"):
        rig.connection()


def test_a_soft_servo_that_sticks_far_from_its_rest_pose_is_urged_on_but_a_blocked_one_is_not():
    rest = ARM.pose("rest")[None]
    arrival = Arrival(ARM, rest, ARRIVED)
    zeros = np.zeros((1, 6))
    position = rest + np.radians([0, 0, 11, -30, 0, 0])
    seen = Observation(time=0.0, position=position, velocity=zeros, load=zeros, age=zeros, stale=zeros > 0)
    goals = [arrival.next_goal(replace(seen, time=time)) for time in np.arange(0, 0.9, 1 / ARM.rate)]
    assert np.degrees(goals[-1] - rest)[0] == pytest.approx([0, 0, -8, 0, 0, 0])
