"""The ordinary ways in which a run goes wrong: a slow joint, a signal, a user's code, the disk, a stalled host."""

import contextlib
import errno
import os
import pty
import resource
import shutil
import signal
import subprocess
import sys
import threading
import time

import numpy as np
import pytest

from tests.rig import Release, bench_of, edited, process, served, size_of, wait_for
from ukemi_cli.main import main
from ukemi_control.deploy import record_trial, resolve_policy, score_trial
from ukemi_control.loop import ControlLoop
from ukemi_control.tasks import Track
from ukemi_core.errors import HardwareError, InputError, Stopped, TorqueStillOn, UkemiError
from ukemi_core.signals import ONE_EVENT, StopSignals
from ukemi_core.trial import bag, load_trial
from ukemi_sim.search import refine

CONTROLLER = """\
import time
import numpy as np
from ukemi_control.controllers import Controller, Parameter
from ukemi_core.types import Command

class Mine(Controller):
    name = "{name}"
    tasks = ("track",)
    parameters = {{"angle": Parameter(0.8, 0.0, 1.0)}}

    def start_pose(self):
        return self.values["angle"][:, None]

    def reset(self, observation):
        pass

    def step(self, observation):
        if observation.time > {after}:
            {mishap}
        return Command(position=self.start_pose())
"""


def own_controller(folder, mishap, after=0.5):
    (path := folder / "mine.py").write_text(CONTROLLER.format(name=folder.name, mishap=mishap, after=after))
    return path


def holding(robot, angle, seconds):
    return Track().first_policy(robot).with_settings({"times": [seconds], "positions": [[angle]]})


@pytest.fixture
def held_high(make_rig, tmp_path, all_cores):
    """A served pendulum, and the arguments of a run that holds it up for a minute."""
    rig = make_rig()
    holding(rig.robot, 1.2, 60.0).save(tmp_path / "hold.json")
    rig.release = Release(rig)
    with served(rig) as port:
        yield rig, ["run", tmp_path / "hold.json", "--robot", "pendulum", "--port", port, "--out", tmp_path, "--yes"]


def wait_until_recording(folder, child):
    wait_for(lambda: size_of(folder / "trial_001" / "trial.mcap") > 30_000, child)


@pytest.mark.parametrize("stopped", [False, True])
def test_a_joint_with_a_low_speed_limit_is_released_at_rest(make_rig, tmp_path, stopped):
    rig = make_rig(edited("pendulum", max_speed=0.25))
    connection, release = rig.connection(), Release(rig)
    loop = ControlLoop(connection.chain)
    rig.after(10.0 if stopped else 99.0, loop.stop)
    with pytest.raises(Stopped) if stopped else contextlib.nullcontext():
        record_trial(connection, holding(rig.robot, 1.4, 4.0), tmp_path / "trial", loop)
    assert load_trial(tmp_path / "trial").position[0, 0] > 1.25, "the run began before the joint was at its start"
    assert release.from_rest < 3


def test_a_joint_that_is_slower_than_its_goal_is_waited_for(make_rig, tmp_path):
    rig = make_rig()
    rig.plant.model.dof_damping[rig.plant.servos["rotor_dof"]] = 3.0
    connection, release = rig.connection(), Release(rig)
    assert record_trial(connection, holding(rig.robot, 1.0, 1.0), tmp_path / "trial").position[0, 0] > 0.8
    assert release.from_rest < 3


def test_a_joint_that_cannot_reach_rest_is_named(make_rig, tmp_path):
    rig = make_rig(fault=["jam=1@2"])
    with pytest.raises(HardwareError, match=r"swing \(ID 1\) stayed 5.° from its rest pose"):
        record_trial(rig.connection(), holding(rig.robot, 1.0, 0.7), tmp_path / "trial")
    assert rig.limp


@pytest.mark.parametrize(
    ("signals", "emergencies"),
    [
        ([(0, "INT"), (0.05, "INT")], 0),
        ([(0, "HUP"), (0, "HUP"), (1, "TERM"), (2, "TERM")], 0),
        ([(0, "TERM"), (1, "INT")], 0),
        ([(0, "TSTP"), (1, "QUIT")], 0),
        ([(0, "INT"), (0.01, "INT"), (ONE_EVENT, "INT")], 1),
        ([(0, "TERM"), (1, "INT"), (2, "INT")], 1),
    ],
)
def test_only_a_second_ctrl_c_is_an_emergency(signals, emergencies):
    calls, times = [], []
    rule = StopSignals(lambda: calls.append("stop"), lambda: calls.append("emergency"), lambda: times[-1])
    for at, name in signals:
        times.append(at)
        rule(signal.Signals[f"SIG{name}"])
    assert calls == ["stop"] + ["emergency"] * emergencies


@pytest.mark.slow
@pytest.mark.parametrize("names", ["QUIT", "TSTP", "INT INT TERM"])
def test_signals_bring_a_served_robot_to_rest_and_leave_no_score(held_high, tmp_path, names):
    rig, arguments = held_high
    with process(*arguments) as child:
        wait_until_recording(tmp_path, child)
        for name in names.split():
            child.send_signal(signal.Signals[f"SIG{name}"])
        _, errors = child.communicate()
    assert (child.returncode, errors.splitlines()[-1]) == (130, "ukemi: Stopped: torque is off.")
    assert rig.limp and rig.release.from_rest < 3
    with pytest.raises(InputError, match="no score"):
        score_trial(load_trial(tmp_path / "trial_001"))


def test_a_second_ctrl_c_releases_a_served_robot_where_it_is(make_rig, tmp_path, all_cores):
    rig = make_rig(edited("pendulum", max_speed=0.05))
    shutil.copytree(rig.robot.folder, tmp_path / "slow")
    file = tmp_path / "slow" / "robot.toml"
    file.write_text(file.read_text().replace("max_speed = 12.0", "max_speed = 0.05"))
    rig.plant.pose(0, 1.0)
    holding(rig.robot, 1.0, 60.0).save(tmp_path / "hold.json")
    release = Release(rig)
    arguments = "--robot", file, "--out", tmp_path, "--yes"
    with served(rig) as port, process("run", tmp_path / "hold.json", "--port", port, *arguments) as child:
        wait_until_recording(tmp_path, child)
        while not rig.limp:
            child.send_signal(signal.SIGINT)
            time.sleep(2 * ONE_EVENT)
        _, errors = child.communicate()
    assert load_trial(tmp_path / "trial_001").event("emergency_stop"), errors
    assert release.from_rest > 30


def test_closing_the_terminal_brings_a_served_robot_to_rest(held_high, tmp_path):
    rig, arguments = held_high
    master, slave = pty.openpty()
    command = [sys.executable, "-m", "ukemi_cli", *map(str, arguments)]
    with subprocess.Popen(command, preexec_fn=lambda: os.login_tty(slave), pass_fds=[slave]) as child:
        os.close(slave)
        try:
            wait_until_recording(tmp_path, child)
        finally:
            os.close(master)
            child.send_signal(signal.SIGHUP)  # The shell's own, after the kernel's.
    assert rig.limp and rig.release.from_rest < 3
    assert [event.kind for event in load_trial(tmp_path / "trial_001").events if event.kind != "stall"] == ["stop"]


@pytest.mark.parametrize("mishap", ["time.sleep(3600)", "while True: pass"])
def test_a_served_robot_rests_by_itself_when_its_controller_hangs(held_high, tmp_path, mishap):
    rig, (_, _, *flags) = held_high
    with process("run", "track", "--controller", own_controller(tmp_path, mishap), *flags) as child:
        _, errors = child.communicate()
    assert child.returncode == 2
    assert f"Mine.step did not return in time. It hangs in {tmp_path / 'mine.py'}, line 19." in errors
    assert rig.limp and rig.release.from_rest < 3


def test_the_guard_stays_on_while_a_controller_hangs(make_rig, walk_policy, tmp_path, monkeypatch):
    rig = make_rig("bioloid_gp")
    gait = walk_policy.build(rig.robot)
    step, never = gait.step, threading.Event()

    def hang_and_topple(observation):
        if observation.time > 0.1:
            rig.plant.topple(0.0)
            rig.clock._now += 0.05  # In lockstep, nothing else would make the controller late.
            never.wait()
        return step(observation)

    gait.__class__ = type("Hanging", (type(gait),), {})
    gait.step = hang_and_topple
    monkeypatch.setattr("ukemi_control.runtime.controller_thread.PATIENCE", 3.0)
    connection, efforts = rig.connection(), []
    loop = ControlLoop(connection.chain, lambda tick: efforts.append(tick.effort))
    loop.run(gait, 5.0)
    never.set()
    assert rig.limp and efforts[-1].max() == 0


@pytest.mark.parametrize(
    ("mishap", "message"),
    [
        ("return None", "line 17: TypeError: it must return a Command, not NoneType"),
        ("return Command(position=np.nan * self.start_pose())", "line 17: ValueError: .* a NaN"),
        ("return {}[3]", "line 19: KeyError: 3"),
        ("raise SystemExit(0)", "line 19: SystemExit"),
    ],
)
def test_a_controllers_late_mistake_is_named_by_file_and_line(make_rig, tmp_path, mishap, message):
    rig, path = make_rig(), own_controller(tmp_path, mishap)
    connection, release = rig.connection(), Release(rig)
    with pytest.raises(InputError, match=f"Mine.step fails. .*mine.py, {message}"):
        record_trial(connection, resolve_policy("track", rig.robot, path), tmp_path / "trial")
    assert release.from_rest < 3
    with pytest.raises(InputError, match=f"Mine.step fails. .*mine.py, {message}"):
        refine("track", robot="pendulum", controller=path, generations=1)


def fill_disk(monkeypatch):
    def full(*_):
        raise OSError(errno.EFBIG, "File too large")

    monkeypatch.setattr(bag.Bag, "write", full)


def test_a_full_disk_does_not_cut_a_landing_short(make_rig, walk_policy, tmp_path, monkeypatch):
    rig = make_rig("bioloid_gp", 3, ["push=90@3"])
    connection, efforts = rig.connection(), []
    release, loop = Release(rig), ControlLoop(connection.chain, lambda tick: efforts.append(tick.effort))
    rig.plant.later(3.1, lambda: fill_disk(monkeypatch))
    with pytest.raises(UkemiError, match="File too large"):
        record_trial(connection, walk_policy, tmp_path / "trial", loop)
    assert release.tilt > 70 and efforts[-1].max() == 0


def test_the_message_to_cut_the_power_comes_before_the_disks(make_rig, walk_policy, tmp_path, monkeypatch):
    rig = make_rig("bioloid_gp", fault=["unplug@2.9"])
    rig.plant.later(2.8, lambda: fill_disk(monkeypatch))
    wanted = r"^Torque may still be on in every servo. Switch off the robot's power.* unplugged.* free space\.$"
    with pytest.raises(TorqueStillOn, match=wanted):
        record_trial(rig.connection(), walk_policy, tmp_path / "trial")


def test_nor_does_it_wait_for_a_disk_that_hangs(make_rig, track_policy, tmp_path, monkeypatch):
    rig, unstuck = make_rig(fault=["unplug@1.5"]), threading.Event()
    rig.plant.later(1.0, lambda: monkeypatch.setattr(bag.Bag, "write", lambda *_: unstuck.wait()))
    with pytest.raises(TorqueStillOn):
        record_trial(rig.connection(), track_policy, tmp_path / "trial")
    unstuck.set()


def test_nor_does_a_later_error_hide_it(monkeypatch, capsys):
    def run(*_, **__):
        try:
            raise TorqueStillOn("Torque may still be on.")
        finally:
            raise KeyboardInterrupt

    monkeypatch.setattr("ukemi_control.deploy.run", run)
    assert main(["run", "walk"]) == 1
    assert capsys.readouterr().err.strip() == "ukemi: Torque may still be on."


def test_without_room_for_a_trial_torque_stays_off_and_nothing_is_left(held_high, tmp_path):
    rig, arguments = held_high
    with process(*arguments, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (0, 0))) as child:
        _, errors = child.communicate()
    assert child.returncode == 2
    assert errors.strip().endswith("trial_001: File too large. Free some space on the disk.")
    assert rig.limp and rig.release.from_rest is None
    assert not list(tmp_path.glob("trial_*"))


def test_keyframes_in_degrees_are_refused_by_name(ukemi, track_policy, tmp_path):
    track_policy.with_settings({"times": [0, 1], "positions": [[0], [-25]]}).save("degrees.json")
    pages = {"pages": [{"name": "wave", "times": [1.0], "positions": [[30.0]]}]}
    track_policy.model_copy(update={"controller": "player", "settings": pages}).save("pages.json")
    for command in ("run degrees.json", "transfer track --start degrees.json", "run pages.json"):
        message = ukemi(*command.split(), "--robot", "pendulum", code=2)
        assert "rad is outside its limits, -2.4 to 2.4. Angles are in radians" in message and "swing" in message
    assert not list(tmp_path.rglob("*.mcap"))


def test_a_controller_in_degrees_is_refused_before_it_runs(ukemi, tmp_path):
    path = own_controller(tmp_path, "return Command(position=np.degrees(self.start_pose()))", after=-1)
    assert "swing = 45.8366 rad" in ukemi("run", "track", "--robot", "pendulum", "--controller", path, code=2)


@pytest.mark.parametrize("zero", [3.1, -3.1, 0.0])
def test_a_joint_of_many_turns_takes_the_short_way_after_power_up(make_rig, tmp_path, zero):
    robot = edited(bench_of("XM430"), zero=zero, limits=(-7.0, 7.0))
    rest = 0.15 * np.sign(zero)  # Just past the encoder's wrap.
    rig = make_rig(robot.model_copy(update={"poses": robot.poses | {"rest": {"arm_1": rest}}}))
    connection, angles = rig.connection(), []
    loop = ControlLoop(connection.chain, lambda tick: angles.append(rig.angles[0]))
    trial = record_trial(connection, Track().first_policy(rig.robot), tmp_path / "trial", loop)
    assert np.abs(angles).max() < 0.8
    assert np.abs(trial.position - trial.goal).max() < 0.3


def test_its_turns_are_followed_while_it_is_limp(make_rig):
    rig = make_rig(edited(bench_of("XM430"), limits=(-7.0, 7.0)))
    chain = rig.connection().chain
    for angle in np.linspace(0, 5, 60):
        rig.plant.pose(0, angle)
        rig.wait(0.02)
        chain.read()
    assert chain.enable_torque() == pytest.approx([5.0], abs=0.1)


def stall_in_a_read(rig, at, seconds):
    """Have the host stand still between two packets."""
    receive = rig.bus.port.receive

    def stalled(deadline):
        if rig.clock.now() > at:
            del rig.bus.port.receive
            rig.wait(seconds)
        return receive(deadline)

    rig.bus.port.receive = stalled


@pytest.mark.parametrize(("robot", "seconds"), [("bioloid_gp", 0.4), ("tendon_finger", 0.6), ("pendulum", 8.0)])
def test_a_stalled_host_is_named_and_the_trial_has_no_score(make_rig, trace_policy, tmp_path, robot, seconds):
    rig = make_rig(robot)
    policy = trace_policy if rig.robot.tendons else Track().first_policy(rig.robot)
    connection = rig.connection()
    stall_in_a_read(rig, 3.0, seconds)
    with pytest.raises(HardwareError, match=f"^Safe stop. The host stalled for {seconds} s"):
        record_trial(connection, policy, tmp_path / "trial")
    assert rig.limp and not load_trial(tmp_path / "trial").event("end")


def test_servos_alone_go_on_after_a_short_stall_but_confirm_nothing(make_rig, tmp_path):
    rig = make_rig(bench_of("AX-12A", "AX-12A"))
    still = Track().first_policy(rig.robot).with_settings({"times": [5.0], "positions": [[0.0, 0.0]]})
    connection = rig.connection()
    stall_in_a_read(rig, 3.0, 0.4)
    result = score_trial(record_trial(connection, still, tmp_path / "trial"))
    assert result.miss < 1 and not result.to_json()["met"]
    assert str(result).startswith("goal not confirmed (the host stalled for 0.4 s)")


def test_sigstop_on_a_served_robot_blames_the_host(held_high, tmp_path):
    rig, arguments = held_high
    with process(*arguments) as child:
        wait_until_recording(tmp_path, child)
        child.send_signal(signal.SIGSTOP)
        time.sleep(0.7)
        child.send_signal(signal.SIGCONT)
        _, errors = child.communicate()
    assert "The host stalled" in errors and "cable" not in errors
    assert rig.limp and rig.release.from_rest < 3


def test_a_robot_that_is_stopped_while_it_gets_up_sinks_before_it_is_released(make_rig):
    rig = make_rig("bioloid_gp", fault=["lying=0"])
    loop, limits = ControlLoop(rig.connection().chain), []
    rig.after(2.0, loop.stop)
    for delay in (2.0, 2.5, 2.9):
        rig.after(delay, lambda: limits.append(rig.plant.servos["limit"].max() * (not rig.limp)))
    with pytest.raises(Stopped):
        loop.get_up()
    assert limits[0] == 1 > limits[1] > limits[2] > 0
    assert rig.limp and rig.plant.servos["limit"].min() > 0.9


@pytest.mark.parametrize("module", ["click", "numpy", "ukemi_control.deploy"])
def test_ctrl_c_during_an_import_gets_a_message(module):
    code = f"""
import signal, sys
class Interrupter:
    def find_spec(self, name, *_):
        if name == {module!r}:
            try:
                signal.raise_signal(signal.SIGINT)
            except KeyboardInterrupt as error:
                raise ImportError("as an extension module does") from error
sys.meta_path.insert(0, Interrupter())
from ukemi_cli.main import main
sys.exit(main(["run", "walk"]))
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert (done.returncode, done.stderr.strip()) == (130, "ukemi: Stopped. What was finished is saved.")


def test_a_fault_of_minus_zero_is_one_of_zero(make_rig):
    assert make_rig(fault=["horns=-0"]).plant.servos["centre"] == make_rig().plant.servos["centre"]
