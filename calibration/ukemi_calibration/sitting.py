"""A robot that is connected for calibration, and the file that the results go to."""

import contextlib
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from ukemi_control.camera import Camera, open_camera
from ukemi_control.devices import ImuFeed, open_imu_topic
from ukemi_core.calibration import AS_READ, Calibration, ImuCalibration, load_calibration
from ukemi_core.errors import InputError, Stopped
from ukemi_core.files import PathLike, check_writable, read_text, write_text
from ukemi_core.operator import BenchOperator, Operator
from ukemi_core.robot import DEFAULT_ROBOT, Robot, load_robot
from ukemi_core.types import Progress, quiet
from ukemi_dynamixel.board import on_board, power_servos
from ukemi_dynamixel.bus import Bus
from ukemi_dynamixel.chain import Chain
from ukemi_dynamixel.ports import calibration_path, open_ports


@dataclass
class Sitting:
    """Open buses, the person beside them, and the `calibration` so far, which `keep` extends."""

    description: Robot
    port: str
    buses: dict[str, Bus]
    operator: BenchOperator
    path: Path
    calibration: Calibration
    progress: Progress = quiet
    camera: Callable[[], AbstractContextManager[Camera]] | None = None
    """Opens a rig's camera."""
    imu_feed: ImuFeed | None = None
    """Stands in for the IMU on the bus."""

    @property
    def robot(self) -> Robot:
        """The description with the calibration so far."""
        return self.description.model_copy(update={"calibration": self.calibration})

    def power_servos(self) -> None:
        """Have the IMU's board switch the servos' supply on, if it is there."""
        if imu := self.description.imu:
            power_servos(imu.part, self.buses[imu.bus])

    def servos_alone(self, robot: Robot, strict: bool = True) -> Chain:
        """Connect to a robot's servos, as `Chain` does. Its IMU is not read, and need not be there."""
        self.power_servos()
        return Chain(robot.model_copy(update={"imu": None}), self.buses, strict)

    def usual_imu(self) -> ImuCalibration:
        """Return what the IMU is taken to be without a calibration. Raises `InputError` if the robot has none."""
        if (imu := self.description.imu) is None:
            raise InputError(f"{self.description.name} has no [imu] table, so there is no IMU to calibrate.")
        if self.imu_feed:
            return AS_READ.model_copy(update={"source": "topic"})
        return on_board(imu.board, ImuCalibration(source="bus"))

    def keep_imu(self, imu: ImuCalibration) -> None:
        """Write the IMU's calibration, as `keep` does."""
        self.keep(imu=imu, version=2)

    def confirm(self, question: str) -> None:
        """Raise unless the operator agrees."""
        if not self.operator.go_ahead(question):
            raise Stopped("The operator gave no go-ahead, so nothing was calibrated.")

    def keep(self, **results: Any) -> Calibration:
        """Write some keys of the calibration. The others stay, and the earlier file is kept beside it."""
        if self.path.exists():
            write_text(self.path.with_name(f"{self.path.name}.previous"), read_text(self.path))
        self.calibration = self.calibration.model_copy(update=results)
        self.calibration.save(self.path)
        return self.calibration


@contextlib.contextmanager
def open_sitting(
    port: str = "virtual",
    *,
    robot: Robot | PathLike = DEFAULT_ROBOT,
    calibration: PathLike | None = None,
    seed: int = 0,
    operator: Operator | None = None,
    progress: Progress = quiet,
    imu_topic: str | None = None,
) -> Iterator[Sitting]:
    """Open a robot for calibration.

    The arguments are as for `connect`, but the calibration's file need not exist yet. With an `imu_topic`, the IMU's
    samples come from that ROS topic, which takes the extra `ros`.
    """
    robot = load_robot(robot)
    if (path := calibration_path(robot, port, calibration)) is None:
        raise InputError("A calibration needs a file to go to. Name one, or leave out --calibration.")
    check_writable(path)
    so_far = load_calibration(path, robot.name, robot.joint_names) if path.exists() else Calibration(robot=robot.name)
    with contextlib.ExitStack() as stack:
        ports = stack.enter_context(open_ports(robot, port, seed=seed, operator=operator, paced=bool(imu_topic)))
        feed = stack.enter_context(open_imu_topic(imu_topic)) if imu_topic else None
        camera = partial(open_camera, robot, ports.channel) if robot.camera else None
        yield Sitting(robot, port, ports.buses, ports.bench_operator, path, so_far, progress, camera, feed)
