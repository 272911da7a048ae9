"""What stands in for a robot without a model: its servos side by side, each turning a balanced wheel."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from ukemi_core.robot import Joint, Robot
from ukemi_core.servos import Motor
from ukemi_core.trial import Trial
from ukemi_sim.physics.dynamics import guessed_motor, motor_of

NAME = "rack"
UNKNOWN_SERVO = "UNKNOWN"

_PITCH = 0.07  # From one wheel to the next [m].
_MASS = 0.05  # kg


def rack_model(joints: Sequence[Joint], sheet_of: Callable[[str], Motor] = motor_of) -> str:
    """Return the MJCF. Each wheel has half the inertia of its servo's rotor, by the data sheet from `sheet_of`."""
    root = Element("mujoco", model=NAME)
    SubElement(root, "compiler", angle="radian")
    SubElement(SubElement(root, "default"), "geom", contype="0", conaffinity="0")
    world = SubElement(root, "worldbody")
    columns = math.ceil(math.sqrt(len(joints)))
    for index, joint in enumerate(joints):
        row, column = divmod(index, columns)
        place = f"{(column - (columns - 1) / 2) * _PITCH:.4g} 0 {(columns - row) * _PITCH:.4g}"
        body = SubElement(world, "body", name=f"wheel_{index + 1}", pos=place)
        SubElement(body, "joint", name=joint.name, axis="0 1 0")
        inertia = " ".join([f"{sheet_of(joint.servo).armature / 2:.4g}"] * 3)
        SubElement(body, "inertial", pos="0 0 0", mass=str(_MASS), diaginertia=inertia)
        SubElement(body, "geom", type="cylinder", size="0.025 0.003", zaxis="0 1 0")
    indent(root)
    return tostring(root, encoding="unicode") + "\n"


def rack(names: Sequence[str], servo: str | None) -> Robot:
    """Make a robot whose servos stand side by side, and each turn a balanced wheel.

    Args:
        names: The joints' names. Their IDs count from 0.
        servo: The model of all the servos, or None if it is unknown.

    Returns:
        The robot.
    """
    servo = servo or UNKNOWN_SERVO
    limits = (-math.pi, math.pi)
    joints = tuple(Joint(name=name, id=index, servo=servo, limits=limits) for index, name in enumerate(names))
    supply = motor_of(servo).voltage
    model = rack_model(joints)
    return Robot(
        name=NAME, model="model.xml", rate=100, voltage=supply, joints=joints, poses={"rest": {}}, model_xml=model
    )


def on_guessed_rack(log: Trial) -> Trial:
    """Return a rack's log as it was read before its servos had a data sheet, for a bias that was learned then.

    The wheels and the assumed supply follow from the data sheet. A log of any other robot is returned as it is.
    """
    robot = log.robot
    if robot.name != NAME or robot.model_xml != rack_model(robot.joints):
        return log
    supply = guessed_motor(robot.joints[0].servo).voltage
    is_assumed = log.voltage == robot.voltage and "voltage" not in log.options
    guessed = robot.model_copy(update={"voltage": supply, "model_xml": rack_model(robot.joints, guessed_motor)})
    header = log.header.model_copy(update={"robot": guessed})
    return replace(log, header=header, voltage=supply if is_assumed else log.voltage)
