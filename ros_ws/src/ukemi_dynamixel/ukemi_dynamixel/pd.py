"""PD control in SI units, on servos that were not all made for it.

The law is torque = stiffness (goal - angle) - damping speed. Whatever part of it the host closes acts a tick and a
command delay late, which bounds the gains. The bounds assume no inertia but the motor's own, so they hold at any load.
"""

import math

from ukemi_core.robot import Joint, Robot
from ukemi_core.servos import Drive, DriveMethod
from ukemi_dynamixel.models import models, servo_motor, table_of

ASSUMED_DELAY = 0.03
"""From sending a goal to its effect, on a robot whose delay is not calibrated [s]."""

_FIRMWARE_LAG = 0.012  # Twice the AX's. A servo's own loop chatters once its stiffness times this outweighs its EMF.
_CLOSE = 0.02
_SLOPES = (128, 64, 32, 16, 8, 4, 2)


def plan_drive(robot: Robot, joint: Joint) -> Drive | None:
    """Return the most direct way to a joint's `stiffness` and `damping`, or the nearest to them; None if it has none.

    A servo that is driven by current or PWM pushes on if the host dies, unless its watchdog stops it. So an MX with
    firmware 1.0, which has none, and the 330 series, whose watchdog fails, are always driven by position.
    A spool with neither `gain` nor `stiffness`, on a servo that measures current, gets the stiffest gains that the
    host could close by current.
    """
    is_plain_spool = bool(robot.tendons) and not (joint.gain or joint.stiffness)
    soft_spool = is_plain_spool and "current_limit" in table_of(joint.servo)
    stiffness = math.inf if soft_spool else joint.stiffness
    if stiffness is None:
        return None
    motor = servo_motor(joint.servo)
    table = table_of(joint.servo)
    stops_by_itself = "watchdog" in table and models()[joint.servo].watchdog_stops_motor
    delay = robot.calibration.delay if robot.calibration else None
    lag = (ASSUMED_DELAY if delay is None else delay) + 0.5 / robot.rate
    wanted = motor.back_emf if joint.damping is None else joint.damping
    most_host_damping = 0.5 * motor.armature / lag

    def drive(method: DriveMethod, stiffness: float, servo_damping: float, gain: int | None = None) -> Drive:
        least_damping = servo_damping - min(most_host_damping, motor.back_emf / 2)
        damping = min(max(wanted, least_damping, 0.0), servo_damping + most_host_damping)
        stiffness = stiffness if gain else min(stiffness, damping / (2 * lag))
        return Drive(
            method=method,
            stiffness=stiffness,
            damping=damping,
            host_damping=damping - servo_damping,
            motor=motor,
            gain=gain,
        )

    if soft_spool:
        by_current = drive("current", stiffness, 0.0)
        if stops_by_itself:
            return by_current
        stiffness = by_current.stiffness
        wanted = by_current.damping
    # The servo's own loop is set a little too stiff, and the goal's offset takes the excess away. That damps it too.
    full = _stall_torque(robot, joint)
    gains = _SLOPES if motor.compliance else range(1, table[table.gain[0]].highest + 1)
    for gain in gains:
        if full * motor.duty_slope(gain) > motor.back_emf / _FIRMWARE_LAG and gain != gains[0]:
            break
        chosen = gain
        native = full * motor.duty_slope(gain)
        if native >= stiffness:
            break
    reached = min(max(stiffness, native / 4), native)
    servo_damping = motor.back_emf + (native - reached) * lag
    ways = [drive("compliance" if motor.compliance else "gain", reached, servo_damping, chosen)]
    if stops_by_itself:
        ways.insert(0, drive("pwm", stiffness, motor.back_emf))
    if stops_by_itself and "current_limit" in table:
        ways.insert(0, drive("current", stiffness, 0.0))

    def miss(way: Drive) -> tuple[float, float]:
        return max(abs(way.stiffness / stiffness - 1), _CLOSE), max(abs(way.damping - wanted), _CLOSE * wanted)

    return min(ways, key=miss)


def shortfalls(robot: Robot) -> list[str]:
    """Return a sentence for each joint that cannot have the gains in the robot's file."""
    found = []
    for joint in robot.joints:
        if drive := plan_drive(robot, joint):
            pairs = {
                "stiffness": (joint.stiffness, drive.stiffness, "N m/rad"),
                "damping": (joint.damping, drive.damping, "N m s/rad"),
            }
            found += [
                f"{joint.name} gets a {name} of {had:.3g} {unit}, not {wanted:g}: "
                f"an {joint.servo} can come no closer at {robot.rate:g} Hz."
                for name, (wanted, had, unit) in pairs.items()
                if wanted is not None and abs(had - wanted) > _CLOSE * wanted
            ]
    return found


def _stall_torque(robot: Robot, joint: Joint) -> float:
    """Return the servo's stall torque at the voltage of the joint's bus [N m]."""
    motor = servo_motor(joint.servo)
    return motor.stall_torque * robot.bus(joint.bus).voltage / motor.voltage
