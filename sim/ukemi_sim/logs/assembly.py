"""Turning another program's signals into a trial: matching joints, settling units, and finding one clock."""

from collections.abc import Collection, Mapping, Sequence

import numpy as np

from ukemi_core.errors import InputError, unknown
from ukemi_core.names import plain_name
from ukemi_core.robot import SHIPPED, Joint, Robot, load_robot
from ukemi_core.trial import Header, Trial
from ukemi_core.types import Array
from ukemi_dynamixel.models import models, servo_named
from ukemi_sim.logs import settings
from ukemi_sim.logs.angles import joint_angles
from ukemi_sim.logs.imu import torso_motion
from ukemi_sim.logs.rack import rack
from ukemi_sim.logs.signals import (
    MAX_JOINTS,
    LogOptions,
    Series,
    Signals,
    check_amount,
    check_duration,
)

_MOST_REPEATS = 0.4
_LONGEST_HOLD = 60.0  # From the last goal to the first angle [s].


def assemble(signals: Signals, robot: Robot | None, options: LogOptions) -> Trial:
    """Turn another program's signals into a trial, in radians and on common ticks.

    Args:
        signals: What a reader found in the log.
        robot: The robot that it is of. By default that is the shipped robot that has its joints, or else a rack.
        options: What the log does not say itself.

    Returns:
        The trial, whose `notes` say what was assumed or left out.

    Raises:
        InputError: The log has no goals for the robot's joints, its units are unclear, or it is too large.
    """
    path = signals.path
    notes = signals.notes
    positions = _by_plain_name(signals, signals.position)
    goals = _by_plain_name(signals, signals.goal)
    _check_repeats(signals, positions)
    driven = _driven(signals, options, positions, goals)
    robot = robot or _robot_for(signals, [positions[name][0] for name in driven], options)
    keys = [_key(joint, positions, robot) for joint in robot.joints]
    if not set(driven) & set(keys):
        raise InputError(
            f"{path} has {'goals' if goals else 'angles'} for {_listed([positions[name][0] for name in driven])}, "
            f"but the joints of {robot.name} are {_listed(robot.joint_names)}. Choose another --robot, or leave it out."
        )
    measured = {}
    wanted = {}
    for joint, key in zip(robot.joints, keys, strict=True):
        if key in positions:
            name, logged = positions[key]
            logged_goal = goals[key][1] if goals and key in driven else None
            measured[key], goal_series = joint_angles(signals, name, logged, logged_goal, joint)
            if goal_series is not None:
                wanted[key] = goal_series
    if unused := [name for key, (name, _) in positions.items() if key not in keys]:
        notes.append(f"Left out: {_listed(unused)}.")
    passive = [joint.name for joint, key in zip(robot.joints, keys, strict=True) if key not in wanted]
    if not wanted:
        notes.append("It has no goals, so nothing is simulated: all that is shown was measured.")
    elif passive:
        notes.append(f"No goals for {_listed(passive)}: these follow the log or stay at rest, and are not scored.")

    time = _ticks(signals, [measured[key] for key in measured if key in driven], list(wanted.values()))
    check_amount(path, len(time) * len(keys))
    position = np.tile(robot.pose("rest"), (len(time), 1))
    goal = position.copy()
    velocity = np.zeros(position.shape)
    age = np.zeros(position.shape)
    for index, key in enumerate(keys):
        if (series := measured.get(key)) is None:
            continue
        name = positions[key][0]
        latest = series.held(time).clip(0)
        position[:, index] = goal[:, index] = series.values[latest]
        age[:, index] = (time - series.time[latest]).clip(0) + _at(signals.age.get(name), time, 0.0)
        derived = np.gradient(series.values, series.time)[latest] if len(series.time) > 1 else 0.0
        velocity[:, index] = _at(signals.velocity.get(name), time, derived)
        if key in wanted:
            goal[:, index] = np.where(wanted[key].held(time) < 0, position[:, index], wanted[key].at(time))
    voltage = _voltage(signals, robot, options)
    logged_gains = {
        joint.name: signals.gain.get(positions[key][0])
        for joint, key in zip(robot.joints, keys, strict=True)
        if key in positions
    }
    robot = _with_gains(signals, robot, logged_gains, options)
    orientation, rate, acceleration = torso_motion(signals, robot, time, options.start)
    return Trial(
        path=path,
        header=Header(robot=robot),
        time=time - time[0],
        position=position,
        velocity=velocity,
        age=age,
        goal=goal,
        torque_enabled=_at(signals.torque_enabled, time, np.ones(len(time))) > 0.5,
        voltage=voltage,
        orientation_torso_in_world=orientation,
        angular_velocity_in_torso=rate,
        acceleration_in_torso=acceleration,
        commanded=tuple(key in wanted for key in keys) if passive else None,
        notes=tuple(notes),
    )


def _voltage(signals: Signals, robot: Robot, options: LogOptions) -> float:
    """Return the supply [V]: the flag's, or else the log's, or else the robot's."""
    if given := settings.value_for(signals.path, options.voltage, "--voltage"):
        signals.notes.append(f"Its supply is {given:g} V.")
        return given
    voltage = signals.voltage or robot.voltage
    if robot.voltage / 3 < voltage < 3 * robot.voltage:
        return voltage
    signals.notes.append(f"Its voltage of {voltage:g} cannot be in volts, so {robot.voltage:g} V is used.")
    return robot.voltage


def _with_gains(signals: Signals, robot: Robot, logged: Mapping[str, float | None], options: LogOptions) -> Robot:
    """Return the robot with the flag's gain, or else with the log's."""
    given = settings.value_for(signals.path, options.gain, "--gain")
    gains = dict.fromkeys(robot.joint_names, given) if given else logged
    if values := sorted({gain for gain in gains.values() if gain}):
        signals.notes.append(f"Its gain is {' or '.join(f'{gain:g}' for gain in values)}.")
    return settings.with_gains(robot, gains)


def _listed(names: Sequence[str]) -> str:
    listed = ", ".join(name[:60] for name in names[:30])
    return f"{listed} and {len(names) - 30} more" if len(names) > 30 else listed


def _at(series: Series | None, time: Array, otherwise: Array | float) -> Array:
    tidy = series and series.tidied()
    return tidy.at(time) if tidy and len(tidy.time) else np.asarray(otherwise)


def _by_plain_name(signals: Signals, found: Mapping[str, Series]) -> dict[str, tuple[str, Series]]:
    result: dict[str, tuple[str, Series]] = {}
    for name, series in found.items():
        if (key := plain_name(name) or name) in result:
            raise InputError(f"{signals.path} has the joints {result[key][0]!r} and {name!r}, which read alike.")
        if len((tidy := series.tidied()).time):
            result[key] = name, tidy
    return result


def _check_repeats(signals: Signals, tidied: Mapping[str, tuple[str, Series]]) -> None:
    """Rows that share a time but not their angles show a clock too coarse to use, or joints that are mixed up."""
    shares = {}
    for name, tidy in tidied.values():
        time, values, _ = signals.position[name]
        known = np.isfinite(time) & np.isfinite(values)
        shares[name] = np.mean(tidy.at(time[known]) != values[known])
    if shares and (share := max(shares.values())) > 0.02:
        text = f"{share:.0%} of the angles of {max(shares, key=shares.__getitem__)} share their time with a later one"
        if share > _MOST_REPEATS:
            raise InputError(f"{signals.path}: {text}. It needs finer times, or a column `joint` if rows take turns.")
        signals.notes.append(f"{text}, which counts.")


def _key(joint: Joint, known: Collection[str], robot: Robot) -> str:
    """A log names a joint as the robot file does, or by its servo's ID if that is not another joint's name."""
    own = plain_name(joint.name) or joint.name
    spellings = (
        own,
        *(f"{word}{joint.id:0{digits}}" for word in ("id", "servo", "motor", "dxl") for digits in (1, 2, 3)),
    )
    others = {plain_name(name) for name in robot.joint_names} - {own}
    return next((spelling for spelling in spellings if spelling in known and spelling not in others), own)


def _driven(signals: Signals, options: LogOptions, positions: Mapping, goals: Mapping) -> list[str]:
    """Return the joints that have both angles and goals, of those that were asked for.

    In a log that needs no goals and has none, angles are enough.
    """
    for name in options.joints:
        if plain_name(name) not in positions:
            raise unknown(f"joint in {signals.path}", name, signals.position)
    asked = {plain_name(name) for name in options.joints} or positions
    usable = goals if goals or options.needs_goals else positions
    driven = [key for key, (_, series) in positions.items() if key in usable and key in asked and len(series.time) > 1]
    if not driven:
        raise InputError(
            f"{signals.path} has no joint with a goal and at least two measured angles, so nothing can be simulated. "
            f"Angles: {_listed([name for name, _ in positions.values()]) or 'none'}. "
            f"Goals: {_listed([name for name, _ in goals.values()]) or 'none'}."
        )
    if len(driven) > MAX_JOINTS:
        raise InputError(f"{signals.path} has more than the limit of {MAX_JOINTS} joints. Choose some with --joints.")
    return driven


def _robot_for(signals: Signals, names: list[str], options: LogOptions) -> Robot:
    plain = {plain_name(name) for name in names}
    for shipped in () if options.servo else map(load_robot, sorted(SHIPPED.glob("*/robot.toml"))):
        if {plain_name(name) for name in shipped.joint_names} == plain:
            signals.notes.append(f"Its joints are those of {shipped.name}. For another robot, use --robot.")
            return shipped
    servo = options.servo and servo_named(options.servo)
    kind = f"an {servo}" if servo in models() else "a servo without a data sheet (--servo names one)"
    signals.notes.append(f"Without --robot, each joint is simulated as {kind} that turns a balanced wheel.")
    return rack(sorted(names, key=plain_name), servo)


def _ticks(signals: Signals, measured: Sequence[Series], goals: Sequence[Series]) -> Array:
    """Return one time for each reading. As in a trial, it is that of the command which followed the reading, if any."""
    read = np.unique(np.concatenate([series.time for series in measured]))
    if (late := (begun := max(series.time[0] for series in measured)) - read[0]) > 0.5:
        signals.notes.append(f"The first {late:.1f} s are left out, because not every joint has an angle in them.")
    read = read[read >= begun]
    if len(read) < 2:
        raise InputError(f"{signals.path} is empty: it has fewer than two samples of its joints.")
    check_duration(signals.path, read[-1] - read[0])
    if not goals:
        return read
    sent = np.unique(np.concatenate([series.time for series in goals]))
    if sent[0] > read[-1]:
        raise InputError(f"{signals.path}: the goals begin after the angles end. Check that they share a clock.")
    if read[0] - sent[-1] > max(_LONGEST_HOLD, read[-1] - read[0]):
        raise InputError(f"{signals.path}: the goals end long before the angles begin. Check that they share a clock.")
    last_before_next = sent[np.searchsorted(sent, read[1:]) - 1]
    follows = (last_before_next > read[:-1]) & (last_before_next < read[1:])
    return np.append(np.where(follows, last_before_next, read[:-1]), read[-1])
