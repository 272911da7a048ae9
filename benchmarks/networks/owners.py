"""Microban and Open Duck, imported as their owners would import them."""

from pathlib import Path
from typing import NamedTuple

from benchmarks.common import real_data
from ukemi_control.policy import Policy
from ukemi_core.robot import Robot
from ukemi_sim.networks.importing import import_policy
from ukemi_sim.robots.new import new_robot

LAYOUTS = Path(__file__).resolve().parents[2] / "examples" / "layouts"
# Each one's scene, network, servo, and the supply on which its owner runs it [V].
_FILES = {
    "microban": ("model/scene.xml", "policy.onnx", "XL330", 7.5),
    "open_duck": ("model/scene_flat_terrain.xml", "BEST_WALK_ONNX_2.onnx", "STS3215", 7.4),
}


class Imported(NamedTuple):
    """An owner's two files, and what Ukemi made of them."""

    scene: Path
    network: Path
    robot: Robot
    policy: Policy


def imported(name: str, folder: Path) -> Imported:
    """Import a robot into a folder, and then its network with the layout among the examples."""
    scene_file, network_file, servo, voltage = _FILES[name]
    scene = real_data(name) / scene_file
    network = real_data(name) / network_file
    robot = new_robot(scene, folder / name, servo=servo, voltage=voltage).robot
    policy = import_policy(network, robot, layout=LAYOUTS / f"{name}.toml", simulate=False).policy
    return Imported(scene, network, robot, policy)
