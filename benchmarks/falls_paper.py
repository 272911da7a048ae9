"""The falls of Tables 3 and 4 in Sehoon Ha, "Developing Agile Motor Skills on Virtual and Real Humanoids".

The thesis gives neither its stances nor its motors' gains. Each stance here stands until it is pushed, and every push
topples a robot that holds its pose. A plan begins when the push ends, from the true state, and takes no time.
It is measured at three stages: as planned on the pendulum; picked, from a few coarse rehearsals of the planner's
candidates; and refined by CMA-ES on slightly different pushes, which takes seconds and is for use offline.
"""

import math
import time
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from benchmarks.common import Check, Result
from ukemi_core.robot import load_robot
from ukemi_core.types import Array
from ukemi_sim.falling.planner import ContactPlan, Planner
from ukemi_sim.falling.planner.refine import cost, pick, refine
from ukemi_sim.falling.planner.rehearsal import Rehearsal, RobotState

PUSH_TIME = 0.1
STEP = 0.0005
WINDOW = 0.0025
MOST_MILLISECONDS = 100
STAGES = "as planned", "picked", "refined"

_PICKING_STEP = 0.005
_REFINING_STEP = 0.00125
_SPREAD = 0.03  # By how much the pushes of a refinement differ from the one measured.
_GENERATIONS = 40
_FINALISTS = 8


class Case(NamedTuple):
    """A push [N], positive forwards, and the published peak impulse as a percentage of the unplanned fall's."""

    stance: str
    force: float
    published: float


class Subject(NamedTuple):
    """A robot and its table."""

    title: str
    robot: str | Path
    torque: Array | float
    """[N m]"""
    limits: Array | None
    rod_speed: float
    joint_speed: float
    stances: dict[str, dict[str, float]]
    """The joints that differ from the pose `stand` [rad]."""
    cases: tuple[Case, ...]


def _legs(**sides: tuple[float, ...]) -> dict[str, float]:
    roles = "hip_roll", "hip_pitch", "knee", "ankle_pitch", "ankle_roll"
    return {f"{side}_{role}": angle for side, leg in sides.items() for role, angle in zip(roles, leg, strict=True)}


BIOLOID = Subject(
    "Table 3, Bioloid GP",
    "bioloid_gp",
    torque=0.6,
    limits=np.tile(np.radians([-150.0, 150.0]), (16, 1)),
    rod_speed=0.03,
    joint_speed=6.0,
    stances={"one foot": _legs(r=(0.1, -0.4, 0.6, -0.47, -0.1), l=(0.2, -0.8, 1.4, -0.8, -0.1))},
    cases=(
        Case("one foot", 0.5, 23.2),
        Case("one foot", 1.5, 40.9),
        Case("one foot", 5.0, 41.7),
        Case("one foot", 8.0, 48.4),
    ),
)
ADULT = Subject(
    "Table 4, a humanoid of 150 kg",
    Path(__file__).parent / "adult",
    torque=np.repeat([200.0, 200.0, 120.0, 300.0, 450.0, 450.0, 300.0, 150.0], 2),
    limits=None,
    rod_speed=0.3,
    joint_speed=4.0,
    stances={
        "one foot": _legs(r=(0.14, -0.2, 0.4, -0.2, -0.14), l=(0.2, -0.6, 1.2, -0.6, -0.14)),
        "two feet": _legs(r=(0.0, -0.2, 0.4, -0.18, 0.0), l=(0.0, -0.2, 0.4, -0.18, 0.0)),
    },
    cases=(
        Case("one foot", 1000, 10.4),
        Case("one foot", 2500, 70.0),
        Case("two feet", 1000, 54.5),
        Case("two feet", 2000, 61.8),
        Case("two feet", -300, 52.1),
        Case("two feet", -500, 70.8),
    ),
)


class Bench:
    """A robot's planner and simulations, and the robot at rest in each stance."""

    def __init__(self, subject: Subject, seed: int) -> None:
        robot = load_robot(subject.robot)
        torque = subject.torque
        limits = subject.limits
        self.world = Rehearsal(robot, torque, limits, STEP, WINDOW)
        self._picking = Rehearsal(robot, torque, limits, _PICKING_STEP, _PICKING_STEP)
        self._refining = Rehearsal(robot, torque, limits, _REFINING_STEP, WINDOW)
        speeds = {"rod_speed": subject.rod_speed, "joint_speed": subject.joint_speed}
        self.planner = Planner(self.world.scene, **speeds, limits=limits, torque=torque, seed=seed)
        self._random = np.random.default_rng(seed)
        self.stances = {}
        for name, angles in subject.stances.items():
            pose = robot.pose("stand")
            pose[robot.indices(list(angles))] = list(angles.values())
            self.stances[name] = self.world.settle(pose)

    def pushed(self, case: Case, share: float = 1.0) -> RobotState:
        """Return the state at the end of a share of a case's push."""
        return self.world.push(self.stances[case.stance], np.array([share * case.force, 0.0]), PUSH_TIME)

    def fall(self, case: Case, quick: bool) -> dict[str, Any]:
        """Return the figures of one case. Its times are the median of several plans after the first."""
        state = self.pushed(case)
        direction = 0.0 if case.force > 0 else math.pi
        clocks = []
        for _ in range(2 if quick else 8):
            start = time.process_time()
            plans = self.planner.candidates(state.qpos, state.qvel, direction)
            planned = time.process_time()
            picked = pick(self._picking, state, plans)
            clocks.append([planned - start, time.process_time() - start])
        start = time.process_time()
        refined = self._refined(case, plans, picked, quick)
        seconds = [*np.median(clocks[1:], axis=0), time.process_time() - start]
        unplanned = self.world.run(state, None).peak
        figures: dict[str, Any] = case._asdict() | {"unplanned": unplanned}
        for stage, plan, took in zip(STAGES, (plans[0], picked, refined), seconds, strict=True):
            outcome = self.world.run(state, plan)
            figures[stage] = {
                "impulse": outcome.peak,
                "percent": 100 * outcome.peak / unplanned,
                "milliseconds": 1000 * float(took),
                "contacts": plan.contacts,
                "touched": self.world.landings(outcome),
                "rests": outcome.rests,
            }
        return figures

    def _refined(self, case: Case, plans: list[ContactPlan], picked: ContactPlan, quick: bool) -> ContactPlan:
        """Refine the candidate that does best on pushes near the case's, and judge the results on others."""
        shares = 1 + _SPREAD * self._random.uniform(-1, 1, 3 if quick else 11)
        states = [self.pushed(case, share) for share in shares]
        judged = states[: len(states) // 3]
        trained = states[len(states) // 3 :]

        def best(rehearsal: Rehearsal, rivals: list[ContactPlan], states: list[RobotState]) -> ContactPlan:
            least = math.inf
            winner = rivals[0]
            for plan in rivals:
                if (worst := max(cost(rehearsal, state, plan, least) for state in states)) < least:
                    least = worst
                    winner = plan
            return winner

        start = best(self._refining, [picked] if quick else [picked, *plans], trained[:2])
        found = refine(self._refining, trained, start, 1 if quick else _GENERATIONS, self._random)
        return best(self.world, [*found[-_FINALISTS:], start], judged)


def measure(seed: int, quick: bool) -> Result:
    """Plan and simulate every fall of both tables, or the last of each if `quick`."""
    result = Result(details={"window": WINDOW, "step": STEP, "cases": {}})
    for subject in (BIOLOID, ADULT):
        bench = Bench(subject, seed)
        falls = [bench.fall(case, quick) for case in (subject.cases[-1:] if quick else subject.cases)]
        result.details["cases"][subject.title] = falls
        result.tables[f"{subject.title}: peak impulse in {1000 * WINDOW:g} ms"] = [_impulses(fall) for fall in falls]
        result.tables[f"{subject.title}: contacts"] = [_contacts(fall, stage) for fall in falls for stage in STAGES]
        if subject is BIOLOID:
            result.checks += [
                Check(
                    f"Table 3, {fall['force']:g} N, {stage} [% of unplanned]", fall[stage]["percent"], fall["published"]
                )
                for stage in STAGES
                for fall in falls
            ]
    falls = [fall for table in result.details["cases"].values() for fall in table]
    for stage in STAGES[:2]:
        slowest = max(fall[stage]["milliseconds"] for fall in falls)
        result.checks.append(Check(f"slowest plan, {stage} [ms of CPU]", slowest, MOST_MILLISECONDS))
    return result


def _push(fall: dict[str, Any]) -> str:
    return f"{fall['stance']}, {abs(fall['force']):g} N {'forwards' if fall['force'] > 0 else 'backwards'}"


def _impulses(fall: dict[str, Any]) -> dict[str, str]:
    ours = {stage: f"{fall[stage]['percent']:.1f} %" for stage in STAGES}
    return {
        "push": _push(fall),
        "unplanned": f"{fall['unplanned']:.3g} N s",
        **ours,
        "published": f"{fall['published']} %",
    }


def _contacts(fall: dict[str, Any], stage: str) -> dict[str, str]:
    figures = fall[stage]
    return {
        "push": _push(fall),
        "stage": stage,
        "CPU": f"{figures['milliseconds']:.0f} ms",
        "plan": ", ".join(figures["contacts"]),
        "touched in MuJoCo": ", ".join(figures["touched"]) + (" (still moving)" if not figures["rests"] else ""),
    }
