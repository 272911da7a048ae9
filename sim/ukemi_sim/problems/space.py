"""The space of a search: a policy's parameters, scaled to run from 0 to 1."""

from collections.abc import Mapping, Sequence

import numpy as np

from ukemi_control.controllers import Parameter
from ukemi_control.policy import Policy
from ukemi_control.representations.ranges import POINTS, Range, Span, bernstein
from ukemi_core.errors import InputError
from ukemi_core.types import Array
from ukemi_sim.optimisers.segments import TASKS, Evaluate


class Space:
    """Turns policies into candidates, which are rows of the searched parameters, and back.

    Args:
        known: All parameters.
        searched: The names of those that vary.
    """

    def __init__(self, known: Mapping[str, Parameter], searched: Sequence[str]) -> None:
        self._known = known
        self.searched = tuple(searched)
        self._lowest, self._highest = np.array([known[name][1:] for name in searched], dtype=float).reshape(-1, 2).T

    def scaled(self, policy: Policy) -> Array:
        """Return a policy as a candidate."""
        return self.candidates(policy.batch_values(self._known, 1))[0]

    def candidates(self, values: Mapping[str, Array]) -> Array:
        """Return the candidates with some parameters, each of shape (count,). They may lie outside the cube."""
        rows = np.column_stack([values[name] for name in self.searched])
        return (rows - self._lowest) / (self._highest - self._lowest)

    def values(self, candidates: Array) -> dict[str, Array]:
        """Return the parameters of candidates by name."""
        values = np.clip(self._lowest + candidates * (self._highest - self._lowest), self._lowest, self._highest)
        return dict(zip(self.searched, values.T, strict=True))

    def parameters(self, candidate: Array) -> dict[str, float]:
        """Return the parameters of one candidate of shape (parameters,), by name."""
        return {name: float(values[0]) for name, values in self.values(candidate[None]).items()}

    def points(self, policy: Policy) -> Array:
        """Return the control points of a policy's range as candidates, shape (points, parameters)."""
        assert policy.range is not None
        return self.candidates({name: np.array(points) for name, points in policy.range.points.items()})

    def with_points(self, policy: Policy, span: Span, points: Array) -> Policy:
        """Give a policy a range with some control points.

        Args:
            policy: Supplies the parameters that are not searched.
            span: The parameter that the range depends on, with its lowest and highest value.
            points: The control points as candidates, shape (points, parameters).

        Returns:
            A copy with that range. The span's parameter keeps its value, clipped to the span.
        """
        curves = {name: tuple(values.tolist()) for name, values in self.values(points).items()}
        values = {name: float(batch[0]) for name, batch in policy.batch_values(self._known, 1).items()}
        values[span.parameter] = min(max(values[span.parameter], span.lowest), span.highest)
        parameters = {name: value for name, value in values.items() if name not in curves}
        return policy.model_copy(update={"parameters": parameters, "range": Range(**span._asdict(), points=curves)})

    def covering(self, start: Policy, span: Span, count: int) -> Policy:
        """Fit a range to what a policy does over a span, by least squares.

        Args:
            start: The policy, with or without a range.
            span: The parameter that the range depends on, with its lowest and highest value.
            count: How many control points each curve has: 2 for linear, 4 for cubic.

        Returns:
            A policy with that range. It is `start` itself if that has such a range already.

        Raises:
            InputError: If the span does not rise, or leaves the limits of its parameter.
        """
        _, lowest, highest = self._known[span.parameter]
        if not lowest <= span.lowest < span.highest <= highest:
            raise InputError(
                f"A range of {span.parameter} must rise, from at least {lowest:g} to at most {highest:g}. "
                f"{span.lowest:g} to {span.highest:g} does not."
            )
        curves = start.range
        if curves and (POINTS[curves.kind], curves.span, *curves.points) == (count, span, *self.searched):
            return start
        present = self.candidates(start.batch_values(self._known, TASKS, {span.parameter: places_in(span)}))
        return self.with_points(start, span, fit_points(present, count))


def places_in(span: Span) -> Array:
    """Return the values at which a search scores a range, shape (`TASKS`,)."""
    return np.linspace(span.lowest, span.highest, TASKS)


def along(points: Array) -> Array:
    """Return curves at those values, shape (..., `TASKS`, parameters), given (..., points, parameters)."""
    return bernstein(np.linspace(0, 1, TASKS), points.shape[-2]) @ points


def fit_points(candidates: Array, count: int) -> Array:
    """Return the control points that come nearest to undoing `along`."""
    return (np.linalg.pinv(along(np.eye(count))) @ candidates).clip(0, 1)


def curve_costs(evaluate: Evaluate, curves: Array) -> Array:
    """Return each curve's mean cost over its range, given control points of shape (curves, points, parameters)."""
    tasks = np.tile(np.arange(TASKS), len(curves))
    return evaluate(np.concatenate(along(curves)), tasks)[np.arange(len(tasks)), tasks].reshape(-1, TASKS).mean(axis=1)
