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


class Finding(NamedTuple):
    """What one instruction achieved. `met` is None if the run failed before the end of its phase."""

    phase: str
    instruction: str
    quantity: str
    wanted: str
    achieved: str
    met: bool | None

    def row(self) -> dict[str, str]:
        """Return cells by heading, for people."""
        cells = self._asdict()
        return cells | {"met": {None: "not reached", True: "yes", False: "no"}[self.met]}


@dataclass(frozen=True, kw_only=True)
class Performance:
    """A lesson as it runs now."""

    policy: Policy
    findings: tuple[Finding, ...]
    failure: str | None
    """How the run failed, if it did."""
    figures: dict[str, float]
    """Measured apart from any goal, in SI units."""
    shown: dict[str, str]
    """Some of them, for people."""
    lesson: Lesson
    playback: dict[str, Any]

    def verdict(self) -> str:
        """Sum up in a sentence."""
        met = f"{sum(bool(one.met) for one in self.findings)} of {len(self.findings)} goals are met"
        return f"The body {self.failure}; {met}." if self.failure else f"The skill runs to its end, and {met}."

    def to_json(self) -> dict[str, Any]:
        """Return the outcome for programs."""
        findings = [finding._asdict() for finding in self.findings]
        return {"succeeded": self.failure is None, "failure": self.failure, "goals": findings, "figures": self.figures}

    def write_page(self, path: PathLike) -> None:
        """Write one self-contained HTML page. Only another page of Ukemi's is ever replaced."""
        check_page_path(path := Path(path), chosen=False)
        content = {"title": f"{path.stem}, coached on {self.policy.robot}", "verdict": self.verdict()}
        content |= {"facts": ", ".join(f"{name} {value}" for name, value in self.shown.items())}
        rows, phases = [one.row() for one in self.findings], [phase.name for phase in self.lesson.phases]
        parts = {"rows": rows, "lines": self.lesson.lines, "phases": phases, "playback": self.playback}
        write_text(path, render("coach.html", content | parts))


def perform(trainee: Trainee, lesson: Lesson, **origin: Any) -> Performance:
    """Run a lesson once, whole."""
    showing = trainee.show(lesson)
    reached, way = int(showing.attempt.phase[0]), WAYS[showing.attempt.way[0]]
    goals = sorted(lesson.goals, key=lambda goal: goal.phase)
    findings = tuple(_finding(goal, lesson, showing) for goal in goals)
    broken = [one for goal, one in zip(goals, findings, strict=True) if goal.bound and one.met is False]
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


def _finding(goal: Goal, lesson: Lesson, showing: Showing) -> Finding:
    row, reached = showing.attempt.rows[0, goal.phase], showing.attempt.phase[0] > goal.phase
    met = bool(goal.miss(row, lesson.chosen) <= (0 if goal.bound else 1)) if reached else None
    wanted, achieved = _written(goal, goal.aim(lesson.chosen)), _written(goal, goal.weights @ row) if reached else "-"
    return Finding(lesson.phases[goal.phase].name, goal.instruction, goal.what, wanted, achieved, met)


def _written(goal: Goal, values: Array) -> str:
    (unit, size), sway = goal.unit, ""
    if goal.what == UNREST:
        values, sway = np.array([np.linalg.norm(values[:3])]), f", sway {values[3]:.2f} m" * bool(values[3])
    values = (np.exp(values) if goal.what.endswith(STIFFNESS) else values) / size
    digits = 0 if abs(size) < 0.1 else 3 if np.max(goal.tolerance) < 0.03 else 2
    return ", ".join(f"{round(value, digits) + 0.0:.{digits}f}" for value in values) + unit + sway
