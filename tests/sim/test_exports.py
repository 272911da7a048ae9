import json
import math

import mujoco
import numpy as np
import pytest

from benchmarks import bam_models
from benchmarks.networks.scenes import played
from tests.rig import SAMPLES, shared
from ukemi_control.deploy import record_trial
from ukemi_control.tasks import Track
from ukemi_core.errors import InputError
from ukemi_core.trial import load_trial
from ukemi_sim.bias import Bias, learn
from ukemi_sim.exports import export_robot
from ukemi_sim.exports.bam import as_bam_has_it, parameter_files
from ukemi_sim.logs import LogOptions, load_logs
from ukemi_sim.logs.export import export as export_log
from ukemi_sim.physics.dynamics import Dynamics
from ukemi_sim.physics.playback import Playback
from ukemi_sim.replay import replay
from ukemi_sim.robots.new import new_robot

ARM = """<mujoco><compiler angle="degree"/>
  <worldbody><geom name="table" type="plane" size="1 1 1"/>
    <body name="upper" pos="0 0 0.15" euler="0 0 90"><joint name="shoulder" axis="1 0 0" range="-100 100"/>
      <geom name="rod" type="capsule" fromto="0 0 0 0 0 -0.08" size="0.005" mass="0.05"/>
      <body name="bracket" pos="0 0 -0.08"><geom size="0.005" mass="0.01"/>
        <body name="lower"><joint name="elbow" axis="1 0 0" range="-100 100"/><site name="tip" pos="0 0 -0.05"/>
          <geom type="capsule" fromto="0 0 0 0 0 -0.05" size="0.005" mass="0.03"/>
  </body></body></body></worldbody>
  <actuator><motor name="second" joint="elbow" gear="5" ctrlrange="-1 1"/>
    <position name="first" joint="shoulder"/></actuator>
  <sensor><framepos name="where" objtype="site" objname="tip"/></sensor>
  <keyframe><key name="bent" qpos="0.2 0.5"/></keyframe>
</mujoco>"""


@pytest.fixture
def arm(tmp_path):
    (tmp_path / "arm.xml").write_text(ARM)
    return new_robot(tmp_path / "arm.xml", tmp_path / "arm", servo="AX-12A").robot


def test_plain_mujoco_replays_a_trial_as_well_as_the_export_says(swung, swing_bias, ukemi, tmp_path):
    swing_bias.save(tmp_path / "bias.json")
    found = ukemi("robot", "export", "pendulum", "--bias", "bias.json", "--out", "out", "--json")
    error = played(tmp_path / "out/scene.xml", load_trial(swung.log), 1.0).mean()
    assert error == pytest.approx(found["errors"]["scene"], rel=0.25)
    assert found["kept"]["scene"] > 0.7 and found["kept"]["bam"] > 0.5

    model = mujoco.MjModel.from_xml_path(str(tmp_path / "out/scene.xml"))
    ranges = json.loads((tmp_path / "out/ranges.json").read_text())
    of_joint = ranges["joints"]["swing"]
    for key, value in (("kp", model.actuator_gainprm[0, 0]), ("delay", model.actuator_delay[0])):
        assert 0 < of_joint[key][0] < value < of_joint[key][1]
    assert set(ranges) == set(json.loads((SAMPLES / "ranges_file_v1/ranges.json").read_text()))


def test_an_imported_model_keeps_its_owners_names_and_order_and_gets_the_biass_masses_and_zeros(arm, tmp_path):
    assert arm.poses["bent"] == {"shoulder": 0.2, "elbow": 0.5}
    prior = Bias.prior(arm)
    changed = {"shoulder.link_mass": math.log(1.5), "elbow.zero": 0.03}
    mean = [changed.get(name, value) for name, value in zip(prior.quantities, prior.mean, strict=True)]
    exported = export_robot(arm, tmp_path / "out", bias=prior.model_copy(update={"mean": mean}), iterations=1)
    model = mujoco.MjModel.from_xml_path(str(exported.folder / "scene.xml"))
    assert model.names.split(b"\0")[1:] == mujoco.MjModel.from_xml_string(ARM).names.split(b"\0")[1:]
    assert model.body_mass[1:] == pytest.approx([0.075, 0.015, 0.03])
    assert model.qpos0 == pytest.approx([0, -0.03])

    data = mujoco.MjData(model)
    data.ctrl[:] = 1.2, -0.4  # The owner has the elbow's actuator first, and it was a motor.
    mujoco.mj_step(model, data, 1000)
    assert data.qpos == pytest.approx([-0.4, 1.2], abs=0.04)


def test_a_table_that_the_real_arm_passed_through_no_longer_stops_it(tmp_path, make_rig):
    (tmp_path / "arm.xml").write_text(ARM.replace('pos="0 0 0.15"', 'pos="0 0 0.12"'))
    robot = new_robot(tmp_path / "arm.xml", tmp_path / "arm", servo="AX-12A").robot
    trial = record_trial(make_rig(robot).connection(), Track().first_policy(robot), tmp_path / "trial")
    exported = export_robot(robot, tmp_path / "out", logs=[trial], iterations=1)
    assert "world and lower" in " ".join(exported.notes)
    assert played(exported.folder / "scene.xml", trial, 1.0).max() < 0.03


def test_a_biass_foreign_logs_are_read_again_as_they_were_read_for_learning(swung, tmp_path, pendulum):
    export_log(swung.log, tmp_path / "log.csv")
    logs = load_logs(tmp_path / "log.csv", pendulum, options=LogOptions(gain={"log.csv": 64}, until=2.0))
    learn(logs, gaussian_process=False).save(tmp_path / "bias.json")
    exported = export_robot(pendulum, tmp_path / "out", bias=tmp_path / "bias.json", iterations=1)
    assert exported.errors["bias"] == pytest.approx(replay(logs, bias=tmp_path / "bias.json")[0].error, rel=0.01)
    (tmp_path / "log.csv").unlink()
    again = export_robot(pendulum, tmp_path / "out", bias=tmp_path / "bias.json", iterations=1)
    assert not again.errors and "gone or have changed" in again.notes[0]


@pytest.mark.slow
def test_bams_own_equations_predict_real_runs_with_the_exported_file():
    logs = [log for log in load_logs(shared("xl330_pendulum")) if log.torque_enabled.all()]
    bias = learn(logs, gaussian_process=False)
    file = parameter_files(logs[0].robot, bias.dynamics())["xl330"]
    keys = ["kt", "R", "armature", "friction_base", "friction_viscous", None, "friction_stribeck"]
    keys += [f"load_friction_{side}{kind}" for kind in ("", "_stribeck") for side in ("motor", "external")]
    values = [file.get(key, 0.0) for key in (*keys, None, None, "dtheta_stribeck", "alpha")]
    offset = bias.dynamics()["encoder_offset"][0]  # That is the bench's, and not the servo's.
    errors = [bam_models.Run(log).error(np.array([offset, 0.002877, *values])) for log in logs]
    expressed = as_bam_has_it(logs[0].robot, bias.dynamics()).values  # This bench of BAM's has no delay.
    dynamics = Dynamics(1, expressed | {"delay": np.zeros(1), "encoder_offset": np.array([offset])})
    ours = [np.abs(Playback([log]).play(dynamics)[0].position - log.position).mean() for log in logs]
    assert np.mean(errors) == pytest.approx(np.mean(ours), rel=0.15)  # The two integrate differently.
    assert np.mean(errors) < bias.error_before / 2


def test_a_folder_with_other_files_and_a_rig_are_refused(tmp_path):
    (tmp_path / "scene.xml").write_text("mine")
    with pytest.raises(InputError, match="left alone"):
        export_robot("pendulum", tmp_path)
    with pytest.raises(InputError, match="a rig cannot be exported"):
        export_robot("tendon_finger", tmp_path / "out")
    assert (tmp_path / "scene.xml").read_text() == "mine"


@pytest.mark.slow
def test_the_bioloids_scene_walks_a_trial_free_standing(walked, walk_bias, tmp_path):
    exported = export_robot("bioloid_gp", tmp_path, bias=walk_bias, iterations=3)
    trial = load_trial(walked.log)
    assert exported.share_kept("scene") > 0.7
    assert played(tmp_path / "scene.xml", trial, 1.0).mean() < 0.5 * exported.errors["unfitted"]
