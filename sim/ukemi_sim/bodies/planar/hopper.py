"""The hopper of section 5.5.2, by infinite-horizon MPC, or by its cycle's feedback alone."""

import math
from typing import Any, ClassVar

import numpy as np

from ukemi_control.controllers import Parameter
from ukemi_control.policy import Policy
from ukemi_core.types import Array
from ukemi_sim.bodies.planar.base import CONTROLLERS, TOLERANCE, DesiredValues, PlanarBody, RunVerdict, Stage
from ukemi_sim.bodies.planar.chain import LINK, hopper_xml, hopping, tossed, upright
from ukemi_sim.bodies.planar.ground import Controller, Run, Softness, drive, smoothed
from ukemi_sim.bodies.planar.stored import load_valued, settings_of
from ukemi_sim.planning.cost import Cost, Squares
from ukemi_sim.planning.cycle import feedback
from ukemi_sim.planning.mpc import Mpc
from ukemi_sim.planning.ring import Loop, Ring
from ukemi_sim.planning.value import InfiniteMpc, fit_value

TICK, NODES = 0.02, 18
"""[s], and how many make one hop."""
PLANNING: dict[str, Any] = {"horizon": 20, "iterations": 2, "tolerance": 0.01}
"""Of each update."""
TRUST = 20.0
"""See `InfiniteMpc`."""
SHOVE = 0.05
"""Standard deviation of the change of forward speed with which a run begins [m/s]."""
STEADY = 3.0
"""A toss is over after so long of hopping [s]."""

_SCALES = np.outer([20.0, 1.0], [3, 3, 1, 0.5, 0.5]).ravel()
_STAGES = (
    Stage(Softness(0.1, 0.08), (0.1, 1, 10), 1.0),
    Stage(Softness(0.05, 0.05), (10, 30)),
    Stage(Softness(0.01, 0.04, 2), (100,) * 5),
)
# Feedback alone needs a closer model than MPC can afford, and does not make up for a slow cycle.
_FIRM = tuple(stage._replace(urge=8.0) for stage in (*_STAGES, Stage(Softness(0.003, 0.02, 10), (100,) * 4)))
_STIFFENING = 0.03


class Hop(PlanarBody):
    """Hop forward on the tip of the foot. A run begins at the top of a hop, after a shove, or else with a toss."""

    name = "hopper"
    task = "hop"
    methods = ("infinite-mpc", "limit-cycle")
    joints = ("knee", "ankle")
    duration = 10.0
    shown: ClassVar = PlanarBody.shown | {"recovery": (" s", 1.0)}
    desired_values: ClassVar = {
        "speed": Parameter(1.0, 0.8, 1.25),  # wanted [m/s]
        "top_link": Parameter(LINK, 0.3, 1.0),  # as it really is; the planner is not told [m]
        "toss": Parameter(0.0, 0.0, 3.0),  # the greatest height from which it is tossed; 0 for no toss [m]
    }
    stages: ClassVar = {"infinite-mpc": _STAGES, "limit-cycle": _FIRM}
    tether = np.array([0, 100, 3, 1, 1, *[0] * 5])

    def model_xml(self, policy: Policy) -> str:
        return hopper_xml(self.desired_by(policy)["top_link"])

    def goal(self, policy: Policy) -> str:
        desired_values = self.desired_by(policy)
        hops = f"of hopping upright at {desired_values['speed']:g} m/s within {TOLERANCE:.0%}"
        after = f", within {self.duration:g} s of a toss" if desired_values["toss"] else ""
        return f"{STEADY if after else self.duration:g} s {hops}{after}"

    def ring(self, desired_values: DesiredValues, softness: Softness | None = None) -> Ring:
        """The thesis asks for the speed and a height of 1 m. With those alone the hopper may hop upside down."""
        terms = [
            Squares("outputs", [2.0, 0, 0, 0, 0, 1.0], np.array([desired_values["speed"], 0, 0, 0, 0, 1.0]), slice(6)),
            # The middle link and the top one point up, and the top one turns little.
            Squares("outputs", np.repeat([0.3, 1.0, 0.01], 3), np.array([0, 0, 1.0, 0, 0, 1, 0, 0, 0]), slice(6, 15)),
            # Bent joints leave room to push, and to make up for a wrong model.
            Squares("states", 1.0, np.array([-0.5, -1.0]), slice(3, 5)),
            Squares("states", 0.003, columns=slice(7, 10)),
            Squares("controls", 3.0),
        ]
        model = smoothed(hopper_xml(), TICK, softness or _STAGES[-1].softness)
        return Ring(model, Cost(terms), _SCALES, (0,), turning=(2,))

    def sketch(self, desired_values: DesiredValues, size: float = 1.0) -> Array:
        """A bent pose that bobs."""
        states = np.tile([0, 0.78, 0.3, -0.5, -0.6, desired_values["speed"], 0, 0, 0, 0], (NODES, 1))
        states[:, 1] += 0.07 * size * np.cos(2 * np.pi * np.arange(NODES) / NODES)
        return states

    def settings(self, method: str, ring: Ring, loop: Loop) -> dict[str, Any]:
        """The cost alone leaves the value nearly flat along some poses, so it is fitted with a tether to the cycle."""
        if method != "infinite-mpc":
            return super().settings(method, ring, loop)
        tethered = ring.tethered(loop.states, _STIFFENING * ring.weights**2)
        return settings_of(feedback(tethered, loop), fit_value(tethered, loop))

    def controller(self, policy: Policy, desired_values: DesiredValues) -> tuple[Controller, Array]:
        if policy.controller != CONTROLLERS["infinite-mpc"]:
            return super().controller(policy, desired_values)
        cycle, value = load_valued(policy.settings, len(_SCALES), len(self.joints))
        return replanning(InfiniteMpc(self.ring(desired_values), cycle, value, trust=TRUST, **PLANNING)), cycle.states[
            0
        ].copy()

    def perform(self, policy: Policy, desired_values: DesiredValues, random: np.random.Generator) -> RunVerdict:
        return self.under(*self.controller(policy, desired_values), desired_values, random)

    def under(
        self, controller: Controller, start: Array, desired_values: DesiredValues, random: np.random.Generator
    ) -> RunVerdict:
        """Do as `perform`, with any controller."""
        xml = hopper_xml(desired_values["top_link"])
        ticks = round(STEADY / TICK) + 1
        if not desired_values["toss"]:
            start = start + np.eye(len(start))[5] * random.normal(0, SHOVE)
            run = drive(xml, start, controller, TICK, self.duration, lambda run: not upright(run.part(-1)))
            return RunVerdict(run, run, not upright(run), {"no_hops": not hopping(run)})

        def recovered(run: Run) -> bool:
            last = run.part(-ticks)
            steady = len(last.time) == ticks and abs(last.speed / desired_values["speed"] - 1) <= TOLERANCE
            return steady and upright(last) and hopping(last)

        run = drive(xml, tossed(xml, desired_values["toss"], random), controller, TICK, self.duration, recovered)
        last = run.part(-ticks)
        recovery = {"recovery": float(last.time[0]) if recovered(run) else math.nan}
        return RunVerdict(run, last, not upright(last), {"no_hops": not hopping(last)}, recovery)


def replanning(mpc: Mpc) -> Controller:
    """Return the controller that plans at every tick. The simulation waits for it."""
    return lambda tick, state: mpc.update(tick * TICK, state).path.controls[0]
