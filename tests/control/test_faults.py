"""Each fault of the virtual robot, in the middle of a trial."""

import numpy as np
import pytest

from tests.rig import bench_of
from ukemi_control.deploy import record_trial, score_trial
from ukemi_control.tasks import Track
from ukemi_core.errors import HardwareError
from ukemi_core.robot import Imu, load_robot
from ukemi_core.trial import load_trial
from ukemi_dynamixel.models import table_of
from ukemi_sim.virtual import faults, protocol1

SERVO = r"arm_2 \(ID 2\)"


def trial_with(rig, fault, path):
    connection = rig.connection()
    rig.after(2.0, lambda: faults.inject(fault, rig.virtual))
    return record_trial(connection, Track().first_policy(rig.robot), path)


@pytest.mark.parametrize("servo", ["AX-12A", "MX-28", "XL-320", "XM430"])
@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ("silent=2", f"{SERVO} stopped answering"),
        ("duplicate=2", f"{SERVO} .*share"),
        ("overload=2", f"{SERVO} raises its overload alarm"),
        ("overheat=2", f"{SERVO} (is at 9. °C|is at 8. °C|raises its overheating)"),
        ("hot=2", f"{SERVO} (is at 6. °C|raises its overheating)"),
        ("brownout=2", f"{SERVO} lost power and restarted"),
        ("power_cycle=0.5", "Every servo lost power and restarted"),
        ("supply=5", "voltage alarm"),
        ("unplug", "adapter may be unplugged"),
    ],
)
def test_a_hard_fault_ends_in_a_safe_stop_that_names_it(make_rig, tmp_path, servo, fault, message):
    rig = make_rig(bench_of(servo, servo, servo))
    with pytest.raises(HardwareError, match=message) as raised:
        trial_with(rig, fault, tmp_path / "trial")
    trial = load_trial(tmp_path / "trial")
    assert trial.complete
    assert 0.5 < trial.duration < 3
    assert trial.event("fault").details["reason"] == str(raised.value)
    assert fault == "unplug" or not rig.plant.servos["enabled"][[0, 2]].any()


@pytest.mark.parametrize("servo", ["AX-12A", "MX-28", "XL-320", "XM430"])
@pytest.mark.parametrize("fault", ["loss=0.1", "corrupt=0.1", "late=0.02", "echo", "latency=0.003"])
def test_a_noisy_bus_is_ridden_out(make_rig, tmp_path, servo, fault):
    rig = make_rig(bench_of(servo, servo, servo))
    trial = trial_with(rig, fault, tmp_path / "trial")
    assert trial.event("end")
    assert np.abs(trial.position - trial.goal).max() < 0.5
    assert (trial.age > 0.03).mean() < 0.1


@pytest.mark.slow
@pytest.mark.parametrize("fault", ["overload=13", "brownout=13", "power_cycle=0.2", "silent=200"])
def test_a_walker_that_loses_a_part_names_it_even_if_it_falls(make_rig, walk_policy, tmp_path, fault):
    rig = make_rig("bioloid_gp")
    connection = rig.connection()
    rig.after(4.0, lambda: faults.inject(fault, rig.virtual))
    with pytest.raises(HardwareError, match=r"r_knee \(ID 13\)|Every servo lost power|IMU \(ID 200\)"):
        record_trial(connection, walk_policy, tmp_path / "trial")
    assert load_trial(tmp_path / "trial").complete
    assert rig.limp


@pytest.mark.parametrize(
    "wrong", [{"position": 900}, {"speed": 1000}, {"temperature": 99}, {"voltage": 20}, {"torque_limit": 0}]
)
def test_a_corrupt_reply_with_a_good_checksum_reaches_no_controller(make_rig, wrong):
    rig, table = make_rig(), table_of("AX-12A")
    chain = rig.connection().chain
    chain.enable_torque()
    before, handle = chain.read(), rig.devices[1].handle

    def forge(packet, now):
        del rig.devices[1].handle
        data, start = bytearray(handle(packet, now)[5:-1]), packet.parameters[0]
        for name, count in wrong.items():
            at = table[name].address - start
            data[at : at + table[name].size] = count.to_bytes(table[name].size, "little")
        return protocol1.status(1, 0, bytes(data))

    rig.devices[1].handle = forge
    after = chain.read(thorough=True)
    assert (after.position, after.velocity) == (pytest.approx(before.position, abs=0.02), pytest.approx(0, abs=0.3))
    assert (after.temperature, after.voltage, after.faults) == (before.temperature, before.voltage, ((),))


def test_a_host_that_stalls_trips_the_watchdog_and_recovers(make_rig, tmp_path):
    rig = make_rig(bench_of("XM430", "XM430"))
    connection, policy = rig.connection(), Track().first_policy(rig.robot)
    write, calls = connection.chain.write_goals, iter(range(10_000))
    connection.chain.write_goals = lambda goal: (write(goal), rig.wait(0.4 * (next(calls) == 80)))[0]
    trial = record_trial(connection, policy, tmp_path / "trial")
    assert "watchdog" in trial.event("recovery").details["reason"]
    assert np.abs(trial.position - trial.goal)[-100:].max() < 0.3


def test_every_family_works_on_one_robot_with_three_ports(make_rig, tmp_path):
    rig = make_rig("servo_rack")
    trial = record_trial(rig.connection(), Track().first_policy(rig.robot), tmp_path / "trial")
    assert (np.ptp(trial.position, axis=0) > 1.1).all()
    assert score_trial(trial).ticks_kept > 0.99
    assert rig.limp


@pytest.mark.slow
def test_a_robot_walks_with_an_opencr_among_ax_servos(make_rig, walk_policy, tmp_path):
    robot = load_robot("bioloid_gp")
    rig = make_rig(robot.model_copy(update={"imu": Imu(board="OpenCR", position_in_torso=robot.imu.position_in_torso)}))
    result = score_trial(record_trial(rig.connection(), walk_policy, tmp_path / "trial"))
    assert not result.fell
    assert result.distance > 0.3


@pytest.mark.parametrize("unit", range(4))
def test_bursts_of_loss_do_not_keep_a_robot_from_starting(make_rig, unit):
    rig = make_rig("bioloid_gp", unit, ["loss=0.05", "burst=4", "corrupt=0.01"])
    chain = rig.connection().chain
    chain.enable_torque()
    assert rig.plant.servos["enabled"].all()
    assert rig.bus.port.latency < 0.005
    chain.release_torque()
    assert rig.limp
