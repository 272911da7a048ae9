"""The learner's servo model, compiled: a motor, friction as a bound, and the tabulated Gaussian processes.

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

from ukemi_control.families import drive_of
from ukemi_core.robot import Joint, Robot
from ukemi_core.types import Array
from ukemi_sim.jit import njit
from ukemi_sim.physics.dynamics import GRID, Dynamics, drive_trains

SERVO = np.dtype(
    [
        ("table", np.int64),  # Which table holds the Gaussian process, or -1 for none.
        # The firmware's law.
        ("slope", np.float64),  # Duty per position error [1/rad].
        ("margin", np.float64),  # The dead band [rad].
        ("tick", np.float64),  # The encoder's resolution [rad].
        ("punch", np.float64),  # The least duty outside the dead band.
        ("max_duty", np.float64),
        ("feedback_lag", np.float64),  # s
        ("derivative_time", np.float64),  # The D gain over the P gain [s].
        ("profile_speed", np.float64),  # The most at which the set point moves [rad/s].
        ("profile_acceleration", np.float64),  # rad/s²
        # The motor.
        ("torque_per_duty", np.float64),  # N m
        ("back_emf", np.float64),  # N m s/rad
        ("armature", np.float64),  # kg m²
        # The gears.
        ("dry", np.float64),  # N m
        ("viscous", np.float64),  # N m s/rad
        ("drive_friction", np.float64),  # As a share of the motor's torque.
        ("load_friction", np.float64),  # As a share of the load.
        ("stiction", np.float64),  # N m
        ("load_stiction", np.float64),  # As a share of the load.
        ("stiction_speed", np.float64),  # rad/s
        ("limp_friction", np.float64),  # With the torque off, as a share of the friction with it on.
        ("limp_braking", np.float64),  # The share of the back-EMF that is left with the torque off.
        ("backlash", np.float64),  # From flank to flank [rad].
        ("backlash_speed", np.float64),  # At which stall torque crosses it [rad/s].
        # The units of the Gaussian process, and how far its table reaches in them.
        ("stall_torque", np.float64),  # N m
        ("no_load_speed", np.float64),  # rad/s
        ("duty_reach", np.float64),
        ("speed_reach", np.float64),
        ("load_reach", np.float64),
        # The joint's own process, as in `JointCorrection`. The scale is one over the reach, or zero without a process.
        ("own_centre", np.float64, 4),
        ("own_scale", np.float64, 4),
        ("own_table", np.float32, (4, GRID, 3)),
    ],
    align=True,
)
"""All that compiled code knows of one servo."""

# These quantities of a drive train are fields of `SERVO` without any conversion.
_COPIED_QUANTITIES = (
    "feedback_lag",
    "derivative_time",
    "profile_speed",
    "profile_acceleration",
    "limp_friction",
    "limp_braking",
    "drive_friction",
    "load_friction",
    "load_stiction",
    "stiction_speed",
    "backlash",
    "backlash_speed",
)
_FRICTIONS = ("dry", "viscous", "drive_friction", "load_friction", "stiction", "load_stiction")
_LEAST_BOUND = 1e-6  # MuJoCo drops the constraint at zero.


class GoalHistory(NamedTuple):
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
    """Work out the parameters of every servo, for every variant of the dynamics.

    Args:
        robots: Descriptions that differ only in gains, limits and supply.
        voltages: The supply of each [V].
        dynamics: The variants.

    Returns:
        Records of type `SERVO`, shape (robots, variants, joints), and the tables that their `table` points into, shape
        (tables, `GRID`, `GRID`, `GRID`, 2).
    """
    servos = np.zeros((len(robots), dynamics.count, len(robots[0].joints)), SERVO)
    corrected_trains = [train for train in drive_trains(robots[0]) if train in dynamics.corrections]
    for index, joint in enumerate(robots[0].joints):
        servo = servos[..., index]
        _set_law_and_motor(servo, robots, voltages, index, dynamics)
        _set_gears(servo, joint, dynamics)
        train = dynamics.motor_of(joint.servo).drive_train
        if train in corrected_trains:
            servo["table"] = corrected_trains.index(train) * dynamics.count + np.arange(dynamics.count)
            servo["duty_reach"], servo["speed_reach"], servo["load_reach"] = dynamics.corrections[train].reach
        else:
            servo["table"] = -1
        if own := dynamics.joint_corrections.get(joint.name):
            servo["own_centre"] = own.centre
            servo["own_scale"] = 1 / own.reach
            servo["own_table"] = own.table
    tables = [dynamics.corrections[train].table for train in corrected_trains]
    no_tables = np.zeros((0, GRID, GRID, GRID, 2))
    return servos, np.concatenate([*tables, no_tables], dtype=np.float32)


def _set_law_and_motor(
    servo: Array, robots: Sequence[Robot], voltages: Sequence[float], index: int, dynamics: Dynamics
) -> None:
    """Fill in the firmware's law and the motor of the joint at `index`. `servo` has shape (robots, variants)."""
    joint = robots[0].joints[index]
    motor = dynamics.motor_of(joint.servo)
    train = motor.drive_train
    supply_share = robots[0].supply_shares[index]

    drives = [drive_of(robot, robot.joints[index]) for robot in robots]
    slopes = []
    relative_dampings = []
    for robot, voltage, pd_drive in zip(robots, voltages, drives, strict=True):
        if pd_drive:  # It is taken for a servo with those gains. The host's part of the law is really a tick late.
            slopes.append(pd_drive.duty(pd_drive.stiffness, voltage * supply_share))
            relative_dampings.append(pd_drive.damping / motor.back_emf)
        else:
            slopes.append(motor.duty_slope(robot.joints[index].gain))
            relative_dampings.append(1.0)
    servo["slope"] = np.outer(slopes, dynamics[f"{train}.gain"])
    servo["tick"] = motor.tick
    servo["max_duty"] = [[min(motor.max_duty, robot.joints[index].torque_limit)] for robot in robots]
    dead_band = motor.compliance or motor.dead_band
    if dead_band and not drives[0]:
        servo["margin"] = dead_band.margin * motor.tick
        servo["punch"] = dead_band.punch

    strength = dynamics[f"{train}.strength"] * dynamics[f"{joint.name}.relative_strength"] * motor.stall_torque
    top_speed = dynamics[f"{train}.speed"] * motor.no_load_speed
    servo["torque_per_duty"] = np.outer(voltages, supply_share * strength / motor.voltage)
    servo["back_emf"] = np.outer(relative_dampings, strength / top_speed)
    servo["armature"] = dynamics[f"{train}.armature"] * motor.armature
    servo["stall_torque"] = motor.stall_torque
    servo["no_load_speed"] = motor.no_load_speed


def _set_gears(servo: Array, joint: Joint, dynamics: Dynamics) -> None:
    """Fill in the friction and backlash of a joint's servo. `servo` has shape (robots, variants)."""
    motor = dynamics.motor_of(joint.servo)
    train = motor.drive_train
    servo["dry"] = dynamics[f"{train}.dry_friction"] * motor.stall_torque
    servo["viscous"] = dynamics[f"{train}.viscous_friction"] * motor.stall_torque / motor.no_load_speed
    servo["stiction"] = dynamics[f"{train}.stiction"] * motor.stall_torque
    for name in _COPIED_QUANTITIES:
        servo[name] = dynamics[f"{train}.{name}"]
    relative_friction = dynamics[f"{joint.name}.relative_friction"]
    for name in _FRICTIONS:
        servo[name] *= relative_friction


def limit_damping(servos: Array, link_inertia: Array | float, step: float) -> None:
    """Cap the back-EMF where its explicit integration would go unstable. Real servos lie far below the cap.

    Args:
        servos: Records of type `SERVO`, with the joints on the last axis. They are changed in place.
        link_inertia: What each joint turns besides its armature [kg m²].
        step: The physics step [s].
    """
    servos["back_emf"] = np.minimum(servos["back_emf"], 1.5 * (servos["armature"] + link_inertia) / step)


@njit(inline="always")
def _physical(
    servo: Any, error: float, speed: float, load: float, enabled: float, effort: float
) -> tuple[float, float, float]:
    """Return duty, motor torque [N m] and friction bound [N m], by the equations at the top of this module."""
    error += (servo.feedback_lag - servo.derivative_time) * speed
    beyond_margin = max(abs(error) - servo.margin, 0.0)
    duty = min(
        servo.punch * min(beyond_margin / servo.tick, 1.0) + beyond_margin * servo.slope, servo.max_duty * effort
    )
    duty = math.copysign(duty, error) * enabled
    braking = enabled + servo.limp_braking * (1 - enabled)
    motor = servo.torque_per_duty * duty - servo.back_emf * speed * braking
    stiction = math.exp(-abs(speed) / servo.stiction_speed) * (servo.stiction + servo.load_stiction * abs(load))
    gear_friction = abs(servo.drive_friction * motor - servo.load_friction * load)
    bound = servo.dry + servo.viscous * abs(speed) + gear_friction + stiction
    return duty, motor, bound * (enabled + servo.limp_friction * (1 - enabled))


@njit(inline="always")
def profiled(servo: Any, goal: float, set_point: float, speed: float, step: float) -> tuple[float, float, float]:
    """Move the firmware's set point towards a goal for one step.

    Returns:
        The set point [rad], its speed [rad/s], and the goal for which a P controller does the same as the PD [rad].
    """
    if math.isinf(servo.profile_speed):
        return goal, 0.0, goal
    distance = abs(goal - set_point)
    wanted = min(servo.profile_speed, distance / step)
    if distance > 0:
        wanted = min(wanted, math.sqrt(2 * servo.profile_acceleration * distance))
    most_change = servo.profile_acceleration * step
    speed += min(max(math.copysign(wanted, goal - set_point) - speed, -most_change), most_change)
    set_point += speed * step
    return set_point, speed, set_point + servo.derivative_time * speed


@njit()
def profile(servos: Array, goal: Array, set_point: Array, speed: Array, step: float) -> None:
    """Pass goals through the firmware's motion profile for one step. All arrays have shape (simulations, joints).

    Args:
        servos: Records of type `SERVO`.
        goal: [rad]. It is replaced by the goal that the position controller gets.
        set_point: [rad]. It is updated, and begins at the goal where it is not a number.
        speed: Of the set point [rad/s]. It is updated.
        step: The physics step [s].
    """
    for at in np.ndindex(goal.shape):
        start = goal[at] if math.isnan(set_point[at]) else set_point[at]
        set_point[at], speed[at], goal[at] = profiled(servos[at], goal[at], start, speed[at], step)


@njit(inline="always")
def _slid(servo: Any, backlash_angle: float, load: float, step: float) -> float:
    """Return where in its backlash the shaft is after the load has pushed it for one step."""
    backlash_angle += step * servo.backlash_speed * load / servo.stall_torque
    return min(max(backlash_angle, -servo.backlash / 2), servo.backlash / 2)


@njit(inline="always")
def _cell(share: float) -> tuple[int, float]:
    """Return the grid's cell for an input from -1 to 1, and the share of that cell's width at which it lies."""
    coordinate = min(max((share + 1) / 2, 0.0), 1.0) * (GRID - 1)
    index = min(int(coordinate), GRID - 2)
    return index, coordinate - index


@njit(inline="always")
def _look_up(tables: Array, table: int, duty: float, speed: float, load: float) -> tuple[float, float]:
    """Interpolate torque and friction trilinearly, at inputs given as shares of the table's reach."""
    duty_cell, duty_share = _cell(duty)
    speed_cell, speed_share = _cell(speed)
    load_cell, load_share = _cell(load)
    torque = 0.0
    friction = 0.0
    for i in range(2):
        duty_weight = duty_share if i else 1 - duty_share
        for j in range(2):
            speed_weight = speed_share if j else 1 - speed_share
            for k in range(2):
                load_weight = load_share if k else 1 - load_share
                weight = duty_weight * speed_weight * load_weight
                torque += weight * tables[table, duty_cell + i, speed_cell + j, load_cell + k, 0]
                friction += weight * tables[table, duty_cell + i, speed_cell + j, load_cell + k, 1]
    return torque, friction


@njit(inline="always")
def _look_up_own(servo: Any, which: int, value: float) -> tuple[float, float, float]:
    """Interpolate what one of the four inputs of a joint's own process adds to torque, friction and goal."""
    cell, share = _cell((value - servo.own_centre[which]) * servo.own_scale[which])
    table = servo.own_table
    torque = (1 - share) * table[which, cell, 0] + share * table[which, cell + 1, 0]
    friction = (1 - share) * table[which, cell, 1] + share * table[which, cell + 1, 1]
    return torque, friction, (1 - share) * table[which, cell, 2] + share * table[which, cell + 1, 2]


@njit(inline="always")
def _corrected(
    servo: Any, tables: Array, goal: float, angle: float, speed: float, load: float, enabled: float, effort: float
) -> tuple[float, float, float]:
    """Return duty, torque and friction bound with the Gaussian processes added."""
    has_own = servo.own_scale[0] > 0
    own_torque, own_friction, shift = _look_up_own(servo, 0, angle) if has_own else (0.0, 0.0, 0.0)
    duty, motor, bound = _physical(servo, goal + shift - angle, speed, load, enabled, effort)
    if has_own:
        by_duty = _look_up_own(servo, 1, duty)
        by_speed = _look_up_own(servo, 2, speed)
        by_load = _look_up_own(servo, 3, load)
        motor += servo.stall_torque * (own_torque + by_duty[0] + by_speed[0] + by_load[0]) * enabled
        bound += servo.stall_torque * (own_friction + by_duty[1] + by_speed[1] + by_load[1])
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
    """Evaluate the physical model, without the Gaussian process, on samples of single servos.

    Args:
        servos: Records of type `SERVO`, shape (sources, variants, joints).
        source: Each sample's index into the sources, shape (samples,).
        joint: Its index into the joints, shape (samples,).
        error: Goal less position [rad], shape (variants, samples).
        speed: [rad/s], shape (samples,).
        load: The link's torque on the gears [N m], shape (samples,).
        enabled: 1 with the torque on and 0 with it off, shape (samples,).
        effort: The share of the torque limit that is allowed, shape (samples,).

    Returns:
        Duty, motor torque [N m] and friction bound [N m], shape (3, variants, samples).
    """
    result = np.empty((3, *error.shape))
    for variant, sample in np.ndindex(error.shape):
        servo = servos[source[sample], variant, joint[sample]]
        duty, motor, bound = _physical(
            servo, error[variant, sample], speed[sample], load[sample], enabled[sample], effort[sample]
        )
        result[0, variant, sample] = duty
        result[1, variant, sample] = motor
        result[2, variant, sample] = bound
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
    """Set the torque and friction of all servos for one physics step, and slide their backlash.

    Args:
        servos: Records of type `SERVO`, shape (simulations, joints).
        tables: The Gaussian processes, from `servo_figures`.
        goal: [rad], shape (simulations, joints).
        enabled: 1 with the torque on and 0 with it off, shape (simulations,).
        qpos_index: Where each joint stands in `qpos`, shape (joints,).
        dof_index: Where each stands in `qvel`, shape (joints,).
        axes: Each joint's axis in the frame of its torque sensor, shape (joints, 3).
        qpos: Shape (simulations, nq). It is shifted as the backlash slides.
        qvel: Shape (simulations, nv).
        joint_torque: The torque sensors' readings [N m], shape (simulations, 3 joints).
        applied_force: Receives the motors' torques [N m], shape (simulations, nv).
        friction_bound: Receives the friction bounds [N m], shape (simulations, nv).
        duties: Receives the duties, shape (simulations, joints).
        gaps: Where each shaft is in its backlash [rad], shape (simulations, joints). It is updated.
        step: The physics step [s].
    """
    for sim in range(servos.shape[0]):
        for joint in range(servos.shape[1]):
            servo = servos[sim, joint]
            dof = dof_index[joint]
            angle = qpos[sim, qpos_index[joint]]
            load = 0.0
            for axis in range(3):
                load -= joint_torque[sim, 3 * joint + axis] * axes[joint, axis]
            duty, motor, bound = _corrected(
                servo, tables, goal[sim, joint], angle, qvel[sim, dof], load, enabled[sim], 1.0
            )
            duties[sim, joint] = duty
            applied_force[sim, dof] = motor
            friction_bound[sim, dof] = bound

            gap = _slid(servo, gaps[sim, joint], load, step)
            qpos[sim, qpos_index[joint]] += gap - gaps[sim, joint]
            gaps[sim, joint] = gap


@njit(inline="always")
def in_force(times: Array, cursor: int, start: float, step: float) -> tuple[int, int, float]:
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
    commands: GoalHistory, start: Array, step: float, offset: Array, cursor: Array, goal: Array, enabled: Array
) -> None:
    """Look up the commands that are in force during one physics step.

    Args:
        commands: What was sent, and when.
        start: When the step begins on the commands' clock, so less each delay [s], shape (simulations,).
        step: The physics step [s].
        offset: The encoders' offsets, which are added to the goals [rad], shape (simulations, joints).
        cursor: The index of the command that was in force before, shape (simulations,). It is moved along.
        goal: Receives the goals [rad], shape (simulations, joints).
        enabled: Receives the share of the step for which the torque is on, shape (simulations,).
    """
    for sim, source in enumerate(commands.source):
        old, new, share = in_force(commands.time[source], cursor[sim], start[sim], step)
        cursor[sim] = old
        enabled[sim] = (1 - share) * commands.enabled[source, old] + share * commands.enabled[source, new]
        for joint in range(goal.shape[1]):
            blended = (1 - share) * commands.goal[source, old, joint] + share * commands.goal[source, new, joint]
            goal[sim, joint] = blended + offset[sim, joint]


@njit(inline="always")
def turned(
    servo: Any,
    tables: Array,
    goal: float,
    enabled: float,
    effort: float,
    state: tuple[float, float, float, float],
    link: tuple[float, float],
    step: float,
) -> tuple[float, float, float, float]:
    """Advance a servo that turns one rigid link by one step, exactly as `drive` and MuJoCo would.

    Args:
        servo: A record of type `SERVO`.
        tables: The Gaussian processes, from `servo_figures`.
        goal: [rad]
        enabled: 1 with the torque on and 0 with it off.
        effort: The share of the torque limit that is allowed.
        state: The angle [rad], the speed [rad/s], the load on the gears [N m], and the place in the backlash [rad].
        link: The torque that the world puts on the link [N m], and its inertia [kg m²].
        step: The physics step [s].

    Returns:
        The next state.
    """
    angle, speed, load, gap = state
    outer_torque, link_inertia = link
    _, motor, bound = _corrected(servo, tables, goal, angle, speed, load, enabled, effort)
    new_gap = _slid(servo, gap, load, step)

    # Friction is the torque that would stop the link within this step, as far as its bound allows.
    inertia = link_inertia + servo.armature
    stopping_torque = -(inertia * speed / step + motor + outer_torque)
    friction = min(max(stopping_torque, -bound), bound)
    acceleration = (motor + outer_torque + friction) / inertia
    speed += step * acceleration
    return angle + new_gap - gap + step * speed, speed, outer_torque - link_inertia * acceleration, new_gap


@njit(nogil=True)
def swing(servos: Array, tables: Array, commands: GoalHistory, benches: Array, step: float, history: Array) -> None:
    """Simulate servos that each turn one rigid link under gravity, far faster than MuJoCo does.

    Args:
        servos: Records of type `SERVO`, shape (simulations,).
        tables: The Gaussian processes, from `servo_figures`.
        commands: What was sent, and when.
        benches: For each, the link's inertia [kg m²], gravity's torque when it is level [N m], the delay [s], the
            encoder's offset [rad], and the first angle [rad] and speed [rad/s]. Shape (simulations, 6).
        step: The physics step [s].
        history: Receives the encoder's angle before each step [rad], shape (simulations, steps).
    """
    for sim, source in enumerate(commands.source):
        servo = servos[sim]
        link_inertia, level_torque, delay, offset, angle, speed = benches[sim]
        times = commands.time[source]
        goals = commands.goal[source, :, 0]
        torque_on = commands.enabled[source]
        load = 0.0
        gap = 0.0
        old = 0
        set_point = goals[0]
        set_speed = 0.0
        for index in range(history.shape[1]):
            history[sim, index] = angle
            old, new, share = in_force(times, old, index * step - delay, step)
            goal = (1 - share) * goals[old] + share * goals[new]
            set_point, set_speed, goal = profiled(servo, goal, set_point, set_speed, step)
            enabled = (1 - share) * torque_on[old] + share * torque_on[new]
            gravity = -level_torque * math.sin(angle + _slid(servo, gap, load, step) - gap + offset)
            state = angle, speed, load, gap
            angle, speed, load, gap = turned(servo, tables, goal, enabled, 1.0, state, (gravity, link_inertia), step)
