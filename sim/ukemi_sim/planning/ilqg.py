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
_LEAST_CAUTION, _MOST_CAUTION, _GROWTH = 1e-6, 1e10, 2.0


class Plan(NamedTuple):
    """A path, and the feedback that keeps a system near it."""

    path: Path
    gains: Array
    """Control for each change of state, shape (steps, controls, size)."""
    cost: float
    iterations: int = 0
    converged: bool = False
    caution: float = 0.0
    """The regularisation with which to go on."""

    def control(self, model: Model, state: Array, step: int = 0) -> Array:
        """Return the control for a state at one of the path's steps, within the limits."""
        away = model.difference(state[None], self.path.states[step][None])[0]
        return np.clip(self.path.controls[step] + self.gains[step] @ away, model.lowest, model.highest)


def rolled(
    model: Model,
    cost: Cost,
    start: Array,
    controls: Array,
    time: float = 0.0,
    gains: Array | None = None,
    about: Array | None = None,
) -> Plan:
    """Return the plan that some controls give, under feedback as for `Model.roll`. If it diverges, its cost is inf."""
    start, controls = np.array(start, dtype=float), np.array(controls, dtype=float, order="C")
    if controls.ndim != 2 or controls.shape[1] != len(model.lowest) or not len(controls):
        raise InputError(
            f"The controls have shape {controls.shape}. Give one row of {len(model.lowest)} for each step."
        )
    if gains is None or about is None:
        gains, about = np.zeros((*controls.shape, model.size)), np.tile(start, (len(controls), 1))
    times = time + model.timestep * np.arange(len(controls) + 1)
    path = Path(times, *(rows[0] for rows in model.roll(start, controls[None], gains, about)))
    return Plan(path, gains, _total(cost, path))


def improve(model: Model, cost: Cost, plan: Plan, iterations: int = 100, tolerance: float = 1e-6) -> Plan:
    """Iterate from a plan until a step would gain less than `tolerance` of the cost. The cost never rises."""
    path, gains, total, caution = plan.path, plan.gains, plan.cost, _Caution(plan.caution)
    if not math.isfinite(total):
        raise InputError("The first controls make the model diverge, or give no finite cost. Start from gentler ones.")
    done, converged, derivatives = 0, False, None
    while done < iterations and not converged and caution.value < _MOST_CAUTION:
        done += 1
        if derivatives is None:
            linear = model.linearise(path.states, path.controls)
            derivatives = linear, cost.expand(path, linear)
        if (step := _newton_step(model, path, *derivatives, caution)) is None:
            break
        gains, least = step.gains, tolerance * abs(total) + 1e-14
        if step.promise(1.0) < least:  # Much caution also makes a step small.
            converged = caution.value <= 1.0
            caution.lower()
        elif found := _line_search(model, cost, path, total, step):
            (path, total), derivatives = found, None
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
    """Find a locally optimal plan.

    Args:
        model: The system, with the limits of its controls.
        cost: What to minimise.
        start: The first state, shape (coordinates,).
        controls: A guess, shape (steps, controls). It sets the horizon.
        time: Of the first state, for the cost [s].
        iterations: At most.
        tolerance: See `improve`.
    """
    return improve(model, cost, rolled(model, cost, start, controls, time), iterations, tolerance)


class _Caution:
    """The regularisation. It changes ever faster while it keeps its direction (section 3.4.3)."""

    def __init__(self, value: float) -> None:
        self.value, self._factor = value, 1.0

    def lift(self) -> None:
        self._factor = max(self._factor, _GROWTH) * _GROWTH
        self.value = max(self.value * self._factor, _LEAST_CAUTION * self._factor)

    def lower(self) -> None:
        self._factor = min(self._factor, 1.0) / _GROWTH
        self.value *= self._factor * (self.value * self._factor >= _LEAST_CAUTION)


class _Step(NamedTuple):
    change: Array
    gains: Array
    linear: float
    quadratic: float

    def promise(self, share: float) -> float:
        return -share * (self.linear + share * self.quadratic)


def _newton_step(model: Model, path: Path, linear: Linear, quadratic: Quadratic, caution: _Caution) -> _Step | None:
    change, gains = np.empty(path.controls.shape), np.empty((*path.controls.shape, model.size))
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
