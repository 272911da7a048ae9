"""A written protocol: which policies to compare, how often, and in what order."""

from pathlib import Path
from typing import Literal

import numpy as np
from pydantic import Field, StrictBool, StrictInt, field_validator

from ukemi_control.deploy import resolve_policy
from ukemi_control.policy import Policy, load_policy
from ukemi_control.tasks import get_task, task_names
from ukemi_core.errors import InputError
from ukemi_core.files import Document, PathLike, read_toml, validate_stored
from ukemi_core.robot import Robot
from ukemi_sim.experiment import Plan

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


def load_protocol(path: PathLike, robot: Robot) -> tuple[Plan, dict[str, Policy]]:
    """Return the order of a protocol's trials, and its policies by name, once all are known to run on the robot.

    Every repeat is a block that holds each policy once, so that a draining battery burdens all alike.
    """
    protocol = validate_stored(_Protocol, read_toml(path), path)
    policies = {}
    for name, text in protocol.policies.items():
        file = Path(path).parent / Path(text).expanduser()
        untuned = text in task_names() and not file.is_file()
        try:
            policies[name] = resolve_policy(
                get_task(text).untuned(robot) if untuned else load_policy(file.absolute(), robot), robot
            )
        except InputError as error:
            raise InputError(f"{path}, policy {name}: {error}") from None
    if len(tasks := sorted({policy.task for policy in policies.values()})) > 1:
        raise InputError(f"{path} mixes the tasks {' and '.join(tasks)}, whose costs differ. Write one for each.")
    random, names = np.random.default_rng(protocol.seed), list(policies)
    blocks = [random.permutation(names).tolist() if protocol.shuffle else names for _ in range(protocol.repeats)]
    order, digests = tuple(name for block in blocks for name in block), tuple(one.digest for one in policies.values())
    return Plan(policies=tuple(names), sha256=digests, order=order), policies
