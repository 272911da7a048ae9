"""The experiment node: `ukemi transfer` or `ukemi compare`, with trials on the robot node and learning on the sim."""

import json
import time
from functools import partial
from pathlib import Path

from pydantic import Field
from rclpy.duration import Duration
from rclpy.node import Node
from std_msgs.msg import String

from ukemi_control.mechanisms import mechanism_of
from ukemi_control.policy import load_policy
from ukemi_control.tasks import get_task
from ukemi_core.errors import InputError, UkemiError
from ukemi_core.files import Document, validate
from ukemi_core.parcels import ParcelStore, receive
from ukemi_core.robot import DEFAULT_ROBOT, load_robot
from ukemi_core.types import Progress
from ukemi_ros.client import POLL, RobotClient, patiently
from ukemi_ros.exchange import Peer, Services
from ukemi_ros.running import LATCHED, Spinning, read_parameters, reporters
from ukemi_sim.cli.searches import print_experiment
from ukemi_sim.compare import compare
from ukemi_sim.experiments import MOST_TRIALS, Experiment, load_protocol
from ukemi_sim.jobs.orders import Job, JobReport
from ukemi_sim.jobs.remote import RemoteLearner
from ukemi_sim.problems import GENERATIONS
from ukemi_sim.search import starting_policy
from ukemi_sim.transfer import Learner, transfer


class ExperimentParameters(Document):
    """The launch files explain them, as their arguments."""

    robot: str = DEFAULT_ROBOT
    task: str = ""
    protocol: str = ""
    out: str = ""
    start: str = ""
    targets: str = ""
    method: str = ""
    max_trials: int = Field(default=MOST_TRIALS, ge=1, le=999)
    generations: int = Field(default=GENERATIONS, ge=1, le=10_000)
    seed: int = Field(default=0, ge=0)


class ExperimentNode(Node):
    """Keeps the experiment's folder. All its state is there, so a restart resumes."""

    def __init__(self) -> None:
        super().__init__("experiment")
        self._given = given = read_parameters(self, ExperimentParameters)
        self._robot = robot = load_robot(given.robot)
        self._task = given.task or mechanism_of(robot).usual_task
        self._protocol, self._start, self._targets = (
            Path(text).expanduser() if text else None for text in (given.protocol, given.start, given.targets)
        )
        if self._protocol and (given.task or given.start or given.targets):
            raise InputError("A protocol names its own policies. Leave out task, start and targets.")
        if self._protocol:  # A slip should not show only once the robot node has been found.
            load_protocol(self._protocol, robot)
        else:
            starting_policy(get_task(self._task), robot, self._start, self._targets, method=given.method or None)
        name = self._protocol.stem if self._protocol else self._task
        self._out = Path(given.out or Path("experiments", self.get_namespace()[1:], name)).expanduser()
        self._report, self._warn = reporters(self)
        self._summary = self.create_publisher(String, "~/summary", LATCHED)
        self._client = RobotClient(self)
        self._sim = Peer(self, "sim")
        self._shelf = ParcelStore()
        Services(self).shelf(self._shelf)

    def conduct(self) -> Experiment:
        """Run to the end, and leave the best policy deployed. Call it while another thread spins the node."""
        given = self._given
        robot = self._robot
        report = self._report
        unit = patiently(lambda: self._client.check_is(robot), report).unit
        runner = partial(self._client.run_trial, progress=report)
        shared: dict = {"robot": robot, "seed": given.seed, "runner": runner, "unit": unit, "progress": report}
        if self._protocol:
            experiment: Experiment = compare(self._protocol, self._out, **shared)
        else:
            remote = RemoteLearner(self._shelf, self._see_through)
            shared |= {"learner": Learner(remote.learn, remote.refine), "start": self._start, "targets": self._targets}
            shared |= given.model_dump(include={"max_trials", "generations"}) | {"method": given.method or None}
            experiment = transfer(self._task, self._out, **shared)
        self._summary.publish(String(data=json.dumps(experiment.summary())))
        try:
            self._client.deploy(load_policy(experiment.kept_policy))
        except UkemiError as error:
            self._warn(f"The best policy was not deployed. {error}")
        self._summary.wait_for_all_acked(Duration(seconds=1))
        return experiment

    def _see_through(self, job: Job, path: Path, progress: Progress) -> JobReport:
        def ask() -> JobReport:
            return validate(JobReport, self._sim.data("submit", job=job.model_dump_json()), "The sim node's report")

        def attempt() -> JobReport:
            while (report := ask()).state == "working":
                time.sleep(POLL)
            if report.result:
                receive(report.result, self._sim.chunk, path)
            return report

        return patiently(attempt, progress)


def serve() -> None:
    """Run one experiment, and print how it ended."""
    with Spinning(ExperimentNode()) as node:
        print_experiment(node.conduct())
