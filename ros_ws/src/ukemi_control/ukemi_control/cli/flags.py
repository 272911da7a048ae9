"""Flags that the commands of several packages share."""

import click


def _load(context: click.Context, parameter: click.Parameter, paths: tuple[str, ...]) -> None:
    if paths:
        from ukemi_control.plugins import load_plugin

        for path in paths:
            load_plugin(path)


plugin_option = click.option(
    "--plugin",
    multiple=True,
    expose_value=False,
    callback=_load,
    metavar="FILE",
    help="Run this Python file first, for the tasks and controllers in it.",
)
watch_option = click.option(
    "--watch", is_flag=True, help="Follow the robot in a browser, and answer there. This takes the extra console."
)
camera_option = click.option(
    "--camera", metavar="FILE", help="From `ukemi camera`: tracks a rig's markers, or measures a walk."
)
controller_option = click.option("--controller", metavar="NAME|FILE", help="Your own, in place of the task's.")
