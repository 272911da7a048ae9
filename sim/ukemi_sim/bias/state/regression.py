"""Fitting one Gaussian process for each dimension of the state, with GPyTorch."""

import warnings

import gpytorch
import numpy as np
import torch
from linear_operator.utils.warnings import NumericalWarning

from ukemi_core.types import Array
from ukemi_sim.bias.regression import minimise
from ukemi_sim.bias.state.model import StateProcess

_ITERATIONS = 20
_LENGTHS = 0.5, 3.0  # In standard deviations of the samples. Longer ones carry a policy's faults over to all others.
_TYPICAL_LENGTH, _TYPICAL_SCALE = 1.5, 1.0
_SPREAD = 0.7  # Of the log-normal priors. Without them so few samples are overfitted, as the paper found.


class StateRegression(gpytorch.models.ExactGP):
    """A batch of sparse processes (Titsias, "Variational Learning of Inducing Variables in Sparse Gaussian Processes").

    Args:
        queries: As for `predict_into`, shape (samples, states + 2 inputs).
        targets: What the model's next states lacked, shape (samples, states).
        inducing: Indices of the samples on which the processes rest.
    """

    def __init__(self, queries: Array, targets: Array, inducing: Array) -> None:
        batch, width = torch.Size([targets.shape[1]]), queries.shape[1]
        units = np.maximum(queries.std(axis=0), 1e-9), np.maximum(np.sqrt(np.mean(targets**2, axis=0)), 1e-12)
        x, y = torch.tensor(queries / units[0]).expand(*batch, -1, -1), torch.tensor((targets / units[1]).T)
        floor = gpytorch.constraints.GreaterThan(0.01)
        super().__init__(x, y, gpytorch.likelihoods.GaussianLikelihood(batch_shape=batch, noise_constraint=floor))
        self.query_unit, self.target_unit = units
        lengths = gpytorch.constraints.Interval(*_LENGTHS)
        smooth = gpytorch.kernels.RBFKernel(ard_num_dims=width, batch_shape=batch, lengthscale_constraint=lengths)
        scaled = gpytorch.kernels.ScaleKernel(smooth, batch_shape=batch)
        self.kernel = gpytorch.kernels.InducingPointKernel(scaled, x[:, inducing].clone(), self.likelihood)
        self.kernel.inducing_points.requires_grad_(False)
        self.double()
        smooth.lengthscale, scaled.outputscale, self.likelihood.noise = _TYPICAL_LENGTH, _TYPICAL_SCALE**2, 0.3
        belief = gpytorch.priors.NormalPrior(np.log(_TYPICAL_LENGTH), _SPREAD)
        smooth.register_prior("length_prior", belief, lambda kernel: kernel.lengthscale.log())
        belief = gpytorch.priors.NormalPrior(2 * np.log(_TYPICAL_SCALE), 4 * _SPREAD)
        scaled.register_prior("scale_prior", belief, lambda kernel: kernel.outputscale.log())

    def forward(self, x: torch.Tensor) -> gpytorch.distributions.MultivariateNormal:
        return gpytorch.distributions.MultivariateNormal(x.new_zeros(x.shape[:-1]), self.kernel(x))

    def fit(self) -> None:
        """Learn the hyperparameters by marginal likelihood."""
        evidence = gpytorch.mlls.ExactMarginalLogLikelihood(self.likelihood, self)
        x, y, free = self.train_inputs[0], self.train_targets, [one for one in self.parameters() if one.requires_grad]
        with warnings.catch_warnings(action="ignore", category=NumericalWarning):  # It tells of each added jitter.
            minimise(lambda: -evidence(self(x), y).sum(), free, _ITERATIONS)

    @torch.no_grad()
    def export(self) -> tuple[StateProcess, ...]:
        """Return the posteriors as plain numbers, in the samples' own units."""
        scaled, points, processes = self.kernel.base_kernel, self.kernel.inducing_points, []
        among, across = (scaled(points, other).to_dense().numpy() for other in (points, self.train_inputs[0]))
        for index, unit in enumerate(self.target_unit):
            variance, noise = scaled.outputscale[index].item(), self.likelihood.noise[index].item()
            whiten = np.linalg.inv(np.linalg.cholesky(among[index] + 1e-9 * variance * np.eye(len(among[index]))))
            features = whiten @ across[index]
            strength, axes = np.linalg.eigh(features @ features.T / noise)
            strength, basis = strength.clip(0), axes.T @ whiten
            seen = axes.T @ features @ self.train_targets[index].numpy() / noise
            process = StateProcess(
                length_scales=(scaled.base_kernel.lengthscale[index, 0].numpy() * self.query_unit).tolist(),
                scale=unit * variance**0.5,
                noise=unit * noise**0.5,
                weights=(unit * variance * basis.T @ (seen / (1 + strength))).tolist(),
                explained=(np.sqrt(variance * strength / (1 + strength))[:, None] * basis).tolist(),
            )
            processes.append(process)
        return tuple(processes)
