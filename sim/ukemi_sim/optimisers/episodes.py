"""What a policy gradient learns from."""

from typing import NamedTuple

from ukemi_core.types import Array


class Episodes(NamedTuple):
    """Runs of a noisy actor. Arrays have the shape (episodes, ticks, ...)."""

    inputs: Array
    """What the actor saw."""
    hints: Array
    """What the critic sees besides, which only a simulator knows."""
    actions: Array
    """With their noise."""
    costs: Array
    """That followed each action."""
    running: Array
    """False once an episode has ended."""
