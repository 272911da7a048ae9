"""Feetech's own SDK and rustypot, unmodified, on a served virtual SO-101 and SCS0009."""

import contextlib
import subprocess
import sys

import pytest
import rustypot
import scservo_sdk as sdk

from tests.rig import bench_of, process, served, wait_for

IDS = [1, 2, 3, 4, 5, 6]


@pytest.fixture(scope="module")
def arm(tmp_path_factory):
    link = tmp_path_factory.mktemp("arm") / "port"
    with process("virtual", "--robot", "so101", "--link", link, "--fault", "loss=0") as server:
        wait_for(link.exists, server)
        yield str(link), server


@contextlib.contextmanager
def opened(port, kind):
    handler = sdk.PortHandler(port)
    assert handler.openPort()
    try:
        yield kind(handler)
    finally:
        handler.closePort()


def answered(ask):
    """The SDK waits 50 ms, and a busy host may hold the emulator up for longer."""
    for _ in range(200):
        *values, result, error = ask()
        if result == sdk.COMM_SUCCESS:
            assert error == 0
            return values[0] if values else None
    pytest.fail("It never answered.")


def test_the_makers_sdk_pings_reads_and_moves_the_arm(arm):
    port, server = arm
    with opened(port, sdk.sms_sts) as servos:
        assert [answered(lambda device=device: servos.ping(device)) for device in IDS] == [777] * 6
        answered(lambda: servos.WritePosEx(1, 1700, 1000, 50))
        wait_for(lambda: abs(answered(lambda: servos.ReadPos(1)) - 1700) < 15, server)

        for device in (1, 5):
            servos.SyncWritePosEx(device, 2300, 0, 0)
        assert servos.groupSyncWrite.txPacket() == sdk.COMM_SUCCESS
        reader = sdk.GroupSyncRead(servos, sdk.SMS_STS_PRESENT_POSITION_L, 4)
        for device in IDS:
            reader.addParam(device)

        def arrived():
            is_whole = reader.txRxPacket() == sdk.COMM_SUCCESS and reader.last_result
            return is_whole and all(abs(reader.getData(device, 56, 2) - 2300) < 15 for device in (1, 5))

        wait_for(arrived, server)


def test_rustypot_pings_reads_and_moves_the_arm(arm):
    port, server = arm
    servos = rustypot.Sts3215PyController(port, 1_000_000, 0.5)

    def arrived():
        with contextlib.suppress(RuntimeError):
            servos.sync_write_goal_position([1, 5], [-0.3, -0.3])
            angles = servos.sync_read_present_position(IDS)
            is_heard = all(servos.ping(device) for device in IDS) and 110 < servos.read_present_voltage(1)[0] < 140
            return is_heard and [angles[0], angles[4]] == pytest.approx([-0.3, -0.3], abs=0.03)

    try:
        wait_for(arrived, server)
    finally:
        servos.close()


def test_the_makers_sdk_moves_an_scs0009_with_the_high_byte_first(make_rig):
    with served(make_rig(bench_of("SCS0009"))) as port, opened(port, sdk.scscl) as servos:
        assert answered(lambda: servos.ping(1)) == 1284
        answered(lambda: servos.WritePos(1, 600, 0, 1000))
        assert any(abs(answered(lambda: servos.ReadPos(1)) - 600) < 30 for _ in range(20_000))


def test_ukemi_drives_the_arm_whichever_sdk_of_that_name_is_installed(tmp_path):
    (tmp_path / "scservo_sdk.py").write_text("raise SystemExit('Ukemi must not import this')")
    command = [sys.executable, "-m", "ukemi_cli", "run", "track", "--robot", "so101", "--out", "trial"]
    assert subprocess.run(command, cwd=tmp_path, capture_output=True).returncode == 0
