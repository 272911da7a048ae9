"""How well the cameras measure markers at rest, and whether that is enough for the robot's task."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ukemi_control.vision.patterns import marker_names
from ukemi_control.vision.tracker import Sample
from ukemi_core.robot import Robot

RIG_NOISE = 0.001 / 3
"""A third of a rig's goal of 1 mm [m]."""
WALK_NOISE = 0.005
"""A tenth of what a walk of half a metre may be off by [m]."""
LONGEST_DELAY = 0.1
"""A rig's feedback is tuned for frames that are younger [s]."""

_LEAST_SEEN = 0.9
_LEAST_RATE = 0.8  # Of the robot file's.
_FEWEST_SAMPLES = 5


class Quality(NamedTuple):
    """What some samples of markers at rest show."""

    rate: float
    """[1/s]"""
    delay: float
    """From a frame's stamp until its markers are known [s]. What passes before the stamp cannot be seen here."""
    noise: float | None
    """The root mean square distance of the worst marker from its mean [m]. None if none was seen."""
    warnings: list[str]

    def lines(self) -> list[str]:
        """Return the figures and the warnings, for people."""
        noise = "unknown" if self.noise is None else f"{self.noise * 1e3:.2f} mm"
        figures = f"Camera: {self.rate:.0f} frames a second, noise {noise}, delay {self.delay * 1e3:.0f} ms"
        return [figures, *(f"Warning: {text}" for text in self.warnings)]

    def to_json(self) -> dict[str, Any]:
        """Return the fields by name."""
        return self._asdict()


def quality_of(samples: Sequence[Sample], delays: Sequence[float], robot: Robot, cameras: int) -> Quality:
    """Judge samples of a robot at rest.

    Args:
        samples: At least two, in order.
        delays: How old each was once it was known [s].
        robot: A rig, whose loop the cameras feed, or a walking robot.
        cameras: How many made the samples.
    """
    positions = np.array([sample.position_in_base for sample in samples])
    is_seen = np.isfinite(positions[..., 0])
    rate = (len(samples) - 1) / (samples[-1].stamp - samples[0].stamp)
    delay = float(np.median(delays))
    judged = is_seen.sum(axis=0) >= _FEWEST_SAMPLES
    noise = float(np.sqrt(np.nanvar(positions[:, judged], axis=0, ddof=1).sum(axis=1)).max()) if judged.any() else None

    warnings = sorted({sample.trouble for sample in samples} - {""})[:1]
    hidden = [
        name for name, share in zip(marker_names(robot), is_seen[1:].mean(axis=0), strict=True) if share < _LEAST_SEEN
    ]
    if hidden and not warnings:
        warnings.append(f"The marker {', '.join(hidden)} is not seen, or not always. Every camera must see it.")
    most_noise = RIG_NOISE if robot.camera else WALK_NOISE
    if noise is not None and noise > most_noise:
        warnings.append(
            f"The noise is too high for the task's goal, which takes {most_noise * 1e3:.2g} mm at most. Come closer, "
            "add light, or print larger markers."
        )
    if robot.camera:
        warnings += _of_feedback(rate, delay, robot.camera.rate, cameras)
    return Quality(rate, delay, noise, warnings)


def _of_feedback(rate: float, delay: float, wanted_rate: float, cameras: int) -> list[str]:
    warnings = []
    if cameras == 1:
        warnings.append("One camera judges depth by a marker's size. That can be off by more than the goal of 1 mm.")
    if delay > LONGEST_DELAY:
        warnings.append(f"The delay is too long for feedback, which takes {LONGEST_DELAY * 1e3:g} ms at most.")
    if rate < _LEAST_RATE * wanted_rate:
        warnings.append(f"The robot's file expects {wanted_rate:g} frames a second. In dim light a webcam slows down.")
    return warnings
