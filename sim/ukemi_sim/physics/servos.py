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
from ukemi_core.robot import Robot
from ukemi_core.servos import Motor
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
    joints = robots[0].joints
    motors = [dynamics.motor_of(joint.servo) for joint in joints]
    quantities = _Quantities(dynamics, robots[0].joint_names, [motor.drive_train for motor in motors])
    _set_law(servos, robots, voltages, motors, quantities)
    _set_motor_and_gears(servos, robots[0], voltages, motors, quantities)

    corrected_trains = [train for train in drive_trains(robots[0]) if train in dynamics.corrections]
    servos["table"] = -1
    for index, (joint, motor) in enumerate(zip(joints, motors, strict=True)):
        servo = servos[..., index]
        train = motor.drive_train
        if train in corrected_trains:
            servo["table"] = corrected_trains.index(train) * dynamics.count + np.arange(dynamics.count)
            servo["duty_reach"], servo["speed_reach"], servo["load_reach"] = dynamics.corrections[train].reach
        if own := dynamics.joint_corrections.get(joint.name):
            servo["own_centre"] = own.centre
            servo["own_scale"] = 1 / own.reach
            servo["own_table"] = own.table
    tables = [dynamics.corrections[train].table for train in corrected_trains]
    no_tables = np.zeros((0, GRID, GRID, GRID, 2))
    return servos, np.concatenate([*tables, no_tables], dtype=np.float32)


class _Quantities:
    """Looks up a quantity for every joint at once, with shape (variants, joints). `trains` has each joint's."""

    def __init__(self, dynamics: Dynamics, joints: Sequence[str], trains: Sequence[str]) -> None:
        self._dynamics = dynamics
        self._joints = joints
        self._trains, self._train_of_joint = np.unique(trains, return_inverse=True)

    def of_trains(self, name: str) -> Array:
        return np.array([self._dynamics[f"{train}.{name}"] for train in self._trains]).T[:, self._train_of_joint]

    def of_joints(self, name: str) -> Array:
        return np.array([self._dynamics[f"{joint}.{name}"] for joint in self._joints]).T


def _set_law(
    servos: Array, robots: Sequence[Robot], voltages: Sequence[float], motors: Sequence[Motor], quantities: _Quantities
) -> None:
    """Fill in the firmware's law, and as `back_emf` its factor on the motor's own damping."""
    settings: dict[tuple[int, float], Array] = {}
    for servo, robot, voltage in zip(servos, robots, voltages, strict=True):
        if (id(robot), voltage) not in settings:  # The conditions of a search are all the same.
            settings[id(robot), voltage] = _law_settings(robot, voltage, motors)
        servo["slope"], servo["back_emf"], servo["max_duty"], servo["margin"], servo["punch"] = settings[
            id(robot), voltage
        ]
    servos["slope"] *= quantities.of_trains("gain")
    servos["tick"] = [motor.tick for motor in motors]


def _law_settings(robot: Robot, voltage: float, motors: Sequence[Motor]) -> Array:
    """Return each joint's slope, relative damping, most duty, margin and punch by the data sheet, shape (5, joints)."""
    rows = []
    for joint, motor, supply_share in zip(robot.joints, motors, robot.supply_shares, strict=True):
        max_duty = min(motor.max_duty, joint.torque_limit)
        dead_band = motor.compliance or motor.dead_band
        if pd_drive := drive_of(robot, joint):
            # It is taken for a servo with those gains. The host's part of the law is really a tick late.
            slope = pd_drive.duty(pd_drive.stiffness, voltage * supply_share)
            rows.append((slope, pd_drive.damping / motor.back_emf, max_duty, 0.0, 0.0))
        elif dead_band:
            rows.append((motor.duty_slope(joint.gain), 1.0, max_duty, dead_band.margin * motor.tick, dead_band.punch))
        else:
            rows.append((motor.duty_slope(joint.gain), 1.0, max_duty, 0.0, 0.0))
    return np.transpose(rows)


def _set_motor_and_gears(
    servos: Array, robot: Robot, voltages: Sequence[float], motors: Sequence[Motor], quantities: _Quantities
) -> None:
    """Fill in the motors, their friction and their backlash, after `_set_law`."""
    stall_torque, no_load_speed, rated_voltage, armature = np.transpose(
        [(motor.stall_torque, motor.no_load_speed, motor.voltage, motor.armature) for motor in motors]
    )
    strength = quantities.of_trains("strength") * quantities.of_joints("relative_strength") * stall_torque
    top_speed = quantities.of_trains("speed") * no_load_speed
    servos["torque_per_duty"] = np.multiply.outer(voltages, robot.supply_shares * strength / rated_voltage)
    servos["back_emf"] *= strength / top_speed
    servos["armature"] = quantities.of_trains("armature") * armature
    servos["stall_torque"] = stall_torque
    servos["no_load_speed"] = no_load_speed

    gears = {name: quantities.of_trains(name) for name in _COPIED_QUANTITIES}
    gears["dry"] = quantities.of_trains("dry_friction") * stall_torque
    gears["viscous"] = quantities.of_trains("viscous_friction") * stall_torque / no_load_speed
    gears["stiction"] = quantities.of_trains("stiction") * stall_torque
    relative_friction = quantities.of_joints("relative_friction")
    for name, values in gears.items():
        servos[name] = values * relative_friction if name in _FRICTIONS else values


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


@njit(inline="always")
def slid(servo: Any, backlash_angle: float, load: float, step: float) -> float:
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
def corrected(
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
    """Advance a servo that turns one rigid link by one step, exactly as a `Simulation` would.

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
    _, motor, bound = corrected(servo, tables, goal, angle, speed, load, enabled, effort)
    new_gap = slid(servo, gap, load, step)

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
            gravity = -level_torque * math.sin(angle + slid(servo, gap, load, step) - gap + offset)
            state = angle, speed, load, gap
            angle, speed, load, gap = turned(servo, tables, goal, enabled, 1.0, state, (gravity, link_inertia), step)
