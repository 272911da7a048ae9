"""Where a biped's soles are from its centre of mass."""

import numpy as np

from ukemi_control.falling.library import Skeleton
from ukemi_core.robot import Robot
from ukemi_core.types import Array

_ZERO = (0.0, 0.0, 0.0)


class Soles:
    """Forward kinematics in a dozen NumPy calls, since it runs in every tick.

    Each corner and each normal is a sum of vectors that are fixed in the segments, and so linear in the segments'
    rotations. The torso counts as the last segment, where a parent of -1 finds it.

    Args:
        robot: A biped's description.
        skeleton: Its masses and soles.
    """

    def __init__(self, robot: Robot, skeleton: Skeleton) -> None:
        segments = skeleton.segments
        # Rodrigues' formula, with the cross-product matrix K of an axis: rotation = (I + K²) + sin K - cos K².
        axes = np.array([*(segment.axis for segment in segments), _ZERO])
        cross_matrices = np.cross(np.eye(3), axes[:, None])
        self._per_sine = cross_matrices
        self._per_cosine = -cross_matrices @ cross_matrices
        self._fixed = np.eye(3) - self._per_cosine
        self._joints = np.array([*range(len(segments)), 0])  # The torso has no axis, so any angle will do for it.

        # Parents, grandparents, and so on in doubling steps.
        self._ancestors = []
        ancestors = np.array([*(segment.parent for segment in segments), -1])
        while (ancestors >= 0).any():
            self._ancestors.append(ancestors)
            ancestors = ancestors[ancestors]

        # From the entries of all rotation matrices to the coordinates of the ten vectors.
        parts = _sole_vectors(robot, skeleton)
        self._from_rotations = np.einsum("vsk,ij->sikvj", parts, np.eye(3)).reshape(-1, 30)

    def place(self, position: Array) -> tuple[Array, Array]:
        """Locate the soles in the torso's frame, the left one first.

        Args:
            position: Joint angles [rad], shape (batch, joints).

        Returns:
            The corners from the centre of mass [m], shape (batch, 8, 3), and the soles' normals, shape (batch, 2, 3).
        """
        angle = position.take(self._joints, 1)[..., None, None]
        rotation = self._fixed + np.sin(angle) * self._per_sine + np.cos(angle) * self._per_cosine
        for ancestors in self._ancestors:
            rotation = rotation.take(ancestors, 1) @ rotation
        vectors = (rotation.reshape(len(position), 1, -1) @ self._from_rotations).reshape(-1, 10, 3)
        return vectors[:, :8], vectors[:, 8:]


def _sole_vectors(robot: Robot, skeleton: Skeleton) -> Array:
    """Return the eight corners and the two normals, each as its parts in the segments, shape (10, segments + 1, 3)."""
    assert robot.biped is not None
    centre_of_mass = _centre_of_mass(skeleton)
    depths = skeleton.depths
    vectors = np.zeros((10, *centre_of_mass.shape))
    for side, leg in enumerate((robot.biped.left, robot.biped.right)):
        foot = max(robot.indices(leg.joints), key=lambda joint: depths[joint])
        corners = np.array(skeleton.soles[side])
        vectors[4 * side : 4 * side + 4] = [_path_to(skeleton, corner, foot) - centre_of_mass for corner in corners]
        normal = np.cross(corners[0] - corners[2], corners[0] - corners[1])
        vectors[8 + side, foot] = normal / np.linalg.norm(normal)
    return vectors


def _centre_of_mass(skeleton: Skeleton) -> Array:
    """Return the centre of mass as its parts in the segments [m], shape (segments + 1, 3)."""
    torso_moment = skeleton.torso_mass * _path_to(skeleton, np.array(skeleton.torso_centre), -1)
    limb_moment = sum(
        segment.mass * _path_to(skeleton, np.array(segment.centre), index)
        for index, segment in enumerate(skeleton.segments)
    )
    total_mass = skeleton.torso_mass + sum(segment.mass for segment in skeleton.segments)
    return (torso_moment + limb_moment) / total_mass


def _path_to(skeleton: Skeleton, point: Array, index: int) -> Array:
    """Split the path from the torso's origin to a point on the segment at `index` into its part in each segment.

    The result has shape (segments + 1, 3), in metres.
    """
    parts = np.zeros((len(skeleton.segments) + 1, 3))
    while index >= 0:
        segment = skeleton.segments[index]
        anchor = np.array(segment.anchor)
        parts[index] = point - anchor
        point = anchor
        index = segment.parent
    parts[-1] = point
    return parts
