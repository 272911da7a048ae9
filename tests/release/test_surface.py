"""A program that was written against a release keeps working. `surface.json` holds what the releases offered."""

import json
from pathlib import Path

import pytest

from tests.release.surface import commands, describe
from tests.rig import SAMPLES
from ukemi_control.policy import load_policy

RELEASED = json.loads(Path(__file__).with_name("surface.json").read_text())


def breaks(released, present):
    """Say how a call that suited some parameters could fail or change with others."""

    def positional(parameters):
        first_star = next((place for place, text in enumerate(parameters) if text.startswith("*")), None)
        return [text.partition("=")[0] for text in parameters[:first_star]]

    old, new = ({text.partition("=")[0]: text.partition("=")[2] for text in one} for one in (released, present))
    found = [f"{name} is gone" for name in old if name not in new and name != "*"]
    found += [f"{name} has another default" for name, default in old.items() if default and new.get(name) != default]
    found += [f"{name} is required" for name, default in new.items() if not (default or name in old or "*" in name)]
    if positional(present)[: len(positional(released))] != positional(released):
        found.append("the order has changed")
    return found


@pytest.mark.parametrize(
    ("present", "count"),
    [
        ("a b=1 * c=2", 0),
        ("a b=1 c=2 d=3", 0),
        ("a b=2 * c=2", 1),
        ("a * b=1 c=2", 1),
        ("a b=1 * c=2 d", 1),
        ("b=1 * c=2", 2),
    ],
)
def test_a_break_in_a_signature_is_noticed(present, count):
    assert len(breaks(["a", "b=1", "*", "c=2"], present.split())) == count


@pytest.mark.parametrize("name", RELEASED["names"])
def test_a_documented_name_takes_what_it_took(name):
    released, present = RELEASED["names"][name], describe(name)
    for key in ("keys", "bases", "members"):
        assert set(released.get(key, ())) <= set(present.get(key, ()))
    assert set(present.get("abstract", ())) <= set(released.get("abstract", ())), "a subclass would lack these"
    for member, parameters in released.get("members", {}).items():
        assert parameters is None or not breaks(parameters, present["members"][member]), member


def test_every_command_takes_what_it_took():
    present = commands()
    for words, released in RELEASED["commands"].items():
        for flag, entry in released.items():
            assert set(entry["choices"]) <= set(present[words][flag]["choices"]) or not present[words][flag]["choices"]
        required = {flag for flag, entry in present[words].items() if entry["required"]}
        assert required <= {flag for flag, entry in released.items() if entry["required"]}, words


@pytest.mark.parametrize("file", RELEASED["digests"])
def test_a_stored_policy_keeps_its_digest(file):
    assert load_policy(SAMPLES / file).digest == RELEASED["digests"][file]
