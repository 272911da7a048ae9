from dataclasses import replace

import numpy as np
import pytest

from ukemi_control.controllers.trajectory import Reference
from ukemi_control.deploy import record_trial, run, score_trial
from ukemi_control.loop import ControlLoop
from ukemi_control.runtime.estimator import AttitudeEstimator
from ukemi_control.tasks import Outcome, Walk
from ukemi_core import rotations
from ukemi_core.errors import InputError
from ukemi_core.trial import load_trial
from ukemi_sim.physics.dynamics import NOMINAL
from ukemi_sim.physics.rollout import Rollouts


def test_the_estimator_follows_a_turn_despite_gyro_bias():
    bias, rate, truth = np.array([[0.05, -0.03, 0.02]]), np.array([[0.3, -0.2, 0.5]]), np.array([[1.0, 0, 0, 0]])
    estimator = AttitudeEstimator(np.array([[0, 0, 9.8]]), bias)
    for _ in range(100):
        truth = rotations.multiply(truth, rotations.from_rotation_vector(rate * 0.02))
        estimator.update(rate + bias, rotations.up_in_body(truth) * 9.8, 0.02)
    assert estimator.orientation_torso_in_world == pytest.approx(truth, abs=0.005)


def test_the_accelerometer_corrects_a_wrong_tilt():
    estimator = AttitudeEstimator(np.array([[3.0, -2.0, 9.0]]), np.zeros((1, 3)))
    for _ in range(1000):
        estimator.update(np.zeros((1, 3)), np.array([[0, 0, 9.8]]), 0.02)
    assert rotations.up_in_body(estimator.orientation_torso_in_world)[0] == pytest.approx([0, 0, 1], abs=0.002)


def test_the_reference_meets_its_keyframes_and_its_own_derivatives(pendulum):
    times, positions = [0.0, 0.5, 1.2, 1.4], [[0.0], [0.4], [1.0], [-0.5]]
    reference = Reference(pendulum, {"times": times, "positions": positions})
    assert reference.at(np.array([-1, *times, 9]))[0].tolist() == [positions[0], *positions, positions[-1]]
    time = np.linspace(0.013, 1.39, 50)
    now, later = reference.at(time), reference.at(time + 1e-7)
    for order in (0, 1):
        assert (later[order] - now[order]) / 1e-7 == pytest.approx(now[order + 1], abs=1e-3)
    assert now[0].max() <= 1.0


def test_one_keyframe_holds_a_pose_and_feedback_cuts_its_sag(make_rig, track_policy, tmp_path):
    hold = track_policy.model_copy(update={"settings": {"times": [0.6], "positions": [[1.5]]}})
    connection = make_rig().connection()
    plain, stiff = (
        score_trial(record_trial(connection, hold.with_parameters({"proportional": gain}), tmp_path / str(gain))).cost
        for gain in (0, 0.6)
    )
    assert stiff < 0.85 * plain


def test_a_batch_member_behaves_as_it_would_alone(bioloid, walk_policy):
    rollouts = Rollouts(bioloid, 12.0)
    together = rollouts.run(walk_policy, NOMINAL, {"period": np.array([0.5, 0.6]), "lean": np.array([0.2, 0.1])})
    alone = rollouts.run(walk_policy.with_parameters({"period": 0.6, "lean": 0.1}), NOMINAL)
    assert together.position[1] == pytest.approx(alone.position[0], abs=1e-6)
    assert np.abs(together.position[0] - together.position[1]).max() > 0.1


@pytest.mark.parametrize(("speed", "turn"), [(0.05, 0.0), (-0.05, 0.0), (0.06, 0.1), (0.06, -0.1), (0.0, 0.0)])
def test_the_gait_follows_speed_and_turn(make_rig, walk_policy, tmp_path, speed, turn):
    policy = walk_policy.with_parameters({"speed": speed, "turn": turn})
    result = score_trial(record_trial(make_rig("bioloid_gp", unit=1).connection(), policy, tmp_path / "trial"))
    assert not result.fell
    assert result.figures["speed"] == pytest.approx(speed, abs=0.02)
    assert result.figures["heading"] == pytest.approx(4 * turn, abs=0.12), "it walks for 4 of the 5 s"


@pytest.mark.parametrize("phase", [0.0, 0.1, 0.2, 0.3, 0.4])
def test_a_gait_tuned_close_to_tipping_can_stop_anywhere_in_a_step(make_rig, walk_policy, phase):
    tuned = {
        **{"period": 0.518, "stride": 1.125, "swing": 0.497, "lift": 0.08, "toe": 0.062, "sway": 0.107},
        **{"sway_phase": 0.062, "height": 0.809, "width": 0.042, "lean": 0.228, "shift": 0.04, "steer": 0.233},
        **{"pitch_gain": 0.175, "pitch_damping": 0.057, "roll_gain": -0.107, "roll_damping": 0.049},
    }
    rig = make_rig("bioloid_gp", unit=2003)
    gait = walk_policy.with_parameters(tuned).build(rig.robot)
    assert not ControlLoop(rig.connection().chain).run(gait, (5 + phase) * tuned["period"] + gait.stop_time)
    assert rig.plant.data.body("l_foot").xpos[0] > 0.2


@pytest.mark.slow
def test_the_gait_backs_straight_out_of_a_turn_that_fell_short(make_rig, walk_policy):
    rig, headings = make_rig("bioloid_gp", unit=4, usb_latency=0.00065), []
    gait = walk_policy.with_parameters({"speed": 0.05, "turn": 0.3}).build(rig.robot)

    def watch(tick):
        if tick.observation.time >= 4:
            gait.set_velocity(-0.05, 0.0)
            headings.append(rotations.roll_pitch_yaw(tick.observation.orientation_torso_in_world)[0, 2])

    assert not ControlLoop(rig.connection().chain, watch).run(gait, 9.0)
    assert 0.5 < headings[0] < 0.9, "of the 1.2 rad that were wanted"
    assert np.mean(headings[-50:]) == pytest.approx(headings[0], abs=0.15)


def test_the_gait_lifts_its_feet(make_rig, walk_policy, tmp_path):
    rig, heights = make_rig("bioloid_gp"), []
    for step in range(50):
        rig.after(3 + step / 50, lambda: heights.append([rig.plant.data.geom(f"{s}_sole").xpos[2] for s in "lr"]))
    record_trial(rig.connection(), walk_policy, tmp_path / "trial")
    assert np.ptp(heights, axis=0).min() > 0.005


def test_the_gait_says_that_it_needs_an_imu(bioloid, walk_policy):
    with pytest.raises(InputError, match="needs an IMU"):
        walk_policy.build(bioloid.model_copy(update={"imu": None}))


def test_any_fall_costs_more_than_any_walk(bioloid, walk_policy, walked):
    outcome = Outcome.of(load_trial(walked.log))
    late_fall = Walk().score(bioloid, walk_policy, replace(outcome, fall_time=np.array([4.9])))
    backwards = Walk().score(bioloid, walk_policy, replace(outcome, distance=np.array([-3.0])))
    assert late_fall.cost > backwards.cost > walked.cost


def test_without_a_tape_measure_the_distance_is_an_estimate(walked):
    trial = load_trial(walked.log)
    result = score_trial(replace(trial, events=(trial.event("end"),)))
    assert result.estimated
    assert not walked.estimated
    assert result.distance == pytest.approx(walked.distance, rel=0.25)


@pytest.mark.slow
def test_a_seed_repeats_a_trial_exactly_and_another_does_not(swung, tmp_path):
    same, other = (run("track", robot="pendulum", out=tmp_path, seed=seed)[0] for seed in (0, 1))
    assert np.array_equal(load_trial(same.log).position, load_trial(swung.log).position)
    assert other.cost != swung.cost


def test_the_estimator_outgrows_a_wrong_gyro_bias():
    up, drift = np.array([[0.0, 0.0, 9.81]]), np.radians([[0.0, 2.0, 0.0]])
    estimator = AttitudeEstimator(up, np.zeros((1, 3)))
    for _ in range(4000):
        estimator.update(drift, up, 0.02)
    assert estimator.orientation_torso_in_world[0] == pytest.approx([1, 0, 0, 0], abs=1e-3)
