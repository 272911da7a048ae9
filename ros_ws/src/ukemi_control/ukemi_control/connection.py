"""Connecting to a robot, real, virtual or a mixture."""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import partial

from ukemi_control import plugins
from ukemi_control.devices.camera import MarkerFeed, WithCamera, open_camera
from ukemi_control.devices.mixed import Mixed, split
from ukemi_control.devices.sensors import ImuFeed, WithImu
from ukemi_control.devices.servos import for_imu, open_servos
from ukemi_control.devices.tracking import TrackingOperator
from ukemi_control.families import by_family, check_drivable
from ukemi_control.guarding import guard_warnings
from ukemi_control.mechanisms import mechanism_of
from ukemi_control.plans.link import PlannerLink
from ukemi_core.devices import Devices, ImuMissing
from ukemi_core.errors import InputError
from ukemi_core.files import PathLike
from ukemi_core.operator import ConsoleOperator, Operator
from ukemi_core.ports import calibrated, check_has_zeros, find_calibration, open_site, rehearses_a_device, virtual_unit
from ukemi_core.robot import Robot
from ukemi_core.side_channel import SideChannel, VirtualOperator
from ukemi_core.trial import Trial

NO_IMU = (
    "Warning: the IMU does not answer, so the robot runs without it. The fall guard is off: a fall is not noticed, "
    "and torque stays on."
)


@dataclass(frozen=True)
class Connection:
    """A robot that has answered on `port`, and whoever stands beside it."""

    port: str
    """As trials name it."""
    chain: Devices
    """The robot's servos and sensors."""
    operator: Operator
    """Places the robot, gives the go-ahead and measures."""
    notes: tuple[str, ...] = ()
    """What its user should know: which calibration applies, and which gains cannot be had."""
    get_up: bool = False
    """Whether a fallen robot may get up by itself for the next trial."""
    planner: PlannerLink | None = None
    """Plans for MPC. By default each trial starts one on this computer."""
    channel: SideChannel | None = None
    """The line to the robot, if it is virtual."""
    while_placing: Callable[[], AbstractContextManager[None]] = contextlib.nullcontext
    """Is entered while the operator gets the limp robot ready, and left before the control loop needs the computer."""
    while_measuring: Callable[[Callable[[], Trial]], AbstractContextManager[object]] = contextlib.nullcontext
    """Is entered while the operator measures after a run. It gets a function that returns the trial so far."""


@contextlib.contextmanager
def connect(
    robot: Robot,
    port: str = "virtual",
    *,
    seed: int = 0,
    operator: Operator | None = None,
    calibration: PathLike | None = None,
    paced: bool = False,
    imu: ImuFeed | None = None,
    real_joints: Sequence[str] = (),
    body: str = "virtual",
    get_up: bool = False,
    markers: MarkerFeed | None = None,
    needs_imu: bool = True,
    camera: PathLike | None = None,
    stand_in: Callable[[SideChannel], Operator] | None = None,
) -> Iterator[Connection]:
    """Open a port and check that the robot is on it.

    Args:
        robot: What should answer.
        port: A serial device, or one for each bus with commas between; or `virtual[:N][+FAULT...]` for unit N in
            lockstep.
        seed: Picks a virtual robot's noise and its operator's errors, but not its unit.
        operator: The person beside a device; by default whoever is at the terminal.
        calibration: A file, or `none`. By default the one that `ukemi calibrate` keeps for the robot, if any.
        paced: Hold a virtual robot back to the speed of the wall clock.
        imu: Stands in for the IMU on the bus.
        real_joints: If any are named, only these are on the port, and `body` has the rest.
        body: The virtual unit that follows the real joints.
        get_up: Let a fallen robot get up by itself for the next trial.
        markers: Stands in for a rig's camera, which is otherwise the virtual one, or the topic in the robot's file.
        needs_imu: If false, a robot whose IMU does not answer is connected without it, and `notes` says so.
        camera: A file from `ukemi camera`, whose cameras track a rig's markers or measure a walk.
        stand_in: Makes the operator of a virtual robot from the line to it, in place of the usual one.

    Yields:
        The connection, for `record_trial`. The port is closed after the `with` block.

    Raises:
        InputError: If the port, the calibration or the wiring asked for cannot be used.
        HardwareError: If the devices that answer are not the robot's.
    """
    mechanism = mechanism_of(robot)
    if real_joints:
        mechanism.check_can_be_partly_real()
    if imu and not robot.imu:
        raise InputError(f"{robot.name} has no [imu] table to say where its IMU sits. Add one to its file.")
    notes = notes_on(robot, port, calibration)
    robot = for_imu(calibrated(robot, port, calibration), port, "topic" if imu else "bus")
    check_has_zeros(robot, port, calibration)
    on_bus = _without_imu(robot) if imu else robot
    check_drivable(on_bus)
    doubts_imu = mechanism.can_prove_imu and not real_joints and rehearses_a_device(port)
    reach = partial(open_site, seed=seed, environment=plugins.environment())
    devices: Devices
    with contextlib.ExitStack() as stack:
        if real_joints:
            real, simulated = split(on_bus, real_joints)
            if virtual_unit(port) is not None or virtual_unit(body) is None:
                raise InputError("With real joints, the port must be a serial device, and the body virtual[:N].")
            bench = stack.enter_context(open_servos(real, stack.enter_context(reach(real, port))))
            site = stack.enter_context(reach(robot, body, paced=True))
            assert site.channel is not None
            devices = Mixed(on_bus, bench, stack.enter_context(open_servos(simulated, site)), site.channel)
            operator = VirtualOperator(site.channel, operator or ConsoleOperator())
            port = f"{body} with {', '.join(real.joint_names)} on {port}"
        else:
            wired = on_bus if virtual_unit(port) is None else robot
            site = stack.enter_context(reach(wired, port, operator=operator, paced=paced))
            operator = stand_in(site.channel) if stand_in and site.channel else site.operator
            try:
                devices = stack.enter_context(open_servos(on_bus, site))
            except ImuMissing:
                if needs_imu:
                    raise
                robot = _without_imu(robot)
                devices = stack.enter_context(open_servos(robot, site))
                notes = (*notes, NO_IMU)
        if camera is not None:
            from ukemi_control.vision.feeds import open_tracking  # OpenCV is an extra.
            from ukemi_control.vision.walks import WithTracker

            tracking = stack.enter_context(open_tracking(camera, robot, site.clock, site.channel))
            notes = (*notes, *tracking.notes(robot))
            if robot.camera:
                devices = WithCamera(robot, devices, tracking)
            else:
                devices = tracked = WithTracker(robot, devices, tracking)
                operator = TrackingOperator(tracked, operator)
        elif robot.camera:
            devices = WithCamera(robot, devices, markers or stack.enter_context(open_camera(robot, site.channel)))
        if imu:
            devices = WithImu(robot, devices, imu)
        devices.imu_is_doubted = doubts_imu and robot.imu is not None
        yield Connection(port, devices, operator, notes, get_up, channel=site.channel)


def notes_on(robot: Robot, port: str, calibration: PathLike | None) -> tuple[str, ...]:
    """Return the `notes` that a connection would have. `connect` explains the arguments."""
    found = calibrated(robot, port, calibration)
    notes = []
    if found is not robot and (source := find_calibration(robot, port, calibration)):
        notes.append(f"Calibration: {source[0]}")
    warnings = [text for family, part in by_family(_without_imu(found)).items() for text in family.warnings(part)]
    notes += [f"Warning: {text}" for text in (*warnings, *guard_warnings(found))]
    return tuple(notes)


def _without_imu(robot: Robot) -> Robot:
    return robot.model_copy(update={"imu": None})
