"""What the fall guard is compared with: holding the pose, and one tuned brace for each direction."""

import math
from functools import partial

import numpy as np

from ukemi_control.falling.guard import FALLING, Guard
from ukemi_control.falling.library import Library
from ukemi_core.robot import Robot
from ukemi_core.rotations import up_in_body
from ukemi_core.types import Array, Observation
from ukemi_sim.bias import Bias
from ukemi_sim.falling.build import blank_library
from ukemi_sim.falling.landing import Landing, held_peaks
from ukemi_sim.falling.parts import TOPPLING, sideways
from ukemi_sim.falling.situations import sectors, with_images
from ukemi_sim.falling.tryout import Candidates
from ukemi_sim.falling.tuning import KeyframeGroups
from ukemi_sim.falling.world import World


class Holding(Guard):
    """Freezes the goals where the guard would begin a fall."""

    def step(self, observation: Observation, wanted: Array, in_force: Array) -> tuple[Array, None]:
        goals, _ = super().step(observation, wanted, in_force)
        return np.where(self.phase[:, None] == FALLING, in_force, goals), None


class Bracing(Guard):
    """Goes to one pose for each direction, by the trigger of the Hamburg Bit-Bots.

    The tolerated outward rate shrinks from 4 rad/s upright to nothing at 40°, and must be passed for 40 ms.
    """

    _since_calm: Array | float = 0.0

    def _decide(self, observation: Observation, in_force: Array) -> None:
        assert observation.orientation_torso_in_world is not None and observation.angular_velocity_in_torso is not None
        sway = self._balance.update(observation)
        lean = -np.arcsin(up_in_body(observation.orientation_torso_in_world)[:, :2])
        rate = observation.angular_velocity_in_torso[:, [1, 0]] * [1, -1]
        excess = rate * np.sign(lean) - 4.0 * (1 - abs(lean) / math.radians(40))
        self._since_calm = (self._since_calm + self._period) * (excess.max(axis=1) > 0)
        towards = np.sign(lean) * (excess == excess.max(axis=1, keepdims=True))
        self.sway = sway._replace(velocity=towards)
        self.began |= (began := (self._since_calm > 0.04 - 1e-9) & (self.phase != FALLING))
        self.plan[began] = self._falls.choose(towards[began], sway.stance[began])
        self.phase[began], self._since[began], self._origin[began] = FALLING, 0.0, in_force[began]


class _Brace(Landing):
    layout = KeyframeGroups(poses=(0,), efforts=(None,), times=(None,))
    perched = math.inf

    def through(self, poses: Array) -> Candidates:
        return Candidates(np.full((len(poses), 1), 0.02), np.stack([poses[:, :1], np.ones(poses[:, :1].shape)], axis=2))


def tuned_braces(robot: Robot, generations: int, seed: int) -> Library:
    """Tune a pose for each of four directions, by the library's own simulator, optimiser and cost."""
    random = np.random.default_rng(seed)
    world = World(robot, Bias.prior(robot), random)
    count = 40 + 4 * generations
    blank = blank_library(robot, world.skeleton)
    direction = random.uniform(-math.pi / 4, 5 * math.pi / 4, count)
    strength = random.uniform(*TOPPLING, count) * sideways(direction)
    moments = world.push(partial(Bracing, robot, blank), strength, direction, seed).moments
    plans = []
    assert moments is not None
    held = held_peaks(world, moments)
    for situation, own in sectors(moments, (0, 2, 1, -1), world.mirror):
        search = _Brace(world, moments[own], held[:, own], np.median(held, axis=1), situation.symmetric, random)
        starts = search.best(search.best(search.guessed(4 * generations), 20, 2), 3, 6)
        short = search.tuned(starts, 0.3, population=12, moments=1, generations=math.ceil(generations / 5))
        best = search.tuned(search.best(short, 1, 24), 0.2, population=16, moments=2, generations=generations)
        plans.append(situation.plan(best))
    return blank.model_copy(update={"falls": with_images(plans, world.mirror)})
