"""The sim node's part in MPC: the robot's questions in, and plans out."""

import contextlib

from rclpy.node import Node
from std_msgs.msg import String

from ukemi_control.plans.link import Answer, Question, Worker
from ukemi_core.errors import InputError
from ukemi_core.files import parse_json, validate
from ukemi_core.robot import Robot
from ukemi_core.types import Progress
from ukemi_ros.exchange import MAX_REQUEST_BYTES
from ukemi_ros.robot.outputs import QUESTIONS


class PlannerRelay:
    """Starts a planner's process when a robot first asks, and again if that has died.

    Args:
        node: Subscribes and publishes.
        robot: The description.
        warn: Hears of each refusal.
    """

    def __init__(self, node: Node, robot: Robot, warn: Progress) -> None:
        self._robot = robot
        self._warn = warn
        self._worker: Worker | None = None
        self._plans = node.create_publisher(String, "robot/plan", 1)
        node.create_subscription(String, QUESTIONS, self._hear, 50)

    def close(self) -> None:
        """End the process."""
        if self._worker:
            self._worker.close()

    def _hear(self, message: String) -> None:
        with contextlib.suppress(InputError):  # No robot sent it, so nobody waits for an answer.
            if len(message.data) > 2 * MAX_REQUEST_BYTES:
                return
            question = validate(Question, parse_json(message.data, "The question"), "The question")
            if question.policy is not None and not (self._worker and self._worker.is_alive):
                self.close()
                self._worker = Worker(self._robot, self._answer)
            if self._worker and self._worker.is_alive:
                self._worker.ask(question)

    def _answer(self, answer: Answer) -> None:
        self._plans.publish(String(data=answer.model_dump_json(exclude_defaults=True)))
        if answer.refusal:
            self._warn(f"No plan for the robot. {answer.refusal}")
