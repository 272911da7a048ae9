"""Where a biped's soles are from its centre of mass."""

import numpy as np

from ukemi_control.falling.library import Skeleton
from ukemi_core.kernels import Kernel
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
        # Each matrix is kept as a row of its nine entries.
        self._per_sine = cross_matrices.reshape(-1, 9)
        self._per_cosine = (-cross_matrices @ cross_matrices).reshape(-1, 9)
        self._fixed = np.eye(3).ravel() - self._per_cosine
        self._joints = np.array([*range(len(segments)), 0])  # The torso has no axis, so any angle will do for it.

        # Parents, grandparents, and so on in doubling steps.
        levels = []
        ancestors = np.array([*(segment.parent for segment in segments), -1])
        while (ancestors >= 0).any():
            levels.append(ancestors)
            ancestors = ancestors[ancestors]
        self._ancestors = np.array(levels, dtype=int).reshape(-1, len(ancestors))

        # Where the factors of the three terms of (ancestor's rotation @ own rotation) stand among all entries.
        term, segment, row, column = np.indices((3, len(ancestors), 3, 3)).reshape(4, 3, -1)
        self._left_factors = [9 * level[segment] + 3 * row + term for level in levels]
        self._right_factors = 9 * segment + 3 * term + column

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
        angle = position.take(self._joints, 1)
        sine = np.sin(angle)
        cosine = np.cos(angle)
        if len(position) > 1 and Kernel.compiler:
            rotation = np.empty((*angle.shape, 9))
            _chain(rotation, sine, cosine, self._fixed, self._per_sine, self._per_cosine, self._ancestors)
        else:
            rotation = self._fixed + sine[..., None] * self._per_sine + cosine[..., None] * self._per_cosine
            rotation = rotation.reshape(len(position), -1)
            for left_factors in self._left_factors:
                terms = rotation.take(left_factors, 1) * rotation.take(self._right_factors, 1)
                rotation = terms[:, 0] + terms[:, 1] + terms[:, 2]
        vectors = (rotation.reshape(len(position), 1, -1) @ self._from_rotations).reshape(-1, 10, 3)
        return vectors[:, :8], vectors[:, 8:]


@Kernel
def _chain(
    rotations: Array, sines: Array, cosines: Array, fixed: Array, per_sine: Array, per_cosine: Array, levels: Array
) -> None:
    """Write each segment's rotation in the torso, to the same bits as the NumPy in `Soles.place`.

    It runs only compiled. NumPy is quicker for one robot, but for a batch would take a tenth of a search's time.
    """
    torso = len(fixed) - 1
    before = np.empty(fixed.shape)
    for robot in range(len(rotations)):
        for segment in range(len(fixed)):
            for entry in range(9):
                turned = fixed[segment, entry] + sines[robot, segment] * per_sine[segment, entry]
                rotations[robot, segment, entry] = turned + cosines[robot, segment] * per_cosine[segment, entry]
        for level in range(len(levels)):
            for segment in range(len(fixed)):
                for entry in range(9):
                    before[segment, entry] = rotations[robot, segment, entry]
            for segment in range(torso):
                ancestor = levels[level, segment]
                if ancestor >= 0:  # The torso's rotation is the identity.
                    for row in range(0, 9, 3):
                        for column in range(3):
                            rotations[robot, segment, row + column] = (
                                before[ancestor, row] * before[segment, column]
                                + before[ancestor, row + 1] * before[segment, 3 + column]
                                + before[ancestor, row + 2] * before[segment, 6 + column]
                            )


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
