import io

import numpy as np
import pytest

from ukemi_core.errors import InputError
from ukemi_core.operator import MAX_DISTANCE, ConsoleOperator, parse_distance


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


@pytest.mark.parametrize(
    ("text", "metres"),
    [("52.6", 0.526), ("0,526m", 0.526), ("526 MM", 0.526), ('20"', 0.508), ("2 ft", 0.6096), ("\u22123 cm.", -0.03)],
)
def test_a_distance_may_have_a_unit(text, metres):
    assert parse_distance(text) == pytest.approx(metres)


@pytest.mark.parametrize("text", ["1,234.5", "5 2", "1 m 20", "1_0", "3 km", "1e9", "inf", "cm", "50 cm/s"])
def test_what_could_be_misread_is_no_distance(text):
    assert parse_distance(text) is None


def test_any_distance_reads_back_and_any_text_is_a_distance_or_none():
    random = np.random.default_rng(0)
    for _ in range(500):
        metres, (unit, size) = random.uniform(-90, 90), [("", 0.01), ("m", 1), (" mm", 0.001)][random.integers(3)]
        text = f"{metres / size:.6f}{unit}".replace(".", random.choice([".", ","]))
        assert parse_distance(text) == pytest.approx(metres, abs=1e-6)
        found = parse_distance("".join(random.choice(list("0123.,-+e cmin"), random.integers(7))))
        assert found is None or abs(found) <= MAX_DISTANCE
