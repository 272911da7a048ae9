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
from ukemi_sim.bias.process import KernelBasis, Process

# The most basis functions that each part of a process has.
TORQUE_BASIS = 14
FRICTION_BASIS = 10

_INDUCING_POINTS = 80
_FIT_ITERATIONS = 15
_MARGIN = 2.5  # The table extends this many length scales past the data, where the mean has died away.
_LENGTH_RANGE = 0.35, 1.5  # As shares of the data's extent. Anything shorter would slip between the table's points.
_SCALE_RANGE = 0.005, 0.3
_TYPICAL_SCALE = 0.04  # The median of the scale's log-normal prior, as a share of stall torque.
_SCALE_SPREAD = 0.2  # The standard deviation of its logarithm.


class SymmetricKernel(gpytorch.kernels.Kernel):
    """A squared-exponential kernel for functions with f(-x) = parity * f(x).

    Args:
        parity: -1 for odd functions, and 1 for even ones.
        length_range: The least and greatest length scales. None leaves them, and the scale, without limits.
    """

    def __init__(self, parity: int, length_range: tuple[Any, Any] | None = None) -> None:
        super().__init__()
        length_limits = None
        variance_limits = None
        if length_range:
            length_limits = gpytorch.constraints.Interval(*length_range)
            variance_limits = gpytorch.constraints.Interval(*np.square(_SCALE_RANGE))
        self.parity = parity
        unscaled = gpytorch.kernels.RBFKernel(ard_num_dims=3, lengthscale_constraint=length_limits)
        self.smooth = gpytorch.kernels.ScaleKernel(unscaled, outputscale_constraint=variance_limits)

    def forward(self, x1: torch.Tensor, x2: torch.Tensor, **options: Any) -> torch.Tensor:
        """Return (k(x1, x2) + parity * k(x1, -x2)) / 2, where k is the squared exponential."""
        direct = self.smooth.forward(x1, x2, **options)
        mirrored = self.smooth.forward(x1, -x2, **options)
        return (direct + self.parity * mirrored) / 2


class Regression(gpytorch.models.ExactGP):
    """The unexplained torque of moving servos: torque(x) - sign(speed) * friction(x) + noise.

    Args:
        inputs: Duty, speed and load as shares, shape (samples, 3).
        targets: The unexplained torque as a share of stall torque, shape (samples,).
        extent: How far the data reaches along each input, shape (3,). It bounds the length scales.
    """

    def __init__(self, inputs: torch.Tensor, targets: torch.Tensor, extent: torch.Tensor) -> None:
        noise_floor = gpytorch.constraints.GreaterThan(1e-6)
        super().__init__(inputs, targets, gpytorch.likelihoods.GaussianLikelihood(noise_constraint=noise_floor))
        length_range = (_LENGTH_RANGE[0] * extent, _LENGTH_RANGE[1] * extent)
        self.torque = SymmetricKernel(-1, length_range)
        self.friction = SymmetricKernel(1, length_range)
        self.double()
        self.likelihood.noise = max(float(targets.var()), 1e-5)
        for kernel in (self.torque, self.friction):
            kernel.smooth.outputscale = _TYPICAL_SCALE**2
            prior = gpytorch.priors.NormalPrior(2 * np.log(_TYPICAL_SCALE), 2 * _SCALE_SPREAD)
            kernel.smooth.register_prior("scale_prior", prior, lambda smooth: smooth.outputscale.log())

    def forward(self, x: torch.Tensor) -> gpytorch.distributions.MultivariateNormal:
        """Return the prior of the unexplained torque at inputs of shape (samples, 3)."""
        sign = x[:, 1].sign()
        covariance = self.torque.forward(x, x) + torch.outer(sign, sign) * self.friction.forward(x, x)
        return gpytorch.distributions.MultivariateNormal(x.new_zeros(len(x)), to_linear_operator(covariance))


def fit_process(
    inputs: Array, targets: Array, everywhere: Array, random: np.random.Generator, most_samples: int
) -> Process:
    """Learn the hyperparameters by marginal likelihood, and choose the basis.

    Args:
        inputs: Samples of moving servos, shape (samples, 3).
        targets: Their unexplained torque as a share of stall torque, shape (samples,).
        everywhere: Inputs of all samples, the sticking ones included, shape (samples, 3).
        random: Picks the subsets that keep the cost bounded.
        most_samples: To which the hyperparameters are fitted.

    Returns:
        The process, without weights.
    """
    extent = np.maximum(np.quantile(np.abs(everywhere), 0.995, axis=0), 0.05)
    chosen = random.permutation(len(inputs))[:most_samples]
    model = _fit_hyperparameters(inputs, targets, extent, chosen)

    candidates = everywhere[random.permutation(len(everywhere))[:2000]]
    points = _inducing_points(candidates, extent)
    torque = _leading_eigenfunctions(model.torque, points, TORQUE_BASIS)
    friction = _leading_eigenfunctions(model.friction, points, FRICTION_BASIS)
    reach = extent + _MARGIN * np.maximum(torque.length_scales, friction.length_scales)
    reach[0] = min(reach[0], 1.0)  # Duty cannot go further.
    return Process(torque=torque, friction=friction, inducing_points=points.tolist(), reach=reach.tolist())


def _fit_hyperparameters(inputs: Array, targets: Array, extent: Array, chosen: Array) -> Regression:
    """Maximise the marginal likelihood of some of the samples, by index."""
    limit = np.quantile(np.abs(targets), 0.98)  # A footfall or a protection cut-out is no bias.
    x = torch.from_numpy(inputs[chosen])
    y = torch.from_numpy(targets[chosen].clip(-limit, limit))
    model = Regression(x, y, torch.from_numpy(extent))
    evidence = gpytorch.mlls.ExactMarginalLogLikelihood(model.likelihood, model)
    with gpytorch.settings.fast_computations(False, False, False):
        minimise(lambda: -evidence(model(x), y), list(model.parameters()))
    return model


def _leading_eigenfunctions(kernel: SymmetricKernel, points: Array, count: int) -> KernelBasis:
    """Return a kernel's hyperparameters with at most `count` basis functions, by the Nyström method on `points`."""
    length_scales = kernel.smooth.base_kernel.lengthscale[0].tolist()
    scale = kernel.smooth.outputscale.sqrt().item()
    part = KernelBasis(length_scales=length_scales, scale=scale)
    eigenvalues, eigenvectors = np.linalg.eigh(part.covariance(kernel.parity, points, points))
    significant = np.flatnonzero(eigenvalues > 1e-6 * eigenvalues[-1])
    largest = significant[::-1][:count]
    projection = eigenvectors[:, largest] / np.sqrt(eigenvalues[largest])
    return part.model_copy(update={"projection": projection.tolist()})


def minimise(
    loss: Callable[[], torch.Tensor], parameters: list[torch.nn.Parameter], iterations: int = _FIT_ITERATIONS
) -> None:
    """Minimise a loss with SciPy's L-BFGS.

    The first use of torch's own L-BFGS would import its compiler, which takes longer than the fit.

    Args:
        loss: Computes a scalar from the parameters' present values.
        parameters: They are changed in place, and left at the best values.
        iterations: The most that L-BFGS may take.
    """

    def with_gradient(values: Array) -> tuple[float, Array]:
        vector_to_parameters(torch.tensor(values), parameters)
        value = loss()
        gradient = parameters_to_vector(torch.autograd.grad(value, parameters))
        return value.item(), gradient.numpy()

    start = parameters_to_vector(parameters).detach().numpy()
    threads = torch.get_num_threads()
    torch.set_num_threads(1)  # Or the rounding, and so the policy, would depend on their number.
    try:
        best = minimize(with_gradient, start, method="L-BFGS-B", jac=True, options={"maxiter": iterations}).x
    finally:
        torch.set_num_threads(threads)
    vector_to_parameters(torch.tensor(best), parameters)


def _inducing_points(shuffled_inputs: Array, extent: Array) -> Array:
    """Pick inducing points: half at random, where the data is dense, then whichever are furthest from the rest."""
    inputs = shuffled_inputs[(np.abs(shuffled_inputs) <= extent).all(axis=1)]
    scaled = inputs / extent
    chosen = []
    square_distance = np.full(len(inputs), np.inf)  # To the nearest chosen point, or to its mirror image.
    for count in range(min(_INDUCING_POINTS, len(inputs))):
        index = count if count < _INDUCING_POINTS // 2 else int(square_distance.argmax())
        chosen.append(index)
        for sign in (1, -1):
            square_distance = np.minimum(square_distance, ((scaled - sign * scaled[index]) ** 2).sum(axis=1))
    return inputs[chosen]
