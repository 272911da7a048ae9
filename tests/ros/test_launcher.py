import json
import os
import runpy
import signal
import subprocess
import sys
from types import SimpleNamespace

import pytest

from tests.ros.network import PATIENCE, ROOT, ended, until
from ukemi_core.errors import InputError
from ukemi_ros.launcher import read_launch

NODE = '<node pkg="ukemi_ros" exec="robot">{}</node>'


@pytest.mark.parametrize("name", ["robot", "workstation", "hil", "replay"])
def test_every_shipped_file_takes_robot_port_and_namespace(name):
    given = {"robot": "pendulum", "port": "virtual:3", "namespace": "a/b"} | ({"log": "x"} if name == "replay" else {})
    launch = read_launch(ROOT / "launch" / f"{name}.launch.xml", given)
    assert launch.nodes and launch.nodes == read_launch(name, given).nodes
    for node in launch.nodes:
        assert {"__ns:=/a/b", 'robot:="pendulum"'} <= set(node.command)
        assert node.environment["UKEMI_NETWORK"] == "localhost"
        assert node.environment["UKEMI_STOP_WITH_PARENT"] == "1"
    assert read_launch(name, {}, only_arguments=True).arguments["port"][0] == "virtual"


@pytest.mark.parametrize(
    ("name", "content"),
    [("hil", None), ("hil.launch.xml", None), ("hil", b"Notes on the rig"), ("hil", b"\x7fELF\0\xff"), ("hil", b"")],
)
def test_a_folder_or_an_unrelated_file_does_not_hide_a_shipped_file(ukemi, tmp_path, name, content):
    expected = read_launch(name, {})
    if content is None:
        (tmp_path / name).mkdir()
    else:
        (tmp_path / name).write_bytes(content)
    assert read_launch(name, {}) == expected
    assert "max_trials" in ukemi("launch", name, "--show-args")


def test_a_launch_file_of_a_shipped_name_comes_first_and_a_folder_is_refused(ukemi, tmp_path):
    (tmp_path / "hil").write_text('<launch><arg name="mine" default="1"/></launch>')
    assert list(read_launch("hil", {}).arguments) == ["mine"]
    (tmp_path / "robot.launch.xml").write_text("<lanch>")
    assert "not valid XML" in ukemi("launch", "robot.launch.xml", code=2)
    (tmp_path / "trials").mkdir()
    assert "trials is a folder" in ukemi("launch", "trials", code=2)


def test_a_users_text_stays_text():
    text = """$(env HOME) "a" 'b'; #c: [é]"""
    (node,) = read_launch("robot", {"trials": text, "policy": "007"}).nodes
    values = dict(word.split(":=", 1) for word in node.command if ":=" in word)
    assert json.loads(values["trials"]) == text and json.loads(values["policy"]) == "007"


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        ('<executable cmd="ls"/>', "the tag <executable>"),
        ('<group if="false"><timer period="1"/></group>', "the tag <timer>"),
        (NODE.format('<env name="a" value="b"/>'), "the tag <env>"),
        ('<node pkg="ukemi_ros" exec="robot" launch-prefix="gdb"/>', "attribute 'launch-prefix'"),
        ('<let name="a" value="$(command ls)"/>', r"substitution \$\(command ls\)"),
        ('<let name="a" value="$(var b)"/>', "is used before"),
        ('<arg name="needed"/>', "needs the argument needed"),
        ('<node pkg="ukemi_ros" exec="robbot"/>', "no node named 'ukemi_ros.robbot'"),
        ('<node pkg="ukemi_ros" exec="robot" namespace="my robot"/>', "cannot name a node or a namespace"),
        ('<include file="$(dirname)/own.launch.xml"/>', "nested more than"),
        ("<node", "not valid XML"),
    ],
)
def test_what_it_does_not_know_is_refused_by_name(tmp_path, body, cause):
    (path := tmp_path / "own.launch.xml").write_text(f"<launch>{NODE.format('')}{body}</launch>")
    with pytest.raises(InputError, match=cause):
        read_launch(path, {})


def test_a_mistyped_argument_is_refused(ukemi):
    assert "no argument of hil.launch.xml named 'prot'" in ukemi("launch", "hil", "prot:=/dev/ttyUSB0", code=2)
    assert "name:=value" in ukemi("launch", "hil", "port=/dev/ttyUSB0", code=2)


@pytest.mark.slow
@pytest.mark.parametrize("ending", [signal.SIGTERM, signal.SIGKILL])
def test_the_robot_rests_however_the_launcher_ends(lab, ending):
    launch, probe = lab.launch("robot", robot="pendulum", torque="true"), lab.probe()
    probe.reach("holding")
    launch.process.send_signal(ending)
    probe.reach("limp")
    until(lambda: ended(launch.pid("robot")))


@pytest.fixture
def own_node(lab, monkeypatch):
    """Install a line of Python as a node of the package `own`."""
    monkeypatch.setenv("AMENT_PREFIX_PATH", str(lab.folder))

    def install(name, code):
        script = lab.folder / "lib/own" / name
        script.parent.mkdir(parents=True, exist_ok=True)
        script.write_text(f"#!{sys.executable}\nimport os, signal, time\n{code}")
        script.chmod(0o755)

    return install


def test_a_node_that_ignores_signals_is_killed(lab, own_node):
    ignore = "[signal.signal(number, signal.SIG_IGN) for number in (2, 15)]"
    own_node("deaf", f"{ignore}; print('deaf now', flush=True); time.sleep(600)")
    (lab.folder / "own.xml").write_text('<launch><node pkg="own" exec="deaf" sigterm_timeout="0.1"/></launch>')
    launch = lab.ukemi("launch", "own.xml")
    launch.wait_for("deaf now")
    launch.process.send_signal(signal.SIGINT)
    assert "killed by signal 9" in launch.finish(130)


def test_a_launcher_that_cannot_write_still_interrupts_each_node_once(lab, own_node):
    count = "signal.signal(signal.SIGINT, lambda *_: print('SIGINT', flush=True))"
    own_node("counter", f"{count}; os.mkdir('ready'); time.sleep(600)")
    own_node("failing", "while not os.path.exists('ready'): time.sleep(0.01)\nraise SystemExit(1)")
    nodes = '<node pkg="own" exec="counter" sigterm_timeout="2"/><node pkg="own" exec="failing" on_exit="shutdown"/>'
    (lab.folder / "own.xml").write_text(f"<launch>{nodes}</launch>")
    reader, writer = os.pipe()
    os.close(reader)
    with os.fdopen(writer) as broken:
        command = [sys.executable, "-u", "-m", "ukemi_cli", "launch", "own.xml"]
        done = subprocess.run(command, cwd=lab.folder, stdout=subprocess.PIPE, stderr=broken, timeout=PATIENCE)
    assert done.stdout.split() == [b"SIGINT"]
    assert done.returncode == 1


@pytest.mark.parametrize(
    ("executable", "code", "fails"),
    [
        ("ukemi_ros/robot", 1, True),
        ("ukemi_ros/robot", -signal.SIGKILL, True),
        ("ukemi_ros/robot", 0, False),
        ("ukemi_ros/robot", -signal.SIGINT, False),
        ("ukemi_ros_sim/experiment", 2, True),
        ("ukemi_ros_sim/replay", 2, True),
        ("ukemi_ros_sim/sim", 2, True),
        ("ukemi_ros_sim/sim", -signal.SIGKILL, False),
        ("other_package/robot", 1, False),
    ],
)
def test_the_handler_for_ros2_launch_raises_when_a_node_has_failed(monkeypatch, executable, code, fails):
    """pip cannot install ROS's `launch`, so stand-ins for its classes hand the handler through."""
    classes = SimpleNamespace(
        LaunchContext=object,
        ProcessExited=object,
        LaunchDescription=list,
        RegisterEventHandler=lambda handler: handler,
        OnProcessExit=lambda *, on_exit: on_exit,
    )
    for module in ("launch", "launch.actions", "launch.event_handlers", "launch.events.process"):
        monkeypatch.setitem(sys.modules, module, classes)
    (handler,) = runpy.run_path(ROOT / "launch/exit_code.launch.py")["generate_launch_description"]()
    event = SimpleNamespace(returncode=code, cmd=[f"/ws/lib/{executable}", "--ros-args"], process_name="node-1")
    if fails:
        with pytest.raises(RuntimeError, match=f"node-1 failed with exit code {code}"):
            handler(event, None)
    else:
        assert handler(event, None) is None
