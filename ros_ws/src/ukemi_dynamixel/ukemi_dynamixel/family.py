"""ROBOTIS's servos and boards, and Feetech's servos, as a servo family."""

import contextlib
from collections.abc import Iterator, Mapping
from functools import cached_property

from ukemi_core.calibration import ImuCalibration
from ukemi_core.clock import Clock
from ukemi_core.devices import Devices
from ukemi_core.family import ServoFamily
from ukemi_core.robot import Joint, Robot
from ukemi_core.servos import Drive, Motor, Readout
from ukemi_dynamixel import pd
from ukemi_dynamixel.board import from_shared_axes
from ukemi_dynamixel.chain import Chain
from ukemi_dynamixel.models import check_drivable, models, overvoltages, table_of
from ukemi_dynamixel.ports import open_buses


class Dynamixel(ServoFamily):
    """The models of `tables/models.toml`. Their virtual twins are part of the virtual robot itself.

    Feetech's servos belong here because they have Dynamixel's wire and packets, so that both can share a bus.
    """

    name = "dynamixel"

    def motors(self) -> Mapping[str, Motor]:
        return self._motors

    @contextlib.contextmanager
    def open(self, robot: Robot, paths: Mapping[str, str], clock: Clock) -> Iterator[Devices]:
        with open_buses(robot, paths, clock) as buses:
            yield Chain(robot, buses)

    def readout(self, servo: str) -> Readout:
        table = table_of(servo)
        is_duty = "load" in table
        load_step = abs(table["load"].unit) if is_duty else table["current"].unit / self._motors[servo].stall_current
        speed_step = table["speed"].unit * table["speed"].step
        return Readout(table["position"].unit, table.centre, speed_step, load_step, is_duty)

    def reads_imu(self, board: str) -> bool:
        return board in models() and models()[board].imu is not None

    def upgraded_imu(self, board: str, calibration: ImuCalibration) -> ImuCalibration:
        return from_shared_axes(board, calibration)

    def drive(self, robot: Robot, joint: Joint) -> Drive | None:
        return pd.plan_drive(robot, joint)

    def check(self, robot: Robot) -> None:
        check_drivable(robot)

    def warnings(self, robot: Robot) -> list[str]:
        return [*pd.shortfalls(robot), *overvoltages(robot)]

    @cached_property
    def _motors(self) -> dict[str, Motor]:
        return {name: model.motor for name, model in models().items() if model.motor}
