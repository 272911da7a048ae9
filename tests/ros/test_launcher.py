import json
import signal
import sys

import pytest

from tests.ros.network import ROOT, ended, until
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
    assert read_launch(name, {}, only_arguments=True).arguments["port"][0] == "virtual"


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


@pytest.mark.parametrize("ending", [signal.SIGTERM, signal.SIGKILL])
def test_the_robot_rests_however_the_launcher_ends(lab, ending):
    launch, probe = lab.launch("robot", robot="pendulum", torque="true"), lab.probe()
    probe.reach("holding")
    launch.process.send_signal(ending)
    probe.reach("limp")
    until(lambda: ended(launch.pid("robot")))


def test_a_node_that_ignores_signals_is_killed(lab, monkeypatch):
    (script := lab.folder / "lib/deaf/node").parent.mkdir(parents=True)
    ignore = "import signal, time; [signal.signal(number, signal.SIG_IGN) for number in (2, 15)]"
    script.write_text(f"#!{sys.executable}\n{ignore}; print('deaf now', flush=True); time.sleep(600)")
    script.chmod(0o755)
    (lab.folder / "own.xml").write_text('<launch><node pkg="deaf" exec="node" sigterm_timeout="0.1"/></launch>')
    monkeypatch.setenv("AMENT_PREFIX_PATH", str(lab.folder))
    launch = lab.ukemi("launch", "own.xml")
    launch.wait_for("deaf now")
    launch.process.send_signal(signal.SIGINT)
    assert "killed by signal 9" in launch.finish(130)
