"""A bias's drive trains as parameter files of BAM's model M5.

The model is from Duclusaud et al., "Extended Friction Models for the Physics Simulation of Servo Actuators".
"""

from typing import Any

from ukemi_core.robot import Robot
from ukemi_sim.physics.dynamics import Dynamics, drive_trains

_KEPT = (
    "armature",
    "dry_friction",
    "viscous_friction",
    "drive_friction",
    "load_friction",
    "stiction",
    "load_stiction",
    "stiction_speed",
)


def as_bam_has_it(robot: Robot, dynamics: Dynamics) -> Dynamics:
    """Return only what M5 can express: one motor and one friction for each drive train, and a delay.

    BAM's duty per radian is fixed. So an error of the gain goes into the motor, which keeps stiffness and damping.
    """
    values = {"delay": dynamics["delay"]}
    for train in drive_trains(robot):
        values |= {f"{train}.{name}": dynamics[f"{train}.{name}"] for name in _KEPT}
        for name in ("strength", "speed"):
            values[f"{train}.{name}"] = dynamics[f"{train}.{name}"] * dynamics[f"{train}.gain"]
    return Dynamics(dynamics.count, values, guessed_servos=dynamics.guessed_servos)


def parameter_files(robot: Robot, dynamics: Dynamics) -> dict[str, dict[str, Any]]:
    """Return a file's content for each of the robot's servo models, by BAM's name for it, from the first variant."""
    expressed = as_bam_has_it(robot, dynamics)
    files = {}
    for servo in sorted({joint.servo for joint in robot.joints}):
        motor = dynamics.motor_of(servo)
        own = {name: float(expressed[f"{motor.drive_train}.{name}"][0]) for name in (*_KEPT, "strength", "speed")}
        torque_constant = motor.voltage / (own["speed"] * motor.no_load_speed)
        name = "".join(filter(str.isalnum, servo)).lower()
        files[name] = {
            "model": "m5",
            "actuator": name,
            "kt": torque_constant,
            "R": torque_constant * motor.voltage / (own["strength"] * motor.stall_torque),
            "armature": own["armature"] * motor.armature,
            "q_offset": 0.0,
            "command_delay": float(expressed["delay"][0]),
            "friction_base": own["dry_friction"] * motor.stall_torque,
            "friction_viscous": own["viscous_friction"] * motor.back_emf,
            "friction_stribeck": own["stiction"] * motor.stall_torque,
            "load_friction_motor": own["drive_friction"],
            "load_friction_external": own["load_friction"],
            "load_friction_motor_stribeck": 0.0,
            "load_friction_external_stribeck": own["load_stiction"],
            "dtheta_stribeck": own["stiction_speed"],
            "alpha": 1.0,
        }
    return files
