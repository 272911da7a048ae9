"""An hour of walking on a bad bus, in lockstep and recorded, on one connection."""

import resource
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.common import Check, Result
from benchmarks.robots import in_lockstep
from ukemi_control.deploy import resolve_policy
from ukemi_control.loop import ControlLoop
from ukemi_control.runtime.ticker import Tick
from ukemi_core.errors import HardwareError
from ukemi_core.options import progress
from ukemi_core.robot import load_robot
from ukemi_core.trial import Header, Recorder, new_trial_path
from ukemi_dynamixel.chain import Chain
from ukemi_dynamixel.dialects import DIALECTS
from ukemi_dynamixel.models import servo_motor
from ukemi_sim.transfer import transfer
from ukemi_sim.virtual.server import VirtualRobot

DURATION = 3600.0
BOUT = 100.0
"""After little more than three minutes without a rest, a knee is too hot and the loop stops [s]."""
FAULTS = "loss=0.05", "burst=3", "corrupt=0.01"

_COOL = 36  # °C
_SLACK = 0.06  # Backlash, the horn's offset and noise, with the driver's own allowance for them [rad].


class _Witness:
    """Compares what the controller is told with the truth, and counts corrupt replies that pass their checksum."""

    def __init__(self, virtual: VirtualRobot) -> None:
        self._plant = virtual.plant
        self._corrupt = virtual.wire._corrupted
        virtual.wire._corrupted = self._corrupted  # type: ignore[method-assign]
        self._fastest = 1.5 * np.array([servo_motor(joint.servo).no_load_speed for joint in self._plant.robot.joints])
        self.ticks = self.stale = self.corrupt = self.passed = self.unreachable = 0
        self.time = 0.0
        self.hottest = 0.0
        self.memory: list[float] = []

    def _corrupted(self, reply: bytes) -> bytes:
        spoilt = self._corrupt(reply)
        self.corrupt += 1
        self.passed += spoilt != reply and bool(DIALECTS[1].parse(spoilt)[0])
        return spoilt

    def watch(self, tick: Tick) -> None:
        seen = tick.observation
        plant = self._plant
        error = np.abs(seen.position[0] - plant.data.qpos[plant.servos["rotor_qpos"]])
        reach = _SLACK + self._fastest * (seen.age[0] + 1 / plant.robot.rate)
        self.unreachable += int(((error > reach) | (np.abs(seen.velocity[0]) > self._fastest)).sum())
        self.ticks, self.stale, self.time = self.ticks + 1, self.stale + int(seen.stale.sum()), seen.time
        if self.ticks % 3000 == 0:
            self.hottest = max(self.hottest, plant.servos["temperature"].max())
            self.memory.append(int(Path("/proc/self/statm").read_text().split()[1]) * resource.getpagesize() / 2**20)
            progress(f"{len(self.memory)} min, {self.memory[-1]:.1f} MiB, {self.hottest:.0f} °C")


def measure(seed: int, quick: bool) -> Result:
    """Tune the gait on a sound bus, as a user would, then walk with it."""
    robot = load_robot("bioloid_gp")
    unit = 2000 + seed
    duration = 4.0 if quick else DURATION
    stop = ""
    with tempfile.TemporaryDirectory() as folder:
        tuned = (
            "walk" if quick else transfer("walk", folder, port=f"virtual:{unit}", calibration="none").best.policy_path
        )
        policy = resolve_policy(tuned, robot)
        header = Header(robot=robot, policy=policy.model_dump(mode="json"), port=f"virtual:{unit}")
        with in_lockstep(robot, unit, seed, FAULTS) as (virtual, bus, operator):
            witness = _Witness(virtual)
            walked = 0.0
            falls = 0
            try:
                loop = ControlLoop(chain := Chain(robot, bus), witness.watch)
                while walked < duration and not falls:
                    operator.place("")  # This takes a minute, in which the servos cool.
                    if chain.read_fresh().temperature.max() <= _COOL:
                        with Recorder(new_trial_path(folder), header) as log:
                            falls += loop.run(policy.build(robot), min(BOUT, duration), log)
                        walked += min(BOUT, duration, witness.time)
            except HardwareError as error:
                stop = str(error)
    settled = witness.memory[len(witness.memory) // 6 :] or [0.0]
    details = {
        "unit": unit,
        "ticks": witness.ticks,
        "stale_readings": witness.stale,
        "corrupt_replies": witness.corrupt,
        "passed_the_checksum": witness.passed,
        "hottest": round(witness.hottest),
        "stop": stop,
    }
    checks = [
        Check("seconds walked", walked, duration, at_least=True),
        Check("falls and safe stops", falls + bool(stop), 0),
        Check("readings that a joint could not have reached", witness.unreachable, 0),
        Check("growth of memory after the first sixth [MiB]", max(settled) - settled[0], 2.0),
    ]
    return Result(checks, {"Run": [{name: str(value) for name, value in details.items()}]}, details)
