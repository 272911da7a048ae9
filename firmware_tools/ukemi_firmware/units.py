"""Register values as people write and read them.

Where a register's meaning depends on a mode, pass the table of `Device.configured`.
"""

import math
import re

from ukemi_core.errors import InputError
from ukemi_dynamixel.table import ControlTable
from ukemi_firmware import meanings
from ukemi_firmware.names import suggest_value

_DEGREE = math.pi / 180
_RPM = math.pi / 30
_SUFFIXES = {
    "rad": {"deg": _DEGREE, "°": _DEGREE},
    "rad/s": {"rpm": _RPM, "rev/min": _RPM, "deg/s": _DEGREE, "°/s": _DEGREE},
    "rad/s²": {"rad/s2": 1.0, "deg/s2": _DEGREE, "rev/min2": _RPM / 60},
    "s": {"ms": 1e-3, "us": 1e-6, "µs": 1e-6},
    "A": {"mA": 1e-3},
    "°C": {"C": 1.0},
}
_NUMBER = re.compile(r"\s*([-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]{1,2})?)\s*(\S*)\s*")
_HEX_OR_BINARY = re.compile(r"0[xX][0-9a-fA-F]+|0[bB][01]+")
_LONGEST = 100  # No longer text is a value.


def symbol_of(table: ControlTable, name: str) -> str:
    """Return a register's unit.

    Args:
        table: The device's control table.
        name: The register.

    Returns:
        The unit's symbol. It is `share` for a share of full output, and empty for a plain count.
    """
    if name == "baud":
        return "baud"
    register = table[name]
    return register.symbol or ("" if register.unit == 1 else "share")


def value_of(table: ControlTable, name: str, count: int) -> float:
    """Turn a count into a quantity.

    Args:
        table: The device's control table.
        name: The register.
        count: What it holds.

    Returns:
        The quantity, in the unit that `symbol_of` gives.
    """
    if name == "baud":
        return table.baud_rates.get(count) or round(2e6 / (count + 1))
    if not symbol_of(table, name):
        return count
    return table.value(name, count) + 0.0  # A negative unit would give minus zero.


def show(table: ControlTable, name: str, count: int) -> str:
    """Write a count for people, in a form that `parse` reads.

    Args:
        table: The device's control table.
        name: The register.
        count: What it holds.

    Returns:
        Words if the count has a meaning, or else a number with its unit.
    """
    return meanings.meaning_of(table, name, count) or show_quantity(table, name, count)


def show_quantity(table: ControlTable, name: str, count: int) -> str:
    """Write a count as a number with its unit, whatever else it may mean.

    Args:
        table: The device's control table.
        name: The register.
        count: What it holds.

    Returns:
        The text. Angles are in degrees, and shares in percent.
    """
    value = value_of(table, name, count)
    symbol = symbol_of(table, name)
    if symbol == "rad":
        return f"{value / _DEGREE:.1f}°"
    if symbol == "share":
        return f"{value:.1%}"
    if symbol == "s" and 0 < value < 0.001:
        return f"{value * 1e6:.0f} µs"
    if symbol in ("", "baud"):
        return f"{value:.0f} {symbol}".strip()
    digits = 4 if abs(count) < 2048 else 6  # Enough to tell a count from its neighbours.
    return f"{value:.{digits}g} {symbol}"


def bare_number(text: str | float) -> float | None:
    """Return the number that a text holds, or None if it has a unit or is no number."""
    match = _NUMBER.fullmatch(str(text))
    return float(match[1]) if match and not match[2] else None


def parse(table: ControlTable, name: str, text: str | float, raw: bool = False) -> int:
    """Return the count for a value to be written.

    Args:
        table: The device's registers.
        name: Ukemi's name for the register.
        text: A number in SI, a number with a unit, or the words that `show` gives.
        raw: A number is the count itself.

    Raises:
        InputError: The register is read-only or cannot hold the value. Or the value would be rounded to a count that
            means something else, as a very low speed would to "no limit".
    """
    register = table[name]
    if register.range is None:
        raise InputError(f"The register {name} is read-only.")
    text = str(text).strip()
    if len(text) >= _LONGEST:
        raise _unreadable(table, name, text[:_LONGEST], raw)
    count: float | None
    if _HEX_OR_BINARY.fullmatch(text) and (raw or not symbol_of(table, name)):
        count = int(text, 0)
    elif match := _NUMBER.fullmatch(text):
        count = _count_of_number(table, name, match, raw)
    else:
        count = meanings.count_of(table, name, text)
    if count is None:
        raise _unreadable(table, name, text, raw)
    if count in register.refused:
        raise InputError(f"{name} cannot be {text}. {register.refused[round(count)]}")
    lowest, highest = register.range
    if count != round(count) or not lowest <= count <= highest:
        raise out_of_range(table, name, text, raw)
    return round(count)


def out_of_range(table: ControlTable, name: str, text: str, raw: bool) -> InputError:
    """Make the error for a value that a register cannot hold.

    Args:
        table: The device's control table.
        name: The register.
        text: The value, as the user gave it.
        raw: Whether it was given as a count.

    Returns:
        An error to raise, which says what the register takes.
    """
    return InputError(f"{name} cannot be {text}. It takes {_accepted(table, name, raw)}.{_mode_notes(table, name)}")


def _count_of_number(table: ControlTable, name: str, match: re.Match[str], raw: bool) -> float | None:
    """Return the count for a number and its unit, or None if the register is not measured in that unit."""
    number = float(match[1])
    suffix = match[2]
    symbol = "" if raw else symbol_of(table, name)
    if not symbol:
        return None if suffix else number
    scales = _scales(table, name)
    if number == 0:
        scales[""] = 1.0  # Zero is the same in every unit.
    if suffix not in scales:
        return None
    value = number * scales[suffix]
    if symbol == "baud":
        return _baud_count(table, value, match[0])
    register = table[name]
    count = table.count(name, value)
    if count == 0 and value != 0 and 0 in register.special and not register.centred:
        least = f"{register.unit / scales[suffix]:.3g}{suffix}"
        raise InputError(
            f'{name} cannot be {match[0]}: that rounds to the count 0, which means "{register.special[0]}". '
            f"The least value is {least}."
        )
    return count


def _baud_count(table: ControlTable, baud_rate: float, text: str) -> int:
    if baud_rate <= 0 or (count := table.baud_count(round(baud_rate) or 1)) is None:
        rates = sorted(rate for rate in table.baud_rates.values() if table.baud_count(rate) is not None)
        raise InputError(f"This device cannot run at {text} baud. Choose from: {', '.join(map(str, rates))}.")
    return count


def _scales(table: ControlTable, name: str) -> dict[str, float]:
    """Return the size in SI of each unit that a register takes. The empty unit is that of a bare number.

    A bare number is left out while a mode changes the register's unit, because it could be meant in either.
    """
    symbol = symbol_of(table, name)
    scales = {"%": 0.01} if symbol == "share" else {symbol: 1.0, **_SUFFIXES.get(symbol, {})}
    if not any("symbol" in mode.registers.get(name, {}) for mode in table.active_modes.values()):
        scales[""] = 1.0
    return scales


def _unreadable(table: ControlTable, name: str, text: str, raw: bool) -> InputError:
    scales = {"": 1.0} if raw else _scales(table, name)
    if suffixes := ", ".join(filter(None, scales)):
        advice = f"Write a number{', or one' if '' in scales else ''} with a unit: {suffixes}."
    else:
        advice = "Write a number without a unit."
    words = meanings.names_of(table, name)
    if words:
        advice += f" It also takes: {', '.join(words)}."
    return InputError(f"{name} cannot be {text!r}.{suggest_value(text, words)} {advice}{_mode_notes(table, name)}")


def _accepted(table: ControlTable, name: str, raw: bool) -> str:
    if choices := table.choices(name):
        return "these whole numbers or their names: " + ", ".join(f"{n} ({word})" for n, word in choices.items())
    lowest, highest = table[name].range or (0, 0)
    counts = f"whole numbers from {lowest} to {highest}"
    if raw or not symbol_of(table, name):
        return counts
    least = 1 if lowest == 0 and 0 in table[name].special and not table[name].centred else lowest
    return f"{show_quantity(table, name, least)} to {show_quantity(table, name, highest)}, or with --raw {counts}"


def _mode_notes(table: ControlTable, name: str) -> str:
    """Describe the modes that set a register's unit or range, each after a space."""
    notes = ""
    for mode_name, mode in table.modes.items():
        if mode.registers.get(name, {}).keys() & {"symbol", "range"}:
            state = "is" if mode_name in table.active_modes else "is not"
            notes += f" {mode.text} This servo {state} set that way."
    return notes
