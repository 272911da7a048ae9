"""The install for a system ROS 2, and what the ROS packages declare."""

import ast
import os
import re
import shutil
import sys
import sysconfig
from pathlib import Path
from xml.etree import ElementTree

import pytest

from tests.rig import SAMPLES
from tests.ros.network import ROOT

PACKAGES = sorted(path.parent for path in ROOT.glob("ros_ws/src/*/package.xml"))
ROSDEP_KEYS = {
    "bs4": "python3-bs4",
    "click": "python3-click",
    "numpy": "python3-numpy",
    "pydantic": "python3-pydantic",
    "rich": "python3-rich",
    "rosbags": "python3-rosbags-pip",
    "ruamel": "python3-ruamel.yaml",
    "serial": "python3-serial",
}
"""The key of any other module is its own name, as a ROS package."""
FROM_PIP_ALONE = {"PIL", "cv2", "google", "mcap", "onnx", "onnxruntime", "pyarrow", "tomli_w", "ukemi_sim"}
FOR_LAUNCH_FILES = {"launch", "launch_ros", "launch_xml", "ros2launch"}


def imported_modules(folder):
    modules = set()
    for path in folder.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import):
                modules.update(alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom) and node.level == 0:
                modules.add(node.module)
    return {module.partition(".")[0] for module in modules} - sys.stdlib_module_names


@pytest.mark.parametrize("package", PACKAGES, ids=lambda path: path.name)
def test_a_package_declares_exactly_what_it_uses(package):
    source = package / package.name
    modules = imported_modules(source) - FROM_PIP_ALONE - {package.name}
    used = {ROSDEP_KEYS.get(module, module) for module in modules}
    if (source / "launch_files").exists():
        used |= FOR_LAUNCH_FILES
    declared = {element.text for element in ElementTree.parse(package / "package.xml").iter("exec_depend")}
    assert declared == used


def copy_checkout(folder):
    for name in ("ros_ws/src", "launch", "sim", "calibration", "firmware_tools"):
        shutil.copytree(ROOT / name, folder / name, symlinks=True, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, folder)


def stand_in_for_ros(folder):
    """Return a script that puts rclpy on PYTHONPATH, as ROS's does, and with it every library here but Ukemi."""
    folder.mkdir()
    for path in Path(sysconfig.get_path("purelib")).iterdir():
        if not re.match(r"ukemi|__editable__|pip\b", path.name):
            (folder / path.name).symlink_to(path)
    (folder / "setup.bash").write_text(f"export PYTHONPATH={folder}\n")
    return folder / "setup.bash"


@pytest.mark.slow
def test_the_documented_install_gives_nodes_that_run_in_the_venv(lab):
    steps = re.search(
        r"### With a system ROS 2.*?```sh\n(.*?)```", (ROOT / "docs/guides/ros.md").read_text(), re.DOTALL
    )[1]
    steps = steps.replace("/opt/ros/jazzy/setup.bash", str(stand_in_for_ros(lab.folder / "ros")))
    copy_checkout(lab.folder)
    environment = os.environ | {
        "HOME": str(lab.folder),
        "PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}",  # Our Python and colcon act as the system's.
        "PIP_NO_INDEX": "1",
        "PIP_NO_BUILD_ISOLATION": "0",  # pip reads this as the value of "build isolation".
    }
    environment.pop("PYTHONPATH", None)
    lab.start("bash", "-ec", steps, env=environment).finish(patience=600)

    install = lab.folder / "ros_ws/install"
    scripts = sorted(install.glob("ukemi_ros*/lib/ukemi_ros*/*"))
    assert [script.name for script in scripts] == ["robot", "experiment", "replay", "sim"]
    for script in scripts:
        assert script.read_text().splitlines()[0] == f"#!{lab.folder}/.venvs/ukemi/bin/python"
    shared = install / "ukemi_ros/share/ukemi_ros/launch"
    assert {path.name for path in shared.iterdir()} == {path.name for path in ROOT.glob("launch/*.launch.*")}

    def launch(*arguments):
        sources = [line for line in steps.splitlines() if line.startswith("source ")]
        script = "\n".join([*sources, 'exec ukemi launch "$@"'])
        return lab.start("bash", "-ec", script, "bash", *arguments, where="ros_ws", env=environment)

    robot = launch(shared / "robot.launch.xml", "robot:=pendulum", "torque:=true")
    lab.probe().reach("holding")
    assert str(install / "ukemi_ros/lib/ukemi_ros/robot") in Path(f"/proc/{robot.pid('robot')}/cmdline").read_text()
    replay = launch("replay", f"log:={SAMPLES / 'v1/walk_trial'}", "loop:=false", "rate:=20", "namespace:=old")
    replay.finish(patience=300)
