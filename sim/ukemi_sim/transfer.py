"""Sim-to-real transfer: deploy, record, learn, refine, and deploy again."""

from collections.abc import Sequence

from ukemi_control.policy import Policy
from ukemi_core.files import PathLike
from ukemi_core.operator import Operator
from ukemi_core.robot import DEFAULT_ROBOT, Robot
from ukemi_core.types import Progress, quiet
from ukemi_sim.bias import Bias
from ukemi_sim.cluster import Cluster
from ukemi_sim.experiments import MOST_TRIALS, Experiment, Learner, TransferOptions, run_transfer
from ukemi_sim.methods import method_name
from ukemi_sim.problems import GENERATIONS, Setup, TrialRunner, find_problem
from ukemi_sim.report import write_report

__all__ = ["Learner", "transfer"]


def transfer(
    task: str,
    out: PathLike,
    *,
    robot: Robot | PathLike = DEFAULT_ROBOT,
    port: str = "virtual",
    start: Policy | PathLike | None = None,
    motion: Policy | PathLike | None = None,
    targets: PathLike | None = None,
    controller: PathLike | None = None,
    method: str | None = None,
    span: Sequence[float] | None = None,
    max_trials: int = MOST_TRIALS,
    generations: int = GENERATIONS,
    gaussian_process: bool = True,
    seed: int = 0,
    operator: Operator | None = None,
    calibration: PathLike | None = None,
    guard: PathLike | None = None,
    get_up: bool = False,
    bias: Bias | PathLike | None = None,
    runner: TrialRunner | None = None,
    unit: int | None = None,
    learner: Learner | None = None,
    cluster: Cluster = None,
    population: int | None = None,
    camera: PathLike | None = None,
    progress: Progress = quiet,
) -> Experiment:
    """Run the loop until trials and simulator show that a policy meets the goal. Called again, it resumes.

    The task `fall` has no such goal. It begins with the robot's library, runs all its trials, and refines after each.

    Args:
        task: A task's name or Python file.
        out: The experiment's folder.
        robot: The description.
        port: A serial device or `virtual[:N]`. It is open only during trials, so a battery can be changed between.
        start: The first policy to try. By default it is a cautious one from a search on the prior.
        motion: A policy from which the first search sets out, such as an imported motion.
        controller: The name or Python file of one to use in place of the task's.
        targets: A CSV file with the path for `trace`, or the poses for `pose`.
        method: As for `refine`. A policy that covers a range must meet the goal at both ends.
        span: As for `refine`.
        max_trials: Give up after this many in all.
        generations: Of each search.
        gaussian_process: False learns the physical quantities alone.
        seed: Makes the experiment repeatable, whether or not it is interrupted.
        operator: The person beside a real robot; by default whoever is at the terminal.
        calibration: As for `connect`.
        guard: A library of falls or `none`, in place of the robot's own.
        get_up: As for `connect`.
        bias: What the first search assumes, in place of the prior; by default the calibration's. Of one that was
            learned on another robot, such as the pendulum, only the servos' part counts.
        runner: Reaches the robot some other way than through `port`.
        unit: The virtual unit that `runner` reaches, if it reaches one.
        learner: Learns and refines somewhere other than in this process.
        cluster: As for `refine`. It is reached before the robot moves. Its workers also share learning's replays.
        population: As for `refine`.
        camera: As for `connect`.
        progress: Hears of every step.

    Returns:
        The experiment. Its `best` round is the one that did best on the robot, which need not be the last.

    Raises:
        InputError: If the arguments do not suit each other, or `out` holds another experiment.
        HardwareError: After a safe stop. What was finished is saved.
        Stopped: If the operator stops it.
        ClusterError: If the cluster cannot be reached or used.
    """
    options = TransferOptions(
        start=start,
        motion=motion,
        targets=targets,
        controller=controller,
        method=method_name(method) if method else None,
        span=span,
        max_trials=max_trials,
        generations=generations,
        gaussian_process=gaussian_process,
        seed=seed,
        bias=bias,
        learner=learner,
        cluster=cluster,
        population=population,
        progress=progress,
    )
    setup = Setup(
        port=port,
        operator=operator,
        calibration=calibration,
        guard=guard,
        get_up=get_up,
        runner=runner,
        unit=unit,
        camera=camera,
    )

    def report(experiment: Experiment) -> None:
        write_report(experiment, robot=experiment.problem.robot)

    return run_transfer(find_problem(task, robot, start), setup, out, options, report)
