"""Counts that are not quantities: bit fields, choices, and counts with a meaning of their own."""

import re

from ukemi_core.errors import InputError
from ukemi_dynamixel.table import ControlTable
from ukemi_firmware.names import find_value, suggest_value

_NO_BITS = "none"
_SEPARATOR = re.compile(r"[,+|]")


def meaning_of(table: ControlTable, name: str, count: int) -> str:
    """Put a count into words.

    Args:
        table: The device's control table.
        name: The register.
        count: What it holds.

    Returns:
        Words such as `no limit` or `overheating, overload`. They are empty for a plain quantity.
    """
    if table.bit_names(name):
        return ", ".join(bits_of(table, name, count)) or _NO_BITS
    register = table[name]
    return (register.special | register.choices).get(count, "")


def bits_of(table: ControlTable, name: str, count: int) -> tuple[str, ...]:
    """Name the bits that are set in a bit field.

    Args:
        table: The device's control table.
        name: The register.
        count: What it holds.

    Returns:
        The bits' names. One without a name is called by its number.
    """
    choices = table[name].choices
    choice_mask = max(choices, default=0)
    found = [bit for bit, mask in _masks(table, name).items() if count & mask & ~choice_mask]
    if choices:
        found.append(choices[count & choice_mask])
    return tuple(found)


def names_of(table: ControlTable, name: str) -> list[str]:
    """List the words that may be written to a register.

    Args:
        table: The device's control table.
        name: The register.

    Returns:
        The names of its bits, or of its choices and special counts.
    """
    if bits := table.bit_names(name):
        return [*filter(None, bits), _NO_BITS]
    return list(_counts(table, name))


def count_of(table: ControlTable, name: str, text: str) -> int | None:
    """Turn words into a register's count.

    Args:
        table: The device's control table.
        name: The register.
        text: The name of a choice; or for a bit field, the names of all bits that are to be set.

    Returns:
        The count, or None if the words stand for none.

    Raises:
        InputError: The register is a bit field, and has no bit of a name in the text.
    """
    if not table.bit_names(name):
        counts = _counts(table, name)
        found = find_value(text, counts)
        return None if found is None else counts[found]
    if find_value(text, [_NO_BITS]):
        return 0
    masks = _masks(table, name)
    count = 0
    for word in _SEPARATOR.split(text):
        bit = find_value(word, masks)
        if bit is None:
            known = names_of(table, name)
            raise InputError(
                f"{name} has no bit named {word.strip()!r}.{suggest_value(word, known)} "
                f"Name all the bits that are to be set, with commas between them: {', '.join(known)}."
            )
        count |= masks[bit]
    return count


def _masks(table: ControlTable, name: str) -> dict[str, int]:
    names = dict(enumerate(table.bit_names(name)))
    return {names.get(bit) or f"bit {bit}": 1 << bit for bit in range(8 * table[name].size)}


def _counts(table: ControlTable, name: str) -> dict[str, int]:
    """Return the writable counts by their names. Of several with one name, the highest is taken."""
    register = table[name]
    lowest, highest = register.range or (0, -1)
    named = register.special | table.choices(name)
    return {word: count for count, word in sorted(named.items()) if lowest <= count <= highest}
