"""The fall guard: it stands between a controller and the limits, and takes over when the robot topples or drops."""

import math

import numpy as np

from ukemi_control.falling.balance import BalanceState, CapturePointEstimator
from ukemi_control.falling.flight import SURE, SURE_IN_A_FALL, Weightlessness, landing_side
from ukemi_control.falling.library import STANCES, Library
from ukemi_control.falling.reflexes import ReflexState, respond
from ukemi_control.falling.selection import KeyframeTables, PlanSelector, choose_drop
from ukemi_control.falling.watches import LegWatch, SagWatch
from ukemi_control.safety import Intervention, Notice, Proposal, has_fallen
from ukemi_core.robot import Robot
from ukemi_core.types import Array, Observation

WATCHING, CATCHING, FALLING = range(3)

HANDBACK_TIME = 0.5
"""From the last pose of a catch to the controller's goals [s]."""
LONGEST_SINKING = 1.0
"""How long a relaxed robot's motors go on braking it, if it does not lie still [s]."""

# No catch begins if the margin will reach a fall's within this time, since it would only spoil the fall [s].
_LOOK_AHEAD = 0.06
_LOOK_AHEAD_OF_REFLEX = 0.02
_SHOVED = 0.1  # A robot on still legs that moves faster has been pushed [m/s].
_STILL = 0.3  # A joint or torso that turns more slowly counts as still [rad/s].


def plans_share(since_end: Array) -> Array:
    """Return a catch's share of the command, so long after its last pose [s]. It falls to 0 along half a cosine."""
    return (1 + np.cos(np.pi * np.clip(since_end / HANDBACK_TIME, 0.0, 1.0))) / 2


def is_still(observation: Observation) -> bool:
    """Tell whether neither the torso nor a joint moves."""
    rates = observation.velocity, observation.angular_velocity_in_torso
    return all(np.abs(rate).max() < _STILL for rate in rates if rate is not None)


class Guard:
    """Watches a batch of robots. A *catch* tries to stay up, and hands back to the controller; a *fall* never does.

    A *drop* is the fall of a robot in the air. It also takes over from a fall that finds no floor.

    Args:
        robot: The description.
        library: From `read_library`.
        batch: How many robots.
    """

    def __init__(self, robot: Robot, library: Library, batch: int = 1) -> None:
        self.library = library
        self.plans = (*library.catches, *library.falls, *library.drops)
        self.phase = np.full(batch, WATCHING)
        self.plan = np.zeros(batch, dtype=int)
        """The index in `plans` of the one that was last begun."""
        self.began = np.zeros(batch, dtype=bool)
        """Whether that was in this tick."""
        self.sway: BalanceState | None = None
        self._balance = CapturePointEstimator(robot, library.skeleton)
        self._period = 1 / robot.rate
        self._tables = KeyframeTables(self.plans)
        self._falls = PlanSelector(library.falls)
        self._catches = PlanSelector(library.catches) if library.catches else None
        self._since = np.zeros(batch)
        self._origin = np.zeros((batch, len(robot.joints)))
        self._weightlessness = Weightlessness(batch)
        self._first_drop = len(self.plans) - len(library.drops)
        self._time = 0.0
        self._was_falling = False
        self._may_catch = True
        reflexes = {CATCHING: library.catch_reflex, FALLING: library.fall_reflex}
        self._reflexes = {phase: reflex.layers() for phase, reflex in reflexes.items() if reflex}
        self._reflex_state = ReflexState(robot, library.skeleton, batch)
        legs = np.array(robot.indices(robot.leg_joint_names))
        self._sag_watch = SagWatch(legs, batch, self._period)
        self._leg_watch = LegWatch(legs, batch)
        self._has_still_legs = np.zeros(batch, dtype=bool)

    @property
    def relaxed(self) -> Array:
        """Whether each robot has come to the end of a fall's plan."""
        return (self.phase == FALLING) & (self._since >= self._tables.ends[self.plan])

    def events(self) -> list[Notice]:
        """Return the kind and details of what the first robot began in this tick. Every drop is part of a fall."""
        if not self.began[0]:
            return []
        assert self.sway is not None
        ahead, left = self.sway.velocity[0].tolist()
        plan = int(self.plan[0])
        events: list[Notice] = []
        if not self._was_falling:
            details = {
                "direction": round(math.atan2(left, ahead), 3),
                "speed": round(math.hypot(ahead, left), 3),
                "stance": STANCES[self.sway.stance[0]],
                "plan": plan,
            }
            events.append(("fall" if self.phase[0] == FALLING else "catch", details))
        if plan >= self._first_drop:
            events.append(("drop", {"down_in_torso": self._side[0].round(3).tolist(), "plan": plan}))
        return events

    def reset(self, observation: Observation) -> None:
        """Count time from this observation. A robot that is only being watched stands still on level soles."""
        self._time = observation.time
        if (self.phase == WATCHING).all():
            self._balance.level(observation)
            self._sag_watch.level()

    def supervise(self, observation: Observation, proposal: Proposal) -> Intervention | None:
        """Do `step` as a pipeline's `Supervisor`."""
        self._may_catch = not proposal.command.places_feet
        goal, effort = self.step(observation, proposal.goal, proposal.goal_in_force)
        return None if effort is None else Intervention(goal, effort, events=self.events())

    def step(self, observation: Observation, wanted: Array, in_force: Array) -> tuple[Array, Array | None]:
        """Answer one tick.

        Args:
            observation: With the IMU's fields. While they are stale, nothing new begins.
            wanted: The controller's goals [rad], shape (batch, joints).
            in_force: The goals of the last tick.

        Returns:
            The goals, and each joint's share of its torque limit; None for all of it.
        """
        elapsed = max(observation.time - self._time, 0.0)
        self._since += elapsed
        self._time = observation.time
        self.began[:] = False
        phases = self.phase.tolist()
        self._was_falling = phases[0] == FALLING
        if self._catches and self.library.still_catch_margin is not None:
            self._has_still_legs = self._leg_watch.update(wanted, elapsed)
        if not observation.imu_stale and (min(phases) < FALLING or FALLING in self._reflexes):
            self._decide(observation, in_force)
        if not observation.imu_stale and self.library.drops:
            self._notice_drops(observation, in_force, elapsed)
        if not np.count_nonzero(self.phase):
            return wanted, None
        planned = self._tables.follow(self.plan, self._origin, self._since + self._period)
        since_catch_ended = np.where(self.phase == CATCHING, self._since - self._tables.ends[self.plan], 0.0)
        self.phase[since_catch_ended >= HANDBACK_TIME] = WATCHING
        if self._reflexes and not observation.imu_stale:
            self._react(observation, planned[:, 0])
        share = plans_share(since_catch_ended)
        share[self.phase == WATCHING] = 0.0
        goal = wanted + share[:, None] * (planned[:, 0] + self._reflex_state.shift - wanted)
        effort = 1 + share[:, None] * (planned[:, 1] - 1)
        return goal, effort

    def _react(self, observation: Observation, planned: Array) -> None:
        """Let the reflex of each robot's phase shift its plan. Drops have none."""
        assert self.sway is not None
        inputs = self._reflex_state.inputs(observation, self.sway, planned, self._since)
        action = np.zeros(planned.shape)
        for phase, layers in self._reflexes.items():
            own = (self.phase == phase) & (self.plan < self._first_drop)
            if np.count_nonzero(own):
                action[own] = respond(layers, inputs[own])
        self._reflex_state.follow(action)

    def _needs_catch(self, sway: BalanceState, alarm: Array) -> Array:
        """Tell for each robot whether it is so far off balance that a catch should begin."""
        needed = alarm > self.library.catch_margin
        if self.library.still_catch_margin is not None and np.count_nonzero(self._has_still_legs):
            shoved = self._has_still_legs & (np.hypot(*sway.velocity.T) > _SHOVED)
            if np.count_nonzero(shoved):
                needed |= shoved & (sway.margin > self.library.still_catch_margin)
        return needed

    def _decide(self, observation: Observation, in_force: Array) -> None:
        assert observation.orientation_torso_in_world is not None
        before = self.sway
        sway = self._balance.update(observation)
        self.sway = sway
        alarm = sway.alarm
        if self.library.carried:
            return
        down = has_fallen(observation.orientation_torso_in_world)
        sagged = self._sag_watch.update(observation, sway, in_force, self.phase == WATCHING)
        falls = (alarm > self.library.fall_margin) | down | sagged
        catches = self._needs_catch(sway, alarm)
        if not np.count_nonzero(falls | catches):
            return
        catches &= self._may_catch & (self.phase == WATCHING) & ~falls
        if self._catches and catches.any():
            look_ahead = _LOOK_AHEAD_OF_REFLEX if CATCHING in self._reflexes else _LOOK_AHEAD
            ahead = sway.margin + (sway.margin - (before or sway).margin) * look_ahead / self._period
            catches &= self._catches.covers(sway.velocity) & (ahead < self.library.fall_margin)
        new_falls = falls & (self.phase != FALLING)
        if new_falls.any():
            chosen = self._falls.choose(sway.velocity[new_falls], sway.stance[new_falls])
            self._begin(new_falls, FALLING, len(self.library.catches) + chosen, in_force)
        if self._catches and catches.any():
            chosen = self._catches.choose(sway.velocity[catches], sway.stance[catches])
            self._begin(catches, CATCHING, chosen, in_force)

    def _notice_drops(self, observation: Observation, in_force: Array, elapsed: float) -> None:
        lasted = self._weightlessness.update(observation, elapsed)
        if lasted is None:
            return
        drops = (lasted > np.where(self.phase == WATCHING, SURE, SURE_IN_A_FALL)) & (self.plan < self._first_drop)
        if drops.any():
            orientation = observation.orientation_torso_in_world
            spin = observation.angular_velocity_in_torso
            assert orientation is not None and spin is not None
            self._side = landing_side(orientation, spin, lasted)
            self._begin(drops, FALLING, self._first_drop + choose_drop(self.library.drops, self._side[drops]), in_force)

    def _begin(self, which: Array, phase: int, plan: Array, in_force: Array) -> None:
        self.plan[which] = plan
        self.phase[which] = phase
        self._since[which] = 0.0
        self._origin[which] = in_force[which]
        self.began |= which
        assert self.sway is not None
        self._reflex_state.begin(which, self.sway.velocity)
