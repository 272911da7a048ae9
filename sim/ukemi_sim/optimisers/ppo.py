"""Training a small network by PPO (Schulman and others, "Proximal Policy Optimization Algorithms")."""

import itertools
from collections.abc import Sequence

import numpy as np
import torch

from ukemi_core.types import Array
from ukemi_sim.optimisers.episodes import Episodes

HIDDEN = 96, 64
"""The sizes of the actor's hidden layers."""

_CRITIC_HIDDEN = 128, 64
_TRACE = 0.9  # The lambda of generalised advantage estimation.
_CLIP = 0.2
_EPOCHS = 4
_MINIBATCHES = 4
_CRITIC_RATE = 2e-3
_FIRST_RATE, _HIGHEST_RATE = 5e-4, 3e-3  # Of the actor, whose rate follows the divergence.
_RATE_FACTOR = 1.25


def first_layers(sizes: Sequence[int], random: np.random.Generator) -> list[Array]:
    """Return a random network whose outputs are zero. Each layer has the shape (inputs + 1, outputs)."""
    layers = []
    for inputs, outputs in itertools.pairwise(sizes):
        layers.append(np.vstack([random.normal(0, inputs**-0.5, (inputs, outputs)), np.zeros(outputs)]))
    layers[-1][:] = 0.0
    return layers


class ProximalPolicy:
    """An actor, and the critic that judges its actions.

    Args:
        layers: The first actor, as from `first_layers`.
        hints: How many more inputs the critic has.
        random: Draws the critic and the minibatches.
    """

    def __init__(self, layers: Sequence[Array], hints: int, random: np.random.Generator) -> None:
        self._random = random
        self._actor = _trainable(layers)
        self._critic = _trainable(first_layers((len(layers[0]) - 1 + hints, *_CRITIC_HIDDEN, 1), random))
        self._actor_optimiser = torch.optim.Adam(self._actor, _FIRST_RATE)
        self._critic_optimiser = torch.optim.Adam(self._critic, _CRITIC_RATE)

    @property
    def layers(self) -> list[Array]:
        """The actor as it stands."""
        return [layer.detach().numpy().astype(float) for layer in self._actor]

    def learn(self, episodes: Episodes, noise: float, divergence: float) -> None:
        """Improve the critic and the actor on some episodes of the present actor.

        Args:
            episodes: Their costs are summed without a discount.
            noise: The standard deviation that was added to each action.
            divergence: By about how much the actions' distribution should change [nats]. Zero leaves the actor alone.
        """
        seen = torch.as_tensor(np.concatenate([episodes.inputs, episodes.hints], axis=2), dtype=torch.float32)
        with torch.no_grad():
            expected = _respond(self._critic, seen)[..., 0].numpy() * episodes.running
        excess = _excess_costs(episodes.costs * episodes.running, expected)
        running = torch.as_tensor(episodes.running)
        seen = seen[running]
        inputs = seen[:, : episodes.inputs.shape[2]]
        actions = torch.as_tensor(episodes.actions, dtype=torch.float32)[running]
        targets = torch.as_tensor(expected + excess)[running]
        advantages = -torch.as_tensor(excess)[running]
        advantages = (advantages - advantages.mean()) / (advantages.std() + 1e-9)
        with torch.no_grad():
            means_before = _respond(self._actor, inputs)
        surprise_before = ((actions - means_before) ** 2).sum(dim=1)

        for _ in range(_EPOCHS):
            for rows in torch.as_tensor(self._random.permutation(len(seen))).tensor_split(_MINIBATCHES):
                critic_error = _respond(self._critic, seen[rows])[:, 0] - targets[rows]
                _descend(self._critic_optimiser, self._critic, (critic_error**2).mean())
                if divergence:
                    surprise = ((actions[rows] - _respond(self._actor, inputs[rows])) ** 2).sum(dim=1)
                    ratio = torch.exp(((surprise_before[rows] - surprise) / (2 * noise**2)).clamp(max=5.0))
                    gain = torch.minimum(ratio * advantages[rows], ratio.clamp(1 - _CLIP, 1 + _CLIP) * advantages[rows])
                    _descend(self._actor_optimiser, self._actor, -gain.mean())
        if divergence:
            with torch.no_grad():
                moved = ((_respond(self._actor, inputs) - means_before) ** 2).sum(dim=1).mean() / (2 * noise**2)
            settings = self._actor_optimiser.param_groups[0]
            factor = _RATE_FACTOR if moved < divergence else 1 / _RATE_FACTOR
            settings["lr"] = min(settings["lr"] * factor, _HIGHEST_RATE)


def _excess_costs(costs: Array, expected: Array) -> Array:
    """Estimate by how much each action cost more than the critic expected. All have the shape (episodes, ticks)."""
    surprises = costs + np.pad(expected[:, 1:], [(0, 0), (0, 1)]) - expected
    excess = surprises.astype(np.float32)
    for tick in reversed(range(costs.shape[1] - 1)):
        excess[:, tick] += _TRACE * excess[:, tick + 1]
    return excess


def _trainable(layers: Sequence[Array]) -> list[torch.Tensor]:
    return [torch.tensor(layer, dtype=torch.float32, requires_grad=True) for layer in layers]


def _respond(layers: Sequence[torch.Tensor], inputs: torch.Tensor) -> torch.Tensor:
    for layer in layers[:-1]:
        inputs = torch.tanh(inputs @ layer[:-1] + layer[-1])
    return inputs @ layers[-1][:-1] + layers[-1][-1]


def _descend(optimiser: torch.optim.Optimizer, layers: Sequence[torch.Tensor], loss: torch.Tensor) -> None:
    optimiser.zero_grad()
    loss.backward()
    torch.nn.utils.clip_grad_norm_(layers, 1.0)
    optimiser.step()
