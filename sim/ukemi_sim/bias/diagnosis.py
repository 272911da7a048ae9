"""A bias in plain words: what stands out on the robot, how far to trust the simulator, and what to run next."""

import math
from collections.abc import Callable, Iterator
from dataclasses import asdict, dataclass
from typing import Any, NamedTuple

import numpy as np

from ukemi_sim.bias.model import Bias
from ukemi_sim.physics.dynamics import Quantity, known_quantity, motor_of

_WEAK = 0.75  # Of its siblings' strength.
_STICKY = 1.7  # Times its siblings' friction.
_WRONG_ZERO = math.radians(1.0)
_HEAVY = 1.3  # Times the model's mass.
_LONG_DELAY = 0.03  # s
_SURE = 3.0  # A finding is at least so many of the posterior's standard deviations from what is usual.
_MOST_NAMED = 6


@dataclass(frozen=True)
class Finding:
    """One thing that stands out."""

    joint: str | None
    """None for the robot as a whole."""
    kind: str
    """`weak`, `sticky`, `zero`, `mass` or `delay`."""
    value: float
    """The joint's strength or friction over its siblings', the zero's error [rad], the mass over the model's, or the
    delay [s]."""
    text: str


@dataclass(frozen=True)
class Diagnosis:
    """All that a bias has to tell its owner."""

    findings: tuple[Finding, ...]
    """The most surprising first."""
    trust: str
    """How far the simulator will be off on a run that it has not seen. It is empty if the bias does not know."""
    next_run: str
    """What would teach the simulator most."""

    def lines(self) -> list[str]:
        """Return it for people, a sentence or two to each line."""
        found = [finding.text for finding in self.findings] or ["Nothing stands out on this robot."]
        return [line for line in (*found, self.trust, self.next_run) if line]

    def to_json(self) -> dict[str, Any]:
        """Return the keys that `--json` prints."""
        return asdict(self) | {"findings": [asdict(finding) for finding in self.findings]}


class Estimate(NamedTuple):
    """A physical quantity's posterior, in its coordinate."""

    name: str
    prior: Quantity
    mean: float
    deviation: float

    @property
    def value(self) -> float:
        """In the quantity's own unit."""
        return float(self.prior.value(np.array(self.mean)))

    @property
    def surprise(self) -> float:
        """How far it lies from the typical value, in spreads of the prior."""
        return abs(self.mean - self.prior.prior_mean) / self.prior.spread


def estimates(bias: Bias) -> list[Estimate]:
    """Return a bias's physical quantities, the most surprising first."""
    posteriors = zip(bias.quantities, bias.mean, np.diag(bias.covariance), strict=False)
    found = [Estimate(name, known_quantity(name), mean, math.sqrt(variance)) for name, mean, variance in posteriors]
    return sorted(found, key=lambda estimate: -estimate.surprise)


def diagnose(bias: Bias) -> Diagnosis:
    """Say what a bias shows.

    Args:
        bias: One that was learned.

    Returns:
        The findings, with a sentence on trust and one on the next run.
    """
    return Diagnosis(tuple(_findings(bias)), _trust(bias), _next_run(bias))


def _findings(bias: Bias) -> Iterator[Finding]:
    for estimate in estimates(bias):
        joint, _, kind = estimate.name.rpartition(".")
        is_sure = abs(estimate.mean - estimate.prior.prior_mean) > _SURE * estimate.deviation
        is_judged = kind in _JUDGES and estimate.name not in bias.stand_ins
        if is_sure and is_judged and (finding := _JUDGES[kind](bias, joint, estimate.value)):
            yield finding


def _weak(bias: Bias, joint: str, value: float) -> Finding | None:
    strength = value / _siblings_value(bias, joint, "relative_strength")
    text = f"The servo of {joint} is weak: it has {strength:.0%} of the others' torque. Check its cable, or replace it."
    return Finding(joint, "weak", strength, text) if strength < _WEAK else None


def _sticky(bias: Bias, joint: str, value: float) -> Finding | None:
    friction = value / _siblings_value(bias, joint, "relative_friction")
    text = f"{joint} is sticky: it has {friction:.1f} times the others' friction. Check its gears."
    return Finding(joint, "sticky", friction, text) if friction > _STICKY else None


def _zero(bias: Bias, joint: str, value: float) -> Finding | None:
    text = (
        f"The zero of {joint}, or of a joint parallel to it, seems off by {math.degrees(value):+.1f}°. "
        "Run `ukemi calibrate joints`."
    )
    return Finding(joint, "zero", value, text) if abs(value) > _WRONG_ZERO else None


def _mass(bias: Bias, joint: str, value: float) -> Finding | None:
    part = f"link that {joint} turns" if joint else "body"
    text = f"The {part} weighs {value:.1f} times as much as in the model. If it carries a load, add that to the model."
    return Finding(joint or None, "mass", value, text) if value > _HEAVY else None


def _delay(bias: Bias, joint: str, value: float) -> Finding | None:
    text = f"Commands take {value * 1e3:.0f} ms to act, which is long. Check the adapter's latency."
    return Finding(None, "delay", value, text) if value > _LONG_DELAY else None


_JUDGES: dict[str, Callable[[Bias, str, float], Finding | None]] = {
    "relative_strength": _weak,
    "relative_friction": _sticky,
    "zero": _zero,
    "mass": _mass,
    "link_mass": _mass,
    "delay": _delay,
}


def _siblings_value(bias: Bias, joint: str, kind: str) -> float:
    """Return the median of a relative quantity among the other joints of the same drive train, or 1 without any."""
    trains = {name: motor_of(servo).drive_train for name, servo in zip(bias.joints, bias.servos, strict=True)}
    siblings = {f"{other}.{kind}" for other in bias.joints if other != joint and trains[other] == trains.get(joint)}
    return float(np.median([estimate.value for estimate in estimates(bias) if estimate.name in siblings] or [1.0]))


def _trust(bias: Bias) -> str:
    if bias.scatter is None:
        return ""
    return (
        f"On another run like these, expect nine of ten angles within {math.degrees(bias.scatter.floor):.1f}° of the "
        f"simulator's, plus {bias.scatter.share:.0%} of their distance from the goal. Other motions may be further off."
    )


def _next_run(bias: Bias) -> str:
    owners = {name.rpartition(".")[0] for name in bias.quantities}
    idle = [joint for joint in bias.joints if joint not in owners]
    if idle and len(bias.joints) > 1:
        named = ", ".join(idle[:_MOST_NAMED])
        if len(idle) > _MOST_NAMED:
            named += f" and {len(idle) - _MOST_NAMED} more"
        return f"If you will use {named}, next record a run that moves them. These logs do not."
    if not any(name.endswith(".limp_friction") for name in bias.quantities) and bias.bench:
        return "Next, record a run that lifts the weight and then switches torque off. These logs have none."
    if len(bias.logs) < 2:
        return "Next, record a different motion, and replay it with this bias to test it."
    return "Next, record the motion that you need. `ukemi replay --csv FILE --bands` shows where the bias is unsure."
