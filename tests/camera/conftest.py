import pytest

from benchmarks.camera import FINGER_BOARD, calibrated_cameras

UNIT = 5


@pytest.fixture(scope="session")
def finger_cameras(once, finger):
    """The file of virtual unit 5's two cameras. Tests must not change it."""
    return once("finger_cameras.json", lambda path: calibrated_cameras(finger, UNIT, 2, path, **FINGER_BOARD))


@pytest.fixture(scope="session")
def walk_camera(once, bioloid):
    return once("walk_camera.json", lambda path: calibrated_cameras(bioloid, UNIT, 1, path))
