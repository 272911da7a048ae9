"""Training networks by SciPy's quasi-Newton method."""

from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import NamedTuple, Self

import numpy as np
from scipy.optimize import minimize

from ukemi_control.pulses.network import Network
from ukemi_core.types import Array

Loss = Callable[[Array], tuple[float, Array]]
"""Given a network's outputs, returns the loss and its gradient by them."""

_DECAY = 1e-7  # The price of a weight's square. It keeps a network smooth between its examples.


def backward(network: Network, activations: Sequence[Array], slope: Array) -> tuple[list[Array], Array]:
    """Propagate a loss's gradient back through a network.

    Args:
        network: The network.
        activations: What `Network.activations` gave for some examples.
        slope: The loss's gradient by the outputs, shape (count, outputs).

    Returns:
        The gradients by each of `layers` and then by `direct`, and the gradient by the inputs, shape (count, inputs).
    """
    gradients = [activations[0].T @ slope]
    around = slope @ network.direct.T
    for depth in reversed(range(len(network.layers))):
        units = activations[depth]
        gradients.insert(0, np.vstack([units.T @ slope, slope.sum(axis=0)]))
        slope = slope @ network.layers[depth][:-1].T
        if depth:
            slope *= 1 - units**2
    return gradients, slope + around


def squares(targets: Array, weights: Array | float) -> Loss:
    """Make a loss that is the mean over the examples of their weighted squared errors.

    Args:
        targets: The wanted outputs, shape (count, outputs).
        weights: One weight, or one for each output.

    Returns:
        A function from a network's outputs to the loss and its gradient.
    """

    def loss(outputs: Array) -> tuple[float, Array]:
        weighted = weights * (outputs - targets) / len(targets)
        return float(np.vdot(weighted, outputs - targets)), 2 * weighted

    return loss


class NetworkTrainer(NamedTuple):
    """A network in training. Its `core` sees inputs of unit spread, and learns what a linear fit leaves over."""

    core: Network
    centre: Array
    spread: Array
    linear: Array
    """Shape (inputs + 1, outputs)."""
    leftover: Array
    """The spread of what that leaves, shape (outputs,)."""

    @classmethod
    def of(cls, inputs: Array, targets: Array, hidden: Sequence[int], random: np.random.Generator) -> Self:
        """Begin with random weights, for examples of shapes (count, inputs) and (count, outputs)."""
        sizes = (inputs.shape[1], *hidden, targets.shape[1])
        padded = np.column_stack([inputs, np.ones(len(inputs))])
        layers = tuple(random.normal(0, 0.7 / np.sqrt(one), (one + 1, other)) for one, other in pairwise(sizes))
        linear = np.linalg.lstsq(padded, targets)[0]
        core = Network(layers, np.zeros((sizes[0], sizes[-1])))
        leftover = (targets - padded @ linear).std(axis=0)
        return cls(core, inputs.mean(axis=0), np.maximum(inputs.std(axis=0), 1e-3), linear, leftover)

    def trained(self, inputs: Array, loss: Loss, iterations: int) -> Self:
        """Return the trainee after some iterations on a loss, which should be about 1 for an untrained one."""
        scaled = (inputs - self.centre) / self.spread
        base = inputs @ self.linear[:-1] + self.linear[-1]
        parts = (*self.core.layers, self.core.direct)
        ends = np.cumsum([0, *(part.size for part in parts)]).tolist()

        def unpacked(weights: Array) -> Network:
            found = [weights[a:b].reshape(part.shape) for (a, b), part in zip(pairwise(ends), parts, strict=True)]
            return Network(tuple(found[:-1]), found[-1])

        def objective(weights: Array) -> tuple[float, Array]:
            activations = (core := unpacked(weights)).activations(scaled)
            value, slope = loss(base + self.leftover * activations[-1])
            gradient = np.concatenate(backward(core, activations, self.leftover * slope)[0], axis=None)
            return value + _DECAY * float(weights @ weights), gradient + 2 * _DECAY * weights

        options = {"maxiter": iterations, "maxcor": 30, "ftol": 0.0, "gtol": 1e-9}
        found = minimize(objective, np.concatenate(parts, axis=None), jac=True, method="L-BFGS-B", options=options)
        return self._replace(core=unpacked(found.x))

    def network(self) -> Network:
        """Return the network from the inputs to the outputs as they are."""
        first, *hidden, last = self.core.layers
        first = np.vstack([first[:-1] / self.spread[:, None], first[-1] - self.centre / self.spread @ first[:-1]])
        direct = self.core.direct / self.spread[:, None] * self.leftover
        last = last * self.leftover
        last[-1] += self.linear[-1] - self.centre @ direct
        return Network((first, *hidden, last), direct + self.linear[:-1])
