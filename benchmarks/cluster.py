"""What a generation costs on a cluster, part by part, and from that where more workers stop paying.

A generation is cut as for so many workers, and its pieces are run and timed on those that there are. The projected time
is the caller's own work, plus the round trip of all the pieces' messages, plus the longest piece. Of a generation that
grows with the workers, only as many pieces are run as there are workers, since all are alike.
"""

import contextlib
import itertools
import math
import os
import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple
from unittest import mock

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.common import CLUSTER, Check, Result
from benchmarks.loopback import Loopback, echo, timed
from ukemi_control.falling.guard import Guard
from ukemi_control.guarding import library_of
from ukemi_control.tasks import get_task
from ukemi_core.options import progress
from ukemi_core.robot import load_robot
from ukemi_core.types import Array
from ukemi_sim.bias import Bias
from ukemi_sim.cluster import HERE, Workers, workers_of
from ukemi_sim.cluster.packing import pack
from ukemi_sim.cluster.remote import RemoteWorkers
from ukemi_sim.cluster.workers import CANDIDATES_EACH, MOST_CANDIDATES
from ukemi_sim.falling.landing import Landing, held_peaks
from ukemi_sim.falling.parts import TOPPLING
from ukemi_sim.falling.tryout import Candidates
from ukemi_sim.falling.tuning import Variations
from ukemi_sim.falling.world import World
from ukemi_sim.optimisers import cma_es
from ukemi_sim.problems import SearchOptions
from ukemi_sim.problems.robot_objective import POPULATION, SAMPLES, RobotObjective

NEAR_BEST = 1.25
"""More workers have stopped paying once a generation takes at most this many times the least projected time."""

_FALL_POPULATION = 80  # Of the longest search for a fall.
_OWN_WORKERS = 2
_MANY_WORKERS = 100
_WIDE = 2  # The widest search gives each worker so many usual generations.


class _Watched(Workers):
    """Cuts a batch into a set number of pieces, and keeps what came of the last one."""

    is_remote = True
    inner: Workers = HERE
    pieces = 1
    most_run: int | None = None
    """The other pieces are given the answers of these."""

    def count(self) -> int:
        return self.pieces

    def map(self, work: Callable, common: Any, jobs: Iterable) -> list:
        self.common = common
        self.jobs = [(work, job) for job in jobs]
        start = time.perf_counter()
        answers, self.seconds = zip(*self.inner.map(timed, common, self.jobs[: self.most_run]), strict=True)
        self.answers = list(itertools.islice(itertools.cycle(answers), len(self.jobs)))
        self.waited = time.perf_counter() - start
        return list(self.answers)


class _Search(NamedTuple):
    """`costs` scores candidates, and draws from the generator that the search was made with."""

    start: Array
    options: dict[str, Any]
    simulations: int
    costs: Callable[[Array], Array]


def measure(seed: int, quick: bool) -> Result:
    """Measure on the cluster that was named, or else on two workers of this computer."""
    cases: dict[str, tuple[Callable[..., _Search], tuple[int, ...]]] = {
        "walk": (lambda *given: _refining("walk", "bioloid_gp", *given), (1, 2, 4, 7, 14)),
        "fall": (_falling, (1, 2, 5, 10, 20, 40)),
    }
    if quick:
        cases = {"track": (lambda *given: _refining("track", "pendulum", *given), (1, 2))}
    result = Result()
    with _workers() as remote, threadpool_limits(1):
        for name, (make, splits) in cases.items():
            progress(f"Measuring a generation of {name}")
            random = np.random.default_rng(seed)
            watched = _Watched()
            case = _Case(make(random, watched), random, watched, remote, 1 if quick else 3)
            _report(result, name, case, splits)
            _report_growth(result, name, case, 3 if quick else _MANY_WORKERS)
    return result


@contextlib.contextmanager
def _workers() -> Iterator[RemoteWorkers]:
    with contextlib.ExitStack() as stack:
        if (remote := CLUSTER.get()) is None:
            own = stack.enter_context(Loopback())
            started = [own.add_worker() for _ in range(_OWN_WORKERS)]
            remote = stack.enter_context(workers_of(own.address))
            while remote.count() < len(started) and all(worker.poll() is None for worker in started):
                time.sleep(0.1)
        assert isinstance(remote, RemoteWorkers)
        yield remote


def _refining(task: str, name: str, random: np.random.Generator, workers: Workers) -> _Search:
    robot = load_robot(name)
    objective = RobotObjective(
        robot, start := get_task(task).first_policy(robot), Bias.prior(robot), SearchOptions(workers=workers)
    )
    objective.random = random
    options = {"step": objective.task.first_step, "popsize": POPULATION, "bounds": [0, 1]}
    first = objective.space.scaled(start).clip(0.001, 0.999)
    return _Search(first, options, POPULATION * SAMPLES, lambda asked: objective.cost(asked, objective.draw(SAMPLES)))


def _falling(random: np.random.Generator, workers: Workers) -> _Search:
    robot = load_robot("bioloid_gp")
    pushes = 4
    world = World(robot, Bias.prior(robot), random, workers=workers)
    library = library_of(robot)
    assert library is not None
    moments = world.push(partial(Guard, robot, library), np.full(pushes, TOPPLING[1]), np.zeros(pushes), 0).moments
    assert moments is not None
    search = Landing(world, moments, held := held_peaks(world, moments), np.median(held, axis=1), False, random)
    forwards = min(library.falls, key=lambda plan: abs(plan.direction))
    variations = Variations(world, search.layout, Candidates.of(forwards), False)

    def costs(asked: Array) -> Array:
        candidates, penalty = variations(asked)
        return search.costs(candidates, search.draw(1)).mean(axis=1) + penalty

    options = {"step": 0.17, "popsize": _FALL_POPULATION, "CMA_diagonal": True}
    return _Search(np.zeros(variations.size), options, _FALL_POPULATION, costs)


class _Case:
    """Runs one and the same generation in different places. Times are the least of some repeats [s]."""

    def __init__(
        self, search: _Search, random: np.random.Generator, watched: _Watched, remote: RemoteWorkers, repeats: int
    ) -> None:
        self.search = search
        self.watched = watched
        self.remote = remote
        self._repeats = repeats
        self._random = random
        self._state = random.bit_generator.state
        self._expected = self._generation(HERE, 1)[0]
        self._generation(remote, min(remote.count(), search.options["popsize"]))  # Workers import, and get the scene.

    def locally(self, threads: int) -> float:
        with mock.patch.dict(os.environ, UKEMI_THREADS=str(threads)):
            return min(self._generation(HERE, 1)[1] for _ in range(self._repeats))

    def split(self, pieces: int, each: int | None = None) -> dict[str, float]:
        """Cut the usual generation into pieces, or else one that has `each` candidates for every piece."""
        watched = self.watched
        watched.most_run = self.remote.count() if each else None
        population = pieces * each if each else self.search.options["popsize"]
        runs = []
        differing = 0
        for _ in range(self._repeats):
            before = replace(self.remote.traffic)
            costs, seconds = self._generation(self.remote, pieces, population)
            after = replace(self.remote.traffic)
            start = time.perf_counter()
            self.remote.map(echo, watched.common, zip(watched.jobs, watched.answers, strict=True))
            runs.append([seconds, seconds - watched.waited, time.perf_counter() - start, max(watched.seconds)])
            differing += 0 if each else int((costs != self._expected).sum())
        measured, caller, round_trip, piece = np.min(runs, axis=0).tolist()
        robots = self.search.simulations // self.search.options["popsize"]
        return {
            "workers": pieces,
            "simulations": math.ceil(population / pieces) * robots,
            "sent": (after.jobs - before.jobs) / pieces,
            "returned": (after.answers - before.answers) / pieces,
            "caller": caller,
            "round_trip": round_trip,
            "piece": piece,
            "projected": caller + round_trip + piece,
            "differing": differing,
        } | ({"measured": measured} if pieces <= self.remote.count() else {})

    def _generation(self, workers: Workers, pieces: int, population: int | None = None) -> tuple[Array, float]:
        self._random.bit_generator.state = self._state
        self.watched.inner = workers
        self.watched.pieces = pieces
        options = self.search.options | ({"popsize": population} if population else {})
        strategy = cma_es(self.search.start, random=self._random, **options)
        start = time.perf_counter()
        costs = self.search.costs(np.array(asked := strategy.ask()))
        strategy.tell(asked, costs.tolist())
        return costs, time.perf_counter() - start


def _times(row: dict[str, float]) -> dict[str, str]:
    keys = "caller", "round_trip", "piece", "projected", "measured"
    return {key.replace("_", " "): f"{row[key] * 1e3:.0f} ms" if key in row else "-" for key in keys}


def _report(result: Result, name: str, case: _Case, splits: tuple[int, ...]) -> None:
    local = [case.locally(threads) for threads in (1, 2)]
    rows = [case.split(pieces) for pieces in splits]
    scene = len(pack(case.watched.common))
    least = min(row["projected"] for row in rows)
    enough = next(row for row in rows if row["projected"] <= NEAR_BEST * least)
    result.details[name] = {"threads": local, "scene": scene, "splits": rows, "enough": enough["workers"]}
    result.tables[f"A generation of {name}. Without a measured time, a row is a projection from measured parts"] = [
        {
            "workers": str(row["workers"]),
            "simulations each": str(row["simulations"]),
            **{f"{key} each": f"{row[key] / 1e3:.1f} kB" for key in ("sent", "returned")},
            **_times(row),
            "projected speed-up": f"{rows[0]['projected'] / row['projected']:.1f}",
        }
        for row in rows
    ]
    result.tables[f"In sum, for {name}"] = [
        {
            "one local thread": f"{local[0] * 1e3:.0f} ms",
            "two": f"{local[1] * 1e3:.0f} ms",
            "scene, sent once": f"{scene / 1e6:.2f} MB",
            "more stop paying at": f"{enough['workers']} workers",
        }
    ]
    result.checks += [
        Check(f"{name}: costs that differ from the local ones", sum(row["differing"] for row in rows), 0),
        Check(f"{name}: time on one worker over that on one local thread", rows[0]["measured"] / local[0], 1.2),
    ]


def _report_growth(result: Result, name: str, case: _Case, many: int) -> None:
    """The efficiency is one local thread's time for as many simulations, over the workers' time and their number."""
    usual = case.search.options["popsize"]
    per_candidate = case.locally(1) / usual
    rows = []
    for each in (CANDIDATES_EACH, usual, _WIDE * usual):
        for workers in (case.remote.count(), many):
            if each * workers <= MOST_CANDIDATES:
                row = case.split(workers, each)
                rows.append(row | {"each": each, "efficiency": per_candidate * each / row["projected"]})
    result.details[name]["growing"] = rows
    result.tables[f"A generation of {name} that grows with the workers"] = [
        {
            "workers": str(row["workers"]),
            "candidates each": str(row["each"]),
            **_times(row),
            "efficiency": f"{row['efficiency']:.0%}",
        }
        for row in rows
    ]
    widest = [row for row in rows if row["workers"] == many][-1]
    result.checks.append(
        Check(f"{name}: efficiency of a wide search on {many} workers", widest["efficiency"], 0.7, True)
    )
