"""The Gaussian process of one drive train, on GPyTorch.

Its inputs x are a servo's duty, speed and load, as shares of full output, no-load speed and stall torque. It has two
parts: a torque, odd in x, and an addition to the friction bound, even in x. A moving servo shows their sum:

    unexplained torque = torque(x) - sign(speed) * friction(x) + noise

Each part is stored as a few basis functions, the leading eigenfunctions of its kernel over the data. They vanish far
from the data, so there the mean is the physical model and the variance is the prior's.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any, Self

import gpytorch
import numpy as np
import torch
from linear_operator import to_linear_operator
from pydantic import Field, PositiveFloat, model_validator
from scipy.optimize import minimize
from torch.nn.utils import parameters_to_vector, vector_to_parameters

from ukemi_core.files import Document
from ukemi_core.types import Array
from ukemi_sim.physics.dynamics import GRID

TORQUE_BASIS, FRICTION_BASIS = 14, 10

_FIT_SAMPLES = 360
_INDUCING_POINTS = 80
_FIT_ITERATIONS = 15
_FOURIER_FEATURES = 192
_MARGIN = 2.5  # The table extends this many length scales past the data, where the mean has died away.
_LENGTH_RANGE = 0.35, 1.5  # As shares of the data's extent. Anything shorter would slip between the table's points.
_SCALE_RANGE = 0.005, 0.3
_TYPICAL_SCALE, _SCALE_SPREAD = 0.04, 0.2  # A log-normal prior, as shares of stall torque.

Triple = tuple[PositiveFloat, PositiveFloat, PositiveFloat]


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


class _Regression(gpytorch.models.ExactGP):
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


class Part(Document):
    """Hyperparameters of the torque or the friction, and its basis: k(x, inducing points) @ projection."""

    length_scales: Triple
    scale: PositiveFloat
    projection: list[list[float]] = []

    @property
    def size(self) -> int:
        """Number of basis functions."""
        return len(self.projection[0]) if self.projection else 0

    def covariance(self, parity: int, first: Array, second: Array) -> Array:
        """Evaluate the kernel between two sets of inputs, each of shape (points, 3)."""
        kernel = SymmetricKernel(parity).double()
        kernel.smooth.base_kernel.lengthscale = torch.tensor(self.length_scales, dtype=torch.float64)
        kernel.smooth.outputscale = torch.tensor(self.scale**2, dtype=torch.float64)
        with torch.no_grad():
            return kernel.forward(torch.from_numpy(first), torch.from_numpy(second)).numpy()


class Process(Document):
    """A drive train's Gaussian process without its weights. The default is the prior, before any data."""

    torque: Part = Part(length_scales=(0.6, 0.5, 0.5), scale=0.04)
    friction: Part = Part(length_scales=(0.6, 0.5, 0.5), scale=0.015)
    inducing_points: list[tuple[float, float, float]] = Field(default=[], max_length=2000)
    reach: Triple = (1.0, 1.2, 1.2)

    @model_validator(mode="after")
    def _check_shapes(self) -> Self:
        for part, _ in self._parts():
            if len(part.projection) != len(self.inducing_points) or any(len(r) != part.size for r in part.projection):
                raise ValueError("a projection must have one row, all equally long, for each inducing point")
        return self

    @property
    def size(self) -> int:
        """Number of weights: the torque's, then the friction's. Each has a standard normal prior."""
        return self.torque.size + self.friction.size

    @classmethod
    def fit(cls, inputs: Array, targets: Array, everywhere: Array, random: np.random.Generator) -> Self:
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
        model = _Regression(x, y, torch.from_numpy(extent))
        evidence = gpytorch.mlls.ExactMarginalLogLikelihood(model.likelihood, model)
        with gpytorch.settings.fast_computations(False, False, False):
            _minimise(lambda: -evidence(model(x), y), list(model.parameters()))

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
        return cls(torque=parts[0], friction=parts[1], inducing_points=points.tolist(), reach=reach.tolist())

    def basis(self, inputs: Array) -> Array:
        """Return what each weight adds to torque and friction at inputs (points, 3), shape (points, 2, weights)."""
        result = np.zeros((len(inputs), 2, self.size))
        for index, (part, parity) in enumerate(self._parts()):
            if part.size:
                columns = slice(self.torque.size, None) if index else slice(self.torque.size)
                result[:, index, columns] = part.covariance(parity, inputs, self._points) @ part.projection
        return result

    def unexplored(self, inputs: Array, count: int, random: np.random.Generator) -> Array:
        """Draw the part of the prior that the data says nothing about, shape (count, points, 2).

        Each draw is a prior function, from random Fourier features, less its interpolation from the inducing points.
        """
        draws = []
        for part, parity in self._parts():
            frequencies = random.standard_normal((3, _FOURIER_FEATURES)) / np.array(part.length_scales)[:, None]
            weights = random.standard_normal((_FOURIER_FEATURES, count)) * part.scale / np.sqrt(_FOURIER_FEATURES)
            wave = np.cos if parity > 0 else np.sin
            draw = wave((inputs @ frequencies).astype(np.float32)) @ weights  # Single precision is far quicker.
            if part.size:
                gram = part.covariance(parity, self._points, self._points)
                gram += 1e-4 * part.scale**2 * np.eye(len(gram))
                known = np.linalg.solve(gram, wave(self._points @ frequencies) @ weights)
                draw -= part.covariance(parity, inputs, self._points) @ known
            draws.append(draw.T)
        return np.stack(draws, axis=-1)

    @cached_property
    def grid(self) -> Array:
        """The inputs at which the process is tabulated, shape (GRID³, 3)."""
        axes = [np.linspace(-reach, reach, GRID) for reach in self.reach]
        return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, 3)

    @cached_property
    def grid_basis(self) -> Array:
        """`basis` on `grid`."""
        return self.basis(self.grid)

    @property
    def _points(self) -> Array:
        return np.array(self.inducing_points)

    def _parts(self) -> tuple[tuple[Part, int], ...]:
        return (self.torque, -1), (self.friction, 1)


def _minimise(loss: Callable[[], torch.Tensor], parameters: list[torch.nn.Parameter]) -> None:
    """Run SciPy's L-BFGS. The first use of torch's own would import its compiler, which takes longer than the fit."""

    def with_gradient(values: Array) -> tuple[float, Array]:
        vector_to_parameters(torch.tensor(values), parameters)
        value = loss()
        return value.item(), parameters_to_vector(torch.autograd.grad(value, parameters)).numpy()

    start, options = parameters_to_vector(parameters).detach().numpy(), {"maxiter": _FIT_ITERATIONS}
    best = minimize(with_gradient, start, method="L-BFGS-B", jac=True, options=options).x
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
