"""Finding registers, bits and choices by the names that people type: Ukemi's, the maker's or LeRobot's."""

import difflib
import re
from collections import defaultdict
from collections.abc import Iterable, Mapping
from functools import cache
from pathlib import Path

from ukemi_core.errors import InputError
from ukemi_core.files import read_toml
from ukemi_core.names import plain_name
from ukemi_dynamixel.table import ControlTable

_ADDRESS = re.compile(r"[0-9]{1,5}|0[xX][0-9a-fA-F]{1,4}")
_NAME_WITH_ADDRESS = re.compile(r"(.+)\(([0-9]{1,5})\)")  # As in the manual's text: Present Position(132).
_WORDS = re.compile(r"[A-Za-z][\w -]*")  # A sign in front may mean "without", so it must not be passed over.
_FILLER = re.compile(r"(?<=.)(error|control|mode)+$")


def find_register(table: ControlTable, text: str | int) -> str:
    """Return Ukemi's name for a register.

    Args:
        table: The device's registers.
        text: Ukemi's name, the maker's or LeRobot's, in any case and with spaces or underscores; or the address.

    Raises:
        InputError: The device has no such register. The message names the nearest match.
    """
    text = str(text).strip()
    if _ADDRESS.fullmatch(text):
        return _register_at(table, int(text, 16 if "x" in text.lower() else 10))
    if match := _NAME_WITH_ADDRESS.fullmatch(text):
        name = find_register(table, match[1])
        if table[name].address != int(match[2]):
            raise InputError(f"On this device, {name} is at address {table[name].address} and not at {match[2]}.")
        return name
    spellings = _spellings("registers", table.registers) | _spellings(table.series, table.registers)
    if plain_name(text) in spellings:
        return spellings[plain_name(text)]
    if any(plain_name(text) in _spellings(section, _maker_names()[section]) for section in ("registers", table.series)):
        hint = " Only other models have it."
    else:
        hint = _suggestion(plain_name(text), spellings)
    known = ", ".join(sorted(table.registers))
    raise InputError(f"There is no register named {text[:100]!r}.{hint} Choose from: {known}.")


def find_value(text: str, known: Iterable[str]) -> str | None:
    """Find the name of a bit or a choice that a text spells.

    Args:
        text: What the user typed, in Ukemi's spelling or the maker's.
        known: Ukemi's names to choose from.

    Returns:
        One of `known`, or None.
    """
    if not _WORDS.fullmatch(text.strip()):
        return None
    spellings = {_FILLER.sub("", spelling): name for spelling, name in _spellings("values", known).items()}
    return spellings.get(_FILLER.sub("", plain_name(text)))


def suggest_value(text: str, known: Iterable[str]) -> str:
    """Suggest the name of a bit or a choice, for an error message.

    Args:
        text: What the user typed.
        known: Ukemi's names to choose from.

    Returns:
        A space, and a question that offers the nearest name. It is empty if none is near.
    """
    return _suggestion(plain_name(text), _spellings("values", known))


def _register_at(table: ControlTable, address: int) -> str:
    for name, register in table.registers.items():
        if register.address == address:
            return name
        if register.address < address < register.address + register.size:
            raise InputError(f"Address {address} lies inside {name}, which begins at {register.address}.")
    nearest = min(table.registers, key=lambda name: abs(table[name].address - address))
    raise InputError(
        f"Ukemi knows no register at address {address} of this device. "
        f"The nearest is {nearest}, at {table[nearest].address}."
    )


def _suggestion(typed: str, spellings: Mapping[str, str]) -> str:
    nearest = difflib.get_close_matches(typed[:100], spellings, n=1)
    return f" Did you mean {spellings[nearest[0]]}?" if nearest else ""


def _spellings(section: str, names: Iterable[str]) -> dict[str, str]:
    """Return Ukemi's names by each of their plain spellings."""
    others = _maker_names()[section]
    return {plain_name(spelling): name for name in names for spelling in (name, *others.get(name, ()))}


@cache
def _maker_names() -> dict[str, dict[str, list[str]]]:
    return defaultdict(dict, read_toml(Path(__file__).with_name("names.toml")))
