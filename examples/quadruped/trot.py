"""A robot of another kind: a quadruped, with a controller and a task for its trot.

ukemi transfer examples/quadruped/trot.py --robot examples/quadruped
"""

import math
from typing import ClassVar

import numpy as np

from ukemi_control.controllers import Controller, Parameter
from ukemi_control.tasks import Score, Task
from ukemi_core.rotations import tilt_between
from ukemi_core.types import Command

LINK = 0.06  # The length of a thigh, and of a shank [m].
PHASES = np.array([0.0, 0.5, 0.5, 0.0])  # Diagonal legs move together.
DURATION = 4.0  # s
SPEED = 0.08  # m/s
TOLERANCE = 0.1


class TrotGait(Controller):
    """Moves each foot back along the ground, and forwards through the air."""

    name = "trot_gait"
    stop_time = 0.5
    parameters: ClassVar = {
        "stride": Parameter(0.02, 0.01, 0.06),  # how far a foot moves on the ground [m]
        "frequency": Parameter(1.6, 1.0, 2.5),  # Hz
        "lift": Parameter(0.015, 0.008, 0.03),  # m
        "height": Parameter(0.095, 0.08, 0.11),  # of the hips above the feet [m]
        "shift": Parameter(0.0, -0.02, 0.02),  # of the feet ahead of the hips [m]
    }

    def start_pose(self):
        return self._pose(time=0.0, amplitude=0.0)

    def reset(self, observation):
        self.time = 0.0
        self.stopped_at = math.inf

    def stop(self):
        self.stopped_at = min(self.stopped_at, self.time)

    def step(self, observation):
        self.time = observation.time
        starting = self.time / self.stop_time
        stopping = 1 - (self.time - self.stopped_at) / self.stop_time
        return Command(position=self._pose(self.time, amplitude=np.clip(min(starting, stopping), 0.0, 1.0)))

    def _pose(self, time, amplitude):
        # Each parameter has the shape (batch, 1), and each leg's quantity (batch, 4).
        values = {name: batch[:, None] for name, batch in self.values.items()}
        angle = math.tau * (values["frequency"] * time + PHASES)
        ahead = values["shift"] - amplitude * values["stride"] / 2 * np.cos(angle)
        below = values["height"] - amplitude * values["lift"] * np.maximum(np.sin(angle), 0.0)
        bend = np.arccos(np.minimum(np.hypot(ahead, below) / (2 * LINK), 1.0))
        hip = bend - np.arctan2(ahead, below)
        return np.stack([hip, -2 * bend], axis=2).reshape(len(hip), -1)


class Trot(Task):
    name = "trot"
    controller = "trot_gait"
    distance_parameter = "stride"
    shown: ClassVar = {"speed": (" cm/s", 0.01), "wobble": ("°", math.pi / 180)}

    def duration(self, robot, policy):
        return DURATION

    def goal(self, policy):
        return "no fall, and 8 cm/s within 10 %"

    def wanted_distance(self, policy):
        return SPEED * DURATION

    def score_upright(self, robot, policy, outcome):
        speed = outcome.distance / DURATION
        miss = np.abs(speed / SPEED - 1) / TOLERANCE
        attitude = outcome.orientation_torso_in_world
        wobble = tilt_between(attitude, attitude[:, :1]).mean(axis=1)
        return Score(cost=miss**2 + wobble / math.radians(5), miss=miss, figures={"speed": speed, "wobble": wobble})
