"""Finding, setting up, backing up and repairing Feetech's servos. A docstring names the report of a user's fault."""

import json
from dataclasses import replace

import pytest

from tests.rig import bench_of
from ukemi_control.deploy import record_trial
from ukemi_control.tasks import Track
from ukemi_core.errors import HardwareError, InputError
from ukemi_core.robot import load_robot
from ukemi_dynamixel.packets import Instruction
from ukemi_firmware import recovery, registers
from ukemi_firmware.addresses import set_baud, set_id
from ukemi_firmware.doctor import doctor
from ukemi_firmware.restore import back_up, diff, restore
from ukemi_firmware.setup import set_up
from ukemi_firmware.workbench import open_workbench

BOTH = pytest.mark.parametrize("servo", ["STS3215", "SCS0009"])
LEROBOTS_CALIBRATION = {"homing_offset": -273, "min_position": 700, "max_position": 3400}


def store(device, settings):
    for name, count in settings.items():
        device.store(name, count)
    device.boot(0.0)


def after_power_cycle(device, *names):
    assert device["lock"] == 1
    device.boot(0.0)
    return {name: device[name] for name in names}


def run(desk, out):
    return record_trial(desk.rig.connection(), Track().first_policy(desk.rig.robot), out)


def kinds(findings):
    return [finding.kind for finding in findings]


@pytest.mark.parametrize("fault", [[], ["echo", "loss=0.1", "corrupt=0.05"], ["supply=16"]])
def test_a_scan_names_each_servo_of_a_mixed_bus_once(make_desk, fault):
    """apirrone/Open_Duck_Mini#49, huggingface/lerobot#3394"""
    servos = "STS3215", "STS3215-7.4V", "STS3250", "SCS0009", "AX-12A", "XC430"
    desk = make_desk(robot=bench_of(*servos), fault=fault)
    for device, settings in {1: {"id": 9}, 2: {"baud": 3}, 3: {"baud": 5}, 4: {"baud": 7}}.items():
        store(desk.rig.devices[device], settings)
    found = desk.bench.scan([1_000_000, 128_000, 76_800, 38_400] if fault else ())
    assert [(one.id, one.model_name, one.baud_rate) for one in found] == [
        (2, "STS3215-7.4V", 128_000),
        (3, "STS3250", 76_800),
        (4, "SCS0009", 38_400),
        (5, "AX-12A", 1_000_000),
        (6, "XC430", 1_000_000),
        (9, "STS3215", 1_000_000),
    ]
    assert found[0].version == "3.10"


def test_an_unknown_feetech_is_not_taken_for_the_dynamixel_of_its_number(make_desk):
    desk = make_desk("STS3215")
    store(desk.servo, {"model": 1060})  # An XL430's.
    assert desk.bench.find(1).model_name == "model number 1060"
    with pytest.raises(HardwareError, match="no control table"):
        registers.write(desk.bench, 1, "torque_enable", 1)


@pytest.mark.parametrize("protocol", [3, 0, "1"])
def test_a_scan_refuses_an_unknown_protocol(make_desk, protocol):
    with pytest.raises(InputError, match="no protocol"):
        make_desk("STS3215").bench.scan(protocols=[protocol])


@BOTH
def test_a_new_id_and_rate_outlast_the_power(make_desk, servo):
    desk = make_desk(robot=bench_of(servo, "AX-12A"), fault=["loss=0.05"])
    with pytest.raises(InputError, match="collide with the AX-12A"):
        set_id(desk.bench, 1, 2)
    set_id(desk.bench, 1, 7)
    assert after_power_cycle(desk.servo, "id") == {"id": 7}
    assert set_baud(desk.bench, 7, 76_800).baud_rate == 76_800
    assert after_power_cycle(desk.servo, "id", "baud") == {"id": 7, "baud": 5}
    assert desk.bench.find(7).baud_rate == 76_800


def test_an_id_that_another_program_set_behind_the_lock_is_stored(make_desk):
    desk = make_desk("STS3215")
    desk.servo["id"] = 4
    set_id(desk.bench, 4, 4)
    assert after_power_cycle(desk.servo, "id") == {"id": 4}


def test_two_servos_with_the_factorys_id_are_named_and_not_written_to(make_desk):
    """huggingface/lerobot#526"""
    desk = make_desk(robot=bench_of("STS3215", "STS3215"), fault=["factory=2"])
    assert kinds(doctor(desk.bench, fix=True).findings) == ["duplicate", "missing"]
    with pytest.raises(HardwareError, match="two servos share the ID"):
        set_id(desk.bench, 1, 2)
    assert not any(device.eeprom_writes for device in desk.rig.devices.values())


@pytest.mark.parametrize("return_delay", [0, 250])
def test_a_box_of_servos_becomes_an_arm_whichever_return_delay_they_ship_with(make_desk, return_delay):
    desk = make_desk(robot="so101", fault=["boxed"])
    for device in desk.rig.devices.values():
        store(device, {"return_delay": return_delay})
    assert [device.id for device in set_up(desk.bench)] == [1, 2, 3, 4, 5, 6]
    for number, device in desk.rig.devices.items():
        assert after_power_cycle(device, "id", "return_delay") == {"id": number, "return_delay": 0}
    assert not doctor(desk.bench).findings


def test_setup_serves_a_mixed_robot_at_another_rate(make_desk):
    robot = bench_of("SCS0009", "XL330").model_copy(update={"baud_rate": 115_200})
    desk = make_desk(robot=robot, fault=["boxed"])
    assert [(device.id, device.baud_rate) for device in set_up(desk.bench)] == [(1, 115_200), (2, 115_200)]
    assert after_power_cycle(desk.servo, "baud") == {"baud": 4}


def test_setup_refuses_the_other_winding(make_desk):
    desk = make_desk("STS3215", fault=["boxed"])
    store(desk.servo, {"max_voltage": 80})
    with pytest.raises(HardwareError, match=r"is an STS3215-7\.4V, not an STS3215\. Only max_voltage"):
        set_up(desk.bench)


@pytest.mark.parametrize("servo", ["STS3215", "STS3215-7.4V", "SCS0009"])
@pytest.mark.parametrize("everything", [False, True])
def test_a_reset_is_undone_from_its_backup(make_desk, tmp_path, servo, everything):
    desk = make_desk(servo, fault=["loss=0.05"])
    calibration = {**LEROBOTS_CALIBRATION, "max_acceleration": 254} if "STS" in servo else {"min_position": 20}
    store(desk.servo, {"id": 7, "baud": 1, **calibration})
    before = bytes(desk.servo.eeprom)
    found = recovery.reset(desk.bench, 7, everything)
    assert "LeRobot" in desk.questions[-1]
    assert (found.id, found.baud_rate) == ((1, 1_000_000) if everything else (7, 500_000))
    expected = {"id": found.id, "baud": 0 if everything else 1, "min_position": 0}
    assert after_power_cycle(desk.servo, *expected) == expected
    restore(desk.bench, tmp_path / "backup_001.json", onto=found.id)
    assert bytes(desk.servo.eeprom) == before
    assert desk.servo["lock"] == 1


def test_a_reset_that_would_pass_through_another_servos_address_is_refused(make_desk):
    desk = make_desk(robot=bench_of("STS3215", "STS3215"))
    store(desk.rig.devices[2], {"id": 1, "baud": 1})
    with pytest.raises(InputError, match="would collide"):
        recovery.reset(replace(desk.bench, baud_rate=500_000), 1)


def test_a_reset_that_is_ignored_is_reported(make_desk, monkeypatch):
    desk = make_desk("SCS0009")
    monkeypatch.setattr(desk.servo, "reset", lambda now: None)
    with pytest.raises(HardwareError, match="ignores the instruction"):
        recovery.reset(desk.bench, 1)
    assert desk.servo["alarm_led"] == 47


@BOTH
def test_no_tool_sends_the_instruction_that_enters_the_bootloader(make_desk, monkeypatch, servo):
    desk = make_desk(servo, fault=["overload=1"])
    heard = set()
    handle = desk.servo.handle
    monkeypatch.setattr(desk.servo, "handle", lambda packet, now: heard.add(packet.instruction) or handle(packet, now))
    with pytest.raises(InputError, match="bootloader"):
        recovery.reboot(desk.bench, 1)
    recovery.recover(desk.bench)
    recovery.reset(desk.bench, 1, everything=True)
    assert Instruction.FACTORY_RESET in heard
    assert Instruction.REBOOT not in heard


def test_after_a_run_a_backup_warns_and_a_restore_still_reaches_the_eeprom(make_desk, tmp_path):
    desk = make_desk(robot=bench_of("STS3215", gain=20))
    store(desk.servo, {"p_gain": 20})
    saved = back_up(desk.bench)
    assert not desk.lines
    store(desk.servo, {"p_gain": 32})
    run(desk, tmp_path / "trial")
    back_up(desk.bench)
    assert "in RAM only" in desk.lines[-1]
    assert [one.register for one in diff(saved, desk.bench)] == ["max_acceleration"]
    restore(desk.bench, saved)
    assert after_power_cycle(desk.servo, "p_gain", "max_acceleration") == {"p_gain": 20, "max_acceleration": 100}


def test_a_backup_does_not_raise_the_voltage_limit_of_the_other_winding(make_desk):
    desk = make_desk("STS3215")
    saved = back_up(desk.bench)
    store(desk.servo, {"max_voltage": 80})
    assert [one.register for one in diff(saved, desk.bench)] == ["max_voltage"]
    with pytest.raises(InputError, match=r"unlike the STS3215-7\.4V.*If its label"):
        restore(desk.bench, saved)
    assert desk.servo.eeprom_writes == 0


@BOTH
@pytest.mark.parametrize("torque", [0, 1])
def test_a_recovered_servo_runs_again(make_desk, tmp_path, servo, torque):
    desk = make_desk(servo)
    registers.write(desk.bench, 1, "torque_enable", torque)
    desk.servo.overload(desk.rig.plant.time)
    assert [device.id for device in recovery.recover(desk.bench)] == [1]
    assert desk.rig.limp
    assert run(desk, tmp_path / "trial").event("stop") is None


@pytest.mark.parametrize(
    ("servo", "settings", "kind"),
    [
        ("STS3215", {"control_mode": 1}, "mode"),
        ("STS3215", {"control_mode": 2}, "mode"),
        ("STS3215", {"control_mode": 4}, "mode"),
        ("STS3215", {"control_mode": 3, "min_position": 0, "max_position": 0}, "mode"),
        ("STS3215", {"min_position": 0, "max_position": 0}, "mode"),
        ("STS3215", {"phase": 12 | 16}, "turns"),
        ("STS3215", {"baud": 3}, "missing"),
        ("STS3215", {"id": 12}, "missing"),
        ("STS3215", {"return_delay": 250}, "return_delay"),
        ("SCS0009", {"max_position": 0}, "wheel"),
    ],
)
def test_the_doctors_fix_lasts_and_spares_lerobots_calibration(make_desk, servo, settings, kind):
    """huggingface/lerobot#1296"""
    desk = make_desk(robot=bench_of(servo, "XL330") if servo == "SCS0009" else bench_of(servo, "AX-12A"))
    calibration = LEROBOTS_CALIBRATION if servo == "STS3215" else {}
    kept = {name: count for name, count in calibration.items() if name not in settings}
    store(desk.servo, calibration | settings)
    if kind in ("mode", "wheel"):
        with pytest.raises(HardwareError, match="doctor --fix"):
            desk.rig.connection()
    assert kinds(doctor(desk.bench, fix=True).fixed) == [kind]
    assert after_power_cycle(desk.servo, *kept) == kept
    report = doctor(desk.bench)
    assert report.healthy
    assert not any(finding.fix for finding in report.findings)
    desk.rig.connection().chain.enable_torque()


def test_the_doctor_finds_no_fault_in_lerobots_offsets_and_never_widens_its_range(make_desk):
    desk = make_desk(robot="so101")
    store(desk.servo, {"homing_offset": 900})
    desk.servo["lock"] = 0
    assert not doctor(desk.bench).findings
    store(desk.servo, {"min_position": 1500})
    (finding,) = doctor(desk.bench, fix=True).findings
    assert finding.kind == "travel" and "LeRobot" in finding.remedy
    assert desk.servo.eeprom_writes == 0


@pytest.mark.parametrize(
    ("servo", "fault", "settings", "kind", "words"),
    [
        ("STS3215-7.4V", ["supply=12"], {}, "voltage", "as an STS3215-7.4V it allows 8.4. Switch the power off"),
        ("STS3215", ["supply=16"], {}, "voltage", "it allows 14.0. Switch the power off"),
        ("STS3215-7.4V", ["supply=8.3"], {"max_voltage": 80}, "voltage", "write 1 max_voltage 8.4V"),
        ("STS3215", ["supply=7.4"], {"max_voltage": 80}, "winding", "is an STS3215-7.4V, and the robot file has an"),
        ("STS3215-7.4V", [], {"max_voltage": 140}, "winding", "is an STS3215, and the robot file has an"),
        ("STS3215", ["overheat=1"], {}, "heat", "Let it cool"),
        ("STS3215", [], {"resolution_divider": 2}, "setting", "resolution_divider 1"),
        ("STS3215", [], {"homing_offset": 0xFF9C}, "range", "in homing_offset, which takes -2047 to 2047"),
        ("STS3215", [], {"model": 2825}, "model", "is STS3250, not STS3215"),
    ],
)
def test_the_doctor_names_what_it_cannot_fix(make_desk, servo, fault, settings, kind, words):
    """huggingface/lerobot#1010, #3394, pollen-robotics/rustypot#96"""
    desk = make_desk(servo, fault=fault)
    store(desk.servo, settings)
    problem = next(finding for finding in doctor(desk.bench, fix=True).findings if finding.problem)
    assert problem.kind == kind
    assert words in f"{problem.text} {problem.remedy}"
    assert desk.servo.eeprom_writes == 0


def test_the_doctor_names_an_offset_that_is_not_the_one_in_lerobots_file(tmp_path):
    entry = {"drive_mode": 0, "homing_offset": 0, "range_min": 800, "range_max": 3300}
    motors = {joint.name: entry | {"id": joint.id} for joint in load_robot("so101").joints}
    motors["elbow_flex"]["homing_offset"] = -273
    path = tmp_path / "arm.json"
    path.write_text(json.dumps(motors))
    with open_workbench(robot="so101", calibration=path) as bench:
        (finding,) = doctor(bench).findings
        assert finding.problem
        assert finding.text.endswith("wrong: elbow_flex (ID 3) holds 0 in place of -273.")
        bench.find(3).write("homing_offset", -273)
        assert not doctor(bench).findings


def test_the_doctor_names_mixed_firmware(make_desk):
    """huggingface/lerobot#1010"""
    desk = make_desk(robot=bench_of("STS3215", "STS3215", "STS3215", "AX-12A"))
    store(desk.rig.devices[2], {"firmware": 9})
    report = doctor(desk.bench)
    assert [finding.text for finding in report.findings] == ["The firmware is mixed: 3.10 on ID 1, 3; 3.9 on ID 2."]
    assert report.healthy


def test_the_doctor_names_noise_and_nothing_else(make_desk):
    """apirrone/Open_Duck_Mini#49"""
    desk = make_desk(robot=bench_of(*["STS3215"] * 3), fault=["corrupt=0.08"])
    assert [kind for kind in kinds(doctor(desk.bench).findings) if kind not in ("margin", "rate")] == ["loss"]


def overdriven(make_desk, **options):
    return make_desk(robot=bench_of("XL330").model_copy(update={"voltage": 7.5}), **options)


def test_no_tool_fights_an_xl330_whose_owner_has_disarmed_its_voltage_alarm(make_desk):
    desk = overdriven(make_desk)
    desk.servo["shutdown"] = 52
    report = doctor(desk.bench, fix=True)
    assert report.healthy and not report.fixed
    assert kinds(report.findings) == ["voltage"]
    assert not recovery.recover(desk.bench)
    desk.servo.overload(desk.rig.plant.time)
    assert len(recovery.recover(desk.bench)) == 1
    registers.write(desk.bench, 1, "torque_enable", 1)
    assert not desk.rig.limp
    assert desk.servo["shutdown"] == 52


@pytest.mark.parametrize(("shutdown", "fault"), [(53, []), (52, ["supply=12"])])
def test_an_xl330_that_the_driver_would_stop_is_a_problem_to_the_doctor(make_desk, shutdown, fault):
    desk = overdriven(make_desk, fault=fault)
    desk.servo["shutdown"] = shutdown
    report = doctor(desk.bench, fix=True)
    assert [finding.kind for finding in report.findings if finding.problem] == ["voltage", "alarm"]
    assert not report.fixed


def test_the_commands_serve_the_arm(ukemi):
    arm = "--robot", "so101"
    assert "3.10" in ukemi("servo", "scan", "--baud", 1_000_000, *arm)
    assert "128 would redefine" in ukemi("servo", "write", 1, "Torque_Enable", 128, *arm, code=2)
    assert "max_acceleration" in ukemi("servo", "read", 1, *arm)
    assert "Fixed: elbow_flex" in ukemi("servo", "doctor", "--fix", "--yes", "--port", "virtual+overload=3", *arm)


def test_robot_new_finds_the_servos_and_their_winding(ukemi):
    ukemi("robot", "new", "--port", "virtual", "--robot", "so101_5v", "--baud", 1_000_000, "--out", "arm")
    assert [joint.servo for joint in load_robot("arm").joints] == ["STS3215-7.4V"] * 6
