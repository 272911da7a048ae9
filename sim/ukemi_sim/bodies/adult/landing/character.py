"""The adult at the size of the paper's character, and as compiled code sees it."""

from typing import NamedTuple

import mujoco
import numpy as np

from ukemi_core.types import Array
from ukemi_sim.physics.adult import adult_spec

HEIGHT = 1.64
MASS = 59.0
TIMESTEP = 0.001
"""[s]. Floor and joint limits are as hard as the step allows, as for every adult."""
MOST_TORQUE = 5000.0
"""[N m]. It keeps the simulation of a lost run stable."""
FEET = 0
HANDS = 1
NEITHER = 2
STRATEGIES = ("feet", "hands")
GROUPS = ("spine", "neck", "shoulder", "elbow", "wrist", "hip", "knee", "ankle", "arms_out", "legs_out")
"""A pose is one angle for each [rad], the same left and right. The spine's is shared between its two joints."""
_SHARES = {
    "waist_pitch": ("spine", 5 / 9),
    "chest_pitch": ("spine", 4 / 9),
    "shoulder_roll": ("arms_out", 1.0),
    "hip_roll": ("legs_out", 1.0),
    **{f"{name}_pitch": (name, 1.0) for name in ("neck", "shoulder", "hip", "ankle")},
    **{name: (name, 1.0) for name in ("elbow", "wrist", "knee")},
}
_SIDES = ("l_", "r_")
_GUARDED = (("chest", 1, 0), ("head", 0, -1), ("head", 0, 1), ("pelvis", 0, 0))
_GUARDED_LIMBS = (("forearm", 0, 1), ("shin", 0, 1))


def landing_spec() -> mujoco.MjSpec:
    """Build the body. Its joints are far stronger than an athlete's, at any speed, and limp without a control."""
    spec = adult_spec(HEIGHT, MASS)
    spec.option.timestep = TIMESTEP
    for geom in spec.geoms:
        geom.solref[0] = 2 * TIMESTEP
    for joint in spec.joints:
        joint.solref_limit[0] = 2 * TIMESTEP
    for actuator in spec.actuators:
        actuator.biasprm[:] = 0
        actuator.forcerange[:] = 0
        actuator.ctrlrange[:] = (-MOST_TORQUE, MOST_TORQUE)
    return spec


class Character(NamedTuple):
    """A model and its data. Joints are the hinges, and a ball is the round end or the middle of a capsule."""

    model: int
    data: int
    mass: float
    chest: int
    shares: Array  # Of each group's angle in each joint's, shape (joints, groups).
    limb_of: Array  # For each joint FEET or HANDS, or -1 in the trunk.
    sagittal: Array
    ranges: Array
    strength: Array  # Of an athlete [N m]. It only scales gains.
    supports: Array  # The rear and the front ball of each foot and hand, shape (2, 4).
    guarded: Array  # The balls that are kept off the floor. Upper back, head, pelvis, and then those of the limbs.
    ball_body: Array
    ball_place: Array  # In its body's frame [m], and then the radius.
    last_dof: Array  # Of each body.
    dof_parentid: Array
    qpos: Array
    qvel: Array
    ctrl: Array
    qfrc_bias: Array
    xpos: Array
    xmat: Array
    cdof: Array
    cdof_dot: Array
    cvel: Array
    cfrc_ext: Array
    cfrc_int: Array
    com: Array
    velocity: Array
    momentum: Array  # Angular, about the centre of mass.

    @classmethod
    def of(cls, model: mujoco.MjModel, data: mujoco.MjData) -> "Character":
        """View a model of `landing_spec`."""
        names = [model.actuator(index).name for index in range(model.nu)]
        count = model.nu
        shares = np.zeros((count, len(GROUPS)))
        for row, name in zip(shares, names, strict=True):
            group, share = _SHARES.get(name[2:] if name[:2] in _SIDES else name, ("spine", 0.0))
            row[GROUPS.index(group)] = share
        limbs = (("hip", "knee", "ankle"), ("shoulder", "elbow", "wrist"))
        limb_of = [next((kind for kind in (FEET, HANDS) if name[2:].startswith(limbs[kind])), -1) for name in names]
        balls = [(side + name, 0, end) for name in ("foot", "hand") for side in _SIDES for end in (1, -1)]
        held = len(balls)
        balls += [*_GUARDED, *((side + name, geom, end) for side in _SIDES for name, geom, end in _GUARDED_LIMBS)]
        return cls(
            model._address,
            data._address,
            float(model.body_subtreemass[1]),
            model.body("chest").id,
            shares,
            np.array(limb_of),
            model.jnt_axis[-count:, 1] != 0,
            model.jnt_range[-count:].copy(),
            np.array([actuator.ctrlrange[1] for actuator in adult_spec(HEIGHT, MASS).actuators]),
            np.arange(held).reshape(2, -1),
            np.array([*range(held, len(balls)), *range(held // 2 + 1, held, 2)]),
            np.array([model.body(name).id for name, _, _ in balls]),
            np.array([_ball(model, *ball) for ball in balls]),
            (model.body_dofadr + model.body_dofnum - 1).astype(int),
            model.dof_parentid.astype(int),
            **{name: getattr(data, name) for name in cls._fields[cls._fields.index("qpos") : -3]},
            com=data.subtree_com[1],
            velocity=data.subtree_linvel[1],
            momentum=data.subtree_angmom[1],
        )

    def angles(self, pose: Array) -> Array:
        """Return the joints' angles in poses of shape (..., groups), within their limits."""
        return np.clip(pose @ self.shares.T, *self.ranges.T)


def _ball(model: mujoco.MjModel, body: str, geom: int, end: int) -> Array:
    """`end` is 1 where the capsule begins, -1 where it ends and 0 between. A sole counts as one, along its middle."""
    own = model.geom(model.body(body).geomadr[0] + geom)
    axis = np.zeros(3)
    mujoco.mju_rotVecQuat(axis, np.array([0.0, 0.0, 1.0]), own.quat)
    return np.append((own.pos + end * own.size[1] * axis) * [1, 0, 1], own.size[0])
