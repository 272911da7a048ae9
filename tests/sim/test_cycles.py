"""Rings, their feedback and their value, on problems whose answers are known."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import solve_discrete_are

from benchmarks.optimal_control.spring import spring_ring
from ukemi_core.errors import InputError
from ukemi_sim.planning.cost import Cost, Squares
from ukemi_sim.planning.cycle import feedback, offsets
from ukemi_sim.planning.model import Model
from ukemi_sim.planning.mpc import Mpc
from ukemi_sim.planning.ring import Loop, Ring, Swap
from ukemi_sim.planning.value import InfiniteMpc, fit_value

A, B = np.array([[1.0, 0.1], [0.1, 1.0]]), np.array([[0.005], [0.1]])  # It topples.
RICCATI = solve_discrete_are(A, B, np.eye(2), 0.1 * np.eye(1))
GAINS = -np.linalg.solve(0.1 + B.T @ RICCATI @ B, B.T @ RICCATI @ A)
WEIGHTS = (1, 100, 1e4, 1e4, 1e4)
MIRROR = Swap(-np.eye(2), -np.eye(1))


class Linear(Model):
    def __init__(self, a=A, limit=np.inf):
        super().__init__(0.1, 2, [-limit], [limit])
        self.a = a

    def step(self, states, controls):
        return states @ self.a.T + controls @ B.T


def swaying(nodes=20, swap=None, limit=np.inf):
    """The ring of following a sine of 20 steps, and its cycle."""
    sine = Squares("states", 1.0, lambda time: np.outer(np.sin(np.pi * time), [1.0, 0.0]))
    ring = Ring(Linear(limit=limit), Cost([sine, Squares("controls", 0.1)]), np.ones(2), swap=swap)
    return ring, ring.shape(Loop(np.ones((nodes, 2)), np.zeros((nodes, 1))), WEIGHTS, tolerance=1e-10)


@pytest.mark.parametrize("limit", [np.inf, 0.2])
def test_the_cycle_is_the_middle_of_a_long_plan_and_needs_no_helper(limit):
    ring, loop = swaying(limit=limit)
    plan = Mpc(ring.model, ring.cost, 140, 200, 1e-12).update(0.0, loop.states[0])
    assert np.abs(ring.helpers(loop)).max() < 1e-6
    assert loop.states == pytest.approx(plan.path.states[40:60], abs=1e-3)
    assert (np.abs(loop.controls).max() == 0.2) == (limit == 0.2)


def test_the_posterior_of_enough_laps_gives_riccatis_gains_and_that_of_one_does_not():
    ring, loop = swaying()
    assert feedback(ring, loop, 1e8, laps=6).gains == pytest.approx(np.tile(GAINS, (20, 1, 1)), rel=1e-3)
    assert feedback(ring, loop, 1e8, laps=1).gains[0] != pytest.approx(GAINS, rel=0.02)


def test_half_a_ring_with_a_swap_gives_the_whole_cycle_and_its_value():
    whole, half = swaying(), swaying(10, MIRROR)
    ours = *feedback(*half, laps=12).unfolded(MIRROR), *fit_value(*half)
    for part, other in zip(ours, (*feedback(*whole, laps=6), *fit_value(*whole)), strict=True):
        assert part == pytest.approx(other, abs=2e-3)


def test_the_value_is_what_the_future_costs_beyond_the_average():
    ring, loop = swaying()
    cycle, value, average = feedback(ring, loop, 1e8, 6), fit_value(ring, loop), ring.costs(loop).mean()
    assert value.hessians[7] == pytest.approx(2 * RICCATI, rel=1e-4)
    away, total = np.array([0.3, -0.2]), 0.0
    state = loop.states[7] + away
    for node in range(7, 200):
        control = cycle.control(ring, state, node)
        total += ((state - [np.sin(np.pi * node / 10), 0]) ** 2).sum() + 0.1 * control[0] ** 2 - average
        state = A @ state + B @ control
    expected = value.levels[7] - value.levels[0] + value.gradients[7] @ away + away @ value.hessians[7] @ away / 2
    assert total == pytest.approx(expected, rel=1e-3)


def test_two_steps_with_the_value_do_what_an_endless_horizon_would():
    ring = Ring(Linear(), Cost([Squares("states", 1.0), Squares("controls", 0.1)]), np.ones(2))
    loop, state = Loop(np.zeros((5, 2)), np.zeros((5, 1))), np.array([1.0, 0.5])
    limp = feedback(ring, loop)._replace(gains=np.zeros((5, 1, 2)))
    planners = InfiniteMpc(ring, limp, fit_value(ring, loop), 2, 5), Mpc(ring.model, ring.cost, 2, 5)
    endless, plain = (mpc.update(0.0, state).path.controls[0] for mpc in planners)
    assert endless == pytest.approx(GAINS @ state, rel=1e-4) and abs(plain) < abs(endless) / 2


def test_an_invariant_place_need_not_come_back_and_a_full_turn_is_no_error():
    cost = Cost([Squares("states", 1.0, 2.0, slice(1, 2)), Squares("controls", 0.1)])
    ring = Ring(Linear(np.array([[1.0, 0.1], [0.0, 1.0]])), cost, np.ones(2), invariant=(0,))
    loop = ring.shape(Loop(np.zeros((6, 2)), np.zeros((6, 1))), WEIGHTS)
    assert loop.states[:, 1] == pytest.approx(2.0, abs=1e-3)
    far = np.array([50.0, 2.1 - 4 * np.pi])
    assert offsets(replace(ring, turning=(1,)), loop.states, far)[0] == pytest.approx([0, 0.1], abs=1e-3)


def test_the_dynamics_curvature_enters_the_hessian_through_the_pulls():
    ring, states = spring_ring(), np.array([[1.0, 2.0], [-3.0, 0.5]])
    loop = Loop(states, np.zeros((2, 1)), np.array([[5.0, 2.0]] * 2) / ring.weights)
    bend = ring.expand(loop).hessian - replace(ring, curvature=False).expand(loop).hessian
    assert bend == pytest.approx(np.array([np.diag([*(-2 * 0.05 * state), 0]) for state in states]), abs=1e-3)


def test_what_cannot_be_solved_is_refused():
    ring, loop = swaying(10, MIRROR)
    with pytest.raises(InputError, match="two or more states"):
        ring.shape(Loop(np.zeros((4, 2)), np.zeros((3, 1))), [1])
    with pytest.raises(InputError, match="no finite cost"):
        ring.shape(loop._replace(states=loop.states * np.nan), [1])
    with pytest.raises(InputError, match="Give every control a cost"):
        fit_value(replace(ring, cost=Cost(ring.cost.running[:1])), loop)
    with pytest.raises(InputError, match="unfolded"):
        InfiniteMpc(ring, feedback(ring, loop), fit_value(ring, loop), 5)
