"""Falling from a height, beside chapter 3 of Sehoon Ha, "Developing Agile Motor Skills on Virtual and Real Humanoids".

Each part is a benchmark of its own too, such as `landing.drops`.
"""

from benchmarks.common import Result, of_parts

PARTS: tuple[str, ...] = ("adult", "drops")


def measure(seed: int, quick: bool) -> Result:
    """Run every part."""
    return of_parts(__name__, PARTS, seed, quick)
