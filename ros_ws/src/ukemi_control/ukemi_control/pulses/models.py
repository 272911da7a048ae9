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
    """From a move to the controls of `decode`."""
    forward: NetworkFile
    """The other way."""
    lowest: Row
    """Of the controls that were practised."""
    highest: Row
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
    """See `decode`."""
    heights: ModeFile
    """For brief moves."""
    widths: ModeFile


class Mode:
    """A `ModeFile`, ready for use."""

    def __init__(self, stored: ModeFile) -> None:
        self._inverse, self._forward = stored.inverse.network(), stored.forward.network()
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
    """Chooses the pulses for moves."""

    def __init__(self, stored: ModelsFile) -> None:
        self.stored = stored
        self.modes = {True: Mode(stored.heights), False: Mode(stored.widths)}
        """By whether a move is brief."""

    def plan(self, moves: Array, context: Array, origin: Array, speed: Array) -> tuple[Pattern, Array]:
        """Return the patterns for some moves, and the moves expected of them. Where those differ, one is out of reach.

        `moves` has shape (..., 3). The context, the first angle [rad] and the first speed [rad/s] have shape (...).
        """
        brief, found = moves[..., 2] < BRIEF, []
        for kind in np.unique(brief)[::-1].tolist():
            controls = self.modes[kind].controls(moves, context)
            pattern = decode(controls, kind, self.stored.pause, origin, speed)
            found.append((pattern, self.modes[kind].moves(controls, context)))
        return either(brief, found[0][0], found[-1][0]), np.where(brief[..., None], found[0][1], found[-1][1])
