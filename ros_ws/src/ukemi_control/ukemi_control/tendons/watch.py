"""Noticing that a rig does not do as it is told, and finding out why."""

from collections import deque
from collections.abc import Generator

import numpy as np

from ukemi_control.safety import Intervention, Proposal
from ukemi_control.tendons.tug import Pull, tug
from ukemi_core.devices import describe
from ukemi_core.robot import Robot
from ukemi_core.types import Array, Command, Observation

MAX_UNSEEN = 0.5
"""How long a marker may go unseen [s]."""

# Distances are in the camera's tolerance, and times in seconds.
_JUMP = 0.8
_JUMP_TIME = 0.2
_SEEN_LATELY = 0.2
_STUCK = 1 / 6
_STRAYING = np.array([1.0, 2.5]), np.array([2.0, 0.3])
_STALLED = 0.95
_STALL_TIME = 0.3
_TURNING = 0.08  # rad/s
_LOAD_TIME = 0.25
_SLACK = 0.25  # Of the tension that was asked for.


def lost_markers(robot: Robot, age: Array) -> str | None:
    """Return which markers have gone unseen for too long, given their ages [s] of shape (markers,); or None."""
    if not (lost := [name for name, one in zip(robot.marker_names, age, strict=True) if one > MAX_UNSEEN]):
        return None
    if len(lost) == 1:
        which = f"the marker {lost[0]}"
    else:
        which = "every marker" if len(lost) == len(age) else f"the markers {', '.join(lost)}"
    return f"The camera has lost {which}. Clear its view, and check that its driver runs."


class RigWatch:
    """Compares what a rig's controller means to happen with what the camera and the servos report, over one run."""

    def __init__(self, robot: Robot) -> None:
        assert robot.camera is not None
        self._robot = robot
        self._tolerance = robot.camera.tolerance
        self._pull = Pull(robot)
        count = len(robot.joints)
        self.symptom: str | None = None
        """What `check` found, if it is something that `examine` can explain."""
        self._recent: deque[tuple[float, Array, Array]] = deque()
        self._anchor: tuple[Array, Array] | None = None
        self._straying = np.zeros(2)
        self._stalling = np.zeros(count)
        self._loads, self._asked, self._turned = np.zeros((3, 2, count))  # While winding in, then while paying out.
        self._slack = np.zeros(count, dtype=bool)

    def reset(self, observation: Observation) -> None:
        """Do nothing: the watch is on from the moment when torque is."""

    def supervise(self, observation: Observation, proposal: Proposal) -> Intervention | None:
        """Look for faults and slack tendons, as a pipeline's `Supervisor`. The goals are never changed."""
        if proposal.after_fault:
            return None
        fault = self.check(observation, proposal.command)
        slack = self.newly_slack(observation, proposal.command)
        events = [("slack", {"tendon": name, "reason": reason}) for name, reason in slack.items()]
        return Intervention(fault=fault, events=events)

    def check(self, observation: Observation, command: Command) -> str | None:
        """Return why the rig must stop, or None."""
        if (seen := observation.markers) is None:
            return None
        if lost := lost_markers(self._robot, seen.age[0]):
            return lost
        if (aim := command.marker_position_in_base) is None:
            return None
        seen_lately = np.where(seen.age[0, :, None] < _SEEN_LATELY, seen.position_in_base[0], np.nan)
        found = self._stall(observation) or self._stray(observation.time, seen_lately, aim[0])
        self.symptom = self.symptom or found
        return found

    def newly_slack(self, observation: Observation, command: Command) -> dict[str, str]:
        """Return a sentence for each tendon that has just turned out to carry no load.

        The gears' friction can outweigh the tension, but cancels between winding in and paying out.
        """
        if command.tension is None:
            return {}
        turning = np.array([1, -1])[:, None] * observation.velocity[0] > _TURNING
        self._turned += turning / self._robot.rate
        weight = turning / (self._robot.rate * np.clip(self._turned, 1 / self._robot.rate, _LOAD_TIME))
        self._loads += weight * (self._pull(observation) * self._pull.newtons - self._loads)
        self._asked += weight * (command.tension[0] - self._asked)
        asked = self._asked.mean(axis=0)
        found = (self._turned.min(axis=0) > _LOAD_TIME) & (self._loads.mean(axis=0) < _SLACK * asked) & ~self._slack
        self._slack |= found
        return {
            joint.name: f"The tendon {describe(joint)} is slack, and should carry {force:.1f} N. Calibrate the tendons."
            for joint, force, slack in zip(self._robot.joints, asked, found, strict=True)
            if slack
        }

    def examine(self, goal: Array) -> Generator[Array, Observation, str | None]:
        """At rest, tug at the tendons that are in doubt. Yields goals as `tug` does, and returns any fault's cause."""
        results = {}
        for index in np.flatnonzero(self._slack | bool(self.symptom)).tolist():
            results[describe(self._robot.joints[index])] = (yield from tug(self._robot, goal, index)).result
        symptom = f"{self.symptom} " if self.symptom else ""
        if snapped := [name for name, result in results.items() if result == "free"]:
            return (
                f"The tendon {', '.join(snapped)} has snapped or come off: its spool winds in without a load. {symptom}"
                "Tie it anew, and run `ukemi calibrate tendons`."
            )
        if held := [name for name, result in results.items() if result == "resisted"]:
            which = (
                "no tendon moves it" if len(held) == len(self._robot.joints) else f"{', '.join(held)} cannot move it"
            )
            return f"{self._robot.name} is blocked: {which}. {symptom}Free it, and check the cords and the spools."
        return self.symptom and (
            f"{self._robot.name} was blocked or pushed, for every tendon is sound. {symptom}"
            "If nothing touched it, run `ukemi calibrate tendons`."
        )

    def _stall(self, observation: Observation) -> str | None:
        stalled = np.abs(self._pull(observation)) > _STALLED * self._pull.limit
        self._stalling = (self._stalling + 1 / self._robot.rate) * stalled
        if self._stalling.max() < _STALL_TIME:
            return None
        return f"The spool {describe(self._robot.joints[self._stalling.argmax()])} stalled at its torque limit."

    def _stray(self, time: float, seen: Array, aim: Array) -> str | None:
        """Take where the markers are and should be [m], each of shape (markers, 3). Those at NaN are not judged."""
        aim = np.where(np.isnan(seen), np.nan, aim)
        self._recent.append((time, seen, aim))
        while self._recent[0][0] < time - _JUMP_TIME:
            self._recent.popleft()
        if self._anchor is None or np.isnan(self._anchor[0]).any() or self._apart(seen, self._anchor[0]).max() > _STUCK:
            self._anchor = seen, aim
        error = self._apart(seen, aim)
        (_, seen_before, aim_before) = self._recent[0]
        self._straying = (self._straying + 1 / self._robot.rate) * (error.max() > _STRAYING[0])
        away = np.minimum(error - self._apart(seen_before, aim_before), self._apart(seen, seen_before))
        for distances, limit, what in (
            (away, _JUMP, "jumped {} off its course"),
            (self._apart(aim, self._anchor[1]), 1.0, "stood still while its target moved by {}"),
            (error * (self._straying >= _STRAYING[1]).any(), 0.0, "strayed {} from its target"),
        ):
            if distances.max() > limit:
                size = f"{distances.max() * self._tolerance * 1e3:.0f} mm"
                return f"The marker {self._robot.marker_names[distances.argmax()]} {what.format(size)}."
        return None

    def _apart(self, first: Array, second: Array) -> Array:
        return np.sqrt(np.nansum((first - second) ** 2, axis=1)) / self._tolerance
