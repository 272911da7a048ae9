"""What a search minimises, whatever is simulated to find it."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ukemi_control.policy import Policy
from ukemi_core.types import Array, Progress, quiet
from ukemi_sim.cluster import HERE, Workers
from ukemi_sim.optimisers.methods import Budget, Judge
from ukemi_sim.optimisers.segments import Segment
from ukemi_sim.problems.space import Space

GENERATIONS = 12


@dataclass(frozen=True, kw_only=True)
class SearchOptions:
    """How one search is run."""

    generations: int = GENERATIONS
    """Its length. A method without generations works in proportion."""
    seed: int = 0
    """Makes the result repeatable."""
    workers: Workers = HERE
    """Where it simulates."""
    progress: Progress = quiet
    """Hears of the work."""


class Solution(NamedTuple):
    """What a search found."""

    policy: Policy
    cost: float
    """Its cost in simulation."""
    cost_before: float
    """The start's, found in the same way."""
    details: Mapping[str, Any] = {}
    """More for the policy's `origin`."""


class CurveObjective(ABC):
    """Scores curves through an objective's space, for a start that covers a range."""

    @abstractmethod
    def new_segment(self) -> Segment:
        """Return a search that sets out from the start's curves."""

    @abstractmethod
    def judge(self, candidates: Array, tasks: Array) -> Array:
        """Score one generation. See `ukemi_sim.optimisers.segments.Evaluate`."""

    @abstractmethod
    def best_of(self, finalists: Array) -> Solution:
        """Choose among the start and some control points, shape (count, points, parameters)."""


class Objective(ABC):
    """One search's view of a problem: candidates are rows of numbers from 0 to 1, and each has a cost."""

    start: Policy
    space: Space
    budget: Budget
    random: np.random.Generator
    """The search's only source of chance."""

    @property
    def first(self) -> Array:
        """The candidate from which a search sets out, shape (parameters,)."""
        return self.space.scaled(self.start)

    @abstractmethod
    def new_judge(self, repeatable: bool = False) -> Judge:
        """Return what scores generations. If `repeatable`, the same candidate always gets the same cost."""

    @abstractmethod
    def best_of(self, finalists: Array) -> Solution:
        """Choose among the start and some candidates, shape (count, parameters)."""

    @abstractmethod
    def over_range(self) -> CurveObjective:
        """Return the objective for the curves of a start that covers a range."""
