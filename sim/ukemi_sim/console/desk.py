"""What a page can ask for, besides driving. The station has the last word on all that moves the robot."""

from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field

from ukemi_control.deploy import resolve_policy
from ukemi_control.live.process import StationLink
from ukemi_control.live.tuning import gain_parameter
from ukemi_control.mechanisms import mechanism_of
from ukemi_control.policy import load_policy
from ukemi_core.errors import InputError, unknown
from ukemi_core.operator import not_a_distance, parse_distance
from ukemi_core.ports import is_virtual
from ukemi_core.robot import Robot
from ukemi_sim.bias import Bias, load_bias
from ukemi_sim.console.monitor import Monitor
from ukemi_sim.console.recording import Recording
from ukemi_sim.console.shelf import look_through
from ukemi_sim.console.transfers import Standing, Transfer

ANSWERS = ("go_ahead", "distance", "push", "wear", "reset")
"""The requests that are taken while a transfer or a watched command has the robot."""
COMMANDS = ("torque", "get_up", "deploy", "record", "gain", "start_transfer")
"""Those that are not."""
LOOKS = ("look_again", "open_trial", "scrub", "go_live")
"""Those that do not concern the robot."""

_Text = Annotated[str, Field(max_length=1000)]
_Number = Annotated[float, Field(allow_inf_nan=False)]


class Desk:
    """Each request is the method of its name. It raises `InputError` to refuse.

    Args:
        robot: The description.
        station: The robot's.
        monitor: Hears the station's news.
        bias: For the ghost of a recording, until a transfer learns one.
        folder: Holds the policies, trials and experiments that a page can choose.
        reach: What `transfer` must know of the station: its `unit` and `calibration`. None if a command has the robot.
    """

    def __init__(
        self,
        robot: Robot,
        station: StationLink,
        monitor: Monitor,
        bias: Bias | None,
        folder: Path,
        reach: dict[str, Any] | None,
    ) -> None:
        self._robot = robot
        self._station = station
        self._monitor = monitor
        self._bias = bias
        self._folder = folder
        self._reach = reach
        self.shelf = look_through(folder, robot)
        self.transfer: Transfer | None = None
        self.recording: Recording | None = None
        self.was_stopped = False
        self.is_virtual = is_virtual(station.status.port)

    @property
    def is_lent(self) -> bool:
        """Whether a transfer or a watched command has the robot."""
        return self._reach is None or bool(self.transfer and self.transfer.is_running)

    def check_is_free(self) -> None:
        """Raise `InputError` if the robot is lent."""
        if self.is_lent:
            raise InputError("An experiment has the robot. Let it end, or stop it.")

    def choices(self) -> dict[str, Any]:
        """Return what a page's lists offer."""
        ranges = {name: list(gain_parameter(name)[1:]) for name in self._station.status.gains}
        return self.shelf._asdict() | {"usual_task": mechanism_of(self._robot).usual_task, "ranges": ranges}

    def stop(self, is_emergency: bool) -> None:
        """End whatever runs, and return at once. The robot goes to rest first, unless it is an emergency."""
        self.was_stopped = True
        if is_emergency:
            self._station.post("emergency_stop")
        else:
            self._station.post("set_torque", False)
        if self.transfer and self.transfer.is_running:
            self.transfer.stop()

    def reset(self) -> None:
        """Lift the emergency stop."""
        self._station.call("reset")

    def torque(self) -> None:
        """Stand up, and take commands."""
        self._station.call("set_torque", True)

    def get_up(self) -> None:
        """Have a fallen robot get up."""
        self._station.call("get_up")

    def deploy(self, name: _Text) -> None:
        """Deploy a policy on the shelf, or a task's untuned one."""
        if name in self.shelf.policies:
            self._station.call("deploy", load_policy(self._folder / name, self._robot))
        else:
            self._station.call("deploy", resolve_policy(_chosen("policy", name, self.shelf.tasks), self._robot))

    def record(self) -> None:
        """Record a trial of the deployed policy."""
        self._station.call("start_trial")

    def gain(self, name: _Text, value: _Number) -> None:
        """Change a live gain."""
        self._station.call("set_gains", {name: value})

    def go_ahead(self, go: bool) -> None:
        """Give or refuse the go-ahead."""
        self._station.call("answer", "awaiting_go_ahead", go)

    def distance(self, text: _Text) -> None:
        """Report what the tape shows, as it was typed. An empty text leaves the distance to be estimated."""
        distance = parse_distance(text)
        if text.strip() and distance is None:
            raise InputError(not_a_distance(text))
        self._station.call("answer", "awaiting_distance", distance)

    def push(self, kind: Literal["push", "nudge"], degrees: Annotated[int, Field(ge=-180, le=180)]) -> None:
        """Push a virtual robot, from forwards towards its left."""
        self._station.call("inject", f"{kind}={degrees}")

    def wear(self, joint: _Text) -> None:
        """Have a virtual robot's servo lose half its torque."""
        self._station.call("inject", f"worn={self._robot.joint(_chosen('joint', joint, self._robot.joint_names)).id}")
        self._monitor.say(f"{joint} has lost half its torque.")

    def start_transfer(self, task: _Text, name: _Text, max_trials: Annotated[int, Field(ge=1, le=999)]) -> None:
        """Start the experiment in `experiments/NAME`, or resume it."""
        assert self._reach is not None
        if not (name.replace("-", "").replace("_", "").isalnum() and len(name) <= 64):
            raise InputError("Name the experiment with up to 64 letters, digits, - and _.")
        arguments = {
            "task": _chosen("task", task, self.shelf.tasks),
            "out": self._folder / "experiments" / name,
            "robot": self._robot,
            "max_trials": max_trials,
        }
        self.transfer = Transfer(self._station, arguments | self._reach, self._learned)

    def look_again(self) -> None:
        """List the files anew."""
        self.shelf = look_through(self._folder, self._robot)

    def open_trial(self, name: _Text) -> None:
        """Show a trial on the shelf in place of the robot, until that moves."""
        self.recording = Recording(self._folder / _chosen("trial", name, self.shelf.trials), self._robot, self._bias)

    def scrub(self, time: _Number) -> None:
        """Show a moment of the open trial [s]."""
        if recording := self.recording:
            recording.time = max(time, 0.0)

    def go_live(self) -> None:
        """Show the robot again."""
        self.recording = None

    def _learned(self, standing: Standing) -> None:
        """Give the ghost a transfer's latest bias, and in the end the robot its best policy."""
        try:
            if standing.bias:
                self._bias = load_bias(standing.bias)
                self._monitor.adopt(self._bias)
            if standing.report:
                self._station.call("deploy", load_policy(standing.policy, self._robot))
        except InputError as error:
            self._monitor.say(f"The transfer's result was not taken over. {error}")
        self.look_again()


def _chosen(kind: str, name: str, known: list[str] | tuple[str, ...]) -> str:
    if name not in known:
        raise unknown(kind, name[:80], known)
    return name
