"""The hierarchical tracking controller of Bradley's chapter 5."""

from collections.abc import Mapping

import numpy as np

from ukemi_control.tendons.allocation import bounded_minimum
from ukemi_control.tendons.atlas import Atlas
from ukemi_core.types import Array

SWITCHES = ("variable_response", "smoothing", "scheduled_gains", "passive_dynamics")
"""The parts that can be switched off, in the order in which the thesis adds them."""

_NUMBERS = ("proportional", "derivative", "effort", "change")
_LEAST_WEIGHT = 1e-9  # Without smoothing, this picks one of the equally good activations.


class Tracker:
    """The upper level asks for a change of the marker's velocity, and the lower one finds activations that give it.

    Args:
        atlas: Of the rig.
        values: Each of shape (batch,): the `SWITCHES`, on from 0.5; `proportional` and `derivative`, as multiples of
            the atlas's gains; and the weights of `effort` and `change` in smoothing, against a miss as large as the
            effect of a typical tendon.
        position_in_base: Where the marker starts [m], shape (batch, 3).
        activation: What holds it there, shape (batch, tendons).
    """

    def __init__(self, atlas: Atlas, values: Mapping[str, Array], position_in_base: Array, activation: Array) -> None:
        self._atlas = atlas
        self._values = values
        self.activation = activation
        self._first_response = atlas.response(position_in_base)
        self._identity = np.eye(activation.shape[1])

    def step(self, state: Array, error: Array, equilibrium: Array, extra: Array | float = 0.0) -> Array:
        """Return the next activations, shape (batch, tendons).

        Args:
            state: The marker's position [m] and velocity [m/s] in the base frame, shape (batch, 2, 3).
            error: The target's less those, of the same shape.
            equilibrium: The activations that hold the marker at the target, shape (batch, tendons).
            extra: Added to the wanted change of velocity [m/s], shape (batch, 3).
        """
        atlas = self._atlas
        values = np.array([self._values[name] for name in (*SWITCHES, *_NUMBERS)])
        variable, smoothing, scheduled, passive = values[:4, :, None] >= 0.5
        response = np.where(variable[..., None], atlas.response(state[:, 0]), self._first_response)
        gains = np.where(scheduled, atlas.gains(state), atlas.mean_gains) * values[4:6].T
        # The thesis measures effort from zero. Measuring it from the equilibrium also keeps the finger's posture.
        neutral = equilibrium * passive
        wanted = (gains[:, None] @ error)[:, 0] + extra + (response @ neutral[..., None])[..., 0]
        typical = (response**2).sum(axis=(1, 2))[:, None] / len(self._identity) + 1e-30
        effort, change = (values[6:, :, None] * smoothing + _LEAST_WEIGHT) * typical
        hessian = response.transpose(0, 2, 1) @ response + (effort + change)[..., None] * self._identity
        pull = (wanted[:, None] @ response)[:, 0] + effort * neutral + change * self.activation
        self.activation = bounded_minimum(hessian, pull, self.activation)
        return self.activation
