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
_TYPICAL_LENGTH = 1.5
_TYPICAL_SCALE = 1.0
_SPREAD = 0.7  # Of the log-normal priors. Without them so few samples are overfitted, as the paper found.


class StateRegression(gpytorch.models.ExactGP):
    """A batch of sparse processes (Titsias, "Variational Learning of Inducing Variables in Sparse Gaussian Processes").

    Args:
        queries: As for `predict_into`, shape (samples, states + 2 inputs).
        targets: What the model's next states lacked, shape (samples, states).
        inducing: Indices of the samples on which the processes rest.
    """

    def __init__(self, queries: Array, targets: Array, inducing: Array) -> None:
        batch = torch.Size([targets.shape[1]])
        query_unit = np.maximum(queries.std(axis=0), 1e-9)
        target_unit = np.maximum(np.sqrt(np.mean(targets**2, axis=0)), 1e-12)
        x = torch.tensor(queries / query_unit).expand(*batch, -1, -1)
        y = torch.tensor((targets / target_unit).T)
        noise_floor = gpytorch.constraints.GreaterThan(0.01)
        super().__init__(x, y, gpytorch.likelihoods.GaussianLikelihood(batch_shape=batch, noise_constraint=noise_floor))
        self.query_unit = query_unit
        self.target_unit = target_unit

        length_limits = gpytorch.constraints.Interval(*_LENGTHS)
        smooth = gpytorch.kernels.RBFKernel(
            ard_num_dims=queries.shape[1], batch_shape=batch, lengthscale_constraint=length_limits
        )
        scaled = gpytorch.kernels.ScaleKernel(smooth, batch_shape=batch)
        self.kernel = gpytorch.kernels.InducingPointKernel(scaled, x[:, inducing].clone(), self.likelihood)
        self.kernel.inducing_points.requires_grad_(False)
        self.double()

        smooth.lengthscale = _TYPICAL_LENGTH
        scaled.outputscale = _TYPICAL_SCALE**2
        self.likelihood.noise = 0.3
        length_prior = gpytorch.priors.NormalPrior(np.log(_TYPICAL_LENGTH), _SPREAD)
        smooth.register_prior("length_prior", length_prior, lambda kernel: kernel.lengthscale.log())
        scale_prior = gpytorch.priors.NormalPrior(2 * np.log(_TYPICAL_SCALE), 4 * _SPREAD)
        scaled.register_prior("scale_prior", scale_prior, lambda kernel: kernel.outputscale.log())

    def forward(self, x: torch.Tensor) -> gpytorch.distributions.MultivariateNormal:
        """Return the prior at scaled queries of shape (states, samples, states + 2 inputs)."""
        return gpytorch.distributions.MultivariateNormal(x.new_zeros(x.shape[:-1]), self.kernel(x))

    def fit(self) -> None:
        """Learn the hyperparameters by marginal likelihood."""
        evidence = gpytorch.mlls.ExactMarginalLogLikelihood(self.likelihood, self)
        x = self.train_inputs[0]
        y = self.train_targets
        free = [parameter for parameter in self.parameters() if parameter.requires_grad]
        with warnings.catch_warnings(action="ignore", category=NumericalWarning):  # It tells of each added jitter.
            minimise(lambda: -evidence(self(x), y).sum(), free, _ITERATIONS)

    @torch.no_grad()
    def export(self) -> tuple[StateProcess, ...]:
        """Return the posteriors as plain numbers, in the samples' own units."""
        kernel = self.kernel.base_kernel
        points = self.kernel.inducing_points
        among_points = kernel(points, points).to_dense().numpy()
        points_to_samples = kernel(points, self.train_inputs[0]).to_dense().numpy()
        processes = []
        for index, unit in enumerate(self.target_unit):
            variance = kernel.outputscale[index].item()
            noise_variance = self.likelihood.noise[index].item()
            length_scales = kernel.base_kernel.lengthscale[index, 0].numpy() * self.query_unit

            # In the features Φ = L⁻¹ K(points, samples), with L Lᵀ = K(points, points), the process is a linear
            # regression with a standard normal prior. Its posterior is independent along the eigenvectors of Φ Φᵀ.
            jitter = 1e-9 * variance * np.eye(len(among_points[index]))
            whiten = np.linalg.inv(np.linalg.cholesky(among_points[index] + jitter))
            features = whiten @ points_to_samples[index]
            data_precision, axes = np.linalg.eigh(features @ features.T / noise_variance)
            data_precision = data_precision.clip(0)
            basis = axes.T @ whiten
            projected_targets = axes.T @ features @ self.train_targets[index].numpy() / noise_variance
            weights = unit * variance * basis.T @ (projected_targets / (1 + data_precision))
            explained = np.sqrt(variance * data_precision / (1 + data_precision))[:, None] * basis

            process = StateProcess(
                length_scales=length_scales.tolist(),
                scale=unit * variance**0.5,
                noise=unit * noise_variance**0.5,
                weights=weights.tolist(),
                explained=explained.tolist(),
            )
            processes.append(process)
        return tuple(processes)
