"""One generation of a walk's search, beside MuJoCo alone and beside asking GPyTorch at every step."""

import contextlib
import time
from collections.abc import Callable
from typing import Any
from unittest.mock import patch

import gpytorch
import numpy as np
import torch

from benchmarks.common import Check, Result
from ukemi_control.tasks import Walk
from ukemi_core.robot import load_robot
from ukemi_core.types import Array
from ukemi_sim.bias import Bias
from ukemi_sim.bias.regression import SymmetricKernel
from ukemi_sim.physics.dynamics import Dynamics
from ukemi_sim.physics.simulation import Simulation
from ukemi_sim.problems.robot_objective import POPULATION, SAMPLES
from ukemi_sim.scoring import scorer_of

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


def _before_each_step(action: Callable[[Simulation], None]) -> Any:
    step = Simulation.step_unpowered

    def both(simulation: Simulation, active: Array | None = None) -> None:
        action(simulation)
        step(simulation, active)

    return patch.object(Simulation, "step_unpowered", both)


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
    """MuJoCo is given every state and force of the rollouts again, and only its own calls are timed."""
    robot = load_robot()
    random = np.random.default_rng(seed)
    rollouts = scorer_of(robot, bias).rollouts
    policy = Walk().first_policy(robot)
    dynamics = bias.sample(SAMPLES, random)
    varied = {"stride": random.uniform(0.9, 1.1, 1 if quick else POPULATION)}
    tape: list[tuple[Any, Array, Array]] = []

    def note(one: Simulation) -> None:
        tape.append((one.batch, one.batch.state.copy(), one.batch.expand("dof_frictionloss").copy()))

    with _before_each_step(note):
        if rollouts.run(policy, dynamics, varied).fell.any():
            raise RuntimeError("A simulation fell, and would be stepped by MuJoCo alone. Try another seed.")
    batch = tape[0][0]
    steps = len(tape) * batch.nsim
    end = batch.qpos.copy()

    def ours() -> float:
        start = time.perf_counter()
        rollouts.run(policy, dynamics, varied)
        return steps / (time.perf_counter() - start)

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
        Check("rollouts over bare Batch", ratios[1], 0.8, at_least=True),
        Check("rollouts over GPyTorch at every step", ratios[2], 100, at_least=True),
    ]
