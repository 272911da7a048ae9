"""A robot as URDF, for ROS tools: its kinematics, limits and shapes, without masses."""

from collections.abc import Iterable, Iterator
from xml.etree.ElementTree import Element, SubElement, indent, tostring

import numpy as np

from ukemi_core import rotations
from ukemi_core.links import BASE, FramePose, Shape, read_links
from ukemi_core.robot import Robot


def to_urdf(robot: Robot) -> str:
    """Return the URDF. Its joints have the robot's names and angles. Effort limits are zero, which means unknown."""
    root = Element("robot", name=robot.name)
    SubElement(SubElement(root, "material", name="grey"), "color", rgba="0.55 0.57 0.6 1")
    SubElement(root, "link", name=BASE)
    for link in read_links(robot):
        element = SubElement(root, "link", name=link.name)
        for pose, kind, sizes in (part for shape in link.shapes for part in _parts(shape)):
            visual = SubElement(element, "visual")
            _add_origin(visual, pose)
            SubElement(SubElement(visual, "geometry"), kind, sizes)
            SubElement(visual, "material", name="grey")
        joint = SubElement(root, "joint", name=link.joint or f"{link.name}_fixed")
        joint.set("type", "revolute" if link.joint else "fixed")
        SubElement(joint, "parent", link=link.parent)
        SubElement(joint, "child", link=link.name)
        _add_origin(joint, link.pose_in_parent)
        if link.joint:
            servo = robot.joint(link.joint)
            lower, upper = map(str, servo.limits)
            SubElement(joint, "axis", xyz=_text(link.axis))
            SubElement(joint, "limit", lower=lower, upper=upper, velocity=str(servo.max_speed), effort="0")
    indent(root)
    return tostring(root, encoding="unicode") + "\n"


def _parts(shape: Shape) -> Iterator[tuple[FramePose, str, dict[str, str]]]:
    """URDF has no capsule, so it is drawn in three parts; and no ellipsoid, which becomes its box."""
    pose = shape.pose_in_link
    (radius, half, _) = shape.size
    if shape.kind in ("box", "ellipsoid"):
        yield pose, "box", {"size": _text(2 * shape.size)}
    if shape.kind in ("cylinder", "capsule"):
        yield pose, "cylinder", {"radius": _text([radius]), "length": _text([2 * half])}
    for height in {"sphere": [0.0], "capsule": [-half, half]}.get(shape.kind, []):
        yield pose.then(FramePose(np.array([0.0, 0.0, height]))), "sphere", {"radius": _text([radius])}
    if shape.file:
        yield pose, "mesh", {"filename": shape.file.as_uri(), "scale": _text(shape.size)}


def _add_origin(element: Element, pose: FramePose) -> None:
    angles = rotations.roll_pitch_yaw(pose.orientation)
    if abs(angles[1]) > np.pi / 2 - 1e-6:  # Roll and yaw are the same turn here, and neither can be told alone.
        angles[::2] = 2 * np.arctan2(pose.orientation[1], pose.orientation[0]), 0.0
    SubElement(element, "origin", xyz=_text(pose.position), rpy=_text(angles))


def _text(values: Iterable[float]) -> str:
    return " ".join(f"{round(value, 9) + 0.0:.9g}" for value in values)
