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
class SkillFiles:
    """The files of a coached skill."""

    policy: Path
    """The policy's file. The others go beside it."""

    @property
    def page(self) -> Path:
        """The HTML page that plays the motion."""
        return self.policy.parent / f"{self.policy.stem}.html"

    def member(self, parameter: str, value: float) -> Path:
        """Return the file of the policy for one value of the task parameter.

        Args:
            parameter: The parameter's name.
            value: Its value, in SI units.

        Returns:
            A path beside `policy`, with both in its name.
        """
        return self.policy.parent / f"{self.policy.stem}_{parameter}_{value:g}.json"

    def check(self) -> None:
        """Check that the policy and its page can be written.

        Raises:
            InputError: One cannot be written, or would replace a file of another kind.
        """
        check_replaceable(self.policy, "policy")
        if self.policy.suffix.lower() in (".html", ".skill"):
            raise InputError(f"{self.policy} is no name for a policy. End it in .json.")
        check_page_path(self.page, chosen=False)


@dataclass(frozen=True, kw_only=True)
class Coached:
    """The result of `coach`."""

    performance: Performance
    """The skill's policy, and what it achieves."""
    parameter: str
    """The name of its task parameter. It is empty if the skill has none."""
    members: dict[float, Performance | None]
    """The skill at each value of that parameter, or None where every attempt failed."""
    instructions: int
    """How many instructions were given."""
    simulations: int
    """How many simulations the practice took."""
    outputs: SkillFiles | None
    """The files that were written, or None without `out`."""

    def to_json(self) -> dict[str, Any]:
        """Describe the result as `--json` prints it.

        Returns:
            The files, the keys of `Performance.to_json`, the counts of instructions and simulations, and an entry for
            each member.
        """
        out = self.outputs
        members = []
        for value, member in self.members.items():
            path = str(out.member(self.parameter, value)) if out and member else None
            outcome = member.to_json() if member else {"succeeded": False}
            members.append({"value": value, "policy": path, **outcome})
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
        *skills: The skill files, in the order in which they are chained.
        out: Where to save the policy; by default nothing is saved. Its page, and the policies of a parameterised skill,
            go beside it.
        bias: For a robot, its bias or the bias's file. Without one, it practises on robots drawn from the prior.
        seed: Makes the practice repeatable.
        effort: Scales the length of every search, from 0 to 100. At 0 nothing is practised.
        progress: Is called with a line of text for each search.
        then: Is called with the session after the last file, to coach it further.

    Returns:
        The policy and what it achieves. A skill that fails is a result too, and raises no error.

    Raises:
        InputError: A file cannot be read or written, the effort is out of range, or a line is wrong. The message names
            the file and the line.
    """
    outputs = None if out is None else SkillFiles(Path(out))
    if outputs:
        outputs.check()
    files = [(path, read_skill(path)) for path in skills]

    dry_run = Session(bias=bias, seed=seed, effort=0.0)
    _tell_files(dry_run, files)
    if skills and not then:
        try:
            dry_run.family()
        except InputError as error:
            raise InputError(f"{skills[-1]}: {error}") from None

    session = Session(bias=bias, seed=seed, effort=effort, progress=progress)
    _tell_files(session, files)
    if then:
        session.folder = Path()
        then(session)
    return _finish(session, outputs)


def _tell_files(session: Session, files: list[tuple[PathLike, list[tuple[int, str]]]]) -> None:
    """Give a session the numbered lines of each file, with a THEN between two files."""
    for index, (path, lines) in enumerate(files):
        session.folder = Path(path).parent
        if index > 0:
            lines = [(1, "THEN"), *lines]
        for number, line in lines:
            try:
                session.tell(line)
            except InputError as error:
                raise InputError(f"{path}, line {number}: {error}") from None


def _finish(session: Session, outputs: SkillFiles | None) -> Coached:
    session.practise(whole=True)
    performance = session.perform()
    parameter = session.lesson.desired
    if outputs:
        performance.policy.save(outputs.policy)
        performance.write_page(outputs.page)
    family = session.family()
    members: dict[float, Performance | None] = {}
    for value in parameter.values.tolist() if parameter and session.effort else ():
        members[value] = member = session.perform(family[value]) if value in family else None
        if outputs and member and parameter:
            member.policy.save(outputs.member(parameter.name, value))
    return Coached(
        performance=performance,
        parameter=parameter.name if parameter else "",
        members=members,
        instructions=session.lesson.instructions,
        simulations=session.simulations,
        outputs=outputs,
    )
