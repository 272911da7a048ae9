"""Learning a biped's table in the corrected simulator."""

import numpy as np

from ukemi_control.controllers.balancer import EMPTY
from ukemi_control.policy import Policy
from ukemi_control.representations.boxes import read_table
from ukemi_control.tasks import Posture
from ukemi_core.robot import Robot
from ukemi_core.types import Progress
from ukemi_sim.bias import Bias
from ukemi_sim.physics.dynamics import NOMINAL
from ukemi_sim.reinforcement.pupil import LearningBalancer
from ukemi_sim.scoring import scorer_of

ROUNDS, BATCH = 40, 4
"""At most so many rounds, each a trial on so many robots at once."""

_EXAMINED = 12  # Robots.
_MOST_EXAMINATIONS = 5
_PUSH = 0.035  # m/s
_GOOD = 0.5  # A table that misses by at most this on every robot ends the learning.


def design_table(robot: Robot, start: Policy, bias: Bias | None, seed: int, progress: Progress) -> Policy:
    """Learn on from the start's table, on robots drawn from the bias and under light shoves. See `Design`.

    One fall can undo much. So after each round without one the table is examined without noise, and the best is kept.
    """
    task = Posture()
    random = np.random.default_rng(seed)
    rollouts = scorer_of(robot, bias).rollouts
    start = task.untuned(robot, task.controller, start)
    table = read_table(start.plan, EMPTY)
    examiners = bias.sample(_EXAMINED, random) if bias else NOMINAL
    examined: list[tuple[float, Policy]] = []
    for number in range(1, ROUNDS + 1):
        dynamics = bias.sample(BATCH, random) if bias else NOMINAL.take(np.zeros(BATCH, dtype=int))
        pupil = LearningBalancer(robot, start, table, random, BATCH)
        push = _PUSH if bias else 0.0
        own = int(random.integers(2**31))
        fell = rollouts.run(start, dynamics, seed=own, push=push, controller=pupil, given_up=pupil.has_failed).fell
        if fell.any() and number < ROUNDS:
            if number % 5 == 0:
                progress(f"Learning: after {number * BATCH} simulated trials, {fell.sum()} of {BATCH} still tip over")
            continue
        policy = start.model_copy(update={"plan": table.as_plan()})
        score = task.score(robot, policy, rollouts.run(policy, examiners, seed=seed, push=push))
        examined.append((float(score.cost.mean()), policy))
        met = f"{(score.miss <= 1).sum()} of {examiners.count}"
        progress(f"Learning: after {number * BATCH} simulated trials, the table meets the goal on {met} other robots")
        if score.miss.max() <= _GOOD or len(examined) == _MOST_EXAMINATIONS:
            break
    return min(examined, key=lambda pair: pair[0])[1]
