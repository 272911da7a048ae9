"""Learning beside `mujoco.sysid`, which gets the same logs and the same time.

It fits what MuJoCo can express by itself: saturated position servos with damping, dry friction and rotor inertia, a
delay, the body's mass and the floor. It has Ukemi's scene, data sheets, priors and steadying hand.

It may also have a `dcmotor` with LuGre friction in each joint. That motor's own controller would cancel the back-EMF,
which a servo's firmware does not. So it is shorted, and the position servo adds the torque of the voltage.
"""

import contextlib
import io
import math
import time
from collections.abc import Sequence
from typing import Any

import mujoco
import numpy as np
from mujoco import sysid

from ukemi_core import rotations
from ukemi_core.trial import Trial
from ukemi_core.types import Array
from ukemi_sim.physics import hand
from ukemi_sim.physics.dynamics import BODY_QUANTITIES, NOMINAL, Quantity
from ukemi_sim.physics.mechanisms import mechanism_model_of
from ukemi_sim.physics.playback import Playback, interpolate
from ukemi_sim.physics.scene import FLOOR, load_spec
from ukemi_sim.physics.servos import servo_figures
from ukemi_sim.physics.simulation import build_scene
from ukemi_sim.threads import thread_count

SETTINGS: dict[str, dict[str, Any]] = {
    "default": {},
    "wide": {"eps": 0.4},
    "robust": {"optimizer": "scipy_parallel_fd", "diff_step": 0.3, "loss": "soft_l1", "f_scale": 0.003},
}
"""On a walk its default differences are so narrow that they measure mostly the roughness of friction and contact."""

_FITTED = {"strength", "speed", "gain", "armature", "dry_friction", *BODY_QUANTITIES} - {"imu_lag", "encoder_offset"}
_OF_LUGRE = {"viscous_friction", "stiction", "stiction_speed", "backlash"}
_BOUND = 12.0  # In prior standard deviations. Its friction and damping must stand in for terms that it lacks.


class _TimeIsUp(Exception):
    pass


class _Diverged(Exception):
    pass


class _Run:
    """One log as `mujoco.sysid` wants it."""

    def __init__(self, log: Trial, has_dcmotor: bool) -> None:
        self.log = log
        self._has_dcmotor = has_dcmotor
        self._spec = load_spec(log.robot)
        spec = self._spec
        playback = Playback([log])
        self._scene = build_scene(log.robot, spec)
        (self._attitude,) = playback.attitudes
        self._servos = servo_figures([log.robot], [log.voltage], NOMINAL)[0][0, 0]
        for sensor in spec.sensors:
            spec.delete(sensor)
        for name in log.robot.joint_names:
            spec.add_actuator(name=name, target=name, trntype=mujoco.mjtTrn.mjTRN_JOINT, forcelimited=True)
            spec.actuator(name).forcerange = -1, 1
            spec.add_sensor(type=mujoco.mjtSensor.mjSENS_JOINTPOS, objtype=mujoco.mjtObj.mjOBJ_JOINT, objname=name)
        times = np.append(playback.step_times, playback.step_times[-1] + playback.timestep)
        control = log.goal[np.searchsorted(log.time, times + playback.timestep / 2, "right") - 1]
        if self._attitude is not None:
            control = np.column_stack([control, *(np.interp(times, log.time, one) for one in self._add_hand().T)])
        for name in log.robot.joint_names if has_dcmotor else ():
            motor = spec.add_actuator(name=f"{name}/motor", target=name, trntype=mujoco.mjtTrn.mjTRN_JOINT)
            _set_dcmotor(motor, 1.0, [1.0] * 5)
            spec.option.integrator = mujoco.mjtIntegrator.mjINT_IMPLICITFAST
        model = spec.compile()
        velocity = np.zeros(self._scene.model.nv)
        velocity[self._scene.dofs] = log.velocity[0]
        start = self._scene.place(log.position[0], None if self._attitude is None else self._attitude[0])
        measured = sysid.TimeSeries(log.time, log.position, sysid.TimeSeries.compute_all_sensor_mapping(model))
        self._sequences = sysid.ModelSequences(
            "robot",
            spec,
            "log",
            sysid.create_initial_state(model, start, velocity, np.zeros(model.na)),
            sysid.TimeSeries(times, control),
            measured,
        )

    def errors(self, point: Array, parameters: Any, priors: dict[str, Quantity]) -> Array:
        """Return the errors of joints and then tilt [rad], shape (ticks, channels, ...), at one point or columns."""

        def values(parameters: Any) -> dict[str, float]:
            whitened = {name: parameters[name].value[0] for name in priors}
            return {
                name: float(one.value(one.prior_mean + one.spread * whitened[name])) for name, one in priors.items()
            }

        def compare(parameters: Any, simulated: Any, measured: Any, *_: Any, state: Array) -> tuple[Array, Any, Any]:
            return self._compare(values(parameters), state).ravel(), simulated, measured

        def build(parameters: Any, spec: mujoco.MjSpec) -> mujoco.MjModel:
            return self._build(values(parameters), spec.copy())

        try:
            (rows,), *_ = sysid.residual(point, parameters, [self._sequences], build, compare, n_threads=thread_count())
        except ValueError as error:
            if "strictly increasing" in str(error):  # MuJoCo has reset an unstable simulation, and its time with it.
                raise _Diverged from error
            raise
        return rows.reshape(len(self.log.time), -1, *point.shape[1:])

    def _add_hand(self) -> Array:
        """Return the set points of three servos that turn the torso, shape (ticks, 3)."""
        spec = self._spec
        stiffness = hand.hand_stiffness(self._scene)
        spec.worldbody.add_site(name="level")
        spec.bodies[self._scene.torso].add_site(name="hand")
        for gear in np.eye(6)[3:]:
            actuator = spec.add_actuator(target="hand", refsite="level", trntype=mujoco.mjtTrn.mjTRN_SITE, gear=gear)
            actuator.set_to_position(stiffness, kv=stiffness * hand.DAMPING)
        assert self._attitude is not None and self.log.angular_velocity_in_torso is not None
        vector = 2 * self._attitude[:, 1:] / np.sinc(np.arccos(self._attitude[:, :1].clip(-1, 1)) / math.pi)
        return vector + hand.DAMPING * self.log.angular_velocity_in_torso

    def _build(self, values: dict[str, float], spec: mujoco.MjSpec) -> mujoco.MjModel:
        for name, servo in zip(self.log.robot.joint_names, self._servos, strict=True):
            joint = spec.joint(name)
            actuator = spec.actuator(name)
            torque = servo["torque_per_duty"] * values["strength"]
            actuator.set_to_position(torque * servo["slope"] * values["gain"])
            actuator.forcerange = np.array([-1, 1]) * torque * servo["max_duty"]
            joint.damping[0] = servo["back_emf"] * values["strength"] / values["speed"]
            joint.armature = servo["armature"] * values["armature"]
            joint.frictionloss = servo["stall_torque"] * values["dry_friction"]
            if self._has_dcmotor:
                static = joint.frictionloss + servo["stall_torque"] * values["stiction"]
                # The bristles give way by the backlash, or by as much as the time step needs.
                stiffness = min(static / values["backlash"], joint.armature / spec.option.timestep**2)
                damping = math.sqrt(stiffness * joint.armature)
                lugre = [stiffness, damping, joint.frictionloss, static, values["stiction_speed"]]
                _set_dcmotor(spec.actuator(f"{name}/motor"), joint.damping[0], lugre)
                joint.damping[0] = values["viscous_friction"] * servo["stall_torque"] / servo["no_load_speed"]
                joint.frictionloss = 0.0
        if self._scene.floating:
            spec.geom(FLOOR).friction[0], spec.geom(FLOOR).solref[0] = values["floor_grip"], values["floor_softness"]
        model = spec.compile()
        torso = self._scene.torso
        scale = np.full(model.nbody, values.get("limb_mass", 1.0))
        scale[torso] = values.get("mass", 1.0)
        model.body_mass[:] *= scale
        model.body_inertia[:] *= scale[:, None]
        model.body_ipos[torso] += [values.get(f"centre_of_mass_{axis}", 0.0) for axis in "xyz"]
        mujoco.mj_setConst(model, mujoco.MjData(model))
        return model

    def _compare(self, values: dict[str, float], state: Array) -> Array:
        """Late commands give the same motion later, so the delay shifts the times at which it is sampled."""
        log = self.log
        qpos = state[None, :, 1:]
        step = self._scene.model.opt.timestep
        places = (log.time[None, :, None] - values["delay"]) / step - 1
        errors = interpolate(qpos[..., self._scene.qpos], places - log.age / step)[0] - log.position
        if self._attitude is None:
            return errors
        tilt = rotations.up_in_body(interpolate(qpos[..., 3:7], places)[0]) - rotations.up_in_body(self._attitude)
        return np.hstack([errors, tilt[:, :2]])


def _set_dcmotor(actuator: mujoco.MjsActuator, back_emf: float, lugre: list[float]) -> None:
    """Make an actuator a shorted motor that brakes by so much [N m s/rad], with MuJoCo's five figures of friction."""
    actuator.set_to_dcmotor([math.sqrt(back_emf)] * 2, 1.0, lugre=lugre, ctrlspec=mujoco.mjtCtrlInput.mjINPUT_NONE)


def held_out_errors(
    logs: Sequence[Trial], held_out: Sequence[Trial], seconds: float, setting: str, has_dcmotor: bool = False
) -> list[Array]:
    """Fit for some seconds, and return each held-out log's mean absolute errors [rad], shape (joints,)."""
    runs = [_Run(log, has_dcmotor) for log in logs]
    every = mechanism_model_of(logs[0].robot).quantities(build_scene(logs[0].robot))
    fitted = _FITTED | _OF_LUGRE if has_dcmotor else _FITTED
    priors = {kind: one for name, one in every.items() if (kind := name.rpartition(".")[2]) in fitted}
    parameters = sysid.ParameterDict({name: sysid.Parameter(name, 0.0, -_BOUND, _BOUND) for name in priors})
    best = (math.inf, parameters.as_vector())
    deadline = time.perf_counter() + seconds

    def residuals(point: Array, parameters: Any) -> tuple[list[Array], None, None]:
        nonlocal best
        if time.perf_counter() > deadline:
            raise _TimeIsUp
        rows = np.concatenate([run.errors(point, parameters, priors).reshape(-1, *point.shape[1:]) for run in runs])
        errors = np.abs(rows.reshape(len(rows), -1)).mean(axis=0)
        if errors.min() < best[0]:
            best = errors.min(), point.reshape(len(point), -1)[:, errors.argmin()].copy()
        return [rows], None, None

    random = np.random.default_rng(0)
    start = best[1]
    with contextlib.suppress(_TimeIsUp), contextlib.redirect_stdout(io.StringIO()):
        while True:  # Whatever time is left when it has converged, or diverged, goes into restarts.
            parameters.update_from_vector(start)
            with contextlib.suppress(_Diverged):
                sysid.optimize(parameters, residuals, verbose=False, **SETTINGS[setting])
            start = np.clip(best[1] + random.normal(0, 0.5, len(start)), 1 - _BOUND, _BOUND - 1)
    try:
        errors = [_Run(log, has_dcmotor).errors(best[1], parameters, priors) for log in held_out]
    except _Diverged:
        return [np.full(log.position.shape[1], np.inf) for log in held_out]
    return [np.abs(one[:, : log.position.shape[1]]).mean(axis=0) for one, log in zip(errors, held_out, strict=True)]
