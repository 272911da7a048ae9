"""`ukemi transfer` and the commands of its steps. Each imports its heavy parts on use."""

import math
from pathlib import Path
from typing import TYPE_CHECKING

import click

from ukemi_control.flags import controller_option, plugin_option
from ukemi_core import options
from ukemi_core.files import check_replaceable
from ukemi_core.operator import ConsoleOperator
from ukemi_sim.log_flags import log_flags

if TYPE_CHECKING:
    from ukemi_sim.experiment import Experiment
    from ukemi_sim.logs import LogOptions

_logs_argument = click.argument("logs", nargs=-1, required=True, metavar="LOG...")
_logs_robot_option = click.option("--robot", metavar="NAME|PATH", help="By default the one that the logs carry.")
_bias_option = click.option("--bias", metavar="BIAS", help="A file written by `ukemi learn`.")
_targets_option = click.option(
    "--path", "--poses", "targets", metavar="CSV", help="What to follow in the task trace, or to take in pose."
)
_generations_option = click.option(
    "--generations", type=click.IntRange(1, 10_000), default=12, show_default=True, help="Length of a search."
)


def _degrees(angle: float | None) -> str:
    return f"{math.degrees(angle or 0):.2f}°"


def print_experiment(experiment: "Experiment", as_json: bool = False) -> None:
    """Print how an experiment ended."""
    if as_json:
        options.print_json(experiment.summary())
        return
    click.echo()
    options.print_table(experiment.findings())
    click.echo(f"\n{experiment.verdict()}\nPolicy: {experiment.kept_policy}\nReport: {experiment.report_path}")


@click.command()
@click.argument("task")
@click.option("--out", metavar="DIR", help="The experiment's folder.  [default: experiments/TASK]")
@click.option("--start", metavar="POLICY", help="Try this policy first, in place of a cautious one.")
@click.option("--motion", metavar="POLICY", help="For track: refine this motion before its first trial too.")
@_targets_option
@click.option("--max-trials", type=click.IntRange(1, 999), default=5, show_default=True, help="Give up after these.")
@click.option("--bias", metavar="BIAS", help="What the first search assumes.  [default: the calibration's]")
@_generations_option
@controller_option
@plugin_option
@options.robot_option
@options.port_option
@options.calibration_option
@options.guard_option
@options.get_up_option
@options.cluster_option
@options.seed_option
@options.yes_option
@options.json_option
def transfer(
    task: str,
    out: str | None,
    start: str | None,
    motion: str | None,
    targets: str | None,
    max_trials: int,
    bias: str | None,
    generations: int,
    controller: str | None,
    robot: str,
    port: str,
    calibration: str | None,
    guard: str | None,
    get_up: bool,
    cluster: str | None,
    seed: int,
    yes: bool,
    as_json: bool,
) -> None:
    """Deploy, learn and refine until the goal is met.

    TASK is walk, track or fall; on a tendon rig, trace or pose; or a Python file. Run the same command again to resume.
    """
    from ukemi_sim.transfer import transfer

    experiment = transfer(
        task,
        out or Path("experiments", Path(task).stem),
        robot=robot,
        port=port,
        start=start,
        motion=motion,
        targets=targets,
        max_trials=max_trials,
        generations=generations,
        controller=controller,
        seed=seed,
        operator=ConsoleOperator(yes),
        calibration=calibration,
        guard=guard,
        get_up=get_up,
        bias=bias,
        cluster=cluster,
        progress=options.progress,
    )
    print_experiment(experiment, as_json)


@click.command()
@click.argument("protocol")
@click.option("--out", metavar="DIR", help="The experiment's folder.  [default: experiments/PROTOCOL]")
@plugin_option
@options.robot_option
@options.port_option
@options.calibration_option
@options.guard_option
@options.get_up_option
@options.seed_option
@options.yes_option
@options.json_option
def compare(
    protocol: str,
    out: str | None,
    robot: str,
    port: str,
    calibration: str | None,
    guard: str | None,
    get_up: bool,
    seed: int,
    yes: bool,
    as_json: bool,
) -> None:
    """Compare policies on the robot, with confidence intervals.

    PROTOCOL is a TOML file that names the policies and the repeats. Run the same command again to resume.
    """
    from ukemi_sim.compare import compare

    folder, person = out or Path("experiments", Path(protocol).stem), ConsoleOperator(yes)
    done = compare(
        protocol,
        folder,
        robot=robot,
        port=port,
        seed=seed,
        operator=person,
        calibration=calibration,
        guard=guard,
        get_up=get_up,
        progress=options.progress,
    )
    print_experiment(done, as_json)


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
@_bias_option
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
@click.argument("task")
@click.option("--out", required=True, metavar="POLICY", help="The file to write.")
@_bias_option
@click.option("--start", metavar="POLICY", help="Search from this policy.")
@_targets_option
@click.option("--nominal", is_flag=True, help="Trust the robot's description: no uncertainty, no pushes.")
@_generations_option
@controller_option
@plugin_option
@options.robot_option
@options.cluster_option
@options.seed_option
@options.json_option
def refine(
    task: str,
    out: str,
    bias: str | None,
    start: str | None,
    targets: str | None,
    nominal: bool,
    generations: int,
    controller: str | None,
    robot: str,
    cluster: str | None,
    seed: int,
    as_json: bool,
) -> None:
    """Search for a better policy in simulation.

    TASK is walk, track, fall, trace, pose or a Python file. Without --bias the policy suits a wide range of robots.
    """
    check_replaceable(out, "policy")
    from ukemi_sim.search import refine

    policy = refine(
        task,
        robot=robot,
        bias=bias,
        start=start,
        targets=targets,
        nominal=nominal,
        generations=generations,
        controller=controller,
        seed=seed,
        cluster=cluster,
        progress=options.progress,
    )
    policy.save(out)
    before, after = policy.origin["cost_before"], policy.origin["cost"]
    if as_json:
        options.print_json({"policy": out, "cost": after, "cost_before": before})
    else:
        click.echo(f"Simulated cost: {before:.2f} before, {after:.2f} after\nPolicy: {out}")


@click.command()
@click.argument("path")
@click.option("--out", metavar="FILE", help="By default report.html in a folder, or beside a file.")
@_bias_option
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
