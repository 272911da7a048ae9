"""What the walker and the hopper share: a gait that is designed on a ring, and run on firm ground."""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, ClassVar, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from ukemi_control.controllers import Parameter
from ukemi_control.policy import Policy
from ukemi_control.tasks import Score
from ukemi_control.tasks.base import cost_with_falls
from ukemi_control.tasks.outcome import huber
from ukemi_core.errors import InputError, unknown
from ukemi_core.trial import Motion
from ukemi_core.types import Array, Progress, quiet
from ukemi_sim.bodies.base import Body, Runs
from ukemi_sim.bodies.planar.ground import Controller, Run, Softness
from ukemi_sim.bodies.planar.stored import load_cycle, settings_of
from ukemi_sim.planning.cost import Cost, Squares
from ukemi_sim.planning.cycle import Cycle, feedback
from ukemi_sim.planning.ring import Loop, Ring

TOLERANCE = 0.1
"""Of the speed, as a share."""
CONTROLLERS = {"limit-cycle": "cycle_feedback", "infinite-mpc": "infinite_mpc"}
"""By method."""

_ITERATIONS = 5  # At each weight, for each generation that is asked for.
_SKETCHES = 3
_JITTER = 0.1

DesiredValues = Mapping[str, float]
"""A policy's parameters."""


class Stage(NamedTuple):
    """One stage of shaping."""

    softness: Softness
    weights: tuple[float, ...]
    """Of the helpers, for `Ring.shape`."""
    tether: float = 0.0
    """How strongly the cycle is still drawn to its sketch."""
    urge: float = 0.0
    """Added to the weight of the speed."""


class RunVerdict(NamedTuple):
    """Of one run."""

    run: Run
    judged: Run
    """The part of it that counts."""
    fell: bool
    failed: dict[str, bool]
    """The other ways in which the gait can be wrong."""
    figures: dict[str, float] = {}


class PlanarBody(Body):
    """The parameters say what is wanted, and the settings hold the cycle that `refine` made for that."""

    shown: ClassVar = {"speed": (" m/s", 1.0), "flight": (" %", 0.01)}
    joints: ClassVar[tuple[str, ...]]
    desired_values: ClassVar[dict[str, Parameter]]
    duration: float
    """Of a run [s]."""
    stages: ClassVar[dict[str, tuple[Stage, ...]]]
    """For each method."""
    tether: ClassVar[Array]
    """The weight of each entry of the state in a stage's tether."""

    @abstractmethod
    def ring(self, desired_values: DesiredValues, softness: Softness | None = None) -> Ring:
        """Return the problem, by default on the ground of the first method's last stage."""

    @abstractmethod
    def sketch(self, desired_values: DesiredValues, size: float = 1.0) -> Array:
        """Return rough states, which need not obey physics, shape (nodes, size). `size` scales their swing."""

    @abstractmethod
    def perform(self, policy: Policy, desired_values: DesiredValues, random: np.random.Generator) -> RunVerdict:
        """Run a policy once."""

    def first_policy(self) -> Policy:
        desired_values = {name: one.default for name, one in self.desired_values.items()}
        states = self.sketch(desired_values)
        inputs = len(self.joints)
        limp = Cycle(states, np.zeros((len(states), inputs)), np.zeros((len(states), inputs, states.shape[1])))
        return Policy(
            robot=self.name,
            joints=self.joints,
            task=self.task,
            controller=CONTROLLERS["limit-cycle"],
            parameters=desired_values,
            settings=settings_of(limp),
            origin={"method": "defaults"},
        )

    def parameters(self, policy: Policy) -> dict[str, Parameter]:
        if policy.joints != self.joints or policy.range:
            raise InputError(f"The policy has a range, or other joints than {self.name}. Make it again with `refine`.")
        if policy.controller not in (known := [CONTROLLERS[method] for method in self.methods]):
            raise unknown(f"controller of {self.name}", policy.controller, known)
        self.controller(policy, {name: one.default for name, one in self.desired_values.items()})
        return self.desired_values

    def desired_by(self, policy: Policy) -> DesiredValues:
        """Return all of a policy's parameters."""
        return {name: float(one[0]) for name, one in self.values(policy).items()}

    def controller(self, policy: Policy, desired_values: DesiredValues) -> tuple[Controller, Array]:
        """Return a policy's controller, and the state in which it expects to begin. The feedback keeps to the clock."""
        ring = self.ring(desired_values)
        cycle = load_cycle(policy.settings, ring.model.size, len(self.joints)).unfolded(ring.swap)
        return lambda tick, state: cycle.control(ring, state, tick), cycle.states[0].copy()

    def simulate(self, policy: Policy, values: Mapping[str, Array], seed: int, record: bool = False) -> Runs:
        each = [dict(zip(values, map(float, row), strict=True)) for row in zip(*values.values(), strict=True)]
        with threadpool_limits(1):
            runs, judged, falls, ways, more = zip(
                *(self.perform(policy, desired_values, np.random.default_rng(seed)) for desired_values in each),
                strict=True,
            )
        figures = {name: np.array([getattr(run, name) for run in judged]) for name in ("speed", "flight")}
        figures |= {name: np.array([one[name] for one in more]) for name in more[0]}
        fell = np.array(falls)
        miss = np.abs(figures["speed"] / values["speed"] - 1) / TOLERANCE
        failed = {way: np.array([one[way] for one in ways]) & ~fell for way in ways[0]}
        miss = np.where(np.any(list(failed.values()), axis=0), np.maximum(miss, 2.0), miss)
        cost = cost_with_falls(huber(miss), fell, np.array([run.time[-1] for run in runs]) / self.duration)
        return Runs(
            score=Score(cost=cost, miss=np.where(fell, np.inf, miss), figures=figures),
            fell=fell,
            failed=failed,
            motion=Motion(time=runs[0].time, qpos=runs[0].qpos, torque=runs[0].torque) if record else None,
        )

    def design(
        self, method: str, desired_values: DesiredValues, sketch: Array, iterations: int, progress: Progress = quiet
    ) -> tuple[Ring, Loop]:
        """Return the last stage's problem and its cycle, after shaping helpers, ground and tether together."""
        loop = Loop(sketch, np.zeros((len(sketch), len(self.joints))))
        for number, (softness, weights, tether, urge) in enumerate(stages := self.stages[method], 1):
            ring = self.ring(desired_values, softness)
            ring = replace(
                ring, cost=Cost([*ring.cost.running, Squares("outputs", urge, desired_values["speed"], slice(1))])
            )
            loop = ring.tethered(sketch, tether * self.tether).shape(loop, weights, iterations)
            left = f"cost {ring.costs(loop).mean():.3g}, helper force {helper_force(ring, loop):.2%} of body weight"
            progress(f"Stage {number} of {len(stages)}: {left}")
        return ring, loop

    def settings(self, method: str, ring: Ring, loop: Loop) -> dict[str, Any]:
        """Return what a policy of a method stores."""
        return settings_of(feedback(ring, loop))

    def usual_method(self, start: Policy) -> str | None:
        return start.origin["method"] if start.origin.get("method") in self.methods else None

    def derive(self, start: Policy, method: str, generations: int, seed: int, progress: Progress) -> Policy:
        """Design from the sketch. While the result misses the goal, try a few sketches of sizes that the seed picks."""
        desired_values = self.desired_by(start)
        values = self.values(start)
        found = []
        for size in (1.0, *np.random.default_rng(seed).normal(1.0, _JITTER, min(_SKETCHES, generations) - 1)):
            ring, loop = self.design(
                method, desired_values, self.sketch(desired_values, size), _ITERATIONS * generations, progress
            )
            settings = self.settings(method, ring, loop)
            policy = start.model_copy(update={"controller": CONTROLLERS[method], "settings": settings})
            score = self.simulate(policy, values, seed).score
            origin = {"cost": float(score.cost[0]), "helper_force": helper_force(ring, loop)}
            found.append(policy.model_copy(update={"origin": origin}))
            if score.miss[0] <= 1:
                break
            progress("This cycle misses the goal on firm ground.")
        return min(found, key=lambda policy: policy.origin["cost"])


def helper_force(ring: Ring, loop: Loop) -> float:
    """Return the RMS acceleration that the helpers give the root, over gravity's."""
    count = ring.model.size // 2
    kicks = (ring.helpers(loop) / ring.scales)[:, count : count + 2]
    return float(np.sqrt((kicks**2).sum(axis=1).mean()) / ring.model.timestep / 9.81)
