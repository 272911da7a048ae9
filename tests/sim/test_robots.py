import json
import math
import re
import shutil
from pathlib import Path

import mujoco
import numpy as np
import pytest
import trimesh
from scipy.spatial.transform import Rotation

from tests.rig import shared
from ukemi_control.deploy import run
from ukemi_control.falling.balance import CapturePointEstimator
from ukemi_core.errors import InputError
from ukemi_core.legs import Legs
from ukemi_core.robot import SHIPPED, load_robot
from ukemi_core.urdf import to_urdf
from ukemi_sim.bias import Bias
from ukemi_sim.falling.world import World
from ukemi_sim.physics.scene import Scene, load_spec
from ukemi_sim.replay import replay
from ukemi_sim.robots.check import check_robot
from ukemi_sim.robots.new import new_robot


def link(name, shape, centre, mass=None):
    tensor = '<inertia ixx="4e-5" iyy="5e-5" izz="3e-5" ixy="1e-6" ixz="0" iyz="0"/>'
    inertial = f'<inertial><origin xyz="{centre}"/><mass value="{mass}"/>{tensor}</inertial>' if mass else ""
    collision = f'<collision><origin xyz="{centre}"/><geometry>{shape}</geometry></collision>'
    return f'<link name="{name}">{inertial}{collision}</link>'


def joint(name, parent, child, at, axis, turned="0 0 0", kind="revolute"):
    ends = f'<parent link="{parent}"/><child link="{child}"/><origin xyz="{at}" rpy="{turned}"/>'
    return f'<joint name="{name}" type="{kind}">{ends}<axis xyz="{axis}"/><limit lower="-2.4" upper="2.4"/></joint>'


def biped(folder, lying="0 0 0", ankle_roll=True, mesh="part.stl"):
    """Its names tell nothing. At zero the knees are bent by 0.6 rad and the toes point 0.2 rad down."""
    (folder / "parts/urdf").mkdir(parents=True, exist_ok=True)
    (folder / "parts/meshes").mkdir(exist_ok=True)
    trimesh.creation.box([30, 30, 70]).export(folder / "parts/meshes" / mesh)
    rod = f'<mesh filename="package://parts/meshes/{mesh.upper()}" scale="0.001 0.001 0.001"/>'
    small, sole = '<box size="0.03 0.03 0.03"/>', '<box size="0.1 0.06 0.006"/>'
    parts = ['<link name="root"/>', link("trunk", '<box size="0.07 0.1 0.1"/>', "0 0 0.07", 0.6)]
    parts.append(joint("mount", "root", "trunk", "0 0 0", "1 0 0", lying, "fixed"))
    for s, side in (("a", -1), ("b", 1)):
        parts += [
            joint(f"{s}1", "trunk", f"{s}_hip", f"0 {side * 0.036} 0", f"{side} 0 0"),
            link(f"{s}_hip", small, "0 0 0", 0.06),
            joint(f"{s}2", f"{s}_hip", f"{s}_thigh", "0 0 -0.02", f"0 {side} 0", "0 -0.3 0"),
            link(f"{s}_thigh", rod, "0 0 -0.04", 0.08),
            joint(f"{s}3", f"{s}_thigh", f"{s}_shin", "0 0 -0.08", f"0 {-side} 0", "0 0.6 0"),
            link(f"{s}_shin", rod, "0 0 -0.04"),
            joint(f"{s}4", f"{s}_shin", f"{s}_ankle", "0 0 -0.075", "0 1 0", "0 -0.1 0"),
            link(f"{s}_ankle", small, "0 0 0", 0.08),
            joint(f"{s}5", f"{s}_ankle", f"{s}_foot", "0 0 0", "-1 0 0", kind="revolute" if ankle_roll else "fixed"),
            link(f"{s}_foot", sole, "0.005 0 -0.03", 0.04),
        ]
    (path := folder / "parts/urdf/walker.urdf").write_text(f'<robot name="walker">{"".join(parts)}</robot>')
    return path


@pytest.mark.parametrize(
    ("lying", "mesh"),
    [("0 0 0", "part.stl"), (f"{-math.pi / 2} 0 0", "part.obj"), (f"0 {math.pi / 2} {math.pi}", "part.dae")],
)
def test_legs_are_found_whichever_way_the_model_lies_and_its_joints_turn(tmp_path, lying, mesh):
    made = new_robot(biped(tmp_path, lying, mesh=mesh), tmp_path / "out", servo="AX-18")
    legs = made.robot.biped
    assert (legs.thigh, legs.shank, legs.left.knee, legs.right.ankle_roll) == (0.08, 0.075, "b3", "a5")
    assert set(legs.left.reversed) == {"knee", "ankle_roll"}
    assert Legs(made.robot).angles(np.zeros(10)) == pytest.approx(np.array([[0, -0.3, 0.6, -0.1, 0]] * 2), abs=1e-3)
    assert any("No mass or inertia" in note and "a_shin, b_shin" in note for note in made.notes)
    model = Scene(made.robot, load_spec(made.robot)).model
    assert model.body_mass.sum() == pytest.approx(0.6 + 2 * (0.26 + 800 * 0.03**2 * 0.07), rel=1e-3)
    assert [problem.key for problem in check_robot(made.path)] == ["fall.library"]


def test_an_imported_model_moves_and_weighs_as_mujoco_finds_the_original_to(tmp_path):
    random, parts = np.random.default_rng(0), [link("l0", '<sphere radius="0.05"/>', "0 0 0", 1.0)]
    for n in range(1, 6):
        at, axis, turned, centre = (" ".join(map(str, random.uniform(-size, size, 3))) for size in (0.1, 1, 3, 0.03))
        parts += [joint(f"j{n}", f"l{n - 1}", f"l{n}", at, axis, turned, "fixed" if n == 3 else "revolute")]
        parts += [link(f"l{n}", '<cylinder radius="0.02" length="0.05"/>', centre, 0.1 * n)]
    (tmp_path / "arm.urdf").write_text(text := f'<robot name="arm">{"".join(parts)}</robot>')
    original = mujoco.MjModel.from_xml_string(text)
    mujoco.mj_saveLastXML(str(tmp_path / "arm.xml"), original)
    for name in ("arm.urdf", "arm.xml"):
        robot = new_robot(tmp_path / name, tmp_path / name.replace(".", "_")).robot
        torques = []
        for model in (original, mujoco.MjModel.from_xml_string(robot.model_xml)):
            data = mujoco.MjData(model)
            data.qpos[:], data.qvel[:], data.qacc[:] = np.random.default_rng(1).uniform(-2, 2, (3, 4))
            mujoco.mj_inverse(model, data)
            torques.append(data.qfrc_inverse + data.qfrc_constraint)
        assert robot.joint_names == ("j1", "j2", "j4", "j5") and torques[1] == pytest.approx(torques[0], abs=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("ankle_roll", [True, False])
def test_an_imported_biped_stands_walks_and_replays_without_its_sources(tmp_path, ankle_roll):
    robot = new_robot(biped(tmp_path, ankle_roll=ankle_roll), tmp_path / "out", servo="AX-18A").robot
    shutil.rmtree(tmp_path / "parts")
    squats = run("track", robot=robot, out=tmp_path)[0]
    assert not squats.fell and replay(squats.log)[0].error < 0.03
    if ankle_roll:
        assert run("walk", robot=robot, out=tmp_path)[0].distance > 0.1
    world = World(robot, Bias.prior(robot), np.random.default_rng(0))
    up = Rotation.from_quat(world.scene.place(robot.pose("stand"))[3:7], scalar_first=True).as_matrix()[2]
    assert (
        world.mirror.exists
        and CapturePointEstimator(robot, world.skeleton).tipping(robot.pose("stand")[None], up[None]) < 0.01
    )
    assert to_urdf(robot).count("<box") == 11


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("PART.STL", "GONE.STL", "1 meshes that were not found.*--package"),
        (' scale="0.001 0.001 0.001"', "", "link a_thigh: a shape is 70 m long"),
        ('xyz="0 0 -0.08"', 'xyz="0 0 -0,08"', "joint a3: <origin xyz=.* needs 3 numbers"),
        ('xyz="0 0 -0.08"', 'xyz="0 0 ${thigh}"', "xacro"),
        ('<parent link="a_hip"/>', '<parent link="hip"/>', "joint a2: its parent 'hip' is no link"),
        ('<parent link="a_hip"/>', '<parent link="a_foot"/>', "in a loop"),
        ('name="b1"', 'name="a1"', "2 joints named a1"),
        ('type="revolute"', 'type="fixed"', "0 hinges"),
        ("</robot>", "", "not valid XML"),
    ],
)
def test_a_bad_urdf_is_refused_with_its_place_and_nothing_is_written(tmp_path, old, new, cause):
    (path := biped(tmp_path)).write_text(path.read_text().replace(old, new))
    with pytest.raises(InputError, match=cause):
        new_robot(path, tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_meshes_can_be_elsewhere_or_done_without_and_a_robot_is_never_replaced(ukemi, tmp_path):
    model = shutil.move(biped(tmp_path), tmp_path / "walker.urdf")
    shutil.move(tmp_path / "parts", tmp_path / "elsewhere")
    assert ukemi("robot", "new", model, "--out", "a", "--package", "parts=elsewhere", "--json")["biped"]
    assert ukemi("robot", "new", model, "--out", "b", "--no-meshes", "--json")["biped"]
    assert "left alone" in ukemi("robot", "new", model, "--out", "a", "--no-meshes", code=2)


def test_a_scan_with_an_operator_finds_each_joints_servo_direction_and_zero(tmp_path):
    truth = load_robot("x_humanoid")
    joints = [one.model_copy(update={"zero": 0.1 * (one.id % 5 - 2), "id": 50 - one.id}) for one in truth.joints]
    truth = truth.model_copy(update={"joints": tuple(joints)})
    found = new_robot(truth.folder / truth.model, tmp_path, port="virtual:4", on_port=truth, baud_rate=2_000_000).robot
    assert (found.imu.board, found.baud_rate, found.biped.left) == ("OpenCR", 2_000_000, truth.biped.left)
    for real in truth.joints:
        one = found.joints[found.joint_names.index(real.name)]
        assert (one.id, one.servo, one.direction) == (real.id, real.servo, real.direction)
        assert one.zero == pytest.approx(real.zero, abs=0.07)


def test_poppys_configuration_gives_its_25_servos_the_angles_that_pypot_does(ukemi):
    from pypot.dynamixel.motor import DxlMotor

    file = shared("user_files") / "poppy_humanoid.json"
    ukemi("robot", "new", "--servos", file, "--out", "poppy")
    robot, motors = load_robot("poppy"), json.loads(file.read_text())["motors"]
    assert set(robot.joint_names) == set(motors) and len(motors) == 25 and len(robot.bus_names) == 2
    for one in robot.joints:
        given = motors[one.name]
        motor, angles = DxlMotor(one.id, direct=given["orientation"] == "direct", offset=given["offset"]), []
        for shaft in given["angle_limit"]:
            vars(motor)["present_position"] = shaft
            angles.append(math.radians(motor.present_position))
            assert one.direction * (math.radians(shaft) - one.zero) == pytest.approx(angles[-1], abs=1e-5)
        assert one.limits == pytest.approx(sorted(angles), abs=2e-4)
        assert (one.id, one.servo.removesuffix("A")) == (given["id"], given["type"])
    assert not check_robot("poppy")


def test_lerobot_calibrations_of_both_kinds_give_zero_direction_and_range(ukemi):
    entry = {"id": 4, "drive_mode": 1, "homing_offset": -273, "range_min": 1024, "range_max": 2048}
    Path("new.json").write_text(json.dumps({"Swing": entry}))
    Path("old.json").write_text(json.dumps({"motor_names": ["m"], "drive_mode": [1], "homing_offset": [1536]}))
    model = SHIPPED / "pendulum/model.xml"
    new = ukemi("robot", "new", model, "--servos", "new.json", "--servo", "XL430", "--out", "a", "--json")["joints"][0]
    assert (new["name"], new["id"], new["direction"]) == ("swing", 4, -1)
    assert [new["zero"], *new["limits"]] == pytest.approx([-math.pi / 4, -math.pi / 4, math.pi / 4], abs=1e-3)
    assert "--match" in ukemi("robot", "new", model, "--servos", "old.json", "--out", "b", code=2)
    old = ukemi("robot", "new", model, "--servos", "old.json", "--match", "swing=m", "--out", "b", "--json")["joints"][
        0
    ]
    assert (old["direction"], old["zero"]) == (-1, new["zero"])


def test_the_bioloids_urdf_gets_the_legs_of_the_shipped_robot_and_stands(tmp_path, bioloid):
    robot = new_robot(shared("bioloid_gp") / "BioloidGP.URDF", tmp_path / "out").robot
    assert (robot.biped.thigh, robot.biped.shank) == pytest.approx((bioloid.biped.thigh, bioloid.biped.shank), abs=1e-4)
    assert robot.biped.left.knee == "l_shin" and set(robot.fall.contacts) == set(bioloid.fall.contacts)
    assert not run("track", robot=robot, out=tmp_path)[0].fell


@pytest.mark.parametrize("name", sorted(path.name for path in SHIPPED.iterdir()))
def test_shipped_robots_have_no_problems(name):
    assert check_robot(name) == []


def test_the_x_series_humanoid_has_its_size_and_walks_under_its_guard(tmp_path):
    robot = load_robot("x_humanoid")
    scene = Scene(robot, load_spec(robot))
    assert len(robot.joints) == 20 and scene.model.body_mass.sum() == pytest.approx(3.5)
    assert scene.place(np.zeros(20))[2] + robot.fall.head_in_torso[2] == pytest.approx(0.51)
    assert robot.guard and run("walk", robot=robot, out=tmp_path)[0].distance > 0.2


def broken(tmp_path, *changes):
    folder = shutil.copytree(SHIPPED / "bioloid_gp", tmp_path / "robot")
    text = (folder / "robot.toml").read_text()
    for old, new in changes:
        assert old in text
        text = text.replace(old, new, 1)
    (folder / "robot.toml").write_text(text)
    return folder


def test_check_lists_every_mistake_in_the_file_at_once(tmp_path, capsys):
    from ukemi_cli.main import main

    folder = broken(
        tmp_path,
        ("rate = 50.0", 'rate = "fast"'),
        ("min_voltage", "min_votlage"),
        ("id = 2,", "id = 1,"),
        ("id = 3,", "id = 300,"),
        ('id = 5, servo = "AX-12A"', 'id = 5, servo = "AX-13"'),
        ("limits = [-1.0, 0.5]", "limits = [0.5, -1.0]"),
        ("limits = [-0.5, 1.0]", "limits = [-30, 60]"),
        ("r_knee = 2.1", "r_knee = 3.1"),
        ("l_knee = 1.0", "left_knee = 1.0"),
        ("{ on = { r_thigh", "{ on = { r_leg"),
    )
    assert main(["robot", "check", str(folder), "--json"]) == 2
    found = {one["key"]: one["cause"] for one in json.loads(capsys.readouterr().out)["problems"]}
    expected = {
        "rate": "number",
        "min_votlage": "is it min_voltage",
        "joints": "ID 1 is used 2 times",
        "joints.r_shoulder_roll.id": "252",
        "joints.r_elbow.servo": "AX-13",
        "joints.r_hip_roll": "lowest, highest",
        "joints.l_hip_roll.limits": "degrees",
        "poses.rest": "r_knee = 3.1",
        "poses.stand": "left_knee",
        "fall.contacts.knees.on": "r_leg",
    }
    assert found.keys() == expected.keys() and all(expected[key] in found[key] for key in found)


@pytest.mark.parametrize(
    ("old", "new", "key", "cause"),
    [
        ('name = "l_elbow"', 'name = "l_elbw"', "joints.l_elbw.name", "is it l_elbow"),
        ('model = "model.xml"', 'model = "gone.xml"', "model", "No such file"),
        ('library = "fall.json"', 'library = "gone.json"', "fall.library", "No such file"),
        ("thigh = 0.076", "thigh = 76", "biped.thigh", "0.0760 m in the model"),
        ('knee = "l_knee",', 'knee = "l_knee", reversed = ["knee"],', "biped.left.knee", "the other way"),
        ("r_ankle_pitch = -0.5\n", "r_ankle_pitch = 0.7\n", "poses.stand", "topples"),
        ("voltage = 11.1", "voltage = 24.0", "voltage", "takes 9 to 12 V"),
        ("[imu]", "[imu", "", "not valid TOML"),
    ],
)
def test_check_holds_the_file_against_the_model(tmp_path, old, new, key, cause):
    assert any(one.key == key and cause in one.cause for one in check_robot(broken(tmp_path, (old, new))))


def test_show_draws_every_pose_and_joint_and_keeps_names_as_text(ukemi, tmp_path):
    (path := biped(tmp_path)).write_text(path.read_text().replace('"a1"', '"&lt;/script>&lt;b>&quot;x"'))
    ukemi("robot", "new", path, "--out", "walker", "--name", "<i>walker")
    page = Path(ukemi("robot", "show", "walker", "--out", "page.html", "--json")["page"]).read_text()
    content = json.loads(re.search('application/json">(.*?)</script>', page)[1])
    assert "<b>" not in page and "<i>" not in page and content["turns"][0]["name"] == '</script><b>"x'
    frames = content["playback"]["simulated"]
    assert len(frames) == len(content["poses"]) + 11 * 10 and frames[-1] != frames[-2]
    assert sum("faces" in shape for shape in content["playback"]["shapes"]) == 4
