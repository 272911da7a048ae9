"""Training a reflex on its practice."""

from collections.abc import Sequence

import numpy as np

from ukemi_control.falling.library import Reflex, reflex_inputs
from ukemi_core.types import Array, Progress
from ukemi_sim.falling.practice import Attempt, Practice
from ukemi_sim.optimisers.episodes import Episodes

_PIECE = 128  # Episodes that one worker runs. It is fixed, so that the result does not depend on the workers.
_PIECES = 2  # In each round.
_DIVERGENCE = 0.12, 0.03  # Of the actions in the first round and in the last [nats].
_CRITIC_ROUNDS = 3  # In these first rounds only the critic learns.
_JUDGED_SHARE = 8  # One moment of so many is kept back, to judge the result.
_CLEAR_GAIN = 2.0  # In standard errors. A reflex that gains less in simulation can do harm on the robot.
_REPORTS = 5


def trained_reflex(
    practice: Practice, start: Reflex | None, rounds: int, random: np.random.Generator, progress: Progress
) -> tuple[Reflex | None, float, float]:
    """Train a reflex by PPO, and keep it if it does clearly better than the start from moments that it never saw.

    Args:
        practice: What it is for.
        start: The reflex to improve. None begins with one that does nothing.
        rounds: Of episodes and learning.
        random: Draws moments and noise.
        progress: Hears how it goes.

    Returns:
        The better of the two, then the start's mean cost and its own.
    """
    from ukemi_sim.optimisers.ppo import HIDDEN, ProximalPolicy, first_layers  # Loading torch takes seconds.

    joints = len(practice.world.robot.joints)
    first = start.layers() if start else first_layers((reflex_inputs(joints), *HIDDEN, joints), random)
    order = random.permutation(len(practice.moments))
    judged = order[::_JUDGED_SHARE]
    trained_on = np.delete(order, np.s_[::_JUDGED_SHARE]) if len(order) > 1 else order

    learner = None
    for number, done in enumerate(np.linspace(0, 1, rounds)):
        noise = float(np.interp(done, (0, 1), practice.noise))
        which = random.choice(trained_on, _PIECE * _PIECES)
        episodes, figures = _run(practice, which, learner.layers if learner else first, noise, random)
        learner = learner or ProximalPolicy(first, episodes.hints.shape[2], random)
        learner.learn(episodes, noise, float(np.interp(done, (0, 1), _DIVERGENCE)) * (number >= _CRITIC_ROUNDS))
        if (number + 1) % max(rounds // _REPORTS, 1) == 0:
            progress(f"Round {number + 1} of {rounds}, with noise: {practice.describe(figures)}")

    found = Reflex.of(learner.layers if learner else first)
    seed = int(random.integers(2**31))
    costs = []
    for name, layers in (("Before", first), ("With the new reflex", found.layers())):
        episodes, figures = _run(practice, judged, layers, 0.0, np.random.default_rng(seed))
        costs.append((episodes.costs * episodes.running).sum(axis=1))
        progress(f"{name}: {practice.describe(figures)}; cost {costs[-1].mean():.2f}")
    before, after = costs
    if is_clear_gain(before, after):
        return found, float(before.mean()), float(after.mean())
    progress("The new reflex is not clearly better, so it is dropped.")
    return start, float(before.mean()), float(before.mean())


def is_clear_gain(before: Array, after: Array) -> bool:
    """Tell whether costs from the same moments, each of shape (moments,), have fallen by more than luck explains."""
    gains = before - after
    return len(gains) > 1 and bool(gains.mean() > _CLEAR_GAIN * gains.std(ddof=1) / np.sqrt(len(gains)))


def _run(
    practice: Practice, which: Array, layers: Sequence[Array], noise: float, random: np.random.Generator
) -> tuple[Episodes, Array]:
    """Return what `Practice.episodes` does, with the work shared among the world's workers."""
    pieces = np.array_split(which, max(len(which) // _PIECE, 1))
    attempts = [Attempt(piece, layers, noise, int(random.integers(2**31))) for piece in pieces]
    results = practice.world.workers.map(_episodes, practice, attempts)
    columns = zip(*(episodes for episodes, _ in results), strict=True)
    return Episodes(*map(np.concatenate, columns)), np.concatenate([figures for _, figures in results])


def _episodes(practice: Practice, attempt: Attempt) -> tuple[Episodes, Array]:
    return practice.episodes(attempt)
