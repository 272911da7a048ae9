import numpy as np
import pytest

from ukemi_core.trial import load_trial
from ukemi_sim.bias import Bias
from ukemi_sim.logs import cut
from ukemi_sim.physics.dynamics import NOMINAL, Dynamics
from ukemi_sim.physics.playback import Playback
from ukemi_sim.physics.rollout import Rollouts
from ukemi_sim.physics.solo import SoloPlayback


def variants(**values):
    return Dynamics(len(next(iter(values.values()))), {k.replace("__", "."): np.array(v) for k, v in values.items()})


def test_the_pendulum_shortcut_agrees_with_mujoco(swung, swing_bias):
    playback = Playback([load_trial(swung.log)])
    dynamics = Bias.prior(playback.logs[0].robot, swing_bias.processes).sample(6, np.random.default_rng(0))
    (fast,), (slow,) = playback.play(dynamics, shortcut=True), playback.play(dynamics)
    assert playback.is_pendulum
    assert np.abs(fast.position - slow.position).mean() < 1e-4
    assert fast.position.std(axis=0).mean() > 5e-3


def test_motion_is_continuous_in_the_delay(swung):
    (played,) = Playback([load_trial(swung.log)]).play(variants(delay=np.linspace(0.010, 0.016, 13)))
    change = np.abs(np.diff(played.position, axis=0)).mean(axis=(1, 2))
    assert change.min() > 0.5 * change.max() > 0


def test_friction_holds_a_load_without_creeping(pendulum, track_policy):
    hold = track_policy.model_copy(update={"settings": {"times": [5.0], "positions": [[1.5]]}})
    outcome = Rollouts(pendulum, 12.0).run(hold, variants(AX__dry_friction=[0.3, 0.0]))
    assert 1.5 - outcome.position[0, -1, 0] < 0.002
    assert 1.5 - outcome.position[1, -1, 0] > 0.02


def test_the_nominal_servo_has_the_data_sheets_speed(pendulum, track_policy):
    step = track_policy.model_copy(update={"settings": {"times": [0, 0.01, 1], "positions": [[-2.4], [2.4], [2.4]]}})
    outcome = Rollouts(pendulum, 12.0).run(step, variants(mass=[1e-3]))
    assert (outcome.position[0, 60, 0] - outcome.position[0, 20, 0]) / 0.4 == pytest.approx(59 * np.pi / 30, rel=0.01)


def test_replay_is_open_loop_from_the_first_sample(walked):
    trial = load_trial(walked.log)
    (before,) = Playback([trial]).play(NOMINAL)
    trial.position[1:] += 0.3
    trial.velocity[1:] += 1.0
    assert np.array_equal(Playback([trial]).play(NOMINAL)[0].position, before.position)


def test_rollouts_do_not_depend_on_the_number_of_threads(bioloid, walk_policy, monkeypatch):
    dynamics, distances = Bias.prior(bioloid).sample(3, np.random.default_rng(0)), []
    for threads in "13":
        monkeypatch.setenv("UKEMI_THREADS", threads)
        distances.append(Rollouts(bioloid, 12.0).run(walk_policy, dynamics, push=0.03).distance)
    assert np.array_equal(*distances)


def test_servos_on_their_own_move_as_in_the_whole_robot(walked, walk_bias):
    playback = Playback([cut(load_trial(walked.log), 0, 100)])
    slower = np.array([walk_bias.mean])
    slower[0, walk_bias.quantities.index("delay")] += 0.3
    solo = SoloPlayback(playback, walk_bias.dynamics())
    (guessed,) = solo.play(walk_bias.dynamics(slower))
    (replayed,) = playback.play(walk_bias.dynamics(slower))
    change = np.abs(replayed.position - solo.played[0].position).mean()
    assert np.abs(guessed.position - replayed.position).mean() < 0.5 * change


@pytest.mark.parametrize("shortcut", [False, True])
def test_a_motion_profile_limits_the_speed(swung, shortcut):
    playback = Playback([load_trial(swung.log)])
    profile = variants(AX__profile_speed=[0.3, 100.0], AX__profile_acceleration=[50.0, 1e4])
    (played,) = playback.play(profile, shortcut)
    quarter_second = round(playback.logs[0].robot.rate / 4)
    speeds = 4 * np.abs(played.position[:, quarter_second:] - played.position[:, :-quarter_second]).max(axis=(1, 2))
    assert speeds[0] < 0.45 and speeds[1] > 1


@pytest.mark.parametrize("axis", [0, 1])
def test_a_torque_on_the_torso_lowers_its_own_part_of_the_up_direction(walked, axis):
    tables = np.zeros((2, 2, 41))
    tables[1, axis] = 0.2
    (played,) = Playback([cut(load_trial(walked.log), 0, 20)]).play(Dynamics(2, torso_torque=tables))
    change = (played.tilt_error[1] - played.tilt_error[0]).mean(axis=0)
    assert change[axis] < -2 * abs(change[1 - axis])
