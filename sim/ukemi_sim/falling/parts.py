"""Searching for each part of a library: in which order, from which starts, and for how long."""

import math
from collections.abc import Sequence
from functools import cached_property, partial

import numpy as np

from ukemi_control.falling.guard import CATCHING, FALLING, Guard
from ukemi_control.falling.library import SIDES, FallPlan, Keyframes, Library, Side
from ukemi_control.falling.selection import PlanSelector
from ukemi_core.errors import InputError
from ukemi_core.robot import Robot
from ukemi_core.types import Array, Progress
from ukemi_sim.falling.catching import Catching
from ukemi_sim.falling.landing import Landing, held_peaks
from ukemi_sim.falling.planner import Planner
from ukemi_sim.falling.rising import Rising, Rolling
from ukemi_sim.falling.situations import Situation, image, sectors, with_images
from ukemi_sim.falling.tryout import Candidates
from ukemi_sim.falling.tuning import Search
from ukemi_sim.falling.world import Moments, World
from ukemi_sim.physics.dynamics import motor_of
from ukemi_sim.physics.simulation import LONGEST_STEP

TOPPLING = 0.16, 0.4
"""Strengths of pushes along the robot's x axis. `sideways` scales them for other directions."""
CATCHABLE = 0.14, 0.28
"""Likewise, of those that a catch may save."""
GAIN = 0.98
"""A plan replaces another if it costs less than this share where it was not tuned."""

_PUSHES = 200  # Times a share, in a search of 20 generations or more.
_FEWEST = 8  # A situation that comes up less often gets no plan of its own.
_WORTH_CATCHING = 0.96
_SPARE_VOLTS = 0.3
_HOPEFUL = 0.7
_RELIABLE = 0.6  # With this rate of success, the attempts that a robot gets are enough.


def sideways(direction: Array) -> Array:
    """Return how much harder a push from a direction [rad] must be than one from behind, to do the same."""
    return 1 + np.sin(direction) ** 2 / 2


def standing(robot: Robot, direction: float = 0.0) -> FallPlan:
    """Return a plan that only goes to the stand."""
    return FallPlan(times=(1.0,), poses=(tuple(robot.pose("stand")),), direction=direction, speed=0)


class PartSearch:
    """What the searches share. Their lengths are shares of `generations`."""

    def __init__(
        self, world: World, library: Library, generations: int, random: np.random.Generator, progress: Progress
    ) -> None:
        self._world = world
        self._library = library
        self._mirror = world.mirror
        self._generations = generations
        self._random = random
        self._progress = progress

    def _share(self, share: float, least: int = 1) -> int:
        return max(least, round(share * self._generations))

    def _pushes(self, strengths: tuple[float, float], share: float) -> tuple[Array, Array, int]:
        """Return strengths, directions and a seed. Falls to the right are left to the mirror."""
        count = round(share * _PUSHES * min(1, self._generations / 20))
        beyond = math.pi / 8 if self._mirror.exists else math.pi / 2
        direction = self._random.uniform(-beyond, math.pi + beyond, count)
        strength = self._random.uniform(*strengths, count) * sideways(direction)
        return strength, direction, int(self._random.integers(2**31))

    def _moments(self, library: Library, strengths: tuple[float, float], phase: int, share: float) -> Moments:
        robot = self._world.robot
        pushes = self._pushes(strengths, share)
        if (moments := self._world.push(partial(Guard, robot, library), *pushes, phase).moments) is None:
            raise InputError(f"No push tipped {robot.name}. Check the masses and the soles in its model.")
        return moments

    @staticmethod
    def _fitting(search: Search, known: Sequence[Keyframes]) -> list[Candidates]:
        return [Candidates.of(one) for one in known if len(one.times) == len(search.layout.times)]

    @cached_property
    def _planner(self) -> Planner:
        """It knows the speed and strength of the robot's servos."""
        servos = [(joint, motor_of(joint.servo)) for joint in self._world.robot.joints]
        speed = min(min(joint.max_speed, 0.7 * motor.no_load_speed) for joint, motor in servos)
        torque = np.array([joint.torque_limit * motor.stall_torque for joint, motor in servos])
        return Planner(self._world.scene, rod_speed=self._world.height / 2, joint_speed=speed, torque=torque)


class Catches(PartSearch):
    """One is searched for in each of four directions, and taken if it keeps more robots up."""

    def search(self) -> tuple[FallPlan, ...]:
        """Return the catches."""
        world = self._world
        library = self._library.model_copy(update={"catch_reflex": None})
        kept = self._library.catches
        everywhere = tuple(standing(world.robot, turn * math.pi / 2) for turn in range(4))
        moments = self._moments(library.model_copy(update={"catches": everywhere}), CATCHABLE, CATCHING, 5)
        pushes = self._pushes(CATCHABLE, 3)

        def toppling(catches: tuple[FallPlan, ...]) -> float:
            guard = partial(Guard, world.robot, library.model_copy(update={"catches": catches}))
            return float(world.push(guard, *pushes).toppled.mean())

        least = first = toppling(kept)
        for situation, own in sectors(moments, (0, 2, 1, -1), self._mirror):
            search = Catching(world, moments[own], library.fall_margin, self._random)
            plan = self._new(situation, search)
            others = [one for one in kept if math.cos(one.direction - plan.direction) < 0.9]
            others = [one for one in others if Situation.of(one).is_original(self._mirror)]
            if (share := toppling(tried := with_images([*others, plan], self._mirror))) < _WORTH_CATCHING * least:
                kept = tried
                least = share
                self._progress(f"With it, {least:.0%} of borderline pushes topple the robot")
        self._progress(f"Of borderline pushes, {first:.0%} toppled the robot before, and {least:.0%} do now")
        return kept

    def _new(self, situation: Situation, search: Catching) -> FallPlan:
        # Hopeless moments cost the same whatever is tried, and would only waste the search.
        doing_nothing = search.costs(search.guessed(1), np.arange(len(search.moments)))[0]
        search.moments = search.moments[np.argsort(doing_nothing)[: math.ceil(_HOPEFUL * len(doing_nothing))]]
        every = [*self._fitting(search, self._library.catches), *search.planned(self._planner)]
        starts = search.best(Candidates.joined([*every, search.guessed(self._share(0.6, 2))]), 8, 4)
        few = search.tuned(search.best(starts, 3, 16), 0.2, population=20, moments=2, generations=self._share(0.08))
        best = search.tuned(search.best(few, 1, 32), 0.12, population=48, moments=2, generations=self._share(0.15))
        self._progress(
            f"Catch {situation}: {(search.costs(best, search.draw(60)) < 1).mean():.0%} of the hopeful stay up"
        )
        return situation.plan(best)


class Falls(PartSearch):
    """Eight directions get a plan each. Then speed and stance get their own where that does better."""

    def search(self, anew: bool) -> tuple[tuple[FallPlan, ...], float, float]:
        """Return new falls or the library's improved, and the mean cost before and after."""
        self._seen = self._moments(self._library, TOPPLING, FALLING, 6)
        self._held = held_peaks(self._world, self._seen)
        plans = with_images(self._made() if anew else self._improved(), self._mirror) or self._library.falls
        return plans, self._cost(self._library.falls), self._cost(plans)

    def _made(self) -> list[FallPlan]:
        directions = list(sectors(self._seen, range(-3, 5), self._mirror))
        generators = self._random.spawn(len(directions))
        return [
            plan for pair, random in zip(directions, generators, strict=True) for plan in self._towards(*pair, random)
        ]

    def _towards(self, situation: Situation, own: Array, random: np.random.Generator) -> list[FallPlan]:
        """Return the plans for one direction, which do not depend on any other's."""
        self._random = random
        search = self._landing(own, situation.symmetric)
        general = situation.plan(found := self._new(search))
        impulse, head, torque = search.ratios(found, search.draw(60))
        self._progress(f"Fall {situation}: impulse {impulse:.0%}, head {head:.0%}, torque {torque:.0%} of holding")
        specials = situation.specials(self._seen[own], self._mirror)
        return [general, *filter(None, [self._bettered(general, one, own[part], 0.12) for one, part in specials])]

    def _improved(self) -> list[FallPlan]:
        falls = self._library.falls
        plans = []
        for plan, own in zip(falls, self._chosen(falls), strict=True):
            if (situation := Situation.of(plan)).is_original(self._mirror):
                plans.append(self._bettered(plan, situation, own, 1.0) or plan)
            elif image(plan, self._mirror) not in falls:  # Someone has edited it.
                plans.append(plan)
        return plans

    def _new(self, search: Landing) -> Candidates:
        """The landscape has many valleys. Many starts get a short search, a few a longer one, and one the longest.

        Beside them, a large population sets out from the stand in wide steps, which smooth the landscape.
        """
        planned = search.planned(self._planner)
        tuned = partial(search.tuned, moments=1)
        starts = [search.best(Candidates.joined(planned), self._share(0.02), 3)] if planned else []
        starts += [search.best(search.best(search.guessed(self._share(2.5, 4)), 40, 1), self._share(0.04), 3)]
        stand = search.through(np.tile(self._world.robot.pose("stand"), (1, 3, 1)))
        coarse = [
            tuned(Candidates.joined(starts), 0.35, population=20, generations=self._share(0.12), layout=search.coarse),
            tuned(stand, 0.7, population=128, generations=self._share(0.3), layout=search.coarse),
        ]
        few = tuned(search.best(Candidates.joined(coarse), 3, 12), 0.22, population=32, generations=self._share(0.3))
        return tuned(search.best(few, 1, 32), 0.17, population=80, generations=self._generations)

    def _bettered(self, plan: FallPlan, situation: Situation, own: Array, share: float) -> FallPlan | None:
        """Return a plan for a situation, if a search near another finds a better one."""
        if len(own) < _FEWEST or len(plan.times) != len(Landing.layout.times):
            return None
        start = Candidates.of(plan)
        judge = self._landing(own[1::2])
        search = self._landing(own[::2], situation.symmetric)
        tuned = search.tuned(start, 0.08, population=48, moments=1, generations=self._share(share))
        before, after = judge.costs(Candidates.joined([start, tuned]), judge.draw(60)).mean(axis=1)
        better = after < GAIN * before
        self._progress(f"Fall {situation}: cost {before:.2f}, " + (f"now {after:.2f}" if better else "not bettered"))
        return situation.plan(tuned) if better else None

    def _landing(self, own: Array, symmetric: bool = False) -> Landing:
        typical = np.median(self._held, axis=1)
        return Landing(self._world, self._seen[own], self._held[:, own], typical, symmetric, self._random)

    def _chosen(self, plans: Sequence[FallPlan]) -> list[Array]:
        """Return the indices of the moments at which the guard would choose each plan."""
        chosen = PlanSelector(plans).choose(self._seen.velocity, self._seen.stance)
        return [np.flatnonzero(chosen == index) for index in range(len(plans))]

    def _cost(self, plans: Sequence[FallPlan]) -> float:
        groups = [(plan, own) for plan, own in zip(plans, self._chosen(plans), strict=True) if len(own)]
        costs = [self._landing(own).costs(Candidates.of(plan), np.arange(len(own))) for plan, own in groups]
        return float(np.hstack(costs).mean())


class Rises(PartSearch):
    """The front and the back get a rise. Every side that has none gets a roll onto one that has."""

    def search(self) -> dict[Side, Keyframes]:
        """Return the keyframes for each side from which the robot gets up."""
        robot = self._world.robot
        bias = self._world.bias
        if robot.min_voltage:  # Falls come when the battery is tired, and getting up sags it further.
            bias = bias.model_copy(update={"voltage": min(bias.voltage, robot.min_voltage + _SPARE_VOLTS)})
        world = World(robot, bias, self._random, LONGEST_STEP, self._world.workers)
        self._found = found = dict(self._library.rises)
        risen = [side for side in SIDES[:2] if self._attempt(side, Rising(world, side, self._random), "standing up")]
        for side in SIDES if risen else ():
            if side == "right" and self._mirror.exists and (left := found.get("left")):
                found[side] = Keyframes(times=left.times, poses=self._mirror.pose(np.array(left.poses)).tolist())
            elif side not in risen:
                self._attempt(side, Rolling(world, side, risen[0], self._random), f"rolling onto the {risen[0]}")
        return found

    def _attempt(self, side: Side, search: Search, what: str) -> bool:
        known = self._fitting(search, [self._found[side]] if side in self._found else [])
        guessed = search.best(search.guessed(self._share(2.5, 4)), 20, 1)
        starts = search.best(Candidates.joined([*known, guessed]), 3, 3)
        short = search.tuned(starts, 0.35, population=20, moments=1, generations=self._share(0.1))
        best = search.best(Candidates.joined([starts, short]), 1, 8)
        # One that already stands up is only made surer, and wide steps would lose it.
        is_near = (search.costs(best, search.draw(8)) < 1).mean() > 0.5
        tuned = search.tuned(best, 0.08 if is_near else 0.2, population=20, moments=2, generations=self._share(0.2))
        best = search.best(Candidates.joined([*known, best, tuned]), 1, 24)
        success = float((search.costs(best, search.draw(48)) < 1).mean())
        self._progress(f"From the {side}, {what}: {success:.0%} succeed")
        if success >= _RELIABLE:
            self._found[side] = Keyframes(**best.fields())
        return success >= _RELIABLE
