"""The contact graph of an imported biped."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from ukemi_core.robot import Biped, Contact, Falling
from ukemi_core.types import Array
from ukemi_sim.robots.bodies import ImportedBody, chain_to

# What may follow each contact. `{s}` is its own side, and `{o}` the other.
_NEXT = {
    "toes": "knees hands",
    "heels": "hips hands",
    "{s}_toes": "{o}_heel {o}_edge knees hands r_hand l_hand",
    "{s}_heel": "{s}_toes {o}_toes hips hands {s}_hand",
    "{s}_edge": "{s}_hand {s}_elbow {s}_shoulder",
    "knees": "hands head",
    "hips": "hands back",
    "hands": "head back",
    "{s}_hand": "{s}_elbow head",
    "{s}_elbow": "{s}_shoulder",
    "{s}_shoulder": "",
    "head": "r_heel l_heel back",
    "back": "",
}
_RAISED = 0.7  # An arm that points further sideways than this does not hang at zero [rad].
_FACE = 0.001  # Points this close to the furthest make one face with it [m].


def contact_graph(
    bodies: Sequence[ImportedBody],
    biped: Biped,
    arms: Mapping[str, list[ImportedBody]],
    feet: Mapping[str, Array],
    origin: Array,
) -> Falling:
    """Choose the points on which a biped may land: the outermost of its feet, knees, arms and trunk.

    Args:
        bodies: The model's bodies, stood upright.
        biped: Its legs.
        arms: The bodies of each arm, from `stance.find_arms`.
        feet: Each foot's axes as columns, by the body's name, shape (3, 3).
        origin: The origin of the torso's frame in the model [m], shape (3,).

    Returns:
        The robot file's `[fall]` table: the contacts, which may follow which, and the head.
    """
    by_joint = {body.hinge.name: body for body in bodies if body.hinge}

    def furthest(among: Sequence[ImportedBody], *direction: float) -> dict[str, Array]:
        if not (shaped := [body for body in among if body.shapes]):
            return {}
        way = feet.get(shaped[0].name, np.eye(3)) @ direction / np.linalg.norm(direction)
        body = max(shaped, key=lambda one: (one.points @ way).max())
        point = body.points[body.points @ way > (body.points @ way).max() - _FACE].mean(axis=0)
        return {body.name: (point - (body.hinge.anchor if body.hinge else origin)) @ feet.get(body.name, np.eye(3))}

    places: dict[str, dict[str, Array]] = {}
    limbs = {body.name for arm in arms.values() for body in arm}
    for side, sign, leg in (("l", 1, biped.left), ("r", -1, biped.right)):
        foot = [next(by_joint[name] for name in leg.joints if by_joint[name].name in feet)]
        limbs |= {body.name for body in chain_to(foot[0], bodies)}
        places |= {f"{side}_toes": furthest(foot, 1, 0, -1), f"{side}_heel": furthest(foot, -1, 0, -1)}
        places |= {f"{side}_edge": furthest(foot, 0, sign, -1)}
        places[f"{side}_knee"] = furthest([body for body in bodies if body.name == by_joint[leg.knee].parent], 1, 0, -1)
        if arm := [body for body in arms.get(side, []) if body.shapes and body.hinge]:
            shoulder = arm[0].hinge.anchor if arm[0].hinge else origin
            reach = arm[-1].points.mean(axis=0) - shoulder
            upper_arm = arm[:-1]
            out = sign * np.array([0, 1, 0]) * np.linalg.norm(reach)
            if (raised := math.atan2(sign * reach[1], -reach[2])) > _RAISED and sign * reach[1] > abs(reach[0]):
                upper_arm = arm[-2:-1]  # It turns with the arm, so that the side which is now on top faces out.
                out = np.array([0, sign * math.cos(raised), math.sin(raised)]) * np.linalg.norm(reach)
            places[f"{side}_hand"] = furthest(arm, *reach)
            places[f"{side}_elbow"] = furthest(upper_arm, *(out + reach / 2))
            places[f"{side}_shoulder"] = furthest(upper_arm or arm, *(out - 0.9 * reach))
    trunk = [body for body in bodies if body.name not in limbs and body.parent not in limbs]
    places |= {
        "hips": furthest(trunk, -1, 0, -0.5),
        "back": furthest(trunk, -1, 0, 0.5),
        "head": furthest(trunk, 0, 0, 1),
    }
    for pair, one in (("toes", "toes"), ("heels", "heel"), ("knees", "knee"), ("hands", "hand")):
        places[pair] = places.get(f"r_{one}", {}) | places.get(f"l_{one}", {})
    graph = {
        name.format(s=side): following.format(s=side, o=other).split()
        for name, following in _NEXT.items()
        for side, other in ("rl", "lr")
    }
    contacts = {
        name: Contact(
            on={body: _rounded(point) for body, point in places[name].items()},
            next=tuple(one for one in following if places.get(one)),
        )
        for name, following in graph.items()
        if places.get(name)
    }
    points = np.vstack([origin, *(body.points for body in trunk)])
    return Falling(head_in_torso=_rounded(np.array([0, 0, points[:, 2].max() - origin[2]])), contacts=contacts)


def _rounded(point: Array) -> tuple[float, float, float]:
    x, y, z = (point.round(4) + 0.0).tolist()
    return x, y, z
