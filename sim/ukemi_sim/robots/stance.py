"""Finding a model's legs by their geometry, and from them which way is up and forward."""

import itertools
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.spatial import ConvexHull
from scipy.spatial.transform import Rotation

from ukemi_core.errors import InputError, unknown
from ukemi_core.robot import Biped, HipYaw, Leg, Role
from ukemi_core.types import Array
from ukemi_sim.robots.bodies import Hinge, ImportedBody, ImportedShape, chain_to

AXES = {sign + letter: float(f"{sign}1") * np.eye(3)[i] for sign in ("", "-") for i, letter in enumerate("xyz")}

_ALONG = 0.9  # The cosine within which axes count as parallel.
_ROLLING = 0.5  # The same for an axis and a direction that depends on how the knee is bent.
_FOOT_HEIGHT = 0.4  # At most, in leg lengths.
_SHORTEST_LEG = 0.3  # As a share of the longest limb.
_LEVEL = math.radians(0.2)
_SOLE = 0.02  # Half of its thickness, in leg lengths.
_PLATE = np.array([0.27, 0.15, _SOLE])  # Half of a usual foot, in leg lengths.
_OF_AN_ARM = re.compile("arm|elbow|shoulder|wrist|finger|gripper", re.IGNORECASE)
_SIDES = [re.compile(f"(?<![a-zA-Z])[{w[0]}{w[0].upper()}](?![a-z])|(?i:{w})") for w in ("left", "right")]


@dataclass(frozen=True)
class Limb:
    """A chain of bodies with three parallel hinges: those of `hip`, `knee` and `ankle`, by their places in it."""

    chain: tuple[ImportedBody, ...]
    places: tuple[int, int, int]

    @cached_property
    def hinges(self) -> list[Hinge]:
        """From the torso outwards."""
        return [body.hinge for body in self.chain if body.hinge]

    @cached_property
    def anchors(self) -> Array:
        """Of hip, knee and ankle [m], shape (3, 3)."""
        return np.array([self.hinges[place].anchor for place in self.places])

    @cached_property
    def lengths(self) -> Array:
        """Of thigh and shank [m]."""
        return np.linalg.norm(np.cross(np.diff(self.anchors, axis=0), self.knee.axis), axis=1)

    @property
    def knee(self) -> Hinge:
        """The middle one of the three."""
        return self.hinges[self.places[1]]

    @cached_property
    def names(self) -> frozenset[str]:
        """Of the three hinges."""
        return frozenset(self.hinges[place].name for place in self.places)

    @cached_property
    def downwards(self) -> Array:
        """The direction from hip to ankle, at right angles to the knee's axis, shape (3,). It is zero if they meet."""
        way = self.anchors[2] - self.anchors[0]
        way = way - self.knee.axis * (way @ self.knee.axis)
        return way / max(np.linalg.norm(way), 1e-9)


def axis_named(name: str) -> Array:
    """Return the direction of `z`, `-y` and the like."""
    if (key := name.lower().removeprefix("+")) not in AXES:
        raise unknown("axis", name, AXES)
    return AXES[key]


def axis_name(direction: Array) -> str:
    """Return the name of the nearest axis."""
    return max(AXES, key=lambda name: AXES[name] @ direction)


def find_legs(bodies: Sequence[ImportedBody]) -> tuple[Limb, Limb] | None:
    """Find a biped's legs: the best pair of limbs that are alike and side by side.

    A pair whose hips roll is better than one whose do not. Next, one that the model could stand on is better than one
    that other parts reach beyond, as legs do beyond arms. Last, the longer pair is better.

    Args:
        bodies: The model's bodies, parents first. It may lie in any direction.

    Returns:
        The two legs. None if there is no pair, or if a third limb stands beside it, as on a quadruped.
    """
    limbs = _limbs(bodies)
    anchors = np.array([body.hinge.anchor for body in bodies if body.hinge])
    longest = max((limb.lengths.sum() for limb in limbs), default=0.0)
    ranked = []
    for pair in itertools.combinations(limbs, 2):
        if not (_are_alike(*pair) and _are_side_by_side(*pair)):
            continue
        length = pair[0].lengths.sum()
        rolls = _has_own_roll(*pair) and _has_own_roll(*reversed(pair))
        stands = ((anchors - pair[0].anchors[2]) @ pair[0].downwards).max() < _FOOT_HEIGHT * length
        if length > 0.95 * longest or (rolls and length > _SHORTEST_LEG * longest):  # The others are fingers.
            ranked.append(((rolls, stands, length), pair))
    if not ranked:
        return None
    _, legs = max(ranked, key=lambda entry: entry[0])
    return None if any(_is_third_leg(limb, legs) for limb in limbs) else legs


def _limbs(bodies: Sequence[ImportedBody]) -> list[Limb]:
    """Return every three parallel hinges in a row whose spacing could be a leg's, unless the middle one is an elbow."""
    parents = {body.parent for body in bodies}
    found = {}
    for chain in (chain_to(body, bodies) for body in bodies[1:] if body.name not in parents):
        axes = np.array([body.hinge.axis for body in chain if body.hinge])
        parallel = {tuple(np.flatnonzero(row > _ALONG).tolist()) for row in np.abs(axes @ axes.T)}
        for row in sorted(parallel):
            for places in zip(row, row[1:], row[2:], strict=False):
                limb = Limb(tuple(chain), places)
                found[limb.names] = limb
    even = [limb for limb in found.values() if limb.lengths.min() > 0.4 * limb.lengths.max()]
    return [limb for limb in even if not _OF_AN_ARM.search(limb.knee.name)]


def _are_alike(first: Limb, second: Limb) -> bool:
    """Tell whether two limbs have the same lengths, and neither is part of the other's chain."""
    if not (np.abs(first.lengths - second.lengths) <= 0.05 * first.lengths).all():
        return False
    return all(
        one.names.isdisjoint(hinge.name for hinge in other.hinges) for one, other in ((first, second), (second, first))
    )


def _are_side_by_side(first: Limb, second: Limb) -> bool:
    apart = first.anchors[0] - second.anchors[0]
    return bool(abs(apart @ first.knee.axis) > _ALONG * np.linalg.norm(apart))


def _has_own_roll(limb: Limb, other: Limb) -> bool:
    """Tell whether a hinge above the knee swings a limb sideways, without the other."""
    shared = {hinge.name for hinge in other.hinges}
    forwards = np.cross(limb.knee.axis, limb.downwards)
    above_knee = limb.hinges[: limb.places[1]]
    return any(abs(hinge.axis @ forwards) > _ROLLING and hinge.name not in shared for hinge in above_knee)


def _is_third_leg(limb: Limb, legs: tuple[Limb, Limb]) -> bool:
    """Tell whether a limb is like the legs, and begins beside their hips rather than above them."""
    drop = (limb.anchors[0] - legs[0].anchors[0]) @ legs[0].downwards
    distance = np.linalg.norm(limb.anchors[0] - legs[0].anchors[0])
    is_above = -drop > _ROLLING * distance
    return all(_are_alike(leg, limb) for leg in legs) and not is_above


def orientation(legs: tuple[Limb, Limb] | None, up: Array | None, forward: Array | None) -> Array:
    """Find the rotation that stands a model upright, with x forward and z up.

    Args:
        legs: The model's legs, which show the directions that are not given. Without legs, those are as in ROS.
        up: The model's upward axis, shape (3,), or None.
        forward: Its forward axis, shape (3,), or None.

    Returns:
        The rotation matrix from the model's frame to the upright one, shape (3, 3).

    Raises:
        InputError: The two axes are the same, or one lies across the legs.
    """
    if legs:
        across = AXES[axis_name(legs[0].anchors[0] - legs[1].anchors[0])]
        rise = sum(leg.anchors[0] - leg.anchors[2] for leg in legs)
        up = AXES[axis_name(rise - across * (across @ rise))] if up is None else up
        if abs(across @ up) > 0.5 or (forward is not None and abs(across @ forward) > 0.5):
            raise InputError(
                f"The legs are side by side along {axis_name(abs(across))}, so that is neither up nor forward."
            )
        if forward is None:
            forward = np.cross(across, up) * (1 if _first_is_left(legs, np.cross(across, up), up) else -1)
    up = AXES["z"] if up is None else up
    forward = AXES["x" if abs(up[0]) < 0.5 else "y"] if forward is None else forward
    if abs(up @ forward) > 0.5:
        raise InputError("Up and forward must be two different axes.")
    left = np.cross(up, forward) / np.linalg.norm(np.cross(up, forward))
    return np.array([np.cross(left, up), left, up])


def _first_is_left(legs: tuple[Limb, Limb], forward: Array, up: Array) -> bool:
    """Ask the names, then the way that the knee may bend or is bent, then where the toes are, and last ROS's custom."""
    leg = legs[0]
    knee = leg.knee
    named = [[bool(side.search(one.knee.name)) for side in _SIDES] for one in legs]
    hip_at, knee_at, ankle_at = leg.anchors
    sole = leg.chain[-1].points @ forward
    clues = (
        int(named == [[True, False], [False, True]]) - int(named == [[False, True], [True, False]]),
        sum(knee.limits or (0, 0)) * (knee.axis @ np.cross(up, forward)) / 0.5,
        (knee_at - (hip_at + ankle_at) / 2) @ forward / (0.1 * leg.lengths.sum()),
        ((sole.min() + sole.max()) / 2 - ankle_at @ forward) / (0.05 * leg.lengths.sum()) if len(sole) else 0,
    )
    return bool(next((clue for clue in clues if abs(clue) >= 1), forward.sum()) > 0)


def describe_legs(
    legs: tuple[Limb, Limb], bodies: Sequence[ImportedBody], notes: list[str]
) -> tuple[Biped, list[ImportedBody], dict[str, Array]]:
    """Measure a biped's legs, and give its feet flat soles.

    Args:
        legs: The legs of the model, stood upright.
        bodies: All of its bodies.
        notes: Receives a sentence for each sole that was guessed.

    Returns:
        The robot file's `[biped]` table; the bodies with their soles; and each foot's axes as the columns of a matrix,
        by the body's name.
    """
    tables = []
    feet = {}
    named = {body.name: body for body in bodies}
    yaws = _hip_yaws(legs)
    for limb in sorted(legs, key=lambda limb: -limb.anchors[0, 1]):
        roles = _roles(limb)
        foot = limb.chain[max(roles.values())]
        if not foot.shapes:
            notes.append(f"The foot {foot.name} has no shape, so its sole is a guess. Correct its box in model.xml.")
            length = limb.lengths.sum()
            foot = replace(
                foot, shapes=(ImportedShape("box", _PLATE * length, limb.anchors[2] - [0, 0, 0.13 * length]),)
            )
        normal = _sole_normal(foot.points)
        feet[foot.name] = Rotation.align_vectors([normal], [AXES["z"]])[0].as_matrix()
        named[foot.name] = _with_sole(foot, feet[foot.name], _SOLE * limb.lengths.sum())
        thigh, shank = (math.atan2(-x, -z) for x, _, z in np.diff(limb.anchors, axis=0))
        bent = {"hip_pitch": thigh, "knee": shank - thigh, "ankle_pitch": math.atan2(normal[0], normal[2]) - shank}
        bent["ankle_roll"] = -math.asin(normal[1])
        signs = {role: float(np.sign(limb.hinges[at].axis[0 if "roll" in role else 1])) for role, at in roles.items()}
        straight = {role: round(-signs[role] * bent.get(role, 0.0), 4) for role in roles}
        table = {role: limb.hinges[at].name for role, at in roles.items()}
        extra = {"reversed": [role for role in roles if signs[role] < 0], "hip_yaw": yaws.get(limb.knee.name)}
        tables.append(Leg.model_validate(table | extra | {"straight": {k: v for k, v in straight.items() if v}}))
    thigh, shank = np.mean([limb.lengths for limb in legs], axis=0).round(5).tolist()
    return Biped(thigh=thigh, shank=shank, left=tables[0], right=tables[1]), list(named.values()), feet


def has_hip_roll(legs: tuple[Limb, Limb]) -> bool:
    """Tell whether an upright model's legs can sway, as the gait needs."""
    rolls = {limb.hinges[roles["hip_roll"]].name for limb in legs if "hip_roll" in (roles := _roles(limb))}
    return len(rolls) == 2  # A waist that rolls both legs is neither's hip.


def _hip_yaws(legs: tuple[Limb, Limb]) -> dict[str, HipYaw]:
    """Return the vertical hinge of each leg's own above its knee, by the knee's name; or none unless both have one."""
    found = {}
    for limb, other in (legs, legs[::-1]):
        shared = {hinge.name for hinge in other.hinges}
        for hinge in limb.hinges[: limb.places[1]]:
            if abs(hinge.axis[2]) > _ALONG and hinge.name not in shared:
                found[limb.knee.name] = HipYaw(joint=hinge.name, direction=1 if hinge.axis[2] > 0 else -1)
    return found if len(found) == 2 else {}


def _roles(limb: Limb) -> dict[Role, int]:
    hip, knee, ankle = limb.places
    roles: dict[Role, int] = {"hip_pitch": hip, "knee": knee, "ankle_pitch": ankle}
    for place, hinge in enumerate(limb.hinges):  # Of two above the knee, the first is the waist's.
        if abs(hinge.axis[0]) > _ALONG and not (place > knee and "ankle_roll" in roles):
            roles["hip_roll" if place < knee else "ankle_roll"] = place
    return roles


def _sole_normal(points: Array) -> Array:
    """Return the upward normal of the largest flat part that faces down."""
    hull = ConvexHull(points, qhull_options="QJ")
    corners = points[hull.simplices]
    normals = -hull.equations[:, :3]
    areas = np.linalg.norm(np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]), axis=1)
    flat = (normals @ normals.T > math.cos(0.02)) @ areas * (normals[:, 2] > 0.6)
    best = normals[flat.argmax()]
    return best if flat.max() > 0.15 * areas.sum() and best[2] < math.cos(_LEVEL) else AXES["z"]


def _with_sole(foot: ImportedBody, axes: Array, half: float) -> ImportedBody:
    """A box stands far more steadily than a hull in the simulator. What is above it becomes a second one."""
    points = foot.points @ axes
    bottom = points[:, 2].min()
    low = points[points[:, 2] < bottom + half]
    if np.ptp(low[:, :2], axis=0).min() < half:
        raise InputError(f"The foot {foot.name} has no flat sole. Give it one, or use --base free for no gait.")
    lowest = np.append(low[:, :2].min(axis=0), bottom)
    highest = np.append(low[:, :2].max(axis=0), bottom + 2 * half)
    spans = [(lowest, highest)]
    if len(high := points[points[:, 2] > bottom + 4 * half]):
        upper = np.append(np.minimum(high[:, :2].max(axis=0), highest[:2]), high[:, 2].max())
        spans.append((np.append(np.maximum(high[:, :2].min(axis=0), lowest[:2]), highest[2]), upper))
    boxes = (ImportedShape("box", (b - a) / 2, axes @ (a + b) / 2, axes) for a, b in spans if (b - a).min() > 1e-4)
    return replace(foot, shapes=tuple(boxes))


def find_arms(bodies: Sequence[ImportedBody], legs: tuple[Limb, Limb]) -> dict[str, list[ImportedBody]]:
    """Find a biped's arms: the longest chain on each side that is no leg.

    Args:
        bodies: The model's bodies, stood upright.
        legs: Its legs.

    Returns:
        Each arm's bodies from the shoulder outwards, under `l` and `r`. A side without an arm is left out.
    """
    taken = {body.name for limb in legs for body in limb.chain}
    middle = np.mean([limb.anchors[0, 1] for limb in legs])
    hips = abs(legs[0].anchors[0, 1] - legs[1].anchors[0, 1])
    arms = {}
    for side, sign in (("l", 1), ("r", -1)):
        outside = {b.name for b in bodies if b.hinge and sign * (b.hinge.anchor[1] - middle) > hips / 2} - taken
        chains = (chain_to(body, bodies) for body in bodies if body.name in outside and body.shapes)
        outer_chains = (list(itertools.dropwhile(lambda one: one.name not in outside, chain)) for chain in chains)  # noqa: B023
        if arm := max(
            (chain for chain in outer_chains if taken.isdisjoint(one.parent for one in chain)), key=len, default=[]
        ):
            arms[side] = arm
    return arms
