"""The robot as points on hinged links, with compiled kinematics: a plan places it thousands of times."""

import itertools
import math
from typing import NamedTuple

import mujoco
import numpy as np

from ukemi_core.errors import InputError, unknown
from ukemi_core.types import Array
from ukemi_sim.falling.impact import falling_of
from ukemi_sim.jit import njit
from ukemi_sim.physics.scene import Scene

_CORNERS = np.array(list(itertools.product((-1.0, 1.0), repeat=3)))


class KinematicTree(NamedTuple):
    """Geometry with all joints at zero [m]. A link has the index of the joint that carries it; the torso is last."""

    order: Array
    """The joints, parents first, shape (joints,)."""
    parent: Array
    """The link on which each joint sits, shape (joints,)."""
    axis_in_torso: Array
    anchor_in_torso: Array
    moves: Array
    """Whether a joint moves a link, shape (links, joints)."""
    point_in_torso: Array
    """The bodies' centres of mass, then the points that can touch the floor, shape (points, 3)."""
    link: Array
    radius: Array
    """Of the ball around each point, shape (points,)."""
    share: Array
    """Of the robot's mass, shape (bodies,)."""
    members: Array
    """The points of each contact, shape (contacts, most)."""
    counts: Array
    """How many of `members` each contact has, shape (contacts,)."""
    foot: Array
    """The link of each contact that is on one foot, or else -1, shape (contacts,)."""


def build_skeleton(scene: Scene) -> KinematicTree:
    """Read the skeleton from the scene's model and the robot file's contacts."""
    model = scene.model
    robot = scene.robot
    contacts = falling_of(robot).contacts
    data = mujoco.MjData(model)
    data.qpos[:7] = [0, 0, 0, 1, 0, 0, 0]
    data.qpos[scene.qpos] = 0
    mujoco.mj_kinematics(model, data)
    torso = len(scene.joints)
    order = np.argsort(scene.joints)
    bodies = [body for body in range(model.nbody) if model.body_rootid[body] == scene.torso]
    link_of = np.full(model.nbody, torso)
    parent = np.zeros(torso, dtype=np.int64)
    moves = np.zeros((torso + 1, torso), dtype=np.bool_)
    for body in bodies:
        link_of[body] = link_of[model.body_parentid[body]]
        for joint in order[model.jnt_bodyid[scene.joints[order]] == body]:
            parent[joint] = link_of[body]
            link_of[body] = joint
            moves[joint] = moves[parent[joint]]
            moves[joint, joint] = True
    balls = [(body, data.xipos[body], 0.0) for body in bodies]
    for geom in np.flatnonzero((model.geom_contype & 1) * np.isin(model.geom_bodyid, bodies)):
        centres, radius = _outline(model, int(geom))
        centres = data.geom_xpos[geom] + centres @ data.geom_xmat[geom].reshape(3, 3).T
        balls += [(model.geom_bodyid[geom], centre, radius) for centre in centres]
    rounded = [ball for ball in balls if ball[2]]
    known = {model.body(body).name: body for body in bodies}
    count = np.array([len(contact.on) for contact in contacts.values()])
    members = np.zeros((len(contacts), count.max()), dtype=np.int64)
    for row, (name, contact) in enumerate(contacts.items()):
        for column, (body_name, point_in_body) in enumerate(contact.on.items()):
            if body_name not in known:
                raise InputError(f"fall.contacts.{name} of {robot.name}: {unknown('body', body_name, known)}")
            body = known[body_name]
            point = data.xpos[body] + data.xmat[body].reshape(3, 3) @ point_in_body
            # A point on a rounded end stands for all of it, since that rolls.
            ends = (ball for ball in rounded if ball[0] == body and math.dist(ball[1], point) < 1.1 * ball[2])
            members[row, column] = len(balls)
            balls.append(next(ends, (body, point, 0.0)))
    owners, points, radii = map(np.array, zip(*balls, strict=True))
    share = model.body_mass[bodies] / model.body_mass[bodies].sum()
    axes = data.xaxis[scene.joints]
    anchors = data.xanchor[scene.joints]
    link = link_of[owners]
    foot = np.where((count == 1) & np.isin(owners[members[:, 0]], scene.feet), link[members[:, 0]], -1)
    return KinematicTree(order, parent, axes, anchors, moves, points, link, radii, share, members, count, foot)


def _outline(model: mujoco.MjModel, geom: int) -> tuple[Array, float]:
    """Return the centres, in a shape's frame, and the radius of balls that span it; or else its bounding box."""
    kind = model.geom_type[geom]
    size = model.geom_size[geom]
    if kind == mujoco.mjtGeom.mjGEOM_SPHERE.value:
        return np.zeros((1, 3)), size[0]
    if kind == mujoco.mjtGeom.mjGEOM_CAPSULE.value:
        return np.array([[0, 0, -size[1]], [0, 0, size[1]]]), size[0]
    return model.geom_aabb[geom, :3] + _CORNERS * model.geom_aabb[geom, 3:], 0.0


class Placed(NamedTuple):
    """A skeleton in a pose, about the torso's origin [m]."""

    points: Array
    axes: Array
    anchors: Array
    centre: Array
    """Of mass, shape (3,)."""
    frames: Array
    """The rotation and shift of each link, shape (links, 3, 4)."""


@njit()
def blank(skeleton: KinematicTree) -> Placed:
    """Return room for `place` to write in."""
    joints = len(skeleton.order)
    points = np.zeros_like(skeleton.point_in_torso)
    frames = np.zeros((joints + 1, 3, 4))
    return Placed(points, np.zeros((joints, 3)), np.zeros((joints, 3)), np.zeros(3), frames)


@njit(fastmath=True)
def place(skeleton: KinematicTree, pose: Array, rotation_of_torso: Array, out: Placed) -> None:
    """Compute the forward kinematics of a pose.

    Args:
        skeleton: The robot.
        pose: The joints' angles [rad], shape (joints,).
        rotation_of_torso: The torso's rotation matrix, shape (3, 3).
        out: Receives the links' frames, the joints' axes and anchors, the points and the centre of mass.
    """
    frames = out.frames
    axes = out.axes
    anchors = out.anchors
    points = out.points
    axis = skeleton.axis_in_torso
    anchor = skeleton.anchor_in_torso
    point = skeleton.point_in_torso
    frames[-1, :, :3] = rotation_of_torso
    for joint in skeleton.order:
        parent = skeleton.parent[joint]
        sin = math.sin(pose[joint])
        cos = math.cos(pose[joint])
        x = axis[joint, 0]
        y = axis[joint, 1]
        z = axis[joint, 2]
        for row in range(3):
            a = frames[parent, row, 0]
            b = frames[parent, row, 1]
            c = frames[parent, row, 2]
            axes[joint, row] = along = a * x + b * y + c * z
            frames[joint, row, 0] = a * cos + (b * z - c * y) * sin + along * x * (1 - cos)
            frames[joint, row, 1] = b * cos + (c * x - a * z) * sin + along * y * (1 - cos)
            frames[joint, row, 2] = c * cos + (a * y - b * x) * sin + along * z * (1 - cos)
            before = frames[parent, row, 3]
            after = 0.0
            for column in range(3):
                before += frames[parent, row, column] * anchor[joint, column]
                after += frames[joint, row, column] * anchor[joint, column]
            anchors[joint, row], frames[joint, row, 3] = before, before - after
    for index, link in enumerate(skeleton.link):
        for row in range(3):
            total = frames[link, row, 3]
            for column in range(3):
                total += frames[link, row, column] * point[index, column]
            points[index, row] = total
    out.centre[:] = 0
    for body, share in enumerate(skeleton.share):
        for row in range(3):
            out.centre[row] += share * points[body, row]


@njit()
def middle(skeleton: KinematicTree, points: Array, contact: int) -> tuple[float, float, float, float]:
    """Find the middle of a contact.

    Args:
        skeleton: The robot.
        points: The positions of all its points, from `place` [m], shape (points, 3).
        contact: The contact's index.

    Returns:
        The mean x, y, z and radius of the contact's points [m].
    """
    x = y = z = radius = 0.0
    count = skeleton.counts[contact]
    for member in range(count):
        index = skeleton.members[contact, member]
        x = x + points[index, 0]
        y = y + points[index, 1]
        z = z + points[index, 2]
        radius = radius + skeleton.radius[index]
    return x / count, y / count, z / count, radius / count


@njit()
def limbs(skeleton: KinematicTree, contact: int) -> Array:
    """Find the joints that move a contact.

    Args:
        skeleton: The robot.
        contact: The contact's index.

    Returns:
        Whether each joint lies between the torso and the contact, shape (joints,).
    """
    used = np.zeros(len(skeleton.order), dtype=np.bool_)
    for index in skeleton.members[contact, : skeleton.counts[contact]]:
        used |= skeleton.moves[skeleton.link[index]]
    return used
