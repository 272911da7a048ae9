"""`ukemi fall`. Each command imports its heavy parts on use."""

import math
from typing import TYPE_CHECKING

import click

from ukemi_core import options
from ukemi_core.errors import Stopped
from ukemi_core.files import check_replaceable
from ukemi_core.operator import ConsoleOperator
from ukemi_core.robot import load_robot
from ukemi_sim.cli.flags import log_flags

if TYPE_CHECKING:
    from ukemi_sim.logs import LogOptions

_PLANS = ("falls", "catches", "rises", "drops")
_PARTS = (*_PLANS, "catch-reflex", "fall-reflex")
_bias_option = click.option(
    "--bias", metavar="BIAS", help="A file written by `ukemi learn`.  [default: a wide range of robots]"
)


@click.group()
def fall() -> None:
    """Plan falls, try the guard on logs, estimate impacts, and get up."""


@fall.command()
@click.option("--out", default="fall.json", show_default=True, metavar="POLICY", help="The file to write.")
@_bias_option
@click.option("--start", metavar="POLICY", help="Improve this library; `fall` is the robot's own.")
@click.option("--only", type=click.Choice(_PARTS), multiple=True, help="Search this part alone. May be repeated.")
@click.option(
    "--generations", type=click.IntRange(1, 10_000), default=200, show_default=True, help="Length of the searches."
)
@options.robot_option
@options.cluster_option
@options.population_option
@options.seed_option
@options.json_option
def plan(
    out: str,
    bias: str | None,
    start: str | None,
    only: tuple[str, ...],
    generations: int,
    robot: str,
    cluster: str | None,
    population: int | None,
    seed: int,
    as_json: bool,
) -> None:
    """Search for a library of catches, falls, rises and drops, and train their reflexes.

    The file is written after each part.
    """
    check_replaceable(out, "policy")
    from ukemi_sim.falling.build import PLANS, plan_falls

    policy = plan_falls(
        robot=robot,
        bias=bias,
        start=start,
        parts=only or PLANS,
        generations=generations,
        seed=seed,
        cluster=cluster,
        population=population,
        progress=options.progress,
        keep=lambda so_far: so_far.save(out),
    )
    counts = {part: len(policy.settings[part]) for part in _PLANS}
    if as_json:
        options.print_json({"policy": out, **counts, "cost": policy.origin.get("cost")})
    else:
        click.echo(f"{', '.join(f'{count} {part}' for part, count in counts.items())}\nPolicy: {out}")
        click.echo(f"Use it with --guard {out}, or keep it as fall.json beside the robot's file.")


@fall.command()
@click.argument("library", default="fall")
@options.robot_option
@options.json_option
def show(library: str, robot: str, as_json: bool) -> None:
    """List the plans of a library; by default the robot's own."""
    from ukemi_control.falling.library import read_library
    from ukemi_control.guarding import guard_policy, guarded

    loaded = guarded(load_robot(robot), None if library == "fall" else library)
    found = read_library(loaded, guard_policy(loaded).settings)
    plans = [
        {"kind": kind, **plan.model_dump(include={"direction", "speed", "stance"}), "duration": plan.times[-1]}
        for kind, some in (("catch", found.catches), ("fall", found.falls))
        for plan in some
    ]
    reflexes = [kind for kind, reflex in (("catches", found.catch_reflex), ("falls", found.fall_reflex)) if reflex]
    if as_json:
        drops = [{"down_in_torso": drop.down_in_torso, "duration": drop.times[-1]} for drop in found.drops]
        parts = {"plans": plans, "drops": drops, "rises": list(found.rises), "reflexes": reflexes}
        options.print_json({"library": str(loaded.guard), **parts})
        return
    options.print_table(
        [
            {
                "plan": str(index),
                "kind": plan["kind"],
                "towards": f"{math.degrees(plan['direction']):.0f}°",
                "speed": f"{plan['speed']:.2f} m/s",
                "stance": plan["stance"],
                "lasts": f"{plan['duration']:.2f} s",
            }
            for index, plan in enumerate(plans)
        ]
    )
    click.echo(f"Feedback on: {' and '.join(reflexes) or 'nothing'}")
    click.echo(f"Drops: {len(found.drops) or 'none, so free fall goes unnoticed'}")
    if found.carried:
        click.echo("It is for a carried robot, so toppling is not guarded.")
    click.echo(f"Gets up from: {', '.join(found.rises) or 'no side'}\nLibrary: {loaded.guard}")


@fall.command()
@click.argument("logs", nargs=-1, required=True, metavar="LOG...")
@_bias_option
@click.option("--robot", metavar="NAME|PATH", help="By default the one that the logs carry.")
@options.json_option
def impact(logs: tuple[str, ...], bias: str | None, robot: str | None, as_json: bool) -> None:
    """Estimate how hard logged falls were, by replay.

    Each LOG is a trial or a folder of trials. Those without a fall are passed over.
    """
    from ukemi_sim.bias import load_bias
    from ukemi_sim.falling.estimate import estimate_impact
    from ukemi_sim.logs import load_logs

    loaded = load_logs(logs, robot, options.progress)
    model = load_bias(bias) if bias else None
    estimates = {str(log.path): estimate_impact(log, model) for log in [one for one in loaded if one.fell] or loaded}
    if as_json:
        options.print_json({"falls": [{"log": log, **one.to_json()} for log, one in estimates.items()]})
    else:
        options.print_table([{"log": log, **one.describe()} for log, one in estimates.items()])
        click.echo("These are estimates from replays on a hard floor, in % of holding the pose. Nothing measured them.")


@fall.command()
@click.argument("logs", nargs=-1, required=True, metavar="LOG...")
@click.option("--robot", metavar="NAME|PATH", help="By default the one that the logs carry.")
@log_flags
@options.guard_option
@options.json_option
def check(logs: tuple[str, ...], robot: str | None, reading: "LogOptions", guard: str | None, as_json: bool) -> None:
    """Tell when the fall guard would have acted in some logs.

    Each LOG is a trial, a ROS bag, a CSV file or a folder of those. It needs a biped's angles and its torso's attitude.
    """
    from ukemi_sim.falling.check import check_falls

    results = check_falls(logs, robot=robot, guard=guard, options=reading, progress=options.progress)
    if as_json:
        options.print_json({"logs": [result.to_json() for result in results]})
        return
    options.print_table([row for result in results for row in result.describe()])
    click.echo("Times count from each log's first sample. The guard is off while a robot lies or gets up.")


@fall.command("get-up")
@options.robot_option
@options.port_option
@options.calibration_option
@options.guard_option
@options.yes_option
@options.json_option
def get_up(robot: str, port: str, calibration: str | None, guard: str | None, yes: bool, as_json: bool) -> None:
    """Have a fallen robot get up, and leave it limp in its rest pose."""
    from ukemi_control.connection import connect
    from ukemi_control.deploy import signals_stop
    from ukemi_control.guarding import guarded
    from ukemi_control.loop import ControlLoop

    loaded = guarded(load_robot(robot), guard)
    sides = []
    with connect(loaded, port, operator=ConsoleOperator(yes), calibration=calibration) as connection:
        loop = ControlLoop(connection.chain)
        if loop.is_lying():
            if not connection.operator.go_ahead(f"Let {loaded.name} get up? It needs twice its height of clear floor."):
                raise Stopped("The operator gave no go-ahead, so the robot did not move.")
            with signals_stop(loop):
                sides = loop.get_up()
    if as_json:
        options.print_json({"sides": sides})
    else:
        click.echo(f"It got up, by way of its {', '.join(sides)}." if sides else "It is already on its feet.")
