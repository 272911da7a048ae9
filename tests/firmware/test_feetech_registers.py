"""Reading and writing the registers of Feetech's servos. A docstring names the report of a user's fault."""

import math

import pytest

from tests.rig import bench_of, tamper
from ukemi_core.errors import HardwareError, InputError
from ukemi_dynamixel.models import table_of
from ukemi_firmware import registers
from ukemi_firmware.monitor import watch
from ukemi_firmware.names import find_register

BOTH = pytest.mark.parametrize("servo", ["STS3215", "SCS0009"])

# LeRobot's name for each register, with its address.
SHARED = """Firmware_Major_Version(0) Firmware_Minor_Version(1) Model_Number(3) ID(5) Baud_Rate(6) Return_Delay_Time(7)
    Response_Status_Level(8) Min_Position_Limit(9) Max_Position_Limit(11) Max_Temperature_Limit(13)
    Max_Voltage_Limit(14) Min_Voltage_Limit(15) Max_Torque_Limit(16) Phase(18) Unloading_Condition(19)
    LED_Alarm_Condition(20) P_Coefficient(21) D_Coefficient(22) I_Coefficient(23) Minimum_Startup_Force(24)
    CW_Dead_Zone(26) CCW_Dead_Zone(27) Torque_Enable(40) Acceleration(41) Goal_Position(42) Goal_Velocity(46)
    Present_Position(56) Present_Velocity(58) Present_Load(60) Present_Voltage(62) Present_Temperature(63) Status(65)
    Moving(66)"""
LEROBOT = {
    "STS3215": f"""{SHARED} Protection_Current(28) Angular_Resolution(30) Homing_Offset(31) Operating_Mode(33)
        Protective_Torque(34) Protection_Time(35) Overload_Torque(36) Over_Current_Protection_Time(38)
        Velocity_closed_loop_P_proportional_coefficient(37) Velocity_closed_loop_I_integral_coefficient(39)
        Goal_Time(44) Torque_Limit(48) Lock(55) Present_Current(69) Goal_Position_2(71) Moving_Velocity_Threshold(80)
        DTs(81) Velocity_Unit_factor(82) Hts(83) Maximum_Velocity_Limit(84) Maximum_Acceleration(85)
        Acceleration_Multiplier(86)""",
    "SCS0009": f"""{SHARED} Protective_Torque(37) Protection_Time(38) Running_Time(44) Lock(48) Sync_Write_Flag(64)
        PWM_Maximum_Step(78) Moving_Velocity_Threshold*50(79) DTs(80) Minimum_Velocity_Limit*50(81)
        Maximum_Velocity_Limit*50(82) Acceleration_2(83)""",
}


@BOTH
def test_every_register_is_read_by_lerobots_name(make_desk, servo):
    names, addresses = zip(*(entry.removesuffix(")").split("(") for entry in LEROBOT[servo].split()), strict=True)
    values = registers.read(make_desk(servo).bench, 1, names)
    assert [value.address for value in values] == list(map(int, addresses))


def test_feetechs_names_find_nothing_on_a_dynamixel():
    with pytest.raises(InputError, match="no register named 'Goal_Time'"):
        find_register(table_of("XM430"), "Goal_Time")
    with pytest.raises(InputError, match="Only other models have it"):
        find_register(table_of("SCS0009"), "Operating_Mode")


@BOTH
@pytest.mark.parametrize("shown", [20, 50])
@pytest.mark.parametrize("reply_level", [0, 1])
def test_a_setting_reaches_the_eeprom_even_if_the_ram_shows_it_already(make_desk, servo, shown, reply_level):
    desk = make_desk(servo, fault=["loss=0.05"])
    desk.servo["p_gain"] = shown
    desk.servo["reply_level"] = reply_level
    assert registers.write(desk.bench, 1, "P_Coefficient", 50).count == 50
    assert desk.servo["lock"] == 1
    desk.servo.boot(0.0)
    assert desk.servo["p_gain"] == 50


def test_a_setting_above_the_ram_is_stored_and_backed_up_too(make_desk, tmp_path):
    desk = make_desk("STS3215")
    registers.write(desk.bench, 1, "Maximum_Acceleration", 254, raw=True)
    desk.servo.boot(0.0)
    assert desk.servo["max_acceleration"] == 254
    assert '"max_acceleration": 100' in (tmp_path / "backup_001.json").read_text()


def test_the_lock_is_closed_again_after_a_write_that_fails(make_desk):
    desk = make_desk("STS3215")
    with pytest.raises(InputError, match="takes 0 to 254"):
        desk.bench.find(1).write("p_gain", 300)
    assert desk.servo["lock"] == 1
    assert desk.servo.eeprom_writes == 0


@pytest.mark.parametrize(("value", "raw"), [("128", False), ("0x80", False), (128, True)])
def test_128_in_the_torque_register_is_refused_with_its_meaning(make_desk, value, raw):
    desk = make_desk("STS3215")
    with pytest.raises(InputError, match="redefine the present position as the middle"):
        registers.write(desk.bench, 1, "Torque_Enable", value, raw)
    with pytest.raises(InputError, match="redefine the present position as the middle"):
        desk.bench.find(1).write("torque_enable", 128)
    assert desk.servo.eeprom_writes == 0


@pytest.mark.parametrize(
    ("servo", "name", "value", "cause"),
    [
        ("STS3215", "Homing_Offset", 2114, "from -2047 to 2047"),
        ("STS3215", "Maximum_Acceleration", 306, "from 0 to 254"),
        ("STS3215", "Operating_Mode", 4, r"3 \(step\)"),
        ("STS3215", "Goal_Position", 5000, "takes goals from"),
        ("STS3215", "Baud_Rate", 8, "from 0 to 7"),
        ("STS3215", "ID", 253, "0 to 252"),
        ("STS3215", "Present_Position", 0, "read-only"),
        ("SCS0009", "Goal_Position", 1024, "from 0 to 1023"),
    ],
)
def test_the_tools_refuse_what_the_servo_would_not(make_desk, servo, name, value, cause):
    """huggingface/lerobot#1296, #673"""
    desk = make_desk(servo)
    with pytest.raises(InputError, match=cause):
        registers.write(desk.bench, 1, name, value, raw=True)
    assert desk.servo.eeprom_writes == 0
    assert desk.rig.limp


@BOTH
def test_a_goal_switches_torque_on_and_says_so(make_desk, servo):
    desk = make_desk(servo)
    registers.write(desk.bench, 1, "Goal_Position", "-30deg")
    assert desk.has_stated("switches its torque on")
    desk.rig.wait(1.0)
    assert desk.rig.angles[0] == pytest.approx(-0.52, abs=0.12)  # The arm sags.


@pytest.mark.parametrize(("servo", "mode"), [("STS3215", None), ("STS3215", "step"), ("SCS0009", None)])
def test_torque_comes_on_without_a_jump(make_desk, servo, mode):
    desk = make_desk(servo)
    if mode:
        registers.write(desk.bench, 1, "Operating_Mode", mode)
    registers.write(desk.bench, 1, "Torque_Enable", "on")
    desk.rig.wait(0.5)
    assert not desk.rig.limp
    assert abs(desk.rig.angles[0]) < 0.05


@BOTH
def test_no_goal_wakes_a_servo_that_has_let_go(make_desk, servo):
    desk = make_desk(servo, fault=["overheat=1"])
    with pytest.raises(HardwareError, match=r"raises an alarm \(overheating\)"):
        registers.write(desk.bench, 1, "goal_position", "10deg")
    assert desk.servo["goal_position"] == 0


def test_a_wheel_turns_backwards_at_a_negative_speed(make_desk):
    desk = make_desk("STS3215")
    registers.write(desk.bench, 1, "Operating_Mode", "velocity")
    assert desk.has_stated("turns without end")
    registers.write(desk.bench, 1, "Goal_Velocity", "-1rad/s")
    desk.rig.wait(0.5)
    assert registers.read(desk.bench, 1, ["Present_Velocity"])[0].value == pytest.approx(-1, abs=0.3)


def test_an_scs_in_wheel_mode_names_the_register_that_it_follows(make_desk):
    desk = make_desk("SCS0009")
    registers.write(desk.bench, 1, "max_position", 0, raw=True)
    with pytest.raises(InputError, match="Write goal_time"):
        registers.write(desk.bench, 1, "goal_position", 0)


def test_sweeping_the_offset_shifts_the_reading_and_never_moves_the_joint(make_desk):
    """pollen-robotics/rustypot#96"""
    desk = make_desk("STS3215", encoder_noise=0.0)
    start = registers.read(desk.bench, 1, ["position"])[0].count
    for offset in (-600, -100, 100, 600):
        registers.write(desk.bench, 1, "torque_enable", 1)
        registers.write(desk.bench, 1, "Homing_Offset", offset, raw=True)
        assert desk.has_stated("torque goes off") and desk.has_stated("LeRobot")
        desk.rig.wait(0.3)
        assert registers.read(desk.bench, 1, ["position"])[0].count == pytest.approx(start - offset, abs=10)
        assert abs(desk.rig.angles[0]) < 0.05


def test_a_position_below_zero_is_shown_so_and_gets_no_torque(make_desk):
    """strands-labs/robots#3387, huggingface/lerobot#1296"""
    desk = make_desk("STS3215")
    desk.servo.store("phase", 12 | 16)
    desk.rig.plant.pose(0, -math.pi - 0.15)
    assert registers.read(desk.bench, 1, ["position"])[0].count == pytest.approx(-98, abs=30)
    assert next(watch(desk.bench, [1]))[0].counts["position"] < 0
    desk.rig.plant.pose(0, -math.pi - 0.15)
    with pytest.raises(HardwareError, match="counts turns"):
        registers.write(desk.bench, 1, "torque_enable", 1)
    assert desk.rig.limp


def test_a_stale_reply_of_two_bytes_is_not_read_as_a_register_of_one(make_desk):
    """huggingface/lerobot#673"""
    desk = make_desk("STS3215")
    device = desk.bench.find(1)
    tamper(desk.rig, lambda at, reply: [(at, bytes([0xFF, 0xFF, 1, 4, 0, 0x32, 0x01, 0xC7])), (at + 1e-4, reply)])
    assert device.read("max_acceleration") == 100


def test_an_overload_is_seen_by_read_and_by_the_monitor(make_desk):
    """pollen-robotics/rustypot#126"""
    desk = make_desk(robot=bench_of("SCS0009", "STS3215", "AX-12A"), fault=["overload=1", "overload=2"])
    assert registers.read(desk.bench, 2, ["Status"])[0].bits == ("overload",)
    assert "raises an alarm: overload" in desk.lines[-1]
    states = next(watch(desk.bench))
    assert [state.alarms for state in states] == [("overload",), ("overload",), ()]
    assert [state.counts["position"] for state in states] == pytest.approx([512, 2048, 512], abs=20)


def test_a_voltage_limit_that_disguises_the_winding_is_stated(make_desk):
    desk = make_desk("STS3215-7.4V")
    registers.write(desk.bench, 1, "Max_Voltage_Limit", "13V")
    assert desk.has_stated("then takes it for an STS3215,")
