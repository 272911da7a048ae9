"""The trial of a body without servos: the same kind of bag, with its whole pose and its torques in place of goals."""

import hashlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np

from ukemi_core.errors import InputError
from ukemi_core.files import Document, PathLike, parse_json, validate, validate_stored
from ukemi_core.trial import messages
from ukemi_core.trial.bag import Bag
from ukemi_core.trial.data import Event
from ukemi_core.trial.reader import read_topics
from ukemi_core.types import Array

_TOPICS = (messages.HEADER, messages.EVENTS, messages.STATES, messages.TORQUES, messages.POSE)


class BodyHeader(Document):
    """The body, the policy and the port that made a body's trial."""

    format: Literal["ukemi.body_trial"] = "ukemi.body_trial"
    version: Literal[1] = 1
    body: str
    joints: tuple[str, ...]
    model_xml: str
    policy: dict[str, Any]
    port: str


@dataclass(frozen=True, kw_only=True)
class Motion:
    """One run of a body, at two or more ticks."""

    time: Array
    """From zero [s], shape (ticks,)."""
    qpos: Array
    """MuJoCo's coordinates, shape (ticks, nq). They are for the playback: no sensor gives them."""
    position: Array | None = None
    """The policy's joints as measured [rad], shape (ticks, joints). None takes them and their speeds from `qpos`."""
    velocity: Array | None = None
    """Their speeds as measured [rad/s], of that shape."""
    torque: Array | None = None
    """As commanded from each tick to the next [N m], shape (ticks, inputs)."""


@dataclass(frozen=True, kw_only=True)
class BodyTrial:
    """A recorded run of a body."""

    path: Path
    header: BodyHeader
    motion: Motion
    events: tuple[Event, ...]

    @property
    def states(self) -> Array:
        """The measured angles [rad] and then speeds [rad/s], shape (ticks, 2 joints)."""
        assert self.motion.position is not None and self.motion.velocity is not None
        return np.hstack([self.motion.position, self.motion.velocity])

    @property
    def duration(self) -> float:
        """The time from the first tick to the last [s]."""
        return float(self.motion.time[-1])

    @property
    def digest(self) -> str:
        """A fingerprint of the measurements, which stays when the trial is moved or renamed."""
        return hashlib.sha256(self.states.astype("<f8").tobytes()).hexdigest()[:16]

    def event(self, kind: str) -> Event | None:
        """Return the first event of a kind, or None if there is none."""
        return next((event for event in self.events if event.kind == kind), None)


def save_body_trial(trial: BodyTrial) -> None:
    """Write a body's trial as a bag. If that is cut short, the folder is removed again.

    Args:
        trial: Its motion must have `position` and `velocity`.

    Raises:
        InputError: The trial's path exists, or cannot be written.
    """
    motion = trial.motion
    names = list(trial.header.joints)
    with Bag(trial.path, trial.header.model_dump_json(), _TOPICS) as bag:
        for tick, (position, velocity) in enumerate(trial.states.reshape(len(motion.time), 2, -1)):
            stamp = bag.stamp(motion.time[tick])
            bag.write(messages.STATES, stamp, messages.joint_state(stamp, names, position, velocity))
            if motion.torque is not None:
                bag.write(messages.TORQUES, stamp, messages.numbers(np.array(motion.torque[tick], dtype=float)))
            bag.write(messages.POSE, stamp, messages.numbers(np.array(motion.qpos[tick], dtype=float)))
        for event in trial.events:
            bag.write(messages.EVENTS, bag.stamp(event.time), messages.string(event.model_dump_json()))


def is_body_trial(path: PathLike) -> bool:
    """Tell whether a path is the folder or `.mcap` file of a body's trial."""
    try:
        storage = next(Path(path).glob("*.mcap"), Path(path))
        with storage.open("rb") as file:
            return b'{"format":"ukemi.body_trial"' in file.read(2**14)
    except OSError:
        return False


def load_body_trial(path: PathLike) -> BodyTrial:
    """Read a body's trial.

    Args:
        path: Its folder, or its `.mcap` file.

    Returns:
        The trial.

    Raises:
        InputError: It cannot be read, is no body's trial, was cut short, or is damaged.
    """
    path = Path(path)
    rows, complete = read_topics(path)
    if not complete or not rows[messages.HEADER]:
        raise InputError(f"{path} was cut short while it was written. Run its policy again.")
    header = validate_stored(BodyHeader, parse_json(rows[messages.HEADER][0], path), path)
    stamps = [stamp for stamp, _ in rows[messages.POSE]]

    def table(values: list[Any]) -> Array:
        has_every_tick = len(values) == len(stamps) and len(stamps) >= 2
        is_ragged = len({len(row) for row in values}) > 1
        if not has_every_tick or is_ragged or not np.isfinite(values).all():
            raise InputError(f"{path} is damaged: its topics are incomplete or hold no numbers. Copy it again.")
        return np.array(values)

    qpos = table([pose for _, pose in rows[messages.POSE]])
    position, velocity = np.split(table(rows[messages.STATES]), [len(header.joints)], axis=1)
    motion = Motion(
        time=np.array([stamp - stamps[0] for stamp in stamps]) / 1e9,
        qpos=qpos,
        position=position,
        velocity=velocity,
        torque=table(rows[messages.TORQUES]) if rows[messages.TORQUES] else None,
    )
    events = tuple(validate(Event, parse_json(text, path), path) for text in rows[messages.EVENTS])
    return BodyTrial(path=path, header=header, motion=motion, events=events)
