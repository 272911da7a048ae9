"""Making backups, comparing them, and putting them back."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from ukemi_core.errors import HardwareError, InputError
from ukemi_core.files import PathLike
from ukemi_dynamixel.bus import PortFailed
from ukemi_dynamixel.models import table_of
from ukemi_firmware import effects, units
from ukemi_firmware.addresses import move, route
from ukemi_firmware.backup import Backup, Settings, load_backup
from ukemi_firmware.device import ADDRESS, Device
from ukemi_firmware.refusals import check_choice, check_setting
from ukemi_firmware.workbench import Workbench


@dataclass(frozen=True)
class Difference:
    """A register that is not as it was saved. For a device that is gone, new or of another kind, it is `model`."""

    bus: str
    id: int
    register: str
    saved: str
    found: str


class _Plan(NamedTuple):
    """What restoring one device takes. `steps` are the `route` to its saved address."""

    device: Device
    saved: Settings
    steps: dict[str, int]
    changes: list[Difference]

    @property
    def counts(self) -> dict[str, int]:
        """The saved counts of the registers that differ."""
        return {change.register: self.saved.registers[change.register] for change in self.changes}


def back_up(bench: Workbench, out: PathLike | None = None, ids: Sequence[int] = ()) -> Path:
    """Save the settings of some devices, by default of all, and return the file. No file is ever replaced."""
    path = bench.new_backup_path() if out is None else Path(out)
    if path.exists():
        raise InputError(f"{path} exists, so it is left alone. Choose another path.")
    Backup.of(bench.devices(ids)).save(path)
    return path


def diff(saved: Backup | PathLike, other: Workbench | Backup | PathLike) -> list[Difference]:
    """Compare a backup with the same devices on a workbench, or with another backup."""
    if isinstance(other, Workbench):
        return [one for entry in _entries(other, saved) for one in _differences(entry, _look_up(other, entry))]
    entries = load_backup(saved).devices
    others = {(entry.bus, entry.id): entry for entry in load_backup(other).devices}
    found = [one for entry in entries for one in _differences(entry, others.pop((entry.bus, entry.id), None))]
    return found + [Difference(new.bus, new.id, "model", "none", new.model) for new in others.values()]


def restore(
    bench: Workbench, saved: Backup | PathLike, ids: Sequence[int] = (), onto: int | None = None
) -> list[Difference]:
    """Write a backup to its devices, and return what changed. Nothing is written unless all of it fits.

    Args:
        bench: Where the devices are.
        saved: The backup.
        ids: Only these of its devices.
        onto: The present ID of the one device to restore, which then takes the saved ID.
    """
    entries = [entry for entry in _entries(bench, saved) if not ids or entry.id in ids]
    if missing := set(ids) - {entry.id for entry in entries}:
        raise InputError(f"The backup has no ID {min(missing)}.")
    if onto is not None and len(entries) != 1:
        raise InputError(f"--onto restores one device, and the backup has {len(entries)}. Choose one with --id.")
    plans = [_plan(bench, entry, onto) for entry in entries]
    if not (plans := [plan for plan in plans if plan.changes]):
        return []
    ends = [(entry.bus, entry.registers.get("id", entry.id), entry.registers.get("baud")) for entry in entries]
    if len(set(ends)) < len(ends):
        raise InputError(f"The backup gives ID {max(ends, key=ends.count)[1]} to two devices. Nothing was changed.")
    changes = [change for plan in plans for change in plan.changes]
    for change in changes:
        bench.progress(f"ID {change.id}: {change.register} from {change.found} to {change.saved}")
    for plan in plans:
        for sentence in effects.describe_changes(plan.device, plan.counts):
            bench.progress(f"ID {plan.saved.id}: {sentence}")
    bench.safeguard([plan.device for plan in plans], "Make these changes?")
    # Boards come last, because their servos restart if they cut the supply.
    for plan in sorted(plans, key=lambda plan: not plan.device.is_servo):
        _carry_out(bench, plan)
    return changes


def _carry_out(bench: Workbench, plan: _Plan) -> None:
    if effects.must_go_limp(plan.device, plan.counts):
        plan.device.write("torque_enable", 0)
    for name, count in plan.counts.items():
        if name not in ADDRESS:
            plan.device.write(name, count)
    move(plan.device, plan.steps, bench.progress)


def _plan(bench: Workbench, entry: Settings, onto: int | None) -> _Plan:
    try:
        device = bench.find(entry.id if onto is None else onto, _bus_of(bench, entry))
    except PortFailed:
        raise
    except HardwareError as error:
        raise HardwareError(f"{error} Nothing was changed. If it has another ID now, name that with --onto.") from None
    now = Settings.of(device)
    if now.model != entry.model:
        raise InputError(f"The backup's ID {entry.id} is an {entry.model}, unlike the {device}. Nothing was changed.")
    for name, count in entry.registers.items():
        if count != now.registers[name]:
            check_setting(name, units.parse(device.table, name, count, raw=True))
            check_choice(device.table, name, count)
    return _Plan(device.configured(), entry, route(bench, device, entry.registers), _differences(entry, now))


def _bus_of(bench: Workbench, entry: Settings) -> str | None:
    return entry.bus if entry.bus in bench.bus_names else None


def _entries(bench: Workbench, saved: Backup | PathLike) -> list[Settings]:
    """Return those on the workbench's buses. A backup of one bus serves for any, but two could mix up their IDs."""
    entries = load_backup(saved).devices
    buses = {entry.bus for entry in entries}
    if len(buses) == 1:
        return [*entries]
    if strangers := buses - set(bench.robot.bus_names):
        raise InputError(f"The backup has a bus {min(strangers)!r}, and {bench.robot.name} has none. Check --robot.")
    return [entry for entry in entries if entry.bus in bench.bus_names]


def _look_up(bench: Workbench, entry: Settings) -> Settings | None:
    try:
        device = bench.find(entry.id, _bus_of(bench, entry))
    except PortFailed:
        raise
    except HardwareError:
        return None
    return Settings.of(device)


def _differences(saved: Settings, found: Settings | None) -> list[Difference]:
    if found is None or found.model != saved.model:
        return [Difference(saved.bus, saved.id, "model", saved.model, found.model if found else "none")]
    saved_table = table_of(saved.model).configured(saved.registers)
    found_table = table_of(found.model).configured(found.registers)
    return [
        Difference(saved.bus, saved.id, name, units.show(saved_table, name, count), units.show(found_table, name, now))
        for name, count in saved.registers.items()
        if (now := found.registers.get(name, count)) != count
    ]
