"""The commands that read logs: `learn`, `replay`, `export` and `report`. Each imports its heavy parts on use."""

import math
from typing import TYPE_CHECKING

import click

from ukemi_control.flags import plugin_option
from ukemi_core import options
from ukemi_core.files import check_replaceable
from ukemi_sim.log_flags import bias_option, log_flags

if TYPE_CHECKING:
    from ukemi_sim.logs import LogOptions

_logs_argument = click.argument("logs", nargs=-1, required=True, metavar="LOG...")
_logs_robot_option = click.option("--robot", metavar="NAME|PATH", help="By default the one that the logs carry.")


def _degrees(angle: float | None) -> str:
    return f"{math.degrees(angle or 0):.2f}°"


@click.command()
@_logs_argument
@click.option("--out", required=True, metavar="BIAS", help="The file to write.")
@_logs_robot_option
@log_flags
@plugin_option
@options.seed_option
@options.json_option
def learn(logs: tuple[str, ...], out: str, robot: str | None, reading: "LogOptions", seed: int, as_json: bool) -> None:
    """Fit the dynamics bias to logs.

    Each LOG is a trial, a ROS bag, a CSV file, a BAM pendulum file, or a folder of those.
    """
    from ukemi_sim.logs import load_logs

    check_replaceable(out, "bias")
    loaded = load_logs(logs, robot, options.progress, reading)
    from ukemi_sim.bias import learn

    bias = learn(loaded, seed=seed, progress=options.progress)
    bias.save(out)
    if as_json:
        errors = {"error_before", "error_after", "marker_error_before", "marker_error_after"}
        options.print_json({"bias": out, **bias.model_dump(include=errors, exclude_none=True)})
    else:
        click.echo("Replay error on these logs: {} before, {} after".format(*bias.errors()))
        click.echo(f"Bias: {out}")


@click.command()
@_logs_argument
@bias_option
@click.option("--csv", "csv_path", metavar="FILE", help="Write measured and simulated angles.")
@_logs_robot_option
@log_flags
@options.seed_option
@options.json_option
def replay(
    logs: tuple[str, ...],
    bias: str | None,
    csv_path: str | None,
    robot: str | None,
    reading: "LogOptions",
    seed: int,
    as_json: bool,
) -> None:
    """Run logged commands in simulation.

    Each LOG is a trial, a ROS bag, a CSV or BAM file, or a folder of those. A replay is the same for every seed.
    """
    from ukemi_sim.logs import load_logs
    from ukemi_sim.replay import check_csv_path, mean_error, mean_marker_error, replay, write_csv

    if csv_path:
        check_csv_path(csv_path, logs)
    replays = replay(load_logs(logs, robot, options.progress, reading.like(bias, robot)), bias=bias)
    if csv_path:
        write_csv(replays, csv_path)
    markers = mean_marker_error(replays)
    if as_json:
        extra = {} if markers is None else {"marker_error": markers}
        options.print_json({"error": mean_error(replays), **extra, "logs": [one.to_json() for one in replays]})
        return
    rows = [
        {"log": str(one.log.path), "length": f"{one.log.duration:.2f} s", "error": _degrees(one.error)}
        for one in replays
    ]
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
@bias_option
@_logs_robot_option
@log_flags
@plugin_option
@options.seed_option
@options.json_option
def report(
    path: str, out: str | None, bias: str | None, robot: str | None, reading: "LogOptions", seed: int, as_json: bool
) -> None:
    """Write one self-contained HTML page.

    PATH is an experiment, a log, a folder of logs, or a bias. A page is the same for every seed.
    """
    from ukemi_sim.report import write_report

    page = write_report(
        path, out=out, bias=bias, robot=robot, options=reading.like(bias, robot), progress=options.progress
    )
    if as_json:
        options.print_json({"report": str(page)})
    else:
        click.echo(f"Report: {page}")
