"""Chapter 3: the planar diver, steered and learning."""

import math

import numpy as np

from benchmarks.common import Check, Result
from ukemi_control.policy import Policy
from ukemi_sim.bodies.diver.descent import CUTOFF, PARAMETERS
from ukemi_sim.bodies.diver.planar import Somersault

LEARNERS = 10
FIRST_LEARNER = 100
PUBLISHED = dict(zip(PARAMETERS, (2.084866, 0.004, 0.15211, 0.863879), strict=True))
"""Figure 3.2."""


def _figures(body: Somersault, policy: Policy) -> dict[str, float]:
    values = body.values(policy)
    score = body.simulate(policy, values, 0).score
    error = math.degrees(abs(score.figures["somersault"][0] - values["somersault"][0]))
    found = {"error": error, "effort": float(score.figures["effort"][0]), "cost": float(score.cost[0])}
    return found | policy.parameters | ({"dives": policy.origin["dives"]} if "dives" in policy.origin else {})


def measure(seed: int, quick: bool) -> Result:
    """The seed picks the learners' noise, and the turns that the diver makes without any momentum."""
    body = Somersault()
    count = 1 if quick else LEARNERS
    seeds = range(first := FIRST_LEARNER + LEARNERS * seed, first + count)
    turns = np.random.default_rng(seed).uniform(0.1, 0.5, count) * (-1) ** np.arange(count)
    still = [
        body.first_policy().model_copy(update={"parameters": {"momentum": 0.0, "somersault": one}}) for one in turns
    ]
    policies = {
        "steering": [body.refine(method="steering", seed=one) for one in seeds],
        "steering without momentum": [body.refine(start=one, method="steering", seed=first) for one in still],
        "descent": [body.refine(method="descent", seed=one, generations=1 if quick else 24) for one in seeds],
        "published descent": [body.first_policy().model_copy(update={"parameters": PUBLISHED})],
    }
    found = {name: [_figures(body, policy) for policy in each] for name, each in policies.items()}
    result = Result(details=found)
    for name in list(found)[:3]:
        result.checks.append(Check(f"planar, {name}: worst error [°]", max(one["error"] for one in found[name]), 1.0))
    result.checks.append(Check("planar, descent: worst cost", max(one["cost"] for one in found["descent"]), CUTOFF))
    forms = {"error": ".2f", "effort": ".1f", "dives": ".0f", **dict.fromkeys(PARAMETERS, ".3f")}
    result.tables["The planar diver: medians. The thesis did not get its steering solved"] = [
        {"method": name}
        | {
            key: f"{np.median([one[key] for one in each]):{form}}" if key in each[0] else ""
            for key, form in forms.items()
        }
        for name, each in found.items()
    ]
    return result
