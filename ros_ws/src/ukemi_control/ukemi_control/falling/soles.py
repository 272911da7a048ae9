"""Where a biped's soles are from its centre of mass."""

import numpy as np

from ukemi_control.falling.library import Skeleton
from ukemi_core.robot import Robot
from ukemi_core.types import Array


class Soles:
    """Forward kinematics in a dozen NumPy calls, since it runs in every tick.

    Each corner and each normal is a sum of vectors that are fixed in the segments, and so linear in the segments'
    rotations. The torso counts as the last segment, where a parent of -1 finds it.
    """

    def __init__(self, robot: Robot, skeleton: Skeleton) -> None:
        segments, depths = skeleton.segments, skeleton.depths
        crossing = np.cross(np.eye(3), np.array([*(one.axis for one in segments), (0.0, 0.0, 0.0)])[:, None])
        self._per_sine, self._per_cosine = crossing, -crossing @ crossing
        self._fixed = np.eye(3) - self._per_cosine
        self._joints = np.array([*range(len(segments)), 0])
        ancestors, self._ancestors = np.array([*(one.parent for one in segments), -1]), []
        while (ancestors >= 0).any():  # Parents, grandparents, and so on in doubling steps.
            self._ancestors.append(ancestors)
            ancestors = ancestors[ancestors]

        anchors = np.array([*(one.anchor for one in segments), (0.0, 0.0, 0.0)])

        def way_to(point: Array, segment: int) -> Array:
            """Return the part in each segment of the way from the torso's origin to a point, shape (segments, 3)."""
            way = np.zeros_like(anchors)
            while segment >= 0:
                way[segment], point, segment = point - anchors[segment], anchors[segment], segments[segment].parent
            way[-1] = point
            return way

        centre = skeleton.torso_mass * way_to(np.array(skeleton.torso_centre), -1)
        centre += sum(one.mass * way_to(np.array(one.centre), index) for index, one in enumerate(segments))
        centre /= skeleton.torso_mass + sum(one.mass for one in segments)
        assert robot.biped is not None
        vectors = np.zeros((10, *anchors.shape))
        for side, leg in enumerate((robot.biped.left, robot.biped.right)):
            foot, sole = max(robot.indices(leg.joints), key=depths.__getitem__), np.array(skeleton.soles[side])
            vectors[4 * side : 4 * side + 4] = [way_to(corner, foot) - centre for corner in sole]
            normal = np.cross(sole[0] - sole[2], sole[0] - sole[1])
            vectors[8 + side, foot] = normal / np.linalg.norm(normal)
        self._from_rotations = np.einsum("vsk,ij->sikvj", vectors, np.eye(3)).reshape(-1, 30)

    def place(self, position: Array) -> tuple[Array, Array]:
        """Return, in the torso's frame, the corners [m] and the soles' normals: shapes (batch, 8, 3), (batch, 2, 3).

        Args:
            position: Joint angles [rad], shape (batch, joints).
        """
        angle = position.take(self._joints, 1)[..., None, None]
        rotation = self._fixed + np.sin(angle) * self._per_sine + np.cos(angle) * self._per_cosine
        for ancestors in self._ancestors:
            rotation = rotation.take(ancestors, 1) @ rotation
        vectors = (rotation.reshape(len(position), 1, -1) @ self._from_rotations).reshape(-1, 10, 3)
        return vectors[:, :8], vectors[:, 8:]
