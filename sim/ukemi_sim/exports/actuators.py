"""Servos in the terms that MuJoCo has by itself: a position actuator on a joint with damping and dry friction."""

import math

import mujoco
import numpy as np

from ukemi_core.robot import Robot
from ukemi_core.types import Array
from ukemi_sim.physics.dynamics import Dynamics
from ukemi_sim.physics.scene import make_sticky
from ukemi_sim.physics.servos import servo_figures

FIELDS = {
    "kp": "N m/rad",
    "force_limit": "N m",
    "damping": "N m s/rad",
    "frictionloss": "N m",
    "armature": "kg m²",
    "delay": "s",
    "goal_offset": "rad",
}
"""What describes one servo, with the units. Arrays have these on their last axis."""
KP, FORCE_LIMIT, DAMPING, FRICTION, ARMATURE, DELAY, OFFSET = range(len(FIELDS))

_LEAST_FRICTION = 0.002  # Of stall torque. A fit scales it, so it must not begin at zero.


def plain_servos(robot: Robot, voltage: float, dynamics: Dynamics) -> Array:
    """Translate the physical quantities of some dynamics, term by term. Load-dependent friction is left to a fit.

    Args:
        robot: Gives the gains and the torque limits.
        voltage: The supply [V].
        dynamics: The variants.

    Returns:
        Shape (variants, joints, `FIELDS`).
    """
    (servos,), _ = servo_figures([robot], [voltage], dynamics)
    stiffness = servos["torque_per_duty"] * servos["slope"]
    own_damping = servos["back_emf"] + servos["viscous"]
    law_damping = stiffness * (servos["derivative_time"] - servos["feedback_lag"])
    fields = (
        stiffness,
        servos["torque_per_duty"] * servos["max_duty"],
        np.maximum(own_damping + law_damping, own_damping / 4),
        np.maximum(servos["dry"] + servos["stiction"] / 2, _LEAST_FRICTION * servos["stall_torque"]),
        servos["armature"],
        np.broadcast_to(dynamics["delay"][:, None], servos.shape),
        np.zeros(servos.shape),
    )
    return np.stack(fields, axis=-1)


def carried(fitted: Array, before: Array, after: Array) -> Array:
    """Change fitted servos as much as their translation changes. All have the `FIELDS` on their last axis."""
    scaled = fitted[..., :DELAY] * after[..., :DELAY] / before[..., :DELAY]
    shifted = fitted[..., DELAY:] + after[..., DELAY:] - before[..., DELAY:]
    shifted[..., 0] = shifted[..., 0].clip(0)
    return np.concatenate([scaled, shifted], axis=-1)


def actuator_of(spec: mujoco.MjSpec, joint: str) -> mujoco.MjsActuator:
    """Return the model's first actuator on a joint. If it has none, one of the joint's name is added."""
    for actuator in spec.actuators:
        if actuator.target == joint and actuator.trntype == mujoco.mjtTrn.mjTRN_JOINT:
            return actuator
    return spec.add_actuator(name=joint, target=joint, trntype=mujoco.mjtTrn.mjTRN_JOINT)


def set_servos(spec: mujoco.MjSpec, robot: Robot, servos: Array) -> None:
    """Make each joint's actuator a position servo whose control is the goal [rad]. `servos` is (joints, `FIELDS`)."""
    timestep = spec.option.timestep
    for name, servo in zip(robot.joint_names, servos.tolist(), strict=True):
        joint = spec.joint(name)
        make_sticky(joint, timestep)
        joint.damping[0] = servo[DAMPING]
        joint.frictionloss = servo[FRICTION]
        joint.armature = servo[ARMATURE]
        joint.actfrclimited = mujoco.mjtLimited.mjLIMITED_FALSE

        actuator = actuator_of(spec, name)
        takes_goals = actuator.biastype == mujoco.mjtBias.mjBIAS_AFFINE and actuator.biasprm[1] < 0
        inherited_range = actuator.inheritrange
        actuator.biasprm[:] = 0.0
        actuator.dyntype = mujoco.mjtDyn.mjDYN_NONE
        actuator.actdim = 0
        actuator.set_to_position(servo[KP], inheritrange=bool(inherited_range))
        if not takes_goals:
            actuator.ctrllimited = mujoco.mjtLimited.mjLIMITED_TRUE
            actuator.ctrlrange = robot.joint(name).limits
        actuator.gear[0] = 1.0
        actuator.armature = 0.0
        actuator.damping[:] = 0.0
        actuator.biasprm[0] = servo[KP] * servo[OFFSET]
        actuator.forcelimited = mujoco.mjtLimited.mjLIMITED_TRUE
        actuator.forcerange = -servo[FORCE_LIMIT], servo[FORCE_LIMIT]
        actuator.delay = servo[DELAY]
        actuator.nsample = math.ceil(servo[DELAY] / timestep) + 2 if servo[DELAY] else 0
        actuator.interp = 1  # Linear, so that the delay need not be a whole number of steps.
