"""Where frames come from: a webcam, a video file, a ROS topic, or the cameras of a virtual robot."""

import contextlib
import math
import queue
import tempfile
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple, Protocol

import cv2
import numpy as np

from ukemi_control.devices.sensors import listening
from ukemi_control.vision.camera_file import LARGEST_SIDE
from ukemi_core.errors import HardwareError, InputError
from ukemi_core.side_channel import FilmOrder, Request, SideChannel
from ukemi_core.types import Array

VIRTUAL = ("virtual-left", "virtual-right")
"""The names of a virtual robot's two cameras."""
TOPIC = "topic:"
USUAL_SIZE = 1280, 720
"""What a webcam is asked for until it is calibrated [pixels]."""

_ENCODINGS = {
    "mono8": (1, None),
    "bgr8": (3, cv2.COLOR_BGR2GRAY),
    "rgb8": (3, cv2.COLOR_RGB2GRAY),
    "bgra8": (4, cv2.COLOR_BGRA2GRAY),
    "rgba8": (4, cv2.COLOR_RGBA2GRAY),
    "yuv422_yuy2": (2, None),  # Its first byte is the brightness.
}
_TOPIC_PATIENCE = 10.0  # s
_VIRTUAL_STEP = 0.005  # s
_OLDEST_STAMP = 5.0  # A driver's stamp that is older is on some other clock [s].


class Frame(NamedTuple):
    """A grey picture."""

    pixels: Array
    """Bytes, shape (height, width)."""
    stamp: float
    """When it was taken, on its source's clock [s]."""


class Source(Protocol):
    """One camera's frames, in order."""

    def read(self) -> Frame | None:
        """Wait for the next frame. Return None at a recording's end, and raise `HardwareError` if a camera fails."""

    def now(self) -> float:
        """Return the time on the clock of the stamps [s]."""


def is_recording(name: str) -> bool:
    """Tell whether a source's name means a video file."""
    return not (name in VIRTUAL or name.startswith(TOPIC) or _device_of(name))


def _device_of(name: str) -> Path | None:
    if name.isascii() and name.isdigit():
        return Path(f"/dev/video{name}")
    return Path(name) if name.startswith("/dev/") else None


class _Video:
    def __init__(self, capture: cv2.VideoCapture, name: str) -> None:
        self._capture = capture
        self._name = name
        self._stamp = 0.0

    def read(self) -> Frame | None:
        has_frame, picture = self._capture.read()
        if not has_frame:
            return None
        if max(picture.shape) > LARGEST_SIDE:
            raise InputError(f"The frames of {self._name} are larger than the limit of {LARGEST_SIDE} pixels a side.")
        self._stamp = self._capture.get(cv2.CAP_PROP_POS_MSEC) / 1e3
        return Frame(cv2.cvtColor(picture, cv2.COLOR_BGR2GRAY), self._stamp)

    def now(self) -> float:
        return self._stamp


class _Webcam(_Video):
    def read(self) -> Frame:
        frame = super().read()
        if frame is None:
            raise HardwareError(f"The camera {self._name} sends no more frames. Check its cable.")
        age = time.monotonic() - frame.stamp  # Video4Linux stamps a frame as it leaves the camera.
        return Frame(frame.pixels, self.now() - (age if 0 <= age < _OLDEST_STAMP else 0.0))

    def now(self) -> float:
        return time.time()


class ImageFeed:
    """Frames that another thread receives from the topic `source`. Only the newest waits."""

    def __init__(self, source: str) -> None:
        self.source = source
        self._frames: queue.Queue[Frame | InputError] = queue.Queue(1)

    def put(self, frame: Frame | InputError) -> None:
        """Hand over a frame that is stamped by the wall clock, or the reason why a message is none."""
        with contextlib.suppress(queue.Empty):
            self._frames.get_nowait()
        self._frames.put(frame)

    def read(self) -> Frame:
        try:
            frame = self._frames.get(timeout=_TOPIC_PATIENCE)
        except queue.Empty:
            raise HardwareError(f"No images come on {self.source}. Start the camera's driver.") from None
        if isinstance(frame, InputError):
            raise frame
        return frame

    def now(self) -> float:
        return time.time()


def grey(data: Array, encoding: str, width: int, height: int, step: int) -> Array:
    """Return the bytes of a `sensor_msgs/Image`, with `step` of them in a row, as a grey picture."""
    if encoding not in _ENCODINGS:
        raise InputError(f"The images are encoded as {encoding[:40]!r}. Publish one of {', '.join(_ENCODINGS)}.")
    channels, conversion = _ENCODINGS[encoding]
    if (
        not (0 < min(width, height) <= max(width, height) <= LARGEST_SIDE and width * channels <= step)
        or len(data) != height * step
    ):
        raise InputError(f"An image of {width} by {height} pixels has {len(data)} bytes, or is too large.")
    picture = np.ascontiguousarray(data.reshape(height, step)[:, : width * channels]).reshape(height, width, channels)
    return picture[..., 0] if conversion is None else cv2.cvtColor(picture, conversion)


def decoded(data: Array) -> Array:
    """Return the bytes of a JPEG or a PNG as a grey picture."""
    picture = cv2.imdecode(data, cv2.IMREAD_GRAYSCALE) if len(data) else None
    if picture is None:
        raise InputError("A compressed image is neither JPEG nor PNG.")
    return picture


class VirtualSource:
    """A camera of a virtual robot in lockstep, which leaves each frame in a file.

    Args:
        channel: The line to the robot.
        order: Which camera, which file, and how large the markers are.
    """

    def __init__(self, channel: SideChannel, order: FilmOrder) -> None:
        self._channel = channel
        self._path = order.path
        self._order = order.model_dump_json().encode()

    def poll(self) -> Frame | None:
        """Return the newest frame if one has come, and let no time pass."""
        stamp = self._channel.ask(Request.FILM, len(self._order), self._order)
        return None if math.isnan(stamp) else Frame(np.load(self._path), stamp)

    def read(self) -> Frame:
        while (frame := self.poll()) is None:
            self._channel.ask(Request.SLEEP, self.now() + _VIRTUAL_STEP)
        return frame

    def now(self) -> float:
        return self._channel.ask(Request.SLEEP)


@contextlib.contextmanager
def open_source(
    name: str, size: Sequence[int] = USUAL_SIZE, channel: SideChannel | None = None, marker_size: float = 0.0
) -> Iterator[Source]:
    """Open a source of frames.

    Args:
        name: A webcam's number or device, a video file, `topic:NAME`, or one of `VIRTUAL`.
        size: The width and height to ask a webcam for [pixels].
        channel: The line to a virtual robot, for its cameras.
        marker_size: Of the markers that are stuck on a virtual robot [m].

    Raises:
        InputError: A file is no video, or a virtual camera has no virtual robot.
        HardwareError: A webcam is missing or busy.
    """
    with contextlib.ExitStack() as stack:
        if name in VIRTUAL:
            if channel is None:
                raise InputError(f"The camera {name} films a virtual robot. Use it with --port virtual[:N].")
            path = Path(stack.enter_context(tempfile.TemporaryDirectory()), "frame.npy")
            yield VirtualSource(channel, FilmOrder(camera=VIRTUAL.index(name), path=path, marker_size=marker_size))
        elif name.startswith(TOPIC):
            yield stack.enter_context(listening("ukemi.images", ImageFeed(name.removeprefix(TOPIC))))
        else:
            cv2.utils.logging.setLogLevel(cv2.utils.logging.LOG_LEVEL_SILENT)
            device = _device_of(name)
            capture = _open_webcam(device, size) if device else _open_video(Path(name))
            stack.callback(capture.release)
            yield (_Webcam if device else _Video)(capture, name)


def _open_webcam(device: Path, size: Sequence[int]) -> cv2.VideoCapture:
    if not device.exists():
        present = ", ".join(sorted(map(str, Path("/dev").glob("video*")))) or "none"
        raise HardwareError(f"There is no camera at {device}. Plug it in. This computer's cameras: {present}.")
    capture = cv2.VideoCapture(str(device), cv2.CAP_V4L2)
    if not capture.isOpened():
        raise HardwareError(
            f"The camera {device} cannot be opened. Close other programs that use it, and join the group video."
        )
    capture.set(cv2.CAP_PROP_FOURCC, cv2.VideoWriter.fourcc(*"MJPG"))  # Raw frames are too slow for USB 2.
    capture.set(cv2.CAP_PROP_FRAME_WIDTH, size[0])
    capture.set(cv2.CAP_PROP_FRAME_HEIGHT, size[1])
    capture.set(cv2.CAP_PROP_AUTOFOCUS, 0)  # Focusing changes the focal length.
    capture.set(cv2.CAP_PROP_BUFFERSIZE, 2)
    return capture


def _open_video(path: Path) -> cv2.VideoCapture:
    if not path.is_file():
        raise InputError(
            f"There is no video {path}. A source is a file, a webcam's number or device, {TOPIC}NAME, or "
            f"{' or '.join(VIRTUAL)}."
        )
    capture = cv2.VideoCapture(str(path.absolute()), cv2.CAP_FFMPEG)
    if not capture.isOpened():
        raise InputError(f"{path} cannot be read as a video. Convert it to MP4.")
    return capture
