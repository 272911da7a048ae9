"""Opening a robot's servos, each by its own family."""

import contextlib
from collections.abc import Iterator
from typing import Literal

from ukemi_control.devices.combined import Combined
from ukemi_control.families import by_family, families
from ukemi_core.devices import Devices
from ukemi_core.ports import Site, is_virtual
from ukemi_core.robot import Robot


@contextlib.contextmanager
def open_servos(robot: Robot, site: Site) -> Iterator[Devices]:
    """Open the buses of a site for the length of a `with` block, and check that the robot is on them.

    Raises:
        InputError: If a port cannot be opened.
        HardwareError: If the devices that answer are not the robot's.
    """
    with contextlib.ExitStack() as stack:
        parts = []
        for family, part in by_family(robot).items():
            paths = {name: site.paths[name] for name in part.bus_names}
            parts.append(stack.enter_context(family.open(part, paths, site.clock)))
        yield parts[0] if len(parts) == 1 else Combined(robot, parts)


def for_imu(robot: Robot, port: str, source: Literal["bus", "topic"]) -> Robot:
    """Return a calibrated robot as it is with the IMU on its bus, or with one on a topic.

    The calibration of the other IMU is left out, and one of version 1 for a real board is migrated.
    """
    calibration = robot.calibration
    if robot.imu is None or calibration is None or calibration.imu is None:
        return robot
    if calibration.imu.source not in (None, source):
        return robot.model_copy(update={"calibration": calibration.with_imu(None)})
    # The virtual board of version 1 had the axes that a board now has by default, so its calibrations hold as they are.
    if calibration.version == 1 and calibration.imu.fits_version_1 and source == "bus" and not is_virtual(port):
        board = robot.imu.board
        reader = next(family for family in families() if family.reads_imu(board))
        migrated = reader.upgraded_imu(board, calibration.imu)
        return robot.model_copy(update={"calibration": calibration.with_imu(migrated)})
    return robot
