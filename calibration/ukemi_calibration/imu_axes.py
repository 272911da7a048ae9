"""Turning what was measured of an IMU's two sensors into a calibration."""

import math
from dataclasses import dataclass

import numpy as np

from ukemi_control.imu.comparison import TURNS
from ukemi_core import rotations
from ukemi_core.calibration import ImuCalibration
from ukemi_core.errors import HardwareError
from ukemi_core.imu import ALIGNED, Axes, all_axes, axes_matrix, nearest_axes
from ukemi_core.types import Array

_ASKEW = math.radians(30)  # A gyro's axis that lies further than this from the accelerometer's is not on its board.
_SCALES = 0.05, 20.0  # A sensor that needs more correction than this does not work.


@dataclass(frozen=True)
class ImuResult:
    """The calibration that was written, and a sentence for each thing that the measurement could not show."""

    calibration: ImuCalibration
    unobserved: tuple[str, ...]


def nearest_orthogonal(matrix: Array) -> Array:
    """Return the rotation or mirror image that is most like a matrix, shape (3, 3)."""
    left, _, right = np.linalg.svd(matrix)
    return left @ right


def is_mirrored(accelerometer_to_torso: Array, usual: ImuCalibration) -> bool:
    """Tell whether an accelerometer is a mirror image of the usual one.

    Args:
        accelerometer_to_torso: The matrix from its readings to the torso's frame, shape (3, 3).
        usual: What the IMU is taken to be without a calibration.

    Returns:
        Whether their axes differ in handedness.
    """
    return bool(np.linalg.det(accelerometer_to_torso @ axes_matrix(usual.acceleration_axes or ALIGNED)) < 0)


def with_accelerometer(
    usual: ImuCalibration, accelerometer_to_torso: Array, scale: float, bias: Array
) -> ImuCalibration:
    """Return a calibration with the board's mounting and its accelerometer as they were measured.

    Args:
        usual: Has the axes that the IMU has by default. They stay, or all change sign, and the mounting does the rest.
        accelerometer_to_torso: A rotation or a mirror image, shape (3, 3).
        scale: By which the readings must be multiplied.
        bias: Of the readings as they come [m/s²], shape (3,).
    """
    _check_scale("accelerometer", scale)
    to_board = axes_matrix(usual.acceleration_axes or ALIGNED)
    if is_mirrored(accelerometer_to_torso, usual):
        to_board = -to_board
    found = {
        "acceleration_axes": nearest_axes(to_board),
        "acceleration_scale": round(scale, 4),
        "acceleration_bias": _rounded(scale * to_board @ bias, 4),
        "orientation_imu_in_torso": _rounded(rotations.from_matrix(accelerometer_to_torso @ to_board.T), 6),
    }
    return usual.model_copy(update=found)


def gyro_axes_of(calibration: ImuCalibration, responses: Array, observed: Array) -> tuple[Axes, list[str]]:
    """Choose the gyro's axes on a board whose mounting is known.

    Args:
        calibration: Has the mounting, and the axes that the gyro has by default.
        responses: Each row is how the gyro's readings answer a turn about one of the torso's axes, shape (3, 3).
        observed: Which of the rows were measured, shape (3,).

    Returns:
        The axes, and a sentence for what had to be assumed.

    Raises:
        HardwareError: If the gyro does not answer, or its axes are not along the accelerometer's.
    """
    board_to_torso = rotations.as_matrix(np.array(calibration.orientation_imu_in_torso))
    directions = responses / np.linalg.norm(responses, axis=1, keepdims=True).clip(1e-9) * observed[:, None]
    usual = axes_matrix(calibration.gyro_axes or ALIGNED)

    def agreement(axes: Axes) -> Array:
        return (board_to_torso @ axes_matrix(axes) * directions).sum(axis=1)

    def merit(axes: Axes) -> tuple[float, float, float]:
        """What was measured comes first, then the usual handedness, then the usual axes."""
        matrix = axes_matrix(axes)
        return round(agreement(axes).sum(), 1), round(np.linalg.det(matrix @ usual)), (matrix * usual).sum()

    axes = max(all_axes(), key=merit)
    if (agreement(axes)[observed] < math.cos(_ASKEW)).any():
        raise HardwareError(
            "The gyro does not follow the torso's turns along any axes of the accelerometer's board. "
            "Check that the IMU is fixed to the torso, and that its gyro works. Nothing was saved."
        )
    missed = [name for name, seen in zip(TURNS, observed, strict=True) if not seen]
    notes = [f"The gyro felt no {' and no '.join(missed)}, so its axes for that are assumed."] if missed else []
    return axes, notes


def with_gyro(calibration: ImuCalibration, axes: Axes, scale: float, bias: Array) -> ImuCalibration:
    """Add a gyro to an IMU's calibration.

    Args:
        calibration: The calibration so far.
        axes: How the gyro's readings map to the board's axes.
        scale: What multiplies its readings.
        bias: What it reads at rest [rad/s], shape (3,).

    Returns:
        A copy with the gyro's axes, scale and bias, the last in the board's frame.

    Raises:
        HardwareError: The scale is not plausible.
    """
    _check_scale("gyro", scale)
    bias_in_board = scale * axes_matrix(axes) @ bias
    found = {"gyro_axes": axes, "gyro_scale": round(scale, 4), "gyro_bias": _rounded(bias_in_board, 5)}
    return calibration.model_copy(update=found)


def _check_scale(sensor: str, scale: float) -> None:
    if not _SCALES[0] < scale < _SCALES[1]:
        raise HardwareError(
            f"The {sensor} would need a scale of {scale:.3g}, which no working one does. A topic must carry rad/s and "
            "m/s². Nothing was saved."
        )


def _rounded(values: Array, decimals: int) -> tuple[float, ...]:
    return tuple((values.round(decimals) + 0.0).tolist())
