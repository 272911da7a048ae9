"""Timing how long a goal takes to move its joint."""

import math

import numpy as np

from ukemi_calibration.sitting import CalibrationSession
from ukemi_control.deploy import signals_stop
from ukemi_control.loop import ControlLoop
from ukemi_core.devices import Checkpoint
from ukemi_core.errors import HardwareError, Stopped
from ukemi_core.types import Array
from ukemi_dynamixel.chain import Chain
from ukemi_dynamixel.servo import Servo

STEP = math.radians(12)

_STAIRS = (1, 2, 1, 0) * 5
_WATCH, _SETTLE = 0.2, 0.3  # s
_EARLY = 0.45  # The share of a step over which the motor is still at full drive.
_DELAYS = np.arange(0, 0.15, 0.0005)
_RISE_TIMES = np.geomspace(0.005, 0.08, 16)


def calibrate_delay(sitting: CalibrationSession, joint: str | None = None) -> float:
    """Measure the delay from sending a goal to the joint's first movement, and write it to the calibration file.

    The operator fixes the robot upright. One joint then makes 20 steps of up to 12°, and torque goes off.

    Args:
        sitting: The connected robot, from `open_sitting`.
        joint: The name of the joint to move; by default the robot's first.

    Returns:
        The delay [s].

    Raises:
        InputError: The robot has no such joint.
        HardwareError: A servo is silent or raises an alarm, or the joint did not move freely.
        Stopped: The operator gave no go-ahead, or stopped the robot. Nothing is saved then.
    """
    robot = sitting.robot
    name = joint or sitting.robot.joint_names[0]
    robot.check_has_joints([name])
    no_gains = {"stiffness": None, "damping": None}
    position_controlled = tuple(robot_joint.model_copy(update=no_gains) for robot_joint in robot.joints)
    chain = sitting.servos_alone(robot.model_copy(update={"joints": position_controlled}))
    sitting.operator.hang(f"Fix {robot.name} upright in its rest pose, with its limbs free to move.")
    sitting.confirm(f"Move {name} by up to {math.degrees(2 * STEP):.0f}°, {len(_STAIRS)} times?")
    loop = ControlLoop(chain)
    loop.check_ready()
    index = robot.joint_names.index(name)
    with signals_stop(loop):
        try:
            step, responses = _climb_stairs(chain, index, loop)
        finally:
            chain.release_torque()
    if loop.stop_requested:
        raise Stopped("Stopped: torque is off, and nothing was saved.")
    # Backlash can only add time, so the quickest kind of step counts. The second and the fourth go on in the same
    # direction. A gentle stop lets the link coast across its backlash, so that it may start sooner when it turns back.
    ramp = _ramp_time(chain.servos[index], abs(step))
    kinds = range(4) if ramp else (1, 3)
    onsets = [_onset(responses[first::4], abs(step), ramp) for first in kinds]
    delays = [onset for onset in onsets if onset is not None]
    if not delays:
        raise HardwareError(f"{chain.servos[index]} did not move freely. Free it, or choose another with --joint.")
    delay = min(delays)
    sitting.keep(delay=round(delay, 4))
    return delay


def _climb_stairs(chain: Chain, index: int, loop: ControlLoop) -> tuple[float, list[Array]]:
    """Step a joint, and return the step [rad] and each response. A stop leads it back to where it began."""
    goal = chain.enable_torque()
    start = goal[index]
    (lowest, highest) = chain.servos[index].joint.limits
    step = min(STEP, (highest - start) / 2) if highest - start > start - lowest else max(-STEP, (lowest - start) / 2)
    responses = []
    for stair in _STAIRS:
        stopping = loop.stop_requested
        goal[index] = start if stopping else start + stair * step
        responses.append(_response(chain, index, goal, loop.raise_if_emergency))
        if stopping:
            break
    return step, responses


def _response(chain: Chain, index: int, goal: Array, checkpoint: Checkpoint) -> Array:
    """Send goals, and return rows of time [s] and distance moved [rad], from one servo as fast as it answers."""
    servo = chain.servos[index]
    clock = chain.clock
    chain.read_fresh()
    before = servo.counts[0]
    rows = []
    sent = clock.now()
    chain.write_goals(goal)
    while clock.now() < sent + _WATCH:
        checkpoint()
        servo.read()
        rows.append((servo.time - sent, abs((servo.counts[0] - before) * servo.units[0])))
    while clock.now() < sent + _WATCH + _SETTLE:
        chain.read(checkpoint)  # This also feeds the watchdogs.
    return np.array(rows)


def _ramp_time(servo: Servo, step: float) -> float:
    """Return how long the drive rises in a step [rad] if the firmware leads a set point to the goal, or else 0 [s]."""
    motor = servo.motor
    if motor.profile_speed is None:
        return 0.0
    error_at_full_drive = 1 / motor.duty_slope(servo.joint.gain)
    return min(step, error_at_full_drive) / motor.profile_speed


def _travel(time: Array, ramp: float) -> Array:
    """Return how far a motor has come at some times [s] after its drive began to rise for `ramp` [s].

    The scale is arbitrary. The second last axis of the result is that of `_RISE_TIMES`.
    """
    rise = _RISE_TIMES[:, None]

    def after_step(since: Array) -> Array:
        return since + rise * np.expm1(-since / rise)

    def after_endless_ramp(since: Array) -> Array:
        return since**2 / 2 - rise * after_step(since)

    since = np.maximum(time, 0)
    if not ramp:
        return after_step(since)
    return (after_endless_ramp(since) - after_endless_ramp(np.maximum(since - ramp, 0))) / ramp


def _onset(responses: list[Array], step: float, ramp: float) -> float | None:
    """Fit a motor that starts from rest to the beginnings of some steps [rad], and return when it starts [s]."""
    parts = [rows[: np.argmax(rows[:, 1] > _EARLY * step) + 1] for rows in responses if rows[:, 1].max() > step / 2]
    if len(parts) <= len(responses) / 2:
        return None
    time, moved = np.vstack(parts).T
    shape = _travel(time - _DELAYS[:, None, None], ramp)
    explained = (shape @ moved) ** 2 / np.maximum((shape**2).sum(axis=2), 1e-18)
    return float(_DELAYS[explained.max(axis=1).argmax()])
