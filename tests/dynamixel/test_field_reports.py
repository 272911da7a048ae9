"""Faults that users of other Dynamixel software have reported. Each docstring names the report.

SDK is ROBOTIS-GIT/DynamixelSDK, and WB is ROBOTIS-GIT/dynamixel-workbench.
"""

import math
import os
import select

import numpy as np
import pytest

from tests.rig import bench_of, tamper
from ukemi_calibration.joints import calibrate_joints
from ukemi_control.deploy import record_trial
from ukemi_control.loop import ControlLoop
from ukemi_control.tasks import Track
from ukemi_core.errors import HardwareError
from ukemi_dynamixel.bus import Bus
from ukemi_dynamixel.chain import Chain
from ukemi_dynamixel.models import table_of
from ukemi_dynamixel.packets import Instruction
from ukemi_dynamixel.table import Block
from ukemi_firmware import recovery, registers
from ukemi_firmware.doctor import doctor
from ukemi_sim.virtual import faults, protocol1, protocol2

X = table_of("XM430")
BOTH = pytest.mark.parametrize("servo", ["AX-12A", "XM430"])
FAMILIES = pytest.mark.parametrize("servo", ["AX-12A", "MX-28", "XL-320", "XL330", "XM430"])


def line_to(rig, servo):
    return rig.bus.speaking(table_of(servo).protocol)


def status(servo, device, error, data=b""):
    return (protocol1 if table_of(servo).protocol == 1 else protocol2).status(device, error, data)


def overheard(rig):
    """Return a list that gathers every packet sent."""
    sent, receive = [], rig.wire.receive
    rig.wire.receive = lambda data, *rest: (sent.append(data), receive(data, *rest))
    return sent


def track(rig, tmp_path, connection=None):
    return record_trial(connection or rig.connection(), Track().first_policy(rig.robot), tmp_path / "trial")


@BOTH
def test_01_a_stop_reaches_the_wire_after_ctrl_c_in_a_read(make_rig, monkeypatch, servo):
    """SDK#247"""

    def interrupt(*_):
        raise KeyboardInterrupt

    rig = make_rig(bench_of(servo))
    chain = rig.connection().chain
    chain.enable_torque()
    for step in ("receive", "writePort"):
        with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
            patch.setattr(rig.bus.port, step, interrupt)
            line_to(rig, servo).identify(9)
    chain.release_torque()
    assert rig.limp


@BOTH
def test_02_a_short_reply_is_no_value(make_rig, servo):
    """SDK#377, #532"""
    rig = make_rig(bench_of(servo))
    bus, register = line_to(rig, servo), table_of(servo)["max_position"]
    tamper(rig, lambda at, reply: [(at, status(servo, 1, 0)), (at + 1e-4, reply)])
    assert bus.read(1, register) == register.default
    with pytest.raises(HardwareError, match=r"refuses to read address .*(error 7|out of range)"):
        bus.fetch(1, 250 if bus.protocol == 1 else 2000, 4)
    assert bus.read(1, register) == register.default


@FAMILIES
def test_03_negative_speeds_and_currents_are_negative(make_rig, servo):
    """SDK#281, #264"""
    rig = make_rig(bench_of(servo))
    chain = rig.connection().chain
    chain.enable_torque()
    chain.write_goals(np.array([-1.9]))
    rig.wait(0.12)
    reading = chain.read()
    assert -15 < reading.velocity[0] < -1
    assert -1.1 < reading.load[0] < 0


@pytest.mark.parametrize(
    ("servo", "firmware", "fault", "method"),
    [
        ("AX-12A", None, (), Instruction.READ),
        ("AX-12A", None, ["usb2ax"], Instruction.ADAPTER_READ),
        ("MX-28", None, (), Instruction.BULK_READ),
        ("XL-320", None, (), Instruction.SYNC_READ),
        ("MX-64(2.0)", None, (), Instruction.SYNC_READ),
        ("XM430", 44, (), Instruction.SYNC_READ),
        ("XM430", None, (), Instruction.FAST_SYNC_READ),
        ("XL330", None, (), Instruction.FAST_SYNC_READ),
    ],
)
def test_04_the_read_suits_model_firmware_and_adapter(make_rig, servo, firmware, fault, method):
    """SDK#46, #386"""
    rig = make_rig(bench_of(servo, servo, servo), fault=fault)
    rig.devices[2]["firmware"] = firmware or rig.devices[2]["firmware"]
    chain = rig.connection().chain
    for index, angle in enumerate((0.02, -0.02, 0.0)):
        rig.plant.pose(index, angle)
    assert [group.method for group in chain.pollers[0].groups] == [method]
    rig.wait(0.02)
    assert chain.read().position == pytest.approx(rig.angles, abs=0.02)


def test_05_two_registers_of_a_servo_become_one_span(make_rig):
    """SDK#352"""
    rig, block = make_rig(bench_of("MX-28", "MX-28")), Block(table_of("MX-28"), ("position", "load"))
    replies = rig.bus.read_group(Instruction.BULK_READ, [1, 2], block.address, block.length)
    assert [block.decode(replies[n].data) for n in (1, 2)] == [[rig.devices[n]["position"], 0] for n in (1, 2)]


@BOTH
def test_06_a_lost_reply_is_counted_and_the_period_kept(make_rig, tmp_path, servo):
    """SDK#53"""
    rig = make_rig(bench_of(*[servo] * 4), fault=["loss=0.03"])
    connection = rig.connection()
    trial = track(rig, tmp_path, connection)
    assert connection.chain.lost_packets.sum() > 0
    assert np.diff(trial.time).max() < 1.5 / rig.robot.rate
    assert len(trial.time) == pytest.approx(trial.duration * rig.robot.rate, abs=2)


def test_07_old_input_is_dropped_and_no_write_blocks(make_rig):
    """SDK#621, #682"""
    rig = make_rig()
    rig.wire.replies.append((0.0, protocol1.status(1, 0, b"\x63\x00")))
    rig.wait(0.01)
    assert rig.bus.read_block(1, 0, 2).data == b"\x0c\x00"
    master, slave = os.openpty()
    with Bus(os.ttyname(slave)) as bus, pytest.raises(HardwareError, match="accepts no more bytes"):
        for _ in range(100_000):
            bus.sync_write(table_of("AX-12A")["goal_position"], dict.fromkeys(range(40), 0))
    os.close(master)
    os.close(slave)


def test_08_waiting_sleeps_on_the_descriptor(monkeypatch):
    """SDK#180, #694"""
    waits, real = [], select.select
    monkeypatch.setattr(select, "select", lambda *arguments: waits.append(arguments[3]) or real(*arguments))
    master, slave = os.openpty()
    with Bus(os.ttyname(slave)) as bus:
        assert not bus.ping(1)
    os.close(master)
    os.close(slave)
    assert 1 <= len(waits) <= 2


def test_09_a_mode_is_changed_with_torque_off_and_a_refusal_shown(make_rig, tmp_path):
    """SDK#379"""
    rig = make_rig(bench_of("XM430"))
    rig.bus.speaking(2).write(1, X["torque_enable"], 1)
    with pytest.raises(HardwareError, match="error 7"):
        rig.bus.speaking(2).write(1, X["operating_mode"], 1)
    assert registers.write(rig.workbench(tmp_path), 1, "operating_mode", 1).count == 1
    assert rig.limp
    rig.connection().chain.enable_torque()
    assert rig.devices[1]["operating_mode"] == 3


def test_10_a_slow_adapter_is_measured_and_refused(make_rig, tmp_path):
    """ROBOTIS-GIT/dynamixel_hardware_interface#79"""
    rig = make_rig(bench_of(*["XM430"] * 4).model_copy(update={"rate": 100.0}), fault=["latency=0.016"])
    report = doctor(rig.workbench(tmp_path))
    assert {finding.kind for finding in report.findings} == {"latency", "rate"}
    assert report.timings[0].latency == pytest.approx(0.016, rel=0.15)
    with pytest.raises(HardwareError, match=r"too long for 100 Hz.*latency_timer"):
        rig.connection()


@FAMILIES
def test_11_data_and_fault_come_together(make_rig, tmp_path, servo):
    """WB#307"""
    rig = make_rig(bench_of(servo, servo), fault=["overload=2"])
    reading = rig.connection().chain.read()
    assert reading.faults == ((), ("overload",))
    assert reading.position == pytest.approx(rig.angles, abs=0.02)
    assert registers.read(rig.workbench(tmp_path), 2, ["id"])[0].count == 2


@pytest.mark.parametrize(
    ("servo", "mode"),
    [("AX-12A", ("max_position", 0)), ("MX-28", ("max_position", 0)), ("XL-320", ("control_mode", 1))],
)
@pytest.mark.parametrize("speed", [-3.0, 3.0])
def test_12_a_wheel_turns_both_ways(make_rig, tmp_path, servo, mode, speed):
    """WB#146, #346"""
    rig = make_rig(bench_of(servo))
    bench = rig.workbench(tmp_path)
    registers.write(bench, 1, *mode, raw=True)
    assert registers.write(bench, 1, "moving_speed", speed).value == pytest.approx(speed, abs=0.02)
    rig.wait(0.3)
    assert rig.angles[0] * speed > 0.3


def test_13_return_delays_are_found_and_set(make_rig, tmp_path):
    """poppy-project/pypot#92, #171"""
    rig = make_rig("bioloid_gp", fault=["slow"])
    before = doctor(rig.workbench(tmp_path))
    after = doctor(rig.workbench(tmp_path), fix=True, return_delay="20us")
    assert [finding.kind for finding in before.findings if finding.fix] == ["return_delay"]
    assert {servo["return_delay"] for servo in rig.virtual.servos} == {10}
    assert not after.findings
    assert 1 / before.rate - 1 / after.rate == pytest.approx(16 * 480e-6, rel=0.1)


def test_14_a_port_has_one_owner_at_any_rate(make_rig):
    """poppy-project/pypot#154"""
    rig = make_rig()
    rig.bus.tune(57_600)
    with pytest.raises(HardwareError, match="in use by another program"):
        Bus(rig.virtual.port)


@BOTH
def test_15_a_scan_is_not_misled_by_junk(make_rig, tmp_path, servo):
    """poppy-project/pypot#227"""
    rig = make_rig(bench_of(servo, servo, servo))
    ghost = status(servo, 77, 0, b"\x0c\x00\x01"[: 1 + table_of(servo).protocol])
    rig.wire.replies.extend([(0.001, b"\xff\xff\x01\xf0\x13"), (0.002, ghost)])
    tamper(rig, lambda at, reply: [(at, b"\xff\xff\xfd" + ghost + reply[3:])])
    found = rig.workbench(tmp_path).scan([1_000_000], [table_of(servo).protocol])
    assert [(device.id, device.model_name) for device in found] == [(1, servo), (2, servo), (3, servo)]


@pytest.mark.parametrize("servo", ["MX-28", "XL-320", "XM430"])
def test_16_one_failed_group_read_ends_nothing(make_rig, tmp_path, servo):
    """huggingface/lerobot#1252"""
    rig = make_rig(bench_of(servo, servo, servo))
    connection = rig.connection()
    rig.after(2.0, lambda: faults.inject("loss=1", rig.virtual))
    rig.after(2.04, lambda: faults.inject("loss=0", rig.virtual))
    trial = track(rig, tmp_path, connection)
    assert trial.event("end")
    assert 1 / rig.robot.rate < trial.age.max() < 0.12


@pytest.mark.parametrize("servo", ["XM430", "XL330"])
@pytest.mark.parametrize("turned", [-2098, 2040])
def test_17_a_joint_is_calibrated_and_driven_across_the_wrap(make_rig, tmp_path, servo, turned):
    """huggingface/lerobot#1489"""
    rig = make_rig(bench_of(servo), fault=["reversed=1"])
    rig.plant.remount(0, turned * math.tau / 4096)
    rig.devices[1].boot(0.0)
    sitting = rig.sitting(tmp_path / "calibration.toml")
    assert calibrate_joints(sitting)[0].reversed
    rig.plant.place()
    trial = track(rig, tmp_path, rig.connection(sitting.robot))
    assert np.abs(trial.position - trial.goal).max() < 0.35
    assert np.ptp(trial.position) > 1
    assert trial.position[-1] == pytest.approx(rig.angles, abs=0.05)


@pytest.mark.parametrize("servo", ["AX-12A", "MX-28", "XL-320", "XM430"])
@pytest.mark.parametrize("outage", [0.0, 0.2])
def test_18_a_power_cycle_is_noticed_and_settings_return_on_purpose(make_rig, tmp_path, servo, outage):
    """bit-bots/bitbots_main#518"""
    rig = make_rig(bench_of(servo, servo, gain=64))
    connection, gain = rig.connection(), table_of(servo).gain[0]
    rig.after(2.0, lambda: faults.inject(f"power_cycle={outage}", rig.virtual))
    with pytest.raises(HardwareError, match="lost power and restarted"):
        track(rig, tmp_path, connection)
    assert rig.limp
    assert rig.devices[2][gain] != 64
    assert track(rig, tmp_path / "again", connection).event("end")
    assert rig.devices[2][gain] == 64


def test_19_a_silent_servo_is_named_after_few_tries(make_rig, tmp_path):
    """hshi74/toddlerbot#2"""
    rig = make_rig(bench_of(*["XM430"] * 29), fault=["silent=17"])
    sent = overheard(rig)
    with pytest.raises(HardwareError, match=r"pendulum: arm_17 \(ID 17\) does not answer\. "):
        calibrate_joints(rig.sitting(tmp_path / "calibration.toml"))
    assert len(sent) < 50


@pytest.mark.parametrize("method", [Instruction.SYNC_READ, Instruction.FAST_SYNC_READ])
def test_20_stuffing_works_both_ways(make_rig, method):
    """pollen-robotics/rustypot#121"""
    rig, block = make_rig(bench_of("XM430", "XM430")), Block(X, ("current", "speed"))
    bus = rig.bus.speaking(2)
    bus.write(1, X["operating_mode"], 4)
    bus.write(1, X["goal_position"], -131073)
    for device in rig.devices.values():
        device.refresh, device["current"], device["speed"] = lambda now: None, -1, -3
    replies = bus.read_group(method, [1, 2], block.address, block.length)
    assert [block.decode(reply.data) for reply in replies.values()] == [[-1, -3]] * 2
    assert rig.devices[1]["goal_position"] == -131073


@FAMILIES
@pytest.mark.parametrize("way", ["loop", "register"])
def test_21_torque_comes_on_where_the_joint_is(make_rig, tmp_path, servo, way):
    """pollen-robotics/reachy_mini#1138"""
    rig, ticks = make_rig(bench_of(servo)), []
    chain = rig.connection().chain
    loop = ControlLoop(chain, lambda tick: ticks.append(tick.goal[0]))
    controller = Track().first_policy(rig.robot).build(rig.robot)
    loop.run(controller, 0.1)
    rig.plant.pose(0, math.radians(60))
    before, ticks[:] = rig.angles[0], []
    if way == "loop":
        loop.run(controller, 0.1)
        assert np.abs(np.diff([before, *ticks])).max() < 0.05
    else:
        registers.write(rig.workbench(tmp_path), 1, "torque_enable", 1)
        rig.wait(0.5)
        assert not rig.limp
        assert rig.angles[0] == pytest.approx(before, abs=0.1)


@FAMILIES
def test_22_a_servo_comes_back_after_an_alarm_on_request(make_rig, tmp_path, servo):
    """jumejume1/AX-12A-servo-library#4"""
    rig = make_rig(bench_of(servo), fault=["overload=1"])
    with pytest.raises(HardwareError, match="ukemi servo recover 1"):
        Chain(rig.robot, rig.bus).enable_torque()
    assert [device.id for device in recovery.recover(rig.workbench(tmp_path), [1])] == [1]
    assert rig.limp
    assert np.ptp(track(rig, tmp_path).position) > 1


def test_23_a_replaced_servo_is_found_at_its_factory_settings(make_rig, tmp_path):
    """ROBOTIS-GIT/ROBOTIS-OP3#122"""
    rig = make_rig(bench_of(*["XM430"] * 3), fault=["factory=3"])
    with pytest.raises(HardwareError, match=r"arm_3 \(ID 3\) does not answer.*doctor"):
        rig.connection()
    report = doctor(rig.workbench(tmp_path), fix=True)
    assert "XM430 at ID 1" in report.fixed[0].text
    assert "57600 baud" in report.fixed[0].text
    assert track(rig, tmp_path).event("end")
