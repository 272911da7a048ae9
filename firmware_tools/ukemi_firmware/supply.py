"""The servos' supply, which a board can cut while its `servo_power` register still reads on."""

from ukemi_core.types import Progress
from ukemi_dynamixel.board import BOOT_TIME
from ukemi_firmware.device import Device
from ukemi_firmware.workbench import Workbench


def is_on(device: Device) -> bool:
    """Tell whether a device is a board that says that its servos have power."""
    return "servo_power" in device.table and bool(device.read("servo_power"))


def is_cut(bench: Workbench, board: Device) -> bool:
    """Tell whether a board seems to have cut its servos' supply by itself.

    Args:
        bench: The open ports that the board is on.
        board: The board.

    Returns:
        True if it has a button that can, its `servo_power` reads on, and no other device answers on its bus.
    """
    if not board.table.supply_button or not is_on(board):
        return False
    return all(device.id == board.id for device in bench.nearby(board.bus_name))


def switch_on_again(board: Device, progress: Progress) -> None:
    """Switch a board's supply for its servos off and on, and wait for them to start.

    Args:
        board: The board.
        progress: Is told that the servos have restarted.

    Raises:
        HardwareError: The board does not answer.
    """
    board.write("servo_power", 0)
    board.write("servo_power", 1)
    clock = board.bus.clock
    clock.sleep_until(clock.now() + BOOT_TIME)
    progress(f"The {board} had cut the power of its servos. It is on again, and they have restarted.")
