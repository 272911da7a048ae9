"""Feetech's servos. A docstring names the report of a fault that a user of other software has met."""

import math

import numpy as np
import pytest

from benchmarks import twin
from tests.rig import bench_of, shared, tamper
from ukemi_control.deploy import record_trial
from ukemi_control.tasks import Track
from ukemi_core.errors import HardwareError, InputError
from ukemi_core.robot import BusSettings, load_robot
from ukemi_dynamixel.models import servo_named, table_of
from ukemi_dynamixel.packets import Instruction
from ukemi_dynamixel.recognition import native_line
from ukemi_sim.virtual.feetech import FeetechDevice
from ukemi_sim.virtual.protocol1 import status

STS = table_of("STS3215")
BOTH = pytest.mark.parametrize("servo", ["STS3215", "SCS0009"])
STORED_BY_LEROBOT = {"homing_offset": -273, "min_position": 700, "max_position": 3400, "p_gain": 16}


def track(rig, tmp_path, name="trial"):
    return record_trial(rig.connection(), Track().first_policy(rig.robot), tmp_path / name)


def stop_reason(rig, tmp_path):
    with pytest.raises(HardwareError) as stop:
        track(rig, tmp_path)
    return str(stop.value)


def hold(rig, chain, goal, seconds=1.0):
    for _ in range(round(seconds * 50)):
        chain.write_goals(np.broadcast_to(goal, len(chain.servos)))
        rig.wait(0.02)
        reading = chain.read()
    return reading


@pytest.mark.parametrize("servo", ["STS3215", "STS3215-7.4V", "STS3250", "SCS0009", "XC330", "XC330-T288", "XC430"])
def test_each_new_servo_follows_a_motion_and_ends_limp(make_rig, tmp_path, servo):
    rig = make_rig(bench_of(servo, direction=-1))
    trial = track(rig, tmp_path)
    assert np.ptp(trial.position) > 1
    assert np.abs(trial.goal - trial.position).mean() < 0.15
    assert np.corrcoef(np.gradient(trial.position[:, 0]), trial.velocity[:, 0])[0, 1] > 0.9
    assert np.corrcoef((trial.goal - trial.position)[:, 0], trial.load[:, 0])[0, 1] > 0.3
    assert rig.limp


@pytest.mark.parametrize("model", ["STS3215", "SCS0009"])
def test_the_driver_and_the_twin_agree_on_every_count_of_every_register(model):
    table = table_of(model)
    device = FeetechDevice(table, {})
    random = np.random.default_rng(0)
    for name, register in table.registers.items():
        if register.range and name != "goal_time":
            for count in [*register.range, *random.integers(*register.range, 20, endpoint=True).tolist()]:
                device[name] = count
                data = bytes(device.memory[register.address : register.address + register.size])
                assert register.encode(count) == data, name
                assert register.decode(data) == device[name] == count


def test_the_two_series_have_opposite_byte_orders():
    assert STS["goal_position"].encode(0x0123) == b"\x23\x01"
    assert table_of("SCS0009")["goal_position"].encode(0x0123) == b"\x01\x23"


def test_a_negative_offset_is_sign_and_magnitude(make_rig):
    """pollen-robotics/rustypot#96"""
    assert STS["homing_offset"].encode(-100) == (0x800 | 100).to_bytes(2, "little")
    bus = make_rig(bench_of("STS3215"), encoder_noise=0.0).bus.speaking("sts")
    start = bus.read(1, STS["position"])
    for offset in range(-300, 301, 100):
        bus.write(1, STS["homing_offset"], offset)
        assert bus.read(1, STS["position"]) == start - offset


def test_a_position_just_below_zero_is_negative():
    """strands-labs/robots#3387"""
    assert STS["position"].decode((0x8064).to_bytes(2, "little")) == -100
    assert STS["load"].decode((0x400 | 300).to_bytes(2, "little")) == -300


@pytest.mark.parametrize("angle", [3.3, -3.3])
def test_a_servo_that_has_counted_a_turn_is_not_sent_round(make_rig, angle):
    """huggingface/lerobot#1296"""
    rig = make_rig(bench_of("STS3215"))
    rig.devices[1].store("phase", 12 | 16)
    chain = rig.connection().chain
    rig.plant.pose(0, angle)
    with pytest.raises(HardwareError, match=r"counts turns, and reads -?\d+ ticks"):
        chain.enable_torque()
    assert rig.limp
    rig.plant.pose(0, 0.3)
    chain.enable_torque()
    assert hold(rig, chain, 0.5).position[0] == pytest.approx(0.5, abs=0.05)


def test_a_joint_that_has_passed_the_end_of_its_turn_is_not_sent_round(make_rig):
    rig = make_rig(bench_of("STS3215", zero=1.0))
    chain = rig.connection().chain
    rig.plant.pose(0, 2.3)
    with pytest.raises(HardwareError, match="Turn it back by hand"):
        chain.enable_torque()
    assert rig.limp


def test_two_servos_with_one_id_are_named(make_rig):
    """huggingface/lerobot#526"""
    rig = make_rig(bench_of("STS3215", "STS3215"), fault=["factory=2"])
    with pytest.raises(HardwareError, match=r"\(ID 2\) does not answer"):
        rig.connection()
    rig = make_rig(bench_of("STS3215", "STS3215"), fault=["duplicate=1"])
    with pytest.raises(HardwareError, match=r"\(ID 1\).*garbled|No answer from arm_1"):
        rig.connection().chain.enable_torque()
    assert rig.limp


@pytest.mark.parametrize(
    ("servo", "volts", "message"),
    [
        ("STS3215-7.4V", 12, r"has 1[12]\.?\d* V, and as an STS3215-7.4V it allows 8.4 V"),
        ("STS3215", 16, r"has 1[56]\.?\d* V, and as an STS3215 it allows 14 V"),
    ],
)
def test_too_high_a_supply_is_named_and_the_servo_is_still_found(make_rig, servo, volts, message):
    """huggingface/lerobot#1010, #3394"""
    rig = make_rig(bench_of(servo), fault=[f"supply={volts}"])
    chain = rig.connection().chain
    with pytest.raises(HardwareError, match=message):
        chain.enable_torque()
    assert rig.limp


def test_servos_with_different_firmware_run_together(make_rig, tmp_path):
    """huggingface/lerobot#1010"""
    rig = make_rig(bench_of("STS3215", "STS3215"))
    rig.devices[2].store("firmware", 9)
    assert np.ptp(track(rig, tmp_path).position, axis=0).min() > 1


def test_a_reply_of_the_wrong_length_is_no_value(make_rig):
    """huggingface/lerobot#673"""
    rig = make_rig(bench_of("STS3215"))
    bus = rig.bus.speaking("sts")
    stale = bytes([0xFF, 0xFF, 1, 4, 0, 0x32, 0x01, 0xC7])
    tamper(rig, lambda at, reply: [(at, stale), (at + 1e-4, reply)])
    assert bus.read(1, STS["max_acceleration"]) == 100


@BOTH
def test_noise_on_the_wire_never_reaches_the_controller(make_rig, tmp_path, servo):
    """apirrone/Open_Duck_Mini#49"""
    rig = make_rig(bench_of(servo, servo, servo), fault=["corrupt=0.05", "loss=0.02"])
    trial = track(rig, tmp_path)
    assert trial.event("stop") is None
    assert np.abs(np.diff(trial.position, axis=0)).max() < 0.4


@BOTH
@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ("overload=2@1", "overload alarm"),
        ("overheat=2@1", "°C|overheating"),
        ("brownout=2@1", "lost its settings|lost power"),
    ],
)
def test_an_alarm_or_a_restart_stops_the_run(make_rig, tmp_path, servo, fault, message):
    """pollen-robotics/rustypot#126"""
    rig = make_rig(bench_of(servo, servo), fault=[fault])
    with pytest.raises(HardwareError, match=rf"arm_2.*({message})"):
        track(rig, tmp_path)
    assert rig.limp


def test_a_stalled_servo_falls_back_to_a_fifth_and_says_so(make_rig):
    rig = make_rig(bench_of("STS3215"), fault=["jam=1"])
    chain = rig.connection().chain
    chain.enable_torque()
    assert hold(rig, chain, 1.0, 1.5).faults == ((),)
    reading = hold(rig, chain, 1.0, 1.5)
    assert reading.faults == (("overload",),)
    assert reading.load[0] == pytest.approx(0.2)


def test_a_missing_servo_silences_no_other_in_a_sync_read(make_rig):
    rig = make_rig(bench_of(*["STS3215"] * 3))
    chain = rig.connection().chain
    assert [group.method for group in chain.pollers[0].groups] == [Instruction.SYNC_READ]
    rig.devices[2].powered = False
    assert chain.read().stale.tolist() == [False, True, False]


def test_an_impossible_angle_in_a_sync_read_is_asked_for_again(make_rig):
    rig = make_rig(bench_of(*["STS3215"] * 3))
    chain = rig.connection().chain
    jump = status(3, 0, STS["goal_position"].encode(3500) + bytes(4))
    tamper(rig, lambda at, _: [(at, jump)])
    reading = chain.read()
    assert not reading.stale.any()
    assert np.abs(reading.position).max() < 0.05


@BOTH
def test_no_run_writes_the_eeprom_even_with_the_lock_left_open(make_rig, tmp_path, servo):
    rig = make_rig(bench_of(servo, gain=20, torque_limit=0.7))
    device = rig.devices[1]
    device["lock"] = 0  # As LeRobot leaves it.
    stored = bytes(device.eeprom)
    track(rig, tmp_path)
    assert device["p_gain"] == 20
    assert device["max_torque"] == 1000
    assert device.eeprom_writes == 0
    assert bytes(device.eeprom) == stored


def test_a_run_leaves_lerobots_calibration_in_the_servo(make_rig, tmp_path):
    rig = make_rig(bench_of("STS3215"))
    device = rig.devices[1]
    for name, count in STORED_BY_LEROBOT.items():
        device.store(name, count)
    track(rig, tmp_path)
    assert device["torque_enable"] == 0
    assert device["goal_speed"] == 0
    assert device["torque_limit"] == 1000
    device.boot(rig.plant.time)
    assert {name: device[name] for name in STORED_BY_LEROBOT} == STORED_BY_LEROBOT


def test_a_setting_outlasts_the_power_only_if_the_lock_was_open(make_rig):
    rig = make_rig(bench_of("STS3215"))
    bus = rig.bus.speaking("sts")
    for lock, kept in ((1, 32), (0, 50)):
        bus.write(1, STS["lock"], lock)
        bus.write(1, STS["p_gain"], 50)
        rig.devices[1].boot(rig.plant.time)
        assert bus.read(1, STS["p_gain"]) == kept


def test_128_in_the_torque_register_moves_the_zero_so_the_driver_cannot_send_it(make_rig):
    rig = make_rig(bench_of("STS3215"), encoder_noise=0.0)
    bus = rig.bus.speaking("sts")
    with pytest.raises(InputError, match="takes 0 to 1"):
        bus.write(1, STS["torque_enable"], 128)
    rig.plant.pose(0, 1.0)
    bus.instruct(1, Instruction.WRITE, bytes([40, 128]))
    assert bus.read(1, STS["position"]) == 2048
    assert bus.read(1, STS["homing_offset"]) == pytest.approx(652, abs=40)


@pytest.mark.parametrize(
    ("servo", "settings", "mode"),
    [
        ("STS3215", {"control_mode": 1}, "velocity mode"),
        ("STS3215", {"control_mode": 3}, "step mode"),
        ("STS3215", {"max_position": 0}, "multi-turn mode"),
        ("SCS0009", {"max_position": 0}, "wheel mode"),
    ],
)
def test_a_servo_that_would_not_go_to_its_goal_is_refused(make_rig, servo, settings, mode):
    rig = make_rig(bench_of(servo))
    for name, count in settings.items():
        rig.devices[1].store(name, count)
    with pytest.raises(HardwareError, match=f"is in {mode}"):
        rig.connection()


@pytest.mark.parametrize(("acceleration", "seconds"), [(10, 2 * math.sqrt(600 / 1000)), (40, math.sqrt(600 / 1000))])
def test_the_profile_takes_the_time_that_its_acceleration_says(make_rig, acceleration, seconds):
    rig = make_rig(bench_of("STS3215"), command_delay=0.0)
    bus = rig.bus.speaking("sts")
    bus.write(1, STS["acceleration"], acceleration)
    goal = bus.read(1, STS["position"]) + 600
    bus.write(1, STS["goal_position"], goal)
    start = rig.clock.now()
    while rig.plant.servos["set_point"][0] != goal:
        rig.wait(0.005)
    assert rig.clock.now() - start == pytest.approx(seconds, rel=0.05)


def test_pd_control_gives_the_stiffness_that_the_robot_file_asks_for(make_rig):
    sags = []
    for stiffness in (3.0, 6.0):
        rig = make_rig(bench_of("STS3215", stiffness=stiffness), strength=np.ones(1), dry_friction=np.zeros(1))
        chain = rig.connection().chain
        chain.enable_torque()
        sags.append(1.2 - hold(rig, chain, 1.2, 2.0).position[0])
    weight = 0.15 * 2.94 * 9.81 * 0.1
    assert sags == pytest.approx([weight * math.sin(1.1) / stiffness for stiffness in (3.0, 6.0)], rel=0.4)


@pytest.mark.parametrize("buses", [("main", "main", "main"), ("main", "feetech", "feetech")])
def test_dynamixels_and_feetechs_run_in_one_robot(make_rig, tmp_path, buses):
    robot = bench_of("XM430", "STS3215", "STS3250")
    joints = tuple(joint.model_copy(update={"bus": bus}) for joint, bus in zip(robot.joints, buses, strict=True))
    second = {"feetech": BusSettings(voltage=12.0)} if "feetech" in buses else {}
    trial = track(make_rig(robot.model_copy(update={"joints": joints, "buses": second})), tmp_path)
    assert np.abs(trial.goal - trial.position).mean(axis=0).max() < 0.1


@pytest.mark.parametrize(("there", "expected"), [("STS3215", "AX-12A"), ("AX-12A", "STS3215"), ("SCS0009", "STS3215")])
def test_a_servo_of_another_series_is_named(make_rig, there, expected):
    rig = make_rig(bench_of(there))
    assert native_line(rig.bus, 1).protocol == table_of(there).protocol
    with pytest.raises(HardwareError, match=f"is {there}, not {expected}"):
        rig.connection(bench_of(expected))


def test_other_spellings_name_the_same_servos():
    assert [servo_named(name) for name in ("sts3215", "ST3215", "sts3215-12v")] == ["STS3215"] * 3
    assert servo_named("sts3215_7.4v") == servo_named("sts3215", voltage=5.0) == "STS3215-7.4V"
    assert servo_named("XC330-M288-T") == "XC330"
    assert servo_named("sts3250", voltage=7.4) == "STS3250"


def test_the_twin_replays_real_runs_far_better_than_the_goal_does():
    shared("sts3215_pendulum")
    runs = twin.pendulum_runs()[::11]
    errors = np.array([twin.errors((log, unit, twin.K_SCALE, 4.0)) for unit, log in enumerate(runs)])
    assert errors[:, 0].mean() < 0.5 * errors[:, 1].mean()


@pytest.mark.parametrize(("shutdown", "runs"), [(52, True), (53, False)])
def test_an_xl330_runs_above_its_limit_only_if_its_owner_has_disarmed_the_alarm(make_rig, tmp_path, shutdown, runs):
    rig = make_rig(bench_of("XL330").model_copy(update={"voltage": 7.5}))
    rig.devices[1]["shutdown"] = shutdown
    if runs:
        assert track(rig, tmp_path).event("stop") is None
    else:
        assert "voltage alarm" in stop_reason(rig, tmp_path)


def test_a_supply_that_sags_past_the_limit_of_many_such_xl330s_stalls_no_tick_and_hides_no_alarm(make_rig):
    robot = load_robot("x_humanoid")
    joints = tuple(joint.model_copy(update={"servo": "XL330"}) for joint in robot.joints)
    rig = make_rig(robot.model_copy(update={"voltage": 7.5, "joints": joints}), packet_loss=0.0)
    chain = rig.connection().chain
    chain.read(thorough=True)

    def longest_read():
        times = []
        for _ in range(len(joints) + 1):  # The first brings the news.
            start = chain.clock.now()
            chain.read()
            times.append(chain.clock.now() - start)
        return max(times)

    for volts in (6.5, 7.5, 6.5):
        rig.plant.set_supply(volts)
        assert longest_read() < 0.5 / robot.rate
        assert {servo.health["hardware_error"] for servo in chain.servos} == {int(volts > 7)}
    last = chain.servos[-1]
    rig.devices[last.id].overload(rig.plant.time)
    chain.read()
    chain.read()
    assert last.faults == ("overload",)


def test_a_supply_far_above_the_robot_files_still_stops_such_an_xl330(make_rig, tmp_path):
    rig = make_rig(bench_of("XL330").model_copy(update={"voltage": 7.5}), fault=["supply=12@1"])
    assert "voltage alarm" in stop_reason(rig, tmp_path)
