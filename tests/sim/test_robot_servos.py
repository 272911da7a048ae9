"""The files that list a new robot's servos, and how they are merged with its model."""

import json
import math
from pathlib import Path

import mujoco
import numpy as np
import pytest

from tests.models import legs, part, urdf
from tests.rig import SAMPLES
from ukemi_core.errors import InputError
from ukemi_core.lerobot import read_arm_calibration
from ukemi_sim.robots.check import check_robot
from ukemi_sim.robots.new import new_robot
from ukemi_sim.robots.servos import read_servos
from ukemi_sim.robots.wiring import ServoEntry

LIST = 'format = "ukemi.servos"\nversion = 1\n[joints]\n'
ROBOTIS = """\
[ control info ]
control_cycle = 10  # ms

[ port info ]
# The board has a port of its own.
/dev/ttyUSB0 | 2000000 | a1
/dev/ttyUSB1 | 57600 | unused
/dev/ttyUSB2 | 1000000 | board

[ device info ]
dynamixel | /dev/ttyUSB0 | 21 | XM-430 | 2.0 | a0 | present_position, present_current
dynamixel | /dev/ttyUSB0 | 22 | MX-106 | 2.0 | a1 | present_position
sensor    | /dev/ttyUSB2 | 200 | OPEN-CR | 2.0 | board | gyro_x
"""


def arm(folder, **limits):
    """Write a URDF with a hinge about y for each pair of limits, in degrees."""
    parts = [part(name, "trunk", (0, 0.1, 0), (0, 1, 0), limits=np.radians(pair)) for name, pair in limits.items()]
    return urdf(folder / "arm.urdf", *parts)


def saved(path, content):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(content if isinstance(content, str) else json.dumps(content))
    return path


def pypot(folder, **motors):
    keys = ("angle_limit", "orientation", "offset")
    entries = {
        name: {"id": device, "type": "MX-64", **dict(zip(keys, values, strict=False))}
        for device, (name, values) in enumerate(motors.items(), 1)
    }
    return saved(folder / "pypot.json", {"motors": entries})


def axis_of(robot, joint):
    return mujoco.MjModel.from_xml_string(robot.model_xml).joint(joint).axis.tolist()


@pytest.mark.parametrize("motor", [([-100, 15], "indirect"), ([-15, 100], "direct"), ([-130, -15], "indirect", 30)])
def test_a_hinge_whose_limits_mirror_its_servos_is_turned_round_and_keeps_its_travel(tmp_path, motor):
    model = arm(tmp_path, elbow=(-100, 15), wrist=(-60, 60), thumb=(0, 70))
    servos = pypot(tmp_path, elbow=motor, wrist=([-60, 60],), thumb=([0, 70],))
    made = new_robot(model, tmp_path / "out", servos=servos)
    assert np.degrees(made.robot.joint("elbow").limits) == pytest.approx([-15, 100], abs=0.01)
    assert (axis_of(made.robot, "elbow"), axis_of(made.robot, "thumb")) == ([0, -1, 0], [0, 1, 0])
    assert any(note.endswith("turned round to match: elbow.") for note in made.notes)
    assert any(note.endswith("Check their sign: wrist.") for note in made.notes)


def test_an_mjcf_that_is_turned_round_has_its_keyframes_turned_too_and_is_not_kept(tmp_path):
    body = '<body><geom size="0.02"/><body><joint name="elbow" range="-100 15"/><geom size="0.02"/></body></body>'
    keyframe = '<keyframe><key name="bent" qpos="-1.2"/></keyframe>'
    model = saved(tmp_path / "arm.xml", f"<mujoco><worldbody>{body}</worldbody>{keyframe}</mujoco>")
    robot = new_robot(model, tmp_path / "out", servos=pypot(tmp_path, elbow=([-100, 15], "indirect"))).robot
    assert (robot.poses["bent"], axis_of(robot, "elbow")) == ({"elbow": 1.2}, [0, 0, -1])
    assert not (tmp_path / "out/original").exists()


@pytest.mark.parametrize(
    "motor", [([-100, 15], "direct", 90), ([-100, 15], "direct", -20), ([-100, 15], "indirect", 40), ([0, 50],)]
)
def test_limits_with_another_zero_are_refused_by_the_joints_name(tmp_path, motor):
    model = arm(tmp_path, elbow=(-100, 15), wrist=(-60, 60))
    with pytest.raises(InputError, match=r"sign of elbow \(-100° to 15° against [^,]*\)\. "):
        new_robot(model, tmp_path / "out", servos=pypot(tmp_path, elbow=motor, wrist=([-60, 60],)))
    assert not (tmp_path / "out").exists()


def test_no_two_pairs_of_limits_lose_much_travel_in_silence(tmp_path):
    random = np.random.default_rng(0)
    refused = 0
    for case in range(40):
        of_model, of_servo = (sorted(random.choice(np.arange(-150, 151, 10), 2, False).tolist()) for _ in range(2))
        try:
            made = new_robot(arm(tmp_path, j=of_model), tmp_path / str(case), servos=pypot(tmp_path, j=(of_servo,)))
        except InputError as error:
            assert "sign of j (" in str(error)
            refused += 1
            continue
        lowest, highest = np.degrees(made.robot.joints[0].limits)
        narrower, wider = sorted(np.ptp([of_model, of_servo], axis=1))
        assert of_servo[0] - 0.01 < lowest < highest < of_servo[1] + 0.01
        assert highest - lowest > 0.79 * narrower or highest - lowest > narrower - 11
        assert highest - lowest > wider - 10.1 or any(note.endswith(": j.") for note in made.notes)
    assert 5 < refused < 35


@pytest.mark.parametrize("drive_mode", [0, 1])
def test_a_lerobot_range_is_laid_on_the_models_and_its_calibration_gives_the_same_zeros_later(tmp_path, drive_mode):
    entry = {
        "drive_mode": drive_mode,
        "homing_offset": 5,
        "range_min": 1536,
        "range_max": 2560,
    }  # 90° about the centre.
    motors = {name: entry | {"id": device} for device, name in enumerate(("pan", "elbow", "gripper"), 1)}
    file = saved(tmp_path / "robots/koch_follower/mine.json", motors)
    model = arm(tmp_path, pan=(-50, 50), elbow=(-90, 0), gripper=(-5, 70))
    robot = new_robot(model, tmp_path / "out", servos=file, servo="XL430").robot
    assert np.degrees(robot.limits.T) == pytest.approx(np.array([[-45, 45], [-90, 0], [-5, 70]]), abs=0.01)
    assert [math.degrees(joint.direction * -joint.zero) for joint in robot.joints] == pytest.approx(
        [0, -45, 40], abs=0.01
    )
    later = read_arm_calibration(file).of_robot(robot).joints
    assert [later[joint.name].zero for joint in robot.joints] == pytest.approx([j.zero for j in robot.joints], abs=1e-5)
    assert robot.lerobot.types == ("koch_follower",)
    with pytest.raises(InputError, match="sign of elbow"):
        new_robot(arm(tmp_path, pan=(-50, 50), elbow=(-170, 0), gripper=(-5, 70)), tmp_path / "other", servos=file)


@pytest.mark.parametrize("servo", ["XM430", "AX-12A"])
def test_limits_of_a_full_turn_or_more_get_a_note(tmp_path, servo):
    model = arm(tmp_path, typed=(-179.9, 179.9), nearly=(-175, 175), whole=(0, 360), more=(-270, 270))
    notes = new_robot(model, tmp_path / "out", servo=servo).notes
    assert [note.rpartition(": ")[2] for note in notes if "full turn" in note] == ["typed, whole, more."]


def test_the_list_of_servos_v1_still_gives_each_joint_its_own(tmp_path):
    model = arm(tmp_path, jaw=(0, 40), tilt=(-60, 60), pan=(-90, 90), loose=(-5, 5))
    made = new_robot(model, tmp_path / "out", servos=SAMPLES / "servos_v1.toml")
    assert [(one.name, one.id, one.servo, one.direction, one.zero, one.bus) for one in made.robot.joints] == [
        ("pan", 11, "XL430", 1, 0, "main"),
        ("tilt", 12, "XM430", -1, 0.25, "main"),
        ("jaw", 11, "XL330", 1, 0, "head"),
    ]
    assert "These hinges have no servo, and are fixed at zero: loose." in made.notes
    assert check_robot(made.path) == []


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (LIST + "pan = 1\ntilt = 1", "ID 1 is used 2 times"),
        (LIST + "pan = 1\ntlit = 2", "no hinge for the servos tlit, and no servo for its hinges tilt"),
        (LIST + "pan = 1\nPan = 3\ntilt = 2", "pan"),
        (LIST + "pan = 253", r"joints\.pan\.id"),
        (LIST + "pan = true", r"joints\.pan\.id"),
        (LIST + 'pan = { id = 1, model = "XL430" }', r"joints\.pan\.model"),
        (LIST + "pan = { id = 1, zero = 90 }", "not degrees"),
        (LIST.replace("= 1", "= 2") + "pan = 1", "Upgrade Ukemi"),
        ("pan = 1", 'format = "ukemi.servos"'),
    ],
)
def test_a_bad_list_of_servos_names_its_cause(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        new_robot(arm(tmp_path, pan=(-9, 9), tilt=(-9, 9)), tmp_path / "out", servos=saved(tmp_path / "s.toml", text))


def test_robotis_file_gives_a_biped_its_ids_models_buses_and_imu(ukemi, tmp_path):
    rest = ["a2", "a3", "b0", "b1", "b2", "b3"]
    lines = [f"dynamixel|/dev/ttyUSB0|{device}|XM-430|2.0|{name}" for device, name in enumerate(rest, 1)]
    saved(tmp_path / "mine.robot", ROBOTIS + "\n".join(lines))
    made = new_robot(urdf(tmp_path / "r.urdf", legs()), "out", servos="mine.robot")
    robot = made.robot
    assert [(joint.id, joint.servo) for joint in robot.joints[:3]] == [(21, "XM430"), (22, "MX-106(2.0)"), (1, "XM430")]
    assert {bus: robot.bus(bus).baud_rate for bus in robot.bus_names} == {"main": 2_000_000, "bus_2": 1_000_000}
    assert (robot.imu.board, robot.imu.id, robot.imu.bus) == ("OpenCR", 200, "bus_2")
    assert any(note.endswith("--port /dev/ttyUSB0,/dev/ttyUSB2.") for note in made.notes)
    assert "No errors" in ukemi("robot", "check", "out")


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("| 22 |", "| 2x |", "line 12: ID must be a number from 0 to 252"),
        ("| MX-106 | 2.0 | a1 | present_position", "| MX-106", "line 12 needs these"),
        ("MX-106 | 2.0", "MX-106 | 3.0", "line 12: PROTOCOL"),
        ("USB0 | 22", "USB7 | 22", "line 12: the port /dev/ttyUSB7 is not listed"),
        ("USB1 | 57600", "USB0 | 57600", "line 7: the port /dev/ttyUSB0 is listed twice"),
        ("2000000", "2M", "line 6: BAUDRATE"),
        ("sensor ", "senser ", "line 13: TYPE"),
        ("device info", "devices", "line 11 is under neither"),
        ("dynamixel", "# dynamixel", "lists 0 servos"),
        ("# ms", "#" * 2**20, "limit of 1 MiB"),
    ],
    ids=lambda value: value[:20],
)
def test_a_bad_robotis_file_names_its_line(tmp_path, old, new, cause):
    with pytest.raises(InputError, match=cause):
        read_servos(saved(tmp_path / "mine.robot", ROBOTIS.replace(old, new)))


def test_both_lists_read_back_any_servos_however_they_are_spaced_and_saved(tmp_path):
    random = np.random.default_rng(0)
    spellings = {"XM-430": "XM430", "xl430-w250": "XL430", "MX-28": "MX-28(2.0)", "H54-100": "H54.100"}

    def gap():
        return random.choice(["", " ", "\t", "   "])

    for _ in range(50):
        ids = random.choice(253, random.integers(1, 30), replace=False).tolist()
        rows = [(f"Gelenk_ä{device}", device, random.choice(list(spellings))) for device in ids]
        framework = [f"[{gap()}Port Info{gap()}]", f"COM3{gap()}|57600", "", f"{gap()}[device info] # all"]
        framework += [
            f"{gap()}|{gap()}".join(["dynamixel", "COM3", str(n), kind, "2.0", name]) for name, n, kind in rows
        ]
        own = [LIST, *(f'"{name}"{gap()}={{id={n},{gap()}servo="{kind}"}}' for name, n, kind in rows)]
        for name, lines in (("a.robot", framework), ("a.toml", own)):
            encoding = random.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"])
            (tmp_path / name).write_bytes(str(random.choice(["\n", "\r\n"])).join(lines).encode(encoding))
        expected = [ServoEntry(name, device, spellings[kind]) for name, device, kind in rows]
        assert read_servos(tmp_path / "a.robot").servos == expected
        assert [(one.name, one.id, one.servo.removesuffix("(2.0)")) for one in expected] == [
            (one.name, one.id, one.servo) for one in read_servos(tmp_path / "a.toml").servos
        ]


def test_a_damaged_robotis_file_is_refused_or_loses_no_servo_but_to_a_comment(tmp_path):
    random = np.random.default_rng(0)
    read = 0
    for _ in range(300):
        damaged = list(ROBOTIS)
        damaged[random.integers(len(damaged))] = random.choice(["", *"|[]0x.- "])
        try:
            servos = read_servos(saved(tmp_path / "a.robot", "".join(damaged))).servos
        except InputError:
            continue
        read += 1
        assert len(servos) == 2
    assert 50 < read < 290


def test_the_supply_chooses_the_kind_of_a_servo_and_is_checked(ukemi, tmp_path):
    model = arm(tmp_path, pan=(-90, 90))

    def made(out, *flags):
        return ukemi("robot", "new", model, "--servo", "sts3215", "--out", out, "--json", *flags)

    assert made("low", "--voltage", "7.4")["joints"][0]["servo"] == "STS3215-7.4V"
    assert "voltage = 7.4" in Path("low/robot.toml").read_text()
    assert "The STS3215 is taken to run on 12 V. For the STS3215-7.4V, see --voltage." in made("plain")["notes"]
    assert any(note.endswith("not 24. Check --voltage.") for note in made("high", "--voltage", "24")["notes"])
    assert "in volts" in ukemi("robot", "new", model, "--voltage", "nan", "--out", "nan", code=2)
