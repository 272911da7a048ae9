"""The published example packets, and the parsers of driver and emulator against each other."""

import itertools
import json

import numpy as np
import pytest

from tests.rig import bare_wire, exchange, shared
from ukemi_dynamixel.dialects import DIALECTS, parse_fast
from ukemi_sim.virtual import protocol1, protocol2

PING = {"model": 1030, "firmware": 38}
FAST = {3: {"position": 166}, 7: {"position": 2079, "pwm": 421}, 4: {"position": 1023, "temperature": 31}}

# For each example: the model, the registers of each ID beforehand, and some of them afterwards.
EXAMPLES = {
    (1, "checksum walk-through"): ("AX-12A", {1: {"status_return_level": 1}}, {}),
    (1, "error byte example"): ("AX-12A", {1: {}}, {}),
    (1, "ping"): ("AX-12A", {1: {}}, {}),
    (1, "read"): ("AX-12A", {1: {"temperature": 32}}, {}),
    (1, "broadcast write"): ("AX-12A", {7: {}}, {7: {"id": 1}}),
    (1, "reg write"): ("AX-12A", {1: {}}, {1: {"registered": 1, "goal_position": 0}}),
    (1, "broadcast action"): ("AX-12A", {1: {}}, {1: {"registered": 0, "goal_position": 500}}),
    (1, "factory reset"): ("AX-12A", {0: {"punch": 99}}, {0: {"id": 1, "punch": 32}}),
    (1, "reboot"): ("MX-28", {1: {"led": 1}}, {1: {"led": 0}}),
    (1, "lock"): ("AX-12A", {0: {}}, {0: {"lock": 1}}),
    (1, "write while locked"): ("AX-12A", {0: {"lock": 1}}, {0: {"punch": 32}}),
    (1, "status return level 0"): ("AX-12A", {0: {}}, {0: {"status_return_level": 0}}),
    (1, "sync write"): (
        "AX-12A",
        {0: {}, 1: {}},
        {0: {"goal_position": 0x10, "moving_speed": 0x150}, 1: {"goal_position": 0x220, "moving_speed": 0x360}},
    ),
    (1, "bulk read"): ("MX-28", {1: {"goal_position": 0x8000}, 2: {"position": 0x8000}}, {}),
    (1, "USB2AX sync read"): (
        "AX-12A",
        {
            0: {"position": 0x150, "speed": 0x1FF},
            1: {"position": 0x20, "speed": 0x200},
            2: {"position": 0x10, "speed": 0x210},
            7: {"position": 0, "speed": 0x1FE},
        },
        {},
    ),
    (2, "ping"): ("XM430", {1: PING}, {}),
    (2, "broadcast ping"): ("XM430", {1: PING, 2: PING}, {}),
    (2, "read"): ("XM430", {1: {"position": 166}}, {}),
    (2, "write"): ("XM430", {1: {}}, {1: {"goal_position": 512}}),
    (2, "reg write"): ("XM430", {1: {}}, {1: {"registered": 1, "goal_speed": 0}}),
    (2, "action"): ("XM430", {1: {}}, {1: {"registered": 0, "goal_speed": 200}}),
    (2, "factory reset"): ("XM430", {1: {"return_delay": 0}}, {1: {"return_delay": 250, "baud": 1}}),
    (2, "reboot"): ("XM430", {1: {"led": 1}}, {1: {"led": 0}}),
    (2, "clear"): ("XM430", {1: {}}, {}),
    (2, "control table backup"): ("XM430", {1: {}}, {1: {"backup_ready": 1}}),
    (2, "control table restore"): ("XM430", {1: {}}, {}),
    (2, "sync read"): ("XM430", {1: {"position": 166}, 2: {"position": 2079}}, {}),
    (2, "sync write"): ("XM430", {1: {}, 2: {}}, {1: {"goal_position": 150}, 2: {"goal_position": 170}}),
    (2, "fast sync read"): ("XM430", FAST, {}),
    (2, "bulk read"): ("XM430", {1: {"voltage": 119}, 2: {"temperature": 36}}, {}),
    (2, "bulk write"): (
        "XM430",
        {1: {"max_voltage": 100}, 2: {"temperature_limit": 9}},
        {1: {"max_voltage": 160}, 2: {"temperature_limit": 80}},
    ),
    (2, "fast bulk read"): ("XM430", FAST, {}),
    (2, "stuffed write"): ("XM430", {1: {"operating_mode": 4}}, {1: {"goal_position": -131073}}),
    (2, "stuffed status"): ("XM430", {1: {"current": -1, "speed": -3, "position": 2048}}, {}),
    (2, "access error"): ("XM430", {1: {"torque_enable": 1}}, {1: {"operating_mode": 3}}),
}
PRELUDES = {"broadcast action": "reg write", "action": "reg write", "control table restore": "control table backup"}


@pytest.fixture(scope="module")
def published():
    entries = json.loads((shared("../dynamixel") / "packets.json").read_text())
    assert {(entry["protocol"], entry["name"]) for entry in entries} == set(EXAMPLES)
    return {(entry["protocol"], entry["name"]): entry for entry in entries}


def parser_of(protocol):
    return protocol1.Protocol1Parser() if protocol == 1 else protocol2.Protocol2Parser()


def status(protocol, device, error, data):
    return (protocol1 if protocol == 1 else protocol2).status(device, error, data)


@pytest.mark.parametrize(("protocol", "name"), EXAMPLES)
def test_the_emulator_answers_as_published(published, protocol, name):
    (model, before, after), example = EXAMPLES[protocol, name], published[protocol, name]
    devices, wire = bare_wire(model, before)
    if name in PRELUDES:
        exchange(wire, published[protocol, PRELUDES[name]]["instruction_hex"])
    if name == "error byte example":
        devices[1].alarms = 0x24
    assert (
        exchange(wire, example["instruction_hex"] or published[1, "ping"]["instruction_hex"]) == example["status_hex"]
    )
    for number, registers in after.items():
        assert {register: devices[number][register] for register in registers} == registers


@pytest.mark.parametrize(("protocol", "name"), EXAMPLES)
def test_the_driver_writes_and_reads_as_published(published, protocol, name):
    example = published[protocol, name]
    if example["instruction_hex"]:
        [asked] = parser_of(protocol).feed(sent := bytes.fromhex(example["instruction_hex"]), 0.0)
        assert DIALECTS[protocol].frame(*asked[:3]) == sent
    stream = bytes.fromhex(" ".join(example["status_hex"]))
    if name.startswith("fast"):
        lengths = {3: 4, 7: 4, 4: 4} if "sync" in name else {3: 4, 7: 2, 4: 1}
        replies, whole = parse_fast(stream, lengths)
        values = [int.from_bytes(reply.data, "little") for reply in replies]
        assert (values, whole) == ([166, 2079, 1023] if "sync" in name else [166, 421, 31], True)
    else:
        assert b"".join(status(protocol, *reply) for reply in DIALECTS[protocol].parse(stream)[0]) == stream


def payload(random):
    """Mostly the bytes that headers are made of."""
    return bytes(random.choice([0xFF, 0xFF, 0xFD, 0, 0x55, 7], random.integers(12)).tolist())


def pieces(random, stream):
    cuts = [0, *sorted(random.integers(len(stream), size=len(stream) // 6)), len(stream)]
    return [stream[start:stop] for start, stop in itertools.pairwise(cuts)]


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("protocol", [1, 2])
def test_the_emulator_finds_the_drivers_packets_however_the_stream_is_cut(protocol, seed):
    random = np.random.default_rng(seed)
    sent = [(int(random.integers(253)), 3, payload(random)) for _ in range(300)]
    stream = b"".join(b"\x01\xff"[: random.integers(3)] + DIALECTS[protocol].frame(*packet) for packet in sent)
    parser = parser_of(protocol)
    assert [one for piece in pieces(random, stream) for one in parser.feed(piece, 0.0)] == [(*p, True) for p in sent]


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("protocol", [1, 2])
def test_the_driver_finds_the_emulators_replies_however_the_stream_is_cut(protocol, seed):
    random = np.random.default_rng(seed)
    sent = [(int(random.integers(253)), int(random.integers(128)), payload(random)) for _ in range(300)]
    found, rest = [], b""
    for reply in sent:
        for piece in pieces(random, b"\x01\xff"[: random.integers(3)] + status(protocol, *reply)):
            replies, rest = DIALECTS[protocol].parse(rest + piece)
            found += replies
    assert found == sent


@pytest.mark.parametrize("protocol", [1, 2])
def test_no_flipped_bit_passes_or_spoils_the_next_reply(protocol):
    random = np.random.default_rng(0)
    for _ in range(30):
        first, second = (3, 0, random.bytes(6)), (4, 0, random.bytes(6))
        intact = status(protocol, *first)
        for bit in range(8 * len(intact)):
            spoilt = (int.from_bytes(intact) ^ 1 << bit).to_bytes(len(intact))
            found = DIALECTS[protocol].parse(spoilt + status(protocol, *second))[0]
            assert [reply for reply in found if len(reply.data) == 6] in ([second], [])
            assert second in found or bit // 8 == len(intact) - 4  # Protocol 1.0's length, once in 256.


def test_a_fast_reply_is_believed_up_to_its_first_fault():
    random = np.random.default_rng(0)
    for _ in range(300):
        data = [random.bytes(10) for _ in range(5)]
        stream = bytearray(protocol2.joint_status([10] * 5, [bytes([0, n]) + part for n, part in enumerate(data)]))
        stream[at := int(random.integers(8, len(stream)))] ^= int(random.integers(1, 256))
        replies, whole = parse_fast(bytes(stream), dict.fromkeys(range(5), 10))
        assert ([reply.data for reply in replies], whole) == (data[: (at - 8) // 14], True)


@pytest.mark.parametrize("protocol", [1, 2])
def test_noise_raises_nothing_and_leaves_a_bounded_rest(protocol):
    random, rest, parser = np.random.default_rng(0), b"", parser_of(protocol)
    for _ in range(2000):
        noise = payload(random) + random.bytes(4)
        parser.feed(noise, 0.0)
        rest = DIALECTS[protocol].parse(rest[-300:] + noise)[1]
    assert (9, 0, b"ok") in DIALECTS[protocol].parse(rest + status(protocol, 9, 0, b"ok"))[0]
    assert parser.feed(DIALECTS[protocol].frame(9, 1, b""), 1.0) == [(9, 1, b"", True)]
