"""The friction models M1 and M6 of Duclusaud et al., "Extended Friction Models for the Physics Simulation of Servo
Actuators", with the bench, servo law and integrator of their software BAM."""

import math
from collections.abc import Sequence

import numpy as np

from ukemi_core.rotations import GRAVITY
from ukemi_core.trial import Trial
from ukemi_core.types import Array
from ukemi_dynamixel.models import models
from ukemi_sim.jit import njit
from ukemi_sim.logs.bench import BenchRobot
from ukemi_sim.optimisers import cma_es

STEP = 0.005

# Name: first guess, lowest, highest. All but the offset are searched as logarithms.
_RANGES = {
    "offset": (0.0, -0.25, 0.25),
    "duty_per_radian": (0.15, 1e-3, 2.0),
    "kt": (0.5, 0.05, 5.0),
    "resistance": (4.0, 0.3, 50.0),
    "armature": (0.002, 1e-5, 0.05),
    "dry": (0.01, 1e-5, 0.5),
    "viscous": (0.005, 1e-5, 0.5),
    "target_speed": (5.2, 1.0, 30.0),
    "stribeck": (0.01, 1e-5, 0.5),
    "motor": (0.1, 1e-4, 1.0),
    "external": (0.05, 1e-4, 1.0),
    "motor_stribeck": (0.05, 1e-4, 1.0),
    "external_stribeck": (0.05, 1e-4, 1.0),
    "motor_quadratic": (0.01, 1e-4, 1.0),
    "external_quadratic": (0.01, 1e-4, 1.0),
    "stribeck_speed": (0.5, 0.01, 10.0),
    "alpha": (1.5, 0.3, 10.0),
}
_SIZES = {"M1": 8, "M6": len(_RANGES)}


@njit()
def _simulate(p: Array, bench: Array, start: Array, goal: Array, enabled: Array) -> Array:
    inertia = bench[0] + p[4]
    weight = bench[1]
    gain = bench[2]
    voltage = bench[3]
    q = start[0]
    speed = start[1]
    target = q
    reach = p[7] * STEP if bench[4] else np.inf  # BAM limits the speed of a Feetech servo's target.
    positions = np.empty(len(goal))
    for step in range(len(goal)):
        positions[step] = q
        target += min(max(goal[step] - target, -reach), reach)
        duty = min(max(p[1] * gain * (target - q), -1.0), 1.0)
        motor = p[2] * (voltage * duty - p[2] * speed) / p[3] if enabled[step] else 0.0
        external = -weight * math.sin(q + p[0])
        budget = p[5] + p[6] * abs(speed)
        if len(p) > 8:
            quadratic = 0.0
            if motor * external < 0 and abs(motor) != abs(external):
                quadratic = p[14] * external**2 if abs(motor) > abs(external) else p[13] * motor**2
            slow = math.exp(-(abs(speed / p[15]) ** p[16]))
            budget += abs(p[9] * motor - p[10] * external)
            budget += slow * (p[8] + abs(p[11] * motor - p[12] * external) + quadratic)
        friction = -min(max(inertia * speed / STEP + motor + external, -budget), budget)
        acceleration = (motor + external + friction) / inertia
        speed = min(max(speed + acceleration * STEP, -100.0), 100.0)
        q += speed * STEP + acceleration * STEP**2 / 2
    return positions


class Run:
    """A log, resampled as BAM does it."""

    def __init__(self, log: Trial) -> None:
        assert isinstance(log.robot, BenchRobot)
        bench = log.robot.bench
        self._log = log
        self._times = np.arange(0, log.duration + STEP, STEP)
        inertia = (bench.mass + bench.arm_mass / 3) * bench.length**2
        weight = (bench.mass + bench.arm_mass / 2) * GRAVITY * bench.length
        self._inputs = (
            np.array([inertia, weight, bench.gain, bench.voltage, bench.servo.startswith("STS")]),
            np.array([log.position[0, 0], log.velocity[0, 0]]),
            np.interp(self._times, log.time, log.goal[:, 0]),
            np.interp(self._times, log.time, log.torque_enabled) > 0.5,
        )

    def error(self, parameters: Array) -> float:
        """Return the mean open-loop error [rad] at the log's own samples, where Ukemi is scored too."""
        simulated = np.interp(self._log.time, self._times, _simulate(parameters, *self._inputs))
        return float(np.abs(simulated - self._log.position[:, 0]).mean())


def fit(name: str, logs: Sequence[Trial], seed: int, restarts: int, most_evaluations: int) -> tuple[Array, bool]:
    """Fit M1 or M6 by CMA-ES, keeping the best of several starts.

    The duty per radian is BAM's measured one where it has one, and is fitted otherwise.

    Returns:
        The parameters, and whether the best start converged before its evaluations ran out.
    """
    runs = [Run(log) for log in logs]
    random = np.random.default_rng(seed)
    guess, lowest, highest = np.array(list(_RANGES.values())[: _SIZES[name]]).T
    known = models().get(logs[0].robot.joints[0].servo)

    def encode(values: Array) -> Array:
        return np.append(values[0] * 30, np.log(values[1:]))

    def decode(point: Array) -> Array:
        values = np.append(point[0] / 30, np.exp(point[1:]))
        if known and known.motor:
            values[1] = known.motor.duty_per_radian
        return values

    def cost(point: Array) -> float:
        values = decode(point)
        return float(np.mean([run.error(values) for run in runs]))

    options = {
        "bounds": [encode(lowest), encode(highest)],
        "popsize": 24,
        "maxfevals": most_evaluations,
        "tolfun": 2e-5,  # rad
        "tolfunhist": 1e-5,
    }
    searches = [cma_es(encode(guess), 0.8, random, **options).optimize(cost) for _ in range(restarts)]
    best = min(searches, key=lambda search: search.result.fbest)
    return decode(best.result.xbest), "maxfevals" not in best.stop()
