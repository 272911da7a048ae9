"""Ranges for domain randomisation: the posterior, in the terms of the exported model."""

from typing import Any

import numpy as np

from ukemi_core.types import Array
from ukemi_sim.bias import Bias
from ukemi_sim.exports.actuators import FIELDS, carried, plain_servos
from ukemi_sim.exports.scene import PlainScene

_DRAWS = 200
_PERCENTILES = (5, 95)


def ranges_of(scene: PlainScene, bias: Bias, servos: Array, random: np.random.Generator) -> dict[str, Any]:
    """Return the content of `ranges.json`, which docs/formats.md explains.

    Args:
        scene: The exported model.
        bias: Is drawn from.
        servos: Those of the exported model, shape (joints, `FIELDS`). Each draw changes them in proportion.
        random: For the draws.
    """
    robot = scene.robot
    drawn = bias.dynamics(bias.draw(_DRAWS, random))
    at_mean = plain_servos(robot, bias.voltage, bias.dynamics())
    drawn_servos = carried(servos, at_mean, plain_servos(robot, bias.voltage, drawn))
    zeros = drawn.zeros(scene.robot) - bias.dynamics().zeros(scene.robot)
    joints = {
        name: {
            field: _range(drawn_servos[:, joint, index]) for index, field in enumerate(FIELDS) if field != "goal_offset"
        }
        | {"zero_error": _range(zeros[:, joint])}
        for joint, name in enumerate(robot.joint_names)
    }
    bodies = zip(scene.spec.bodies, scene.masses(drawn).T, strict=True)
    shifts = scene.centre_shifts(drawn) - scene.centre_shifts(bias.dynamics())
    content: dict[str, Any] = {
        "format": "ukemi.ranges",
        "version": 1,
        "robot": robot.name,
        "joints": joints,
        "body_mass": {body.name: _range(masses) for body, masses in bodies if body.name and masses.any()},
        "centre_of_mass_shift": {scene.spec.bodies[scene.torso].name: [_range(shift) for shift in shifts.T]},
    }
    if scene.own.floating:
        content["floor"] = {"friction": _range(drawn["floor_grip"]), "time_constant": _range(drawn["floor_softness"])}
    return content | {"quantities": {name: _range(values) for name, values in drawn.values.items()}}


def _range(values: Array) -> list[float]:
    return [float(f"{end:.5g}") for end in np.percentile(values, _PERCENTILES)]
