"""`ukemi run`."""

import click

from ukemi_control.cli.flags import camera_option, controller_option, plugin_option, watch_option
from ukemi_core import options
from ukemi_core.operator import ConsoleOperator


@click.command()
@click.argument("policy")
@click.option("--repeat", type=click.IntRange(1, 10_000), default=1, show_default=True, help="Number of trials.")
@click.option("--out", default="trials", show_default=True, metavar="DIR", help="Each trial gets a new folder here.")
@click.option("--path", metavar="CSV", help="For a policy of the task trace: follow this path in place of its own.")
@click.option("--at", type=float, metavar="VALUE", help="For a policy that covers a range: what is wanted [SI].")
@controller_option
@plugin_option
@options.robot_option
@options.port_option
@options.calibration_option
@camera_option
@options.guard_option
@options.get_up_option
@watch_option
@options.seed_option
@options.yes_option
@options.json_option
def run(
    policy: str,
    repeat: int,
    out: str,
    path: str | None,
    at: float | None,
    controller: str | None,
    robot: str,
    port: str,
    calibration: str | None,
    camera: str | None,
    guard: str | None,
    get_up: bool,
    watch: bool,
    seed: int,
    yes: bool,
    as_json: bool,
) -> None:
    """Deploy a policy and record trials.

    POLICY is a policy file, or for a task's untuned policy its name (such as walk) or Python file.
    """
    from ukemi_control import deploy
    from ukemi_control.watching import watching

    operator = ConsoleOperator(yes)
    station = {"port": port, "calibration": calibration, "camera": camera, "get_up": get_up, "seed": seed, "yes": yes}
    with watching(watch, robot, guard, [policy, controller], options.progress, **station) as watched:
        results = deploy.run(
            policy,
            robot=robot,
            port=port,
            repeat=repeat,
            out=out,
            path=path,
            at=at,
            controller=controller,
            seed=seed,
            operator=operator,
            calibration=calibration,
            guard=guard,
            get_up=get_up,
            camera=camera,
            runner=watched.runner,
            progress=watched.progress,
        )
    if as_json:
        options.print_json({"trials": [result.to_json() for result in results]})
    else:
        options.print_table([{"log": str(result.log), **result.describe()} for result in results])
