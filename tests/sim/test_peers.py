"""Other people's drivers, unmodified, on served virtual servos."""

import contextlib
import math
import time

import pytest
import rustypot
from pypot.dynamixel import Dxl320IO, DxlIO
from pypot.dynamixel.io.abstract_io import DxlError

from tests.rig import process, wait_for

TIMEOUT = 0.5  # A busy host may hold the emulator up.


@pytest.fixture(scope="module")
def rack(tmp_path_factory):
    link = tmp_path_factory.mktemp("rack") / "port"
    with process("virtual", "--robot", "servo_rack", "--link", link, "--fault", "loss=0") as server:
        wait_for(link.exists, server)
        yield link, server


def until(server, condition):
    def holds():
        with contextlib.suppress(RuntimeError, DxlError):
            return condition()

    wait_for(holds, server)


@pytest.mark.parametrize(("kind", "bus", "device"), [(DxlIO, "", 1), (DxlIO, "", 2), (Dxl320IO, ".two_cells", 6)])
def test_pypot_finds_and_moves_a_servo(rack, kind, bus, device):
    link, server = rack
    with kind(f"{link}{bus}", timeout=TIMEOUT) as io:
        assert io.get_model([device]) == ({1: "AX-12", 2: "MX-28", 6: "XL-320"}[device],)

        def arrived():
            # Before each packet pypot discards what the port has not yet passed on, and no reply confirms its writes.
            # So a write is sure to arrive only if a pause follows it.
            there = abs(io.get_present_position([device])[0] - 30) < 5
            io.enable_torque([device])
            time.sleep(0.01)
            io.set_goal_position({device: 30.0})
            return there

        until(server, arrived)


@pytest.mark.parametrize(
    ("kind", "bus", "device", "goal", "near"),
    [
        ("Ax", "", 1, -0.5, 0.1),
        ("Mx", "", 2, -0.5, 0.1),
        ("Xl430", "", 4, 1700, 60),
        ("Xl320", ".two_cells", 6, 400, 20),
        ("Xl330", ".five_volts", 7, -0.5, 0.12),
    ],
)
def test_rustypot_moves_a_servo(rack, kind, bus, device, goal, near):
    link, server = rack
    with contextlib.closing(getattr(rustypot, f"{kind}PyController")(f"{link}{bus}", 1_000_000, TIMEOUT)) as servos:
        assert not math.isclose(servos.read_present_position(device)[0], goal, abs_tol=near)
        servos.write_torque_enable(device, True)
        servos.sync_write_goal_position([device], [goal])
        until(server, lambda: abs(servos.read_present_position(device)[0] - goal) < near)
