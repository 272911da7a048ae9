"""The adult at a coached skill."""

from collections.abc import Mapping

import numpy as np

from ukemi_control.controllers import Parameter
from ukemi_control.policy import Policy
from ukemi_control.representations.routine import DIALS, Routine
from ukemi_control.tasks import Score
from ukemi_control.tasks.base import cost_with_falls
from ukemi_control.tasks.skill import gauged
from ukemi_core.errors import InputError
from ukemi_core.trial import Motion
from ukemi_core.types import Array
from ukemi_sim.bodies.base import Body, Runs
from ukemi_sim.coaching.judge import SHOWN, judge
from ukemi_sim.coaching.performer import Performer
from ukemi_sim.coaching.survey import LATE, WAYS
from ukemi_sim.physics.adult import HEIGHT, adult_spec


class AdultSkill(Body):
    """A run fails as in practice. Otherwise the cost grows with each instruction's miss, as for a robot."""

    name = "adult"
    task = "skill"
    methods = ("cma-c", "cma-es")
    first_step = 0.02
    shown = SHOWN

    def model_xml(self, policy: Policy) -> str:
        routine = Routine.read(policy.settings)
        return str(adult_spec(routine.height or HEIGHT, routine.mass, routine.obstacles).to_xml())

    def first_policy(self) -> Policy:
        raise InputError("The task skill has no policy of its own. Make one with `ukemi coach`, and name it instead.")

    def parameters(self, policy: Policy) -> dict[str, Parameter]:
        return dict.fromkeys(DIALS[: len(Routine.read(policy.settings).dials)], Parameter(0.0, -1.0, 1.0))

    def goal(self, policy: Policy) -> str:
        count = len(Routine.read(policy.settings).gauges)
        return f"every phase finished, and each of the {count} instructions within its tolerance"

    def simulate(self, policy: Policy, values: Mapping[str, Array], seed: int, record: bool = False) -> Runs:
        routine = Routine.read(policy.settings)
        performer = Performer(routine)
        phases = len(routine.phases)
        if tuple(performer.joints) != policy.joints:
            raise InputError("The policy's joints are not the adult's. Coach the skill again.")
        dials = np.column_stack([values[name] for name in self.parameters(policy)]) if values else np.zeros((1, 0))
        attempts = performer.attempt(dials, phases)
        figures = {}
        motion = None
        if record:
            film = performer.film(dials[0])
            figures = {name: np.full(len(dials), value) for name, value in judge(performer.model, film).items()}
            motion = Motion(time=film.time, qpos=film.qpos)
        (cost, worst) = gauged(routine, attempts.rows)
        failed = attempts.phase < phases
        lasted = (attempts.phase + 1 - attempts.shortfall) / (phases + 1)
        cost = cost_with_falls(cost, failed, lasted)
        return Runs(
            score=Score(cost=cost, miss=np.where(failed, np.inf, worst), figures=figures),
            fell=failed & (attempts.way != LATE),
            failed={way.replace(" ", "_"): failed & (attempts.way == index) for index, way in enumerate(WAYS)},
            motion=motion,
        )
