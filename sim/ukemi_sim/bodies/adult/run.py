"""The adult at a run."""

from collections.abc import Mapping
from functools import cached_property
from typing import ClassVar, Literal

import numpy as np
from pydantic import Field
from threadpoolctl import threadpool_limits

from ukemi_control.controllers import Parameter
from ukemi_control.policy import Policy
from ukemi_control.representations.series import Terms, named, stacked
from ukemi_control.tasks import Score
from ukemi_control.tasks.base import cost_with_falls
from ukemi_control.tasks.outcome import huber
from ukemi_core.errors import InputError
from ukemi_core.files import Document, validate
from ukemi_core.trial import Motion
from ukemi_core.types import Array, Progress
from ukemi_sim.bodies.adult import runner
from ukemi_sim.bodies.adult.tracking import StrideTracker, helper_left
from ukemi_sim.bodies.base import Body, Runs
from ukemi_sim.planning.inverse import ROOT, Stride

DURATION = 5.0
TOLERANCE = 0.05
SHOVE = 0.1
"""Standard deviation of the change of velocity with which a run begins, along each axis [m/s]."""

_LEAST_FLIGHT = 0.05  # Of the time.
_WILD = 60.0  # rad/s
_ITERATIONS = 10  # In each stage of the design, for each generation that is asked for.
_PARAMETERS = {
    "speed": Parameter(5.4, 2.5, 6.5),  # wanted [m/s]
    "period": Parameter(0.63, 0.5, 0.8),  # wanted, of two steps; by default the paper's [s]
}


class _Settings(Document):
    version: Literal[1] = 1
    period: float = Field(ge=0.3, le=1.5)
    speed: float = Field(ge=0.0, le=12.0)
    series: dict[str, Terms]


class AdultRun(Body):
    """A forward simulation from a flying start, under a designed stride's torques and feedback, with no helper force.

    The parameters say what is wanted, and only `refine` follows them. The stride is in the settings.
    """

    name = "adult"
    task = "run"
    methods = ("inverse-dynamics",)
    shown: ClassVar = {"speed": (" m/s", 1.0), "flight": (" %", 0.01), "penetration": (" mm", 0.001)}

    @cached_property
    def _coordinates(self) -> tuple[str, ...]:
        model = runner.runner_model()
        return tuple(model.joint(index).name for index in range(model.njnt))

    def model_xml(self, policy: Policy) -> str:
        return str(runner.runner_spec().to_xml())

    def first_policy(self) -> Policy:
        wanted = {name: one.default for name, one in _PARAMETERS.items()}
        policy = Policy(
            robot=self.name,
            joints=self._coordinates[ROOT:],
            task=self.task,
            controller="stride_regulator",
            parameters=wanted,
            origin={"method": "defaults"},
        )
        return self._with_stride(policy, runner.first_stride(runner.runner_model(), wanted["speed"], wanted["period"]))

    def parameters(self, policy: Policy) -> dict[str, Parameter]:
        self.stride(policy)
        return _PARAMETERS

    def stride(self, policy: Policy) -> Stride:
        """Return the stride that a policy holds."""
        if policy.joints != self._coordinates[ROOT:] or policy.range:
            raise InputError(
                "The policy has a range, or other joints than the runner. Make it again: `ukemi refine run`."
            )
        stored = validate(_Settings, policy.settings, "The runner's stride")
        stride = Stride(stacked(stored.series, self._coordinates, "series"), stored.period, stored.speed)
        if np.abs(stride.at(np.linspace(0, stride.period, 4 * stride.harmonics + 4))[:, 1]).max() > _WILD:
            raise InputError(
                "The policy's stride is faster than any joint can move. Make it again: `ukemi refine run`."
            )
        return stride

    def goal(self, policy: Policy) -> str:
        speed = self.values(policy)["speed"][0]
        return f"{DURATION:g} s without a fall, at {speed:g} m/s within {TOLERANCE * 100:g} %, with a flight phase"

    def simulate(self, policy: Policy, values: Mapping[str, Array], seed: int, record: bool = False) -> Runs:
        with threadpool_limits(1):
            run = StrideTracker(self.stride(policy)).run(DURATION, np.random.default_rng(seed).normal(0, SHOVE, 3))
        speed = (run.qpos[-1, 0] - run.qpos[0, 0]) / run.time[-1]
        flight = (run.heights > 0).all(axis=1).mean()
        miss = np.abs(speed / values["speed"] - 1) / TOLERANCE
        fell = np.full(len(miss), run.fell)
        grounded = np.full(len(miss), flight < _LEAST_FLIGHT)
        miss = np.where(grounded, np.maximum(miss, 2.0), miss)
        figures = {"speed": speed, "flight": flight, "penetration": max(-run.heights.min(), 0.0)}
        return Runs(
            score=Score(
                cost=cost_with_falls(huber(miss), fell, run.time[-1] / DURATION),
                miss=np.where(fell, np.inf, miss),
                figures={name: np.full(len(miss), value) for name, value in figures.items()},
            ),
            fell=fell,
            failed={"no_flight": grounded & ~fell},
            motion=Motion(time=run.time, qpos=run.qpos, torque=run.torque) if record else None,
        )

    def derive(self, start: Policy, method: str, generations: int, seed: int, progress: Progress) -> Policy:
        values = self.values(start)
        random = np.random.default_rng(seed)
        first = runner.first_stride(
            runner.runner_model(), float(values["speed"][0]), float(values["period"][0]), random
        )
        stride = runner.design(first, _ITERATIONS * generations, progress)[0]
        force, torque = helper_left(stride)
        progress(f"Helper force left: {force:.2%} of body weight, and {torque:.2g} N m")
        found = self._with_stride(start, stride)
        if (after := self.simulate(found, values, seed)).fell[0]:
            progress("The stride falls in forward simulation. Ask for another speed or period, or more generations.")
        origin = {"cost": float(after.score.cost[0]), "helper_force": force, "helper_torque": torque}
        return found.model_copy(update={"origin": origin})

    def _with_stride(self, policy: Policy, stride: Stride) -> Policy:
        series = named(stride.coefficients, self._coordinates)
        settings = _Settings(period=stride.period, speed=stride.speed, series=series)
        return policy.model_copy(update={"settings": settings.model_dump(mode="json")})
