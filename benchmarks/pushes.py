"""Pushing a virtual unit, which is driven through its bus, and measuring its true impact."""

import contextlib
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any, ClassVar

import mujoco
import numpy as np

from benchmarks.fall_baselines import Bracing, Holding
from benchmarks.robots import in_lockstep
from ukemi_control.controllers import Controller
from ukemi_control.falling.guard import FALLING, Guard
from ukemi_control.falling.library import Library
from ukemi_control.loop import ControlLoop
from ukemi_control.runtime.ticker import Tick
from ukemi_control.safety import has_fallen
from ukemi_control.tasks import get_task
from ukemi_core.errors import Stopped
from ukemi_core.operator import PUSH_TIME
from ukemi_core.robot import Robot
from ukemi_core.rotations import GRAVITY
from ukemi_core.trial import Event, Recorder
from ukemi_core.types import Array, Command, Observation
from ukemi_dynamixel.chain import Chain
from ukemi_sim.falling import impact
from ukemi_sim.physics.scene import FLOOR
from ukemi_sim.virtual.faults import lift_and_drop
from ukemi_sim.virtual.plant import TIMESTEP, Plant

HARD_FLOOR = 2 * TIMESTEP
"""The contact's time constant, as short as MuJoCo allows [s]."""
WATCHED = 2.0
"""How long a run goes on after its last push [s]."""

_RELEASED = 0.5  # And how long a fallen robot is watched once torque is off [s].
_BASELINES = {"hold": Holding, "limp": Holding, "brace": Bracing}


@dataclass(frozen=True)
class Scenario:
    """A unit that stands or walks, and its pushes: time [s], strength as in `World.push`, and direction [rad]."""

    unit: int
    gait: Mapping[str, float] | None
    pushes: tuple[tuple[float, float, float], ...]
    fault: tuple[str, ...] = ()
    lifted_to: float = 0.0
    """If set, a hand takes the robot as its controller starts, and drops it from this height [m]."""


@dataclass
class Run:
    """What came of a scenario. Times count from the controller's start [s]."""

    peaks: Array = field(default_factory=lambda: np.zeros(3))
    """Impulse, head acceleration and torque, from the first push on."""
    toppled: bool = False
    alarm: float = math.inf
    """When a fall was declared."""
    touchdown: float = math.inf
    """When something other than a foot first touched the floor."""
    catches: int = 0
    drop: float = math.inf
    """When free fall was declared."""
    landing: float = math.inf
    """When a robot that had been high above the floor first touched it."""
    descent: float = 0.0
    """From the torso's highest place to its lowest [m]."""


class Driver(Controller):
    """Stands or walks. A baseline's guard runs in here, so that the loop's own does not."""

    parameters: ClassVar = {}

    def __init__(self, robot: Robot, gait: Mapping[str, float] | None, guard: Guard | None) -> None:
        super().__init__(robot, {}, {})
        self._gait = get_task("walk").first_policy(robot).with_parameters(gait).build(robot) if gait else None
        self._guard = guard
        self._goal = self.start_pose()
        self.running = False

    def start_pose(self) -> Array:
        return self._gait.start_pose() if self._gait else self.robot.pose("stand")[None]

    def reset(self, observation: Observation) -> None:
        self.running = True
        for part in (self._gait, self._guard):
            if part:
                part.reset(observation)

    def step(self, observation: Observation) -> Command:
        wanted = self._gait.step(observation).position if self._gait else self.start_pose()
        self._goal = self._guard.step(observation, wanted, self._goal)[0] if self._guard else wanted
        return Command(position=self._goal)


class Meter:
    """Notes at every step of a plant what `impact.measure` takes, and when a fall first meets the floor."""

    def __init__(self, plant: Plant) -> None:
        model = plant.model
        robot = plant.robot
        assert robot.biped is not None
        self._plant = plant
        self._torso = int(model.jnt_bodyid[0])
        self._head_in_torso = np.array(impact.falling_of(robot).head_in_torso)
        feet = [model.joint(leg.ankle_roll).bodyid[0] for leg in (robot.biped.left, robot.biped.right)]
        self._not_feet = ~np.isin(model.geom_bodyid, [0, *feet])
        self._rows: list[Array] = []
        self.touchdown = self.landing = math.inf
        self._floor = model.geom(FLOOR).id
        self._left_floor = False
        self.heights = list[float]()
        self._note()

    def peaks(self) -> Array:
        """Return impulse, head acceleration and torque."""
        rows = np.array(self._rows)
        mass = self._plant.model.body_subtreemass[self._torso]
        return np.array(impact.measure(rows[:, :6], rows[:, 6:], mass, TIMESTEP).peak())

    def _note(self) -> None:
        plant = self._plant
        torso = self._torso
        model = plant.model
        data = plant.data
        mujoco.mj_subtreeVel(model, data)
        head = data.xpos[torso] + data.xmat[torso].reshape(3, 3) @ self._head_in_torso - data.subtree_com[torso]
        (x, y, z) = head.tolist()
        (roll, pitch, yaw) = data.cvel[torso, :3].tolist()
        turning = [pitch * z - yaw * y, yaw * x - roll * z, roll * y - pitch * x]
        gears = plant.gear_torques()
        self._rows.append(np.concatenate([data.subtree_linvel[torso], data.cvel[torso, 3:] + turning, gears]))
        if math.isinf(self.touchdown) and self._not_feet[data.contact.geom].any():
            self.touchdown = plant.time
        if math.isinf(self.landing):
            self._left_floor |= data.qpos[2] > 1.5 * model.qpos0[2]
            self.landing = plant.time if self._left_floor and self._floor in data.contact.geom else math.inf
        self.heights.append(data.qpos[2])
        plant.later(plant.time + TIMESTEP / 2, self._note)


@contextlib.contextmanager
def on_hard_floor(
    robot: Robot, unit: int, fault: tuple[str, ...] = (), softness: float | None = HARD_FLOOR
) -> Iterator[tuple[Plant, Chain]]:
    """Connect to a unit whose floor is the same for every method; or, with None, its own."""
    with in_lockstep(robot, unit, 0, fault) as (virtual, bus, _):
        virtual.plant.model.geom(FLOOR).solref[0] = softness or virtual.plant.unit.floor_softness
        yield virtual.plant, Chain(robot, bus)


def push(plant: Plant, strength: float, direction: float) -> None:
    """Push as `World.push` does, with the direction taken from where the robot faces."""
    mass = plant.model.body_subtreemass[1]
    quaternion = plant.data.qpos[3:7]
    heading = direction + 2 * math.atan2(quaternion[3], quaternion[0])
    size = strength * mass * math.sqrt(GRAVITY * plant.model.qpos0[2]) / PUSH_TIME
    plant.push(size * np.array([math.cos(heading), math.sin(heading)]))


def run_pushed(
    robot: Robot,
    scenario: Scenario,
    method: str,
    library: Library,
    metered: bool = True,
    recorder: Recorder | None = None,
) -> Run:
    """Run a scenario under `hold`, `limp` or `brace`, or else under the guard. The noise is the same each time."""
    baseline = _BASELINES[method](robot, library) if method in _BASELINES else None
    run = Run()
    driver = Driver(robot, scenario.gait, baseline)
    state = dict[str, Any]()
    end = scenario.pushes[-1][0] + WATCHED
    with on_hard_floor(robot, scenario.unit, scenario.fault) as (plant, chain):

        def watch(tick: Tick) -> None:
            if not driver.running:
                return
            if "start" not in state:
                state["start"] = plant.time
                if scenario.lifted_to:
                    lift_and_drop(plant, scenario.lifted_to)
                for at, *how in scenario.pushes:
                    plant.later(plant.time + at, partial(push, plant, *how))
            now = plant.time - state["start"]
            if metered and "meter" not in state and now >= scenario.pushes[0][0] - 1 / robot.rate:
                state["meter"] = Meter(plant)
            if baseline and baseline.phase[0] == FALLING:
                run.alarm = min(run.alarm, now)
            run.toppled |= bool(has_fallen(plant.data.qpos[3:7]))
            if (now > end and (baseline or math.isinf(run.alarm))) or (method == "limp" and run.alarm <= now):
                loop.emergency_stop()

        def tell(event: Event) -> None:
            run.catches += event.kind == "catch"
            now = plant.time - state.get("start", 0.0)
            run.alarm = now if event.kind == "fall" else run.alarm
            run.drop = now if event.kind == "drop" else run.drop

        if baseline:  # Without legs, the loop does not release torque when the robot tilts.
            chain.robot = robot.model_copy(update={"biped": None})
        loop = ControlLoop(chain, watch, tell)
        loop.library = None if baseline else library
        with contextlib.suppress(Stopped):
            loop.run(driver, math.inf, recorder)
        if meter := state.get("meter"):
            if math.isfinite(run.alarm) and method not in ("hold", "brace"):  # The others are spared their collapse.
                chain.clock.sleep_until(max(chain.clock.now() + _RELEASED, state["start"] + end))
            run.peaks = meter.peaks()
            run.touchdown = meter.touchdown - state["start"]
            run.landing = meter.landing - state["start"]
            run.descent = float(np.ptp(meter.heights))
    return run
