"""Running a body's policy, and recording and scoring the trial."""

import math
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import mujoco
import numpy as np

from ukemi_control.body_registry import get_body
from ukemi_control.policy import Policy
from ukemi_control.results import TrialResult
from ukemi_core.errors import InputError
from ukemi_core.files import Document, validate
from ukemi_core.ports import virtual_unit
from ukemi_core.trial import (
    BodyHeader,
    BodyTrial,
    Event,
    save_body_trial,
)
from ukemi_sim.problems.body_model import BodyModel


class _Verdict(Document):
    """The details of the event `end`."""

    cost: float
    miss: float | None
    figures: dict[str, float]
    failed: tuple[str, ...]


@dataclass(frozen=True, kw_only=True)
class BodyResult(TrialResult):
    """The score of a body's trial."""

    body: BodyModel
    failed: tuple[str, ...]
    """The ways in which it failed."""

    def to_json(self) -> dict[str, Any]:
        entry = {"log": str(self.log), "fell": self.fell, "cost": self.cost, "met": self.miss <= 1}
        return entry | self.figures | {"failed": list(self.failed)}

    def describe(self) -> dict[str, str]:
        verdict = self._verdict()
        if self.failed:
            verdict += f" ({', '.join(self.failed).replace('_', ' ')})"
        return {"result": verdict, **self.body.describe(self.figures), "cost": f"{self.cost:.2f}"}


def unit_of(body: BodyModel, port: str) -> int:
    """Return the virtual unit of a port, and refuse any other."""
    if (unit := virtual_unit(port)) is None or "+" in port:
        raise InputError(f"{body.name} has no servos and no bus, so it cannot use {port}. Use --port virtual[:N].")
    return unit


def record(body: BodyModel, policy: Policy, port: str, seed: int, path: Path) -> BodyTrial:
    """Run a policy once and leave the trial at `path`. It holds its score, so reading it takes no simulation."""
    runs = body.attempt(policy, unit_of(body, port), seed)
    xml = body.model_xml(policy)
    if (motion := runs.motion) is None:
        raise TypeError(f"{type(body).__name__}.simulate must return a motion when it is asked to record.")
    if motion.position is None:
        model = mujoco.MjModel.from_xml_string(xml)
        position = motion.qpos[:, [model.joint(name).qposadr[0] for name in policy.joints]]
        motion = replace(motion, position=position, velocity=np.gradient(position, motion.time, axis=0))
    miss = float(runs.score.miss[0])
    end = float(motion.time[-1])
    verdict = _Verdict(
        cost=float(runs.score.cost[0]),
        miss=miss if math.isfinite(miss) else None,
        figures={name: float(one[0]) for name, one in runs.score.figures.items() if math.isfinite(one[0])},
        failed=tuple(way for way, failed in runs.failed.items() if failed[0] > 0.5),
    )
    events = [Event(time=end, kind="fall")] if runs.fell[0] else []
    events.append(Event(time=end, kind="end", details=verdict.model_dump(mode="json")))
    header = BodyHeader(
        body=body.name, joints=policy.joints, model_xml=xml, policy=policy.model_dump(mode="json"), port=port
    )
    trial = BodyTrial(path=path, header=header, motion=motion, events=tuple(events))
    save_body_trial(trial)
    return trial


def body_and_policy(trial: BodyTrial) -> tuple[BodyModel, Policy]:
    """Return what made a trial."""
    policy = validate(Policy, trial.header.policy, trial.path)
    return get_body(trial.header.body, policy.task), policy


def score_body_trial(trial: BodyTrial, body: BodyModel | None = None) -> BodyResult:
    """Return the score that a trial holds. Its body is looked up by name, unless it is given."""
    body = body or body_and_policy(trial)[0]
    end = trial.event("end")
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
