"""Trajectory optimisation by iLQG, which is DDP without the dynamics' second derivatives: chapter 3 of the thesis."""

import math
from typing import NamedTuple

import numpy as np

from ukemi_core.errors import InputError
from ukemi_core.types import Array
from ukemi_sim.planning.backward import backward
from ukemi_sim.planning.cost import Cost, Quadratic
from ukemi_sim.planning.model import Linear, Model, Path

_SHARES = 0.5 ** np.arange(8)  # Of the full step, in the line search's order.
_ENOUGH = 1e-3  # A step must bring this share of what it promised.
_LEAST_CAUTION = 1e-6
_MOST_CAUTION = 1e10
_GROWTH = 2.0


class Plan(NamedTuple):
    """A path, and the feedback that keeps a system near it."""

    path: Path
    """The times, states, controls and outputs."""
    gains: Array
    """Control for each change of state, shape (steps, controls, size)."""
    cost: float
    """The path's total cost. It is infinite if the path diverged."""
    iterations: int = 0
    """How many iterations the optimiser took."""
    converged: bool = False
    """Whether it ended because a further step would gain less than its tolerance."""
    caution: float = 0.0
    """The regularisation at its end, from which a further optimisation starts."""

    def control(self, model: Model, state: Array, step: int = 0) -> Array:
        """Apply the plan's feedback law at one of its steps.

        Args:
            model: The model that the plan was made for.
            state: The system's state, shape (coordinates,).
            step: The index of the step.

        Returns:
            The control, within the model's limits, shape (controls,).
        """
        error = model.difference(state[None], self.path.states[step][None])[0]
        return np.clip(self.path.controls[step] + self.gains[step] @ error, model.lowest, model.highest)


def rolled(
    model: Model,
    cost: Cost,
    start: Array,
    controls: Array,
    time: float = 0.0,
    gains: Array | None = None,
    about: Array | None = None,
) -> Plan:
    """Simulate a sequence of controls, and return it as a plan that can be improved.

    Args:
        model: The system.
        cost: What the plan is judged by.
        start: The first state, shape (coordinates,).
        controls: The controls, shape (steps, controls).
        time: The time of the first state [s].
        gains: Feedback gains, as for `Model.roll`. They count only together with `about`.
        about: The states at which the feedback is zero, as for `Model.roll`.

    Returns:
        The plan. If it diverges, its cost is infinite.

    Raises:
        InputError: The controls have the wrong shape, or no step.
    """
    start = np.array(start, dtype=float)
    controls = np.array(controls, dtype=float, order="C")
    if controls.ndim != 2 or controls.shape[1] != len(model.lowest) or not len(controls):
        raise InputError(
            f"The controls have shape {controls.shape}. Give one row of {len(model.lowest)} for each step."
        )
    if gains is None or about is None:
        gains = np.zeros((*controls.shape, model.size))
        about = np.tile(start, (len(controls), 1))
    times = time + model.timestep * np.arange(len(controls) + 1)
    states, applied, outputs = model.roll(start, controls[None], gains, about)
    path = Path(times, states[0], applied[0], outputs[0])
    return Plan(path, gains, _total(cost, path))


def improve(model: Model, cost: Cost, plan: Plan, iterations: int = 100, tolerance: float = 1e-6) -> Plan:
    """Improve a plan by iLQG. Its cost never rises.

    Args:
        model: The system.
        cost: What to minimise.
        plan: The plan to start from.
        iterations: The most iterations to take.
        tolerance: It stops once a step would gain less than this share of the cost.

    Returns:
        The improved plan, with its feedback gains.

    Raises:
        InputError: The given plan has no finite cost.
    """
    path = plan.path
    gains = plan.gains
    total = plan.cost
    caution = _Caution(plan.caution)
    if not math.isfinite(total):
        raise InputError("The first controls make the model diverge, or give no finite cost. Start from gentler ones.")
    done = 0
    converged = False
    derivatives = None
    while done < iterations and not converged and caution.value < _MOST_CAUTION:
        done += 1
        if derivatives is None:
            linear = model.linearise(path.states, path.controls)
            derivatives = linear, cost.expand(path, linear)
        step = _newton_step(model, path, *derivatives, caution)
        if step is None:
            break
        gains = step.gains
        least_gain = tolerance * abs(total) + 1e-14
        if step.promise(1.0) < least_gain:  # Much caution also makes a step small.
            converged = caution.value <= 1.0
            caution.lower()
        elif found := _line_search(model, cost, path, total, step):
            path, total = found
            derivatives = None
            caution.lower()
        else:
            caution.lift()
    return Plan(path, gains, total, done, converged, min(caution.value, 1e4))


def optimise(
    model: Model,
    cost: Cost,
    start: Array,
    controls: Array,
    *,
    time: float = 0.0,
    iterations: int = 100,
    tolerance: float = 1e-6,
) -> Plan:
    """Find a locally optimal plan by iLQG.

    Args:
        model: The system, with the limits of its controls.
        cost: What to minimise.
        start: The first state, shape (coordinates,).
        controls: A first guess, shape (steps, controls). It sets the horizon.
        time: The time of the first state, for costs that depend on time [s].
        iterations: The most iterations to take.
        tolerance: It stops once a step would gain less than this share of the cost.

    Returns:
        The best path that was found, with its feedback gains, its cost and whether the search converged.

    Raises:
        InputError: The guess has the wrong shape, makes the model diverge, or gives no finite cost.
    """
    first_plan = rolled(model, cost, start, controls, time)
    return improve(model, cost, first_plan, iterations, tolerance)


class _Caution:
    """The regularisation. It changes ever faster while it keeps its direction (section 3.4.3)."""

    def __init__(self, value: float) -> None:
        self.value = value
        self._factor = 1.0

    def lift(self) -> None:
        self._factor = max(self._factor, _GROWTH) * _GROWTH
        self.value = max(self.value * self._factor, _LEAST_CAUTION * self._factor)

    def lower(self) -> None:
        self._factor = min(self._factor, 1.0) / _GROWTH
        lowered = self.value * self._factor
        self.value = lowered if lowered >= _LEAST_CAUTION else 0.0


class _Step(NamedTuple):
    change: Array
    gains: Array
    linear: float
    quadratic: float

    def promise(self, share: float) -> float:
        return -share * (self.linear + share * self.quadratic)


def _newton_step(model: Model, path: Path, linear: Linear, quadratic: Quadratic, caution: _Caution) -> _Step | None:
    change = np.empty(path.controls.shape)
    gains = np.empty((*path.controls.shape, model.size))
    room = model.lowest - path.controls, model.highest - path.controls
    while caution.value < _MOST_CAUTION:
        convex, *promised = backward(*linear[:2], *quadratic, *room, float(caution.value), change, gains)
        if convex:
            return _Step(change, gains, *promised)
        caution.lift()
    return None


def _line_search(model: Model, cost: Cost, path: Path, total: float, step: _Step) -> tuple[Path, float] | None:
    for first in range(0, len(_SHARES), model.abreast):
        shares = _SHARES[first : first + model.abreast]
        rows = model.roll(path.states[0], path.controls + shares[:, None, None] * step.change, step.gains, path.states)
        paths = [Path(path.time, rows[0][one], rows[1][one], rows[2][one]) for one in range(len(shares))]
        totals = [_total(cost, one) for one in paths]
        best = totals.index(min(totals))
        if total - totals[best] > _ENOUGH * step.promise(shares[best]):
            return paths[best], totals[best]
    return None


def _total(cost: Cost, path: Path) -> float:
    if not math.isfinite(sum(path.states[-1].tolist())):
        return math.inf
    with np.errstate(all="ignore"):
        total = sum(cost.along(path).tolist())
    return total if total == total else math.inf
