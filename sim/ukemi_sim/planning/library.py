"""Making a library of laws by receding horizon: sections 3.5.1 and 3.5.2 of the thesis.

Only the first step of each plan is kept. Each has then looked equally far ahead, so laws of different runs can mix.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from ukemi_control.representations.laws import MAX_SIZE, LawsFile, most_laws
from ukemi_core.errors import InputError
from ukemi_core.files import validate
from ukemi_core.types import Array
from ukemi_sim.planning.mpc import Mpc


class Laws(NamedTuple):
    """Local feedback laws. To store them by another state than the model's, replace `states` and `gains`."""

    time: Array
    """The time of each law [s], shape (laws,)."""
    states: Array
    """The state at which each was made, shape (laws, columns)."""
    controls: Array
    """Its control in that state, shape (laws, controls)."""
    gains: Array
    """Control for each change of state, shape (laws, controls, columns)."""

    def with_columns(self, columns: Array) -> "Laws":
        """Append columns to the states which help to choose a law, and get no feedback.

        Args:
            columns: Their values at each law, such as the time, shape (laws, more).

        Returns:
            The laws with wider states, and gains of zero for the new columns.
        """
        gains = np.pad(self.gains, ((0, 0), (0, 0), (0, columns.shape[1])))
        return self._replace(states=np.hstack([self.states, columns]), gains=gains)


def laws_along(mpc: Mpc, start: Array, steps: int, time: float = 0.0, first_iterations: int = 50) -> Laws:
    """Run a model-predictive controller in its own model, and keep the feedback law of each step.

    Args:
        mpc: The controller. Its last plan, if it has one, is the warm start. Set `mpc.plan` to None for a run that does
            not continue it.
        start: The first state, shape (coordinates,).
        steps: How many steps to take.
        time: The time of the first state [s].
        first_iterations: The most iterations for a plan that has no warm start.

    Returns:
        One law for each step.

    Raises:
        InputError: `steps` is below 1, or the first plan diverges.
    """
    if steps < 1:
        raise InputError(f"A run needs at least one step, not {steps}.")
    rows = []
    state = start
    for now in time + mpc.model.timestep * np.arange(steps):
        iterations = first_iterations if mpc.plan is None else None
        plan = mpc.update(now, state, iterations)
        rows.append((now, state, plan.path.controls[0], plan.gains[0]))
        state = plan.path.states[1]
    return Laws(*map(np.array, zip(*rows, strict=True)))


def library_of(
    runs: Iterable[Laws],
    scale: Array | Sequence[float],
    lowest: Array,
    highest: Array,
    spacing: float = 0.0,
    digits: int = 6,
) -> LawsFile:
    """Merge the laws of several runs into a library that a policy can store.

    Args:
        runs: The laws of each run, the most important run first.
        scale: What multiplies each column of a state before distances are taken, shape (columns,).
        lowest: The lower limits of the controls, shape (controls,).
        highest: Their upper limits, shape (controls,).
        spacing: A law is left out if one that was kept before it lies nearer than this, after scaling.
        digits: How many significant digits the states, controls and gains keep.

    Returns:
        The library, for `ukemi_control.representations.laws.LawLibrary`.

    Raises:
        InputError: There are too many laws, or their numbers or shapes are not valid.
    """
    _, states, controls, gains = map(np.concatenate, zip(*runs, strict=True))
    kept = _spaced(states * scale, spacing) if spacing > 0 else list(range(len(states)))
    most = most_laws(states.shape[1], controls.shape[1])
    if len(kept) > most:
        raise InputError(f"There are {len(kept):,} laws, and the limit for their size is {most:,}. Make fewer runs.")
    laws = {"states": states[kept], "controls": controls[kept], "gains": gains[kept]}
    content = {name: _rounded(values, digits) for name, values in laws.items()}
    content |= {"scale": np.asarray(scale), "lowest": lowest.clip(-MAX_SIZE), "highest": highest.clip(max=MAX_SIZE)}
    return validate(LawsFile, {name: values.tolist() for name, values in content.items()}, "The library of laws")


def _spaced(points: Array, spacing: float) -> list[int]:
    free = np.ones(len(points), dtype=bool)
    kept = []
    for index, point in enumerate(points):
        if free[index]:
            kept.append(index)
            free[index:] &= ((points[index:] - point) ** 2).sum(axis=1) >= spacing**2
    return kept


def _rounded(values: Array, digits: int) -> Array:
    """Keep significant digits, so that the numbers are short as text."""
    places = np.clip(digits - 1 - np.floor(np.log10(np.abs(values) + 1e-300)), 0, 20)
    return np.round(values * 10**places) / 10**places
