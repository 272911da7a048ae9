"""A model as a tree of bodies, whichever format it came in. All is in one frame, with every joint at zero."""

import itertools
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import mujoco
import numpy as np
from scipy.spatial import ConvexHull

from ukemi_core.types import Array

MAX_BODIES = 2000
LARGEST_PART = 3.0
"""A larger one shows that a model is not in metres."""
DENSITY = 800.0
"""Of the hull around a servo and its brackets [kg/m³]."""
LEAST_MASS = 0.001
IMPOSSIBLE_INERTIA = "The inertia is missing or impossible, so it comes from the mass and the shapes"
CORNERS = np.array(list(itertools.product((1.0, -1.0), repeat=3)))

_HULL_POINTS, _HULL_ERROR = 32, 0.0005  # m
_COMPASS = np.array([one for one in itertools.product((1.0, 0.0, -1.0), repeat=3) if any(one)])
_SPHERE = _COMPASS / np.linalg.norm(_COMPASS, axis=1, keepdims=True)


@dataclass(frozen=True)
class ImportedShape:
    """A geom, with MuJoCo's meaning of `kind` and `size`; or a `hull`, whose `size` is its corners."""

    kind: str
    size: Array
    position: Array = field(default_factory=lambda: np.zeros(3))
    rotation: Array = field(default_factory=lambda: np.eye(3))

    @property
    def points(self) -> Array:
        """Points that span it [m], shape (points, 3)."""
        if self.kind in ("hull", "box", "ellipsoid"):
            own = self.size * {"hull": 1.0, "box": CORNERS, "ellipsoid": _SPHERE}[self.kind]
        else:
            ends = _SPHERE[_SPHERE[:, 2] == 0] if self.kind == "cylinder" else _SPHERE
            half = 0.0 if self.kind == "sphere" else self.size[1]
            own = np.vstack([self.size[0] * ends + np.array([0, 0, side * half]) for side in (1, -1)])
        return self.position + own @ self.rotation.T

    def moved(self, rotation: Array, shift: Array) -> Self:
        """Return it turned, and then shifted."""
        return replace(self, position=rotation @ self.position + shift, rotation=rotation @ self.rotation)


@dataclass(frozen=True)
class Site:
    """A named frame on a body. Its axes are the columns of `rotation`."""

    name: str
    position: Array
    rotation: Array

    def moved(self, rotation: Array, shift: Array) -> Self:
        """Return it turned, and then shifted."""
        return replace(self, position=rotation @ self.position + shift, rotation=rotation @ self.rotation)


@dataclass(frozen=True)
class Hinge:
    """A joint's line, and what the model says of its limits [rad] and its torque [N m]."""

    name: str
    anchor: Array
    axis: Array
    limits: tuple[float, float] | None = None
    effort: float | None = None

    def turned_round(self) -> Self:
        """Return the same hinge with its angles counted the other way."""
        return replace(self, axis=-self.axis, limits=self.limits and (-self.limits[1], -self.limits[0]))


@dataclass(frozen=True)
class ImportedBody:
    """Turns on its `hinge` against its `parent`, or is fixed to it. The inertia [kg m²] is about `centre`."""

    name: str
    parent: str | None
    hinge: Hinge | None = None
    mass: float = 0.0
    centre: Array = field(default_factory=lambda: np.zeros(3))
    inertia: Array = field(default_factory=lambda: np.zeros((3, 3)))
    shapes: tuple[ImportedShape, ...] = ()
    sites: tuple[Site, ...] = ()

    @property
    def points(self) -> Array:
        """Points that span its shapes [m], shape (points, 3)."""
        return np.vstack([np.zeros((0, 3)), *(shape.points for shape in self.shapes)])

    def moved(self, rotation: Array, shift: Array) -> Self:
        """Return it turned, and then shifted."""
        hinge = self.hinge
        return replace(
            self,
            hinge=hinge and replace(hinge, anchor=rotation @ hinge.anchor + shift, axis=rotation @ hinge.axis),
            centre=rotation @ self.centre + shift,
            inertia=rotation @ self.inertia @ rotation.T,
            shapes=tuple(shape.moved(rotation, shift) for shape in self.shapes),
            sites=tuple(site.moved(rotation, shift) for site in self.sites),
        )

    @property
    def has_possible_inertia(self) -> bool:
        """Whether a solid of its mass and size could have its inertia."""
        least, middle, most = np.linalg.eigvalsh(self.inertia)
        reach = np.linalg.norm(self.points - self.centre, axis=1).max() if self.shapes else 0.25
        return bool(least > 0 and least + middle >= most * 0.99 and most <= self.mass * (2 * reach) ** 2)

    def weighed(self, mass: float | None = None) -> Self:
        """Return it as a solid box around its shapes, of `mass` [kg] at its centre, or else as heavy as they are."""
        points = self.points if self.shapes else self.centre + 0.01 * CORNERS
        edges = np.ptp(points, axis=0).clip(0.002)
        centre = self.centre if mass else (points.min(axis=0) + points.max(axis=0)) / 2
        mass = mass or max(LEAST_MASS, DENSITY * sum(_hull(shape.points).volume for shape in self.shapes))
        return replace(self, mass=mass, centre=centre, inertia=np.diag(edges @ edges - edges**2) * mass / 12)

    def with_part(self, part: "ImportedBody") -> Self:
        """Return it with another body fixed to it."""
        mass = self.mass + part.mass
        centre = (self.mass * self.centre + part.mass * part.centre) / mass if mass else self.centre
        inertia = self.inertia + part.inertia
        for one in (self, part):
            lever = one.centre - centre
            inertia = inertia + one.mass * (lever @ lever * np.eye(3) - np.outer(lever, lever))
        shapes = self.shapes + part.shapes
        return replace(self, mass=mass, centre=centre, inertia=inertia, shapes=shapes, sites=self.sites + part.sites)


@dataclass
class ImportedModel:
    """Bodies, parents first. `free` and `up` are what the file says, if anything."""

    name: str
    bodies: list[ImportedBody]
    notes: list[str] = field(default_factory=list)
    free: bool = False
    up: Array | None = None
    imu_site: str | None = None
    """The site of the file's gyro or accelerometer."""
    unactuated: list[str] = field(default_factory=list)
    """The hinges that have no actuator in a file in which others do."""
    keyframes: dict[str, dict[str, float]] = field(default_factory=dict)
    """The hinges' angles in each keyframe that has a name [rad]."""
    original: mujoco.MjSpec | None = None
    """An MJCF as its owner wrote it, without its textures."""

    @property
    def hinges(self) -> list[Hinge]:
        """Parents first."""
        return [body.hinge for body in self.bodies if body.hinge]


def fused(bodies: Sequence[ImportedBody], moving: Collection[str]) -> list[ImportedBody]:
    """Merge each body into its parent, unless a moving hinge lies between them.

    Args:
        bodies: A model's bodies, parents before their children.
        moving: The names of the hinges that move.

    Returns:
        The bodies that are left, with the masses and shapes of those merged into them.
    """
    kept: dict[str, ImportedBody] = {}
    owner: dict[str | None, str] = {}
    for body in bodies:
        if body.parent is None or (body.hinge and body.hinge.name in moving):
            kept[body.name], owner[body.name] = replace(body, parent=owner.get(body.parent)), body.name
        else:
            owner[body.name] = owner[body.parent]
            kept[owner[body.name]] = kept[owner[body.name]].with_part(body)
    return list(kept.values())


def chain_to(body: ImportedBody, bodies: Sequence[ImportedBody]) -> list[ImportedBody]:
    """Find the kinematic chain that leads to a body.

    Args:
        body: The body at its end.
        bodies: All of the model's bodies.

    Returns:
        The bodies from the root's child down to that one.
    """
    named = {one.name: one for one in bodies}
    chain = []
    while body.parent is not None:
        chain.append(body)
        body = named[body.parent]
    return chain[::-1]


def hull_shape(points: Array) -> ImportedShape:
    """Return a convex shape of a few of some points [m], taking those first that stick out furthest."""
    corners = (whole := _hull(points)).points[whole.vertices]
    chosen = set((corners @ np.vstack([np.eye(3), -np.eye(3), CORNERS]).T).argmax(axis=0).tolist())
    while len(chosen) < _HULL_POINTS:
        planes = ConvexHull(corners[sorted(chosen)], qhull_options="QJ").equations if len(chosen) > 3 else None
        if planes is None:
            return ImportedShape("hull", corners[:: -(-len(corners) // _HULL_POINTS)])
        if (outside := (corners @ planes[:, :3].T + planes[:, 3]).max(axis=1)).max() < _HULL_ERROR:
            break
        chosen.add(int(outside.argmax()))
    few = _hull(corners[sorted(chosen)])
    return ImportedShape("hull", few.points[few.vertices])


def _hull(points: Array) -> ConvexHull:
    """Flat things are given a millimetre of thickness."""
    if len(points) < 4 or np.ptp(points @ np.linalg.eigh(np.cov(points.T))[1][:, 0]) < _HULL_ERROR:
        points = (points[:, None] + _HULL_ERROR * CORNERS).reshape(-1, 3)
    return ConvexHull(points)
