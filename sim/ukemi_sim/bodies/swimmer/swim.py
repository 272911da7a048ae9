"""The task: swim past obstacles to a moving target, and stay with it."""

from collections.abc import Mapping
from types import SimpleNamespace
from typing import Any, ClassVar

import numpy as np
from pydantic import Field
from threadpoolctl import threadpool_limits

from ukemi_control.controllers import Parameter
from ukemi_control.policy import Policy
from ukemi_control.representations.laws import LawLibrary, LawsFile
from ukemi_control.tasks import Score
from ukemi_core.errors import InputError
from ukemi_core.files import Document, validate
from ukemi_core.types import Array, Progress
from ukemi_sim.bodies import SWIMMERS
from ukemi_sim.bodies.base import Body, Runs
from ukemi_sim.bodies.swimmer.course import OBSTACLE_RADIUS, Course, scenery
from ukemi_sim.bodies.swimmer.model import SwimmerShape
from ukemi_sim.bodies.swimmer.planner import SwimmingMpc
from ukemi_sim.bodies.swimmer.rollout import HOLD, NEAR, Swim, SwimController, swim
from ukemi_sim.bodies.swimmer.steering import OwnFrame, Steersman
from ukemi_sim.bodies.swimmer.teaching import teach

_TORQUE_COST = Parameter(5e-4, 1e-4, 0.02)
_OBSTACLE_COST = Parameter(10.0, 0.0, 30.0)
_STEERING = {
    "berth": Parameter(2.6, 0.0, 4.0),
    "lead": Parameter(0.8, 0.0, 2.0),
    "eagerness": Parameter(6.0, 1.0, 10.0),
}
_PARAMETERS = {
    "mpc": {"torque_cost": _TORQUE_COST, "obstacle_cost": _OBSTACLE_COST},
    "library": {"torque_cost": _TORQUE_COST, **_STEERING},
}
"""By controller, which is named after the method that makes it."""


class SwimSettings(Document):
    """Those of a policy of `swim`; see docs/formats.md."""

    obstacles: int = Field(default=2, ge=0, le=10)
    target_speed: float = Field(default=0.3, ge=0, le=2)
    """[m/s]"""
    obstacle_speed: float = Field(default=0.3, ge=0, le=2)
    """[m/s]"""
    laws: LawsFile | None = None


class Swimmer(Body):
    """Each seed gives another course. `SIZES` holds a subclass for each of `SWIMMERS`."""

    task = "swim"
    chain: ClassVar[SwimmerShape]
    population = 6
    shown = {"arrival": (" s", 1.0), "gap": (" cm", 0.01), "clearance": (" m", 1.0)}

    def model_xml(self, policy: Policy) -> str:
        return self.chain.xml(scenery(self.chain.dimensions, self.settings(policy).obstacles))

    def first_policy(self) -> Policy:
        return self._policy("mpc", {}, SwimSettings().model_dump(exclude={"laws"}))

    def settings(self, policy: Policy) -> SwimSettings:
        """Return a policy's settings, if it suits this swimmer."""
        joints = self.chain.joints
        kinds = [method for method in self.methods if method in _PARAMETERS]
        if policy.joints != joints or policy.controller not in kinds:
            raise InputError(
                f"A policy of {self.name} has the controller {' or '.join(kinds)}, and the joints {', '.join(joints)}."
            )
        settings = validate(SwimSettings, policy.settings, "The policy's settings")
        laws = settings.laws
        wanted = (OwnFrame(self.chain.links).columns, len(joints))
        if policy.controller == "library" and (not laws or (len(laws.scale), len(laws.lowest)) != wanted):
            raise InputError(
                f"The policy lacks laws for {self.chain.links} links. Make it again with --method library."
            )
        return settings

    def parameters(self, policy: Policy) -> dict[str, Parameter]:
        self.settings(policy)
        return _PARAMETERS[policy.controller]

    def searched(self, policy: Policy) -> tuple[str, ...]:
        """A library's `torque_cost` matters only to the laws that are added to it."""
        return tuple(_STEERING if policy.controller == "library" else self.parameters(policy))

    def goal(self, policy: Policy) -> str:
        return (
            f"keep the nose within {NEAR:g} m of the moving target, on average over the last {HOLD:g} s, "
            f"and never within {OBSTACLE_RADIUS:g} m of an obstacle's centre"
        )

    def swims(self, policy: Policy, values: Mapping[str, Array], seed: int) -> list[Swim]:
        """Return what each candidate does on the course of a seed."""
        settings = self.settings(policy)
        chain = self.chain
        done = []
        course = Course.drawn(
            seed, chain.dimensions, settings.obstacles, settings.target_speed, settings.obstacle_speed
        )
        library = LawLibrary(settings.laws) if settings.laws and policy.controller == "library" else None
        with threadpool_limits(1):
            for row in zip(*values.values(), strict=True):
                own = dict(zip(values, map(float, row), strict=True))
                pilot: SwimController = Steersman(chain.links, library, own) if library else SwimmingMpc(chain, own)
                done.append(swim(chain, pilot, course))
        return done

    def simulate(self, policy: Policy, values: Mapping[str, Array], seed: int, record: bool = False) -> Runs:
        done = self.swims(policy, values, seed)
        figures = {name: np.array([getattr(one, name) for one in done]) for name in self.shown}
        diverged = np.array([one.diverged for one in done])
        misses = {"lost_target": figures["gap"] / NEAR, "hit_obstacle": OBSTACLE_RADIUS / figures["clearance"]}
        miss = np.where(diverged, np.inf, np.maximum(*misses.values()))
        return Runs(
            score=Score(cost=np.array([_cost(one) for one in done]), miss=miss, figures=figures),
            fell=np.zeros(len(done), dtype=bool),
            failed={way: share > 1 for way, share in misses.items()} | {"diverged": diverged},
            motion=done[0].motion(self.chain) if record else None,
        )

    def usual_method(self, start: Policy) -> str:
        return start.controller

    def derive(self, start: Policy, method: str, generations: int, seed: int, progress: Progress) -> Policy:
        """MPC has no offline part, so its policy is only scored. A library that is given as the start is extended."""
        course = {name: value for name, value in start.settings.items() if name != "laws"}
        found = self._policy(method, start.parameters, course)
        if method == "library":
            laws = teach(self.chain, found.parameters, self.settings(start).laws, generations, seed, progress)
            found = found.with_settings({"laws": laws.model_dump()})
        progress("Swimming a course, to score the policy")
        costs = ("cost", "cost_before") if (method, start.controller) == ("mpc", "mpc") else ("cost",)
        return found.model_copy(update={"origin": dict.fromkeys(costs, self.cost_of(found, seed))})

    def _policy(self, controller: str, given: Mapping[str, float], settings: dict[str, Any]) -> Policy:
        names: dict[str, Any] = {"robot": self.name, "task": self.task, "controller": controller}
        parameters = {name: given.get(name, one.default) for name, one in _PARAMETERS[controller].items()}
        origin = {"method": "defaults"}
        return Policy(**names, joints=self.chain.joints, parameters=parameters, settings=settings, origin=origin)


def _cost(done: Swim) -> float:
    """Return the mean of the thesis's cost, always with the default weights. A swim that diverged costs 1000 more."""
    target = done.distances[:, 0]
    obstacles = done.distances[:, 1:]
    bells = np.exp(-0.5 * obstacles**2).sum(axis=1)
    squares = (done.torques**2).sum(axis=1)
    each = np.logaddexp(target, -target) - np.log(2) + _OBSTACLE_COST.default * bells + _TORQUE_COST.default * squares
    return float(each.mean()) + 1000 * done.diverged


def _sized(name: str, chain: SwimmerShape) -> type:
    methods = ("mpc", "library", "cma-es") if chain.dimensions == 2 else ("mpc", "cma-es")
    return type(
        name,
        (Swimmer,),
        {"name": name, "chain": chain, "methods": methods, "__qualname__": f"SIZES.{name}", "__module__": __name__},
    )


SIZES = SimpleNamespace(**{name: _sized(name, SwimmerShape(*shape)) for name, shape in SWIMMERS.items()})
