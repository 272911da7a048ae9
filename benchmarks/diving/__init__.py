"""Lara Crawford's divers, and her single-joint controller on the pendulum."""

from benchmarks.common import Result, of_parts

PARTS = ("dives", "planar", "pendulum")


def measure(seed: int, quick: bool) -> Result:
    """Run all the parts."""
    return of_parts(__name__, PARTS, seed, quick)
