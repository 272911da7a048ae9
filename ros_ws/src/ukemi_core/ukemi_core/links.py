"""A robot's MJCF model as a tree of links, read without MuJoCo so that it works on the robot's own computer."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple, Self
from xml.etree.ElementTree import Element, ParseError, fromstring

import numpy as np

from ukemi_core import rotations
from ukemi_core.errors import InputError
from ukemi_core.robot import Robot
from ukemi_core.types import Array

BASE = "base_link"
IMU = "imu_link"

_UNTURNED = np.array([1.0, 0.0, 0.0, 0.0])
_Z = np.array([0.0, 0.0, 1.0])
_NEEDS_MUJOCO = ("include", "attach", "replicate", "composite", "flexcomp")

Attributes = Mapping[str, str]


class FramePose(NamedTuple):
    """Of a frame in another: a position [m] and a quaternion (w, x, y, z)."""

    position: Array = np.zeros(3)
    orientation: Array = _UNTURNED

    def then(self, inner: "FramePose") -> Self:
        """Return the pose of a frame that is given within this one."""
        position = self.position + rotations.rotate(self.orientation, inner.position)
        return type(self)(position, rotations.multiply(self.orientation, inner.orientation))


class Shape(NamedTuple):
    """A geom, with MuJoCo's meaning of `kind` and `size`. A mesh's size is its scale."""

    kind: str
    size: Array
    pose_in_link: FramePose
    file: Path | None = None


@dataclass(frozen=True)
class Link:
    """A frame that turns about `axis` by the angle of `joint`, or is fixed to its parent if that is None."""

    name: str
    parent: str
    pose_in_parent: FramePose
    joint: str | None = None
    axis: Array = field(default_factory=_Z.copy)
    shapes: list[Shape] = field(default_factory=list)


def read_links(robot: Robot) -> list[Link]:
    """Return the links below `base_link`, parents first. That is the torso, or the world for a fixed robot.

    A link's frame is its body's, moved onto the hinge. Joints without a servo count as fixed.
    """
    try:
        links = list(_Model(robot).links())
        if missing := set(robot.joint_names) - {link.joint for link in links}:
            raise ValueError(f"it has no hinge named {min(missing)!r}")
        return links
    except (ParseError, ValueError, KeyError, IndexError, RecursionError) as error:
        raise InputError(f"The model {robot.model} of {robot.name} cannot be turned into links: {error}.") from None


class _Model:
    def __init__(self, robot: Robot) -> None:
        self._robot = robot
        self._root = fromstring(robot.model_xml)
        if tag := next((tag for tag in _NEEDS_MUJOCO if self._root.find(f".//{tag}") is not None), None):
            raise ValueError(f"it uses <{tag}>; have MuJoCo save it as one plain file")
        self._compiler = {key: value for entry in self._root.iter("compiler") for key, value in entry.items()}
        self._angle_unit = 1.0 if self._compiler.get("angle") == "radian" else math.pi / 180
        self._defaults: dict[str, dict[str, Attributes]] = {"main": {}}
        for default in self._root.findall("default"):
            self._read_defaults(default, {})
        self._taken = {BASE, IMU}
        self._has_imu = False

    def links(self) -> Iterator[Link]:
        for world in self._root.findall("worldbody"):
            for body, pose, style in self._children(world, "body", FramePose(), "main"):
                free = body.find("freejoint") is not None or any(j.get("type") == "free" for j in body.findall("joint"))
                yield from self._body(body, BASE, FramePose() if free else pose.then(self._pose(body.attrib)), style)

    def _body(self, body: Element, parent: str, body_in_parent: FramePose, style: str) -> Iterator[Link]:
        style = body.get("childclass", style)
        name = self._unused(body.get("name", "body"))
        hinges = [self._styled(joint, style) for joint in body.findall("joint")]
        hinges = [joint for joint in hinges if joint.get("name") in self._robot.joint_names]
        link = Link(name, parent, body_in_parent)
        body_in_link = body_in_parent if hinges else FramePose()
        for hinge in hinges:
            anchor = _numbers(hinge, "pos", "0 0 0")
            axis = _unit(_numbers(hinge, "axis", "0 0 1"))
            unturn = rotations.from_rotation_vector(-axis * float(hinge.get("ref", 0)) * self._angle_unit)
            own_name = name if hinge is hinges[-1] else self._unused(f"{hinge['name']}_link")
            link = Link(own_name, parent, body_in_link.then(FramePose(anchor, unturn)), hinge["name"], axis)
            parent = own_name
            body_in_link = FramePose(-anchor)
            if hinge is not hinges[-1]:
                yield link
        for geom, pose, geom_style in self._children(body, "geom", body_in_link, style):
            link.shapes.append(self._shape(self._styled(geom, geom_style), pose))
        yield link
        if self._robot.imu and not self._has_imu:
            self._has_imu = True
            yield Link(IMU, name, body_in_link.then(FramePose(np.array(self._robot.imu.position_in_torso))))
        for child, pose, child_style in self._children(body, "body", body_in_link, style):
            yield from self._body(child, name, pose.then(self._pose(child.attrib)), child_style)

    def _children(
        self, parent: Element, tag: str, pose: FramePose, style: str
    ) -> Iterator[tuple[Element, FramePose, str]]:
        """Look through `<frame>` elements, and give each child the frame and default class that it stands in."""
        for child in parent:
            if child.tag == tag:
                yield child, pose, style
            elif child.tag == "frame":
                yield from self._children(
                    child, tag, pose.then(self._pose(child.attrib)), child.get("childclass", style)
                )

    def _shape(self, geom: Attributes, frame: FramePose) -> Shape:
        kind = geom.get("type", "sphere")
        size = np.append(_numbers(geom, "size", "0"), [0, 0])
        pose = self._pose(geom)
        if "fromto" in geom:
            start, end = _numbers(geom, "fromto", "").reshape(2, 3)
            half = np.linalg.norm(end - start) / 2
            size = np.array([size[0], half if kind in ("capsule", "cylinder") else size[0], half])
            pose = FramePose((start + end) / 2, _from_z(end - start))
        if kind != "mesh":
            return Shape(kind, size[:3], frame.then(pose))
        meshes = [self._styled(mesh, "main") for mesh in self._root.findall("asset/mesh")]
        mesh = {mesh.get("name") or Path(mesh["file"]).stem: mesh for mesh in meshes}[geom["mesh"]]
        if "file" not in mesh:  # A hull that stands in the model itself is shown as the box around it.
            corners = _numbers(mesh, "vertex", "0 0 0").reshape(-1, 3) * _numbers(mesh, "scale", "1 1 1")
            middle = FramePose((corners.min(axis=0) + corners.max(axis=0)) / 2)
            return Shape("box", np.ptp(corners, axis=0) / 2, frame.then(pose).then(middle))
        folder = Path(self._robot.folder or "", self._compiler.get("meshdir", self._compiler.get("assetdir", "")))
        return Shape(kind, _numbers(mesh, "scale", "1 1 1"), frame.then(pose), (folder / mesh["file"]).absolute())

    def _pose(self, element: Attributes) -> FramePose:
        turn = _unit(_numbers(element, "quat", "1 0 0 0"))
        if "axisangle" in element:
            values = _numbers(element, "axisangle", "")
            turn = rotations.from_rotation_vector(_unit(values[:3]) * values[3] * self._angle_unit)
        elif "euler" in element:
            turn = _UNTURNED
            for letter, angle in zip(
                self._compiler.get("eulerseq", "xyz"), _numbers(element, "euler", ""), strict=True
            ):
                step = rotations.from_rotation_vector(np.eye(3)["xyz".index(letter.lower())] * angle * self._angle_unit)
                turn = rotations.multiply(turn, step) if letter.islower() else rotations.multiply(step, turn)
        elif "zaxis" in element:
            turn = _from_z(_numbers(element, "zaxis", ""))
        elif "xyaxes" in element:
            x, y = _numbers(element, "xyaxes", "").reshape(2, 3)
            tilt = _from_z(np.cross(x, y))
            along, across, _ = rotations.rotate(rotations.inverse(tilt), x)
            turn = rotations.multiply(tilt, rotations.from_rotation_vector(_Z * math.atan2(across, along)))
        return FramePose(_numbers(element, "pos", "0 0 0"), turn)

    def _read_defaults(self, default: Element, inherited: dict[str, Attributes]) -> None:
        own = inherited | {e.tag: {**inherited.get(e.tag, {}), **e.attrib} for e in default if e.tag != "default"}
        self._defaults[default.get("class", "main")] = own
        for child in default.findall("default"):
            self._read_defaults(child, own)

    def _styled(self, element: Element, style: str) -> Attributes:
        return {**self._defaults[element.get("class", style)].get(element.tag, {}), **element.attrib}

    def _unused(self, name: str) -> str:
        while name in self._taken:
            name += "_"
        self._taken.add(name)
        return name


def _numbers(element: Attributes, key: str, default: str) -> Array:
    return np.array(element.get(key, default).split(), dtype=float)


def _unit(vector: Array) -> Array:
    if not (length := np.linalg.norm(vector)) > 0:
        raise ValueError("an axis or a quaternion is zero")
    return vector / length


def _from_z(direction: Array) -> Array:
    """Return the smallest rotation that takes the z axis to a direction."""
    x, y, z = _unit(direction)
    return _unit(np.array([1 + z, -y, x, 0.0])) if z > -1 + 1e-12 else np.array([0.0, 1.0, 0.0, 0.0])
