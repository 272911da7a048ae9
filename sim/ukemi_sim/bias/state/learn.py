"""Learning a state-space bias from measured runs and a nominal model."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.ndimage import uniform_filter1d

from ukemi_core.errors import InputError
from ukemi_core.types import Array
from ukemi_sim.bias.learn import NothingToLearn
from ukemi_sim.bias.state.model import StateBias

Step = Callable[[Array, Array], Array]

FEWEST_SAMPLES, MOST_SAMPLES = 8, 600
POINTS = 32
"""The processes rest on so many of the samples, so a prediction takes microseconds however many there are."""
MOST_DIMENSIONS = 64

_NOISE_TICKS = 1000
_OUTLIER = 8.0  # Times the ninth decile of the distances from the model's prediction.


def learn_state_bias(
    states: Sequence[Array],
    inputs: Sequence[Array],
    step: Step,
    *,
    ticks: int = 1,
    keep: Callable[[Array], Array] | None = None,
    mirrored: bool = False,
    fading: float = 10.0,
    seed: int = 0,
) -> StateBias:
    """Learn what a model's next state lacks, as one Gaussian process of state and input for each dimension.

    Args:
        states: For each run, the whole state as measured at a fixed rate, shape (length, states).
        inputs: For each run, what was applied from each measurement to the next, shape (length, inputs).
        step: The nominal model. Takes states and inputs with a batch on the first axis, and returns the next states.
        ticks: The bias is for so many steps at once, and measurements are averaged over as many. Choose enough for the
            model's error to stand out of the sensors' noise.
        keep: Takes a batch of states, and says which are worth learning from. Those that land far from the model's
            prediction are left out in any case.
        mirrored: Whether rig and model move alike with every state and input negated. Then so does the bias, and
            noise cannot shift the point of balance.
        fading: The larger, the sooner the correction gives way to the model where there were no samples.
        seed: Picks the samples, if there are more than `MOST_SAMPLES`.
    """
    runs = _checked(states, inputs, ticks, fading)
    size, width = (values.shape[1] for values in runs[0])
    windows = _windows(runs, ticks, keep)
    chosen = np.random.default_rng(seed).permutation(len(windows[0]))[: MOST_SAMPLES // (1 + mirrored)]
    queries, targets = _samples(step, *(values[chosen] for values in windows))
    if (count := len(targets)) < FEWEST_SAMPLES:
        raise NothingToLearn(f"Only {count} samples can be used, and {FEWEST_SAMPLES} are needed. Record more.")
    from ukemi_sim.bias.state.regression import StateRegression  # Loading torch takes seconds.

    mirror = np.repeat([-1, 1], [size + width, width])  # A spread has no sign.
    inducing = _spread_out(queries, [1, mirror] if mirrored else [1])
    if mirrored:
        queries, targets = np.vstack([queries, queries * mirror]), np.vstack([targets, -targets])
        inducing = np.concatenate([inducing, inducing + count])
    regression = StateRegression(queries, targets, inducing)
    regression.fit()
    return StateBias(
        states=tuple(f"x{index}" for index in range(size)),
        inputs=tuple(f"u{index}" for index in range(width)),
        ticks=ticks,
        fading=fading,
        points=queries[inducing].tolist(),
        processes=regression.export(),
        sensor_noise=tuple(_sensor_noise(step, *max(runs, key=lambda run: len(run[0])))),
        samples=count,
    )


def _windows(runs: Sequence[tuple[Array, Array]], ticks: int, keep: Callable[[Array], Array] | None) -> list[Array]:
    """Cut runs into stretches of `ticks`. Returns their first states, inputs, inputs' spreads, and last states."""
    parts = []
    for measured, applied in runs:
        # Averaging states and inputs alike leaves linear dynamics as they are.
        inner = slice(ticks // 2, max(len(measured) - (ticks - 1) // 2, 0))
        smooth, forced = (uniform_filter1d(values, ticks, axis=0)[inner] for values in (measured, applied))
        starts = np.arange(0, len(smooth) - ticks, ticks)
        steps = starts[:, None] + np.arange(ticks)
        parts.append((smooth[starts], forced[steps], applied[inner][steps].std(axis=1), smooth[starts + ticks]))
    windows = list(map(np.concatenate, zip(*parts, strict=True)))
    if keep is None or not len(windows[0]):
        return windows
    kept = np.logical_and(keep(windows[0]), keep(windows[-1]))
    return [values[kept] for values in windows]


def _predicted(step: Step, states: Array, inputs: Array) -> Array:
    predicted = np.asarray(step(states.copy(), inputs.copy()), dtype=float)
    if predicted.shape != states.shape:
        raise InputError(f"`step` must return the next states, of shape {states.shape}, not {predicted.shape}.")
    return predicted


def _samples(step: Step, first: Array, forces: Array, spread: Array, last: Array) -> tuple[Array, Array]:
    """Return queries as for `predict_into`, and what the model's prediction from each lacked (equation 54)."""
    predicted = first
    for tick in range(forces.shape[1] if len(first) else 0):
        predicted = _predicted(step, predicted, forces[:, tick])
    queries, targets = np.hstack([first, forces.mean(axis=1), spread]), last - predicted
    near = np.isfinite(targets).all(axis=1)
    if near.any():
        near &= (np.abs(targets) <= _OUTLIER * np.quantile(np.abs(targets[near]), 0.9, axis=0) + 1e-12).all(axis=1)
    return queries[near], targets[near]


def _sensor_noise(step: Step, measured: Array, applied: Array) -> Array:
    """The model's error changes little from one step to the next, and white noise by √6 standard deviations."""
    measured, applied = measured[:_NOISE_TICKS], applied[:_NOISE_TICKS]
    changes = np.diff(measured[1:] - _predicted(step, measured[:-1], applied[:-1]), axis=0)
    changes = changes[np.isfinite(changes).all(axis=1)]
    if not len(changes):
        return np.zeros(measured.shape[1])
    return 1.4826 * np.median(np.abs(changes), axis=0) / np.sqrt(6)


def _spread_out(queries: Array, signs: list) -> Array:
    """Return the indices of samples: the first, and then whichever is furthest from those so far."""
    scaled = queries / np.maximum(queries.std(axis=0), 1e-9)
    chosen, distance = [0], np.full(len(scaled), np.inf)
    while len(chosen) < POINTS // len(signs):
        for sign in signs:
            distance = np.minimum(distance, ((scaled - sign * scaled[chosen[-1]]) ** 2).sum(axis=1))
        if distance.max() < 1e-4:
            break
        chosen.append(int(distance.argmax()))
    return np.array(chosen)


def _checked(states: Sequence[Array], inputs: Sequence[Array], ticks: int, fading: float) -> list[tuple[Array, Array]]:
    if not (1 <= ticks <= 10_000 and fading >= 0):
        raise InputError(f"ticks must lie from 1 to 10000 and fading be at least 0. They are {ticks} and {fading}.")
    runs = [(np.asarray(x, dtype=float), np.asarray(u, dtype=float)) for x, u in zip(states, inputs, strict=False)]
    shaped = len(states) == len(inputs) and all(x.ndim == u.ndim == 2 and len(x) == len(u) for x, u in runs)
    if not shaped or len({(x.shape[1], u.shape[1]) for x, u in runs}) != 1:
        raise InputError("Give two lists, with an array of (length, states) and of (length, inputs) for each run.")
    if not 1 <= (width := runs[0][0].shape[1] + runs[0][1].shape[1]) <= MOST_DIMENSIONS:
        raise InputError(f"There are {width} states and inputs, and the limit is {MOST_DIMENSIONS}.")
    if not all(np.isfinite(values).all() for run in runs for values in run):
        raise InputError("The states or inputs hold a NaN or an infinity. Split the runs there.")
    return runs
