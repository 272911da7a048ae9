import numpy as np
import pytest

from ukemi_core.errors import InputError
from ukemi_sim.compare import compare
from ukemi_sim.experiments import intervals, load_protocol
from ukemi_sim.transfer import transfer

HEAD = 'format = "ukemi.protocol"\nversion = 1\n'


def test_intervals_hold_the_truth_as_often_as_they_claim():
    found = [intervals.of_mean(row) for row in np.random.default_rng(0).normal(3, 2, (1500, 4)).tolist()]
    assert np.mean([one.low < 3 < one.high for one in found]) == pytest.approx(0.95, abs=0.02)
    assert intervals.of_share([False] * 10) == pytest.approx((0, 0, 0.2775), abs=1e-4)
    assert intervals.of_mean([1.0]).describe(1) == "1.0"


@pytest.mark.slow
def test_a_comparison_tells_a_worse_policy_from_an_equal_one(ukemi, track_policy, tmp_path):
    track_policy.with_parameters({"lead": 0.25}).save(tmp_path / "early.json")
    policies = '[policies]\nfirst = "track"\n"<b>same" = "track"\nearly = "early.json"\n'
    (path := tmp_path / "lead.toml").write_text(f"{HEAD}repeats = 3\n{policies}")
    summary = ukemi("compare", path, "--robot", "pendulum", "--json")
    order = [trial["name"] for trial in summary["trials"]]
    assert len({tuple(order[start : start + 3]) for start in (0, 3, 6)}) > 1
    first, same, early = summary["comparison"]
    assert first["trials"] == same["trials"] == early["trials"] == 3
    assert same["cost_difference"]["low"] < 0 < same["cost_difference"]["high"] < early["cost_difference"]["low"]
    assert "early does worse than first" in ukemi("compare", path, "--robot", "pendulum")
    assert "<b>same" not in (tmp_path / "experiments/lead/report.html").read_text()

    path.write_text(f"{HEAD}repeats = 4\n{policies}")
    with pytest.raises(InputError, match="another protocol"):
        compare(path, "experiments/lead", robot="pendulum")
    with pytest.raises(InputError, match="holds a comparison"):
        transfer("track", "experiments/lead", robot="pendulum")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('repeats = 1\n[policies]\na = "walk"', "repeats"),
        ('repeats = 2\nshufle = false\n[policies]\na = "walk"', "shufle"),
        ("repeats = 2\n[policies]", "policies"),
        ('repeats = 2\n[policies]\na = "missing.json"', "policy a: Cannot read"),
        ('repeats = 2\n[policies]\na = "walk"\nb = "track"', "mixes the tasks"),
    ],
)
def test_a_bad_protocol_is_refused(tmp_path, bioloid, text, cause):
    (tmp_path / "protocol.toml").write_text(HEAD + text)
    with pytest.raises(InputError, match=cause):
        load_protocol(tmp_path / "protocol.toml", bioloid)
