"""The learner's model of a rig's cords.

    tension = stiffness * max(0, path length - relaxed length + radius * spool angle - slack + routing error)

The routing error is linear in the hinges that the cord crosses, so each of its terms is an error of a moment arm.

A cord slides through all its bends on one body at the rate at which its *tail* beyond that body changes length. So
each tail is a tendon with dry friction of coefficient * angle * tension. MuJoCo's capstans cost ten times as much.
"""

import math

import mujoco
import numpy as np

from ukemi_core.robot import Robot
from ukemi_core.types import Array
from ukemi_sim.jit import njit
from ukemi_sim.physics.batch import OpenBatch
from ukemi_sim.physics.dynamics import ARM, Dynamics
from ukemi_sim.physics.scene import Scene, make_sticky

_LEAST_FRICTION = 1e-6  # MuJoCo drops the constraint at zero.
_WINDING_TIME = 0.3  # How long the spools take to reach their start [s].
_RESTING_TIME = 0.1  # And how long they rest there [s].
_SITE = mujoco.mjtWrap.mjWRAP_SITE


def add_cord(spec: mujoco.MjSpec, name: str) -> None:
    """Make a tendon a spring that only pulls, and add its tails. Each is numbered by the site at which it begins."""
    cord = spec.tendon(name)
    cord.stiffness[0] = 1.0
    cord.springlength = [0.0, 1e3]
    make_sticky(cord, spec.option.timestep)
    route = list(cord.path)
    sites = [place for place, point in enumerate(route) if point.type == _SITE]
    for number, place in enumerate(sites[1:-1], 1):
        if route[place].target.parent is route[sites[number - 1]].target.parent:
            continue
        make_sticky(tail := spec.add_tendon(name=f"{name}/{number}"), spec.option.timestep)
        for point in route[place:]:
            if point.type == _SITE:
                tail.wrap_site(point.target.name)
            else:
                tail.wrap_geom(point.target.name, point.sidesite.name if point.sidesite else "")


def add_rig_sensors(robot: Robot, spec: mujoco.MjSpec) -> None:
    """Make the sensors the markers' positions, then the tendons' path lengths."""
    for name in robot.marker_names:
        spec.add_sensor(type=mujoco.mjtSensor.mjSENS_FRAMEPOS, objtype=mujoco.mjtObj.mjOBJ_SITE, objname=name)
    for name in robot.joint_names:
        spec.add_sensor(type=mujoco.mjtSensor.mjSENS_TENDONPOS, objtype=mujoco.mjtObj.mjOBJ_TENDON, objname=name)


def moment_arms(scene: Scene) -> dict[str, tuple[int, int]]:
    """Return the tendon's index and the degree of freedom for each quantity that is the error of a moment arm."""
    model = scene.model
    found = {}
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
        data = mujoco.MjData(scene.model)

        def of_each(name: str) -> Array:
            return np.column_stack([dynamics[f"{tendon}.{name}"] for tendon in robot.joint_names])

        self.radius = of_each("spool_radius") * robot.tendon_values("radius")
        self.stiffness = of_each("cord_stiffness") * robot.tendon_values("stiffness")
        self.slack = of_each("slack")
        self.capstan = of_each("capstan_friction")
        bends = [sum(_bend(points, at) for at in range(1, len(points) - 1)) for points in scene.routes(data)]
        self.friction = -np.expm1(-self.capstan * bends)
        """The share of the tension that is lost on the way while the whole cord slides."""
        self.arms = np.zeros((*self.slack.shape, scene.model.nv))
        """Errors of the moment arms [m], shape (variants, tendons, degrees of freedom)."""
        for name, (tendon, dof) in moment_arms(scene).items():
            self.arms[:, tendon, dof] = dynamics[name]


class Rigging:
    """Couples the spools of a batch to its tendons. The springs are MuJoCo's, and the spools set their lengths."""

    def __init__(self, scene: Scene, batch: OpenBatch, dynamics: Dynamics) -> None:
        self._scene = scene
        self._batch = batch
        model = scene.model
        cords = Cords(scene, dynamics)
        count = len(scene.tendons)
        batch.expand("jnt_stiffness")[:] *= dynamics["body_stiffness"][:, None]
        batch.expand("tendon_stiffness")[:] *= dynamics["body_stiffness"][:, None]
        batch.expand("tendon_stiffness")[:, scene.tendons] = cords.stiffness
        self.tension = np.zeros((dynamics.count, count))
        """At the spools, in the last step [N]."""
        self.joint_torque = np.zeros((dynamics.count, 3 * count))
        """What torque sensors in the spools would show [N m]."""
        self._markers = batch.sensordata[:, : 3 * len(scene.markers)]
        self._springs = batch.expand("tendon_lengthspring")
        self.stiffness = cords.stiffness
        self._lengths = batch.sensordata[:, -count:]
        self._tendons = scene.tendons
        self.radius = cords.radius
        self._pulling = (
            *(scene.tendons, scene.dofs, model.jnt_axis[scene.joints], model.qpos0, model.tendon_length0),
            *(cords.radius, cords.stiffness, cords.slack, cords.arms),
            *(batch.qpos, batch.sensordata, batch.qfrc_applied, self._springs),
        )
        tails = np.full((count, model.tendon_num.max()), -1)
        for index, number in np.ndindex(tails.shape):
            cord = scene.robot.joint_names[index]
            name = f"{cord}/{number}" if number else cord
            tails[index, number] = mujoco.mj_name2id(model, mujoco.mjtObj.mjOBJ_TENDON, name)
        self._rubbing = (
            *(tails, cords.capstan, batch.bind("ten_wrapadr"), batch.bind("ten_wrapnum")),
            batch.bind("wrap_obj").reshape(dynamics.count, -1),
            batch.bind("wrap_xpos").reshape(dynamics.count, -1, 3),
            batch.expand("tendon_frictionloss"),
        )

    @property
    def marker_position_in_base(self) -> Array:
        """As at the start of the last step [m], shape (simulations, markers, 3)."""
        return self._markers.reshape(len(self._markers), -1, 3)

    def tautness(self) -> Array:
        """Return the tensions at the start of the last step [N]. That of a slack cord goes on below zero."""
        return self.stiffness * (self._lengths - self._springs[:, self._tendons, 1])

    def begin(self) -> None:
        """No sensor shows a rig's posture, so it gets there as the real one did: its spools wind in from zero."""
        batch = self._batch
        spools = self._scene.qpos
        angles = batch.qpos[:, spools]
        for time in np.arange(0, _WINDING_TIME + _RESTING_TIME, self._scene.model.opt.timestep):
            batch.qpos[:, spools] = angles * min(time / _WINDING_TIME, 1.0)
            batch.qvel[:, spools] = 0.0
            batch.qfrc_applied[:] = 0.0
            self.pull()
            batch.step()
        batch.qpos[:, spools] = angles

    def refresh(self) -> None:
        """Catch up with a state that was written. The first pull sets the springs, and the second finds the tension."""
        self.pull()
        self.pull()

    def pull(self) -> None:
        """Set the cords for one step, and add their torques to the spools'. The other applied forces are replaced."""
        _pull(*self._pulling, self.tension, self.joint_torque)
        _rub(*self._rubbing, self.tension)


@njit()
def _bend(points: Array, at: int) -> float:
    """Return the angle through which a line of points turns at one of them [rad]."""
    along = before = after = 0.0
    for axis in range(3):
        first = points[at, axis] - points[at - 1, axis]
        second = points[at + 1, axis] - points[at, axis]
        along = along + first * second
        before = before + first**2
        after = after + second**2
    return math.acos(min(max(along / math.sqrt(before * after), -1.0), 1.0)) if before * after > 0 else 0.0


@njit()
def _rub(
    tails: Array,
    capstan: Array,
    starts: Array,
    counts: Array,
    wrapped: Array,
    points: Array,
    bounds: Array,
    tension: Array,
) -> None:
    for sim, index in np.ndindex(tension.shape):
        tail = tails[index, 0]
        site = 0
        start = starts[sim, tail]
        bounds[sim, tail] = _LEAST_FRICTION
        for at in range(start + 1, start + counts[sim, tail] - 1):
            site += wrapped[sim, at] < 0
            if tails[index, site] not in (-1, tail):
                tail = tails[index, site]
                bounds[sim, tail] = _LEAST_FRICTION
            bounds[sim, tail] += capstan[sim, index] * tension[sim, index] * _bend(points[sim], at)


@njit()
def _pull(
    tendons: Array,
    spools: Array,
    axes: Array,
    qpos0: Array,
    relaxed: Array,
    radius: Array,
    stiffness: Array,
    slack: Array,
    arms: Array,
    qpos: Array,
    sensors: Array,
    force: Array,
    springs: Array,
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
            springs[sim, tendon, 1] = free
            tension[sim, index] = pulled
            force[sim, spools[index]] += motors[index] - pulled * radius[sim, index]
            for axis in range(3):
                joint_torque[sim, 3 * index + axis] = pulled * radius[sim, index] * axes[index, axis]
