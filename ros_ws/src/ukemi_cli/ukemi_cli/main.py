"""The `ukemi` command. Packages add subcommands through the entry point group `ukemi.commands`."""

import errno
import io
import signal
import sys
from collections.abc import Sequence
from importlib.metadata import entry_points

import click

from ukemi_core.errors import InputError, Stopped, UkemiError, missing_extra

GROUP = "ukemi.commands"


class _Subcommands(click.Group):
    """Imports each subcommand only when it is asked for."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return sorted(entry_points(group=GROUP).names)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        return next((point.load() for point in entry_points(group=GROUP, name=cmd_name)), None)


@click.group(cls=_Subcommands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="ukemi")
def ukemi() -> None:
    """Run Dynamixel robots, learn how they depart from their model, and correct their policies."""


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command line and return its exit code: 1 for a hardware fault, 2 for bad input, 130 if stopped."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # A degree sign must not crash an ASCII terminal.
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        return ukemi.main(arguments, prog_name="ukemi", standalone_mode=False) or 0
    except click.ClickException as error:
        error.show()
        return error.exit_code
    except click.Abort:
        return _fail(Stopped("Stopped. What was finished is saved."))
    except UkemiError as error:
        return _fail(error)
    except ModuleNotFoundError as error:
        return _fail(missing_extra(error))
    except OSError as error:
        if error.errno != errno.ENAMETOOLONG:
            raise
        return _fail(InputError(f"The path {str(error.filename)[:60]}... is too long. Choose a shorter one."))
    finally:
        signal.signal(signal.SIGTERM, previous)


def _fail(error: UkemiError) -> int:
    print(f"ukemi: {error}", file=sys.stderr)
    return error.exit_code
