"""The planar diver's somersault as a task."""

import math
from collections.abc import Mapping
from typing import Annotated, ClassVar, Literal

import numpy as np
from pydantic import Field

from ukemi_control.controllers import Parameter
from ukemi_control.policy import Policy
from ukemi_control.tasks import Score
from ukemi_core.errors import InputError, unknown
from ukemi_core.files import Document, validate
from ukemi_core.trial import Motion
from ukemi_core.types import Array, Progress
from ukemi_sim.bodies.base import Body, Runs
from ukemi_sim.bodies.diver import descent, linkage, steering
from ukemi_sim.bodies.diver.diving import TOLERANCE
from ukemi_sim.problems.space import Space

DESIRED_VALUES = {
    "momentum": Parameter(64.4, 0.0, 100.0),  # at take-off; with this, figure 3.2's parameters turn by 3π [kg m²/s]
    "somersault": Parameter(3 * math.pi, -2 * math.pi, 6 * math.pi),  # wanted [rad]
}
CONTROLLERS = {"descent": "bells", "steering": "sines"}
"""By method."""

_DIVES = 500  # That the descent may take, for each generation that is asked for.

_Amplitude = Annotated[float, Field(ge=-10.0, le=10.0)]


class SinesPlan(Document):
    """The `plan` of a policy of `sines`."""

    version: Literal[1] = 1
    amplitudes: list[tuple[_Amplitude, _Amplitude]] = Field(min_length=1, max_length=16)
    """Of the hips and the shoulders, for each harmonic [rad]."""


class Somersault(Body):
    """Turn by an angle during the flight, and meet the water straight. The motion is kinematic."""

    name = "planar_diver"
    task = "somersault"
    methods = tuple(CONTROLLERS)
    shown: ClassVar = dict.fromkeys(("somersault", "pike"), ("°", math.pi / 180)) | {"effort": (" rad²/s", 1.0)}

    def model_xml(self, policy: Policy) -> str:
        return linkage.linkage_xml()

    def first_policy(self) -> Policy:
        return Policy(
            robot=self.name,
            joints=linkage.JOINTS,
            task=self.task,
            controller=CONTROLLERS["descent"],
            parameters={name: one.default for name, one in (DESIRED_VALUES | descent.PARAMETERS).items()},
            origin={"method": "defaults"},
        )

    def parameters(self, policy: Policy) -> dict[str, Parameter]:
        if policy.joints != linkage.JOINTS or policy.range or policy.settings:
            raise InputError(f"The policy has a range, settings or other joints than {self.name}'s. Make it again.")
        if policy.controller not in CONTROLLERS.values():
            raise unknown(f"controller of {self.name}", policy.controller, CONTROLLERS.values())
        return DESIRED_VALUES | (descent.PARAMETERS if _amplitudes(policy) is None else {})

    def searched(self, policy: Policy) -> tuple[str, ...]:
        return tuple(name for name in self.parameters(policy) if name not in DESIRED_VALUES)

    def goal(self, policy: Policy) -> str:
        wanted = math.degrees(self.values(policy)["somersault"][0])
        return f"a straight entry after {wanted:g}° of somersault, within {math.degrees(TOLERANCE):g}°"

    def simulate(self, policy: Policy, values: Mapping[str, Array], seed: int, record: bool = False) -> Runs:
        amplitudes = _amplitudes(policy)
        rows = []
        motion = None
        for row in zip(*values.values(), strict=True):
            own = dict(zip(values, row, strict=True))
            angles, speeds = descent.bells(own) if amplitudes is None else steering.waves(amplitudes)
            turned = linkage.somersault(angles, speeds, own["momentum"])
            errors = np.append(turned[-1] - own["somersault"], angles[-1] - linkage.STRAIGHT)
            cost = errors @ errors + (descent.lateness(own) if amplitudes is None else 0.0)
            rows.append(
                (cost, np.abs(errors).max() / TOLERANCE, turned[-1], angles[:, 0].max(), steering.effort(speeds))
            )
            if record and motion is None:
                motion = Motion(time=linkage.TIME, qpos=linkage.poses(turned, angles), position=angles, velocity=speeds)
        costs, misses, *figures = np.array(rows).T
        score = Score(cost=costs, miss=misses, figures=dict(zip(self.shown, figures, strict=True)))
        return Runs(score=score, fell=np.zeros(len(rows), dtype=bool), motion=motion)

    def usual_method(self, start: Policy) -> str:
        return next(method for method, controller in CONTROLLERS.items() if controller == start.controller)

    def derive(self, start: Policy, method: str, generations: int, seed: int, progress: Progress) -> Policy:
        """Both methods begin afresh. The start only says what is wanted."""
        desired_values = {name: float(self.values(start)[name][0]) for name in DESIRED_VALUES}
        random = np.random.default_rng(seed)
        policy = start.model_copy(
            update={"controller": CONTROLLERS[method], "parameters": desired_values, "plan": None}
        )
        if method == "steering":
            plan = SinesPlan(
                amplitudes=steering.steer(desired_values["momentum"], desired_values["somersault"], random).tolist()
            )
            return policy.model_copy(update={"plan": plan.model_dump(mode="json")})
        space = Space(descent.PARAMETERS, tuple(descent.PARAMETERS))
        fixed = self.values(policy)

        def cost(candidate: Array) -> float:
            return float(self.simulate(policy, fixed | space.values(candidate[None]), seed).score.cost[0])

        best, dives = descent.descend(cost, _DIVES * generations, random)
        progress(f"The descent took {dives} dives")
        found = {name: float(one[0]) for name, one in space.values(best[None]).items()}
        return policy.model_copy(update={"parameters": desired_values | found, "origin": {"dives": dives}})


def _amplitudes(policy: Policy) -> Array | None:
    if policy.controller != CONTROLLERS["steering"]:
        return None
    return np.array(validate(SinesPlan, policy.plan, "The policy's plan").amplitudes)
