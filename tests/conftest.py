import fcntl
import gc
import json
import os
import shutil
import signal

import numpy as np
import pytest

from tests.rig import Rig
from ukemi_cli.main import main
from ukemi_control.deploy import run, score_trial
from ukemi_control.tasks import Trace, Track, Walk
from ukemi_control.tendons.paths import circle
from ukemi_core.robot import load_robot
from ukemi_core.trial import load_trial
from ukemi_sim.bias import learn, load_bias

CORES = sorted(os.sched_getaffinity(0))


def pytest_configure(config):
    """Keep the developer's own calibrations out, also of fixtures that outlive a test."""
    os.environ["XDG_CONFIG_HOME"] = os.devnull
    signal.signal(signal.SIGINT, signal.default_int_handler)  # In a background job, children would ignore Ctrl-C.
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # Or hundreds of child processes would each compile the source.
    if config.getoption("numprocesses"):
        os.environ.update(UKEMI_THREADS="1", OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
    # A test and its virtual robot take turns thousands of times a trial, which is far quicker on one core.
    if worker := os.environ.get("PYTEST_XDIST_WORKER"):
        os.sched_setaffinity(0, [CORES[int(worker.removeprefix("gw")) % len(CORES)]])


def pytest_xdist_auto_num_workers():
    """One more than there are cores, because the ROS tests mostly wait."""
    return min(len(CORES) + 1, 8)


@pytest.fixture
def all_cores():
    """For tests whose processes run side by side in real time."""
    before = os.sched_getaffinity(0)
    os.sched_setaffinity(0, CORES)
    gc.disable()  # A full collection in a worker would silence the sensors that a test's threads play.
    yield
    gc.enable()
    os.sched_setaffinity(0, before)


@pytest.fixture(autouse=True)
def own_calibrations(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CONFIG_HOME", str(tmp_path / "config"))
    monkeypatch.setenv("HF_LEROBOT_HOME", str(tmp_path / "lerobot"))
    monkeypatch.delenv("HF_LEROBOT_CALIBRATION", raising=False)


@pytest.fixture
def make_rig():
    rigs = []

    def make(*arguments, **options):
        rigs.append(Rig(*arguments, **options))
        return rigs[-1]

    yield make
    for rig in rigs:
        rig.close()


@pytest.fixture(scope="session")
def bioloid():
    return load_robot("bioloid_gp")


@pytest.fixture(scope="session")
def pendulum():
    return load_robot("pendulum")


@pytest.fixture(scope="session")
def walk_policy(bioloid):
    return Walk().first_policy(bioloid)


@pytest.fixture(scope="session")
def track_policy(pendulum):
    return Track().first_policy(pendulum)


@pytest.fixture(scope="session")
def once(tmp_path_factory):
    """Make a file or a folder in whichever process of this run asks first, and return its path."""
    own = tmp_path_factory.getbasetemp()
    folder = own.parent if "PYTEST_XDIST_WORKER" in os.environ else own

    def made(name, make):
        with (folder / f"{name}.lock").open("w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            if not (folder / name).exists():
                make(folder / name)
        return folder / name

    return made


@pytest.fixture(scope="session")
def walked(once):
    """One walk of virtual unit 0. Tests must not change it."""
    return score_trial(load_trial(once("walked", lambda out: run("walk", out=out)) / "trial_001"))


@pytest.fixture(scope="session")
def swung(once):
    """One trial of the virtual pendulum. Tests must not change it."""
    return score_trial(load_trial(once("swung", lambda out: run("track", robot="pendulum", out=out)) / "trial_001"))


@pytest.fixture
def own_trial(swung, tmp_path):
    return shutil.copytree(swung.log, tmp_path / "trial")


@pytest.fixture(scope="session")
def walk_bias(walked, once):
    return load_bias(once("walk_bias.json", lambda path: learn(walked.log).save(path)))


@pytest.fixture(scope="session")
def swing_bias(swung, once):
    return load_bias(once("swing_bias.json", lambda path: learn(swung.log).save(path)))


@pytest.fixture
def ukemi(capsys, tmp_path, monkeypatch):
    """Run the command line in a scratch folder. Returns parsed JSON, text, or after a failure its message."""
    monkeypatch.chdir(tmp_path)

    def call(*arguments, code=0):
        exit_code = main([str(argument) for argument in arguments])
        out, err = capsys.readouterr()
        assert exit_code == code, err
        if code:
            assert not out
            return err.strip().splitlines()[-1]
        return json.loads(out) if "--json" in arguments else out

    return call


@pytest.fixture(scope="session")
def finger():
    return load_robot("tendon_finger")


@pytest.fixture(scope="session")
def trace_policy(finger):
    """One quick lap of a small circle."""
    return Trace.along(
        Trace().first_policy(finger), circle(np.array([0.055, -0.005, -0.047]), np.array([1, 1, -1]), 0.012, 2.5, 1)
    )
