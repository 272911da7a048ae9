"""Which hinges of an MJCF follow other joints, and so have no servo of their own. A URDF says that with <mimic>."""

import mujoco
import numpy as np

_HINGE = mujoco.mjtJoint.mjJNT_HINGE.value
_ON_JOINT = mujoco.mjtTrn.mjTRN_JOINT.value, mujoco.mjtTrn.mjTRN_JOINTINPARENT.value
_CLOSING = mujoco.mjtEq.mjEQ_CONNECT.value, mujoco.mjtEq.mjEQ_WELD.value


def actuated_joints(model: mujoco.MjModel) -> set[int]:
    """Return the indices of the joints on which an actuator acts directly."""
    return set(model.actuator_trnid[np.isin(model.actuator_trntype, _ON_JOINT), 0].tolist())


def driven_joints(model: mujoco.MjModel) -> set[int]:
    """Return the indices of the joints on which an actuator acts, directly or through a fixed tendon."""
    tendons = model.actuator_trnid[model.actuator_trntype == mujoco.mjtTrn.mjTRN_TENDON.value, 0]
    return actuated_joints(model).union(*(_joints_of(model, tendon) for tendon in tendons))


def following_joints(model: mujoco.MjModel) -> set[int]:
    """Return the indices of the joints that mimic another, are locked, close a loop, or stand for backlash."""
    return _mimicking(model) | _in_loops(model) | _backlash(model)


def _joints_of(model: mujoco.MjModel, tendon: int) -> list[int]:
    """Return the joints of a fixed tendon. A spatial one has none."""
    wraps = slice(model.tendon_adr[tendon], model.tendon_adr[tendon] + model.tendon_num[tendon])
    return model.wrap_objid[wraps][model.wrap_type[wraps] == mujoco.mjtWrap.mjWRAP_JOINT.value].tolist()


def _mimicking(model: mujoco.MjModel) -> set[int]:
    """Of joints that move as one, those with actuators lead. Without any, the one that is named last does."""
    actuated = actuated_joints(model)
    leader_of: dict[int, int] = {}

    def leader(joint: int) -> int:
        while joint in leader_of:
            joint = leader_of[joint]
        return joint

    for follower, followed in _couplings(model):
        follower = leader(follower)
        followed = leader(followed)
        if follower == followed:
            continue
        if follower not in actuated:
            leader_of[follower] = followed
        elif followed not in actuated and followed >= 0:
            leader_of[followed] = follower
    return set(leader_of) - {-1}


def _couplings(model: mujoco.MjModel) -> list[tuple[int, int]]:
    """Return each joint that a constraint ties to another, and that other. It is -1 for a joint that is locked."""
    couplings = []
    for index in np.flatnonzero(model.eq_active0):
        first = int(model.eq_obj1id[index])
        second = int(model.eq_obj2id[index])
        if model.eq_type[index] == mujoco.mjtEq.mjEQ_JOINT.value:
            couplings.append((first, second))
        elif model.eq_type[index] == mujoco.mjtEq.mjEQ_TENDON.value and second < 0:
            joints = _joints_of(model, first)
            if len(joints) == 2:  # A belt, as a tendon of constant length.
                couplings.append((joints[1], joints[0]))
    return couplings


def _in_loops(model: mujoco.MjModel) -> set[int]:
    """The joints of a closed loop follow those of it that are driven. If none is, nothing tells which lead."""
    driven = driven_joints(model)
    following: set[int] = set()
    for index in np.flatnonzero(model.eq_active0 & np.isin(model.eq_type, _CLOSING)):
        ends = [model.eq_obj1id[index], model.eq_obj2id[index]]
        if model.eq_objtype[index] == mujoco.mjtObj.mjOBJ_SITE.value:
            ends = model.site_bodyid[ends].tolist()
        if model.body_mocapid[ends].max() >= 0:  # A handle by which the simulation drags the robot.
            continue
        loop = _joints_above(model, ends[0]) ^ _joints_above(model, ends[1])
        if loop & driven:
            following |= loop - driven
    return following


def _joints_above(model: mujoco.MjModel, body: int) -> set[int]:
    """Return the joints between the world and a body."""
    bodies = []
    while body:
        bodies.append(body)
        body = model.body_parentid[body]
    return set(np.flatnonzero(np.isin(model.jnt_bodyid, bodies)).tolist())


def _backlash(model: mujoco.MjModel) -> set[int]:
    """Backlash is modelled as a free hinge on the same body and the same line as a driven one."""
    driven = driven_joints(model)
    free = (model.jnt_type == _HINGE) & ~np.isin(np.arange(model.njnt), list(driven))
    found: set[int] = set()
    for joint in driven:
        axis = model.jnt_axis[joint]
        is_parallel = np.abs(model.jnt_axis @ axis) > 0.999
        is_in_line = np.linalg.norm(np.cross(model.jnt_pos - model.jnt_pos[joint], axis), axis=1) < 1e-4
        found.update(
            np.flatnonzero(free & is_parallel & is_in_line & (model.jnt_bodyid == model.jnt_bodyid[joint])).tolist()
        )
    return found
