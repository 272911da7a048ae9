import re

import numpy as np
import pytest

from benchmarks.skills.failures import toy
from benchmarks.skills.functions import FUNCTIONS, Family
from ukemi_core.types import quiet
from ukemi_sim.methods.optimisers import CmaC, CmaEs, Direct
from ukemi_sim.optimisers import Evolution, Failures, Segment, cma_es
from ukemi_sim.optimisers.methods import Budget, cover, evolve
from ukemi_sim.problems.space import along


def test_each_way_of_failing_is_learned_before_any_candidate_has_passed_them_all():
    points = np.random.default_rng(0).random((200, 2))
    points = points[(points < 0.8).any(axis=1)]
    failures = Failures()
    failures.add(points, points < 0.8)
    failures.fit(np.full(2, 0.5), np.full(2, 0.3))
    chances = np.exp(failures.log_chance(np.array([[0.92, 0.92], [0.92, 0.3], [0.3, 0.92]])))
    assert chances[0] > 0.8 and chances[1:].max() < 0.1


def test_what_is_not_known_of_a_failure_teaches_nothing():
    failures = Failures()
    failures.add(np.array([[0.1], [0.9]]), np.array([[np.nan], [1.0]]))
    failures.fit(np.array([0.5]), np.array([0.3]))
    assert not failures.log_chance(np.array([[0.1], [0.9]])).any()


def failures_met(failures, seed):
    """The best candidates lie at the edge of a cliff, and the costs do not show it."""
    evolution, count = Evolution(np.full(3, 0.5), 0.3, np.random.default_rng(seed), 8, failures), 0
    for _ in range(10):
        candidates = evolution.ask()
        evolution.tell(((candidates - 0.6) ** 2).sum(axis=1), failed := candidates[:, :1] > 0.55)
        count += failed.sum()
    return count


def test_cma_c_samples_failures_less_often_and_less_still_with_what_it_learned_before():
    kept = Failures()
    plain, first, again = failures_met(None, 1), failures_met(kept, 1), failures_met(kept, 2)
    assert again < first < plain / 2


def test_without_classifiers_it_is_the_cma_package_draw_for_draw():
    ours = Evolution(np.full(3, 0.4), 0.2, np.random.default_rng(3), 6)
    theirs = cma_es(np.full(3, 0.4), 0.2, np.random.default_rng(3), popsize=6, bounds=[0, 1])
    for _ in range(3):
        candidates, asked = ours.ask(), theirs.ask()
        assert np.array_equal(candidates, asked)
        ours.tell(costs := candidates.sum(axis=1))
        theirs.tell(asked, costs.tolist())


@pytest.mark.parametrize("size", [1, 3])
@pytest.mark.parametrize("method", ["cma-es", "cma-c", "direct"])
def test_every_method_finds_the_bottom_of_a_bowl(method, size):
    def judge(candidates):
        return ((candidates - 0.7) ** 2).sum(axis=1), candidates[:, :1] < 0.3

    optimiser = {kind.name: kind() for kind in (CmaEs, CmaC, Direct)}[method]
    finalists = optimiser.minimise(judge, np.full(size, 0.5), Budget(0.15, 8, 20), np.random.default_rng(0), quiet)
    assert finalists[0] == pytest.approx(0.7, abs=0.03)


def test_a_line_is_found_through_the_optima_of_a_range():
    random = np.random.default_rng(0)
    family = Family("sphere", 6, random)
    found = cover(lambda: Segment(np.full((2, 6), 0.5), 0.2, random), family.evaluate, 50, quiet)[0]
    assert along(found) == pytest.approx(family.optima, abs=0.01)


def test_a_cubic_follows_optima_that_no_line_can():
    optima = along(np.array([[0.2, 0.5], [0.9, 0.1], [0.9, 0.9], [0.2, 0.5]]))

    def error(points):
        segment = Segment(np.full((points, 2), 0.5), 0.2, np.random.default_rng(0))
        found = cover(
            lambda segment=segment: segment, lambda x, _: ((x[:, None] - optima) ** 2).sum(axis=2), 40, quiet
        )[0]
        return abs(along(found) - optima).max()

    assert error(4) < 0.02 < 0.2 < error(2)


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_test_function_is_least_at_zero(name):
    assert FUNCTIONS[name](np.zeros(4)) == pytest.approx(0, abs=1e-9)
    assert FUNCTIONS[name](np.random.default_rng(0).uniform(-2, 2, (500, 4))).min() > 0


@pytest.mark.parametrize(("number", "share"), [(1, 1 / 800), (2, 1 / 800), (3, 0.75 / 100)])
def test_the_toys_pass_on_the_areas_of_the_papers_constraints(number, share):
    random = np.random.default_rng(0)
    failed = toy(number, random, random.random((400_000, 2)))[1]
    assert (~failed.any(axis=1)).mean() == pytest.approx(share, rel=0.15)


def test_a_search_that_stalls_starts_again_and_keeps_what_it_had_found():
    tried, lines = [], []

    def judge(candidates):
        tried.append(candidates)
        return np.round(np.abs(candidates - 0.8).sum(axis=1), 2), np.zeros((len(candidates), 1))

    finalists = evolve(judge, np.full(2, 0.2), Budget(0.1, 8, 60), np.random.default_rng(0), lines.append)
    restart = lines.index("Refining: the search has stalled, and starts again")
    assert len(tried) == 60
    assert np.abs(tried[restart - 1] - 0.8).max() < 0.02 and np.abs(tried[restart].mean(axis=0) - 0.2).max() < 0.1
    assert np.abs(finalists[0] - 0.8).max() < 0.01
    best = [float(re.search(r"best cost (.*), \d+ s left", line)[1]) for line in lines if "generation" in line]
    assert best == sorted(best, reverse=True) and best[-1] == 0
