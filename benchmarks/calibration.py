"""How well `ukemi calibrate` recovers what is wrong with misassembled units."""

import tempfile
from pathlib import Path

import numpy as np

from benchmarks.common import Check, Result, in_processes
from benchmarks.imus import measure_imus
from benchmarks.robots import in_lockstep
from ukemi_calibration.delay import calibrate_delay
from ukemi_calibration.imu import calibrate_imu
from ukemi_calibration.joints import calibrate_joints
from ukemi_calibration.sitting import CalibrationSession
from ukemi_core.calibration import Calibration
from ukemi_core.robot import load_robot
from ukemi_dynamixel.models import table_of
from ukemi_sim.physics.scene import IMU

UNITS = 40

_IMU_UNITS = 500_000  # The units with random IMU axes are others, so many further on.


def _try_unit(unit: int) -> dict[str, float]:
    robot = load_robot("bioloid_gp")
    random = np.random.default_rng(unit)
    faults = ["horns=15", f"imu={random.uniform(-180, 180)}"]
    faults += [f"reversed={joint.id}" for joint in robot.joints if random.random() < 0.25]
    with tempfile.TemporaryDirectory() as folder, in_lockstep(robot, unit, 0, faults) as (virtual, bus, operator):
        sitting = CalibrationSession(
            robot, "virtual", {"main": bus}, operator, Path(folder, "c.toml"), Calibration(robot=robot.name)
        )
        found = [result.calibration for result in calibrate_joints(sitting)]
        imu = calibrate_imu(sitting)
        delay = calibrate_delay(sitting)
        plant = virtual.plant
    centre = plant.servos["centre"]
    tick = plant.servos["tick"]
    zeros = (centre - table_of("AX-12A").centre) * np.abs(tick)
    alike = abs(plant.model.site(IMU).quat @ imu.orientation_imu_in_torso)
    return {
        "wrong directions": float((np.sign(tick) != [one.direction for one in found]).sum()),
        "worst zero [deg]": float(np.degrees(np.abs(zeros - [one.zero for one in found]).max())),
        "IMU mounting [deg]": float(np.degrees(2 * np.arccos(min(alike, 1.0)))),
        "gyro bias [deg/s]": float(np.degrees(np.abs(plant.unit.gyro_bias - imu.gyro_bias).max())),
        "delay [ms]": abs(delay - plant.unit.command_delay) * 1e3,
    }


def measure(seed: int, quick: bool) -> Result:
    """The seed picks the units."""
    first = 3000 + UNITS * seed
    units = [_try_unit(first)] if quick else in_processes(_try_unit, range(first, first + UNITS))
    errors = {name: [unit[name] for unit in units] for name in units[0]}
    rows = [{"error": name, "median": f"{np.median(e):.2f}", "worst": f"{max(e):.2f}"} for name, e in errors.items()]
    checks = [
        Check("wrong directions", sum(errors["wrong directions"]), 0),
        Check("worst zero [deg]", max(errors["worst zero [deg]"]), 1.0),
    ]
    imus = measure_imus(range(first + _IMU_UNITS, first + _IMU_UNITS + len(units)))
    return Result(checks + imus.checks, {f"{len(units)} units": rows} | imus.tables, {"units": units} | imus.details)
