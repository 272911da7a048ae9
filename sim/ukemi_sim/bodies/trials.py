"""Running a body's policy, and recording and scoring the trial."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import mujoco
import numpy as np

from ukemi_control.bodies import get_body
from ukemi_control.deploy import TrialResult
from ukemi_control.policy import Policy
from ukemi_core.errors import InputError
from ukemi_core.files import Document, PathLike, explained, validate
from ukemi_core.trial import (
    BodyHeader,
    BodyTrial,
    Event,
    is_body_trial,
    load_body_trial,
    new_trial_path,
    save_body_trial,
)
from ukemi_core.types import Progress
from ukemi_dynamixel.ports import virtual_unit
from ukemi_sim.bodies.base import Body
from ukemi_sim.rounds import round_seed

MOST_TRIALS = 1000
"""That one command reads."""


class _Verdict(Document):
    """The details of the event `end`."""

    cost: float
    miss: float | None
    figures: dict[str, float]
    failed: tuple[str, ...]


@dataclass(frozen=True, kw_only=True)
class BodyResult(TrialResult):
    """The score of a body's trial."""

    body: Body
    failed: tuple[str, ...]
    """The ways in which it failed."""

    def to_json(self) -> dict[str, Any]:
        entry = {"log": str(self.log), "fell": self.fell, "cost": self.cost, "met": self.miss <= 1}
        return entry | self.figures | {"failed": list(self.failed)}

    def describe(self) -> dict[str, str]:
        verdict = "fell" if self.fell else "goal met" if self.miss <= 1 else "goal missed"
        verdict += f" ({', '.join(self.failed).replace('_', ' ')})" * bool(self.failed)
        return {"result": verdict, **self.body.describe(self.figures), "cost": f"{self.cost:.2f}"}


def unit_of(body: Body, port: str) -> int:
    """Return the virtual unit of a port, and refuse any other."""
    if (unit := virtual_unit(port)) is None or "+" in port:
        raise InputError(f"{body.name} has no servos and no bus, so it cannot use {port}. Use --port virtual[:N].")
    return unit


def run(
    body: Body, policy: Policy, port: str, repeat: int, out: PathLike, seed: int, progress: Progress
) -> list[BodyResult]:
    """Record and score trials, each in a new folder under `out`."""
    results = []
    for number in range(1, repeat + 1):
        results.append(score_body_trial(record(body, policy, port, round_seed(seed, number), new_trial_path(out))))
        progress(f"Trial {number} of {repeat}: {results[-1]}")
    return results


def record(body: Body, policy: Policy, port: str, seed: int, path: Path) -> BodyTrial:
    """Run a policy once and leave the trial at `path`. It holds its score, so reading it takes no simulation."""
    runs, xml = body.attempt(policy, unit_of(body, port), seed), body.model_xml(policy)
    if (motion := runs.motion) is None:
        raise TypeError(f"{type(body).__name__}.simulate must return a motion when it is asked to record.")
    if motion.position is None:
        model = mujoco.MjModel.from_xml_string(xml)
        position = motion.qpos[:, [model.joint(name).qposadr[0] for name in policy.joints]]
        motion = replace(motion, position=position, velocity=np.gradient(position, motion.time, axis=0))
    miss, end = float(runs.score.miss[0]), float(motion.time[-1])
    verdict = _Verdict(
        cost=float(runs.score.cost[0]),
        miss=miss if math.isfinite(miss) else None,
        figures={name: float(one[0]) for name, one in runs.score.figures.items() if math.isfinite(one[0])},
        failed=tuple(way for way, failed in runs.failed.items() if failed[0] > 0.5),
    )
    events = [Event(time=end, kind="fall")] * bool(runs.fell[0])
    events.append(Event(time=end, kind="end", details=verdict.model_dump(mode="json")))
    header = BodyHeader(
        body=body.name, joints=policy.joints, model_xml=xml, policy=policy.model_dump(mode="json"), port=port
    )
    trial = BodyTrial(path=path, header=header, motion=motion, events=tuple(events))
    save_body_trial(trial)
    return trial


def find_body_trials(paths: Iterable[PathLike]) -> list[BodyTrial]:
    """Read the trials at some paths, in them, or in their folder `trials`, if all are one body's. Else return none."""
    found: list[Path] = []
    for path in map(Path, paths):
        inside = (bag.parent for pattern in ("*/*.mcap", "trials/*/*.mcap") for bag in sorted(path.glob(pattern)))
        with explained("read", path):
            found += [path] if is_body_trial(path) else list(inside) or [path]
    if not all(map(is_body_trial, found)):
        return []
    if len(found) > MOST_TRIALS:
        raise InputError(f"{len(found)} trials were named, and the limit is {MOST_TRIALS}. Name fewer.")
    trials = [load_body_trial(path) for path in found]
    if len(names := sorted({trial.header.body for trial in trials})) > 1:
        raise InputError(f"These trials are of {' and '.join(names)}. Name those of one body.")
    return trials


def body_and_policy(trial: BodyTrial) -> tuple[Body, Policy]:
    """Return what made a trial."""
    policy = validate(Policy, trial.header.policy, trial.path)
    return get_body(trial.header.body, policy.task), policy


def score_body_trial(trial: BodyTrial) -> BodyResult:
    """Return the score that a trial holds."""
    body, end = body_and_policy(trial)[0], trial.event("end")
    verdict = validate(_Verdict, end.details if end else {}, trial.path)
    return BodyResult(
        log=trial.path,
        task=body.task,
        fell=trial.event("fall") is not None,
        cost=verdict.cost,
        miss=math.inf if verdict.miss is None else verdict.miss,
        figures=verdict.figures,
        distance=0.0,
        ticks_kept=1.0,
        body=body,
        failed=verdict.failed,
    )
