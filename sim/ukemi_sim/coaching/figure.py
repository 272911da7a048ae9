"""A humanoid as a coach speaks of it: its joints and limbs by name, and the poses that move them."""

from collections.abc import Sequence

import mujoco
import numpy as np

from ukemi_core import rotations
from ukemi_core.types import Array
from ukemi_sim.coaching.survey import COM, JOINTS, SITES, Views, survey

LIMBS = {"hands": ("l_hand", "r_hand"), "feet": ("l_foot", "r_foot"), "knees": ("l_knee", "r_knee")} | {
    site: (site,) for site in SITES
}
"""The sites that each word stands for."""
_REGIONS = {"arm": ("shoulder", "elbow", "wrist"), "leg": ("hip", "knee", "ankle"), "spine": ("waist", "chest")}
_LEVER = 0.25  # In inverse kinematics a radian counts as so many heights.


class Figure:
    """Kinematics of a model with a free root and the `SITES`. Poses are joint angles [rad], shape (joints,).

    Args:
        model: Upright and facing x when its angles are zero.
        joints: Names such as `l_knee` and `r_hip_roll`.
        limits: Shape (joints, 2).
        height: [m]
    """

    def __init__(self, model: mujoco.MjModel, joints: Sequence[str], limits: Array, height: float) -> None:
        self.model = model
        self.joints = tuple(joints)
        self.limits = limits
        self.height = height
        self._data = mujoco.MjData(model)
        ids = [model.joint(name).id for name in joints]
        self._qpos = model.jnt_qposadr[ids]
        self._dofs = model.jnt_dofadr[ids]
        root = int(model.jnt_bodyid[0])
        self._views = Views.of(self._data, np.array([model.site(name).id for name in SITES]), root)
        self.mass = float(model.body_subtreemass[root])
        self._pose(np.zeros(len(joints)))
        self._places = self._data.site_xpos[self._views.sites] * [0, 1, 0]
        squares = (self._data.xipos - self._data.subtree_com[root]) ** 2
        self.inertia: Array = model.body_mass @ (squares.sum(axis=1, keepdims=True) - squares)
        """Of the upright body about each axis, with its links as points [kg m²]."""
        axes = self._data.xaxis[ids]
        self.sagittal: Array = np.abs(axes[:, 1]) > 0.7
        self.flexion: Array = np.array([_flexion(name, axis) for name, axis in zip(joints, axes, strict=True)])
        """The sign in which each joint flexes, moves its limb outwards or turns it outwards."""
        self.groups = self._groups()
        """The joints that each word stands for."""

    def _groups(self) -> dict[str, list[int]]:
        groups: dict[str, list[int]] = {}
        for index, joint in enumerate(self.joints):
            side, name = (joint[:2].lower(), joint[2:].lower()) if joint[:2] in ("l_", "r_") else ("", joint.lower())
            short = name.removesuffix("_pitch")
            words = [short, *(region for region, prefixes in _REGIONS.items() if name.startswith(prefixes))]
            plural = "s" if side else ""
            for word in {side + name, *(side + stem for stem in words), *(stem + plural for stem in words)}:
                groups.setdefault(word, []).append(index)
        return groups

    def row(self, pose: Array, support: Sequence[str], orientation_root_in_world: Array | None = None) -> Array:
        """Survey a pose at rest, with the `support` sites where those of the zero pose stand.

        Without an orientation, it stands `level`.
        """
        standing = [SITES.index(site) for site in support or LIMBS["feet"]]
        wanted = self._places[standing].mean(axis=0)
        self._pose(pose, self.level(pose, support) if orientation_root_in_world is None else orientation_root_in_world)
        self._data.qpos[:3] += wanted - self._data.site_xpos[self._views.sites[standing]].mean(axis=0)
        mujoco.mj_kinematics(self.model, self._data)
        mujoco.mj_comPos(self.model, self._data)
        row = np.concatenate([np.zeros(JOINTS), pose, np.zeros(len(pose))])
        survey(row, self._views)
        return row

    def levers(self, pose: Array, support: Sequence[str]) -> Array:
        """Return how the centre of mass moves from the support with each joint [m/rad], shape (joints, 3)."""
        moved = [self.row(pose + 1e-4 * step, support)[COM : COM + 3] for step in np.eye(len(pose))]
        return (moved - self.row(pose, support)[COM : COM + 3]) / 1e-4

    def reach(self, pose: Array, limb: Sequence[str], support: Sequence[str], shift: Array, turn: Array) -> Array:
        """Return the pose nearest to moving some sites by `shift` [m] and turning them by a rotation vector.

        A limb moves against the root. The root moves against the support, or in the air against the feet.
        """
        model = self.model
        data = self._data
        level = self.level(pose, support)
        self._pose(pose, level)
        sites = [self._views.sites[SITES.index(name)] for name in limb]
        own = self._movers(sites, limb)
        rotation = rotations.from_rotation_vector(turn)
        pivot = data.site_xpos[sites].copy()
        places = pivot + shift
        keeps_level = turn.any() or "foot" in limb[0]
        if not len(own):
            limb = support or LIMBS["feet"]
            rotation = rotations.inverse(rotation)
            keeps_level = True
            sites = [self._views.sites[SITES.index(name)] for name in limb]
            own = self._movers(sites, limb)
            pivot = data.site_xpos[self._views.sites[0]].copy()
            places = pivot + rotations.rotate(rotation, data.site_xpos[sites] - pivot - shift)
        attitudes = rotations.multiply(rotation, data.xquat[model.site_bodyid[sites]])
        weights = np.repeat([1.0 if shift.any() or "foot" in limb[0] else 0.0, _LEVER * self.height * keeps_level], 3)
        pose = pose.copy()
        jacobian = np.zeros((len(sites), 6, model.nv))
        error = np.zeros((len(sites), 6))
        for _ in range(40):
            for index, site in enumerate(sites):
                mujoco.mj_jacSite(model, data, jacobian[index, :3], jacobian[index, 3:], site)
                left = rotations.multiply(attitudes[index], rotations.inverse(data.xquat[model.site_bodyid[site]]))
                error[index] = *(places[index] - data.site_xpos[site]), *(2 * left[1:] * np.sign(left[0]))
            slopes = (jacobian * weights[:, None])[..., self._dofs[own]].reshape(-1, len(own))
            damping = (0.05 * self.height) ** 2 * np.eye(len(own))
            step = np.linalg.solve(slopes.T @ slopes + damping, slopes.T @ (error * weights).ravel())
            pose[own] = np.clip(pose[own] + step.clip(-0.2, 0.2), *self.limits[own].T)
            self._pose(pose, level)
        return pose

    def _movers(self, sites: Sequence[int], limb: Sequence[str]) -> Array:
        """Return the joints between the root and the sites; for hands, those of the arms alone."""
        bodies = set()
        model = self.model
        for body in model.site_bodyid[sites]:
            while body:
                bodies.add(int(body))
                body = model.body_parentid[body]
        own = [index for index, name in enumerate(self.joints) if model.joint(name).bodyid[0] in bodies]
        return np.array([index for index in own if "hand" not in limb[0] or index not in self.groups.get("spine", ())])

    def level(self, pose: Array, support: Sequence[str]) -> Array:
        """Return the root's orientation at which the soles of the support are level, or without any, the root is."""
        feet = [self._views.sites[SITES.index(site)] for site in support if "foot" in site]
        self._pose(pose)
        mean = self._data.xquat[self.model.site_bodyid[feet or self._views.sites[:1]]].sum(axis=0)
        return rotations.inverse(mean / np.linalg.norm(mean))

    def _pose(self, pose: Array, orientation: Array | None = None) -> None:
        self._data.qpos[:7] = 0, 0, 0, *((1, 0, 0, 0) if orientation is None else orientation)
        self._data.qpos[self._qpos] = pose
        mujoco.mj_kinematics(self.model, self._data)
        mujoco.mj_comPos(self.model, self._data)


def _flexion(joint: str, axis: Array) -> float:
    along = int(np.abs(axis).argmax())
    if along == 1:
        return float(np.sign(axis[1])) * (
            1 if any(word in joint for word in ("knee", "waist", "chest", "neck")) else -1
        )
    return float(np.sign(axis[along])) * (-1 if joint.startswith("r_") else 1)
