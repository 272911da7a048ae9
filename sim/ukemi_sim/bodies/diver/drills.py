"""The diver learns its joints from random moves of one at a time (section 4.1.2).

The compensator makes all joints alike, so they share their models.
"""

import numpy as np

from ukemi_control.pulses.models import ModelsFile
from ukemi_control.pulses.pattern import Pattern, course, decode, either, holding
from ukemi_core.types import Array, Progress, quiet
from ukemi_sim.bodies.diver.flight import Flight
from ukemi_sim.bodies.diver.model import JOINTS, RANGES, TIMESTEP
from ukemi_sim.bodies.diver.synergies import TOP_SPEED
from ukemi_sim.pulses.learning import PractisedMoves, learn_mode

SCALES = np.array([2 * np.pi, 4 * TOP_SPEED, 0.35])
"""The ranges of a move's three parts in table 4.1. The thesis's errors are shares of them."""
MOVES, ITERATIONS = 1000, 1000
"""For each kind of pulses."""

_CLEAR = 0.1  # Of a joint's range, at either end, for the joints that stay.


def random_controls(brief: bool, random: np.random.Generator) -> Array:
    """Draw pulses from the ranges of table 4.1, and return them as controls."""
    if brief:
        parts = random.uniform(60, 400, 2)
        width = random.uniform(0.05, 0.11)
        height = parts.mean()
    else:
        parts = random.uniform(0.11, 0.18, 2)
        height = random.uniform(12, 320)
        width = parts.mean()
    return np.array([random.choice([-1, 1]) * height * width**2, parts[0] / parts.sum(), 2 * width])


def try_move(
    flight: Flight, joint: int, controls: Array, brief: bool, speed: float, random: np.random.Generator
) -> Array | None:
    """Move one joint of a floating diver in a random pose, and return the move. None says that it would not fit."""
    pattern = decode(controls, brief, 0.0, np.zeros(()), np.array(speed))
    end = float(pattern.duration)
    path, speeds, _ = course(*pattern, np.linspace(0, end - 1e-9, 16))
    lowest, highest = RANGES[joint] - [path.min(), path.max()]
    if lowest > highest or abs(speeds[-1] - speed) > 2 * TOP_SPEED:
        return None
    own = np.arange(len(JOINTS)) == joint
    angles = RANGES[:, 0] + np.ptp(RANGES, axis=1) * random.uniform(_CLEAR, 1 - _CLEAR, len(JOINTS))
    angles[joint] = random.uniform(lowest, highest)
    flight.start(angles, speed * own)
    moved = Pattern(angles, speed * own, pattern.edges[:, None], pattern.jumps[:, None])
    flight.fly(either(own, moved, holding(angles)), 0.0, end - TIMESTEP / 2)  # The last step before it is held.
    angle, last = (one[joint] for one in flight.joints)
    return np.array([angle + last * (end - flight.time) - angles[joint], last - speed, end])


def drill(
    flight: Flight, brief: bool, count: int, random: np.random.Generator, joint: int | None = None
) -> PractisedMoves:
    """Make so many random moves, of one joint or of each in turn."""
    rows: list[tuple[Array, float, Array]] = []
    while len(rows) < count:
        controls = random_controls(brief, random)
        speed = random.uniform(-TOP_SPEED, TOP_SPEED)
        move = try_move(flight, len(rows) % len(JOINTS) if joint is None else joint, controls, brief, speed, random)
        rows += [] if move is None else [(controls, speed, move)]
    return PractisedMoves(*map(np.array, zip(*rows, strict=True)))


def learn_joints(random: np.random.Generator, effort: float = 1.0, progress: Progress = quiet) -> ModelsFile:
    """Drill and train, with a share of the usual moves and iterations."""
    flight = Flight()
    modes = {}
    for name, brief in (("heights", True), ("widths", False)):
        progress(f"Learning the joints' models from {round(effort * MOVES)} moves with pulses of two {name}")
        practice = drill(flight, brief, round(effort * MOVES), random)
        modes[name] = learn_mode(practice, SCALES, round(effort * ITERATIONS), random)
    return ModelsFile(pause=0.0, **modes)
