"""Reading a URDF."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np
from scipy.spatial.transform import Rotation

from ukemi_core.errors import InputError
from ukemi_core.files import PathLike
from ukemi_core.types import Array
from ukemi_sim.robots.bodies import (
    DENSITY,
    IMPOSSIBLE_INERTIA,
    LARGEST_PART,
    MAX_BODIES,
    Hinge,
    ImportedBody,
    ImportedModel,
    ImportedShape,
    hull_shape,
)
from ukemi_sim.robots.meshes import find_mesh, read_vertices

_TYPES = ("revolute", "continuous", "fixed", "floating", "prismatic", "planar")


def read_urdf(path: Path, root: Element, packages: Mapping[str, PathLike], meshes: bool = True) -> ImportedModel:
    """Read the robot in a URDF file.

    Args:
        path: The file.
        root: Its parsed XML, with any macros expanded. Without `meshes`, they are removed from it.
        packages: The folders of `package://` names that are not found otherwise, by name.
        meshes: Whether to use its meshes.

    Returns:
        The robot's bodies, and notes of what was assumed or left out.

    Raises:
        InputError: The file is no valid tree of links, or names meshes that are not found.
    """
    for geometry in () if meshes else root.findall("link/*/geometry[mesh]"):
        geometry.clear()
    return _Reader(path, packages).read(root)


class _Reader:
    def __init__(self, path: Path, packages: Mapping[str, PathLike]) -> None:
        self._path = path
        self._packages = packages
        self._where = ""
        self._hulls: dict[tuple, ImportedShape] = {}
        self._missing: list[str] = []
        self._remarks: dict[str, list[str]] = {}

    def read(self, root: Element) -> ImportedModel:
        links = root.findall("link")
        joints = root.findall("joint")
        if len(links) > MAX_BODIES or len(joints) > MAX_BODIES:
            raise InputError(f"{self._path} has more than the limit of {MAX_BODIES:,} links.")
        named = self._named(links, "link")
        below = self._children(self._named(joints, "joint"), links)
        roots = sorted(set(named) - {child for pairs in below.values() for _, child in pairs})
        if len(roots) != 1:
            found = f"the links {', '.join(roots[:10])} have no parent" if roots else "no link is its root"
            raise InputError(f"{self._path} is not one tree: {found}. Join them with joints.")
        bodies = []
        pending: list[tuple] = [(roots[0], None, None, np.eye(3), np.zeros(3))]
        while pending:
            name, parent, joint, rotation, position = pending.pop()
            body = self._body(name, named[name], parent, None if joint is None else self._hinge(joint))
            bodies.append(body.moved(rotation, position))
            for joint, child in reversed(below.get(name, [])):
                self._where = f"joint {joint.get('name')}"
                turn, shift = self._origin(joint)
                pending.append((child, name, joint, rotation @ turn, position + rotation @ shift))
        if len(bodies) < len(named):
            loose = min(set(named) - {body.name for body in bodies})
            raise InputError(f"{self._path}: link {loose} is in a loop of joints. A URDF is a tree.")
        if missing := list(dict.fromkeys(self._missing)):
            ellipsis = ", ..." if len(missing) > 3 else ""
            raise InputError(
                f"{self._path} names {len(missing)} meshes that were not found: {', '.join(missing[:3])}"
                f"{ellipsis}. Put them beside it, name their package's folder with "
                "--package NAME=DIR, or do without them: --no-meshes."
            )
        notes = [f"{text}: {', '.join(names)}." for text, names in self._remarks.items()]
        free = any(joint.get("type") == "floating" for joint in joints)
        return ImportedModel(root.get("name") or self._path.stem, bodies, notes, free)

    def _remark(self, text: str, name: str) -> None:
        self._remarks.setdefault(text, []).append(name)

    def _error(self, cause: str) -> InputError:
        return InputError(f"{self._path}, {self._where}: {cause}.")

    def _named(self, elements: list[Element], tag: str) -> dict[str, Element]:
        for name, count in Counter(element.get("name", "") for element in elements).items():
            if not name or count > 1:
                raise InputError(
                    f"{self._path} has " + (f"{count} {tag}s named {name}." if name else f"a {tag} without a name.")
                )
        return {element.attrib["name"]: element for element in elements}

    def _children(self, joints: Mapping[str, Element], links: list[Element]) -> dict[str, list]:
        known = {link.get("name") for link in links}
        seen = set()
        below: dict[str, list] = {}
        for name, joint in joints.items():
            self._where = f"joint {name}"
            parent, child = (
                next((one.get("link", "") for one in joint.findall(tag)), "") for tag in ("parent", "child")
            )
            for role, link in (("parent", parent), ("child", child)):
                if link not in known:
                    raise self._error(f"its {role} {link!r} is no link")
            if child in seen:
                raise self._error(f"link {child} has another parent already")
            seen.add(child)
            below.setdefault(parent, []).append((joint, child))
        return below

    def _numbers(self, element: Element | None, key: str, default: str) -> Array:
        """Return as many numbers as the default has."""
        text = default if element is None else element.get(key, default)
        try:
            values = np.array(text.split(), dtype=float)
        except ValueError:
            values = np.zeros(0)
        if len(values) != len(default.split()) or not (np.abs(values) < 1e17).all():
            tag = "" if element is None else element.tag
            raise self._error(f"<{tag} {key}={text[:60]!r}> needs {len(default.split())} numbers, with decimal points")
        return values

    def _origin(self, element: Element) -> tuple[Array, Array]:
        origin = element.find("origin")
        if np.abs(shift := self._numbers(origin, "xyz", "0 0 0")).max() > LARGEST_PART:
            raise self._error(f"its origin is {np.abs(shift).max():.0f} m away. A URDF's lengths are in metres")
        return Rotation.from_euler("xyz", self._numbers(origin, "rpy", "0 0 0")).as_matrix(), shift

    def _hinge(self, joint: Element) -> Hinge | None:
        name = joint.attrib["name"]
        kind = joint.get("type")
        limit = joint.find("limit")
        self._where = f"joint {name}"
        if kind not in _TYPES:
            raise self._error(f"its type is {kind!r}, and none of {', '.join(_TYPES)}")
        if kind in ("prismatic", "planar") or joint.find("mimic") is not None:
            self._remark("These joints slide or mimic another, and are fixed at zero", name)
            return None
        if kind in ("fixed", "floating"):
            return None
        if not (axis := self._numbers(joint.find("axis"), "xyz", "1 0 0")).any():
            raise self._error("its axis is zero")
        lower, upper, effort = (float(self._numbers(limit, key, "0")[0]) for key in ("lower", "upper", "effort"))
        if kind == "revolute" and lower > upper:
            raise self._error("its lower limit is above its upper")
        limits = (lower, upper) if kind == "revolute" and lower < upper else None
        return Hinge(name, np.zeros(3), axis / np.linalg.norm(axis), limits, effort or None)

    def _body(self, name: str, link: Element, parent: str | None, hinge: Hinge | None) -> ImportedBody:
        self._where = f"link {name}"
        body = ImportedBody(name, parent, hinge, shapes=self._shapes(name, link))
        inertial = link.find("inertial")
        mass = 0.0 if inertial is None else float(self._numbers(inertial.find("mass"), "value", "0")[0])
        if mass < 0:
            raise self._error("its mass is negative")
        if inertial is None or not mass:
            if body.shapes:
                self._remark(f"No mass or inertia is given, so they come from the shapes at {DENSITY:g} kg/m³", name)
            return body.weighed() if body.shapes else body
        tensor = inertial.find("inertia")
        (turn, centre) = self._origin(inertial)
        inertia = np.array([[self._numbers(tensor, f"i{min(a, b)}{max(a, b)}", "0")[0] for a in "xyz"] for b in "xyz"])
        body = replace(body, mass=mass, centre=centre, inertia=turn @ inertia @ turn.T)
        if not body.has_possible_inertia:
            self._remark(IMPOSSIBLE_INERTIA, name)
            return body.weighed(mass)
        return body

    def _shapes(self, name: str, link: Element) -> tuple[ImportedShape, ...]:
        """Those for collisions count. Without them, or if one of their meshes is missing, the visual ones do."""
        known = len(self._missing)
        lost = list[str]()
        for tag in ("collision", "visual"):
            shapes = tuple(filter(None, map(self._shape, link.findall(tag))))
            lost += self._missing[known:]
            if shapes and len(self._missing) == known:
                if lost:
                    self._remark("A mesh for collisions was not found, so the visual shapes stand in", name)
                return shapes
            del self._missing[known:]
        self._missing += lost
        return ()

    def _shape(self, element: Element) -> ImportedShape | None:
        if (form := element.find("geometry/*")) is None:
            return None
        if form.tag == "mesh":
            shape = self._mesh(form)
        elif form.tag == "box":
            shape = ImportedShape("box", self._numbers(form, "size", "0 0 0") / 2)
        elif form.tag in ("sphere", "cylinder", "capsule"):
            radius, length = (self._numbers(form, key, "0")[0] for key in ("radius", "length"))
            shape = ImportedShape(form.tag, np.array([radius] if form.tag == "sphere" else [radius, length / 2]))
        else:
            raise self._error(f"<{form.tag}> is no shape that a URDF may have")
        if shape is None or (shape.kind != "hull" and shape.size.min() <= 0):
            return None
        if (size := np.ptp(shape.points, axis=0).max()) > LARGEST_PART:
            raise self._error(f'a shape is {size:.0f} m long. A mesh in millimetres needs scale="0.001 0.001 0.001"')
        return shape.moved(*self._origin(element))

    def _mesh(self, form: Element) -> ImportedShape | None:
        if (file := find_mesh(name := form.get("filename", ""), self._path, self._packages)) is None:
            self._missing.append(name)
            return None
        scale = self._numbers(form, "scale", "1" if len(form.get("scale", "").split()) == 1 else "1 1 1")
        if (key := (file, *scale)) not in self._hulls:
            self._hulls[key] = hull_shape(read_vertices(file) * scale)
        return self._hulls[key]
