"""Improving keyframes by CMA-ES: which of their numbers are free, and the search over those."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from ukemi_core.types import Array
from ukemi_sim.falling.planner import Planner
from ukemi_sim.falling.tryout import Candidates
from ukemi_sim.falling.world import Moments, World
from ukemi_sim.optimisers import cma_es

_POSE, _EFFORT, _TIME = 0.3, 0.6, 0.6  # One unit of a parameter: of a joint's range, of effort, of a logarithm.
_OVERLAP = 0.03  # Parts that press so far into each other cost 1, in heights of the torso.
_PLANNED_MOMENTS = 6
_BEYOND = 0.1  # The cost of each squared unit by which a parameter leaves its range.


@dataclass(frozen=True)
class KeyframeGroups:
    """For each keyframe, the parameter group that moves it. Keyframes in one group move together; None is fixed."""

    poses: tuple[int | None, ...]
    efforts: tuple[int | None, ...]
    times: tuple[int | None, ...]


class Variations:
    """Turns parameters into keyframes near a start, which zero gives. Symmetric ones move both sides alike."""

    def __init__(self, world: World, layout: KeyframeGroups, start: Candidates, symmetric: bool) -> None:
        self._world = world
        self._start = start
        mirror = world.mirror
        eye = np.eye(len(world.robot.joints))
        poses = efforts = eye
        if symmetric and mirror.exists:
            first = np.arange(len(eye)) <= mirror.partner
            poses = np.sign(eye + mirror.pose(eye))[first]
            efforts = np.sign(eye + eye[:, mirror.partner])[first]
        self._bases = poses * _POSE * np.ptp(world.limits, axis=0), efforts * _EFFORT, np.array([[_TIME]])
        self._groups = [_membership(one) for one in (layout.poses, layout.efforts, layout.times)]
        self._ends = np.cumsum([g.shape[1] * len(basis) for g, basis in zip(self._groups, self._bases, strict=True)])
        self.size = int(self._ends[-1])

    def __call__(self, parameters: Array) -> tuple[Candidates, Array]:
        """Return candidates for parameters of shape (candidates, size), and what each costs for being impossible."""
        parts = zip(np.split(parameters, self._ends[:-1], axis=1), self._groups, self._bases, strict=True)
        poses, efforts, later = (g @ p.reshape(len(p), g.shape[1], len(basis)) @ basis for p, g, basis in parts)
        proposed = self._start.tables + np.stack([poses, efforts], axis=2)
        lowest, highest = np.stack([self._world.limits, np.outer([0, 1], np.ones(poses.shape[2]))], axis=1)
        tables = proposed.clip(lowest, highest)
        gaps = np.arange(1, later.shape[1] + 1) / self._world.robot.rate  # A tick apart, and never past a fixed one.
        spare = np.maximum(self._start.times * np.exp(later[..., 0]) - gaps, 0.0)
        times = np.minimum.accumulate(spare[:, ::-1], axis=1)[:, ::-1] + gaps
        beyond = (((proposed - tables) / (_POSE * (highest - lowest))) ** 2).sum(axis=(2, 3)).mean(axis=1)
        return Candidates(times, tables), _BEYOND * beyond + crowding(self._world, tables[:, :, 0])


def _membership(groups: tuple[int | None, ...]) -> Array:
    count = 1 + max((group for group in groups if group is not None), default=-1)
    return np.array([[group == index for index in range(count)] for group in groups], dtype=float)


def crowding(world: World, poses: Array) -> Array:
    """Return the cost of limbs that meet in poses of shape (candidates, keyframes, joints), or halfway between them."""
    way = np.concatenate([poses, (poses[:, 1:] + poses[:, :-1]) / 2], axis=1)
    distinct, which = np.unique(way.reshape(-1, way.shape[2]), axis=0, return_inverse=True)
    return world.clearance.overlap(distinct)[which.reshape(way.shape[:2])].max(axis=1) / (_OVERLAP * world.height)


class Search(ABC):
    """Finds keyframes that do well from a set of moments. Each comparison draws a few, the same for all candidates."""

    layout: KeyframeGroups

    def __init__(self, world: World, moments: Moments, symmetric: bool, random: np.random.Generator) -> None:
        self.world = world
        self.moments = moments
        self.random = random
        self.symmetric = symmetric and world.mirror.exists

    @abstractmethod
    def costs(self, candidates: Candidates, which: Array) -> Array:
        """Score candidates from the moments with some indices, shape (candidates, moments)."""

    @abstractmethod
    def through(self, poses: Array) -> Candidates:
        """Return candidates that pass through poses of shape (candidates, groups of the layout, joints)."""

    @abstractmethod
    def guessed(self, count: int) -> Candidates:
        """Return random candidates."""

    def planned(self, planner: Planner) -> list[Candidates]:
        """Return the planner's best plan for each sequence of contacts that it finds from a few moments."""
        found = []
        groups = _membership(self.layout.poses).shape[1]
        for index in self.draw(_PLANNED_MOMENTS):
            ahead, left = self.moments.velocity[index]
            plans = planner.candidates(self.moments.qpos[index], self.moments.qvel[index], math.atan2(left, ahead))
            for plan in {plan.contacts: plan for plan in reversed(plans) if len(plan.times)}.values():
                found.append(self.through(plan.poses[None, np.minimum(np.arange(groups), len(plan.poses) - 1)]))
        return found

    def draw(self, count: int) -> Array:
        """Return the indices of so many moments, or of all."""
        return self.random.permutation(len(self.moments))[:count]

    def evened(self, poses: Array) -> Array:
        """Return poses, made symmetric if the search is."""
        return (poses + self.world.mirror.pose(poses)) / 2 if self.symmetric else poses

    def random_poses(self, count: int) -> Array:
        """Return poses in which limbs do not meet, as far as such can be found, shape (count, joints)."""
        (lowest, highest) = self.world.limits
        mirror = self.world.mirror
        poses = self.random.uniform(lowest, highest, (4 * count, len(lowest)))
        if self.symmetric:
            poses = np.where(np.arange(poses.shape[1]) < mirror.partner, poses, mirror.pose(poses))
        return poses[np.argsort(self.world.clearance.overlap(poses), kind="stable")[:count]]

    def best(self, candidates: Candidates, count: int, moments: int) -> Candidates:
        """Return the best few, in order."""
        costs = self.costs(candidates, self.draw(moments)).mean(axis=1) + crowding(
            self.world, candidates.tables[:, :, 0]
        )
        return candidates.pick(np.argsort(costs, kind="stable")[:count])

    def tuned(
        self,
        starts: Candidates,
        step: float,
        *,
        population: int,
        moments: int,
        generations: int,
        layout: KeyframeGroups | None = None,
    ) -> Candidates:
        """Return the mean that CMA-ES ends at from each start. The best candidate of a generation was partly lucky."""
        population = self.world.workers.population(population)
        means = []
        for index in range(len(starts.times)):
            variations = Variations(self.world, layout or self.layout, starts.pick([index]), self.symmetric)
            strategy = cma_es(np.zeros(variations.size), step, self.random, popsize=population, CMA_diagonal=True)
            for _ in range(generations):
                asked = strategy.ask()
                candidates, penalty = variations(np.array(asked))
                strategy.tell(asked, (self.costs(candidates, self.draw(moments)).mean(axis=1) + penalty).tolist())
            means.append(variations(np.array([strategy.result.xfavorite]))[0])
        return Candidates.joined(means)
