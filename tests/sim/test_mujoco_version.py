import os
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

from tests.rig import SAMPLES
from ukemi_core.errors import InputError
from ukemi_core.mujoco_version import REQUIREMENT, check_mujoco_version

TRIAL = SAMPLES / "v1/walk_trial"


@pytest.fixture
def with_newer_mujoco(tmp_path):
    """Run Python where pip's record names MuJoCo 4.3.0."""
    record = tmp_path / "site/mujoco-4.3.0.dist-info"
    record.mkdir(parents=True)
    (record / "METADATA").write_text("Metadata-Version: 2.1\nName: mujoco\nVersion: 4.3.0\n")
    paths = os.pathsep.join(filter(None, [str(record.parent), os.environ.get("PYTHONPATH")]))

    def run(*arguments):
        command = [sys.executable, *map(str, arguments)]
        environment = os.environ | {"PYTHONPATH": paths}
        return subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True, timeout=120)

    return run


@pytest.mark.parametrize("version", ["3.3.7", "4.1.9", "4.3.0", "4.20.0", "5.2.0"])
def test_another_series_is_refused_by_name_with_the_cure(version):
    check_mujoco_version("4.2.7")
    with pytest.raises(InputError, match=f"MuJoCo {version} is installed.*pip install '{REQUIREMENT}'"):
        check_mujoco_version(version)


def test_pip_is_given_the_same_bound():
    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text())["project"]
    assert REQUIREMENT in project["optional-dependencies"]["sim"]


@pytest.mark.parametrize(
    "command",
    [
        ("transfer", "walk"),
        ("replay", TRIAL),
        ("virtual", "--link", "tty"),
        ("robot", "check", "pendulum"),
        ("run", "land"),
        ("run", "swim"),
        ("run", "track", "--robot", "pendulum"),
        ("servo", "read", "1"),
    ],
    ids=lambda command: command[0],
)
def test_a_command_that_simulates_refuses_it(with_newer_mujoco, command):
    done = with_newer_mujoco("-m", "ukemi_cli", *command)
    assert done.returncode == 2
    assert "MuJoCo 4.3.0" in done.stderr and "Traceback" not in done.stderr


def test_a_planner_is_refused_before_its_process_starts(with_newer_mujoco):
    code = (
        "from ukemi_control.plans.link import open_link; from ukemi_core.robot import load_robot\n"
        "with open_link(load_robot('pendulum'), simulated_time=False): pass"
    )
    done = with_newer_mujoco("-c", code)
    assert done.returncode == 1 and "InputError: MuJoCo 4.3.0" in done.stderr


def test_commands_that_do_not_simulate_ignore_it(with_newer_mujoco):
    assert with_newer_mujoco("-m", "ukemi_cli", "--help").returncode == 0
    done = with_newer_mujoco("-m", "ukemi_cli", "run", "track", "--robot", "pendulum", "--port", "no_device", "--yes")
    assert "no_device" in done.stderr and "MuJoCo" not in done.stderr


def test_no_address_is_taken_from_a_library_that_differs_from_pips_record():
    code = "import mujoco; mujoco.mj_versionString = lambda: '4.3.1'; import ukemi_sim.physics.native"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert "InputError: MuJoCo 4.3.1 is installed" in done.stderr
