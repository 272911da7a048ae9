"""Finding the trials of a body without servos."""

from collections.abc import Iterable
from pathlib import Path

from ukemi_core.errors import InputError
from ukemi_core.files import PathLike, explained
from ukemi_core.trial import BodyTrial, is_body_trial, load_body_trial

MOST_TRIALS = 1000
"""That one command reads."""


def find_body_trials(paths: Iterable[PathLike]) -> list[BodyTrial]:
    """Read the trials at some paths, in them, or in their folder `trials`, if all are one body's. Else return none."""
    found: list[Path] = []
    for path in map(Path, paths):
        inside = (bag.parent for pattern in ("*/*.mcap", "trials/*/*.mcap") for bag in sorted(path.glob(pattern)))
        with explained("read", path):
            found += [path] if is_body_trial(path) else list(inside) or [path]
    if not all(map(is_body_trial, found)):
        return []
    if len(found) > MOST_TRIALS:
        raise InputError(f"{len(found)} trials were named, and the limit is {MOST_TRIALS}. Name fewer.")
    trials = [load_body_trial(path) for path in found]
    if len(names := sorted({trial.header.body for trial in trials})) > 1:
        raise InputError(f"These trials are of {' and '.join(names)}. Name those of one body.")
    return trials
