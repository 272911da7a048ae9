"""A search method of your own: the cross-entropy method, which refits a Gaussian to each generation's best.

ukemi transfer track --robot pendulum --method examples/own_method.py
"""

import numpy as np

from ukemi_sim.methods import GenerationReporter, Optimiser

ELITE_SHARE = 0.3
SMOOTHING = 0.6  # How much of the earlier spread each generation keeps, so that it does not collapse at once.


class CrossEntropy(Optimiser):
    name = "cross-entropy"

    def minimise(self, judge, first, budget, random, progress):
        # A candidate is a row of the policy's parameters, each scaled to run from 0 to 1.
        mean = first
        spread = np.full(len(first), budget.step)
        elite_count = max(2, round(ELITE_SHARE * budget.population))
        reporter = GenerationReporter(budget.generations, progress)
        for _ in range(budget.generations):
            candidates = random.normal(mean, spread, (budget.population, len(first))).clip(0, 1)
            costs, _ = judge(candidates)
            elites = candidates[np.argsort(costs)[:elite_count]]
            # Measured from the earlier mean, the spread stays wide for as long as the search is moving.
            elite_spread = np.sqrt(np.mean((elites - mean) ** 2, axis=0))
            spread = SMOOTHING * spread + (1 - SMOOTHING) * elite_spread
            mean = elites.mean(axis=0)
            reporter.report(costs)
        return np.array([mean, elites[0]])
