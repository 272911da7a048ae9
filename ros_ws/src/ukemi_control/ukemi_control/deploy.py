"""Deploying a policy: run it on the robot, record the trial and score it."""

import contextlib
from collections.abc import Callable
from functools import partial
from pathlib import Path

from ukemi_control.bodies import find_body
from ukemi_control.connection import Connection, connect
from ukemi_control.controllers import Controller, controller_name
from ukemi_control.controllers.mpc_follower import MpcFollower
from ukemi_control.guarding import NO_GUARD, guarded
from ukemi_control.loop import ControlLoop
from ukemi_control.measuring import ask_distance
from ukemi_control.plans.link import open_link
from ukemi_control.plugins import blamed, is_plugin
from ukemi_control.policy import Policy, load_policy
from ukemi_control.results import TrialResult, is_scored, score_trial, trial_policy
from ukemi_control.tasks import Trace, get_task, load_task, task_names
from ukemi_control.tendons.paths import read_path
from ukemi_core.errors import InputError, Stopped
from ukemi_core.files import PathLike
from ukemi_core.operator import HeadingMeasurer, Operator
from ukemi_core.ports import virtual_unit
from ukemi_core.robot import DEFAULT_ROBOT, Robot, load_robot
from ukemi_core.signals import on_stop_signals
from ukemi_core.trial import Header, Recorder, Trial, load_trial, new_trial_path
from ukemi_core.types import Progress, quiet

__all__ = [
    "TrialResult",
    "is_scored",
    "record_trial",
    "resolve_policy",
    "run",
    "score_trial",
    "signals_stop",
    "trial_policy",
]


def run(
    policy: Policy | PathLike,
    *,
    robot: Robot | PathLike = DEFAULT_ROBOT,
    port: str = "virtual",
    repeat: int = 1,
    out: PathLike = "trials",
    seed: int = 0,
    operator: Operator | None = None,
    calibration: PathLike | None = None,
    guard: PathLike | None = None,
    get_up: bool = False,
    path: PathLike | None = None,
    controller: PathLike | None = None,
    at: float | None = None,
    camera: PathLike | None = None,
    runner: Callable[[Policy, Path], Trial] | None = None,
    progress: Progress = quiet,
) -> list[TrialResult]:
    """Run a policy on a robot, and record and score each trial.

    A body without servos is found from the policy, and runs in simulation.

    Args:
        policy: A policy or its file. A task's name or Python file stands for its untuned policy.
        robot: A description, the name of a shipped robot, or the path of a robot file.
        port: A serial device, or one for each bus with commas between; or `virtual[:N]` for virtual unit N.
        repeat: How many trials to run.
        out: The folder in which each trial gets a new folder.
        seed: Picks a virtual robot's noise and its operator's errors.
        operator: The person beside a device; by default whoever is at the terminal.
        calibration: A file, or `none`. By default the one that `ukemi calibrate` keeps for the robot, if any.
        guard: A library of falls, or `none`, in place of the robot's own.
        get_up: Let a fallen robot get up by itself for the next trial.
        path: A CSV file with the path for a policy of `trace` to follow.
        controller: The name or Python file of a controller to use in place of the policy's.
        at: Where to set a policy that covers a range, in the unit of the range's parameter.
        camera: A file from `ukemi camera`, whose cameras track a rig's markers or measure a walk.
        runner: Runs a policy once and leaves the trial at a path, in place of all that concerns `port`.
        progress: Hears warnings, and each trial's result.

    Returns:
        The result of each trial, in order.

    Raises:
        InputError: If a file cannot be read, or the arguments do not suit each other.
        HardwareError: If the robot is not ready, or after a safe stop. `TorqueStillOn` means that a servo may still
            have torque.
        Stopped: If the operator gives no go-ahead, or the run is stopped.
    """
    if body := find_body(None, robot, policy):
        body.refuse(
            calibration=calibration, guard=guard, get_up=get_up, path=path, controller=controller, camera=camera
        )
        if at is not None:
            policy = body.resolve(policy).at(at)
        return body.run(policy, port=port, repeat=repeat, out=out, seed=seed, progress=progress)
    robot = guarded(load_robot(robot), guard)
    policy = resolve_policy(policy, robot, controller)
    if at is not None:
        policy = policy.at(at)
    if path is not None:
        if policy.task != Trace.name:
            raise InputError(f"Only a policy of the task trace can follow a path, and this one is for {policy.task}.")
        policy = resolve_policy(Trace.along(policy, read_path(path)), robot)
    tuned_for = policy.origin.get("servos")
    servos = sorted({joint.servo for joint in robot.joints})
    if tuned_for and tuned_for != servos:
        progress(f"Warning: this policy was tuned for other servos ({tuned_for}) than this robot's ({servos}).")
    results = []
    needs_imu = get_up or guard not in (None, NO_GUARD) or not get_task(policy.task).can_do_without_imu(robot, policy)
    connecting = connect(
        robot,
        port,
        seed=seed,
        operator=operator,
        calibration=calibration,
        get_up=get_up,
        needs_imu=needs_imu,
        camera=camera,
    )
    with contextlib.ExitStack() as stack:
        if runner is None:
            connection = stack.enter_context(connecting)
            runner = partial(record_trial, connection)
            for note in connection.notes:
                progress(note)
        for number in range(1, repeat + 1):
            trial = runner(policy, new_trial_path(out))
            results.append(score_trial(trial))
            progress(f"Trial {number} of {repeat}: {results[-1]}")
    return results


def resolve_policy(policy: Policy | PathLike, robot: Robot, controller: PathLike | None = None) -> Policy:
    """Return a policy that is known to run on the robot, given itself, its file, or its task's name or file."""
    name = None if controller is None else controller_name(controller)
    if not isinstance(policy, Policy):
        names_a_task = is_plugin(policy) or (not Path(policy).is_file() and str(policy) in task_names())
        policy = load_task(policy).untuned(robot) if names_a_task else load_policy(policy, robot)
    task = get_task(policy.task)
    policy = task.untuned(robot, name, policy)
    task.check(robot, policy)
    return policy


def record_trial(
    connection: Connection,
    policy: Policy,
    path: PathLike,
    loop: ControlLoop | None = None,
    controller: Controller | None = None,
) -> Trial:
    """Have the robot placed, run a policy once, and record the trial.

    Args:
        connection: The robot and its operator, from `connect`.
        policy: What to run. It is stored in the trial.
        path: The folder to make for the trial.
        loop: A loop that the caller will stop if need be. Without one, a signal stops the robot safely, and a second
            Ctrl-C is an emergency stop.
        controller: Runs in place of the policy's controller, such as one that learns.

    Returns:
        The trial as it was recorded. A fall is part of the trial, and no error.

    Raises:
        InputError: If the policy does not suit the robot, or a user's task or controller fails.
        HardwareError: If the robot is not ready, or after a safe stop. `TorqueStillOn` means that a servo may still
            have torque.
        Stopped: If the operator gives no go-ahead, or the run is stopped.
    """
    robot = connection.chain.robot
    get_task(policy.task).check(robot, policy)
    controller = controller or policy.build(robot)
    with contextlib.ExitStack() as stack:
        if isinstance(controller, MpcFollower):
            simulated = virtual_unit(connection.port) is not None
            link = connection.planner or stack.enter_context(open_link(robot, simulated))
            controller.attach(link, policy.model_dump(mode="json"), None if loop is None else loop.keep_waiting)
        return _record(connection, policy, controller, path, loop)


def _record(
    connection: Connection, policy: Policy, controller: Controller, path: PathLike, loop: ControlLoop | None
) -> Trial:
    robot = connection.chain.robot
    operator = connection.operator
    task = get_task(policy.task)
    duration = task.duration(robot, policy)
    stoppable = signals_stop if loop is None else contextlib.nullcontext
    loop = loop or ControlLoop(connection.chain)
    is_virtual = virtual_unit(connection.port) is not None
    rises = connection.get_up and task.allows_getting_up(is_virtual) and loop.is_lying()
    with connection.while_placing():
        if not rises:
            operator.place(f"Put {robot.name} at the start, in its rest pose, with room to move.")
        with blamed(type(task), "prepare"):
            task.prepare(operator)
        verb = "Get up and run" if rises else "Run"
        if not operator.go_ahead(task.question(f"{verb} {task.name} for {duration:g} s on {connection.port}?")):
            raise Stopped("The operator gave no go-ahead, so the robot did not move.")
    if not rises:
        loop.check_ready()  # A robot that may not start leaves no empty trial behind.
    needs_distance = task.measures_distance(robot, policy)
    header = Header(robot=robot, policy=policy.model_dump(mode="json"), port=connection.port)
    with Recorder(path, header) as recorder:
        with stoppable(loop):
            fell = loop.run(controller, duration, recorder, get_up=rises, guarded=partial(task.disturb, operator))
        # A robot that got up did not start from its mark, so there is nothing to measure from.
        if needs_distance and not fell and not rises and not recorder.trouble:
            so_far = partial(_so_far, recorder)
            with connection.while_measuring(so_far):
                distance = ask_distance(operator, task, policy, so_far)
            if distance is not None:
                heading = operator.measured_heading() if isinstance(operator, HeadingMeasurer) else None
                measured = {} if heading is None else {"heading": heading}
                recorder.event(duration, "distance", distance=distance, **measured)
        recorder.event(duration, "end")
    return load_trial(path)


def _so_far(recorder: Recorder) -> Trial:
    recorder.flush()
    return load_trial(recorder.path)


def signals_stop(loop: ControlLoop) -> contextlib.AbstractContextManager[None]:
    """Turn signals into requests, so that none can cut a packet or the safe stop short."""
    return on_stop_signals(loop.stop, loop.emergency_stop)
