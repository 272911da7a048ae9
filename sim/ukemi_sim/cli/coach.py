"""`ukemi coach`. It imports its heavy parts on use."""

from pathlib import Path

import click

from ukemi_core import options
from ukemi_sim.cli.flags import bias_option


@click.command()
@click.argument("skills", nargs=-1, metavar="[SKILL]...")
@click.option("--out", metavar="POLICY", help="The page goes beside it.  [default: SKILL.json, or skill.json]")
@click.option("--prompt", is_flag=True, help="After the files, go on with typed instructions.")
@click.option(
    "--effort", type=click.FloatRange(0, 100), default=1.0, show_default=True, help="Scales the length of practice."
)
@bias_option
@options.seed_option
@options.json_option
def coach(
    skills: tuple[str, ...], out: str | None, prompt: bool, effort: float, bias: str | None, seed: int, as_json: bool
) -> None:
    """Coach a skill in plain words, and make a policy of it.

    SKILL is a file of instructions; several are chained. Without any, type the instructions, or HELP.
    """
    from ukemi_sim.coaching.coached import SkillFiles, coach
    from ukemi_sim.coaching.prompt import converse

    outputs = SkillFiles(Path(out or f"{Path(skills[-1]).stem if skills else 'skill'}.json"))
    typing = (lambda session: converse(session, outputs)) if prompt or not skills else None
    result = coach(
        *skills, out=outputs.policy, bias=bias, seed=seed, effort=effort, progress=options.progress, then=typing
    )
    if as_json:
        options.print_json(result.to_json())
        return
    if result.performance.findings:
        options.print_table([finding.row() for finding in result.performance.findings])
    click.echo(f"\n{result.performance.verdict()}")
    click.echo(f"Measured: {', '.join(f'{name} {value}' for name, value in result.performance.shown.items())}")
    for name, value in result.performance.lesson.chosen.items():
        click.echo(f"The chain takes {name} = {value:g}.")
    for value, member in result.members.items():
        where = f" Policy: {outputs.member(result.parameter, value)}" if member else ""
        click.echo(f"{result.parameter} = {value:g}: {member.verdict() if member else 'Every attempt failed.'}{where}")
    click.echo(f"Policy: {outputs.policy}\nPlayback: {outputs.page}")
