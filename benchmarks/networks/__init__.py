"""Other people's trained networks in Ukemi, and Ukemi's corrected simulator in other people's programs."""

from benchmarks.common import Result, of_parts

PARTS = ("imports", "walking", "scenes", "environment")


def measure(seed: int, quick: bool) -> Result:
    """Run all parts."""
    return of_parts(__name__, PARTS, seed, quick)
