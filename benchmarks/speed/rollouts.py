"""One generation of a walk's search, beside MuJoCo alone and beside asking GPyTorch at every step."""

import contextlib
import os
import time
from collections.abc import Callable, Iterator
from typing import Any
from unittest.mock import patch

import gpytorch
import numpy as np
import torch
from mujoco.batch import MODEL_FIELDS, Batch

from benchmarks.common import Check, Result
from benchmarks.transfer import first_policy
from ukemi_core.robot import load_robot
from ukemi_core.types import Array
from ukemi_sim.bias import Bias
from ukemi_sim.bias.regression import SymmetricKernel
from ukemi_sim.physics.dynamics import Dynamics
from ukemi_sim.physics.mechanisms import MechanismModel
from ukemi_sim.physics.simulation import Simulation
from ukemi_sim.problems.robot_objective import POPULATION, SAMPLES
from ukemi_sim.scoring import scorer_of
from ukemi_sim.threads import thread_count

_UNTIMED = 8  # Steps in which GPyTorch fills its caches.


class _Enough(Exception):
    pass


class _Posterior(gpytorch.models.ExactGP):
    """The torque (0) or the friction (1) of a bias, through its inducing points alone."""

    def __init__(self, bias: Bias, column: int) -> None:
        ((train, process),) = bias.processes.items()
        points = np.array(process.inducing_points)
        part = (process.torque, process.friction)[column]
        targets = torch.from_numpy(bias.predict(train, points)[0][:, column])
        super().__init__(torch.from_numpy(points), targets, gpytorch.likelihoods.GaussianLikelihood())
        self.kernel = SymmetricKernel(2 * column - 1)
        self.double().eval()
        self.kernel.smooth.base_kernel.lengthscale = torch.tensor(part.length_scales)
        self.kernel.smooth.outputscale = part.scale**2
        self.likelihood.noise = 1.1e-4

    def forward(self, x: torch.Tensor) -> Any:
        return gpytorch.distributions.MultivariateNormal(x.new_zeros(len(x)), self.kernel(x))


@contextlib.contextmanager
def _before_each_step(action: Callable[[Simulation], None]) -> Iterator[None]:
    """Have every step return to Python, as a rig's do."""
    step = Simulation.step_unpowered

    def both(simulation: Simulation, active: Array | None = None) -> None:
        action(simulation)
        step(simulation, active)

    with patch.object(Simulation, "step_unpowered", both), patch.object(MechanismModel, "acts_in_each_step", True):
        yield


def _bare_batch(simulation: Simulation) -> Batch:
    """Return MuJoCo's own batch of the same models."""
    shared = simulation.scene.model
    models = [simulation.batch.get_model(index) for index in range(simulation.count)]
    batch = Batch(shared, simulation.count, thread_count())
    for name in MODEL_FIELDS:
        usual = getattr(shared, name, None)
        if isinstance(usual, np.ndarray) and any((getattr(model, name) != usual).any() for model in models):
            own = batch.expand(name)
            own[:] = [getattr(model, name)[: own.shape[1]] for model in models]
    batch.bind("sensordata")
    return batch


def _with_gpytorch(run: Callable[[], object], bias: Bias, steps: int) -> float:
    """Return the simulation steps a second with one call for all servos of the batch, for each part's mean."""
    parts = [_Posterior(bias, column) for column in range(2)]
    stamps = []

    def correct(simulation: Simulation) -> None:
        stamps.append(time.perf_counter())
        if len(stamps) > _UNTIMED + steps:
            raise _Enough(simulation.count * steps / (stamps[-1] - stamps[_UNTIMED]))
        dofs, stall, fastest = simulation.scene.dofs, *(simulation.servos[n] for n in ("stall_torque", "no_load_speed"))
        inputs = np.stack([simulation.duty, simulation.qvel[:, dofs] / fastest, simulation.load() / stall], axis=2)
        torque, friction = (
            one(torch.from_numpy(inputs.reshape(-1, 3))).mean.numpy().reshape(stall.shape) for one in parts
        )
        bound = simulation.batch.expand("dof_frictionloss")
        simulation.applied_force[:, dofs] += stall * torque
        bound[:, dofs] = np.maximum(bound[:, dofs] + stall * friction, 1e-6)

    with contextlib.ExitStack() as stack:
        for context in (torch.no_grad(), gpytorch.settings.skip_posterior_variances(), _before_each_step(correct)):
            stack.enter_context(context)
        try:
            run()
        except _Enough as enough:
            return enough.args[0]
    raise RuntimeError("The rollout ended before GPyTorch was timed.")


def measure(result: Result, bias: Bias, seed: int, quick: bool) -> None:
    """MuJoCo is given every state and force of the rollouts again, and only its own calls are timed.

    Ukemi's time is that of a search's generation, from building the batch to the scores.
    """
    robot = load_robot()
    random = np.random.default_rng(seed)
    scorer = scorer_of(robot, bias)
    rollouts = scorer.rollouts
    policy = first_policy()
    dynamics = bias.sample(SAMPLES, random)
    varied = {"stride": random.uniform(0.9, 1.1, 1 if quick else POPULATION)}
    tape: list[tuple[Any, Array, Array]] = []

    def note(one: Simulation) -> None:
        tape.append((one, one.batch.state.copy(), one.batch.expand("dof_frictionloss").copy()))

    with _before_each_step(note):
        if rollouts.run(policy, dynamics, varied).fell.any():
            raise RuntimeError("A simulation fell, and would be stepped by MuJoCo alone. Try another seed.")
    batch = _bare_batch(tape[0][0])
    steps = len(tape) * batch.nsim
    end = tape[0][0].qpos.copy()

    def ours() -> float:
        start = time.perf_counter()
        scorer.run(policy, dynamics, varied)
        return steps / (time.perf_counter() - start)

    def with_threads(count: int) -> float:
        with patch.dict(os.environ, UKEMI_THREADS=str(count)):
            return ours()

    def bare() -> float:
        seconds = 0.0
        bound = batch.expand("dof_frictionloss")
        for _, batch.state[:], bound[:] in tape:
            start = time.perf_counter()
            batch.step()
            seconds += time.perf_counter() - start
        if not np.array_equal(batch.qpos, end):
            raise RuntimeError("MuJoCo alone did not make the same motion.")
        return steps / seconds

    physical = Dynamics(dynamics.count, dynamics.values)
    asked = 4 if quick else 100
    ways = {
        "Ukemi's rollouts": ours,
        "bare Batch": bare,
        "GPyTorch at every step": lambda: _with_gpytorch(
            lambda: rollouts.run(policy, physical.take(np.arange(1))), bias, asked
        ),
        "GPyTorch once for the batch": lambda: _with_gpytorch(
            lambda: rollouts.run(policy, physical, varied), bias, asked
        ),
    }
    paired = np.array([(ours(), bare()) for _ in range(1 if quick else 15)])
    scaling = float(np.median([with_threads(2) / with_threads(1) for _ in range(1 if quick else 15)]))
    # These come last, because torch's threads go on spinning after a call.
    others = [float(np.median([way() for _ in range(1 if quick else 5)])) for way in list(ways.values())[2:]]
    medians = [*np.median(paired, axis=0).tolist(), *others]
    ratios = [*np.median(paired[:, :1] / paired, axis=0).tolist(), *(medians[0] / rate for rate in others)]
    result.details["steps_per_second"] = dict(zip(ways, medians, strict=True))
    result.tables[f"Simulating {batch.nsim} walks"] = [
        {"way": name, "steps a second": f"{rate:,.0f}", "Ukemi over it": f"{ratio:.2f}"}
        for name, rate, ratio in zip(ways, medians, ratios, strict=True)
    ]
    result.checks += [
        Check("rollouts over bare Batch", ratios[1], 0.9, at_least=True),
        Check("rollouts on two cores over one", scaling, 1.8, at_least=True),
        Check("rollouts over GPyTorch at every step", ratios[2], 100, at_least=True),
    ]
