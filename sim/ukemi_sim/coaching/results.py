"""What came of coaching: the policy, each instruction's outcome in words, and a page that plays the motion."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ukemi_control.policy import Policy
from ukemi_core.files import PathLike, write_text
from ukemi_core.types import Array
from ukemi_sim.coaching.lesson import Goal, Lesson
from ukemi_sim.coaching.quantities import STIFFNESS, UNREST
from ukemi_sim.coaching.survey import WAYS
from ukemi_sim.coaching.trainee import Showing, Trainee
from ukemi_sim.report.rendering import check_page_path, render


class InstructionResult(NamedTuple):
    """What one instruction achieved."""

    phase: str
    """The name of the phase that it is for."""
    instruction: str
    """The instruction, as it was given."""
    quantity: str
    """What it asks about."""
    wanted: str
    """The value that it asks for, as text with a unit."""
    achieved: str
    """The value at the end of the phase, as text with a unit; `-` if that was not reached."""
    met: bool | None
    """Whether the goal is met, or None if the run failed before the end of the phase."""

    def row(self) -> dict[str, str]:
        """Return cells by heading, for people."""
        cells = self._asdict()
        return cells | {"met": {None: "not reached", True: "yes", False: "no"}[self.met]}


@dataclass(frozen=True, kw_only=True)
class Performance:
    """One simulated run of a skill, with its policy."""

    policy: Policy
    """The policy that performs the skill."""
    findings: tuple[InstructionResult, ...]
    """What each instruction with a goal achieved, in the order of the phases."""
    failure: str | None
    """How the run failed, or None if it did not."""
    figures: dict[str, float]
    """What was measured apart from any goal, by name, in SI units."""
    shown: dict[str, str]
    """Some of those figures, as text with units."""
    lesson: Lesson
    """The skill that was run."""
    playback: dict[str, Any]
    """The shapes and frames that its page plays."""

    def verdict(self) -> str:
        """Return a sentence that says whether the skill runs to its end, and how many goals it meets."""
        met = f"{sum(bool(finding.met) for finding in self.findings)} of {len(self.findings)} goals are met"
        return f"The body {self.failure}; {met}." if self.failure else f"The skill runs to its end, and {met}."

    def to_json(self) -> dict[str, Any]:
        """Describe the run as `--json` prints it.

        Returns:
            `succeeded`, `failure`, `figures`, and the findings as `goals`.
        """
        findings = [finding._asdict() for finding in self.findings]
        return {"succeeded": self.failure is None, "failure": self.failure, "goals": findings, "figures": self.figures}

    def write_page(self, path: PathLike) -> None:
        """Write a self-contained HTML page that plays the motion and lists the findings.

        Args:
            path: The file. It may replace another page of Ukemi's, but no other file.

        Raises:
            InputError: The file cannot be written, or another kind of file is in its way.
        """
        path = Path(path)
        check_page_path(path, chosen=False)
        content = {
            "title": f"{path.stem}, coached on {self.policy.robot}",
            "verdict": self.verdict(),
            "facts": ", ".join(f"{name} {value}" for name, value in self.shown.items()),
            "rows": [finding.row() for finding in self.findings],
            "lines": self.lesson.lines,
            "phases": [phase.name for phase in self.lesson.phases],
            "playback": self.playback,
        }
        write_text(path, render("coach.html", content))


def perform(trainee: Trainee, lesson: Lesson, **origin: Any) -> Performance:
    """Simulate all phases of a skill once, and judge its goals.

    Args:
        trainee: The body.
        lesson: The skill.
        **origin: What else the policy records of where it came from, such as `seed`.

    Returns:
        The policy, and what it achieves.
    """
    showing = trainee.show(lesson)
    reached = int(showing.attempt.phase[0])
    way = WAYS[showing.attempt.way[0]]
    goals = sorted(lesson.goals, key=lambda goal: goal.phase)
    findings = tuple(_finding(goal, lesson, showing) for goal in goals)
    broken = [finding for goal, finding in zip(goals, findings, strict=True) if goal.bound and finding.met is False]
    failure = f"{way} in the phase {lesson.phases[reached].name}" if reached < len(lesson.phases) else None
    failure = f"broke the constraint '{broken[0].instruction}' in the phase {broken[0].phase}" if broken else failure
    origin = {"method": "coaching", **origin, "skill": list(lesson.lines), "task_parameters": dict(lesson.chosen)}
    return Performance(
        policy=trainee.policy(lesson).model_copy(update={"origin": origin}),
        findings=findings,
        failure=failure,
        figures=showing.figures,
        shown={name: f"{round(showing.figures[name] / size)}{unit}" for name, (unit, size) in trainee.shown.items()},
        lesson=lesson,
        playback=showing.playback,
    )


def _finding(goal: Goal, lesson: Lesson, showing: Showing) -> InstructionResult:
    row = showing.attempt.rows[0, goal.phase]
    reached = showing.attempt.phase[0] > goal.phase
    met = bool(goal.miss(row, lesson.chosen) <= (0 if goal.bound else 1)) if reached else None
    wanted = _written(goal, goal.aim(lesson.chosen))
    achieved = _written(goal, goal.weights @ row) if reached else "-"
    return InstructionResult(lesson.phases[goal.phase].name, goal.instruction, goal.what, wanted, achieved, met)


def _written(goal: Goal, values: Array) -> str:
    (unit, size) = goal.unit
    sway = ""
    if goal.what == UNREST:
        if values[3]:
            sway = f", sway {values[3]:.2f} m"
        values = np.array([np.linalg.norm(values[:3])])
    values = (np.exp(values) if goal.what.endswith(STIFFNESS) else values) / size
    digits = 0 if abs(size) < 0.1 else 3 if np.max(goal.tolerance) < 0.03 else 2
    return ", ".join(f"{round(value, digits) + 0.0:.{digits}f}" for value in values) + unit + sway
