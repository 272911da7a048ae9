"""Recording a motion while someone moves the limp robot."""

import itertools
import math
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ukemi_control.connection import Connection, connect
from ukemi_control.controllers.trajectory import Reference
from ukemi_control.loop import ControlLoop
from ukemi_control.motions.saved import SavedMotion, as_policy, described
from ukemi_control.motions.smoothing import smoothed
from ukemi_control.representations.pages import Page, PagedMotion
from ukemi_control.representations.spline import MAX_DURATION
from ukemi_control.tasks import Track
from ukemi_core.errors import HardwareError, InputError
from ukemi_core.files import PathLike, check_replaceable
from ukemi_core.operator import BenchOperator, Operator, as_bench_operator
from ukemi_core.ports import is_virtual
from ukemi_core.robot import DEFAULT_ROBOT, Robot, load_robot
from ukemi_core.signals import on_signals
from ukemi_core.types import Array, Progress, quiet

KEYFRAME_TIME = 0.08
SMOOTHING = 0.06
"""Of a hand's tremor and the encoders' steps: the standard deviation of a Gaussian [s]."""

_STILL = math.radians(3)
_LEAD_IN = 0.4  # Of the stillness before and after, so much is kept [s].
_LONGEST_SILENCE = 0.5  # s


def record_motion(
    out: PathLike,
    *,
    robot: Robot | PathLike = DEFAULT_ROBOT,
    port: str = "virtual",
    duration: float | None = None,
    force: bool = False,
    seed: int = 0,
    operator: Operator | None = None,
    calibration: PathLike | None = None,
    progress: Progress = quiet,
) -> SavedMotion:
    """Switch torque off, record the joints while the operator moves them, and write a policy that plays that motion.

    The recording ends when the operator says so, on Ctrl-C, when a servo falls silent, or after `duration`. It is
    smoothed, and most of the stillness at its ends is cut off.

    Args:
        out: The policy's file.
        robot: The robot, its name or its file.
        port: The serial port, or `virtual`, as for `ukemi_control.connection.connect`. A virtual robot's operator shows
            the robot's `exercise`.
        duration: How long to record [s]; by default until the operator ends it.
        force: Whether to replace a policy at `out`.
        seed: Seeds a virtual robot's noise and its operator's errors.
        operator: Who moves the robot; by default whoever is at the terminal.
        calibration: The calibration file, or `none`; by default the one that `ukemi calibrate` keeps for the robot.
        progress: Is called with each note and instruction.

    Returns:
        The motion that was written.

    Raises:
        InputError: A file is in the way at `out`, the duration is out of range, or no joint moved.
        HardwareError: The robot does not answer. If a servo falls silent after the robot has moved, the motion up to
            then is saved first.
    """
    robot = load_robot(robot)
    out = Path(out)
    check_replaceable(out, "policy")
    if out.exists() and not force:
        raise InputError(f"{out} exists, so it is left alone. Choose another --out, or use --force.")
    if duration is not None and not 0 < duration <= MAX_DURATION:
        raise InputError(f"A recording lasts more than 0 and up to {MAX_DURATION:g} s, not {duration:g}.")
    with connect(robot, port, seed=seed, operator=operator, calibration=calibration, needs_imu=False) as connection:
        for note in connection.notes:
            progress(note)
        time, position, trouble = _watch(connection, duration, progress)
    if len(time) < 2 or np.ptp(position, axis=0).max() < _STILL:
        if trouble:
            raise HardwareError(trouble)
        raise InputError("No joint moved, so there is no motion to save.")
    motion = PagedMotion(pages=[_keyframes(out.stem, time, position)])
    policy = as_policy(robot, motion, method="record", port=port)
    policy.save(out)
    if trouble:
        raise HardwareError(f"{trouble} What came before is saved in {out}.")
    return described(out, out.stem, robot, motion)


def _watch(connection: Connection, duration: float | None, progress: Progress) -> tuple[Array, Array, str]:
    """Return times [s], angles [rad] of shape (ticks, joints), and what went wrong if anything did."""
    loop = ControlLoop(connection.chain)
    robot = connection.chain.robot
    operator = as_bench_operator(connection.operator)
    instruction = f"Support {robot.name}: its torque is off. Move it as it should move."
    if is_virtual(connection.port):
        hand = _demonstration(operator, robot)
    else:
        operator.pose(
            f"Support {robot.name}, whose torque will go off, in the motion's first pose.", robot.pose("rest")
        )
        if duration:
            progress(f"{instruction} The recording takes {duration:g} s.")
        hand = itertools.repeat(None) if duration else operator.sweep(instruction)
    connection.chain.release_torque()
    times = list[float]()
    positions = []
    trouble = ""
    with on_signals(loop.stop):
        for _ in hand:
            try:
                seen = loop.idle()
            except HardwareError as error:
                trouble = str(error)
                break
            # A reading's age may reach back to before the prompt.
            if times and (silent := np.minimum(seen.age[0], seen.time - times[0]) > _LONGEST_SILENCE).any():
                trouble = f"{robot.joint_names[silent.argmax()]} does not answer. Check its cable."
                break
            times.append(seen.time)
            positions.append(seen.position[0])
            if loop.stop_requested or times[-1] - times[0] >= (duration or MAX_DURATION - 1):
                break
    return np.array(times), np.array(positions), trouble


def _demonstration(operator: BenchOperator, robot: Robot) -> Iterator[None]:
    course = Reference(robot, Track().first_policy(robot).settings)
    for pose in course.at(np.arange(0, course.end, 1 / robot.rate))[0]:
        operator.pose("", pose)
        yield


def _keyframes(name: str, time: Array, position: Array) -> Page:
    """Smooth the angles, and cut off the stillness at both ends."""
    grid = np.arange(time[0], time[-1] + KEYFRAME_TIME / 2, KEYFRAME_TIME)
    poses = smoothed(time, position, grid, SMOOTHING)
    spare = round(_LEAD_IN / KEYFRAME_TIME)
    start, end = ((np.abs(way - way[0]).max(axis=1) > _STILL).argmax() for way in (poses, poses[::-1]))
    poses = poses[max(start - spare, 0) : len(poses) - max(end - spare, 0)]
    times = (KEYFRAME_TIME * np.arange(1, len(poses) + 1)).round(6)
    return Page(name=name, times=times.tolist(), positions=poses.round(5).tolist())
