"""The console on a virtual robot, through the line that a page uses."""

import contextlib
import json
import os
import re
import signal
from pathlib import Path

import mujoco
import numpy as np
import pytest

from tests.console.served import until
from ukemi_core.robot import load_robot
from ukemi_core.trial import load_trial
from ukemi_sim.console.gate import Gate
from ukemi_sim.console.view import Sight, View
from ukemi_sim.physics.shapes import mesh_in_body
from ukemi_sim.physics.simulation import build_scene


@pytest.mark.slow
def test_one_page_drives_and_any_may_stop(serve):
    console = serve("console")
    driver, other = console.line(), console.line()
    driver.ask("torque")
    driver.reach("holding")
    driver.drive_until(lambda: driver.state == "walking")

    def is_refused():
        if other.known["status"]["other_driver"]:
            other.ask("get_up")
        return "Another page is driving" in other.known["notice"][1]

    driver.drive_until(is_refused)
    driver.reach("holding")  # It fell silent.
    driver.drive_until(lambda: driver.state == "walking")
    other.ask("stop")
    driver.drive_until(lambda: driver.state == "limp")

    other.ask("emergency_stop")
    other.reach("emergency_stop")
    assert "Reset it first" in other.refusal("torque")
    other.ask("reset")
    other.reach("limp")


@pytest.mark.slow
def test_the_ghost_notices_a_servo_that_is_worn_out(serve, walk_bias, tmp_path):
    walk_bias.save(tmp_path / "bias.json")
    line = serve("console", "--bias", "bias.json", "--get-up").line()
    line.ask("torque")
    line.reach("holding")
    assert line.known["status"]["corrected"] and not line.known["alarms"]
    line.ask("wear", joint="l_knee")
    line.drive_until(lambda: line.said("l_knee lags as a weak servo would"), forward=0.5)


@pytest.mark.slow
def test_a_transfer_is_stopped_and_resumed(serve, tmp_path):
    line = serve("console", "--robot", "pendulum").line()
    start = {"task": "track", "name": "swing", "max_trials": 1}
    line.ask("start_transfer", **start)
    line.reach("awaiting_go_ahead")
    assert "An experiment has the robot" in line.refusal("torque")
    line.ask("stop")
    until(lambda: not line.known["transfer"]["running"] and line.state == "limp")
    assert not list(tmp_path.glob("experiments/swing/**/*.mcap"))

    line.ask("start_transfer", **start)
    line.reach("awaiting_go_ahead")
    line.ask("go_ahead", go=True)
    until(lambda: line.known["transfer"].get("has_report"))
    summary = json.loads((tmp_path / "experiments/swing/summary.json").read_text())
    assert len(summary["trials"]) == len(line.known["transfer"]["rows"]) == 1


@pytest.mark.slow
def test_a_robot_that_disappears_is_named_in_the_page_and_the_terminal(serve):
    console = serve("console", "--robot", "pendulum")
    line = console.line()
    line.ask("torque")
    line.reach("holding")
    (station,) = Path(f"/proc/{console.process.pid}/task/{console.process.pid}/children").read_text().split()
    (robot,) = Path(f"/proc/{station}/task/{station}/children").read_text().split()
    os.kill(int(robot), signal.SIGKILL)
    assert console.process.wait(60) == 1
    assert re.search(r"ukemi: .*(virtual robot has stopped|cut the power)", console.output, re.IGNORECASE)
    assert "The robot is gone" in line.known["alarms"][0]


@pytest.mark.slow
def test_a_watched_run_asks_in_the_page(serve, tmp_path):
    console = serve("run", "walk", "--watch", "--repeat", 2)
    line = console.line()
    line.reach("awaiting_go_ahead")
    assert "Put bioloid_gp at the start" in line.known["status"]["question"]
    assert "An experiment has the robot" in line.refusal("record")
    line.ask("go_ahead", go=True)
    line.reach("awaiting_distance")
    line.ask("distance", text="5 cm")
    until(lambda: "the legs estimate" in line.known["status"]["question"])
    tape = re.search(r"shows (\S+) cm", line.known["status"]["question"])[1]
    line.ask("distance", text=tape.replace(".", ","))
    line.reach("awaiting_go_ahead")
    line.ask("stop")
    assert console.process.wait(60) == 130
    assert line.known["alarms"] == ["The console has ended."]
    assert load_trial(tmp_path / "trials/trial_001").event("distance").details["distance"] == pytest.approx(
        float(tape) / 100
    )
    assert not (tmp_path / "trials/trial_002").exists()


@pytest.mark.slow
def test_a_watched_transfer_ends_as_any_other(serve, tmp_path):
    console = serve(
        "transfer", "track", "--robot", "pendulum", "--watch", "--yes", "--max-trials", 1, "--generations", 1
    )
    assert console.process.wait(240) == 0
    assert len(json.loads((tmp_path / "experiments/track/summary.json").read_text())["trials"]) == 1


def test_a_body_cannot_be_watched(ukemi):
    assert "shows a robot with servos" in ukemi("run", "land", "--watch", code=2)


@pytest.mark.parametrize("name", ["x_humanoid", "so101", "tendon_skin"])
def test_the_view_puts_each_body_where_mujoco_has_it(name):
    robot = load_robot(name)
    scene = build_scene(robot)
    pose = np.random.default_rng(0).uniform(*robot.limits)
    data = mujoco.MjData(scene.model)
    data.qpos[:] = scene.place(pose)
    mujoco.mj_kinematics(scene.model, data)
    with contextlib.closing(Gate("127.0.0.1")) as gate:
        server = gate.open(None, lambda place: None)
        view = View(server, robot)
        view.overlay(True)
        view.show(Sight(None, data.qpos.copy(), np.zeros(2), np.zeros((len(robot.marker_names), 3))))
        assert not server.scene.get_handle_by_name("/robot").visible
        frames = {0: ("/ghost", np.zeros(3), np.eye(3))}
        for body in range(1, scene.model.nbody):
            path, position, turn = frames[scene.model.body_parentid[body]]
            node = server.scene.get_handle_by_name(f"{path}/{body}")
            own = np.zeros(9)
            mujoco.mju_quat2Mat(own, node.wxyz)
            frames[body] = node.name, position + turn @ node.position, turn @ own.reshape(3, 3)
            assert frames[body][1] == pytest.approx(data.xpos[body], abs=1e-3)
            assert frames[body][2].ravel() == pytest.approx(data.xmat[body], abs=3e-3)


def test_each_kind_of_geom_is_drawn_at_its_size_and_place():
    model = mujoco.MjModel.from_xml_string(
        """<mujoco><asset><mesh name="m" vertex="0 0 0 1 0 0 0 2 0 0 0 3"/></asset><worldbody>
        <geom type="box" size="1 2 3" pos="1 0 0"/><geom type="capsule" size="1" fromto="0 0 0 4 0 0"/>
        <geom type="cylinder" size="1 2"/><geom type="ellipsoid" size="1 2 3"/><geom type="mesh" mesh="m" pos="0 0 1"/>
        </worldbody></mujoco>"""
    )
    bounds = [
        [0, -2, -3, 2, 2, 3],
        [-1, -1, -1, 5, 1, 1],
        [-1, -1, -2, 1, 1, 2],
        [-1, -2, -3, 1, 2, 3],
        [0, 0, 1, 1, 2, 4],
    ]
    for geom, expected in enumerate(bounds):
        assert mesh_in_body(model, geom).bounds.ravel() == pytest.approx(expected, abs=0.15)
