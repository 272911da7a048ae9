"""The sim node: learns and refines for experiments, studies other trials by itself, plans for MPC, and can shadow."""

import contextlib
import threading
from pathlib import Path

from pydantic import Field
from rclpy.node import Node
from std_msgs.msg import String

from ukemi_control.policy import Policy, load_policy
from ukemi_core.errors import InputError, UkemiError
from ukemi_core.files import Document, parse_json, validate
from ukemi_core.robot import DEFAULT_ROBOT, load_robot
from ukemi_ros.client import POLL, RobotClient, patiently
from ukemi_ros.exchange import Answer, Peer, Services
from ukemi_ros.running import LATCHED, Spinning, read_parameters, reporters, side_node
from ukemi_ros_sim.planning import PlannerRelay
from ukemi_ros_sim.shadowing import Shadowing
from ukemi_sim.bias import load_bias
from ukemi_sim.jobs.orders import Job
from ukemi_sim.jobs.study import MOST_STUDIED, study
from ukemi_sim.jobs.workshop import Workshop
from ukemi_sim.problems import GENERATIONS


class SimParameters(Document):
    """The launch files explain them, as their arguments."""

    robot: str = DEFAULT_ROBOT
    workshop: str = ""
    study: bool = True
    shadow: bool = False
    bias: str = ""
    generations: int = Field(default=GENERATIONS, ge=1, le=10_000)
    seed: int = Field(default=0, ge=0)


class _Order(Document):
    job: str


class SimNode(Node):
    """Its services run on its own thread, and `helpers` are the nodes that must spin beside it."""

    def __init__(self) -> None:
        super().__init__("sim")
        self._given = given = read_parameters(self, SimParameters)
        self._robot = robot = load_robot(given.robot)
        self._folder = Path(given.workshop or Path("workshop", robot.name, self.get_namespace()[1:])).expanduser()
        (self._report, self._warn) = reporters(self)
        self._asked = threading.Event()
        self._offer: Policy | None = None
        self._offers = self.create_publisher(String, "~/policy", LATCHED)
        self.helpers = [side_node(self, "client")]
        self._client = RobotClient(self.helpers[0])
        self._experiment = Peer(self.helpers[0], "experiment")
        self.helpers.append(side_node(self, "planner"))
        self.planning = PlannerRelay(self.helpers[-1], robot, self._warn)
        self._shadowing = None
        known = given.bias or next(self._folder.glob("bias.json"), None)
        bias = load_bias(Path(known).expanduser()) if known else None
        if bias:
            bias.check_fits(robot, f"The bias {known}")
        if given.shadow:
            self.helpers.append(side_node(self, "shadow"))
            self._shadowing = Shadowing(self.helpers[-1], robot, bias, self._warn)
        self._workshop = Workshop(robot, self._folder, self._report, lambda job, path: self._keep(job.kind, path))
        if (self._folder / "policy.json").exists():
            self._keep("refine", self._folder / "policy.json")
        services = Services(self)
        services.shelf(self._workshop.shelf)
        services.data("submit", _Order, self._submit)
        services.trigger("learn", self._asked.set)
        services.trigger("deploy", self._deploy)
        self._report(f"Ready to learn for {robot.name}. Results: {self._folder}")

    def keep_studying(self) -> None:
        """Study whenever asked to, or the robot has a new trial that no experiment ordered. Never returns."""
        seen: object = None
        studied = None
        while True:
            asked = self._asked.wait(POLL)
            status = self._client.latest
            self._asked.clear()
            closed = status and not status.trial_open and (status.trial, status.port)
            if not (asked or (self._given.study and closed and closed != seen)):
                continue
            seen = closed
            try:
                listed = patiently(self._client.trials, self._report)
                if asked or (listed and not listed[-1].ticket and listed[-1] != studied):
                    studied = listed[-1] if listed else None
                    patiently(self._study, self._report)
            except UkemiError as error:
                self._warn(f"Nothing was learned. {error}")

    def _study(self) -> None:
        self._client.check_is(self._robot)
        listed = self._client.trials()[-2 * MOST_STUDIED :]
        paths = [self._workshop.mirror(entry.parcel, self._client.chunk) for entry in listed]
        self._report("Studying the robot's latest trials")
        draft = self._folder / "start.json"
        given = self._given
        bias, policy = study(self._workshop, self._robot, paths, draft, given.generations, given.seed)
        self._keep("learn", bias)
        self._keep("refine", policy)
        self._report(f"A new policy is on offer: {self._folder / 'policy.json'}. Deploy it with `ukemi ros deploy`.")

    def _submit(self, order: _Order) -> Answer:
        job = validate(Job, parse_json(order.job, "The job"), "The job")
        return self._workshop.submit(job, self._experiment.chunk).model_dump()

    def _keep(self, kind: str, path: Path) -> None:
        """Make a result the latest of its kind."""
        if kind == "learn":
            (bias := load_bias(path)).save(self._folder / "bias.json")
            if self._shadowing and not self._given.bias:
                self._shadowing.adopt(bias)
        elif (policy := load_policy(path, self._robot)) != self._offer:
            policy.save(self._folder / "policy.json")
            self._offer = policy
            self._offers.publish(String(data=policy.model_dump_json()))

    def _deploy(self) -> str:
        if self._offer is None:
            raise InputError("No policy is on offer yet. Record a trial, and wait for sim/progress to announce one.")
        self._client.deploy(offer := self._offer)
        return offer.digest


def serve() -> None:
    """Run until interrupted."""
    node = SimNode()
    with contextlib.closing(node.planning), contextlib.ExitStack() as stack:
        for one in (*node.helpers, node):
            stack.enter_context(Spinning(one))
        node.keep_studying()
