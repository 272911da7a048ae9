"""The virtual STS3215 beside real ones. It gets each recording's goals over the wire, and is fitted to none."""

import contextlib
import math
import tempfile
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.common import Check, Result, in_processes, real_data
from benchmarks.real_robots.recordings import so101
from benchmarks.robots import channel_to
from benchmarks.transfer import FIRST_UNIT
from ukemi_core.side_channel import LockstepClock
from ukemi_core.trial import Trial
from ukemi_core.types import Array
from ukemi_dynamixel.bus import Bus
from ukemi_dynamixel.models import table_of
from ukemi_sim.logs import LogOptions, load_logs
from ukemi_sim.virtual.server import VirtualRobot
from ukemi_sim.virtual.unit import Unit

K_SCALE = {"d_gain": 0, "max_acceleration": 0}
"""The pendulum's logs have a D gain of 0. They do not state an acceleration, so none is assumed."""
LEROBOT = {"d_gain": 32, "max_acceleration": 254, "acceleration": 254}

_TABLE = table_of("STS3215")
_ARM_SECONDS = 20.0


def pendulum_runs() -> list[Trial]:
    """Return the recordings of the pendulum. Their headers say 15 V, where the servo reports 12."""
    return load_logs(real_data("sts3215_pendulum"), options=LogOptions(voltage={"*": 12.0}))


def played_by_twin(log: Trial, unit: int, settings: Mapping[str, int], seconds: float = math.inf) -> Array:
    """Send a log's goals to a virtual copy of its robot.

    Args:
        log: Of a robot with STS3215s on one bus.
        unit: Gives the servos' imperfections. The load is the log's.
        settings: Counts for every servo's registers, besides the log's P gain.
        seconds: How much of the log is played.

    Returns:
        The angles that the servos report [rad], shape (ticks, joints).
    """
    robot = log.robot
    hidden = replace(Unit.draw(robot, unit), torso_mass=1.0, centre_of_mass_shift=np.zeros(3), packet_loss=0.0)
    virtual = VirtualRobot(robot, hidden)
    clock = LockstepClock(channel_to(virtual))
    ids = [joint.id for joint in robot.joints]
    directions = np.array([joint.direction for joint in robot.joints])
    zeros = np.array([joint.zero for joint in robot.joints])
    with contextlib.closing(virtual), Bus(virtual.port, robot.baud_rate, clock, "sts") as bus:
        for index, joint in enumerate(robot.joints):
            virtual.plant.pose(index, log.position[0, index])
            for name, count in {"p_gain": round(joint.gain or 32), **settings}.items():
                bus.write(joint.id, _TABLE[name], count)
        start = clock.now()
        reported = []
        for time, goal, is_on in zip(log.time, log.goal, log.torque_enabled, strict=True):
            if time > seconds:
                break
            clock.sleep_until(start + time)
            reported.append([_TABLE.value("position", bus.read(device, _TABLE["position"])) for device in ids])
            counts = [_TABLE.count("position", angle) for angle in directions * goal + zeros]
            if is_on:
                bus.sync_write(_TABLE["goal_position"], dict(zip(ids, counts, strict=True)))
            else:
                bus.sync_write(_TABLE["torque_enable"], dict.fromkeys(ids, 0))
    return directions * (np.array(reported) - zeros)


def errors(job: tuple[Trial, int, Mapping[str, int], float]) -> tuple[float, float]:
    """Return the mean error of the twin, and of taking the goal for the angle, while torque is on [rad]."""
    log = job[0]
    played = played_by_twin(*job)
    counted = np.ix_(np.flatnonzero(log.torque_enabled[: len(played)]), log.counted)
    measured = log.position[counted]
    return float(np.abs(played[counted] - measured).mean()), float(np.abs(log.goal[counted] - measured).mean())


def measure(seed: int, quick: bool) -> Result:
    """Each recording meets another unit, which the seed picks."""
    with tempfile.TemporaryDirectory() as folder:
        arm = so101(Path(folder), seed)
        recordings = {
            "pendulum": (pendulum_runs(), K_SCALE, math.inf),
            "SO-101": ([*arm.fitted, *arm.scored], LEROBOT, _ARM_SECONDS),
        }
        result = Result(tables={"The virtual STS3215": []})
        for name, (logs, settings, seconds) in recordings.items():
            first_unit = FIRST_UNIT + 100 * seed
            jobs = [(log, unit, settings, seconds) for unit, log in enumerate(logs, first_unit)]
            found = np.array([errors((*jobs[0][:3], 2.0))] if quick else in_processes(errors, jobs))
            twin, naive = found.mean(axis=0)
            result.details[name] = {"twin": found[:, 0].tolist(), "goal": found[:, 1].tolist()}
            result.tables["The virtual STS3215"].append(
                {
                    "recordings": name,
                    "the angle is the goal": f"{math.degrees(naive):.2f}°",
                    "the twin": f"{math.degrees(twin):.2f}°",
                    "runs in which the twin is nearer": f"{(found[:, 0] < found[:, 1]).sum()} of {len(found)}",
                }
            )
            if name == "pendulum":
                result.checks.append(Check("the pendulum's error over that of the goal", twin / naive, 0.5))
    return result
