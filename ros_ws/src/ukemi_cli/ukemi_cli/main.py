"""The `ukemi` command: its exit codes, and a message in place of every traceback that is not Ukemi's own fault.

It imports next to nothing before it can answer Ctrl-C.
"""

import contextlib
import errno
import io
import signal
import sys
from collections.abc import Iterator, Sequence

from ukemi_core.errors import InputError, Stopped, TorqueStillOn, UkemiError, is_out_of_room, missing_extra


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command line and return its exit code: 1 for a hardware fault, 2 for bad input, 130 if stopped."""
    heard: list[int] = []
    try:
        with _interrupted_by_signals(heard):
            return _run(arguments)
    except (Exception, KeyboardInterrupt) as error:
        failure = _explained(error, was_interrupted=bool(heard))
    with contextlib.suppress(OSError):  # The terminal may be gone, or the disk that the output goes to full.
        print(f"ukemi: {failure}", file=sys.stderr)
    return failure.exit_code


def _run(arguments: Sequence[str] | None) -> int:
    import click

    from ukemi_cli.group import ukemi

    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # A degree sign must not crash an ASCII terminal.
    try:
        return ukemi.main(arguments, prog_name="ukemi", standalone_mode=False) or 0
    except click.ClickException as error:
        error.show()
        return error.exit_code
    except click.Abort as error:
        raise KeyboardInterrupt from error


@contextlib.contextmanager
def _interrupted_by_signals(heard: list[int]) -> Iterator[None]:
    """Have Ctrl-C, SIGTERM and a closed terminal raise `KeyboardInterrupt`, and note their numbers."""

    def interrupt(number: int, frame: object) -> None:
        heard.append(number)
        raise KeyboardInterrupt

    # What starts a program in the background, or by nohup, has it ignore these two.
    numbers = [number for number in (signal.SIGINT, signal.SIGHUP) if signal.getsignal(number) != signal.SIG_IGN]
    previous = {number: signal.signal(number, interrupt) for number in (*numbers, signal.SIGTERM)}
    try:
        yield
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)


def _explained(error: BaseException, was_interrupted: bool) -> UkemiError:
    """Return what to tell the user of an error. Raises it again if it is a fault in Ukemi."""
    cause: BaseException | None = error
    while cause is not None:  # Whatever went wrong on the way out, this must be said.
        if isinstance(cause, TorqueStillOn):
            return cause
        cause = cause.__context__
    if isinstance(error, UkemiError):
        return error
    if was_interrupted or isinstance(error, KeyboardInterrupt):  # An import turns an interrupt into any error.
        return Stopped("Stopped. What was finished is saved.")
    if isinstance(error, ModuleNotFoundError):
        return missing_extra(error)
    if isinstance(error, OSError) and error.errno == errno.ENAMETOOLONG:
        return InputError(f"The path {str(error.filename)[:60]}... is too long. Choose a shorter one.")
    if isinstance(error, OSError) and is_out_of_room(error):
        return InputError(f"A file cannot be written: {error.strerror}. Free some space on the disk.")
    raise error
