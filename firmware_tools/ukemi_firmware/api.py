"""Every public name of `ukemi_firmware`, in one place."""

from ukemi_firmware.addresses import set_baud, set_id
from ukemi_firmware.backup import load_backup
from ukemi_firmware.device import Device
from ukemi_firmware.doctor import Report, doctor
from ukemi_firmware.monitor import watch
from ukemi_firmware.recovery import reboot, recover, reset
from ukemi_firmware.registers import read, write
from ukemi_firmware.restore import back_up, diff, restore
from ukemi_firmware.setup import set_up
from ukemi_firmware.workbench import Workbench, open_workbench

__all__ = [
    "Device",
    "Report",
    "Workbench",
    "back_up",
    "diff",
    "doctor",
    "load_backup",
    "open_workbench",
    "read",
    "reboot",
    "recover",
    "reset",
    "restore",
    "set_baud",
    "set_id",
    "set_up",
    "watch",
    "write",
]
