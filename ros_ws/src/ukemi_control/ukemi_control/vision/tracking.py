"""Tracking with no robot connected: checking the cameras, and following markers through live frames or a video."""

import contextlib
import itertools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ukemi_control.devices.tracking import advance_between
from ukemi_control.vision.calibration import sources_for, virtual_line
from ukemi_control.vision.camera_file import CameraFile, load_cameras
from ukemi_control.vision.patterns import marker_names
from ukemi_control.vision.quality import Quality, quality_of
from ukemi_control.vision.sources import open_source
from ukemi_control.vision.tracker import Sample, Tracker
from ukemi_core.errors import InputError
from ukemi_core.files import PathLike
from ukemi_core.robot import Robot
from ukemi_core.tables import as_text, write_table
from ukemi_core.types import Array

REST_TIME = 0.5
"""A walking robot's pose is the mean over so long a rest [s]."""

_CHECKED_SAMPLES = 60
_FEWEST_AT_REST = 4
_AT_REST = 0.002  # The two halves of a rest lie so close together on the floor [m].


class Summary(NamedTuple):
    """What a stretch of tracking came to."""

    frames: int
    seen: dict[str, float]
    """The share of the frames that showed each marker."""
    distance: float | None
    """Of a walk, along its starting direction [m]. None unless the robot was seen at rest at both ends."""
    heading: float | None
    """By which it had turned to its left [rad]."""
    warnings: list[str]

    def lines(self) -> list[str]:
        """Return it for people."""
        lines = [f"{name}: seen in {share:.0%} of {self.frames} frames" for name, share in self.seen.items()]
        if self.distance is not None and self.heading is not None:
            lines.append(f"Distance {self.distance * 100:z.1f} cm, heading {math.degrees(self.heading):z.1f}°")
        return lines + [f"Warning: {text}" for text in self.warnings]


def track(
    file: CameraFile, robot: Robot, sources: Sequence[str] = (), port: str = "virtual"
) -> Iterator[tuple[Sample, float]]:
    """Follow a robot's markers, for as long as frames come.

    Args:
        file: The cameras, from `load_cameras`.
        robot: The description.
        sources: In place of those in the file, such as videos that the same cameras made.
        port: The virtual unit whose cameras are meant, if any are.

    Yields:
        Each sample, and how old it was once it was known [s].

    Raises:
        InputError: A source cannot be used, or its frames are not of the calibrated size.
        HardwareError: A camera is missing, or fails.
    """
    names = sources_for(file, sources)
    tracker = Tracker(file, marker_names(robot))
    with virtual_line(names, robot, port) as channel, contextlib.ExitStack() as stack:
        opened = [
            stack.enter_context(open_source(name, camera.size, channel, file.marker_size))
            for name, camera in zip(names, file.cameras, strict=True)
        ]
        while sample := tracker.next(opened):
            yield sample, opened[0].now() - sample.stamp


def check_cameras(path: PathLike, robot: Robot, sources: Sequence[str] = (), port: str = "virtual") -> Quality:
    """Watch a robot at rest for two seconds, and return the cameras' rate, delay and noise. See `track`."""
    file = load_cameras(path, robot)
    tracked = list(itertools.islice(track(file, robot, sources, port), _CHECKED_SAMPLES))
    if len(tracked) < 2:
        raise InputError("The video is too short to judge a camera by. Film the robot at rest for two seconds.")
    samples, delays = zip(*tracked, strict=True)
    return quality_of(samples, delays, robot, len(file.cameras))


def pose_at_rest(samples: Sequence[Sample]) -> Array | None:
    """Average the first marker over some samples, unless it is hardly seen or moves.

    Returns:
        Its position [m], and its heading as a quaternion (w, x, y, z), shape (7,); or None.
    """
    seen = [sample for sample in samples if np.isfinite(sample.heading[0])]
    if len(seen) < max(_FEWEST_AT_REST, len(samples) / 2):
        return None
    positions = np.array([sample.position_in_base[0] for sample in seen])
    first_half, second_half = (half.mean(axis=0) for half in np.array_split(positions[:, :2], 2))
    if math.dist(first_half, second_half) > _AT_REST:
        return None
    return pose_of(positions.mean(axis=0), np.angle(np.mean([np.exp(1j * sample.heading[0]) for sample in seen])))


def pose_of(position: Array, heading: float) -> Array:
    """Return a position [m] followed by the quaternion (w, x, y, z) of a heading [rad], shape (7,)."""
    return np.array([*position, math.cos(heading / 2), 0.0, 0.0, math.sin(heading / 2)])


def summarise(samples: Sequence[Sample], robot: Robot) -> Summary:
    """Count what some samples show. A walk is measured from their first half second to their last."""
    if not samples:
        raise InputError("No frame was read. Check the source.")
    shares = np.isfinite([sample.heading for sample in samples]).mean(axis=0).tolist()
    warnings = sorted({sample.trouble for sample in samples} - {""})[:1]
    distance = heading = None
    if not robot.camera:
        start = pose_at_rest([sample for sample in samples if sample.stamp <= samples[0].stamp + REST_TIME])
        end = pose_at_rest([sample for sample in samples if sample.stamp >= samples[-1].stamp - REST_TIME])
        if start is None or end is None:
            warnings.append("There is no distance: the marker must be seen at rest for the first and last half second.")
        else:
            distance, heading = advance_between(start, end)
    return Summary(len(samples), dict(zip(marker_names(robot), shares, strict=True)), distance, heading, warnings)


def write_samples(samples: Sequence[Sample], robot: Robot, path: PathLike) -> None:
    """Write CSV: the time [s], then each marker's x, y, z [m] and heading [rad]. One that is not seen is left blank."""
    if not samples:
        return
    heading = ["time", *(as_text(f"{name}.{part}") for name in marker_names(robot) for part in (*"xyz", "heading"))]
    numbers = (
        [one.stamp - samples[0].stamp, *np.column_stack([one.position_in_base, one.heading]).flat] for one in samples
    )
    rows = ([f"{value:.6f}" if math.isfinite(value) else "" for value in row] for row in numbers)
    write_table(path, itertools.chain([heading], rows))
