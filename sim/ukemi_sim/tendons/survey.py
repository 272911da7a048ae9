"""Making the atlas of a rig with one marker: its equilibria, activation-velocity matrices and gains."""

import itertools

import numpy as np
from scipy.optimize import nnls

from ukemi_control.controllers.tracer import check_one_marker
from ukemi_control.tendons.atlas import HORIZON, Atlas, AtlasFile
from ukemi_control.tendons.paths import PathFile, circle
from ukemi_control.tendons.tension import Spools
from ukemi_core.calibration import Response, TendonCalibration
from ukemi_core.errors import InputError
from ukemi_core.robot import Robot
from ukemi_core.types import Array
from ukemi_sim.physics.dynamics import NOMINAL, Dynamics
from ukemi_sim.physics.servos import GoalHistory
from ukemi_sim.physics.simulation import Simulation, build_scene
from ukemi_sim.physics.tendons import Cords
from ukemi_sim.tendons.equilibria import Equilibria, fill, linearise
from ukemi_sim.tendons.ideal import IdealRig

RESPONSES = 154
"""Places at which the activation-velocity matrix is identified, as in the thesis."""
PERIOD = 4.0
"""Of the circle that a rig traces unless told otherwise [s]."""

_CELLS = 36  # Along the diagonal of the box round everything that the marker reaches.
_FEWEST = 20
_ROOM = 1.7  # Round the first circle, in spacings. A real rig reaches a little more or less than its model.
_RUNS = 545
_MOMENTS = 0.009, 0.018, 0.03, 0.045, 0.066, 0.09  # Gains are found at these times after each activation [s].
_SERVO_PLACES = 40
_SERVO_STEP = 0.15


def survey(robot: Robot, dynamics: Dynamics | None = None) -> AtlasFile:
    """Return the atlas for driving a rig through its servos: the described one, or one variant of a bias."""
    model = dynamics or NOMINAL
    rig = IdealRig(robot, model)
    spacing, equilibria = _equilibria(rig)
    places = equilibria.take(_spread_out(equilibria.position_in_base, RESPONSES))
    _, (moves, arms, stiffness) = linearise(rig, places.posture, places.activation)
    pulls = arms.transpose(0, 2, 1)
    held = pulls * rig.cords.stiffness[0] @ arms - stiffness  # The series springs resist too.
    matrices = moves @ np.linalg.solve(held, pulls * np.ptp(robot.tendon_values("tension"), axis=1)) / HORIZON
    tendons = learned_tendons(robot, rig.cords)
    few = places.take(np.arange(min(_SERVO_PLACES, len(matrices))))
    gains = _servo_gains(robot, model, Spools(robot, tendons), few, matrices[: len(few.posture)])
    return _atlas(spacing, equilibria, HORIZON, places, matrices, gains, tendons if dynamics else None)


def survey_ideal(rig: IdealRig, timestep: float, random: np.random.Generator) -> AtlasFile:
    """Return the atlas for a controller that sets the tensions at every step [s], by algorithms 2 and 3."""
    spacing, equilibria = _equilibria(rig)
    places = equilibria.take(_spread_out(equilibria.position_in_base, RESPONSES))
    matrices = _identify(rig, places.posture, np.zeros_like(places.posture), timestep)[:, 1]
    file = _atlas(spacing, equilibria, timestep, places, matrices, np.zeros((1, 8)), None)
    # Each run heads from one equilibrium to another, so that the states lie where the controller will be.
    origin, end = (equilibria.take(random.integers(len(equilibria.posture), size=_RUNS)) for _ in range(2))
    posture = origin.posture
    speed = np.zeros_like(origin.posture)
    states = []
    for duration in np.diff(_MOMENTS, prepend=0):
        posture, speed = rig.step(posture, speed, end.activation, timestep, round(duration / timestep))
        states.append((posture, speed))
    posture, speed = map(np.vstack, zip(*states, strict=True))
    state = np.hstack(rig.markers(posture, speed)).reshape(-1, 6)
    gains = _fit_gains(Atlas(rig.robot, file).response(state[:, :3]), _identify(rig, posture, speed, timestep))
    return file.model_copy(update={"gains": _rounded(np.hstack([state, gains]))})


def learned_tendons(robot: Robot, cords: Cords) -> dict[str, TendonCalibration]:
    """Return the first variant's cords as a policy or a calibration holds them."""
    rows = _rounded(
        np.column_stack([cords.radius[0], cords.stiffness[0], cords.slack[0], cords.friction[0].clip(0, 0.9)])
    )
    return {
        name: TendonCalibration(radius=radius, stiffness=stiffness, slack=slack, friction=friction)
        for name, (radius, stiffness, slack, friction) in zip(robot.joint_names, rows, strict=True)
    }


def widest_circle(robot: Robot, file: AtlasFile) -> PathFile:
    """Return a circle in the roomiest part of an atlas, with a margin, and tilted so that it leaves no axis idle."""
    atlas = Atlas(robot, file)
    points = np.array(file.equilibria)[:, :3]
    centres = points[_spread_out(points, RESPONSES)]
    for normals in ([(1, y, z) for y in (1, -1) for z in (1, -1)], np.eye(3)):
        for radius, normal in itertools.product(np.arange(3.5, 0.9, -0.25) * file.spacing, np.array(normals)):
            rim = np.array(circle(np.zeros(3), normal, radius, 100.0, 1).positions)[::150]
            rim = (rim[:, None] + _ROOM * file.spacing * np.vstack([np.eye(3), -np.eye(3)])).reshape(-1, 3)
            rims = (centres[:, None] + rim).reshape(-1, 3)
            inside = (np.abs(atlas.within_reach(rims) - rims) < 1e-9).reshape(len(centres), -1).all(axis=1)
            if inside.any():
                middle = min(centres[inside], key=lambda centre: (atlas.equilibrium(centre)[0][0] ** 2).sum())
                return circle(middle.round(3), normal, round(radius, 3), PERIOD)
    raise InputError(f"No circle fits where {robot.name} can hold its marker. Give it a path with --path.")


def places_to_probe(robot: Robot, count: int) -> Equilibria:
    """Return some states of the described rig that lie far apart, and well clear of its limits."""
    rig = IdealRig(robot)
    if len(robot.marker_names) == 1:
        states = _equilibria(rig)[1]
        away = np.linalg.norm(states.position_in_base - states.position_in_base.mean(axis=0), axis=1)
        states = states.take(
            (away <= np.median(away)) & (states.activation.max(axis=1) <= np.median(states.activation.max(axis=1)))
        )
    else:
        states = Equilibria.under(rig, np.random.default_rng(0).uniform(0.05, 0.6, (100, len(robot.joints))))
    return states.take(_spread_out(states.position_in_base, count))


def _equilibria(rig: IdealRig) -> tuple[float, Equilibria]:
    check_one_marker(rig.robot)
    reached = Equilibria.sample(rig, 200, np.random.default_rng(0)).position_in_base
    spacing = max(float(f"{np.linalg.norm(np.ptp(reached, axis=0)) / _CELLS:.2g}"), 1e-5)
    if len((equilibria := fill(rig, spacing)).posture) < _FEWEST:
        raise InputError(
            f"The tendons of {rig.robot.name} cannot hold its marker throughout any space or axis-aligned plane. "
            "Check their routing and `tension`, and that every joint has a spring."
        )
    return spacing, equilibria


def _spread_out(points: Array, count: int) -> Array:
    """Return the indices of some points, each as far as can be from those before it."""
    chosen = [0]
    distance = np.full(len(points), np.inf)
    for _ in range(min(count, len(points)) - 1):
        distance = np.minimum(distance, ((points - points[chosen[-1]]) ** 2).sum(axis=1))
        chosen.append(int(distance.argmax()))
    return np.array(chosen)


def _identify(rig: IdealRig, posture: Array, speed: Array, timestep: float) -> Array:
    """Return how activating one tendon for one step changes position and velocity, shape (states, 2, 3, tendons).

    What springs and gravity would do to the resting rig is taken off. That is for the passive term, and not for gains.
    """

    def changes(speed: Array, activations: Array) -> Array:
        before = np.hstack(rig.markers(posture, speed))
        after = (rig.step(posture, speed, np.tile(one, (len(posture), 1)), timestep) for one in activations)
        return np.stack([np.hstack(rig.markers(*state)) - before for state in after], axis=-1)

    count = len(rig.robot.joints)
    return changes(speed, np.eye(count)) - changes(0 * speed, np.zeros((1, count)))


def _fit_gains(matrices: Array, changes: Array) -> Array:
    """Return the gains, shape (states, 2), that would have asked for each tendon's effect, given what it changed."""
    return np.array(
        [nnls(change.reshape(2, -1).T, one.ravel())[0] for one, change in zip(matrices, changes, strict=True)]
    )


def _servo_gains(robot: Robot, dynamics: Dynamics, spools: Spools, places: Equilibria, matrices: Array) -> Array:
    """Return rows of an atlas's gains, from steps through the servos. Where friction takes more, they are higher."""
    count = len(robot.joints)
    scene = build_scene(robot)
    steps = np.where(places.activation < 0.5, _SERVO_STEP, -_SERVO_STEP)
    before, travel = (np.repeat(one, count, axis=0) for one in (places.activation, places.travel))
    after = before + (steps[:, None] * np.eye(count)).reshape(-1, count)
    goals = np.stack([spools.goal(spools.tension(one), travel) for one in (before, after)], axis=1)
    simulation = Simulation(scene, dynamics, [robot] * len(goals), [robot.voltage] * len(goals))
    assert simulation.rigging is not None
    simulation.start(np.array([scene.place(goal) for goal in goals[:, 0]]))
    times = np.tile([-1.0, HORIZON], (len(goals), 1))
    schedule = GoalHistory(times, goals, np.ones_like(times), np.arange(len(goals)))
    seen = []
    while simulation.time < 2 * HORIZON:
        simulation.step(schedule)
        seen.append(simulation.rigging.marker_position_in_base.reshape(-1, count, 3).transpose(0, 2, 1).copy())
    moved = (seen[-1] - seen[len(seen) // 2]) / steps[:, None]
    # The marker has come to rest by then, which says nothing of the derivative gain. It gets a lead of about a frame.
    proportional = _fit_gains(matrices, np.stack([moved, 0 * moved], axis=1))[:, 0].clip(0.5 / HORIZON, 2 / HORIZON)
    return np.column_stack(
        [places.position_in_base, 0 * places.position_in_base, proportional, proportional * HORIZON / 8]
    )


def _atlas(
    spacing: float,
    equilibria: Equilibria,
    horizon: float,
    places: Equilibria,
    matrices: Array,
    gains: Array,
    tendons: dict[str, TendonCalibration] | None,
) -> AtlasFile:
    pairs = zip(_rounded(places.position_in_base), _rounded(matrices), strict=True)
    return AtlasFile(
        spacing=spacing,
        equilibria=_rounded(np.hstack(equilibria[:3])),
        horizon=horizon,
        responses=tuple(Response(position_in_base=place, matrix=matrix) for place, matrix in pairs),
        gains=_rounded(gains),
        tendons=tendons,
    )


def _rounded(values: Array) -> list:
    """Micrometres are enough, and keep a policy small."""
    return values.round(6).tolist()
