"""Who is coached."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from ukemi_control.policy import Policy
from ukemi_core.types import Array
from ukemi_sim.coaching.figure import Figure
from ukemi_sim.coaching.lesson import Lesson
from ukemi_sim.coaching.rigs import Rigs
from ukemi_sim.coaching.survey import Attempts

Simulator = Callable[[Array], Attempts]
"""Runs dials of shape (candidates, dials). Each candidate may get several runs, one after the other."""


class Showing(NamedTuple):
    """One run of all phases."""

    attempt: Attempts
    figures: dict[str, float]
    """What was measured apart from any goal, in SI units."""
    playback: dict[str, Any]
    """From `report.drawing`, with the `phase` of each frame."""


class Trainee(ABC):
    """A body that a routine can run on, and how virtual forces act on it."""

    name: str
    figure: Figure
    poses: dict[str, Array]
    """Those that it knows from the start, `stand` among them."""
    feels_contact: bool
    """Whether a phase can end on a touch, and last as long as practice finds best."""
    boldness: float
    """Scales how far its dials reach, and how widely new ones are searched."""
    reluctance: float
    """What a dial at its end costs: a few simulated copies are easily pleased by a pose far from what was asked."""
    patience: int
    """The most generations of one search."""
    shown: dict[str, tuple[str, float]]
    """For each figure, the unit that people see and its size in SI."""

    @abstractmethod
    def simulators(self, lesson: Lesson, phases: int) -> Sequence[Simulator]:
        """Return what runs the first phases: the one that counts, after any that is quicker and nearly the same."""

    def before(self, lesson: Lesson, phase: int) -> Array:
        """Return the survey of a phase's end in the motion as it stands, which a correction builds on."""
        return self.simulators(lesson, phase + 1)[-1](lesson.values[None]).rows[0, phase]

    @abstractmethod
    def show(self, lesson: Lesson) -> Showing:
        """Run the lesson as it stands."""

    @abstractmethod
    def policy(self, lesson: Lesson) -> Policy:
        """Return the lesson as a policy."""

    @abstractmethod
    def push(self, rigs: Rigs, limb: Sequence[str], pull: bool, sideways: bool, twist: int) -> None:
        """Add the dials of a VirtualForce rig."""

    @abstractmethod
    def balance(self, rigs: Rigs) -> None:
        """Add those of a FeedbackVirtualForce rig."""
