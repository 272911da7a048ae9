"""The planner behind a robot's link. Run as a module, it is the process of a `Worker`."""

import contextlib
import gc
from collections.abc import Sequence

from threadpoolctl import threadpool_limits

from ukemi_control.plans.link import Answer, Question
from ukemi_control.policy import Policy
from ukemi_core.errors import InputError
from ukemi_core.files import validate
from ukemi_core.robot import Robot
from ukemi_core.worker import line_to_parent
from ukemi_sim.planning.robots.live import LivePlanner


class Service:
    """A `Serve` for one robot, and one run at a time. It keeps quiet about a run whose beginning it has not heard."""

    def __init__(self, robot: Robot) -> None:
        self._robot = robot
        self._run = ""
        self._planner: LivePlanner | None = None

    def __call__(self, questions: Sequence[Question]) -> Answer | None:
        run = questions[-1].run
        reports = [one.report for one in questions if one.run == run and one.report]
        try:
            if questions[-1].policy is not None:
                return Answer(run=run, plan=self._begun(questions[-1]).first)
            if self._planner and run == self._run and reports:
                return Answer(run=run, based_on=reports[-1].time, plan=self._planner.update(reports))
        except InputError as error:
            self._planner = None
            return Answer(run=run, refusal=str(error)[:2000])
        return None

    def _begun(self, question: Question) -> LivePlanner:
        if self._planner is None or question.run != self._run:
            if question.description != self._robot.digest:
                raise InputError(f"It plans for another {self._robot.name}. Give all nodes the same robot file.")
            self._planner = None
            self._run = question.run
            self._planner = LivePlanner(self._robot, validate(Policy, question.policy, "The policy"))
        return self._planner


def main() -> None:
    """Answer until the parent hangs up."""
    line = line_to_parent()
    with contextlib.suppress(EOFError, OSError), threadpool_limits(1):
        serve = Service(line.recv())
        while True:
            questions = [line.recv()]
            while line.poll():
                questions.append(line.recv())
            answer = serve(questions)
            if questions[-1].policy is not None:
                gc.collect()
                gc.freeze()  # A full collection would take longer than a plan may.
            if answer:
                line.send(answer)


if __name__ == "__main__":
    main()
