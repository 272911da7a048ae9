"""The process that tracks beside a robot's loop. `feeds.Webcams` starts it."""

import contextlib

import cv2

from ukemi_control.vision.tracking import track
from ukemi_core.errors import UkemiError, missing_extra
from ukemi_core.worker import line_to_parent


def main() -> None:
    line = line_to_parent()
    cv2.setNumThreads(1)  # The other cores are the loop's.
    try:
        for sample, _ in track(*line.recv()):
            line.send(sample)
    except ModuleNotFoundError as error:
        line.send(missing_extra(error))
    except UkemiError as error:
        line.send(error)


if __name__ == "__main__":
    with contextlib.suppress(ConnectionError, EOFError):  # The parent is gone.
        main()
