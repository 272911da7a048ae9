"""Register values as people write and read them."""

import math
import re

from ukemi_core.errors import InputError
from ukemi_dynamixel.table import Table

_DEGREE = math.pi / 180
_SUFFIXES = {
    "rad": {"deg": _DEGREE, "°": _DEGREE},
    "rad/s": {"rpm": math.pi / 30, "deg/s": _DEGREE, "°/s": _DEGREE},
    "s": {"ms": 1e-3, "us": 1e-6, "µs": 1e-6},
    "A": {"mA": 1e-3},
    "°C": {"C": 1.0},
}
_NUMBER = re.compile(r"\s*([-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]{1,2})?)\s*(\S*)\s*")


def symbol_of(table: Table, name: str) -> str:
    """Return a register's unit, which is `share` for a share of full output and nothing for a plain count."""
    return "baud" if name == "baud" else table[name].symbol or "share" * (table[name].unit != 1)


def value_of(table: Table, name: str, count: int) -> float:
    """Return a count in the unit of `symbol_of`."""
    if name == "baud":
        return table.baud_rates.get(count) or round(2e6 / (count + 1))
    return table.value(name, count) if symbol_of(table, name) else count


def show(table: Table, name: str, count: int) -> str:
    """Return a count for people, in a form that `parse` takes."""
    value, symbol = value_of(table, name, count), symbol_of(table, name)
    if symbol == "rad":
        return f"{value / _DEGREE:.1f}°"
    if symbol == "share":
        return f"{value:.1%}"
    if symbol == "s" and 0 < value < 0.001:
        return f"{value * 1e6:.0f} µs"
    return f"{value:.4g} {symbol}" if symbol not in ("", "baud") else f"{value:.0f} {symbol}".strip()


def parse(table: Table, name: str, text: str | float, raw: bool = False) -> int:
    """Return the count for a value to be written. Without a unit it is in SI, or with `raw` the count itself."""
    register, symbol = table[name], "" if raw else symbol_of(table, name)
    if register.range is None:
        raise InputError(f"The register {name} is read-only.")
    scales = {"": 1.0, **({"%": 0.01} if symbol == "share" else {symbol: 1.0}), **_SUFFIXES.get(symbol, {})}
    match = _NUMBER.fullmatch(str(text)) if len(str(text)) < 100 else None
    if match is None or match[2] not in scales:
        units = f", or one with a unit: {', '.join(filter(None, scales))}" if symbol else " without a unit"
        raise InputError(f"{name} cannot be {str(text)[:100]!r}. Write a number{units}.")
    value = float(match[1]) * scales[match[2]]
    if symbol == "baud":
        if value <= 0 or (found := table.baud_count(round(value) or 1)) is None:
            rates = sorted(rate for rate in table.baud_rates.values() if table.baud_count(rate) is not None)
            raise InputError(f"This device cannot run at {text} baud. Choose from: {', '.join(map(str, rates))}.")
        return found
    count, (lowest, highest) = table.count(name, value) if symbol else value, register.range
    if count != round(count) or not lowest <= count <= highest:
        span = f"{show(table, name, lowest)} to {show(table, name, highest)}, or with --raw " * bool(symbol)
        raise InputError(f"{name} cannot be {text}. It takes {span}whole numbers from {lowest} to {highest}.")
    return round(count)
