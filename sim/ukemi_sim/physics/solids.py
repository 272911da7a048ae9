"""Making a robot's model solid: its joints get stops, and those of its shapes that can meet collide."""

import mujoco
import numpy as np

from ukemi_core.robot import Robot
from ukemi_core.types import Array

STOP_CLEARANCE = 0.05
"""A joint's stops lie so far beyond the limits of its goal, which leaves room for an error in its zero [rad]."""
UPRIGHT_REACH = 0.35
"""The joints of a robot that stands or walks stay about so near to its home pose [rad]."""

_TRIED_POSES = 400
_NEIGHBOURS = 2  # Bodies so many hinges apart in one limb are kept apart by their stops, and often drawn overlapping.
_STEPS_TO_YIELD = 2  # The time constant of a stop or a contact, in steps. MuJoCo allows no less.
_SHORTEST_YIELD = 0.004  # s


def make_solid(spec: mujoco.MjSpec, robot: Robot, reach: float = np.inf) -> None:
    """Add joint stops, and collisions between limbs. Whatever stops and collisions the model has, it keeps.

    Limbs slide on each other without friction. Two shapes that overlap in one of the robot's own poses are drawn too
    roughly to collide. A robot without limbs, such as a pendulum or a tendon rig, stays as it is.

    Args:
        spec: From `load_spec`, with its time step set. It is changed in place.
        robot: The description.
        reach: Only shapes collide that can meet within so much of the home pose, which saves time [rad].
    """
    if robot.tendons or not _has_limbs(spec, robot):
        return
    stiffness = [max(_STEPS_TO_YIELD * spec.option.timestep, _SHORTEST_YIELD), 1.0]
    for first, second in _meeting_shapes(spec, robot, reach):
        spec.add_pair(geomname1=first, geomname2=second, condim=1, solref=stiffness)

    to_model_units = np.degrees if spec.compiler.degree else np.array
    for joint in robot.joints:
        hinge = spec.joint(joint.name)
        if hinge.range[0] < hinge.range[1] and hinge.limited != mujoco.mjtLimited.mjLIMITED_FALSE:
            continue
        hinge.limited = mujoco.mjtLimited.mjLIMITED_TRUE
        hinge.range = to_model_units([joint.limits[0] - STOP_CLEARANCE, joint.limits[1] + STOP_CLEARANCE])
        hinge.solref_limit = stiffness


def _has_limbs(spec: mujoco.MjSpec, robot: Robot) -> bool:
    """Tell whether some servo carries another."""
    for name in robot.joint_names:
        carried = spec.joint(name).parent.find_all(mujoco.mjtObj.mjOBJ_JOINT)
        if any(other.name != name and other.name in robot.joint_names for other in carried):
            return True
    return False


def _meeting_shapes(spec: mujoco.MjSpec, robot: Robot, reach: float) -> list[tuple[str, str]]:
    """Return the names of the shapes that touch in some of many random poses, and do not collide yet."""
    solid = [geom for geom in spec.geoms if geom.contype & 1 and geom.parent.name != "world"]
    for index, geom in enumerate(solid):
        geom.name = geom.name or f"ukemi_shape_{index}"
    colliding = spec.copy()
    names = {geom.name for geom in solid}
    for geom in colliding.geoms:
        geom.contype = geom.conaffinity = int(geom.name in names)
    model = colliding.compile()

    lowest, highest = np.array([joint.limits for joint in robot.joints]).T
    own_poses = np.array([robot.pose(name) for name in robot.poses] + [np.clip(0.0, lowest, highest)])
    home = robot.pose(robot.home)
    lowest = np.maximum(lowest, home - reach)
    highest = np.minimum(highest, home + reach)
    tried_poses = np.random.default_rng(0).uniform(lowest, highest, (_TRIED_POSES, len(home)))

    found = []
    for first, second in sorted(_touching(model, robot, tried_poses) - _touching(model, robot, own_poses)):
        one = spec.geom(model.geom(first).name)
        other = spec.geom(model.geom(second).name)
        collide_already = one.contype & other.conaffinity or other.contype & one.conaffinity
        if not collide_already and not _are_neighbours(model, model.geom_bodyid[first], model.geom_bodyid[second]):
            found.append((one.name, other.name))
    return found


def _touching(model: mujoco.MjModel, robot: Robot, poses: Array) -> set[tuple[int, int]]:
    """Return the pairs of shapes that touch in any of some poses [rad], shape (poses, joints)."""
    data = mujoco.MjData(model)
    coordinates = [model.joint(name).qposadr[0] for name in robot.joint_names]
    pairs = set()
    for pose in poses:
        data.qpos[coordinates] = pose
        mujoco.mj_kinematics(model, data)
        mujoco.mj_collision(model, data)
        pairs |= {(min(pair), max(pair)) for pair in data.contact.geom.tolist()}
    return pairs


def _are_neighbours(model: mujoco.MjModel, first: int, second: int) -> bool:
    """Tell whether one of two bodies carries the other, through few hinges."""
    carrier, carried = sorted(model.body_weldid[[first, second]])
    for _ in range(_NEIGHBOURS):
        carried = model.body_weldid[model.body_parentid[carried]]
        if carried == carrier:
            return True
    return False
