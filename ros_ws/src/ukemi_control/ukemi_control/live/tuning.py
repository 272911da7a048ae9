"""The parameters that live commands run with. A *gain* is one that may change meanwhile, named `CONTROLLER.gain`."""

from collections.abc import Mapping

from ukemi_control.controllers import CONTROLLERS, Parameter
from ukemi_control.policy import Policy
from ukemi_core.errors import InputError, unknown
from ukemi_core.robot import Robot

Tuning = Mapping[str, Mapping[str, float]]
"""All parameters of each controller that a robot can run, by the controller's name."""


def default_tuning(robot: Robot) -> Tuning:
    """Return the untuned parameters of the controllers that live commands can use on a robot."""
    names = ["trajectory", *["gait"] * bool(robot.biped and robot.imu), *["tracer"] * (len(robot.marker_names) == 1)]
    return {name: {key: entry.default for key, entry in CONTROLLERS[name].parameters.items()} for name in names}


def gains_of(tuning: Tuning) -> dict[str, float]:
    """Return the gains by name."""
    return {f"{name}.{gain}": values[gain] for name, values in tuning.items() for gain in CONTROLLERS[name].gains}


def gain_parameter(name: str) -> Parameter:
    """Return a gain's default and range."""
    controller, gain = name.split(".")
    return CONTROLLERS[controller].parameters[gain]


def with_gains(tuning: Tuning, gains: Mapping[str, float]) -> Tuning:
    """Return a copy with some gains changed, unless one is unknown or out of its range."""
    known, changed = gains_of(tuning), {name: dict(values) for name, values in tuning.items()}
    for name, value in gains.items():
        if name not in known:
            raise unknown("gain", name, known)
        _, lowest, highest = gain_parameter(name)
        if not lowest <= value <= highest:
            raise InputError(f"The gain {name} is {value:g}; it must lie from {lowest:g} to {highest:g}.")
        controller, gain = name.split(".")
        changed[controller][gain] = value
    return changed


def with_policy(tuning: Tuning, policy: Policy) -> Tuning:
    """Return the tuning with a policy's parameters, if live commands use its controller."""
    if policy.controller not in tuning:
        return tuning
    return {**tuning, policy.controller: {name: policy.value(name) for name in tuning[policy.controller]}}
