"""Prediction on other people's logs of real robots, always on runs that were left out of the fit."""

import math
import tempfile
import time
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from benchmarks import real_servos
from benchmarks.common import Check, Result, Skipped, in_processes
from benchmarks.real_robots import lag, recordings
from benchmarks.real_robots.recordings import FALLS, OTHER_SUCCESSES, SAFE_SQUATS, SQUATS, STAND_UPS, Split
from benchmarks.release import installed_release, learn_apart
from benchmarks.speed import sysid
from ukemi_core.options import progress
from ukemi_core.trial import Trial
from ukemi_sim.bias import Bias, learn
from ukemi_sim.bias.replaying import replay_trials
from ukemi_sim.replay import replay

METHODS = ("no fit", "lag", "mujoco.sysid", "release", "--no-gp", "Ukemi")


class Job(NamedTuple):
    """One method on one robot."""

    robot: str
    method: str
    split: Split
    seed: int
    whole_runs: dict[str, Trial]
    """For Ukemi, the runs whose probability of a fall is wanted."""
    seconds: float = 0.0
    """What `mujoco.sysid` may take."""


def measure(seed: int, quick: bool) -> Result:
    """Score every method on both robots, and add the pendulums of `real_servos`."""
    with tempfile.TemporaryDirectory() as folder:
        humanoid = recordings.sigmaban_robot(Path(folder))
        splits = {"Sigmaban": recordings.sigmaban(humanoid), "SO-101": recordings.so101(Path(folder), seed)}
        names = (*FALLS, *SAFE_SQUATS, *OTHER_SUCCESSES)
        whole_runs = {"Sigmaban": {name: recordings.sigmaban_log(humanoid, name) for name in names}, "SO-101": {}}
        if quick:
            splits = {robot: split.shortened() for robot, split in splits.items()}
            whole_runs["Sigmaban"] = dict.fromkeys(names, splits["Sigmaban"].scored[0])

        def jobs(*methods: str) -> list[Job]:
            return [
                Job(robot, method, splits[robot], seed, whole_runs[robot]) for method in methods for robot in splits
            ]

        answers = _answers(jobs("Ukemi", *(() if quick else ("release",)), "--no-gp", "lag", "no fit"))
        timed = [job._replace(seconds=answers[job.robot, "Ukemi"]["seconds"]) for job in jobs("mujoco.sysid")]
        answers |= _answers(timed)

    result = _summarise(splits, answers)
    pendulums = real_servos.measure(seed, quick)
    result.checks += pendulums.checks
    result.tables |= pendulums.tables
    result.details |= pendulums.details
    return result


def _answers(jobs: list[Job]) -> dict[tuple[str, str], dict[str, Any]]:
    answers = zip(jobs, in_processes(_score, jobs), strict=True)
    return {(job.robot, job.method): answer for job, answer in answers if answer}


def _score(job: Job) -> dict[str, Any]:
    """Return a method's error on each scored run [°], and what else it tells. It is empty if the method cannot run."""
    fitted, scored, joints = job.split
    answer: dict[str, Any] = {}
    if job.method == "lag":
        errors = lag.held_out_errors(fitted, scored)
    elif job.method == "mujoco.sysid":
        errors = sysid.held_out_errors(fitted, scored, job.seconds, "robust")
    else:
        try:
            bias, answer["seconds"] = _learned(job)
        except Skipped as reason:
            progress(f"Left out: {reason}")
            return {}
        errors = [one.joint_errors for one in replay_trials(scored, bias, free=True)]
        if job.method == "Ukemi" and bias:
            answer |= _uncertainty(job, bias)
    answer["errors"] = [math.degrees(error[joints].mean()) for error in errors]
    progress(f"{job.robot}, {job.method}: {np.mean(answer['errors']):.2f}°")
    return answer


def _learned(job: Job) -> tuple[Bias | None, float]:
    """Return a method's bias, and the processor time that it took [s]."""
    if job.method == "no fit":
        return None, 0.0
    if job.method == "release":
        with installed_release() as release:
            learned = learn_apart(job.split.fitted, job.seed, release)
        return learned.bias, learned.processor_seconds
    start = time.process_time()
    bias = learn(job.split.fitted, gaussian_process=job.method == "Ukemi", seed=job.seed)
    return bias, time.process_time() - start


def _uncertainty(job: Job, bias: Bias) -> dict[str, Any]:
    shares = []
    for one in replay(job.split.scored, bias=bias, free=True, seed=job.seed):
        assert one.band is not None
        low, high = one.band
        shares.append(((low <= one.log.position) & (one.log.position <= high))[:, job.split.joints].mean())
    falls = {name: replay([log], bias=bias, free=True)[0].fall_probability for name, log in job.whole_runs.items()}
    return {"coverage": float(np.mean(shares)), "fall_probability": falls}


def _summarise(splits: dict[str, Split], answers: dict[tuple[str, str], dict[str, Any]]) -> Result:
    result = Result(details={f"{robot}, {method}": answer for (robot, method), answer in answers.items()})
    published = [run.m6 for run in (SQUATS | STAND_UPS).values()]
    over_m6 = np.divide(answers["Sigmaban", "Ukemi"]["errors"], published)
    squats = len(SQUATS)
    falls = answers["Sigmaban", "Ukemi"]["fall_probability"]
    result.checks = [
        Check("Sigmaban's squats over M6's", float(np.average(over_m6[:squats], weights=published[:squats])), 0.55),
        Check("Sigmaban's worse stand-up over M6's", float(over_m6[squats:].max()), 1),
        *(Check(f"probability of a fall in {name}", falls[name], 0.3, at_least=True) for name in FALLS),
        Check("probability of a fall in the squats at a gain of 16 or more", max(map(falls.get, SAFE_SQUATS)), 0.1),
    ]
    for robot, split in splits.items():
        errors = {method: answers[robot, method]["errors"] for method in METHODS if (robot, method) in answers}
        ours = answers[robot, "Ukemi"]
        mean = float(np.mean(ours["errors"]))
        result.checks += [
            Check(f"{robot}'s error over that with --no-gp", mean / float(np.mean(errors["--no-gp"])), 0.88),
            Check(f"{robot}'s 90 % band: distance of its share from 0.9", abs(ours["coverage"] - 0.9), 0.05),
        ]
        if "release" in errors:
            time_ratio = ours["seconds"] / answers[robot, "release"]["seconds"]
            result.checks.append(Check(f"{robot}'s time for learning over the release's", time_ratio, 1.5))
            if robot == "SO-101":
                result.checks.append(Check("SO-101's error over the release's", mean / np.mean(errors["release"]), 0.8))
        result.tables[f"{robot}: {ours['coverage']:.0%} of the angles lie in Ukemi's band"] = [
            {"run": "/".join(log.path.parts[-2:]), **{method: f"{own[index]:.2f}°" for method, own in errors.items()}}
            for index, log in enumerate(split.scored)
        ]
    result.tables["Sigmaban's whole runs"] = [
        {"run": name, "the robot": "fell" if name in FALLS else "did not fall", "probability": f"{probability:.2f}"}
        for name, probability in falls.items()
    ]
    return result
