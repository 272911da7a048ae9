"""The stander's task: to stay upright."""

import math
from collections.abc import Mapping
from typing import ClassVar

import numpy as np

from ukemi_control.controllers import Parameter
from ukemi_control.policy import Policy
from ukemi_control.representations.boxes import read_table
from ukemi_control.tasks import Score
from ukemi_control.tasks.base import cost_with_falls
from ukemi_core.errors import InputError, unknown
from ukemi_core.files import Document, validate
from ukemi_core.trial import Motion
from ukemi_core.types import Array, Progress
from ukemi_sim.bodies.base import Body, Runs
from ukemi_sim.bodies.stander.model import JOINTS, TIMESTEP, stander_xml
from ukemi_sim.bodies.stander.practice import DURATION, RUNNING, has_learned, learn_to_stand, rehearse
from ukemi_sim.bodies.stander.standing import EMPTY, MOST_LEAN, Pulse, Stander, Stood

CONTROLLER = "boxes"
TRIALS, REHEARSALS = 200, 125
"""The most trials of each stage of learning, for each generation that is asked for."""

_STRIDE = 5  # Steps in a recorded tick.


class _Settings(Document):
    locked_knee: bool = False


class StanderPosture(Body):
    """The policy's plan holds the table. Its parameters and its setting `locked_knee` describe body and pulse."""

    name = "stander"
    task = "posture"
    methods = ("actor-critic",)
    repeats = RUNNING
    failing_cost = 100.0
    shown: ClassVar = {"upright": (" s", 1.0), "sway": ("°", math.pi / 180), "first_component": (" %", 0.01)}
    desired_values: ClassVar = {
        "delay": Parameter(0.008, 0.0, 0.1),  # s
        "viscosity": Parameter(120.0, 0.0, 300.0),  # N m s/rad
        "pulse": Parameter(0.0, -1.0, 1.0),  # of full torque, at every joint
        "pulse_duration": Parameter(0.2, 0.0, 1.0),  # s
    }

    def first_policy(self) -> Policy:
        return Policy(
            robot=self.name,
            joints=JOINTS,
            task=self.task,
            controller=CONTROLLER,
            parameters={name: one.default for name, one in self.desired_values.items()},
            settings=_Settings().model_dump(),
            origin={"method": "defaults"},
        )

    def parameters(self, policy: Policy) -> dict[str, Parameter]:
        if policy.joints != JOINTS or policy.range:
            raise InputError(f"The policy has a range, or other joints than {self.name}. Make it again with `refine`.")
        if policy.controller != CONTROLLER:
            raise unknown(f"controller of {self.name}", policy.controller, [CONTROLLER])
        _locked(policy)
        read_table(policy.plan, EMPTY)
        return self.desired_values

    def model_xml(self, policy: Policy) -> str:
        return stander_xml(float(self.values(policy)["viscosity"][0]), _locked(policy))

    def goal(self, policy: Policy) -> str:
        return f"{DURATION:g} s with every link within {math.degrees(MOST_LEAN):g}° of upright"

    def stander(self, policy: Policy) -> Stander:
        """Return the body that a policy describes."""
        values = self.values(policy)
        return Stander(float(values["viscosity"][0]), values["delay"][0], _locked(policy))

    def simulate(self, policy: Policy, values: Mapping[str, Array], seed: int, record: bool = False) -> Runs:
        table = read_table(policy.plan, EMPTY)
        runs = []
        for delay, viscosity, share, length in zip(
            *(values[name].tolist() for name in self.desired_values), strict=True
        ):
            stander = Stander(viscosity, delay, _locked(policy))
            pulse = Pulse((share,) * len(JOINTS), length)
            runs.append(stander.stand(table, DURATION, np.random.default_rng(seed), pulse))
        fell = np.array([run.fell for run in runs])
        figures = {
            "upright": np.array([run.duration for run in runs]),
            "sway": np.array([np.sqrt(run.angles.var(axis=0).mean()) for run in runs]),
            "first_component": np.array([run.components()[0] for run in runs]),
        }
        cost = cost_with_falls(figures["sway"] / MOST_LEAN, fell, figures["upright"] / DURATION)
        score = Score(cost=cost, miss=np.where(fell, np.inf, 0.0), figures=figures)
        return Runs(score=score, fell=fell, motion=_motion(runs[0]) if record else None)

    def derive(self, start: Policy, method: str, generations: int, seed: int, progress: Progress) -> Policy:
        """Learn on from the start's table: to stand, and then to stand pulses."""
        stander = self.stander(start)
        table = read_table(start.plan, EMPTY)
        random = np.random.default_rng(seed)
        lasted = learn_to_stand(stander, table, TRIALS * generations, random, progress)
        rehearsed = 0
        if has_learned(lasted):
            progress(f"Trial {len(lasted)}: stood for {DURATION:g} s, {RUNNING} times running")
            table, rehearsed = rehearse(stander, table, REHEARSALS * generations, random, progress)
        origin = {"trials": len(lasted), "rehearsed": rehearsed}
        return start.model_copy(update={"plan": table.as_plan(), "origin": origin})


def _locked(policy: Policy) -> bool:
    return validate(_Settings, policy.settings, "The policy's settings").locked_knee


def _motion(run: Stood) -> Motion:
    steps = np.unique([*range(0, len(run.angles), _STRIDE), len(run.angles) - 1])
    return Motion(time=steps * TIMESTEP, qpos=run.angles[steps], torque=run.torques[steps])
