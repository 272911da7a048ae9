"""A walking robot as inverse dynamics sees it: its legs, its soles and its servos, under the mean of a bias."""

import itertools

import mujoco
import numpy as np

from ukemi_core.errors import InputError
from ukemi_core.legs import Legs
from ukemi_core.robot import Robot
from ukemi_core.types import Array
from ukemi_sim.physics.dynamics import Dynamics
from ukemi_sim.physics.scene import Scene, load_spec
from ukemi_sim.physics.simulation import Simulation, build_scene
from ukemi_sim.planning.fourier import mirror_of
from ukemi_sim.planning.ground import stand_on, unfree
from ukemi_sim.planning.inverse import ROOT

_RADIUS = 0.002  # Of the spheres in a sole's corners [m].
_SLIDING = 0.5  # The speed over which friction is taken to change its sign [rad/s].
_SERVO_FIGURES = (
    *("slope", "margin", "punch", "max_duty", "feedback_lag", "torque_per_duty", "back_emf", "armature"),
    *("dry", "viscous", "drive_friction", "load_friction", "backlash", "stall_torque"),
)


class BipedModel:
    """The model has the legs' joints alone, with the others welded in the standing pose, and four points to a sole.

    A stride is symmetric, so a sideways shift of the centre of mass is left out, and servos are averaged in pairs.

    Args:
        robot: The description.
        dynamics: One variant.
        voltage: The supply [V].
    """

    def __init__(self, robot: Robot, dynamics: Dynamics, voltage: float) -> None:
        if robot.biped is None:
            raise InputError(f"A stride needs legs, and {robot.name} has no [biped] table. Choose another robot.")
        scene = build_scene(robot)
        spec = load_spec(robot)
        simulation = Simulation(scene, dynamics, [robot], [voltage])
        data = mujoco.MjData(scene.model)
        data.qpos = scene.place(robot.pose("stand"))
        mujoco.mj_kinematics(scene.model, data)
        biased = simulation.batch.get_model(0).body(scene.torso)
        torso = spec.bodies[scene.torso]
        torso.explicitinertial = True
        torso.mass = biased.mass[0]
        torso.inertia = biased.inertia
        torso.iquat = biased.iquat
        torso.ipos = biased.ipos - [0, dynamics["centre_of_mass_y"][0], 0]
        torso.fullinertia[0] = np.nan
        _weld_all_but_legs(spec, scene, data)
        unfree(spec)
        stand_on(spec, _corners(scene, data), _RADIUS, float(dynamics["floor_grip"][0]))
        self.model = model = spec.compile()
        model.opt.disableflags |= mujoco.mjtDisableBit.mjDSBL_LIMIT.value
        self.joints = tuple(model.joint(index).name for index in range(ROOT, model.njnt))
        """In the model's order, as are the arrays of joints."""
        own = simulation.servos[0, robot.indices(self.joints)]
        partners = np.abs(mirror_of(model))[ROOT:, ROOT:]
        self.servos = {name: (own[name] + partners @ own[name]) / 2 for name in _SERVO_FIGURES}
        model.dof_armature[ROOT:] = self.servos["armature"]
        model.dof_frictionloss[:] = 0.0
        mujoco.mj_setConst(model, mujoco.MjData(model))
        entries = [robot.joints[index] for index in robot.indices(self.joints)]
        self.limits = np.array([entry.limits for entry in entries]).T
        """[rad], shape (2, joints)."""
        self.max_speed = np.array([entry.max_speed for entry in entries])
        """Of the goals [rad/s]."""
        self.weight = float(model.body_subtreemass[0] * -model.opt.gravity[2])
        """[N]"""
        self.thigh = robot.biped.thigh
        """[m]"""
        self.leg = robot.biped.thigh + robot.biped.shank
        """[m]"""
        self._robot = robot
        self._legs = Legs(robot)
        self._places = robot.indices(self.joints)

    def leg_angles(self, angles: Array) -> Array:
        """Return joints' angles as `Legs.angles` does, shape (..., 2, 5)."""
        whole = np.zeros((*angles.shape[:-1], len(self._robot.joints)))
        whole[..., self._places] = angles
        return self._legs.angles(whole)

    def joint_angles(self, leg_angles: Array) -> Array:
        """Undo `leg_angles`."""
        whole = np.zeros((*leg_angles.shape[:-2], len(self._robot.joints)))
        return self._legs.posed(whole, leg_angles)[..., self._places]

    def drive(self, torque: Array, speed: Array) -> tuple[Array, Array]:
        """Return the motors' own torque [N m] and the duty that give the joints a torque at a speed [rad/s].

        This is the servos' law of `physics.servos` backwards, with smooth friction and without the Gaussian process.
        """
        servo = self.servos
        geared = (servo["drive_friction"] + servo["load_friction"]) * np.hypot(torque, 0.03 * servo["stall_torque"])
        motor = torque + np.tanh(speed / _SLIDING) * (servo["dry"] + geared) + servo["viscous"] * speed
        return motor, (motor + servo["back_emf"] * speed) / servo["torque_per_duty"]

    def goals(self, angle: Array, speed: Array, torque: Array) -> Array:
        """Return the goals that make the servos follow a motion against its torques [rad]."""
        servo = self.servos
        duty = self.drive(torque, speed)[1]
        dead = (servo["margin"] - servo["punch"] / servo["slope"]) * np.tanh(duty / 0.05)
        slack = servo["backlash"] / 2 * np.tanh(torque / (0.05 * servo["stall_torque"]))
        return angle + duty / servo["slope"] + dead + slack - servo["feedback_lag"] * speed


def _weld_all_but_legs(spec: mujoco.MjSpec, scene: Scene, data: mujoco.MjData) -> None:
    for joint in spec.joints[1:]:
        if joint.name not in scene.robot.leg_joint_names:
            body = joint.parent
            index = scene.model.joint(joint.name).bodyid[0]
            parent = scene.model.body_parentid[index]
            back = data.xmat[parent].reshape(3, 3).T
            body.pos = back @ (data.xpos[index] - data.xpos[parent])
            body.alt.type = mujoco.mjtOrientation.mjORIENTATION_QUAT
            mujoco.mju_mat2Quat(body.quat, (back @ data.xmat[index].reshape(3, 3)).ravel())
            spec.delete(joint)


def _corners(scene: Scene, data: mujoco.MjData) -> list[tuple[str, Array]]:
    """Return the lower corners of the box around each standing foot, the left's first."""
    model = scene.model
    signs = np.array([*itertools.product((-1, 1), repeat=3)])
    points = []
    for foot in scene.feet:
        solid = np.flatnonzero((model.body_weldid[model.geom_bodyid] == foot) & (model.geom_contype & 1 > 0))
        if not len(solid):
            raise InputError(f"The foot {model.body(foot).name} has no shape that touches the floor. Give it a sole.")
        boxes = model.geom_aabb[solid, None, :3] + signs * model.geom_aabb[solid, None, 3:]
        around = data.geom_xpos[solid, None] + boxes @ data.geom_xmat[solid].reshape(-1, 3, 3).swapaxes(1, 2)
        lowest = around.min(axis=(0, 1))
        highest = around.max(axis=(0, 1))
        for x, y in itertools.product((lowest[0], highest[0]), (lowest[1], highest[1])):
            in_foot = (np.array([x, y, lowest[2] + _RADIUS]) - data.xpos[foot]) @ data.xmat[foot].reshape(3, 3)
            points.append((model.body(foot).name, in_foot))
    return points
