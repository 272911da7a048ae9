"""An SO-101 and LeRobot's data sets: following a demonstration, reading hours of them, and the way to a scene."""

from benchmarks.common import Result, of_parts

PARTS = ("tracking", "reading", "owner")


def measure(seed: int, quick: bool) -> Result:
    """Run all parts."""
    return of_parts(__name__, PARTS, seed, quick)
