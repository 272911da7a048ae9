"""The robot node as its clients see it."""

import contextlib
import secrets
import threading
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TypeVar

import rclpy
from pydantic import Field
from rclpy.node import Node
from std_msgs.msg import String

from ukemi_control.live.status import TICKET, Status
from ukemi_control.policy import Policy
from ukemi_core.devices import Checkpoint, carry_on
from ukemi_core.errors import HardwareError, InputError, Stopped, UkemiError
from ukemi_core.files import Document, parse_json, read_json, validate, write_json
from ukemi_core.parcels import Parcel, receive_trial
from ukemi_core.robot import Robot
from ukemi_core.trial import EmptyTrial, Trial, load_trial, new_trial_path
from ukemi_core.types import Progress, quiet
from ukemi_ros.exchange import DISCOVERY_TIME, Answer, Peer, Unreachable, printable
from ukemi_ros.robot.outputs import STATUS
from ukemi_ros.running import LATCHED, Spinning, init

POLL = 0.25
"""How often work on another node is asked after [s]."""

_PENDING = ".pending.json"

Result = TypeVar("Result")


class _Pending(Document):
    """The trial that was last asked for, kept on disk so that a restart finds it on the robot."""

    name: str
    sha256: str
    ticket: str = Field(pattern=TICKET)


class Listed(Document, extra="ignore"):
    """A trial on the robot's disk."""

    name: str
    """The trial's name."""
    ticket: str
    """What identifies the request for it, if an experiment ordered it. Otherwise it is empty."""
    parcel: Parcel
    """The description of its files, by which they can be fetched."""


class _List(Document, extra="ignore"):
    trials: list[Listed]


def patiently(work: Callable[[], Result], progress: Progress) -> Result:
    """Call a function again and again for as long as the node that it talks to is away.

    Args:
        work: The function. It must be safe to repeat, and raise `Unreachable` while the node is away.
        progress: Is told once that the waiting has begun.

    Returns:
        What `work` returns.
    """
    said = False
    while True:
        try:
            return work()
        except Unreachable as error:
            if not said:
                progress(f"Waiting: {error}")
            said = True
            time.sleep(POLL)


class RobotClient(Peer):
    """A client of the robot node, which follows its status and runs trials on it. `reach_robot` makes one.

    Args:
        node: The ROS node to talk through, in the robot node's namespace. One thread must spin it, and the client must
            be used from another.
    """

    def __init__(self, node: Node) -> None:
        super().__init__(node, "robot")
        self._changed = threading.Condition()
        self.latest: Status | None = None
        """The latest status of the robot node, or None before the first has come."""
        self._topic = node.create_subscription(String, STATUS, self._hear, LATCHED).topic_name

    def status(self, condition: Callable[[Status], object] = lambda _: True, timeout: float | None = None) -> Status:
        """Return the robot node's status, waiting until it meets a condition.

        Args:
            condition: Takes a status, and returns whether it is the one to wait for. By default any will do.
            timeout: The longest wait for the condition [s], or None for no limit.

        Returns:
            The latest status. After a timeout, it need not meet the condition.

        Raises:
            Unreachable: Nothing publishes the status.
        """
        with self._changed:
            if not self._changed.wait_for(lambda: self.latest, DISCOVERY_TIME):
                raise Unreachable(
                    f"Nothing publishes {self._topic}. Start the robot node, in this namespace and network."
                )
            self._changed.wait_for(lambda: self.latest and condition(self.latest), timeout)
            assert self.latest is not None
            return self.latest

    def check_is(self, robot: Robot) -> Status:
        """Check that the robot node has the same robot file.

        Args:
            robot: The robot that it should run.

        Returns:
            The node's status.

        Raises:
            InputError: It runs another robot, or another version of this one.
            Unreachable: Nothing publishes the status.
        """
        status = self.status()
        if status.description != robot.digest:
            other_robot = "another version of it" if status.robot == robot.name else repr(printable(status.robot))
            raise InputError(
                f"This node has {robot.name}, but the robot node has {other_robot}. Give both the same robot file."
            )
        return status

    def deploy(self, policy: Policy) -> None:
        """Send a policy to the robot node, for its next trial.

        Args:
            policy: The policy.

        Raises:
            InputError: The node refuses the policy.
            Unreachable: The node does not answer.
        """
        self.data("deploy_policy", **_wrapped(policy))

    def trials(self) -> list[Listed]:
        """List the latest closed trials on the robot's disk.

        Returns:
            The trials, oldest first.

        Raises:
            InputError: The node's answer is no list of trials.
            Unreachable: The node does not answer.
        """
        answer = self.data("list_trials")
        return validate(_List, answer, "The robot's list of trials").trials

    def run_trial(
        self, policy: Policy, path: Path, progress: Progress = quiet, checkpoint: Checkpoint = carry_on
    ) -> Trial:
        """Run a policy once on the robot, and fetch the trial.

        It waits for as long as the robot node is away or busy, and Ctrl-C stops the trial. If this program crashes, the
        same call fetches the trial that was ordered before, and does not run it again. If that trial was cut short, it
        is kept, and a new one is run and saved beside it.

        Args:
            policy: The policy to run.
            path: Where to save the trial. One that was cut short is saved too.
            progress: Is told what is being waited for, such as the operator's go-ahead.
            checkpoint: Is called before each request. It may raise, to give up waiting.

        Returns:
            The complete trial.

        Raises:
            HardwareError: A fault, or the end of the robot node, cut the trial short.
            Stopped: The operator stopped the trial, or gave no go-ahead.
            InputError: The node refuses the policy, or the trial cannot be saved.
        """
        order = _wrapped(policy)
        pending_path = path.with_name(_PENDING)
        pending = validate(_Pending, read_json(pending_path), pending_path) if pending_path.exists() else None
        resumed = pending is not None and (pending.name, pending.sha256) == (path.name, order["sha256"])
        if pending is None or not resumed:
            pending = _Pending(name=path.name, sha256=order["sha256"], ticket=secrets.token_hex(8))
            write_json(pending_path, pending.model_dump())
        try:
            answer = patiently(lambda: self._see_through(order, pending.ticket, path, progress, checkpoint), progress)
        except KeyboardInterrupt:
            self._withdraw(pending.ticket)
            raise
        pending_path.unlink()
        with contextlib.suppress(EmptyTrial):
            if path.exists():
                trial = load_trial(path)
                if trial.event("end"):
                    return trial
        if resumed and not answer["began"]:
            progress("The trial from before the restart was cut short, and does not count.")
            return self.run_trial(policy, new_trial_path(path.parent), progress, checkpoint)
        reason = printable(answer.get("reason") or "The robot node ended during the trial.")
        error_type = HardwareError if answer.get("fault", True) else Stopped
        raise error_type(f"{reason} Start again to resume.")

    def _withdraw(self, ticket: str) -> None:
        if self.latest and self.latest.ticket == ticket and self.latest.trial_open:
            with contextlib.suppress(UkemiError):  # The robot node may have got the same Ctrl-C.
                self.trigger("stop_trial", patience=1.0)

    def _see_through(
        self, order: dict[str, str], ticket: str, path: Path, progress: Progress, checkpoint: Checkpoint
    ) -> Answer:
        said = ""
        began = False
        checkpoint()
        while (answer := self.data("run_trial", ticket=ticket, **order))["state"] not in ("recorded", "not_run"):
            began = True
            line = f"Waiting: the robot is busy ({answer['reason']})." if answer["state"] == "busy" else ""
            line = line or (answer["question"] and f"{answer['question']} Answer with `ukemi ros operator`.")
            if line and line != said:
                progress(printable(line))
            said = line
            time.sleep(POLL)
            checkpoint()
        if answer["state"] == "recorded":
            receive_trial(validate(Parcel, answer["parcel"], "The robot's answer"), self.chunk, path)
        return answer | {"began": began}

    def _hear(self, message: String) -> None:
        with contextlib.suppress(InputError), self._changed:
            self.latest = validate(Status, parse_json(message.data, STATUS), STATUS)
            self._changed.notify_all()


def _wrapped(policy: Policy) -> dict[str, str]:
    return {"policy": policy.model_dump_json(), "sha256": policy.digest}


@contextlib.contextmanager
def reach_robot(namespace: str = "") -> Iterator[RobotClient]:
    """Start ROS and make a client of the robot node, as a context manager. It is for programs without a node.

    Args:
        namespace: The robot node's ROS namespace.

    Yields:
        The client, whose node is spun by a thread in the background. ROS shuts down when the block ends.

    Raises:
        InputError: The namespace is no valid ROS name.
    """
    init([])
    try:
        try:
            node = Node(f"_ukemi_{secrets.token_hex(4)}", namespace=namespace, start_parameter_services=False)
        except Exception as error:  # rclpy's errors for bad names share no base class.
            raise InputError(f"{namespace!r} cannot be a namespace: {str(error).splitlines()[0]}") from None
        client = RobotClient(node)
        with Spinning(node):
            yield client
    finally:
        rclpy.try_shutdown()
