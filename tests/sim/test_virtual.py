from dataclasses import fields

import dynamixel_sdk
import numpy as np
import pytest

from tests.rig import bare_wire, bench_of, exchange, process, wait_for
from ukemi_core.errors import InputError
from ukemi_core.robot import load_robot
from ukemi_dynamixel.table import load_table
from ukemi_sim.virtual.protocol1 import Opcode, status
from ukemi_sim.virtual.protocol2 import packet
from ukemi_sim.virtual.unit import Unit

AX = load_table("ax")


@pytest.mark.parametrize(
    ("packet", "error"),
    [
        (status(1, Opcode.PING)[:-1] + b"\0", 16),
        (status(1, Opcode.REBOOT), 64),
        (status(1, Opcode.ACTION), 64),
        (status(1, Opcode.READ, bytes([48, 9])), 8),
        (status(1, Opcode.WRITE, bytes([30, 0, 4])), 8),
        (status(1, Opcode.WRITE, bytes([36, 0, 1])), 8),
        (status(1, Opcode.WRITE), 8),
    ],
)
def test_an_ax_refuses_with_the_right_error_bit(packet, error):
    devices, wire = bare_wire("AX-12A", {1: {}})
    before = bytes(devices[1].memory)
    assert exchange(wire, packet) == [status(1, error).hex(" ").upper()]
    assert devices[1].memory == before


def test_an_ax_has_no_bulk_read():
    assert exchange(bare_wire("AX-12A", {1: {}})[1], status(254, Opcode.BULK_READ, bytes([0, 2, 1, 36]))) == []


@pytest.mark.parametrize("servo", ["AX-12A", "MX-64", "XL-320", "XM430"])
def test_random_packets_never_crash_the_robot(make_rig, servo):
    rig, random = make_rig(bench_of(servo)), np.random.default_rng(0)
    device, bytes_ = rig.devices[1], [0, 0, 0, 1, 2, 3, 4, 11, 24, 30, 49, 64, 116, 168, 224, 255]
    for _ in range(3000):
        target, instruction = int(random.choice([device["id"], 254])), int(random.choice(list(Opcode)))
        given = bytes(random.choice(bytes_, random.integers(9)).tolist())
        second = device.protocol == 2
        sent = packet(target, bytes([instruction]) + given) if second else status(target, instruction, given)
        device["baud"], device.booting = device.table.baud_count(1_000_000), 0
        rig.wire.receive(sent, 0.0, 1_000_000)
    assert np.isfinite(rig.plant.data.qpos).all()


@pytest.mark.parametrize(("inertia", "peak"), [(0.0, (517, 519)), (0.001, (521, 523)), (0.0046, (528, 529))])
def test_the_ax12_matches_the_recorded_step_responses(make_rig, inertia, peak):
    """The recordings give ranges for a step from tick 0 to about 500. Ticks may lie one outside them."""
    wheel = f'<inertial pos="0 0 0" mass="0.05" diaginertia="{inertia + 1e-6} {inertia + 1e-6} {inertia + 1e-6}"/>'
    model = f'<mujoco><worldbody><body><joint name="swing"/>{wheel}</body></worldbody></mujoco>'
    robot = load_robot("pendulum").model_copy(update={"model_xml": model})
    recorded = Unit.draw(robot, 0).as_recorded_ax12()
    rig = make_rig(robot, **{field.name: getattr(recorded, field.name) for field in fields(Unit)})
    rig.bus.write(1, AX["goal_position"], 0)
    rig.wait(1.5)
    rig.bus.write(1, AX["goal_position"], 499)
    start, times, ticks = rig.clock.now(), [], []
    while rig.clock.now() < start + 1.2:
        ticks.append(rig.bus.read(1, AX["position"]))
        times.append(rig.clock.now())
    cruising = (np.array(ticks) > 250) & (np.array(ticks) < 450)
    rpm = np.polyfit(np.array(times)[cruising], np.array(ticks)[cruising], 1)[0] * 300 / 1023 / 6
    assert 62 <= rpm <= 65
    assert peak[0] - 1 <= max(ticks) <= peak[1] + 1
    assert 498 <= np.median(ticks[-100:]) <= 500


def test_a_stalled_servo_shuts_down_until_its_torque_limit_is_rewritten(make_rig):
    rig = make_rig(torso_mass=30.0)
    rig.bus.write(1, AX["goal_position"], 900)
    rig.wait(8)
    assert AX.fault_names(rig.bus.read_block(1, 36, 2).error) == ("overload",)
    assert rig.bus.read(1, AX["torque_limit"]) == 0
    rig.wait(0.1)
    rig.bus.write(1, AX["torque_limit"], 1023)
    assert rig.bus.read_block(1, 36, 2).error == 0


def test_moving_speed_limits_the_speed(make_rig):
    rig = make_rig()
    rig.bus.write(1, AX["moving_speed"], 86)
    rig.bus.write(1, AX["goal_position"], 900)
    rig.wait(1.0)
    assert rig.angles[0] == pytest.approx(1.0, abs=0.15)


def test_a_unit_is_its_number(bioloid):
    assert np.array_equal(Unit.draw(bioloid, 5).backlash, Unit.draw(bioloid, 5).backlash)
    assert len({Unit.draw(bioloid, number).command_delay for number in range(50)}) == 50


def test_the_unmodified_sdk_pings_reads_and_moves_a_served_robot(tmp_path):
    link = tmp_path / "port"
    with process("virtual", "--link", link) as server:
        wait_for(link.exists, server)
        port, packets = dynamixel_sdk.PortHandler(str(link)), dynamixel_sdk.PacketHandler(1.0)
        assert port.openPort()
        for device, model in ((1, 12), (13, 18), (200, 0x7300)):  # The host may stall past the SDK's timeout.
            wait_for(lambda d=device, m=model: packets.ping(port, d) == (m, 0, 0), server)
        assert packets.ping(port, 7)[1] != dynamixel_sdk.COMM_SUCCESS
        group = dynamixel_sdk.GroupSyncWrite(port, packets, 30, 2)
        group.addParam(5, list((600).to_bytes(2, "little")))
        assert group.txPacket() == dynamixel_sdk.COMM_SUCCESS
        wait_for(lambda: abs(packets.read2ByteTxRx(port, 5, 36)[0] - 600) <= 4, server)
        port.closePort()
    assert not list(tmp_path.iterdir())


def test_a_used_unit_is_the_same_unit_with_play_that_its_encoders_do_not_see(make_rig):
    new, used = (make_rig("bioloid_gp", 2, fault).plant for fault in ([], ["used"]))
    assert np.array_equal(new.unit.strength, used.unit.strength)
    assert 1 <= np.count_nonzero(used.servos["torque_per_volt"] < new.servos["torque_per_volt"]) <= 2
    assert used.model.body_mass.sum() > 1.015 * new.model.body_mass.sum()

    def ticks_for_a_wide_gap(plant):
        readings = []
        for gap in (0.03, 0.06):
            plant.data.qpos[plant.servos[0]["gap_qpos"]] = gap
            readings.append(np.mean([plant.shaft_ticks(0, plant.time) for _ in range(100)]))
        return abs(readings[1] - readings[0])

    assert ticks_for_a_wide_gap(new) > 5 and ticks_for_a_wide_gap(used) < 0.3


@pytest.mark.parametrize(
    ("robot", "fault", "cause"), [("pendulum", "used@2", "cannot come later"), ("tendon_finger", "used", "has tendons")]
)
def test_wear_that_cannot_be_emulated_is_refused(make_rig, robot, fault, cause):
    with pytest.raises(InputError, match=cause):
        make_rig(robot, 0, [fault])
