"""Where every kind of fit begins: the torque balance's guesses at the quantities and at the processes."""

from collections.abc import Container, Sequence

import numpy as np

from ukemi_core.robot import Robot
from ukemi_core.types import Array
from ukemi_sim.bias.model import Bias
from ukemi_sim.bias.observe import TorqueBalance
from ukemi_sim.bias.process import Process
from ukemi_sim.physics.dynamics import drive_trains
from ukemi_sim.physics.playback import Playback

_FEWEST_MOVING_SAMPLES = 20
_FIT_SAMPLES = 360


def fit_processes(
    robot: Robot, torque_balance: TorqueBalance, random: np.random.Generator, most_samples: int = _FIT_SAMPLES
) -> tuple[dict[str, Process], list[float]]:
    """Return each drive train's Gaussian process, and the weights that ridge regression gives them all.

    The hyperparameters of each are fitted to `most_samples`, at a cost that grows with the cube of that.
    """
    from ukemi_sim.bias.regression import fit_process  # Imported late, so that merely using a bias loads no torch.

    processes = {}
    weights = []
    for train in drive_trains(robot):
        in_train = torque_balance.train == train
        inputs = torque_balance.inputs[in_train & torque_balance.moving]
        targets = torque_balance.unexplained[in_train & torque_balance.moving]
        if len(inputs) < _FEWEST_MOVING_SAMPLES:
            processes[train] = Process()
            continue
        process = fit_process(inputs, targets, torque_balance.inputs[in_train], random, most_samples)
        processes[train] = process

        # unexplained torque = torque(x) - sign(speed) * friction(x)
        basis = process.basis(inputs)
        design = basis[:, 0] - np.sign(inputs[:, 1:2]) * basis[:, 1]
        ridge = 20 * targets.var() * np.eye(process.size)  # About 20 samples share each error.
        weights += np.linalg.solve(design.T @ design + ridge, design.T @ targets).tolist()
    return processes, weights


def prior_for(
    robot: Robot, groups: Sequence[Playback], processes: dict[str, Process], idle: Container[str] = ()
) -> Bias:
    """Return the prior with the quantities that some logs call for. `Bias.prior` explains the other arguments."""
    logs = [log for group in groups for log in group.logs]
    goes_limp = not all(log.torque_enabled.all() for log in logs)
    is_foreign = any(log.header.policy is None for log in logs)
    return Bias.prior(robot, processes, idle, goes_limp, is_foreign)


def posterior(prior: Bias, mean: Array, covariance: Array) -> Bias:
    """Return a bias with the coordinates of a prior, and another mean and covariance."""
    return prior.model_copy(update={"mean": mean.tolist(), "covariance": covariance.tolist()})


def with_weights(guesses: Array, weights: list[float]) -> list[Array]:
    """Return each row of physical coordinates with none, half and all of the regression's weights."""
    return [np.append(guess, share * np.array(weights)) for guess in guesses for share in (0, 0.5, 1)]


def physical_guesses(prior: Bias, balanced: Array) -> Array:
    """Return three rows of coordinates, evenly spaced from the prior's mean to the torque balance's answer.

    The balance's noisy loads make servos look too weak, so the truth may lie between. All three take its delay.
    """
    typical = np.array(prior.mean)
    delay_index = prior.quantities.index("delay")
    typical[delay_index] = balanced[delay_index]
    return np.linspace(typical, balanced, 3)
