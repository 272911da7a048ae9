"""Chapter 4: learning the joints' models, and then three dives by watching and by Q-learning."""

import math
import time
from typing import Any

import numpy as np

from benchmarks.common import Check, Result, in_processes
from ukemi_control.pulses.models import JointModels, ModelsFile
from ukemi_control.pulses.pattern import BRIEF
from ukemi_core.options import progress
from ukemi_core.types import Array
from ukemi_sim.bodies.diver.dives import ROUNDS, Jackknife, Pike, PlatformDive, Twist
from ukemi_sim.bodies.diver.diving import TWIST_TOLERANCE, UNREACHABLE
from ukemi_sim.bodies.diver.drills import SCALES, drill, learn_joints, try_move
from ukemi_sim.bodies.diver.flight import Flight
from ukemi_sim.bodies.diver.model import JOINTS
from ukemi_sim.bodies.diver.synergies import DIVES, TOP_SPEED
from ukemi_sim.problems import GENERATIONS

LEARNERS, FIRST_LEARNER, TESTS = 5, 100, 50
"""Each learner has a seed of its own, and tries so many moves of each joint for each of the models' errors."""
THESIS, OTHER = "the thesis's", "another"
"""Take-offs. The Olympic timings nearly fit those of the thesis, so others show what Q-learning can add."""
TESTED = {"forward": 0.025, "inverse, by the forward": 0.025, "inverse, simulated": 0.025, "new moves, simulated": 0.05}
"""The thesis's limits on the summed squared errors of 100 moves."""
PUBLISHED = ("0.0045 to 0.0188", "0.0058 to 0.0180", "0.0087 to 0.0191", "0.0199 to 0.0332")
"""Table 4.2."""
BUDGETS = {("jackknife", "pike"): 2905, ("twist",): 1675}


def joint_errors(stored: ModelsFile, count: int, random: np.random.Generator) -> list[list[float]]:
    """Return the columns of table 4.2, for each kind of pulses and each joint of the right side."""
    flight = Flight()
    rows = []
    for brief, mode in JointModels(stored).modes.items():
        for joint in range(0, len(JOINTS), 2):
            controls, speeds, moves = drill(flight, brief, count, random, joint)
            chosen = mode.controls(moves, speeds)
            lowest = [-np.pi, -2 * TOP_SPEED, 0.15 if brief else BRIEF, -TOP_SPEED]
            drawn = random.uniform(lowest, [np.pi, 2 * TOP_SPEED, BRIEF if brief else 0.5, TOP_SPEED], (40 * count, 4))
            new = drawn[:, :3]
            starts = drawn[:, 3]
            asked = mode.controls(new, starts)
            kept = _squared(mode.moves(asked, starts) - new) <= UNREACHABLE
            row = [_squared(mode.moves(one, speeds) - moves).mean() for one in (controls, chosen)]
            for cases in ((chosen, speeds, moves), (asked[kept], starts[kept], new[kept])):
                errors: list[Array] = []
                for own, speed, wanted in zip(*cases, strict=True):
                    if len(errors) < count and (move := try_move(flight, joint, own, brief, speed, random)) is not None:
                        errors.append(_squared(move - wanted))
                row.append(np.mean(errors))
            rows.append([100 * float(one) for one in row])
    return rows


def _squared(errors: Array) -> Array:
    return ((errors / SCALES) ** 2).sum(axis=-1)


def _other_momentum(body: PlatformDive, random: np.random.Generator) -> float:
    """Watching is far off the twist as it is, and the twist's range is narrow."""
    if isinstance(body, Twist):
        return random.uniform(*body.momenta)
    return DIVES[body.task].momentum * (1 + random.choice([-1, 1]) * random.uniform(0.12, 0.14))


def one_learner(job: tuple[int, bool]) -> dict[str, Any]:
    """Learn the joints, and each dive from each take-off. The policy that would be stored is what is judged."""
    (seed, quick) = job
    began = time.process_time()
    dives: list[dict[str, Any]] = []
    joints = learn_joints(random := np.random.default_rng(seed), 0.25 if quick else 1.0)
    seconds = time.process_time() - began
    for body in (Jackknife(), Pike(), Twist()):
        for take_off, momentum in ((THESIS, DIVES[body.task].momentum), (OTHER, _other_momentum(body, random))):
            start = body.first_policy().model_copy(update={"parameters": {"momentum": momentum}})
            began = time.process_time()
            policy = body.taught(start, joints, 1 if quick else ROUNDS * GENERATIONS, seed)
            score = body.simulate(policy, body.values(policy), seed).score
            dives.append(
                {"task": body.task, "take_off": take_off, "momentum": momentum, "miss": float(score.miss[0])}
                | {"dives": policy.origin["dives"], "watched": policy.origin["after_watching"]["entry"]}
                | {name: float(one[0]) for name, one in score.figures.items()}
                | {"seconds": time.process_time() - began}
            )
    progress(f"Learner {seed}: {sum(one['miss'] <= 1 for one in dives)} of {len(dives)} dives at the goal")
    errors = joint_errors(joints, 5 if quick else TESTS, random)
    return {"seed": seed, "joint_seconds": seconds, "joint_errors": errors, "dives": dives}


def _spread(values: Array, form: str) -> str:
    return f"{np.median(values):{form}} ({np.min(values):{form}} to {np.max(values):{form}})"


def measure(seed: int, quick: bool) -> Result:
    """The seed picks the learners' seeds, which pick their drills, first weights, exploration and other take-offs."""
    first = FIRST_LEARNER + LEARNERS * seed
    jobs = [(first + index, False) for index in range(LEARNERS)]
    learners = [one_learner((first, True))] if quick else in_processes(one_learner, jobs)
    dives = [dive for one in learners for dive in one["dives"]]
    result = Result(details={"learners": learners})

    def column(name: str, task: str | None = None, take_off: str | None = None) -> Array:
        return np.array(
            [one[name] for one in dives if task in (None, one["task"]) and take_off in (None, one["take_off"])]
        )

    checks = result.checks
    checks.append(
        Check("drift of the angular momentum in any learned dive [%]", 100 * column("momentum_drift").max(), 0.1)
    )
    checks += [Check(f"{task}: worst entry [°]", math.degrees(column("entry", task).max()), 10) for task in DIVES]
    twist = math.degrees(np.abs(column("twist", "twist") - 2 * np.pi).max())
    checks.append(Check("twist: worst error of the twist [°]", twist, round(math.degrees(TWIST_TOLERANCE))))
    checks.append(Check("learned dives that miss any part of their goal", int((column("miss") > 1).sum()), 0))
    for tasks, budget in BUDGETS.items():
        most = np.sum([column("dives", task) for task in tasks], axis=0).max()
        checks.append(Check(f"{' and '.join(tasks)}: most dives, with the watched ones", int(most), budget))
    watched = math.degrees(min(np.median(column("watched", task, OTHER)) for task in DIVES))
    checks.append(Check("median entry after watching alone, from other take-offs, best dive [°]", watched, 10, True))
    errors = np.array([row for one in learners for row in one["joint_errors"]]).T
    for (name, limit), own in zip(TESTED.items(), errors, strict=True):
        checks.append(Check(f"joints' models, {name}: worst error of 100 moves", float(own.max()), limit))
    result.tables["Dives: median (range) over the learners. The thesis gives no figure for its entries"] = [
        {"dive": task, "take-off": take_off}
        | {
            heading: _spread(np.degrees(column(name, task, take_off)), ".1f")
            for heading, name in (("entry, watched [°]", "watched"), ("entry [°]", "entry"), ("twist [°]", "twist"))
        }
        | {
            "dives": _spread(column("dives", task, take_off), ".0f"),
            "published": f"{budget}" + (" for both" if len(tasks) > 1 else ""),
        }
        for tasks, budget in BUDGETS.items()
        for task in tasks
        for take_off in (THESIS, OTHER)
    ]
    result.tables["The joints' models: summed squared errors of 100 moves, over joints and kinds of pulses"] = [
        {"model": name, "median (range)": _spread(own, ".4f"), "published": published}
        for name, own, published in zip(TESTED, errors, PUBLISHED, strict=True)
    ]
    return result
