"""The robot node on an SO-101, and on a robot with servos of two makers."""

import pytest
import tomli_w
from diagnostic_msgs.msg import DiagnosticArray
from sensor_msgs.msg import JointState
from trajectory_msgs.msg import JointTrajectory

from tests.dynamixel.mixed import two_makers
from tests.ros.network import trajectory, until
from ukemi_core.robot import load_robot


def written(robot, folder):
    (folder / robot.model).write_text(robot.model_xml)
    content = robot.model_dump(mode="json", exclude={"model_xml"}, exclude_none=True, exclude_unset=True)
    (folder / "robot.toml").write_text(tomli_w.dumps(content))
    return folder


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "joints", "volts"),
    [("so101", ["shoulder_pan", "gripper"], [12, 12]), ("two_makers", ["arm_1", "arm_3", "arm_4"], [11.1, 6, 6])],
)
def test_the_node_moves_the_joints_reports_their_health_and_runs_a_trial(lab, name, joints, volts):
    source = name if name == "so101" else written(two_makers(), lab.folder)
    robot = load_robot(source)
    lab.launch("robot", robot=source, torque="true")
    probe = lab.probe()
    states = probe.hear(JointState, "joint_states")
    diagnostics = probe.hear(DiagnosticArray, "/diagnostics")
    probe.reach("holding")
    probe.publisher(JointTrajectory, "robot/joint_trajectory").publish(trajectory(joints, [0.5] * len(joints)))
    until(lambda: states and all(0.35 < states[-1].position[index] < 0.6 for index in robot.indices(joints)))

    health = {one.name: {pair.key: pair.value for pair in one.values} for one in until(lambda: diagnostics)[-1].status}
    assert [float(health[joint]["voltage"]) for joint in joints] == pytest.approx(volts, rel=0.15)
    assert probe.ask("robot/set_torque", False)[0]
    probe.reach("limp")
    assert probe.ask("robot/start_trial")[0]
    assert until(lambda: probe.statuses[-1].get("result"))["error"] < 0.15
