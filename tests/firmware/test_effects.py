"""Side effects of writes: each is stated in the question and in the output, and none makes a servo jump."""

import math

import pytest

from ukemi_firmware import recovery
from ukemi_firmware.addresses import set_id
from ukemi_firmware.registers import write
from ukemi_firmware.restore import back_up, restore

FAMILIES = ["AX-12A", "MX-106", "XL-320", "XM430", "MX-64(2.0)"]


def test_a_speed_that_switches_torque_on_says_so_in_the_output(ukemi):
    command = "servo", "write", 1, "moving_speed", "10rpm", "--robot", "servo_rack"
    assert "torque_enable" in ukemi(*command)
    written = ukemi(*command, "--json")
    assert written["also_changed"]["torque_enable"]["count"] == 1
    assert "This write switches its torque on." in written["effects"]


@pytest.mark.parametrize(
    ("model", "name", "value"),
    [
        *[(model, "moving_speed", "10rpm") for model in ("AX-12A", "MX-28", "XL-320")],
        *[("XM430", name, value) for name, value in [("goal_pwm", "90%"), ("goal_current", "1A"), ("goal_speed", 1)]],
    ],
)
def test_a_write_that_switches_torque_on_says_so_and_forgets_the_old_goal(make_desk, model, name, value):
    desk = make_desk(model)
    if model == "XM430":
        write(desk.bench, 1, "drive_mode", "torque on by goal")
        assert desk.has_stated("writing any goal switches its torque on")
    desk.rig.plant.pose(0, math.radians(60))
    before = desk.rig.angles[0]
    write(desk.bench, 1, name, value)
    assert desk.has_stated("switches its torque on")
    assert desk.has_stated("goal_position is set to where it is")
    desk.rig.wait(0.5)
    assert not desk.rig.limp
    assert desk.rig.angles[0] == pytest.approx(before, abs=0.15)


def test_torque_by_goal_does_not_start_an_old_current(make_desk):
    desk = make_desk("XM430")
    write(desk.bench, 1, "operating_mode", "current")
    write(desk.bench, 1, "drive_mode", 8)
    assert desk.servo["goal_current"] == desk.servo["current_limit"]
    write(desk.bench, 1, "goal_pwm", "50%")
    assert desk.has_stated("goal_current is set to 0")
    assert desk.servo["goal_current"] == 0


@pytest.mark.parametrize("model", FAMILIES)
@pytest.mark.parametrize("holding", [False, True])
def test_no_write_changes_another_setting_unannounced(make_desk, model, holding):
    desk = make_desk(model)
    servo = desk.servo
    writable = [name for name, register in servo.table.registers.items() if register.range]
    for name in writable:
        if name in ("id", "baud", "protocol", "lock", "watchdog"):
            continue
        write(desk.bench, 1, "torque_enable", int(holding))
        before = {other: servo[other] for other in writable}
        choices = [count for count in servo.table.choices(name) if count and count != before[name]]
        nudged = before[name] - 1 if before[name] > servo.table[name].range[0] and before[name] else before[name] + 1
        desk.lines.clear()
        written = write(desk.bench, 1, name, choices[0] if choices else nudged, raw=True)
        changed = {other for other in writable if servo[other] != before[other]} - {name}
        assert changed <= {other.name for other in written.also_changed}, name
        assert "torque_enable" not in changed or "torque" in " ".join(desk.lines), name
        write(desk.bench, 1, name, before[name], raw=True)


def test_a_change_of_mode_says_that_it_resets_gains_and_torque(make_desk):
    desk = make_desk("XL430")
    write(desk.bench, 1, "p_gain", 300)
    write(desk.bench, 1, "torque_enable", 1)
    written = write(desk.bench, 1, "operating_mode", "velocity")
    assert desk.has_stated("resets speed_i_gain, speed_p_gain, d_gain, i_gain, p_gain, goal_pwm, profile")
    assert "Torque may go off" in desk.questions[-1]
    assert "goes off and stays off" in " ".join(desk.lines)
    assert {"p_gain": 640, "torque_enable": 0}.items() <= {one.name: one.count for one in written.also_changed}.items()


def test_a_new_id_says_that_torque_goes_off(make_desk):
    desk = make_desk("XM430")
    write(desk.bench, 1, "torque_enable", 1)
    set_id(desk.bench, 1, 9)
    assert desk.rig.limp
    assert "goes off and stays off" in desk.lines[-1]


@pytest.mark.parametrize("model", ["AX-12A", "MX-28"])
def test_a_servo_that_holds_does_not_spin_off_as_it_becomes_a_wheel(make_desk, model):
    desk = make_desk(model)
    joint = back_up(desk.bench)
    write(desk.bench, 1, "moving_speed", "30rpm")
    write(desk.bench, 1, "max_position", 0, raw=True)
    assert desk.has_stated("In wheel mode it turns without end")
    assert desk.has_stated("torque goes off")
    assert desk.rig.limp

    write(desk.bench, 1, "torque_enable", 1)
    assert desk.has_stated("It follows its moving_speed of")
    restore(desk.bench, joint)
    assert "ID 1: It leaves wheel mode" in " ".join(desk.lines)
    assert desk.rig.limp


@pytest.mark.parametrize(
    ("model", "name", "value", "words"),
    [
        ("AX-12A", "goal_position", "10deg", "switches its torque on"),
        ("AX-12A", "lock", "on", "until the power is switched off"),
        ("AX-12A", "torque_limit", 0, "it is limp"),
        ("AX-12A", "max_torque", "50%", "at the next power-up"),
        ("AX-12A", "cw_slope", 40, "rounds the slope down"),
        ("AX-12A", "temperature_limit", 5, "raises an alarm"),
        ("AX-12A", "min_voltage", 15, "min_voltage then lies above max_voltage"),
        ("XL-320", "max_voltage", 6.5, "raises an alarm"),
        ("MX-64", "torque_mode", "on", "follows goal_current"),
        ("MX-64", "goal_current", "0.1A", "no effect outside torque mode"),
        ("XM430", "goal_position", "10deg", "torque is off, so it stays"),
        ("XM430", "goal_speed", "10rpm", "no effect in position mode"),
        ("XM430", "homing_offset", "100deg", "no effect in position mode beyond ±90.0°"),
        ("XM430", "drive_mode", "reverse", "clockwise is positive"),
        ("XM430", "drive_mode", 4, "profile_speed is the time of a move"),
        ("XM430", "startup_configuration", "torque on", "comes on by itself"),
    ],
)
def test_a_side_effect_is_stated(make_desk, model, name, value, words):
    desk = make_desk(model)
    written = write(desk.bench, 1, name, value)
    assert any(words in sentence for sentence in written.effects)
    assert words in " ".join(desk.lines)
    assert all(words in question for question in desk.questions)


def test_a_servo_that_starts_with_torque_is_announced_at_a_reboot_and_limp_after_recovery(make_desk):
    desk = make_desk("XM430")
    desk.servo["startup_configuration"] = 1
    recovery.reboot(desk.bench, 1)
    assert desk.has_stated("comes on by itself")
    assert not desk.rig.limp
    desk.servo.overload(0.0)
    recovery.recover(desk.bench, [1])
    assert desk.rig.limp
