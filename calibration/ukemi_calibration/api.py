"""Every public name of `ukemi_calibration`, in one place."""

from ukemi_calibration.delay import calibrate_delay
from ukemi_calibration.imu import calibrate_imu
from ukemi_calibration.imu_standing import calibrate_imu_standing
from ukemi_calibration.joints import JointResult, calibrate_joints
from ukemi_calibration.servo import ServoResult, calibrate_servo
from ukemi_calibration.sitting import CalibrationSession, open_sitting
from ukemi_calibration.tendons import TendonResult, calibrate_tendons

__all__ = [
    "CalibrationSession",
    "JointResult",
    "ServoResult",
    "TendonResult",
    "calibrate_delay",
    "calibrate_imu",
    "calibrate_imu_standing",
    "calibrate_joints",
    "calibrate_servo",
    "calibrate_tendons",
    "open_sitting",
]
