import time

import numpy as np
import pytest
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import JointState

from tests.rig import SAMPLES
from tests.ros.network import seconds, until, wait_ticks
from ukemi_sim.replay import replay

LOG, BIAS = SAMPLES / "v1/walk_trial", SAMPLES / "v1/walk_bias.json"


@pytest.mark.slow
def test_a_trial_plays_beside_its_simulation_with_clock_rate_and_pause(lab):
    lab.launch("replay", log=LOG, bias=BIAS, paused="true", namespace="old")
    probe = lab.probe("old")
    measured, simulated = (probe.hear(JointState, topic) for topic in ("joint_states", "simulated/joint_states"))
    clock = probe.hear(Clock, "/clock", convert=lambda message: message.clock.sec + message.clock.nanosec / 1e9)
    assert "rate" in probe.send("replay/set_parameters_atomically", rate=0.0)[1]
    assert probe.send("replay/set_parameters_atomically", rate=2)[0]
    time.sleep(1)  # Until all topics are matched.
    assert not measured
    assert probe.ask("replay/pause", False)[0]
    (played,) = replay(LOG, bias=BIAS)
    ticks = len(played.log.time)
    wait_ticks(simulated, ticks + 20)
    assert np.array([state.position for state in measured[:ticks]]) == pytest.approx(played.log.position)
    assert np.array([state.position for state in simulated[:ticks]]) == pytest.approx(played.simulated)
    assert clock[:ticks] == [seconds(state) for state in simulated[:ticks]] == pytest.approx(played.log.time, abs=1e-8)
    assert (np.diff(clock) > 0).all()

    def stands_still():
        before = len(clock)
        time.sleep(0.5)
        return len(clock) == before

    assert probe.ask("replay/pause", True)[0]
    until(stands_still, patience=10)


@pytest.mark.slow
def test_a_replay_ends_or_says_why_it_cannot_begin(lab):
    assert "mean joint error" in lab.launch("replay", log=LOG, loop="false", rate=20).finish()
    assert "holds 2 logs" in lab.launch("replay", log=SAMPLES / "v1/experiment").finish(2)
