"""Going towards a hard goal in steps, and what a policy that drives learns of slip and heat."""

from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from ukemi_control.deploy import resolve_policy
from ukemi_control.heat import ROOM_TEMPERATURE, strain
from ukemi_control.policy import load_policy
from ukemi_control.representations.courses import slip_terms
from ukemi_control.results import TrialResult
from ukemi_control.tasks import Walk
from ukemi_core.files import write_json
from ukemi_core.trial import load_trial
from ukemi_core.trial.data import Temperatures
from ukemi_core.types import quiet
from ukemi_sim.bias import Bias
from ukemi_sim.bias.model import Attempt
from ukemi_sim.bias.warming import Warming
from ukemi_sim.experiments import Manifest
from ukemi_sim.experiments.folder import Folder, Round
from ukemi_sim.experiments.schedules import schedule_for
from ukemi_sim.experiments.schedules.steps import StepSchedule
from ukemi_sim.problems import Forecast, RobotProblem, SearchOptions
from ukemi_sim.problems.robot_objective import RobotObjective
from ukemi_sim.problems.slip import taped_slip
from ukemi_sim.scoring import scorer_of
from ukemi_sim.transfer import transfer

GOAL = 0.26  # The steps are then 10, 14, 18 and 22 cm/s.


@pytest.fixture
def schedule_after(tmp_path, bioloid, walk_policy):
    """Each trial is a share of the way to the goal, and whether it fell. Those that stayed up met their own goal."""

    def made(*trials, goal=GOAL):
        manifest = Manifest(task="walk", robot=bioloid.name, joints=bioloid.joint_names, unit=0)
        write_json(tmp_path / "experiment.json", manifest.model_dump(mode="json"))
        folder, first = Folder(tmp_path), walk_policy.with_parameters({"speed": goal})
        for number, (share, fell) in enumerate(trials, 1):
            policy = Walk().eased(first.with_parameters({"stride": 1 + number / 100}), first, share)
            trial = SimpleNamespace(header=SimpleNamespace(policy=policy.model_dump(mode="json")), path=tmp_path)
            scores = {"fell": fell, "cost": 150.0 * fell, "miss": np.inf if fell else 0.1, "distance": 1.0}
            result = TrialResult(
                log=tmp_path, task="walk", figures=dict.fromkeys(Walk.shown, 0), ticks_kept=1, **scores
            )
            folder.rounds.append(Round(number, folder.policy_file(number), trial, result))
        return schedule_for(folder, RobotProblem(Walk(), bioloid), first)

    return made


def next_speed(schedule, safe_up_to):
    """Return the speed of the next trial, if every policy that is faster than some speed falls in simulation."""

    def forecast(policy, seed):
        return Forecast(runs=40, falls=20 * (policy.value("speed") > safe_up_to), highest_cost=1.0)

    start = schedule.best.policy if schedule.rounds else schedule.first
    return schedule.refined(SimpleNamespace(forecast=forecast), start, lambda policy, _: policy, quiet).value("speed")


@pytest.mark.parametrize(
    ("trials", "safe_up_to", "speed"),
    [
        ((), 0.3, GOAL),
        ((), 0.25, 0.18),
        ((), 0.15, 0.14),
        ((), 0.11, 0.10),
        (((0.5, False),), 0.3, GOAL),
        (((0.5, False),), 0.23, 0.22),
        (((0.5, False),), 0.19, 0.18),
        (((0.25, False), (0.75, True)), 0.3, 0.22),
    ],
)
def test_the_next_trial_is_as_fast_as_simulator_and_earlier_trials_allow(schedule_after, trials, safe_up_to, speed):
    assert next_speed(schedule_after(*trials), safe_up_to) == pytest.approx(speed)


def test_a_step_that_went_well_is_not_the_goal(schedule_after):
    schedule = schedule_after((0.5, False), (1.0, True))
    assert not schedule.finished and schedule.best.number == 1 and schedule.awaits_forecast() is None
    assert "Goal not reached" in schedule.verdict() and "a step on the way, for 18 cm/s" in schedule.verdict()
    assert [row["result"] for row in schedule.table()] == ["step met", "fell"]
    assert schedule_after((0.5, False), (1.0, False)).best.number == 2


def test_an_easy_goal_takes_no_steps_and_a_fast_one_must_go_straight(schedule_after, walk_policy):
    assert not isinstance(schedule_after(goal=0.12), StepSchedule)
    assert "within 5°" in Walk().goal(walk_policy.with_parameters({"speed": GOAL}))
    assert "°" not in Walk().goal(walk_policy)


def test_a_tuned_fast_walk_is_searched_close_by_however_often_it_falls_in_simulation(bioloid):
    reckless = load_policy(Path(__file__).parents[2] / "examples/fast_walk.json").with_parameters({"stride": 1.7})
    bias = Bias.prior(bioloid).model_copy(update={"attempts": (Attempt(policy=reckless, fell=False),)})
    objective = RobotObjective(bioloid, reckless, bias, SearchOptions())
    assert objective.is_proven and objective.budget.step < 0.05


@pytest.mark.slow
def test_a_transfer_does_not_try_a_reckless_start_and_resumes(tmp_path, walk_policy):
    start = walk_policy.with_parameters({"speed": 0.3, "stride": 1.5})
    done = transfer("walk", tmp_path, start=start, max_trials=1, generations=1, gaussian_process=False)
    assert done.rounds[0].policy.value("speed") <= 0.2 and load_policy(done.policy_file(0)) == start
    assert not done.summary()["reached"]
    assert transfer("walk", tmp_path, start=start, max_trials=1).summary() == done.summary()


def test_the_tape_corrects_the_slip_of_a_robot_that_falls_short_of_its_simulator(bioloid):
    policy = resolve_policy("drive", bioloid).with_settings({"courses": [[[0.6, 0, 0]] * 3]})
    prior = Bias.prior(bioloid)
    rollouts, robot = scorer_of(bioloid, prior).rollouts, prior.dynamics()
    short = Attempt(policy=policy, fell=False, distance=float(rollouts.run(policy, robot).distance[0]) - 0.09)
    added = taped_slip(rollouts, [short], robot) @ slip_terms(np.array([0.12, 0, 0]))
    assert added == pytest.approx([0.09 / 9, 0], abs=0.0015)
    assert not taped_slip(rollouts, [], robot).any()


def test_the_warming_of_each_servo_is_found_from_whole_degrees(walked):
    trial = load_trial(walked.log)
    assert trial.temperatures.degrees.shape[1] == 16 and np.diff(trial.temperatures.time) == pytest.approx(1, abs=0.03)
    rates = np.array(Warming.prior(trial.robot).rates) * 1.6
    rates[11] *= 1.4
    time = np.arange(0, 300, 0.02)
    load = np.full((len(time), 16), 0.4) * (time < 200)[:, None]
    degrees = [np.full(16, ROOM_TEMPERATURE)]
    for heating in strain(trial.robot, load, 0 * load) * rates:
        degrees.append(degrees[-1] + 0.02 * (heating - (degrees[-1] - ROOM_TEMPERATURE) / 350))
    logged = Temperatures(time[::50], np.round(degrees[:-1:50]))
    found = Warming.of([replace(trial, time=time, load=load, velocity=0 * load, temperatures=logged)])
    assert found.rates == pytest.approx(rates, rel=0.05) and found.cooling_time == pytest.approx(350, rel=0.1)
    assert Warming.of([replace(trial, temperatures=None)]) is None
