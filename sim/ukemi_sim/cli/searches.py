"""The commands that search and experiment: `transfer`, `compare` and `refine`. Each imports its heavy parts on use."""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from ukemi_control.cli.flags import camera_option, controller_option, plugin_option, watch_option
from ukemi_core import options
from ukemi_core.files import check_replaceable
from ukemi_core.operator import ConsoleOperator
from ukemi_sim.cli.flags import bias_option, no_gp_option

if TYPE_CHECKING:
    from ukemi_sim.experiments import Experiment

_targets_option = click.option(
    "--path", "--poses", "targets", metavar="CSV", help="What to follow in the task trace, or to take in pose."
)
_generations_option = click.option(
    "--generations", type=click.IntRange(1, 10_000), default=12, show_default=True, help="Length of a search."
)
_method_option = click.option(
    "--method",
    metavar="NAME|FILE.py",
    help="An optimiser such as cma-es; linear or cubic, for one policy that covers a range; a planner such as mpc; or "
    "your own. A wrong name lists those that suit the task.  [default: what made the start, or cma-es]",
)
_range_option = click.option(
    "--range", "span", type=float, nargs=2, metavar="LOW HIGH", help="What to cover [SI].  [default: the task's]"
)


def print_experiment(experiment: "Experiment", as_json: bool = False) -> None:
    """Print how an experiment ended."""
    if as_json:
        options.print_json(experiment.summary())
        return
    click.echo()
    options.print_table(experiment.findings())
    click.echo(f"\n{experiment.verdict()}")
    if diagnosis := experiment.diagnosis():
        click.echo("\n".join(["", *diagnosis.lines(), ""]))
    click.echo(f"Policy: {experiment.kept_policy}\nReport: {experiment.report_path}")


@click.command()
@click.argument("task")
@click.option("--out", metavar="DIR", help="The experiment's folder.  [default: experiments/TASK]")
@click.option("--start", metavar="POLICY", help="Try this policy first, in place of a cautious one.")
@click.option("--motion", metavar="POLICY", help="For track: refine this motion before its first trial too.")
@_targets_option
@click.option("--max-trials", type=click.IntRange(1, 999), default=5, show_default=True, help="Give up after these.")
@click.option("--bias", metavar="BIAS", help="What the first search assumes.  [default: the calibration's]")
@no_gp_option
@_method_option
@_range_option
@_generations_option
@controller_option
@plugin_option
@options.robot_option
@options.port_option
@options.calibration_option
@camera_option
@options.guard_option
@options.get_up_option
@options.cluster_option
@options.population_option
@watch_option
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
    no_gp: bool,
    method: str | None,
    span: tuple[float, float] | None,
    generations: int,
    controller: str | None,
    robot: str,
    port: str,
    calibration: str | None,
    camera: str | None,
    guard: str | None,
    get_up: bool,
    cluster: str | None,
    population: int | None,
    watch: bool,
    seed: int,
    yes: bool,
    as_json: bool,
) -> None:
    """Deploy, learn and refine until the goal is met.

    TASK is walk, kick, track, posture or fall; on a tendon rig, trace or pose; a simulated body's; or a Python file.
    Run the same command again to resume.
    """
    from ukemi_control.watching import watching
    from ukemi_sim.transfer import transfer

    station = {"port": port, "calibration": calibration, "camera": camera, "get_up": get_up, "seed": seed, "yes": yes}
    with watching(watch, robot, guard, [task, controller], options.progress, **station) as watched:
        experiment = transfer(
            task,
            out or Path("experiments", Path(task).stem),
            robot=robot,
            port=port,
            start=start,
            motion=motion,
            targets=targets,
            max_trials=max_trials,
            method=method,
            span=span,
            generations=generations,
            controller=controller,
            seed=seed,
            operator=ConsoleOperator(yes),
            guard=guard,
            get_up=get_up,
            bias=bias,
            gaussian_process=not no_gp,
            cluster=cluster,
            population=population,
            camera=camera,
            runner=watched.runner,
            progress=watched.progress,
            **watched.reach,
        )
    print_experiment(experiment, as_json)


@click.command()
@click.argument("protocol")
@click.option("--out", metavar="DIR", help="The experiment's folder.  [default: experiments/PROTOCOL]")
@plugin_option
@options.robot_option
@options.port_option
@options.calibration_option
@camera_option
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
    camera: str | None,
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

    folder = out or Path("experiments", Path(protocol).stem)
    person = ConsoleOperator(yes)
    done = compare(
        protocol,
        folder,
        robot=robot,
        port=port,
        seed=seed,
        operator=person,
        camera=camera,
        calibration=calibration,
        guard=guard,
        get_up=get_up,
        progress=options.progress,
    )
    print_experiment(done, as_json)


@click.command()
@click.argument("task")
@click.option("--out", required=True, metavar="POLICY", help="The file to write.")
@bias_option
@click.option("--start", metavar="POLICY", help="Search from this policy.")
@_targets_option
@click.option("--nominal", is_flag=True, help="Trust the robot's description: no uncertainty, no pushes.")
@_method_option
@_range_option
@_generations_option
@controller_option
@plugin_option
@options.robot_option
@options.cluster_option
@options.population_option
@options.seed_option
@options.json_option
def refine(
    task: str,
    out: str,
    bias: str | None,
    start: str | None,
    targets: str | None,
    nominal: bool,
    method: str | None,
    span: tuple[float, float] | None,
    generations: int,
    controller: str | None,
    robot: str,
    cluster: str | None,
    population: int | None,
    seed: int,
    as_json: bool,
) -> None:
    """Search for a better policy in simulation.

    TASK is as for transfer. Without --bias the policy suits a wide range of robots.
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
        method=method,
        span=span,
        generations=generations,
        controller=controller,
        seed=seed,
        cluster=cluster,
        population=population,
        progress=options.progress,
    )
    policy.save(out)
    before = policy.origin["cost_before"]
    after = policy.origin["cost"]
    if as_json:
        options.print_json({"policy": out, "cost": after, "cost_before": before})
    else:
        click.echo(f"Simulated cost: {before:.2f} before, {after:.2f} after\nPolicy: {out}")
