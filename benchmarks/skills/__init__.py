"""Skills, beside the figures of Sehoon Ha, "Developing Agile Motor Skills on Virtual and Real Humanoids".

Each part is a benchmark of its own too, such as `skills.ranges`.
"""

import importlib

from benchmarks.common import Result

PARTS = ("failures", "ranges", "units", "bongoboard", "coaching")


def measure(seed: int, quick: bool) -> Result:
    """Run every part."""
    whole = Result()
    for name in PARTS:
        part = importlib.import_module(f"{__name__}.{name}").measure(seed, quick)
        whole.checks += part.checks
        whole.tables |= part.tables
        whole.details[name] = part.details
    return whole
