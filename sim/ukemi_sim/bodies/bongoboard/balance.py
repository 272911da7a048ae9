"""The task: balance for 5 s, by the output feedback of Nagarajan and Yamane's universal balancing controller."""

import pkgutil
from collections.abc import Mapping, Sequence
from functools import lru_cache, partial
from typing import Any, Self

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.optimize import direct

from ukemi_control.controllers import Parameter
from ukemi_control.policy import Policy
from ukemi_control.tasks import Score
from ukemi_core.errors import InputError
from ukemi_core.files import PathLike
from ukemi_core.trial import BodyTrial, Motion
from ukemi_core.types import Array, Progress
from ukemi_sim.bias.model import Source
from ukemi_sim.bias.state import StateBias, learn_state_bias, load_state_bias
from ukemi_sim.bias.state.model import state_names
from ukemi_sim.bodies.base import Body, Runs
from ukemi_sim.bodies.bongoboard import contact, lagrangian, rollout, rules
from ukemi_sim.bodies.bongoboard.lagrangian import TIMESTEP, Dimensions
from ukemi_sim.bodies.bongoboard.rules import START

JOINTS = ("wheel", "board", "ankle")
GAINS = ("pelvis_place", "pelvis_speed", "ankle_angle", "ankle_speed", "foot_tilt")
TICKS = 20
"""Steps of the model for one of the bias."""

_VIRTUAL_RIG = "ukemi_sim.virtual.bongoboard:run_unit"
_INPUTS = ("ankle.torque",)
_CORNERS = np.array([[START, 0, 0, 0, 0, 0], [START, -2 * START, 0, 0, 0, 0]])  # The other two are their mirrors.
_STRETCH = 10 * TICKS


class Balance(Body):
    """Searches run on the Lagrangian model, and trials on the contact simulation.

    The parameters are the five gains as equation 58 takes them.
    """

    name = "bongoboard"
    task = "balance"
    methods = ("direct", "cma-es", "cma-c")
    population = 84  # The usual 12 generations are then the paper's 1000 evaluations.
    repeats = 2
    learns = True
    failing_cost = rules.FAILING_COST
    replay_note = "Without feedback the robot soon falls, so every 0.2 s a replay starts from the measurements again."
    shown = {"lasted": (" s", 1.0), "torque": (" N m", 1.0)}

    def __init__(self, bias: StateBias | None = None) -> None:
        self.size = Dimensions()
        self.bias = bias
        self._correction = (rollout.NO_BIAS, TICKS) if bias is None else (bias.tables, bias.ticks)

    def model_xml(self, policy: Policy) -> str:
        return contact.model_xml(self.size)

    def first_policy(self) -> Policy:
        names: dict[str, Any] = {"robot": self.name, "task": self.task, "controller": "output_feedback"}
        return Policy(**names, joints=JOINTS, parameters=dict.fromkeys(GAINS, 0.0), origin={"method": "defaults"})

    def parameters(self, policy: Policy) -> dict[str, Parameter]:
        if policy.joints != JOINTS or policy.controller != "output_feedback":
            raise InputError(f"A policy of balance has the controller output_feedback and the joints {JOINTS}.")
        return dict.fromkeys(GAINS, Parameter(0.0, -10.0, 10.0))

    def goal(self, policy: Policy) -> str:
        return f"stay on the board for {rules.FRAMES * TIMESTEP:g} s"

    def simulate(self, policy: Policy, values: Mapping[str, Array], seed: int, record: bool = False) -> Runs:
        """Run each candidate from the furthest starts, with as much noise on its sensors as the bias has measured."""
        noise = _noise(seed, self.bias.sensor_noise if self.bias else (0.0,) * 6)
        runs = [
            [rollout.roll_out(self.size, *self._correction, gains, *case) for case in zip(_CORNERS, noise, strict=True)]
            for gains in _gains(values)
        ]
        if not record:
            return _scored(runs)
        states = runs[0][0][0]
        qpos = [contact.qpos_of(self.size, state) for state in states]
        time = np.arange(len(states)) * TIMESTEP
        return _scored(runs, Motion(time=time, qpos=np.array(qpos), position=states[:, :3], velocity=states[:, 3:]))

    def attempt(self, policy: Policy, unit: int, seed: int) -> Runs:
        """The virtual rig is reached by its name, so that nothing here can see what makes a unit differ."""
        run_on_rig = pkgutil.resolve_name(_VIRTUAL_RIG)
        motion, way = run_on_rig(self.size, _gains(self.values(policy))[0], unit, seed)
        states = np.hstack([motion.position, motion.velocity])
        return _scored([[(states, np.ravel(motion.torque), way)]], motion)

    def corrected(self, bias: StateBias | PathLike) -> Self:
        loaded = load_state_bias(bias)
        loaded.check_fits(self.name, state_names(JOINTS), _INPUTS, "The bias" if loaded is bias else f"The bias {bias}")
        return type(self)(loaded)

    def learn(self, trials: Sequence[BodyTrial], seed: int = 0) -> StateBias:
        """A trial ends where the board leaves the wheel. The other criteria are applied to the measured states."""
        bias = learn_state_bias(
            [trial.states for trial in trials],
            [_torques(trial) for trial in trials],
            partial(lagrangian.step, self.size),
            ticks=TICKS,
            keep=lambda states: np.array([rules.failure(self.size, state) == rules.UPRIGHT for state in states]),
            mirrored=True,
            seed=seed,
        )
        before, after = (
            float(np.mean([np.abs(body.replay(trial) - trial.states[:, :3]).mean() for trial in trials]))
            for body in (type(self)(), type(self)(bias))
        )
        logs = tuple(Source(path=str(trial.path), digest=trial.digest) for trial in trials)
        names = {"robot": self.name, "states": state_names(JOINTS), "inputs": _INPUTS}
        return bias.model_copy(update=names | {"logs": logs, "error_before": before, "error_after": after})

    def replay(self, trial: BodyTrial) -> Array:
        smooth = uniform_filter1d(trial.states, TICKS + 1, axis=0)
        torques = np.ravel(_torques(trial))
        parts = [
            rollout.follow(self.size, *self._correction, smooth[first], torques[first : first + _STRETCH])
            for first in range(0, len(torques), _STRETCH)
        ]
        return np.concatenate(parts)[:, :3]

    def derives(self, method: str) -> bool:
        return method == "direct"

    def derive(self, start: Policy, method: str, generations: int, seed: int, progress: Progress) -> Policy:
        """DIRECT runs as in the paper: in its original form, and over the parameters' whole ranges."""

        def cost(point: Array) -> float:
            return float(self.simulate(start, dict(zip(GAINS, point[:, None], strict=True)), seed).score.cost[0])

        evaluations = generations * self.population
        progress(f"Refining: DIRECT, with {evaluations} candidates")
        bounds = [entry[1:] for entry in self.parameters(start).values()]
        found = direct(cost, bounds, eps=1e-6, maxfun=evaluations, locally_biased=False, vol_tol=0.0)
        before = float(self.simulate(start, self.values(start), seed).score.cost[0])
        origin = {"method": "direct", "seed": seed, "cost": float(found.fun), "cost_before": before}
        return start.model_copy(
            update={"parameters": dict(zip(GAINS, found.x.tolist(), strict=True)), "origin": origin}
        )


def _gains(values: Mapping[str, Array]) -> Array:
    return rules.gains_of(np.column_stack([values[name] for name in GAINS]))


def _torques(trial: BodyTrial) -> Array:
    if (torque := trial.motion.torque) is None or (trial.states.shape[1], torque.shape[1]) != (6, 1):
        raise InputError(f"{trial.path} lacks the bongoboard's three joints and one torque. Record another trial.")
    return torque


@lru_cache(maxsize=1)
def _noise(seed: int, deviations: tuple[float, ...]) -> Array:
    return np.random.default_rng(seed).standard_normal((len(_CORNERS), rules.FRAMES + 1, 6)) * deviations


def _scored(runs: Sequence[Sequence[tuple[Array, Array, int]]], motion: Motion | None = None) -> Runs:
    """Score each candidate by the mean of its runs, given their states, torques and ways of failing."""
    costs, frames, effort, ways = np.transpose(
        [
            [(rules.cost_of(x, u, way != rules.UPRIGHT), len(u), u @ u / len(u), way) for x, u, way in own]
            for own in runs
        ],
        (2, 0, 1),
    )
    fell = (ways != rules.UPRIGHT).any(axis=1)
    failed = (ways[..., None] == np.arange(len(rules.WAYS))).any(axis=1)
    figures = {"lasted": (frames.min(axis=1) - 1) * TIMESTEP, "torque": np.sqrt(effort.mean(axis=1))}
    score = Score(
        cost=costs.mean(axis=1), miss=np.where(fell, np.inf, costs.max(axis=1) / rules.FAILING_COST), figures=figures
    )
    return Runs(score=score, fell=fell, failed=dict(zip(rules.WAYS, failed.T, strict=True)), motion=motion)
