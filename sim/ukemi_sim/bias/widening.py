"""A posterior with the doubt that a replay cannot show."""

import numpy as np

from ukemi_sim.bias.model import Bias
from ukemi_sim.physics.dynamics import known_quantity

_ADDED_SPREAD = 0.4  # As a share of the prior's.
_OF_THE_FLOOR = ("floor_grip", "floor_softness")


def widened(bias: Bias) -> Bias:
    """Return a bias whose draws also cover what matters only in closed loop.

    A replay steadies the torso and follows the logged goals, so it is surer than a walk with feedback bears out. Each
    physical quantity therefore gets a share of its prior's spread back. The floor gets its whole prior, because a
    slippery and soft one hides the errors of a replay, and would forgive the stumbles of a search.
    """
    mean = np.array(bias.mean)
    covariance = np.array(bias.covariance)
    for index, name in enumerate(bias.quantities):
        prior = known_quantity(name)
        if name in _OF_THE_FLOOR:
            mean[index] = prior.prior_mean
            covariance[index] = 0.0
            covariance[:, index] = 0.0
            covariance[index, index] = prior.spread**2
        else:
            covariance[index, index] += (_ADDED_SPREAD * prior.spread) ** 2
    return bias.model_copy(update={"mean": mean.tolist(), "covariance": covariance.tolist()})
