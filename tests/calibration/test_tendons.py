import numpy as np
import pytest

from ukemi_calibration.tendons import calibrate_tendons
from ukemi_control.deploy import record_trial, score_trial
from ukemi_core.calibration import load_calibration
from ukemi_core.errors import HardwareError


@pytest.mark.slow
def test_a_rig_with_turned_and_reversed_spools_traces_once_calibrated(make_rig, finger, trace_policy, tmp_path):
    rig = make_rig(finger, 4, ["reversed=3", "horns=25"])
    calibrate_tendons(rig.sitting(tmp_path / "rig.toml"), places=2)
    found, truth = load_calibration(tmp_path / "rig.toml", finger.name, finger.joint_names), rig.plant.unit.rig
    assert [joint.direction for joint in found.joints.values()] == [1, 1, -1, 1, 1, 1]
    radius, stiffness, slack = np.transpose([(one.radius, one.stiffness, one.slack) for one in found.tendons.values()])
    assert radius / finger.tendon_values("radius") == pytest.approx(truth.radius, abs=0.05)
    assert stiffness / finger.tendon_values("stiffness") == pytest.approx(truth.stiffness, rel=0.25)
    assert np.abs(slack).max() < 0.0012
    response, _ = found.responses
    modelled = trace_policy.build(finger).atlas.response(np.array([response.position_in_base]))
    assert np.corrcoef(np.ravel(response.matrix), modelled.ravel())[0, 1] > 0.9
    connection = rig.connection(finger.model_copy(update={"calibration": found}))
    assert score_trial(record_trial(connection, trace_policy, tmp_path / "trial")).figures["error"] < 0.003
    assert (tmp_path / found.bias).exists()


@pytest.mark.slow
def test_a_tendon_that_is_not_tied_is_named_and_nothing_is_written(make_rig, tmp_path):
    rig = make_rig("tendon_finger", fault=["snap=5"])
    with pytest.raises(HardwareError, match=r"lumbrical \(ID 5\) has snapped or is not tied"):
        calibrate_tendons(rig.sitting(tmp_path / "rig.toml"))
    assert rig.limp and not (tmp_path / "rig.toml").exists()
