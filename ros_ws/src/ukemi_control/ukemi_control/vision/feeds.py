"""Cameras beside a connected robot: they feed a rig's loop, or measure a walk."""

import contextlib
import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Iterator

from ukemi_control.vision.camera_file import CameraFile, load_cameras
from ukemi_control.vision.patterns import marker_names
from ukemi_control.vision.quality import quality_of
from ukemi_control.vision.sources import VIRTUAL, VirtualSource, is_recording, open_source
from ukemi_control.vision.tracker import Sample, Tracker
from ukemi_core.clock import Clock, RealClock
from ukemi_core.errors import HardwareError, InputError, UkemiError
from ukemi_core.files import PathLike
from ukemi_core.robot import Robot
from ukemi_core.side_channel import SideChannel
from ukemi_core.types import Array
from ukemi_core.worker import start_worker

_POLL_TIME = 0.005  # s
_START_TIME = 30.0  # Cameras that have sent nothing by then have failed [s].
_JUDGING_TIME = 0.7  # s


class Tracking(ABC):
    """Cameras whose markers are being tracked. It is a rig's `Camera`.

    Args:
        file: The cameras.
        clock: The robot's.
    """

    patience = 1.0

    def __init__(self, file: CameraFile, clock: Clock) -> None:
        self.source = " and ".join(file.sources)
        self.refusal = ""
        """Why markers are missing, if that is known."""
        self._file = file
        self._clock = clock

    @abstractmethod
    def newest(self) -> tuple[Sample, float] | None:
        """Return the newest sample and its age [s], or None if none has come since the last call."""

    def take(self) -> tuple[Array, float] | None:
        if (newest := self.newest()) is None:
            return None
        sample, age = newest
        self.refusal = sample.trouble
        return sample.position_in_base, age

    def _collect(self, duration: float) -> list[tuple[Sample, float]]:
        """Return the samples that come in a time [s] from now, with their ages."""
        self.newest()
        deadline = self._clock.now() + duration
        found = []
        while (now := self._clock.now()) < deadline:
            self._clock.sleep_until(now + _POLL_TIME)
            if newest := self.newest():
                found.append(newest)
        return found

    def notes(self, robot: Robot) -> list[str]:
        """Watch the robot at rest for a moment, and return the cameras' figures and any warnings."""
        collected = self._collect(_JUDGING_TIME)
        if len(collected) < 2:
            raise HardwareError(self.refusal or f"Hardly any frames come from {self.source}. Check the cameras.")
        samples, delays = zip(*collected, strict=True)
        return quality_of(samples, delays, robot, len(self._file.cameras)).lines()


class _VirtualCameras(Tracking):
    """In lockstep, time stands still while the frames are worked on."""

    def __init__(self, file: CameraFile, clock: Clock, robot: Robot, sources: list[VirtualSource]) -> None:
        super().__init__(file, clock)
        self._tracker = Tracker(file, marker_names(robot))
        self._sources = sources

    def newest(self) -> tuple[Sample, float] | None:
        for camera, source in enumerate(self._sources):
            if frame := source.poll():
                self._tracker.add(camera, frame)
        sample = self._tracker.sample()
        return sample and (sample, self._clock.now() - sample.stamp)


class Webcams(Tracking):
    """Tracks in a process of its own, which cannot hold up the loop. It waits for the first sample."""

    def __init__(self, file: CameraFile, robot: Robot) -> None:
        super().__init__(file, RealClock())
        self._lock = threading.Lock()
        self._sample: Sample | None = None
        self._failure: UkemiError | None = None
        self._heard = threading.Event()
        self._process, self._line = start_worker("ukemi_control.vision")
        self._line.send((file, robot))
        self._listener = threading.Thread(target=self._listen, name="camera", daemon=True)
        self._listener.start()

    def wait_for_frames(self) -> None:
        """Return once the cameras work, or raise the reason why they do not."""
        if not self._heard.wait(_START_TIME):
            raise HardwareError(f"No frames come from {self.source}. Check the cameras.")
        if self._failure:
            raise self._failure

    def newest(self) -> tuple[Sample, float] | None:
        with self._lock:
            sample = self._sample
            self._sample = None
        if self._failure:
            self.refusal = str(self._failure)
            return None
        return sample and (sample, max(time.time() - sample.stamp, 0.0))

    def close(self) -> None:
        """Let go of the cameras."""
        self._process.kill()
        self._process.wait()
        self._listener.join()
        self._line.close()

    def _listen(self) -> None:
        failure: UkemiError = HardwareError("The tracker's process has ended.")
        with contextlib.suppress(EOFError, OSError):
            while not isinstance(news := self._line.recv(), UkemiError):
                with self._lock:
                    self._sample = news
                self._heard.set()
            failure = news
        self._failure = failure
        self._heard.set()


@contextlib.contextmanager
def open_tracking(path: PathLike, robot: Robot, clock: Clock, channel: SideChannel | None) -> Iterator[Tracking]:
    """Open the cameras of a file, given the robot's clock, and the line to it if it is virtual.

    Raises:
        InputError: The file cannot be used, or its sources do not suit the port.
        HardwareError: A camera is missing.
    """
    file = load_cameras(path, robot)
    if recorded := [name for name in file.sources if is_recording(name)]:
        raise InputError(f"A robot needs live cameras, and {path} names the video {recorded[0]}. Edit its source.")
    is_in_lockstep = not isinstance(clock, RealClock)
    if any((name in VIRTUAL) != is_in_lockstep for name in file.sources):
        raise InputError(f"{path} names {', '.join(file.sources)}. Virtual cameras and --port virtual go together.")
    with contextlib.ExitStack() as stack:
        if is_in_lockstep:
            opening = (open_source(name, channel=channel, marker_size=file.marker_size) for name in file.sources)
            sources: list = [stack.enter_context(source) for source in opening]
            yield _VirtualCameras(file, clock, robot, sources)
        else:
            webcams = stack.enter_context(contextlib.closing(Webcams(file, robot)))
            webcams.wait_for_frames()
            yield webcams
