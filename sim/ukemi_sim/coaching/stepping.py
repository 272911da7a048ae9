"""A whole run of the adult in compiled code that calls MuJoCo's C functions, since a step takes only 10 µs.

Numba's cache notices only changes to this file. After changing one that it uses, delete `__pycache__`.
"""

import math
from typing import Any

from ukemi_core.types import Array
from ukemi_sim.coaching import forces
from ukemi_sim.coaching.survey import (
    BACKWARD,
    COP,
    FORWARD,
    JOINTS,
    LATE,
    SWAY,
    TOUCHED,
    follow_angles,
    survey,
)
from ukemi_sim.physics.adult import BRAKING, TOP_SPEED
from ukemi_sim.physics.native import advance, compiled, loads, look, momenta, reset

PARTS = (*forces.LIMBS, "head", "trunk")
"""What can touch. The trunk is all the rest."""
_NEAR, _CLEAR = 0.004, 0.02  # A limb this near bears weight, and this far has left, at full size [m].
_GRACE = 0.1  # For so long the last phase's support may still be touched [s].
_TOPPLED = 0.45  # A balancing body that heads this far from its feet is lost, at full size [m].
_STIFFNESS, _DAMPING = 6.0, 0.24  # In strengths for each radian, and for each rad/s at full size.


@compiled
def _measure_gaps(gaps: Array, body: Any) -> None:
    """Fill in each part's distance to each surface [m], shape (parts, surfaces). All shapes are capsules."""
    gaps[:] = math.inf
    for geom, part in enumerate(body.parts):
        at = body.geom_xpos[geom]
        axes = body.geom_xmat[geom]
        radius = body.sizes[geom, 0]
        half = body.sizes[geom, 1]
        gaps[part, 0] = min(gaps[part, 0], at[2] - abs(axes[8]) * half - radius)
        for index in range(len(body.boxes)):
            near = body.boxes[index, 0]
            far = body.boxes[index, 1]
            top = body.boxes[index, 2]
            along = 0.0
            x = z = 0.0
            for _ in range(6):  # Projecting in turn on the box and on the capsule's axis.
                x = min(max(at[0] + along * axes[2], near), far) - at[0]
                z = min(at[2] + along * axes[8], top) - at[2]
                before = along
                along = min(max(x * axes[2] + z * axes[8], -half), half)
                if before == along:
                    break
            gap = math.sqrt((x - along * axes[2]) ** 2 + (z - along * axes[8]) ** 2) - radius
            for end in (-half, half):
                x = at[0] + end * axes[2]
                z = at[2] + end * axes[8]
                gap = min(gap, math.sqrt(max(near - x, x - far, 0.0) ** 2 + max(z - top, 0.0) ** 2) - radius)
            gaps[part, index + 1] = min(gaps[part, index + 1], gap)


@compiled
def _drive(body: Any, views: Any, origin: Array, channels: Array, elapsed: float) -> float:
    """Set the actuators for one step, and return the sway."""
    count = len(body.columns)
    pace = math.sqrt(body.size)
    others = channels[2 * count + 1 :]
    share = min(elapsed / max(channels[2 * count + 1], 1e-3), 1.0)
    share *= share * (3 - 2 * share)
    for joint, column in enumerate(body.own):
        strength = body.strength[joint]
        speed = body.speed[joint] * pace
        firm = math.exp(channels[count + column])
        body.limits[joint, 0] = -strength * min(max(1 + speed / TOP_SPEED, 1e-3), BRAKING)
        body.limits[joint, 1] = strength * min(max(1 - speed / TOP_SPEED, 1e-3), BRAKING)
        body.goal[joint] = origin[joint] + share * (channels[column] - origin[joint])
        torque = _STIFFNESS * firm * (body.goal[joint] - body.angle[joint]) - _DAMPING * min(firm, 1.0) * speed
        body.ctrl[joint] = strength * (torque + speed / TOP_SPEED)  # The actuator takes the last term off again.
    forces.push(body.ctrl, body, views, others, body.touching)
    if others[1] > 0:
        momenta(body.model, body.data)
        return forces.balance(body.ctrl, body, views, others, body.touching)
    return 0.0


@compiled
def _note(row: Array, body: Any, views: Any, channels: Array) -> None:
    momenta(body.model, body.data)
    loads(body.model, body.data)
    survey(row, views)
    count = len(body.columns)
    about_x = 0.0
    about_y = 0.0
    lift = 0.0
    for column, joint in enumerate(body.columns):
        row[JOINTS + column] = body.angle[joint] if joint >= 0 else 0.0
        row[JOINTS + count + column] = channels[count + column]
    for link in range(1, len(body.cfrc_ext)):  # Its moment is about the centre of mass.
        wrench = body.cfrc_ext[link]
        about_x += wrench[0] - views.com[2] * wrench[4]
        about_y += wrench[1] + views.com[2] * wrench[3]
        lift += wrench[5]
    if lift > body.mass:
        row[COP], row[COP + 1] = row[COP] - about_y / lift, row[COP + 1] + about_x / lift


@compiled
def perform(body: Any, views: Any, plan: Any, channels: Array, rows: Array, film: Array) -> tuple[int, int, float, int]:
    """Run phases until the first failure. With room in `film`, record each step there, and go on for a moment.

    Args:
        body: A `performer.Anatomy`.
        views: Of the same data.
        plan: A `performer.Plan`.
        channels: Shape (phases, channels).
        rows: Receives the surveys, shape (phases, columns).
        film: Receives the phase, qpos, qvel and ctrl, shape (steps, their sum).

    Returns:
        The fields `phase`, `way` and `shortfall` of `Attempts`, and the number of steps.
    """
    reset(body.model, body.data)
    for index, value in enumerate(plan.qpos):
        body.qpos[index] = value
    for joint, value in enumerate(body.angle):
        body.goal[joint] = value
    gaps = body.gaps
    touching = body.touching
    row = body.row
    origin = body.origin
    steps = 0
    row[:] = 0.0
    look(body.model, body.data)
    _measure_gaps(gaps, body)
    for phase in range(len(rows)):
        for joint, value in enumerate(body.goal):
            origin[joint] = value
        own = channels[phase]
        seconds = own[2 * len(body.columns)]
        surface = plan.surface[phase]
        elapsed = 0.0
        nearest = math.inf
        sway = 0.0
        way = -1
        while True:
            for limb in range(len(touching)):
                touching[limb] = False
                for gap in gaps[body.stands_for[limb]]:
                    touching[limb] |= gap < _NEAR * body.size
            heading = _drive(body, views, origin, own, elapsed)
            _record(film, steps, phase, body)
            advance(body.model, body.data)
            look(body.model, body.data)
            _measure_gaps(gaps, body)
            elapsed = elapsed + body.timestep
            steps = steps + 1
            sway = sway + heading * body.timestep
            if steps % 12 == 0:
                follow_angles(row, views)
            awaited = math.inf
            for part in range(len(PARTS)):
                if plan.awaited[phase, part]:
                    awaited = min(awaited, gaps[part, surface])
                for other in range(gaps.shape[1]):
                    lingers = elapsed < _GRACE and plan.allowed[max(phase - 1, 0), part, other]
                    if gaps[part, other] < 0 and not (plan.allowed[phase, part, other] or lingers):
                        way = TOUCHED
            nearest = min(nearest, awaited)
            if surface < 0 and elapsed >= seconds:
                break
            if surface >= 0 and (awaited > _CLEAR * body.size if plan.leaves[phase] else awaited < 0):
                break
            if heading > _TOPPLED * body.size and elapsed > 2 * _GRACE:
                way = FORWARD
            if way >= 0 or elapsed >= seconds:
                way = LATE if way < 0 else way
                break
        _note(row, body, views, own)
        row[SWAY] = sway / elapsed
        for later in range(phase, phase + 1 if way < 0 else len(rows)):
            for column, value in enumerate(row):
                rows[later, column] = value
        if way >= 0:
            if way == FORWARD or (way == TOUCHED and touching[2]):
                way = FORWARD if views.com[0] > views.site_xpos[views.sites[5], 0] else BACKWARD
            missed = surface >= 0 and not plan.leaves[phase]
            shortfall = math.tanh(2 * max(nearest, 0.0) / body.size) if missed else 1 - min(elapsed / seconds, 1.0)
            for _ in range(min(len(film) - steps, int(0.8 / body.timestep))):  # To show how it ends.
                _drive(body, views, origin, own, elapsed)
                _record(film, steps, phase, body)
                advance(body.model, body.data)
                look(body.model, body.data)
                elapsed = elapsed + body.timestep
                steps = steps + 1
                touching[:] = False
            return phase, way, 1.0 if way == LATE and not missed else shortfall, steps
    return len(rows), 0, 0.0, steps


@compiled
def _record(film: Array, step: int, phase: int, body: Any) -> None:
    if step < len(film):
        film[step, 0] = phase
        column = 1
        for values in (body.qpos, body.qvel, body.ctrl):
            for value in values:
                film[step, column] = value
                column += 1
