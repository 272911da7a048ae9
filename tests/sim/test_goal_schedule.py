"""A transfer claims its goal only when trials and simulator together support that."""

import json
from types import SimpleNamespace

import pytest

from tests.rig import SAMPLES
from ukemi_control.deploy import record_trial
from ukemi_control.policy import load_policy
from ukemi_control.results import TrialResult
from ukemi_control.tasks import Walk
from ukemi_core.files import write_json
from ukemi_sim import methods
from ukemi_sim.bias.model import Attempt
from ukemi_sim.experiments import Manifest, open_experiment
from ukemi_sim.experiments.folder import Folder, Round
from ukemi_sim.experiments.schedules.goal import GoalSchedule
from ukemi_sim.problems import Forecast, RobotProblem, SearchOptions
from ukemi_sim.problems.robot_objective import RobotObjective
from ukemi_sim.transfer import transfer

FALL = None


@pytest.fixture
def schedule_of(tmp_path, bioloid, walk_policy):
    """Each trial is a policy's stride, its miss and its cost. All policies get one forecast."""

    def made(*trials, falls=0, highest_cost=1.0):
        manifest = Manifest(task="walk", robot=bioloid.name, joints=bioloid.joint_names, unit=0)
        write_json(tmp_path / "experiment.json", manifest.model_dump(mode="json"))
        folder = Folder(tmp_path)
        for number, (stride, miss, cost) in enumerate(trials, 1):
            policy = walk_policy.with_parameters({"stride": stride}).model_dump(mode="json")
            trial = SimpleNamespace(header=SimpleNamespace(policy=policy), path=tmp_path)
            figures = dict.fromkeys(Walk.shown, 0.0)
            result = TrialResult(
                log=tmp_path,
                task="walk",
                fell=miss is FALL,
                cost=cost,
                miss=miss or float("inf"),
                figures=figures,
                distance=0.5,
                ticks_kept=1.0,
            )
            folder.rounds.append(Round(number, folder.policy_file(number), trial, result))
            forecast = Forecast(runs=40, falls=falls, highest_cost=highest_cost)
            write_json(folder.forecast_path(number), forecast.model_dump(mode="json"))
        return GoalSchedule(folder, RobotProblem(Walk(), bioloid), walk_policy)

    return made


def test_one_trial_is_enough_where_nothing_casts_doubt_and_the_risk_is_stated(schedule_of):
    schedule = schedule_of((1.0, 0.2, 0.5))
    assert schedule.finished
    assert schedule.fall_risk == pytest.approx(4 * 0.5 / 41 / 5)
    assert "Goal reached" in schedule.verdict() and "Risk of a fall: about 1%" in schedule.verdict()


@pytest.mark.parametrize(
    ("before", "forecast", "needed"),
    [
        ([(1.2, FALL, 150)], {}, 3),
        ([], {"highest_cost": -1.0}, 2),
        ([], {"falls": 1}, 3),
        ([(1.2, 2.0, 3.0)], {"falls": 3}, 3),
    ],
    ids=["a fall", "a surprise", "a first policy that can fall", "a doubtful forecast"],
)
def test_a_policy_runs_again_until_it_is_believed(schedule_of, before, forecast, needed):
    for runs in range(1, needed):
        schedule = schedule_of(*before, *[(1.0, 0.2, 0.5)] * runs, **forecast)
        assert schedule.goes_on_unchanged and not schedule.finished and schedule.miss > 1
        assert f"it takes {needed} trials" in schedule.verdict()
    schedule = schedule_of(*before, *[(1.0, 0.2, 0.5)] * needed, **forecast)
    assert schedule.finished and schedule.table()[-1]["policy"] == "the same"


def test_a_policy_that_often_falls_in_simulation_is_refined_and_not_claimed(schedule_of):
    schedule = schedule_of((1.0, 0.2, 0.5), falls=8)
    assert not (schedule.finished or schedule.goes_on_unchanged)
    assert "the simulator expects it to fall too often" in schedule.verdict()


def test_a_fall_in_a_confirming_run_counts_against_its_policy(schedule_of):
    schedule = schedule_of((1.1, 1.5, 2.0), (1.2, FALL, 150), (1.0, 0.2, 0.5), (1.0, FALL, 150))
    assert schedule.best.number == 1 and not (schedule.finished or schedule.goes_on_unchanged)


def test_the_goal_outranks_the_cost_and_their_disagreement_is_named(schedule_of):
    schedule = schedule_of((1.1, 1.5, 0.4), (1.0, 0.2, 0.9))
    assert schedule.best.number == 2 and schedule.finished
    assert "Trial 1 had a lower cost, yet missed the goal" in schedule.verdict()


def test_no_trial_is_spent_on_a_policy_that_did_not_change(track_policy, tmp_path, monkeypatch):
    monkeypatch.setattr(methods, "search", lambda *_, **__: track_policy.with_parameters({}, seed=7))
    experiment = transfer("track", tmp_path, robot="pendulum", start=track_policy, gaussian_process=False)
    assert len(experiment.rounds) == 1 and not experiment.finished
    assert "found the policy of trial 1 again" in experiment.verdict()


@pytest.mark.slow
@pytest.mark.avx2
def test_after_a_fall_a_walk_is_confirmed_by_three_trials(make_rig, tmp_path, monkeypatch):
    good = load_policy(SAMPLES / "v1/walk_policy.json")
    monkeypatch.setattr(methods, "search", lambda *_, **__: good)
    rigs = iter([make_rig("bioloid_gp", 1, ["push=90@5"]), *(make_rig("bioloid_gp", 1) for _ in range(3))])
    experiment = transfer(
        "walk",
        tmp_path,
        start=good.with_parameters({"stride": 0.9 * good.value("stride")}),
        runner=lambda *trial: record_trial(next(rigs).connection(), *trial),
    )
    assert [done.result.fell for done in experiment.rounds] == [True, False, False, False]
    assert experiment.verdict().startswith("Goal reached on the robot in trials 2, 3, 4")
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert summary["reached"] and 0 < summary["fall_risk"] < 0.05
    assert open_experiment(tmp_path).summary() == summary


@pytest.mark.parametrize(
    ("changes", "falls", "is_proven"),
    [({}, [False], True), ({}, [False, True], False), ({"sway": 0.24, "period": 0.9}, [False], False)],
    ids=["safe", "it fell once", "it falls in simulation"],
)
def test_only_a_start_that_has_proved_safe_is_searched_close_by(bioloid, walk_bias, changes, falls, is_proven):
    start = load_policy(SAMPLES / "v1/walk_policy.json").with_parameters(changes)
    bias = walk_bias.model_copy(update={"attempts": tuple(Attempt(policy=start, fell=fell) for fell in falls)})
    assert RobotObjective(bioloid, start, bias, SearchOptions()).is_proven == is_proven
