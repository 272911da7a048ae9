"""Making a swimmer's library of laws.

The planner first swims from rest towards five distant targets. Then, as in section 3.5.2, trajectories are added: each
begins where the library so far has failed to close in on a moving target.
"""

from collections.abc import Mapping

import numpy as np

from ukemi_control.representations.laws import LawLibrary, LawsFile, most_laws
from ukemi_core.types import Array, Progress
from ukemi_sim.bodies.swimmer.course import Course, Sight
from ukemi_sim.bodies.swimmer.model import SwimmerShape
from ukemi_sim.bodies.swimmer.planner import SwimmingMpc
from ukemi_sim.bodies.swimmer.rollout import Swim, swim
from ukemi_sim.bodies.swimmer.steering import OwnFrame, Steersman
from ukemi_sim.planning.library import Laws, laws_along, library_of

_BEARINGS, _DISTANT, _FIRST_STEPS = np.linspace(0, np.pi, 5), 12.0, 100  # Mirror images cover the other side.
_STEPS, _FIRST_ITERATIONS = 40, 12  # Of each added run.
_PRACTICE_SPEED = 0.4  # Of the target and the obstacle [m/s].
_PATIENCE, _PROGRESS = 30, 1.5  # In so many steps, a swimmer should come so much nearer [m].
_SCALES = (1.5, 2.0, 1.0, 0.5, 0.2)  # Of the five kinds of column that `OwnFrame` has.


def teach(
    chain: SwimmerShape,
    values: Mapping[str, float],
    known: LawsFile | None,
    generations: int,
    seed: int,
    progress: Progress,
) -> LawsFile:
    """Return a library of laws.

    Args:
        chain: A swimmer in the plane.
        values: `torque_cost`, and those of `steered`.
        known: A library to extend.
        generations: Each adds a run of 40 laws for every link, and at least five runs, while there is room.
        seed: Picks the courses for practice. Their obstacle only steers the target: no law sees it.
        progress: Hears of each generation.
    """
    frame = OwnFrame(chain.links)
    mpc = SwimmingMpc(chain, values)
    random = np.random.default_rng([seed, chain.links])
    added = max(chain.links, 5)
    scale = np.repeat(_SCALES, [2, chain.links - 1, 2, 1, chain.links - 1])

    def library() -> LawsFile:
        return library_of(runs, scale, mpc.model.lowest, mpc.model.highest, digits=4)

    if known is None:
        targets = _DISTANT * np.column_stack([np.cos(_BEARINGS), np.sin(_BEARINGS)])
        runs = [_laws_from(mpc, frame, np.zeros(mpc.model.size), target, _FIRST_STEPS) for target in targets]
    else:
        runs = [Laws(np.zeros(len(known.states)), *map(np.array, (known.states, known.controls, known.gains)))]
    for generation in range(1, generations + 1):
        if len((file := library()).states) + added * _STEPS > most_laws(frame.columns, chain.links - 1):
            progress(f"The library is full, with {len(file.states)} laws.")
            break
        pilot = Steersman(chain.links, LawLibrary(file), values)
        gaps = []
        for _ in range(added):
            course = Course.drawn(int(random.integers(2**62)), 2, 1, _PRACTICE_SPEED, _PRACTICE_SPEED)
            tick = _weak_moment(done := swim(chain, pilot, course), random)
            target = pilot.aim(done.states[tick], course.at(tick * mpc.model.timestep))
            runs.append(_laws_from(mpc, frame, done.states[tick], target, _STEPS))
            gaps.append(done.gap)
        progress(f"Generation {generation} of {generations}: {len(file.states)} laws keep within {np.mean(gaps):.2f} m")
    return library()


def _laws_from(mpc: SwimmingMpc, frame: OwnFrame, start: Array, target: Array, steps: int) -> Laws:
    """Return the laws of a run towards a still target, in the swimmer's own frame."""
    mpc.see(Sight(target[None], np.zeros((1, 2))), 0.0)
    mpc.plan = None
    laws = laws_along(mpc, start, steps, first_iterations=_FIRST_ITERATIONS)
    gains = laws.gains @ np.array([frame.state_by_stored(state, target) for state in laws.states])
    return laws._replace(states=np.array([frame.stored(state, target) for state in laws.states]), gains=gains)


def _weak_moment(done: Swim, random: np.random.Generator) -> int:
    """Draw a tick, the more likely the less the swimmer then closed in."""
    distances = done.distances[:, 0]
    if len(distances) <= _PATIENCE:
        return 0
    before = distances[:-_PATIENCE]
    after = distances[_PATIENCE:]
    lack = np.maximum(np.minimum(before, _PROGRESS) - np.maximum(before - after, 0), 0) ** 2 + 1e-9
    return int(random.choice(len(lack), p=lack / lack.sum()))
