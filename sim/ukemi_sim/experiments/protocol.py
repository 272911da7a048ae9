"""A written protocol: which policies to compare, how often, and in what order."""

from pathlib import Path
from typing import Literal

import numpy as np
from pydantic import Field, StrictBool, StrictInt, field_validator

from ukemi_control.policy import Policy
from ukemi_core.errors import InputError
from ukemi_core.files import Document, PathLike, read_toml, validate_stored
from ukemi_core.robot import Robot
from ukemi_sim.experiments.folder import TrialOrder
from ukemi_sim.problems import runnable_policy

MAX_POLICIES = 10
MAX_REPEATS = 100
MAX_NAME = 40


class _Protocol(Document):
    format: Literal["ukemi.protocol"]
    version: Literal[1]
    repeats: StrictInt = Field(ge=2, le=MAX_REPEATS)
    shuffle: StrictBool = True
    seed: StrictInt = Field(default=0, ge=0)
    policies: dict[str, str] = Field(min_length=1, max_length=MAX_POLICIES)

    @field_validator("policies")
    @classmethod
    def _check_names(cls, policies: dict[str, str]) -> dict[str, str]:
        for name, file in policies.items():
            if not (name.strip() and len(name) <= MAX_NAME and name.isprintable()):
                raise ValueError(f"{name[:MAX_NAME]!r} is no name of 1 to {MAX_NAME} printable characters")
            if not (file.strip() and file.isprintable()):
                raise ValueError(f"{name} needs a policy's path, with / between folders, or a task's name")
        return policies


def load_protocol(path: PathLike, robot: Robot | PathLike) -> tuple[TrialOrder, dict[str, Policy]]:
    """Return the order of a protocol's trials, and its policies by name, once all are known to run on the robot.

    Every repeat is a block that holds each policy once, so that a draining battery burdens all alike.
    """
    protocol = validate_stored(_Protocol, read_toml(path), path)
    policies = {}
    for name, source in protocol.policies.items():
        try:
            policies[name] = runnable_policy(source, Path(path).parent, robot)
        except InputError as error:
            raise InputError(f"{path}, policy {name}: {error}") from None
    tasks = sorted({policy.task for policy in policies.values()})
    if len(tasks) > 1:
        raise InputError(f"{path} mixes the tasks {' and '.join(tasks)}, whose costs differ. Write one for each.")
    robots = sorted({policy.robot for policy in policies.values()})
    if len(robots) > 1:
        raise InputError(f"{path} mixes policies for {' and '.join(robots)}. Write one for each.")

    random = np.random.default_rng(protocol.seed)
    names = list(policies)
    order: list[str] = []
    for _ in range(protocol.repeats):
        order += random.permutation(names).tolist() if protocol.shuffle else names
    digests = tuple(policy.digest for policy in policies.values())
    return TrialOrder(policies=tuple(names), sha256=digests, order=tuple(order)), policies
