"""Sixteen AX servos behind an adapter as slow as a U2D2."""

import numpy as np
import pytest

from ukemi_control.deploy import record_trial, score_trial
from ukemi_control.tasks import Track, Walk
from ukemi_core.errors import HardwareError
from ukemi_firmware.doctor import doctor
from ukemi_firmware.views import print_report
from ukemi_sim.virtual.unit import Unit


def test_units_have_adapters_of_up_to_a_millisecond(bioloid):
    assert 0.00095 < max(Unit.draw(bioloid, unit).usb_latency for unit in range(50)) <= 0.001


@pytest.mark.parametrize("task", [Walk(), Track()], ids=["walk", "track"])
def test_the_rate_is_kept_by_reading_the_arms_less_often(make_rig, tmp_path, task):
    rig = make_rig("bioloid_gp", usb_latency=0.001)
    connection = rig.connection()
    trial = record_trial(connection, task.first_policy(rig.robot), tmp_path / "trial")
    legs = rig.robot.indices(rig.robot.leg_joint_names)
    assert connection.chain.read_time > 0.0195
    assert score_trial(trial).ticks_kept > 0.99 and not trial.fell
    assert trial.age[:, legs].max() < 0.02 < trial.age.max() < 0.085
    assert not connection.chain.lost_packets.any()


def test_a_bus_with_room_reads_every_joint_at_every_tick(make_rig, walk_policy, tmp_path):
    trial = record_trial(make_rig("bioloid_gp", usb_latency=0.0005).connection(), walk_policy, tmp_path / "trial")
    assert trial.age.max() < 0.02


@pytest.mark.parametrize("at", np.arange(3.0, 3.08, 0.02))
def test_an_idle_joint_that_restarts_gets_no_goal(make_rig, walk_policy, tmp_path, at):
    rig, woke = make_rig("bioloid_gp", fault=[f"brownout=5@{at}"], usb_latency=0.001), []
    rig.plant.later(at + 0.4, lambda: woke.append(rig.devices[5]["torque_enable"]))
    with pytest.raises(HardwareError, match=r"r_elbow \(ID 5\) lost power and restarted"):
        record_trial(rig.connection(), walk_policy, tmp_path / "trial")
    assert woke == [0]


@pytest.mark.parametrize(
    ("latency", "margin", "kinds", "healthy"),
    [(0.0004, 0.45, [], True), (0.0008, 0.11, ["margin"], True), (0.0013, -0.32, ["rate"], False)],
)
def test_the_doctor_states_the_margin(make_rig, tmp_path, latency, margin, kinds, healthy):
    report = doctor(make_rig("bioloid_gp", usb_latency=latency).workbench(tmp_path))
    assert report.to_json()["margin"] == pytest.approx(margin, abs=0.03)
    assert ([finding.kind for finding in report.findings], report.healthy) == (kinds, healthy)


def test_the_doctor_does_not_call_a_full_bus_ready(ukemi):
    shown = ukemi("servo", "doctor", "--port", "virtual+latency=0.00085")
    assert "Margin: " in shown and "nearly full" in shown and "ready" not in shown


def test_the_doctor_prints_no_negative_margin(make_rig, tmp_path, capsys):
    rig = make_rig("bioloid_gp", usb_latency=0.0013)
    print_report(doctor(rig.workbench(tmp_path)), rig.robot, False)
    assert "Margin: none. Reading every servo and sending its goal takes 1.3" in capsys.readouterr().out


def test_a_slow_spell_at_the_start_is_no_slow_bus(make_rig):
    assert make_rig("bioloid_gp", fault=["latency=0.003", "latency=0.0005@2"]).connection().chain.read_time < 0.02
    with pytest.raises(HardwareError, match="too long for 50 Hz"):
        make_rig("bioloid_gp", fault=["latency=0.003"]).connection()
