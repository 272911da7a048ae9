"""Ukemi's own list of servos: the ID and the model for each joint. See docs/formats.md."""

import math
from pathlib import Path
from typing import Any, Literal

from pydantic import Field, field_validator

from ukemi_core.files import Document, read_toml, validate_stored
from ukemi_core.robot import MAIN_BUS
from ukemi_dynamixel.models import servo_named
from ukemi_sim.robots.wiring import ServoEntry, Wiring


class _Entry(Document):
    id: int = Field(ge=0, le=252, strict=True)
    servo: str | None = Field(default=None, min_length=1)
    direction: Literal[1, -1] = 1
    zero: float = 0.0
    bus: str = Field(default=MAIN_BUS, pattern=r"^[A-Za-z_][A-Za-z0-9_]*$")

    @field_validator("zero")
    @classmethod
    def _check_unit(cls, zero: float) -> float:
        if abs(zero) > math.tau:
            raise ValueError(f"{zero:g} is over a turn. It is in radians, not degrees or ticks")
        return zero


class _ServoList(Document):
    format: Literal["ukemi.servos"]
    version: Literal[1] = 1
    servo: str | None = Field(default=None, min_length=1)
    joints: dict[str, _Entry] = Field(min_length=1, max_length=253)

    @field_validator("joints", mode="before")
    @classmethod
    def _with_bare_ids(cls, joints: Any) -> Any:
        if not isinstance(joints, dict):
            return joints
        return {name: entry if isinstance(entry, dict) else {"id": entry} for name, entry in joints.items()}


def read_servo_list(path: Path) -> Wiring:
    """Return the servos in a file of the format `ukemi.servos`. Raises `InputError` if it is no valid one."""
    listed = validate_stored(_ServoList, read_toml(path), path)
    servos = []
    for name, entry in listed.joints.items():
        model = entry.servo or listed.servo
        servos.append(
            ServoEntry(name, entry.id, model and servo_named(model), entry.direction, entry.zero, bus=entry.bus)
        )
    return Wiring(servos, notes=["Before a real robot moves, run `ukemi calibrate joints`."])
