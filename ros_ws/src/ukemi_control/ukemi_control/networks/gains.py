"""Giving a network the stiffness that it was trained for.

A network that was trained on soft servos asks for torque by goals that jump, far past the joints' limits. Those would
be clipped. So the servos get a higher gain than in training, and goals that lie only a share of the way from the
measured angle to the network's. That gives the same torque. The measured angle is late, which adds some damping.
"""

from typing import NamedTuple

import numpy as np

from ukemi_control.families import drive_of, find_family
from ukemi_control.networks.layout import Layout, Servos
from ukemi_core.errors import InputError
from ukemi_core.robot import Robot
from ukemi_core.servos import Motor
from ukemi_core.types import Array

_MOST_STIFFENING = 3.0
_USUAL_DELAY = 0.025  # From reading an angle until the servo follows the goal that was made of it [s].
_ADDED_DAMPING = 0.3  # The most that this delay may add, as a share of the motor's own.
_SLOPES = (2, 4, 8, 16, 32, 64, 128)  # All that the compliance law tells apart.


class Gains(NamedTuple):
    """How the servos are driven while a network runs."""

    registers: Array | None
    """As `Command.gain`, shape (joints,)."""
    shares: Array
    """How far each goal lies from the measured angle towards the network's, shape (actions,)."""


def gains_for(robot: Robot, layout: Layout) -> Gains:
    """Work out the gains by the servos' data sheets, for the robot's own supply.

    Args:
        robot: The description.
        layout: The network's.

    Returns:
        The robot's own gains and the network's own goals, if the layout has no servos or a servo no data sheet.

    Raises:
        InputError: A joint has PD control, or its servo does not take the gain.
    """
    shares = np.ones(len(layout.joints))
    families = [find_family(joint.servo) for joint in robot.joints]
    if layout.servos is None or None in families:
        return Gains(None, shares)
    registers = []
    for joint, family in zip(robot.joints, filter(None, families), strict=True):
        motor = family.motors()[joint.servo]
        if drive_of(robot, joint):
            raise InputError(
                f"{joint.name} has a stiffness in the robot's file, so Ukemi cannot give it the network's gains. "
                "Remove that, or the layout's table [servos]."
            )
        gain = joint.gain or motor.gain
        if joint.name in layout.joints:
            action = layout.joints.index(joint.name)
            stall_torque = motor.stall_torque * robot.bus(joint.bus).voltage / motor.voltage
            trained = _trained_stiffness(layout.servos, action, motor, stall_torque)
            of_servo = min(_MOST_STIFFENING * trained, trained + _ADDED_DAMPING * motor.back_emf / _USUAL_DELAY)
            gain = _nearest_gain(motor, of_servo / stall_torque)
            shares[action] = trained / (stall_torque * motor.duty_slope(gain))
        try:
            family.check(robot.model_copy(update={"joints": (joint.model_copy(update={"gain": gain}),)}))
        except InputError as error:
            raise InputError(f"The robot cannot have the network's gains. {error}") from None
        registers.append(gain)
    return Gains(np.array(registers, dtype=float), shares)


def _trained_stiffness(servos: Servos, action: int, motor: Motor, stall_torque: float) -> float:
    """Return a joint's stiffness in training [N m/rad]. Without a voltage, it had the robot's `stall_torque` [N m]."""
    given = np.ravel(servos.gain or servos.stiffness or 0.0)
    trained = float(given[action % len(given)])
    if servos.stiffness:
        return trained
    if servos.voltage:
        stall_torque = motor.stall_torque * servos.voltage / motor.voltage
    return stall_torque * motor.duty_slope(trained)


def _nearest_gain(motor: Motor, slope: float) -> float:
    """Return the gain register for a duty per radian of error."""
    if motor.compliance:
        return min(_SLOPES, key=lambda gain: abs(np.log(motor.duty_slope(gain) / slope)))
    return max(round(slope / motor.duty_per_radian), 1)
