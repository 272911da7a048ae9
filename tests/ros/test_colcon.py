import shutil
import sys
from pathlib import Path

import pytest

from tests.rig import SAMPLES
from tests.ros.network import ROOT


@pytest.mark.slow
def test_colcon_builds_working_nodes_and_installs_the_launch_files(lab):
    for name in ("ros_ws/src", "launch"):
        shutil.copytree(ROOT / name, lab.folder / name, symlinks=True, ignore=shutil.ignore_patterns("__pycache__"))
    lab.start(Path(sys.executable).with_name("colcon"), "build", where="ros_ws").finish(patience=300)
    install = lab.folder / "ros_ws/install"
    shared = install / "ukemi_ros/share/ukemi_ros/launch"
    assert sorted(path.name for path in shared.iterdir()) == sorted(path.name for path in (ROOT / "launch").iterdir())

    def launch(*arguments):
        script = 'source "$0" && exec "$@"'
        return lab.start(
            "bash", "-c", script, install / "setup.bash", *install.glob("*/bin/ukemi"), "launch", *arguments
        )

    robot = launch(shared / "robot.launch.xml", "robot:=pendulum", "torque:=true")
    lab.probe().reach("holding")
    assert str(install / "ukemi_ros/lib/ukemi_ros/robot") in Path(f"/proc/{robot.pid('robot')}/cmdline").read_text()
    launch("replay", f"log:={SAMPLES / 'v1/walk_trial'}", "loop:=false", "rate:=20", "namespace:=old").finish()
