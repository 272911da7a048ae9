"""Settling what an episode's numbers mean, and turning them into angles."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ukemi_control.datasets.steps import (
    DEGREES,
    EARLY_DEGREES,
    NORMALISED,
    TICKS_PER_DEGREE,
    Steps,
    share_of_range,
)
from ukemi_core.calibration import load_calibration
from ukemi_core.errors import InputError
from ukemi_core.lerobot import TICK, ArmCalibration, is_gripper
from ukemi_core.robot import Robot
from ukemi_core.types import Array

RADIANS = "rad"
UNITS = (NORMALISED, DEGREES, RADIANS)
"""Those that a user may state."""

_IN_WORDS = {
    NORMALISED: "normalised units",
    DEGREES: "degrees",
    EARLY_DEGREES: "the degrees of LeRobot before June 2025",
    RADIANS: "radians",
}
_LARGEST = {NORMALISED: 101.0, DEGREES: 360.0, EARLY_DEGREES: 360.0, RADIANS: math.tau}


def settle_unit(steps: Steps, stated: str | None, has_early_names: bool, episode: Path) -> str:
    """Return an episode's unit.

    Args:
        steps: What its values show.
        stated: One of `UNITS`, if the user named it.
        has_early_names: Whether its joints are named as before June 2025. That counts where the steps show nothing.
        episode: Names it in errors.

    Raises:
        InputError: Neither the steps nor the user tell the unit, or they disagree.
    """
    shown = None if steps.is_rounded else steps.unit
    if stated is None and shown is None:
        raise InputError(
            f"{episode} does not say whether it is in degrees or normalised, and its values do not come in an "
            "encoder's steps, which would tell. Pass --angle-unit normalised if it was recorded with "
            "use_degrees=false, and else --angle-unit deg, or rad for a simulator's."
        )
    if shown is None:
        return EARLY_DEGREES if stated == DEGREES and has_early_names else str(stated)
    if stated not in (None, DEGREES if shown == EARLY_DEGREES else shown):
        raise InputError(f"The steps of {episode} show that it is in {_IN_WORDS[shown]}. Leave out --angle-unit.")
    return shown


def check_size(state: Array, unit: str, episode: Path) -> None:
    """Raise `InputError` if an episode's measured values are too large for their unit."""
    if (largest := np.nanmax(np.abs(state))) > _LARGEST[unit]:
        raise InputError(f"{episode} reaches {largest:g}, so it is not in {_IN_WORDS[unit]}. Check --angle-unit.")


def matching_calibrations(steps: Steps, arms: Sequence[ArmCalibration]) -> list[ArmCalibration]:
    """Return the calibrations with which some episodes may have been recorded."""
    complete = [arm for arm in arms if set(steps.spans) <= set(arm.motors)]
    return [arm for arm in complete if not steps.contradicted(arm.spans)]


def check_recorded_with(steps: Steps, arm: ArmCalibration, episode: Path) -> None:
    """Raise `InputError` if an episode's steps or joints rule out a calibration that the user named."""
    if lacking := [joint for joint in steps.spans if joint not in arm.motors]:
        raise InputError(f"{arm.path} has no motor {lacking[0]}, and {episode} has. Choose another --calibration.")
    for joint in steps.contradicted(arm.spans):
        raise InputError(
            f"{episode} was not recorded with {arm.path}: {joint} has a range of {arm.spans[joint]} ticks there, but "
            f"of {steps.span(joint) or 'another number'} by its steps. Name the file of that arm and that time, or "
            "leave out --calibration to go by the steps."
        )


@dataclass(frozen=True)
class Scale:
    """How the values of some episodes become angles."""

    unit: str
    spans: dict[str, int]
    """The lengths of the joints' ranges [ticks], as far as they are known."""
    arm: ArmCalibration | None
    """The calibration that they are from, if not from the steps."""

    @classmethod
    def of(cls, steps: Steps, unit: str, arm: ArmCalibration | None) -> "Scale":
        """Return the scale of episodes in a unit, by the calibration that they were recorded with if that is known."""
        if unit in (EARLY_DEGREES, RADIANS):
            arm = None
        if arm:
            return cls(unit, arm.spans, arm)
        normalised = [joint for joint in steps.spans if unit == NORMALISED or is_gripper(joint)]
        return cls(unit, {joint: span for joint in normalised if (span := steps.span(joint))}, None)

    def __str__(self) -> str:
        sentence = f"The data set is in {_IN_WORDS[self.unit]}"
        if self.arm:
            return f"{sentence}, with the calibration {self.arm.path}."
        if self.unit != NORMALISED:
            return f"{sentence}."
        ranges = ", ".join(f"{joint} {math.degrees(span * TICK):.0f}°" for joint, span in self.spans.items())
        return f"{sentence}. No calibration at hand is its own, but the steps in its values give the ranges: {ranges}."

    def knows(self, joint: str, robot: Robot | None) -> bool:
        """Tell whether a joint's values can become a robot's angles. That may take the length of its range."""
        is_off_centre = self.unit == DEGREES and robot and robot.lerobot and joint in robot.lerobot.range_starts
        return joint in self.spans or not (self._is_normalised(joint) or is_off_centre)

    def angles(self, joint: str, values: Array, robot: Robot | None) -> Array:
        """Return a joint's values as angles [rad]. Without a robot, they count from where LeRobot's degrees do."""
        settings = robot.lerobot if robot else None
        if self.unit == RADIANS:
            return values
        if self._is_normalised(joint):
            from_middle = (share_of_range(joint, values) - 0.5) * self.spans[joint] * TICK
        elif self.unit == DEGREES:  # LeRobot applies a drive mode to normalised values, but not to degrees.
            direction = self.arm.motors[joint].direction if self.arm else 1
            from_middle = direction * values * TICKS_PER_DEGREE[DEGREES] * TICK
        elif settings:
            direction = -1 if joint in settings.early_reversed else 1
            return settings.early_zeros.get(joint, 0.0) + direction * np.radians(values)
        else:
            return np.radians(values)
        if settings and joint in settings.range_starts:
            return settings.range_starts[joint] + self.spans[joint] * TICK / 2 + from_middle
        return from_middle

    def as_sent(self, joint: str, actions: Array) -> Array:
        """Return a joint's actions within its range, to which LeRobot or the servo holds them."""
        if self.unit == EARLY_DEGREES or joint not in self.spans:
            return actions
        if self._is_normalised(joint):
            return np.clip(actions, 0 if is_gripper(joint) else -100, 100)
        reach = self.spans[joint] / 2 / TICKS_PER_DEGREE[DEGREES]
        return np.clip(actions, -reach, reach)

    def corrections(self, robot: Robot | None) -> dict[str, tuple[int, float]]:
        """Return a factor and an offset [rad] for each joint's angles, if `ukemi calibrate` has measured this arm."""
        if not (robot and self.arm and self.arm.own_path(robot).exists()):
            return {}
        assumed = self.arm.of_robot(robot).joints
        path = self.arm.own_path(robot)
        measured = load_calibration(path, robot.name, robot.joint_names, robot.calibration_defaults).joints
        return {
            name: (joint.direction * assumed[name].direction, joint.direction * (assumed[name].zero - joint.zero))
            for name, joint in measured.items()
        }

    def _is_normalised(self, joint: str) -> bool:
        return self.unit == NORMALISED or (is_gripper(joint) and self.unit != RADIANS)
