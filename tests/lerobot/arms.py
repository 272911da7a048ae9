"""Arms as LeRobot calibrates and records them. The formulas go from ticks to values, the other way than Ukemi's."""

import json
import math

import numpy as np

from benchmarks.so101.datasets import FPS, JOINTS
from ukemi_core.lerobot import calibration_folder

TICK = math.tau / 4096
CLOSED = -0.175


def random_motors(seed, drive_modes=(0,)):
    random = np.random.default_rng(seed)
    motors = {}
    for number, joint in enumerate(JOINTS, 1):
        low, high = random.integers(700, 900), random.integers(3200, 3400)
        if joint == "gripper":
            low, high = random.integers(1900, 2100), random.integers(3300, 3500)
        motors[joint] = {
            "id": number,
            "drive_mode": int(random.choice(drive_modes)),
            "homing_offset": int(random.integers(-2000, 2000)),
            "range_min": int(low),
            "range_max": int(high),
        }
    return motors


def keep(motors, name="my_arm", kind="so101_follower"):
    """Save a calibration where LeRobot would."""
    path = calibration_folder() / kind / f"{name}.json"
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(json.dumps(motors, indent=4))
    return path


def ends(motors):
    return (np.array([motor[key] for motor in motors.values()]) for key in ("range_min", "range_max"))


def wander(motors, seed, frames=60):
    """Return whole ticks within the ranges, shape (frames, joints)."""
    random = np.random.default_rng(seed)
    low, high = ends(motors)
    phases = random.uniform(1, 2, 6) * np.arange(frames)[:, None] / FPS + random.uniform(0, 6, 6)
    return np.round(low + (high - low) * (0.5 + 0.3 * np.sin(phases)))


def values_of(ticks, motors, degrees=False):
    low, high = ends(motors)
    is_reversed = np.array([motor["drive_mode"] for motor in motors.values()], dtype=bool)
    share = (ticks - low) / (high - low)
    share = np.where(is_reversed, 1 - share, share)
    values = (ticks - (low + high) / 2) * 360 / 4095 if degrees else 200 * share - 100
    values[:, 5] = 100 * share[:, 5]
    return values


def angles_of(ticks, motors):
    low, high = ends(motors)
    direction = np.array([1 - 2 * motor["drive_mode"] for motor in motors.values()])
    angles = direction * (ticks - (low + high) / 2) * TICK
    angles[:, 5] += CLOSED + (high - low)[5] / 2 * TICK
    return angles


def episode_of(ticks, motors, degrees=False):
    """Return states, and actions that are two frames ahead of them and lie between the ticks, as a leader's do."""
    return values_of(ticks, motors, degrees), values_of(ahead(ticks), motors, degrees)


def ahead(ticks):
    return np.vstack([ticks[2:], ticks[-1], ticks[-1]]) + 0.37
