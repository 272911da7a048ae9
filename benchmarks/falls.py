"""Falls: the paper's cases, then the shipped library on virtual units through the bus, beside three baselines."""

import itertools
import math
import tempfile
import time
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from benchmarks import falls_paper
from benchmarks.common import Check, Result, in_processes
from benchmarks.fall_baselines import tuned_braces
from benchmarks.pushes import WATCHED, Run, Scenario, on_hard_floor, run_pushed
from ukemi_control.connection import notes_on
from ukemi_control.deploy import resolve_policy
from ukemi_control.falling.library import SIDES, Library, read_library
from ukemi_control.falling.selection import KeyframeTables, PlanSelector
from ukemi_control.guarding import library_of
from ukemi_control.loop import ControlLoop
from ukemi_control.policy import load_policy
from ukemi_control.safety import has_fallen
from ukemi_core.errors import HardwareError
from ukemi_core.options import progress
from ukemi_core.robot import load_robot
from ukemi_core.trial import Event, Header, Recorder, load_trial, new_trial_path
from ukemi_core.types import Array
from ukemi_sim.bias import load_bias
from ukemi_sim.falling.estimate import estimate_impact
from ukemi_sim.falling.parts import BORDERLINE, TOPPLING, sideways
from ukemi_sim.transfer import transfer

ROBOT = load_robot("bioloid_gp")
METHODS = {"hold": "holding the pose", "limp": "going limp", "brace": "one tuned brace", "guard": "the fall guard"}
RECOVERABLE = 0.02, 0.11
BOUT = 20.0

_LYING = dict(zip(SIDES, (0, 180, 90, -90), strict=True))


def scenarios(units: Iterable[int], strengths: tuple[float, float], seed: int) -> list[Scenario]:
    """Return one push for each unit, from any direction. Every other unit walks."""
    random = np.random.default_rng(seed)
    found = []
    for index, unit in enumerate(units):
        gait = {"speed": random.uniform(0.03, 0.13), "turn": random.uniform(-0.3, 0.3)} if index % 2 else None
        found.append(Scenario(unit, gait, (_push(random, random.uniform(0.6, 1.4), strengths),)))
    return found


def _push(random: np.random.Generator, at: float, strengths: tuple[float, float]) -> tuple[float, float, float]:
    direction = random.uniform(-math.pi, math.pi)
    return at, float(random.uniform(*strengths) * sideways(np.array(direction))), direction


def _compared(libraries: dict[str, Library], scenario: Scenario) -> dict[str, Run]:
    """Run the methods in turn, for as long as the robot goes down."""
    runs = {}
    for method, library in libraries.items():
        runs[method] = run = run_pushed(ROBOT, scenario, method, library)
        if method in ("hold", "guard") and not (run.toppled or (method == "guard" and math.isfinite(run.alarm))):
            break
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


def impacts(library: Library, braces: Library, first_unit: int, count: int) -> Result:
    """Compare the methods over pushes that topple the robot, guarded or not."""
    passive = library.model_copy(update={"catches": ()})
    work = partial(_compared, {"hold": passive, "guard": library, "limp": passive, "brace": braces})
    waiting = scenarios(range(first_unit, first_unit + 3 * count + 8), TOPPLING, first_unit)
    falls = list[tuple[Scenario, dict[str, Run]]]()
    while len(falls) < count:
        batch = waiting[: count - len(falls)]
        waiting = waiting[count - len(falls) :]
        falls += [pair for pair in zip(batch, in_processes(work, batch), strict=True) if len(pair[1]) == len(METHODS)]
    peaks = {method: np.array([runs[method].peaks for _, runs in falls]) for method in METHODS}
    medians = {method: np.median(values, axis=0) for method, values in peaks.items()}
    leads = np.array([runs["hold"].touchdown - runs["hold"].alarm for _, runs in falls])
    ahead, walking = np.array([(math.cos(one.pushes[0][2]), bool(one.gait)) for one, _ in falls]).T
    kinds = {"forwards": ahead > 0.707, "sideways": abs(ahead) <= 0.707, "backwards": ahead < -0.707}
    kinds |= {"standing": walking == 0, "walking": walking == 1}
    checks = [
        Check(f"median {name} over {METHODS[other]}", float(medians["guard"][index] / medians[other][index]), target)
        for other, targets in (("hold", (0.4, 0.35)), ("limp", (1, 1)), ("brace", (1, 1)))
        for index, (name, target) in enumerate(zip(("impulse", "head acceleration"), targets, strict=True))
    ]
    checks += [
        Check("share of falls worse than holding, in either", _worse(peaks["guard"], peaks["hold"]), 0.02),
        Check("share of falls noticed 150 ms before impact", float((leads >= 0.15).mean()), 0.95, at_least=True),
    ]
    tables = {
        f"Median peaks of {count} falls, in % of holding": [
            {"method": name, **_ratios(peaks[method], peaks["hold"])} for method, name in METHODS.items()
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
            bouts.append(Scenario(unit, gait, tuple(_push(random, at, strengths) for at in times)))
        done += zip(bouts, in_processes(partial(_bout, library), bouts), strict=True)
    rows = []
    for kind, name in enumerate(("standing, pushed", "walking", "walking, pushed")):
        lasted, *counts = np.sum([(0, 0, 0, 0), *(bout for one, bout in done if one.unit % 3 == kind)], axis=0)
        cells = dict(zip(("catches", "falls declared", "of those false"), (f"{n:.0f}" for n in counts), strict=True))
        rows.append({"bouts": name, "minutes": f"{lasted / 60:.1f}", **cells})
    return Result([Check("false alarms", sum(bout[3] for _, bout in done), 0)], {"Alarms": rows}, {"alarms": rows})


def _topples(library: Library, scenario: Scenario) -> tuple[bool, bool]:
    held = run_pushed(ROBOT, scenario, "hold", library.model_copy(update={"catches": ()}), metered=False)
    return held.toppled, math.isfinite(run_pushed(ROBOT, scenario, "guard", library, metered=False).alarm)


def catches(library: Library, first_unit: int, count: int) -> Result:
    """Count how many borderline pushes topple the robot without the guard and with it."""
    pushes = scenarios(range(first_unit, first_unit + count), BORDERLINE, first_unit)
    without, guarded = np.array(in_processes(partial(_topples, library), pushes)).T
    counts = {
        "topple unguarded": without,
        "topple guarded": guarded,
        "saved": without & ~guarded,
        "lost": guarded & ~without,
    }
    row = {name: str(which.sum()) for name, which in counts.items()}
    return Result([], {f"{count} borderline pushes": [row]}, {"borderline": row})


def _gets_up(library: Library, job: tuple[int, str]) -> int:
    """Return how many moves it took, or 0. The robot must then stand up straight, and go back to its rest pose."""
    unit, side = job
    fault = f"lying={_LYING[side]}" if side in SIDES else f"push={unit * 137.5 % 360 - 180}@2.5"
    stand = resolve_policy("fall", ROBOT).build(ROBOT)
    events = list[Event]()
    stand.library = library
    with on_hard_floor(ROBOT, unit, (fault,), softness=None) as (plant, chain):
        loop = ControlLoop(chain, tell=events.append)
        try:
            while side not in SIDES and not loop.run(stand, 2.0):
                plant.place()
                plant.later(plant.time + 2.5, plant.topple)
            chain.clock.sleep_until(chain.clock.now() + 1.0)
            fell = loop.run(stand, 0.5, get_up=True) or has_fallen(plant.data.qpos[3:7])
        except HardwareError:
            return 0
    return 0 if fell else len(next(event for event in events if event.kind == "get_up").details["sides"])


def rises(library: Library, first_unit: int, tries: int) -> Result:
    """Get up from each side, laid down by hand, and from wherever a guarded fall has left the robot."""
    starts = (*SIDES, "a fall")
    jobs = list(enumerate(np.repeat(starts, tries).tolist(), first_unit))
    moves = dict(
        zip(starts, np.reshape(in_processes(partial(_gets_up, library), jobs), (len(starts), -1)), strict=True)
    )
    checks = [
        Check(f"share that gets up from the {side}", float((moves[side] > 0).mean()), 0.9, True) for side in SIDES
    ]
    rows = [
        {
            "from": start,
            "got up": f"{(own > 0).sum()} of {tries}",
            "moves": f"{own.sum() / max((own > 0).sum(), 1):.1f}",
        }
        for start, own in moves.items()
    ]
    return Result(checks, {"Getting up": rows}, {"rises": rows})


def imu_faults(unit: int) -> Result:
    """A walking robot's IMU falls silent or freezes; another robot has none."""
    rows = []
    for fault in ("silent=200@3", "frozen@3"):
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


def choosing(library: Library) -> Result:
    """Time the choice of a plan, as a share of the robot's tick."""
    shelf = PlanSelector(library.falls)
    tables = KeyframeTables(library.falls)
    velocities = np.random.default_rng(0).normal(0, 0.5, (2000, 1, 2))
    times = []
    for velocity in velocities:
        start = time.perf_counter()
        tables.follow(shelf.choose(velocity, np.zeros(1, int)), ROBOT.pose("stand")[None], np.zeros(1))
        times.append(time.perf_counter() - start)
    return Result([Check("choosing a plan, over a tick (99th percentile)", np.percentile(times, 99) * ROBOT.rate, 0.1)])


def _before_and_after(libraries: Sequence[Library], bias: str, scenario: Scenario) -> Array | None:
    """Return the peaks of holding and of each library, then the estimate of the last, shape (4, 3)."""
    held = run_pushed(ROBOT, scenario, "hold", libraries[0].model_copy(update={"catches": ()}))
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
        done = transfer("fall", folder, port=f"virtual:{unit}", calibration="none", max_trials=2)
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
    return Result([], {f"`transfer fall` on unit {unit}, {len(falls)} falls": rows}, {"transfer": rows})


def measure(seed: int, quick: bool) -> Result:
    """Units from 10000 on were never used to develop or to tune anything."""
    library = library_of(ROBOT)
    unit = 10_000 * (seed + 1)
    whole = Result()
    assert library is not None
    parts = {
        "the paper's cases": lambda: falls_paper.measure(seed, quick),
        "choosing a plan": lambda: choosing(library),
        "impacts": lambda: impacts(library, tuned_braces(ROBOT, 1 if quick else 100, seed), unit, 2 if quick else 200),
        "alarms": lambda: alarms(library, unit + 1000, 4.0 if quick else 1800.0),
        "borderline pushes": lambda: catches(library, unit + 2000, 2 if quick else 80),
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
