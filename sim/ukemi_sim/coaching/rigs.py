"""The five control rigs of Table 5. Each adds dials to one phase, and sets out from what the instruction asked."""

import math
from collections.abc import Sequence
from typing import Protocol

import numpy as np

from ukemi_control.representations.routine import KNOTS
from ukemi_core.errors import InputError
from ukemi_core.types import Array
from ukemi_sim.coaching.figure import LIMBS, Figure
from ukemi_sim.coaching.lesson import Lesson

AXES = np.eye(3)
_JOINT_REACH = math.radians(50)
_SHIFT_REACH = 0.12  # In heights.
_TURN_REACH = math.radians(35)
_BEARING = {word: sites for word, sites in LIMBS.items() if sites[0][2:] in ("hand", "foot")} | {"body": LIMBS["feet"]}


class RiggedBody(Protocol):
    """What the rigs need of a body. Every `Trainee` has it, and explains its members."""

    figure: Figure
    boldness: float

    def push(self, rigs: "Rigs", limb: Sequence[str], pull: bool, sideways: bool, twist: int) -> None:
        """Add the dials of a VirtualForce rig."""

    def balance(self, rigs: "Rigs") -> None:
        """Add the dials of a FeedbackVirtualForce rig."""


class Rigs:
    """Rigs one phase of a `lesson`, which each call replaces."""

    def __init__(self, lesson: Lesson, trainee: RiggedBody, phase: int) -> None:
        self.lesson = lesson
        self.phase = phase
        self._trainee = trainee
        self.figure: Figure = trainee.figure
        parts = [contact.part for contact in lesson.phases[phase].support]
        self.support = tuple(site for part in parts for site in _BEARING.get(part, ()))
        """The sites that bear the body."""

    @property
    def pose(self) -> Array:
        """The phase's joint goals before any dial [rad]."""
        pose = np.zeros(len(self.figure.joints))
        for phase in self.lesson.phases[: self.phase + 1]:
            pose = pose * phase.continues + [phase.channels.get(joint, 0.0) for joint in self.figure.joints]
        return pose

    def set(self, channels: dict[str, float]) -> None:
        """Give channels other values."""
        self.lesson = self.lesson.with_channels(self.phase, channels)

    def add(self, channels: dict[str, float]) -> None:
        """Add to channels."""
        own = self.lesson.phases[self.phase].channels
        self.set({name: own.get(name, 0.0) + value for name, value in channels.items()})

    def dial(self, name: str, reach: dict[str, float]) -> None:
        """Add a dial that moves channels in proportion, by so much at its end."""
        self.lesson = self.lesson.with_dial(self.phase, name, {key: KNOTS * value for key, value in reach.items()})

    def target_joints(self, word: str, joints: Sequence[int], by: float = 0.0) -> None:
        """TargetJoints: flex some joints together, at first `by` so much [rad]."""
        signs = {self.figure.joints[joint]: self.figure.flexion[joint] for joint in joints}
        self.add({name: sign * by for name, sign in signs.items()})
        self.dial(f"{word} angle", {name: sign * _JOINT_REACH * self._trainee.boldness for name, sign in signs.items()})

    def ik_pose(self, limb: str, shift: Array, turn: Array, shifts: Sequence[int], turns: Sequence[int] = ()) -> None:
        """IKPose: move and turn a limb at first by these vectors, and add dials along and about some axes."""
        figure = self.figure
        none = np.zeros(3)
        boldness = self._trainee.boldness

        def change(shift: Array, turn: Array) -> Array:
            if not (shift.any() or turn.any()):
                return np.zeros(len(figure.joints))
            return figure.reach(self.pose, LIMBS[limb], self.support, shift, turn) - self.pose

        self.add(dict(zip(figure.joints, change(shift, turn), strict=True)))
        ends = {("forward", "left", "up")[axis]: (AXES[axis] * _SHIFT_REACH * figure.height, none) for axis in shifts}
        ends |= {("roll", "pitch", "yaw")[axis]: (none, AXES[axis] * _TURN_REACH) for axis in turns}
        for name, (far, around) in ends.items():
            table = np.array([change(far * knot * boldness, around * knot * boldness) for knot in KNOTS])
            effect = dict(zip(figure.joints, table.T, strict=True))
            self.lesson = self.lesson.with_dial(self.phase, f"{limb} {name}", effect)

    def stiffness(self, word: str, joints: Sequence[int], factor: float) -> None:
        """Stiffness: scale some joints' gains together, at first by `factor`."""
        channels = [f"stiffness:{self.figure.joints[joint]}" for joint in joints]
        self.add(dict.fromkeys(channels, math.log(factor)))
        self.dial(f"{word} stiffness", dict.fromkeys(channels, 0.5 * self._trainee.boldness))

    def virtual_force(
        self, limb: Sequence[str] = (), pull: bool = False, sideways: bool = False, twist: int = 0
    ) -> None:
        """VirtualForce: push with some limbs, by default the support. `twist` is the sign of a turn to the left."""
        self._trainee.push(self, limb or self._bearing("push"), pull, sideways, twist)

    def feedback_virtual_force(self) -> None:
        """FeedbackVirtualForce: let the feet bring the centre of mass to rest over them."""
        if not any("foot" in site for site in self._bearing("balance")):
            raise InputError(f"The feet bear nothing in {self._name}, so they cannot balance. Choose another phase.")
        self._trainee.balance(self)

    def _bearing(self, verb: str) -> tuple[str, ...]:
        if not self.support:
            raise InputError(
                f"The body is in the air in {self._name}, with nothing to {verb} on. Choose another phase."
            )
        return self.support

    @property
    def _name(self) -> str:
        return f"the phase {self.lesson.phases[self.phase].name}"
