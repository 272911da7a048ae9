"""A robot's MuJoCo model, on a floor and with its sensors."""

import math
import threading

import mujoco
import numpy as np

from ukemi_core.errors import InputError
from ukemi_core.robot import Robot
from ukemi_core.types import Array

FLOOR = "ukemi_floor"
IMU = "ukemi_imu"
ROOT = "ukemi_root"
"""The site at which an imported model had the frame of its free body."""
FIRST_HIDDEN_GROUP = 3
"""MuJoCo's viewer hides this group of geoms and the later ones too."""

_placing = threading.Lock()  # Threads share a scene, and with it the data in which it places the robot.


def load_spec(robot: Robot) -> mujoco.MjSpec:
    """Parse the robot's model, check it against the robot file, and add the floor and the IMU.

    The model's own actuators and sensors are dropped: the servos are simulated outside MuJoCo.
    """
    try:
        spec = mujoco.MjSpec.from_string(robot.model_xml)
    except ValueError as error:
        raise _bad_model(robot, error) from None
    if robot.folder:
        spec.modelfiledir = str(robot.folder)
    for element in [*spec.actuators, *spec.sensors, *spec.keys]:
        spec.delete(element)
    hinges = {joint.name for joint in spec.joints if joint.type == mujoco.mjtJoint.mjJNT_HINGE}
    if missing := set(robot.joint_names) - hinges:
        raise _bad_model(robot, f"it has no hinge named {min(missing)!r}")
    if missing := set(robot.tendons) - {tendon.name for tendon in spec.tendons}:
        raise _bad_model(robot, f"it has no tendon named {min(missing)!r}")
    if missing := set(robot.marker_names) - {site.name for site in spec.sites}:
        raise _bad_model(robot, f"it has no site for the marker {min(missing)!r}")
    if missing := set(robot.feet) - {body.name for body in spec.bodies}:
        raise _bad_model(robot, f"it has no body for the foot {min(missing)!r}")
    free = [joint for joint in spec.joints if joint.type == mujoco.mjtJoint.mjJNT_FREE]
    if len(free) > 1 or (robot.has_legs and not free):
        raise _bad_model(robot, f"it has {len(free)} free joints, where a walking robot has one and a fixed one none")
    if robot.tendons and any(joint.type.value < mujoco.mjtJoint.mjJNT_SLIDE.value for joint in spec.joints):
        raise _bad_model(robot, "it has a free or ball joint, where a tendon rig has hinges and slides alone")
    spec.joints[0].parent.simple = False  # Variants move the torso's centre of mass.
    if free:
        plane = mujoco.mjtGeom.mjGEOM_PLANE
        spec.worldbody.add_geom(name=FLOOR, type=plane, size=[0, 0, 1], contype=0, conaffinity=1, priority=1)
    if robot.imu:
        torso = free[0].parent if free else spec.worldbody.first_body()
        torso.add_site(name=IMU, pos=robot.imu.position_in_torso)
        for kind in (mujoco.mjtSensor.mjSENS_GYRO, mujoco.mjtSensor.mjSENS_ACCELEROMETER):
            spec.add_sensor(type=kind, objtype=mujoco.mjtObj.mjOBJ_SITE, objname=IMU)
    spec.option.disableflags |= mujoco.mjtDisableBit.mjDSBL_ISLAND.value  # One robot is one island.
    return spec


def make_sticky(joint: mujoco.MjsJoint | mujoco.MjsTendon, timestep: float) -> None:
    """Give a hinge or a tendon dry friction that holds. At MuJoCo's default softness a loaded joint creeps."""
    joint.frictionloss = 1e-3
    joint.solref_friction = [2 * timestep, 1.0]
    joint.solimp_friction[:2] = 0.999


def _bad_model(robot: Robot, cause: object) -> InputError:
    hint = "Check the MJCF file." if robot.folder else "If it needs meshes, name the robot's file with --robot."
    return InputError(f"The model {robot.model} of {robot.name} cannot be used: {' '.join(str(cause).split())}. {hint}")


class Scene:
    """A compiled model, and where the robot's parts are in it. With an IMU, it is the first six sensor values."""

    def __init__(self, robot: Robot, spec: mujoco.MjSpec) -> None:
        try:
            self.model = model = spec.compile()
        except ValueError as error:
            raise _bad_model(robot, error) from None
        if not np.isfinite(model.body_mass).all():
            raise _bad_model(robot, "a body's mass is not a number")
        self.robot = robot
        self.joints = np.array([model.joint(name).id for name in robot.joint_names])
        self.qpos = model.jnt_qposadr[self.joints].astype(np.int64)
        self.dofs = model.jnt_dofadr[self.joints].astype(np.int64)
        self.floating = bool(model.jnt_type[0] == mujoco.mjtJoint.mjJNT_FREE.value)
        """Whether the torso is free. Its pose is then the first seven of qpos."""
        self.torso = int(model.jnt_bodyid[0])
        """The free body, or else the first that moves."""
        cords = [name for name in robot.joint_names if name in robot.tendons]
        self.tendons = np.array([model.tendon(name).id for name in cords], dtype=np.int64)
        self.markers = [model.site(name).id for name in robot.marker_names]
        legs = (robot.biped.left, robot.biped.right) if robot.biped else ()
        self.feet = [max(int(model.joint(name).bodyid[0]) for name in leg.joints) for leg in legs]
        """The bodies on which the robot stands. A biped's are its left and its right foot."""
        self.feet += [model.body(name).id for name in robot.feet]
        self._has_soles = bool(legs)
        self._data = mujoco.MjData(model)

    def place(self, position: Array, orientation_torso_in_world: Array | None = None) -> Array:
        """Find the configuration in which the robot just touches the floor. A fixed base stays where it is.

        Args:
            position: The joint angles [rad], shape (joints,).
            orientation_torso_in_world: A quaternion (w, x, y, z). Without one, a biped stands with its soles level, and
                any other robot as in its model.

        Returns:
            MuJoCo's `qpos`, shape (nq,).

        Raises:
            InputError: If the robot is free to move and none of its shapes collides with the floor.
        """
        with _placing:
            return self._place(position, orientation_torso_in_world)

    def _place(self, position: Array, orientation_torso_in_world: Array | None) -> Array:
        model = self.model
        data = self._data
        data.qpos[:] = model.qpos0
        data.qpos[self.qpos] = position
        if self.floating:
            if orientation_torso_in_world is not None:
                data.qpos[3:7] = orientation_torso_in_world
            elif self._has_soles:
                data.qpos[3:7] = self._levelling_orientation()
            data.qpos[2] = 10.0
            mujoco.mj_kinematics(model, data)
            floor = model.geom(FLOOR).id
            solid = np.flatnonzero((model.geom_contype & 1) * model.geom_bodyid)
            if not len(solid):
                raise _bad_model(self.robot, "none of its shapes collides with the floor")
            data.qpos[2] -= min(mujoco.mj_geomDistance(model, data, floor, geom, math.inf, None) for geom in solid)
        return data.qpos.copy()

    def routes(self, data: mujoco.MjData) -> list[Array]:
        """Return the points along each of a rig's tendons at the data's qpos [m], each of shape (points, 3)."""
        mujoco.mj_fwdPosition(self.model, data)
        spans = zip(data.ten_wrapadr[self.tendons], data.ten_wrapnum[self.tendons], strict=True)
        return [data.wrap_xpos.reshape(-1, 3)[start : start + count] for start, count in spans]

    def is_pendulum(self) -> bool:
        """Tell whether the model is one link that hangs straight down from a level y axis, under gravity alone."""
        model = self.model
        passive = model.dof_damping.any() or model.jnt_stiffness.any() or model.jnt_limited.any()
        if model.nv != 1 or model.nbody != 2 or passive or model.neq or model.ntendon or 0 in model.geom_bodyid:
            return False
        askew = [*model.jnt_axis[0, ::2], *model.jnt_pos[0], *model.body_ipos[1, :2], *model.body_quat[1, 1:]]
        return np.allclose([*askew, *model.opt.gravity[:2], model.qpos0[0]], 0)

    def _levelling_orientation(self) -> Array:
        """Return the torso's orientation that undoes the mean rotation of the feet."""
        mujoco.mj_kinematics(self.model, self._data)
        mean = self._data.xquat[self.feet].sum(axis=0)
        return mean * [1, -1, -1, -1] / np.linalg.norm(mean)
