import json
import os

import numpy as np
import pytest
from click.testing import CliRunner

from benchmarks import bam_models, drift, real_servos
from benchmarks.__main__ import main
from benchmarks.common import Check, Result
from tests.rig import shared
from ukemi_sim.logs import load_logs


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "checks"),
    [
        ("transfer", 3),
        ("used", 6),
        ("real_robots", 21),
        ("networks", 18),
        ("so101", 9),
        ("twin", 1),
        ("bus", 14),
        ("soak", 4),
        ("calibration", 9),
        ("first_day", 3),
        ("falls", 26),
        ("fall_library", 1),
        ("drive", 10),
        ("tendons", 16),
        ("camera", 4),
        pytest.param("console", 4, marks=pytest.mark.alone),
        ("imports", 10),
        ("cluster", 3),
        ("speed", 10),
        ("skills", 14),
        ("optimal_control.ilqg", 6),
        ("optimal_control.swimmers", 5),
        ("optimal_control.cycles", 7),
        ("optimal_control.hopper", 6),
        ("optimal_control.runner", 5),
        ("optimal_control.gait", 2),
        ("optimal_control.energy", 2),
        ("optimal_control.robots", 6),
        ("landing", 6),
        ("diving", 19),
        ("posture", 8),
    ],
)
def test_a_smoke_run_reports_every_check(name, checks, request):
    if name in ("real_robots", "imports", "networks", "so101", "twin", "falls"):
        shared("xl330_pendulum")
    if name in ("bus", "speed", "first_day"):
        request.getfixturevalue("all_cores")
        if len(os.sched_getaffinity(0)) < 2:
            pytest.skip("It needs two cores.")
    result = CliRunner().invoke(main, [name, "--quick", "--json"], catch_exceptions=False)
    found = json.loads(result.stdout)["checks"]
    assert len(found) == checks
    assert all(set(check) == {"name", "value", "target", "met"} and np.isfinite(check["value"]) for check in found)


@pytest.mark.slow
def test_the_shadow_names_a_worn_servo_or_a_flat_battery_and_otherwise_keeps_quiet(walk_bias):
    assert drift.shadowed(walk_bias, 0, seed=1) == set()
    assert "r_hip_roll" in drift.shadowed(walk_bias, 0, seed=1, fault=("worn=9@3",))
    assert "supply" in drift.shadowed(walk_bias, 0, seed=1, fault=(f"supply={0.88 * walk_bias.voltage}@3",))


def test_every_run_is_left_out_once_with_no_gain_twice_in_a_fold():
    logs = load_logs(shared("xl330_pendulum"))
    folds = real_servos.quarters(logs, seed=3)
    assert sorted(log.path for fold in folds for log in fold) == [log.path for log in logs]
    assert all(len({log.robot.bench.gain for log in fold}) == len(fold) == 3 for fold in folds)


def test_our_m1_does_with_bams_published_values_about_what_our_own_fit_does():
    logs = load_logs(shared("xl330_pendulum"))
    published = np.array([0.030871, 0.002877, 0.3867, 4.0171, 0.0018142, 0.012833, 0.0036617, 1.0])
    fitted, converged = bam_models.fit("M1", logs, seed=0, restarts=1, most_evaluations=10_000)
    theirs, ours = (np.mean([bam_models.Run(log).error(p) for log in logs]) for p in (published, fitted))
    assert converged
    assert ours <= theirs < 1.5 * ours


@pytest.mark.parametrize(("value", "flags", "code"), [(1, ["--strict"], 0), (3, ["--strict"], 1), (3, [], 0)])
@pytest.mark.parametrize("form", [[], ["--json"]])
def test_strict_fails_on_a_missed_check_and_still_prints_it(value, flags, code, form, monkeypatch):
    monkeypatch.setattr(drift, "measure", lambda *_: Result([Check("first", 0, 1), Check("second", value, 2)]))
    result = CliRunner().invoke(main, ["drift", *flags, *form], catch_exceptions=False)
    assert result.exit_code == code and "second" in result.stdout
