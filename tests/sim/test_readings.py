"""A search meets the readings and the fall guard that the robot has."""

import numpy as np
import pytest

from ukemi_control.deploy import record_trial
from ukemi_core.trial import new_trial_path
from ukemi_sim.physics import rollout
from ukemi_sim.physics.dynamics import NOMINAL
from ukemi_sim.physics.readings import ReadingQuality
from ukemi_sim.physics.rollout import Rollouts


@pytest.mark.parametrize("loss", [0.0, 0.1])
def test_a_log_shows_how_often_replies_are_lost_and_how_late_speeds_are(make_rig, track_policy, tmp_path, loss):
    log = record_trial(make_rig(packet_loss=loss).connection(), track_policy, new_trial_path(tmp_path))
    quality = ReadingQuality.of([log])
    assert quality.stale_shares[0] == pytest.approx(loss, abs=0.04 if loss else 0)
    assert quality.speed_lag == pytest.approx(0.02, abs=0.005)  # The virtual servo filters its speed so.


def test_a_lost_reply_repeats_the_last_reading_with_a_greater_age(pendulum, track_policy):
    lossy = ReadingQuality(stale_shares=(0.3,), speed_lag=0.0)
    outcome = Rollouts(pendulum, 12.0, readings=lossy).run(track_policy, NOMINAL)
    is_stale = np.diff(outcome.age[:, 0]) > 0
    assert is_stale.mean() == pytest.approx(0.3, abs=0.08)
    assert not np.diff(outcome.position[0, :, 0])[is_stale].any()
    assert np.diff(outcome.position[0, :, 0])[~is_stale].any()


def test_a_simulated_speed_lags_as_the_logs_did(pendulum, track_policy):
    prompt, late = (
        Rollouts(pendulum, 12.0, readings=ReadingQuality(stale_shares=(0.0,), speed_lag=lag))
        .run(track_policy, NOMINAL)
        .velocity[0, :, 0]
        for lag in (0.0, 3 / pendulum.rate)
    )
    misfits = [np.abs(late[ticks:] - prompt[: len(prompt) - ticks]).mean() for ticks in range(8)]
    assert np.argmin(misfits) in (2, 3)


def test_a_rollout_has_fallen_as_soon_as_the_guard_would_let_the_robot_fall(bioloid, walk_policy, monkeypatch):
    def fall_times():
        return Rollouts(bioloid, 12.0).run(walk_policy, NOMINAL.take(np.zeros(4, int)), push=1.0).fall_time

    guarded = fall_times()
    monkeypatch.setattr(rollout, "library_of", lambda robot: None)
    unguarded = fall_times()
    assert np.isfinite(unguarded).all()
    assert np.median(guarded - unguarded) < -0.05
