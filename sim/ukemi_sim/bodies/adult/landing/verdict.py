"""What physically happened in a fall, from MuJoCo's poses and forces. It never asks for the controller's stage."""

import math
from typing import NamedTuple

import mujoco
import numpy as np

from ukemi_core.rotations import GRAVITY
from ukemi_sim.bodies.adult.landing.character import HANDS, MASS, TIMESTEP
from ukemi_sim.bodies.adult.landing.stepping import Notes
from ukemi_sim.coaching.judge import LAST, Steps, judge

_TURN = math.radians(270), math.radians(90)  # The least forward turn of a roll, feet first and hands first.
_BORNE = 0.05 * MASS * GRAVITY  # The least impulse on the back [N s].


class LandingVerdict(NamedTuple):
    """Forces are peaks over the whole run [N]."""

    as_meant: bool
    """The floor was first touched by the hands, or the feet, as the strategy says, and by nothing else."""
    rolled: bool
    """After that touch the pelvis was upside down, then the back bore weight, and in all the pelvis turned forward."""
    standing: bool
    """As `judge` has it: at the end upright and at rest, on both feet and nothing else."""
    stress: float
    """The force that holds two links together: the mean of each joint's peak."""
    head: float
    """The floor's force on the head."""
    turn: float
    """Of the pelvis about its left axis, since the first touch [rad]."""

    @property
    def landed(self) -> bool:
        """Whether all three hold."""
        return self.as_meant and self.rolled and self.standing


def stress_of(notes: Notes) -> float:
    """Return `LandingVerdict.stress`."""
    return float(notes.stress.max(axis=0).mean())


def verdict_of(model: mujoco.MjModel, notes: Notes, limb: int) -> LandingVerdict:
    """Judge a fall that was meant to land on `limb`."""
    names = [model.body(link).name for link in range(1, model.nbody)]
    first = int(notes.support.any(axis=1).argmax())
    touched = {names[link][2:] for link in np.flatnonzero(notes.support[first])}
    support = notes.support[first:]
    axes = notes.axes[first:]
    turn = notes.qvel[first:, 4].sum() * TIMESTEP
    inverted = np.maximum.accumulate(axes[:, 8] < -0.5)
    face_up = axes[:, 6] > 0
    back = support[inverted & face_up][:, [names.index(name) for name in ("chest", "abdomen", "pelvis")]]
    rolled = back.sum() * TIMESTEP > _BORNE and turn > _TURN[limb]
    count = round(LAST / TIMESTEP)
    end = Steps(np.arange(count) * TIMESTEP, notes.qpos[-count:], notes.qvel[-count:], notes.ctrl[-count:])
    standing = len(notes.qpos) > count and axes[-1, 8] > 0 and judge(model, end)["standing"]
    as_meant = touched == {"hand" if limb == HANDS else "foot"}
    head = support[:, names.index("head")].max()
    return LandingVerdict(as_meant, bool(rolled), bool(standing), stress_of(notes), float(head), float(turn))
