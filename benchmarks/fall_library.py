"""How long a new library of falls takes at the default length, and what it is worth on used units."""

import time

from benchmarks.common import Check, Result
from benchmarks.falls import ROBOT, impacts, rises
from ukemi_control.falling.library import read_library
from ukemi_core.options import progress
from ukemi_sim.falling.build import GENERATIONS, PLANS, plan_falls


def measure(seed: int, quick: bool) -> Result:
    """Search for the Bioloid's as for a biped that has none."""
    start = time.monotonic()
    parts = ["falls"] if quick else PLANS
    policy = plan_falls(robot=ROBOT, parts=parts, generations=1 if quick else GENERATIONS, seed=seed, progress=progress)
    minutes = (time.monotonic() - start) / 60
    library = read_library(ROBOT, policy.settings)
    unit = 10_000 * (seed + 1)
    tables = impacts({"guard": library}, unit, 1 if quick else 40).tables
    if library.rises:
        tables |= rises(library, unit + 3000, 4).tables
    return Result([Check("minutes for a new library", minutes, 10)], tables)
