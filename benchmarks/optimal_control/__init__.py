"""Optimal control, beside the figures of Tom Erez, "Optimal Control for Autonomous Motor Behavior".

Each part is a benchmark of its own too, such as `optimal_control.hopper`.
"""

from benchmarks.common import Result, of_parts

PARTS: tuple[str, ...] = ("ilqg", "swimmers", "cycles", "hopper", "runner", "gait", "energy", "robots")


def measure(seed: int, quick: bool) -> Result:
    """Run every part."""
    return of_parts(__name__, PARTS, seed, quick)
