"""Methods, ranges, the kick and the jump, through the functions and commands that users call."""

import io
import json

import numpy as np
import pytest

from tests.rig import SAMPLES
from ukemi_cli.main import main
from ukemi_control.deploy import record_trial, run
from ukemi_control.loop import ControlLoop
from ukemi_control.policy import load_policy
from ukemi_control.tasks import Kick, Walk
from ukemi_core.errors import InputError, Stopped
from ukemi_core.operator import ConsoleOperator
from ukemi_core.props import BALL
from ukemi_core.trial import load_trial
from ukemi_sim.bias import Bias
from ukemi_sim.bodies.jump import Jump
from ukemi_sim.experiments import open_experiment
from ukemi_sim.physics.dynamics import NOMINAL
from ukemi_sim.physics.rollout import Rollouts
from ukemi_sim.problems import SearchOptions
from ukemi_sim.problems.robot_objective import RobotCurves, RobotObjective
from ukemi_sim.search import refine, starting_policy
from ukemi_sim.transfer import Learner, transfer


@pytest.mark.parametrize(("method", "generations"), [("cma-c", 3), ("direct", 1)])
def test_a_method_refines_on_a_bias(method, generations, pendulum):
    policy = refine("track", robot=pendulum, bias=Bias.prior(pendulum), method=method, generations=generations)
    assert policy.origin["method"] == method
    assert policy.origin["cost"] < 0.8 * policy.origin["cost_before"]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("refine walk --method cma", "cma-c"),
        ("refine track --robot pendulum --method linear", "no range to cover"),
        ("refine walk --method direct --range 0.05 0.1", "use linear or cubic"),
        ("refine walk --range 0.1 0.05", "must rise"),
        ("refine kick --range 0.3 nan", "must rise"),
        ("transfer fall --method cma-c", "a search of its own"),
        ("transfer kick --robot pendulum", "no legs"),
        ("run walk --at 0.1", "covers no range"),
        ("run jump --port /dev/null", "no servos"),
    ],
)
def test_what_cannot_be_done_is_refused_before_anything_is_written(line, message, tmp_path, capsys):
    assert main([*line.split(), "--out", str(tmp_path / "out")]) == 2
    assert message in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


def test_falls_are_told_apart_by_their_direction(bioloid, walk_policy):
    outcome = Rollouts(bioloid, 12.0).run(walk_policy, NOMINAL, {"shift": np.array([0.5, -0.5, 0.05])})
    ways = {way: failed.tolist() for way, failed in Walk().failures(bioloid, walk_policy, outcome).items()}
    assert (ways["fell forwards"], ways["fell backwards"]) == ([True, False, False], [False, True, False])


def test_one_walk_counts_for_another_speed_with_the_stride_that_repeats_it(bioloid):
    start = starting_policy(Walk(), bioloid, None, method="linear")
    covering = RobotCurves(objective := RobotObjective(bioloid, start, None, SearchOptions()))
    restated = covering.restate(covering.first[:1], np.array([3]))[0]
    runs = objective.run(restated[[3, 1]], NOMINAL, False, np.linspace(*Walk.span[1:], 6)[[3, 1]])
    assert restated[1, objective.space.searched.index("stride")] > restated[3, objective.space.searched.index("stride")]
    assert runs.distance[0] == pytest.approx(runs.distance[1], rel=0.02)


def test_a_faster_foot_sends_the_ball_farther(bioloid):
    outcome = Rollouts(bioloid, 12.0).run(Kick().first_policy(bioloid), NOMINAL, {"pace": np.array([2.0, 2.5, 3.0])})
    assert not outcome.fell.any()
    assert 0.1 < outcome.distance[0] < outcome.distance[1] / 1.3 < outcome.distance[2] / 1.3**2


def test_a_kick_stopped_on_one_leg_puts_its_foot_down_first(make_rig, tmp_path):
    rig = make_rig("bioloid_gp")
    connection = rig.connection()
    knees = rig.robot.indices(["r_knee", "l_knee"])

    def watch(tick):
        if tick.goal is not None and -np.diff(tick.goal[knees])[0] > 0.4:
            loop.stop()

    loop = ControlLoop(connection.chain, watch)
    with pytest.raises(Stopped):
        record_trial(connection, Kick().first_policy(rig.robot), tmp_path / "trial", loop)
    trial = load_trial(tmp_path / "trial")
    assert not trial.fell and trial.duration < 2.6
    assert trial.goal[-1] == pytest.approx(trial.goal[0], abs=0.05)


def test_the_virtual_ball_slows_as_its_floor_says_and_leaves_the_robot_as_it_was(make_rig):
    plant = make_rig("bioloid_gp").plant
    masses, pose = plant.model.body_mass.copy(), plant.data.qpos.copy()
    plant.lay_prop(BALL)
    assert np.array_equal(plant.model.body_mass[:-1], masses) and np.array_equal(plant.data.qpos[:-7], pose)
    plant.data.qvel[[-6, -2]] = 0.6, 0.6 / 0.03
    assert plant.measure_prop(BALL) == pytest.approx(0.6**2 / 2 / plant.unit.ball_slowing, rel=0.1)


def test_a_person_is_asked_for_the_balls_distance(monkeypatch, capsys):
    monkeypatch.setattr("sys.stdin", io.StringIO("far\n42,5 cm\n"))
    assert ConsoleOperator().measure_prop(BALL) == 0.425
    assert "did the ball stop" in capsys.readouterr().err


@pytest.mark.slow
def test_a_range_is_tried_at_both_ends_and_resumes(tmp_path):
    def learn(trials, *, robot, **options):
        return Bias.prior(robot).model_copy(update={"error_before": 0.0, "error_after": 0.0})

    def search(*arguments, **options):
        pytest.fail("A policy that met the goal was to go on unchanged.")

    given = {"port": "virtual:3", "learner": Learner(learn, search)}  # The stored kick was made for this unit.
    half = transfer("kick", tmp_path, start=SAMPLES / "ranges_v1/kick.json", max_trials=1, **given)
    assert not half.summary()["reached"] and "not yet shown" in half.verdict()
    with pytest.raises(InputError, match="began with a policy for a range"):
        transfer("kick", tmp_path, method="cma-c", **given)
    transfer("kick", tmp_path, max_trials=2, **given)
    whole = open_experiment(tmp_path)
    assert [row["wanted"] for row in whole.table()] == ["30 cm", "60 cm"]
    assert whole.summary()["reached"]
    assert [done.result.distance for done in whole.rounds] == pytest.approx([0.3, 0.6], rel=0.15)


def test_the_stored_jump_covers_its_range(tmp_path):
    for height in (0.03, 0.08):
        (result,) = run(SAMPLES / "ranges_v1/jump.json", at=height, out=tmp_path)
        assert not result.fell and not result.failed
        assert result.figures["height"] == pytest.approx(height, abs=0.01)


def test_a_jump_scored_across_its_range_costs_what_each_height_does():
    jump, desired_values = Jump(), np.array([0.03, 0.08])
    values = jump.values(policy := jump.first_policy())
    assert np.array_equal(
        jump.costs_across(policy, values, desired_values, 0),
        super(Jump, jump).costs_across(policy, values, desired_values, 0),
    )


@pytest.mark.slow
def test_a_cubic_kick_is_refined_over_a_chosen_range_and_runs_inside_it(tmp_path, capsys):
    out = str(tmp_path / "kick.json")
    assert (
        main(["refine", "kick", "--method", "cubic", "--range", "0.2", "0.5", "--generations", "2", "--out", out]) == 0
    )
    policy = load_policy(out)
    assert (policy.range.kind, *policy.range.span) == ("cubic", "distance", 0.2, 0.5)
    assert policy.origin["cost"] < policy.origin["cost_before"]
    capsys.readouterr()
    assert main(["run", out, "--at", "0.25", "--out", str(tmp_path), "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["trials"][0]["distance"] == pytest.approx(0.25, rel=0.5)


def test_a_jump_does_not_depend_on_the_others_of_its_batch():
    jump = Jump()
    policy, thrusts = jump.first_policy(), np.array([150.0, 40.0])
    both, alone = (jump.simulate(policy, jump.values(policy, {"thrust": own}), 0) for own in (thrusts, thrusts[:1]))
    assert both.score.cost[0] == alone.score.cost[0]


def test_a_bodys_range_is_tried_at_both_ends(tmp_path):
    done = transfer("jump", tmp_path, start=SAMPLES / "ranges_v1/jump.json")
    assert open_experiment(tmp_path).finished
    assert [one.result.figures["height"] for one in done.rounds] == pytest.approx([0.03, 0.08], abs=0.01)
