"""The learner's servo model, compiled: a motor, friction as a bound, and the tabulated Gaussian process.

With duty u from the firmware's law, speed w and the load t that the link puts on the gears:

    motor = torque_per_duty * u - back_emf * w
    bound = dry + viscous * |w| + |drive_friction * motor - load_friction * t|
            + exp(-|w / stiction_speed|) * (stiction + load_stiction * |t|)

Friction is a bound on a constraint rather than a torque, because a torque cannot stick. Backlash is a shift of the
joint, which the load slides from flank to flank: a second hinge in every joint would more than double the cost.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ukemi_core.robot import Robot
from ukemi_core.types import Array
from ukemi_dynamixel.pd import plan_drive
from ukemi_sim.jit import njit
from ukemi_sim.physics.dynamics import GRID, Dynamics, drive_trains, motor_of

SERVO = np.dtype(
    [("table", np.int64)]
    + [
        (name, np.float64)
        for name in (
            *("slope", "margin", "tick", "punch", "max_duty", "feedback_lag"),
            *("torque_per_duty", "back_emf", "armature"),
            *("dry", "viscous", "drive_friction", "load_friction", "stiction", "load_stiction", "stiction_speed"),
            *("backlash", "backlash_speed"),
            *("stall_torque", "no_load_speed", "duty_reach", "speed_reach", "load_reach"),
        )
    ],
    align=True,
)

_AS_THEY_ARE = (
    *("feedback_lag", "drive_friction", "load_friction", "load_stiction", "stiction_speed"),
    *("backlash", "backlash_speed"),
)
_LEAST_BOUND = 1e-6  # MuJoCo drops the constraint at zero.


class Schedule(NamedTuple):
    """Commands over time, for one or more sources. Each holds until the next, and the first from the beginning."""

    time: Array
    """When each was sent [s], shape (sources, commands). Infinite where there is none (yet)."""
    goal: Array
    """[rad], shape (sources, commands, joints)."""
    enabled: Array
    """1 or 0, shape (sources, commands)."""
    source: Array
    """Which source each simulation follows, shape (simulations,)."""


def servo_figures(robots: Sequence[Robot], voltages: Sequence[float], dynamics: Dynamics) -> tuple[Array, Array]:
    """Work out every servo's figures, for robots that differ only in gains, limits and supply.

    Returns:
        Records of type `SERVO`, shape (robots, variants, joints), and the tables that their `table` points into.
    """
    servos = np.zeros((len(robots), dynamics.count, len(robots[0].joints)), SERVO)
    corrected = [train for train in drive_trains(robots[0]) if train in dynamics.corrections]
    for index, joint in enumerate(robots[0].joints):
        motor, servo = motor_of(joint.servo), servos[..., index]
        train, stall = motor.drive_train, motor.stall_torque
        strength = dynamics[f"{train}.strength"] * dynamics[f"{joint.name}.relative_strength"] * stall
        slopes = [motor.duty_slope(robot.joints[index].gain) for robot in robots]
        share, drives = robots[0].supply_shares[index], [plan_drive(robot, robot.joints[index]) for robot in robots]
        dampings = [drive.damping / motor.back_emf if drive else 1.0 for drive in drives]
        for place, drive in enumerate(drives):
            if drive:  # It is taken for a servo with those gains. The host's part of the law is really a tick late.
                slopes[place] = drive.duty(drive.stiffness, voltages[place] * share)
        servo["slope"] = np.outer(slopes, dynamics[f"{train}.gain"])
        servo["max_duty"] = [[min(motor.max_duty, robot.joints[index].torque_limit)] for robot in robots]
        servo["torque_per_duty"] = np.outer(voltages, share * strength / motor.voltage)
        servo["back_emf"] = np.outer(dampings, strength / (dynamics[f"{train}.speed"] * motor.no_load_speed))
        servo["armature"] = dynamics[f"{train}.armature"] * motor.armature
        servo["dry"] = dynamics[f"{train}.dry_friction"] * stall
        servo["viscous"] = dynamics[f"{train}.viscous_friction"] * stall / motor.no_load_speed
        servo["stiction"] = dynamics[f"{train}.stiction"] * stall
        for name in _AS_THEY_ARE:
            servo[name] = dynamics[f"{train}.{name}"]
        servo["stall_torque"], servo["no_load_speed"], servo["tick"] = stall, motor.no_load_speed, motor.tick
        servo["table"] = -1
        if (law := motor.compliance) and not drives[0]:
            servo["margin"], servo["punch"] = law.margin * motor.tick, law.punch
        if train in corrected:
            servo["table"] = corrected.index(train) * dynamics.count + np.arange(dynamics.count)
            servo["duty_reach"], servo["speed_reach"], servo["load_reach"] = dynamics.corrections[train].reach
    tables = [dynamics.corrections[train].table for train in corrected]
    return servos, np.concatenate([*tables, np.zeros((0, GRID, GRID, GRID, 2))], dtype=np.float32)


def limit_damping(servos: Array, link_inertia: Array | float, step: float) -> None:
    """Cap the back-EMF where its explicit integration would go unstable. Real servos lie far below the cap."""
    servos["back_emf"] = np.minimum(servos["back_emf"], 1.5 * (servos["armature"] + link_inertia) / step)


@njit(inline="always")
def _physical(
    servo: Any, error: float, speed: float, load: float, enabled: float, effort: float
) -> tuple[float, float, float]:
    """Return duty, motor torque and friction bound."""
    error += servo.feedback_lag * speed
    beyond = max(abs(error) - servo.margin, 0.0)
    duty = min(servo.punch * min(beyond / servo.tick, 1.0) + beyond * servo.slope, servo.max_duty * effort)
    duty = math.copysign(duty, error) * enabled
    motor = servo.torque_per_duty * duty - servo.back_emf * speed * enabled
    sticking = math.exp(-abs(speed) / servo.stiction_speed) * (servo.stiction + servo.load_stiction * abs(load))
    geared = abs(servo.drive_friction * motor - servo.load_friction * load)
    return duty, motor, servo.dry + servo.viscous * abs(speed) + geared + sticking


@njit(inline="always")
def _slid(servo: Any, gap: float, load: float, step: float) -> float:
    """Return where in its backlash the shaft is after the load has pushed it for one step."""
    gap += step * servo.backlash_speed * load / servo.stall_torque
    return min(max(gap, -servo.backlash / 2), servo.backlash / 2)


@njit(inline="always")
def _cell(share: float) -> tuple[int, float]:
    place = min(max((share + 1) / 2, 0.0), 1.0) * (GRID - 1)
    index = min(int(place), GRID - 2)
    return index, place - index


@njit(inline="always")
def _look_up(tables: Array, table: int, duty: float, speed: float, load: float) -> tuple[float, float]:
    """Interpolate a table at inputs given as shares of its reach."""
    (i, x), (j, y), (k, z) = _cell(duty), _cell(speed), _cell(load)
    torque = friction = 0.0
    for a in range(2):
        for b in range(2):
            for c in range(2):
                weight = (x if a else 1 - x) * (y if b else 1 - y) * (z if c else 1 - z)
                torque += weight * tables[table, i + a, j + b, k + c, 0]
                friction += weight * tables[table, i + a, j + b, k + c, 1]
    return torque, friction


@njit(inline="always")
def _corrected(
    servo: Any, tables: Array, error: float, speed: float, load: float, enabled: float
) -> tuple[float, float, float]:
    """Return duty, torque and friction bound with the Gaussian process added."""
    duty, motor, bound = _physical(servo, error, speed, load, enabled, 1.0)
    if servo.table >= 0:
        speed_share = speed / (servo.no_load_speed * servo.speed_reach)
        load_share = load / (servo.stall_torque * servo.load_reach)
        torque, friction = _look_up(tables, servo.table, duty / servo.duty_reach, speed_share, load_share)
        motor += servo.stall_torque * torque * enabled
        bound += servo.stall_torque * friction
    return duty, motor, max(bound, _LEAST_BOUND)


@njit()
def evaluate(
    servos: Array, source: Array, joint: Array, error: Array, speed: Array, load: Array, enabled: Array, effort: Array
) -> Array:
    """Return duty, motor torque and friction bound without the Gaussian process, shape (3, variants, samples).

    `servos` has shape (sources, variants, joints), `error` (variants, samples), and the others (samples,).
    """
    result = np.empty((3, *error.shape))
    for variant, i in np.ndindex(error.shape):
        servo = servos[source[i], variant, joint[i]]
        found = _physical(servo, error[variant, i], speed[i], load[i], enabled[i], effort[i])
        result[0, variant, i], result[1, variant, i], result[2, variant, i] = found
    return result


@njit()
def drive(
    servos: Array,
    tables: Array,
    goal: Array,
    enabled: Array,
    qpos_index: Array,
    dof_index: Array,
    axes: Array,
    qpos: Array,
    qvel: Array,
    joint_torque: Array,
    applied_force: Array,
    friction_bound: Array,
    duties: Array,
    gaps: Array,
    step: float,
) -> None:
    """Set torque and friction of all servos, shape (simulations, joints), for one step, and slide their backlash."""
    for sim in range(servos.shape[0]):
        for joint in range(servos.shape[1]):
            servo, dof = servos[sim, joint], dof_index[joint]
            error, speed, load = goal[sim, joint] - qpos[sim, qpos_index[joint]], qvel[sim, dof], 0.0
            for axis in range(3):
                load -= joint_torque[sim, 3 * joint + axis] * axes[joint, axis]
            result = _corrected(servo, tables, error, speed, load, enabled[sim])
            gap = _slid(servo, gaps[sim, joint], load, step)
            qpos[sim, qpos_index[joint]] += gap - gaps[sim, joint]
            gaps[sim, joint] = gap
            duties[sim, joint], applied_force[sim, dof], friction_bound[sim, dof] = result


@njit(inline="always")
def _in_force(times: Array, cursor: int, start: float, step: float) -> tuple[int, int, float]:
    """Return the command in force at `start`, the next, and the share of the step that the next one covers.

    Blending the two makes the motion continuous in the delay.
    """
    last = len(times) - 1
    while cursor < last and times[cursor + 1] <= start:
        cursor += 1
    following = min(cursor + 1, last)
    return cursor, following, min(max((start + step - times[following]) / step, 0.0), 1.0)


@njit()
def follow(
    schedule: Schedule, start: Array, step: float, offset: Array, cursor: Array, goal: Array, enabled: Array
) -> None:
    """Set each simulation's `goal` and `enabled` for the step from `start` [s], moving its `cursor` along."""
    for sim, source in enumerate(schedule.source):
        old, new, share = _in_force(schedule.time[source], cursor[sim], start[sim], step)
        cursor[sim] = old
        enabled[sim] = (1 - share) * schedule.enabled[source, old] + share * schedule.enabled[source, new]
        for joint in range(goal.shape[1]):
            held = (1 - share) * schedule.goal[source, old, joint] + share * schedule.goal[source, new, joint]
            goal[sim, joint] = held + offset[sim]


@njit(nogil=True)
def swing(servos: Array, tables: Array, schedule: Schedule, benches: Array, step: float, history: Array) -> None:
    """Simulate servos that each turn one rigid link, exactly as `drive` and MuJoCo would, but far faster.

    Args:
        servos: Shape (simulations,).
        tables: Their corrections.
        schedule: Their commands.
        benches: For each, the link's inertia, gravity's torque when it is level, the delay, the encoder's
            offset, and the first angle and speed. Shape (simulations, 6).
        step: [s]
        history: Receives the encoder's angle before each step, shape (simulations, steps).
    """
    for sim, source in enumerate(schedule.source):
        servo, (link, weight, delay, offset, angle, speed) = servos[sim], benches[sim]
        times, goals, flags = schedule.time[source], schedule.goal[source, :, 0], schedule.enabled[source]
        inertia, load, gap, old = link + servo.armature, 0.0, 0.0, 0
        for index in range(history.shape[1]):
            history[sim, index] = angle
            old, new, share = _in_force(times, old, index * step - delay, step)
            error = (1 - share) * goals[old] + share * goals[new] - angle
            enabled = (1 - share) * flags[old] + share * flags[new]
            _, motor, bound = _corrected(servo, tables, error, speed, load, enabled)
            slid = _slid(servo, gap, load, step)
            angle, gap = angle + slid - gap, slid
            gravity = -weight * math.sin(angle + offset)
            friction = min(max(-(inertia * speed / step + motor + gravity), -bound), bound)
            acceleration = (motor + gravity + friction) / inertia
            load = gravity - link * acceleration
            speed += step * acceleration
            angle += step * speed
