"""A motion as linked pages of keyframes, and the order in which they are played."""

import bisect
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
from pydantic import Field, NonNegativeInt, PositiveFloat, model_validator

from ukemi_control.representations.spline import MAX_DURATION, Spline
from ukemi_core.errors import InputError
from ukemi_core.files import Document, validate
from ukemi_core.robot import Robot

MAX_KEYFRAMES = 200_000
MAX_PAGES = 2000
LOOP_TIME = 4.0
USUAL_SLOPE = 32.0
"""An AX's compliance slope as it leaves the factory."""


class Page(Document):
    """Keyframes at `times` [s] since the page began. Pages name each other by their places in the motion."""

    name: str = ""
    times: list[PositiveFloat] = Field(min_length=1, max_length=MAX_KEYFRAMES)
    positions: list[list[float]]
    """[rad], one row of all joints for each time."""
    slopes: list[PositiveFloat] | None = None
    """Each joint's compliance slope, as on an AX: twice the slope is half as stiff."""
    repeats: int = Field(default=1, ge=1, le=MAX_KEYFRAMES)
    next: NonNegativeInt | None = None
    exit: NonNegativeInt | None = None
    """What follows in place of `next` and of any repeats, once the motion is to stop."""

    @model_validator(mode="after")
    def _check_times(self) -> Self:
        if len(self.positions) != len(self.times) or (np.diff(self.times) <= 0).any():
            raise ValueError("times must increase, and each needs a row of positions")
        return self


@dataclass(frozen=True)
class PageSequence:
    """Pages by their places, when each ends [s], and the curve through them all."""

    order: list[int]
    ends: list[float]
    curve: Spline

    def playing(self, time: float) -> int:
        """Return which of `order` is played at a time [s]."""
        return min(bisect.bisect_left(self.ends, time), len(self.order) - 1)


class PagedMotion(Document):
    """The settings of the controller `player`. It begins in the first page's first pose."""

    pages: list[Page] = Field(min_length=1, max_length=MAX_PAGES)
    loop_time: float = Field(default=LOOP_TIME, gt=0, le=MAX_DURATION)
    """If the links run in a circle, the motion is asked to stop after so long [s]."""

    @classmethod
    def read(cls, robot: Robot, settings: Mapping[str, Any]) -> Self:
        """Check a policy's settings against a robot."""
        motion = validate(cls, settings, "The motion")
        joints = len(robot.joints)
        for place, page in enumerate(motion.pages):
            if any(len(row) != joints for row in (*page.positions, *filter(None, [page.slopes]))):
                raise InputError(f"Page {place} of the motion needs {joints} values in each row.")
            if max(page.next or 0, page.exit or 0) >= len(motion.pages):
                raise InputError(f"Page {place} of the motion leads to one that it does not have. They count from 0.")
        return motion

    @property
    def loops(self) -> bool:
        """Whether only a stop ends it."""
        return self.pages[[*self._following(0, "next")][-1]].next is not None

    @property
    def longest_exit(self) -> float:
        """The most time that a stop can take on a page that has an exit [s]."""
        exiting = (place for place, page in enumerate(self.pages) if page.exit is not None)
        return max((sum(self.pages[i].times[-1] for i in self._way_out(place)) for place in exiting), default=0.0)

    def performance(self, stop: float | None = None) -> PageSequence:
        """Return what is played. After a `stop` [s], the page in hand is finished and the exits are followed."""
        order: list[int] = []
        place: int | None = 0
        time = 0.0
        frames = 0
        once = sum(self.pages[i].times[-1] * self.pages[i].repeats for i in self._following(0, "next"))
        stop = min(np.inf if stop is None else stop, max(self.loop_time, once) if self.loops else np.inf)
        while place is not None:
            page = self.pages[place]
            for _ in range(page.repeats):
                time = time + page.times[-1]
                frames = frames + len(page.times)
                if time > MAX_DURATION or frames > MAX_KEYFRAMES:
                    raise InputError(
                        f"A motion may have up to {MAX_DURATION:g} s and {MAX_KEYFRAMES:,} keyframes, repeats included."
                    )
                if time >= stop - 1e-9:
                    return self._played([*order, *self._way_out(place)])
                order.append(place)
            place = page.next
        return self._played(order)

    def _following(self, place: int | None, link: str) -> Iterator[int]:
        """Yield a page and those that a kind of link leads to, until one comes again."""
        seen = set()
        while place is not None and place not in seen:
            seen.add(place)
            yield place
            place = getattr(self.pages[place], link)

    def _way_out(self, place: int) -> list[int]:
        return list(self._following(place, "exit"))

    def _played(self, order: list[int]) -> PageSequence:
        pages = [self.pages[place] for place in order]
        ends = np.cumsum([page.times[-1] for page in pages])
        times = np.concatenate(
            [[0.0], *(end - page.times[-1] + np.array(page.times) for end, page in zip(ends, pages, strict=True))]
        )
        positions = np.vstack([pages[0].positions[0], *(page.positions for page in pages)])
        return PageSequence(order, ends.tolist(), Spline(times, positions))


@dataclass
class Book:
    """What a reader finds in a file: pages that name each other by their keys here, and each motion's first page."""

    pages: dict[int, Page] = field(default_factory=dict)
    motions: dict[str, int] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
