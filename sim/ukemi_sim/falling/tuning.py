"""Improving keyframes by CMA-ES: which of their numbers are free, and the search over those."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ukemi_core.types import Array
from ukemi_sim.falling.tryout import Candidates
from ukemi_sim.falling.world import World
from ukemi_sim.optimiser import cma_es

Cost = Callable[[Candidates], Array]
"""Scores candidates, shape (candidates,). It may draw other moments at each call."""

_POSE, _EFFORT, _TIME = 0.3, 0.6, 0.6  # One unit of a parameter: of a joint's range, of effort, of a logarithm.
_OVERLAP = 0.03  # Parts that press so far into each other cost 1, in heights of the torso.
_BEYOND = 0.1  # The cost of each squared unit by which a parameter leaves its range.


@dataclass(frozen=True)
class Layout:
    """For each keyframe, the parameter group that moves it. Keyframes in one group move together; None is fixed."""

    poses: tuple[int | None, ...]
    efforts: tuple[int | None, ...]
    times: tuple[int | None, ...]


class Variations:
    """Turns parameters into keyframes near a start, which zero gives. Symmetric ones move both sides alike."""

    def __init__(self, world: World, layout: Layout, start: Candidates, symmetric: bool) -> None:
        self._world, self._start = world, start
        mirror, eye = world.mirror, np.eye(len(world.robot.joints))
        poses = efforts = eye
        if symmetric and mirror.exists:
            first = np.arange(len(eye)) <= mirror.partner
            poses, efforts = np.sign(eye + mirror.pose(eye))[first], np.sign(eye + eye[:, mirror.partner])[first]
        self._bases = poses * _POSE * np.ptp(world.limits, axis=0), efforts * _EFFORT, np.array([[_TIME]])
        self._groups = [_membership(one) for one in (layout.poses, layout.efforts, layout.times)]
        self._ends = np.cumsum([g.shape[1] * len(basis) for g, basis in zip(self._groups, self._bases, strict=True)])
        self.size = int(self._ends[-1])

    def __call__(self, parameters: Array) -> tuple[Candidates, Array]:
        """Return candidates for parameters of shape (candidates, size), and what each costs for being impossible."""
        parts = zip(np.split(parameters, self._ends[:-1], axis=1), self._groups, self._bases, strict=True)
        poses, efforts, later = (g @ p.reshape(len(p), g.shape[1], len(basis)) @ basis for p, g, basis in parts)
        wished = self._start.tables + np.stack([poses, efforts], axis=2)
        lowest, highest = np.stack([self._world.limits, np.outer([0, 1], np.ones(poses.shape[2]))], axis=1)
        tables = wished.clip(lowest, highest)
        gaps = np.arange(1, later.shape[1] + 1) / self._world.robot.rate  # A tick apart, and never past a fixed one.
        spare = np.maximum(self._start.times * np.exp(later[..., 0]) - gaps, 0.0)
        times = np.minimum.accumulate(spare[:, ::-1], axis=1)[:, ::-1] + gaps
        beyond = (((wished - tables) / (_POSE * (highest - lowest))) ** 2).sum(axis=(2, 3)).mean(axis=1)
        return Candidates(times, tables), _BEYOND * beyond + crowding(self._world, tables[:, :, 0])


def _membership(groups: tuple[int | None, ...]) -> Array:
    count = 1 + max((group for group in groups if group is not None), default=-1)
    return np.array([[group == index for index in range(count)] for group in groups], dtype=float)


def crowding(world: World, poses: Array) -> Array:
    """Return the cost of limbs that meet in poses of shape (candidates, keyframes, joints), or halfway between them."""
    way = np.concatenate([poses, (poses[:, 1:] + poses[:, :-1]) / 2], axis=1)
    distinct, which = np.unique(way.reshape(-1, way.shape[2]), axis=0, return_inverse=True)
    return world.clearance.overlap(distinct)[which.reshape(way.shape[:2])].max(axis=1) / (_OVERLAP * world.height)


def tune(
    variations: Variations, cost: Cost, random: np.random.Generator, *, step: float, population: int, generations: int
) -> Candidates:
    """Return the mean that the search ends at. The best candidate of a generation was partly lucky."""
    strategy = cma_es(np.zeros(variations.size), step, random, popsize=population, CMA_diagonal=True)
    for _ in range(generations):
        asked = strategy.ask()
        candidates, penalty = variations(np.array(asked))
        strategy.tell(asked, (cost(candidates) + penalty).tolist())
    return variations(np.array([strategy.result.xfavorite]))[0]
