"""Making a model and a file of servos agree on each joint's zero and sign. Their limits are the evidence."""

import math
import re
from collections.abc import Collection, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from ukemi_core.errors import InputError
from ukemi_core.robot.entries import LeRobotSettings
from ukemi_sim.robots.bodies import Hinge, ImportedModel
from ukemi_sim.robots.wiring import ServoEntry

Limits = tuple[float, float]

_ROUNDING = math.radians(5)  # Two people who measure one stop may differ by this.
_SAME_STOP = math.radians(10)
_MOST_LOST = 0.2  # Of the narrower range. Limits in one frame share at least the rest.
_SAME_TRAVEL = 0.3  # A range that was swept by hand is within this share of the model's.
_OF_A_GRIPPER = re.compile("grip|jaw", re.IGNORECASE)


class Pair(NamedTuple):
    """A servo and the hinge that it turns. A robot without a model has no hinges."""

    servo: ServoEntry
    hinge: Hinge | None


def in_one_frame(pairs: Sequence[Pair], model: ImportedModel, notes: list[str]) -> list[Pair]:
    """Bring each servo and its hinge into one frame, as far as both have limits to tell by.

    A range that is centred on zero for want of a better one is laid on the hinge's. A hinge whose limits mirror its
    servo's is turned round, so that motions recorded with the servos' file keep their meaning.

    Args:
        pairs: The servos and their hinges.
        model: The model of those hinges. It is changed where one is turned round.
        notes: Receives a sentence for each kind of change.

    Returns:
        The pairs in the same order, with limits that can be intersected.

    Raises:
        InputError: Some limits fit neither way. The message names all of those joints.
    """
    result = []
    moved = []
    turned = []
    conflicts = []
    for servo, hinge in pairs:
        of_servo = servo.limits
        of_hinge = hinge.limits if hinge else None
        if hinge and of_servo and of_hinge:
            if servo.is_centred and (shift := _shift_onto(of_servo, of_hinge, hinge.name)):
                limits = of_servo[0] + shift, of_servo[1] + shift
                servo = replace(servo, zero=servo.zero - servo.direction * shift, limits=limits)
                moved.append(f"{hinge.name} by {math.degrees(shift):+.0f}°")
            elif _is_mirrored(of_servo, of_hinge):
                hinge = hinge.turned_round()
                turned.append(hinge.name)
            elif _conflict(of_servo, of_hinge):
                conflicts.append(f"{hinge.name} ({_in_degrees(of_hinge)} against {_in_degrees(of_servo)})")
        result.append(Pair(servo, hinge))
    if conflicts:
        raise InputError(
            f"The model and the file of servos seem to differ in the zero or the sign of {', '.join(conflicts)}. "
            "Give these the same zero, sign and limits in both, or list the servos in a file of your own."
        )
    if moved:
        notes.append(f"These ranges are laid on the model's, so their zeros are not their middles: {', '.join(moved)}.")
    if turned:
        _turn_round(model, turned, notes)
        if doubtful := [hinge.name for servo, hinge in result if hinge and not _shows_sign(servo, hinge)]:
            notes.append(f"The limits cannot show if these are mirrored too. Check their sign: {', '.join(doubtful)}.")
    return result


def lerobot_table(pairs: Sequence[Pair], calibration: Path) -> LeRobotSettings | None:
    """Record where the ranges that were laid on a model's begin, so that LeRobot's data sets get the same zeros.

    Args:
        pairs: From `in_one_frame`.
        calibration: The file of servos. LeRobot keeps it in a folder that has the name of the robot's type.

    Returns:
        The robot file's table `lerobot`. None if no range was moved, or if the joints do not have LeRobot's names.
    """
    centred = [servo for servo, _ in pairs if servo.is_centred]
    starts = {servo.name: round(servo.limits[0], 6) for servo in centred if servo.limits and sum(servo.limits)}
    if not starts or any(hinge and hinge.name != servo.name for servo, hinge in pairs):
        return None
    folder = calibration.absolute().parent
    kind = folder.name if folder.parent.name == "robots" and folder.name.isidentifier() else "unknown"
    return LeRobotSettings(types=(kind,), range_starts=starts)


def _miss(first: Limits, second: Limits) -> float:
    """Return how far the ends of two ranges are apart at most [rad]."""
    return max(abs(first[0] - second[0]), abs(first[1] - second[1]))


def _mirror(limits: Limits) -> Limits:
    return -limits[1], -limits[0]


def _is_mirrored(of_servo: Limits, of_hinge: Limits) -> bool:
    mirrored_miss = _miss(of_servo, _mirror(of_hinge))
    return mirrored_miss < _SAME_STOP and _miss(of_servo, of_hinge) > 3 * mirrored_miss + _ROUNDING


def _shows_sign(servo: ServoEntry, hinge: Hinge) -> bool:
    """Tell whether the limits would fit worse if the hinge were turned round."""
    if not (servo.limits and hinge.limits):
        return False
    return _miss(servo.limits, _mirror(hinge.limits)) > _miss(servo.limits, hinge.limits) + _ROUNDING


def _conflict(of_servo: Limits, of_hinge: Limits) -> bool:
    """Tell whether two ranges share too little to be in one frame, or are one range with two zeros."""
    narrower, wider = sorted(highest - lowest for lowest, highest in (of_servo, of_hinge))
    lost = narrower - (min(of_servo[1], of_hinge[1]) - max(of_servo[0], of_hinge[0]))
    is_shifted = wider - narrower < _ROUNDING and lost > _SAME_STOP
    return is_shifted or lost > _MOST_LOST * narrower


def _shift_onto(centred: Limits, of_hinge: Limits, name: str) -> float:
    """Return what to add to a centred range to lay it on a hinge's [rad]. It is 0 if they are not the same travel."""
    middle = sum(of_hinge) / 2
    is_same_travel = math.isclose(centred[1] - centred[0], of_hinge[1] - of_hinge[0], rel_tol=_SAME_TRAVEL)
    if abs(middle) < _ROUNDING or not is_same_travel:
        return 0.0
    if _OF_A_GRIPPER.search(name):  # Where it closes is certain, while models differ in how far it opens.
        return of_hinge[0] - centred[0]
    return middle


def _turn_round(model: ImportedModel, names: Collection[str], notes: list[str]) -> None:
    """Reverse the axes of some hinges in a model, and their angles in its keyframes."""
    model.bodies = [
        replace(body, hinge=body.hinge.turned_round()) if body.hinge and body.hinge.name in names else body
        for body in model.bodies
    ]
    for angles in model.keyframes.values():
        angles.update({name: -angles[name] for name in names if name in angles})
    notes.append(f"The model's limits mirror the servos', so these axes are turned round to match: {', '.join(names)}.")
    if model.original is not None:
        model.original = None
        notes.append("The MJCF has other signs than the robot now, so no copy of it is kept for exports.")


def _in_degrees(limits: Limits) -> str:
    return f"{round(math.degrees(limits[0]))}° to {round(math.degrees(limits[1]))}°"
