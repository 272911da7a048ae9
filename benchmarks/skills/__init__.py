"""Skills, beside the figures of Sehoon Ha, "Developing Agile Motor Skills on Virtual and Real Humanoids".

Each part is a benchmark of its own too, such as `skills.ranges`.
"""

from benchmarks.common import Result, of_parts

PARTS = ("failures", "ranges", "units", "bongoboard", "coaching")


def measure(seed: int, quick: bool) -> Result:
    """Run every part."""
    return of_parts(__name__, PARTS, seed, quick)
