"""`ukemi policy`. Each command imports its heavy parts on use."""

import click

from ukemi_core import options


@click.group()
def policy() -> None:
    """Import a trained network as a policy, or export it adapted."""


@policy.command("import")
@click.argument("network", metavar="FILE.onnx")
@click.option("--out", required=True, metavar="POLICY", help="The file to write.")
@click.option("--layout", metavar="FILE", help="Says what the network's metadata does not.")
@click.option("--speed", default=0.1, show_default=True, metavar="M/S", help="The wanted average over a trial.")
@options.robot_option
@options.seed_option
@options.json_option
def import_(network: str, out: str, layout: str | None, speed: float, robot: str, seed: int, as_json: bool) -> None:
    """Make a walk's policy from an ONNX network, and try it in the simulator."""
    from ukemi_sim.networks.importing import import_policy

    imported = import_policy(network, robot, out, layout=layout, speed=speed, seed=seed, progress=options.progress)
    tryout = imported.tryout
    assert tryout is not None
    for note in imported.notes:
        options.progress(f"Note: {note}")
    if as_json:
        found = {"stands": tryout.stands, "walks": tryout.walks, "speed": tryout.speed, "suspicion": tryout.suspicion}
        options.print_json({"policy": out, **found, "estimated": imported.layout.estimated, "notes": imported.notes})
        return
    click.echo(f"{tryout.describe(speed)}\n\nPolicy: {out}")
    if tryout.walks:
        click.echo(f"Next:\n  ukemi transfer walk --start {out} --robot {robot}")
    else:
        click.echo("Do not run it on a real robot yet.")


@policy.command()
@click.argument("path", metavar="POLICY")
@click.option("--out", required=True, metavar="FILE.onnx", help="The file to write.")
@click.option("--robot", metavar="NAME|PATH", help="If given, the policy must suit this robot.")
@options.json_option
def export(path: str, out: str, robot: str | None, as_json: bool) -> None:
    """Write an adapted network as one ONNX file, with the original's inputs and outputs."""
    from ukemi_sim.networks.exporting import export_policy

    exported = export_policy(path, out, robot=robot)
    for note in exported.notes:
        options.progress(f"Note: {note}")
    if as_json:
        options.print_json({"network": str(exported.path), "notes": exported.notes})
    else:
        click.echo(f"Network: {exported.path}")
