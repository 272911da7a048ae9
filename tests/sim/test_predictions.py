"""What a bias says of runs that it has not seen, and of the robot."""

import csv
import json
import math

import numpy as np
import pytest

from tests.rig import SAMPLES, shared
from ukemi_control.deploy import run
from ukemi_core.trial import load_trial
from ukemi_sim.bias import Bias, diagnose, learn
from ukemi_sim.bias.stance import with_level_soles
from ukemi_sim.logs import cut, load_logs
from ukemi_sim.physics.playback import Playback
from ukemi_sim.replay import replay


def believing(robot, **values):
    """Return a bias that is sure of some quantities, given as coordinates with __ for the dot."""
    prior = Bias.prior(robot)
    mean = list(prior.mean)
    for name, value in values.items():
        mean[prior.quantities.index(name.replace("__", "."))] = value
    return prior.model_copy(update={"mean": mean, "covariance": (np.array(prior.covariance) / 25).tolist()})


def test_a_band_holds_most_angles_of_another_run_and_is_narrow(ukemi, swing_bias, tmp_path):
    swing_bias.save("bias.json")
    (other,) = run("track", robot="pendulum", seed=4, out="trials")
    for _ in range(2):  # The second replaces the first, whose name does not say that it is a table.
        ukemi("replay", other.log, "--bias", "bias.json", "--csv", "table", "--bands")
    with (tmp_path / "table").open() as file:
        rows = list(csv.DictReader(file))
    low, measured, high = (np.array([float(row[key]) for row in rows]) for key in ("low", "measured", "high"))
    assert np.mean((low <= measured) & (measured <= high)) > 0.85
    assert np.mean(high - low) < swing_bias.error_before


@pytest.mark.parametrize(
    ("flags", "cause"), [(["--bands"], "Pass --csv"), (["--bands", "--csv", "a.csv"], "Pass --bias")]
)
def test_bands_need_a_bias_and_a_table(ukemi, swung, flags, cause):
    assert cause in ukemi("replay", swung.log, *flags, code=2)


def test_a_free_replay_tells_whether_the_robot_falls(ukemi, walked, bioloid):
    believing(bioloid).save("sound.json")
    believing(bioloid, centre_of_mass_x=0.12).save("nose_heavy.json")

    def entry(*flags):
        return ukemi("replay", walked.log, "--to", 1.5, "--json", *flags)["logs"][0]

    assert "fell" not in entry() and "fall_probability" not in entry("--free")
    sound, nose_heavy = (entry("--free", "--bias", name) for name in ("sound.json", "nose_heavy.json"))
    assert not sound["fell"] and sound["fall_probability"] < 0.3
    assert nose_heavy["fell"] and nose_heavy["fall_probability"] > 0.7


def test_a_bias_of_version_1_gives_bands_too():
    (replayed,) = replay(SAMPLES / "v1/walk_trial", bias=SAMPLES / "v1/walk_bias.json", bands=True)
    low, high = replayed.band
    assert 0.8 < np.mean((low <= replayed.log.position) & (replayed.log.position <= high)) < 1


def test_the_torso_is_uncertain_only_in_attitudes_that_no_log_has_seen(walk_bias):
    deviations = np.sqrt(np.diag(walk_bias.torso_process.covariance[0]))
    assert deviations.min() < 0.3 * deviations[0]
    draws = walk_bias.sample(200, np.random.default_rng(0)).torso_torque
    assert draws[:, 0].std(axis=0) == pytest.approx(deviations, rel=0.3)


@pytest.mark.parametrize(
    ("quantity", "coordinate", "joint", "kind", "value"),
    [
        ("l_knee__relative_strength", math.log(0.5), "l_knee", "weak", 0.5),
        ("l_knee__relative_friction", math.log(2.5), "l_knee", "sticky", 2.5),
        ("l_knee__zero", 0.03, "l_knee", "zero", 0.03),
        ("mass", math.log(1.5), None, "mass", 1.5),
        ("delay", math.log(0.05), None, "delay", 0.05),
    ],
)
def test_what_stands_out_is_named(bioloid, quantity, coordinate, joint, kind, value):
    (finding,) = diagnose(believing(bioloid, **{quantity: coordinate})).findings
    assert (finding.joint, finding.kind, finding.value) == (joint, kind, pytest.approx(value))
    assert (joint or "") in finding.text


def test_nothing_is_named_that_the_bias_is_unsure_of(bioloid):
    unsure = believing(bioloid, mass=math.log(1.35)).model_copy(update={"covariance": Bias.prior(bioloid).covariance})
    assert not diagnose(unsure).findings


def test_a_sound_robot_has_no_weak_servo_and_its_report_opens_with_that(ukemi, walk_bias, tmp_path):
    assert not [finding for finding in diagnose(walk_bias).findings if finding.kind == "weak"]
    walk_bias.save("bias.json")
    ukemi("report", "bias.json")
    page = (tmp_path / "bias.html").read_text()
    assert page.index("expect nine of ten angles") < page.index("The learned bias")


@pytest.mark.slow
@pytest.mark.parametrize(("servo", "joint"), [(13, "r_knee"), (18, "l_ankle_roll")])
def test_a_servo_at_half_strength_is_named(ukemi, tmp_path, servo, joint):
    ukemi("run", SAMPLES / "v1/walk_policy.json", "--port", f"virtual:5+worn={servo}", "--out", "trials")
    findings = ukemi("learn", "trials", "--no-gp", "--out", "bias.json", "--json")["findings"]
    weak = {finding["joint"]: finding["value"] for finding in findings if finding["kind"] == "weak"}
    assert weak == {joint: pytest.approx(0.5, abs=0.12)}
    assert not json.loads((tmp_path / "bias.json").read_text())["processes"]


@pytest.mark.slow
@pytest.mark.avx2
def test_on_a_used_robot_the_processes_predict_another_run_better(tmp_path):
    seen, unseen = run(SAMPLES / "v1/walk_policy.json", port="virtual:1+used", repeat=2, out=tmp_path)
    nominal, physical, whole = (
        replay(unseen.log, bias=bias)[0].error
        for bias in (None, learn(seen.log, gaussian_process=False), learn(seen.log))
    )
    assert whole < 0.95 * physical and whole < 0.3 * nominal


def test_flat_soles_show_a_zero_that_is_off(walked, bioloid):
    prior = Bias.prior(bioloid, {})
    left, right = (
        [prior.quantities.index(f"{side}_{joint}.zero") for joint in ("hip_pitch", "knee", "ankle_pitch")]
        for side in "lr"
    )

    def guessed(error):
        log = cut(load_trial(walked.log), 0, 10)
        log.position[:, bioloid.joint_names.index("l_ankle_pitch")] += error
        zeros = with_level_soles([Playback([log])], prior, np.array([prior.mean]))[0]
        return zeros[left].sum() - zeros[right].sum()

    assert guessed(0.04) - guessed(0.0) == pytest.approx(-0.04, rel=0.1)


@pytest.mark.slow
def test_neither_ankle_is_called_weak_where_either_would_explain_a_gentle_gait(ukemi, walk_policy, tmp_path):
    gentle = {
        "period": 0.491,
        "stride": 1.017,
        "swing": 0.494,
        "lift": 0.091,
        "toe": 0.248,
        "sway": 0.082,
        "sway_phase": 0.04,
        "hike": 0.0,
        "height": 0.882,
        "width": 0.045,
        "lean": 0.136,
        "shift": 0.09,
        "pitch_gain": 0.094,
        "pitch_damping": 0.026,
        "roll_gain": -0.237,
        "roll_damping": 0.055,
        "steer": 0.344,
    }
    walk_policy.with_parameters(gentle).save(tmp_path / "gentle.json")
    ukemi("run", "gentle.json", "--repeat", "2", "--out", "trials")
    findings = ukemi("learn", "trials", "--no-gp", "--out", "bias.json", "--json")["findings"]
    assert "weak" not in [finding["kind"] for finding in findings]


@pytest.mark.slow
def test_a_process_leaves_the_friction_that_holds_a_light_load_with_the_torque_off():
    logs = load_logs(shared("xl330_light"))
    (limp,) = [log for log in logs if not log.torque_enabled.all()]
    bias = learn([log for log in logs if log is not limp], seed=1)
    assert replay([limp], bias=bias)[0].error < np.radians(3)
