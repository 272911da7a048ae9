"""Learning a joint's forward and inverse models from random moves."""

from typing import NamedTuple

import numpy as np

from ukemi_control.pulses.models import ModeFile
from ukemi_control.pulses.network import NetworkFile
from ukemi_core.types import Array
from ukemi_sim.pulses.training import NetworkTrainer, backward, squares

HIDDEN = (12, 12)

_ANCHOR = 1e-2  # The weight that the practised controls keep in the inverse model's indirect training.


class PractisedMoves(NamedTuple):
    """Moves of one kind of pulses. See `ukemi_control.pulses.models` for the words."""

    controls: Array
    """The reach, share and span of each move's pulses, shape (count, 3)."""
    context: Array
    """The context of each move, shape (count,)."""
    moves: Array
    """What came of them, shape (count, 3)."""


def learn_mode(practice: PractisedMoves, scales: Array, iterations: int, random: np.random.Generator) -> ModeFile:
    """Train a joint's forward and inverse models for one kind of pulses.

    The forward model is trained first. The inverse model is then trained to give the practised controls, and last to
    give controls of which the forward model expects the wanted moves.

    Args:
        practice: The controls that were tried, and the moves that came of them.
        scales: The errors in a move's angle [rad], speed [rad/s] and duration [s] that count alike, shape (3,).
        iterations: The most iterations in each network's training. The inverse model's first stage has a quarter as
            many.
        random: Draws the networks' first weights.

    Returns:
        Both networks, with the range of the controls that they were trained on.
    """
    controls, context, moves = practice
    forward_inputs = np.column_stack([controls, context])
    forward_trainee = NetworkTrainer.of(forward_inputs, moves, HIDDEN, random)
    move_loss = squares(moves, scales**-2 / np.sum((forward_trainee.leftover / scales) ** 2))
    forward = forward_trainee.trained(forward_inputs, move_loss, iterations).network()

    inverse_inputs = np.column_stack([moves, context])
    inverse_trainee = NetworkTrainer.of(inverse_inputs, controls, HIDDEN, random)
    control_loss = squares(controls, controls.var(axis=0) ** -1)

    def loss_through_forward(outputs: Array) -> tuple[float, Array]:
        activations = forward.activations(np.column_stack([outputs, context]))
        move_error, move_gradient = move_loss(activations[-1])
        control_error, control_gradient = control_loss(outputs)
        _, input_gradient = backward(forward, activations, move_gradient)
        return move_error + _ANCHOR * control_error, input_gradient[:, :3] + _ANCHOR * control_gradient

    inverse_trainee = inverse_trainee.trained(inverse_inputs, control_loss, iterations // 4)
    inverse_trainee = inverse_trainee.trained(inverse_inputs, loss_through_forward, iterations)
    return ModeFile(
        inverse=NetworkFile.of(inverse_trainee.network()),
        forward=NetworkFile.of(forward),
        lowest=controls.min(axis=0).tolist(),
        highest=controls.max(axis=0).tolist(),
        strongest=float(np.abs(controls[:, 0] / controls[:, 2] ** 2).max()),
        scales=scales.tolist(),
    )
