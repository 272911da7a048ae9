"""Falls: the paper's cases, then the shipped library on used virtual units through the bus, beside four baselines."""

import itertools
import json
import math
import tempfile
import time
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial
from unittest import mock

import numpy as np

from benchmarks import falls_paper, falls_real
from benchmarks.common import Check, Result, Skipped, in_processes
from benchmarks.fall_baselines import tuned_braces
from benchmarks.pushes import WATCHED, Driver, Run, Scenario, on_hard_floor, run_pushed
from benchmarks.release import RELEASE, from_history
from ukemi_control.connection import notes_on
from ukemi_control.deploy import resolve_policy
from ukemi_control.falling.guard import Guard
from ukemi_control.falling.library import SIDES, Library, read_library
from ukemi_control.guarding import library_of
from ukemi_control.loop import ControlLoop
from ukemi_control.policy import load_policy
from ukemi_control.runtime.ticker import Tick
from ukemi_control.safety import Intervention, Proposal, has_fallen
from ukemi_core.errors import HardwareError
from ukemi_core.options import progress
from ukemi_core.robot import load_robot
from ukemi_core.trial import Event, Header, Recorder, load_trial, new_trial_path
from ukemi_core.types import Array, Observation
from ukemi_sim.bias import load_bias
from ukemi_sim.falling.estimate import estimate_impact
from ukemi_sim.falling.parts import TOPPLING, sideways
from ukemi_sim.transfer import transfer

ROBOT = load_robot("bioloid_gp")
METHODS = {
    "hold": "holding the pose",
    "guard": "the fall guard",
    "release": "the release's guard",
    "limp": "going limp",
    "brace": "one tuned brace",
}
USED = ("used",)
PUSH_RANGE = 0.1, 0.36
"""Of the strengths among which the one that topples half the robots is sought."""
RECOVERABLE = 0.02, 0.11
BOUT = 20.0

_GOLDEN_ANGLE = math.pi * (3 - math.sqrt(5))
_WEAK_SUPPLY = 10.4  # Three LiPo cells that are nearly empty [V].
_NEVER = 60.0  # Stands for the time of a robot that did not get up [s].
_LYING = dict(zip(SIDES, (0, 180, 90, -90), strict=True))


def scenarios(units: Iterable[int], strengths: tuple[float, float], seed: int) -> list[Scenario]:
    """Return one push for each unit, from any direction. Every other unit walks."""
    random = np.random.default_rng(seed)
    found = []
    for index, unit in enumerate(units):
        gait = {"speed": random.uniform(0.03, 0.13), "turn": random.uniform(-0.3, 0.3)} if index % 2 else None
        found.append(Scenario(unit, gait, (_push(random, random.uniform(0.6, 1.4), strengths),), USED))
    return found


def _push(random: np.random.Generator, at: float, strengths: tuple[float, float]) -> tuple[float, float, float]:
    direction = random.uniform(-math.pi, math.pi)
    return at, float(random.uniform(*strengths) * sideways(np.array(direction))), direction


def released_library() -> Library:
    """Return the release's library of the Bioloid. Raises `Skipped` without the git history."""
    path = "ros_ws/src/ukemi_core/ukemi_core/robots/bioloid_gp/fall.json"
    return read_library(ROBOT, json.loads(from_history("show", f"{RELEASE}:{path}"))["settings"])


def passive(library: Library) -> Library:
    """Return a library that tells a baseline when to act, and tries no catch."""
    return library.model_copy(update={"catches": (), "catch_reflex": None, "fall_reflex": None})


def _compared(libraries: dict[str, Library], scenario: Scenario) -> dict[str, Run] | None:
    """Run the methods in turn. None unless the robot goes down both unguarded and under each guard."""
    runs = {}
    for method, library in libraries.items():
        runs[method] = run = run_pushed(ROBOT, scenario, method, library)
        is_guard = method in ("guard", "release")
        if (is_guard or method == "hold") and not (run.toppled or (is_guard and math.isfinite(run.alarm))):
            return None
    return runs


def _ratios(ours: Array, held: Array) -> dict[str, str]:
    (impulse, head, torque) = np.median(ours, axis=0)
    shares = np.median(ours, axis=0) / np.median(held, axis=0)
    return {
        "impulse": f"{impulse:.2f} N s ({shares[0]:.0%})",
        "head": f"{head:.0f} m/s² ({shares[1]:.0%})",
        "torque": f"{torque:.2f} N m ({shares[2]:.0%})",
        "95 % torque": f"{np.percentile(ours[:, 2], 95):.2f} N m",
        "worse": f"{_worse(ours, held):.1%}",
    }


def _worse(ours: Array, held: Array) -> float:
    return float((ours[:, :2] > held[:, :2]).any(axis=1).mean())


def impacts(libraries: dict[str, Library], first_unit: int, count: int) -> Result:
    """Compare holding with some other `METHODS`, the guard among them, over pushes that topple the robot."""
    libraries = {"hold": passive(libraries["guard"]), **libraries}
    waiting = scenarios(range(first_unit, first_unit + 4 * count + 8), TOPPLING, first_unit)
    falls = list[tuple[Scenario, dict[str, Run]]]()
    while len(falls) < count:
        batch = waiting[: count - len(falls)]
        waiting = waiting[count - len(falls) :]
        outcomes = in_processes(partial(_compared, libraries), batch)
        falls += [(scenario, runs) for scenario, runs in zip(batch, outcomes, strict=True) if runs]
    peaks = {method: np.array([runs[method].peaks for _, runs in falls]) for method in libraries}
    medians = {method: np.median(values, axis=0) for method, values in peaks.items()}
    leads = np.array([runs["hold"].touchdown - runs["hold"].alarm for _, runs in falls])
    ahead, walking = np.array([(math.cos(one.pushes[0][2]), bool(one.gait)) for one, _ in falls]).T
    kinds = {"forwards": ahead > 0.707, "sideways": abs(ahead) <= 0.707, "backwards": ahead < -0.707}
    torques = [
        np.median(peaks["guard"][own, 2]) / np.median(peaks["hold"][own, 2]) for own in kinds.values() if own.any()
    ]
    kinds |= {"standing": walking == 0, "walking": walking == 1}
    checks = [
        Check(f"median {name} over {METHODS[other]}", float(medians["guard"][index] / medians[other][index]), target)
        for other, targets in (("hold", (0.4, 0.35)), ("limp", (1, 1)), ("brace", (1, 1)))
        if other in medians
        for index, (name, target) in enumerate(zip(("impulse", "head acceleration"), targets, strict=True))
    ]
    checks += [
        Check("share of falls worse than holding, in either", _worse(peaks["guard"], peaks["hold"]), 0.02),
        Check("median gear torque over holding, in the worst direction", float(max(torques)), 1),
        Check("share of falls noticed 150 ms before impact", float((leads >= 0.15).mean()), 0.95, at_least=True),
    ]
    tables = {
        f"Median peaks of {count} falls, in % of holding": [
            {"method": METHODS[method], **_ratios(own, peaks["hold"])} for method, own in peaks.items()
        ],
        "The fall guard, by push": [
            {"push": f"{name} ({own.sum()})", **_ratios(peaks["guard"][own], peaks["hold"][own])}
            for name, own in kinds.items()
            if own.any()
        ],
    }
    details = {"peaks": {method: values.round(3).tolist() for method, values in peaks.items()}}
    return Result(checks, tables, details | {"median_lead": float(np.median(leads))})


def _bout(library: Library, scenario: Scenario) -> tuple[float, int, bool, bool]:
    """Return the time survived, the catches, whether a fall was declared, and whether none would have come."""
    run = run_pushed(ROBOT, scenario, "guard", library, metered=False)
    if math.isinf(run.alarm):
        return scenario.pushes[-1][0] + WATCHED, run.catches, False, False
    pushes = (*(push for push in scenario.pushes if push[0] < run.alarm), (run.alarm, 0.0, 0.0))
    deaf = library.model_copy(update={"fall_margin": 1e3})
    return run.alarm, run.catches, True, not run_pushed(ROBOT, replace(scenario, pushes=pushes), "guard", deaf).toppled


def alarms(library: Library, first_unit: int, seconds: float) -> Result:
    """Of every three bouts one walks undisturbed, one walks and is pushed, and one stands and is pushed."""
    random = np.random.default_rng(first_unit)
    units = itertools.count(first_unit)
    done = list[tuple]()
    length = min(BOUT, seconds)
    while (missing := seconds - sum(bout[0] for _, bout in done)) > 1e-6:
        bouts = []
        for unit in itertools.islice(units, math.ceil(missing / length)):
            gait = {"speed": random.uniform(0.0, 0.1), "turn": random.uniform(-0.3, 0.3)} if unit % 3 else None
            strengths = (0.0, 0.0) if unit % 3 == 1 else RECOVERABLE
            times = np.linspace(length - WATCHED, 1.0, math.ceil(length / 2.5))[::-1]
            bouts.append(Scenario(unit, gait, tuple(_push(random, at, strengths) for at in times), USED))
        done += zip(bouts, in_processes(partial(_bout, library), bouts), strict=True)
    rows = []
    for kind, name in enumerate(("standing, pushed", "walking", "walking, pushed")):
        lasted, *counts = np.sum([(0, 0, 0, 0), *(bout for one, bout in done if one.unit % 3 == kind)], axis=0)
        cells = dict(zip(("catches", "falls declared", "of those false"), (f"{n:.0f}" for n in counts), strict=True))
        rows.append({"bouts": name, "minutes": f"{lasted / 60:.1f}", **cells})
    return Result([Check("false alarms", sum(bout[3] for _, bout in done), 0)], {"Alarms": rows}, {"alarms": rows})


def _topples(libraries: dict[str, Library], scenario: Scenario) -> list[bool]:
    """Tell for each method whether the robot goes down. A guard that declares a fall takes it down."""
    runs = {
        method: run_pushed(ROBOT, scenario, method, library, metered=False) for method, library in libraries.items()
    }
    return [run.toppled or (method != "hold" and math.isfinite(run.alarm)) for method, run in runs.items()]


def toppling_pushes(libraries: dict[str, Library], first_unit: int, count: int) -> Result:
    """Find the push that topples half the robots, by Spearman and Kärber's estimate from evenly spread strengths."""
    libraries = {"hold": passive(libraries["guard"]), **libraries}
    weakest, strongest = PUSH_RANGE
    pushes = []
    for index, scenario in enumerate(scenarios(range(first_unit, first_unit + 2 * count), PUSH_RANGE, first_unit)):
        strength = weakest + (strongest - weakest) * (index // 2 + 0.5) / count
        direction = (index // 2 * _GOLDEN_ANGLE + first_unit) % math.tau - math.pi
        push = scenario.pushes[0][0], float(strength * sideways(np.array(direction))), direction
        pushes.append(replace(scenario, pushes=(push,)))
    toppled = np.reshape(in_processes(partial(_topples, libraries), pushes), (count, 2, -1))
    halves = strongest - (strongest - weakest) * toppled.mean(axis=0)
    checks = []
    rows = []
    for kind, strengths in zip(("standing", "walking"), halves, strict=True):
        gains = dict(zip(libraries, strengths / strengths[0], strict=True))
        checks.append(Check(f"push that topples half, guarded over unguarded, {kind}", gains["guard"], 1.3, True))
        rows.append(
            {"": kind, "unguarded": f"{strengths[0]:.3f}"}
            | {METHODS[m]: f"{gains[m]:.2f} times" for m in list(gains)[1:]}
        )
    return Result(checks, {f"The push that topples half the robots, of {count} each": rows}, {"toppling": rows})


def _gets_up(library: Library, job: tuple[int, str]) -> tuple[int, float]:
    """Return how many moves it took, or 0; and the time until it walked [s]. It must walk on, and go back to rest."""
    unit, start = job
    faults: dict[str, tuple[str, ...]] = {side: (f"lying={angle}",) for side, angle in _LYING.items()}
    faults["a fall"] = (f"push={unit * 137.5 % 360 - 180}@2.5",)
    faults["a weak battery"] = (f"lying={unit % 2 * 180}", f"supply={_WEAK_SUPPLY}")
    stand = resolve_policy("fall", ROBOT).build(ROBOT)
    walk = Driver(ROBOT, {"speed": 0.05}, None)
    stand.library = walk.library = library
    events = list[Event]()
    walking_at = []

    def watch(tick: Tick) -> None:
        if walk.running:
            walking_at.append(plant.time)

    with on_hard_floor(ROBOT, unit, (*USED, *faults[start]), softness=None) as (plant, chain):
        loop = ControlLoop(chain, watch, events.append)
        try:
            while start == "a fall" and not loop.run(stand, 2.0):
                plant.place()
                plant.later(plant.time + 2.5, plant.topple)
            chain.clock.sleep_until(chain.clock.now() + 1.0)
            lying_at = plant.time
            if loop.run(walk, 2.0, get_up=True):
                return 0, math.nan
        except HardwareError:
            return 0, math.nan
    return len(next(event for event in events if event.kind == "get_up").details["sides"]), walking_at[0] - lying_at


def rises(library: Library, first_unit: int, tries: int) -> Result:
    """Get up from each side, from wherever a guarded fall has left the robot, and on a weak battery."""
    starts = (*SIDES, "a fall", "a weak battery")
    jobs = list(enumerate(np.repeat(starts, tries).tolist(), first_unit))
    moves, times = np.reshape(in_processes(partial(_gets_up, library), jobs), (len(starts), tries, 2)).transpose(
        2, 0, 1
    )
    times = np.nan_to_num(times, nan=_NEVER)
    shares = (moves > 0).mean(axis=1)
    checks = [
        Check(f"share that gets up from the {side}", shares[index], 0.9, True) for index, side in enumerate(SIDES)
    ]
    checks.append(
        Check("median time from lying on the front or the back to walking [s]", np.median(times[:2], axis=1).max(), 6)
    )
    rows = [
        {
            "from": start,
            "got up": f"{(own > 0).sum()} of {tries}",
            "moves": f"{own.sum() / max((own > 0).sum(), 1):.1f}",
            "median time to walking": f"{np.median(took):.1f} s",
        }
        for start, own, took in zip(starts, moves, times, strict=True)
    ]
    return Result(checks, {"Getting up": rows}, {"rises": rows})


def imu_faults(unit: int) -> Result:
    """A walking robot's IMU falls silent or freezes; another robot has none."""
    rows = []
    for fault in ("silent=200@3", "silent=200@3.3", "frozen@3"):
        events: list[Event] = []
        with on_hard_floor(ROBOT, unit, (fault,), softness=None) as (plant, chain):
            try:
                said = str(ControlLoop(chain, tell=events.append).run(resolve_policy("walk", ROBOT).build(ROBOT), 5.0))
            except HardwareError as error:
                said = str(error)
            safe = not has_fallen(plant.data.qpos[3:7]) and not plant.servos["enabled"].any()
        rows.append({"IMU": fault, "safe": str(safe and [one.kind for one in events] == ["blind"]), "says": said})
    blind = ROBOT.model_copy(update={"imu": None})
    said = " ".join(notes_on(blind, "virtual", "none"))
    rows.append({"IMU": "absent", "safe": str("no IMU" in said and library_of(blind) is None), "says": said})
    return Result(
        [Check("IMU faults not met as documented", sum(row["safe"] != "True" for row in rows), 0)], {"IMU": rows}
    )


def timing(library: Library, first_unit: int, count: int) -> Result:
    """Time all that the guard does in each tick, through stands, walks, catches and falls."""
    supervise = Guard.supervise
    times = []

    def timed(guard: Guard, observation: Observation, proposal: Proposal) -> Intervention | None:
        start = time.thread_time()
        intervention = supervise(guard, observation, proposal)
        times.append(time.thread_time() - start)
        return intervention

    with mock.patch.object(Guard, "supervise", timed):
        for scenario in scenarios(range(first_unit, first_unit + count), TOPPLING, first_unit):
            run_pushed(ROBOT, scenario, "guard", library, metered=False)
    return Result([Check("the guard's share of a tick (99th percentile)", np.percentile(times, 99) * ROBOT.rate, 0.1)])


def _before_and_after(libraries: Sequence[Library], bias: str, scenario: Scenario) -> Array | None:
    """Return the peaks of holding and of each library, then the estimate of the last, shape (4, 3)."""
    held = run_pushed(ROBOT, scenario, "hold", passive(libraries[0]))
    before = run_pushed(ROBOT, scenario, "guard", libraries[0])
    with tempfile.TemporaryDirectory() as folder:
        with Recorder(path := new_trial_path(folder), Header(robot=ROBOT)) as recorder:
            after = run_pushed(ROBOT, scenario, "guard", libraries[1], recorder=recorder)
        if not (held.toppled and math.isfinite(before.alarm + after.alarm)):
            return None
        return np.array(
            [held.peaks, before.peaks, after.peaks, estimate_impact(load_trial(path), load_bias(bias)).logged.typical]
        )


def transferred(library: Library, unit: int, count: int) -> Result:
    """Run `transfer fall` for two trials on one unit, and push that unit under both libraries."""
    with tempfile.TemporaryDirectory() as folder:
        done = transfer("fall", folder, port=f"virtual:{unit}+used", calibration="none", max_trials=2)
        refined = read_library(ROBOT, load_policy(done.kept_policy).settings)
        work = partial(_before_and_after, (library, refined), str(done.latest_bias))
        falls = np.array(
            [one for one in in_processes(work, scenarios([unit] * count, TOPPLING, unit)) if one is not None]
        )
    names = "shipped library", "after two trials", "its estimate by replay"
    rows = [{"": name, **_ratios(falls[:, index], falls[:, 0])} for index, name in enumerate(names, 1)]
    errors = np.median(abs(falls[:, 3] / falls[:, 2] - 1), axis=0)
    rows.append(
        dict.fromkeys(rows[0], "")
        | {"": "median error of one estimate"}
        | dict(zip(("impulse", "head", "torque"), (f"{error:.0%}" for error in errors), strict=True))
    )
    before, after = np.median(falls[:, 1:3, 0], axis=0)
    checks = [
        Check("median impulse after two trials, over that before", after / before, 0.9),
        Check("median error of the estimated torque", errors[2], 0.25),
    ]
    return Result(checks, {f"`transfer fall` on unit {unit}, {len(falls)} falls": rows}, {"transfer": rows})


def measure(seed: int, quick: bool) -> Result:
    """Units from 10000 on were never used to develop or to tune anything."""
    library = library_of(ROBOT)
    unit = 10_000 * (seed + 1)
    whole = Result()
    assert library is not None
    guards = {"guard": library}
    try:
        guards["release"] = released_library()
    except Skipped as reason:
        progress(f"Leaving out the release's guard: {reason}")
    parts = {
        "the paper's cases": lambda: falls_paper.measure(seed, quick),
        "real logs": falls_real.measure,
        "the guard's time": lambda: timing(library, unit + 6000, 1 if quick else 10),
        "impacts": lambda: impacts(
            guards | {"limp": passive(library), "brace": tuned_braces(ROBOT, 1 if quick else 100, seed)},
            unit,
            2 if quick else 120,
        ),
        "alarms": lambda: alarms(library, unit + 1000, 4.0 if quick else 600.0),
        "the push that topples": lambda: toppling_pushes(guards, unit + 2000, 1 if quick else 60),
        "getting up": lambda: rises(library, unit + 3000, 1 if quick else 10),
        "IMU faults": lambda: imu_faults(unit + 4000),
        "transfer": lambda: Result() if quick else transferred(library, unit + 5000, 40),
    }
    for name, part in parts.items():
        progress(f"Measuring {name}")
        result = part()
        whole.checks += result.checks
        whole.tables |= result.tables
        whole.details |= result.details
    return whole
