import itertools
import json
from dataclasses import fields

import dynamixel_sdk
import numpy as np
import pytest

from tests.rig import process, shared, wait_for
from ukemi_core.robot import load_robot
from ukemi_dynamixel.table import load_table
from ukemi_sim.virtual.device import Device
from ukemi_sim.virtual.protocol1 import Instruction, Parser, status
from ukemi_sim.virtual.unit import Unit
from ukemi_sim.virtual.wire import Wire

AX = load_table("ax")
MX_INSTRUCTIONS = (Instruction.REBOOT, Instruction.BULK_READ)

# For each published example: the registers of each ID beforehand, and some of them afterwards.
EXAMPLES = {
    "checksum walk-through": ({1: {"status_return_level": 1}}, None),
    "ping": ({1: {}}, None),
    "read": ({1: {"temperature": 32}}, None),
    "broadcast write": ({7: {}}, {7: {"id": 1}}),
    "reg write": ({1: {}}, {1: {"registered": 1, "goal_position": 0}}),
    "broadcast action": ({1: {}}, {1: {"registered": 0, "goal_position": 500}}),
    "factory reset": ({0: {"punch": 99}}, {0: {"id": 1, "punch": 32}}),
    "reboot": ({1: {"led": 1}}, {1: {"led": 0}}),
    "lock": ({0: {}}, {0: {"lock": 1}}),
    "write while locked": ({0: {"lock": 1}}, {0: {"punch": 32}}),
    "status return level 0": ({0: {}}, {0: {"status_return_level": 0}}),
    "sync write": (
        {0: {}, 1: {}},
        {0: {"goal_position": 0x10, "moving_speed": 0x150}, 1: {"goal_position": 0x220, "moving_speed": 0x360}},
    ),
    "bulk read": ({1: {"goal_position": 0x8000}, 2: {"position": 0x8000}}, None),
    "USB2AX sync read": (
        {
            0: {"position": 0x150, "speed": 0x1FF},
            1: {"position": 0x20, "speed": 0x200},
            2: {"position": 0x10, "speed": 0x210},
            7: {"position": 0, "speed": 0x1FE},
        },
        None,
    ),
    "error byte example": ({1: {}}, None),
}


def bench(registers, extra=()):
    devices = {number: Device(AX, {}, {"id": number, **values}, extra) for number, values in registers.items()}
    return devices, Wire(list(devices.values()), lambda now: None, np.random.default_rng(0), usb2ax=True)


def exchange(wire, packet):
    wire.replies.clear()
    wire.receive(bytes.fromhex(packet) if isinstance(packet, str) else packet, 0.0, 1_000_000)
    return [reply.hex(" ").upper() for _, reply in wire.replies]


def test_the_emulator_reproduces_every_published_protocol_1_example():
    examples = {
        e["name"]: e for e in json.loads((shared("../dynamixel") / "packets.json").read_text()) if e["protocol"] == 1
    }
    assert set(examples) == set(EXAMPLES)
    for name, (before, after) in EXAMPLES.items():
        devices, wire = bench(before, MX_INSTRUCTIONS if name in ("reboot", "bulk read") else ())
        if name == "broadcast action":
            exchange(wire, examples["reg write"]["instruction_hex"])
        if name == "error byte example":
            devices[1].alarms = 0x24
        packet = examples[name]["instruction_hex"] or examples["ping"]["instruction_hex"]
        assert exchange(wire, packet) == examples[name]["status_hex"], name
        for number, registers in (after or {}).items():
            assert {register: devices[number][register] for register in registers} == registers, name


@pytest.mark.parametrize(
    ("packet", "error"),
    [
        (status(1, Instruction.PING)[:-1] + b"\0", 16),
        (status(1, Instruction.REBOOT), 64),
        (status(1, Instruction.ACTION), 64),
        (status(1, Instruction.READ, bytes([48, 9])), 8),
        (status(1, Instruction.WRITE, bytes([30, 0, 4])), 8),
        (status(1, Instruction.WRITE, bytes([36, 0, 1])), 8),
        (status(1, Instruction.WRITE), 8),
    ],
)
def test_an_ax_refuses_with_the_right_error_bit(packet, error):
    devices, wire = bench({1: {}})
    before = bytes(devices[1].memory)
    assert exchange(wire, packet) == [status(1, error).hex(" ").upper()]
    assert devices[1].memory == before


def test_an_ax_has_no_bulk_read():
    assert exchange(bench({1: {}})[1], status(254, Instruction.BULK_READ, bytes([0, 2, 1, 36]))) == []


def test_the_parser_finds_packets_however_the_stream_is_cut():
    random = np.random.default_rng(0)
    sent = [(int(random.integers(254)), 3, random.bytes(random.integers(9)) + b"\xff\xff") for _ in range(200)]
    stream = b"".join(b"\x01\xff"[: random.integers(3)] + status(*packet) for packet in sent)
    parser, cuts = Parser(), [0, *sorted(random.integers(len(stream), size=400)), len(stream)]
    found = [packet for a, b in itertools.pairwise(cuts) for packet in parser.feed(stream[a:b], 0.0)]
    assert found == [(*packet, True) for packet in sent]


def test_random_packets_never_crash_the_robot(make_rig):
    rig, random = make_rig(), np.random.default_rng(0)
    for _ in range(3000):
        device, instruction = random.choice([rig.wire.devices[0]["id"], 254]), random.choice(list(Instruction))
        parameters = bytes(random.choice([0, 1, 2, 3, 24, 30, 49, 255], random.integers(7)).tolist())
        rig.wire.receive(status(device, instruction, parameters), 0.0, 2_000_000 // (rig.wire.devices[0]["baud"] + 1))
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
