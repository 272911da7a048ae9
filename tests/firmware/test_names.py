"""Registers by the maker's names and by address."""

import random

import pytest

from ukemi_core.errors import InputError
from ukemi_dynamixel.models import models, table_of
from ukemi_firmware.names import find_register

RACK = "--robot", "servo_rack"

# Each name with its address, as the e-Manual's text refers to registers.
CLASSIC = """Model Number(0), Firmware Version(2), ID(3), Baud Rate(4), Return Delay Time(5), CW Angle Limit(6),
    CCW Angle Limit(8), Shutdown(18), Torque Enable(24), LED(25), Goal Position(30), Moving Speed(32)"""
PROTOCOL_1 = f"""{CLASSIC}, Temperature Limit(11), Min Voltage Limit(12), Max Voltage Limit(13), Max Torque(14),
    Status Return Level(16), Alarm LED(17), Torque Limit(34), Present Position(36), Present Speed(38), Present Load(40),
    Present Voltage(42), Present Temperature(43), Registered(44), Moving(46), Lock(47), Punch(48)"""
X_SERIES = """Model Number(0), Model Information(2), Firmware Version(6), ID(7), Baud Rate(8), Return Delay Time(9),
    Drive Mode(10), Operating Mode(11), Secondary(Shadow) ID(12), Protocol Type(13), Homing Offset(20),
    Moving Threshold(24), Temperature Limit(31), Max Voltage Limit(32), Min Voltage Limit(34), PWM Limit(36),
    Velocity Limit(44), Max Position Limit(48), Min Position Limit(52), Shutdown(63), Torque Enable(64), LED(65),
    Status Return Level(68), Registered Instruction(69), Hardware Error Status(70), Velocity I Gain(76),
    Velocity P Gain(78), Position D Gain(80), Position I Gain(82), Position P Gain(84), Feedforward 2nd Gain(88),
    Feedforward 1st Gain(90), Bus Watchdog(98), Goal PWM(100), Goal Velocity(104), Profile Acceleration(108),
    Profile Velocity(112), Goal Position(116), Realtime Tick(120), Moving(122), Moving Status(123), Present PWM(124),
    Present Velocity(128), Present Position(132), Velocity Trajectory(136), Position Trajectory(140),
    Present Input Voltage(144), Present Temperature(146)"""
MANUALS = {
    "AX-12A": f"""{PROTOCOL_1}, CW Compliance Margin(26), CCW Compliance Margin(27), CW Compliance Slope(28),
        CCW Compliance Slope(29)""",
    "MX-106": f"""{PROTOCOL_1}, Drive Mode(10), Multi Turn Offset(20), Resolution Divider(22), D Gain(26), I Gain(27),
        P Gain(28), Realtime Tick(50), Current(68), Torque Ctrl Mode Enable(70), Goal Torque(71),
        Goal Acceleration(73)""",
    "XL-320": f"""{CLASSIC}, Control Mode(11), Temperature Limit(12), Min Voltage Limit(13), Max Voltage Limit(14),
        Max Torque(15), Status Return Level(17), D Gain(27), I Gain(28), P Gain(29), Torque Limit(35),
        Present Position(37), Present Speed(39), Present Load(41), Present Voltage(45), Present Temperature(46),
        Registered Instruction(47), Moving(49), Hardware Error Status(50), Punch(51)""",
    "XL330": f"""{X_SERIES}, Current Limit(38), Startup Configuration(60), PWM Slope(62), Goal Current(102),
        Present Current(126), Backup Ready(147)""",
    "MX-28(2.0)": f"{X_SERIES}, Acceleration Limit(40), Present Load(126)",
}


def test_the_commands_take_the_makers_names_and_addresses(ukemi):
    found = ukemi("servo", "read", 5, "present_position", "profile_velocity", "bus_watchdog", *RACK, "--json")
    assert list(found["registers"]) == ["position", "profile_speed", "watchdog"]
    assert list(ukemi("servo", "read", 5, 132, *RACK, "--json")["registers"]) == ["position"]
    written = ukemi("servo", "write", 5, "Position P Gain", 700, *RACK, "--json")
    assert written["registers"]["p_gain"]["count"] == 700


@pytest.mark.parametrize("model", MANUALS)
def test_every_register_has_the_name_of_its_manual(model):
    table = table_of(model)
    reached = set()
    for entry in MANUALS[model].split(","):
        name, _, address = entry.strip().removesuffix(")").rpartition("(")
        for spelling in (entry, name, name.upper(), name.lower().replace(" ", "_"), address, hex(int(address))):
            reached.add(found := find_register(table, spelling))
            assert table[found].address == int(address)
    assert reached == set(table.registers)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("present_postion", "Did you mean position"),
        ("Profile Velocty", "Did you mean profile_speed"),
        ("Present Load", "Only other models have it"),
        ("133", "inside position, which begins at 132"),
        ("150", "nearest is backup_ready, at 147"),
        ("Goal Position(30)", "is at address 116"),
        ("", "no register named"),
    ],
)
def test_a_slip_is_refused_with_the_nearest_match(text, cause):
    with pytest.raises(InputError, match=cause):
        find_register(table_of("XM430"), text)


@pytest.mark.parametrize("model", models())
def test_a_damaged_name_never_finds_another_register(model):
    table = table_of(model)
    draw = random.Random(model)
    for name, register in table.registers.items():
        assert find_register(table, name) == find_register(table, register.address) == name
        place = draw.randrange(len(name) + 1)
        damaged = name[:place] + draw.choice("q7() _-é\0") + name[place:]
        try:
            assert find_register(table, damaged) == name
        except InputError as refusal:
            assert "Did you mean" in str(refusal)
