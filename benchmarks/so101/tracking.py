"""Used virtual SO-101 follow a real demonstration, as it was imported and after two trials of a transfer."""

import tempfile
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import mujoco
import numpy as np

from benchmarks.common import Check, Result, in_processes, real_data
from benchmarks.robots import in_lockstep
from benchmarks.transfer import FIRST_UNIT, SCORING_SEED
from ukemi_control.connection import Connection
from ukemi_control.deploy import record_trial
from ukemi_control.motions.importing import import_motions
from ukemi_control.policy import Policy, load_policy
from ukemi_core.errors import HardwareError
from ukemi_core.options import progress
from ukemi_core.robot import Robot, load_robot
from ukemi_core.trial import Trial
from ukemi_core.types import Array
from ukemi_dynamixel.chain import Chain
from ukemi_sim.logs import LogOptions, load_logs
from ukemi_sim.problems import GENERATIONS
from ukemi_sim.transfer import transfer

ROBOT = "so101"
SITE = "fingertip"

_EPISODES = 4


@dataclass(frozen=True)
class Size:
    """How much of everything is done."""

    units: int = 10
    trials: int = 2
    generations: int = GENERATIONS
    gaussian_process: bool = True
    seconds: float | None = None
    """Of each episode; by default all."""


def measure(seed: int, quick: bool) -> Result:
    """Run the units that the seed picks. They take turns with the episodes."""
    size = Size(units=1, trials=1, generations=1, gaussian_process=False, seconds=1.5) if quick else Size()
    real_data("lerobot_dataset")
    first_unit = FIRST_UNIT + Size.units * seed
    records = in_processes(partial(_unless_stopped, size, seed), range(first_unit, first_unit + size.units))
    units = [record for record in records if "stop" not in record]
    ratios = [unit["transferred"]["true"] / unit["imported"]["true"] for unit in units]
    before, after = (np.mean([unit[policy]["true"] for unit in units]) for policy in ("imported", "transferred"))
    result = Result(details={"units": records})
    result.checks = [
        Check("mean error at the gripper, after over before", float(after / before), 0.5),
        Check("the same for the worst unit", max(ratios, default=1.0), 0.5),
        Check("units that ended in a safe stop", len(records) - len(units), 0),
    ]
    result.tables["Mean distance of the gripper from the demonstration's path"] = [
        {
            "unit": str(unit["unit"]),
            "episode": str(unit["episode"]),
            "trials": str(unit["trials"]),
            "as imported": f"{unit['imported']['true'] * 1e3:.1f} mm",
            "transferred": f"{unit['transferred']['true'] * 1e3:.1f} mm",
            "ratio": f"{ratio:.2f}",
            "by the encoders": " to ".join(f"{unit[p]['encoders'] * 1e3:.1f}" for p in ("imported", "transferred")),
            "unseen by them": f"{unit['transferred']['unseen'] * 1e3:.1f} mm",
        }
        for unit, ratio in zip(units, ratios, strict=True)
    ]
    return result


def _unless_stopped(size: Size, seed: int, unit: int) -> dict[str, Any]:
    try:
        return on_unit(size, seed, unit)
    except HardwareError as error:
        progress(f"Unit {unit}: {error}")
        return {"unit": unit, "stop": str(error)}


def on_unit(size: Size, seed: int, unit: int) -> dict[str, Any]:
    """Import an episode, transfer it to one used unit, and score both policies on runs of their own."""
    robot = load_robot(ROBOT)
    episode = unit % _EPISODES
    path = real_data("lerobot_dataset") / f"episode_{episode}"
    (demonstration,) = load_logs(path, robot, options=LogOptions(calibration="none", until=size.seconds))
    with tempfile.TemporaryDirectory() as name:
        (saved,) = import_motions(path, name, robot=robot, calibration="none")
        imported = _shortened(load_policy(saved.path), len(demonstration.time))
        experiment = transfer(
            "track",
            Path(name, "transfer"),
            robot=robot,
            port=f"virtual:{unit}+used",
            motion=imported,
            max_trials=size.trials,
            generations=size.generations,
            gaussian_process=size.gaussian_process,
            seed=seed,
        )
        record: dict[str, Any] = {"unit": unit, "episode": episode, "trials": len(experiment.rounds)}
        for kind, policy in {"imported": imported, "transferred": load_policy(experiment.kept_policy)}.items():
            record[kind] = gripper_errors(robot, unit, SCORING_SEED + seed, policy, demonstration, Path(name, kind))
    progress(str(record))
    return record


def gripper_errors(
    robot: Robot, unit: int, seed: int, policy: Policy, demonstration: Trial, out: Path
) -> dict[str, float]:
    """Run a policy on a used unit, and compare its gripper with where the demonstration's actions put the model's.

    Returns:
        Mean distances [m]: `true` by the hidden truth, `encoders` by the measured angles, and `unseen` between the two.
    """
    readings = []
    true_places = []
    with in_lockstep(robot, unit, seed, ["used"]) as (virtual, bus, operator):
        chain = Chain(robot, bus)
        read = chain.read

        def noted(*arguments: Any, **keywords: Any) -> Any:
            reading = read(*arguments, **keywords)
            readings.append(reading.position)
            true_places.append(virtual.plant.data.site(SITE).xpos.copy())
            return reading

        chain.read = noted  # type: ignore[method-assign]
        trial = record_trial(Connection(f"virtual:{unit}+used", chain, operator), policy, out)
    ticks = len(trial.time)
    start = next(at for at in range(len(readings)) if np.array_equal(readings[at : at + ticks], trial.position))
    frame_times = demonstration.time + demonstration.time[1]  # A motion begins one frame before its episode.
    wanted_angles = np.transpose([np.interp(trial.time, frame_times, goals) for goals in demonstration.goal.T])
    wanted = _places(robot, wanted_angles)
    true = np.array(true_places[start : start + ticks])
    measured = _places(robot, trial.position)
    misses = {"true": true - wanted, "encoders": measured - wanted, "unseen": true - measured}
    return {kind: float(np.linalg.norm(miss, axis=1).mean()) for kind, miss in misses.items()}


def _places(robot: Robot, poses: Array) -> Array:
    """Return where the model has its gripper in some poses [m], shape (poses, 3)."""
    model = mujoco.MjModel.from_xml_string(robot.model_xml)
    data = mujoco.MjData(model)
    places = []
    for pose in poses:
        data.qpos[:] = pose
        mujoco.mj_kinematics(model, data)
        places.append(data.site(SITE).xpos.copy())
    return np.array(places)


def _shortened(policy: Policy, frames: int) -> Policy:
    (page,) = policy.settings["pages"]
    page = page | {"times": page["times"][:frames], "positions": page["positions"][:frames]}
    return policy.with_settings(policy.settings | {"pages": [page]})
