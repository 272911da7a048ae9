"""Typing instructions. Nothing is lost: the policy is saved after each practice, and the lines in a draft beside it."""

import contextlib
import itertools
import signal
import sys
from collections.abc import Iterator
from pathlib import Path

import click

from ukemi_core import options
from ukemi_core.errors import InputError, Stopped
from ukemi_core.files import decode_text
from ukemi_sim.coaching.coached import SkillFiles
from ukemi_sim.coaching.files import write_skill
from ukemi_sim.coaching.session import Session
from ukemi_sim.coaching.words import bare

HELP = """\
Set up    BODY adult | bioloid_gp            POSE crouch hips 90 knees 80 ankles 30
          OBSTACLE box FROM 1 TO 1.3 HEIGHT 0.5      VARY distance FROM 0.8 TO 1.2      THEN
          PHASE lean POSE crouch FOR 0.6 s   PHASE fly POSE tuck UNTIL feet TOUCH floor
Coach     lean: MOVE downward BY 0.1 m       FLEX | EXTEND knees BY 20°         RELAX | STIFFEN arms BY 30 %
          TRANSLATE hands forward BY 0.2 m   ROTATE torso left BY 20°           ADJUST hips feet
          SPEED NEAR [1.2, 0, 2.4]           SPEEDUP | SLOWDOWN 20 %            TURNFASTER | TURNSLOWER 20 %
          PLACE feet NEAR [0.8, 0, *]        PUSH | PULL hands AGAINST box      BALANCE
          head IN FRONT OF root              SPIN backward                      PRACTISE
Session   UNDO   SHOW   LIST   SAVE file.skill   HELP   QUIT (or Ctrl-D)        Ctrl-C stops a practice.
Vectors are [forward, left, up]. An instruction is for the phase before its colon, or else for the last one named."""


def converse(session: Session, outputs: SkillFiles) -> None:
    """Coach at the terminal until QUIT or the end of the input, practising after each instruction.

    Everything is printed to standard error.

    Args:
        session: The session to go on with.
        outputs: Where the policy will go. The typed lines are kept in a new skill file beside it.

    Raises:
        Stopped: It ended before any phase was given.
    """
    stem = outputs.policy.stem
    names = (f"{stem}_{number}.skill" if number > 1 else f"{stem}.skill" for number in itertools.count(1))
    draft = next(path for name in names if not (path := outputs.policy.parent / name).exists())
    with contextlib.suppress(ImportError):
        import readline  # noqa: F401  It gives `input` editing and a history.
    options.progress(f"Type HELP for the words. What you say is kept in {draft}.")
    while True:
        try:
            line = _ask(session)
            if bare(line).lower() in ("quit", "exit"):
                break
            with _stopping_gently(session):
                _obey(session, outputs, draft, line)
        except EOFError:
            break
        except InputError as error:
            options.progress(str(error))
        except KeyboardInterrupt:
            options.progress("\nStopped. The best so far is kept; PRACTISE goes on, and QUIT ends.")
    if not session.lesson.phases:
        raise Stopped("No phase was given, so there is no policy to write.")


@contextlib.contextmanager
def _stopping_gently(session: Session) -> Iterator[None]:
    """Let Ctrl-C wait for the next generation. At once, it could leave a module half imported or compiled."""
    session.stop.clear()
    before = signal.signal(signal.SIGINT, lambda *_: session.stop.set())
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, before)
        session.stop.clear()


def _ask(session: Session) -> str:
    lesson = session.lesson
    prompt = f"{', '.join(lesson.phases[phase].name for phase in lesson.current) or 'coach'}> "
    if sys.stdin.isatty() and sys.stdout.isatty():
        return input(prompt).encode(errors="replace").decode()
    click.echo(prompt, nl=False, err=True)
    if not (raw := sys.stdin.buffer.readline(4096)):
        raise EOFError
    line = decode_text(raw)
    if not sys.stdin.isatty():
        options.progress(line.rstrip())
    return line


def _obey(session: Session, outputs: SkillFiles, draft: Path, line: str) -> None:
    word, _, rest = bare(line).partition(" ")
    if (word := word.lower()) in ("help", "?"):
        options.progress(HELP)
    elif word == "list":
        options.progress("\n".join(session.lesson.lines) or "Nothing has been said yet.")
    elif word == "save":
        write_skill(path := Path(line.strip()[4:].strip() or draft).expanduser(), session.lesson.lines)
        options.progress(f"Saved {path}")
    elif word == "show":
        _show(session, outputs)
    elif word == "undo":
        if rest:
            raise InputError("UNDO takes back one line. Type it alone, as often as needed.")
        options.progress(f"Took back: {session.undo()}")
        write_skill(draft, session.lesson.lines)
    elif word and not bare(line).lower().startswith("ukemi skill"):
        session.tell(line)
        write_skill(draft, session.lesson.lines)
        if session.lesson.pending or word in ("practise", "practice"):
            session.practise()
            _show(session, outputs)


def _show(session: Session, outputs: SkillFiles) -> None:
    performance = session.perform()
    performance.policy.save(outputs.policy)
    performance.write_page(outputs.page)
    if performance.findings:
        with (console := options.console()).capture() as captured:
            console.print(options.table([finding.row() for finding in performance.findings]))
        options.progress(captured.get().rstrip())
    options.progress(f"{performance.verdict()} Playback: {outputs.page}")
