"""Policies: a controller's name and parameters, stored as JSON."""

import hashlib
import json
from collections.abc import Mapping
from typing import Any, Literal, Self

import numpy as np

from ukemi_control.controllers import Controller, controller_class
from ukemi_core.errors import InputError, unknown
from ukemi_core.files import (
    Document,
    PathLike,
    check_replaceable,
    parse_json,
    read_text,
    validate_stored,
    write_json,
)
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

    @property
    def digest(self) -> str:
        """The SHA-256 of `model_dump_json`."""
        return hashlib.sha256(self.model_dump_json().encode()).hexdigest()

    def value(self, name: str) -> float:
        """Return a parameter."""
        if name in self.parameters:  # A body's controller has no class.
            return self.parameters[name]
        return controller_class(self.controller).parameters[name].default

    def with_parameters(self, values: Mapping[str, float], **origin: Any) -> Self:
        """Return a copy with some parameters changed and a new origin."""
        parameters = {name: self.value(name) for name in controller_class(self.controller).parameters}
        parameters |= {name: float(value) for name, value in values.items()}
        return self.model_copy(update={"parameters": parameters, "origin": origin})

    def with_settings(self, settings: Mapping[str, Any]) -> Self:
        """Return a copy with some settings added or replaced."""
        return self.model_copy(update={"settings": {**self.settings, **settings}})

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


def parse_policy(text: str, source: PathLike) -> Policy:
    """Read a policy from JSON text; `source` names it in errors."""
    content = parse_json(text, source)
    policy = validate_stored(Policy, content, source)
    try:  # Its free-form parts must survive being written into a trial.
        json.dumps(content, allow_nan=False)
        policy.model_dump_json()
    except (ValueError, RecursionError):
        raise InputError(f"{source} holds a NaN, broken text or too deep a nesting. Make it again.") from None
    return policy


def load_policy(path: PathLike, robot: Robot | None = None) -> Policy:
    """Read a policy and, given a robot, make sure that it can run there."""
    policy = parse_policy(read_text(path), path)
    if robot is not None:
        robot.check_made_for(policy.robot, policy.joints, f"The policy {path}")
        try:
            policy.build(robot)
        except InputError as error:
            raise InputError(f"{path} cannot be used. {error}") from None
    return policy
