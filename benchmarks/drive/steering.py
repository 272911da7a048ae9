"""Steering a used virtual unit as `cmd_vel` does, through its bus, and noting where it really goes."""

import contextlib
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from benchmarks.robots import in_lockstep
from ukemi_control.live.pilot import Pilot
from ukemi_control.live.tuning import default_tuning, with_policy
from ukemi_control.loop import ControlLoop
from ukemi_control.policy import Policy
from ukemi_control.representations.courses import Driving
from ukemi_control.runtime.ticker import Tick
from ukemi_control.tasks.drive import steady, steps_along
from ukemi_core.errors import HardwareError, InputError
from ukemi_core.robot import Robot
from ukemi_core.types import Array
from ukemi_dynamixel.chain import Chain
from ukemi_sim.physics.rollout import path_of

STRETCH_TIME = 5.0
"""How long each velocity is held [s]."""


@dataclass(frozen=True, kw_only=True)
class Steered:
    """What came of one course."""

    fell: bool
    fault: str
    """Why the robot made a safe stop, if it did."""
    lasted: float
    """[s]"""
    velocities: Array
    """The true steady ones of the stretches that it finished [m/s, m/s, rad/s], shape (stretches, 3)."""
    hip_yaw: float
    """The range over which its hip yaws moved, if it has any [rad]."""
    hottest: float
    """[°C]"""
    share: float
    """The mean share of the wanted velocity that easing left."""


def steer(
    robot: Robot, policy: Policy, unit: int, seed: int, twists: Array, note: Callable[[Tick, Array], None] | None = None
) -> Steered:
    """Drive a used unit from a stand to a stand, at some velocities in turn, shape (stretches, 3).

    `note` hears of every tick, with the true qpos.
    """
    pilot = Pilot(robot, with_policy(default_tuning(robot), policy), robot.pose("rest"), timeout=0.5)
    duration = STRETCH_TIME * len(twists)
    hip_yaws = robot.indices(robot.hip_yaw_names)
    times: list[float] = []
    poses: list[Array] = []
    yaw_angles: list[Array] = []
    shares = [1.0]

    def watch(tick: Tick) -> None:
        if note:
            note(tick, virtual.plant.data.qpos)
        time = tick.observation.time
        if not pilot.ready or time >= duration:
            return
        times.append(time)
        poses.append(virtual.plant.data.qpos[:7].copy())
        yaw_angles.append(tick.observation.position[0, hip_yaws])
        if time >= len(shares):
            health = loop.health()
            pilot.easing.update(health.temperature, health.voltage)
            shares.append(pilot.easing.share)
        forward, left, turn = twists[int(time / STRETCH_TIME)].tolist()
        with contextlib.suppress(InputError):  # The gait refuses the part to the side, and any walk during a stop.
            pilot.drive(forward, turn, left)

    fell = False
    fault = ""
    with in_lockstep(robot, unit, seed, ("used",)) as (virtual, bus, _):
        loop = ControlLoop(Chain(robot, bus), watch)
        try:
            fell = loop.run(pilot, duration + pilot.stop_time + 0.5)
        except HardwareError as error:
            fault = str(error)
        hottest = float(virtual.plant.servos["temperature"].max())

    lasted = times[-1] if times else 0.0
    finished = round(lasted / STRETCH_TIME) if not (fell or fault) else int(max(lasted - 2, 0) / STRETCH_TIME)
    velocities = np.zeros((0, 3))
    if finished:
        course = Driving(courses=(((0, 0, 0),) * finished,), stretch_time=STRETCH_TIME)
        velocities = steady(np.array(times), steps_along(path_of(np.array([poses]))), course)[0]
    return Steered(
        fell=fell,
        fault=fault,
        lasted=lasted,
        velocities=velocities,
        hip_yaw=float(np.ptp(yaw_angles, axis=0).mean()) if hip_yaws and times else 0.0,
        hottest=hottest,
        share=float(np.mean(shares)),
    )
