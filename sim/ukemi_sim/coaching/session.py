"""Coaching and practising in turn."""

import threading
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from threadpoolctl import threadpool_limits

from ukemi_core.errors import InputError
from ukemi_core.files import PathLike
from ukemi_core.types import Array, Progress, quiet
from ukemi_sim.coaching import survey
from ukemi_sim.coaching.declarations import DECLARATIONS
from ukemi_sim.coaching.enrolment import enrol, read_body
from ukemi_sim.coaching.instructions import VERBS, Interpreter
from ukemi_sim.coaching.lesson import MEMBERS, Family, Lesson
from ukemi_sim.coaching.practice import Practice
from ukemi_sim.coaching.quantities import POINTS
from ukemi_sim.coaching.results import Performance, perform
from ukemi_sim.coaching.trainee import Trainee
from ukemi_sim.coaching.words import MOST_LINES, Words, bare

if TYPE_CHECKING:
    from ukemi_sim.bias import Bias

_OWN = ("body", "practise", "practice", "then")


class _Unpractised(Exception):
    """An instruction builds on a motion that has instructions still to learn."""


class Session:
    """One skill, or a chain of them, coached a line at a time. The first line names the body.

    Args:
        bias: For a robot, its bias or the bias's file. Without one, it practises on robots drawn from the prior.
        seed: Makes the practice repeatable.
        effort: Scales the length of every search, from 0 to 100. At 0 nothing is practised.
        progress: Is called with a line of text for each search.

    Raises:
        InputError: The effort is out of range.
    """

    def __init__(
        self, *, bias: "Bias | PathLike | None" = None, seed: int = 0, effort: float = 1.0, progress: Progress = quiet
    ) -> None:
        if not 0 <= effort <= 100:
            raise InputError(f"The effort must lie from 0 to 100, not {effort:g}.")
        self.lesson = Lesson()
        """The skill as it stands: its lines, phases, goals and practised values."""
        self.seed = seed
        self.effort = effort
        self.progress = progress
        self.folder = Path()
        """The folder that a robot's path in a BODY line is relative to."""
        self.stop = threading.Event()
        """While it is set, practice ends at its next generation with a `KeyboardInterrupt`."""
        self._bias = bias
        self._before: list[Lesson] = []

    @property
    def simulations(self) -> int:
        """How many simulations all practice so far has taken."""
        return self._practice.simulations if self.lesson.body else 0

    def tell(self, line: str) -> None:
        """Take one line of a skill file. After an error or an interruption, it is as if it had not been said.

        An instruction is not practised at once. It waits for `practise`, for a line about other phases, or for one that
        builds on its result.

        Args:
            line: The line. A blank line or a comment does nothing.

        Raises:
            InputError: The line cannot be understood or does not fit the skill, or the skill has too many lines.
        """
        text = bare(line)
        if not text:
            return
        before = self.lesson
        if len(before.lines) >= MOST_LINES - 1:
            raise InputError(f"A skill has at most {MOST_LINES} lines. Undo some, or end here.")
        try:
            with threadpool_limits(1):
                self._take(text)
        except BaseException:
            self.lesson = before
            raise
        self.lesson = replace(self.lesson, lines=(*before.lines, line.strip()))
        self._before.append(before)

    def undo(self) -> str:
        """Take back the last line, with all that was practised since.

        Returns:
            That line.

        Raises:
            InputError: There is no line to take back.
        """
        if not self._before:
            raise InputError("There is nothing to undo.")
        line = self.lesson.lines[-1]
        self.lesson = self._before.pop()
        return line

    def practise(self, whole: bool = False) -> None:
        """Search for a motion that meets the instructions not yet practised. An interruption keeps the best so far.

        Args:
            whole: Whether also to practise the phases after the last one that has an instruction.

        Raises:
            InputError: `whole` is asked of a skill that has no phase.
        """
        lesson = self.lesson
        if whole and lesson.horizon < len(lesson.routine().phases):
            later = frozenset(range(lesson.horizon, len(lesson.phases)))
            lesson = replace(lesson, horizon=len(lesson.phases), pending=lesson.pending | later)
        if not self.effort:
            self.lesson = replace(lesson, pending=frozenset())
        elif lesson.pending:
            try:
                with threadpool_limits(1):
                    self.lesson = self._practice.run(lesson)[0]
            except KeyboardInterrupt:
                best = self._practice.best
                self.lesson = best if best.lines == lesson.lines else lesson
                raise

    def perform(self, lesson: Lesson | None = None) -> Performance:
        """Simulate the skill once as it stands, without further practice.

        Args:
            lesson: A member of the skill's `family` to run in its place.

        Returns:
            The policy, and what it achieves of each instruction.

        Raises:
            InputError: The skill has no phase.
        """
        lesson = lesson or self.lesson
        lesson.routine()  # Refuses one without a phase.
        return perform(self.trainee, lesson, seed=self.seed, simulations=self.simulations)

    def family(self) -> dict[float, Lesson]:
        """Practise the whole skill, and then over the range of its task parameter.

        The members are practised from the middle of the range outwards, each starting from its neighbour.

        Returns:
            The members that do not fail, by the parameter's value in SI units. There are none if the skill has no task
            parameter, or the effort is 0.

        Raises:
            InputError: The skill has no phase, or no instruction uses its task parameter.
        """
        self.practise(whole=True)
        parameter = self.lesson.desired
        if parameter is None:
            return {}
        if not any(goal.desired == parameter for goal in self.lesson.goals):
            raise InputError(
                f"No instruction names {parameter.name}. Use it in place of a number, or remove its VARY line."
            )
        values = parameter.values.tolist()
        middle = MEMBERS // 2
        members: dict[float, Lesson] = {}
        if not self.effort:
            return members
        if self._practice.succeeds(self.lesson):
            chosen = {**self.lesson.chosen, parameter.name: values[middle]}
            members[values[middle]] = replace(self.lesson, chosen=chosen)
        for outwards in (values[middle + 1 :], values[middle - 1 :: -1]):
            lesson = self.lesson
            for value in outwards:
                self.progress(f"{parameter.name} = {value:g}")
                with threadpool_limits(1):
                    practised, succeeds = self._practice.run(lesson, {parameter.name: value})
                if succeeds:
                    lesson = replace(practised, chosen={**practised.chosen, parameter.name: value})
                    members[value] = lesson
        return dict(sorted(members.items()))

    def _take(self, text: str) -> None:
        words = Words(text)
        lesson = self.lesson
        if not lesson.body or words.peek() == "body":
            return self._body(text)
        if ":" in text and words.peek(1) in (":", ","):
            return self._instruct(text.partition(":")[2].strip(), self._phases(words))
        if words.peek() in POINTS or words.peek() in ("left", "right"):
            return self._instruct(text, lesson.current)
        word = words.choose("instruction", [*VERBS, *DECLARATIONS, *_OWN], keywords=True)
        if word in VERBS:
            return self._instruct(text, lesson.current)
        if word in DECLARATIONS:
            self.lesson = DECLARATIONS[word](words, lesson, self.trainee)
        words.end()
        if word == "then":
            self._chain()
        elif word in _OWN:
            lesson.routine()
            self.lesson = replace(lesson, pending=lesson.pending or frozenset(lesson.current))
            self.lesson = replace(self.lesson, horizon=max(lesson.horizon, max(self.lesson.pending, default=-1) + 1))
            self.practise()
        return None

    def _body(self, text: str) -> None:
        named = read_body(text)
        lesson = self.lesson
        if not lesson.body:
            self.trainee: Trainee = enrol(named, self.folder, self._bias, self.seed)
            self._practice = Practice(self.trainee, self.seed, self.effort, self.progress, self.stop)
            lesson = Lesson(body=named.name, height=named.height, mass=named.mass, poses=self.trainee.poses)
            self.lesson = replace(lesson, start=lesson.poses["stand"])
        elif named != (lesson.body, lesson.height, lesson.mass):
            raise InputError(f"The body is {lesson.body} already. Chained skills must name the same one, at one size.")

    def _phases(self, words: Words) -> tuple[int, ...]:
        first = self.lesson.first
        by_name = dict[str, tuple[int, ...]]()
        by_name |= {phase.name: (index,) for index, phase in enumerate(self.lesson.phases[first:], first)}
        by_name["all"] = tuple(range(first, len(self.lesson.phases)))
        phases = set(by_name[words.choose("phase", by_name)])
        while words.expect(":", ",") == ",":
            phases.update(by_name[words.choose("phase", by_name)])
        return tuple(sorted(phases))

    def _instruct(self, text: str, phases: tuple[int, ...]) -> None:
        if not phases:
            raise InputError("The skill has no phase to coach yet. Add one, such as: PHASE rest POSE stand FOR 1 s")
        if text:  # It is read once without a motion, so that a mistake is told before any practice.
            self._interpreted(text, phases, lambda phase: np.zeros(survey.JOINTS + 2 * len(self.trainee.figure.joints)))
            if not self.lesson.pending <= set(phases):
                self.practise()
            try:
                self.lesson = self._interpreted(text, phases, self._previous)
            except _Unpractised:
                self.practise()
                self.lesson = self._interpreted(text, phases, self._previous)
            horizon = max(self.lesson.horizon, phases[-1] + 1)
            self.lesson = replace(self.lesson, pending=self.lesson.pending | set(phases), horizon=horizon)
            self.lesson = replace(self.lesson, instructions=self.lesson.instructions + 1)
        self.lesson = replace(self.lesson, current=phases)

    def _interpreted(self, text: str, phases: tuple[int, ...], previous: Callable[[int], Array]) -> Lesson:
        lesson = self.lesson
        desired = self.lesson.desired

        def read(phase: int, desired_values: Mapping[str, float]) -> tuple[Lesson, Interpreter]:
            interpreter = Interpreter(text, lesson, self.trainee, phase, desired_values, partial(previous, phase))
            return interpreter.apply(), interpreter

        for phase in phases:
            rigged, interpreter = read(phase, {desired.name: desired.middle} if desired else {})
            if (goal := interpreter.goal) and desired and (interpreter.words.used_name or interpreter.inherits):
                low, high = (read(phase, {desired.name: value})[1].goal or goal for value in desired[1:])
                goal = replace(
                    goal, desired=desired, slope=(high.target - low.target) / (desired.highest - desired.lowest)
                )
            lesson = rigged.with_goal(goal) if goal else rigged
        return lesson

    def _previous(self, phase: int) -> Array:
        if self.lesson.pending:
            raise _Unpractised
        return self.trainee.before(self.lesson, phase)

    def _chain(self) -> None:
        if self.lesson.first == len(self.lesson.phases):
            raise InputError("THEN goes between two skills, and no phase comes before it. Remove it.")
        members = self.family()
        lesson = self.lesson
        earlier = None
        if lesson.desired and members:
            dials = np.array([member.values for member in members.values()])
            earlier = Family(lesson.desired, np.array(list(members)), dials)
            lesson = members[float(earlier.values[earlier.nearest(np.array([0.5]))[0]])]
        end = self.trainee.before(lesson, len(lesson.phases) - 1)
        origin = float(np.mean([end[3 * survey.SITES.index(foot)] for foot in ("l_foot", "r_foot")]))
        self.lesson = replace(
            lesson, desired=None, first=len(lesson.phases), origin=origin, earlier=earlier, current=()
        )
