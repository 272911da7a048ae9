"""The adapter: a small affine change of a network's inputs and actions, which a search can tune.

    inputs seen = inputs + input shift + a few inputs, each weighted and added to another
    actions     = gain * network(inputs seen) + action shift + a few inputs, each weighted and added to an action

It has no memory, so it can be written into the network's own graph.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ukemi_control.networks.layout import AXES, Layout
from ukemi_control.networks.observer import axes_of
from ukemi_core.robot import ROLES
from ukemi_core.rotations import GRAVITY
from ukemi_core.types import Array

LEG_JOINTS = tuple(f"{side}_{role}" for side in ("left", "right") for role in ROLES)
"""What the adapter's parameters call the legs' joints."""


class Link(NamedTuple):
    """Adds a weighted input to another input, or to an action."""

    source: int
    target: int
    weight: Array
    """Shape (batch,)."""


class Affine:
    """The map `shift + (inputs[:, sources] * weights) @ routes`, with other weights for each member of a batch.

    Args:
        shift: Shape (batch, outputs).
        links: What is added to it.
    """

    def __init__(self, shift: Array, links: list[Link]) -> None:
        self.shift = shift
        self.sources = np.array([link.source for link in links], dtype=np.int64)
        self.weights = np.array([link.weight for link in links]).reshape(len(links), len(shift)).T
        """Shape (batch, links)."""
        self.routes = np.zeros((len(links), shift.shape[1]))
        self.routes[np.arange(len(links)), [link.target for link in links]] = 1.0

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
        self._index = {
            (column.term.term, column.part, column.age): index
            for index, column in enumerate(self._columns)
            if column.scale
        }
        self._legs = _leg_joints(layout)
        self._action_scale = np.broadcast_to(layout.action.scale, len(layout.joints))

        batch = len(values["stride"])
        self.gain = np.ones((batch, len(layout.joints)))
        """Shape (batch, actions)."""
        self._offset = np.zeros(self.gain.shape)
        for name, (action, sign) in self._legs.items():
            self.gain[:, action] = values[f"{name}_scale"]
            self._offset[:, action] = sign * values[f"{name}_offset"]
        self.before = Affine(self._input_shift(), self._input_links())
        """What is added to the inputs."""
        self.after = Affine(self._offset / self._action_scale, self._ankle_feedback())
        """What is added to the actions, from the inputs as they came."""

    def inputs(self, inputs: Array) -> Array:
        """Return what the network sees, shape (batch, inputs)."""
        return inputs + self.before(inputs)

    def actions(self, actions: Array, inputs: Array) -> Array:
        """Return the adapted actions, shape (batch, actions), given the network's and the inputs as they came."""
        return self.gain * actions + self.after(inputs)

    def _input_shift(self) -> Array:
        """Hide the joints' offsets from the network, and show it the torso as upright when that leans as wanted."""
        values = self._values
        up_when_leaning = np.column_stack([-values["lean"], values["side_lean"], np.zeros(len(self.gain))])
        shift = np.zeros((len(self.gain), len(self._columns)))
        for index, column in enumerate(self._columns):
            kind = column.term.term
            if kind in ("gravity", "accelerometer"):
                size = 1.0 if kind == "gravity" else -GRAVITY
                shift[:, index] = size * up_when_leaning @ axes_of(column.term)[:, AXES.index(column.part)]
            elif column.term.is_of_joints and kind != "joint_velocity" and column.part in self._layout.joints:
                action = self._layout.joints.index(column.part)
                per_radian = 1 / (self._action_scale[action] * self.gain[:, action]) if kind == "last_action" else 1.0
                shift[:, index] = -self._offset[:, action] * per_radian
            shift[:, index] *= column.scale
        return shift

    def _input_links(self) -> list[Link]:
        """Correct the command, look ahead by the delay, and show the network its own last actions."""
        values = self._values
        per_forward_speed = {"vx": values["stride"] - 1, "vy": values["drift"], "turn": values["curl"]}
        links = []
        for target, column in enumerate(self._columns):
            kind = column.term.term
            if kind == "command":
                source = self._index.get((kind, "vx", column.age))
                weight = per_forward_speed[column.part]
            elif kind in ("joint_position", "joint_angle"):
                source = self._index.get(("joint_velocity", column.part, column.age))
                weight = values["lead"]
            elif kind == "last_action" and column.scale:
                source = target
                weight = 1 / self.gain[:, self._layout.joints.index(column.part)] - 1
            else:
                continue
            if source is not None:
                links.append(Link(source, target, weight * column.scale / self._columns[source].scale))
        return links

    def _ankle_feedback(self) -> list[Link]:
        """Return the residual: the torso's tilt and its rate, fed to the ankles as the gait feeds them."""
        # For each ankle joint: the term, its axis in the torso, and the parameter with its sign.
        feedback = {
            "ankle_pitch": (("gravity", 0, self._values["pitch_gain"]), ("gyro", 1, self._values["pitch_damping"])),
            "ankle_roll": (("gravity", 1, -self._values["roll_gain"]), ("gyro", 0, self._values["roll_damping"])),
        }
        links = []
        for name, (action, sign) in self._legs.items():
            for kind, axis, gain in feedback.get(name.partition("_")[2], ()):
                for part_index, part in enumerate(AXES):
                    source = self._index.get((kind, part, 0))
                    if source is not None:
                        column = self._columns[source]
                        share = axes_of(column.term)[axis, part_index] / column.scale
                        links.append(Link(source, action, sign * gain * share / self._action_scale[action]))
        return links


def _leg_joints(layout: Layout) -> dict[str, tuple[int, float]]:
    """Return for those of `LEG_JOINTS` that have an action its index, and -1 if the joint is reversed or else 1."""
    found = {}
    for side, leg in layout.legs.items():
        for role in ROLES:
            if (joint := getattr(leg, role)) in layout.joints:
                found[f"{side}_{role}"] = layout.joints.index(joint), -1.0 if role in leg.reversed else 1.0
    return found
