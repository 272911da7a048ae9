"""The lines that set a skill up: obstacles, key poses, phases and the task parameter."""

import math
from collections.abc import Callable
from dataclasses import replace

from ukemi_control.representations.routine import (
    KNOTS,
    LONGEST_PHASE,
    MOST_OBSTACLES,
    MOST_PHASES,
    SHORTEST_PHASE,
    Obstacle,
    Phase,
    Touch,
)
from ukemi_core.errors import InputError
from ukemi_sim.coaching.figure import LIMBS
from ukemi_sim.coaching.lesson import Lesson, Wish
from ukemi_sim.coaching.trainee import Trainee
from ukemi_sim.coaching.words import ANGLE, LENGTH, TIME, UNITS, Words

_SUPPORTS = ("feet", "l_foot", "r_foot", "hands", "l_hand", "r_hand", "trunk", "head", "body")
_WAIT = 1.5  # For an event, at the adult's size [s].
_QUICK = 0.15  # To take a pose that is not reached at leisure, likewise [s].
_MOST_POSES = 100


def surfaces(lesson: Lesson) -> list[str]:
    """Return what can be touched."""
    return ["floor", *(box.name for box in lesson.obstacles)]


def _obstacle(words: Words, lesson: Lesson, trainee: Trainee) -> Lesson:
    _needs_feeling(trainee, "OBSTACLE")
    name = words.name("obstacle", [*surfaces(lesson), *LIMBS, "com", "cop", "c", "s"])
    lengths = []
    for keyword in ("from", "to", "height"):
        words.expect(keyword)
        lengths.append(words.amount(LENGTH))
    if lengths[1] <= lengths[0] or lengths[2] <= 0:
        raise InputError("An obstacle must end beyond where it begins, and have some height. Check the numbers.")
    if len(lesson.obstacles) == MOST_OBSTACLES:
        raise InputError(f"A skill has at most {MOST_OBSTACLES} obstacles. Leave one out.")
    box = Obstacle(name=name, near=lesson.origin + lengths[0], far=lesson.origin + lengths[1], height=lengths[2])
    if lesson.phases and box.near <= 0 <= box.far:
        raise InputError("The body would start on this obstacle. Put the line before the first PHASE.")
    return replace(lesson, obstacles=(*lesson.obstacles, box))


def _pose(words: Words, lesson: Lesson, trainee: Trainee) -> Lesson:
    figure = trainee.figure
    name = words.name("pose")
    pose = lesson.poses[words.choose("pose", lesson.poses) if words.accept("from") else "stand"].copy()
    words.accept(":")
    while words:
        word = words.choose("joint", figure.groups)
        joints = flexing(trainee, word)
        angle = words.amount(ANGLE)
        pose[joints] = figure.flexion[joints] * angle
        for joint in joints:
            lowest, highest = sorted(figure.limits[joint] * figure.flexion[joint])
            if not lowest - 1e-6 <= angle <= highest + 1e-6:
                span = f"{math.ceil(math.degrees(lowest) - 1e-6)}° to {math.floor(math.degrees(highest) + 1e-6)}°"
                raise InputError(f"{figure.joints[joint]} flexes from {span}. Choose an angle in that range.")
        words.accept(",")
    if len(lesson.poses) >= _MOST_POSES:
        raise InputError(f"A skill has at most {_MOST_POSES} poses. Leave some out.")
    return replace(lesson, poses={**lesson.poses, name: pose})


def flexing(trainee: Trainee, word: str) -> list[int]:
    """Find the joints that flex for a word.

    Args:
        trainee: The body.
        word: The name of one of its groups of joints.

    Returns:
        The indices of the group's joints in the sagittal plane, or of all its joints if none is.
    """
    joints = trainee.figure.groups[word]
    return [joint for joint in joints if trainee.figure.sagittal[joint]] or joints


def _start(words: Words, lesson: Lesson, trainee: Trainee) -> Lesson:
    pose = lesson.poses[words.choose("pose", lesson.poses)]
    if lesson.phases and not lesson.first:
        raise InputError("The start is settled by now. Put START before the first PHASE.")
    return lesson if lesson.first else replace(lesson, start=pose)


def _phase(words: Words, lesson: Lesson, trainee: Trainee) -> Lesson:
    name = words.name("phase", ["all", *(phase.name for phase in lesson.phases[lesson.first :])])
    if len(lesson.phases) == MOST_PHASES:
        raise InputError(f"A skill has at most {MOST_PHASES} phases. Join some.")
    posed = words.accept("pose")
    pace = math.sqrt(trainee.figure.height / 1.75)
    pose = lesson.poses[words.choose("pose", lesson.poses)] if posed else None if lesson.phases else lesson.start
    support = _inherited(lesson)
    if words.accept("on"):
        support = ()
        while not support or words.accept("and"):
            part = words.choose("support", _SUPPORTS if trainee.feels_contact else _SUPPORTS[:3])
            support += (Touch(part=part, surface=_surface(words, lesson, "against", _under(lesson))),)
    until = None
    leaves = False
    spread = 0.0
    if words.expect("for", "until") == "for":
        seconds, spread = _duration(words, trainee)
    else:
        _needs_feeling(trainee, "UNTIL")
        part = words.choose("part", _SUPPORTS)
        seconds = _WAIT * pace
        leaves = words.expect("touch", "touches", "leave", "leaves").startswith("leave")
        usual = support[0].surface if leaves and support else "floor"
        until = Touch(part=part, surface=words.choose("surface", surfaces(lesson)) if words else usual)
    channels = {"seconds": seconds}
    if pose is not None:
        channels |= {joint: round(float(angle), 6) for joint, angle in zip(trainee.figure.joints, pose, strict=True)}
    at_leisure = until is None and support == _inherited(lesson) and _standing(lesson)
    if trainee.feels_contact:
        channels["ramp"] = min(seconds, 0.8 * pace) if at_leisure else _QUICK * pace
    phase = Phase(name=name, channels=channels, support=support, until=until, leaves=leaves, continues=pose is None)
    lesson = replace(lesson, phases=(*lesson.phases, phase), current=(len(lesson.phases),))
    return lesson.with_dial(len(lesson.phases) - 1, "seconds", {"seconds": KNOTS * spread})


def _duration(words: Words, trainee: Trainee) -> tuple[float, float]:
    """Return the middle of a range of seconds, and half its width."""
    ends = [words.number()]
    unit = words.unit(TIME) if words.peek() in UNITS else None
    if words.accept("to"):
        _needs_feeling(trainee, "A range of seconds")
        last = words.number()
        other = words.unit(TIME)
        ends = [ends[0] * (unit or other), last * other]
    else:
        ends = [ends[0] * (unit or words.unit(TIME))] * 2
    if not SHORTEST_PHASE <= ends[0] <= ends[1] <= LONGEST_PHASE:
        raise InputError(f"A phase lasts from {SHORTEST_PHASE:g} to {LONGEST_PHASE:g} s, the shorter time first.")
    return (ends[0] + ends[1]) / 2, (ends[1] - ends[0]) / 2


def _surface(words: Words, lesson: Lesson, keyword: str, usual: str) -> str:
    return words.choose("surface", surfaces(lesson)) if words.accept(keyword) else usual


def _under(lesson: Lesson) -> str:
    """Return what was last stood on or touched."""
    if not lesson.phases:
        boxes = [box for box in lesson.obstacles if box.near <= 0 <= box.far]
        return max(boxes, key=lambda box: box.height).name if boxes else "floor"
    return next((contact.surface for contact in _inherited(lesson)), "floor")


def _inherited(lesson: Lesson) -> tuple[Touch, ...]:
    """Return what bears the body after the phases so far."""
    if not lesson.phases:
        return (Touch(part="feet", surface=_under(lesson)),)
    last = lesson.phases[-1]
    if last.until is None:
        return last.support
    return tuple(one for one in last.support if one.part != last.until.part) if last.leaves else (last.until,)


def _standing(lesson: Lesson) -> bool:
    """Tell whether the body is on its feet after the phases so far, and did not just arrive there."""
    settled = not lesson.phases or lesson.phases[-1].until is None
    return settled and bool(parts := _inherited(lesson)) and all(one.part in _SUPPORTS[:3] for one in parts)


def _vary(words: Words, lesson: Lesson, trainee: Trainee) -> Lesson:
    if lesson.desired:
        raise InputError(f"This skill varies {lesson.desired.name} already, and has one task parameter. Remove either.")
    name = words.name("task parameter", [*UNITS, *(goal.desired.name for goal in lesson.goals if goal.desired)])
    ends = []
    for keyword in ("from", "to"):
        words.expect(keyword)
        ends.append(words.number())
        if words.peek() in UNITS:
            raise InputError(f"{name} gets its unit where an instruction names it. Leave the unit out here.")
    if ends[0] >= ends[1]:
        raise InputError(f"The range of {name} must run upwards. Put the smaller number first.")
    return replace(lesson, desired=Wish(name, *ends))


def _needs_feeling(trainee: Trainee, what: str) -> None:
    if not trainee.feels_contact:
        raise InputError(
            f"{what} is for the adult: {trainee.name} senses no contact and keeps to the clock. Use phases FOR a time."
        )


DECLARATIONS: dict[str, Callable[[Words, Lesson, Trainee], Lesson]] = {
    "obstacle": _obstacle,
    "pose": _pose,
    "start": _start,
    "phase": _phase,
    "vary": _vary,
}
