"""How well do webcams measure? From rendered pixels to a walk's distance, a finger's tip, and a transfer.

Every unit has lenses of its own, which are calibrated from frames as a user would. Scores are by the hidden truth.
"""

import contextlib
import math
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import cv2
import numpy as np

from benchmarks.common import Check, Result, in_processes
from benchmarks.robots import channel_to, in_lockstep
from benchmarks.tendon_units import FINGER, tip_errors
from ukemi_control.connection import Connection
from ukemi_control.deploy import record_trial, resolve_policy
from ukemi_control.devices.tracking import TrackingOperator
from ukemi_control.policy import load_policy
from ukemi_control.vision.calibration import calibrate_cameras, find_base
from ukemi_control.vision.camera_file import CameraFile, load_cameras
from ukemi_control.vision.feeds import open_tracking
from ukemi_control.vision.patterns import dictionary
from ukemi_control.vision.sources import VIRTUAL, Frame, decoded, open_source
from ukemi_control.vision.tracker import Tracker
from ukemi_control.vision.walks import WithTracker
from ukemi_core import rotations
from ukemi_core.robot import Robot, load_robot
from ukemi_core.types import Array
from ukemi_dynamixel.chain import Chain
from ukemi_sim.physics.simulation import build_scene
from ukemi_sim.transfer import transfer

FIRST_UNIT = 3000
FINGER_BOARD = {"position_in_base": (0.05, 0.0, -0.04), "facing": "-y"}
"""Where the board stands while the finger's base is found."""


@dataclass(frozen=True)
class _Size:
    walking_units: int = 10
    fingers: int = 5
    max_trials: int = 5
    timed_frames: int = 150


def calibrated_cameras(robot: Robot, unit: int, count: int, path: Path, **board: Any) -> CameraFile:
    """Calibrate so many of a unit's cameras, find the base, and leave their file at a path."""
    port = f"virtual:{unit}"
    calibrate_cameras(VIRTUAL[:count], robot, path, port=port)
    return find_base(path, robot, port=port, **board)


def with_one_camera(file: CameraFile, path: Path) -> Path:
    """Write a file with only the first of its cameras, and return its path."""
    file.model_copy(update={"cameras": file.cameras[:1]}).save(path)
    return path


def walk_errors(robot: Robot, unit: int, seed: int, cameras: Path) -> dict[str, float] | None:
    """Film one untuned walk of a used unit, as `connect` does with a camera file.

    Returns:
        The errors of the `feet`'s advance and of the straight line's `length` [m], and of the `heading` [rad]; and how
        far `aside` the robot ended [m]. The errors are infinite if the cameras missed the marker. None if it fell.
    """
    poses: list[Any] = []
    truths: list[tuple[Array, float]] = []
    with (
        in_lockstep(robot, unit, seed, ("used",)) as (virtual, bus, operator),
        open_tracking(cameras, robot, bus.clock, channel_to(virtual)) as tracking,
        tempfile.TemporaryDirectory() as folder,
    ):
        data = virtual.plant.data
        feet = build_scene(robot).feet

        devices = WithTracker(robot, Chain(robot, bus), tracking)

        def take_and_note_truth(after_run: bool = False) -> Array | None:
            pose = devices.take(after_run)
            yaw = float(rotations.roll_pitch_yaw(data.qpos[3:7])[2])
            truths.append((data.xpos[feet, :2].mean(axis=0), yaw))
            poses.append(pose)
            return pose

        tracking.notes(robot)
        measuring = TrackingOperator(SimpleNamespace(take=take_and_note_truth), operator)
        connection = Connection("virtual", devices, measuring)
        trial = record_trial(connection, resolve_policy("walk", robot), Path(folder, "trial"))
    if not (event := trial.event("distance")):
        return None
    if "heading" not in event.details:
        return dict.fromkeys(("feet", "length", "heading"), math.inf)
    (feet_before, yaw_before), (feet_after, yaw_after) = truths
    ahead = np.array([math.cos(yaw_before), math.sin(yaw_before)])
    return {
        "feet": abs(event.details["distance"] - (feet_after - feet_before) @ ahead),
        "length": abs(math.dist(poses[0][:2], poses[1][:2]) - math.dist(feet_before, feet_after)),
        "aside": abs((feet_after - feet_before) @ [-ahead[1], ahead[0]]),
        "heading": abs(event.details["heading"] - (yaw_after - yaw_before)),
    }


def _walking_unit(seed: int, unit: int) -> dict[str, dict[str, float] | None]:
    robot = load_robot("bioloid_gp")
    with tempfile.TemporaryDirectory() as folder:
        both = Path(folder, "both.json")
        one = with_one_camera(calibrated_cameras(robot, unit, 2, both), Path(folder, "one.json"))
        return {"one": walk_errors(robot, unit, seed, one), "two": walk_errors(robot, unit, seed, both)}


def _finger(size: _Size, seed: int, unit: int) -> dict[str, Any]:
    robot = load_robot(FINGER)
    with tempfile.TemporaryDirectory() as folder:
        both = Path(folder, "both.json")
        one = with_one_camera(calibrated_cameras(robot, unit, 2, both, **FINGER_BOARD), Path(folder, "one.json"))
        options: dict[str, Any] = {"max_trials": size.max_trials, "seed": seed, "calibration": "none", "camera": both}
        if size.max_trials == 1:
            options["start"] = resolve_policy("trace", robot)
        experiment = transfer("trace", Path(folder, "transfer"), robot=robot, port=f"virtual:{unit}", **options)
        kept = load_policy(experiment.kept_policy)
        return {
            "trials": len(experiment.rounds),
            "two": tip_errors(robot, unit, seed + 1, kept, Path(folder, "two"), cameras=both),
            "one": tip_errors(robot, unit, seed + 1, kept, Path(folder, "one"), cameras=one),
            "rates": frame_rates(robot, unit, load_cameras(both, robot), size.timed_frames),
        }


def _as_jpeg(frame: Frame) -> Frame:
    return frame._replace(pixels=cv2.imencode(".jpg", frame.pixels)[1])


def frame_rates(robot: Robot, unit: int, file: CameraFile, count: int) -> dict[str, float]:
    """Return how many pairs of frames are decoded from JPEG and tracked in a second of one core.

    The marker is `seen`, or `lost`, so that all of each frame is searched. The `peer` is OpenCV's detector as it comes.
    """
    cv2.setNumThreads(1)
    pairs: dict[str, list[list[Frame]]] = {}
    for case, fault in (("seen", ()), ("lost", ("covered",))):
        with in_lockstep(robot, unit, fault=fault) as (virtual, _, _), contextlib.ExitStack() as stack:
            opening = (open_source(name, channel=channel_to(virtual), marker_size=file.marker_size) for name in VIRTUAL)
            sources: list = [stack.enter_context(source) for source in opening]
            frames = [[source.read() for source in sources] for _ in range(count)]
            pairs[case] = [[_as_jpeg(frame) for frame in pair] for pair in frames]

    def rate(case: str, take: Callable[[int, Frame], object], finish: Callable[[], object]) -> float:
        start = time.process_time()
        for pair in pairs[case]:
            for camera, frame in enumerate(pair):
                take(camera, frame._replace(pixels=decoded(frame.pixels)))
            finish()
        return count / (time.process_time() - start)

    trackers = {case: Tracker(file, robot.marker_names) for case in pairs}
    peer = cv2.aruco.ArucoDetector(dictionary())
    rates = {case: rate(case, tracker.add, tracker.sample) for case, tracker in trackers.items()}
    return rates | {"peer": rate("seen", lambda _, frame: peer.detectMarkers(frame.pixels), lambda: None)}


def measure(seed: int, quick: bool) -> Result:
    """Units from 3000 on were never used to develop or to tune anything."""
    size = _Size(1, 1, 1, 5) if quick else _Size()
    first = FIRST_UNIT + 100 * seed
    walks = in_processes(partial(_walking_unit, seed), range(first, first + size.walking_units))
    fingers = in_processes(partial(_finger, size, seed), range(first, first + size.fingers))
    result = Result(tables={"Errors: median (worst)": []}, details={"walks": walks, "fingers": fingers})

    worst = {}
    for cameras in ("one", "two"):
        walked = [errors for unit in walks if (errors := unit[cameras])]
        columns = {
            "walk's distance, mm": [errors["feet"] * 1e3 for errors in walked],
            "straight line, mm": [errors["length"] * 1e3 for errors in walked],
            "heading, degrees": [math.degrees(errors["heading"]) for errors in walked],
            "finger's tip, mm": [unit[cameras]["between"] * 1e3 for unit in fingers],
            "traced path, mm": [unit[cameras]["true"] * 1e3 for unit in fingers],
        }
        worst[cameras] = {name: float(max(values)) for name, values in columns.items()}
        cells = {name: f"{np.median(values):.2f} ({max(values):.2f})" for name, values in columns.items()}
        result.tables["Errors: median (worst)"].append({"cameras": cameras, "walks": str(len(walked))} | cells)

    rates = {case: float(np.median([unit["rates"][case] for unit in fingers])) for case in fingers[0]["rates"]}
    result.tables["Pairs of frames a second on one core"] = [{case: f"{rate:.0f}" for case, rate in rates.items()}]
    result.checks = [
        Check("pairs of frames a second, marker lost", rates["lost"], 30, at_least=True),
        Check("worst walk's distance, one camera [mm]", worst["one"]["walk's distance, mm"], 5),
        Check("worst finger's tip, two cameras [mm]", worst["two"]["finger's tip, mm"], 0.5),
        Check("worst traced path after a transfer, two cameras [mm]", worst["two"]["traced path, mm"], 1),
    ]
    return result
