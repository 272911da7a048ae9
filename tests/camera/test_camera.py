"""From rendered pixels to positions, against the virtual robot's hidden truth and against OpenCV's own geometry."""

import contextlib
import csv
import json
import math
import re

import cv2
import numpy as np
import pytest
from PIL import Image

from benchmarks.camera import walk_errors, with_one_camera
from tests.camera.conftest import UNIT
from tests.rig import SAMPLES
from ukemi_control.vision import patterns
from ukemi_control.vision.camera_file import CameraFile, Webcam, load_cameras
from ukemi_control.vision.feeds import Webcams
from ukemi_control.vision.quality import quality_of
from ukemi_control.vision.sources import VIRTUAL, Frame, grey, open_source
from ukemi_control.vision.tracker import Sample, Tracker
from ukemi_core.errors import HardwareError, InputError
from ukemi_core.robot import load_robot
from ukemi_core.trial import load_trial

FINGER = "--robot", "tendon_finger"
PORT = "--port", f"virtual:{UNIT}"
# It looks straight down from 1 m, through a lens without distortion.
OVERHEAD = Webcam(
    source="0",
    size=(640, 480),
    focal_length=(1000, 1000),
    centre=(319.5, 239.5),
    distortion=(0, 0, 0, 0, 0),
    error=0,
    position_in_base=(0, 0, 1),
    orientation_in_base=(0, 1, 0, 0),
)


def flat_frame(*places, quarter_turns=0):
    """Paste markers of 60 pixels at some top left corners. Nothing of the virtual robot's renderer is used."""
    frame = np.full((480, 640), 255, np.uint8)
    for x, y in places:
        frame[y : y + 60, x : x + 60] = np.rot90(patterns.marker_image(0, 60), quarter_turns)
    return frame


def write_video(path, frames):
    writer = cv2.VideoWriter(str(path), cv2.VideoWriter.fourcc(*"FFV1"), 30, frames[0].shape[::-1])
    for frame in frames:
        writer.write(cv2.cvtColor(frame, cv2.COLOR_GRAY2BGR))
    writer.release()


def sample_of(rig, file):
    tracker = Tracker(file, rig.robot.marker_names)
    with contextlib.ExitStack() as stack:
        names = VIRTUAL[: len(file.cameras)]
        sources = [stack.enter_context(open_source(name, channel=rig, marker_size=0.012)) for name in names]
        return [tracker.next(sources) for _ in range(3)][-1]


def test_a_marker_is_placed_by_plain_geometry_and_a_second_copy_is_named():
    tracker = Tracker(CameraFile(robot="any", marker_size=0.06, cameras=(OVERHEAD,)), ["torso"])
    tracker.add(0, Frame(flat_frame((390, 160)), 0.0))
    sample = tracker.sample()
    assert sample.position_in_base[0, :2] == pytest.approx([0.1, 0.05], abs=3e-4)
    assert sample.position_in_base[0, 2] == pytest.approx(0.0, abs=3e-3)
    assert sample.heading[0] == pytest.approx(math.pi / 2, abs=0.005)
    assert tracker.sample() is None

    tracker.add(0, Frame(flat_frame((100, 100), (100, 300)), 0.1))
    sample = tracker.sample()
    assert np.isnan(sample.position_in_base).all() and "torso is in view twice" in sample.trouble
    with pytest.raises(InputError, match="320 by 240 pixels, and 0 was calibrated at 640 by 480"):
        tracker.add(0, Frame(np.zeros((240, 320), np.uint8), 0.2))


def test_cameras_that_expose_in_turn_agree_on_a_moving_marker():
    beside = OVERHEAD.model_copy(update={"position_in_base": (0.1, 0, 1)})
    tracker = Tracker(CameraFile(robot="any", marker_size=0.06, cameras=(OVERHEAD, beside)), ["tip"])
    for step in range(5):  # It moves by 10 mm in each step, and the second camera sees it 100 pixels further left.
        tracker.add(step % 2, Frame(flat_frame((290 + 10 * step - 100 * (step % 2), 210)), step / 60))
    sample = tracker.sample()
    assert sample.stamp == 3 / 60
    assert sample.position_in_base[0] == pytest.approx([0.03, 0, 0], abs=2e-4)


def test_calibration_finds_hidden_cameras_and_the_finger(finger_cameras, finger, make_rig, tmp_path):
    rig = make_rig("tendon_finger", UNIT)
    file = load_cameras(finger_cameras, finger)
    for camera, optics in zip(file.cameras, rig.virtual.webcams.optics, strict=True):
        assert camera.position_in_base == pytest.approx(optics.position, abs=0.002)
    truth = rig.plant.rig.marker_position_in_base
    assert np.linalg.norm(sample_of(rig, file).position_in_base - truth) < 0.0003
    one = load_cameras(with_one_camera(file, tmp_path / "one.json"), finger)
    assert np.linalg.norm(sample_of(rig, one).position_in_base - truth) < 0.004

    left, right = file.cameras
    knocked = right.model_copy(update={"position_in_base": tuple(np.add(right.position_in_base, [0, 0, 0.003]))})
    for changes, words in (({"cameras": (left, knocked)}, "one has moved"), ({"marker_size": 0.015}, "measures 1")):
        sample = sample_of(rig, file.model_copy(update=changes))
        assert np.isnan(sample.position_in_base).all() and words in sample.trouble


def test_a_walk_is_measured_at_the_feet(walk_camera, bioloid):
    errors = walk_errors(bioloid, UNIT, 0, walk_camera)
    assert errors["feet"] < 0.005 and errors["heading"] < math.radians(1)


@pytest.mark.slow
def test_a_run_takes_its_distance_and_heading_from_the_camera(walk_camera, ukemi):
    (result,) = ukemi("run", "walk", *PORT, "--camera", walk_camera, "--json")["trials"]
    measured = load_trial(result["log"]).event("distance").details
    assert (result["speed"], result["heading"]) == pytest.approx((measured["distance"] / 5, measured["heading"]))
    assert not result["distance_estimated"]


@pytest.mark.slow
def test_pixels_feed_a_rigs_loop_and_its_bias(finger_cameras, trace_policy, ukemi, tmp_path):
    trace_policy.save(tmp_path / "policy.json")
    filmed = *FINGER, "--camera", finger_cameras
    (result,) = ukemi("run", "policy.json", *PORT, *filmed, "--json")["trials"]
    assert load_trial(result["log"]).markers.fresh.mean() == pytest.approx(0.3, abs=0.02)
    learned = ukemi("learn", result["log"], "--no-gp", "--json")
    assert learned["error_after"] < 0.6 * learned["error_before"]
    message = ukemi("run", "policy.json", "--port", f"virtual:{UNIT}+covered@3", *filmed, code=1)
    assert "Safe stop. The camera has lost the marker tip" in message


def test_a_video_of_a_walk_gives_its_distance_and_heading(ukemi, tmp_path):
    CameraFile(robot="bioloid_gp", marker_size=0.06, cameras=(OVERHEAD,)).save(tmp_path / "camera.json")
    start = flat_frame((100, 210), quarter_turns=-1)
    frames = [start] * 20 + [flat_frame()] * 10 + [flat_frame((500, 150))] * 20
    write_video(tmp_path / "walk.avi", frames)
    found = ukemi("camera", "track", "camera.json", "walk.avi", "--csv", "walk.csv", "--json")
    assert (found["frames"], found["seen"]) == (50, {"torso": 0.8})
    assert (found["distance"], found["heading"]) == pytest.approx((0.4, math.pi / 2), abs=0.003)
    with (tmp_path / "walk.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert float(rows[30]["time"]) == pytest.approx(1.0) and rows[25]["torso.x"] == ""
    assert "left alone" in ukemi("camera", "track", "camera.json", "walk.avi", "--csv", "walk.csv", code=2)

    write_video(tmp_path / "cut.avi", [start] * 20 + [flat_frame((100 + 5 * step, 210)) for step in range(20)])
    assert "There is no distance" in ukemi("camera", "track", "camera.json", "cut.avi")
    assert "gave 0 different sharp views" in ukemi("camera", "calibrate", "cut.avi", "--out", "new.json", code=2)
    assert "does not see enough of the board" in ukemi("camera", "base", "camera.json", "cut.avi", code=2)


def test_what_is_missing_or_mismatched_is_named(ukemi, tmp_path, bioloid):
    missing = OVERHEAD.model_copy(update={"source": "987"})
    file = CameraFile(robot="bioloid_gp", marker_size=0.05, cameras=(missing,))
    file.save(tmp_path / "camera.json")
    unplaced = missing.model_copy(update={"position_in_base": None, "orientation_in_base": None})
    file.model_copy(update={"cameras": (unplaced,)}).save(tmp_path / "unplaced.json")
    (tmp_path / "notes.txt").write_text("mine")
    assert "no camera at /dev/video987" in ukemi("camera", "check", "camera.json", code=1)
    with contextlib.closing(Webcams(file, bioloid)) as webcams, pytest.raises(HardwareError, match="no camera at"):
        webcams.wait_for_frames()
    for arguments, words in (
        (("camera", "check", "unplaced.json"), "Run `ukemi camera base unplaced.json` first"),
        (("camera", "check", "camera.json", *FINGER), "is for 'bioloid_gp', not for tendon_finger"),
        (("camera", "check", "camera.json", "a.mp4"), "There is no video a.mp4"),
        (("camera", "check", "camera.json", "notes.txt"), "cannot be read as a video"),
        (("camera", "check", "camera.json", "0", "1"), "one source for each"),
        (("camera", "calibrate", "0", "--out", "notes.txt"), "left alone"),
        (("camera", "calibrate", "0", "--ruler", "10"), "not 10 mm"),
        (("camera", "print", "--marker-size", "0.05"), "must be 5 to 120 mm"),
        (("camera", "print", "--robot", "pendulum"), "pendulum is neither"),
        (("run", "walk", "--camera", "camera.json"), "Virtual cameras and --port virtual go together"),
    ):
        assert words in ukemi(*arguments, code=2)


def test_the_cameras_state_their_noise_and_delay_and_warn_if_those_are_too_poor(finger_cameras, finger, ukemi):
    found = ukemi("camera", "check", finger_cameras, *FINGER, *PORT, "--json")
    assert found["rate"] == pytest.approx(30, abs=0.5) and 0.02 < found["delay"] < 0.1
    assert found["noise"] < 0.0001 and not found["warnings"]

    random = np.random.default_rng(0)
    samples = [Sample(step / 15, random.normal(0, 0.0005, (1, 3)), np.zeros(1), "") for step in range(200)]
    poor = quality_of(samples, [0.15], finger, cameras=1)
    assert poor.noise == pytest.approx(0.0005 * math.sqrt(3), rel=0.1)
    for warning, words in zip(poor.warnings, ("noise", "One camera", "delay", "30 frames"), strict=True):
        assert words in warning


def test_the_printed_sheets_hold_the_patterns_at_their_size(tmp_path, monkeypatch):
    pages = []
    save = Image.Image.save

    def keep(image, file, kind=None, **options):
        if kind == "PDF":
            pages.extend([image, *options["append_images"]])
        save(image, file, kind, **options)

    monkeypatch.setattr(Image.Image, "save", keep)
    skin = load_robot("tendon_skin")
    patterns.print_sheets(skin, tmp_path / "sheets.pdf", 0.02)
    width = float(re.search(rb"MediaBox \[ 0 0 (\S+)", (tmp_path / "sheets.pdf").read_bytes())[1]) / 72 * 0.0254
    board, markers = (np.asarray(page.convert("L").reduce(4)) for page in pages)
    metres = width / board.shape[1]

    corners, ids, _, _ = cv2.aruco.CharucoDetector(patterns.board()).detectBoard(board)
    found = corners.reshape(-1, 2)[np.argsort(np.ravel(ids))] * metres * [1, -1]
    assert found - found.mean(axis=0) == pytest.approx(patterns.board_corners()[:, :2], abs=2e-4)
    outlines, ids, _ = cv2.aruco.ArucoDetector(patterns.dictionary(), parameters()).detectMarkers(markers)
    assert sorted(np.ravel(ids)) == list(range(len(skin.marker_names)))
    assert np.ptp(np.reshape(outlines, (-1, 4, 2)), axis=1) * metres == pytest.approx(0.02, abs=4e-4)


def parameters():
    usual = patterns.detector_parameters()
    usual.minMarkerDistanceRate = 0.02  # The line to cut along is still there.
    return usual


def test_an_image_message_is_read_whole_or_refused():
    random = np.random.default_rng(2)
    for _ in range(100):
        height, width, padding = random.integers(1, 9, 3).tolist()
        encoding, channels = [("mono8", 1), ("rgb8", 3), ("bgra8", 4), ("yuv422_yuy2", 2)][random.integers(4)]
        picture = random.integers(0, 256, (height, width), np.uint8)
        rows = np.pad(np.repeat(picture, channels, axis=1), ((0, 0), (0, padding)))
        assert np.array_equal(grey(rows.ravel(), encoding, width, height, rows.shape[1]), picture)
        with pytest.raises(InputError, match="bytes"):
            grey(rows.ravel()[1:], encoding, width, height, rows.shape[1])
    with pytest.raises(InputError, match="encoded as '16UC1'"):
        grey(np.zeros(2, np.uint8), "16UC1", 1, 1, 2)


def test_version_1_of_the_camera_file_opens_whole(finger):
    path = SAMPLES / "camera_v1.json"
    assert load_cameras(path, finger).model_dump(mode="json") == json.loads(path.read_text())
