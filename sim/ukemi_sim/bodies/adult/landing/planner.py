"""Planning in the air: which pose to take, and how long to hold it, so as to meet the landing condition."""

from typing import NamedTuple

import numpy as np

from ukemi_core.rotations import GRAVITY
from ukemi_core.types import Array
from ukemi_sim.bodies.adult.landing.character import Character
from ukemi_sim.bodies.adult.landing.poses import Scales, diverse_poses
from ukemi_sim.bodies.adult.landing.proxy import CHANGE, Outlook, best_hold, miss
from ukemi_sim.bodies.adult.landing.sensing import PELVIS
from ukemi_sim.bodies.adult.landing.stages import REACH_TIME
from ukemi_sim.bodies.adult.landing.starts import time_to
from ukemi_sim.bodies.adult.landing.table import CONDITION, HEIGHT, POSE

PERIOD = 0.02
"""Between two plans [s]."""
LAST_CHANGE = CHANGE + REACH_TIME
"""So long before the landing, the change to its pose begins at the latest, and planning ends [s]."""
_RELUCTANCE = 0.08  # Another pose than the one that is held must promise so much less error [rad].
_CELLS = [0, 1, 2, 0, 0, 1], [0, 1, 2, 1, 2, 2]


class AirbornePlan(NamedTuple):
    """One of the planner's `poses`, to hold for so many seconds before the landing pose, and its cost [rad]."""

    pose: int
    hold: float
    cost: float


class AirbornePlanner:
    """For one strategy. Of its `poses`, shape (poses, groups), the first is the landing pose."""

    def __init__(self, scales: Scales, table: Array, limb: int) -> None:
        self.limb = limb
        self._scales = scales
        self._row = table[limb]
        self.poses = np.array([self._row[POSE], *diverse_poses()])
        self._landing, *others = scales.body.angles(self.poses)
        self._axis = scales.axis(self._landing, limb)
        self._inertias = np.array([self._as_proxy(angles)[1] for angles in (self._landing, *others, self._landing)])

    def _as_proxy(self, angles: Array) -> tuple[Array, Array]:
        """Return the proxy's frame in the pelvis's, and the inertia there. Changing pose leaves that frame at rest."""
        frame = self._scales.recoil(angles, self._landing) @ self._axis
        return frame, (frame.T @ self._scales.inertia(angles) @ frame)[_CELLS]

    def time_left(self, body: Character) -> float:
        """Return the time until the landing [s]."""
        return time_to(body.com[2], body.velocity[2], self._row[HEIGHT])

    def _outlook(self, body: Character) -> Outlook:
        frame, self._inertias[-1] = self._as_proxy(body.qpos[7:])
        axes = body.xmat[PELVIS].reshape(3, 3) @ frame
        time = self.time_left(body)
        vectors = axes[:, 1], axes[:, 2], body.momentum, body.velocity - [0, 0, GRAVITY * time]
        return Outlook(*map(tuple, vectors), time, self.limb, tuple(self._row[CONDITION]))  # type: ignore[arg-type,call-arg]

    def error(self, body: Character) -> float:
        """Return by how much the body will miss the angle of attack if it takes the landing pose now [rad]."""
        return float(miss(self._outlook(body), self._inertias, 0, 0.0)[1])

    def plan(self, body: Character, held: int) -> AirbornePlan:
        """Return the best plan for a body that is taking or holding one of the poses."""
        outlook = self._outlook(body)
        plans = [AirbornePlan(0, 0.0, miss(outlook, self._inertias, 0, 0.0)[0])]
        longest = outlook.time - LAST_CHANGE
        for pose in range(1, len(self.poses)):
            if longest > (shortest := 0.0 if pose == held else CHANGE):
                cost, hold = best_hold(outlook, self._inertias, pose, shortest, longest)
                plans.append(AirbornePlan(pose, hold, cost))
        return min(plans, key=lambda plan: plan.cost + _RELUCTANCE * (plan.pose != held))
