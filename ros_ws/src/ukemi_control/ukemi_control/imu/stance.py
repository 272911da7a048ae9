"""The kinematics of a biped that stands on both feet."""

import numpy as np

from ukemi_core import rotations
from ukemi_core.errors import InputError
from ukemi_core.legs import Legs
from ukemi_core.links import BASE, FramePose, Link, read_links
from ukemi_core.robot import ROLES, Biped, Leg, Robot
from ukemi_core.types import Array

_HIP_SPACING = 0.35  # Of a robot whose model cannot be read [leg lengths].
_PIVOT_HEIGHT = 0.3  # Turning the torso about a point so far above the hips hardly moves its weight [leg lengths].
# How much each part of the torso's wanted place [leg lengths] and turn [rad] counts, beside the feet's staying put.
_TORSO_WEIGHTS = np.array([0.05, 0.008, 0.02, 0.3, 0.3, 0.02])
# Legs that are spread and have no hip yaw cannot bow without turning their soles by a fraction of a degree.
_SOLE_WEIGHTS = np.array([1.0, 1.0, 0.3])
_DAMPING = 0.003  # Keeps the steps small near a straight knee.
_ITERATIONS = 5
_NUDGE = 1e-5


class Stance:
    """Relates a biped's joint angles to its torso's pose, for feet that stay flat on the floor.

    Args:
        robot: The description, with a [biped] table.
    """

    def __init__(self, robot: Robot) -> None:
        legs = Legs(robot)
        assert robot.biped is not None
        self._robot = robot
        self._leg_length = robot.biped.thigh + robot.biped.shank
        self._chains = leg_chains(robot, robot.biped)
        self._joints = robot.indices([link.joint for chain in self._chains for link in chain if link.joint])
        straight = legs.posed(np.zeros((1, len(robot.joints))), np.zeros((1, 2, len(ROLES))))
        self._level = self._feet_in_torso(straight)
        ankles_in_torso = np.mean([foot.position[0] for foot in self._level], axis=0)
        self._pivot_in_torso = ankles_in_torso + np.array([0, 0, (1 + _PIVOT_HEIGHT) * self._leg_length])

    def torso_over_soles(self, position: Array) -> list[FramePose]:
        """Return the torso's pose over each sole, left then right, for joint angles [rad] of shape (poses, joints).

        A sole's frame is at its ankle, with z up and x where the foot points.
        """
        poses = []
        for foot, level in zip(self._feet_in_torso(position), self._level, strict=True):
            orientation = rotations.multiply(level.orientation, rotations.inverse(foot.orientation))
            poses.append(FramePose(-rotations.rotate(orientation, foot.position), orientation))
        return poses

    def turned(self, position: Array, turn: Array) -> Array:
        """Return joint angles that turn the torso while the feet stay where they are, as nearly as the legs can.

        Legs without hip yaw twist the torso only while it leans, and move it sideways in doing so.

        Args:
            position: The joint angles to start from [rad], shape (poses, joints).
            turn: Rotation vectors about the torso's own axes [rad], shape (poses, 3).

        Returns:
            Angles within the joints' limits [rad], shape (poses, joints).
        """
        feet = self._feet_in_torso(position)
        wanted = np.hstack([np.zeros_like(turn), turn])
        count = len(self._joints)

        def posed(unknowns: Array) -> Array:
            angles = np.broadcast_to(position, (*unknowns.shape[:-1], position.shape[1])).copy()
            angles[..., self._joints] = unknowns[..., :count]
            return angles

        def errors(unknowns: Array) -> Array:
            """The unknowns are the legs' angles, then the torso's shift and turn."""
            orientation = rotations.from_rotation_vector(unknowns[..., -3:])
            shift = self._leg_length * unknowns[..., count:-3]
            origin = self._pivot_in_torso + shift - rotations.rotate(orientation, self._pivot_in_torso)
            torso = FramePose(origin, orientation)
            parts = [_TORSO_WEIGHTS * (unknowns[..., count:] - wanted)]
            for foot, planted in zip(self._feet_in_torso(posed(unknowns)), feet, strict=True):
                moved = torso.then(foot)
                twist = rotations.multiply(moved.orientation, rotations.inverse(planted.orientation))
                parts.append((moved.position - planted.position) / self._leg_length)
                parts.append(_SOLE_WEIGHTS * rotations.to_rotation_vector(twist))
            return np.concatenate(parts, axis=-1)

        unknowns = np.hstack([position[:, self._joints], np.zeros_like(wanted)])
        identity = np.eye(unknowns.shape[1])
        for _ in range(_ITERATIONS):  # Damped Gauss-Newton, for all poses at once.
            error = errors(unknowns)
            slopes = ((errors(unknowns + _NUDGE * identity[:, None]) - error) / _NUDGE).transpose(1, 0, 2)
            normal = slopes @ slopes.transpose(0, 2, 1) + _DAMPING**2 * identity
            unknowns -= np.linalg.solve(normal, slopes @ error[..., None])[..., 0]
        lowest, highest = np.array([joint.limits for joint in self._robot.calibrated_joints]).T
        return np.clip(posed(unknowns), lowest, highest)

    def _feet_in_torso(self, position: Array) -> list[FramePose]:
        feet = []
        for chain in self._chains:
            pose = FramePose()
            for link in chain:
                pose = pose.then(link.pose_in_parent)
                if link.joint:
                    angle = position[..., self._robot.joint_names.index(link.joint), None]
                    pose = pose.then(FramePose(orientation=rotations.from_rotation_vector(link.axis * angle)))
            feet.append(pose)
        return feet


def leg_chains(robot: Robot, biped: Biped) -> list[list[Link]]:
    """Return the links from the torso to each foot, left then right."""
    try:
        links = read_links(robot)
    except InputError:
        return [_plain_leg(biped, biped.left, 1.0), _plain_leg(biped, biped.right, -1.0)]
    by_name = {link.name: link for link in links}
    chains = []
    for leg in (biped.left, biped.right):
        chain = [next(link for link in reversed(links) if link.joint in leg.joints)]
        while chain[0].parent != BASE:
            chain.insert(0, by_name[chain[0].parent])
        chains.append(chain)
    return chains


def _plain_leg(biped: Biped, leg: Leg, side: float) -> list[Link]:
    """Return a leg as the [biped] table alone describes it, for a model that only MuJoCo can read."""
    offsets = {
        "hip_roll": (0.0, side * _HIP_SPACING * (biped.thigh + biped.shank) / 2, 0.0),
        "knee": (0.0, 0.0, -biped.thigh),
        "ankle_pitch": (0.0, 0.0, -biped.shank),
    }
    links = []
    for role in ROLES:
        if joint := getattr(leg, role):
            axis = np.eye(3)[0 if role.endswith("roll") else 1] * (-1 if role in leg.reversed else 1)
            straighten = rotations.from_rotation_vector(-axis * leg.straight.get(role, 0.0))
            links.append(
                Link(role, "", FramePose(np.array(offsets.get(role, (0.0, 0.0, 0.0))), straighten), joint, axis)
            )
    return links
