"""The nodes still offer every topic, service and parameter that the release's manual documents.

`tests/release/ros_interfaces.json` lists them for each way of launching, and then by node. Nothing may leave that file.
"""

import importlib.util
import json
import time

import pytest
from rcl_interfaces.srv import DescribeParameters, ListParameters

from tests.rig import SAMPLES
from tests.ros.network import PATIENCE, ROOT

RELEASED = json.loads((ROOT / "tests/release/ros_interfaces.json").read_text())
NAMESPACE = "released"
LAUNCHES = {
    "biped": ("robot", {"imu_topic": "given/imu", "pose_topic": "given/pose"}),
    "rig": ("robot", {"robot": "tendon_finger", "markers_topic": "given/markers"}),
    # With no robot node to be found, the experiment waits, and so it cannot end before it has been seen.
    "workstation": ("workstation", {"robot": "pendulum", "shadow": "true"}),
    "replay": ("replay", {"log": SAMPLES / "v1/walk_trial", "paused": "true"}),
    "rig_replay": ("replay", {"log": SAMPLES / "tendons_v1/trial", "paused": "true"}),
}
HAS_TF = importlib.util.find_spec("tf2_msgs") is not None


def released_endpoints(interfaces):
    """Return the role, full name and type of each topic and service. The release offers tf only with `tf2_msgs`."""
    endpoints = set()
    for role in ("publishes", "subscribes", "serves"):
        for name, kind in interfaces.get(role, {}).items():
            full_name = name if name.startswith("/") else f"/{NAMESPACE}/{name}"
            if HAS_TF or not kind.startswith("tf2_msgs/"):
                endpoints.add((role, full_name, kind))
    return endpoints


def offered_endpoints(probe, node):
    """Return the same for a running node, together with its hidden helpers, such as `_robot_emergency`."""
    queries = {
        "publishes": probe.node.get_publisher_names_and_types_by_node,
        "subscribes": probe.node.get_subscriber_names_and_types_by_node,
        "serves": probe.node.get_service_names_and_types_by_node,
    }
    endpoints = set()
    for member, namespace in probe.node.get_node_names_and_namespaces():
        if member == node or member.startswith(f"_{node}_"):
            for role, query in queries.items():
                endpoints |= {(role, name, kind) for name, kinds in query(member, namespace) for kind in kinds}
    return endpoints


def offered_parameters(probe, node):
    return set(probe.call(ListParameters, f"{node}/list_parameters").result.names)


def assert_all_appear(wanted, find, *arguments):
    """Discovery takes a while, so ask until nothing is missing."""
    deadline = time.monotonic() + PATIENCE
    while missing := wanted - find(*arguments):
        assert time.monotonic() < deadline, f"No longer offered: {sorted(missing)}"
        time.sleep(0.05)


@pytest.mark.slow
@pytest.mark.parametrize("case", RELEASED)
def test_the_released_topics_services_and_parameters_are_still_offered(lab, case):
    launch_file, arguments = LAUNCHES[case]
    lab.launch(launch_file, namespace=NAMESPACE, **arguments)
    probe = lab.probe(NAMESPACE)
    for node, interfaces in RELEASED[case].items():
        assert_all_appear(released_endpoints(interfaces), offered_endpoints, probe, node)

        read_only = interfaces.get("read_only", [])
        live = interfaces.get("live", [])
        assert_all_appear({*read_only, *live}, offered_parameters, probe, node)
        described = probe.call(DescribeParameters, f"{node}/describe_parameters", names=[*read_only, *live])
        assert [parameter.name for parameter in described.descriptors if not parameter.read_only] == live
