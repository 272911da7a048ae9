"""Model-predictive control: planning again at every step, from the last plan (section 3.5 of the thesis)."""

import numpy as np

from ukemi_core.errors import InputError
from ukemi_core.types import Array
from ukemi_sim.planning.cost import Cost
from ukemi_sim.planning.ilqg import Plan, improve, rolled
from ukemi_sim.planning.model import Model


class Mpc:
    """Plans over a receding horizon. Its `cost` may be replaced between updates.

    Args:
        model: What the planner believes.
        cost: Of each plan.
        horizon: Steps in each.
        iterations: At most, for each update.
        tolerance: See `improve`.
    """

    def __init__(self, model: Model, cost: Cost, horizon: int, iterations: int = 1, tolerance: float = 1e-4) -> None:
        if horizon < 1 or iterations < 1:
            raise InputError(f"MPC needs at least one step and one iteration, not {horizon} and {iterations}.")
        self.model, self.cost, self.horizon = model, cost, horizon
        self.iterations, self.tolerance = iterations, tolerance
        self.plan: Plan | None = None
        """The last one. Set it to None to begin afresh."""

    def update(self, time: float, state: Array, iterations: int | None = None) -> Plan:
        """Return a plan that begins at a time [s] in a state, shape (coordinates,)."""
        first = self.warm_start(time, state)
        self.plan = improve(self.model, self.cost, first, iterations or self.iterations, self.tolerance)
        return self.plan

    def warm_start(self, time: float, state: Array) -> Plan:
        """Return what is left of the last plan, under its feedback and with its last control held, or else `guess`."""
        if (last := self.plan) is not None:
            steps = len(last.gains)
            rows = np.arange(self.horizon) + max(round((time - last.path.time[0]) / self.model.timestep), 0)
            kept, left = np.minimum(rows, steps - 1), (rows < steps)[:, None, None]
            feedback = last.gains[kept] * left, last.path.states[kept]
            plan = rolled(self.model, self.cost, state, last.path.controls[kept], time, *feedback)
            if np.isfinite(plan.cost):
                return plan._replace(caution=last.caution)
        return rolled(self.model, self.cost, state, self.guess(time, state), time)

    def guess(self, time: float, state: Array) -> Array:
        """Return the controls from which a first plan sets out, shape (horizon, controls)."""
        return np.zeros((self.horizon, len(self.model.lowest)))
