"""The controller's parameters. `ROW_COLUMN` is a cell of a table that has a row for each stage."""

import json
import math
from collections.abc import Mapping
from functools import cache
from pathlib import Path

import numpy as np

from ukemi_control.controllers import Parameter
from ukemi_core.types import Array
from ukemi_sim.bodies.adult.landing.character import GROUPS

ROWS = (
    "feet",
    "hands",
    "impact",
    "catch",
    "crouch",
    "vault",
    "thrust",
    "dive",
    "roll",
    "ball",
    "rise",
    "stand",
    "open",
)
"""The first two serve the flight and the reach of each strategy. The roll passes from `roll` to `ball`, and `open` is
added to its pose for each m²/s by which its momentum exceeds `spin`."""
REACH, IMPACT, CATCH, CROUCH, VAULT, THRUST, DIVE, ROLL, BALL, RISE, STAND, OPEN = 0, *range(2, len(ROWS))
FLIGHT, LIMP = -1, -2
"""Stages without a row. A rag doll is limp throughout."""

_DEGREES = (-45, 90), (-50, 70), (-60, 185), (0, 145), (-70, 90), (-25, 135), (0, 150), (-50, 40), (-20, 85), (-25, 45)
_LIMITS = {
    **{group: (math.radians(low), math.radians(high)) for group, (low, high) in zip(GROUPS, _DEGREES, strict=True)},
    "pace": (4.0, 45.0),  # With which the pose is taken [1/s].
    "give": (0.01, 1.0),  # The weight of that pose in the limbs that land.
    "splay": (1.0, 20.0),  # That weight is so many times higher in their joints that move sideways.
    "height": (0.15, 1.05),  # Of the centre of mass; in the air, its distance from hands or feet [m].
    "lift": (0.0, 100.0),  # The weight of the upward force.
    "ahead": (-0.3, 1.5),  # The capture point, from the middle of hands or feet [m].
    "spin": (0.0, 2.0),  # Forward angular momentum over the mass [m²/s].
    "damping": (0.0, 100.0),  # Its weight.
    "lean": (-0.8, 6.3),  # Of the pelvis, or on the hands of the chest; in the roll, where this row holds [rad].
    "righting": (0.0, 5.0),  # Its weight.
    "levelling": (0.0, 8.0),  # The weight of no lean to the side.
    "steadying": (0.0, 100.0),  # The weight of no spin to the side, and half that of none about the vertical.
    "heel": (0.01, 1.0),  # The share of a toe's or finger's weight with which a heel or wrist is held down.
    "width": (0.05, 0.35),  # Of each hand or foot from their middle [m].
    "cushion": (0.005, 0.2),  # The gap over which hands or feet slow down [m].
    "backing": (-0.1, 0.1),  # For each m/s backwards, the capture point is aimed so much farther ahead [s].
    "past": (-0.3, 0.5),  # The stage ends with the centre of mass so far past the hands [m].
    "speed": (0.0, 4.0),  # Forward, once the hands are down [m/s].
    "urge": (0.0, 40.0),  # Its weight.
    "stiffness": (1.0, 20.0),  # In strengths for each radian.
    "a": (-0.2, 0.2),  # The landing condition: see `condition`.
    "b": (-0.3, 0.3),
    "c": (-0.3, 0.3),
    "d": (-2.0, 5.0),
}
COLUMNS = tuple(_LIMITS)
PACE, GIVE, SPLAY, HEIGHT, LIFT, AHEAD, SPIN, DAMPING, LEAN, RIGHTING, LEVELLING = range(len(GROUPS), len(GROUPS) + 11)
STEADYING, HEEL, WIDTH, CUSHION, BACKING, PAST, SPEED, URGE, STIFFNESS = range(LEVELLING + 1, len(COLUMNS) - 4)
POSE = slice(len(GROUPS))
CONDITION = slice(-4, None)


@cache
def parameters() -> dict[str, Parameter]:
    """Return the cells that the controller reads, with the shipped values."""
    shipped = json.loads(Path(__file__).with_name("shipped.json").read_text())
    return {
        f"{row}_{column}": Parameter(value, *((-3.0, 3.0) if row == "open" else _LIMITS[column]))
        for row, cells in shipped.items()
        for column, value in cells.items()
    }


def table_of(values: Mapping[str, float]) -> Array:
    """Return the table, shape (rows, columns). Parameters that are not given have their shipped values."""
    table = np.zeros((len(ROWS), len(COLUMNS)))
    for name, parameter in parameters().items():
        row, column = name.split("_", 1)
        table[ROWS.index(row), COLUMNS.index(column)] = values.get(name, parameter.default)
    return table
