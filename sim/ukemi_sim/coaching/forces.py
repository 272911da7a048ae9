"""Virtual forces: the joint torques with which a limb makes the ground push back as wanted.

Nothing here acts on the root. Vectors are tuples in the world's frame, and `body` is a `performer.Anatomy`.
"""

import math
from typing import Any

from ukemi_core.rotations import GRAVITY
from ukemi_core.types import Array
from ukemi_core.vectors import Vector
from ukemi_sim.physics.native import compiled

LIMBS = ("l_hand", "r_hand", "l_foot", "r_foot")
PUSH = ("along", "across", "sideways", "twist", "toes")
"""Of a limb's push: in weights of the body, from the contact to the centre of mass, forward of that and to its left;
a moment about the vertical in weights times heights; and where on the sole it acts, from -1 at the heel to 1."""
BALANCE = ("on", "height", "spring", "lean", "righting")
"""Whether the feet balance; the height [m] to hold the centre of mass at; the logarithm of the spring that does; the
root's pitch to hold [rad]; and the logarithm of how firmly."""
CHANNELS = (
    "ramp",
    *(f"balance:{name}" for name in BALANCE),
    *(f"push:{limb}:{name}" for limb in LIMBS for name in PUSH),
)
"""What the adult reads beside goals, stiffnesses and seconds. The goals move to a phase's pose in `ramp` seconds."""
_PUSHES = 1 + len(BALANCE)
_EACH = len(PUSH)
_FIRST_SITE = 3
_LEFT = 2
_RIGHT = 3
_SOLE_LENGTH, _SOLE_WIDTH = 0.1, 0.02  # How far from a sole's middle the pressure may go, at full size [m].
_GRIP = 0.8


@compiled
def _clip(value: float, bound: float) -> float:
    return min(max(value, -bound), bound)


@compiled
def _point(views: Any, limb: int, ahead: float, left: float) -> Vector:
    site = views.sites[_FIRST_SITE + limb]
    at = views.site_xpos[site]
    axes = views.site_xmat[site]
    return (
        at[0] + axes[0] * ahead + axes[1] * left,
        at[1] + axes[3] * ahead + axes[4] * left,
        at[2] + axes[6] * ahead + axes[7] * left,
    )


@compiled
def _bear(torque: Array, body: Any, limb: int, at: Vector, force: Vector, twist: float) -> None:
    """Add the transposed Jacobian's torques, all reduced alike if a joint is too weak, so that the direction holds."""
    share, sides = 1.0, 2 if body.stands_for[0] == body.stands_for[1] else 1  # A planar limb is both.
    for applying in (False, True):
        for joint in body.chains[limb]:
            if joint < 0:
                break
            anchor = body.xanchor[joint]
            axis = body.xaxis[joint]
            x = at[0] - anchor[0]
            y = at[1] - anchor[1]
            z = at[2] - anchor[2]
            needed = -(
                axis[0] * (y * force[2] - z * force[1])
                + axis[1] * (z * force[0] - x * force[2])
                + axis[2] * (x * force[1] - y * force[0] + twist)
            )
            if applying:
                torque[joint] += share * needed + body.bias[joint] / sides
            elif body.leads[joint] and abs(needed) > 1e-9:
                share = min(share, body.limits[joint, int(needed > 0)] / (needed * sides))


@compiled
def push(torque: Array, body: Any, views: Any, channels: Array, touching: Array) -> None:
    """The VirtualForce rig, for each limb that touches something."""
    weight = body.mass * GRAVITY
    for limb in range(len(LIMBS)):
        first = _PUSHES + _EACH * limb
        along = channels[first]
        across = channels[first + 1]
        sideways = channels[first + 2]
        if not touching[limb] or (along == 0 and across == 0):
            continue
        ahead = channels[first + 4] * _SOLE_LENGTH * body.size
        at = _point(views, limb, ahead, 0.0)
        other = _point(views, limb ^ 1, ahead, 0.0) if touching[limb ^ 1] else at
        x = views.com[0] - (at[0] + other[0]) / 2
        y = views.com[1] - (at[1] + other[1]) / 2
        z = views.com[2] - (at[2] + other[2]) / 2
        scale = weight / 2 / math.sqrt(x * x + y * y + z * z)
        force = (
            scale * (along * x + across * z),
            scale * along * y + sideways * weight / 2,
            scale * (along * z - across * x),
        )
        _bear(torque, body, limb, at, force, channels[first + 3] * weight * body.size / 2)


@compiled
def balance(torque: Array, body: Any, views: Any, channels: Array, touching: Array) -> float:
    """The FeedbackVirtualForce rig. Returns how far from the middle of the feet the body is heading [m].

    A spring holds the height. The centre of pressure goes beyond the point that would bring the body to rest, as far
    as the soles allow, and the force leans so that it rights the trunk and takes out the spin.
    """
    com = views.com
    velocity = views.velocity
    spin = views.spin
    mass = body.mass
    size = body.size
    left = _point(views, _LEFT if touching[_LEFT] or not touching[_RIGHT] else _RIGHT, 0.0, 0.0)
    right = _point(views, _RIGHT if touching[_RIGHT] or not touching[_LEFT] else _LEFT, 0.0, 0.0)
    middle = (left[0] + right[0]) / 2, (left[1] + right[1]) / 2
    height = max(com[2] - (left[2] + right[2]) / 2, 0.2 * size)
    spring = 30 / size * math.exp(channels[3])
    sunk = channels[2] - height
    lift = mass * max(GRAVITY + spring * min(sunk, 0.2 * size) - 1.8 * math.sqrt(spring) * velocity[2], 0.3 * GRAVITY)
    lag = math.sqrt(height / GRAVITY)
    off_x = com[0] + lag * (velocity[0] + spin[1] / (mass * height)) - middle[0]
    off_y = com[1] + lag * (velocity[1] - spin[0] / (mass * height)) - middle[1]
    if not (touching[_LEFT] or touching[_RIGHT]):
        return math.hypot(off_x, off_y)

    apart = left[0] - right[0], left[1] - right[1]
    towards = _clip(2.5 * (off_x * apart[0] + off_y * apart[1]) / (apart[0] ** 2 + apart[1] ** 2 + 1e-9), 0.45)
    rest = 2.5 * off_x - towards * apart[0], 2.5 * off_y - towards * apart[1]
    on_left = _pressed(views, _LEFT, rest, size)
    on_right = _pressed(views, _RIGHT, rest, size)
    share = 0.5 + towards if touching[_LEFT] and touching[_RIGHT] else 1.0 if touching[_LEFT] else 0.0

    trunk = views.site_xmat[views.sites[0]]
    lean = channels[4] + 1.2 * max(sunk, 0.0) / size
    pitch = _clip(lean - math.atan2(-trunk[6], trunk[8]), 0.6)
    firm = 2.5 * mass * size * math.exp(channels[5])
    damping = 9 / math.sqrt(size)
    moment_x = firm * (pitch * trunk[1] - trunk[7] * trunk[4]) - damping * spin[0]
    moment_y = firm * (pitch * trunk[4] + trunk[7] * trunk[1]) - damping * spin[1]
    force_x = ((com[0] - share * on_left[0] - (1 - share) * on_right[0]) * lift - moment_y) / height
    force_y = ((com[1] - share * on_left[1] - (1 - share) * on_right[1]) * lift + moment_x) / height
    force_x = _clip(force_x, _GRIP * lift)
    force_y = _clip(force_y, _GRIP * lift)
    for limb, at, part in ((_LEFT, on_left, share), (_RIGHT, on_right, 1 - share)):
        if touching[limb]:
            _bear(torque, body, limb, at, (part * force_x, part * force_y, part * lift), 0.0)
    return math.hypot(off_x, off_y)


@compiled
def _pressed(views: Any, limb: int, offset: tuple[float, float], size: float) -> Vector:
    """Return the point of a sole nearest to a level offset from its middle."""
    axes = views.site_xmat[views.sites[_FIRST_SITE + limb]]
    ahead = offset[0] * axes[4] - offset[1] * axes[1]
    left = offset[0] * axes[1] + offset[1] * axes[4]
    return _point(views, limb, _clip(ahead, _SOLE_LENGTH * size), _clip(left, _SOLE_WIDTH * size))
