"""The station: one thread keeps the loop going, while others ask things of the robot."""

import contextlib
import math
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from ukemi_control.connection import Connection
from ukemi_control.controllers.base import Twist
from ukemi_control.deploy import record_trial, resolve_policy, score_trial
from ukemi_control.devices.tracking import PoseFeed, TrackingOperator
from ukemi_control.falling.rise import Rise
from ukemi_control.live.easing import Easing
from ukemi_control.live.operator import RemoteOperator, Waiting
from ukemi_control.live.pilot import Pilot
from ukemi_control.live.pointer import Pointer
from ukemi_control.live.status import POWERED, StationSettings, Status
from ukemi_control.live.trajectories import LiveTrajectory
from ukemi_control.live.tuning import default_tuning, gains_of, share_of, with_gains, with_policy
from ukemi_control.live.velocities import VelocityStream
from ukemi_control.loop import ControlLoop
from ukemi_control.plans.link import Feed, Question
from ukemi_control.policy import Policy
from ukemi_control.runtime.ticker import Tick
from ukemi_control.tasks import Trace, get_task, task_names
from ukemi_core.errors import InputError, Stopped, UkemiError
from ukemi_core.files import check_writable
from ukemi_core.ports import virtual_unit
from ukemi_core.robot import Robot
from ukemi_core.side_channel import LONGEST_PAYLOAD, Request
from ukemi_core.trial import Event, Health, new_trial_path
from ukemi_core.types import Array

News = Tick | Health | Event | Status | Question

_OVERRUN = 1.5  # Of the period.
_REFUSALS = {
    "limp": "Torque is off. Switch it on first.",
    "rising": "The robot is still getting up.",
    "resting": "The robot is going to rest.",
    "emergency_stop": "The emergency stop is on. Reset it first.",
} | dict.fromkeys(POWERED, "Torque is on. Switch it off first.")


class Station:
    """Between trials the robot is limp, or holds and takes commands. Trials run exactly as `ukemi run` does them.

    `serve` takes the calling thread. Every other method may come from any thread, returns at once, and raises
    `InputError` with the reason if it refuses.

    Args:
        robot: The description.
        settings: The rest of the set-up.
        tell: Hears all that happens, on any thread. It must return at once.
    """

    def __init__(self, robot: Robot, settings: StationSettings, tell: Callable[[News], None]) -> None:
        self.robot = robot
        self._settings = settings
        self._tell = tell
        self.operator = RemoteOperator(self._announce, self._keep_waiting, settings.yes)
        """The person to give to `connect`."""
        self.poses = PoseFeed()
        self.plans = Feed(tell)
        self.status = Status(robot=robot.name, description=robot.digest, unit=virtual_unit(settings.port))
        self._lock = threading.RLock()
        self._tuning = default_tuning(robot)
        self._policy: Policy | None = None
        self._job: Callable[[], object] | None = None
        self._pilot: Pilot | Pointer | None = None
        self._loop: ControlLoop | None = None
        self._closing = False
        self._faults: deque[str] = deque()
        self._velocities = VelocityStream(settings)
        self._counted_since = time.monotonic()
        self._ticks = 0
        self._overruns = 0
        check_writable(Path(settings.trials, "trial"))
        self._adopt(settings.policy or next(self._untuned_policies(), None))

    def serve(self, connection: Connection) -> None:
        """Run until `close`, and leave the robot limp. Raises `HardwareError` if the port fails."""
        self._connection = replace(
            connection, operator=TrackingOperator(self.poses, connection.operator), planner=self.plans
        )
        self._loop = loop = ControlLoop(connection.chain, self._watch, self._tell)
        self._present = loop.idle().position[0]
        self._update(port=connection.port)
        for note in connection.notes:
            self._event("note", reason=note)
        while not self._closing:
            with self._lock:
                job = self._job
                self._job = None
            if job:
                self._work(loop, job)
                continue
            try:
                self._present = loop.idle().position[0]
            except Stopped:  # A program that was killed may have left torque on.
                self._work(loop, connection.chain.release_torque)

    def close(self) -> None:
        """Have `serve` bring the robot to rest and return. Safe in a signal handler."""
        self._closing = True
        if self._loop:
            self._loop.stop()

    def set_torque(self, on: bool) -> None:
        """Stand up and take commands; or end whatever runs, go to the rest pose and go limp."""
        with self._lock:
            state = self.status.state
            if not on and state in ("limp", "emergency_stop"):
                self._job = self._connection.chain.release_torque
                self._update(state="resting" if state == "limp" else state)
            elif not on:
                self._stop()
            elif state not in ("rising", *POWERED):
                self._require("limp")
                self._job = self._hold
                self._update(state="rising", reason="", fault=False)

    def get_up(self) -> None:
        """Have a fallen robot get up, and take commands."""
        with self._lock:
            self._require("limp")
            assert self._loop is not None
            Rise(self.robot, self._loop.library)
            self._job = partial(self._hold, get_up=True)
            self._update(state="rising", reason="", fault=False)

    def emergency_stop(self) -> None:
        """Release torque wherever the robot is, and refuse to move until `reset`."""
        with self._lock:
            if self._loop:
                self._loop.emergency_stop()
            self._job = None
            self._update(state="emergency_stop", question="", reason=_REFUSALS["emergency_stop"], fault=False)
            self._event("emergency_stop")

    def reset(self) -> None:
        """Lift the emergency stop. Torque stays off."""
        with self._lock:
            if self.status.state == "emergency_stop":
                # The loop may not have seen the stop yet, so it is left to settle in its own time.
                self._job = self._connection.chain.release_torque
                self._update(state="resting", reason="", fault=False)
                self._event("reset")

    def deploy(self, policy: Policy) -> None:
        """Make a policy the one that trials run, and that live commands take their parameters from."""
        resolve_policy(policy, self.robot)
        with self._lock:
            unattended = self._settings.yes or self.status.unit is not None
            self._require("limp", "emergency_stop", *["holding"] * unattended)
            self._adopt(policy)
            self._update()
            self._event("deploy", policy=self.status.policy)

    def set_gains(self, gains: Mapping[str, float]) -> None:
        """Change gains named `CONTROLLER.gain`, all or none. The deployed policy changes with them."""
        with self._lock:
            self._require("limp", "rising", "resting", "emergency_stop", *POWERED)
            tuning = with_gains(self._tuning, gains)
            policy = self._policy
            before = self._tuning
            self._tuning = tuning
            if policy and share_of(tuning, policy) != share_of(before, policy):
                policy = policy.with_parameters(share_of(tuning, policy), method="live gains")
            self._adopt(policy)
            self._update()

    def start_trial(self, policy: Policy | None = None, ticket: str = "", path: Path | None = None) -> None:
        """Record a trial of the deployed policy, or deploy one for it. A standing robot goes to rest first.

        The trial goes to `path`, or else to a new folder among the station's trials, whose name ends in the ticket.
        """
        if policy:
            resolve_policy(policy, self.robot)
        with self._lock:
            self._require("limp", "holding")
            if (policy := policy or self._policy) is None:
                raise InputError("No policy is deployed. Deploy one first.")
            if self.status.state == "holding":
                self._stop()
            self._pilot = None
            self._adopt(policy)
            path = path or new_trial_path(self._settings.trials, ticket)
            self._job = partial(self._run_trial, policy, path)
            self._update(
                state="trial", trial=path.name, trial_open=True, ticket=ticket, result={}, reason="", fault=False
            )

    def stop_trial(self) -> None:
        """Cut the trial short, safely. What was recorded is kept."""
        with self._lock:
            if self.status.state not in ("trial", "awaiting_go_ahead", "awaiting_distance"):
                raise InputError("No trial is running.")
            self._stop()

    def follow(self, trajectory: LiveTrajectory) -> None:
        """Begin a joint trajectory."""
        self._commanded().follow(trajectory)

    def reach(self, position_in_base: Array) -> None:
        """Lead a rig's marker to a position [m], shape (3,)."""
        with self._lock:
            self._require(*POWERED)
            if not isinstance(pointer := self._pilot, Pointer):
                raise InputError(
                    "Targets need a tendon rig with a policy of the task trace. Deploy one, then switch on."
                )
        pointer.reach(position_in_base)

    def drive(self, speed: float, turn: float, sideways: float = 0.0) -> None:
        """Walk forwards and to the left [m/s], and turn [rad/s]. Zeros are never refused.

        The velocity is held within the limits of the settings and of the walk, and an event `clamped` tells of that.
        """
        wanted = Twist(speed, sideways, turn)
        if not all(map(math.isfinite, wanted)):
            raise InputError("The velocity holds a NaN or an infinity.")
        self._velocities.note(wanted)
        if self._velocities.awaits_the_robot and self.status.state == "rising":
            return
        if any(wanted) or (self.status.state in POWERED and not self.robot.tendons):
            allowed = self._velocities.within_limits(wanted)
            used = self._commanded().drive(allowed.forward, allowed.turn, allowed.left)
            if reason := self._velocities.news_of_clamping(wanted, allowed, used):
                self._event("clamped", reason=reason, wanted=wanted._asdict(), used=used._asdict())

    def inject(self, fault: str) -> None:
        """Give a virtual robot a fault at the next tick, written as for `ukemi virtual --fault`."""
        if self._connection.channel is None:
            raise InputError("Only a virtual robot can be given a fault.")
        self._faults.append(fault)

    def _untuned_policies(self) -> Iterator[Policy]:
        for name in task_names():
            with contextlib.suppress(InputError):
                yield resolve_policy(get_task(name).untuned(self.robot), self.robot)

    def _adopt(self, policy: Policy | None) -> None:
        self._policy = policy
        if policy:
            self._tuning = with_policy(self._tuning, policy)
        if self._pilot:
            self._pilot.retune(self._tuning)
        self.status = self.status.model_copy(
            update={
                "policy": policy.digest if policy else "",
                "task": policy.task if policy else "",
                "gains": gains_of(self._tuning),
            }
        )

    def _require(self, *states: str) -> None:
        if self.status.state not in states:
            raise InputError(_REFUSALS.get(self.status.state, "A trial is under way. Let it end, or stop it."))

    def _commanded(self) -> Pilot:
        with self._lock:
            self._require(*POWERED)
            if not isinstance(self._pilot, Pilot):
                raise InputError(f"{self.robot.name} is tracing, so it takes targets alone.")
            return self._pilot

    def _stop(self) -> None:
        assert self._loop is not None
        self._loop.stop()
        self._job = self._connection.chain.release_torque  # In place of whatever has not begun.
        reason = "Stopped: torque is off." if self.status.trial_open else ""
        self._update(state="resting", question="", reason=reason)

    def _work(self, loop: ControlLoop, job: Callable[[], object]) -> None:
        """Do one thing that ends with the robot limp, and say why if it went wrong."""
        ending: dict[str, Any] = {}
        try:
            job()
        except UkemiError as error:
            ending = {"reason": str(error), "fault": not isinstance(error, Stopped)}
            self._event("fault" if ending["fault"] else "stop", reason=str(error))
        with self._lock:
            self._pilot = None
            if ending.get("fault"):  # Whatever was asked for next was asked of a sound robot.
                self._job = None
            if not self._closing:
                loop.rearm()
            if self.status.state == "emergency_stop":
                self._update(trial_open=False, **ending if ending.get("fault") else {})
            elif self._job is None:
                self._update(state="limp", trial_open=False, **ending)
            else:
                self._update(**ending)

    def _hold(self, get_up: bool = False) -> None:
        assert self._loop is not None
        if get_up := (get_up or self._connection.get_up) and self._loop.is_lying():
            self._present = self.robot.pose("rest")
        else:
            self._connection.operator.place("")
            self._present = self._loop.idle().position[0]
        self._velocities.begin()
        with contextlib.suppress(Stopped):
            while self._loop.run(self._new_pilot(), math.inf, get_up=get_up):
                with self._lock:
                    self._pilot = None
                    may_get_up = self._connection.get_up and not self._loop.stop_requested
                    if not (may_get_up and self._velocities.carries_on_after_fall()):
                        self._job = None
                        self._update(reason="The robot fell. Put it on its feet, or have it get up.")
                        return
                    self._update(state="rising", reason="")
                get_up = True

    def _new_pilot(self) -> Pilot | Pointer:
        with self._lock:
            if self._policy and self._policy.task == Trace.name:
                self._pilot = Pointer(self.robot, self._policy)
            else:
                self._pilot = Pilot(self.robot, self._tuning, self._present, self._settings.command_timeout)
            return self._pilot

    def _run_trial(self, policy: Policy, path: Path) -> None:
        trial = record_trial(self._connection, policy, path, self._loop)
        result = score_trial(trial)
        self._event("end", trial=path.name, result=str(result))
        self._update(result=result.to_json() | {"log": path.name})

    def _announce(self, waiting: Waiting | None, question: str) -> None:
        with self._lock:
            if self.status.state not in ("emergency_stop", "resting"):
                self._update(state=waiting or "trial", question=question)

    def _keep_waiting(self) -> bool:
        assert self._loop is not None
        return self._loop.keep_waiting()

    def _watch(self, tick: Tick) -> None:
        assert self._loop is not None
        self._tell(tick)
        if self._faults:
            self._inject_next()
        for text in tick.recoveries:
            self._event("recovery", reason=text)
        with self._lock:
            pilot = self._pilot
            state = self.status.state
            if pilot and pilot.ready and state in ("rising", *POWERED) and state != (activity := pilot.activity):
                self._update(state=activity)
        self._ticks += 1
        self._overruns += (tick.period or 0.0) > _OVERRUN / self.robot.rate
        if (elapsed := time.monotonic() - self._counted_since) >= 1.0:
            health = self._loop.health()
            self._tell(replace(health, rate=self._ticks / elapsed, overruns=self._overruns))
            if isinstance(pilot, Pilot):
                self._ease(pilot.easing, health)
            self._counted_since = self._counted_since + elapsed
            self._ticks = 0

    def _inject_next(self) -> None:
        """Only the loop's thread may use the line to a virtual robot."""
        assert self._connection.channel is not None
        fault = self._faults.popleft()
        text = fault.encode()[:LONGEST_PAYLOAD]
        if math.isnan(self._connection.channel.ask(Request.FAULT, len(text), text)):
            self._event("refused", reason=f"This virtual robot cannot have the fault {fault!r}.")

    def _ease(self, easing: Easing, health: Health) -> None:
        before = easing.reason
        easing.update(health.temperature, health.voltage)
        if easing.reason != before and self.robot.biped:
            self._event(
                "easing", share=round(easing.share, 2), reason=easing.reason or "The robot is at full speed again."
            )

    def _update(self, **changes: Any) -> None:
        with self._lock:
            self.status = self.status.model_copy(update=changes)
            self._tell(self.status)

    def _event(self, kind: str, **details: Any) -> None:
        self._tell(Event(time=time.time(), kind=kind, details=details))
