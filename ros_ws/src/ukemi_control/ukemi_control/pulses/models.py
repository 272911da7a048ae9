"""A joint's learned models: from the move that is wanted to its pulses, and from pulses to the move that they make.

A *move* is a change of angle [rad], a change of speed [rad/s] and a duration [s]. Its *context* is whatever else it
depends on: the speed at which a diver's joint sets out, or the angle at which a robot's does.
"""

from typing import Self

import numpy as np
from pydantic import Field, model_validator

from ukemi_control.pulses.network import NetworkFile, Row
from ukemi_control.pulses.pattern import BRIEF, Pattern, decode, either
from ukemi_core.files import Document
from ukemi_core.types import Array

_LEAST, _MOST = (-20.0, 0.0, 0.01), (20.0, 1.0, 10.0)  # Of any controls.


class ModeFile(Document):
    """The models for one kind of pulses. Both networks take the context as their last input."""

    inverse: NetworkFile
    """The network from a move to the controls of `decode`."""
    forward: NetworkFile
    """The network from those controls to the move that they make."""
    lowest: Row
    """The least of each control among those that were practised, shape (3,)."""
    highest: Row
    """The greatest of each, shape (3,)."""
    strongest: float = Field(gt=0.0, le=1e6)
    """The greatest reach over the span's square among them [rad/s²]. Beyond these limits the forward model is blind."""
    scales: Row
    """Errors of these sizes in the three parts of a move count alike."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if {self.inverse.shape, self.forward.shape} != {(4, 3)}:
            raise ValueError("each network needs 4 inputs and 3 outputs")
        if {len(self.lowest), len(self.highest), len(self.scales)} != {3} or min(self.scales) < 1e-6:
            raise ValueError("lowest, highest and scales need 3 numbers each, and the scales must be positive")
        if (np.diff([_LEAST, self.lowest, self.highest, _MOST], axis=0) < 0).any():
            raise ValueError(f"lowest and highest must lie in this order between {_LEAST} and {_MOST}")
        return self


class ModelsFile(Document):
    """What a policy stores of a joint."""

    pause: float = Field(ge=0.0, le=0.9)
    """The share of a move's span that lies between its pulses."""
    heights: ModeFile
    """The models for brief moves, whose pulses differ in height."""
    widths: ModeFile
    """The models for longer moves, whose pulses differ in width."""


class PulseMode:
    """A `ModeFile`, ready for use."""

    def __init__(self, stored: ModeFile) -> None:
        self._inverse = stored.inverse.network()
        self._forward = stored.forward.network()
        self._lowest, self._highest, self._scales = np.array([stored.lowest, stored.highest, stored.scales])
        self._strongest = stored.strongest

    def controls(self, moves: Array, context: Array) -> Array:
        """Return the controls for moves of shape (..., 3), in a context of shape (...).

        The inverse model is asked again, for a move that makes up for the error which the forward model expects. The
        better answer counts.
        """
        before = self.moves(first := self._proposal(moves, context), context) - moves
        after = self.moves(second := self._proposal(moves - before, context), context) - moves
        return np.where((((after**2 - before**2) / self._scales**2).sum(axis=-1) < 0)[..., None], second, first)

    def _proposal(self, moves: Array, context: Array) -> Array:
        found = np.clip(self._inverse(np.concatenate([moves, context[..., None]], -1)), self._lowest, self._highest)
        most = self._strongest * found[..., 2] ** 2
        found[..., 0] = np.clip(found[..., 0], -most, most)
        return found

    def moves(self, controls: Array, context: Array) -> Array:
        """Return the moves that controls are expected to make."""
        return self._forward(np.concatenate([controls, context[..., None]], -1))


class JointModels:
    """One joint's learned models, which choose the pulses for a move.

    Args:
        stored: The models, as a policy stores them.
    """

    def __init__(self, stored: ModelsFile) -> None:
        self.stored = stored
        self.modes = {True: PulseMode(stored.heights), False: PulseMode(stored.widths)}
        """By whether a move is brief."""

    def plan(self, moves: Array, context: Array, origin: Array, speed: Array) -> tuple[Pattern, Array]:
        """Choose the pulses for some moves.

        Args:
            moves: The wanted change of angle [rad], change of speed [rad/s] and duration [s], shape (..., 3).
            context: What else the models were trained on, shape (...): the first speed [rad/s] of a diver's joint, or
                the first angle [rad] of a robot's.
            origin: The angle at the start [rad], shape (...).
            speed: The speed at the start [rad/s], shape (...).

        Returns:
            The patterns of pulses, and the moves that the forward model expects of them, shape (..., 3). Where an
            expected move differs from the wanted one, that is out of reach.
        """
        brief = moves[..., 2] < BRIEF
        patterns = []
        expected = []
        # Each mode that some move needs is run on all moves, the brief one first.
        for is_brief in np.unique(brief)[::-1].tolist():
            mode = self.modes[is_brief]
            controls = mode.controls(moves, context)
            patterns.append(decode(controls, is_brief, self.stored.pause, origin, speed))
            expected.append(mode.moves(controls, context))
        pattern = either(brief, patterns[0], patterns[-1])
        return pattern, np.where(brief[..., None], expected[0], expected[-1])
