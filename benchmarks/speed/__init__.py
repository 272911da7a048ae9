"""How fast Ukemi thinks, ticks and starts. Each figure is a ratio to something that is timed in the same run."""

import tempfile
from pathlib import Path

from benchmarks.common import Result
from benchmarks.speed import learning, rollouts, startup, tick
from benchmarks.transfer import FIRST_UNIT
from ukemi_control.deploy import run
from ukemi_core.options import progress
from ukemi_core.trial import Trial
from ukemi_sim.bias.learn import prepare_to_learn
from ukemi_sim.logs import load_logs
from ukemi_sim.problems import GENERATIONS
from ukemi_sim.search import refine


def measure(seed: int, quick: bool) -> Result:
    """The seed picks the units. As in a transfer, their first policy is searched on the prior."""
    result = Result()
    (units, logs) = (1, 1) if quick else (3, 10)
    progress("Timing a tick, and the commands' start")
    tick.measure(result, seed, quick)
    startup.measure(result, quick)
    progress("Searching a first policy, and walking")
    prepare_to_learn()
    first = refine("walk", generations=1 if quick else GENERATIONS, seed=seed)
    other_gait = first.with_parameters({"period": 1.1 * first.value("period"), "stride": 0.9 * first.value("stride")})
    with tempfile.TemporaryDirectory() as folder:
        walks: dict[int, list[Trial]] = {}
        for unit in range(FIRST_UNIT + 10 * seed, FIRST_UNIT + 10 * seed + units):
            out = Path(folder, str(unit))
            port = f"virtual:{unit}"
            run(first, port=port, repeat=1 if walks else logs, out=out, seed=seed)
            run(other_gait, port=port, out=out, seed=seed + 1)
            walks[unit] = load_logs(out)
        bias = learning.measure_waiting(result, walks, seed, quick)
        progress("Timing rollouts")
        rollouts.measure(result, bias, seed, quick)
        learning.measure_growth(result, next(iter(walks.values()))[:logs], seed, quick)
    if not quick:
        learning.measure_real_logs(result, seed)
    return result
