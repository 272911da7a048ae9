"""The controller, stage by stage.

Feet first: flight, reach, impact, crouch, thrust, dive, roll, rise, stand.
Hands first: flight, reach, catch, vault, roll, rise, stand.
"""

import math
from typing import Any

import numpy as np

from ukemi_core.rotations import GRAVITY
from ukemi_core.types import Array
from ukemi_sim.bodies.adult.landing import accelerations as desired_values
from ukemi_sim.bodies.adult.landing import table as t
from ukemi_sim.bodies.adult.landing import torques
from ukemi_sim.bodies.adult.landing.accelerations import AXES
from ukemi_sim.bodies.adult.landing.character import FEET, HANDS, NEITHER, TIMESTEP
from ukemi_sim.bodies.adult.landing.pendulum import placement
from ukemi_sim.bodies.adult.landing.sensing import NEAR, PELVIS, ball_of, drift, facing, pitch_of, support_of
from ukemi_sim.physics.native import clip, compiled

STATE = np.dtype([("stage", int), ("limb", int), ("step", int), ("elapsed", float), ("speed", float)])
"""`limb` is the strategy, `elapsed` the time in this stage [s], and `speed` that of the fall at the floor [m/s]."""
REACH_TIME = 0.14
"""So long before landing, hands or feet begin to reach for their place [s]."""
_BENT = 0.5  # A straighter limb cannot give way in time [rad].
_HALF = 0.103, 0.033  # Of the distance between the two balls of a foot and of a hand [m].
_PATIENCE = 1.0  # No stage between the impact and the roll lasts longer [s].


@compiled
def _reach(problem: Any, body: Any, table: Array, limb: int) -> bool:
    """Bring hands or feet to where the momentum needs them. Returns whether it is time to slow them down."""
    forward = facing(body)
    (velocity, spin) = drift(body)
    rising = body.velocity[2]
    own = table[t.REACH + limb]
    then = table[t.IMPACT + limb]
    spins = (spin, then[t.SPIN] * forward)
    lengths = (own[t.HEIGHT], own[t.CUSHION], then[t.HEIGHT])
    aim = own[t.AHEAD] + own[t.BACKING] * max(-(velocity / forward).real, 0.0)
    offset, above = placement(aim * forward, velocity, spins, body.com[2], rising, lengths)
    drop = body.com[2] - above - own[t.CUSHION]
    left = max((rising + math.sqrt(rising * rising + 2 * GRAVITY * max(drop, 0.0))) / GRAVITY, 0.03)
    desired_values.track(problem, body, own, limb, 1000.0, _BENT)
    torques.close(problem, body)
    for index, ball in enumerate(body.supports[limb]):
        link, at, gap = ball_of(body, ball)
        place = forward * complex(_HALF[limb] * (2 * (index % 2) - 1), own[t.WIDTH] * (1 - 2 * (index // 2))) - offset
        errors = place.real - at[0], place.imag - at[1], body.com[2] - above - gap
        rate = torques.point_velocity(body, link, at)
        for axis in range(3):
            wanted = 6 * errors[axis] / left**2 - 4 * (rate[axis] - body.velocity[axis]) / left - GRAVITY * (axis == 2)
            torques.move(problem, body, link, at, AXES[axis], torques.NONE, (wanted, 10.0, False))
    if limb == FEET:
        desired_values.flatten(problem, body)
    torques.solve(problem, body)
    return bool(rising < 0 and (drop < 0 or support_of(body, limb)[1] < 0.8 * own[t.CUSHION]))


@compiled
def _touch(problem: Any, body: Any, ball: int) -> None:
    link, at, gap = ball_of(body, ball)
    if gap < torques.TOUCHING:
        torques.touch(problem, body, link, (at[0], at[1], -body.com[2]))


@compiled
def _bear(problem: Any, body: Any, own: Array, state: Any) -> complex:
    """Stand on hands or feet, or in the thrust on both. Returns as `accelerations.steer`."""
    stage = state.stage
    limb = HANDS if stage in (t.CATCH, t.VAULT, t.DIVE) else FEET
    impact = state.speed if stage in (t.IMPACT, t.CATCH) else 0.0
    hardest = 15.0 + 2 * impact**2
    both = stage == t.THRUST and support_of(body, HANDS)[1] < 3 * NEAR
    desired_values.track(problem, body, own, limb, 150.0 + 12 * hardest, 0.1)
    for bearing in range(limb, limb + 1 + both):
        for ball in body.supports[bearing]:
            _touch(problem, body, ball)
    if stage >= t.RISE:
        _touch(problem, body, body.guarded[3])
    torques.close(problem, body)
    for bearing in range(limb, limb + 1 + both):
        desired_values.plant(problem, body, bearing, impact > 0, own[t.HEEL])
    if limb == FEET:
        desired_values.flatten(problem, body)
    desired_values.guard(problem, body, stage, limb == HANDS or both, hardest)
    miss = desired_values.steer(problem, body, own, limb, impact, both)
    desired_values.right(problem, body, own, limb)
    torques.solve(problem, body)
    return complex(miss)


@compiled
def _blend(own: Array, table: Array, first: int, share: float) -> None:
    share = clip(share, 0.0, 1.0)
    for column in range(len(own)):
        own[column] = table[first, column] + share * (table[first + 1, column] - table[first, column])


@compiled
def _roll(body: Any, table: Array, own: Array, goals: Array) -> None:
    """Round the back, and then draw the feet in: the less, the faster the roll (after the paper's equation 9)."""
    forward = facing(body)
    (velocity, spin) = drift(body)
    count = len(body.ctrl)
    turned = (pitch_of(body, body.chest, forward) - 2.0) % (2 * math.pi) + 2.0
    first = table[t.ROLL, t.LEAN]
    _blend(own, table, t.ROLL, (turned - first) / max(table[t.BALL, t.LEAN] - first, 0.1))
    excess = clip(((spin + body.com[2] * velocity) / forward).real - own[t.SPIN], -0.5, 1.5)
    for group in range(body.shares.shape[1]):
        own[group] += excess * table[t.OPEN, group]
    for joint in range(count):
        goals[joint] += own[t.PACE] * TIMESTEP * (desired_values.goal_of(body, own, joint) - goals[joint])
        error = goals[joint] - body.qpos[joint - count]
        speed = body.qvel[joint - count]
        body.ctrl[joint] = body.strength[joint] * (own[t.STIFFNESS] * error - 0.2 * speed)


@compiled
def _next(body: Any, own: Array, state: Any, miss: complex) -> int:
    """Return the stage that follows one on hands or feet: itself, until it is done."""
    stage = state.stage
    late = state.elapsed > _PATIENCE
    (hands, gap) = support_of(body, HANDS)
    past = -(hands / facing(body)).real > own[t.PAST]
    on_back = ball_of(body, body.guarded[0])[2] < 0
    if (stage == t.CATCH and on_back) or (stage in (t.VAULT, t.DIVE) and (past or on_back or late)):
        return t.ROLL
    if stage in (t.IMPACT, t.CATCH) and body.velocity[2] > -0.8:
        return t.CROUCH if stage == t.IMPACT else t.VAULT
    if stage == t.CROUCH:
        level = abs(body.xmat[PELVIS, 7]) < 0.06 and abs(body.momentum[2]) < 0.7 and abs(miss.imag) < 0.02
        return t.THRUST if (level and abs(miss.real) < 0.05 and state.elapsed > 0.1) or late else t.CROUCH
    if stage == t.THRUST and (late or (gap < NEAR and (past or support_of(body, FEET)[1] > 3 * NEAR))):
        return t.DIVE
    return t.STAND if stage == t.RISE and abs(miss) < 0.07 else int(stage)


@compiled
def control(problem: Any, body: Any, table: Array, state: Any, own: Array, goals: Array) -> None:
    """Set the actuators, and pass on to the next stage when it is due. In flight, `own` holds the pose to take."""
    stage = state.stage
    rising = body.velocity[2]
    after = stage
    if stage == t.FLIGHT:
        desired_values.track(problem, body, own, NEITHER, 2000.0, 0.0)
        torques.close(problem, body)
        torques.solve(problem, body)
        if body.com[2] + (rising - GRAVITY * REACH_TIME / 2) * REACH_TIME < table[t.REACH + state.limb, t.HEIGHT]:
            after = t.REACH
    elif stage == t.REACH:
        if _reach(problem, body, table, state.limb):
            after = t.IMPACT + state.limb
            state.speed = -rising
    elif stage == t.ROLL:
        _roll(body, table, own, goals)
        if state.elapsed > 0.1 and support_of(body, FEET)[1] < table[t.BALL, t.CUSHION]:
            after = t.RISE
    else:
        low = table[t.RISE, t.HEIGHT]
        tall = table[t.STAND, t.HEIGHT]
        _blend(own, table, min(stage, t.RISE), (body.com[2] - low) / max(tall - low, 0.1) if stage >= t.RISE else 0.0)
        if stage == t.STAND:
            own[t.HEIGHT], own[t.LIFT] = tall, table[t.STAND, t.LIFT]
        after = _next(body, own, state, _bear(problem, body, own, state))
    if after != stage:
        state.stage = after
        state.elapsed = 0.0
        for joint in range(len(goals)):
            goals[joint] = body.qpos[joint - len(goals)]
