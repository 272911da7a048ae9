"""Making backups, comparing them, and putting them back."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from ukemi_core.devices import PortFailed
from ukemi_core.errors import HardwareError, InputError
from ukemi_core.files import PathLike
from ukemi_dynamixel.models import models, table_of, windings
from ukemi_firmware import effects, units
from ukemi_firmware.addresses import move, route
from ukemi_firmware.backup import Backup, DeviceSettings, load_backup
from ukemi_firmware.device import ADDRESS, Device
from ukemi_firmware.refusals import check_choice, check_setting
from ukemi_firmware.workbench import Workbench


@dataclass(frozen=True)
class Difference:
    """A register that is not as it was saved."""

    bus: str
    """The name of the device's bus."""
    id: int
    """The device's ID."""
    register: str
    """The register's name. It is `model` for a device that is gone, new or of another model."""
    saved: str
    """The value in the backup, as it is shown to people; `none` for a new device."""
    found: str
    """The value that it was compared with; `none` for a device that is gone."""


class _Plan(NamedTuple):
    """What restoring one device takes. `steps` are the `route` to its saved address."""

    device: Device
    saved: DeviceSettings
    steps: dict[str, int]
    changes: list[Difference]

    @property
    def counts(self) -> dict[str, int]:
        """The saved counts of the registers that differ."""
        return {change.register: self.saved.registers[change.register] for change in self.changes}

    @property
    def writes(self) -> dict[str, int]:
        """The counts to write, but for the address. On a Feetech, a count that looks right may be in its RAM only."""
        counts = self.counts
        if self.device.native_dialect.lock_guards_eeprom:
            table = table_of(self.saved.model)
            counts = {name: count for name, count in self.saved.registers.items() if table[name].takes(count)}
        return {name: count for name, count in counts.items() if name not in ADDRESS}


def back_up(bench: Workbench, out: PathLike | None = None, ids: Sequence[int] = ()) -> Path:
    """Save the stored settings of some devices in a new file.

    Args:
        bench: The open ports that they are on.
        out: The file to write; by default the next free name in the workbench's folder of backups.
        ids: Their IDs; by default all devices that answer.

    Returns:
        The file's path.

    Raises:
        InputError: The file exists or cannot be written, or an ID is out of range or ambiguous.
        HardwareError: No device answers, or one that was named does not.
    """
    path = bench.new_backup_path() if out is None else Path(out)
    if path.exists():
        raise InputError(f"{path} exists, so it is left alone. Choose another path.")
    devices = bench.devices(ids)
    Backup.of(devices).save(path)
    bench.warn_of_unstored_settings(devices)
    return path


def diff(saved: Backup | PathLike, other: Workbench | Backup | PathLike) -> list[Difference]:
    """Compare a backup with the same devices on a workbench, or with another backup. Nothing is written.

    Args:
        saved: The backup, or its path.
        other: The open ports that the devices are on; or another backup, or its path.

    Returns:
        The registers that differ, and the devices that are gone or of another model. Devices that `saved` lacks are
        listed only when `other` is a backup.

    Raises:
        InputError: A backup cannot be read, or has several buses of which the robot lacks one.
        HardwareError: A port failed, or a device's settings cannot be read.
    """
    differences = []
    if isinstance(other, Workbench):
        devices = []
        for entry in _entries(other, saved):
            device = _look_up(other, entry)
            differences += _differences(entry, DeviceSettings.of(device) if device else None)
            if device:
                devices.append(device)
        other.warn_of_unstored_settings(devices)
        return differences
    entries = load_backup(saved).devices
    unmatched = {(entry.bus, entry.id): entry for entry in load_backup(other).devices}
    for entry in entries:
        counterpart = unmatched.pop((entry.bus, entry.id), None)
        differences += _differences(entry, counterpart)
    for entry in unmatched.values():
        differences.append(Difference(entry.bus, entry.id, "model", "none", entry.model))
    return differences


def restore(
    bench: Workbench, saved: Backup | PathLike, ids: Sequence[int] = (), onto: int | None = None
) -> list[Difference]:
    """Write a backup to its devices, after asking the operator and saving their present settings.

    Nothing is written unless every device is found and can take its saved settings.

    Args:
        bench: The open ports that the devices are on.
        saved: The backup, or its path.
        ids: The saved IDs of the devices to restore; by default all.
        onto: The present ID of the one device to restore, which then takes the saved ID.

    Returns:
        The registers that were changed, each with its earlier value as `found`.

    Raises:
        InputError: The backup cannot be read, lacks one of `ids`, or does not fit the devices; or `onto` is given for
            more than one device.
        HardwareError: A device does not answer, or does not keep a value.
        Stopped: The operator gave no go-ahead.
    """
    entries = [entry for entry in _entries(bench, saved) if not ids or entry.id in ids]
    if missing := set(ids) - {entry.id for entry in entries}:
        raise InputError(f"The backup has no ID {min(missing)}.")
    if onto is not None and len(entries) != 1:
        raise InputError(f"--onto restores one device, and the backup has {len(entries)}. Choose one with --id.")
    plans = [_plan(bench, entry, onto) for entry in entries]
    plans = [plan for plan in plans if plan.changes or plan.writes or plan.steps]
    if not plans:
        return []
    addresses = [(entry.bus, entry.registers.get("id", entry.id), entry.registers.get("baud")) for entry in entries]
    if len(set(addresses)) < len(addresses):
        _, shared_id, _ = max(addresses, key=addresses.count)
        raise InputError(f"The backup gives ID {shared_id} to two devices. Nothing was changed.")
    changes = [change for plan in plans for change in plan.changes]
    for change in changes:
        bench.progress(f"ID {change.id}: {change.register} from {change.found} to {change.saved}")
    for plan in plans:
        for sentence in effects.describe_changes(plan.device, plan.counts):
            bench.progress(f"ID {plan.saved.id}: {sentence}")
        if plan.writes.keys() - plan.counts.keys():
            bench.progress(f"ID {plan.saved.id}: Settings that look right are stored too, as they may be in RAM only.")
    bench.safeguard([plan.device for plan in plans], "Make these changes?")
    # Boards come last, because their servos restart if they cut the supply.
    for plan in sorted(plans, key=lambda plan: not plan.device.is_servo):
        _carry_out(bench, plan)
    return changes


def _carry_out(bench: Workbench, plan: _Plan) -> None:
    if effects.must_go_limp(plan.device, plan.counts):
        plan.device.write("torque_enable", 0)
    for name, count in plan.writes.items():
        plan.device.write(name, count)
    move(plan.device, plan.steps, bench.progress)


def _plan(bench: Workbench, entry: DeviceSettings, onto: int | None) -> _Plan:
    try:
        device = bench.find(entry.id if onto is None else onto, _bus_of(bench, entry))
    except PortFailed:
        raise
    except HardwareError as error:
        raise HardwareError(f"{error} Nothing was changed. If it has another ID now, name that with --onto.") from None
    now = DeviceSettings.of(device)
    if now.model != entry.model:
        cause = f"The backup's ID {entry.id} is an {entry.model}, unlike the {device}. Nothing was changed."
        raise InputError(f"{cause} {device.winding_advice(entry.model)}".rstrip())
    for name, count in entry.registers.items():
        if count != now.registers[name]:
            check_setting(name, units.parse(device.table, name, count, raw=True))
            check_choice(device.table, name, count)
    return _Plan(device.configured(), entry, route(bench, device, entry.registers), _differences(entry, now))


def _bus_of(bench: Workbench, entry: DeviceSettings) -> str | None:
    return entry.bus if entry.bus in bench.bus_names else None


def _entries(bench: Workbench, saved: Backup | PathLike) -> list[DeviceSettings]:
    """Return those on the workbench's buses. A backup of one bus serves for any, but two could mix up their IDs."""
    entries = load_backup(saved).devices
    buses = {entry.bus for entry in entries}
    if len(buses) == 1:
        return [*entries]
    if strangers := buses - set(bench.robot.bus_names):
        raise InputError(f"The backup has a bus {min(strangers)!r}, and {bench.robot.name} has none. Check --robot.")
    return [entry for entry in entries if entry.bus in bench.bus_names]


def _look_up(bench: Workbench, entry: DeviceSettings) -> Device | None:
    try:
        return bench.find(entry.id, _bus_of(bench, entry))
    except PortFailed:
        raise
    except HardwareError:
        return None


def _differences(saved: DeviceSettings, found: DeviceSettings | None) -> list[Difference]:
    if found is None or models()[found.model] not in windings(models()[saved.model]):
        return [Difference(saved.bus, saved.id, "model", saved.model, found.model if found else "none")]
    saved_table = table_of(saved.model).configured(saved.registers)
    found_table = table_of(found.model).configured(found.registers)
    return [
        Difference(saved.bus, saved.id, name, units.show(saved_table, name, count), units.show(found_table, name, now))
        for name, count in saved.registers.items()
        if (now := found.registers.get(name, count)) != count
    ]
