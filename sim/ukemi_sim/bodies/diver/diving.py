"""One dive, synergy after synergy, and how it is judged from MuJoCo's poses."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ukemi_control.pulses.models import JointModels
from ukemi_control.pulses.pattern import Pattern, either, holding
from ukemi_core.types import Array
from ukemi_sim.bodies.diver.drills import SCALES
from ukemi_sim.bodies.diver.flight import Flight
from ukemi_sim.bodies.diver.model import MIRROR, PLATFORM
from ukemi_sim.bodies.diver.synergies import LAYOUT, LEAN, TAKE_OFF, Dive, Synergy

TOLERANCE, TWIST_TOLERANCE = math.radians(10), math.radians(15)
"""The first is of the entry, of the somersault, and of each joint at the entry."""
LEAST_PIKE = math.radians(90)
UNREACHABLE = 0.0015
"""A dive is given up if the forward model expects a move to have this squared error, in `SCALES`."""
FAULTS = 5
"""The length of `DiveVerdict.faults`."""

_NEAR, _SLOW = 0.175, 0.75  # A joint this close to a pose is merely held there [rad], [rad/s].
_STRONGEST = 1000.0  # Of a pulse [rad/s²].

Chooser = Callable[[int, Array, float], float]
"""Given a decision's number, the state (somersault, twist, time) and the longest wait, returns the wait [s]."""


class DiveVerdict(NamedTuple):
    """A dive as it meets the water. Angles are in radians."""

    entry: float
    """Between the trunk and straight down."""
    somersault: float
    twist: float
    pike: float
    """The hips' deepest flexion."""
    bent: float
    """The largest error of a joint."""
    miss: float
    """The worst of the errors, in its tolerance."""
    faults: Array
    """The roots of the cost's terms: somersault, twist, cartwheel, rate of twist, and all of the joints."""
    given_up: bool
    """Whether a synergy was out of the joints' reach."""

    @property
    def cost(self) -> float:
        """That of equation 4.47, where the rate of twist weighs 25 times as much."""
        return float(self.faults @ self.faults)


def turns(qpos: Array) -> Array:
    """Return the somersault, twist and cartwheel at the end of some poses [rad]. They are the Euler angles YXZ."""
    w, x, y, z = qpos[:, 3:7].T
    somersault = np.unwrap(np.arctan2(2 * (x * z + w * y), 1 - 2 * (x * x + y * y)))[-1]
    twist = np.unwrap(np.arctan2(2 * (x * y + w * z), 1 - 2 * (x * x + z * z)))[-1]
    return np.array([somersault, twist, math.asin(np.clip(2 * (w * x - y * z)[-1], -1, 1))])


class Diver:
    """Performs one kind of dive. Without `models` it holds the pose in which it took off."""

    def __init__(self, dive: Dive, models: JointModels | None) -> None:
        self.dive = dive
        self._models = models
        self.flight = Flight()
        self.count = 0
        """Of the dives so far."""
        self.flight.start(LAYOUT, np.zeros(len(LAYOUT)))
        fingertips = self.flight.height_span()[1]
        self.flight.start(dive.angles, dive.speeds, LEAN)
        self._centre = np.array([self.flight.data.subtree_com[1, 0], 0.0, PLATFORM - self.flight.height_span()[0]])
        gravity = -self.flight.model.opt.gravity[2]
        rise = TAKE_OFF[2]
        self.duration = (rise + math.sqrt(rise**2 + 2 * gravity * (self._centre[2] - fingertips))) / gravity
        """Until the fingertips of a clean entry meet the water [s]."""

    def perform(self, choose: Chooser) -> DiveVerdict:
        """Dive once. `flight` keeps the record."""
        dive = self.dive
        flight = self.flight
        given_up = False
        self.count += 1
        flight.start(dive.angles, dive.speeds, LEAN)
        flight.launch(self._centre, np.array(TAKE_OFF), np.array([0.0, dive.momentum, dive.twist_momentum]))
        pattern = holding(dive.angles)
        begun = 0.0
        for number, synergy in enumerate(dive.synergies if self._models else ()):
            start = 0.0
            if number:
                ended = begun + dive.synergies[number - 1].duration
                flight.fly(pattern, begun, ended)
                longest = max(self.duration - ended - sum(one.duration for one in dive.synergies[number:]), 0.0)
                start = ended + choose(number - 1, np.append(turns(flight.record[0])[:2], ended), longest)
                flight.fly(pattern, begun, start)
            if given_up := (planned := self._plan(synergy)) is None:
                break
            assert planned is not None
            pattern = planned
            begun = start
        flight.fly(pattern, begun, self.duration)
        return self._judge(given_up)

    def _plan(self, synergy: Synergy) -> Pattern | None:
        assert self._models is not None
        angles, speeds = self.flight.joints
        changes = MIRROR * (synergy.pose - angles), -MIRROR * speeds  # So that both sides err alike.
        moves = np.column_stack([*changes, np.full(len(angles), synergy.duration)])
        pattern, expected = self._models.plan(moves, MIRROR * speeds, angles, speeds)
        pattern = pattern._replace(jumps=MIRROR * pattern.jumps)
        near = (np.abs(moves[:, :2]) < [_NEAR, _SLOW]).all(axis=1)
        reachable = (((expected - moves) / SCALES) ** 2).sum(axis=1) <= UNREACHABLE
        reachable &= np.abs(pattern.jumps).max(axis=0) <= _STRONGEST
        return either(near, holding(synergy.pose), pattern) if (near | reachable).all() else None

    def _judge(self, given_up: bool) -> DiveVerdict:
        flight = self.flight
        qpos = self.flight.record[0]
        (angles, speeds) = self.flight.joints
        (somersault, twist, cartwheel) = turns(qpos)
        off = angles - LAYOUT
        errors = somersault - self.dive.somersault, twist - self.dive.twist
        entry = math.acos(np.clip(2 * (qpos[-1, 4] ** 2 + qpos[-1, 5] ** 2) - 1, -1, 1))
        pike = -qpos[:, flight.dofs[:2] + 1].max(axis=1).min()
        bent = np.abs(off).max()
        miss = max(max(entry, abs(errors[0]), bent) / TOLERANCE, abs(errors[1]) / TWIST_TOLERANCE)
        miss = max(miss, 2.0) if given_up or pike < LEAST_PIKE else miss
        about_y = flight.data.qvel[3:5] @ [math.sin(twist), math.cos(twist)]
        twisting = flight.data.qvel[5] + math.tan(cartwheel) * about_y
        joints = math.sqrt(off @ off + speeds @ speeds)
        faults = np.array([errors[0], errors[1] / 2, cartwheel / 2, twisting / 10, joints / 10])
        return DiveVerdict(entry, somersault, twist, pike, bent, miss, faults, given_up)
