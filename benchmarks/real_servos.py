"""Open-loop error on real pendulum runs that were left out of the fit, beside BAM's models."""

import math
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from benchmarks import bam_models
from benchmarks.common import Check, Result, in_processes, real_data
from ukemi_core.options import progress
from ukemi_core.trial import Trial
from ukemi_sim.bias import Bias, learn
from ukemi_sim.logs import LogOptions, Logs, load_logs
from ukemi_sim.logs.bench import Bench, BenchRobot
from ukemi_sim.replay import replay

TARGETS = {"XL330": 0.75, "STS3032": 0.95, "STS3215": 0.75, "XL330, 4 g load": 1.0}
METHODS = ("unfitted", "M1", "M6", "physical only", "Ukemi")

_FOLDERS = {
    "XL330": "xl330_pendulum",
    "STS3032": "sts3032_pendulum",
    "STS3215": "sts3215_pendulum",
    "XL330, 4 g load": "xl330_light",
}
_RESTARTS = 3
_MOST_EVALUATIONS = 30_000


class Fold(NamedTuple):
    """One method to fit on some runs and score on the others."""

    servo: str
    method: str
    fitted: list[Path]
    scored: list[Path]
    seed: int
    quick: bool


def _bench(log: Trial) -> Bench:
    assert isinstance(log.robot, BenchRobot)
    return log.robot.bench


def quarters(logs: Sequence[Trial], seed: int) -> list[list[Trial]]:
    """Deal the runs of each gain out among four folds, in an order that the seed picks.

    A gain with three runs misses one fold; which one rotates, so that the folds are equally large.
    """
    shuffled = [logs[index] for index in np.random.default_rng(seed).permutation(len(logs))]
    dealt = sorted(shuffled, key=lambda log: _bench(log).gain)
    return [dealt[fold::4] for fold in range(min(4, len(logs)))]


def masses(logs: Sequence[Trial]) -> list[list[Trial]]:
    """Return the runs of each mass."""
    return [[log for log in logs if _bench(log).mass == mass] for mass in Counter(_bench(log).mass for log in logs)]


def _coverage(bias: Bias, logs: Sequence[Trial]) -> list[float]:
    """Return the share of each log's angles that lie in the bias's 90 % band."""
    shares = []
    for one in replay(logs, bias=bias, bands=True):
        assert one.band is not None
        low, high = one.band
        shares.append(float(np.mean((low <= one.log.position) & (one.log.position <= high))))
    return shares


def _load(servo: str, logs: Logs) -> list[Trial]:
    """The STS3215's headers say 15 V, where it had 12."""
    return load_logs(logs, options=LogOptions(voltage={"*": 12.0} if servo == "STS3215" else {}))


def _score(fold: Fold) -> dict[str, Any]:
    """Return the error of each scored run [rad]."""
    answer: dict[str, Any] = {}
    fitted = _load(fold.servo, fold.fitted)
    scored = _load(fold.servo, fold.scored)
    if fold.method in ("M1", "M6"):
        effort = (1, 300) if fold.quick else (_RESTARTS, _MOST_EVALUATIONS)
        parameters, answer["converged"] = bam_models.fit(fold.method, fitted, fold.seed, *effort)
        answer["errors"] = [bam_models.Run(log).error(parameters) for log in scored]
    else:
        bias = None
        if fold.method != "unfitted":
            bias = learn(fitted, gaussian_process=fold.method == "Ukemi", seed=fold.seed)
        answer["errors"] = [one.error for one in replay(scored, bias=bias)]
        if bias and fold.method == "Ukemi":
            answer["coverage"] = _coverage(bias, scored)
    progress(f"{fold.servo}, {fold.method}: {math.degrees(np.mean(answer['errors'])):.2f}° on {len(fold.scored)} runs")
    return answer


def measure(seed: int, quick: bool) -> Result:
    """Cross-validate every method on every set of runs."""
    folds = []
    for servo, folder in _FOLDERS.items():
        logs = load_logs(real_data(folder))
        splits = masses(logs) if servo.startswith("STS") else quarters(logs, seed)
        for scored in splits[: 1 if quick else None]:
            left_out = [log.path for log in scored]
            fitted = [log.path for log in logs if log.path not in left_out][: 2 if quick else None]
            folds += [Fold(servo, method, fitted, left_out[: 2 if quick else None], seed, quick) for method in METHODS]
    folds.sort(key=lambda fold: (-len(fold.fitted), -METHODS.index(fold.method)))  # The longest first.
    answers = list(zip(folds, in_processes(_score, folds), strict=True))

    result = Result()
    rows = []
    for servo, target in TARGETS.items():
        own = [(fold.method, answer) for fold, answer in answers if fold.servo == servo]
        errors = {m: float(np.mean([e for name, a in own if name == m for e in a["errors"]])) for m in METHODS}
        converged = all(answer.get("converged", True) for _, answer in own)
        ratio = errors["Ukemi"] / errors["M6"]
        coverage = float(np.mean([share for name, a in own if name == "Ukemi" for share in a["coverage"]]))
        result.checks += [
            Check(f"{servo} error over M6's", ratio, target),
            Check(f"{servo} error over that with --no-gp", errors["Ukemi"] / errors["physical only"], 1.02),
            Check(f"{servo} 90 % band: distance of its share from 0.9", abs(coverage - 0.9), 0.05),
        ]
        result.details[servo] = {"errors": errors, "coverage": coverage, "bam_converged": converged}
        degrees = {method: f"{math.degrees(error):.2f}°" for method, error in errors.items()}
        rows.append(
            {
                "servo": servo,
                **degrees,
                "over M6": f"{ratio:.2f}",
                "in 90 % band": f"{coverage:.0%}",
                "BAM converged": "yes" if converged else "NO",
            }
        )
    result.tables["Mean open-loop error on runs left out of the fit"] = rows
    return result
