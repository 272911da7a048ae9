import json

import pytest

from tests.rig import SAMPLES, bench_of
from ukemi_core.errors import HardwareError, InputError, Stopped
from ukemi_dynamixel.models import models, table_of
from ukemi_firmware import recovery, registers, units
from ukemi_firmware.addresses import set_baud, set_id
from ukemi_firmware.doctor import doctor
from ukemi_firmware.monitor import watch
from ukemi_firmware.restore import back_up, diff, restore
from ukemi_firmware.setup import set_up

FAMILIES = pytest.mark.parametrize("servo", ["AX-12A", "MX-64", "XL-320", "XL330"])


class Refuses:
    def go_ahead(self, question):
        return False


def memories(rig):
    return [bytes(device.memory[: device.table.ram_start]) for device in rig.devices.values()]


@pytest.mark.parametrize("fault", [[], ["echo"], ["echo", "latency=0.016"], ["loss=0.1", "corrupt=0.05"], ["supply=5"]])
def test_a_scan_finds_every_servo_and_nothing_else(make_rig, tmp_path, fault):
    rig = make_rig(bench_of("AX-12A", "MX-28", "XM430", "XL430"), fault=["factory=2", *fault])
    rig.devices[4]["id"], rig.devices[4]["baud"] = 252, 6
    found = rig.workbench(tmp_path).scan([4_000_000, 1_000_000, 57_600])
    assert {(one.id, one.model_name, one.baud_rate) for one in found} == {
        (1, "AX-12A", 1_000_000),
        (1, "MX-28", 57_600),
        (3, "XM430", 1_000_000),
        (252, "XL430", 4_000_000),
    }


@pytest.mark.parametrize("model", models())
def test_every_value_that_is_shown_can_be_written(model):
    table = table_of(model)
    for name, register in table.registers.items():
        if register.range and name != "baud":
            count = sum(register.range) // 2
            assert units.parse(table, name, units.show(table, name, count)) == pytest.approx(count, rel=1e-3, abs=1)


@pytest.mark.parametrize(
    ("name", "value", "cause"),
    [
        ("goal_position", "512", "-150.0° to 150.0°, or with --raw"),
        ("goal_position", "3V", "rad, deg"),
        ("goal_position", "nan", "Write a number"),
        ("position", "0", "read-only"),
        ("goal", "0", "no register named"),
        ("led", "0.5", "whole numbers"),
        ("moving_speed", "-1", "only a wheel"),
        ("baud", "123", "Choose from"),
        ("id", "253", "0 to 252"),
        ("status_return_level", "0", "Use 1 or 2"),
    ],
)
def test_a_bad_write_is_refused(make_rig, tmp_path, name, value, cause):
    with pytest.raises(InputError, match=cause):
        registers.write(make_rig().workbench(tmp_path), 1, name, value)


@FAMILIES
def test_a_goal_in_degrees_moves_the_servo(make_rig, tmp_path, servo):
    rig = make_rig(bench_of(servo))
    bench = rig.workbench(tmp_path)
    registers.write(bench, 1, "torque_enable", 1)
    registers.write(bench, 1, "goal_position", "-30deg")
    rig.wait(1.0)
    assert registers.read(bench, 1, ["position"])[0].value == pytest.approx(-0.52, abs=0.08)
    assert not list(tmp_path.iterdir())


@FAMILIES
def test_id_and_rate_change_unless_they_collide(make_rig, tmp_path, servo):
    rig = make_rig(bench_of(servo, servo), fault=["loss=0.05"])
    bench = rig.workbench(tmp_path)
    registers.write(bench, 1, "torque_enable", 1)
    with pytest.raises(InputError, match="would collide"):
        set_id(bench, 1, 2)
    assert set_id(bench, 1, 9).id == rig.devices[1]["id"] == 9
    assert set_baud(bench, 9, 57_600).baud_rate == 57_600
    assert set_id(bench, 9, 2).baud_rate == 57_600
    with pytest.raises(InputError, match="would collide"):
        set_baud(bench, 2, 57_600)
    assert len(list(tmp_path.iterdir())) == 3


def test_an_id_of_the_other_protocol_is_taken_too(make_rig, tmp_path):
    with pytest.raises(InputError, match="collide with the XM430"):
        set_id(make_rig(bench_of("AX-12A", "XM430")).workbench(tmp_path), 1, 2)


def test_a_shared_id_is_never_written_to(make_rig, tmp_path):
    with pytest.raises(HardwareError, match="two servos share the ID"):
        set_id(make_rig(fault=["duplicate=1"]).workbench(tmp_path), 1, 5)


def test_a_locked_servo_is_reported(make_rig, tmp_path):
    rig = make_rig()
    rig.devices[1]["lock"] = 1
    with pytest.raises(HardwareError, match="may be locked"):
        set_id(rig.workbench(tmp_path), 1, 5)


@pytest.mark.parametrize(
    "step",
    [
        lambda bench: set_id(bench, 1, 5),
        lambda bench: set_baud(bench, 1, 57_600),
        lambda bench: registers.write(bench, 1, "max_voltage", 12),
        lambda bench: registers.write(bench, 1, "torque_enable", 1),
        lambda bench: recovery.reset(bench, 1),
        lambda bench: recovery.reboot(bench, 1),
        lambda bench: doctor(bench, fix=True),
        set_up,
    ],
)
def test_nothing_changes_without_a_go_ahead(make_rig, tmp_path, step):
    rig = make_rig(bench_of("XM430"), fault=["slow"])
    before = memories(rig)
    with pytest.raises(Stopped):
        step(rig.workbench(tmp_path, Refuses()))
    assert memories(rig) == before
    assert rig.limp


@FAMILIES
@pytest.mark.parametrize("everything", [False, True])
def test_a_reset_is_undone_from_its_backup(make_rig, tmp_path, servo, everything):
    rig = make_rig(bench_of(servo))
    rig.devices[1]["id"], rig.devices[1]["temperature_limit"] = 7, 61
    bench, before = rig.workbench(tmp_path), memories(rig)
    assert recovery.reset(bench, 7, everything).id == rig.devices[1]["id"] == (1 if everything else 7)
    assert rig.devices[1]["return_delay"] == 250
    changed = {one.register for one in diff(tmp_path / "backup_001.json", bench)}
    assert changed == ({"model"} if everything else {"return_delay", "temperature_limit"})
    restore(bench, tmp_path / "backup_001.json", onto=1 if everything else None)
    assert memories(rig) == before


def test_a_full_reset_that_would_collide_is_refused(make_rig, tmp_path):
    with pytest.raises(InputError, match="would collide"):
        recovery.reset(make_rig(bench_of("AX-12A", "AX-12A")).workbench(tmp_path), 2, everything=True)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"model": "AX-18A"}, "is an AX-18A, unlike"),
        ({"registers": {"max_torque": 5000}}, "max_torque cannot be 5000"),
        ({"registers": {"torque_enable": 1}}, "stores no register"),
        ({"registers": {"id": 1}}, "would collide"),
        ({"id": 50}, "ID 50 does not answer"),
    ],
)
def test_a_backup_is_restored_whole_or_not_at_all(make_rig, tmp_path, change, cause):
    rig = make_rig(bench_of("AX-12A", "AX-12A"))
    bench = rig.workbench(tmp_path)
    content = json.loads((path := back_up(bench)).read_text())
    content["devices"][0]["registers"]["max_torque"] = 500
    content["devices"][1] |= change
    path.write_text(json.dumps(content))
    before = memories(rig)
    with pytest.raises((InputError, HardwareError), match=cause):
        restore(bench, path)
    assert memories(rig) == before


def test_a_backup_of_several_buses_is_not_mixed_up_on_one(make_rig, tmp_path):
    with pytest.raises(InputError, match="has a bus 'five_volts'"):
        restore(make_rig().workbench(tmp_path), SAMPLES / "backup_v1.json", [1])


def test_an_alarm_whose_cause_lasts_is_not_cleared(make_rig, tmp_path):
    rig = make_rig(bench_of("AX-12A", "XM430"), fault=["overheat=1", "overload=2"])
    with pytest.raises(HardwareError, match=r"AX-12A at ID 1 .* Let it cool"):
        recovery.recover(rig.workbench(tmp_path))
    assert (rig.devices[1]["torque_limit"], rig.devices[2]["hardware_error"]) == (0, 0)


def test_a_reboot_clears_ram_and_an_ax_has_none(make_rig, tmp_path):
    rig = make_rig(bench_of("AX-12A", "XM430"))
    rig.devices[2]["p_gain"] = 5
    recovery.reboot(rig.workbench(tmp_path), 2)
    assert rig.devices[2]["p_gain"] == 800
    with pytest.raises(InputError, match="has no reboot"):
        recovery.reboot(rig.workbench(tmp_path), 1)


@pytest.mark.parametrize("robot", ["servo_rack", "bioloid_gp"])
def test_a_box_of_new_servos_becomes_a_robot(make_rig, tmp_path, robot):
    rig = make_rig(robot, fault=["boxed"])
    assert [device.id for device in set_up(rig.workbench(tmp_path))] == [joint.id for joint in rig.robot.joints]
    assert not doctor(rig.workbench(tmp_path)).findings


def test_setup_notices_that_the_last_servo_is_still_connected(make_rig, tmp_path, monkeypatch):
    rig = make_rig(bench_of("AX-12A", "AX-12A"), fault=["boxed"])
    plug = rig.virtual.plug
    monkeypatch.setattr(rig.virtual, "plug", lambda _: plug(0))
    with pytest.raises(HardwareError, match=r"No new servo answers.*left: arm_2"):
        set_up(rig.workbench(tmp_path))
    assert rig.devices[1]["id"] == 1


@pytest.mark.parametrize(
    ("fault", "settings", "kind", "fixable"),
    [
        (["duplicate=1"], {}, "duplicate", False),
        (["duplicate=2"], {}, "duplicate", False),
        (["silent=2"], {}, "missing", False),
        (["supply=14"], {}, "voltage", False),
        (["supply=8"], {}, "voltage", False),
        (["hot=2"], {}, "heat", False),
        (["overload=1"], {}, "alarm", True),
        ([], {1: {"model": 18}}, "model", False),
        ([], {1: {"max_position": 0}}, "wheel", True),
        ([], {1: {"max_position": 600}}, "travel", False),
        ([], {1: {"status_return_level": 0}}, "mute", True),
        ([], {2: {"status_return_level": 0}}, "mute", True),
        ([], {2: {"protocol": 1}}, "protocol", True),
        ([], {2: {"baud": 2}}, "missing", True),
    ],
)
def test_the_doctor_names_a_fault_and_fixes_what_it_can(make_rig, tmp_path, fault, settings, kind, fixable):
    rig = make_rig(bench_of("AX-12A", "XM430"), fault=fault)
    for device, values in settings.items():
        for name, count in values.items():
            rig.devices[device][name] = count
    report = doctor(rig.workbench(tmp_path), fix=True)
    assert (report.fixed if fixable else report.findings)[0].kind == kind
    assert report.healthy == fixable


def test_the_monitor_shows_alarms_and_outlives_silence(make_rig, tmp_path):
    rig = make_rig(bench_of("AX-12A", "XM430"))
    readings = watch(rig.workbench(tmp_path), [1, 2], duration=1.0)
    next(readings)
    rig.devices[1].powered = False
    rig.devices[2].overload(0.0)
    first, second = list(readings)[-1]
    assert (first.silent, first.counts["temperature"] > 0, second.alarms) == (True, True, ("overload",))


@pytest.mark.slow
def test_the_commands_print_tables_and_json(ukemi):
    bench = "--robot", "pendulum"
    assert "AX-12A" in ukemi("servo", "scan", "--baud", 1_000_000, *bench)
    assert ukemi("servo", "write", 1, "goal_position", "-10deg", *bench, "--json")["registers"]["goal_position"] == {
        "address": 30,
        "count": 477,
        "value": pytest.approx(-0.1745, abs=0.003),
        "unit": "rad",
    }
    path = ukemi("servo", "backup", *bench, "--json")["backup"]
    assert "left alone" in ukemi("servo", "backup", "--out", path, *bench, code=2)
    assert "500 µs" in ukemi("servo", "diff", path, "--port", "virtual+slow", *bench)
    assert "°C" in ukemi("servo", "monitor", "--duration", 0, *bench)
    assert "0 s or more, not nan" in ukemi("servo", "monitor", "--duration", "nan", *bench, code=2)
    assert "Achievable rate" in ukemi("servo", "doctor", *bench)
