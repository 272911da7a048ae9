"""The instruction interpreter of Table 6: words become rigs, objective terms and constraints."""

import math
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from ukemi_core.errors import InputError
from ukemi_core.types import Array
from ukemi_sim.coaching import survey
from ukemi_sim.coaching.declarations import flexing, surfaces
from ukemi_sim.coaching.figure import LIMBS
from ukemi_sim.coaching.lesson import Goal, Lesson
from ukemi_sim.coaching.quantities import DIRECTIONS, POINTS, RELATIONS, TURNS, CoachedQuantity, Quantities
from ukemi_sim.coaching.rigs import AXES, Rigs
from ukemi_sim.coaching.trainee import Trainee
from ukemi_sim.coaching.words import ANGLE, LENGTH, SHARE, SPEED, SPIN, Words

_NONE = np.zeros(3)


class Interpreter:
    """Applies one instruction to one phase.

    Args:
        text: The instruction.
        lesson: Before it.
        trainee: Who hears it.
        phase: Its index.
        desired_values: The value of the task parameter, if there is one.
        previous: Returns the survey of the phase's end in the motion so far.
    """

    def __init__(
        self,
        text: str,
        lesson: Lesson,
        trainee: Trainee,
        phase: int,
        desired_values: Mapping[str, float],
        previous: Callable[[], Array],
    ) -> None:
        self._text = text
        self._trainee = trainee
        self._desired_values = desired_values
        self._previous = previous
        self.words = Words(text, desired_values)
        self._rigs = Rigs(lesson, trainee, phase)
        self._of = Quantities(trainee.figure)
        self.goal: Goal | None = None
        self.inherits = False
        """Whether the goal builds on one that depends on the task parameter."""

    def apply(self) -> Lesson:
        """Return the lesson with the instruction's rigs. Its objective term or constraint is then `goal`."""
        if point := self.words.accept_one(POINTS):
            self._relation(point)
        else:
            verb = self.words.choose("instruction", VERBS, keywords=True)
            VERBS[verb](self, verb)
        self.words.end()
        return self._rigs.lesson

    def _flex(self, verb: str) -> None:
        word = self.words.choose("joint", self._trainee.figure.groups)
        joints = flexing(self._trainee, word)
        sign = 1 if verb == "flex" else -1
        quantity = self._of.flexion(word, joints)
        if self.words.expect("by", "to") == "by":
            change = sign * self.words.amount(ANGLE)
            self._want(quantity, self._before(quantity) + change)
        else:
            self._want(quantity, target := self.words.amount(ANGLE))
            change = target - float((self._rigs.pose * self._trainee.figure.flexion)[joints].mean())
        self._rigs.target_joints(word, joints, change)

    def _move(self, verb: str) -> None:
        if verb == "move":
            self.words.accept("com", "c")
        limb = "root" if verb == "move" else self.words.choose("limb", LIMBS)
        axis, sign = DIRECTIONS[self.words.choose("direction", DIRECTIONS)]
        self.words.expect("by")
        change = sign * self.words.amount(LENGTH)
        quantity = self._of.position("com" if verb == "move" else limb, [axis])
        self._want(quantity, self._before(quantity) + change)
        free = sorted({axis, 0, 2}) if verb == "move" else [axis]
        self._rigs.ik_pose(limb, AXES[axis] * change, _NONE, free)

    def _rotate(self, verb: str) -> None:
        limb = self.words.choose("limb", LIMBS)
        axis, sign = TURNS[self.words.choose("way to turn", TURNS)]
        quantity = self._of.angle(limb, axis)
        how = self.words.expect("by", "to", "past")
        angle = sign * self.words.amount(ANGLE)
        relative = how == "by"
        if how == "past":
            self._want(quantity, angle, side=sign)
            return
        self._want(quantity, angle + (self._before(quantity) if relative else 0.0))
        posable = abs(angle) <= math.pi / 2  # More is a matter of spin.
        self._rigs.ik_pose(
            limb, _NONE, AXES[axis] * angle * posable * relative, [], [axis] if posable or axis == 1 else []
        )

    def _speed(self, verb: str) -> None:
        if verb == "speed" and (way := self.words.choose("direction", ["near", *DIRECTIONS])) != "near":
            axis, sign = DIRECTIONS[way]
            least = self.words.amount(SPEED) if self.words.accept("above") else 0.0
            self._want(self._of.velocity([axis]), sign * least, side=sign)
            target = AXES[axis]
        elif verb == "speed":
            target = self.words.vector(SPEED)
            axes = np.flatnonzero(~np.isnan(target)).tolist()
            self._want(self._of.velocity(axes), target[axes])
        else:
            quantity = self._kept(self._of.velocity)
            self._want(quantity, self._before(quantity) * self._factor(verb in ("speedup", "speed up")))
            target = _NONE
        self._rigs.virtual_force(sideways=bool(np.nan_to_num(target[1])))

    def _turn(self, verb: str) -> None:
        quantity = self._kept(self._of.spin)
        self._want(quantity, target := self._before(quantity) * self._factor("faster" in verb))
        spin = (target @ quantity.weights)[survey.SPIN : survey.SPIN + 3]
        self._rigs.virtual_force(twist=int(np.sign(spin[2])) if np.abs(spin).argmax() == 2 else 0)

    def _spin(self, verb: str) -> None:
        if self.words.accept("about"):
            self.words.expect("x", "y", "z")  # The way says it all.
        axis, sign = TURNS[self.words.choose("way to turn", TURNS)]
        if self.words.accept("near"):
            self._want(self._of.spin([axis]), sign * self.words.amount(SPIN))
        else:
            least = self.words.amount(SPIN) if self.words.accept("above") else 0.0
            self._want(self._of.spin([axis]), sign * least, side=sign)
        if self._rigs.support:
            self._rigs.virtual_force(sideways=axis == 0, twist=sign if axis == 2 else 0)

    def _balance(self, verb: str) -> None:
        self._rigs.feedback_virtual_force()
        self._want(self._of.unrest(), np.zeros(4))

    def _relax(self, verb: str) -> None:
        word = self.words.choose("joint", groups := self._trainee.figure.groups)
        factor = self._factor(verb == "stiffen")
        quantity = self._of.stiffness(word, groups[word])
        self._want(quantity, self._before(quantity) + math.log(factor))
        self._rigs.stiffness(word, groups[word], factor)

    def _push(self, verb: str) -> None:
        limb = self.words.choose("limb", [word for word, sites in LIMBS.items() if sites[0][2:] in ("hand", "foot")])
        self.words.expect("against")
        surface = self.words.choose("surface", surfaces(self._rigs.lesson))
        phase = self._rigs.lesson.phases
        touched = [one for one in phase[self._rigs.phase].support if one.surface == surface]
        if not any(one.part == "body" or set(LIMBS[limb]) <= set(LIMBS.get(one.part, ())) for one in touched):
            name = phase[self._rigs.phase].name
            raise InputError(f"The phase {name} is not ON {limb} AGAINST {surface}. Choose a phase that is.")
        self._rigs.virtual_force(LIMBS[limb], pull=verb == "pull")

    def _adjust(self, verb: str) -> None:
        groups = self._trainee.figure.groups
        while True:
            word = self.words.choose("joint or limb", {*groups, *LIMBS})
            if word in groups:
                self._rigs.target_joints(word, flexing(self._trainee, word))
            else:
                self._rigs.ik_pose(word, _NONE, _NONE, [0, 2], [1] if word == "root" else [])
            if not self.words.accept(",", "and") and not self.words.peek().isidentifier():
                return

    def _place(self, verb: str) -> None:
        point = self.words.choose("part", POINTS)
        self.words.expect("near")
        other, place = self._reference(None)
        if other is not None and self.words.peek() == "[":
            place = self.words.vector(LENGTH)
        elif other == "cop" or (point in ("cop", "s") and self.words.peek() != "["):
            place = place * [1, 1, math.nan]
        axes = np.flatnonzero(~np.isnan(place)).tolist()
        self._want(self._of.position(point, axes, other), place[axes])

    def _relation(self, point: str) -> None:
        axis, sign = RELATIONS[self.words.choose("relation", RELATIONS, keywords=True)]
        other, place = self._reference((axis, sign))
        if math.isnan(place[axis]):
            raise InputError("The coordinate that this relation compares is a star. Give a number.")
        margin = self.words.amount(LENGTH) if self.words.accept("by") else 0.0
        self._want(self._of.position(point, [axis], other), place[axis] + sign * margin, side=sign)

    def _reference(self, side: tuple[int, int] | None) -> tuple[str | None, Array]:
        """Take another part, or a place: a vector, or of an obstacle the face on a side, or else its top."""
        lesson = self._rigs.lesson
        if self.words.peek() == "[":
            return None, self.words.vector(LENGTH) + AXES[0] * lesson.origin
        word = self.words.choose("part or surface", [*POINTS, *surfaces(lesson)])
        if word in POINTS:
            return "cop" if word == "s" else word, _NONE
        box = next((box for box in lesson.obstacles if box.name == word), None)
        if box is None:
            return None, np.array([math.nan, math.nan, 0.0])
        ahead = (box.near + box.far) / 2 if side is None else box.far if side[1] > 0 else box.near
        return None, np.array([ahead, math.nan, box.height])

    def _factor(self, more: bool) -> float:
        self.words.accept("by")
        share = self.words.amount(SHARE)
        if share < 0 or share > (10 if more else 0.99):
            raise InputError(f"That takes from 0 to {1000 if more else 99} %. Choose a share in that range.")
        return 1 + share if more else 1 - share

    def _kept(self, make: Callable[[Sequence[int]], CoachedQuantity]) -> CoachedQuantity:
        """Return a vector quantity along the axes of the phase's goal on it, or else along all."""
        choices = [make(axes) for axes in ([0, 1, 2], [0, 2], [0, 1], [1, 2], [0], [1], [2])]
        return next((one for one in choices if self._goal_on(one)), choices[0])

    def _goal_on(self, quantity: CoachedQuantity) -> Goal | None:
        goals = self._rigs.lesson.goals
        return next((one for one in goals if (one.phase, one.what) == (self._rigs.phase, quantity.what)), None)

    def _before(self, quantity: CoachedQuantity) -> Array:
        """Return what was last asked of a quantity, so that corrections add up, or else what the motion gave."""
        if goal := self._goal_on(quantity):
            self.inherits = goal.desired is not None
            return goal.aim(self._desired_values)
        return quantity.weights @ self._previous()

    def _want(self, quantity: CoachedQuantity, target: Array | float, side: int = 0) -> None:
        """Set the goal; with a `side`, the constraint that the quantity is above (1) or below (-1) the target."""
        if quantity.weights[:, survey.COP : survey.COP + 3].any() and not self._trainee.feels_contact:
            raise InputError(f"{self._trainee.name} cannot sense its centre of pressure. Name a foot instead.")
        self.goal = Goal(
            instruction=self._text,
            phase=self._rigs.phase,
            what=quantity.what + ("", ", at least", ", at most")[side],
            weights=quantity.weights * (side or 1),
            target=np.atleast_1d(target) * (side or 1),
            tolerance=quantity.tolerance,
            unit=(quantity.unit[0], quantity.unit[1] * (side or 1)),
            bound=bool(side),
        )


VERBS: dict[str, Callable[[Interpreter, str], None]] = {
    verb: method
    for verbs, method in (
        ("flex,extend", Interpreter._flex),
        ("move,translate", Interpreter._move),
        ("rotate", Interpreter._rotate),
        ("speed,speedup,speed up,slowdown,slow down", Interpreter._speed),
        ("turnfaster,turn faster,turnslower,turn slower", Interpreter._turn),
        ("spin", Interpreter._spin),
        ("balance", Interpreter._balance),
        ("relax,stiffen", Interpreter._relax),
        ("push,pull", Interpreter._push),
        ("place", Interpreter._place),
        ("adjust", Interpreter._adjust),
    )
    for verb in verbs.split(",")
}
