"""Upright posture by reinforcement: the paper's body, and the Bioloid with and without a model."""

from benchmarks.common import Result, of_parts

PARTS = ("stander", "bioloid")


def measure(seed: int, quick: bool) -> Result:
    """Run every part."""
    return of_parts(__name__, PARTS, seed, quick)
