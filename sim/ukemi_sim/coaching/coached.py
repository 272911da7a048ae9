"""Coaching from start to end."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ukemi_core.errors import InputError
from ukemi_core.files import PathLike, check_replaceable
from ukemi_core.types import Progress, quiet
from ukemi_sim.coaching.files import read_skill
from ukemi_sim.coaching.results import Performance
from ukemi_sim.coaching.session import Session
from ukemi_sim.report.rendering import check_page_path

if TYPE_CHECKING:
    from ukemi_sim.bias import Bias


@dataclass(frozen=True)
class Outputs:
    """Where a policy and what belongs to it go."""

    policy: Path

    @property
    def page(self) -> Path:
        """The playback."""
        return self.policy.parent / f"{self.policy.stem}.html"

    def member(self, parameter: str, value: float) -> Path:
        """The policy for one value of the task parameter."""
        return self.policy.parent / f"{self.policy.stem}_{parameter}_{value:g}.json"

    def check(self) -> None:
        """Fail now if these cannot be written."""
        check_replaceable(self.policy, "policy")
        if self.policy.suffix.lower() in (".html", ".skill"):
            raise InputError(f"{self.policy} is no name for a policy. End it in .json.")
        check_page_path(self.page, chosen=False)


@dataclass(frozen=True, kw_only=True)
class Coached:
    """A coached skill."""

    performance: Performance
    parameter: str
    """The name of its task parameter, if it has one."""
    members: dict[float, Performance | None]
    """For values of that, the skill; None where every attempt failed."""
    instructions: int
    simulations: int
    outputs: Outputs | None

    def to_json(self) -> dict[str, Any]:
        """Return the result for programs."""
        out, members = self.outputs, []
        for value, member in self.members.items():
            path = str(out.member(self.parameter, value)) if out and member else None
            members.append({"value": value, "policy": path, **(member.to_json() if member else {"succeeded": False})})
        return {
            "policy": out and str(out.policy),
            "page": out and str(out.page),
            **self.performance.to_json(),
            "instructions": self.instructions,
            "simulations": self.simulations,
            "parameter": self.parameter or None,
            "members": members,
            "chosen": dict(self.performance.lesson.chosen),
        }


def coach(
    *skills: PathLike,
    out: PathLike | None = None,
    bias: "Bias | PathLike | None" = None,
    seed: int = 0,
    effort: float = 1.0,
    progress: Progress = quiet,
    then: Callable[[Session], None] | None = None,
) -> Coached:
    """Coach the skill in a file, or chain those in several. Every line is checked before any is practised.

    Args:
        skills: Skill files.
        out: Where to save the policy. Its page, and the policies of a parameterised skill, go beside it.
        bias: As for `Session`, like the next three.
        seed: Makes the practice repeatable.
        effort: Scales the length of every search.
        progress: Hears of each search.
        then: Goes on with the session after the files.
    """
    outputs = None if out is None else Outputs(Path(out))
    if outputs:
        outputs.check()
    texts = [read_skill(path) for path in skills]
    session = Session(bias=bias, seed=seed, effort=0.0)
    for rehearsing in (True, False):
        if not rehearsing:
            session = Session(bias=bias, seed=seed, effort=effort, progress=progress)
        for index, (path, lines) in enumerate(zip(skills, texts, strict=True)):
            session.folder = Path(path).parent
            for number, line in [(1, "THEN")] * bool(index) + lines:
                try:
                    session.tell(line)
                except InputError as error:
                    raise InputError(f"{path}, line {number}: {error}") from None
        if rehearsing and skills and not then:
            try:
                session.family()
            except InputError as error:
                raise InputError(f"{skills[-1]}: {error}") from None
    if then:
        session.folder = Path()
        then(session)
    return _finish(session, outputs)


def _finish(session: Session, outputs: Outputs | None) -> Coached:
    session.practise(whole=True)
    performance, wish = session.perform(), session.lesson.wish
    if outputs:
        performance.policy.save(outputs.policy)
        performance.write_page(outputs.page)
    family = session.family()
    members: dict[float, Performance | None] = {}
    for value in wish.values.tolist() if wish and session.effort else ():
        members[value] = member = session.perform(family[value]) if value in family else None
        if outputs and member and wish:
            member.policy.save(outputs.member(wish.name, value))
    return Coached(
        performance=performance,
        parameter=wish.name if wish else "",
        members=members,
        instructions=session.lesson.instructions,
        simulations=session.simulations,
        outputs=outputs,
    )
