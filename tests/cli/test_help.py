import re
import subprocess
import sys
from importlib.metadata import entry_points

import pytest

from ukemi_cli.group import GROUP, SUMMARIES

PLUGIN = """
import click

wave = click.Command("wave", help="Wave a hand.")
debug = click.Command("debug", hidden=True)
"""


def commands_by_section(text):
    """Return the subcommands that the help lists under each title, in its order."""
    sections = {}
    for title, rows in re.findall(r"^(\S.*):\n((?:  .+\n)+)", text, re.MULTILINE):
        if title != "Options":
            sections[title] = re.findall(r"^  (\S+)", rows, re.MULTILINE)
    return sections


@pytest.fixture
def plugin(tmp_path, monkeypatch):
    """Install a package that adds the subcommand `wave`, and a hidden one."""
    (tmp_path / "waving.py").write_text(PLUGIN)
    metadata = tmp_path / "waving-1.0.dist-info"
    metadata.mkdir()
    (metadata / "METADATA").write_text("Name: waving\nVersion: 1.0\n")
    (metadata / "entry_points.txt").write_text(f"[{GROUP}]\nwave = waving:wave\ndebug = waving:debug\n")
    monkeypatch.syspath_prepend(tmp_path)


def test_the_help_begins_with_setting_up_and_ends_with_the_papers(ukemi):
    text = ukemi("--help")
    sections = list(commands_by_section(text).items())
    assert sections[0] == ("Set up a robot", ["robot", "servo", "calibrate", "camera"])
    assert sections[-1] == ("Paper reproductions", ["coach"])
    assert text.index("bodies") > text.index("Paper reproductions:")


def test_every_subcommand_of_ukemi_has_one_section(ukemi):
    sections = commands_by_section(ukemi("--help"))
    listed = [name for names in sections.values() for name in names]
    assert sorted(listed) == sorted(entry_points(group=GROUP).names)
    assert "Other commands" not in sections


def test_the_help_gives_each_commands_own_summary_without_importing_it():
    assert {point.name: point.load().get_short_help_str(200) for point in entry_points(group=GROUP)} == SUMMARIES
    script = "import sys; from ukemi_cli.main import main; main(['--help']); sys.exit('numpy' in sys.modules)"
    subprocess.run([sys.executable, "-c", script], check=True, capture_output=True)


def test_a_plugin_is_listed_before_the_papers_unless_it_is_hidden(ukemi, plugin):
    text = ukemi("--help")
    assert list(commands_by_section(text).items())[-2] == ("Other commands", ["wave"])
    assert "Wave a hand." in text
