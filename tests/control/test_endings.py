"""Runs that end at random moments in random ways. None may drop the robot."""

import errno
import os
import signal
import threading
from typing import ClassVar

import numpy as np
import pytest

from tests.rig import Release, bench_of
from ukemi_control.controllers import Controller
from ukemi_control.deploy import record_trial
from ukemi_control.runtime import controller_thread
from ukemi_control.tasks import Track, Walk
from ukemi_core.errors import TorqueStillOn, UkemiError
from ukemi_core.robot import load_robot
from ukemi_core.trial import bag
from ukemi_sim.virtual import faults

SIGNALS = [signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGQUIT, signal.SIGTSTP, signal.SIGUSR1]


class Unreliable(Controller):
    """A user's controller that does as another, until it is given a `mishap`."""

    parameters: ClassVar = {}

    def __init__(self, inner):
        super().__init__(inner.robot, {}, {})
        self.start_pose, self.reset, self.stop = inner.start_pose, inner.reset, inner.stop
        self.stop_time, self.mishap, self._inner = inner.stop_time, None, inner

    start_pose = reset = None

    def step(self, observation):
        return self.mishap() if self.mishap else self._inner.step(observation)


class Run:
    def __init__(self, rig, random, controller, monkeypatch):
        self.rig, self.random, self.controller, self.monkeypatch = rig, random, controller, monkeypatch

    def one_signal(self):
        os.kill(os.getpid(), self.random.choice(SIGNALS))

    def two_signals(self):
        first, second = self.random.choice(SIGNALS, 2)
        os.kill(os.getpid(), first)
        if first == second == signal.SIGINT:  # Later, it would be a person's second Ctrl-C.
            os.kill(os.getpid(), second)
        else:
            self.rig.plant.later(self.rig.plant.time + self.random.uniform(0, 0.3), lambda: self._if_on(second))

    def _if_on(self, number):
        if not self.rig.limp:
            os.kill(os.getpid(), number)

    def controller_hangs(self):
        self.controller.mishap = threading.Event().wait

    def controller_spins(self):
        self.controller.mishap = lambda: any(False for _ in iter(int, 1))

    def controller_raises(self):
        self.controller.mishap = self.random.choice([lambda: 1 / 0, lambda: None, exit])

    def disk_fills(self):
        def full(*_):
            raise OSError(errno.ENOSPC, "No space left on device")

        self.monkeypatch.setattr(bag.Bag, "write", full)

    def bus_fails(self):
        servo = self.random.choice(self.rig.robot.joints).id
        kinds = ["unplug", f"silent={servo}", f"duplicate={servo}", "loss=1", f"hot={servo}"]
        faults.inject(self.random.choice(kinds), self.rig.virtual)

    def disk_and_bus_fail(self):
        self.disk_fills()
        self.bus_fails()

    def joints_slow_down(self):
        """As if something dragged on them. The stop comes while they lag."""
        self.rig.plant.model.dof_damping[self.rig.plant.servos["rotor_dof"]] = self.random.uniform(1, 3)
        self.one_signal()

    def push_and_signal(self):
        if self.rig.robot.biped:
            self.rig.plant.topple()
        self.two_signals()


WAYS = [name for name in vars(Run) if not name.startswith("_")]


def robot_for(random):
    kind = random.integers(4)
    if kind < 2:
        return load_robot("bioloid_gp")
    servos = random.choice(["AX-12A", "MX-28", "XL430", "XM430"], 2).tolist()
    return bench_of(*servos, max_speed=8.0 if kind == 2 else random.uniform(0.3, 1.0))


def end_a_run(seed, make_rig, tmp_path, monkeypatch):
    random, way = np.random.default_rng(seed), WAYS[seed % len(WAYS)]
    rig = make_rig(robot_for(random), seed)
    walks = rig.robot.biped and way != "joints_slow_down" and random.random() < 0.7
    policy = (Walk() if walks else Track()).first_policy(rig.robot)
    connection, release = rig.connection(), Release(rig)
    controller = policy.build(rig.robot)
    if way.startswith("controller"):
        controller = Unreliable(controller)
        monkeypatch.setattr(controller_thread, "LONGEST_CALL", 2.0)  # In lockstep, the robot waits meanwhile.
    enable = connection.chain.enable_torque
    upset = getattr(Run(rig, random, controller, monkeypatch), way)

    def enable_and_upset(checkpoint):
        rig.after(random.uniform(0.02, 4.5), upset)
        return enable(checkpoint)

    connection.chain.enable_torque = enable_and_upset
    efforts, soften = [], connection.chain.soften
    connection.chain.soften = lambda effort: (efforts.append(effort), soften(effort))
    with pytest.raises(UkemiError) as ending:
        record_trial(connection, policy, tmp_path / "trial", controller=controller)

    if isinstance(ending.value, TorqueStillOn):
        assert "bus" in way
        assert str(ending.value).startswith("Torque may still be on in ")
        assert str(ending.value).split(". ")[1].startswith("Switch off the robot's power")
        return
    assert rig.limp
    if release.tilt > 45:
        assert way not in ("one_signal", "two_signals", "disk_fills"), "a sound robot must stop on its feet"
        assert efforts[-1].max() == 0, "the guard's plan did not run to its end"
    else:
        assert release.from_rest < 3, (way, str(ending.value))


@pytest.mark.parametrize("seed", range(2 * len(WAYS)))
def test_however_a_run_ends_the_robot_is_not_dropped(seed, make_rig, tmp_path, monkeypatch):
    end_a_run(seed, make_rig, tmp_path, monkeypatch)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(2 * len(WAYS), 8 * len(WAYS)))
def test_nor_is_it_in_sixty_more_endings(seed, make_rig, tmp_path, monkeypatch):
    end_a_run(seed, make_rig, tmp_path, monkeypatch)
