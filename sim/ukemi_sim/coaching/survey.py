"""Everything that an instruction can ask about, at one instant, as one row of numbers in the world's frame.

Each instruction's goal is then a linear function of that row.
"""

import math
from typing import Any, NamedTuple

import mujoco
import numpy as np

from ukemi_core.types import Array
from ukemi_sim.physics.native import compiled

SITES = ("root", "torso", "head", "l_hand", "r_hand", "l_foot", "r_foot", "l_knee", "r_knee")
POINTS = (*SITES, "com", "cop")
# Where each quantity begins. Points [m] and the sites' roll, pitch and yaw [rad] have three columns each.
ANGLES = 3 * len(POINTS)
COM = ANGLES - 6
COP = ANGLES - 3
VELOCITY = ANGLES + 3 * len(SITES)
SPIN = VELOCITY + 3  # Angular momentum about the centre of mass [kg m²/s].
SWAY = SPIN + 3  # How far from the middle of the support the body was heading, on average over the phase [m].
JOINTS = SWAY + 1  # Angles [rad], and after them the logarithms of the stiffnesses.


class Views(NamedTuple):
    """Arrays of one `MjData`, and the index there of each of `SITES`."""

    sites: Array
    site_xpos: Array
    site_xmat: Array
    com: Array
    velocity: Array
    spin: Array

    @classmethod
    def of(cls, data: mujoco.MjData, sites: Array, root: int) -> "Views":
        """View the body whose tree begins at `root`."""
        whole = data.subtree_com[root], data.subtree_linvel[root], data.subtree_angmom[root]
        return cls(sites, data.site_xpos, data.site_xmat, *whole)


@compiled
def follow_angles(row: Array, views: Any) -> None:
    """Update the angles in a row so that whole turns add up. Yaw comes first, then roll, then pitch."""
    for index, site in enumerate(views.sites):
        axes = views.site_xmat[site]
        column = ANGLES + 3 * index
        row[column] = math.asin(min(max(axes[7], -1.0), 1.0))
        for offset, angle in ((1, math.atan2(-axes[6], axes[8])), (2, math.atan2(-axes[1], axes[4]))):
            row[column + offset] += (angle - row[column + offset] + math.pi) % math.tau - math.pi


@compiled
def survey(row: Array, views: Any) -> None:
    """Fill in the sites and the motion of the whole. The centre of pressure is left below the centre of mass."""
    follow_angles(row, views)
    for axis in range(3):
        for index, site in enumerate(views.sites):
            row[3 * index + axis] = views.site_xpos[site, axis]
        row[COM + axis], row[COP + axis] = views.com[axis], views.com[axis] if axis < 2 else 0.0
        row[VELOCITY + axis], row[SPIN + axis] = views.velocity[axis], views.spin[axis]


class Attempts(NamedTuple):
    """Runs of the first phases of a routine. Arrays begin with the axis (runs,)."""

    rows: Array
    """At the end of each phase, or of the run if that came first, shape (runs, phases, columns)."""
    phase: Array
    """In which each failed; the number of phases if it did not."""
    way: Array
    """How it failed, as an index into `WAYS`."""
    shortfall: Array
    """How far it was from finishing that phase, from 0 to 1."""


WAYS = ("fell forward", "fell backward", "fell sideways", "touched what it should not", "ran out of time")
FORWARD, BACKWARD, SIDEWAYS, TOUCHED, LATE = range(len(WAYS))


def blank(runs: int, phases: int, joints: int) -> Attempts:
    """Make attempts to fill in, none of which has failed.

    Args:
        runs: How many attempts.
        phases: How many phases each has.
        joints: How many joints the body has.

    Returns:
        The attempts, with rows of zeros.
    """
    rows = np.zeros((runs, phases, JOINTS + 2 * joints))
    return Attempts(rows, np.full(runs, phases), np.zeros(runs, dtype=int), np.zeros(runs))
