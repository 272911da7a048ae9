"""A robot file together with its model, and loading both."""

import hashlib
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from pydantic import Field

from ukemi_core.calibration import Calibration, Defaults
from ukemi_core.errors import InputError, unknown
from ukemi_core.files import PathLike, explained, read_text, read_toml, validate_stored
from ukemi_core.robot.bounds import impossible_number, impossible_settings
from ukemi_core.robot.entries import Joint
from ukemi_core.robot.file import UNCHECKED, RobotFile
from ukemi_core.types import Array

SHIPPED = Path(__file__).parent.parent / "robots"
DEFAULT_ROBOT = "bioloid_gp"
LIBRARY = "fall.json"
"""A library of this name beside a robot file guards the robot, unless the file names another."""


class Robot(RobotFile):
    """A robot file together with its model."""

    model_xml: str
    folder: Path | None = Field(default=None, exclude=True)
    """Where the model's meshes are looked up. A robot read back from a trial has none."""
    guard: Path | None = Field(default=None, exclude=True)
    """The library of falls that guards it: its file's `fall.library`, unless another was chosen."""
    calibration: Calibration | None = None
    """Of one copy of the robot. `connect` adds it, and trials carry it."""

    @property
    def calibrated_joints(self) -> tuple[Joint, ...]:
        """The joints with the calibration's zeros and directions, and within its limits as well as their own."""
        found = self.calibration.joints if self.calibration else {}

        def calibrated(joint: Joint) -> Joint:
            measured = found[joint.name]
            lowest, highest = measured.limits or joint.limits
            limits = max(lowest, joint.limits[0]), min(highest, joint.limits[1])
            if limits[0] >= limits[1]:
                raise InputError(f"The calibrated range of {joint.name} lies outside its limits. Calibrate it again.")
            return joint.model_copy(update={"zero": measured.zero, "direction": measured.direction, "limits": limits})

        return tuple(calibrated(joint) if joint.name in found else joint for joint in self.joints)

    @property
    def calibration_defaults(self) -> Defaults:
        """The robot file's values for the keys that a calibration may leave out."""
        return {
            "joints": {joint.name: joint.model_dump(include={"zero", "direction"}) for joint in self.joints},
            "tendons": {name: one.model_dump(include={"radius", "stiffness"}) for name, one in self.tendons.items()},
        }

    def policy_path(self, task: str) -> Path | None:
        """Return the file of a task's untuned policy, if the robot has one at hand."""
        return self.folder / self.policies[task] if self.folder and task in self.policies else None

    def tendon_values(self, key: str) -> Array:
        """Return a key of every tendon as the robot file gives it, shape (joints,) or (joints, 2)."""
        return np.array([getattr(self.tendons[name], key) for name in self.joint_names])

    @property
    def digest(self) -> str:
        """A fingerprint of the whole description, to tell whether two computers have the same one."""
        return hashlib.sha256(self.model_dump_json(exclude={"calibration"}).encode()).hexdigest()[:16]

    def check_made_for(self, name: str, joints: Sequence[str], what: str) -> None:
        """Make sure that a policy, bias or log was made for this robot.

        Args:
            name: The name of the robot that it was made for.
            joints: The names of that robot's joints, in order.
            what: How the error message begins, such as "The policy".

        Raises:
            InputError: If the name or the joints differ from this robot's.
        """
        if name != self.name:
            raise InputError(
                f"{what} was made for the robot {name!r}, not {self.name!r}. "
                f"Choose that robot with --robot, or use one made for {self.name!r}."
            )
        if tuple(joints) != self.joint_names:
            raise InputError(
                f"{what} was made for another version of {name!r}, with the joints {', '.join(joints)}; this one has "
                f"{', '.join(self.joint_names)}. Choose the matching robot file with --robot."
            )


def robot_path(robot: PathLike) -> Path:
    """Return the file of a shipped robot's name, or of a user's `robot.toml` or the folder that holds it."""
    shipped = {file.parent.name: file for file in SHIPPED.glob("*/robot.toml")}
    path = shipped.get(str(robot), Path(robot))
    with explained("read", path):
        if not path.exists():
            raise unknown("robot", str(robot), [*shipped, "the path of a robot.toml"])
    if path.suffix.lower() in (".urdf", ".xml", ".xacro"):
        raise InputError(f"{path} is a model, and no robot file. Make one from it with `ukemi robot new`.")
    return path / "robot.toml" if path.is_dir() else path


def with_model(description: RobotFile, path: Path) -> Robot:
    """Complete the content of the robot file at `path` with the files that it names."""
    model = path.parent / description.model
    library = description.fall and (
        description.fall.library or (LIBRARY if (path.parent / LIBRARY).is_file() else None)
    )
    guard = (path.parent / library).resolve() if library else None
    model_xml = read_text(model)
    if cause := impossible_number(model_xml):
        raise InputError(f"{model} cannot be used: {cause}.")
    files = {"model_xml": model_xml, "folder": model.parent.resolve(), "guard": guard}
    return Robot.model_validate(dict(description) | files, context=UNCHECKED)


def load_robot(robot: Robot | PathLike = DEFAULT_ROBOT) -> Robot:
    """Load a shipped robot by name, or a user's from its `robot.toml` or the folder that holds it."""
    if isinstance(robot, Robot):
        return robot
    path = robot_path(robot)
    description = validate_stored(RobotFile, read_toml(path), path)
    for key, cause in impossible_settings(description):
        raise InputError(f"{path} cannot be used. {key}: {cause}.")
    return with_model(description, path)
