"""`python -m benchmarks NAME [--seed N] [--json] [--quick] [--cluster ADDRESS]`."""

import importlib
import time

import click

from benchmarks import drive, networks, optimal_control, skills
from benchmarks.common import CLUSTER, Result, Skipped
from ukemi_core import options
from ukemi_core.errors import InputError, UkemiError, missing_extra
from ukemi_sim.cluster import workers_of

_SPREAD: tuple[str, ...] = ("transfer", "real_servos", "drift", "calibration", "falls", "tendons", "imports", "cluster")
_SPREAD += ("skills", *(f"skills.{part}" for part in skills.PARTS))
_SPREAD += ("optimal_control", *(f"optimal_control.{part}" for part in optimal_control.PARTS))
_SPREAD += ("used", "landing", "landing.adult", "landing.drops", "diving", "posture", "so101.tracking")
_SPREAD += ("drive", *(f"drive.{part}" for part in drive.PARTS))
_LOCAL: tuple[str, ...] = ("loop_timing", "bus", "soak", "speed", "first_day", "real_robots", "twin", "fall_library")
_LOCAL += ("networks", *(f"networks.{part}" for part in networks.PARTS))
_LOCAL += ("camera", "console")
_LOCAL += ("so101", "so101.reading", "so101.owner")
_NOTES = {
    "real_servos": "Workers read the recordings, so they need them at the same path.",
    "imports": "Workers read the imported files, so TMPDIR must be a folder that they share. Growth is timed here.",
    "so101.tracking": "Workers read the data set, so they need it at the same path.",
    "falls": "The planner and the guard are timed here, not on the cluster.",
    "tendons": "Its times are those of the workers.",
}


def _measure(name: str, seed: int, quick: bool, cluster: str | None) -> Result:
    if cluster is not None and name in _LOCAL:
        raise InputError(f"The benchmark {name} measures this computer alone. Leave out --cluster.")
    with workers_of(cluster, options.progress) as workers:
        if cluster is not None and name in _NOTES:
            options.progress(_NOTES[name])
        token = CLUSTER.set(None if cluster is None else workers)
        try:
            return importlib.import_module(f"benchmarks.{name}").measure(seed, quick)
        except ModuleNotFoundError as error:
            raise missing_extra(error) from None
        finally:
            CLUSTER.reset(token)


@click.command()
@click.argument("name", type=click.Choice([*_SPREAD, *_LOCAL]))
@click.option("--quick", is_flag=True, help="A smoke run, too small for its figures to mean anything.")
@click.option("--strict", is_flag=True, help="Exit with 1 if a check is missed.")
@options.cluster_option
@options.seed_option
@options.json_option
def main(name: str, quick: bool, strict: bool, cluster: str | None, seed: int, as_json: bool) -> None:
    """Run one benchmark and print its figures beside their targets."""
    start = time.monotonic()
    document: dict = {"benchmark": name, "seed": seed, "quick": quick}
    try:
        result = _measure(name, seed, quick, cluster)
    except UkemiError as error:
        options.progress(f"benchmarks: {error}")
        raise SystemExit(error.exit_code) from None
    except Skipped as reason:
        options.progress(f"Skipped: {reason}")
        if as_json:
            options.print_json(document | {"checks": [], "skipped": str(reason)})
        return
    seconds = round(time.monotonic() - start)
    if as_json:
        checks = [{"name": c.name, "value": c.value, "target": c.target, "met": c.met} for c in result.checks]
        options.print_json(document | {"seconds": seconds, "checks": checks, **result.details})
    else:
        _print_tables(result, f"Checks ({('smoke run, ' if quick else '')}{seconds} s)")
    if strict and not all(check.met for check in result.checks):
        raise SystemExit(1)


def _print_tables(result: Result, heading: str) -> None:
    verdicts = [
        {
            "check": check.name,
            "measured": f"{check.value:.3g}",
            "target": f"{'at least' if check.at_least else 'at most'} {check.target:g}",
            "met": "yes" if check.met else "NO",
        }
        for check in result.checks
    ]
    for title, rows in {**result.tables, heading: verdicts}.items():
        if rows:
            click.echo(f"\n{title}")
            options.print_table(rows)


if __name__ == "__main__":
    main()
