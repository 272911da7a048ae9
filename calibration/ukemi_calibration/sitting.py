"""A robot that is connected for calibration, and the file that the results go to."""

import contextlib
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from ukemi_control.devices.camera import Camera, open_camera
from ukemi_control.devices.sensors import ImuFeed, open_imu_topic
from ukemi_core.calibration import AS_READ, Calibration, ImuCalibration
from ukemi_core.errors import InputError, Stopped
from ukemi_core.files import PathLike, check_writable, read_text, write_text
from ukemi_core.operator import BenchOperator, Operator
from ukemi_core.ports import calibration_path, check_has_zeros, find_calibration
from ukemi_core.robot import DEFAULT_ROBOT, Robot, load_robot
from ukemi_core.types import Progress, quiet
from ukemi_dynamixel.board import on_board, power_servos
from ukemi_dynamixel.bus import Bus
from ukemi_dynamixel.chain import Chain
from ukemi_dynamixel.ports import open_ports


@dataclass
class CalibrationSession:
    """A calibration session: a robot's open buses, its operator and its calibration file. `open_sitting` makes one."""

    description: Robot
    """The robot as its file describes it."""
    port: str
    """The port that it was opened on."""
    buses: dict[str, Bus]
    """Its open buses, by name."""
    operator: BenchOperator
    """The person who poses the robot and gives the go-ahead."""
    path: Path
    """The calibration file, which need not exist yet."""
    calibration: Calibration
    """The calibration so far, which `keep` extends."""
    progress: Progress = quiet
    """Is called with a line of text for every step and warning."""
    camera: Callable[[], AbstractContextManager[Camera]] | None = None
    """Opens a rig's camera. It is None if the robot has none."""
    imu_feed: ImuFeed | None = None
    """The samples of an IMU on a ROS topic, which stand in for those of the IMU on the bus."""

    @property
    def robot(self) -> Robot:
        """The description with the calibration so far."""
        return self.description.model_copy(update={"calibration": self.calibration})

    def power_servos(self) -> None:
        """Have the IMU's board switch the servos' supply on, if it is there."""
        if imu := self.description.imu:
            power_servos(imu.part, self.buses[imu.bus])

    def servos_alone(self, robot: Robot, strict: bool = True) -> Chain:
        """Switch the servos' supply on and connect to them. The IMU is not read, and need not be there.

        Args:
            robot: The description to drive them by.
            strict: Whether to refuse servos whose travel or rate does not suit the description. Do not drive a chain
                that was made without that check.

        Returns:
            The chain of servos.

        Raises:
            HardwareError: A servo is silent, or is not what the description says.
        """
        if strict:
            check_has_zeros(robot, self.port, None)
        self.power_servos()
        return Chain(robot.model_copy(update={"imu": None}), self.buses, strict)

    def usual_imu(self) -> ImuCalibration:
        """Return what the IMU is taken to be without a calibration.

        Returns:
            The usual axes of its board. An IMU on a topic is taken as it reads.

        Raises:
            InputError: The robot has no IMU.
        """
        imu = self.description.imu
        if imu is None:
            raise InputError(f"{self.description.name} has no [imu] table, so there is no IMU to calibrate.")
        if self.imu_feed:
            return AS_READ.model_copy(update={"source": "topic"})
        return on_board(imu.board, ImuCalibration(source="bus"))

    def keep_imu(self, imu: ImuCalibration) -> None:
        """Write the IMU's calibration to the file, as `keep` does.

        Args:
            imu: The IMU's calibration.

        Raises:
            InputError: The file cannot be written.
        """
        self.keep(imu=imu, version=2)

    def confirm(self, question: str) -> None:
        """Ask the operator for a go-ahead.

        Args:
            question: What to ask.

        Raises:
            Stopped: The operator gave none.
        """
        if not self.operator.go_ahead(question):
            raise Stopped("The operator gave no go-ahead, so nothing was calibrated.")

    def keep(self, **results: Any) -> Calibration:
        """Write some keys of the calibration file, and keep the others.

        The earlier file stays beside it, with `.previous` added to its name.

        Args:
            **results: New values for fields of `Calibration`, such as `joints` or `delay`.

        Returns:
            The whole calibration, as it was written.

        Raises:
            InputError: The file cannot be written.
        """
        if self.path.exists():
            previous_path = self.path.with_name(f"{self.path.name}.previous")
            write_text(previous_path, read_text(self.path))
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
    camera: PathLike | None = None,
) -> Iterator[CalibrationSession]:
    """Connect to a robot for calibration, as a context manager.

    Args:
        port: The serial port, or `virtual` for a virtual robot, as for `ukemi_control.connection.connect`.
        robot: The robot, its name or its file.
        calibration: The file that the results go to, which need not exist yet; by default the usual one for the robot
            and port.
        seed: Seeds a virtual robot's noise.
        operator: Who poses the robot and gives the go-ahead; by default whoever is at the terminal, or a virtual
            robot's virtual operator.
        progress: Is called with a line of text for every step and warning.
        imu_topic: A ROS topic to take the IMU's samples from, in place of the bus. That needs the extra `ros`.
        camera: A file from `ukemi camera`, whose cameras track a rig's markers in place of a topic.

    Yields:
        The session, for the `calibrate_` functions. Its ports close when the block ends.

    Raises:
        InputError: The robot or an existing calibration cannot be read, `calibration` is `none`, or its file cannot be
            written.
        HardwareError: A port cannot be opened.
    """
    robot = load_robot(robot)
    path = calibration_path(robot, port, calibration)
    if path is None:
        raise InputError("A calibration needs a file to go to. Name one, or leave out --calibration.")
    check_writable(path)
    _, so_far = find_calibration(robot, port, calibration) or (path, Calibration(robot=robot.name))
    with contextlib.ExitStack() as stack:
        ports = stack.enter_context(open_ports(robot, port, seed=seed, operator=operator, paced=bool(imu_topic)))
        feed = stack.enter_context(open_imu_topic(imu_topic)) if imu_topic else None
        look: Any = partial(open_camera, robot, ports.channel) if robot.camera else None
        if camera is not None:
            from ukemi_control.vision.feeds import open_tracking  # OpenCV is an extra.

            look = partial(open_tracking, camera, robot, next(iter(ports.buses.values())).clock, ports.channel)
        yield CalibrationSession(robot, port, ports.buses, ports.bench_operator, path, so_far, progress, look, feed)


Sitting = CalibrationSession
"""An earlier name."""
