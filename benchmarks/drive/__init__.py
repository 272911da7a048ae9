"""Walking any way at the robot's limit, on used virtual units: along courses, fast, and for long."""

from benchmarks.common import Result, of_parts

PARTS = ("courses", "fast", "odometry")


def measure(seed: int, quick: bool) -> Result:
    """Run all parts."""
    return of_parts(__name__, PARTS, seed, quick)
