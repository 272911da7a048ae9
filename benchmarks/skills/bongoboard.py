"""Experiments until the robot balances on the bongoboard, beside Table 13 of Ha's thesis."""

import tempfile
from typing import Any, NamedTuple

import numpy as np

from benchmarks.common import Check, Result, in_processes
from ukemi_control.policy import Policy
from ukemi_sim.bias.state import StateBias, load_state_bias
from ukemi_sim.bodies.bongoboard.balance import Balance
from ukemi_sim.problems import round_seed
from ukemi_sim.virtual.bongoboard import NOISE_LEVELS

PUBLISHED = {
    "no error": (6.4, 7.3, 9.5, 5.5, 7.5, 4.4, 7.0, 9.6, 4.6, 4.0, 6.0, 4.0),
    "20 % error": (2.8, 3.5, 4.8, 2.5, 3.5, 4.4, 3.3, 5.0, 5.5, 3.5, 4.0, 3.6),
}
TARGETS = 6.3, 3.9
SEEDS = 3
MOST_EXPERIMENTS = 20
"""The paper's ten iterations. A transfer that has not succeeded by then counts as this."""
FRESH_RUNS = 4


class Job(NamedTuple):
    """One transfer. The first search sees nothing of the unit and draws nothing, so all share its policy."""

    unit: int
    seed: int
    first: Policy
    in_parts: bool


def _stays_up(policy: Policy, job: Job) -> float:
    """Return the share of runs that stay up, with starts and noise that the transfer never met."""
    seeds = (round_seed(job.seed, MOST_EXPERIMENTS + 1 + run) for run in range(FRESH_RUNS))
    return float(np.mean([not Balance().attempt(policy, job.unit, seed).fell[0] for seed in seeds]))


def _parts(bias: StateBias) -> dict[str, StateBias]:
    content = bias.model_dump()
    silent = [process | {"weights": [0.0] * len(bias.points)} for process in content["processes"]]
    return {
        "processes alone": StateBias.model_validate(content | {"sensor_noise": [0.0] * len(bias.states)}),
        "sensor noise alone": StateBias.model_validate(content | {"processes": silent}),
    }


def _transfer(job: Job) -> dict[str, Any]:
    body = Balance()
    port = f"virtual:{job.unit}"
    with tempfile.TemporaryDirectory() as folder:
        done = body.transfer(folder, port=port, start=job.first, max_trials=MOST_EXPERIMENTS, seed=job.seed)
        policies = {"uncorrected": job.first, "kept": body.resolve(done.kept_policy)}
        if job.in_parts and (path := done.bias_path(body.repeats)).exists():
            policies["whole bias"] = body.resolve(done.policy_path(2))
            for name, part in _parts(load_state_bias(path)).items():
                policies[name] = body.refine(bias=part, seed=round_seed(job.seed, 2))
        costs = [body.resolve(one.policy_path).origin["cost"] for one in done.rounds[:: body.repeats]]
    return {
        "unit": job.unit,
        "seed": job.seed,
        "experiments": len(done.rounds),
        "reached": done.finished,
        "failed searches": sum(cost > body.failing_cost for cost in costs),
        **{name: _stays_up(policy, job) for name, policy in policies.items()},
    }


def _spread(values: np.ndarray) -> str:
    return f"{values.mean():.1f} ({values.min():.2g} to {values.max():.2g})"


def measure(seed: int, quick: bool) -> Result:
    """Transfer to every noise level, with and without the inertia error."""
    levels, seeds = ([7], 1) if quick else (list(range(len(NOISE_LEVELS))), SEEDS)
    units = [heavy * len(NOISE_LEVELS) + level for heavy in (0, 1) for level in levels]
    first = Balance().refine()
    jobs = [Job(unit, round_seed(seed, run), first, not (run or quick)) for unit in units for run in range(seeds)]
    found = list(map(_transfer, jobs)) if quick else in_processes(_transfer, jobs)
    counts, uncorrected, kept = (
        np.reshape([one[key] for one in found], (2, len(levels), seeds))
        for key in ("experiments", "uncorrected", "kept")
    )

    def row(label: str, own: slice, published_for: list[int]) -> dict[str, str]:
        cells = {"variances: torque, angle, speed": label}
        for heavy, (name, published) in enumerate(PUBLISHED.items()):
            cells[name] = _spread(counts[heavy, own].mean(axis=0))
            cells[f"paper, {name}"] = f"{np.take(published, published_for).mean():.1f}"
            cells[f"stay up, {name}"] = f"{uncorrected[heavy, own].mean():.0%} to {kept[heavy, own].mean():.0%}"
        return cells

    rows = [row("{:g}, {:g}, {:g}".format(*NOISE_LEVELS[one]), slice(i, i + 1), [one]) for i, one in enumerate(levels)]
    title = "Bongoboard: experiments (range over seeds), and fresh runs that stay up before and after"
    result = Result(tables={title: [*rows, row("mean", slice(None), levels)]}, details={"transfers": found})
    if in_parts := [one for one in found if "whole bias" in one]:
        names = ("uncorrected", "processes alone", "sensor noise alone", "whole bias")
        shares = {name: f"{np.mean([one[name] for one in in_parts]):.0%}" for name in names}
        result.tables[f"Bongoboard: fresh runs that stay up after one correction, on {len(in_parts)} units"] = [shares]
    for name, own, target in zip(("without", "with"), counts, TARGETS, strict=True):
        result.checks.append(Check(f"bongoboard: experiments {name} inertia error", float(own.mean()), target))
    failing = 1 - float(uncorrected[0].mean())
    result.checks.append(Check("bongoboard: share of uncorrected runs that fail", failing, 0.5, at_least=True))
    return result
