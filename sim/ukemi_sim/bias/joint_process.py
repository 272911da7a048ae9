"""The Gaussian process in which one joint departs from its drive train.

It is a sum of functions of one input each. A servo's torque and friction depend on its angle, duty, speed and load.
Its goal is also shifted by a function of the angle, which stands for errors of geometry. Each function is a weighted
sum of a few Gaussian bumps, which approximates a process with a squared-exponential kernel. Beyond the logs it fades to
zero.
"""

from functools import cache
from typing import Self

import numpy as np
from pydantic import PositiveFloat, model_validator

from ukemi_core.files import Document
from ukemi_core.types import Array
from ukemi_sim.physics.dynamics import GRID, JointCorrection

_ANGLE, _DUTY, _SPEED, _LOAD = range(4)
_TORQUE, _FRICTION, _SHIFT = range(3)
_FUNCTIONS = (
    *((which, _TORQUE) for which in (_ANGLE, _DUTY, _SPEED, _LOAD)),
    *((which, _FRICTION) for which in (_ANGLE, _DUTY, _SPEED, _LOAD)),
    (_ANGLE, _SHIFT),
)
_SCALES = {
    _TORQUE: 0.0077,
    _FRICTION: 0.0038,
    _SHIFT: 0.0023,
}  # Of a bump of weight 1: shares of stall torque, and rad.
_BUMPS = np.linspace(-1, 1, 5)  # In extents.
_BUMP_WIDTH = 0.45  # In extents.
_REACH = 2.4  # In extents.

WEIGHTS = len(_FUNCTIONS) * len(_BUMPS)
"""How many weights a joint's process has."""


class JointProcess(Document):
    """A posterior over the weights, and where the bumps lie."""

    centre: tuple[float, float, float, float]
    """Of the angles, duties, speeds and loads in the logs [rad, 1, rad/s, N m]."""
    extent: tuple[PositiveFloat, PositiveFloat, PositiveFloat, PositiveFloat]
    """How far those went to either side."""
    mean: list[float] = [0.0] * WEIGHTS
    covariance: list[list[float]] = np.eye(WEIGHTS).tolist()

    @model_validator(mode="after")
    def _check_posterior(self) -> Self:
        if {len(self.mean), len(self.covariance), *map(len, self.covariance)} != {WEIGHTS}:
            raise ValueError(f"mean and covariance must have {WEIGHTS} entries each way")
        if max(np.abs(self.mean).max(), np.abs(self.covariance).max()) > 1000:
            raise ValueError("mean and covariance are not a distribution that `learn` could have written")
        return self

    def correction(self, weights: Array) -> JointCorrection:
        """Tabulate the process for rows of weights, shape (variants, `WEIGHTS`)."""
        table = np.tensordot(weights, _tabulated_basis(), 1).astype(np.float32)
        return JointCorrection(np.array(self.centre), _REACH * np.array(self.extent), table)


@cache
def _tabulated_basis() -> Array:
    """Return the table that each weight gives by itself, shape (`WEIGHTS`, 4, `GRID`, 3)."""
    knots = np.linspace(-_REACH, _REACH, GRID)
    bumps = np.exp(-(((knots - _BUMPS[:, None]) / _BUMP_WIDTH) ** 2) / 2)
    bumps[:, [0, -1]] = 0.0  # A table keeps its last values beyond its ends.
    basis = np.zeros((len(_FUNCTIONS), len(_BUMPS), 4, GRID, 3))
    for function, (which, output) in enumerate(_FUNCTIONS):
        basis[function, :, which, :, output] = _SCALES[output] * bumps
    return basis.reshape(WEIGHTS, 4, GRID, 3)
