"""LeRobot's calibration files: reading them, finding them, and what they mean for a robot's joints."""

import hashlib
import math
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from pydantic import Field

from ukemi_core.calibration import Calibration, JointCalibration, default_path
from ukemi_core.errors import InputError
from ukemi_core.files import Document, PathLike, read_json, read_text, validate
from ukemi_core.robot import RobotFile

TICKS_PER_TURN = 4096
TICK = math.tau / TICKS_PER_TURN
"""Of the servos in LeRobot's arms [rad]."""
CENTRE = TICKS_PER_TURN / 2
"""The tick at which such a servo's shaft angle is zero."""

_MOST_TICKS = 2**31


class MotorCalibration(Document, extra="ignore"):
    """One motor's entry. LeRobot stores the homing offset in the servo, so the range is in ticks as they are read."""

    id: int = Field(ge=0, le=252)
    drive_mode: int = Field(ge=0, le=1)
    homing_offset: int
    range_min: int = Field(gt=-_MOST_TICKS)
    range_max: int = Field(lt=_MOST_TICKS)

    @property
    def direction(self) -> Literal[1, -1]:
        """Whether the joint's angle rises or falls with the ticks."""
        return -1 if self.drive_mode else 1

    @property
    def span(self) -> int:
        """The length of the range [ticks]."""
        return self.range_max - self.range_min

    def joint(self, range_start: float | None = None, centre: float = CENTRE, tick: float = TICK) -> JointCalibration:
        """Return the joint's zero, direction and limits.

        Args:
            range_start: The joint's angle at the start of its range [rad]. With None, zero is the middle.
            centre: The tick at which the servo's shaft angle is zero.
            tick: The size of a tick [rad].

        Raises:
            InputError: The range lies more than a turn from the centre.
        """
        travel = self.span * tick
        lowest = -travel / 2 if range_start is None else range_start
        start = self.range_max if self.drive_mode else self.range_min
        zero = (start - centre) * tick - self.direction * lowest
        keys = {"zero": zero, "direction": self.direction, "limits": (lowest, lowest + travel)}
        return validate(JointCalibration, keys, f"The range {self.range_min} to {self.range_max} of ID {self.id}")


class EarlyCalibration(Document, extra="ignore"):
    """A file of LeRobot before June 2025. An angle is the direction times the ticks, plus the homing offset."""

    motor_names: list[str] = Field(min_length=1, max_length=252)
    homing_offset: list[int]
    drive_mode: list[Literal[0, 1]]


class _Motors(Document):
    motors: dict[str, MotorCalibration] = Field(min_length=1, max_length=253)


def is_gripper(joint: str) -> bool:
    """Tell a gripper by its name. LeRobot counts it from 0 to 100, whatever the unit of the other joints."""
    return joint.endswith("gripper")


def is_calibration(content: dict[str, Any]) -> bool:
    """Tell whether a JSON file's content is meant as a calibration of today's LeRobot."""
    return any(isinstance(entry, dict) and "homing_offset" in entry for entry in content.values())


def is_early_calibration(content: dict[str, Any]) -> bool:
    """Tell whether a JSON file's content is meant as a calibration of LeRobot before June 2025."""
    return "motor_names" in content


def parse_motors(content: dict[str, Any], path: PathLike) -> dict[str, MotorCalibration]:
    """Return the motors of a calibration by name.

    Args:
        content: The parsed JSON.
        path: Names the file in errors.

    Raises:
        InputError: A key is missing or wrong, or a range is empty.
    """
    motors = validate(_Motors, {"motors": content}, path).motors
    for name, motor in motors.items():
        if motor.span <= 0:
            raise InputError(f"{path} cannot be used. {name}: range_min must be below range_max. Calibrate it again.")
    return motors


def parse_early(content: dict[str, Any], path: PathLike) -> EarlyCalibration:
    """Return an early calibration. The arguments and errors are those of `parse_motors`."""
    early = validate(EarlyCalibration, content, path)
    if not len(early.motor_names) == len(early.drive_mode) == len(early.homing_offset):
        raise InputError(f"{path} cannot be used. motor_names, drive_mode and homing_offset must be equally long.")
    return early


@dataclass(frozen=True)
class ArmCalibration:
    """The file in which LeRobot keeps one arm's calibration, and its motors by name."""

    path: Path
    motors: dict[str, MotorCalibration]

    @property
    def spans(self) -> dict[str, int]:
        """The length of each motor's range [ticks]."""
        return {name: motor.span for name, motor in self.motors.items()}

    @property
    def digest(self) -> str:
        """A fingerprint of the numbers, which changes when the arm is calibrated anew."""
        numbers = sorted((name, *motor.model_dump().values()) for name, motor in self.motors.items())
        return hashlib.sha256(repr(numbers).encode()).hexdigest()[:8]

    def own_path(self, robot: RobotFile, virtual_port: str = "") -> Path:
        """Return the file in which Ukemi keeps what it adds to this calibration, but to no later one of the arm."""
        return default_path(robot.name, "+".join(filter(None, [virtual_port, f"lerobot-{self.digest}"])))

    def of_robot(self, robot: RobotFile, with_offsets: bool = False) -> Calibration:
        """Return what it says of a robot's joints.

        Args:
            robot: The description.
            with_offsets: Whether the servos must hold the file's homing offsets, as those of the real arm do.

        Raises:
            InputError: It lacks a joint, gives one another ID than the robot's file, or has a range past one turn.
        """
        range_starts = robot.lerobot.range_starts if robot.lerobot else {}
        joints = {}
        for joint in robot.joints:
            motor = self.motors.get(joint.name)
            if motor is None:
                raise InputError(
                    f"{self.path} has no motor {joint.name}, so it is not of {robot.name}. Choose another file."
                )
            if motor.id != joint.id:
                raise InputError(
                    f"{self.path} gives {joint.name} the ID {motor.id}, but in {robot.name} it has {joint.id}. "
                    "Choose another file, or correct the ID in a copy of the robot's file."
                )
            if motor.range_min < 0 or motor.range_max >= TICKS_PER_TURN:
                raise InputError(
                    f"{self.path} cannot be used. {joint.name}: its range, {motor.range_min} to {motor.range_max}, "
                    f"passes the servo's 0 to {TICKS_PER_TURN - 1}. Switch the arm off and on, and calibrate it again."
                )
            offset = {"homing_offset": motor.homing_offset} if with_offsets else {}
            joints[joint.name] = motor.joint(range_starts.get(joint.name)).model_copy(update=offset)
        return Calibration(robot=robot.name, joints=joints)


def is_named(calibration: PathLike) -> bool:
    """Tell whether the value of `--calibration` is a JSON file, and so LeRobot's and not one that Ukemi wrote."""
    path = Path(calibration)
    return path.suffix.lower() == ".json" and path.is_file() and '"ukemi.calibration"' not in read_text(path)


def read_arm_calibration(path: PathLike) -> ArmCalibration:
    """Read the calibration of a follower arm.

    Raises:
        InputError: The file cannot be read, is no calibration of today's LeRobot, or is a leader arm's.
    """
    path = Path(path)
    content = read_json(path)
    if is_early_calibration(content):
        raise InputError(
            f"{path} is from a LeRobot before June 2025, and has no ranges. Calibrate the arm with today's "
            "`lerobot-calibrate`. Data sets of that time need no calibration."
        )
    if not is_calibration(content):
        raise InputError(f"{path} is no LeRobot calibration: none of its entries has a `homing_offset`.")
    if path.absolute().parent.parent.name == "teleoperators":
        raise InputError(f"{path} is a leader arm's calibration. Name the follower's, from the folder `robots`.")
    return ArmCalibration(path, parse_motors(content, path))


def home_folder() -> Path:
    """Return the folder in which LeRobot keeps data sets, by the environment variables that it follows itself."""
    cache = os.environ.get("XDG_CACHE_HOME") or "~/.cache"
    hugging_face = os.path.expandvars(os.environ.get("HF_HOME") or Path(cache, "huggingface"))
    return Path(os.environ.get("HF_LEROBOT_HOME") or Path(hugging_face, "lerobot")).expanduser()


def calibration_folder() -> Path:
    """Return the folder in which LeRobot keeps the calibrations of robots, in one folder for each type."""
    calibrations = os.environ.get("HF_LEROBOT_CALIBRATION") or home_folder() / "calibration"
    return Path(calibrations, "robots").expanduser()


def kept_files(robot: RobotFile) -> list[Path]:
    """Return the files that LeRobot keeps for arms of a robot's types. There are none without a table `lerobot`."""
    types = robot.lerobot.types if robot.lerobot else ()
    files = [file for name in types for file in sorted((calibration_folder() / name).glob("*.json"))]
    return [file for file in files if not file.name.startswith(".")]


def kept_calibration(robot: RobotFile) -> ArmCalibration | None:
    """Return the one calibration that LeRobot keeps for a robot, or None. Copies of a file count as one.

    Raises:
        InputError: There are several, Ukemi has one that it made without LeRobot's, or a file cannot be read.
    """
    arms: dict[str, ArmCalibration] = {}
    for file in kept_files(robot):
        try:
            arm = read_arm_calibration(file)
        except InputError as error:
            raise InputError(f"{error} If it is not of this arm, name the right file with --calibration.") from None
        arms.setdefault(arm.digest, arm)
    candidates = [arm.path for arm in arms.values()]
    if candidates and default_path(robot.name).exists():
        candidates.append(default_path(robot.name))
    if len(candidates) > 1:
        raise InputError(
            f"There are {len(candidates)} calibrations that may be of this {robot.name}: "
            f"{', '.join(map(str, candidates))}. Name the right one with --calibration FILE."
        )
    return next(iter(arms.values()), None)


def usual_place(robot: RobotFile | None) -> str:
    """Say where LeRobot would keep a robot's calibration, for a message."""
    name = robot.lerobot.types[0] if robot and robot.lerobot else "TYPE"
    return str(calibration_folder() / name / "ID.json")
