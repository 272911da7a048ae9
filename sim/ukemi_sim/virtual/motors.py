"""Firmware, motors and gears of the virtual servos, compiled. The learner's servo model shares nothing with it."""

import math
from typing import Any

import numpy as np

from ukemi_core.types import Array
from ukemi_sim.jit import njit

SERVO = np.dtype(
    [(name, np.int64) for name in ("rotor_qpos", "rotor_dof", "gap_qpos", "gap_dof")]
    + [
        (name, np.float64)
        for name in (
            # Assembly: ticks = centre + angle / tick, where tick is negative on a reversed joint.
            *("centre", "tick"),
            # Motor and gears.
            *("torque_per_volt", "back_emf", "resistance", "braking", "feedback_lag", "supply_share", "jam"),
            *("dry_friction", "drive_friction", "load_friction", "stiction", "stiction_speed"),
            # Wear. All are zero on a new unit, whose encoder sees the whole of the gap.
            *("seen_gap", "ripple", "ripple_phase", "tight_friction", "tight_angle", "dwell_friction", "dwell_time"),
            # Registers. Margin and slope are for errors in the clockwise, then the other direction.
            *("enabled", "goal", "cw_margin", "ccw_margin", "cw_slope", "ccw_slope", "punch", "limit"),
            *("ticks_per_second", "law", "effort", "p", "i", "d", "current_cap"),
            # The profile's acceleration [ticks/s²], or zero for no profile. Then its speeds [ticks/s].
            *("acceleration", "set_speed", "filtered_set_speed"),
            # State.
            *("set_point", "sensed", "speed", "duty", "winding", "integral", "temperature", "strained_for", "dwell"),
        )
    ],
    align=True,
)

COMPLIANCE, PID, DUTY, CURRENT, SPEED = range(5)
"""The laws. Under the last three, `effort` is a duty, a current [A] or a speed [ticks/s]."""
AMBIENT = 28.0
COOLING_TIME = 400.0
_HEAT_CAPACITY = 25.0  # J/K
_SPEED_FILTER = 0.02  # s
_IDLE_CURRENT = 0.05  # A
_SPEED_INTEGRATION = 10.0  # 1/s
_RIPPLE_WAVES = 4.0  # In each turn of the shaft.
_TIGHT_WIDTH = 0.08  # rad
_DWELL_TRAVEL = 0.02  # Turning so far wipes out most of what a rest has added to friction [rad].


@njit()
def worn_reading(servo: Any, rotor: float, gap: float) -> float:
    """Return the angle that a used servo's encoder shows, given the rotor's and the gap's [rad]."""
    shaft = rotor + min(max(gap, -servo.seen_gap), servo.seen_gap)
    return shaft + servo.ripple * math.sin(_RIPPLE_WAVES * shaft + servo.ripple_phase)


@njit(inline="always")
def _worn_friction(servo: Any, friction: float, rotor: float, speed: float, timestep: float) -> float:
    """Return a used servo's friction [N m], given a new one's, and let its memory of standing still grow or fade."""
    servo.dwell += (1 - servo.dwell) * timestep / servo.dwell_time
    servo.dwell *= math.exp(-abs(speed) * timestep / _DWELL_TRAVEL)
    tightness = math.exp(-(((rotor - servo.tight_angle) / _TIGHT_WIDTH) ** 2))
    return friction * (1 + servo.dwell_friction * servo.dwell) + servo.tight_friction * tightness


@njit(inline="always")
def _duty(servo: Any, per_duty: float, speed: float, timestep: float) -> float:
    """Apply the firmware's law, given the torque at full duty [N m] and the rotor's speed, in the servo's direction."""
    error = round(servo.set_point) - round(servo.sensed)
    idling = servo.back_emf * speed / per_duty  # The duty at which no current flows.
    per_ampere = servo.torque_per_volt * servo.resistance / per_duty
    if servo.law == DUTY:
        return servo.effort
    if servo.law == CURRENT:
        return idling + servo.effort * per_ampere
    if servo.law == COMPLIANCE:
        margin, slope = (servo.ccw_margin, servo.ccw_slope) if error > 0 else (servo.cw_margin, servo.cw_slope)
        beyond = abs(error) - margin
        return math.copysign(servo.punch + beyond * (1 - servo.punch) / slope, error) if beyond > 0 else 0.0
    if servo.law == SPEED:
        wanted = servo.back_emf * servo.effort * abs(servo.tick) / per_duty
        duty = 2 * wanted - idling
        growth = _SPEED_INTEGRATION * (wanted - idling)
    else:
        error -= min(max(error, -servo.cw_margin), servo.ccw_margin)
        duty = servo.p * error + servo.d * (servo.filtered_set_speed - servo.speed) + servo.punch * np.sign(error)
        growth = servo.i * error
    integrating = servo.enabled and (servo.law == SPEED or servo.i > 0)
    servo.integral = min(max(servo.integral + growth * timestep, -1.0), 1.0) if integrating else 0.0
    reach = servo.current_cap * per_ampere if servo.current_cap else 2.0
    return min(max(duty + servo.integral, idling - reach), idling + reach)


@njit(inline="always")
def _follow_profile(servo: Any, timestep: float) -> None:
    """Move the set point along a trapezoid: speed up, cruise, and brake once the way left is the braking distance."""
    way_left = servo.goal - servo.set_point
    towards = math.copysign(1.0, way_left)
    speed = servo.set_speed * towards
    if speed > 0 and speed**2 >= 2 * servo.acceleration * abs(way_left):
        speed = max(speed - servo.acceleration * timestep, servo.acceleration * timestep)
    else:
        speed += servo.acceleration * timestep
    speed = min(speed, servo.ticks_per_second)
    before = servo.set_point
    if speed * timestep >= abs(way_left):
        servo.set_point = servo.goal
        servo.set_speed = 0.0
    else:
        servo.set_point += towards * speed * timestep
        servo.set_speed = towards * speed
    servo.filtered_set_speed += (servo.set_point - before - servo.filtered_set_speed * timestep) / _SPEED_FILTER


@njit()
def drive(
    servos: Array,
    qpos: Array,
    qvel: Array,
    constraint_force: Array,
    voltage: float,
    timestep: float,
    applied_force: Array,
    friction_bound: Array,
) -> float:
    """Run every servo for one step, set its torque and friction, and return the current drawn [A]."""
    current = 0.0
    for index in range(len(servos)):
        servo = servos[index]
        rotor_speed = qvel[servo.rotor_dof]
        # The potentiometer sits on the output shaft, so the backlash is inside the position loop.
        rotor = qpos[servo.rotor_qpos]
        gap = qpos[servo.gap_qpos]
        is_used = servo.seen_gap > 0
        ticks = servo.centre + (worn_reading(servo, rotor, gap) if is_used else rotor + gap) / servo.tick
        servo.sensed += (ticks - servo.sensed) * timestep / (servo.feedback_lag + timestep / 2)
        shaft_speed = (rotor_speed + qvel[servo.gap_dof]) / servo.tick
        servo.speed += (shaft_speed - servo.speed) * timestep / _SPEED_FILTER

        reach = servo.ticks_per_second * timestep
        if not servo.enabled:
            servo.set_point = servo.sensed
            servo.set_speed = servo.filtered_set_speed = 0.0
        elif servo.acceleration > 0:
            _follow_profile(servo, timestep)
        elif reach > 0:
            servo.set_point += min(max(servo.goal - servo.set_point, -reach), reach)
        else:
            servo.set_point = servo.goal
        per_volt = servo.torque_per_volt / (1 + 0.004 * (servo.temperature - AMBIENT))  # Copper warms.
        per_duty = per_volt * max(voltage * servo.supply_share, 1e-3)
        way = np.sign(servo.tick)
        duty = _duty(servo, per_duty, rotor_speed * way, timestep)
        servo.duty = duty = min(max(duty, -servo.limit), servo.limit) * servo.enabled

        braking = (servo.braking + (1 - servo.braking) * abs(duty)) * servo.enabled
        motor = per_duty * duty * way - servo.back_emf * braking * rotor_speed
        load = -constraint_force[servo.gap_dof]
        moving = servo.dry_friction + servo.jam + abs(servo.drive_friction * motor - servo.load_friction * load)
        if is_used:
            moving = _worn_friction(servo, moving, rotor, rotor_speed, timestep)
        applied_force[servo.rotor_dof] = motor
        friction_bound[servo.rotor_dof] = moving * (
            1 + servo.stiction * math.exp(-((rotor_speed / servo.stiction_speed) ** 2))
        )

        servo.winding = winding = way * motor / (per_volt * servo.resistance)
        current += (_IDLE_CURRENT + max(0.0, winding * duty)) * servo.supply_share
        warming = winding**2 * servo.resistance / _HEAT_CAPACITY - (servo.temperature - AMBIENT) / COOLING_TIME
        servo.temperature += warming * timestep
        strained = abs(duty) >= servo.limit > 0 and abs(rotor_speed) < 0.2
        servo.strained_for = servo.strained_for + timestep if strained else 0.0
    return current
