"""What `robot new` makes of a model's limbs and of the joints that follow others."""

import math

import mujoco
import numpy as np
import pytest

from tests.models import box, legs, limb, part, urdf
from tests.rig import shared
from ukemi_control.deploy import run
from ukemi_core.errors import InputError
from ukemi_sim.exports import export_robot
from ukemi_sim.physics.scene import FLOOR, Scene, load_spec
from ukemi_sim.robots.check import check_robot
from ukemi_sim.robots.new import new_robot

X, Y, Z = np.eye(3)
SIDES = {"l": 1, "r": -1}


def chain(name, at, axis, step, count=3):
    parents = ["trunk", *(f"{name}{n}" for n in range(count))]
    return "".join(part(f"{name}{n}", parents[n], step if n else at, axis, step) for n in range(count))


@pytest.mark.parametrize(
    "others",
    [
        chain("spine", 0.13 * Z, X, 0.12 * Z),
        chain("tail", -0.04 * X, Y, -0.15 * X, count=5),
        chain("neck", 0.13 * Z, Y, 0.09 * Z),
        "".join(limb(s, "trunk", (0, side * 0.09, 0.25), 0.11) for s, side in SIDES.items()),
        "".join(limb(s, "trunk", (0, side * 0.09, 0.13), 0.09) for s, side in SIDES.items()),
        "".join(limb(s, "trunk", (0, side * 0.09, 0.13), 0.15, roll=False) for s, side in SIDES.items()),
    ],
    ids=["long spine", "long tail", "neck like a leg", "longer arms", "arms like legs", "arms that do not roll"],
)
def test_the_best_pair_of_limbs_are_the_legs_whatever_else_is_longer(tmp_path, others):
    biped = new_robot(urdf(tmp_path / "r.urdf", others, legs()), tmp_path / "out").robot.biped
    assert (biped.left.knee, biped.right.knee, biped.thigh, biped.shank) == ("a2", "b2", 0.09, 0.09)


def test_a_waist_that_carries_both_legs_is_neither_a_hip_nor_a_thigh(tmp_path):
    waist = part("sway", "trunk", -0.01 * Z, X) + part("bend", "sway", -0.02 * Z, Y, -0.1 * Z)
    low = limb("a", "bend", (0, 0.04, -0.1)) + limb("b", "bend", (0, -0.04, -0.1))
    biped = new_robot(urdf(tmp_path / "r.urdf", waist, low), tmp_path / "out").robot.biped
    assert biped.left.joints == ("a0", "a1", "a2", "a3")
    with pytest.raises(InputError, match="No two legs"):
        new_robot(urdf(tmp_path / "r.urdf", waist, legs("bend", roll=False)), tmp_path / "stiff", base="legs")


def test_a_quadruped_and_an_arm_with_two_fingers_are_no_bipeds(tmp_path):
    four = [limb(f"{s}{n}_", "trunk", (x, side * 0.04, 0)) for s, side in SIDES.items() for n, x in enumerate((0, 0.2))]
    assert new_robot(urdf(tmp_path / "dog.urdf", *four), tmp_path / "dog").robot.biped is None
    arm = new_robot(
        urdf(tmp_path / "arm.urdf", chain("j", 0.13 * Z, Y, 0.2 * Z), legs("j2", length=0.03)), tmp_path / "arm"
    )
    assert arm.robot.biped is None and "It is taken to be fixed to a bench. See --base." in arm.notes


def arms(way=Y, axes=(Y, X, X), at=0.06, length=0.08, limits=(-2.4, 2.4), forearm=None):
    """Return two arms that point one way at zero. The left one's joints are l_1, l_2 and l_3."""
    parts = []
    for s, side in SIDES.items():
        mirror = np.array([1, side, 1])
        upper = length * way * mirror
        lower = upper if forearm is None else length * forearm * mirror
        parts += [
            part(f"{s}_1", "trunk", (0, side * at, 0.11), side * axes[0], 0.02 * Y * side, limits, 0.02),
            part(f"{s}_2", f"{s}_1", 0.02 * Y * side, axes[1], upper, limits, 0.1),
            part(f"{s}_3", f"{s}_2", upper, -axes[2], lower, limits, 0.05),
        ]
    return "".join(parts)


def placed(robot, pose):
    scene = Scene(robot, load_spec(robot))
    data = mujoco.MjData(scene.model)
    data.qpos[:] = scene.place(robot.pose(pose))
    mujoco.mj_kinematics(scene.model, data)
    return scene.model, data


def room(robot, pose):
    """Return how near the left forearm comes to the floor, or to anything but its own arm."""
    model, data = placed(robot, pose)
    others = [geom for geom in range(model.ngeom) if not model.body(model.geom_bodyid[geom]).name.startswith("l_")]
    assert model.geom(FLOOR).id in others
    return min(mujoco.mj_geomDistance(model, data, model.body("l_3_link").geomadr[0], one, 1, None) for one in others)


def spread(robot, side="l"):
    """Return the angle between an arm and the torso's vertical in the pose `stand`."""
    _, data = placed(robot, "stand")
    way = (data.body(f"{side}_3_link").xipos - data.body(f"{side}_2_link").xpos) @ data.xmat[1].reshape(3, 3)
    return math.acos(-way[2] / np.linalg.norm(way))


@pytest.mark.parametrize(
    "shape",
    [
        {},
        {"way": X, "axes": (Y, Z, Z)},
        {"way": Z},
        {"axes": (Y, Z, Z)},
        {"forearm": X, "axes": (Y, X, Z)},
        {"at": 0.03},
    ],
    ids=["out", "ahead", "up", "two joints needed", "bent elbow", "narrow shoulders"],
)
def test_arms_hang_alike_and_clear_however_the_model_holds_them(tmp_path, shape):
    model = urdf(tmp_path / "r.urdf", legs(), arms(limits=(-3.1, 3.1), **shape), trunk=(0.07, 0.08, 0.13))
    made = new_robot(model, tmp_path / "out")
    assert 0.1 < spread(made.robot) < 0.45
    assert spread(made.robot, "r") == pytest.approx(spread(made.robot), abs=0.01)
    assert all(room(made.robot, pose) > 0.009 for pose in ("stand", "rest", "lying"))
    assert any("so that the arms hang" in note for note in made.notes)
    assert [problem.key for problem in check_robot(made.path)] == ["fall.library"]


def test_arms_spread_around_wide_hips_and_stay_off_the_floor(tmp_path):
    skirt = '<joint name="skirt" type="fixed"><parent link="trunk_link"/><child link="skirt_link"/></joint>'
    skirt += box("skirt", (0, 0, 0), (0.07, 0.24, 0.03), 0.05)
    for name, parts in {"wide": arms() + skirt, "long": arms(length=0.14)}.items():
        robot = new_robot(urdf(tmp_path / "r.urdf", legs(), parts), tmp_path / name).robot
        assert 0.3 < spread(robot) < 0.8
        assert min(room(robot, "stand"), room(robot, "rest")) > 0.009


def test_arms_that_hang_at_zero_stay_so_and_ears_and_a_head_are_no_arms(tmp_path):
    head = part("j", "trunk", (0, 0.05, 0.14), Y, (0, -0.1, 0.06))
    ears = "".join(part(f"{s}_ear", "j", (0, side * 0.05 - 0.05, 0.06), X, 0.08 * Z) for s, side in SIDES.items())
    made = new_robot(urdf(tmp_path / "r.urdf", legs(), arms(-Z), head, ears), tmp_path / "out")
    assert set(made.robot.poses["stand"]) <= set(made.robot.leg_joint_names)
    assert not any("arm" in note for note in made.notes)


def test_an_arm_that_its_limits_hold_up_gets_a_note(tmp_path):
    made = new_robot(urdf(tmp_path / "r.urdf", legs(), arms(limits=(-0.3, 0.3))), tmp_path / "out")
    assert "The arm from l_1 cannot hang straight and clear. Check its poses." in made.notes


def test_the_contacts_of_arms_that_are_modelled_raised_are_on_their_outer_side(tmp_path):
    contacts = new_robot(urdf(tmp_path / "r.urdf", legs(), arms()), tmp_path / "out").robot.fall.contacts
    assert contacts["l_elbow"].on == {"l_2_link": pytest.approx((0, 0.08, 0.012))}
    assert contacts["r_shoulder"].on == {"r_2_link": pytest.approx((0, 0, 0.012))}


@pytest.mark.slow
def test_a_humanoid_from_a_t_pose_exercises_with_its_arms_down(tmp_path):
    robot = new_robot(urdf(tmp_path / "r.urdf", legs(), arms()), tmp_path / "out").robot
    assert robot.pose("stand")[robot.indices(["l_2"])] < -1.1
    assert not run("track", robot=robot, out=tmp_path)[0].fell


def hand(path, tables, inertial="", last=""):
    """Write an MJCF of a palm with the fingers a and b, which have the tips c and d."""
    link = '<geom type="capsule" size="0.005" fromto="0 0 0 0.04 0 0" mass="0.01"/>'
    fingers = "".join(
        f'<body name="{base}" pos="0 {y} 0"><joint name="{base}" range="-50 50"/>{link}'
        f'<body name="{tip}" pos="0.04 0 0">{inertial}<joint name="{tip}"/>{extra}{link}</body></body>'
        for base, tip, y, extra in (("a", "c", 0.02, ""), ("b", "d", -0.02, last))
    )
    palm = f'<body name="palm"><geom size="0.01" mass="0.1"/>{fingers}</body>'
    path.write_text(f"<mujoco><worldbody>{palm}</worldbody>{tables}</mujoco>")
    return path


def driving(*joints):
    actuators = "".join(f'<position joint="{joint}"/>' for joint in joints)
    return f"<actuator>{actuators}</actuator>"


def tied(*pairs):
    constraints = "".join(f'<joint joint1="{one}" joint2="{other}"/>' for one, other in pairs)
    return f"<equality>{constraints}</equality>"


BELT = '<tendon><fixed name="t"><joint joint="a" coef="1"/><joint joint="c" coef="1"/></fixed></tendon>'


@pytest.mark.parametrize(
    ("tables", "servos"),
    [
        (tied("ba"), "acd"),
        (tied("ab") + driving(*"acd"), "acd"),
        (tied("ab", "cb", "dc") + driving("c"), "c"),
        (tied("ab", "ba"), "cbd"),
        (tied("ab") + driving(*"abcd"), "acbd"),
        ('<equality><joint joint1="c"/><joint joint1="a" joint2="b" active="false"/></equality>', "abd"),
        (BELT + '<equality><tendon tendon1="t"/></equality>', "abd"),
        ('<equality><connect body1="c" body2="d" anchor="0.04 0 0"/></equality>' + driving(*"ab"), "ab"),
    ],
    ids=["mimic", "leader first", "chain", "circle", "both driven", "locked", "belt", "closed loop"],
)
def test_an_mjcf_joint_that_follows_another_gets_no_servo(tmp_path, tables, servos):
    made = new_robot(hand(tmp_path / "hand.xml", tables), tmp_path / "out")
    assert made.robot.joint_names == tuple(servos)
    fixed = ", ".join(name for name in "acbd" if name not in servos)
    assert (f"These joints mimic or follow another, and are fixed at zero: {fixed}." in made.notes) == bool(fixed)
    model = Scene(made.robot, load_spec(made.robot)).model
    assert (model.njnt, model.body_mass.sum()) == (len(servos), pytest.approx(0.14))


def test_a_gripper_is_exported_with_its_coupling(tmp_path):
    robot = new_robot(hand(tmp_path / "hand.xml", tied("ba") + driving(*"acd")), tmp_path / "out").robot
    export_robot(robot, tmp_path / "export")
    model = mujoco.MjModel.from_xml_path(str(tmp_path / "export/scene.xml"))
    assert (model.njnt, model.nu, model.neq) == (4, 3, 1)


def test_backlash_gets_no_servo_and_any_other_hinge_without_an_actuator_a_note(tmp_path):
    made = new_robot(
        hand(tmp_path / "hand.xml", driving(*"abd"), last='<joint name="play" armature="0.01"/>'), tmp_path / "out"
    )
    assert made.robot.joint_names == tuple("acbd")
    assert any(note.startswith("The model has no actuator on c, yet") for note in made.notes)


def test_open_duck_with_backlash_is_the_same_biped_as_without(tmp_path):
    files = sorted(shared("open_duck").glob("model/scene_flat_terrain*.xml"))
    plain, loose = (new_robot(file, tmp_path / file.stem, servo="XM430").robot for file in files)
    assert plain.biped and (loose.biped, loose.joints) == (plain.biped, plain.joints)


def test_an_mjcf_shows_its_servos_by_their_torque_and_has_an_impossible_inertia_mended_as_a_urdf_has(tmp_path):
    actuators = '<actuator><position joint="a" forcerange="-2.5 2.5"/></actuator>'
    inertial = '<inertial pos="0.02 0 0" mass="0.01" diaginertia="1 1 1"/>'
    made = new_robot(hand(tmp_path / "hand.xml", actuators, inertial), tmp_path / "out")
    assert made.robot.joint("a").servo == "MX-28"
    assert any(note.startswith("The inertia is missing or impossible") and "c, d." in note for note in made.notes)
    assert Scene(made.robot, load_spec(made.robot)).model.body("c").inertia.max() < 1e-5


def test_an_mjcf_whose_mesh_is_missing_names_the_way_round(tmp_path):
    path = hand(tmp_path / "hand.xml", '<asset><mesh file="m.stl"/></asset>', last='<geom type="mesh" mesh="m"/>')
    with pytest.raises(InputError, match=r"m\.stl.*--no-meshes"):
        new_robot(path, tmp_path / "out")
    assert len(new_robot(path, tmp_path / "out", meshes=False).robot.joints) == 4
