"""A walk for a robot, designed by inverse dynamics from a cost: little energy, within the servos' limits."""

from functools import partial

import numpy as np
from scipy.special import expit

from ukemi_control.controllers import Strider
from ukemi_control.controllers.strider import NO_TURN, SLOWEST, StriderSettings
from ukemi_control.policy import Policy
from ukemi_control.representations.series import named, waves
from ukemi_control.tasks.walk import DURATION
from ukemi_core.errors import InputError
from ukemi_core.legs import bend
from ukemi_core.robot import Robot
from ukemi_core.types import Array, Progress
from ukemi_sim.bias import Bias
from ukemi_sim.physics.dynamics import NOMINAL
from ukemi_sim.planning.biped import BipedModel
from ukemi_sim.planning.ground import Ground, point_motion
from ukemi_sim.planning.inverse import ROOT, Frames, Stride, inverse_dynamics, optimise

_STAGES = (10.0, 3, 3), (6.0, 5, 4), (3.0, 8, 6), (1.6, 12, 8), (1.0, 25, 10)
"""How many times softer the ground is, the root of the price of a helper force of one body weight, and harmonics."""
_ITERATIONS, _TOLERANCE = 40, 1e-2  # Of a stage.
_GOAL_HARMONICS = 4  # The servos cannot follow higher ones.
_INSTANTS = 128

# Lengths are in leg lengths.
_DEPTH = 0.012  # To which a corner sinks under half the weight. It stands for all that gives in the robot.
_CLEARANCE = 0.1  # Of a moving foot. With less, the model's errors stub it.
_GAP = 0.06  # Between the soles.
_LONGEST_STEP = 0.55  # For a higher speed the period shortens.
_LEAN, _LEAST_KNEE, _CLEAR = 0.15, 0.8, 0.1  # The torso's pitch, a knee's bend, and the room to a joint's limits [rad].
_USED_DUTY, _USED_SPEED = 0.9, 0.8  # Of each servo's limits. The rest is for feedback.


def design_walk(robot: Robot, start: Policy, bias: Bias | None, seed: int, progress: Progress) -> Policy:
    """See `methods.Design`. Nothing in it is random. An earlier design hands on its gains and trims."""
    if start.value("turn"):
        raise InputError(NO_TURN)
    biped = BipedModel(robot, bias.dynamics() if bias else NOMINAL, bias.voltage if bias else robot.voltage)
    again = start.controller == "strider"
    values = {name: one.default for name, one in Strider.parameters.items()}
    values |= {name: start.value(name) for name in (values if again else ("speed", "turn"))}
    speed = max(abs(values["speed"]), SLOWEST)
    steady = speed / (1 - Strider.lost_time / DURATION)
    if again and start.settings.get("speed") == speed:
        period = start.settings["period"]  # Only the bias changes the design, so that the trims keep their meaning.
    else:
        longest = max(2 * _LONGEST_STEP * biped.leg / steady, Strider.parameters["period"].lowest)
        period = values["period"] = min(values["period"], longest)
    stride = design_stride(biped, steady, period)
    frames = inverse_dynamics(biped.model, stride.at(np.arange(_INSTANTS) * period / _INSTANTS))
    helper = np.sqrt(np.mean(np.sum(frames.force[:, :3] ** 2, axis=1))) / biped.weight
    duty = np.abs(biped.drive(frames.force[:, ROOT:], frames.velocity[:, ROOT:])[1]).max()
    progress(f"Designed a stride of {period:.2f} s: peak duty {duty:.0%}, helper force {helper:.1%} of the weight")
    forwards, backwards = _goals(biped, frames)
    stepping, travel = (named((forwards + way * backwards) / 2, biped.joints) for way in (1, -1))
    settings = StriderSettings(speed=speed, period=period, stepping=stepping, travel=travel).model_dump(mode="json")
    return start.model_copy(update={"controller": "strider", "parameters": values, "settings": settings, "range": None})


def design_stride(biped: BipedModel, speed: float, period: float) -> Stride:
    """Return the stride for a steady speed [m/s] and a period [s]."""
    stride = _first_stride(biped, speed, period)
    ground = Ground(_DEPTH * biped.leg, biped.weight / 2, 0.02, 10.0)
    for softness, helper, harmonics in _STAGES:
        # On a ground that grips from the start, the first stride's slipping feet would throw the body off it.
        ground.softened(softness)._replace(grip=ground.grip / softness).lay(biped.model)
        residuals = partial(_residuals, biped, speed, helper)
        stride = optimise(biped.model, stride.resized(harmonics), residuals, 4 * harmonics, _ITERATIONS, _TOLERANCE)[0]
    return stride


def _residuals(biped: BipedModel, pace: float, helper: float, frames: Frames) -> Array:
    leg = biped.leg
    servo = biped.servos
    (lowest, highest) = biped.limits
    angles, speeds, torques = (one[..., ROOT:] for one in (frames.position, frames.velocity, frames.force))
    motor, duty = biped.drive(torques, speeds)
    power = motor / servo["stall_torque"] * duty  # Drawn from the supply, as a share of that at a stall.
    place, velocity = point_motion(biped.model, frames.sensors)
    place = place / leg
    velocity = velocity / pace
    height = place[..., 2]
    soles = place.reshape(*place.shape[:-2], 2, 4, 3)
    at_ankles = (biped.leg_angles(torques) - biped.leg_angles(np.zeros(len(lowest))))[..., 3:]
    terms = [
        helper * frames.force[..., :ROOT] / biped.weight / np.repeat([1.0, leg], 3),
        np.sqrt((power + np.hypot(power, 0.01)) / 2 + 0.005),  # Energy, of which braking gives none back.
        10 * np.maximum(np.abs(duty) / servo["max_duty"] - _USED_DUTY, 0),
        10 * np.maximum(np.abs(speeds) / biped.max_speed - _USED_SPEED, 0),
        30 * (angles - np.clip(angles, lowest + _CLEAR, highest - _CLEAR)),
        10 * np.maximum(_LEAST_KNEE - biped.leg_angles(angles)[..., 2], 0),
        (frames.position[..., 3:ROOT] - [0, _LEAN, 0]) * [10, 15, 15],
        0.003 * frames.acceleration[..., ROOT:],
        2 * at_ankles / biped.weight / leg,  # The pressure keeps to the middle of the sole.
        12 * (soles[..., 2] - soles[..., 2].mean(axis=-1, keepdims=True)),  # Soles are level.
        30 * np.maximum(_GAP - (soles[..., 0, ::2, 1] - soles[..., 1, 1::2, 1]), 0),
        expit(-height / 0.01)[..., None] * velocity,  # Slip and impact.
        velocity[..., 1] / 3,
        10 * np.maximum(_CLEARANCE - height, 0) * np.tanh(velocity[..., 0]),
        30 * np.maximum(height.min(axis=-1), 0),  # One foot is always down.
    ]
    return np.concatenate([term.reshape(*angles.shape[:-1], -1) for term in terms], axis=-1)


def _first_stride(biped: BipedModel, speed: float, period: float) -> Stride:
    """Return feet that go to and fro under an upright body, and rise on their way forwards."""
    phase = np.arange(32) / 32
    turn = 2 * np.pi * (phase[:, None] + [0, 0.5])
    forward = -speed * period / biped.leg * np.arcsin(np.cos(turn)) / (2 * np.pi)
    thigh, knee = bend(forward, 0.85 - _CLEARANCE * np.maximum(np.sin(turn), 0), biped.thigh / biped.leg)
    roll = np.broadcast_to([0.05, -0.05], knee.shape)
    angles = biped.joint_angles(np.stack([roll, thigh, knee, -thigh - knee, -roll], axis=-1))
    stride = Stride(_fitted(phase, np.pad(angles, ((0, 0), (ROOT, 0))), 3), period, speed)
    place = point_motion(biped.model, inverse_dynamics(biped.model, stride.at(phase * period)).sensors)[0]
    stride.coefficients[0, 2] = -place[..., 2].min()
    return stride


def _goals(biped: BipedModel, frames: Frames) -> list[Array]:
    """Return the series of the servos' goals for a stride, and for the same stride run backwards in time.

    That takes the same torques, so it is a walk too. Their mean steps on the spot, and half their difference travels.
    """
    phase = np.arange(len(frames.position)) / len(frames.position)
    left = point_motion(biped.model, frames.sensors)[0][:, :4, 2].mean(axis=1)
    highest = np.angle(left @ np.exp(2j * np.pi * phase)) / (2 * np.pi)
    angles, speeds, torques = (one[:, ROOT:] for one in (frames.position, frames.velocity, frames.force))
    return [
        _fitted(0.25 + way * (phase - highest), biped.goals(angles, way * speeds, torques), _GOAL_HARMONICS)
        for way in (1, -1)
    ]


def _fitted(phase: Array, values: Array, harmonics: int) -> Array:
    return np.linalg.lstsq(waves(phase, harmonics)[:, 0], values)[0]
