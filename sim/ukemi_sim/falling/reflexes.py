"""The search for a library's two reflexes: from which moments each is practised, and for how long."""

import math

import numpy as np

from ukemi_control.falling.guard import CATCHING, FALLING
from ukemi_control.falling.library import FallPlan, Reflex, reflex_inputs
from ukemi_control.falling.selection import PlanSelector
from ukemi_sim.falling.landing import held_peaks
from ukemi_sim.falling.parts import CATCHABLE, PartSearch
from ukemi_sim.falling.practice import CatchPractice, FallPractice
from ukemi_sim.falling.training import trained_reflex

_TOPPLING = 0.2, 0.42  # Strengths of the pushes that topple a robot in spite of its catches.
_PUSHES = 0.05  # For each generation, as a share for `_moments`. A generation is one round of training.
_FEWEST_PUSHES = 3.0
_MOST_PUSHES = 15.0
_STAND_TIMES = np.array([0.15, 0.9])  # Of a catch that only goes to the stand, at the pace of a Bioloid [s].


class Reflexes(PartSearch):
    """Each is trained from where the guard, with the rest of the library, begins its plans."""

    def for_catches(self) -> tuple[tuple[FallPlan, ...], Reflex | None]:
        """Return the catches and their reflex. A direction without a catch gets one that the reflex alone shapes."""
        library = self._library
        catches = (*library.catches, *self._standing_catches())
        joints = len(self._world.robot.joints)
        idle = Reflex.of([np.zeros((reflex_inputs(joints) + 1, joints))])
        everywhere = library.model_copy(update={"catches": catches, "catch_reflex": library.catch_reflex or idle})
        moments = self._moments(everywhere, CATCHABLE, CATCHING, self._pushes_share)
        practice = CatchPractice(self._world, moments, catches, library.fall_margin)
        reflex, _, _ = trained_reflex(practice, library.catch_reflex, self._generations, self._random, self._progress)
        return catches if reflex else library.catches, reflex

    def for_falls(self) -> tuple[Reflex | None, float, float]:
        """Return the falls' reflex, and the mean cost before and after."""
        library = self._library
        moments = self._moments(library, _TOPPLING, FALLING, self._pushes_share)
        practice = FallPractice(self._world, moments, library.falls, held_peaks(self._world, moments))
        return trained_reflex(practice, library.fall_reflex, self._generations, self._random, self._progress)

    @property
    def _pushes_share(self) -> float:
        return min(max(_PUSHES * self._generations, _FEWEST_PUSHES), _MOST_PUSHES)

    def _standing_catches(self) -> list[FallPlan]:
        stand = tuple(self._world.robot.pose("stand").tolist())
        times = tuple((_STAND_TIMES * self._world.pace).round(3).tolist())
        known = self._library.catches
        found = []
        for direction in (0.0, math.pi / 2, math.pi, -math.pi / 2):
            if not (known and PlanSelector(known).covers(np.array([[math.cos(direction), math.sin(direction)]]))[0]):
                found.append(FallPlan(times=times, poses=(stand, stand), direction=round(direction, 3), speed=0.3))
        return found
