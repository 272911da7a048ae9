"""Finding a bag's commands, and reading each kind of them as goals."""

import itertools
import re
from collections.abc import Iterator
from dataclasses import fields
from typing import Any

import numpy as np

from ukemi_control.representations.spline import Spline
from ukemi_core.errors import InputError
from ukemi_core.names import plain_name
from ukemi_sim.logs.bag_topics import STATE, Sample, Topics, joined
from ukemi_sim.logs.signals import LogOptions, Series, Signals

COMMAND = re.compile(r"command|cmd|goal|target|desired|setpoint|reference|joint_trajectory", re.IGNORECASE)
"""In the name of a topic that holds no measurements."""

_TRAJECTORY = "trajectory_msgs/msg/JointTrajectory"
_CONTROLLER_STATE = "/JointTrajectoryControllerState"
_NO_ANGLE = re.compile(r"velocit|effort|torque|cmd_vel|speed|current|pwm", re.IGNORECASE)
_POSITION = re.compile(r"(goal_|target_|desired_)?(positions?|angles?|pos|q)")
_TRAJECTORY_STEP = 0.02  # s


def read_goals(topics: Topics, states: str, signals: Signals, options: LogOptions) -> None:
    """Read the joints' goals from a bag's topics of commands.

    Args:
        topics: The bag's topics.
        states: The name of the topic that the angles came from.
        signals: The angles that were read. The goals and some notes are added in place.
        options: Its `commands` name the topics. Without them, the topics are looked for.

    Raises:
        InputError: No topic has commands for the joints, or two that were found have them for the same joint.
    """
    commands = _Commands(topics, signals, options)
    asked = bool(options.commands)
    used: list[str] = []
    unnamed: list[tuple[str, InputError]] = []
    for text in options.commands or _command_topics(topics, states):
        topic, _, field = text.partition(":")
        try:
            found = commands.goals(topics.named(topic), field, asked)
        except _Unnamed as error:
            if asked:
                raise
            unnamed.append((topic, error))
            continue
        if not asked and (twice := set(found) & set(signals.goal)):
            raise InputError(
                f"{topics.path} has commands for {min(twice)} on both {topic} and {', '.join(used)}. "
                "Choose with --commands, which may be repeated."
            )
        for name, series in found.items():
            signals.goal[name] = joined([series, signals.goal[name]], series.unit) if name in signals.goal else series
        if found:
            used.append(topic)
    if unnamed and not used and options.needs_goals:
        raise unnamed[0][1]
    signals.notes += [f"Left out {topic}, which names no joints." for topic, _ in unnamed]
    if not used and not asked and not options.needs_goals:
        return
    if not used:
        raise InputError(
            f"{topics.path} has no commands for its joints. Name their topic with --commands. {topics.listing()}"
        )
    signals.notes.append(f"Angles from {states}, and goals from {', '.join(used)}.")


def _command_topics(topics: Topics, states: str) -> list[str]:
    """A controller's own state has the goals as it sent them, which beats a trajectory that it was given."""
    if reported := [topic for topic in topics if topics.type_of(topic).endswith(_CONTROLLER_STATE)]:
        return reported
    named = (topic for topic in topics if COMMAND.search(topic) or topics.type_of(topic) == _TRAJECTORY)
    return [topic for topic in named if topic != states and not _NO_ANGLE.search(topic)]


class _Unnamed(InputError):
    """Commands do not say which joints they are for."""


class _Commands:
    def __init__(self, topics: Topics, signals: Signals, options: LogOptions) -> None:
        self._topics = topics
        self._path = topics.path
        self._signals = signals
        self._options = options

    def goals(self, topic: str, field: str, asked: bool) -> dict[str, Series]:
        """Return a topic's goals for the joints that have states. One that was not `asked` for may have none."""
        kind = self._topics.type_of(topic)
        unit = "rad"
        if kind == _TRAJECTORY:
            samples = self._trajectories(topic)
        elif kind.endswith(_CONTROLLER_STATE):
            samples = ((at, one.joint_names, _reference(one)) for at, one in self._topics.read(topic))
        elif kind == STATE:
            samples = (
                (at, state.name or self._options.joints, state.position) for at, state in self._topics.read(topic)
            )
        else:
            samples = self._other_commands(topic, field, asked)
            unit = ""
        known = {plain_name(name) for name in self._signals.position}
        given = self._options.goal_unit or self._options.angle_unit or unit or None
        found = self._topics.series(topic, samples).items()
        goals = {name: Series(one.time, one.values[:, 0], given) for name, one in found if plain_name(name) in known}
        if asked and not goals:
            raise InputError(f"{topic} in {self._path} has goals for none of {', '.join(self._signals.position)}.")
        return goals

    def _other_commands(self, topic: str, field: str, asked: bool) -> Iterator[Sample]:
        """A message names its joints in a field of text. Failing that the topic does, or the user."""
        joints = {plain_name(name): name for name in self._signals.position}
        parts = [re.sub(r"(joint)?(position)?(controller)?$", "", plain_name(part)) for part in topic.split("/")]
        in_topic = [joints[key] for part in parts for key in (part, f"{part}joint") if key in joints][:1]
        for arrival, message in self._topics.read(topic):
            content = {one.name: getattr(message, one.name) for one in fields(message) if one.name[0].islower()}
            kinds = "fiu" if field else "f"  # Integers count only where the user has named a field.
            numbers = [key for key, value in content.items() if np.asarray(value).dtype.kind in kinds]
            chosen = [field] if field else [key for key in numbers if _POSITION.fullmatch(key)] or numbers
            if len(chosen) != 1 or chosen[0] not in numbers:
                if not asked:
                    return
                raise InputError(
                    f"Which field of {topic} in {self._path} holds the goals? Name it as --commands {topic}:FIELD, "
                    f"from: {', '.join(content)}."
                )
            values = np.atleast_1d(content[chosen[0]])
            texts = ([value] if isinstance(value, str) else value for value in content.values())
            lists = [text for text in texts if isinstance(text, list) and text and isinstance(text[0], str)]
            named = (text for text in lists if len(text) == len(values) and plain_name(text[0]) in joints)
            candidates = [*named, in_topic, self._options.joints]
            if names := next((names for names in candidates if len(names) == len(values)), None):
                yield arrival, names, values
            elif len(values) and (asked or not lists):
                raise _Unnamed(
                    f"The commands on {topic} in {self._path} do not say which joints they are for. Name all "
                    f"{len(values)} in their order with --joints, or choose other topics with --commands."
                )

    def _trajectories(self, topic: str) -> Iterator[Sample]:
        """Each one sets out from the last goal, the first from the joints' angles. It holds until the next one."""
        states = {name: series.tidied() for name, series in self._signals.position.items()}
        alike = self._options.goal_unit in (None, self._options.angle_unit or "rad")
        goal_of = dict[str, float]()
        last: Any = (self._topics.duration, None)
        for (arrival, message), (replaced, _) in itertools.pairwise(itertools.chain(self._topics.read(topic), [last])):
            names = message.joint_names
            points = [point for point in message.points if len(point.positions)]
            if not points:
                continue
            begins = stamp if arrival < (stamp := self._topics.stamp(message)) < replaced else arrival
            for name, first in zip(names, points[0].positions, strict=True):
                known = alike and name in states and len(states[name].time)
                goal_of.setdefault(name, float(states[name].at(np.array(begins))) if known else first)
            times = [0.0, *(one.time_from_start.sec + one.time_from_start.nanosec / 1e9 for one in points)]
            given = all(len(one.velocities) for one in points)
            rest = np.zeros(len(names))
            rows = [
                [*map(goal_of.get, names), *rest],
                *([*p.positions, *(p.velocities if given else rest)] for p in points),
            ]
            knots = Series(np.array(times), np.array(rows)).tidied()
            positions, speeds = np.split(knots.values, 2, axis=1)
            end = min(knots.time[-1], replaced - begins)
            steps = np.append(np.arange(0, end, _TRAJECTORY_STEP), max(end, 0.0))
            goals = (
                Spline(knots.time, positions, speeds).at(steps)[0]
                if given
                else np.transpose([np.interp(steps, knots.time, column) for column in positions.T])
            )
            goal_of |= zip(names, goals[-1].tolist(), strict=True)
            yield from ((begins + step, names, goal) for step, goal in zip(steps, goals, strict=True))


def _reference(state: Any) -> Any:
    """Older controllers call it `desired`, and those in between have both."""
    filled = (getattr(state, key).positions for key in ("reference", "desired") if hasattr(state, key))
    return max(filled, key=len)
