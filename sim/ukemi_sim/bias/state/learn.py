"""Learning a state-space bias from measured runs and a nominal model."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d

from ukemi_core.errors import InputError
from ukemi_core.types import Array
from ukemi_sim.bias.errors import NothingToLearn
from ukemi_sim.bias.state.model import StateBias

Step = Callable[[Array, Array], Array]

FEWEST_SAMPLES = 8
MOST_SAMPLES = 600
POINTS = 32
"""The processes rest on so many of the samples, so a prediction takes microseconds however many there are."""
MOST_DIMENSIONS = 64

_NOISE_TICKS = 1000
_OUTLIER = 8.0  # Times the ninth decile of the distances from the model's prediction.
_SIGMA_PER_MEDIAN = 1.4826  # A normal distribution's standard deviation over its median absolute deviation.


class _Windows(NamedTuple):
    """Stretches of `ticks` steps, cut from the runs."""

    first_states: Array
    """Shape (windows, states)."""
    inputs: Array
    """Shape (windows, ticks, inputs)."""
    input_spreads: Array
    """The inputs' standard deviations before they were averaged, shape (windows, inputs)."""
    last_states: Array
    """Shape (windows, states)."""

    def select(self, rows: Array) -> "_Windows":
        """Return the windows that an array of indices, or a mask, picks."""
        return _Windows(*(values[rows] for values in self))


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

    Returns:
        The bias. Its states are named x0, x1 and so on, and its inputs u0, u1 and so on.

    Raises:
        NothingToLearn: Fewer than `FEWEST_SAMPLES` can be used.
        InputError: An argument is out of range, has the wrong shape or is not finite, or `step` returns another shape.
    """
    runs = _checked_runs(states, inputs, ticks, fading)
    state_count = runs[0][0].shape[1]
    input_count = runs[0][1].shape[1]
    windows = _cut_windows(runs, ticks, keep)
    most_samples = MOST_SAMPLES // 2 if mirrored else MOST_SAMPLES
    chosen = np.random.default_rng(seed).permutation(len(windows.first_states))[:most_samples]
    queries, targets = _samples(step, windows.select(chosen))
    count = len(targets)
    if count < FEWEST_SAMPLES:
        raise NothingToLearn(f"Only {count} samples can be used, and {FEWEST_SAMPLES} are needed. Record more.")

    if mirrored:
        mirror = np.repeat([-1, 1], [state_count + input_count, input_count])  # A spread has no sign.
        inducing = _furthest_points(queries, [1, mirror])
        inducing = np.concatenate([inducing, inducing + count])
        queries = np.vstack([queries, queries * mirror])
        targets = np.vstack([targets, -targets])
    else:
        inducing = _furthest_points(queries, [1])

    from ukemi_sim.bias.state.regression import StateRegression  # Imported late: loading torch takes seconds.

    regression = StateRegression(queries, targets, inducing)
    regression.fit()
    longest_run = max(runs, key=lambda run: len(run[0]))
    return StateBias(
        states=tuple(f"x{index}" for index in range(state_count)),
        inputs=tuple(f"u{index}" for index in range(input_count)),
        ticks=ticks,
        fading=fading,
        points=queries[inducing].tolist(),
        processes=regression.export(),
        sensor_noise=tuple(_sensor_noise(step, *longest_run)),
        samples=count,
    )


def _cut_windows(runs: Sequence[tuple[Array, Array]], ticks: int, keep: Callable[[Array], Array] | None) -> _Windows:
    """Cut all runs into windows, and return those whose first and last states `keep` accepts."""
    per_run = [_windows_of_run(states, inputs, ticks) for states, inputs in runs]
    windows = _Windows(*(np.concatenate(field) for field in zip(*per_run, strict=True)))
    if keep is None or not len(windows.first_states):
        return windows
    return windows.select(np.logical_and(keep(windows.first_states), keep(windows.last_states)))


def _windows_of_run(states: Array, inputs: Array, ticks: int) -> _Windows:
    # Averaging states and inputs alike leaves linear dynamics as they are. The ends have too few neighbours for it.
    inner = slice(ticks // 2, max(len(states) - (ticks - 1) // 2, 0))
    smooth_states = uniform_filter1d(states, ticks, axis=0)[inner]
    smooth_inputs = uniform_filter1d(inputs, ticks, axis=0)[inner]
    starts = np.arange(0, len(smooth_states) - ticks, ticks)
    steps = starts[:, None] + np.arange(ticks)
    return _Windows(
        first_states=smooth_states[starts],
        inputs=smooth_inputs[steps],
        input_spreads=inputs[inner][steps].std(axis=1),
        last_states=smooth_states[starts + ticks],
    )


def _predicted(step: Step, states: Array, inputs: Array) -> Array:
    predicted = np.asarray(step(states.copy(), inputs.copy()), dtype=float)
    if predicted.shape != states.shape:
        raise InputError(f"`step` must return the next states, of shape {states.shape}, not {predicted.shape}.")
    return predicted


def _samples(step: Step, windows: _Windows) -> tuple[Array, Array]:
    """Return queries as for `predict_into`, and what the model's prediction from each lacked (equation 54).

    Outliers are left out.
    """
    predicted = windows.first_states
    if len(predicted):
        for tick in range(windows.inputs.shape[1]):
            predicted = _predicted(step, predicted, windows.inputs[:, tick])
    queries = np.hstack([windows.first_states, windows.inputs.mean(axis=1), windows.input_spreads])
    targets = windows.last_states - predicted
    usable = np.isfinite(targets).all(axis=1)
    if usable.any():
        limit = _OUTLIER * np.quantile(np.abs(targets[usable]), 0.9, axis=0) + 1e-12
        usable &= (np.abs(targets) <= limit).all(axis=1)
    return queries[usable], targets[usable]


def _sensor_noise(step: Step, states: Array, inputs: Array) -> Array:
    """Estimate the standard deviation of each state's measurements in a run, shape (states,).

    The model's own error changes little from one step to the next. So the change of the prediction error is about a
    second difference of white noise, which has √6 times its standard deviation.
    """
    states = states[:_NOISE_TICKS]
    inputs = inputs[:_NOISE_TICKS]
    prediction_errors = states[1:] - _predicted(step, states[:-1], inputs[:-1])
    changes = np.diff(prediction_errors, axis=0)
    changes = changes[np.isfinite(changes).all(axis=1)]
    if not len(changes):
        return np.zeros(states.shape[1])
    return _SIGMA_PER_MEDIAN * np.median(np.abs(changes), axis=0) / np.sqrt(6)


def _furthest_points(queries: Array, symmetries: list) -> Array:
    """Return the indices of inducing points: the first sample, and then whichever is furthest from those so far.

    Each chosen sample also stands for its products with the `symmetries`, which are 1 or arrays of signs.
    """
    scaled = queries / np.maximum(queries.std(axis=0), 1e-9)
    chosen = [0]
    square_distance = np.full(len(scaled), np.inf)
    while len(chosen) < POINTS // len(symmetries):
        for signs in symmetries:
            square_distance = np.minimum(square_distance, ((scaled - signs * scaled[chosen[-1]]) ** 2).sum(axis=1))
        if square_distance.max() < 1e-4:
            break
        chosen.append(int(square_distance.argmax()))
    return np.array(chosen)


def _checked_runs(
    states: Sequence[Array], inputs: Sequence[Array], ticks: int, fading: float
) -> list[tuple[Array, Array]]:
    """Check the arguments of `learn_state_bias`, and return each run's states x and inputs u as arrays of floats."""
    if not (1 <= ticks <= 10_000 and fading >= 0):
        raise InputError(f"ticks must lie from 1 to 10000 and fading be at least 0. They are {ticks} and {fading}.")
    runs = [(np.asarray(x, dtype=float), np.asarray(u, dtype=float)) for x, u in zip(states, inputs, strict=False)]
    well_shaped = len(states) == len(inputs) and all(x.ndim == u.ndim == 2 and len(x) == len(u) for x, u in runs)
    if not well_shaped or len({(x.shape[1], u.shape[1]) for x, u in runs}) != 1:
        raise InputError("Give two lists, with an array of (length, states) and of (length, inputs) for each run.")
    first_states, first_inputs = runs[0]
    dimensions = first_states.shape[1] + first_inputs.shape[1]
    if not 1 <= dimensions <= MOST_DIMENSIONS:
        raise InputError(f"There are {dimensions} states and inputs, and the limit is {MOST_DIMENSIONS}.")
    if not all(np.isfinite(values).all() for run in runs for values in run):
        raise InputError("The states or inputs hold a NaN or an infinity. Split the runs there.")
    return runs
