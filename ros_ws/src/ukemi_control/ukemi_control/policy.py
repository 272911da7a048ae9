"""Policies: a controller's name and parameters, stored as JSON."""

import hashlib
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, SerializerFunctionWrapHandler, model_serializer, model_validator

from ukemi_control.controllers import Controller, Parameter, controller_class
from ukemi_control.controllers.base import ATTACHMENTS, PLAN
from ukemi_control.representations.ranges import Range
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
    version: Literal[1, 2] = 1
    """Only a policy with `attachments` has version 2."""
    robot: str
    joints: tuple[str, ...]
    task: str
    controller: str
    parameters: dict[str, float] = {}
    settings: dict[str, Any] = {}
    origin: dict[str, Any] = {}
    """Where the parameters came from."""
    range: Range | None = None
    """Makes some parameters depend on one of `parameters`."""
    plan: dict[str, Any] | None = None
    """What a planner made of the settings. It goes when the controller changes, and they stay."""
    attachments: dict[str, str] = Field(default={}, repr=False)
    """Files that the controller needs, such as a network's weights, by name and in Base64."""

    @model_validator(mode="after")
    def _check_range(self) -> Self:
        if self.range and self.range.parameter not in self.parameters:
            raise ValueError(f"parameters must give {self.range.parameter}, on which the range depends")
        if self.range:
            for name in self.range.points:
                if name in self.parameters:
                    raise ValueError(f"{name} stands in both parameters and range; keep one")
        return self

    @model_serializer(mode="wrap")
    def _without_absent_parts(self, write: SerializerFunctionWrapHandler) -> dict[str, Any]:
        """Experiments know their policies by digest, which an absent part must not change."""
        return {
            key: value for key, value in write(self).items() if key not in ("range", "plan", "attachments") or value
        }

    @property
    def digest(self) -> str:
        """The SHA-256 of `model_dump_json`."""
        return hashlib.sha256(self.model_dump_json().encode()).hexdigest()

    def value(self, name: str) -> float:
        """Return a parameter's value at the policy's place in its range, or its default if the policy omits it."""
        if name in self.parameters:  # A body's controller has no class.
            return self.parameters[name]
        if self.range and name in self.range.points:
            return self.fixed().parameters[name]
        return controller_class(self.controller).parameters[name].default

    def at(self, value: float) -> Self:
        """Return a copy that is set to another place in its range."""
        if self.range is None:
            raise InputError("This policy covers no range. Make one that does with --method linear.")
        name, lowest, highest = self.range.span
        if not lowest <= value <= highest:
            raise InputError(f"This policy covers a {name} from {lowest:g} to {highest:g}, not {value:g}.")
        return self.model_copy(update={"parameters": self.parameters | {name: float(value)}})

    def fixed(self) -> Self:
        """Return a copy that does the same, without a range."""
        if self.range is None:
            return self
        place = self.parameters[self.range.parameter]
        from_range = {name: float(value) for name, value in self.range.at(place).items()}
        return self.model_copy(update={"parameters": self.parameters | from_range, "range": None})

    def with_parameters(self, values: Mapping[str, float], **origin: Any) -> Self:
        """Return a copy with some parameters changed, and a new origin.

        Args:
            values: The new values, by name. For a parameter that depends on the range, the whole curve shifts so that
                it has this value at the policy's present place. Its control points are clipped to the limits.
            **origin: Where the values came from. This replaces the whole `origin`.

        Returns:
            The copy, which spells out every parameter of the controller.

        Raises:
            InputError: If the policy's controller is unknown.
        """
        known = controller_class(self.controller).parameters
        present = self.fixed()
        parameters = {name: present.value(name) for name in known}
        parameters |= {name: float(value) for name, value in values.items()}
        new_range = None
        if self.range:
            points = {}
            for name, curve in self.range.points.items():
                shift = parameters.pop(name) - present.value(name)
                _, lowest, highest = known[name]
                points[name] = tuple(np.clip(np.add(curve, shift), lowest, highest).tolist())
            new_range = self.range.model_copy(update={"points": points})
        return self.model_copy(update={"parameters": parameters, "origin": origin, "range": new_range})

    def with_settings(self, settings: Mapping[str, Any]) -> Self:
        """Return a copy with some settings added or replaced."""
        return self.model_copy(update={"settings": {**self.settings, **settings}})

    def detached(self) -> Self:
        """Return a copy that has each attachment's SHA-256 in its place. It is small, and cannot run."""
        digests = {name: hashlib.sha256(text.encode()).hexdigest() for name, text in self.attachments.items()}
        return self.model_copy(update={"attachments": digests})

    def build(self, robot: Robot, batch: int = 1, varied: Mapping[str, Array] | None = None) -> Controller:
        """Make the policy's controller.

        Args:
            robot: The robot that it will control.
            batch: How many robots it controls at once.
            varied: The parameters in which the members of the batch differ, each of shape (batch,).

        Returns:
            A new controller.

        Raises:
            InputError: If the policy was made for another robot, or its controller, parameters or settings cannot be
                used.
        """
        robot.check_made_for(self.robot, self.joints, "The policy")
        kind = controller_class(self.controller)
        self.check_parameters(kind.parameters, self.controller)
        settings = self.settings | {PLAN: self.plan} if self.plan else self.settings
        if self.attachments:
            settings = settings | {ATTACHMENTS: self.attachments}
        return kind(robot, self.batch_values(kind.parameters, batch, varied), settings)

    def check_parameters(self, known: Mapping[str, Parameter], owner: str) -> None:
        """Make sure that every parameter exists, and stays within its limits over the whole range.

        Args:
            known: The parameters that exist, by name, with their defaults and limits.
            owner: The name of the controller or task that has them, for the error message.

        Raises:
            InputError: If a parameter is unknown or outside its limits, or the policy is set to a place outside its
                range.
        """
        given: dict[str, tuple[float, ...]] = {name: (value,) for name, value in self.parameters.items()}
        if self.range:
            self.at(self.parameters[self.range.parameter])  # This refuses a place outside the range.
            given |= self.range.points | {self.range.parameter: self.range.span[1:]}
        for name, values in given.items():
            if name not in known:
                raise unknown(f"parameter of {owner}", name, known)
            _, lowest, highest = known[name]
            for value in values:
                if not lowest <= value <= highest:
                    raise InputError(f"The parameter {name} is {value:g}; it must lie from {lowest:g} to {highest:g}.")

    def batch_values(
        self, known: Mapping[str, Parameter], batch: int, varied: Mapping[str, Array] | None = None
    ) -> dict[str, Array]:
        """Spell out every parameter for a batch of runs.

        Args:
            known: The parameters that exist, by name, with their defaults and limits.
            batch: How many runs.
            varied: The parameters in which the members of the batch differ, each of shape (batch,).

        Returns:
            Each known parameter by name, shape (batch,). It comes from `varied`, or else from the policy, or else it is
            the default.
        """
        varied = varied or {}
        values = {
            name: np.full(batch, self.parameters.get(name, parameter.default), float)
            for name, parameter in known.items()
        }
        if self.range:
            places = varied.get(self.range.parameter, values[self.range.parameter])
            values |= self.range.at(places)
        return values | dict(varied)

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
    """Read a policy from its file.

    Args:
        path: The JSON file.
        robot: If given, the policy must be able to run on this robot.

    Returns:
        The policy.

    Raises:
        InputError: If the file cannot be read, is no policy, or does not suit the robot.
    """
    if Path(path).suffix.lower() == ".onnx":
        raise InputError(f"{path} is a network. Make a policy of it: ukemi policy import {path} --robot R --out POLICY")
    policy = parse_policy(read_text(path), path)
    if robot is not None:
        robot.check_made_for(policy.robot, policy.joints, f"The policy {path}")
        try:
            policy.build(robot)
        except InputError as error:
            raise InputError(f"{path} cannot be used. {error}") from None
    return policy
