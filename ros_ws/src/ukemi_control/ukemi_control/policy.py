"""Policies: a controller's name and parameters, stored as JSON."""

from collections.abc import Mapping
from typing import Any, Literal, Self

import numpy as np

from ukemi_control.controllers import Controller, controller_class
from ukemi_core.errors import InputError, unknown
from ukemi_core.files import Document, PathLike, check_format, check_replaceable, read_json, validate, write_json
from ukemi_core.robot import Robot
from ukemi_core.types import Array


class Policy(Document):
    """What to run on a robot. Parameters that it leaves out have the controller's defaults."""

    format: Literal["ukemi.policy"] = "ukemi.policy"
    version: Literal[1] = 1
    robot: str
    joints: tuple[str, ...]
    task: str
    controller: str
    parameters: dict[str, float] = {}
    settings: dict[str, Any] = {}
    origin: dict[str, Any] = {}
    """Where the parameters came from."""

    def value(self, name: str) -> float:
        """Return a parameter."""
        return self.parameters.get(name, controller_class(self.controller).parameters[name].default)

    def with_parameters(self, values: Mapping[str, float], **origin: Any) -> Self:
        """Return a copy with some parameters changed and a new origin."""
        parameters = {name: self.value(name) for name in controller_class(self.controller).parameters}
        parameters |= {name: float(value) for name, value in values.items()}
        return self.model_copy(update={"parameters": parameters, "origin": origin})

    def build(self, robot: Robot, batch: int = 1, varied: Mapping[str, Array] | None = None) -> Controller:
        """Make the controller, for a batch whose members differ in the `varied` parameters of shape (batch,)."""
        robot.check_made_for(self.robot, self.joints, "The policy")
        kind = controller_class(self.controller)
        for name, value in self.parameters.items():
            if name not in kind.parameters:
                raise unknown(f"parameter of {self.controller}", name, kind.parameters)
            _, lowest, highest = kind.parameters[name]
            if not lowest <= value <= highest:
                raise InputError(f"The parameter {name} is {value:g}; it must lie from {lowest:g} to {highest:g}.")
        values = {name: np.full(batch, self.value(name)) for name in kind.parameters}
        return kind(robot, {**values, **(varied or {})}, self.settings)

    def save(self, path: PathLike) -> None:
        """Write the policy atomically. Only another policy is ever replaced."""
        check_replaceable(path, "policy")
        write_json(path, self.model_dump(mode="json"))


def load_policy(path: PathLike, robot: Robot | None = None) -> Policy:
    """Read a policy and, given a robot, make sure that it can run there."""
    content = read_json(path)
    check_format(content, "policy", 1, path)
    policy = validate(Policy, content, path)
    if robot is not None:
        robot.check_made_for(policy.robot, policy.joints, f"The policy {path}")
        try:
            policy.build(robot)
        except InputError as error:
            raise InputError(f"{path} cannot be used. {error}") from None
    return policy
