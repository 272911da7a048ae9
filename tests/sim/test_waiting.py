"""What spares the operator a wait: fewer simulations, shipped first policies, and work done meanwhile."""

import contextlib
from dataclasses import replace

import numpy as np
import pytest

from ukemi_control.connection import connect
from ukemi_control.deploy import record_trial
from ukemi_control.loop import ControlLoop
from ukemi_control.policy import load_policy
from ukemi_core.robot import load_robot
from ukemi_core.trial import load_trial
from ukemi_sim import methods, warm_up
from ukemi_sim.bias import Bias
from ukemi_sim.bias.model import Attempt
from ukemi_sim.bias.probes import SimplexDifferences
from ukemi_sim.bias.residuals import Residuals
from ukemi_sim.logs import cut
from ukemi_sim.physics.playback import Playback
from ukemi_sim.physics.rollout import Rollouts
from ukemi_sim.problems import SearchOptions, find_problem
from ukemi_sim.problems.robot import FIRST_POLICIES
from ukemi_sim.problems.robot_objective import USUAL_PUSH, RobotObjective
from ukemi_sim.scoring import scorer_of
from ukemi_sim.transfer import transfer


class Linear:
    def __init__(self, slopes, free):
        self.slopes, self.free, self.rows = slopes, np.array(free), 0

    def __call__(self, points):
        self.rows += len(points)
        return 5.0 + points @ self.slopes


def test_a_simplex_finds_linear_slopes_with_one_replay_to_spare_and_remembers_them():
    random = np.random.default_rng(0)
    slopes = random.normal(size=(4, 7))
    probe = SimplexDifferences(3.0)
    first = Linear(slopes[:3], [0, 2, 5])
    found = probe(first, random.normal(size=3), random.normal(size=(3, 3)), random)
    assert first.rows == 4 and np.allclose(np.linalg.solve(found.directions, found.changes), slopes[:3])
    again = probe(Linear(2 * slopes[[0, 3]], [0, 1]), np.zeros(2), np.eye(2), random)
    assert np.allclose(again.changes, [1.6 * slopes[0], 2 * slopes[3]])


def test_a_point_is_not_replayed_twice(bioloid, walked, monkeypatch):
    playback = Playback([cut(load_trial(walked.log), 0, 30)])
    counts = []
    play = playback.play
    monkeypatch.setattr(playback, "play", lambda robots, **how: counts.append(robots.count) or play(robots, **how))
    whole = Residuals([playback], Bias.prior(bioloid))
    points = np.random.default_rng(0).normal(0, 0.3, (2, len(whole.mean)))
    first = whole(points)
    part = whole.over(np.array([0]), whole.mean + whole.spread * points[1])
    known, new = part(points[1, :1] + np.array([[0.0], [1.0]]))
    assert counts == [2, 1] and np.array_equal(known, first[1]) and not np.array_equal(new, known)


@pytest.mark.parametrize("path", sorted(FIRST_POLICIES.iterdir()), ids=lambda path: path.stem)
def test_a_shipped_first_policy_suits_the_prior(path):
    robot = load_robot(path.name.partition(".")[0])
    policy = find_problem("walk", robot, None).shipped_first_policy()
    assert policy == load_policy(path) and policy.origin["model"] == "prior"
    prior = Bias.prior(robot)
    scores = scorer_of(robot, prior).run(policy, prior.sample(40, np.random.default_rng(1)), push=USUAL_PUSH)
    assert scores.fell.sum() <= 2, "Run `make first-policies`."
    assert scores.distance[~scores.fell].mean() == pytest.approx(0.5, rel=0.05), "Run `make first-policies`."


def test_only_the_unchanged_robot_and_the_usual_search_take_a_shipped_policy(bioloid, tmp_path, monkeypatch):
    assert find_problem("walk", bioloid.model_copy(update={"voltage": 11.0}), None).shipped_first_policy() is None
    assert find_problem("walk", bioloid.model_copy(update={"name": "../x"}), None).shipped_first_policy() is None
    assert find_problem("kick", bioloid, None).shipped_first_policy() is None

    class Reached(Exception):
        pass

    def stop(*_):
        raise Reached

    monkeypatch.setattr(methods, "search", stop)
    monkeypatch.setattr("ukemi_sim.problems.robot.RobotProblem.attempt", stop)
    for name, options in {"usual": {}, "longer": {"generations": 20}, "other": {"method": "cma-c"}}.items():
        with pytest.raises(Reached):
            transfer("walk", tmp_path / name, **options)
    (stored,) = tmp_path.glob("*/policies/policy_001.json")
    assert stored.parts[-3] == "usual" and load_policy(stored) == load_policy(FIRST_POLICIES / "bioloid_gp.walk.json")


@pytest.mark.parametrize(
    ("fell", "distance", "others", "generations"),
    [(False, 0.6, 0, 3), (False, 0.6, 1, 6), (False, None, 0, 6), (True, None, 0, 12)],
)
def test_a_search_is_brief_only_near_a_first_walk_that_was_measured(bioloid, fell, distance, others, generations):
    start = load_policy(FIRST_POLICIES / "bioloid_gp.walk.json")
    attempts = (Attempt(policy=start, fell=fell, distance=distance),)
    attempts += (Attempt(policy=start.with_parameters({"lean": 0.3}), fell=True),) * others
    bias = Bias.prior(bioloid).model_copy(update={"attempts": attempts})
    objective = RobotObjective(bioloid, start, bias, SearchOptions())
    assert objective.budget.generations == generations
    stride = objective.space.parameters(objective.first)["stride"]
    assert stride == pytest.approx(start.value("stride") * (0.5 / 0.6 if generations == 3 else 1))


def test_work_for_the_waits_never_overlaps_the_control_loop(bioloid, walk_policy, tmp_path, monkeypatch):
    order = []

    @contextlib.contextmanager
    def noting(name):
        order.append(f"{name} begins")
        yield
        order.append(f"{name} ends")

    run = ControlLoop.run
    monkeypatch.setattr(ControlLoop, "run", lambda *given, **how: order.append("loop") or run(*given, **how))
    with connect(bioloid) as connection:
        busy = replace(
            connection,
            while_placing=lambda: noting("placing"),
            while_measuring=lambda so_far: noting(f"measuring {so_far().duration:.0f} s"),
        )
        record_trial(busy, walk_policy, tmp_path / "trial")
    assert order == ["placing begins", "placing ends", "loop", "measuring 5 s begins", "measuring 5 s ends"]


def test_compiling_ahead_learns_and_simulates_for_a_moment_only(walked, monkeypatch):
    outcomes = []
    run = Rollouts.run
    monkeypatch.setattr(Rollouts, "run", lambda *given, **how: outcomes.append(run(*given, **how)))
    warm_up.compile_for(lambda: load_trial(walked.log))
    assert [len(outcome.time) for outcome in outcomes] == [2]
