import shutil

import numpy as np
import pytest

from ukemi_control.deploy import run
from ukemi_core.calibration import Calibration, ImuCalibration, JointCalibration
from ukemi_core.errors import InputError
from ukemi_core.robot import SHIPPED, load_robot
from ukemi_core.robot.bounds import impossible_number
from ukemi_core.trial import Header
from ukemi_sim.robots.check import check_robot


@pytest.mark.parametrize(
    ("robot", "file", "old", "new", "cause"),
    [
        ("pendulum", "robot.toml", "rate =", "max_temperature = 650\nrate =", "max_temperature: 650 °C is impossible"),
        ("pendulum", "robot.toml", "max_speed", "stiffness = 1e30, max_speed", "joints.swing.stiffness"),
        ("pendulum", "robot.toml", "max_speed", "stiffness = 1, damping = 1e9, max_speed", "joints.swing.damping"),
        ("pendulum", "robot.toml", "max_speed = 12.0", "max_speed = 1e-9", "joints.swing.max_speed"),
        ("pendulum", "robot.toml", "voltage = 12.0", "voltage = 12000", "voltage: 12000 V"),
        ("pendulum", "robot.toml", "min_voltage = 9.0", "min_voltage = 90", "min_voltage: a supply of 12 V never"),
        ("bioloid_gp", "robot.toml", "thigh = 0.076", "thigh = 76", "biped.thigh: 76 m"),
        ("bioloid_gp", "model.xml", 'mass="0.608"', 'mass="NaN"', 'line 20 has mass="NaN"'),
        ("bioloid_gp", "model.xml", 'pos="0 0 0.3027"', "pos='0 0 -inf'", 'line 18 has pos="0 0 -inf"'),
    ],
)
def test_an_impossible_setting_is_refused_by_name(tmp_path, robot, file, old, new, cause):
    folder = shutil.copytree(SHIPPED / robot, tmp_path / robot)
    (folder / file).write_text((folder / file).read_text().replace(old, new, 1))
    with pytest.raises(InputError, match=cause):
        load_robot(folder)
    assert not check_robot(folder)[0].warning


def test_a_trial_that_was_recorded_with_one_still_opens(pendulum):
    stored = Header(robot=pendulum.model_copy(update={"max_temperature": 1000.0})).model_dump_json()
    assert Header.model_validate_json(stored).robot.max_temperature == 1000


def test_only_numbers_in_a_model_are_judged(bioloid):
    assert impossible_number('<!-- mass="nan" --><body name="inf" class="nan"><joint range="-inf inf"/></body>') is None
    random, lines = np.random.default_rng(0), bioloid.model_xml.split("\n")
    assert impossible_number(bioloid.model_xml) is None
    for line in random.choice([place for place, text in enumerate(lines) if ' pos="' in text], 20):
        word = random.choice(["nan", "inf", "-NAN", "1e300"])
        spoilt = [*lines[:line], lines[line].replace(' pos="', f' pos = "{word} '), *lines[line + 1 :]]
        assert impossible_number("\n".join(spoilt)).startswith(f"line {line + 1} has pos=")


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"joints": {"swing": JointCalibration(zero=0, direction=1, limits=(0.1, 2))}}, "swing, .* leave out its rest"),
        ({"imu": ImuCalibration(gyro_bias=(0, 57, 0))}, "imu.gyro_bias"),
    ],
)
def test_an_impossible_calibration_is_refused_before_the_robot_moves(tmp_path, keys, cause):
    Calibration(robot="pendulum", **keys).save(tmp_path / "calibration.toml")
    with pytest.raises(InputError, match=cause):
        run("track", robot="pendulum", calibration=tmp_path / "calibration.toml", out=tmp_path / "trials")
    assert not (tmp_path / "trials").exists()
