"""Landings from just above the floor, which take a fraction of a whole fall's time."""

from typing import NamedTuple

import numpy as np

from ukemi_core.errors import InputError
from ukemi_core.types import Array, Progress
from ukemi_sim.bodies.adult.landing import condition
from ukemi_sim.bodies.adult.landing.character import GROUPS, STRATEGIES
from ukemi_sim.bodies.adult.landing.fall import Faller
from ukemi_sim.bodies.adult.landing.starts import Start
from ukemi_sim.bodies.adult.landing.table import CONDITION, FLIGHT
from ukemi_sim.bodies.adult.landing.verdict import stress_of, verdict_of

_GENTLE = 700.0, 500.0  # Feet and hands first: a sample counts below this stress for each m/s of its speed [N s/m].


class FlightEnd(NamedTuple):
    """How a flight ended, and the stress of a rag doll from its start [N]."""

    limb: int
    qpos: Array
    qvel: Array
    doll: float


def flown(faller: Faller, table: Array, start: Start) -> FlightEnd:
    """Fall from a start, and return the state in which the reach began."""
    doll = stress_of(faller.drop(start).notes)
    fall = faller.fall(table, start)
    step = int(np.argmax(fall.notes.stage != FLIGHT))
    return FlightEnd(fall.limb, fall.notes.qpos[step].copy(), fall.notes.qvel[step].copy(), doll)


def shapes_the_flight(parameter: str) -> bool:
    """Tell whether a parameter is part of a landing pose or condition."""
    row, column = parameter.split("_", 1)
    return row in STRATEGIES and column in (*GROUPS, "pace", "height", *"abcd")


def fit_condition(
    faller: Faller, table: Array, limb: int, count: int, random: np.random.Generator, progress: Progress
) -> Array:
    """Try the controller on random arrivals, and return the condition amid the gentle landings, shape (4,)."""
    good = []
    for _ in range(count):
        arrival = condition.sample(table[limb, CONDITION], limb, random)
        verdict = verdict_of(faller.model, faller.arrive(table, arrival).notes, limb)
        if verdict.landed and verdict.stress < _GENTLE[limb] * np.linalg.norm(arrival.velocity):
            good.append(arrival)
    told = f"{STRATEGIES[limb].capitalize()} first: {len(good)} of {count} samples landed gently"
    if len(good) < condition.FEWEST:
        raise InputError(
            f"{told}, and a fit needs {condition.FEWEST}. Ask for more --generations, or use the shipped parameters."
        )
    found, margin = condition.fit(good)
    progress(f"{told}. The condition is {np.round(found, 3).tolist()}, with {np.degrees(margin):.0f}° to either side")
    return found
