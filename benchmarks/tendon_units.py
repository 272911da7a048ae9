"""Virtual tendon rigs through the bus: transfer to a path that was not learned from, and faults."""

import contextlib
import math
import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from benchmarks.robots import channel_to, in_lockstep
from ukemi_control.connection import Connection
from ukemi_control.deploy import record_trial, run, score_trial
from ukemi_control.devices.camera import Camera, WithCamera
from ukemi_control.plans.link import PlannerLink
from ukemi_control.policy import Policy, load_policy
from ukemi_control.tasks import Trace, get_task
from ukemi_control.tendons.paths import PathFile
from ukemi_core.errors import HardwareError, InputError, UkemiError
from ukemi_core.robot import Robot, load_robot
from ukemi_core.side_channel import VirtualCamera
from ukemi_core.types import Array
from ukemi_dynamixel.chain import Chain
from ukemi_sim.bias import Bias, learn
from ukemi_sim.search import refine
from ukemi_sim.transfer import transfer
from ukemi_sim.virtual.plant import Plant

FINGER = "tendon_finger"
MOST_TRIALS = 3
PATH_TIME = 8.0
"""[s]"""

_AMPLITUDE = 0.012  # Along each axis [m].
_RATES = 0.2, 0.45  # Hz


class Transfer(NamedTuple):
    """One unit's transfer, from the policy that the search on the prior gave."""

    unit: int
    seed: int
    first: Policy
    quick: bool


class Mishap(NamedTuple):
    """A fault on one unit, and the words that its message must hold."""

    robot: str
    unit: int
    fault: str
    words: tuple[str, ...]


@contextlib.contextmanager
def connected(
    robot: Robot, unit: int, seed: int, fault: Sequence[str] = (), cameras: Path | None = None
) -> Iterator[tuple[Connection, Plant]]:
    """Connect to a virtual rig in this process, and also give its hidden plant. `cameras` is a file of its webcams."""
    with in_lockstep(robot, unit, seed, fault) as (virtual, bus, operator), contextlib.ExitStack() as stack:
        camera: Camera = VirtualCamera(robot, channel_to(virtual))
        if cameras:
            from ukemi_control.vision.feeds import open_tracking  # OpenCV is an extra.

            camera = stack.enter_context(open_tracking(cameras, robot, bus.clock, channel_to(virtual)))
        devices = WithCamera(robot, Chain(robot, bus), camera)
        yield Connection(f"virtual:{unit}", devices, operator), virtual.plant


def wandering_path(robot: Robot, random: np.random.Generator, duration: float = PATH_TIME) -> PathFile:
    """Return a Lissajous curve in space round the middle of the usual circle, with some room at the edge of reach."""
    policy = Trace().first_policy(robot)
    circle = np.array(Trace.path(policy).positions)
    times = np.arange(0, duration + 0.01, 0.05)
    easing = np.sin(np.pi / 2 * np.minimum(np.minimum(times, duration - times), 1.0))[:, None] ** 2
    while True:
        rates = random.uniform(*_RATES, 3)
        phases = random.uniform(0, math.tau, 3)
        swing = _AMPLITUDE * easing * np.sin(math.tau * rates * times[:, None] + phases)
        centre = (circle.min(axis=0) + circle.max(axis=0)) / 2
        with contextlib.suppress(InputError):
            Trace.along(policy, PathFile.of(times, centre + 1.45 * swing)).build(robot)
            return PathFile.of(times, centre + swing)


def transfer_unit(job: Transfer) -> dict[str, Any]:
    """Return a unit's errors, or why its transfer ended early."""
    try:
        return _transfer(job)
    except UkemiError as error:
        return {"unit": job.unit, "failure": str(error)}


def _transfer(job: Transfer) -> dict[str, Any]:
    """Learn from two trials of a transfer on the circle and one on a path in space, then run another path [m]."""
    robot = load_robot(FINGER)
    random = np.random.default_rng([job.seed, job.unit])
    seed = job.seed
    unseen, explored = (wandering_path(robot, random, 2.0 if job.quick else PATH_TIME) for _ in range(2))
    with tempfile.TemporaryDirectory() as folder:
        port = f"virtual:{job.unit}"
        trials = 1 if job.quick else MOST_TRIALS - 1
        done = transfer(
            "trace", folder, robot=robot, port=port, start=job.first, max_trials=trials, calibration="none", seed=seed
        )
        kept = load_policy(done.kept_policy)
        results = [one.result for one in done.rounds]
        bias: Bias | Path | None = done.latest_bias
        if not job.quick:
            results += run(
                Trace.along(kept, explored), robot=robot, port=port, out=folder, calibration="none", seed=seed
            )
            bias = learn([one.log for one in results], start=bias, seed=seed)
        policies = {"first": Trace.along(job.first, unseen), "kept": Trace.along(kept, unseen)}
        policies["refined"] = refine("trace", robot=robot, bias=bias, start=policies["kept"], generations=4, seed=seed)
        errors = {
            name: tip_errors(robot, job.unit, seed + 1, policy, Path(folder, name)) for name, policy in policies.items()
        }
    speed = np.linalg.norm(np.diff(unseen.positions, axis=0), axis=1).sum() / unseen.times[-1]
    return {"unit": job.unit, "trials": [one.figures["error"] for one in results], "speed": speed, **errors}


def tip_errors(
    robot: Robot,
    unit: int,
    seed: int,
    policy: Policy,
    folder: Path,
    planner: PlannerLink | None = None,
    cameras: Path | None = None,
) -> dict[str, float]:
    """Return mean distances [m]: of the `true` tip and the `camera`'s from the target, and `between` those two."""
    truth: list[Array] = []
    with connected(robot, unit, seed, cameras=cameras) as (connection, plant):
        read = connection.chain.read
        rig = plant.rig
        assert rig is not None

        def noted(*arguments: Any) -> Any:
            reading = read(*arguments)
            truth.append(np.append(reading.position, rig.marker_position_in_base[0]))
            return reading

        connection.chain.read = noted  # type: ignore[method-assign, assignment]
        trial = record_trial(replace(connection, planner=planner), policy, folder)
    rows = np.array(truth)
    ticks = len(trial.time)
    start = next(at for at in range(len(rows)) if np.array_equal(rows[at : at + ticks, :-3], trial.position))
    tips = rows[start : start + ticks, -3:]
    misses = tips - Trace.path(policy).spline().at(trial.time)[0]
    assert trial.markers is not None
    seen = trial.markers
    fresh = seen.fresh[:, 0]
    tips_at_stamps = np.transpose(
        [np.interp((trial.time - seen.age[:, 0])[fresh], trial.time, axis) for axis in tips.T]
    )
    return {
        "true": float(np.linalg.norm(misses, axis=1).mean()),
        "camera": score_trial(trial).figures["error"],
        "between": float(np.linalg.norm(seen.position_in_base[fresh, 0] - tips_at_stamps, axis=1).mean()),
    }


def mishaps(name: str, units: Sequence[int], random: np.random.Generator) -> list[Mishap]:
    """Return a snapped tendon, a block and a lost marker for each unit, at some time in the run. Tendons take turns."""
    robot = load_robot(name)
    found = []
    for number, unit in enumerate(units):
        joint = robot.joints[number % len(robot.joints)]
        (snap, block, cover) = random.uniform(1.5, 5.0, 3).round(2)
        found += [
            Mishap(name, unit, f"snap={joint.id}@{snap}", (f"The tendon {joint.name} (ID {joint.id}) has snapped",)),
            Mishap(name, unit, f"block@{block}", ("blocked",)),
            Mishap(name, unit, f"covered@{cover}", ("lost", robot.marker_names[0])),
        ]
    return found


def suffer(mishap: Mishap) -> dict[str, Any]:
    """Run a rig's untuned policy into a fault. Returns the message, and the highest tension as a share of its cap."""
    robot = load_robot(mishap.robot)
    message = ""
    policy = get_task(next(iter(robot.policies))).first_policy(robot)
    with (
        tempfile.TemporaryDirectory() as folder,
        connected(robot, mishap.unit, 0, [mishap.fault]) as (connection, plant),
    ):
        try:
            record_trial(connection, policy, Path(folder, "trial"))
        except HardwareError as error:
            message = str(error)
    assert plant.rig is not None
    return {
        **mishap._asdict(),
        "message": message,
        "named": all(word in message for word in mishap.words) and not plant.servos["enabled"].any(),
        "tension": float((plant.rig.highest / robot.tendon_values("cap")).max()),
    }
