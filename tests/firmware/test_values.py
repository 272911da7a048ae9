"""What counts mean: special counts, bits, choices, and the modes that change a register's meaning."""

import math
import random

import pytest

from ukemi_core.errors import HardwareError, InputError
from ukemi_dynamixel.models import models, table_of
from ukemi_dynamixel.table import load_table
from ukemi_firmware import meanings, units
from ukemi_firmware.monitor import watch
from ukemi_firmware.registers import read, write
from ukemi_firmware.restore import back_up, diff

RACK = "--robot", "servo_rack"
MODELS = pytest.mark.parametrize("model", models())
CLASSIC_FAULTS = ["voltage", "angle limit", "overheating", "range", "checksum", "overload", "instruction"]


def in_every_mode(model):
    """Yield a model's plain table, and its table in each of its modes."""
    table = table_of(model)
    yield table
    for name, mode in table.modes.items():
        if all(register in table for register in mode.when):
            counts = {register: units.parse(table, register, held, raw=True) for register, held in mode.when.items()}
            configured = table.configured(counts)
            assert name in configured.active_modes
            yield configured


def read_one(desk, name):
    return read(desk.bench, 1, [name])[0]


def test_a_speed_that_would_round_to_no_limit_is_refused_with_the_least(ukemi):
    assert "least value is 0.111rpm" in ukemi("servo", "write", 1, "moving_speed", "0.05rpm", *RACK, code=2)
    assert "no limit" in ukemi("servo", "read", 1, "moving_speed", *RACK)
    written = ukemi("servo", "write", 1, "moving_speed", "0.111rpm", *RACK, "--json")
    assert written["registers"]["moving_speed"]["count"] == 1


@MODELS
def test_no_small_value_becomes_a_zero_that_means_something_else(model):
    table = table_of(model)
    expected = {
        "no limit": ["moving_speed", "goal_acceleration", "profile_speed", "profile_acceleration"],
        "no output": ["max_torque", "torque_limit", "pwm_limit", "current_limit"],
        "off": ["watchdog"],
    }
    checked = [(name, meaning) for meaning, names in expected.items() for name in names if name in table]
    assert bool(checked) == bool(models()[model].motor)
    for name, meaning in checked:
        assert units.show(table, name, 0) == meaning
        assert units.parse(table, name, 0) == units.parse(table, name, meaning) == 0
        for share in (0.49, 1e-6, -0.3):
            with pytest.raises(InputError, match=f'means "{meaning}"') as refusal:
                units.parse(table, name, share * table[name].unit)
            least = str(refusal.value).split()[-1].removesuffix(".")
            assert units.parse(table, name, least) == 1


@pytest.mark.parametrize(
    ("model", "name", "count", "text"),
    [
        ("XM430", "watchdog", -1, "tripped"),
        ("XM430", "watchdog", 5, "0.1 s"),
        ("XM430", "secondary_id", 253, "off"),
        ("XM430", "secondary_id", 252, "252"),
        ("XM430", "shutdown", 52, "overheating, electrical, overload"),
        ("XL330", "shutdown", 2, "bit 1"),
        ("XM430", "drive_mode", 13, "reverse, time-based profile, torque on by goal"),
        ("XM430", "startup_configuration", 3, "torque on, restore RAM"),
        ("XM430", "moving_status", 0b111010, "profile ongoing, following error, trapezoidal profile"),
        ("XM430", "moving_status", 1, "in position, step profile"),
        ("XM430", "operating_mode", 5, "current-based position"),
        ("AX-12A", "alarm_led", 36, "overheating, overload"),
        ("MX-28", "shutdown", 127, ", ".join(CLASSIC_FAULTS)),
        ("MX-106", "drive_mode", 3, "reverse, slave"),
        ("XL-320", "shutdown", 5, "overload, voltage"),
        ("XL-320", "led", 6, "green, blue"),
        ("XL-320", "control_mode", 1, "wheel"),
        ("OpenCR", "button", 6, "start, user"),
        ("CM-740", "servo_power", 1, "on"),
    ],
)
def test_a_count_is_shown_by_its_meaning(model, name, count, text):
    assert units.show(table_of(model), name, count) == text


def test_bit_fields_are_read_and_written_by_name(ukemi):
    shown = ukemi("servo", "read", 5, "shutdown", "hardware_error", *RACK)
    assert "overheating, electrical, overload" in shown and "none" in shown
    alarmed = ukemi("servo", "read", 5, "hardware_error", "--port", "virtual+overload=5", *RACK, "--json")
    assert alarmed["registers"]["hardware_error"] == {
        "address": 70,
        "count": 32,
        "value": 32,
        "unit": "",
        "meaning": "overload",
        "bits": ["overload"],
    }
    written = ukemi("servo", "write", 5, "shutdown", "overload,voltage", *RACK, "--json")
    assert written["registers"]["shutdown"]["count"] == 33


@pytest.mark.parametrize(
    ("name", "text", "count"),
    [
        ("shutdown", "Input Voltage Error + Electrical Shock Error", 17),
        ("shutdown", "OVERLOAD|motor_encoder", 40),
        ("shutdown", "0x34", 52),
        ("shutdown", "0b100", 4),
        ("drive_mode", "normal", 0),
        ("drive_mode", "Torque On by Goal Update, time_based", 12),
        ("operating_mode", "Current-based Position Control Mode", 5),
        ("operating_mode", "Current Control Mode", 0),
        ("operating_mode", "pwm", 16),
        ("secondary_id", "off", 255),
        ("profile_speed", "unlimited", 0),
        ("profile_acceleration", "2145.77 rev/min2", 10),
    ],
)
def test_the_makers_words_are_accepted(name, text, count):
    assert units.parse(table_of("XM430"), name, text) == count


@pytest.mark.parametrize(
    ("model", "name", "text", "cause"),
    [
        ("XM430", "shutdown", "overlaod", "Did you mean overload"),
        ("XM430", "shutdown", "-overload", "Name all the bits"),
        ("XM430", "shutdown", "+overload", "Name all the bits"),
        ("XM430", "shutdown", "checksum", "no bit named 'checksum'"),
        ("XM430", "watchdog", "tripped", "also takes: off"),
        ("XM430", "operating_mode", "velocty", "Did you mean velocity"),
        ("XM430", "operating_mode", "2", r"1 \(velocity\), 3 \(position\)"),
        ("XL430", "operating_mode", "0", r"names: 1 \(velocity\)"),
        ("XL430", "operating_mode", "current", "also takes: velocity"),
        ("XM430", "profile_speed", "2000ms", "time-based profile .* is not set that way"),
        ("XM430", "goal_position", "200deg", "within one turn"),
        ("XM430", "goal_speed", "100rpm", "Change speed_limit first"),
        ("XM430", "goal_current", "-4A", "Change current_limit first"),
        ("AX-12A", "moving_speed", "50%", "In wheel mode .* is not set that way"),
        ("AX-12A", "max_position", "-149.9deg", "in wheel mode. If you want that, write 0 with --raw"),
        ("MX-28", "min_position", "179.9deg", "in multi-turn mode. If you want that, write 4095 with --raw"),
    ],
)
def test_a_value_that_would_be_misread_is_refused(make_desk, model, name, text, cause):
    desk = make_desk(model)
    before = desk.servo[name]
    with pytest.raises(InputError, match=cause):
        write(desk.bench, 1, name, text)
    assert desk.servo[name] == before
    assert not desk.questions


@pytest.mark.parametrize("model", ["XM430", "XL330", "MX-64(2.0)"])
@pytest.mark.parametrize(("name", "rate"), [("profile_speed", "10rpm"), ("profile_acceleration", "3rad/s2")])
def test_a_time_based_profile_takes_times_only(make_desk, model, name, rate):
    desk = make_desk(model)
    write(desk.bench, 1, "drive_mode", 4)
    for refused in (rate, "1.5"):
        with pytest.raises(InputError, match=r"with a unit: s, ms.*time-based profile"):
            write(desk.bench, 1, name, refused)
    with pytest.raises(InputError, match=r"least value is 1ms"):
        write(desk.bench, 1, name, "0.4ms")
    assert write(desk.bench, 1, name, "2000ms").count == desk.servo[name] == 2000
    found = read_one(desk, name)
    assert (found.value, found.unit, found.text) == (2.0, "s", "2 s")
    assert write(desk.bench, 1, name, 0).text == "no limit"


@pytest.mark.parametrize(("model", "mode"), [("AX-12A", ("max_position", 0)), ("XL-320", ("control_mode", 1))])
def test_a_wheel_without_speed_control_takes_a_share(make_desk, model, mode):
    desk = make_desk(model)
    write(desk.bench, 1, *mode, raw=True)
    assert read_one(desk, "moving_speed").text == "0.0%"
    assert read_one(desk, "goal_position").note == "no effect in wheel mode"
    with pytest.raises(InputError, match=r"with a unit: %.*wheel mode"):
        write(desk.bench, 1, "moving_speed", "10rpm")
    with pytest.raises(InputError, match="ignores goal_position"):
        write(desk.bench, 1, "goal_position", 0)

    assert write(desk.bench, 1, "moving_speed", "-40%").count == -409
    desk.rig.wait(0.1)
    speed = read_one(desk, "speed")
    assert (speed.value, speed.unit) == (pytest.approx(-0.4, abs=0.01), "share")
    (state,) = next(watch(desk.bench, [1]))
    assert units.symbol_of(state.device.table, "speed") == "share"


def test_a_bare_speed_for_such_a_wheel_is_its_speed_without_load(make_desk):
    desk = make_desk("AX-12A")
    desk.servo["max_position"] = 0
    half_of_59_rpm = 59 / 2 * math.pi / 30
    assert write(desk.bench, 1, "moving_speed", half_of_59_rpm).text == "50.0%"
    assert "has no speed control" in desk.lines[0]
    with pytest.raises(InputError, match=r"6\.18 rad/s at most"):
        write(desk.bench, 1, "moving_speed", 50)


def test_an_mx_wheel_takes_a_speed_and_stops_at_zero(make_desk):
    desk = make_desk("MX-28")
    path = back_up(desk.bench)
    assert write(desk.bench, 1, "max_position", 0, raw=True).text == "wheel mode"
    assert [(one.saved, one.found) for one in diff(path, desk.bench)] == [("179.9°", "wheel mode")]
    assert write(desk.bench, 1, "moving_speed", "-11.4rpm").count == -100
    assert write(desk.bench, 1, "moving_speed", 0).text == "0 rad/s"


@pytest.mark.parametrize(("divider", "count"), [(1, -2048), (4, -512)])
def test_an_mx_in_multi_turn_mode_goes_beyond_one_turn(make_desk, divider, count):
    desk = make_desk("MX-28")
    assert read_one(desk, "resolution_divider").note == "no effect outside multi-turn mode"
    with pytest.raises(InputError, match="multi-turn mode"):
        write(desk.bench, 1, "goal_position", "-360deg")
    write(desk.bench, 1, "resolution_divider", divider)
    assert write(desk.bench, 1, "min_position", 4095, raw=True).text == "multi-turn mode"
    assert write(desk.bench, 1, "goal_position", "-360deg").count == count
    desk.rig.wait(2.0)
    assert desk.rig.angles[0] == pytest.approx(-math.tau, abs=0.1)
    assert read_one(desk, "position").value == pytest.approx(-math.tau, abs=0.1)


def test_the_operating_mode_sets_the_range_of_goals(make_desk):
    desk = make_desk("XM430")
    write(desk.bench, 1, "max_position", "90deg")
    with pytest.raises(InputError, match=r"goals from -180\.0° to 90\.0°"):
        write(desk.bench, 1, "goal_position", "100deg")
    write(desk.bench, 1, "operating_mode", "extended position")
    assert write(desk.bench, 1, "goal_position", "720deg").count == 2048 + 2 * 4096
    assert read_one(desk, "max_position").note == "no effect in extended position mode"


def test_a_tripped_watchdog_is_shown_and_named_as_the_cause(make_desk):
    desk = make_desk("XM430")
    write(desk.bench, 1, "torque_enable", "on")
    write(desk.bench, 1, "watchdog", "100ms")
    assert "stops whenever the bus is silent" in desk.lines[-1]
    desk.rig.wait(0.3)
    assert read_one(desk, "watchdog").text == "tripped"
    with pytest.raises(HardwareError, match="has tripped"):
        write(desk.bench, 1, "goal_position", 0)
    write(desk.bench, 1, "watchdog", "off")
    assert desk.has_stated("follows its goal_position again")


@MODELS
def test_what_is_shown_is_read_back_as_the_same_count_in_every_mode(model):
    draw = random.Random(model)
    for table in in_every_mode(model):
        for name, register in table.registers.items():
            if register.range is None or name == "baud":
                continue
            lowest, highest = register.range
            counts = table.choices(name) or [lowest, highest, *(draw.randint(lowest, highest) for _ in range(4))]
            for count in counts:
                text = units.show(table, name, count)
                parsed = units.parse(table, name, text)
                assert units.show(table, name, parsed) == text
                is_coarse = units.symbol_of(table, name) in ("rad", "share")  # These are shown to 0.1° and 0.1 %.
                if text != "off":
                    assert abs(parsed - count) <= (1 if is_coarse else 0)


@MODELS
def test_any_text_gives_a_count_in_range_or_a_refusal(model):
    draw = random.Random(model)
    pieces = [*"0159.,+-|% _e°²\0", "0x", "0b", "e99", "rpm", "ms", "deg", "nan", "bit ", "mode", "error"]
    accepted = 0
    for table in in_every_mode(model):
        writable = [name for name, register in table.registers.items() if register.range]
        for name in draw.choices(writable, k=100):
            words = [*pieces, *meanings.names_of(table, name)]
            text = "".join(draw.choices(words, k=draw.randint(0, 3)))
            try:
                count = units.parse(table, name, text, raw=draw.random() < 0.3)
            except InputError as refusal:
                assert name in str(refusal)
            else:
                assert table[name].decode(table[name].encode(count)) == count
                accepted += 1
    assert accepted


def test_the_tables_name_only_registers_of_their_own():
    for family in {model.table for model in models().values()}:
        table = load_table(family)
        named = set()
        for register in table.registers.values():
            named |= {*register.bounds, *register.resets, *register.needs.values(), register.limit}
        for mode in table.modes.values():
            named |= {*mode.when, *mode.ignores, *mode.ignores_beyond, *mode.enables, *mode.registers, mode.goal}
        assert named - {""} <= set(table.registers)
