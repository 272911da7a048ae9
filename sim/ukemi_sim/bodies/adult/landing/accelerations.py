"""What the stages ask of `torques`. `own` is the row of the table that holds, and `body` a `Character`."""

import math
from typing import Any

from ukemi_core.rotations import GRAVITY
from ukemi_core.types import Array
from ukemi_core.vectors import Vector
from ukemi_sim.bodies.adult.landing import table as t
from ukemi_sim.bodies.adult.landing import torques
from ukemi_sim.bodies.adult.landing.character import FEET, HANDS
from ukemi_sim.bodies.adult.landing.pendulum import capture_point
from ukemi_sim.bodies.adult.landing.sensing import PELVIS, ball_of, drift, facing, pitch_of, support_of
from ukemi_sim.bodies.adult.landing.torques import NONE, UP, move, point_velocity, push
from ukemi_sim.physics.native import clip, compiled

AXES = (1.0, 0.0, 0.0), (0.0, 1.0, 0.0), UP
_SOON = 0.008  # A limit is kept by looking so far ahead [s].
_HOLD, _GUARD, _PRESSURE = 60.0, 30.0, 300.0  # Weights, beside 1 for a free joint's acceleration.
_SOLE, _STANCE = (0.09, 0.03), 0.2  # How far pressure may go from the middle: along feet and hands, and across [m].
_BACK, _SEAT = 0, 3  # Among the guarded balls.


@compiled
def _level(vector: complex) -> Vector:
    return vector.real, vector.imag, 0.0


@compiled
def _braking(gap: float, rate: float, most: float) -> float:
    """Return the least acceleration with which a gap closes no faster than a deceleration of `most` can stop it."""
    gap += rate * _SOON
    least = ((-min(math.sqrt(2 * most * gap), gap / _SOON) if gap > 0 else -20 * gap) - rate) / _SOON
    return least if least > 0 else 4 * least


@compiled
def goal_of(body: Any, own: Array, joint: int) -> float:
    """Return a joint's angle in a row's pose [rad]."""
    angle = 0.0
    for group, share in enumerate(body.shares[joint]):
        angle += share * own[group]
    return clip(angle, body.ranges[joint, 0], body.ranges[joint, 1])


@compiled
def track(problem: Any, body: Any, own: Array, limb: int, hardest: float, bent: float) -> None:
    """Begin a problem: track the pose, with knees and elbows at least so `bent`. The joints of `limb` give way."""
    count = len(body.ctrl)
    pace = own[t.PACE]
    torques.begin(problem, body)
    for joint in range(count):
        angle = body.qpos[joint - count]
        speed = body.qvel[joint - count]
        wanted = pace * pace * (goal_of(body, own, joint) - angle) - 2 * pace * speed
        lowest = _braking(angle - body.ranges[joint, 0] - bent * (body.ranges[joint, 0] == 0), speed, hardest)
        highest = -_braking(body.ranges[joint, 1] - angle, -speed, hardest)
        weight = 1.0 if body.limb_of[joint] != limb else own[t.GIVE] * (1.0 if body.sagittal[joint] else own[t.SPLAY])
        torques.track(problem, joint, wanted, weight, lowest, highest)


@compiled
def flatten(problem: Any, body: Any) -> None:
    """Keep each sole level from side to side."""
    for index in (0, 2):
        link = body.ball_body[body.supports[FEET, index]]
        x = body.xmat[link, 0]
        y = body.xmat[link, 3]
        z = body.xmat[link, 6]
        rate = body.cvel[link, 0] * x + body.cvel[link, 1] * y + body.cvel[link, 2] * z
        move(problem, body, link, NONE, NONE, (x, y, z), (-1600 * body.xmat[link, 7] - 80 * rate, 1.0, False))


@compiled
def plant(problem: Any, body: Any, limb: int, stopping: bool, heel: float) -> None:
    """Bring hands or feet to rest on the floor, at constant deceleration, and hold them there."""
    pace = 200.0 if stopping else 60.0
    for index, ball in enumerate(body.supports[limb]):
        link, at, gap = ball_of(body, ball)
        rate = point_velocity(body, link, at)
        grip = pace
        down = -pace * (2 * rate[2] + min(pace * (gap + 0.001), 2.0))
        if stopping and rate[2] < -1.0 and gap > 0:
            grip = min(-rate[2] / (2 * gap + 0.001), 2 * pace)
            down = -grip * rate[2]
        weight = _HOLD * (1.0 if index % 2 else heel)
        move(problem, body, link, at, UP, NONE, (down, weight, False))
        for axis in range(2):
            move(problem, body, link, at, AXES[axis], NONE, (-grip * rate[axis], weight / 2, False))


@compiled
def guard(problem: Any, body: Any, stage: int, hands_down: bool, hardest: float) -> None:
    """Keep the head, the seat, elbows, knees and free hands off the floor. The back may meet it, but gently."""
    for index, ball in enumerate(body.guarded):
        link, at, gap = ball_of(body, ball)
        limber = index > _SEAT
        hand = ball < body.guarded[0]
        rate = point_velocity(body, link, at)[2]
        margin = -0.004 if index == _BACK or (hand and stage == t.THRUST) else 0.015
        most = hardest * (1 + 2 * limber)
        least = _braking(gap - margin, rate, most)
        if least > -6 * most and (stage < t.RISE or limber) and not (hand and hands_down):
            move(problem, body, link, at, UP, NONE, (min(least, 1.5 * most), _GUARD, True))
        elif index == _SEAT and gap < torques.TOUCHING:
            move(problem, body, link, at, UP, NONE, (-60 * min(rate, 0.0), _GUARD, True))


@compiled
def steer(problem: Any, body: Any, own: Array, limb: int, impact: float, thrusting: bool) -> complex:
    """Wish for the virtual forces. The centre of pressure steers the capture point, and the force's slant the spin.

    Args:
        impact: While the fall is being stopped, the speed with which it arrived [m/s]. Otherwise zero.
        thrusting: Whether to push forward instead.

    Returns:
        How far the capture point is from the one wanted, forward and to the left [m].
    """
    forward = facing(body)
    (velocity, spin) = drift(body)
    middle = support_of(body, limb)[0]
    height = max(body.com[2], 0.1)
    rising = body.velocity[2]
    left = 1j * forward
    spins = (spin, own[t.SPIN] * forward)
    end = own[t.HEIGHT] if impact else height
    slope = capture_point(1 + 0j, 0j, (0j, 0j), height, rising, end).real
    miss = capture_point(-middle, velocity, spins, height, rising, end) / forward - own[t.AHEAD]
    shift = miss / max(slope - 1, 0.2)
    at = middle / forward + complex(clip(shift.real, -_SOLE[limb], _SOLE[limb]), clip(shift.imag, -_STANCE, _STANCE))
    if thrusting:  # The paper's equation 7.
        push(problem, body, NONE, _level(forward), 8 * (own[t.SPEED] - (velocity / forward).real), own[t.URGE])
    else:
        push(problem, body, _level(left), (height * forward.real, height * forward.imag, at.real), 0.0, _PRESSURE)
    push(problem, body, _level(-forward), (height * left.real, height * left.imag, at.imag), 0.0, _PRESSURE)

    lift = 60 * clip(own[t.HEIGHT] - height, -0.2, 0.2) - 14 * rising
    haste = 10.0
    if impact:  # Its equation 6.
        lift = min(rising * rising / (2 * max(height - own[t.HEIGHT], 0.02)), 10 + 2.2 * impact**2)
        haste = clip(lift / max(-rising, 0.1), 10.0, 50.0)
    push(problem, body, NONE, UP, max(GRAVITY + lift, 1.0), own[t.LIFT])
    torques.cap(problem, body, 1.2 * (GRAVITY + max(lift, 0.0)) + 15)
    change = haste * (spins[1] - spin) / forward
    push(problem, body, _level(left), NONE, change.real, own[t.DAMPING])
    push(problem, body, _level(-forward), NONE, change.imag, own[t.STEADYING])
    push(problem, body, UP, NONE, -haste * body.momentum[2] / body.mass, 2 * own[t.STEADYING])
    return miss / slope


@compiled
def right(problem: Any, body: Any, own: Array, limb: int) -> None:
    """Level the trunk from side to side, and lean it."""
    link = body.chest if limb == HANDS else PELVIS
    forward = facing(body)
    pace = max(own[t.PACE], 15.0)
    turning = complex(body.cvel[link, 0], body.cvel[link, 1]) / forward
    levelling = -pace * (pace * body.xmat[link, 7] + 2 * turning.real)
    move(problem, body, link, NONE, NONE, _level(forward), (levelling, own[t.LEVELLING], False))
    error = (own[t.LEAN] - pitch_of(body, link, forward) + math.pi) % (2 * math.pi) - math.pi
    leaning = own[t.PACE] * (own[t.PACE] * error - 2 * turning.imag)
    move(problem, body, link, NONE, NONE, _level(1j * forward), (leaning, own[t.RIGHTING], False))
