"""Simulating one fall: under the controller, from just above the floor, or as a rag doll."""

import math
import time
from dataclasses import dataclass, field

import mujoco
import numpy as np
from scipy.spatial.transform import Rotation

from ukemi_core.rotations import GRAVITY
from ukemi_core.types import Array
from ukemi_sim.bodies.adult.landing.character import FEET, HANDS, STRATEGIES, TIMESTEP, Character, landing_spec
from ukemi_sim.bodies.adult.landing.condition import Touchdown
from ukemi_sim.bodies.adult.landing.planner import LAST_CHANGE, PERIOD, AirbornePlan, AirbornePlanner
from ukemi_sim.bodies.adult.landing.poses import Scales
from ukemi_sim.bodies.adult.landing.stages import REACH_TIME, STATE
from ukemi_sim.bodies.adult.landing.starts import START_POSE, Start, time_to
from ukemi_sim.bodies.adult.landing.stepping import Notes, run
from ukemi_sim.bodies.adult.landing.table import COLUMNS, FLIGHT, HEIGHT, LIMP, POSE, REACH, ROWS
from ukemi_sim.bodies.adult.landing.torques import TorqueProgram

STANDING = 2.6
"""A run ends so long after the body has begun to stand up [s]."""
_STEPS = 14_000  # More than the highest throw and the slowest landing take.
_TUMBLE = 1.5  # How long a rag doll is watched after its fall [s].
_HANDS_IF = 0.15  # Left to choose, it lands on its hands only if that promises so much less error [rad].


@dataclass
class FallRecord:
    """What happened. `notes` end where the run did, and are overwritten by the `Faller`'s next."""

    notes: Notes
    limb: int = FEET
    angle_error: float = math.nan
    """Of the angle of attack, as hands or feet began to reach [rad]."""
    plans: list[AirbornePlan] = field(default_factory=list)
    seconds: list[float] = field(default_factory=list)
    """The processor's time for each plan."""


class Faller:
    """The body, and room for one run at a time. A `table` is the controller's, as from `table.table_of`."""

    def __init__(self) -> None:
        self.model = model = landing_spec().compile()
        self._data = mujoco.MjData(model)
        self._scales = Scales()
        self._body = Character.of(model, self._data)
        self._problem = TorqueProgram.sized(model.nv, model.nu)
        widths = model.nq, model.nv, model.nu, 3, 9, model.nbody - 1, model.nbody - 2
        self._notes = Notes(np.zeros(_STEPS, int), *(np.zeros((_STEPS, width)) for width in widths))
        self._state = np.zeros(1, STATE)
        self._own = np.zeros(len(COLUMNS))
        self._goals = np.zeros(model.nu)

    def fall(self, table: Array, start: Start, planned: bool = True, blind_after: float = math.inf) -> FallRecord:
        """Fall and land.

        Args:
            table: Of the controller.
            start: Of the fall.
            planned: Whether to plan in the air. Otherwise the body takes the landing pose at once.
            blind_after: No plan is made after this time [s], and the last one is followed to its end.
        """
        self._begin(start, FLIGHT)
        planner = self._choose(table, start)
        body = self._body
        tick = round(PERIOD / TIMESTEP)
        fall = FallRecord(self._notes, planner.limb)
        shove = start.shove
        held = 0
        change = 0
        self._state["limb"], self._own[:] = planner.limb, table[planner.limb]
        while self._state["stage"][0] == FLIGHT:
            step = self._step
            if shove and step * TIMESTEP >= shove.time:
                self._push(np.array(shove.velocity), np.array(shove.spin))
                shove = None
            self._look()
            if planner.time_left(body) < REACH_TIME + 2 * PERIOD:
                fall.angle_error = planner.error(body)
            elif planned and planner.time_left(body) > LAST_CHANGE and step * TIMESTEP <= blind_after:
                began = time.thread_time()
                fall.plans.append(plan := planner.plan(body, held))
                fall.seconds.append(time.thread_time() - began)
                held = plan.pose
                change = step + round(plan.hold / TIMESTEP)
            self._own[POSE] = planner.poses[held]
            self._run(table, min(change, step + tick))
            if change <= step + tick:
                held = 0
                self._own[POSE] = planner.poses[0]
            self._run(table, step + tick)
        self._run(table, _STEPS)
        fall.notes = self._noted()
        return fall

    def arrive(self, table: Array, arrival: Touchdown) -> FallRecord:
        """Land from just before the reach, in the landing pose."""
        row = table[arrival.limb]
        early = REACH_TIME + 0.02
        spin = np.array(arrival.spin)
        axis = Rotation.from_matrix(self._scales.axis(self._body.angles(row[POSE]), arrival.limb))
        lean = Rotation.from_euler("yx", [arrival.angle - math.pi * (arrival.limb == HANDS), -arrival.side])
        velocity = np.add(arrival.velocity, [0, 0, GRAVITY * early])
        height = row[HEIGHT] - (velocity[2] - GRAVITY * early / 2) * early
        self._place(row[POSE], height, velocity, spin, Rotation.from_rotvec(-early * spin) * lean * axis.inv())
        self._state[0] = (FLIGHT, arrival.limb, 0, 0, 0)
        self._own[:] = row
        self._run(table, _STEPS)
        return FallRecord(self._noted(), arrival.limb)

    def resume(self, table: Array, limb: int, qpos: Array, qvel: Array) -> FallRecord:
        """Land from the state in which a flight ended."""
        self._reset()
        self._body.qpos[:] = qpos
        self._body.qvel[:] = qvel
        self._state[0] = (REACH, limb, 0, 0, 0)
        self._run(table, _STEPS)
        return FallRecord(self._noted(), limb)

    def drop(self, start: Start) -> FallRecord:
        """Fall with no torque at all, and take the same shove."""
        table = np.zeros((len(ROWS), len(COLUMNS)))
        body = self._body
        self._begin(start, LIMP)
        if start.shove and start.shove.time < time_to(start.height, start.velocity[2], 1.0) - REACH_TIME:
            self._run(table, round(start.shove.time / TIMESTEP))
            self._push(np.array(start.shove.velocity), np.array(start.shove.spin))
        self._look()
        self._run(table, self._step + round((time_to(body.com[2], body.velocity[2], 0.0) + _TUMBLE) / TIMESTEP))
        return FallRecord(self._noted())

    def _choose(self, table: Array, start: Start) -> AirbornePlanner:
        """Feet first is the safer. The cost of hands first is high unless the body can face the way that it flies."""
        if start.strategy != "auto":
            return AirbornePlanner(self._scales, table, STRATEGIES.index(start.strategy))
        feet, hands = (AirbornePlanner(self._scales, table, limb) for limb in (FEET, HANDS))
        return hands if hands.plan(self._body, 0).cost + _HANDS_IF < feet.plan(self._body, 0).cost else feet

    @property
    def _step(self) -> int:
        return int(self._state["step"][0])

    def _run(self, table: Array, last: int, standing: float = STANDING) -> None:
        memory = self._state, self._own, self._goals
        run(self._problem, self._body, table, memory, self._notes, min(last, _STEPS), standing)

    def _noted(self) -> Notes:
        return Notes(*(rows[: self._step] for rows in self._notes))

    def _look(self) -> None:
        mujoco.mj_step1(self.model, self._data)
        mujoco.mj_subtreeVel(self.model, self._data)

    def _reset(self) -> None:
        mujoco.mj_resetData(self.model, self._data)
        self._problem.answer[:] = 0.0

    def _begin(self, start: Start, stage: int) -> None:
        attitude = Rotation.from_euler("xyz", start.attitude_degrees, degrees=True)
        self._place(START_POSE, start.height, np.array(start.velocity), np.array(start.spin), attitude)
        self._state[0] = stage, FEET, 0, 0, 0

    def _place(self, pose: Array, height: float, velocity: Array, spin: Array, attitude: Rotation) -> None:
        self._reset()
        body = self._body
        body.qpos[3:7], body.qpos[7:] = np.roll(attitude.as_quat(), 1), body.angles(pose)
        self._look()
        body.qpos[:3] += [0, 0, height] - body.com
        self._push(velocity, spin)
        self._look()

    def _push(self, velocity: Array, spin: Array) -> None:
        """Add a velocity, and a spin about the centre of mass, to the whole body."""
        self._look()
        body = self._body
        body.qvel[:3] += velocity + np.cross(spin, body.qpos[:3] - body.com)
        body.qvel[3:6] += spin @ body.xmat[1].reshape(3, 3)
