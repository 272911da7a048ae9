"""The adult at a landing."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import ClassVar, Literal

import numpy as np

from ukemi_control.controllers import Parameter
from ukemi_control.policy import Policy
from ukemi_control.tasks import Score
from ukemi_control.tasks.base import cost_with_falls
from ukemi_core.errors import InputError
from ukemi_core.files import Document, validate
from ukemi_core.trial import Motion
from ukemi_core.types import Array, Progress
from ukemi_sim.bodies.adult.landing import practice
from ukemi_sim.bodies.adult.landing.character import STRATEGIES, TIMESTEP, landing_spec
from ukemi_sim.bodies.adult.landing.fall import Faller
from ukemi_sim.bodies.adult.landing.starts import PUBLISHED, Start
from ukemi_sim.bodies.adult.landing.table import parameters, table_of
from ukemi_sim.bodies.adult.landing.verdict import LandingVerdict, stress_of, verdict_of
from ukemi_sim.bodies.base import Body, Runs

RELIEF = 4.0
"""How many times less joint stress than a rag doll's is wanted."""
_FRAME = 10  # Steps for each one that a trial keeps.
_SAMPLES = 25  # Of each strategy, for each generation that is asked for.
_WAYS = {"wrong_touch": "as_meant", "no_roll": "rolled", "not_standing": "standing"}


class _Settings(Document):
    version: Literal[1] = 1
    start: Start = PUBLISHED[4]
    plans: bool = True


def _scored(verdicts: Sequence[LandingVerdict], dolls: Array, figures: Mapping[str, Array]) -> Score:
    """The cost of a landing is the square of its miss. That of a failure is the lower, the more went right."""
    stress, landed = (np.array([getattr(one, name) for one in verdicts]) for name in ("stress", "landed"))
    miss = RELIEF * stress / dolls
    lasted = np.array([np.mean(one[:3]) for one in verdicts])
    figures = {"stress": stress, "doll_stress": dolls, "relief": dolls / stress, **figures}
    return Score(cost=cost_with_falls(miss**2, ~landed, lasted), miss=np.where(landed, miss, np.inf), figures=figures)


class Land(Body):
    """One fall from the policy's start, which the seed scatters a little, beside a rag doll's from the same."""

    name = "adult"
    task = "land"
    methods = ("landing", "cma-es")
    first_step = 0.015
    shown: ClassVar = {
        "stress": (" kN", 1e3),
        "doll_stress": (" kN", 1e3),
        "relief": (" times", 1.0),
        "angle_error": ("°", np.pi / 180),
    }

    @cached_property
    def faller(self) -> Faller:
        """The simulator."""
        return Faller()

    def model_xml(self, policy: Policy) -> str:
        return str(landing_spec().to_xml())

    def first_policy(self) -> Policy:
        model = self.faller.model
        return Policy(
            robot=self.name,
            joints=tuple(model.actuator(index).name for index in range(model.nu)),
            task=self.task,
            controller="lander",
            settings=_Settings().model_dump(mode="json", exclude_none=True),
            origin={"method": "defaults"},
        )

    def settings(self, policy: Policy) -> _Settings:
        """Return what a policy says of its start."""
        if policy.joints != self.first_policy().joints or policy.range:
            raise InputError("The policy has a range, or other joints than the adult. Begin from examples/landing.")
        return validate(_Settings, policy.settings, "The landing's settings")

    def parameters(self, policy: Policy) -> dict[str, Parameter]:
        self.settings(policy)
        return parameters()

    def goal(self, policy: Policy) -> str:
        return f"a roll that ends standing at rest, with {RELIEF:g} times less joint stress than a rag doll's"

    def simulate(self, policy: Policy, values: Mapping[str, Array], seed: int, record: bool = False) -> Runs:
        settings = self.settings(policy)
        faller = self.faller
        verdicts = []
        rows = []
        motion = None
        start = settings.start.scattered(np.random.default_rng(seed))
        doll = stress_of(faller.drop(start).notes)
        for table in _tables(values):
            fall = faller.fall(table, start, settings.plans)
            verdicts.append(verdict_of(faller.model, fall.notes, fall.limb))
            rows.append((fall.angle_error, fall.limb, verdicts[-1].head))
            if record and motion is None:
                qpos = fall.notes.qpos[::_FRAME].copy()
                torque = fall.notes.ctrl[::_FRAME].copy()
                motion = Motion(time=np.arange(len(qpos)) * _FRAME * TIMESTEP, qpos=qpos, torque=torque)
        figures = dict(zip(("angle_error", "hands_first", "head_force"), np.transpose(rows), strict=True))
        failed = {way: np.array([not getattr(one, name) for one in verdicts]) for way, name in _WAYS.items()}
        score = _scored(verdicts, np.full(len(verdicts), doll), figures)
        return Runs(score=score, fell=failed["not_standing"], failed=failed, motion=motion)

    def for_optimisers(self) -> Body:
        return _Rehearsal()

    def derive(self, start: Policy, method: str, generations: int, seed: int, progress: Progress) -> Policy:
        """Fit each strategy's landing condition."""
        (table,) = _tables(self.values(start))
        random = np.random.default_rng(seed)
        found: dict[str, float] = {}
        for limb, strategy in enumerate(STRATEGIES):
            condition = practice.fit_condition(self.faller, table, limb, _SAMPLES * generations, random, progress)
            found |= {f"{strategy}_{name}": float(value) for name, value in zip("abcd", condition, strict=True)}
        return start.model_copy(update={"parameters": start.parameters | found})


class _Rehearsal(Land):
    """What CMA-ES scores: the policy's start and the published ones, each from where its flight ends.

    The flights are flown once, so what they depend on is not searched.
    """

    def __init__(self) -> None:
        self._flights: list[practice.FlightEnd] = []

    def searched(self, policy: Policy) -> tuple[str, ...]:
        return tuple(name for name in parameters() if not practice.shapes_the_flight(name))

    def simulate(self, policy: Policy, values: Mapping[str, Array], seed: int, record: bool = False) -> Runs:
        faller = self.faller
        costs = []
        if not self._flights:
            (table,) = _tables(self.values(policy))
            random = np.random.default_rng(seed)
            starts = dict.fromkeys((self.settings(policy).start, *PUBLISHED))
            self._flights = [practice.flown(faller, table, start.scattered(random)) for start in starts]
        dolls = np.array([flight.doll for flight in self._flights])
        for table in _tables(values):
            falls = (faller.resume(table, *flight[:3]) for flight in self._flights)
            costs.append(
                _scored([verdict_of(faller.model, one.notes, one.limb) for one in falls], dolls, {}).cost.mean()
            )
        cost = np.array(costs)
        return Runs(score=Score(cost=cost, miss=np.sqrt(cost), figures={}), fell=np.zeros(len(cost), bool))


def _tables(values: Mapping[str, Array]) -> list[Array]:
    return [table_of(dict(zip(values, row, strict=True))) for row in zip(*values.values(), strict=True)]
