"""The adapter: a small affine change of a network's inputs and actions, which a search can tune.

    inputs seen = inputs + shift + a few inputs, each weighted and added to another
    actions     = gain * network(inputs seen) + shift + a few inputs, each weighted and added to an action

It has no memory, so it can be written into the network's own graph. For a joint it comes to this, with angles counted
from the default pose:

    goal = angle + stiffness * (amplitude * the network's goal + offset - angle)
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ukemi_control.networks.layout import AXES, Column, Layout
from ukemi_control.networks.observer import axes_of
from ukemi_core.robot import ROLES
from ukemi_core.rotations import GRAVITY
from ukemi_core.types import Array

LEG_JOINTS = tuple(f"{side}_{role}" for side in ("left", "right") for role in ROLES)
"""What the adapter's parameters call the legs' joints."""


class Signal(NamedTuple):
    """A physical value, as `factor * inputs[source] + constant`."""

    source: int
    factor: float
    constant: float


class Affine:
    """The map `shift + (inputs[:, sources] * weights) @ routes`, with other weights for each member of a batch.

    Args:
        batch: How many members.
        size: How many outputs.
    """

    def __init__(self, batch: int, size: int) -> None:
        self.shift = np.zeros((batch, size))
        self.sources = np.zeros(0, dtype=np.int64)
        self.weights = np.zeros((batch, 0))
        self.routes = np.zeros((0, size))

    def add(self, target: int, weight: Array, signal: Signal | None) -> None:
        """Add a signal to an output, with a weight of shape (batch,). One that the network lacks adds nothing."""
        if signal is None or not weight.any():
            return
        self.shift[:, target] += weight * signal.constant
        self.sources = np.append(self.sources, signal.source)
        self.weights = np.column_stack([self.weights, weight * signal.factor])
        self.routes = np.vstack([self.routes, np.arange(self.shift.shape[1]) == target])

    def __call__(self, inputs: Array) -> Array:
        return self.shift + (inputs[:, self.sources] * self.weights) @ self.routes


class Adapter:
    """The adapter of a network on a biped. With the default parameters it changes nothing.

    Args:
        layout: The network's, with its `legs`.
        values: The parameters of `NetworkWalk` by name, each of shape (batch,).
    """

    def __init__(self, layout: Layout, values: Mapping[str, Array]) -> None:
        self._layout = layout
        self._values = values
        self._columns = layout.columns()
        self._signals = _signals_of(layout, self._columns)
        self._legs = leg_joints(layout)
        self._action_scale = np.broadcast_to(layout.action.scale, len(layout.joints))

        batch = len(values["stride"])
        self._stiffness = np.tile(values["stiffness"][:, None], len(layout.joints))
        self._offset = np.zeros(self._stiffness.shape)
        for name, (action, sign) in self._legs.items():
            self._stiffness[:, action] *= values[f"{name}_stiffness"]
            self._offset[:, action] = sign * values[f"{name}_offset"]
        is_blind = [("joint_position", joint, 0) not in self._signals for joint in layout.joints]
        self._stiffness[:, is_blind] = 1.0

        self.gain = self._stiffness * values["amplitude"][:, None]
        """Shape (batch, actions)."""
        self.before = Affine(batch, len(self._columns))
        """What is added to the inputs."""
        self.after = Affine(batch, len(layout.joints))
        """What is added to the actions, from the inputs as they came."""
        for index, column in enumerate(self._columns):
            self._adapt_input(index, column)
        self._adapt_actions()

    def inputs(self, inputs: Array) -> Array:
        """Return what the network sees, shape (batch, inputs)."""
        return inputs + self.before(inputs)

    def actions(self, actions: Array, inputs: Array) -> Array:
        """Return the adapted actions, shape (batch, actions), given the network's and the inputs as they came."""
        return self.gain * actions + self.after(inputs)

    def _adapt_input(self, index: int, column: Column) -> None:
        values = self._values
        kind = column.term.term
        if kind == "command":
            added_speed = values["stride"] * values["boost"] - 1
            per_forward_speed = {"vx": added_speed, "vy": values["drift"], "turn": values["curl"]}
            forward_speed = self._signals.get((kind, "vx", column.age))
            self.before.add(index, column.scale * per_forward_speed[column.part], forward_speed)
        elif kind in ("gravity", "accelerometer"):  # The torso seems upright when it leans as wanted.
            up_in_torso = np.column_stack([-values["lean"], values["side_lean"], np.zeros(len(self.gain))])
            size = column.scale * (1.0 if kind == "gravity" else -GRAVITY)
            self.before.shift[:, index] = size * up_in_torso @ axes_of(column.term)[:, AXES.index(column.part)]
        elif kind in ("joint_position", "joint_angle") and column.part in self._layout.joints:
            self.before.shift[:, index] = -column.scale * self._offset[:, self._layout.joints.index(column.part)]
            speed = self._signals.get(("joint_velocity", column.part, column.age))
            self.before.add(index, column.scale * values["lead"], speed)
        elif kind in ("last_action", "last_goal"):
            self._undo_adapter(index, column)

    def _undo_adapter(self, index: int, column: Column) -> None:
        """Show the network its own past action or goal, as nearly as the inputs tell it."""
        joint = column.part
        action = self._layout.joints.index(joint)
        gain = self.gain[:, action]
        stiffness = self._stiffness[:, action]
        per_radian = column.scale / (self._action_scale[action] if column.term.term == "last_action" else 1.0)
        self.before.add(index, column.scale * (1 / gain - 1), self._signals.get((column.term.term, joint, column.age)))
        self.before.shift[:, index] -= per_radian * stiffness * self._offset[:, action] / gain

        # The angle at the time of that action is found from the present one and the speed.
        weight = per_radian * (stiffness - 1) / gain
        seconds_ago = (column.age + 1) / self._layout.rate
        self.before.add(index, weight, self._signals.get(("joint_position", joint, 0)))
        self.before.add(index, -seconds_ago * weight, self._signals.get(("joint_velocity", joint, 0)))

    def _adapt_actions(self) -> None:
        self.after.shift[:] = self._stiffness * self._offset / self._action_scale
        for action, joint in enumerate(self._layout.joints):
            weight = (1 - self._stiffness[:, action]) / self._action_scale[action]
            self.after.add(action, weight, self._signals.get(("joint_position", joint, 0)))

        # The residual feeds the torso's tilt and its rate to the ankles: the term, its axis in the torso, and the gain.
        values = self._values
        feedback = {
            "ankle_pitch": (("gravity", 0, values["pitch_gain"]), ("gyro", 1, values["pitch_damping"])),
            "ankle_roll": (("gravity", 1, -values["roll_gain"]), ("gyro", 0, values["roll_damping"])),
        }
        for name, (action, sign) in self._legs.items():
            for kind, axis, gain in feedback.get(name.partition("_")[2], ()):
                self._add_along(action, sign * gain / self._action_scale[action], kind, axis)

    def _add_along(self, action: int, weight: Array, kind: str, axis: int) -> None:
        """Add to an action a vector's component along one of the torso's axes."""
        for part_index, part in enumerate(AXES):
            if signal := self._signals.get((kind, part, 0)):
                self.after.add(action, weight * axes_of(self._columns[signal.source].term)[axis, part_index], signal)


def _signals_of(layout: Layout, columns: list[Column]) -> dict[tuple[str, str, int], Signal]:
    """Return the inputs' values by term, part and age. Angles and goals count from the default pose."""
    signals = {}
    for index, column in enumerate(columns):
        kind = column.term.term
        constant = -column.offset
        if kind in ("joint_angle", "last_goal"):
            constant -= layout.default_pose.get(column.part, 0.0)
        if column.scale:
            key = "joint_position" if kind == "joint_angle" else kind, column.part, column.age
            signals[key] = Signal(index, 1 / column.scale, constant)
    return signals


def leg_joints(layout: Layout) -> dict[str, tuple[int, float]]:
    """Return for those of `LEG_JOINTS` that have an action its index, and -1 if the joint is reversed or else 1."""
    found = {}
    for side, leg in layout.legs.items():
        for role in ROLES:
            if (joint := getattr(leg, role)) in layout.joints:
                found[f"{side}_{role}"] = layout.joints.index(joint), -1.0 if role in leg.reversed else 1.0
    return found
