"""Learning a joint's forward and inverse models from random moves."""

from typing import NamedTuple

import numpy as np

from ukemi_control.pulses.models import ModeFile
from ukemi_control.pulses.network import NetworkFile
from ukemi_core.types import Array
from ukemi_sim.pulses.training import Trainee, backward, squares

HIDDEN = (12, 12)

_ANCHOR = 1e-2  # The weight that the practised controls keep in the inverse model's indirect training.


class Practice(NamedTuple):
    """Moves of one kind of pulses. See `ukemi_control.pulses.models` for the words."""

    controls: Array
    """Shape (count, 3)."""
    context: Array
    """Shape (count,)."""
    moves: Array
    """What came of them, shape (count, 3)."""


def learn_mode(practice: Practice, scales: Array, iterations: int, random: np.random.Generator) -> ModeFile:
    """Train the forward model; then the inverse one on the controls, and last on what the forward model makes of them.

    Args:
        practice: The examples.
        scales: See `ModeFile`.
        iterations: Of each network's training.
        random: Picks the first weights.
    """
    controls, context, moves = practice
    given, wanted = np.column_stack([controls, context]), np.column_stack([moves, context])
    trainee = Trainee.of(given, moves, HIDDEN, random)
    in_moves = squares(moves, scales**-2 / np.sum((trainee.leftover / scales) ** 2))
    forward = trainee.trained(given, in_moves, iterations).network()
    trainee = Trainee.of(wanted, controls, HIDDEN, random)
    in_controls = squares(controls, controls.var(axis=0) ** -1)

    def through_forward(outputs: Array) -> tuple[float, Array]:
        activations = forward.activations(np.column_stack([outputs, context]))
        (value, slope), (direct, pull) = in_moves(activations[-1]), in_controls(outputs)
        return value + _ANCHOR * direct, backward(forward, activations, slope)[1][:, :3] + _ANCHOR * pull

    inverse = trainee.trained(wanted, in_controls, iterations // 4).trained(wanted, through_forward, iterations)
    return ModeFile(
        inverse=NetworkFile.of(inverse.network()),
        forward=NetworkFile.of(forward),
        lowest=controls.min(axis=0).tolist(),
        highest=controls.max(axis=0).tolist(),
        strongest=float(np.abs(controls[:, 0] / controls[:, 2] ** 2).max()),
        scales=scales.tolist(),
    )
