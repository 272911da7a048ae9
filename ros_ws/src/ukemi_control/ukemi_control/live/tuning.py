"""The parameters that live commands run with. A *gain* is one that may change meanwhile, named `CONTROLLER.gain`."""

from collections.abc import Mapping

from ukemi_control.controllers import CONTROLLERS, Gait, Parameter
from ukemi_control.controllers.base import VelocityController
from ukemi_control.policy import Policy
from ukemi_control.representations.ranges import Range
from ukemi_core.errors import InputError, unknown
from ukemi_core.robot import Robot


class Tuning(dict[str, dict[str, float]]):
    """All parameters of each controller that a robot can run, by the controller's name.

    `curves` say how the gait's change with its speed, if its policy covers a range. A `designed` walk, such as a
    network, takes the gait's place. Any gains that it has go by the gait's names.
    """

    def __init__(
        self, values: Mapping[str, Mapping[str, float]], curves: Range | None = None, designed: Policy | None = None
    ) -> None:
        super().__init__({name: dict(own) for name, own in values.items()})
        self.curves = curves
        self.designed = designed


def default_tuning(robot: Robot) -> Tuning:
    """Return the untuned parameters of the controllers that live commands can use on a robot."""
    names = [
        "trajectory",
        *(["gait"] if robot.biped and robot.imu else []),
        *(["tracer"] if len(robot.marker_names) == 1 else []),
    ]
    return Tuning({name: {key: one.default for key, one in CONTROLLERS[name].parameters.items()} for name in names})


def gains_of(tuning: Tuning) -> dict[str, float]:
    """Return the gains by name."""
    return {f"{name}.{gain}": values[gain] for name, values in tuning.items() for gain in CONTROLLERS[name].gains}


def gain_parameter(name: str) -> Parameter:
    """Return a gain's default and range."""
    controller, gain = name.split(".")
    return CONTROLLERS[controller].parameters[gain]


def with_gains(tuning: Tuning, gains: Mapping[str, float]) -> Tuning:
    """Return a copy with some gains changed, unless one is unknown or out of its range."""
    known = gains_of(tuning)
    changed = Tuning(tuning, tuning.curves, tuning.designed)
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
    if _replaces_gait(policy):
        gait = tuning["gait"] | {gain: policy.value(gain) for gain in CONTROLLERS[policy.controller].gains}
        return Tuning({**tuning, "gait": gait}, designed=policy.fixed())
    if policy.controller not in tuning:
        return tuning
    own = {policy.controller: {name: policy.value(name) for name in tuning[policy.controller]}}
    curves = policy.range if policy.range and policy.range.parameter == "speed" else None
    walk = (curves, None) if policy.controller == "gait" else (tuning.curves, tuning.designed)
    return Tuning({**tuning, **own}, *walk)


def share_of(tuning: Tuning, policy: Policy) -> dict[str, float]:
    """Return those of a policy's parameters that the tuning holds."""
    if _replaces_gait(policy):
        return {gain: tuning["gait"][gain] for gain in CONTROLLERS[policy.controller].gains}
    return tuning.get(policy.controller, {})


def _replaces_gait(policy: Policy) -> bool:
    kind = CONTROLLERS.get(policy.controller, Gait)
    return kind is not Gait and issubclass(kind, VelocityController)
