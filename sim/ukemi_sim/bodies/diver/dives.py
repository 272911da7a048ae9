"""The dives of chapter 4 as tasks."""

import math
from collections.abc import Mapping
from typing import ClassVar, Literal

import numpy as np
from pydantic import Field

from ukemi_control.controllers import Parameter
from ukemi_control.policy import Policy
from ukemi_control.pulses.models import JointModels, ModelsFile
from ukemi_control.pulses.network import NetworkFile
from ukemi_control.tasks import Score
from ukemi_core.errors import InputError, unknown
from ukemi_core.files import Document, validate
from ukemi_core.trial import Motion
from ukemi_core.types import Array, Progress, quiet
from ukemi_sim.bodies.base import Body, Runs
from ukemi_sim.bodies.diver import coordinator
from ukemi_sim.bodies.diver.diving import FAULTS, TOLERANCE, TWIST_TOLERANCE, Diver
from ukemi_sim.bodies.diver.drills import learn_joints
from ukemi_sim.bodies.diver.model import JOINTS, TIMESTEP, add_pool, diver_spec
from ukemi_sim.bodies.diver.synergies import DIVES

CONTROLLER = "coordinator"
ROUNDS = 2
"""Of practice, for each generation that is asked for."""

_RECORDED = 4  # A trial keeps every so many steps.
_DEGREES = ("°", math.pi / 180)


class DivePlan(Document):
    """The `plan` of a diver's policy: all that it has learned."""

    version: Literal[1] = 1
    joints: ModelsFile
    """Their context is the speed at which a move begins."""
    decisions: list[NetworkFile] = Field(max_length=2)
    """The coordinator's networks."""


class PlatformDive(Body):
    """A dive from 10 m. The take-off is always the same, and the policy's `momentum` sets it."""

    name = "diver"
    methods = ("q-learning",)
    shown: ClassVar = dict.fromkeys(("entry", "somersault", "twist"), _DEGREES)
    momenta: ClassVar[tuple[float, float]]
    """The least and the most that a take-off may have [kg m²/s]."""

    def model_xml(self, policy: Policy) -> str:
        add_pool(spec := diver_spec())
        return spec.to_xml()

    def first_policy(self) -> Policy:
        """It has learned nothing, and holds the pose in which it takes off."""
        desired_values = {"momentum": DIVES[self.task].momentum}
        origin = {"method": "defaults"}
        return Policy(
            robot=self.name,
            joints=JOINTS,
            task=self.task,
            controller=CONTROLLER,
            parameters=desired_values,
            origin=origin,
        )

    def parameters(self, policy: Policy) -> dict[str, Parameter]:
        if policy.joints != JOINTS or policy.range or policy.settings:
            raise InputError("The policy has a range, settings or other joints than the diver's. Make it again.")
        if policy.controller != CONTROLLER:
            raise unknown("controller of diver", policy.controller, [CONTROLLER])
        self.plan_of(policy)
        return {"momentum": Parameter(DIVES[self.task].momentum, *self.momenta)}

    def searched(self, policy: Policy) -> tuple[str, ...]:
        return ()

    def goal(self, policy: Policy) -> str:
        dive = DIVES[self.task]
        return (
            f"a pike, then a straight entry within {math.degrees(TOLERANCE):g}° of vertical after "
            f"{math.degrees(dive.somersault):g}° of somersault, with {math.degrees(dive.twist):g}° of twist within "
            f"{math.degrees(TWIST_TOLERANCE):g}°"
        )

    def plan_of(self, policy: Policy) -> DivePlan | None:
        """Return what a policy has learned, if anything."""
        if policy.plan is None:
            return None
        plan = validate(DivePlan, policy.plan, "The policy's plan")
        count = len(DIVES[self.task].synergies) - 1
        if [network.shape for network in plan.decisions] != [(4, FAULTS)] * count:
            raise InputError(
                f"The policy's plan needs {count} `decisions`, each of 4 inputs and {FAULTS} outputs. Make it again."
            )
        return plan

    def simulate(self, policy: Policy, values: Mapping[str, Array], seed: int, record: bool = False) -> Runs:
        plan = self.plan_of(policy)
        choose = coordinator.Coordinator([one.network() for one in plan.decisions] if plan else ())
        divers = [self._diver(momentum, plan.joints if plan else None) for momentum in values["momentum"]]
        verdicts = [diver.perform(choose) for diver in divers]
        names = "entry", "somersault", "twist", "pike", "bent", "cost", "miss", "given_up"
        figures = {name: np.array([getattr(one, name) for one in verdicts]) for name in names}
        cost, miss, given_up = (figures.pop(name) for name in names[-3:])
        figures["momentum_drift"] = np.array([diver.flight.drift() for diver in divers])
        figures["torque"] = np.array([np.abs(diver.flight.record[2]).max() for diver in divers])
        qpos, _, torque = divers[0].flight.record
        steps = np.append(np.arange(0, len(qpos) - 1, _RECORDED), len(qpos) - 1)
        return Runs(
            score=Score(cost=cost, miss=miss, figures=figures),
            fell=np.zeros(len(divers), dtype=bool),
            failed={"out_of_reach": given_up},
            motion=Motion(time=steps * TIMESTEP, qpos=qpos[steps], torque=torque[steps]) if record else None,
        )

    def derive(self, start: Policy, method: str, generations: int, seed: int, progress: Progress) -> Policy:
        """Learn the joints' models, unless the start has them, and then the dive."""
        plan = self.plan_of(start)
        joints = plan.joints if plan else learn_joints(np.random.default_rng(seed), progress=progress)
        return self.taught(start, joints, ROUNDS * generations, seed, progress)

    def taught(self, start: Policy, joints: ModelsFile, rounds: int, seed: int, progress: Progress = quiet) -> Policy:
        """Watch and practise, for the start's take-off. The origin's `dives` counts the watched ones too."""
        values = self.values(start)
        diver = self._diver(values["momentum"][0], joints)
        best, watched = coordinator.learn(diver, rounds, np.random.default_rng(seed), progress)
        plan = DivePlan(joints=joints, decisions=[NetworkFile.of(network) for network in best.networks])
        origin = {
            "dives": diver.count + len(diver.dive.synergies[-1].watched),
            "after_watching": {name: float(getattr(watched, name)) for name in (*self.shown, "cost")},
        }
        return start.model_copy(update={"plan": plan.model_dump(mode="json"), "origin": origin})

    def _diver(self, momentum: float, joints: ModelsFile | None) -> Diver:
        return Diver(DIVES[self.task]._replace(momentum=momentum), JointModels(joints) if joints else None)


class Jackknife(PlatformDive):
    """Half a somersault, with a pike."""

    task = "jackknife"
    momenta = (13.0, 20.0)


class Pike(PlatformDive):
    """A forward one-and-a-half somersault in the pike."""

    task = "pike"
    momenta = (40.0, 58.0)


class Twist(PlatformDive):
    """A forward one-and-a-half somersault with a full twist, which a throw of the arms begins."""

    task = "twist"
    momenta = (62.0, 70.0)
