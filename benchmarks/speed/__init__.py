"""How fast Ukemi thinks, ticks and starts. Each figure is a ratio to something that is timed in the same run."""

import tempfile
from pathlib import Path

from benchmarks.common import Result, Skipped
from benchmarks.release import installed_release
from benchmarks.speed import learning, rollouts, startup, tick, waiting
from benchmarks.transfer import FIRST_UNIT, first_policy
from ukemi_control.deploy import run
from ukemi_core.options import progress
from ukemi_core.trial import Trial
from ukemi_sim.bias.learn import prepare_to_learn
from ukemi_sim.logs import load_logs

_TIMED_TRANSFERS = 6


def measure(seed: int, quick: bool) -> Result:
    """The seed picks the units. As in a transfer, they walk with the shipped first policy."""
    result = Result()
    (units, logs) = (1, 1) if quick else (3, 10)
    progress("Timing a tick, and the commands' start")
    tick.measure(result, seed, quick)
    startup.measure(result, quick)
    progress("Walking")
    prepare_to_learn()
    first = first_policy()
    other_gait = first.with_parameters({"period": 1.1 * first.value("period"), "stride": 0.9 * first.value("stride")})
    first_unit = FIRST_UNIT + 10 * seed
    with tempfile.TemporaryDirectory() as folder:
        walks: dict[int, list[Trial]] = {}
        for unit in range(first_unit, first_unit + units):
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
        try:
            with installed_release() as release:
                waiting.measure_transfers(result, release, range(first_unit, first_unit + _TIMED_TRANSFERS), seed)
                waiting.measure_sigmaban(result, release, seed)
        except Skipped as reason:
            progress(f"Left out: {reason}")
    return result
