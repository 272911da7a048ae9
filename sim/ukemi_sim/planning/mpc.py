"""Model-predictive control: planning again at every step, from the last plan (section 3.5 of the thesis)."""

import numpy as np

from ukemi_core.errors import InputError
from ukemi_core.types import Array
from ukemi_sim.planning.cost import Cost
from ukemi_sim.planning.ilqg import Plan, improve, rolled
from ukemi_sim.planning.model import Model


class Mpc:
    """Model-predictive control: iLQG over a receding horizon, where each plan starts from the last.

    Args:
        model: The system, as the planner believes it to be.
        cost: What each plan minimises. The attribute `cost` may be replaced between updates.
        horizon: How many steps each plan has.
        iterations: The most iterations for each update.
        tolerance: An update stops once a step would gain less than this share of the cost.

    Raises:
        InputError: The horizon or the number of iterations is below 1.
    """

    def __init__(self, model: Model, cost: Cost, horizon: int, iterations: int = 1, tolerance: float = 1e-4) -> None:
        if horizon < 1 or iterations < 1:
            raise InputError(f"MPC needs at least one step and one iteration, not {horizon} and {iterations}.")
        self.model = model
        self.cost = cost
        self.horizon = horizon
        self.iterations = iterations
        self.tolerance = tolerance
        self.plan: Plan | None = None
        """The last plan. Set it to None to begin afresh."""

    def update(self, time: float, state: Array, iterations: int | None = None) -> Plan:
        """Plan again from the present state, and keep the result as `plan`.

        Args:
            time: The present time [s].
            state: The present state, shape (coordinates,).
            iterations: The most iterations for this update; by default the controller's.

        Returns:
            The new plan. Its first control is the one to apply now.

        Raises:
            InputError: Even `guess` makes the model diverge, or gives no finite cost.
        """
        first_plan = self.warm_start(time, state)
        self.plan = improve(self.model, self.cost, first_plan, iterations or self.iterations, self.tolerance)
        return self.plan

    def warm_start(self, time: float, state: Array) -> Plan:
        """Make the plan from which an update starts.

        Args:
            time: The present time [s].
            state: The present state, shape (coordinates,).

        Returns:
            What is left of the last plan, simulated from the state under its feedback, with its last control held to
            fill the horizon. If there is no last plan or that diverges, it is the plan that `guess` gives.
        """
        last = self.plan
        if last is not None:
            steps = len(last.gains)
            steps_passed = max(round((time - last.path.time[0]) / self.model.timestep), 0)
            shifted = np.arange(self.horizon) + steps_passed
            rows = np.minimum(shifted, steps - 1)
            has_feedback = (shifted < steps)[:, None, None]
            gains = last.gains[rows] * has_feedback
            plan = rolled(self.model, self.cost, state, last.path.controls[rows], time, gains, last.path.states[rows])
            if np.isfinite(plan.cost):
                return plan._replace(caution=last.caution)
        return rolled(self.model, self.cost, state, self.guess(time, state), time)

    def guess(self, time: float, state: Array) -> Array:
        """Guess the controls for a plan that has no predecessor. They are zero, unless a subclass knows better.

        Args:
            time: The present time [s].
            state: The present state, shape (coordinates,).

        Returns:
            The controls, shape (horizon, controls).
        """
        return np.zeros((self.horizon, len(self.model.lowest)))
