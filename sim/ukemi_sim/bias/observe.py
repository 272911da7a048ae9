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
_SKIPPED = 0.15  # So much of each log's start is left out, while the simulation settles on the floor [s].
_BANDWIDTH = 50.0  # Of the PD that holds the joints on the log [rad/s]. Stiffer, and two planted legs fight each other.
_MOVING = 0.2  # A slower servo counts as sticking [rad/s].
_MOST_SAMPLES = 6000
_INDEPENDENT_SHARE = 0.05  # Samples share their errors with their neighbours in time and in the leg.
_FITTED = {"delay", *SERVO_QUANTITIES} - {"backlash", "backlash_speed"}
_DELAYS = np.arange(0.0, 0.1, 0.005)  # The position error is tabulated for each of these [s].
_DIFFERENCE = 1e-7  # The step of finite differences, in prior standard deviations.


@dataclass(frozen=True, kw_only=True)
class Samples:
    """Moments of single servos, from all logs. Arrays have shape (samples,) unless stated."""

    logs: Sequence[Trial]
    log: Array
    """Index into `logs`."""
    joint: Array
    """Index into the robot's joints."""
    error: Array
    """Goal less position [rad] for each candidate delay, shape (delays, samples)."""
    speed: Array
    """[rad/s]"""
    acceleration: Array
    """[rad/s²]"""
    load: Array
    """The torque that the link puts on the gears [N m]."""
    enabled: Array
    """1 with the torque on, 0 with it off, and in between as it switches."""
    effort: Array
    """The share of its torque limit that the servo was allowed."""


def observe(playbacks: Sequence[Playback], random: np.random.Generator, dynamics: Dynamics = NOMINAL) -> Samples:
    """Do inverse dynamics: hold simulated joints on the logged motion, and note the load that the links put on them.

    Args:
        playbacks: The logs.
        random: Picks the samples that are kept.
        dynamics: The model that gives the loads, as one variant.

    Returns:
        At most `_MOST_SAMPLES` samples, in random order.
    """
    logs: list[Trial] = []
    rows = []
    for playback in playbacks:
        rows += _sample_rows(playback, dynamics, first_log_number=len(logs))
        logs += playback.logs
    table = np.concatenate(rows)
    kept = random.permutation(len(table))[:_MOST_SAMPLES]
    columns = table[kept].T.copy()
    return Samples(
        logs=logs,
        log=columns[0].astype(int),
        joint=columns[1].astype(int),
        speed=columns[2],
        acceleration=columns[3],
        load=columns[4],
        enabled=columns[5],
        effort=columns[6],
        error=columns[7:],
    )


def _sample_rows(playback: Playback, dynamics: Dynamics, first_log_number: int) -> list[Array]:
    """Return a table for each joint of each log, with a row for each sample and the columns that `observe` reads."""
    position, speed, acceleration = _smooth_motion(playback)
    raw_load = _loads(playback, dynamics, position, speed, acceleration)
    load = gaussian_filter1d(raw_load, _SMOOTHING / playback.timestep, axis=0)
    stride = max(1, round(_SAMPLE_PERIOD / playback.timestep))
    tables = []
    for index, log in enumerate(playback.logs):
        step_times = playback.step_times[: playback.lengths[index]]
        steps = np.flatnonzero(step_times >= _SKIPPED)[:-3:stride]
        times = step_times[steps]
        # A goal holds until the next, so on average it acts half a tick late.
        goal_times = log.time + np.median(np.diff(log.time)) / 2
        enabled = np.interp(times, goal_times, log.torque_enabled)
        for joint in log.counted:
            delayed_goals = np.interp(times[:, None] - _DELAYS, goal_times, log.goal[:, joint])
            error = delayed_goals - position[steps, index, joint, None]
            labels = np.broadcast_to([first_log_number + index, joint], (len(steps), 2))
            motion = [values[steps, index, joint] for values in (speed, acceleration, load)]
            effort = np.ones(len(steps)) if playback.efforts is None else playback.efforts[steps, index, joint]
            tables.append(np.column_stack([labels, *motion, enabled, effort, error]))
    return tables


@dataclass(frozen=True, kw_only=True)
class TorqueBalance:
    """What the physical model leaves unexplained in each sample."""

    inputs: Array
    """The Gaussian process's inputs: duty, speed and load as shares, shape (samples, 3)."""
    unexplained: Array
    """Torque as a share of stall torque. In a sticking servo, only what friction cannot hold."""
    moving: Array
    """False where the servo sticks."""
    train: Array
    """Each sample's drive train."""


def balance(samples: Samples, bias: Bias, coordinates: Array) -> TorqueBalance:
    """Work out the torque that the physical model leaves unexplained in each sample.

    Args:
        samples: From `observe`.
        bias: Says what the coordinates mean. Its Gaussian processes are not used.
        coordinates: The physical quantities, shape (coordinates,).

    Returns:
        The inputs and targets for the regression of the Gaussian processes.
    """
    motors = [motor_of(joint.servo) for joint in samples.logs[0].robot.joints]
    stall_torque = np.array([motor.stall_torque for motor in motors])[samples.joint]
    no_load_speed = np.array([motor.no_load_speed for motor in motors])[samples.joint]
    (duty,), (unexplained,) = _duty_and_unexplained_torque(samples, bias, coordinates[None])
    # The simulated load is the noisiest figure here. As an input it would bring its own noise into the regression,
    # which would then learn to cancel it, so the load that the servo's side implies stands in.
    implied_load = samples.load / stall_torque + unexplained
    return TorqueBalance(
        inputs=np.column_stack([duty, samples.speed / no_load_speed, implied_load]),
        unexplained=unexplained,
        moving=np.abs(samples.speed) > _MOVING,
        train=np.array([motor.drive_train for motor in motors])[samples.joint],
    )


def _duty_and_unexplained_torque(samples: Samples, bias: Bias, coordinates: Array) -> tuple[Array, Array]:
    """Evaluate the torque balance for rows of coordinates:

        armature * acceleration = motor + load + friction + unexplained

    Returns:
        The duty, and the unexplained torque as a share of stall torque, each of shape (variants, samples).
    """
    dynamics = bias.dynamics(coordinates)
    robots = [log.robot for log in samples.logs]
    voltages = [log.voltage for log in samples.logs]
    figures, _ = servos.servo_figures(robots, voltages, dynamics)
    error = _error_at_delay(samples, dynamics["delay"])
    duty, motor_torque, friction_bound = servos.evaluate(
        figures, samples.log, samples.joint, error, samples.speed, samples.load, samples.enabled, samples.effort
    )
    armature = figures["armature"][samples.log, :, samples.joint].T
    stall_torque = figures["stall_torque"][samples.log, :, samples.joint].T

    needed_friction = armature * samples.acceleration - motor_torque - samples.load
    sliding_friction = -np.sign(samples.speed) * friction_bound
    sticking_friction = needed_friction.clip(-friction_bound, friction_bound)
    friction = np.where(np.abs(samples.speed) > _MOVING, sliding_friction, sticking_friction)
    return duty, (needed_friction - friction) / stall_torque


def _error_at_delay(samples: Samples, delay: Array) -> Array:
    """Interpolate the position error [rad] at each variant's delay [s]. The shape is (variants, samples)."""
    fractional_row = np.minimum(delay / _DELAYS[1], len(_DELAYS) - 1.001)
    row = fractional_row.astype(int)
    share = fractional_row[:, None] % 1
    return (1 - share) * samples.error[row] + share * samples.error[row + 1]


def fit_balance(samples: Samples, prior: Bias) -> Array:
    """Fit the delay and the servos' quantities to the torque balance, by iteratively reweighted least squares.

    Args:
        samples: From `observe`.
        prior: A prior that has no Gaussian process.

    Returns:
        The coordinates that balance the torques best, shape (coordinates,). The others keep the prior's mean.
    """
    mean = np.array(prior.mean)
    spread = np.sqrt(np.diag(prior.covariance))
    free = [index for index, name in enumerate(prior.quantities) if name.rpartition(".")[2] in _FITTED]
    identity = np.eye(len(free))
    from_whitened = np.diag(spread)[free]

    def unexplained(whitened: Array) -> Array:
        coordinates = mean + np.atleast_2d(whitened) @ from_whitened
        _, torque = _duty_and_unexplained_torque(samples, prior, coordinates)
        return torque

    def residuals(whitened: Array, weights: Array) -> Array:
        return np.append(unexplained(whitened) * weights, whitened)

    def jacobian(whitened: Array, weights: Array) -> Array:
        torques = unexplained(np.vstack([whitened, whitened + _DIFFERENCE * identity]))
        slopes = ((torques[1:] - torques[0]) * weights).T / _DIFFERENCE
        return np.vstack([slopes, identity])

    whitened = np.zeros(len(free))
    for _ in range(3):  # The noise is not known beforehand, and footfalls make outliers.
        remaining = unexplained(whitened)[0]
        noise = max(float(np.abs(remaining).mean()), 1e-3)
        weights = np.sqrt(_INDEPENDENT_SHARE / np.hypot(1, remaining / noise)) / noise
        whitened = least_squares(residuals, whitened, jacobian, args=(weights,), bounds=(-5, 5), max_nfev=12).x
    return mean + whitened @ from_whitened


def _smooth_motion(playback: Playback) -> tuple[Array, Array, Array]:
    """Return position, speed and acceleration at each physics step, each of shape (steps, logs, joints)."""
    position = np.empty((len(playback.step_times), len(playback.logs), len(playback.scene.dofs)))
    for index, log in enumerate(playback.logs):
        for joint in range(position.shape[2]):
            # A stale reading repeats an earlier one's time, and is dropped.
            read_times, fresh_ticks = np.unique(np.round(log.time - log.age[:, joint], 6), return_index=True)
            angles = log.position[fresh_ticks, joint]
            if len(read_times) > 1:
                times = np.clip(playback.step_times, read_times[0], read_times[-1])
                position[:, index, joint] = PchipInterpolator(read_times, angles)(times)
            else:
                position[:, index, joint] = angles[0]
    position = gaussian_filter1d(position, _SMOOTHING / playback.timestep, axis=0, mode="nearest")
    speed = np.gradient(position, playback.timestep, axis=0)
    acceleration = np.gradient(speed, playback.timestep, axis=0)
    return position, speed, acceleration


def _loads(playback: Playback, dynamics: Dynamics, position: Array, speed: Array, acceleration: Array) -> Array:
    """Track a motion in simulation, and return the links' torques on the gears [N m], shape (steps, logs, joints).

    Heavy rotors let a plain PD hold the joints stiffly, and do not change what the links ask of the gears.
    """
    simulation, source = playback.begin(dynamics)
    dofs = playback.scene.dofs
    inertia = 3 * simulation.servos["armature"] + 2 * playback.scene.model.dof_M0[dofs]
    simulation.set_armature(inertia)
    load = np.empty_like(position)
    for step in range(len(position)):
        position_error = position[step] - simulation.position()
        speed_error = speed[step] - simulation.qvel[:, dofs]
        feedback = _BANDWIDTH * (_BANDWIDTH * position_error + 1.6 * speed_error)  # A damping ratio of 0.8.
        simulation.applied_force[:, dofs] = inertia * (acceleration[step] + feedback)
        playback.steady(simulation, source, step)
        simulation.step_unpowered()
        load[step] = simulation.load()
    return load
