"""Names as people type them and as other programs spell them."""

import re
import unicodedata
from collections.abc import Sequence
from functools import lru_cache

from ukemi_core.errors import InputError


@lru_cache(maxsize=4096)  # A log repeats its few names in every message.
def plain_name(name: str) -> str:
    """Return what matters of a name in another program's file: its letters and numbers, without case."""
    return ".".join(
        "".join(filter(str.isalnum, part)).casefold()
        for part in re.split(r"(?<=\d)[\W_]+(?=\d)", unicodedata.normalize("NFKC", name))
    )


def named_values(texts: Sequence[str], usage: str) -> dict[str, str]:
    """Read a flag's `NAME=VALUE` arguments. `usage` says what the flag takes, for the error."""
    if wrong := [text for text in texts if "=" not in text]:
        raise InputError(f"{usage}, and not {wrong[0]!r}.")
    return dict(text.split("=", 1) for text in texts)
