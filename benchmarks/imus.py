"""Units whose IMU has random axes and a wrong gyro scale: is that noticed, and does calibration mend it?"""

import tempfile
from pathlib import Path

import numpy as np

from benchmarks.common import Check, Result, in_processes
from benchmarks.robots import in_lockstep
from ukemi_calibration.imu import calibrate_imu
from ukemi_calibration.imu_standing import calibrate_imu_standing
from ukemi_calibration.sitting import CalibrationSession
from ukemi_control.loop import ControlLoop
from ukemi_control.tasks import Walk
from ukemi_core import rotations
from ukemi_core.calibration import Calibration, ImuCalibration
from ukemi_core.errors import HardwareError
from ukemi_core.robot import Robot, load_robot
from ukemi_dynamixel.chain import Chain
from ukemi_sim.physics.scene import IMU
from ukemi_sim.virtual.boards import ImuBoard
from ukemi_sim.virtual.server import VirtualRobot

LARGEST_FACTOR = 4.0
"""By which a gyro reads too much or too little."""


def errors_of(found: ImuCalibration, virtual: VirtualRobot) -> dict[str, float]:
    """Compare a calibration with a unit's hidden IMU. The gyro's scale is the mean over its three axes."""
    board = virtual.devices[-1]
    assert isinstance(board, ImuBoard)
    torso_to_board = rotations.as_matrix(virtual.plant.model.site(IMU).quat).T
    to_torso, _ = found.to_torso()
    gyro = to_torso[:3, :3] @ board.board_to_gyro @ np.diag(virtual.plant.unit.gyro_scale) @ torso_to_board
    accelerometer = to_torso[3:, 3:] @ board.board_to_accelerometer @ torso_to_board
    cosines = np.concatenate([np.diag(one) / np.linalg.norm(one, axis=1) for one in (gyro, accelerometer)])
    return {
        "wrong axes or signs": float(np.count_nonzero(cosines < np.cos(np.pi / 4))),
        "worst axis [deg]": float(np.degrees(np.arccos(cosines.clip(-1, 1).min()))),
        "gyro scale [%]": float(100 * abs(np.linalg.norm(gyro, axis=1).mean() - 1)),
    }


def _starts_to_walk(robot: Robot, sitting: CalibrationSession, virtual: VirtualRobot) -> tuple[bool, bool]:
    """Begin a walk as on a device. Tell whether the IMU was accepted, and whether the robot stayed on its feet."""
    chain = Chain(robot, sitting.buses)
    chain.imu_is_doubted = True
    sitting.operator.place("")
    try:
        ControlLoop(chain).run(Walk().first_policy(robot).build(robot), 0.1)
    except HardwareError as error:
        if "calibrate imu" not in str(error):
            raise
    return not chain.imu_is_doubted, bool(rotations.up_in_body(virtual.plant.data.qpos[3:7])[2] > 0.8)


def _try_unit(unit: int) -> dict[str, float]:
    robot = load_robot("bioloid_gp")
    factor = LARGEST_FACTOR ** np.random.default_rng(unit).uniform(-1, 1)
    faults = ["axes", f"gyro={factor}", "latency=0.001"]
    with tempfile.TemporaryDirectory() as folder, in_lockstep(robot, unit, 0, faults) as (virtual, bus, operator):
        path = Path(folder, "calibration.toml")
        sitting = CalibrationSession(robot, "virtual", {"main": bus}, operator, path, Calibration(robot=robot.name))
        accepted_before, upright = _starts_to_walk(robot, sitting, virtual)
        standing = errors_of(calibrate_imu_standing(sitting).calibration, virtual)
        accepted_after, _ = _starts_to_walk(sitting.robot, sitting, virtual)
        by_hand = errors_of(calibrate_imu(sitting), virtual)
    return {
        **{f"standing: {name}": value for name, value in standing.items()},
        **{f"by hand: {name}": value for name, value in by_hand.items()},
        "uncalibrated IMU accepted": float(accepted_before),
        "fell in the check": float(not upright),
        "calibrated IMU refused": float(not accepted_after),
    }


def measure_imus(numbers: range) -> Result:
    """Try the units of some numbers."""
    units = [_try_unit(numbers[0])] if len(numbers) == 1 else in_processes(_try_unit, numbers)
    errors = {name: [unit[name] for unit in units] for name in units[0]}
    rows = [{"error": name, "median": f"{np.median(e):.2f}", "worst": f"{max(e):.2f}"} for name, e in errors.items()]
    counted = [name for name in errors if not name.endswith("]")]
    checks = [Check(name, sum(errors[name]), 0) for name in counted]
    checks += [Check(f"worst {name}", max(errors[name]), 5.0) for name in errors if name.endswith("scale [%]")]
    return Result(checks, {f"{len(units)} units with random IMU axes": rows}, {"imu_units": units})
