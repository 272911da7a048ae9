import io

import pytest

from ukemi_core.errors import InputError
from ukemi_core.operator import ConsoleOperator


@pytest.mark.parametrize(("typed", "go"), [("y\n", True), (" YES \n", True), ("\n", False), ("no\n", False)])
def test_only_a_yes_is_a_go_ahead(monkeypatch, typed, go):
    monkeypatch.setattr("sys.stdin", io.StringIO(typed))
    assert ConsoleOperator().go_ahead("Go?") is go


def test_silence_is_no_go_ahead(monkeypatch):
    monkeypatch.setattr("sys.stdin", io.StringIO())
    with pytest.raises(InputError, match="--yes"):
        ConsoleOperator().go_ahead("Go?")
    assert ConsoleOperator(yes=True).go_ahead("Go?")


@pytest.mark.parametrize(("typed", "metres"), [("48,5 cm\n", 0.485), ("far\nnan\n-3\n", -0.03), ("\n", None)])
def test_a_distance_is_asked_for_until_it_is_a_number(monkeypatch, typed, metres):
    monkeypatch.setattr("sys.stdin", io.StringIO(typed))
    assert ConsoleOperator().measure_distance() == metres
