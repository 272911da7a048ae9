"""Comparing policies on the robot, by a written protocol."""

from ukemi_control.falling.choice import guarded
from ukemi_core.files import PathLike
from ukemi_core.operator import Operator
from ukemi_core.robot import DEFAULT_ROBOT, Robot, load_robot
from ukemi_core.types import Progress, quiet
from ukemi_sim.comparison import Comparison
from ukemi_sim.protocol import load_protocol
from ukemi_sim.report import write_report
from ukemi_sim.rounds import Rounds, TrialRunner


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
    progress: Progress = quiet,
) -> Comparison:
    """Run every trial of a protocol file. Called again with the same `out`, it resumes.

    `transfer` explains the other arguments. `seed` picks a virtual robot's noise; the order is the protocol's own.
    """
    robot = guarded(load_robot(robot), guard)
    plan, policies = load_protocol(protocol, robot)
    rounds = Rounds(robot, port, seed, operator, runner, unit, progress, calibration, get_up)
    with rounds.claim(Comparison, out, policies[plan.order[0]].task, plan) as comparison:
        for name, policy in policies.items():
            policy.save(comparison.path_of(name))
        if comparison.rounds:
            progress(f"Resuming after trial {len(comparison.rounds)}")
        for number in range(len(comparison.rounds) + 1, len(plan.order) + 1):
            name = plan.order[number - 1]
            rounds.run_next(comparison, policies[name], f"Trial {number} of {len(plan.order)}, {name}")
        comparison.save_summary()
        write_report(comparison, robot=robot)
    return comparison
