"""Backups: the settings that devices keep without power."""

from collections.abc import Sequence
from datetime import UTC, datetime
from typing import Literal, Self

from pydantic import Field, StrictInt, model_validator

from ukemi_core.files import (
    Document,
    PathLike,
    check_replaceable,
    read_json,
    validate_stored,
    write_json,
)
from ukemi_core.robot import MAIN_BUS
from ukemi_dynamixel.models import models, table_of
from ukemi_dynamixel.table import Table
from ukemi_firmware.device import Device


def stored_names(table: Table) -> list[str]:
    """Return the writable registers in EEPROM."""
    return [name for name, register in table.registers.items() if register.range and register.address < table.ram_start]


class Settings(Document):
    """One device's stored registers, as counts by name."""

    bus: str = MAIN_BUS
    id: int = Field(ge=0, le=253)
    model: str
    firmware: int | None = None
    registers: dict[str, StrictInt]

    @classmethod
    def of(cls, device: Device) -> Self:
        """Read them."""
        counts = {name: device.read(name) for name in stored_names(device.table)}
        return cls(
            bus=device.bus_name, id=device.id, model=device.model_name, firmware=device.firmware, registers=counts
        )

    @model_validator(mode="after")
    def _check_names(self) -> Self:
        if self.model not in models():
            raise ValueError(f"there is no model {self.model!r}")
        if strangers := set(self.registers) - set(stored_names(table_of(self.model))):
            raise ValueError(f"the {self.model} stores no register {min(strangers)!r}")
        return self


class Backup(Document):
    """The keys of a backup file; see docs/formats.md."""

    format: Literal["ukemi.backup"] = "ukemi.backup"
    version: Literal[1] = 1
    created: str = ""
    devices: tuple[Settings, ...] = Field(min_length=1, max_length=2048)

    @classmethod
    def of(cls, devices: Sequence[Device]) -> Self:
        """Read some devices' settings."""
        return cls(created=datetime.now(UTC).isoformat(timespec="seconds"), devices=tuple(map(Settings.of, devices)))

    @model_validator(mode="after")
    def _check_ids(self) -> Self:
        places = [(one.bus, one.id, one.model, one.registers.get("baud")) for one in self.devices]
        if len(set(places)) < len(places):
            raise ValueError(f"devices: ID {max(places, key=places.count)[1]} is there twice")
        return self

    def save(self, path: PathLike) -> None:
        """Write the backup atomically. Only another backup is ever replaced."""
        check_replaceable(path, "backup")
        write_json(path, self.model_dump(mode="json"))


def load_backup(backup: Backup | PathLike) -> Backup:
    """Read a backup file."""
    return backup if isinstance(backup, Backup) else validate_stored(Backup, read_json(backup), backup)
