"""What a bias expects of a log: a band round each angle, and the chance that the robot falls."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from ukemi_core.types import Array
from ukemi_sim.bias.model import Bias
from ukemi_sim.bias.replaying import Replay
from ukemi_sim.bias.scatter import COVERAGE, Scatter
from ukemi_sim.physics.playback import Played, playbacks

DRAWS = 40
"""So many robots are drawn from the posterior."""

_MOST_JOINT_SECONDS = 20_000.0  # Of all draws that are replayed at once, which bounds the memory.


def with_uncertainty(replays: Sequence[Replay], bias: Bias, free: bool, seed: int) -> list[Replay]:
    """Replay the logs again on robots that are drawn from the posterior.

    A band reaches as far as two parts that add as independent errors do. One is the spread of those robots, which grows
    where the bias has seen nothing. The other is the bias's `Scatter`.

    Args:
        replays: Of the bias's mean.
        bias: The posterior.
        free: Whether the torso was left to itself in `replays`.
        seed: Picks the robots.

    Returns:
        The replays with their `band`, and if they are free also with their `fall_probability`.
    """
    dynamics = bias.sample(DRAWS, np.random.default_rng(seed))
    # A bias of version 1 knows only its mean error, which is about half of what nine of ten errors stay within.
    scatter = bias.scatter or Scatter(floor=2 * (bias.error_after or 0.0), share=0.0)
    results = []
    for replay in replays:
        log = replay.log
        (playback,) = playbacks([log], free)
        batches = int(DRAWS * log.duration * len(bias.joints) / _MOST_JOINT_SECONDS) + 1
        positions = []
        falls = []
        for variants in np.array_split(np.arange(dynamics.count), min(batches, dynamics.count)):
            played: Played = playback.play(dynamics.take(variants), shortcut=True)[0]
            positions.append(played.position.astype(np.float32))
            falls.append(playback.fell(played))
        reach = np.hypot(_spread(np.concatenate(positions)), scatter.half_width(log, replay.simulated))
        band = replay.simulated - reach, replay.simulated + reach
        fall_probability = float(np.concatenate(falls).mean()) if free else None
        results.append(replace(replay, band=band, fall_probability=fall_probability))
    return results


def _spread(positions: Array) -> Array:
    """Return half the width of the draws' band. It is scaled up from their quartiles, which a few falls do not move."""
    lower, upper = np.quantile(positions, [0.25, 0.75], axis=0)
    return (upper - lower) / 2 * ndtri((1 + COVERAGE) / 2) / ndtri(0.75)
