"""Device 200, as the servo tools see it."""

import pytest

from ukemi_core.errors import InputError
from ukemi_dynamixel.models import model_name
from ukemi_firmware import recovery, registers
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
