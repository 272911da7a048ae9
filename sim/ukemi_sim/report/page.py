"""Deciding what a report is of, and writing it."""

from pathlib import Path
from typing import Any

import numpy as np

from ukemi_control.deploy import trial_policy
from ukemi_core.errors import InputError
from ukemi_core.files import PathLike, read_json, write_text
from ukemi_core.robot import Robot
from ukemi_core.trial import BodyTrial
from ukemi_core.types import Progress, quiet
from ukemi_sim.bias import Bias, load_bias
from ukemi_sim.bias.state import is_state_bias, load_state_bias
from ukemi_sim.bodies.experiment import BodyExperiment
from ukemi_sim.bodies.trials import body_and_policy, find_body_trials
from ukemi_sim.comparison import open_experiment
from ukemi_sim.experiment import MANIFEST, REPORT, Experiment
from ukemi_sim.logs import LogOptions, load_logs
from ukemi_sim.logs.loading import may_be_json
from ukemi_sim.report import figures
from ukemi_sim.report.bodies import body_figures
from ukemi_sim.report.rendering import check_page_path, render
from ukemi_sim.report.state_bias import state_bias_figures

MOST_LOGS = 80
"""Of more logs than this, an even selection is shown."""


def write_report(
    subject: Experiment | PathLike,
    *,
    out: PathLike | None = None,
    bias: Bias | PathLike | None = None,
    robot: Robot | PathLike | None = None,
    options: LogOptions | None = None,
    progress: Progress = quiet,
) -> Path:
    """Write the page, and return its path.

    Args:
        subject: An experiment, a log, a folder of logs, or a bias.
        out: By default `report.html` in the subject's folder, or beside its file.
        bias: Gives the corrected simulation. An experiment has its own.
        robot: By default the one that the logs carry.
        options: For logs of other software.
        progress: Hears how those were read.
    """
    path = subject.folder if isinstance(subject, Experiment) else Path(subject)
    chosen = bool(out) or isinstance(subject, Experiment)
    out = Path(out) if out else path / REPORT if path.is_dir() else path.with_suffix(".html")
    content: dict[str, Any] = {"title": path.resolve().name, "rows": [], "logs": [], "omitted": 0}
    logs, kept = [], None
    if path.is_dir() and (path / MANIFEST).is_file():
        experiment = subject if isinstance(subject, Experiment) else open_experiment(path)
        if not experiment.rounds:
            raise InputError(f"{path} has no finished trial yet. Run its command again to go on.")
        if isinstance(experiment, BodyExperiment):
            trials: list[Any] = [done.trial for done in experiment.rounds]
            content |= {"title": str(experiment.manifest), "verdict": experiment.verdict(), "rows": experiment.table()}
            return _write_body_page(
                out, chosen, content, trials, experiment.best.number - 1, bias or experiment.latest_bias
            )
        logs, bias = load_logs([done.trial for done in experiment.rounds], robot), bias or experiment.latest_bias
        policy, kept = trial_policy(logs[0]), experiment.best.number - 1
        content |= {"title": str(experiment.manifest), "verdict": experiment.verdict(), "rows": experiment.table()}
        content["findings"] = experiment.findings() if experiment.manifest.plan else []
        content["goal"] = experiment.task.goal_across(policy) if policy else ""
    elif may_be_json(path) and is_state_bias(path):
        check_page_path(out, chosen)
        write_text(out, render("page.html", content | {"bias": state_bias_figures(load_state_bias(path))}))
        return out
    elif may_be_json(path) and read_json(path).get("format") == "ukemi.bias":
        bias = path
    elif trials := find_body_trials([path]):
        return _write_body_page(out, chosen, content, trials, 0, bias)
    else:
        logs = load_logs(path, robot, progress, options)
    check_page_path(out, chosen)
    learned = None if bias is None else load_bias(bias)
    shown = _selection(logs)
    if logs:
        content |= {"logs": figures.log_figures(shown, learned), "omitted": len(logs) - len(shown)}
    content["selected"] = min(kept or 0, max(len(shown) - 1, 0))
    content["virtual"] = any(log.header.port.startswith("virtual") for log in logs)
    content["bias"] = figures.bias_figures(learned) if learned else None
    write_text(out, render("page.html", content))
    return out


def _selection(logs: list) -> list:
    return [logs[i] for i in np.linspace(0, len(logs) - 1, min(len(logs), MOST_LOGS)).round().astype(int)]


def _write_body_page(
    out: Path, chosen: bool, content: dict[str, Any], trials: list[BodyTrial], kept: int, bias: Any
) -> Path:
    check_page_path(out, chosen)
    (body, policy), shown = body_and_policy(trials[kept]), _selection(trials)
    body, learned = (body, None) if bias is None else (body.corrected(bias), load_state_bias(bias))
    content |= {"body": body.name, "goal": body.goal(policy), "logs": body_figures(shown, learned)}
    content |= {"bias": state_bias_figures(learned) if learned else None, "replay_note": body.replay_note}
    content |= {"omitted": len(trials) - len(shown), "selected": min(kept, len(shown) - 1)}
    write_text(out, render("page.html", content))
    return out
