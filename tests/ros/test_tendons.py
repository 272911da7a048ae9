import contextlib
import time

import numpy as np
import pytest
from geometry_msgs.msg import Point, PointStamped, Pose, PoseArray

from tests.ros.network import repeating, seconds, until, wait_ticks
from ukemi_core.side_channel import socket_path


def tip(message):
    return np.array([getattr(message.poses[0].position, axis) for axis in "xyz"])


@contextlib.contextmanager
def filming(probe, topic, markers):
    """Publish markers that stand still, as a camera's driver would."""
    publisher = probe.node.create_publisher(PoseArray, topic, 10)

    def publish():
        frame = PoseArray(poses=[Pose(position=Point(x=0.05, y=0.0, z=-0.05))] * markers)
        frame.header.stamp.sec, frame.header.stamp.nanosec = divmod(time.time_ns() - 40_000_000, 10**9)
        publisher.publish(frame)

    with repeating(publish):
        yield


@pytest.mark.slow
def test_the_finger_follows_a_target_on_its_topic_and_shows_its_marker_as_a_camera_would(lab):
    lab.launch("tendon", experiment="false", torque="true")
    probe, target = lab.probe(), np.array([0.045, 0.008, -0.052])
    frames = probe.hear(PoseArray, "markers")
    probe.reach("holding", robot="tendon_finger", task="trace")
    targets = probe.publisher(PointStamped, "robot/target")
    targets.publish(PointStamped(point=Point(x=0.3)))
    probe.refusal("The target is out of reach")
    targets.publish(PointStamped(point=Point(**dict(zip("xyz", target.tolist(), strict=True)))))
    until(lambda: frames and np.linalg.norm(tip(frames[-1]) - target) < 0.001)
    assert np.median(np.diff([seconds(frame) for frame in frames])) > 0.03
    assert frames[-1].header.frame_id == "base_link"


@pytest.mark.slow
def test_a_rig_on_a_device_takes_its_markers_from_the_cameras_topic(lab):
    port, probe = lab.device("--robot", "tendon_finger"), lab.probe()
    socket_path(port).unlink()  # Without its side channel, nothing tells it from hardware.
    with filming(probe, "/camera/markers", markers=2):
        output = lab.ukemi("run", "trace", "--robot", "tendon_finger", "--port", port, "--yes").finish(1)
    assert "A frame has 2 markers, not 1" in output
    lab.launch("robot", robot="tendon_finger", port=port)
    frames = probe.hear(PoseArray, "markers")
    with filming(probe, "/camera/markers", markers=1):
        wait_ticks(frames, 5)
    assert tip(frames[-1]).tolist() == [0.05, 0.0, -0.05]
