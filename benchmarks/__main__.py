"""`python -m benchmarks NAME [--seed N] [--json] [--quick]`."""

import importlib
import time

import click

from benchmarks.common import Skipped
from ukemi_core import options


@click.command()
@click.argument(
    "name",
    type=click.Choice(
        ["transfer", "real_servos", "loop_timing", "drift", "bus", "soak", "calibration", "falls", "tendons", "imports"]
    ),
)
@click.option("--quick", is_flag=True, help="A smoke run, too small for its figures to mean anything.")
@options.seed_option
@options.json_option
def main(name: str, quick: bool, seed: int, as_json: bool) -> None:
    """Run one benchmark and print its figures beside their targets."""
    start = time.monotonic()
    document: dict = {"benchmark": name, "seed": seed, "quick": quick}
    try:
        result = importlib.import_module(f"benchmarks.{name}").measure(seed, quick)
    except Skipped as reason:
        options.progress(f"Skipped: {reason}")
        if as_json:
            options.print_json(document | {"checks": [], "skipped": str(reason)})
        return
    seconds = round(time.monotonic() - start)
    if as_json:
        checks = [{"name": c.name, "value": c.value, "target": c.target, "met": c.met} for c in result.checks]
        options.print_json(document | {"seconds": seconds, "checks": checks, **result.details})
        return
    checks = [
        {
            "check": check.name,
            "measured": f"{check.value:.3g}",
            "target": f"{'at least' if check.at_least else 'at most'} {check.target:g}",
            "met": "yes" if check.met else "NO",
        }
        for check in result.checks
    ]
    for title, rows in {**result.tables, f"Checks ({'smoke run, ' * quick}{seconds} s)": checks}.items():
        if rows:
            click.echo(f"\n{title}")
            options.print_table(rows)


if __name__ == "__main__":
    main()
