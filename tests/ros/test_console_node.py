"""What the robot node offers to viewers: odometry, and a console that attaches. And a camera on topics."""

import contextlib
import json
import math
import time
from pathlib import Path
from xml.etree.ElementTree import fromstring

import cv2
import numpy as np
import pytest
from geometry_msgs.msg import PoseStamped, Twist, Vector3
from nav_msgs.msg import Odometry
from rosbags.highlevel import AnyReader
from rosbags.interfaces import QosDurability
from ruamel.yaml import YAML
from sensor_msgs.msg import CompressedImage, Image

import ukemi_ros
from tests.camera.test_camera import OVERHEAD, flat_frame
from tests.console.served import Served
from tests.ros.network import ROOT, repeating, until
from ukemi_control.live import reckoning
from ukemi_control.vision.camera_file import CameraFile
from ukemi_control.vision.feeds import Webcams
from ukemi_core import rotations
from ukemi_ros.robot.odometry import odometry_message

VIEWERS = Path(ukemi_ros.__file__).parent / "viewers"


def streaming(publisher, message):
    return repeating(lambda: publisher.publish(message))


@pytest.mark.slow
def test_odom_follows_a_walk_and_a_console_attaches(lab, walk_policy):
    walk_policy.save(lab.folder / "mine.json")
    lab.launch("robot", torque="true")
    probe = lab.probe()
    odom = probe.hear(Odometry, "odom")
    probe.reach("holding")
    with streaming(probe.publisher(Twist, "cmd_vel"), Twist(linear=Vector3(x=0.08))):
        until(lambda: odom and odom[-1].pose.pose.position.x > 0.2)
        walking = odom[-1]
    assert (walking.header.frame_id, walking.child_frame_id) == ("odom", "base_link")
    assert 0.04 < walking.twist.twist.linear.x < 0.16
    assert odom[0].pose.covariance[0] < walking.pose.covariance[0] < 0.2**2

    with contextlib.closing(Served(lab.folder, "console", "--attach")) as console:
        line = console.line()
        line.reach("holding")
        assert len(until(lambda: line.known["servos"])) == 16
        line.ask("gain", name="gait.pitch_gain", value=0.123)
        until(lambda: probe.statuses[-1]["gains"]["gait.pitch_gain"] == 0.123)
        line.ask("deploy", name="mine.json")
        probe.reach("holding", policy=walk_policy.digest)
        line.drive_until(lambda: line.state == "walking")
        line.ask("push", kind="push", degrees=180)
        until(lambda: line.said("Fall"))
        line.ask("emergency_stop")
        line.reach("emergency_stop")
    assert probe.ask("robot/reset_emergency_stop") == (True, "limp")  # The node outlives the console.


def test_the_twist_is_in_the_torsos_frame():
    leaning = rotations.multiply(
        *(rotations.from_rotation_vector(np.array(turn)) for turn in ([0, 0, 2.0], [0, 0.3, 0]))
    )
    estimate = reckoning.Odometry(np.array([1.0, 2.0]), leaning, np.array([0.1, 0, 0]), 0.2, 0.1, np.full(3, 0.01))
    message = odometry_message(5 * 10**9, estimate)
    linear = message.twist.twist.linear
    in_odom = rotations.rotate(leaning, np.array([linear.x, linear.y, linear.z]))
    assert in_odom == pytest.approx([0.1 * math.cos(2), 0.1 * math.sin(2), 0])
    assert np.reshape(message.pose.covariance, (6, 6)).diagonal()[[0, 1, 5]] == pytest.approx([0.04, 0.04, 0.01])


def test_a_trial_holds_the_urdf_for_a_late_viewer(walked, bioloid):
    with AnyReader([walked.log]) as bag:
        (connection,) = (one for one in bag.connections if one.topic == "/robot_description")
        ((_, _, data),) = bag.messages([connection])
        urdf = fromstring(bag.deserialize(data, connection.msgtype).data)
    assert set(bioloid.joint_names) < {joint.get("name") for joint in urdf}
    assert connection.ext.offered_qos_profiles[0].durability == QosDurability.TRANSIENT_LOCAL


def test_the_viewers_name_only_documented_topics():
    documented = (ROOT / "docs/reference/ros-interfaces.md").read_text()
    displays = YAML(typ="safe").load(VIEWERS / "ukemi.rviz")["Visualization Manager"]["Displays"]
    topics = [value["Value"] for display in displays for key, value in display.items() if key.endswith("Topic")]
    layout = json.loads((VIEWERS / "foxglove.json").read_text())
    panels = layout["configById"]
    assert all(f'"{name}"' in json.dumps(layout["layout"]) for name in panels)
    topics += [text.split(".")[0] for text in json.dumps(panels).split('"') if text.startswith("/")]
    assert len(topics) == 11 and all(f"`{topic[1:]}`" in documented for topic in topics)


@pytest.mark.slow
def test_a_camera_reads_image_topics_and_publishes_a_pose(lab, bioloid):
    frame = flat_frame((390, 160))
    probe = lab.probe()
    camera = OVERHEAD.model_copy(update={"source": "topic:/image"})
    file = CameraFile(robot="bioloid_gp", marker_size=0.06, cameras=(camera,))
    file.save(lab.folder / "camera.json")

    raw = Image(height=480, width=640, step=640, encoding="mono8", data=frame.tobytes())
    with contextlib.closing(Webcams(file, bioloid)) as webcams, streaming(probe.publisher(Image, "image"), raw):
        webcams.wait_for_frames()
        position, age = until(webcams.take)
    assert position[0, :2] == pytest.approx([0.1, 0.05], abs=0.001) and age >= 0

    poses = probe.hear(PoseStamped, "camera/pose")
    lab.ukemi("camera", "track", "camera.json", "topic:/image/compressed", "--ros")
    packed = CompressedImage(format="png", data=cv2.imencode(".png", frame)[1].tobytes())
    began = time.time()
    with streaming(probe.publisher(CompressedImage, "image/compressed"), packed):
        message = until(lambda: poses)[0]
    assert (message.pose.position.x, message.pose.orientation.z) == pytest.approx((0.1, math.sqrt(0.5)), abs=0.003)
    assert message.header.stamp.sec >= int(began)
