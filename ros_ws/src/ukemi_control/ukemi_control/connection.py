"""Connecting to a robot, real, virtual or a mixture."""

import contextlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from ukemi_control.camera import MarkerFeed, WithCamera, open_camera
from ukemi_control.devices import Devices, ImuFeed, WithImu
from ukemi_control.falling.choice import guard_warnings
from ukemi_control.mechanisms import mechanism_of
from ukemi_control.mixed import Mixed, split
from ukemi_control.plans.link import Link
from ukemi_core.errors import InputError
from ukemi_core.files import PathLike
from ukemi_core.operator import ConsoleOperator, Operator
from ukemi_core.robot import Robot
from ukemi_dynamixel.chain import Chain, ImuMissing
from ukemi_dynamixel.pd import shortfalls
from ukemi_dynamixel.ports import calibrated, calibration_path, for_imu, open_ports, rehearses_a_device, virtual_unit
from ukemi_dynamixel.side_channel import VirtualOperator

NO_IMU = (
    "Warning: the IMU does not answer, so the robot runs without it. The fall guard is off: a fall is not noticed, "
    "and torque stays on."
)


@dataclass(frozen=True)
class Connection:
    """A robot that has answered on `port`, and whoever stands beside it."""

    port: str
    chain: Devices
    operator: Operator
    notes: tuple[str, ...] = ()
    """What its user should know: which calibration applies, and which gains cannot be had."""
    get_up: bool = False
    """Whether a fallen robot may get up by itself for the next trial."""
    planner: Link | None = None
    """Plans for MPC. By default each trial starts one on this computer."""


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

    Raises:
        InputError: If the port, the calibration or the wiring asked for cannot be used.
        HardwareError: If the devices that answer are not the robot's.
    """
    mechanism = mechanism_of(robot)
    if real_joints:
        mechanism.check_can_be_partly_real()
    if imu and not robot.imu:
        raise InputError(f"{robot.name} has no [imu] table to say where its IMU sits. Add one to its file.")
    notes, robot = notes_on(robot, port, calibration), calibrated(robot, port, calibration)
    robot = for_imu(robot, port, "topic" if imu else "bus")
    doubts_imu = mechanism.can_prove_imu and not real_joints and rehearses_a_device(port)
    on_bus = robot.model_copy(update={"imu": None}) if imu else robot
    devices: Devices
    with contextlib.ExitStack() as stack:
        if real_joints:
            real, simulated = split(on_bus, real_joints)
            if virtual_unit(port) is not None or virtual_unit(body) is None:
                raise InputError("With real joints, the port must be a serial device, and the body virtual[:N].")
            bench = Chain(real, stack.enter_context(open_ports(real, port)).buses)
            ports = stack.enter_context(open_ports(robot, body, seed=seed, paced=True))
            assert ports.channel is not None
            devices = Mixed(on_bus, bench, Chain(simulated, ports.buses), ports.channel)
            operator = VirtualOperator(ports.channel, operator or ConsoleOperator())
            port = f"{body} with {', '.join(real.joint_names)} on {port}"
        else:
            wired = on_bus if virtual_unit(port) is None else robot
            ports = stack.enter_context(open_ports(wired, port, seed=seed, operator=operator, paced=paced))
            operator = ports.operator
            try:
                devices = Chain(on_bus, ports.buses)
            except ImuMissing:
                if needs_imu:
                    raise
                robot = robot.model_copy(update={"imu": None})
                devices = Chain(robot, ports.buses)
                notes = (*notes, NO_IMU)
        if robot.camera:
            devices = WithCamera(robot, devices, markers or stack.enter_context(open_camera(robot, ports.channel)))
        if imu:
            devices = WithImu(robot, devices, imu)
        devices.imu_is_doubted = doubts_imu and robot.imu is not None
        yield Connection(port, devices, operator, notes, get_up)


def notes_on(robot: Robot, port: str, calibration: PathLike | None) -> tuple[str, ...]:
    """Return the `notes` that a connection would have."""
    found = calibrated(robot, port, calibration)
    loaded = found is not robot and found.calibration is not None
    warnings = (f"Warning: {text}" for text in (*shortfalls(found), *guard_warnings(found)))
    return (*[f"Calibration: {calibration_path(robot, port, calibration)}"] * loaded, *warnings)
