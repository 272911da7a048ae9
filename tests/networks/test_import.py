import base64
import json
import shutil

import numpy as np
import onnx
import pytest
from onnx import helper

from benchmarks.networks import owners
from tests.networks.graphs import INPUTS, JOINTS, TERMS, imported, perceptron, write
from tests.rig import SAMPLES, shared
from ukemi_control.networks.graph import MAX_BYTES
from ukemi_control.policy import load_policy
from ukemi_core.errors import InputError
from ukemi_sim.networks.importing import import_policy
from ukemi_sim.networks.tryout import try_out

METADATA = {
    "joint_names": ",".join(JOINTS),
    "default_joint_pos": "0.900,-0.400,0.800,0.000",
    "observation_names": "base_ang_vel,projected_gravity,joint_pos,joint_vel,actions,command",
    "observation_terms_scale": "0.250,1.000,1.000;2.000;3.000;4.000,0.050,1.000,1.000",
    "observation_terms_clip": "-inf;inf,-inf;inf,-inf;inf,-5.000;inf,-inf;inf,-inf;inf",
    "observation_terms_history_length": "0.000,2.000,0.000,0.000,0.000,0.000",
    "action_scale": "0.100,0.200,0.300,0.400",
}


def test_mjlabs_metadata_needs_no_layout_and_what_is_assumed_is_said(tmp_path):
    network, _ = write(tmp_path, perceptron(INPUTS + 3, metadata=METADATA))
    made = import_policy(network, "bioloid_gp", simulate=False)
    gyro, gravity, angles, speeds, *_ = made.layout.observation
    assert (gyro.scale, gravity.history, angles.scale, speeds.clip[0]) == (0.25, 2, (1, 2, 3, 4), -5)
    assert made.layout.default_pose["l_knee"] == 0.8 and made.layout.action.scale == (0.1, 0.2, 0.3, 0.4)
    assert "taken to be 50 Hz" in " ".join(made.notes)


def test_a_layout_outranks_the_metadata(tmp_path):
    made = imported(tmp_path, perceptron(metadata=METADATA | {"action_scale": "tensor"}), default_pose=None)
    assert (made.layout.action.scale, made.layout.size, made.layout.default_pose["r_knee"]) == (0.2, INPUTS, 0.9)


def with_nan(model):
    model.graph.initializer[0].raw_data = np.full(INPUTS * 4, np.nan, np.float32).tobytes()
    return model


def with_outside_weights(model):
    onnx.external_data_helper.set_external_data(model.graph.initializer[0], "weights.bin")
    model.graph.initializer[0].ClearField("raw_data")
    return model


def with_another_input(model):
    model.graph.input.append(helper.make_tensor_value_info("time_step", onnx.TensorProto.FLOAT, [1, 1]))
    return model


@pytest.mark.parametrize(
    ("model", "keys", "cause"),
    [
        (perceptron(20), {}, "takes 20 inputs, and its layout has 21: gyro 3, gravity 3, joint_position 4"),
        (perceptron(actions=5), {}, "gives 5 actions, and its layout has 4 joints"),
        (perceptron(operator="Swishy"), {}, "unknown operator 'Swishy'"),
        (perceptron(operator="RandomNormalLike"), {}, "cannot be foreseen"),
        (perceptron(operator="Log"), {}, "NaN or an infinity for plain inputs"),
        (with_nan(perceptron()), {}, "NaN or an infinity in the weights 'w'"),
        (with_outside_weights(perceptron()), {}, "outside file"),
        (with_another_input(perceptron()), {}, "inputs obs, time_step"),
        (perceptron(), {"observation": [{"term": "height_scan"}]}, "neither sense nor estimate 'height_scan'"),
        (perceptron(), {"observation": [{"term": "gyro", "frame": "imu"}, *TERMS[1:]]}, "no site on the torso"),
        (perceptron(), {"joints": [*JOINTS[:3], "tail"]}, "no joint of bioloid_gp named 'tail'"),
        (perceptron(), {"joints": JOINTS[:2] * 2}, "stands 2 times"),
        (perceptron(), {"default_pose": [45.0, 0.0, 45.0, 0.0]}, "radians, not degrees"),
        (perceptron(), {"default_pose": [0.0]}, "1 angles for 4 joints"),
        (perceptron(), {"rate": 30}, "runs at 30 Hz, and bioloid_gp at 50"),
        (perceptron(), {"rate": 100}, "runs at 100 Hz"),
        (perceptron(), {"action": None, "joints": None}, "gives its joints, action.scale"),
        (perceptron(), {"servos": {"gain": 32, "stiffness": 2}}, "either a gain or a stiffness"),
        (perceptron(), {"version": 2}, "Upgrade Ukemi"),
        (perceptron(metadata=METADATA | {"joint_names": "a,b,c,d,e"}), {"joints": None}, "5 joints for 4 actions"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_cannot_run_is_refused_by_its_cause(tmp_path, model, keys, cause):
    with pytest.raises(InputError, match=cause):
        imported(tmp_path, model, **keys)


def test_other_files_are_refused_and_nothing_is_written(ukemi, tmp_path):
    (tmp_path / "text.onnx").write_text("version https://git-lfs.github.com/spec/v1\n")
    with (tmp_path / "large.onnx").open("wb") as file:
        file.truncate(MAX_BYTES + 1)
    assert "not an ONNX model" in ukemi("policy", "import", "text.onnx", "--out", "p.json", code=2)
    assert "limit of 16 MiB" in ukemi("policy", "import", "large.onnx", "--out", "p.json", code=2)
    assert "ukemi policy import text.onnx" in ukemi("run", "text.onnx", code=2)
    assert not (tmp_path / "p.json").exists()


def test_any_damage_to_a_network_or_its_layout_gives_a_policy_or_an_input_error(tmp_path, bioloid):
    random = np.random.default_rng(0)
    files = write(tmp_path, perceptron(INPUTS + 3, metadata=METADATA), observation=None, action={"clip": [-1, 1]})
    refused = 0
    for attempt in range(300):
        path = files[attempt % 2]
        whole = path.read_bytes()
        damaged = np.frombuffer(whole, np.uint8).copy()
        damaged[random.integers(len(whole), size=2)] = random.choice(list(b"0123456789-.,;[]ex\x00\xff"), 2)
        path.write_bytes(damaged.tobytes()[: len(whole) if attempt % 7 else random.integers(len(whole))])
        try:
            import_policy(files[0], bioloid, layout=files[1], simulate=False)
        except InputError:
            refused += 1
        path.write_bytes(whole)
    assert 100 < refused < 300


def test_the_weights_are_in_the_policy_and_in_its_digest(tmp_path):
    policy = imported(tmp_path).policy
    assert policy.digest != imported(tmp_path, perceptron(size=0.06)).policy.digest
    policy.save(tmp_path / "policy.json")
    (tmp_path / "net.onnx").unlink()
    assert load_policy(tmp_path / "policy.json") == policy


def test_a_policy_that_was_edited_to_point_outside_is_refused_too(tmp_path, bioloid):
    text = base64.b64encode(with_outside_weights(perceptron()).SerializeToString()).decode()
    imported(tmp_path).policy.model_copy(update={"attachments": {"network.onnx": text}}).save(tmp_path / "p.json")
    with pytest.raises(InputError, match="outside file"):
        load_policy(tmp_path / "p.json", bioloid)


def test_the_stored_layout_and_policy_still_mean_the_same(tmp_path, bioloid):
    folder = shutil.copytree(SAMPLES / "networks_v1", tmp_path / "sample")
    stored = load_policy(folder / "policy.json", bioloid)
    (folder / "net.onnx").write_bytes(perceptron().SerializeToString())
    again = import_policy(folder / "net.onnx", bioloid, layout=folder / "layout.toml", simulate=False)
    assert stored.version == 2 and stored.build(bioloid).layout == again.layout


@pytest.fixture(scope="module")
def microban(tmp_path_factory):
    shared("microban")
    return owners.imported("microban", tmp_path_factory.mktemp("owner"))


def test_an_imported_robot_keeps_its_imu_and_gets_gains_that_hold_it_up(microban):
    model = microban.robot.model_xml
    assert all(f'name="{site}"' in model for site in ("imu", "left_foot", "ukemi_root"))
    assert microban.robot.imu.position_in_torso == pytest.approx((-0.0037, -0.0165, -0.0135), abs=1e-4)
    assert microban.robot.joint("left_knee").gain >= 1600


def test_microbans_metadata_alone_gives_its_layout_but_for_the_servos(microban):
    made = import_policy(microban.network, microban.robot, simulate=False)
    assert made.policy.settings == microban.policy.settings | {"servos": None}
    assert "head is taken to have none" in " ".join(made.notes)


@pytest.mark.slow
def test_importing_says_that_microban_walks(microban, ukemi):
    layout = owners.LAYOUTS / "microban.toml"
    arguments = microban.network, "--robot", microban.robot.folder, "--layout", layout, "--out", "walk.json", "--json"
    found = ukemi("policy", "import", *arguments)
    assert found["stands"] and found["walks"] and not found["suspicion"]


@pytest.mark.slow
def test_a_wrong_layout_is_told_its_likeliest_mistake(microban):
    settings = json.loads(json.dumps(microban.policy.settings))
    settings["observation"][1]["scale"] = -1.0
    tryout = try_out(microban.robot, microban.policy.with_settings(settings), 0, print)
    assert not tryout.walks and "scale = 1 for gravity" in tryout.suspicion
