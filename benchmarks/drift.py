"""Does shadow mode warn of a worn servo, and keep quiet about a sound robot?"""

import contextlib
import itertools
import tempfile
from typing import Any

import numpy as np

from benchmarks.common import Result, in_processes
from benchmarks.robots import in_lockstep
from benchmarks.transfer import FIRST_UNIT
from ukemi_control.deploy import run
from ukemi_control.live.pilot import AVERAGE_SHARE, Pilot
from ukemi_control.live.tuning import default_tuning
from ukemi_control.loop import ControlLoop
from ukemi_control.runtime.ticker import Tick
from ukemi_core.errors import HardwareError, InputError
from ukemi_core.robot import load_robot
from ukemi_dynamixel.chain import Chain
from ukemi_sim.bias import Bias, learn
from ukemi_sim.shadow import Sample, Shadow

DURATION = 12.0
VELOCITIES = ((0.1, 0.0), (0.05, 0.3), (-0.05, 0.0), (0.1, -0.3))
"""Speed [m/s] and turn [rad/s], each for a quarter of the time. The bias has seen only the first."""


def shadowed(bias: Bias, unit: int, seed: int, fault: tuple[str, ...] = ()) -> set[str]:
    """Drive a virtual Bioloid about, and return the subjects of all warnings."""
    robot = load_robot("bioloid_gp")
    shadow = Shadow(robot, bias)
    pilot = Pilot(robot, default_tuning(robot), robot.pose("rest"), timeout=0.5)
    subjects = set[str]()
    ticks = itertools.count()

    def watch(tick: Tick) -> None:
        seen = tick.observation
        assert tick.goal is not None
        imu = np.append(seen.orientation_torso_in_world, seen.angular_velocity_in_torso)  # type: ignore[arg-type]
        shadow.step(Sample(bus.clock.now(), seen.position[0], tick.goal, imu))
        if next(ticks) % robot.rate == 0:
            shadow.hear_voltage(float(loop.health().voltage.mean()))
            subjects.update(shadow.drift())
        if pilot.ready and seen.time < DURATION - 1:
            with contextlib.suppress(InputError):  # It refuses during a safe stop.
                speed, turn = VELOCITIES[int(seen.time / DURATION * len(VELOCITIES))]
                pilot.drive(speed / AVERAGE_SHARE, turn)

    with in_lockstep(robot, unit, seed, fault) as (_, bus, _):
        loop = ControlLoop(Chain(robot, bus), watch)
        try:
            if loop.run(pilot, DURATION):
                subjects.add("fell")
        except HardwareError:
            subjects.add("stopped")
    return subjects


def _try_unit(job: tuple[int, int]) -> dict[str, Any]:
    unit, repeats = job
    with tempfile.TemporaryDirectory() as folder:
        bias = learn(run("walk", port=f"virtual:{unit}", out=folder)[0].log)
    robot = load_robot("bioloid_gp")
    random = np.random.default_rng(unit)
    worn = [robot.joints[index] for index in random.choice(robot.indices(robot.leg_joint_names), repeats, False)]
    return {
        "unit": unit,
        "sound": [sorted(shadowed(bias, unit, seed)) for seed in range(1, repeats + 1)],
        "worn": {joint.name: sorted(shadowed(bias, unit, 1, (f"worn={joint.id}",))) for joint in worn},
        "flat": [sorted(shadowed(bias, unit, 1, (f"supply={0.88 * bias.voltage}",)))],
    }


def measure(seed: int, quick: bool) -> Result:
    """Learn each unit from one walk, then drive it sound, with a worn leg servo, and with a supply 12 % low."""
    count, repeats = (1, 1) if quick else (10, 3)
    units = in_processes(_try_unit, [(FIRST_UNIT + 10 * seed + index, repeats) for index in range(count)])
    runs = {
        "sound": [("", found) for unit in units for found in unit["sound"]],
        "one leg servo at half its torque": [entry for unit in units for entry in unit["worn"].items()],
        "supply 12 % low": [("supply", found) for unit in units for found in unit["flat"]],
    }
    rows = [
        {
            "robot": name,
            "runs": str(len(entries)),
            "falls": str(sum("fell" in found for _, found in entries)),
            "safe stops": str(sum("stopped" in found for _, found in entries)),
            "warned": str(sum(bool(set(found) - {"fell", "stopped"}) for _, found in entries)),
            "cause named": str(sum(cause in found for cause, found in entries)),
        }
        for name, entries in runs.items()
    ]
    return Result(tables={"Warnings": rows}, details={"units": units})
