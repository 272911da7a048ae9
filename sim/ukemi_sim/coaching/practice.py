"""Practising: CMA-C on the rigs' parameters."""

import threading
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ukemi_core.types import Array, Progress
from ukemi_sim.coaching.lesson import Lesson
from ukemi_sim.coaching.survey import WAYS, Attempts
from ukemi_sim.coaching.trainee import Simulator, Trainee
from ukemi_sim.optimisers import Evolution, Failures

FAILURE = 1000.0
"""What each phase costs that a run did not finish."""
POPULATION = 16
_STALL = 8  # A search ends after so many generations without much gain, and one more for each parameter.
_GOOD = 4.0  # A cost that is not worth another search.
_STEPS = (0.06, 0.04, 0.12)  # Of the searches over all phases, as shares of the dials' range.
_RESTARTS = 2
_FIRST_STEP = 0.2
_LAST_STEPS = (0.01, 0.03, 0.06)


class Marks(NamedTuple):
    """Of candidates, each over its runs."""

    cost: Array
    failed: Array
    """As for `Failures.add`: the `WAYS`, then the constraints."""
    met: Array
    """Whether nothing failed and every goal is within its tolerance."""


def mark(lesson: Lesson, attempts: Attempts, desired_values: Mapping[str, float], candidates: int) -> Marks:
    """Score the lesson's last skill. The terms of a phase count once a run has come to it."""
    phases = attempts.rows.shape[1]
    goals = [goal for goal in lesson.goals if lesson.first <= goal.phase < phases]
    reached = attempts.phase.copy()
    shortfall = attempts.shortfall.copy()
    failed = [np.where(reached == phases, 0.0, np.where(attempts.way == way, 1.0, np.nan)) for way in range(len(WAYS))]
    cost = np.zeros(len(reached))
    worst = np.zeros(len(reached))
    for goal in sorted(goals, key=lambda goal: (goal.phase, goal.bound)):
        miss = goal.miss(attempts.rows[:, goal.phase], desired_values)
        cost += np.where(reached >= goal.phase, np.hypot(miss, 1) - 1 + miss * goal.bound, 0.0)
        worst = np.maximum(worst, miss)
        if goal.bound:
            failed.append(np.where(attempts.phase > goal.phase, miss > 0, np.nan))
            broken = (reached > goal.phase) & (miss > 0)
            reached[broken] = goal.phase
            shortfall[broken] = 0.0
    cost = FAILURE * (np.tanh(cost / FAILURE) + phases - reached) + 20 * shortfall
    met = (reached == phases) & (worst <= 1)
    ways = np.column_stack(failed).reshape(candidates, -1, len(failed))
    return Marks(cost.reshape(candidates, -1).mean(axis=1), np.fmax.reduce(ways, 1), met.reshape(candidates, -1).all(1))


class Practice:
    """Improves lessons, and remembers failures for as long as the same dials are searched.

    Args:
        trainee: Who practises.
        seed: Makes it repeatable.
        effort: Scales the length of every search.
        progress: Hears of each search.
        stop: Interrupts at the next generation.
    """

    def __init__(self, trainee: Trainee, seed: int, effort: float, progress: Progress, stop: threading.Event) -> None:
        self._trainee = trainee
        self._effort = effort
        self._progress = progress
        self._stop = stop
        self._random = np.random.default_rng(seed)
        self._memory: dict[tuple, Failures] = {}
        self.simulations = 0
        self._leader = Lesson()
        self._kept: tuple[float, Lesson] = np.inf, self._leader

    def run(self, lesson: Lesson, desired_values: Mapping[str, float] | None = None) -> tuple[Lesson, bool]:
        """Practise up to the lesson's horizon. Returns the result, and whether it gets that far without failing.

        A whole skill that goes on failing was led astray by its early phases, so it is learned again from the start.
        """
        self._desired_values = desired_values or {}
        self._kept = (np.inf, lesson)
        self._leader = lesson
        restarts = _RESTARTS if lesson.horizon == len(lesson.phases) and not desired_values and self._own(lesson) else 0
        for attempt in range(restarts + 1):
            if attempt:
                self._progress("Practising again from the key poses")
            self._climb(self._afresh(lesson) if attempt else lesson)
            self._kept = min(self._kept, (self._cost, self._leader), key=lambda pair: pair[0])
            if self._cost < FAILURE:
                break
        return replace(self._kept[1], pending=frozenset()), self._kept[0] < FAILURE

    def succeeds(self, lesson: Lesson) -> bool:
        """Tell whether a lesson gets to its horizon without failing."""
        simulate = self._trainee.simulators(lesson, lesson.horizon)[-1]
        return bool(mark(lesson, simulate(lesson.values[None]), {}, 1).cost[0] < FAILURE)

    @property
    def best(self) -> Lesson:
        """Of the practice under way, for when it is interrupted."""
        return self._kept[1] if np.isfinite(self._kept[0]) else self._leader

    def _own(self, lesson: Lesson) -> list[int]:
        return [index for index, dial in enumerate(lesson.dials) if lesson.first <= dial.phase < lesson.horizon]

    def _afresh(self, lesson: Lesson) -> Lesson:
        """Return the lesson with its dials practised from zero, a phase at a time, up to the last with a goal."""
        values = lesson.values.copy()
        values[self._own(lesson)] = 0.0
        lesson, done = replace(lesson, values=values), lesson.first
        for phase in sorted({goal.phase for goal in lesson.goals if lesson.first <= goal.phase < lesson.horizon - 1}):
            self._climb(replace(lesson, horizon=phase + 1, pending=frozenset(range(done, phase + 1))))
            lesson = replace(self._leader, horizon=lesson.horizon)
            done = phase + 1
        return replace(lesson, pending=frozenset(range(done, lesson.horizon)))

    def _climb(self, lesson: Lesson) -> None:
        """Search the dials that are untried or have new instructions, and then all until the run does not fail.

        A whole skill is searched for as long as that gains much, and at last on the simulator that counts.
        """
        self._leader, own, whole = lesson, self._own(lesson), lesson.horizon == len(lesson.phases)
        new = [index for index in own if lesson.dials[index].phase in lesson.pending or not lesson.values[index]]
        *quick, exact = self._trainee.simulators(lesson, lesson.horizon)
        simulate = quick[0] if quick else exact
        self._begin(simulate)
        arrives = self._cost < FAILURE * (lesson.horizon - min(lesson.pending, default=0) + 1)
        if new and lesson.pending and arrives and not self._met:
            self._search(simulate, new, _FIRST_STEP * self._trainee.boldness, chained=new == own)
        for step in _STEPS if own or lesson.earlier else ():
            if self._met:
                break
            before = self._cost
            self._search(simulate, own, step)
            if self._cost < FAILURE and (not whole or self._cost < _GOOD or self._cost > 0.7 * before):
                break
        if quick and whole:
            enough = 1.2 * self._cost + 0.5
            promising = self._cost < FAILURE
            self._begin(exact)
            for step in _LAST_STEPS if own and promising else ():
                if self._cost > enough and not self._met:
                    self._search(exact, own, step, enough=enough)
                enough = max(enough, min(self._cost, FAILURE - 1))

    def _begin(self, simulate: Simulator) -> None:
        marks = self._marks(simulate, self._leader.values[None])
        self._cost = float(marks.cost[0])
        self._met = bool(marks.met[0])

    def _marks(self, simulate: Simulator, dials: Array) -> Marks:
        attempts = simulate(dials)
        self.simulations += len(attempts.phase)
        marks = mark(self._leader, attempts, self._desired_values, len(dials))
        return marks._replace(cost=marks.cost + self._trainee.reluctance * (dials**2).sum(axis=1))

    def _search(
        self, simulate: Simulator, free: list[int], step: float, chained: bool = True, enough: float = 0
    ) -> None:
        """Search some dials, and if `chained` also the task parameter of the skill before."""
        lesson = self._leader
        family = lesson.earlier if chained else None
        first = (lesson.values[free] + 1) / 2
        if family:
            desired = family.desired
            first = np.append(
                first, (lesson.chosen[desired.name] - desired.lowest) / (desired.highest - desired.lowest)
            )
        evolution = Evolution(first, step, self._random, POPULATION, self._failures(lesson, free, family is not None))
        history = []
        began = self.simulations
        stall = _STALL + len(first)
        for _ in range(max(round(self._trainee.patience * self._effort), 1)):
            if self._stop.is_set():
                raise KeyboardInterrupt
            candidates = evolution.ask()
            dials = np.tile(lesson.values, (len(candidates), 1))
            members = np.zeros(0, dtype=int)
            if family:
                members = family.nearest(candidates[:, -1])
                dials[:, : family.dials.shape[1]] = family.dials[members]
            dials[:, free] = 2 * candidates[:, : len(free)] - 1
            marks = self._marks(simulate, dials)
            evolution.tell(marks.cost, marks.failed)
            if marks.cost[winner := marks.cost.argmin()] < self._cost:
                chosen = {family.desired.name: float(family.values[members[winner]])} if family else {}
                self._leader = replace(lesson, values=dials[winner], chosen={**lesson.chosen, **chosen})
                self._cost = float(marks.cost[winner])
                self._met = bool(marks.met[winner])
            history.append(np.quantile(marks.cost, 0.2, method="lower"))
            old = min(history[:-stall], default=np.inf)
            recent = min(history[-stall:])
            if self._met or self._cost <= enough or old - recent < 0.05 * (recent % FAILURE) + 0.02:
                break
        state = "goals met" if self._met else f"cost {self._cost:.1f}"
        if self._cost >= FAILURE:
            state = f"still failing in {lesson.phases[lesson.horizon - int(self._cost // FAILURE)].name}"
        phases = ", ".join(dict.fromkeys(lesson.phases[lesson.dials[index].phase].name for index in free))
        self._progress(f"Practising {phases or 'the chain'}: {self.simulations - began} simulations, {state}")

    def _failures(self, lesson: Lesson, free: list[int], chained: bool) -> Failures:
        """Return what was learned where the same dials meant the same motion and the same constraints."""
        bounds = [goal for goal in lesson.goals if goal.bound and goal.phase < lesson.horizon]
        key = (
            repr((lesson.phases[: lesson.horizon], lesson.obstacles, [lesson.dials[index] for index in free], chained)),
            np.delete(lesson.values, free).tobytes(),
            tuple((goal.phase, goal.what, goal.aim(self._desired_values).tobytes()) for goal in bounds),
        )
        return self._memory.setdefault(key, Failures())
