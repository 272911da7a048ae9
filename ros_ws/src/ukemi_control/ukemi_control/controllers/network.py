"""A trained network as a walk."""

import base64
import binascii
import functools
import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from ukemi_control.controllers.base import ATTACHMENTS, Parameter, VelocityController
from ukemi_control.networks.adapter import LEG_JOINTS, Adapter
from ukemi_control.networks.gains import gains_for
from ukemi_control.networks.layout import Layout
from ukemi_control.networks.observer import Memory, Observer
from ukemi_core.errors import InputError, missing_extra
from ukemi_core.files import validate
from ukemi_core.robot import Robot
from ukemi_core.rotations import roll_pitch_yaw
from ukemi_core.types import Array, Command, Observation

if TYPE_CHECKING:
    from ukemi_control.networks.graph import Graph

WEIGHTS = "network.onnx"
"""The name of the policy's attachment that holds the graph."""

WALKING_SHARE = 0.8  # Of a trial of the task walk. A policy's `speed` is its average over the whole trial.
_MAX_HEADING_ERROR = 0.5  # The wanted heading waits for a robot that cannot keep up [rad].
_MAX_LAG = 0.8  # The wanted place does likewise, once it is so far ahead in time [s].
_STILL = 0.5  # No joint of a robot that stands is faster [rad/s].
_STILL_TIME = 0.3  # s
_NOT_SEARCHED = ("speed", "turn", "heading_tolerance", "paced_boost")


class NetworkWalk(VelocityController):
    """Runs a network that follows a commanded velocity, through an `Adapter`. The arguments are those of `Controller`.

    The policy's settings are a `Layout`. With the default parameters, the network runs as it came.

    Raises:
        InputError: The layout, the graph and the robot do not belong together, or the extra `onnx` is missing.
    """

    parameters: ClassVar = {
        "speed": Parameter(0.1, -2.0, 2.0),  # wanted, forwards [m/s]
        "turn": Parameter(0.0, -2.0, 2.0),  # wanted, to the left [rad/s]
        "heading_tolerance": Parameter(math.radians(10), 0.01, math.pi),  # wanted, at the end of a walk [rad]
        "steer": Parameter(0.0, 0.0, 6.0),  # commanded turn per heading error [1/s]
        "pace": Parameter(0.0, 0.0, 4.0),  # commanded forward speed per distance that the legs are behind [1/s]
        "stride": Parameter(1.0, 0.25, 4.0),  # the forward speed that the legs should make, over the wanted one
        "boost": Parameter(1.0, 0.5, 3.0),  # commanded forward speed over that
        "paced_boost": Parameter(1.0, 0.1, 10.0),  # a factor on that, which like the feedback stays out of an export
        "drift": Parameter(0.0, -1.0, 1.0),  # commanded speed to the left over the wanted forward speed
        "curl": Parameter(0.0, -4.0, 4.0),  # commanded turn per wanted forward speed [rad/m]
        "stiffness": Parameter(1.0, 0.5, 2.5),  # of every joint, over the trained one
        "amplitude": Parameter(1.0, 0.6, 1.6),  # of every action
        "lead": Parameter(0.0, -0.04, 0.06),  # the network sees the joints as they will be so much later [s]
        "lean": Parameter(0.0, -0.15, 0.15),  # forwards, which the network takes for upright [rad]
        "side_lean": Parameter(0.0, -0.1, 0.1),  # likewise, to the right [rad]
        "pitch_gain": Parameter(0.0, -1.0, 1.0),  # ankle pitch per torso pitch
        "pitch_damping": Parameter(0.0, -0.1, 0.1),  # ankle pitch per torso pitch rate [s]
        "roll_gain": Parameter(0.0, -1.0, 1.0),  # ankle roll per torso roll
        "roll_damping": Parameter(0.0, -0.1, 0.1),  # ankle roll per torso roll rate [s]
        **{f"{joint}_offset": Parameter(0.0, -0.1, 0.1) for joint in LEG_JOINTS},  # of its zero [rad]
        **{f"{joint}_stiffness": Parameter(1.0, 0.6, 1.8) for joint in LEG_JOINTS},  # over the others'
    }
    tasks = ("walk",)
    usual_method = "adapt"
    keeps_first_tilt = False
    stop_time = 1.0
    lost_time = stop_time

    def __init__(self, robot: Robot, values: Mapping[str, Array], settings: Mapping[str, Any]) -> None:
        super().__init__(robot, values, settings)
        stored = {key: value for key, value in settings.items() if key != ATTACHMENTS}
        self.layout = layout = validate(Layout, stored, "The policy's layout")
        check_fits(layout, robot)
        self.graph = load_graph(settings.get(ATTACHMENTS, {}), layout)
        check_sizes(layout, self.graph, "The policy's network")
        self.adapter = Adapter(layout, values)
        self._observer = Observer(robot, layout, follows_feet=bool(values["pace"].any()))
        self.driven_joints = robot.indices(layout.joints)
        self._ticks_per_step = round(robot.rate / layout.rate)
        self._gains = gains_for(robot, layout)
        self._default = layout.default_angles(layout.joints)
        self._batch = len(values["speed"])
        home = dict(zip(robot.joint_names, robot.pose(robot.home), strict=True))
        angles = home | dict.fromkeys(layout.joints, 0.0) | layout.default_pose
        self._start_pose = np.tile([angles[name] for name in robot.joint_names], (self._batch, 1))
        self._wanted = np.zeros((self._batch, 2))  # The steady speed and the rate of turn.

    @classmethod
    def tunable(cls, robot: Robot) -> tuple[str, ...]:
        has_ankle_roll = bool(robot.biped and robot.biped.left.ankle_roll)
        idle = () if has_ankle_roll else ("left_ankle_roll", "right_ankle_roll", "roll_")
        return tuple(name for name in cls.parameters if name not in _NOT_SEARCHED and not name.startswith(idle))

    def start_pose(self) -> Array:
        return self._start_pose

    def reset(self, observation: Observation) -> None:
        self._observer.reset()
        self._state = self.graph.first_state(self._batch)
        self._tick = 0
        self._moved_at = -math.inf
        self._heading = self._yaw(observation)
        self._lag = np.zeros(self._batch)  # By how far the legs are behind [m].
        self.action = np.zeros((self._batch, len(self._default)))
        """The latest, after the adapter and before the layout's scale, shape (batch, actions)."""
        self.goal = self._default + self.action
        """What the latest action asks of servos with the trained stiffness [rad], shape (batch, actions)."""
        self.set_velocity(self.values["speed"], self.values["turn"])

    def set_velocity(self, speed: Array | float, turn: Array | float) -> None:
        self._wanted[:, 0] = np.clip(np.ravel(speed), *self.parameters["speed"][1:]) / WALKING_SHARE
        self._wanted[:, 1] = np.clip(np.ravel(turn), *self.parameters["turn"][1:])

    def step(self, observation: Observation) -> Command:
        if self._tick % self._ticks_per_step == 0:
            self._think(observation)
        self._tick += 1
        if np.abs(observation.velocity[0, self.driven_joints]).max() > _STILL:
            self._moved_at = observation.time
        self.is_moving_on = observation.time < self._moved_at + _STILL_TIME
        position = self._start_pose.copy()
        measured = observation.position[:, self.driven_joints]
        position[:, self.driven_joints] = measured + self._gains.shares * (self.goal - measured)
        return Command(position=position, gain=self._gains.registers)

    def stop(self) -> None:
        self._wanted[:] = 0.0

    def _think(self, observation: Observation) -> None:
        """Evaluate the network once, and renew `action` and `goal`."""
        self.inputs = self._observer.observe(observation, Memory(self._command(observation), self.action, self.goal))
        """The latest, before the adapter, shape (batch, inputs)."""
        own_action, self._state = self.graph.evaluate(self.adapter.inputs(self.inputs), self._state)
        action = self.adapter.actions(own_action, self.inputs)
        is_finite = np.isfinite(action).all(axis=1, keepdims=True)
        if not is_finite.all():
            self.fault = "The network gave a NaN or an infinity. Check its layout's scales."
            action = np.where(is_finite, action, self.action)

        rules = self.layout.action
        self.action = action.clip(*rules.clip) if rules.clip else action
        goal = self._default + np.multiply(rules.scale, self.action)
        if rules.max_speed:
            longest_step = rules.max_speed / self.layout.rate
            goal = goal.clip(self.goal - longest_step, self.goal + longest_step)
        self.goal = goal

    def _command(self, observation: Observation) -> Array:
        """Return the wanted velocity, shape (batch, 3), with what an operator would add to hold heading and pace."""
        speed, turn = self._wanted.T
        yaw = self._yaw(observation)
        error = (self._heading - yaw + math.pi) % math.tau - math.pi
        error = error.clip(-_MAX_HEADING_ERROR, _MAX_HEADING_ERROR) * self._wanted.any(axis=1)
        self._heading = yaw + error + turn / self.layout.rate
        turn = turn + self.values["steer"] * error
        forward = speed * self.values["paced_boost"] + self._catching_up(speed)
        return np.column_stack([forward, np.zeros(self._batch), turn])

    def _catching_up(self, speed: Array) -> Array:
        """Return what to add to the wanted forward speed [m/s], before the adapter scales that. Shapes are (batch,)."""
        values = self.values
        speed_of_legs = values["stride"] * speed
        longest = _MAX_LAG * np.abs(speed_of_legs)
        shortfall = speed_of_legs - self._observer.forward_speed
        self._lag = np.clip(self._lag + shortfall / self.layout.rate, -longest, longest)
        return values["pace"] * self._lag / (values["stride"] * values["boost"])

    @staticmethod
    def _yaw(observation: Observation) -> Array:
        if observation.orientation_torso_in_world is None:
            raise InputError("The network needs an IMU, and the observation has none.")
        return roll_pitch_yaw(observation.orientation_torso_in_world)[:, 2]


def check_fits(layout: Layout, robot: Robot) -> None:
    """Raise `InputError` unless a robot is a biped with an IMU, the layout's joints, and a multiple of its rate."""
    if robot.biped is None or robot.imu is None:
        raise InputError(
            f"A walking network needs two legs and an IMU. Give {robot.name} the tables [biped] and [imu]."
        )
    robot.check_has_joints([*layout.joints, *layout.default_pose])
    for term in layout.observation:
        if term.is_of_joints:
            robot.check_has_joints(layout.parts_of(term))
    posed = tuple(dict.fromkeys([*layout.joints, *layout.default_pose]))
    try:
        robot.check_within_limits(layout.default_angles(posed)[None], robot.indices(posed))
    except InputError as error:
        raise InputError(f"The network's default pose does not suit {robot.name}. {error}") from None
    ticks_per_step = robot.rate / layout.rate
    if abs(ticks_per_step - round(ticks_per_step)) > 0.001 * ticks_per_step:
        raise InputError(
            f"The network runs at {layout.rate:g} Hz, and {robot.name} at {robot.rate:g}. "
            f"Set rate = {layout.rate:g}, or a whole multiple of that, in the robot's file."
        )


def check_sizes(layout: Layout, graph: "Graph", source: object) -> None:
    """Raise `InputError` unless a graph, which the message calls `source`, has a layout's inputs and actions."""
    if layout.size != graph.input_size:
        terms = ", ".join(f"{term.term} {term.history * len(layout.parts_of(term))}" for term in layout.observation)
        repeats = f", all {layout.history} times" if layout.history > 1 else ""
        raise InputError(
            f"{source} takes {graph.input_size} inputs, and its layout has {layout.size}: {terms}{repeats}."
        )
    if len(layout.joints) != graph.output_size:
        raise InputError(f"{source} gives {graph.output_size} actions, and its layout has {len(layout.joints)} joints.")


def load_graph(attachments: Mapping[str, str], layout: Layout) -> "Graph":
    """Return the graph among a policy's attachments. Raises `InputError` if it is missing or cannot be used."""
    if WEIGHTS not in attachments:
        raise InputError("The policy holds no network. Make one that does with `ukemi policy import`.")
    return _decoded(attachments[WEIGHTS], tuple(layout.state.items()), layout.action.output)


@functools.lru_cache(maxsize=4)
def _decoded(text: str, state: tuple[tuple[str, str], ...], output: str | None) -> "Graph":
    """A search builds its controller for every generation, so graphs are kept."""
    try:
        from ukemi_control.networks import graph  # Only networks need the extra.
    except ModuleNotFoundError as error:
        raise missing_extra(error) from None
    source = "The policy's network"
    try:
        content = base64.b64decode(text, validate=True)
    except (binascii.Error, ValueError):
        raise InputError(f"{source} is damaged. Import it again.") from None
    return graph.Graph(graph.parse_model(content, source), source, dict(state), output)
