"""Writing the plain MJCF that a new robot's file stands beside."""

from collections.abc import Iterable, Mapping, Sequence
from xml.etree.ElementTree import Element, SubElement, indent, tostring

import numpy as np
from scipy.spatial.transform import Rotation

from ukemi_core.types import Array
from ukemi_sim.robots.bodies import ImportedBody, hull_shape

_MOST_SHAPES = 8  # A body with more gets one hull around them.


def write_mjcf(name: str, bodies: Sequence[ImportedBody], origin: Array, free: bool, feet: Mapping[str, Array]) -> str:
    """Return a model that needs no other file.

    Args:
        name: Of the model.
        bodies: Parents first, with x forward and z up.
        origin: Of the root's frame [m]. Every other body's is on its hinge.
        free: Whether the root moves.
        feet: For each foot, the axes of its sole as columns. Other bodies have the model's axes.
    """
    root = Element("mujoco", model=name)
    SubElement(root, "compiler", angle="radian", balanceinertia="true")
    SubElement(SubElement(root, "default"), "geom", contype="1", conaffinity="0")
    assets = SubElement(root, "asset")
    world = SubElement(root, "worldbody")
    frames: dict[str | None, tuple[Element, Array, Array]] = {None: (world, np.zeros(3), np.eye(3))}
    for body in bodies:
        (parent, parent_at, parent_axes) = frames[body.parent]
        axes = feet.get(body.name, np.eye(3))
        at = body.hinge.anchor if body.hinge else origin
        placed = _placed((at - parent_at) @ parent_axes, parent_axes.T @ axes)
        element = SubElement(parent, "body", name="base" if body.name == "world" else body.name, **placed)
        frames[body.name], own = (element, at, axes), body.moved(axes.T, -at @ axes)
        if own.hinge:
            SubElement(element, "joint", name=own.hinge.name, axis=_text(own.hinge.axis))
        elif free:
            SubElement(element, "freejoint")
        inertia = " ".join(
            f"{value:.6g}" for value in own.inertia[[0, 1, 2, 0, 0, 1], [0, 1, 2, 1, 2, 2]].round(14) + 0.0
        )
        SubElement(element, "inertial", pos=_text(own.centre), mass=f"{own.mass:.6g}", fullinertia=inertia)
        for shape in own.shapes if len(own.shapes) <= _MOST_SHAPES else [hull_shape(own.points)]:
            if shape.kind == "hull":
                mesh = SubElement(assets, "mesh", name=f"hull_{len(assets) + 1}", vertex=_text(shape.points.ravel(), 5))
                geom = SubElement(element, "geom", type="mesh", mesh=mesh.attrib["name"])
            else:
                geom = SubElement(
                    element, "geom", _placed(shape.position, shape.rotation), type=shape.kind, size=_text(shape.size)
                )
            if body.name in feet and shape is own.shapes[0]:  # The soles also touch each other.
                geom.attrib |= {"contype": "3", "conaffinity": "2"}
        for site in own.sites:
            SubElement(element, "site", _placed(site.position, site.rotation), name=site.name)
    if not len(assets):
        root.remove(assets)
    indent(root)
    return tostring(root, encoding="unicode") + "\n"


def _placed(position: Array, rotation: Array) -> dict:
    turned = not np.allclose(rotation, np.eye(3), atol=1e-7)
    quaternion = {"quat": _text(Rotation.from_matrix(rotation).as_quat(scalar_first=True))} if turned else {}
    return {"pos": _text(position), **quaternion}


def _text(values: Iterable[float], digits: int = 7) -> str:
    return " ".join(f"{round(value, digits) + 0.0:.7g}" for value in values)
