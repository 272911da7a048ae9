"""Deciding what a report is of, and writing it."""

from collections.abc import Sequence
from dataclasses import replace
from functools import singledispatch
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ukemi_control.results import trial_policy
from ukemi_core.errors import InputError
from ukemi_core.files import PathLike, read_json, write_text
from ukemi_core.robot import Robot
from ukemi_core.trial import BodyTrial, Trial
from ukemi_core.types import Progress, quiet
from ukemi_sim.bias import Bias, load_bias
from ukemi_sim.bias.state import is_state_bias, load_state_bias
from ukemi_sim.experiments import MANIFEST, REPORT, Experiment, open_experiment
from ukemi_sim.logs import LogOptions, load_logs
from ukemi_sim.logs.body_trials import find_body_trials
from ukemi_sim.logs.loading import may_be_json
from ukemi_sim.problems.body_trials import body_and_policy
from ukemi_sim.report.bodies import body_figures
from ukemi_sim.report.figures import bias_figures, log_figures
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
    figures: PathLike | None = None,
    progress: Progress = quiet,
) -> Path:
    """Write the page, and return its path.

    Args:
        subject: An experiment, a log, a folder of logs, or a bias.
        out: By default `report.html` in the subject's folder, or beside its file.
        bias: Gives the corrected simulation. An experiment has its own.
        robot: By default the one that the logs carry.
        options: For logs of other software.
        figures: A folder for each chart and table as SVG, PDF, CSV and LaTeX, and for each playback as MP4 and GIF.
            That takes the extra `figures`.
        progress: Hears how logs were read.

    Returns:
        The page's path.

    Raises:
        InputError: If the subject cannot be read or has no trial yet, or `out` is a file that is no report.
    """
    path = subject.folder if isinstance(subject, Experiment) else Path(subject)
    is_chosen = bool(out) or isinstance(subject, Experiment)
    if not out:
        out = path / REPORT if path.is_dir() else path.with_suffix(".html")
    check_page_path(Path(out), is_chosen)
    if figures is not None:
        from ukemi_sim.report import saving  # Matplotlib is an extra.

        saving.check_figures_folder(Path(figures))

    content: dict[str, Any] = {"title": path.resolve().name, "rows": [], "logs": [], "omitted": 0, "selected": 0}
    if path.is_dir() and (path / MANIFEST).is_file():
        experiment = subject if isinstance(subject, Experiment) else open_experiment(path)
        content |= _of_experiment(experiment, bias, robot)
    elif may_be_json(path) and is_state_bias(path):
        content["bias"] = state_bias_figures(load_state_bias(path))
    elif may_be_json(path) and read_json(path).get("format") == "ukemi.bias":
        content |= {"bias": bias_figures(load_bias(path)), "virtual": False}
    else:
        options = replace(options or LogOptions(), needs_goals=False)
        logs: Sequence[Any] = find_body_trials([path]) or load_logs(path, robot, progress, options)
        content |= _of_logs(logs, 0, bias, None)
    write_text(Path(out), render("page.html", content))
    if figures is not None:
        saving.save_figures(content, Path(figures), progress)
    return Path(out)


def _of_experiment(experiment: Experiment, bias: Any, robot: Robot | PathLike | None) -> dict[str, Any]:
    if not experiment.rounds:
        raise InputError(f"{experiment.folder} has no finished trial yet. Run its command again to go on.")
    trials = [done.trial for done in experiment.rounds]
    policy = trial_policy(trials[0])
    return _of_logs(trials, experiment.best.number - 1, bias or experiment.latest_bias, robot) | {
        "title": str(experiment.manifest),
        "goal": experiment.task.goal_across(policy) if policy else "",
        "verdict": experiment.verdict(),
        "rows": experiment.table(),
        "findings": experiment.findings() if experiment.manifest.plan else [],
    }


class _Shown(NamedTuple):
    """The logs that a page shows, and what to simulate them with."""

    logs: Sequence[Any]
    bias: Any
    robot: Robot | PathLike | None


def _of_logs(logs: Sequence[Any], selected: int, bias: Any, robot: Robot | PathLike | None) -> dict[str, Any]:
    """Return what a page shows of some logs, of which it opens the one with the index `selected`."""
    indices = np.linspace(0, len(logs) - 1, min(len(logs), MOST_LOGS)).round().astype(int)
    shown = _Shown([logs[index] for index in indices], bias, robot)
    selection = {"omitted": len(logs) - len(indices), "selected": min(selected, len(indices) - 1)}
    return _figures(logs[selected], shown) | selection


@singledispatch
def _figures(selected: object, shown: _Shown) -> dict[str, Any]:
    """Return the figures of logs, by the kind of the selected one."""
    raise NotImplementedError


@_figures.register
def _of_robot(selected: Trial, shown: _Shown) -> dict[str, Any]:
    logs = load_logs(shown.logs, shown.robot)
    bias = None if shown.bias is None else load_bias(shown.bias)
    return {
        "logs": log_figures(logs, bias),
        "bias": bias_figures(bias) if bias else None,
        "virtual": any(log.header.port.startswith("virtual") for log in logs),
    }


@_figures.register
def _of_body(selected: BodyTrial, shown: _Shown) -> dict[str, Any]:
    body, policy = body_and_policy(selected)
    bias = None
    if shown.bias is not None:
        body = body.corrected(shown.bias)
        bias = load_state_bias(shown.bias)
    return {
        "logs": body_figures(shown.logs, bias),
        "bias": state_bias_figures(bias) if bias else None,
        "body": body.name,
        "goal": body.goal(policy),
        "replay_note": body.replay_note,
    }
