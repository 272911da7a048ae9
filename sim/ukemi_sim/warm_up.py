"""Loading and compiling what learning and searching need, at times when nobody waits for that."""

import contextlib
from collections.abc import Callable

import numpy as np

from ukemi_control.deploy import trial_policy
from ukemi_core.errors import UkemiError
from ukemi_core.trial import Trial
from ukemi_sim.bias.learn import SHORTEST_LOG, learn, prepare_to_learn
from ukemi_sim.logs import cut
from ukemi_sim.optimisers import cma_es
from ukemi_sim.physics.playback import interpolate
from ukemi_sim.scoring import scorer_of


def load_libraries() -> None:
    """Load GPyTorch, CMA-ES and Numba's run time. That takes two or three seconds, and compiles next to nothing."""
    prepare_to_learn()
    cma_es(np.zeros(2), 1.0, np.random.default_rng(0))
    interpolate(np.zeros((1, 2, 1)), np.zeros((1, 1, 1)))


def compile_for(recorded: Callable[[], Trial]) -> None:
    """Learn from a moment of a trial, and simulate its policy for a tick. The first time ever, that compiles much."""
    with contextlib.suppress(UkemiError):  # The real work will meet the same trouble, and report it.
        trial = recorded()
        moment = cut(trial, 0, int(np.searchsorted(trial.time, SHORTEST_LOG)) + 2)
        bias = learn([moment], gaussian_process=False)
        if policy := trial_policy(trial):
            robots = bias.sample(2, np.random.default_rng(0))
            stops = iter([False, True])
            scorer_of(trial.robot, bias).rollouts.run(policy, robots, given_up=lambda: np.full(2, next(stops)))
