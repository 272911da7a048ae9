"""Fitting a drive train's Gaussian process with GPyTorch."""

from collections.abc import Callable
from typing import Any

import gpytorch
import numpy as np
import torch
from linear_operator import to_linear_operator
from scipy.optimize import minimize
from torch.nn.utils import parameters_to_vector, vector_to_parameters

from ukemi_core.types import Array
from ukemi_sim.bias.process import Part, Process

TORQUE_BASIS, FRICTION_BASIS = 14, 10

_FIT_SAMPLES = 360
_INDUCING_POINTS = 80
_FIT_ITERATIONS = 15
_MARGIN = 2.5  # The table extends this many length scales past the data, where the mean has died away.
_LENGTH_RANGE = 0.35, 1.5  # As shares of the data's extent. Anything shorter would slip between the table's points.
_SCALE_RANGE = 0.005, 0.3
_TYPICAL_SCALE, _SCALE_SPREAD = 0.04, 0.2  # A log-normal prior, as shares of stall torque.


class SymmetricKernel(gpytorch.kernels.Kernel):
    """A squared-exponential kernel for functions with f(-x) = parity * f(x)."""

    def __init__(self, parity: int, length_range: tuple[Any, Any] | None = None) -> None:
        super().__init__()
        lengths = gpytorch.constraints.Interval(*length_range) if length_range else None
        scales = gpytorch.constraints.Interval(*np.square(_SCALE_RANGE)) if length_range else None
        self.parity = parity
        self.smooth = gpytorch.kernels.ScaleKernel(
            gpytorch.kernels.RBFKernel(ard_num_dims=3, lengthscale_constraint=lengths), outputscale_constraint=scales
        )

    def forward(self, x1: torch.Tensor, x2: torch.Tensor, **options: Any) -> torch.Tensor:
        return (self.smooth.forward(x1, x2, **options) + self.parity * self.smooth.forward(x1, -x2, **options)) / 2


class Regression(gpytorch.models.ExactGP):
    """The unexplained torque of moving servos."""

    def __init__(self, inputs: torch.Tensor, targets: torch.Tensor, extent: torch.Tensor) -> None:
        noise = gpytorch.constraints.GreaterThan(1e-6)
        super().__init__(inputs, targets, gpytorch.likelihoods.GaussianLikelihood(noise_constraint=noise))
        lengths = _LENGTH_RANGE[0] * extent, _LENGTH_RANGE[1] * extent
        self.torque, self.friction = SymmetricKernel(-1, lengths), SymmetricKernel(1, lengths)
        self.double()
        self.likelihood.noise = max(float(targets.var()), 1e-5)
        for kernel in (self.torque, self.friction):
            kernel.smooth.outputscale = _TYPICAL_SCALE**2
            belief = gpytorch.priors.NormalPrior(2 * np.log(_TYPICAL_SCALE), 2 * _SCALE_SPREAD)
            kernel.smooth.register_prior("scale_prior", belief, lambda smooth: smooth.outputscale.log())

    def forward(self, x: torch.Tensor) -> gpytorch.distributions.MultivariateNormal:
        sign = x[:, 1].sign()
        covariance = self.torque.forward(x, x) + torch.outer(sign, sign) * self.friction.forward(x, x)
        return gpytorch.distributions.MultivariateNormal(x.new_zeros(len(x)), to_linear_operator(covariance))


def fit_process(inputs: Array, targets: Array, everywhere: Array, random: np.random.Generator) -> Process:
    """Learn the hyperparameters by marginal likelihood, and choose the basis.

    Args:
        inputs: Samples of moving servos, shape (samples, 3).
        targets: Their unexplained torque as a share of stall torque, shape (samples,).
        everywhere: Inputs of all samples, the sticking ones included, shape (samples, 3).
        random: Picks the subsets that keep the cost bounded.
    """
    extent = np.maximum(np.quantile(np.abs(everywhere), 0.995, axis=0), 0.05)
    chosen = random.permutation(len(inputs))[:_FIT_SAMPLES]
    limit = np.quantile(np.abs(targets), 0.98)  # A footfall or a protection cut-out is no bias.
    x, y = torch.from_numpy(inputs[chosen]), torch.from_numpy(targets[chosen].clip(-limit, limit))
    model = Regression(x, y, torch.from_numpy(extent))
    evidence = gpytorch.mlls.ExactMarginalLogLikelihood(model.likelihood, model)
    with gpytorch.settings.fast_computations(False, False, False):
        minimise(lambda: -evidence(model(x), y), list(model.parameters()))

    points = _spread_out(everywhere[random.permutation(len(everywhere))[:2000]], extent)
    parts = []
    for kernel, size in ((model.torque, TORQUE_BASIS), (model.friction, FRICTION_BASIS)):
        lengths, scale = kernel.smooth.base_kernel.lengthscale[0].tolist(), kernel.smooth.outputscale.sqrt().item()
        part = Part(length_scales=lengths, scale=scale)
        values, vectors = np.linalg.eigh(part.covariance(kernel.parity, points, points))
        kept = np.flatnonzero(values > 1e-6 * values[-1])[::-1][:size]
        parts.append(part.model_copy(update={"projection": (vectors[:, kept] / np.sqrt(values[kept])).tolist()}))
    reach = extent + _MARGIN * np.maximum(parts[0].length_scales, parts[1].length_scales)
    reach[0] = min(reach[0], 1.0)  # Duty cannot go further.
    return Process(torque=parts[0], friction=parts[1], inducing_points=points.tolist(), reach=reach.tolist())


def minimise(
    loss: Callable[[], torch.Tensor], parameters: list[torch.nn.Parameter], iterations: int = _FIT_ITERATIONS
) -> None:
    """Run SciPy's L-BFGS. The first use of torch's own would import its compiler, which takes longer than the fit."""

    def with_gradient(values: Array) -> tuple[float, Array]:
        vector_to_parameters(torch.tensor(values), parameters)
        value = loss()
        return value.item(), parameters_to_vector(torch.autograd.grad(value, parameters)).numpy()

    start, options = parameters_to_vector(parameters).detach().numpy(), {"maxiter": iterations}
    threads = torch.get_num_threads()
    torch.set_num_threads(1)  # Or the rounding, and so the policy, would depend on their number.
    try:
        best = minimize(with_gradient, start, method="L-BFGS-B", jac=True, options=options).x
    finally:
        torch.set_num_threads(threads)
    vector_to_parameters(torch.tensor(best), parameters)


def _spread_out(inputs: Array, extent: Array) -> Array:
    """Pick inducing points: half at random, where the data is dense, then whichever are furthest from the rest."""
    inputs = inputs[(np.abs(inputs) <= extent).all(axis=1)]
    scaled = inputs / extent
    chosen, distance = [], np.full(len(inputs), np.inf)
    for index in range(min(_INDUCING_POINTS, len(inputs))):
        chosen.append(index if index < _INDUCING_POINTS // 2 else int(distance.argmax()))
        for mirror in (1, -1):
            distance = np.minimum(distance, ((scaled - mirror * scaled[chosen[-1]]) ** 2).sum(axis=1))
    return inputs[chosen]
