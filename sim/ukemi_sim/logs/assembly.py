"""Turning another program's signals into a trial: matching joints, settling units, and finding one clock."""

import math
from collections.abc import Collection, Mapping, Sequence

import numpy as np

from ukemi_core import rotations
from ukemi_core.errors import InputError, unknown
from ukemi_core.names import plain_name
from ukemi_core.robot import SHIPPED, Joint, Robot, load_robot
from ukemi_core.trial import Header, Trial
from ukemi_core.types import Array
from ukemi_dynamixel.models import models, servo_named, table_of
from ukemi_sim.logs.rack import rack
from ukemi_sim.logs.signals import (
    ANGLE_UNITS,
    MAX_JOINTS,
    MAX_TURNS,
    TICKS,
    LogOptions,
    Series,
    Signals,
    check_amount,
    check_duration,
)
from ukemi_sim.physics.dynamics import motor_of

_MOST_REPEATS = 0.4
_TOO_FAST = 10.0  # Times a servo's no-load speed.
_NEAR = 0.1  # A goal stays this close to its joint [rad], or within most of the spread of its motion.
_NO_UNIT = "The commands have no unit. The joints follow them as radians."
_ASKEW = math.radians(50)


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
    keys = [_key(joint, positions) for joint in robot.joints]
    if not set(driven) & set(keys):
        raise InputError(
            f"{path} has goals for {_listed([positions[name][0] for name in driven])}, but the joints of {robot.name} "
            f"are {_listed(robot.joint_names)}. Choose another --robot, or leave it out."
        )
    measured = {}
    wanted = {}
    for joint, key in zip(robot.joints, keys, strict=True):
        if key in positions:
            measured[key] = _in_radians(signals, positions[key][1], joint, "--angle-unit")
            _check_speed(signals, measured[key], joint)
        if key in driven:
            wanted[key] = _goal(signals, goals[key][1], measured[key], joint)
    if unused := [name for key, (name, _) in positions.items() if key not in keys]:
        notes.append(f"Left out: {_listed(unused)}.")
    if passive := [joint.name for joint, key in zip(robot.joints, keys, strict=True) if key not in wanted]:
        notes.append(f"No goals for {_listed(passive)}: these follow the log or stay at rest, and are not scored.")

    time = _ticks(signals, [measured[key] for key in wanted], list(wanted.values()))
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
    if not robot.voltage / 3 < (voltage := signals.voltage or robot.voltage) < 3 * robot.voltage:
        notes.append(f"Its voltage of {voltage:g} cannot be in volts, so {robot.voltage:g} V is used.")
        voltage = robot.voltage
    orientation, rate, acceleration = _imu(signals, robot, time)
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


def _key(joint: Joint, known: Collection[str]) -> str:
    """A log names a joint as the robot file does, or by its servo's ID."""
    own = plain_name(joint.name) or joint.name
    spellings = (
        own,
        *(f"{word}{joint.id:0{digits}}" for word in ("id", "servo", "motor", "dxl") for digits in (1, 2, 3)),
    )
    return next((spelling for spelling in spellings if spelling in known), own)


def _driven(signals: Signals, options: LogOptions, positions: Mapping, goals: Mapping) -> list[str]:
    """Return the joints that have both angles and goals, of those that were asked for."""
    for name in options.joints:
        if plain_name(name) not in positions:
            raise unknown(f"joint in {signals.path}", name, signals.position)
    asked = {plain_name(name) for name in options.joints} or positions
    driven = [key for key, (_, series) in positions.items() if key in goals and key in asked and len(series.time) > 1]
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


def _in_radians(signals: Signals, series: Series, joint: Joint, flag: str) -> Series:
    values = series.values * ANGLE_UNITS[series.unit or "rad"]
    if series.unit == TICKS:
        if joint.servo not in models():
            raise InputError(
                f"{signals.path} has angles in ticks, whose size depends on the servo. Use --servo or --robot."
            )
        if (series.values % 1).any():
            raise InputError(f"{signals.path}: the ticks of {joint.name} are not whole numbers. Check their unit.")
        table = table_of(joint.servo)
        if not table.circular and not 0 <= series.values.min() <= series.values.max() <= table.last_tick:
            raise InputError(
                f"{signals.path}: {joint.name} has ticks that no {joint.servo} has. Check --servo or --robot."
            )
        values = joint.direction * ((series.values - table.centre) * table["position"].unit - joint.zero)
    if (largest := np.abs(values).max()) > MAX_TURNS * math.tau:
        raise InputError(
            f"{signals.path}: {joint.name} reaches {largest / math.tau:.0f} turns if it is in {series.unit or 'rad'}, "
            f"and the limit is {MAX_TURNS}. Name its unit with {flag}, or leave it out with --joints."
        )
    return Series(series.time, values, series.unit)


def _check_speed(signals: Signals, series: Series, joint: Joint) -> None:
    """A wrong unit of time or angle mostly shows as a joint far faster than any servo."""
    if len(series.time) > 1:
        speed = np.abs(np.diff(series.values)).sum() / np.ptp(series.time)
        if speed > _TOO_FAST * motor_of(joint.servo).no_load_speed:
            raise InputError(
                f"{signals.path}: {joint.name} would turn at {speed:.0f} rad/s on average, which no servo does. "
                "Check the units of time and angle."
            )


def _goal(signals: Signals, series: Series, measured: Series, joint: Joint) -> Series:
    """A command of no standard type may be a speed or a current, so it counts as an angle only if the joint follows."""
    goal = _in_radians(signals, series, joint, "--goal-unit")
    after = measured.time >= goal.time[0]
    miss = np.median(np.abs(goal.at(measured.time[after]) - measured.values[after])) if after.any() else 0.0
    moved = measured.values.std()
    asked = goal.values.std()
    follows = miss <= max(_NEAR, 0.7 * moved) and (miss < _NEAR / 3 or asked < 4 * moved)
    if not follows and (series.unit is None or (miss > 1 and asked > 20 * moved > _NEAR)):
        raise InputError(
            f"{signals.path}: {joint.name} does not follow its goals as {series.unit or 'radians'}, and is typically "
            f"{miss:.2f} rad from them. Check their joint. If they are angles, name the unit with --goal-unit."
        )
    if not follows:
        signals.notes.append(f"Warning: {joint.name} is typically {math.degrees(miss):.0f}° from its goals.")
    elif series.unit is None and _NO_UNIT not in signals.notes:
        signals.notes.append(_NO_UNIT)
    return goal


def _ticks(signals: Signals, measured: Sequence[Series], goals: Sequence[Series]) -> Array:
    """Return one time for each reading. As in a trial, it is that of the command which followed the reading, if any."""
    read = np.unique(np.concatenate([series.time for series in measured]))
    if (late := (begun := max(series.time[0] for series in measured)) - read[0]) > 0.5:
        signals.notes.append(f"The first {late:.1f} s are left out, because not every joint has an angle in them.")
    read = read[read >= begun]
    if len(read) < 2:
        raise InputError(f"{signals.path} is empty: it has fewer than two samples of its joints.")
    check_duration(signals.path, read[-1] - read[0])
    sent = np.unique(np.concatenate([series.time for series in goals]))
    if sent[0] > read[-1]:
        raise InputError(f"{signals.path}: the goals begin after the angles end. Check that they share a clock.")
    last_before_next = sent[np.searchsorted(sent, read[1:]) - 1]
    follows = (last_before_next > read[:-1]) & (last_before_next < read[1:])
    return np.append(np.where(follows, last_before_next, read[:-1]), read[-1])


def _imu(signals: Signals, robot: Robot, time: Array) -> Sequence[Array | None]:
    if not (robot.biped and signals.imu) or not len((imu := signals.imu.tidied()).time):
        if robot.biped:
            signals.notes.append("It has no IMU, so nothing steadies the simulated torso.")
        return None, None, None
    orientation, rate, acceleration = np.split(imu.at(time), [4, 7], axis=1)
    size = np.linalg.norm(orientation, axis=1, keepdims=True)
    if not np.allclose(size, 1, atol=0.05) or rotations.up_in_body(orientation[0])[2] < math.cos(_ASKEW):
        signals.notes.append("Its IMU is not used: it gives no orientation, or the torso does not begin upright.")
        return None, None, None
    unturn = rotations.from_rotation_vector(np.array([0, 0, -rotations.roll_pitch_yaw(orientation[0])[2]]))
    orientation = rotations.multiply(unturn, orientation / size)
    flips = np.cumprod(np.where((orientation[1:] * orientation[:-1]).sum(axis=1) < 0, -1, 1))
    return orientation * np.append(1, flips)[:, None], rate, acceleration
