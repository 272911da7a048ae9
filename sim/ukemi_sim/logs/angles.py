"""A joint's logged angles and goals in radians, checked against what its servo can do."""

import math

import numpy as np

from ukemi_core.errors import InputError
from ukemi_core.robot import Joint
from ukemi_core.types import Array
from ukemi_dynamixel.models import models, table_of
from ukemi_sim.logs import damage
from ukemi_sim.logs.signals import ANGLE_UNITS, MAX_TURNS, TICKS, Series, Signals
from ukemi_sim.physics.dynamics import motor_of

_TOO_FAST = 10.0  # Times a servo's no-load speed.
_NEAR = 0.1  # A goal stays this close to its joint [rad], or within most of the spread of its motion.
_NO_UNIT = "The commands have no unit. The joints follow them as radians."


def joint_angles(
    signals: Signals, name: str, logged: Series, logged_goal: Series | None, joint: Joint
) -> tuple[Series, Series | None]:
    """Convert one joint's series to radians, without the readings that cannot be true.

    Args:
        signals: The log. It gains a note on whatever is left out.
        name: The joint's name in the log.
        logged: Its angles, tidied and in the log's unit.
        logged_goal: Its goals likewise, if they are to be used.
        joint: The robot's joint.

    Returns:
        The angles and the goals [rad].

    Raises:
        InputError: The values do not suit their unit or the servo, or the joint does not follow the goals.
    """
    speed = motor_of(joint.servo).no_load_speed
    measured = _in_radians(signals, logged, joint)
    wrong = damage.glitches(measured, speed)
    if wrong.any():
        places = signals.places(name, measured.time[wrong])
        signals.notes.append(f"Left out the angle of {name} {places}: no servo moves that fast.")
        if logged_goal is not None and np.array_equal(logged_goal.time, logged.time):
            logged_goal = logged_goal.chosen(~wrong)  # It is in the same damaged row.
        logged = logged.chosen(~wrong)
        measured = measured.chosen(~wrong)
    _check_range(signals, logged, measured.values, joint, "--angle-unit")
    wraps = damage.wraps_round(measured, speed)
    if wraps:
        signals.notes.append(f"The angle of {name} wraps round, so its turns are counted on.")
        measured = measured._replace(values=np.unwrap(measured.values))
    _check_speed(signals, measured, joint)
    if len(steps := damage.impossible_steps(measured, speed)):
        places = signals.places(name, measured.time[steps])
        signals.notes.append(
            f"Warning: {name} jumps faster than its servo can move {places}. Check its unit and the times, or leave "
            "that out with --from or --to."
        )
    if logged_goal is None:
        return measured, None

    goal = _in_radians(signals, logged_goal, joint)
    _check_range(signals, logged_goal, goal.values, joint, "--goal-unit")
    if wraps:
        turns = np.round((measured.at(goal.time) - goal.values) / math.tau)
        goal = goal._replace(values=goal.values + math.tau * turns)
    _check_follows(signals, goal, measured, joint)
    return measured, goal


def _in_radians(signals: Signals, series: Series, joint: Joint) -> Series:
    if series.unit != TICKS:
        return series._replace(values=series.values * ANGLE_UNITS[series.unit or "rad"])
    if joint.servo not in models():
        raise InputError(
            f"{signals.path} has angles in ticks, whose size depends on the servo. Use --servo or --robot."
        )
    table = table_of(joint.servo)
    shaft_angle = (series.values - table.centre) * table["position"].unit
    return series._replace(values=joint.direction * (shaft_angle - joint.zero))


def _check_range(signals: Signals, logged: Series, radians: Array, joint: Joint, flag: str) -> None:
    if logged.unit == TICKS:
        if (logged.values % 1).any():
            raise InputError(f"{signals.path}: the ticks of {joint.name} are not whole numbers. Check their unit.")
        table = table_of(joint.servo)
        if not table.circular and not 0 <= logged.values.min() <= logged.values.max() <= table.last_tick:
            raise InputError(
                f"{signals.path}: {joint.name} has ticks that no {joint.servo} has. Check --servo or --robot."
            )
    if (largest := np.abs(radians).max()) > MAX_TURNS * math.tau:
        raise InputError(
            f"{signals.path}: {joint.name} reaches {largest / math.tau:.0f} turns if it is in {logged.unit or 'rad'}, "
            f"and the limit is {MAX_TURNS}. Name its unit with {flag}, or leave it out with --joints."
        )


def _check_speed(signals: Signals, series: Series, joint: Joint) -> None:
    """A wrong unit of time or angle mostly shows as a joint far faster than any servo."""
    if len(series.time) > 1:
        speed = np.abs(np.diff(series.values)).sum() / np.ptp(series.time)
        if speed > _TOO_FAST * motor_of(joint.servo).no_load_speed:
            raise InputError(
                f"{signals.path}: {joint.name} would turn at {speed:.0f} rad/s on average, which no servo does. "
                "Check the units of time and angle."
            )


def _check_follows(signals: Signals, goal: Series, measured: Series, joint: Joint) -> None:
    """A command of no standard type may be a speed or a current, so it counts as an angle only if the joint follows."""
    after = measured.time >= goal.time[0]
    miss = np.median(np.abs(goal.at(measured.time[after]) - measured.values[after])) if after.any() else 0.0
    moved = measured.values.std()
    asked = goal.values.std()
    follows = miss <= max(_NEAR, 0.7 * moved) and (miss < _NEAR / 3 or asked < 4 * moved)
    if not follows and (goal.unit is None or (miss > 1 and asked > 20 * moved > _NEAR)):
        raise InputError(
            f"{signals.path}: {joint.name} does not follow its goals as {goal.unit or 'radians'}, and is typically "
            f"{miss:.2f} rad from them. Check their joint. If they are angles, name the unit with --goal-unit."
        )
    if not follows:
        signals.notes.append(f"Warning: {joint.name} is typically {math.degrees(miss):.0f}° from its goals.")
    elif goal.unit is None and _NO_UNIT not in signals.notes:
        signals.notes.append(_NO_UNIT)
