"""Each test is one way in which dynamixel-sdk, used plainly, gives wrong data or stops working."""

import os

import pytest

from tests.rig import tamper
from ukemi_core.errors import HardwareError, InputError
from ukemi_dynamixel.bus import Bus
from ukemi_dynamixel.table import Block, Register, load_table
from ukemi_sim.virtual.protocol1 import status

AX = load_table("ax")


def test_a_reply_without_data_is_not_taken_for_a_value(make_rig):
    rig = make_rig()
    tamper(rig, lambda at, reply: [(at, status(1, 0))])
    assert rig.bus.read_block(1, 43, 1) is None


def test_junk_and_another_servos_reply_are_passed_over(make_rig):
    rig = make_rig()
    tamper(rig, lambda at, reply: [(at, b"\x00\xff\x13" + status(7, 0, b"\x63") + reply)])
    assert rig.bus.read_block(1, 3, 1).data == b"\x01"


def test_a_corrupt_reply_is_retried(make_rig):
    rig = make_rig()
    tamper(rig, lambda at, reply: [(at, reply[:5] + b"\x55" + reply[6:])])
    assert rig.bus.identify(1) == 12


def test_a_late_reply_does_not_answer_the_next_question(make_rig):
    rig = make_rig()
    tamper(rig, lambda at, reply: [(at + 0.04, reply)])
    assert rig.bus.read_block(1, 36, 2) is None
    assert rig.bus.read(1, AX["max_position"]) == 1023


def test_an_adapters_echo_is_no_reply(make_rig):
    rig = make_rig()
    receive = rig.wire.receive

    def echoing(data, now, baud_rate):
        rig.wire.replies.append((now, data))
        receive(data, now, baud_rate)

    rig.wire.receive = echoing
    assert rig.bus.identify(9) is None
    assert rig.bus.identify(1) == 12


def test_writes_work_at_status_return_level_one(make_rig):
    rig = make_rig()
    rig.devices[1]["status_return_level"] = 1
    rig.bus.write(1, AX["led"], 1)
    assert rig.devices[1]["led"] == 1


def test_a_write_that_does_not_take_is_reported(make_rig):
    rig = make_rig()
    rig.bus.write(1, AX["lock"], 1)
    with pytest.raises(HardwareError, match="locked"):
        rig.bus.write(1, AX["punch"], 64)


def test_an_unplugged_adapter_is_named():
    master, slave = os.openpty()
    with Bus(os.ttyname(slave)) as bus:
        os.close(master)
        os.close(slave)
        with pytest.raises(HardwareError, match="unplugged"):
            bus.identify(1)


def test_rates_that_the_sdk_refuses_work(make_rig):
    rig = make_rig()
    rig.devices[1]["baud"] = 7
    assert rig.bus.identify(1) is None
    rig.bus.port.setBaudRate(250_000)
    assert rig.bus.identify(1) == 12


@pytest.mark.parametrize("count", [-1, 1024, 65541])
def test_a_count_out_of_range_is_refused_not_wrapped(count):
    with pytest.raises(InputError, match="0 to 1023"):
        AX["goal_position"].encode(count)


def test_signs_come_from_the_table():
    assert Block(AX, ("load", "position", "speed")).decode(bytes([0, 2, 5, 4, 9, 0])) == [9, 512, -5]
    signed = Register(address=0, size=4, encoding="signed", range=(-9, 9))
    assert signed.decode(signed.encode(-3)) == -3


def test_every_fault_bit_is_named():
    assert AX.fault_names(0x25) == ("voltage", "overheating", "overload")
