"""The learner's model of a rig's cords.

    tension = stiffness * max(0, path length - relaxed length + radius * spool angle - slack + routing error)

The routing error is linear in the hinges that the cord crosses, so each of its terms is an error of a moment arm. The
friction of all the cord's bends is one bound on its sliding, in proportion to the tension.
"""

import mujoco
import numba
import numpy as np
from mujoco.batch import Batch

from ukemi_core.robot import Robot
from ukemi_core.types import Array
from ukemi_sim.physics.dynamics import ARM, Dynamics
from ukemi_sim.physics.scene import Scene

_LEAST_FRICTION = 1e-6  # MuJoCo drops the constraint at zero.


def add_rig_sensors(robot: Robot, spec: mujoco.MjSpec) -> None:
    """Make the sensors the markers' positions, then the tendons' path lengths."""
    for name in robot.marker_names:
        spec.add_sensor(type=mujoco.mjtSensor.mjSENS_FRAMEPOS, objtype=mujoco.mjtObj.mjOBJ_SITE, objname=name)
    for name in robot.joint_names:
        spec.add_sensor(type=mujoco.mjtSensor.mjSENS_TENDONPOS, objtype=mujoco.mjtObj.mjOBJ_TENDON, objname=name)


def moment_arms(scene: Scene) -> dict[str, tuple[int, int]]:
    """Return the tendon's index and the degree of freedom for each quantity that is the error of a moment arm."""
    model, data, found = scene.model, mujoco.MjData(scene.model), {}
    mujoco.mj_forward(model, data)
    for index, tendon in enumerate(scene.tendons):
        row = slice(model.ten_J_rowadr[tendon], model.ten_J_rowadr[tendon] + model.ten_J_rownnz[tendon])
        for dof in model.ten_J_colind[row].tolist():
            joint = model.joint(model.dof_jntid[dof])
            if joint.type == mujoco.mjtJoint.mjJNT_HINGE.value:
                name = (joint.name or str(dof)).replace(".", "_")
                found[f"{scene.robot.joint_names[index]}.{ARM}{name}"] = index, dof
    return found


class Cords:
    """Every variant's cords. Arrays have shape (variants, tendons), in SI units."""

    def __init__(self, scene: Scene, dynamics: Dynamics) -> None:
        robot = scene.robot

        def of_each(name: str) -> Array:
            return np.column_stack([dynamics[f"{tendon}.{name}"] for tendon in robot.joint_names])

        self.radius = of_each("spool_radius") * robot.tendon_values("radius")
        self.stiffness = of_each("cord_stiffness") * robot.tendon_values("stiffness")
        self.slack, self.friction = of_each("slack"), of_each("cord_friction")
        self.arms = np.zeros((*self.slack.shape, scene.model.nv))
        """Errors of the moment arms [m], shape (variants, tendons, degrees of freedom)."""
        for name, (tendon, dof) in moment_arms(scene).items():
            self.arms[:, tendon, dof] = dynamics[name]


class Rigging:
    """Couples the spools of a batch to its tendons. The springs are MuJoCo's, and the spools set their lengths."""

    def __init__(self, scene: Scene, batch: Batch, dynamics: Dynamics) -> None:
        self._scene, self._batch, self.cords = scene, batch, Cords(scene, dynamics)
        count, self._markers = len(scene.tendons), 3 * len(scene.markers)
        batch.expand("jnt_stiffness")[:] *= dynamics["body_stiffness"][:, None]
        batch.expand("tendon_stiffness")[:] *= dynamics["body_stiffness"][:, None]
        batch.expand("tendon_stiffness")[:, scene.tendons] = self.cords.stiffness
        self._springs, self._bounds = batch.expand("tendon_lengthspring"), batch.expand("tendon_frictionloss")
        self._springs[:, scene.tendons] = 0.0, 1e3
        self._state = batch.qpos, batch.sensordata, batch.qfrc_applied
        self.tension = np.zeros((dynamics.count, count))
        """At the spools, in the last step [N]."""
        self.joint_torque = np.zeros((dynamics.count, 3 * count))
        """What torque sensors in the spools would show [N m]."""
        model, cords = scene.model, self.cords
        self._fixed = (scene.tendons, scene.dofs, model.jnt_axis[scene.joints], model.qpos0, model.tendon_length0)
        self._varied = cords.radius, cords.stiffness, cords.slack, cords.friction, cords.arms

    @property
    def marker_position_in_base(self) -> Array:
        """As at the start of the last step [m], shape (simulations, markers, 3)."""
        return self._state[1][:, : self._markers].reshape(len(self.tension), -1, 3)

    def pull(self) -> None:
        """Set the cords for one step, and add their torques to the spools'. The other applied forces are replaced."""
        _pull(*self._fixed, *self._varied, *self._state, self._springs, self._bounds, self.tension, self.joint_torque)


@numba.njit(cache=True)
def _pull(
    tendons: Array,
    spools: Array,
    axes: Array,
    qpos0: Array,
    relaxed: Array,
    radius: Array,
    stiffness: Array,
    slack: Array,
    friction: Array,
    arms: Array,
    qpos: Array,
    sensors: Array,
    force: Array,
    springs: Array,
    bounds: Array,
    tension: Array,
    joint_torque: Array,
) -> None:
    count = len(tendons)
    for sim in range(len(qpos)):
        motors = force[sim][spools]
        force[sim] = 0.0
        for index, tendon in enumerate(tendons):
            pulled = stiffness[sim, index] * max(sensors[sim, index - count] - springs[sim, tendon, 1], 0.0)
            free = relaxed[tendon] + slack[sim, index] - radius[sim, index] * qpos[sim, spools[index]]
            for dof in range(len(qpos0)):
                free -= arms[sim, index, dof] * (qpos[sim, dof] - qpos0[dof])
                force[sim, dof] -= arms[sim, index, dof] * pulled
            springs[sim, tendon, 1], tension[sim, index] = free, pulled
            bounds[sim, tendon] = max(friction[sim, index] * pulled, _LEAST_FRICTION)
            force[sim, spools[index]] += motors[index] - pulled * radius[sim, index]
            for axis in range(3):
                joint_torque[sim, 3 * index + axis] = pulled * radius[sim, index] * axes[index, axis]
