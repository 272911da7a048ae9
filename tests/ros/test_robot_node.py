import hashlib
import math
import re
import sys
from xml.etree.ElementTree import fromstring

import numpy as np
import pytest
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import Twist, Vector3
from lifecycle_msgs.msg import Transition
from lifecycle_msgs.srv import ChangeState
from sensor_msgs.msg import Imu, JointState
from std_msgs.msg import Float64MultiArray, String
from trajectory_msgs.msg import JointTrajectory

from tests.networks.graphs import imported, perceptron
from tests.ros.network import ROOT, ended, seconds, trajectory, until, wait_ticks
from ukemi_core.trial import load_trial

CLIENT = ROOT / "examples" / "plain_client.py"


@pytest.mark.slow
def test_a_plain_client_sees_the_joints_moves_one_walks_and_stops(lab, bioloid):
    assert not re.search(r"(import|from) ukemi", CLIENT.read_text())
    launch, probe = lab.launch("robot"), lab.probe()
    states, imu = probe.hear(JointState, "/joint_states"), probe.hear(Imu, "/imu/data")
    diagnostics = probe.hear(DiagnosticArray, "/diagnostics")
    lines = lab.start(sys.executable, CLIENT).finish().splitlines()
    assert [line for line in lines if "state" in line] == [
        f"state: {state}" for state in ("holding", "walking", "holding", "limp")
    ]
    assert float(lines[2].split()[1]) == pytest.approx(-0.8, abs=0.05)
    assert np.median(np.diff([seconds(state) for state in states])) == pytest.approx(1 / bioloid.rate, rel=0.02)
    knee = np.array([state.position[state.name.index("l_knee")] for state in states])
    assert np.count_nonzero(np.diff(knee > np.median(knee) + 0.1)) >= 10  # Steps.
    assert "fall" not in [event["kind"] for event in probe.events]
    assert np.median([message.linear_acceleration.z for message in imu]) == pytest.approx(9.7, abs=0.7)

    loop, *servos = diagnostics[-1].status
    assert {pair.key for pair in loop.values} == {"rate", "overruns", "lost_packets"}
    assert tuple(servo.name for servo in servos) == bioloid.joint_names
    assert {pair.key for pair in servos[0].values} == {"voltage", "temperature", "lost_packets"}
    late = probe.hear(String, "robot_description", latched=True)
    assert set(bioloid.joint_names) < {joint.get("name") for joint in fromstring(until(lambda: late)[0].data)}

    # A client that dies while the robot walks leaves it standing.
    client = lab.start(sys.executable, CLIENT)
    probe.reach("walking")
    client.process.kill()
    probe.reach("holding")
    launch.close()
    assert probe.reach("limp") and launch.process.returncode == 130
    assert ended(launch.pid("robot"))


def test_bad_commands_are_refused_with_a_reason_while_the_loop_goes_on(lab, track_policy, walk_policy, pendulum):
    lab.launch("robot", robot="pendulum", torque="true")
    probe = lab.probe()
    deployed = probe.reach("holding")["policy"]
    commands = probe.hear(JointState, "joint_commands")
    motions, velocities = probe.publisher(JointTrajectory, "robot/joint_trajectory"), probe.publisher(Twist, "cmd_vel")
    wait_ticks(commands, 5)
    for publisher, message, reason in [
        (motions, trajectory(["swing", "tail"], [0.5, 0.5]), "no joint of pendulum named 'tail'"),
        (motions, trajectory(["swing"], [math.nan]), "trajectory holds a NaN"),
        (motions, trajectory(["swing"], [0.5, 0.5]), "wrong length"),
        (motions, trajectory(["swing"], [3.0]), "outside its limits"),
        (velocities, Twist(linear=Vector3(x=math.inf)), "velocity holds a NaN"),
        (velocities, Twist(linear=Vector3(x=0.1)), "cannot walk"),
    ]:
        publisher.publish(message)
        probe.refusal(reason)

    def deploy(text, hashed=None):
        return probe.send(
            "robot/deploy_policy", policy=text, sha256=hashlib.sha256((hashed or text).encode()).hexdigest()
        )

    good = track_policy.with_parameters({"lead": 0.05}).model_dump_json()
    for (accepted, reason), expected in [
        (deploy(good.replace("0.05", "0.06"), hashed=good), "corrupt"),
        (deploy(good[:-20]), "not valid JSON"),
        (deploy(good.replace('"trajectory"', '"os.system"')), "os.system"),
        (deploy(good.replace("0.05", "50")), "must lie from"),
        (deploy(walk_policy.model_dump_json()), "bioloid_gp"),
        (deploy(str(ROOT / "tests/formats/samples/v1/experiment/policies/policy_002.json")), "not valid JSON"),
        (deploy(good + " " * 2**20), "limit of 1 MiB"),
        (probe.send("robot/fetch", sha256="../trial.mcap", offset=0), "on offer"),
    ]:
        assert not accepted and expected in reason
    assert probe.statuses[-1]["policy"] == deployed
    assert len({command.position[0] for command in commands}) == 1

    flood = trajectory(["swing"], list(commands[0].position))
    while not any("flood" in str(event) for event in probe.events):
        motions.publish(flood)
    wait_ticks(commands, 50)
    assert np.median(np.diff([seconds(command) for command in commands])) == pytest.approx(1 / pendulum.rate, rel=0.02)
    motions.publish(trajectory(["swing"], [0.5]))
    until(lambda: commands[-1].position[0] == pytest.approx(0.5, abs=0.01))
    probe.reach("holding")
    assert deploy(good)[0]
    until(lambda: probe.statuses[-1]["policy"] == hashlib.sha256(good.encode()).hexdigest())


@pytest.mark.slow
def test_two_robots_in_two_namespaces_keep_apart(lab):
    for name in ("left", "right"):
        lab.launch("robot", robot="pendulum", namespace=name, torque="true")
    left, right = lab.probe("left"), lab.probe("right")
    moved, still = (probe.hear(JointState, "joint_states") for probe in (left, right))
    left.reach("holding"), right.reach("holding")
    left.publisher(JointTrajectory, "robot/joint_trajectory").publish(trajectory(["swing"], [1.0]))
    until(lambda: moved[-1].position[0] > 0.9)
    assert max(abs(state.position[0]) for state in still) < 0.1

    assert right.ask("robot/start_trial") == (True, "trial_001")
    assert left.ask("robot/emergency_stop")[0]
    left.reach("emergency_stop")
    assert left.ask("robot/set_torque", True) == (False, "The emergency stop is on. Reset it first.")
    until(lambda: abs(moved[-1].position[0]) < 0.6)
    assert right.reach("limp", trial_open=False)["result"]["fell"] is False
    assert load_trial(lab.folder / "trials/pendulum/right/trial_001").event("end")
    assert not (lab.folder / "trials/pendulum/left").exists()
    assert "The robot is limp." in lab.ukemi("ros", "reset", "--namespace", "left").finish()
    assert left.ask("robot/set_torque", True) == (True, "holding")
    topics = {name for name, _ in left.node.get_topic_names_and_types()}
    assert {name for name in topics if not name.startswith(("/left/", "/right/"))} <= {"/rosout", "/parameter_events"}


@pytest.mark.slow
def test_the_life_cycle_the_gains_and_a_stopped_trial(lab):
    lab.launch("robot", robot="pendulum", autostart="false")
    probe = lab.probe()
    states = probe.hear(JointState, "joint_states")

    def change(name):
        return probe.call(ChangeState, "robot/change_state", transition=Transition(label=name)).success

    assert change("configure")
    assert probe.ask("robot/set_torque", True) == (False, "The robot node is not active. Configure and activate it.")
    assert not states
    assert change("activate")
    assert probe.ask("robot/set_torque", True) == (True, "holding")

    before = probe.reach("holding")
    gain = next(iter(before["gains"]))
    for value in (1e6, math.nan, "high"):
        assert not probe.send("robot/set_parameters_atomically", **{f"gains.{gain}": value})[0]
    assert not probe.send("robot/set_parameters_atomically", port="/dev/null")[0]
    assert probe.statuses[-1]["gains"] == before["gains"]
    assert probe.send("robot/set_parameters_atomically", **{f"gains.{gain}": 0.01})[0]
    until(lambda: probe.statuses[-1]["gains"][gain] == 0.01)

    assert probe.ask("robot/start_trial")[0]
    until(lambda: abs(states[-1].position[0]) > 0.5)
    assert probe.ask("robot/stop_trial")[0]
    probe.reach("limp", trial_open=False)
    trial = load_trial(lab.folder / "trials/pendulum/trial_001")
    assert trial.complete and trial.event("stop") and not trial.event("end")
    assert trial.header.policy["parameters"][gain.split(".")[1]] == 0.01

    assert probe.ask("robot/set_torque", True)[0]
    assert change("deactivate")
    probe.reach("limp")
    assert all(map(change, ("cleanup", "configure", "activate")))
    assert probe.ask("robot/set_torque", True) == (True, "holding")


@pytest.mark.parametrize(
    ("arguments", "code", "reason"),
    [({"port": "/dev/no such"}, 2, "/dev/no such"), ({"max_speed": "9"}, 2, "max_speed"), ({"robot": "x"}, 2, "'x'")],
)
def test_a_node_that_cannot_start_says_why(lab, arguments, code, reason):
    output = lab.launch("robot", **arguments).finish(code)
    assert reason in output and "Traceback" not in output


@pytest.mark.slow
def test_a_fall_is_guarded_and_announced_and_the_robot_gets_up_when_asked(lab):
    lab.launch("robot", port="virtual+push=0@8", torque="true")
    probe = lab.probe()
    limits = probe.hear(Float64MultiArray, "ukemi/torque_limits")
    probe.reach("holding")
    assert not probe.ask("robot/get_up")[0]
    assert "fell" in probe.reach("limp")["reason"]
    (fall,) = [event for event in probe.events if event["kind"] == "fall"]
    assert abs(fall["details"]["direction"]) < 0.7 and max(limits[-1].data) == 0
    assert probe.ask("robot/get_up") == (True, "holding")
    assert probe.events[-1]["details"]["stands"]


@pytest.mark.slow
def test_a_network_of_over_a_mebibyte_is_deployed_and_run(lab, tmp_path):
    policy = imported(tmp_path, perceptron(size=0.001, metadata={"notes": "x" * 2**20})).policy
    policy.save(tmp_path / "network.json")
    lab.launch("robot")
    probe = lab.probe()
    probe.reach("limp")
    lab.ukemi("ros", "deploy", "network.json").finish()
    probe.reach("limp", policy=policy.digest)
    assert probe.ask("robot/start_trial")[0]
    assert not probe.reach("limp", trial="trial_001", trial_open=False)["result"]["fell"]
