"""Someone who picks up a virtual robot, turns it and lets it go. The hand is a force, so the IMU feels it all."""

import copy
import math

import mujoco
import numpy as np

from ukemi_core import rotations
from ukemi_core.types import Array
from ukemi_sim.physics.scene import FLOOR
from ukemi_sim.virtual.plant import TIMESTEP, Plant

LETTING_GO = 2.5
"""From taking hold to the drop [s]."""

_LIFTING, _TURNING = (0.0, 1.2), (0.6, 2.1)  # Begin and end [s].
_RATE = 15.0  # Of the grip's critically damped springs [1/s].
_GYRATION = 0.25  # The radius for which the grip's torque is sized, in heights of the torso.


class Hand:
    """Takes hold of the torso now.

    Args:
        plant: The robot.
        height: Of its lowest point when it is let go, if it keeps its pose [m].
        orientation_torso_in_world: Then, as a quaternion.
    """

    def __init__(self, plant: Plant, height: float, orientation_torso_in_world: Array) -> None:
        self._plant = plant
        self._began = plant.time
        self._from = plant.data.qpos[:7].copy()
        model = plant.model
        ahead = copy.copy(plant.data)
        ahead.qpos[2:7] = 10.0, *orientation_torso_in_world
        mujoco.mj_kinematics(model, ahead)
        own = np.flatnonzero(model.body_rootid[model.geom_bodyid] == 1)
        floor = model.geom(FLOOR).id
        lowest = min(mujoco.mj_geomDistance(model, ahead, floor, geom, math.inf, None) for geom in own)
        self._rise = 10.0 - lowest + height - self._from[2]
        self._turn = np.zeros(3)
        mujoco.mju_subQuat(self._turn, orientation_torso_in_world, self._from[3:])
        self._inertia = model.body_subtreemass[1] * np.repeat([1.0, (_GYRATION * model.qpos0[2]) ** 2], 3)
        self._hold()

    def _hold(self) -> None:
        plant = self._plant
        data = self._plant.data
        if (held := plant.time - self._began) >= LETTING_GO:
            data.qfrc_applied[:6] = 0.0
            return
        lifted, turned = ((1 - math.cos(math.pi * np.interp(held, span, (0, 1)))) / 2 for span in (_LIFTING, _TURNING))
        error = np.append(self._from[:3] - data.qpos[:3], np.zeros(3))
        error[2] += lifted * self._rise
        wanted = rotations.multiply(self._from[3:], rotations.from_rotation_vector(turned * self._turn))
        mujoco.mju_subQuat(error[3:], wanted, data.qpos[3:7])
        data.qfrc_applied[:6] = data.qfrc_bias[:6] + self._inertia * _RATE * (_RATE * error - 2 * data.qvel[:6])
        plant.later(plant.time + TIMESTEP / 2, self._hold)
