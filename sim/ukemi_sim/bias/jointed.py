"""The physical fit of a robot with several joints, each with a servo in it.

Two kinds of step take turns. The quick kind fits the servos alone, each under the load that it met in the last replay.
The slow kind differences whole replays, and so also sees the body, the floor and the zeros. It leaves out each joint's
own strength and friction, which would double its cost, unless that joint stands out.
"""

from collections.abc import Sequence

import numpy as np

from ukemi_core.types import Array, Progress, quiet
from ukemi_sim.bias.model import Bias
from ukemi_sim.bias.polish import polish
from ukemi_sim.bias.probes import Probe, SimplexDifferences
from ukemi_sim.bias.residuals import Residuals
from ukemi_sim.cluster import Workers
from ukemi_sim.physics import dynamics
from ukemi_sim.physics.playback import Playback
from ukemi_sim.physics.solo import SoloPlayback

_TEMPERING = 0.25  # A robot's errors are also shared between its joints, which their autocorrelation does not show.
_EFFORT = 190.0  # Rounds times seconds of log times joints, within limits.
_SOLO_ITERATIONS = 3
_QUICK_WIDTH = 1.4  # At which a simplex measures as surely as central differences do.
_FIXED_WIDTH = 1.0  # For the whole replays of a fixed robot, which are smooth.
_FLOATING_WIDTH = 2.2  # Contacts make them rough.
_SOLO_SHARES = np.array([0.0, 0.5, 1.0])  # Of a quick step, among which a real replay chooses.
_FLOOR_FACTORS = np.array([0.6, 1.0, 2.0, 4.0])
_WEAK = 0.55  # The relative strength at which each servo is tried.
_CLEAR_LOSS = 10.0  # Fits whose losses differ by less cannot be told apart.
_STANDING_OUT = 2.5  # In spreads of the prior.
_OF_SERVOS = {"delay", *dynamics.SERVO_QUANTITIES, *dynamics.FIRMWARE_QUANTITIES, *dynamics.LIMP_QUANTITIES}


def fit_quantities(
    groups: Sequence[Playback],
    prior: Bias,
    guesses: Array,
    earlier: Bias | None,
    random: np.random.Generator,
    progress: Progress,
    workers: Workers,
) -> Bias:
    """Fit the physical quantities.

    Args:
        groups: The logs.
        prior: Without Gaussian processes.
        guesses: Coordinates, shape (guesses, coordinates). The fit begins at the best.
        earlier: One more guess. If it is the best, long logs take one round in place of two.
        random: The source of randomness.
        progress: Hears the error after each round.
        workers: They share the whole replays.

    Returns:
        The posterior.
    """
    fit = _Fit(groups, prior, random, workers)
    losses = fit.move_to_best(np.vstack([guesses, prior.coordinates_like(earlier)]) if earlier else guesses)
    fit.fit_servos()
    fit.try_other_floors()
    fit.try_weak_servos()
    joint_seconds = sum(log.duration * len(prior.joints) for group in groups for log in group.logs)
    rounds = int(np.clip(_EFFORT / joint_seconds, 2, 6))  # A whole robot is slow, and gains little after a few.
    if losses.argmin() == len(guesses) and joint_seconds > _EFFORT:
        rounds = 1
    for number in range(1, rounds + 1):
        fit.fit_whole()
        fit.fit_servos()
        progress(f"Learning: step {number} of {rounds}, error {fit.error}")
    posterior = {"mean": fit.mean.tolist(), "covariance": fit.covariance().tolist(), "stand_ins": fit.stand_ins}
    return prior.model_copy(update=posterior)


class _Fit:
    """The coordinates so far, and the steps that move them."""

    def __init__(self, groups: Sequence[Playback], prior: Bias, random: np.random.Generator, workers: Workers) -> None:
        self._groups = groups
        self._prior = prior
        self._random = random
        self._whole = Residuals(groups, prior, _TEMPERING, workers)
        self._slow_probe = SimplexDifferences(_FLOATING_WIDTH if groups[0].scene.floating else _FIXED_WIDTH)
        self.mean = np.array(prior.mean)
        self.error = ""
        """The replay's, as text."""
        self._owners, _, kinds = np.transpose([name.rpartition(".") for name in prior.quantities])
        self._is_own = np.isin(kinds, list(dynamics.JOINT_QUANTITIES))
        self._is_of_servos = np.isin(kinds, list(_OF_SERVOS))
        self._is_suspect = np.zeros(len(kinds), dtype=bool)
        self.stand_ins: tuple[str, ...] = ()
        """As in `Bias`."""
        self._quick_covariance = np.array(prior.covariance)
        self._slow_covariance = np.array(prior.covariance)

    def covariance(self) -> Array:
        """Return the slow steps' covariance, with the quick steps' for the coordinates that those left out."""
        is_quick = self._is_own & ~self._is_suspect
        return np.where(
            np.outer(is_quick, is_quick), self._quick_covariance, self._slow_covariance * np.outer(~is_quick, ~is_quick)
        )

    def move_to_best(self, candidates: Array) -> Array:
        """Replay rows of coordinates, and go to the one with the least loss. Return each one's loss."""
        whitened = self._whole.clip((candidates - self._whole.mean) / self._whole.spread)
        residuals = self._whole(whitened)
        noise = self._whole.noise(residuals[np.abs(residuals).mean(axis=1).argmin()])
        losses = noise.loss(residuals, whitened)
        best = losses.argmin()
        self.mean = self._whole.mean + self._whole.spread * whitened[best]
        self.error = self._whole.describe(residuals[best])
        return losses

    def fit_servos(self) -> None:
        """Take a quick step."""
        solos = [SoloPlayback(group, self._prior.dynamics(self.mean[None])) for group in self._groups]
        is_free = (self._is_of_servos | self._is_own) & ~self._is_suspect
        alone = Residuals(solos, self._prior, _TEMPERING)
        probe = SimplexDifferences(_QUICK_WIDTH)
        found = self._polished(alone, is_free, probe, _SOLO_ITERATIONS, self._quick_covariance)
        self.move_to_best(self.mean + _SOLO_SHARES[:, None] * (found - self.mean))

    def fit_whole(self) -> None:
        """Take a slow step."""
        stands_out = self._is_own & (np.abs(self.mean - self._whole.mean) > _STANDING_OUT * self._whole.spread)
        self._is_suspect |= self._is_own & np.isin(self._owners, self._owners[stands_out])
        is_free = ~self._is_own | self._is_suspect
        self.mean = self._polished(self._whole, is_free, self._slow_probe, 1, self._slow_covariance)

    def try_other_floors(self) -> None:
        """A soft floor also stands in for flexing legs. Near a hard floor, differences would not show that it helps."""
        if "floor_softness" in self._prior.quantities:
            candidates = np.tile(self.mean, (len(_FLOOR_FACTORS), 1))
            candidates[:, self._prior.quantities.index("floor_softness")] += np.log(_FLOOR_FACTORS)
            self.move_to_best(candidates)

    def try_weak_servos(self) -> None:
        """An ankle's load depends on how its foot lands. Under a fixed load, a weak one would seem sticky.

        If a joint of either leg could as well be the weak one, the model lacks something that both have, such as soles
        that roll. Their strengths may stand in for that, and tell nothing of the servos.
        """
        joints = list(dict.fromkeys(self._owners[self._is_own]))
        candidates = np.tile(self.mean, (1 + len(joints), 1))
        for candidate, joint in zip(candidates[1:], joints, strict=True):
            candidate[self._prior.quantities.index(f"{joint}.relative_strength")] = np.log(_WEAK)
            candidate[self._prior.quantities.index(f"{joint}.relative_friction")] = 0.0
        losses = self.move_to_best(candidates)

        added_loss = dict(zip(joints, losses[1:] - losses[0], strict=True))
        biped = self._groups[0].logs[0].robot.biped
        for pair in zip(biped.left.joints, biped.right.joints, strict=False) if biped else ():
            left, right = (added_loss.get(joint, np.inf) for joint in pair)
            if max(left, right) < _CLEAR_LOSS and abs(left - right) < _CLEAR_LOSS:
                self.stand_ins += tuple(f"{joint}.relative_strength" for joint in pair)

    def _polished(self, of_all: Residuals, is_free: Array, probe: Probe, iterations: int, covariance: Array) -> Array:
        """Return all coordinates once some are fitted, and write the covariance of those into `covariance`."""
        free = np.flatnonzero(is_free)
        residuals = of_all.over(free, self.mean)
        mean = self.mean.copy()
        start = self.mean[None, free]
        mean[free], covariance[np.ix_(free, free)] = polish(
            residuals, start, iterations, self._random, quiet, moves=2, probe=probe
        )
        return mean
