"""Device 200, as the servo tools see it."""

import pytest

from ukemi_core.errors import HardwareError, InputError
from ukemi_dynamixel.models import model_name
from ukemi_firmware import recovery, registers
from ukemi_firmware.addresses import set_baud
from ukemi_firmware.backup import load_backup
from ukemi_firmware.restore import back_up, restore

SHARED_NUMBER = 0x7400


def test_the_protocol_decides_only_between_models_that_share_a_number():
    assert model_name(SHARED_NUMBER, 1) == "CM-740"
    assert model_name(SHARED_NUMBER, 2) == "OpenCR"
    assert model_name(SHARED_NUMBER) == "OpenCR"
    assert model_name(1020, 1) == "XM430"


def test_a_cm740_is_not_taken_for_an_opencr(make_rig, tmp_path):
    rig = make_rig("bioloid_gp")
    rig.devices[200]["model"] = SHARED_NUMBER
    bench = rig.workbench(tmp_path)
    assert bench.scan([1_000_000])[-1].model_name == "CM-740"
    assert registers.read(bench, 200, ["voltage"])[0].address == 50

    path = back_up(bench, ids=[200])
    assert load_backup(path).devices[0].model == "CM-740"
    registers.write(bench, 200, "return_delay", "20us")
    assert [change.register for change in restore(bench, path)] == ["return_delay"]

    with pytest.raises(InputError, match="CM-740, unlike the OpenCR"):
        restore(make_rig("x_humanoid").workbench(tmp_path), path)


def test_an_opencr_has_no_reboot(make_rig, tmp_path):
    with pytest.raises(InputError, match=r"OpenCR .* has no reboot instruction"):
        recovery.reboot(make_rig("x_humanoid").workbench(tmp_path), 200)


def restore_another_rate(bench):
    saved = load_backup(back_up(bench, ids=[200]))
    (board,) = saved.devices
    slower = board.model_copy(update={"registers": board.registers | {"baud": 3}})
    restore(bench, saved.model_copy(update={"devices": (slower,)}))


@pytest.mark.parametrize(
    "change",
    [
        lambda bench: set_baud(bench, 200, 1_000_000),
        lambda bench: registers.write(bench, 200, "Baud Rate", 1_000_000),
        lambda bench: recovery.reset(bench, 200),
        restore_another_rate,
    ],
)
def test_an_opencr_that_cuts_its_servos_power_gets_it_back(make_desk, change):
    desk = make_desk(robot="x_humanoid")
    desk.servo["p_gain"] = 5
    change(desk.bench)
    assert "cuts the power of its servos" in " ".join(desk.questions + desk.lines)
    assert "It is on again" in desk.lines[-1]
    assert desk.rig.devices[200]["servo_power"] == 1
    assert registers.read(desk.bench, 1, ["p_gain"])[0].count == 800


def test_a_supply_that_was_off_stays_off_after_a_change_of_rate(make_desk):
    desk = make_desk(robot="x_humanoid")
    registers.write(desk.bench, 200, "servo_power", "off")
    assert desk.has_stated("loses power and goes limp")
    set_baud(desk.bench, 200, 1_000_000)
    assert not desk.servo.powered


def test_a_cm730_changes_its_rate_while_its_servos_hold(make_desk):
    desk = make_desk(robot="bioloid_gp")
    registers.write(desk.bench, 1, "torque_enable", "on")
    set_baud(desk.bench, 200, 500_000)
    assert desk.servo["torque_enable"]


def test_power_that_a_button_has_cut_comes_back_and_power_that_is_on_is_left_alone(make_desk):
    desk = make_desk(robot="x_humanoid")
    registers.write(desk.bench, 1, "torque_enable", "on")
    registers.write(desk.bench, 200, "servo_power", "on")
    assert desk.servo["torque_enable"]

    for joint in desk.rig.robot.joints:
        desk.rig.devices[joint.id].powered = False
    with pytest.raises(HardwareError, match=r"button S4 .* `ukemi servo write 200 servo_power on`"):
        registers.read(desk.bench, 1)
    registers.write(desk.bench, 200, "servo_power", "on")
    assert registers.read(desk.bench, 1, ["id"])[0].count == 1
