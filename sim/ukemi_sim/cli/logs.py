"""The commands that read logs: `learn`, `replay`, `export` and `report`. Each imports its heavy parts on use."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from ukemi_control.cli.flags import plugin_option
from ukemi_core import options
from ukemi_core.errors import InputError
from ukemi_core.files import check_replaceable
from ukemi_sim.cli.flags import bias_option, log_flags, no_gp_option

if TYPE_CHECKING:
    from ukemi_core.trial import BodyTrial
    from ukemi_sim.logs import LogOptions

_BIAS = "bias.json"

_logs_argument = click.argument("logs", nargs=-1, required=True, metavar="LOG...")
_logs_robot_option = click.option("--robot", metavar="NAME|PATH", help="By default the one that the logs carry.")


def _degrees(angle: float | None) -> str:
    return f"{math.degrees(angle or 0):.2f}°"


def _body_trials(logs: tuple[str, ...], robot: str | None, reading: "LogOptions") -> "list[BodyTrial]":
    """Return the logs if they are the trials of a body without servos, and else none."""
    from ukemi_sim.logs.body_trials import find_body_trials

    trials = find_body_trials(logs)
    if trials and (robot not in (None, trials[0].header.body) or reading != type(reading)()):
        raise InputError(f"These are trials of {trials[0].header.body}. Leave out --robot and the flags for logs.")
    return trials


@click.command()
@_logs_argument
@click.option("--out", metavar="BIAS", help=f"The file to write.  [default: {_BIAS}, unless that exists]")
@click.option(
    "--kind",
    type=click.Choice(["physical", "state"]),
    help="state corrects the next state, and needs all of it measured.  [default: physical, if there are servos]",
)
@no_gp_option
@_logs_robot_option
@log_flags
@plugin_option
@options.cluster_option
@options.seed_option
@options.json_option
def learn(
    logs: tuple[str, ...],
    out: str | None,
    kind: str | None,
    no_gp: bool,
    robot: str | None,
    reading: "LogOptions",
    cluster: str | None,
    seed: int,
    as_json: bool,
) -> None:
    """Fit the dynamics bias to logs.

    Each LOG is a trial, a ROS bag, a CSV file, a BAM pendulum file, a LeRobot data set, or a folder of those.
    """
    from ukemi_sim.logs import load_logs

    trials = _body_trials(logs, robot, reading)
    if trials and kind == "physical":
        raise InputError(f"{trials[0].header.body} has no servos, so its bias is of the state. Leave out --kind.")
    is_of_state = bool(trials) or kind == "state"
    if is_of_state and no_gp:
        raise InputError("A bias of the state is nothing but Gaussian processes. Leave out --no-gp.")
    if is_of_state and cluster:
        raise InputError("A bias of the state needs no replays that workers could share. Leave out --cluster.")
    if out is None and Path(_BIAS).exists():
        raise InputError(f"{_BIAS} exists, so it is left alone. Name the file to write with --out.")
    out = out or _BIAS
    check_replaceable(out, "state_bias" if is_of_state else "bias")
    loaded = [] if trials else load_logs(logs, robot, options.progress, reading)
    from ukemi_sim.bias import Bias, diagnose, learn
    from ukemi_sim.bias.state import StateBias, learn_from_logs
    from ukemi_sim.problems.body_trials import body_and_policy

    bias: Bias | StateBias
    if trials:
        bias = body_and_policy(trials[0])[0].learn(trials, seed)
    elif is_of_state:
        bias = learn_from_logs(loaded, seed=seed)
    else:
        bias = learn(loaded, gaussian_process=not no_gp, cluster=cluster, seed=seed, progress=options.progress)
    bias.save(out)
    diagnosis = diagnose(bias) if isinstance(bias, Bias) else None
    if as_json:
        errors = {"error_before", "error_after", "marker_error_before", "marker_error_after"}
        document = {"bias": out, **bias.model_dump(include=errors, exclude_none=True)}
        options.print_json(document | (diagnosis.to_json() if diagnosis else {"findings": []}))
    else:
        click.echo("Replay error on these logs: {} before, {} after".format(*bias.errors()))
        for line in diagnosis.lines() if diagnosis else ():
            click.echo(line)
        click.echo(f"Bias: {out}")


@click.command()
@_logs_argument
@bias_option
@click.option("--csv", "csv_path", metavar="FILE", help="Write measured and simulated angles.")
@click.option("--bands", is_flag=True, help="Add the bias's 90 % band to the CSV file, as the columns low and high.")
@click.option("--free", is_flag=True, help="Do not steady the torso, and tell whether the simulated robot falls.")
@_logs_robot_option
@log_flags
@options.seed_option
@options.json_option
def replay(
    logs: tuple[str, ...],
    bias: str | None,
    csv_path: str | None,
    bands: bool,
    free: bool,
    robot: str | None,
    reading: "LogOptions",
    seed: int,
    as_json: bool,
) -> None:
    """Run logged commands in simulation.

    Each LOG is a trial, a ROS bag, a CSV or BAM file, a LeRobot data set, or a folder of those. The seed picks only
    the robots behind a band or a probability of falling.
    """
    from ukemi_sim.logs import load_logs
    from ukemi_sim.problems.body_replays import replay_body
    from ukemi_sim.replay import check_csv_path, mean_error, mean_marker_error, replay, write_csv

    if csv_path:
        check_csv_path(csv_path, logs)
    elif bands:
        raise InputError("--bands adds columns to the CSV file. Pass --csv FILE too.")
    if trials := _body_trials(logs, robot, reading):
        if bands or free:
            raise InputError(f"--bands and --free are for robots with servos, unlike {trials[0].header.body}.")
        replays: list[Any] = replay_body(trials, bias)
    else:
        loaded = load_logs(logs, robot, options.progress, reading.like(bias, robot))
        replays = [*replay(loaded, bias=bias, free=free, bands=bands, seed=seed)]
    if csv_path:
        write_csv(replays, csv_path, bands)
    markers = mean_marker_error(replays)
    if as_json:
        extra = {} if markers is None else {"marker_error": markers}
        options.print_json({"error": mean_error(replays), **extra, "logs": [one.to_json() for one in replays]})
        return
    rows = [
        {"log": str(one.log.path), "length": f"{one.log.duration:.2f} s", "error": _degrees(one.error)}
        for one in replays
    ]
    if free:
        for row, one in zip(rows, replays, strict=True):
            row["simulated robot"] = "fell" if one.fell else "ended upright"
            if one.fall_probability is not None:
                row["probability of a fall"] = f"{one.fall_probability:.0%}"
    options.print_table(rows)
    click.echo(f"Mean joint error: {_degrees(mean_error(replays))} ({mean_error(replays):.4f} rad)")
    if markers is not None:
        click.echo(f"Mean marker error: {markers * 1e3:.2f} mm")


@click.command()
@click.argument("log")
@click.option("--out", metavar="FILE", help="[default: the log's name with .csv, in this folder]")
@click.option("--force", is_flag=True, help="Replace a CSV file that is there.")
@_logs_robot_option
@log_flags
@options.json_option
def export(log: str, out: str | None, force: bool, robot: str | None, reading: "LogOptions", as_json: bool) -> None:
    """Write a trial, or any other log, as CSV."""
    from ukemi_sim.logs import export

    path = export(log, out, robot=robot, options=reading, force=force, progress=options.progress)
    if as_json:
        options.print_json({"csv": str(path)})
    else:
        click.echo(f"CSV: {path}")


@click.command()
@click.argument("path")
@click.option("--out", metavar="FILE", help="By default report.html in a folder, or beside a file.")
@click.option("--figures", metavar="DIR", help="Also save each chart, table and playback there, for a paper.")
@bias_option
@_logs_robot_option
@log_flags
@plugin_option
@options.seed_option
@options.json_option
def report(
    path: str,
    out: str | None,
    figures: str | None,
    bias: str | None,
    robot: str | None,
    reading: "LogOptions",
    seed: int,
    as_json: bool,
) -> None:
    """Write one self-contained HTML page.

    PATH is an experiment, a log, a folder of logs, or a bias. A page is the same for every seed.
    """
    from ukemi_sim.report import write_report

    page = write_report(
        path,
        out=out,
        bias=bias,
        robot=robot,
        options=reading.like(bias, robot),
        figures=figures,
        progress=options.progress,
    )
    if as_json:
        options.print_json({"report": str(page)} | ({"figures": figures} if figures else {}))
    else:
        click.echo(f"Report: {page}" + (f"\nFigures: {figures}" if figures else ""))
