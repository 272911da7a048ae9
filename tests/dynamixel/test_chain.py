import numpy as np
import pytest

from tests.rig import edited
from ukemi_core.errors import HardwareError, InputError
from ukemi_dynamixel.chain import Chain


def test_readings_are_the_true_angles(make_rig):
    rig = make_rig("bioloid_gp")
    reading = rig.connection().chain.read()
    assert reading.position == pytest.approx(rig.angles, abs=np.radians(1))
    assert reading.voltage == pytest.approx(rig.plant.voltage, abs=0.06)
    assert np.linalg.norm(reading.imu[3:]) == pytest.approx(9.8, abs=0.7)
    assert (np.diff(np.sort(reading.time)) > 0).all()


def test_speed_and_load_follow_a_reversed_joint(make_rig):
    rig = make_rig(edited("pendulum", direction=-1, zero=0.2))
    chain = rig.connection().chain
    chain.enable_torque()
    chain.write_goals(np.array([1.5]))
    rig.wait(0.15)
    reading = chain.read()
    assert reading.velocity[0] > 2
    assert reading.load[0] > 0.9
    assert reading.position == pytest.approx(rig.angles, abs=0.04)


def test_torque_comes_on_where_the_joint_is_not_at_an_old_goal(make_rig):
    rig = make_rig()
    chain = rig.connection().chain
    rig.devices[1]["goal_position"] = rig.plant.servos["goal"][0] = 900
    before = rig.angles
    chain.enable_torque()
    rig.wait(0.5)
    assert not rig.limp
    assert rig.angles == pytest.approx(before, abs=0.02)


def test_limits_and_gains_of_the_robot_file_reach_the_servo(make_rig):
    rig = make_rig(edited("pendulum", torque_limit=0.5, gain=64))
    rig.connection().chain.enable_torque()
    assert [rig.devices[1][name] for name in ("torque_limit", "cw_slope", "ccw_slope")] == [512, 64, 64]


def test_a_lost_reply_is_stale_and_counted_and_spares_the_others(make_rig):
    rig = make_rig("bioloid_gp")
    chain = rig.connection().chain
    before = chain.read()
    rig.devices[13].powered = False
    reading = chain.read()
    knee = rig.robot.joint_names.index("r_knee")
    assert np.flatnonzero(reading.stale).tolist() == np.flatnonzero(chain.lost_packets).tolist() == [knee]
    assert (reading.position[knee], reading.time[knee]) == (before.position[knee], before.time[knee])


def test_a_nan_is_never_sent(make_rig):
    rig = make_rig()
    with pytest.raises(InputError):
        rig.connection().chain.write_goals(np.array([np.nan]))
    rig.wait(0.1)
    assert rig.limp


def test_the_imu_board_is_asked_to_power_the_servos(make_rig):
    rig = make_rig("bioloid_gp")
    rig.devices[200]["servo_power"] = 0
    rig.devices[200].written(["servo_power"], 0.0)
    assert not rig.connection().chain.read().stale.any()


@pytest.mark.parametrize(
    ("device", "register", "value", "cause"),
    [
        (13, "id", 77, r"r_knee \(ID 13\) does not answer"),
        (200, "id", 77, r"the IMU \(ID 200\) does not answer"),
        (13, "model", 12, "is AX-12A, not AX-18A"),
        (13, "max_position", 0, "wheel mode"),
        (13, "max_position", 700, "accepts ticks 0 to 700"),
        (13, "torque_limit", 0, "shut itself down"),
    ],
)
def test_a_bus_that_differs_from_the_robot_file_is_refused(make_rig, device, register, value, cause):
    rig = make_rig("bioloid_gp")
    rig.devices[device][register] = value
    with pytest.raises(HardwareError, match=cause):
        Chain(rig.robot, rig.bus).enable_torque()
    assert rig.limp


def test_a_bus_too_slow_for_the_rate_names_the_repair(make_rig):
    with pytest.raises(HardwareError, match="latency_timer"):
        make_rig("bioloid_gp", usb_latency=0.016).connection()
