"""The planar walker of section 4.5.2: a trunk and two legs, with segments 2 m long and a mass of 7 kg."""

from typing import ClassVar

import numpy as np
from scipy.special import expit

from ukemi_control.controllers import Parameter
from ukemi_control.policy import Policy
from ukemi_core.types import Array
from ukemi_sim.bodies.planar.base import TOLERANCE, DesiredValues, PlanarBody, RunVerdict, Stage
from ukemi_sim.bodies.planar.ground import ROOT, Run, Softness, drive, smoothed, world
from ukemi_sim.planning.cost import Cost, Squares, Term
from ukemi_sim.planning.ring import Ring, Swap

TICK, NODES = 0.025, 40
"""[s], and how many make one step."""
SHOVE = 0.1
"""Standard deviation of the change of forward speed with which a run begins [m/s]."""

_JOINTS = tuple(f"{side}_{joint}" for side in "lr" for joint in ("hip", "knee", "ankle"))
_SOLES = tuple(f"{side}_{end}" for side in "lr" for end in ("heel", "toe"))
_RADIUS, _TORQUE = 0.1, 200.0  # m, N m
_LEG = """
  <body><joint name="{0}_hip" range="-100 50" damping="0.2"/><geom fromto="0 0 0 0 0 -2" size="{1}" mass="1"/>
    <body pos="0 0 -2">
      <joint name="{0}_knee" range="0 140" damping="0.2"/>
      <geom fromto="0 0 0 0 0 -2" size="{1}" mass="0.4" contype="0"/>
      <body pos="0 0 -2">
        <joint name="{0}_ankle" range="-45 45" damping="0.2"/><geom fromto="-0.25 0 0 0.75 0 0" size="{1}" mass="0.1"/>
        <site name="{0}_heel" pos="-0.25 0 0"/><site name="{0}_toe" pos="0.75 0 0"/>
      </body>
    </body>
  </body>"""
_XML = world(
    f"""<body name="root">{ROOT}<geom fromto="0 0 0 0 0 2" size="{_RADIUS}" mass="4"/><site name="top" pos="0 0 2"/>
    {_LEG.format("l", _RADIUS)}{_LEG.format("r", _RADIUS)}</body>""",
    "".join(f'<motor joint="{joint}" gear="{_TORQUE}" ctrlrange="-1 1"/>' for joint in _JOINTS),
    '<framepos objtype="site" objname="top"/>'
    + "".join(f'<{kind} objtype="site" objname="{site}"/>' for site in _SOLES for kind in ("framepos", "framelinvel")),
)
_LEGS_SWAPPED = np.eye(9)[[0, 1, 2, 6, 7, 8, 3, 4, 5]]
_SWAP = Swap(np.kron(np.eye(2), _LEGS_SWAPPED), _LEGS_SWAPPED[3:, 3:])
_SCALES = np.outer([20.0, 1.0], [3, 3, 3, 3, 1.5, 0.5, 3, 1.5, 0.5]).ravel()
_STAGES = (
    Stage(Softness(0.1, 0.08), (1, 10), 1.0),
    Stage(Softness(0.05, 0.05), (10, 30), 0.1),
    Stage(Softness(0.02, 0.03, 2), (100,) * 4),
)
_LOWEST_HIP, _MOST_PITCH = 2.5, 1.0  # m, rad


class _Scuffing(Term):
    """The squared speed of one end of a foot, while it is near the floor. Smoothed friction would let it slide."""

    _WEIGHT, _NEAR = 0.3, 0.08  # m

    def __init__(self, sole: int) -> None:
        super().__init__("outputs", slice(11 + 6 * sole, 13 + 6 * sole))  # Its height, and its speed ahead.

    def value(self, time: Array, rows: Array) -> Array:
        return self._WEIGHT * (self._nearness(rows) * rows[:, 1]) ** 2

    def expand(self, time: Array, rows: Array) -> tuple[Array, Array]:
        near = self._nearness(rows)
        speed = rows[:, 1]
        slopes = np.column_stack([-speed * near * (1 - near) / self._NEAR, near])
        weighted = 2 * self._WEIGHT * slopes
        return weighted * (near * speed)[:, None], weighted[:, :, None] * slopes[:, None]

    def _nearness(self, rows: Array) -> Array:
        return np.asarray(expit(1 - (rows[:, 0] - _RADIUS) / self._NEAR))


class PlanarWalk(PlanarBody):
    """Twenty steps of one second from a flying start, after a shove, under the cycle's feedback."""

    name = "walker"
    task = "walk"
    methods = ("limit-cycle",)
    joints = _JOINTS
    duration = 20.0
    desired_values: ClassVar = {"speed": Parameter(2.0, 1.0, 2.2)}  # wanted [m/s]
    stages: ClassVar = {"limit-cycle": _STAGES}
    tether = np.array([0, 100, *[30] * 7, *[0] * 9])
    flies: ClassVar[bool] = False
    flight: ClassVar[float] = 0.02
    """The share of the time in flight: the least if it `flies`, and otherwise the most."""

    def model_xml(self, policy: Policy) -> str:
        return _XML

    def goal(self, policy: Policy) -> str:
        speed = self.desired_by(policy)["speed"]
        gait = "with" if self.flies else "without"
        return f"{self.duration:g} s without a fall, at {speed:g} m/s within {TOLERANCE:.0%}, {gait} a flight phase"

    def ring(self, desired_values: DesiredValues, softness: Softness | None = None) -> Ring:
        bobbing, stooping = (0.0, 0.5) if self.flies else (10.0, 10.0)
        terms = [
            Squares("outputs", [1.0, 0.0, bobbing], np.array([desired_values["speed"], 0, 0]), slice(3)),
            Squares("outputs", stooping, 6.0, slice(8, 9)),  # The height of the trunk's top.
            Squares("states", [5.0, *[0.0, 0.1, 0.3] * 2], np.array([0, *[0, 0.5, 0] * 2]), slice(2, 9)),
            Squares("states", 0.003, columns=slice(12, None)),
            Squares("controls", 12.0),
            *map(_Scuffing, range(len(_SOLES))),
        ]
        return Ring(smoothed(_XML, TICK, softness or _STAGES[-1].softness), Cost(terms), _SCALES, (0,), _SWAP)

    def sketch(self, desired_values: DesiredValues, size: float = 1.0) -> Array:
        """The left leg sweeps back, and the right swings forward with a bent knee."""
        phase = np.linspace(0, np.pi, NODES + 1)
        sweep = size * desired_values["speed"] * (0.0875 if self.flies else 0.125) * np.cos(phase)
        lift = 0.4 * size * np.sin(phase)
        hip = 3.83 + 0.3 * np.cos(2 * phase) if self.flies else 3.93 + 0 * phase
        legs = -0.25 - sweep, 0.5 + 0 * phase, sweep - 0.25, sweep - lift - 0.25, 0.5 + 2 * lift, -0.25 - sweep - lift
        poses = np.column_stack([0 * phase, hip, 0 * phase, *legs])
        speeds = np.diff(poses, axis=0) / TICK
        speeds[:, 0] = desired_values["speed"]
        return np.hstack([poses[:-1], speeds])

    def perform(self, policy: Policy, desired_values: DesiredValues, random: np.random.Generator) -> RunVerdict:
        controller, start = self.controller(policy, desired_values)
        start[9] += random.normal(0, SHOVE)
        run = drive(_XML, start, controller, TICK, self.duration, fallen)
        wrong = {"no_flight": run.flight < self.flight} if self.flies else {"flight": run.flight > self.flight}
        return RunVerdict(run, run, fallen(run), wrong)


class Jog(PlanarWalk):
    """The run of section 4.5.4. Its cost lets the body bob, and its sketch does."""

    task = "jog"
    desired_values: ClassVar = {"speed": Parameter(4.0, 3.0, 5.0)}
    flies = True
    flight = 0.1


def fallen(run: Run) -> bool:
    """Return whether the walker is down at the end of a run."""
    return bool(run.qpos[-1, 1] < _LOWEST_HIP or abs(run.qpos[-1, 2]) > _MOST_PITCH)
