import json

import numpy as np
import pytest

from tests.rig import shared
from ukemi_core.errors import InputError
from ukemi_sim.bias import learn
from ukemi_sim.logs import load_logs
from ukemi_sim.logs.bam import load_bam
from ukemi_sim.physics.simulation import build_scene, link_inertia
from ukemi_sim.replay import replay


def write_bam(path, entries=None, **header):
    if entries is None:
        entries = [
            {"timestamp": 3 + t, "position": 0.5, "speed": 0, "goal_position": 0.5, "torque_enable": t < 0.5, "load": 0}
            for t in np.linspace(0, 1, 101).tolist()
        ]
    content = {"mass": 0.2, "length": 0.1, "kp": 400, "vin": 7.4, "motor": "xl330", "entries": entries} | header
    path.write_text(json.dumps({key: value for key, value in content.items() if value is not None}))
    return path


@pytest.mark.parametrize("key", ["arm_mass", "arm-mass"])
def test_the_header_becomes_the_robot(tmp_path, key):
    log = load_bam(write_bam(tmp_path / "a.json", **{key: 0.06}))
    assert (log.robot.joints[0].servo, log.robot.joints[0].gain, log.voltage, log.time[0]) == ("XL330", 400, 7.4, 0)
    assert link_inertia(build_scene(log.robot))[0] == pytest.approx(
        (0.2 + 0.06 / 3) * 0.1**2 + 0.4 * 0.2 * 0.01825**2, rel=1e-4
    )


def test_gain_voltage_and_torque_off_all_act(tmp_path):
    headers = {}, {"kp": 200}, {"vin": 3.7}
    usual, soft, weak = replay([write_bam(tmp_path / f"{i}.json", **header) for i, header in enumerate(headers)])
    sag = [0.5 - one.simulated[49, 0] for one in (usual, soft, weak)]
    assert sag[1] == pytest.approx(sag[2]) == pytest.approx(1.75 * sag[0], rel=0.15)
    assert usual.simulated.min() < -0.3


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"entries": []}, "empty"),
        ({"length": None}, "length: Field required"),
        ({"mass": -1}, "mass"),
        ({"entries": [{"timestamp": 0, "position": float("nan"), "goal_position": 0}]}, "entries.0.position"),
        ({"entries": [{"timestamp": t, "position": 0, "goal_position": 0} for t in (0, 2, 1)]}, "backwards at entry 2"),
        ({"entries": [{"timestamp": t, "position": 0, "goal_position": 0} for t in (0, 6000)]}, "in seconds"),
        ({"entries": [{"timestamp": t, "position": 90, "goal_position": 0} for t in (0, 1)]}, "radians"),
    ],
)
def test_a_bad_log_names_its_fault(tmp_path, changes, cause):
    with pytest.raises(InputError, match=cause):
        load_bam(write_bam(tmp_path / "a.json", **changes))


def test_logs_of_two_servos_make_no_bias(tmp_path):
    with pytest.raises(InputError, match="one bias for each"):
        learn([write_bam(tmp_path / "a.json"), write_bam(tmp_path / "b.json", motor="sts3032")])


@pytest.mark.parametrize(("folder", "count"), [("xl330_pendulum", 12), ("sts3032_pendulum", 64), ("xl330_light", 4)])
def test_every_real_log_opens_and_replays(folder, count):
    replays = replay(load_logs(shared(folder)))
    assert len(replays) == count
    assert all(0 < one.error < np.pi and 5.9 < one.log.duration < 6.1 for one in replays)


@pytest.mark.parametrize(("reported", "is_doubted"), [(7.3, False), (73, False), (5.0, True)])
def test_a_header_whose_voltage_the_servo_contradicts_is_doubted(tmp_path, reported, is_doubted):
    entries = [{"timestamp": t, "position": 0, "goal_position": 0, "input_volts": reported} for t in (0, 1)]
    path = write_bam(tmp_path / "a.json", entries)
    assert any("--voltage" in note for note in load_bam(path).notes) == is_doubted
    assert not load_bam(path, voltage=5.0).notes
