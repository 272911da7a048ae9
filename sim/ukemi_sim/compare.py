"""Comparing policies on the robot, by a written protocol."""

from ukemi_core.files import PathLike
from ukemi_core.operator import Operator
from ukemi_core.robot import DEFAULT_ROBOT, Robot
from ukemi_core.types import Progress, quiet
from ukemi_sim.experiments import Comparison, load_protocol
from ukemi_sim.problems import Setup, TrialRunner, find_problem
from ukemi_sim.report import write_report


def compare(
    protocol: PathLike,
    out: PathLike,
    *,
    robot: Robot | PathLike = DEFAULT_ROBOT,
    port: str = "virtual",
    seed: int = 0,
    operator: Operator | None = None,
    calibration: PathLike | None = None,
    guard: PathLike | None = None,
    get_up: bool = False,
    runner: TrialRunner | None = None,
    unit: int | None = None,
    camera: PathLike | None = None,
    progress: Progress = quiet,
) -> Comparison:
    """Run every trial of a protocol file. Called again with the same `out`, it resumes.

    Args:
        protocol: A TOML file that names the policies, of a robot or of a body, and the repeats.
        out: The experiment's folder.
        robot: The description.
        port: A serial device or `virtual[:N]`.
        seed: Picks a virtual robot's noise. The order of the trials is the protocol's own.
        operator: The person beside a real robot; by default whoever is at the terminal.
        calibration: As for `connect`.
        guard: A library of falls or `none`, in place of the robot's own.
        get_up: As for `connect`.
        runner: Reaches the robot some other way than through `port`.
        unit: The virtual unit that `runner` reaches, if it reaches one.
        camera: As for `connect`.
        progress: Hears of every trial.

    Returns:
        The comparison, whose `standings()` hold the intervals.

    Raises:
        InputError: If the protocol or a policy cannot be used, or `out` holds something else.
        HardwareError: After a safe stop. What was finished is saved.
        Stopped: If the operator stops it.
    """
    plan, policies = load_protocol(protocol, robot)
    first = policies[plan.policies[0]]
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
    problem = find_problem(first.task, robot, first).at(setup)
    with Comparison.conduct(out, problem, first, progress, plan) as comparison:
        for name, policy in policies.items():
            policy.save(comparison.path_of(name))
        if comparison.rounds:
            progress(f"Resuming after trial {len(comparison.rounds)}")
        for number in range(len(comparison.rounds) + 1, len(plan.order) + 1):
            name = plan.order[number - 1]
            comparison.run_next(policies[name], seed, f"Trial {number} of {len(plan.order)}, {name}", progress)
        comparison.save_summary()
        write_report(comparison, robot=problem.robot)
    return comparison
