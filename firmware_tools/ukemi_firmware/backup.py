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
from ukemi_dynamixel.table import ControlTable
from ukemi_firmware.device import Device


def stored_names(table: ControlTable) -> list[str]:
    """Return the writable registers in EEPROM."""
    return [name for name, register in table.registers.items() if register.range and register.stored]


class DeviceSettings(Document):
    """One device's stored registers."""

    bus: str = MAIN_BUS
    """The name of its bus."""
    id: int = Field(ge=0, le=253)
    """Its ID."""
    model: str
    """The name of its model."""
    firmware: int | None = None
    """The version of its firmware, if known."""
    registers: dict[str, StrictInt]
    """The counts of its writable registers in EEPROM, by name."""

    @classmethod
    def of(cls, device: Device) -> Self:
        """Read a device's settings.

        Args:
            device: The device.

        Returns:
            What its writable registers in EEPROM hold.

        Raises:
            HardwareError: It does not answer, or its model is unknown.
        """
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
    """Marks the file as a backup."""
    version: Literal[1] = 1
    """The version of the format."""
    created: str = ""
    """When the settings were read, in ISO 8601 and UTC."""
    devices: tuple[DeviceSettings, ...] = Field(min_length=1, max_length=2048)
    """The settings of each device."""

    @classmethod
    def of(cls, devices: Sequence[Device]) -> Self:
        """Read the settings of some devices.

        Args:
            devices: At least one device.

        Returns:
            A backup that is dated now, and not yet saved.

        Raises:
            HardwareError: A device does not answer, or its model is unknown.
        """
        created = datetime.now(UTC).isoformat(timespec="seconds")
        return cls(created=created, devices=tuple(map(DeviceSettings.of, devices)))

    @model_validator(mode="after")
    def _check_ids(self) -> Self:
        places = [(entry.bus, entry.id, entry.model, entry.registers.get("baud")) for entry in self.devices]
        if len(set(places)) < len(places):
            raise ValueError(f"devices: ID {max(places, key=places.count)[1]} is there twice")
        return self

    def save(self, path: PathLike) -> None:
        """Write the backup atomically.

        Args:
            path: The JSON file to write. It may replace another backup, but no other kind of file.

        Raises:
            InputError: The file cannot be written, or exists and is no backup.
        """
        check_replaceable(path, "backup")
        write_json(path, self.model_dump(mode="json"))


def load_backup(backup: Backup | PathLike) -> Backup:
    """Read a backup file.

    Args:
        backup: The file's path. A `Backup` is returned as it is.

    Returns:
        The settings of the devices in it.

    Raises:
        InputError: The file cannot be read, or is not a valid backup.
    """
    if isinstance(backup, Backup):
        return backup
    return validate_stored(Backup, read_json(backup), backup)
