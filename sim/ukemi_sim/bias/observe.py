"""First step of learning: find the torque that each servo must have given, and fit the servo model to that.

Fitting the replay alone stalls in local minima, where damping passes for delay. A torque balance has none of those,
but cannot see the body's mass; its answer is where `polish` starts.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import PchipInterpolator
from scipy.ndimage import gaussian_filter1d
from scipy.optimize import least_squares

from ukemi_core.trial import Trial
from ukemi_core.types import Array
from ukemi_sim.bias.model import Bias
from ukemi_sim.physics import servos
from ukemi_sim.physics.dynamics import NOMINAL, SERVO_QUANTITIES, Dynamics, motor_of
from ukemi_sim.physics.playback import Playback

_SMOOTHING = 0.012  # s
_SAMPLE_PERIOD = 0.02  # s
_SKIPPED = 0.15  # The simulation settles on the floor meanwhile [s].
_BANDWIDTH = 50.0  # Of the PD that holds the joints on the log [rad/s]. Stiffer, and two planted legs fight each other.
_MOVING = 0.2  # rad/s
_MOST_SAMPLES = 6000
_INDEPENDENT_SHARE = 0.05  # Samples share their errors with their neighbours in time and in the leg.
_FITTED = {"delay", *SERVO_QUANTITIES} - {"backlash", "backlash_speed"}
_DELAYS = np.arange(0.0, 0.1, 0.005)
_DIFFERENCE = 1e-7  # In prior standard deviations.


@dataclass(frozen=True, kw_only=True)
class Samples:
    """Moments of single servos, from all logs. Arrays have shape (samples,) unless stated."""

    logs: Sequence[Trial]
    log: Array
    joint: Array
    error: Array
    """Goal less position [rad] for each candidate delay, shape (delays, samples)."""
    speed: Array
    acceleration: Array
    load: Array
    enabled: Array
    effort: Array


def observe(playbacks: Sequence[Playback], random: np.random.Generator, dynamics: Dynamics = NOMINAL) -> Samples:
    """Hold simulated joints on the logged motion, and note the load that the links put on them."""
    logs: list[Trial] = []
    rows = []
    for playback in playbacks:
        position, speed, acceleration = _smooth_motion(playback)
        load = gaussian_filter1d(
            _loads(playback, dynamics, position, speed, acceleration), _SMOOTHING / playback.timestep, 0
        )
        for index, log in enumerate(playback.logs):
            times = playback.step_times[: playback.lengths[index]]
            steps = np.flatnonzero(times >= _SKIPPED)[: -3 : max(1, round(_SAMPLE_PERIOD / playback.timestep))]
            # A goal holds until the next, so on average it acts half a tick late.
            sent = log.time + np.median(np.diff(log.time)) / 2
            enabled = np.interp(times[steps], sent, log.torque_enabled)
            for joint, goals in zip(log.counted, log.goal.T[log.counted], strict=True):
                error = np.interp(times[steps, None] - _DELAYS, sent, goals) - position[steps, index, joint, None]
                motion = [values[steps, index, joint] for values in (speed, acceleration, load)]
                labels = np.broadcast_to([len(logs), joint], (len(steps), 2))
                effort = np.ones(len(steps)) if playback.efforts is None else playback.efforts[steps, index, joint]
                rows.append(np.column_stack([labels, *motion, enabled, effort, error]))
            logs.append(log)
    table = np.concatenate(rows)
    table = table[random.permutation(len(table))[:_MOST_SAMPLES]].T.copy()
    return Samples(
        logs=logs,
        log=table[0].astype(int),
        joint=table[1].astype(int),
        speed=table[2],
        acceleration=table[3],
        load=table[4],
        enabled=table[5],
        effort=table[6],
        error=table[7:],
    )


@dataclass(frozen=True, kw_only=True)
class Balance:
    """What the physical model leaves unexplained in each sample."""

    inputs: Array
    """The Gaussian process's, shape (samples, 3)."""
    unexplained: Array
    """Torque as a share of stall torque. In a sticking servo, only what friction cannot hold."""
    moving: Array
    train: Array
    """Each sample's drive train."""


def balance(samples: Samples, bias: Bias, coordinates: Array) -> Balance:
    """Weigh the torques in each sample, for the physical quantities at `coordinates`."""
    motors = [motor_of(joint.servo) for joint in samples.logs[0].robot.joints]
    stall_torque, no_load_speed = np.array([(one.stall_torque, one.no_load_speed) for one in motors])[samples.joint].T
    (duty,), (unexplained,) = _weigh(samples, bias, coordinates[None])
    # The simulated load is the noisiest figure here. As an input it would bring its own noise into the regression,
    # which would then learn to cancel it, so the load that the servo's side implies stands in.
    return Balance(
        inputs=np.column_stack([duty, samples.speed / no_load_speed, samples.load / stall_torque + unexplained]),
        unexplained=unexplained,
        moving=np.abs(samples.speed) > _MOVING,
        train=np.array([motor.drive_train for motor in motors])[samples.joint],
    )


def _weigh(samples: Samples, bias: Bias, coordinates: Array) -> tuple[Array, Array]:
    """Return the duty and the unexplained torque for rows of coordinates, each of shape (variants, samples)."""
    dynamics, logs = bias.dynamics(coordinates), samples.logs
    figures, _ = servos.servo_figures([log.robot for log in logs], [log.voltage for log in logs], dynamics)
    place = np.minimum(dynamics["delay"] / _DELAYS[1], len(_DELAYS) - 1.001)
    before, share = place.astype(int), place[:, None] % 1
    error = (1 - share) * samples.error[before] + share * samples.error[before + 1]
    motion = samples.speed, samples.load, samples.enabled, samples.effort
    duty, motor, bound = servos.evaluate(figures, samples.log, samples.joint, error, *motion)
    armature, stall_torque = (figures[name][samples.log, :, samples.joint].T for name in ("armature", "stall_torque"))
    friction = armature * samples.acceleration - motor - samples.load
    explained = np.where(np.abs(samples.speed) > _MOVING, -np.sign(samples.speed) * bound, friction.clip(-bound, bound))
    return duty, (friction - explained) / stall_torque


def fit_balance(samples: Samples, prior: Bias) -> Array:
    """Return the coordinates that balance the torques best, under a prior that has no Gaussian process."""
    mean, spread = np.array(prior.mean), np.sqrt(np.diag(prior.covariance))
    free = [index for index, name in enumerate(prior.quantities) if name.rpartition(".")[2] in _FITTED]
    identity = np.eye(len(free))
    from_whitened = np.diag(spread)[free]

    def unexplained(whitened: Array) -> Array:
        return _weigh(samples, prior, mean + np.atleast_2d(whitened) @ from_whitened)[1]

    def residuals(whitened: Array, weights: Array) -> Array:
        return np.append(unexplained(whitened) * weights, whitened)

    def jacobian(whitened: Array, weights: Array) -> Array:
        rows = unexplained(np.vstack([whitened, whitened + _DIFFERENCE * identity]))
        return np.vstack([((rows[1:] - rows[0]) * weights).T / _DIFFERENCE, identity])

    whitened = np.zeros(len(free))
    for _ in range(3):  # The noise is not known beforehand, and footfalls make outliers.
        left = unexplained(whitened)[0]
        noise = max(float(np.abs(left).mean()), 1e-3)
        weights = np.sqrt(_INDEPENDENT_SHARE / np.hypot(1, left / noise)) / noise
        whitened = least_squares(residuals, whitened, jacobian, args=(weights,), bounds=(-5, 5), max_nfev=12).x
    return mean + whitened @ from_whitened


def _smooth_motion(playback: Playback) -> list[Array]:
    """Return position, speed and acceleration at each physics step, each of shape (steps, logs, joints)."""
    position = np.empty((len(playback.step_times), len(playback.logs), len(playback.scene.dofs)))
    for index, log in enumerate(playback.logs):
        for joint in range(position.shape[2]):
            times, fresh = np.unique(np.round(log.time - log.age[:, joint], 6), return_index=True)
            angles = log.position[fresh, joint]
            inside = np.clip(playback.step_times, times[0], times[-1])
            position[:, index, joint] = PchipInterpolator(times, angles)(inside) if len(times) > 1 else angles[0]
    position = gaussian_filter1d(position, _SMOOTHING / playback.timestep, axis=0, mode="nearest")
    speed = np.gradient(position, playback.timestep, axis=0)
    return [position, speed, np.gradient(speed, playback.timestep, axis=0)]


def _loads(playback: Playback, dynamics: Dynamics, position: Array, speed: Array, acceleration: Array) -> Array:
    """Heavy rotors let a plain PD hold the joints stiffly, and do not change what the links ask of the gears."""
    simulation, source = playback.begin(dynamics)
    dofs = playback.scene.dofs
    inertia = 3 * simulation.servos["armature"] + 2 * playback.scene.model.dof_M0[dofs]
    simulation.set_armature(inertia)
    load = np.empty_like(position)
    for step in range(len(position)):
        error, rate_error = position[step] - simulation.position(), speed[step] - simulation.qvel[:, dofs]
        wanted = acceleration[step] + _BANDWIDTH * (_BANDWIDTH * error + 1.6 * rate_error)
        simulation.applied_force[:, dofs] = inertia * wanted
        playback.steady(simulation, source, step)
        simulation.step_unpowered()
        load[step] = simulation.load()
    return load
