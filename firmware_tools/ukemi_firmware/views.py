"""How `ukemi servo` prints its results."""

import contextlib
from collections.abc import Iterable, Sequence
from dataclasses import asdict
from typing import Any

import click

from ukemi_core import options
from ukemi_core.robot import Robot
from ukemi_firmware import units
from ukemi_firmware.device import Device
from ukemi_firmware.doctor import Report
from ukemi_firmware.monitor import ServoState
from ukemi_firmware.registers import RegisterValue
from ukemi_firmware.restore import Difference

_COLUMNS = ("position", "speed", "load", "current", "voltage", "temperature")


def print_devices(devices: Sequence[Device], as_json: bool, none: str = "") -> None:
    """Print a table of devices, and what troubles any of them.

    Args:
        devices: The devices.
        as_json: Whether to print JSON instead.
        none: The sentence to print in place of an empty table.
    """
    entries = [device.to_json() for device in devices]
    if as_json:
        options.print_json({"devices": entries})
    elif not devices:
        click.echo(none)
    else:
        keys = "bus", "id", "model", "firmware", "protocol", "baud_rate"
        entries = [entry | {"firmware": device.version} for entry, device in zip(entries, devices, strict=True)]
        options.print_table([{key: "?" if one[key] is None else str(one[key]) for key in keys} for one in entries])
        for device in devices:
            if device.trouble:
                click.echo(device.obstacle)


def print_values(device: int, values: Sequence[RegisterValue], as_json: bool) -> None:
    """Print a table of registers. After a write, those that changed with them follow.

    Args:
        device: The device's ID.
        values: What its registers hold.
        as_json: Whether to print JSON instead.
    """
    others = [other for value in values for other in value.also_changed]
    if as_json:
        content = {"id": device, "registers": _value_entries(values)}
        if others:
            content["also_changed"] = _value_entries(others)
        if effects := [sentence for value in values for sentence in value.effects]:
            content["effects"] = effects
        options.print_json(content)
        return
    rows = [_value_row(value, value.note) for value in values]
    rows += [_value_row(other, "also changed") for other in others]
    if not any(row["note"] for row in rows):
        for row in rows:
            del row["note"]
    options.print_table(rows)


def _value_row(value: RegisterValue, note: str) -> dict[str, str]:
    return {
        "register": value.name,
        "address": str(value.address),
        "value": value.text,
        "count": str(value.count),
        "note": note,
    }


def _value_entries(values: Sequence[RegisterValue]) -> dict[str, dict[str, Any]]:
    """Return registers for JSON. `meaning`, `bits` and `note` are there only where they apply."""
    keys = "address", "count", "value", "unit"
    optional_keys = "meaning", "bits", "note"
    entries = {}
    for value in values:
        content = vars(value)
        present = [key for key in optional_keys if content[key] not in ("", None)]
        entries[value.name] = {key: content[key] for key in (*keys, *present)}
    return entries


def print_differences(found: Sequence[Difference], as_json: bool, sides: tuple[str, str] = ("saved", "found")) -> None:
    """Print a table of the settings that differ.

    Args:
        found: The differences.
        as_json: Whether to print JSON instead.
        sides: The headings for the backup's values, and for those that they were compared with.
    """
    if as_json:
        options.print_json({"differences": [asdict(one) for one in found]})
    elif found:
        headings = "bus", "id", "register", *sides
        options.print_table([dict(zip(headings, map(str, vars(one).values()), strict=True)) for one in found])
    else:
        click.echo("Nothing differs.")


def show_states(readings: Iterable[list[ServoState]], as_json: bool, live: bool) -> None:
    """Show the servos' states until the readings end, or until Ctrl-C.

    Args:
        readings: The states at each time, from `watch`.
        as_json: Whether to print only the last reading, as JSON.
        live: Whether to redraw one table in place. Otherwise one table follows another.
    """
    from rich.live import Live

    states: list[ServoState] = []
    with contextlib.ExitStack() as stack, contextlib.suppress(KeyboardInterrupt):
        screen = stack.enter_context(Live(console=options.console(), auto_refresh=False)) if live else None
        for states in readings:
            if screen and not as_json:
                screen.update(options.table([_state_row(state) for state in states]), refresh=True)
            elif not as_json:
                options.print_table([_state_row(state) for state in states])
    if as_json:
        options.print_json({"servos": [_state_entry(state) for state in states]})


def _state_row(state: ServoState) -> dict[str, str]:
    table = state.device.table
    counts = state.counts
    cells = {name: units.show(table, name, counts[name]) if name in counts else "" for name in _COLUMNS}
    torque = "on" if counts.get("torque_enable") else "off"
    news = {"torque": torque, "lost": str(state.lost), "alarms": "silent" if state.silent else ", ".join(state.alarms)}
    return {"id": str(state.device.id), "model": state.device.model_name, **cells, **news}


def _state_entry(state: ServoState) -> dict[str, Any]:
    table = state.device.table
    values = {name: units.value_of(table, name, count) for name, count in state.counts.items()}
    symbols = {name: units.symbol_of(table, name) for name in state.counts}
    news = {"alarms": state.alarms, "silent": state.silent, "lost": state.lost}
    return state.device.to_json() | values | news | {"units": symbols}


def print_report(report: Report, robot: Robot, as_json: bool) -> None:
    """Print what the doctor found.

    Args:
        report: The doctor's report.
        robot: The robot that the buses were compared with.
        as_json: Whether to print JSON instead.
    """
    if as_json:
        options.print_json(report.to_json())
        return
    print_devices(report.devices, False, "Nothing answers.")
    click.echo()
    for timing in report.timings:
        instructions = ", ".join(timing.reads).replace("_", " ")
        reads = f". Instructions: {instructions}" if timing.reads else ""
        click.echo(
            f"Bus {timing.bus}: round trip {timing.round_trip * 1e3:.2f} ms, of which the adapter takes "
            f"{timing.latency * 1e3:.2f}; {timing.loss:.1%} lost{reads}"
        )
    if report.rate:
        click.echo(f"Achievable rate: {int(report.rate)} Hz. {robot.name} runs at {robot.rate:g}.")
        if report.rate >= robot.rate:
            click.echo(f"Margin: {report.margin:.0%} of a tick is left once every servo is read and has its goal.")
        else:
            ticks = robot.rate / report.rate
            click.echo(f"Margin: none. Reading every servo and sending its goal takes {ticks:.2f} ticks.")
    for finding in report.fixed:
        click.echo(f"Fixed: {finding.text}")
    for finding in sorted(report.findings, key=lambda one: not one.problem):
        offer = " (--fix does that)" if finding.fix else ""
        click.echo(f"{'Problem' if finding.problem else 'Hint'}: {finding.text} {finding.remedy}{offer}")
    if report.healthy:
        is_tight = any(finding.kind == "margin" for finding in report.findings)
        state = "but the bus is nearly full" if is_tight else "and ready"
        click.echo(f"The devices are those of {robot.name}, {state}.")
