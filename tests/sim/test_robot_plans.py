import contextlib
import json
from dataclasses import replace

import numpy as np
import pytest

from tests.rig import SAMPLES
from ukemi_control.deploy import record_trial, resolve_policy, run, score_trial
from ukemi_control.plans.link import Answer, InStep, Question, Worker, read_answer
from ukemi_control.plans.timeline import Stretch, Timeline
from ukemi_control.policy import load_policy
from ukemi_control.tasks import Trace
from ukemi_control.tendons.paths import PathFile
from ukemi_core.errors import HardwareError, InputError
from ukemi_core.trial import load_trial, new_trial_path
from ukemi_core.types import quiet
from ukemi_sim.bias import Bias, learn
from ukemi_sim.physics.readings import ReadingQuality
from ukemi_sim.physics.rollout import Rollouts
from ukemi_sim.planning.robots import designs
from ukemi_sim.planning.robots.belief import Belief
from ukemi_sim.planning.robots.model import RobotModel
from ukemi_sim.planning.robots.service import Service
from ukemi_sim.scoring import scorer_of
from ukemi_sim.search import refine

V1 = SAMPLES / "plans_v1"


@pytest.fixture(scope="module")
def swing(track_policy):
    return track_policy.with_settings({"times": [0, 0.5, 1.1], "positions": [[0.1], [0.6], [-0.2]]})


@pytest.fixture(scope="module")
def guided(pendulum, swing, swing_bias):
    return designs.mpc(pendulum, swing, swing_bias, 0, quiet)


@pytest.fixture
def error(make_rig, tmp_path):
    """Run a policy on the virtual pendulum, and return its mean error in degrees."""

    def tried(policy, link=None):
        connection = replace(make_rig().connection(), planner=link)
        return score_trial(record_trial(connection, policy, new_trial_path(tmp_path))).cost

    return tried


def test_the_planners_model_moves_as_the_corrected_simulator_does(pendulum, swing, swing_bias):
    dynamics = swing_bias.dynamics()
    dynamics.values["delay"] = np.zeros(1)
    lossless = ReadingQuality(stale_shares=(0.0,), speed_lag=0.0)
    outcome = Rollouts(pendulum, swing_bias.voltage, readings=lossless).run(swing, dynamics)
    model, goals = RobotModel(pendulum, Belief(dynamics, swing_bias.voltage)), swing.build(pendulum).course
    outputs = model.follow(model.at_rest(np.array([0.1])), goals.at(outcome.time)[0])[1]
    assert np.abs(outputs - outcome.position[0]).max() < 0.004  # An encoder's step is 0.005.


@pytest.mark.slow
@pytest.mark.avx2
def test_mpc_through_the_bias_has_under_half_the_error_of_mpc_without(
    pendulum, swing, swung, error, make_rig, tmp_path
):
    """The bias gets two trials of other motions, as in the benchmark. After one, the ratio is from 0.33 to 0.53."""
    other = swing.with_settings({"times": [0, 0.4, 0.9, 1.5, 2.0], "positions": [[0], [-0.5], [0.4], [0.8], [0]]})
    bias = learn([swung.log, record_trial(make_rig().connection(), other, tmp_path / "other")])
    guided = designs.mpc(pendulum, swing, bias, 0, quiet)
    nominal = designs.mpc(pendulum, swing, None, 0, quiet)
    assert error(guided) < 0.5 * error(nominal)


def test_plans_begin_as_far_ahead_as_they_take_to_arrive(pendulum, guided, error):
    service, answers = Service(pendulum), []
    link = InStep(lambda questions: answers.append(service(questions)) or answers[-1], delay=0.15, period=0.06)
    assert error(guided, link) < 0.4
    assert answers[-1].plan.start - answers[-1].based_on == pytest.approx(0.15, abs=0.011)


@pytest.mark.parametrize(
    ("instead", "reason", "latest"),
    [
        (lambda good: None, "Plans are late", 0.6),
        (lambda good: good.model_copy(update={"run": "0" * 16}), "Plans are late", 0.6),
        (lambda good: good.model_copy(update={"plan": good.plan.model_copy(update={"start": 9.0})}), "late", 0.6),
        (lambda good: good.model_copy(update={"plan": good.plan.model_copy(update={"rate": 50.0})}), "rate", 0.3),
        (lambda good: Answer(run=good.run, based_on=good.based_on, refusal="No more."), "gave up. No more", 0.3),
    ],
)
def test_without_sound_plans_the_robot_goes_to_rest_and_keeps_its_trial(
    pendulum, guided, make_rig, tmp_path, instead, reason, latest
):
    service = Service(pendulum)

    def serve(questions):
        answer = service(questions)
        return answer if answer.based_on < 0.2 else instead(answer)

    rig = make_rig()
    with pytest.raises(HardwareError, match=f"Safe stop.*{reason}"):
        record_trial(replace(rig.connection(), planner=InStep(serve)), guided, tmp_path / "trial")
    assert rig.limp and abs(rig.angles[0]) < 0.08
    trial = load_trial(tmp_path / "trial")
    assert 0.2 < trial.duration < latest and reason in trial.event("fault").details["reason"]


def test_a_planner_for_another_robot_refuses_before_anything_moves(pendulum, guided, error, tmp_path):
    other = Service(pendulum.model_copy(update={"voltage": 11.0}))
    with pytest.raises(InputError, match="same robot file"):
        error(guided, InStep(other))
    assert not list(tmp_path.glob("trial*"))


@pytest.mark.slow
def test_a_worker_gives_the_same_first_plan_as_this_process(pendulum, guided):
    question = Question(run="a" * 16, description=pendulum.digest, policy=guided.model_dump(mode="json"))
    with contextlib.closing(Worker(pendulum)) as worker:
        assert worker.begin(question) == Service(pendulum)([question])
    assert not worker.is_alive


def test_a_later_plan_takes_over_from_its_start_and_the_last_goal_holds():
    def stretch(start, goals):
        rows = [[goal] for goal in goals]
        return Stretch(start=start, rate=10, goals=rows, expected=rows, gains=[[[0, 0]]])

    (timeline := Timeline(stretch(0, [0, 1, 2, 3]))).adopt(stretch(0.2, [5, 6, 7]))
    assert timeline.goals(np.array([0.05, 0.1, 0.2, 0.35, 9]))[:, 0] == pytest.approx([0.5, 1, 5, 6.5, 7])
    assert timeline.end == pytest.approx(0.4)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"goals": [[0.0], [0.0, 1.0]]}, "equally long"),
        ({"expected": [[0.0]]}, "one row for each"),
        ({"gains": [[[0.0]]]}, "column for each"),
        ({"goals": [[0.0], [1e9]]}, "beyond"),
        ({"goals": [[0.0], [float("nan")]]}, "NaN|finite"),
        ({"goals": [[0.0]] * 50_000}, "limit of 128 KiB"),
    ],
)
def test_a_damaged_plan_is_refused_by_its_cause(change, cause):
    plan = {"start": 0, "rate": 100, "goals": [[0], [0]], "expected": [[0], [0]], "gains": [[[0, 0]]]}
    assert read_answer(json.dumps({"run": "a" * 16, "plan": plan})).plan.rate == 100
    with pytest.raises(InputError, match=cause):
        read_answer(json.dumps({"run": "a" * 16, "plan": plan | change}))


def test_a_stored_plan_beats_its_start_and_refuses_another_motion(pendulum, swing, swing_bias, error):
    policy = refine("track", robot=pendulum, bias=swing_bias, start=swing, method="ilqg", generations=1)
    assert policy.origin["method"] == "ilqg" and policy.origin["cost"] < 0.2 * policy.origin["cost_before"]
    assert error(policy) < 0.4
    with pytest.raises(InputError, match="another motion"):
        resolve_policy(policy.with_settings({"times": [0, 0.5, 1.2]}), pendulum)
    assert resolve_policy(policy, pendulum, "trajectory").model_dump().keys() == swing.model_dump().keys()


def test_a_plans_gains_make_up_for_a_load_that_it_does_not_know(pendulum, swing, swing_bias):
    policy = designs.ilqg(pendulum, swing.with_settings({"times": [0.5], "positions": [[1.0]]}), swing_bias, 0, quiet)
    (heavy := swing_bias.dynamics()).values["mass"] *= 3
    without, under = scorer_of(pendulum, swing_bias).run(policy, heavy, {"feedback": np.array([0, 1.0])}).cost
    assert under < 0.7 * without


@pytest.mark.slow
def test_a_library_of_laws_follows_a_motion_that_it_was_not_made_for(pendulum, swing, swing_bias, tmp_path):
    policy = refine("track", robot=pendulum, bias=swing_bias, start=swing, method="library", generations=1)
    other = {"times": [0, 0.6, 1.3], "positions": [[0.1], [0.5], [-0.15]]}
    ours, plain = (run(one.with_settings(other), robot=pendulum, out=tmp_path)[0].cost for one in (policy, swing))
    assert ours < 0.25 * plain


def test_mpc_leads_the_fingers_tip_with_its_cords_taut(finger, trace_policy):
    course, times = Trace.path(trace_policy).spline(), np.linspace(0, 0.6, 13)
    start, bias = Trace.along(trace_policy, PathFile.of(times, course.at(times)[0])), Bias.prior(finger)
    service, answers = Service(finger), []
    link = InStep(lambda questions: answers.append(service(questions)) or answers[-1])

    def error(belief, link):
        policy = designs.mpc(finger, start, belief, 0, quiet)
        outcome = Rollouts(finger, bias.voltage).run(policy, bias.dynamics(), planner=link)
        return Trace().score(finger, policy, outcome).cost[0]

    assert error(bias, link) < min(1.0, error(None, InStep(Service(finger))) / 2)
    assert min(np.min(answer.plan.tensions[:3]) for answer in answers) > 1.0


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["walk", "--method", "mpc"], "does not plan the task walk"),
        (["track", "--robot", "pendulum", "--method", "limit-cycle"], "ilqg, library, mpc"),
        (["track", "--robot", "pendulum", "--method", "mpc", "--range", "0", "1"], "--range"),
        (
            ["track", "--robot", "pendulum", "--method", "mpc", "--bias", SAMPLES / "bodies_v1/pendulum_bias.json"],
            "state",
        ),
        (["track", "--robot", "pendulum", "--start", V1 / "mpc.json", "--method", "cma-es"], "Use mpc"),
    ],
)
def test_what_cannot_be_planned_is_refused(ukemi, arguments, cause):
    assert cause in ukemi("refine", *arguments, "--out", "policy.json", code=2)


def test_a_robot_that_stands_free_is_refused(bioloid, track_policy):
    standing = {"robot": bioloid.name, "joints": bioloid.joint_names}
    start = track_policy.model_copy(update=standing).with_settings({"times": [0], "positions": [[0] * 16]})
    with pytest.raises(InputError, match="no balance"):
        designs.mpc(bioloid, start, None, 0, quiet)


@pytest.mark.parametrize("name", ["ilqg", "library", "mpc"])
def test_planned_policies_v1_still_track(error, name):
    assert error(load_policy(V1 / f"{name}.json")) < 0.4
