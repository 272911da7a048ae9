"""The situations that a library tells apart, and their mirror images."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from ukemi_control.falling.library import STANCES, FallPlan, Stance
from ukemi_control.falling.mirror import Mirror
from ukemi_core.types import Array
from ukemi_sim.falling.tryout import Candidates
from ukemi_sim.falling.world import Moments

_OTHER: dict[Stance, Stance] = {"both": "both", "left": "right", "right": "left"}
_STRAIGHT = 0.01  # rad


@dataclass(frozen=True)
class Situation:
    """The fields of a `FallPlan` by which the guard chooses it."""

    direction: float
    speed: float
    stance: Stance = "both"

    @classmethod
    def of(cls, plan: FallPlan) -> Self:
        """Return the one that a plan is for."""
        return cls(plan.direction, plan.speed, plan.stance)

    def __str__(self) -> str:
        feet = "both feet" if self.stance == "both" else f"the {self.stance} foot"
        return f"towards {math.degrees(self.direction):.0f}° at {self.speed:.2f} m/s on {feet}"

    @property
    def straight(self) -> bool:
        """Whether it is forwards or backwards."""
        return abs(math.sin(self.direction)) < _STRAIGHT

    @property
    def symmetric(self) -> bool:
        """Whether it is its own image."""
        return self.straight and self.stance == "both"

    def is_original(self, mirror: Mirror) -> bool:
        """Tell whether its plan is searched for, and not copied from its image's."""
        return not mirror.exists or (self.stance != "right" if self.straight else math.sin(self.direction) > 0)

    def plan(self, keyframes: Candidates) -> FallPlan:
        """Return keyframes as its plan."""
        direction = round(self.direction, 3)
        speed = round(self.speed, 2)
        return FallPlan(**keyframes.fields(), direction=direction, speed=speed, stance=self.stance)

    def specials(self, moments: Moments, mirror: Mirror) -> Iterator[tuple["Situation", Array]]:
        """Yield a fast fall on both feet and a fall on each foot, with which of its moments they cover."""
        speed = np.hypot(*moments.velocity.T)
        fast = (moments.stance == 0) & (speed > np.quantile(speed, 0.6))
        for stance, part in zip(STANCES, (fast, moments.stance == 1, moments.stance == 2), strict=True):
            special = Situation(self.direction, float(np.median(speed[part])) if part.any() else 0.0, stance)
            if part.any() and special.is_original(mirror):
                yield special, part


def sectors(moments: Moments, order: Sequence[int], mirror: Mirror) -> Iterator[tuple[Situation, Array]]:
    """Yield evenly spread directions, numbered from forwards, with the indices of their moments. No image is."""
    count = len(order)
    nearest = np.rint(np.arctan2(moments.velocity[:, 1], moments.velocity[:, 0]) / math.tau * count) % count
    for sector in order:
        own = np.flatnonzero(nearest == sector % count)
        if len(own) and (sector >= 0 or not mirror.exists):
            yield Situation(sector * math.tau / count, float(np.median(np.hypot(*moments.velocity[own].T)))), own


def mirrored(keyframes: Candidates, mirror: Mirror) -> Candidates:
    """Return keyframes with left and right swapped."""
    poses, efforts = np.moveaxis(keyframes.tables, 2, 0)
    return Candidates(keyframes.times, np.stack([mirror.pose(poses), efforts[..., mirror.partner]], axis=2))


def image(plan: FallPlan, mirror: Mirror) -> FallPlan:
    """Return a plan with left and right swapped."""
    direction = plan.direction if Situation.of(plan).straight else -plan.direction
    return Situation(direction, plan.speed, _OTHER[plan.stance]).plan(mirrored(Candidates.of(plan), mirror))


def with_images(plans: Sequence[FallPlan], mirror: Mirror) -> tuple[FallPlan, ...]:
    """Return plans in order, and their images for situations that have none."""
    images = [image(plan, mirror) for plan in plans if mirror.exists]
    by_situation = {(plan.direction, plan.speed, plan.stance): plan for plan in (*images, *plans)}
    return tuple(by_situation[key] for key in sorted(by_situation))
