import csv
import json
import math
import re

import numpy as np
import pytest
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from tests.rig import shared
from ukemi_core.errors import InputError
from ukemi_core.trial import load_trial
from ukemi_sim.logs import LogOptions, bag_topics, load_logs, signals
from ukemi_sim.replay import replay

TIME = np.arange(300) * 0.02
GOAL = np.column_stack([0.6 * np.sin(2 * TIME), 0.3 * np.cos(3 * TIME)])
ANGLE = np.column_stack([0.6 * np.sin(2 * (TIME - 0.05)), 0.3 * np.cos(3 * (TIME - 0.05))])
JOINTS = ["pan", "wrist_angle"]
CLEAN = ["time [s]", "pan position [rad]", "wrist_angle position [rad]", "pan goal [rad]", "wrist_angle goal [rad]"]
EPOCH = 1_700_000_000 * 10**9


def sheet(headings=CLEAN, time=1.0, angle=1.0, delimiter=",", mark=".", start=0.0):
    rows = np.column_stack([start + TIME * time, ANGLE * angle, GOAL * angle])
    cells = [[f"{value:.7f}".replace(".", mark) for value in row] for row in rows]
    return "\n".join(delimiter.join(row) for row in [headings, *cells]) + "\n"


def read(tmp_path, text, encoding="utf-8", robot=None, **options):
    (tmp_path / "log.csv").write_text(text, encoding=encoding, newline="")
    return load_logs(tmp_path / "log.csv", robot, options=LogOptions(**options))[0]


def assert_is_the_log(log, tolerance=1e-6):
    assert [name.lower() for name in log.robot.joint_names] == JOINTS
    assert log.time == pytest.approx(TIME, abs=1e-6)
    assert log.position == pytest.approx(ANGLE, abs=tolerance) and log.goal == pytest.approx(GOAL, abs=tolerance)


def lines(text, change):
    head, *rows = text.splitlines()
    return "\n".join([head, *change(rows)])


DEGREES = ["Time (ms)", "PAN angle (°)", "Wrist_Angle angle (°)", "PAN target (°)", "Wrist_Angle target (°)"]
SAVED_AS = {
    "clean": sheet(),
    "spreadsheet": "Arm test; day 2\r\n\r\n"
    + sheet(DEGREES, 1e3, 180 / math.pi, ";", ",").replace("\n", "\r\n;;;;\r\n"),
    "suffixes": sheet(["t_us", "pan_deg", "wrist_angle_deg", "cmd_pan_deg", "wrist_angle_deg_cmd"], 1e6, 180 / math.pi),
    "camel case": sheet(
        ["timeS", "panPosRad", "wrist_anglePosRad", "panGoalPosRad", "wrist_angleGoalPosRad"], delimiter="\t"
    ),
    "thousands": lines(
        sheet(["time [ms]", *CLEAN[1:]], 1e3, delimiter=";", mark=",", start=1e3),
        lambda rows: [f"{row[0]}.{row[1:4]}{row[12:]}" for row in rows],
    ),
    "units in cells": lines(
        sheet(["time", *CLEAN[1:]], 1e3), lambda rows: [row.replace(",", " ms,", 1) for row in rows]
    ),
    "topics": sheet(
        ["__time", *(f"/joint_{topic}/{name}/position [rad]" for topic in ("states", "commands") for name in JOINTS)]
    ),
    "lerobot": sheet(
        ["timestamp", *(f"{kind}.{name}.pos (rad)" for kind in ("observation.state", "action") for name in JOINTS)]
    ),
    "spaces": sheet([heading.replace(" [", "[").replace(" ", "_") for heading in CLEAN], delimiter="  "),
    "minutes": lines(sheet(), lambda rows: [f"05:0{row}" for row in rows]),
    "other times": lines(
        sheet(["time [s]", "wall time", "delta t [s]", *CLEAN[1:]]),
        lambda rows: [row.replace(",", f",{row[0]},0.02,", 1) for row in rows],
    ),
    "seconds and nanoseconds": lines(
        sheet(["sec", "nanosec", *CLEAN[1:]]), lambda rows: [f"{row[0]},{row[2:9]}00{row[9:]}" for row in rows]
    ),
    "numbered rows": lines(sheet(["id", *CLEAN]), lambda rows: [f"{number},{row}" for number, row in enumerate(rows)]),
    "other order": "\n".join(",".join(row.split(",")[::-1]) for row in sheet().splitlines()),
    "repeated rows": lines(sheet(), lambda rows: [row for row in rows for _ in range(2)]),
    "newest first": lines(sheet(), lambda rows: rows[::-1]),
    "header again": lines(sheet(), lambda rows: [*rows[:250], ",".join(CLEAN), *rows[250:]]),
    "row of units": lines(sheet([cell.split(" [")[0] for cell in CLEAN]), lambda rows: ["s,rad,rad,rad,rad", *rows]),
    "since 1970": sheet(["timestamp", *CLEAN[1:]], time=1e3, start=1.7e12),
    "dates": lines(sheet(), lambda rows: [f"2026-03-01T10:00:0{row}".replace("0,", ",", 1) for row in rows]),
    "row for each joint": "time [s],joint,position [rad],goal [rad]\n"
    + "".join(f"{t},{JOINTS[j]},{ANGLE[i, j]},{GOAL[i, j]}\n" for j in (1, 0) for i, t in enumerate(TIME)),
}


@pytest.mark.parametrize("form", SAVED_AS)
def test_a_csv_log_reads_the_same_however_it_was_saved(tmp_path, form):
    for encoding in ("utf-8-sig", "utf-16", "cp1252"):
        assert_is_the_log(read(tmp_path, SAVED_AS[form], encoding))


def test_what_the_headings_do_not_say_is_asked_for_and_then_named_by_flags(tmp_path):
    text = sheet(["clock", "a", "b", "c", "d"], 1e3, 180 / math.pi)
    columns = {
        "time": "clock",
        "pan.position": "a",
        "wrist_angle.position": "b",
        "pan.goal": "c",
        "wrist_angle.goal": "d",
    }
    given = {}
    for flag, option in (
        ("--column", {"columns": columns}),
        ("--time-unit", {"time_unit": "ms"}),
        ("--angle-unit", {"angle_unit": "deg"}),
    ):
        with pytest.raises(InputError, match=flag):
            read(tmp_path, text, **given)
        given |= option
    assert_is_the_log(read(tmp_path, text, **given))


def test_ticks_go_through_the_direction_and_zero_of_the_robots_joint(tmp_path, bioloid):
    text = "time [ms],ID 11 goal [ticks],ID 11 position [ticks]\n0,511,512\n20,711,612\n40,711,700\n"
    log, hip = read(tmp_path, text, robot=bioloid), bioloid.joint_names.index("r_hip_pitch")
    assert log.position[1, hip] == pytest.approx(0.206 - 100.5 * math.radians(300 / 1023), abs=1e-4)
    assert log.counted.tolist() == [hip] and "r_knee" in " ".join(log.notes)
    assert list(replay(log)[0].to_json()["joints"]) == ["r_hip_pitch"]
    with pytest.raises(InputError, match="depends on the servo"):
        read(tmp_path, text)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (lines(sheet(), lambda rows: [*rows[:9], *rows[3:]]), "line 11: 'time .s.' runs backwards"),
        (lines(sheet(), lambda rows: [*rows[:260], "5.2,1,two,3,4"]), "line 262, wrist_angle position .rad.: 'two'"),
        (lines(sheet(), lambda rows: [*rows[:260], "5.2,1,inf,3,4"]), "'inf' is not a number"),
        (lines(sheet(), lambda rows: [*rows[:9], ",1,2,3,4"]), "line 11 has a value .* but no time"),
        (sheet(mark=","), "more cells than the header"),
        (lines(sheet(delimiter=";", mark=","), lambda rows: [*rows, "6.02;1;2;3;4"]), "mixes commas"),
        (sheet([*CLEAN[:4], "wrist_angle goal [mm]"]), "unknown unit"),
        (sheet(angle=180 / math.pi), "turns if it is in rad"),
        (sheet(["time [us]", *CLEAN[1:]]), "which no servo does"),
        (sheet(time=1e4), "the limit is 12"),
        (sheet([*CLEAN[:3], "a [V]", "b [V]"]), "no column that reads as a goal"),
        (sheet([*CLEAN[:4], "pan target [rad]"]), "both 'pan goal .rad.' and 'pan target .rad.'"),
        (lines(sheet(), lambda rows: [row[0] + row[9:] for row in rows]), "share their time with a later one"),
        (",".join(CLEAN), "no rows"),
        ("time," * 10_001, "limit of 10,000 columns"),
        ("x" * 2**21, "limit of 1 MiB"),
    ],
    ids=lambda value: value[:30],
)
def test_a_csv_log_that_cannot_be_read_safely_is_refused_with_its_cause(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, text)


def test_logs_past_the_limits_of_size_are_refused(tmp_path, monkeypatch):
    with (tmp_path / "big.csv").open("wb") as file:
        file.truncate(2**31 + 1)
    with pytest.raises(InputError, match="limit of 2 GiB"):
        load_logs(tmp_path / "big.csv")
    monkeypatch.setattr(bag_topics, "MAX_MESSAGES", 400)
    with pytest.raises(InputError, match="limit of 400 messages"):
        load_logs(write_bag(tmp_path, "mcap", "states"))
    monkeypatch.setattr(signals, "MAX_VALUES", 1000)
    with pytest.raises(InputError, match="limit of 1,000 values"):
        read(tmp_path, sheet())


def test_an_exported_trial_replays_as_the_trial_does(ukemi, walked, tmp_path):
    assert ukemi("export", walked.log, "--json") == {"csv": "trial_001.csv"}
    trial, again = load_trial(walked.log), load_logs("trial_001.csv")[0]
    assert again.robot.name == "bioloid_gp" and again.voltage == pytest.approx(trial.voltage)
    assert again.position == pytest.approx(trial.position) and again.age == pytest.approx(trial.age, abs=1e-6)
    assert replay(again)[0].error == pytest.approx(replay(trial)[0].error, rel=0.03)
    before = (tmp_path / "trial_001.csv").read_bytes()
    assert "--force" in ukemi("export", walked.log, code=2)
    assert "the log itself" in ukemi("export", "trial_001.csv", "--force", code=2)
    assert "holds a log" in ukemi("replay", "trial_001.csv", "--csv", "trial_001.csv", code=2)
    assert (tmp_path / "trial_001.csv").read_bytes() == before


def test_names_stay_text_in_the_report_and_in_csv(ukemi, tmp_path):
    names = ["=cmd|' /C calc'!A0", "</script><img src=x onerror=alert(1)>;@SUM(1)"]
    bag = write_bag(tmp_path, "ros1", "states", names)
    ukemi("export", bag, "--out", "out.csv")
    ukemi("replay", bag, "--csv", "replay.csv")
    for file in ("out.csv", "replay.csv"):
        for delimiter in ",;":
            cells = [
                cell
                for row in csv.reader((tmp_path / file).read_text().splitlines(), delimiter=delimiter)
                for cell in row
            ]
            assert any("SUM" in cell for cell in cells) and not any(re.match(r"[=@+]|-\D", cell) for cell in cells)
    ukemi("report", bag, "--out", "page.html")
    page = (tmp_path / "page.html").read_text()
    assert "<img" not in page
    assert set(json.loads(re.search('application/json">(.*?)</script>', page)[1])["logs"][0]["joints"]) == set(names)


def write_bag(folder, storage, commands, names=JOINTS, scale=1.0, clock=EPOCH):
    """Each command follows its state by 2 ms."""
    store = get_typestore(Stores.ROS1_NOETIC if storage == "ros1" else Stores.ROS2_JAZZY)
    store.register(get_types_from_msg("string name\nfloat32 cmd", "arm_msgs/msg/Single"))
    point_type = "trajectory_msgs/JointTrajectoryPoint"
    reported = f"string[] joint_names\n{point_type} reference\n{point_type} desired"
    store.register(get_types_from_msg(reported, "control_msgs/msg/JointTrajectoryControllerState"))
    kinds = store.types

    def header(stamp):
        time = kinds["builtin_interfaces/msg/Time"](stamp // 10**9, stamp % 10**9)
        return kinds["std_msgs/msg/Header"](*[0] * (storage == "ros1"), time, "")

    def state(stamp, values):
        return kinds["sensor_msgs/msg/JointState"](
            header(stamp), names[::-1], values[::-1].copy(), np.zeros(0), np.zeros(0)
        )

    def point(time, goal):
        offset = kinds["builtin_interfaces/msg/Duration"](int(time), round(time % 1 * 1e9))
        return kinds["trajectory_msgs/msg/JointTrajectoryPoint"](goal, *[np.zeros(0)] * 3, offset)

    def sent(tick, goal):
        layout = kinds["std_msgs/msg/MultiArrayLayout"]([], 0)
        if commands == "trajectory":
            points = list(map(point, TIME, GOAL))
            return [
                ("/arm/joint_trajectory", kinds["trajectory_msgs/msg/JointTrajectory"](header(0), names, points))
            ] * (not tick)
        return {
            "states": [("/joint_commands", state(0, goal))],
            "custom": [
                ("/commands/single", kinds["arm_msgs/msg/Single"](*pair)) for pair in zip(names, goal, strict=True)
            ],
            "array": [("/arm/commands", kinds["std_msgs/msg/Float64MultiArray"](layout, goal))],
            "floats": [
                (f"/{name}_position_controller/command", kinds["std_msgs/msg/Float64"](value))
                for name, value in zip(names, goal, strict=True)
            ],
            "none": [],
            "controller": [
                (
                    "/arm/state",
                    kinds["control_msgs/msg/JointTrajectoryControllerState"](names, point(0, goal[:0]), point(0, goal)),
                )
            ],
        }[commands]

    path = folder / ("log.bag" if storage == "ros1" else "log")
    plugin = rosbag2.StoragePlugin.MCAP if storage == "mcap" else rosbag2.StoragePlugin.SQLITE3
    serialise, connections = store.serialize_ros1 if storage == "ros1" else store.serialize_cdr, {}
    with (
        rosbag1.Writer(path) if storage == "ros1" else rosbag2.Writer(path, version=9, storage_plugin=plugin) as writer
    ):
        for tick, elapsed in enumerate(np.rint(TIME * 1e9).astype(int).tolist()):
            measured = [("/joint_states", state(clock and clock + elapsed, ANGLE[tick]))]
            for delay, (topic, message) in [
                (0, *measured),
                *((2 * 10**6, one) for one in sent(tick, GOAL[tick] * scale)),
            ]:
                if topic not in connections:
                    connections[topic] = writer.add_connection(topic, message.__msgtype__, typestore=store)
                writer.write(connections[topic], EPOCH + elapsed + delay, serialise(message, message.__msgtype__))
    return path


@pytest.mark.parametrize(
    ("storage", "commands", "clock"),
    [
        ("ros1", "custom", EPOCH),
        ("ros1", "floats", 0),
        ("sqlite", "custom", EPOCH),
        ("sqlite", "array", EPOCH),
        ("mcap", "states", 5 * 10**9),
        ("mcap", "states", EPOCH - 6 * 10**8),
        ("mcap", "trajectory", EPOCH),
        ("sqlite", "controller", EPOCH),
    ],
)
def test_bags_give_the_same_log_whatever_their_storage_commands_and_stamps(tmp_path, storage, commands, clock):
    path = write_bag(tmp_path, storage, commands, clock=clock)
    options = LogOptions(joints=tuple(JOINTS) * (commands == "array"))
    for named in [path, *path.glob("log*")]:
        log = load_logs(named, options=options)[0]
        assert log.position == pytest.approx(ANGLE) and log.goal[:-1] == pytest.approx(GOAL[:-1], abs=1e-6)
        assert log.time[:-1] == pytest.approx(TIME[:-1], abs=1e-6) and log.age[:-1] == pytest.approx(0.002, abs=1e-6)


@pytest.mark.parametrize(
    ("commands", "scale", "cause"),
    [
        ("none", 1, r"no commands.*/joint_states \(sensor_msgs/msg/JointState\)"),
        ("array", 1, "Name all 2 in their order with --joints"),
        ("custom", 8, "does not follow its goals as radians"),
    ],
)
def test_commands_that_are_missing_or_unclear_are_not_guessed(tmp_path, commands, scale, cause):
    with pytest.raises(InputError, match=cause):
        load_logs(write_bag(tmp_path, "sqlite", commands, scale=scale))


def test_commands_in_degrees_are_read_once_the_flag_says_so(tmp_path):
    path = write_bag(tmp_path, "ros1", "custom", scale=180 / math.pi)
    with pytest.raises(InputError, match="--goal-unit"):
        load_logs(path)
    assert load_logs(path, options=LogOptions(goal_unit="deg"))[0].goal[:-1] == pytest.approx(GOAL[:-1], abs=1e-6)


@pytest.mark.parametrize("storage", ["ros1", "sqlite", "mcap"])
def test_a_truncated_bag_says_so(tmp_path, storage):
    path = write_bag(tmp_path, storage, "states")
    file = path if storage == "ros1" else next(path.glob("log*"))
    file.write_bytes(file.read_bytes()[:20_000])
    with pytest.raises(InputError, match="truncated"):
        load_logs(path)


@pytest.mark.slow
def test_the_first_half_of_the_widowx_bag_predicts_the_second_better_than_the_data_sheet(ukemi, tmp_path):
    bag = shared("widowx_arm") / "waist_diagnostics.bag"
    ukemi("learn", bag, "--servo", "XM430-W350", "--to", 53, "--out", "bias.json")
    nominal = ukemi("replay", bag, "--servo", "XM430", "--from", 53, "--json")["logs"][0]
    learned = ukemi("replay", bag, "--bias", "bias.json", "--from", 53, "--json")["logs"][0]
    assert learned["duration"] == pytest.approx(53, abs=0.1)
    assert learned["joints"]["waist"] < nominal["joints"]["waist"] / 3
    ukemi("report", bag, "--bias", "bias.json", "--out", "page.html")
    shown = json.loads(re.search('application/json">(.*?)</script>', (tmp_path / "page.html").read_text())[1])["logs"][
        0
    ]
    assert shown["joints"] == ["waist"] and max(shown["traces"]["measured"][0]) == pytest.approx(180, abs=2)
    assert shown["partly_seen"] and not shown["learned_from"]


def test_the_widowx_csv_with_its_three_clocks_is_a_thinned_copy_of_its_bag():
    whole, thinned = (load_logs(shared("widowx_arm") / f"waist_diagnostics.{kind}")[0] for kind in ("bag", "csv"))
    read_at = thinned.time - thinned.age[:, 0] + thinned.age[0, 0]
    assert thinned.position[:, 0] == pytest.approx(np.interp(read_at, whole.time, whole.position[:, 0]), abs=0.08)


def test_rows_that_take_turns_are_told_apart_by_id_and_no_slip_replaces_a_file(ukemi, tmp_path):
    rows = "".join(f"{t},{j + 1},{ANGLE[i, j]},{GOAL[i, j]}\n" for i, t in enumerate(TIME) for j in (0, 1))
    (tmp_path / "log.csv").write_text(text := f"\ntime [s],joint_id,is [rad],shall [rad]\n{rows}")
    flags = "--robot", "pendulum", "--column", "swing.position=is", "--column", "swing.goal=shall"
    log = load_logs("log.csv", "pendulum", options=LogOptions(columns={"swing.position": "is", "swing.goal": "shall"}))
    assert log[0].position[:, 0] == pytest.approx(ANGLE[:, 0])
    (tmp_path / "log.html").write_text("mine")
    assert "left alone" in ukemi("replay", "log.csv", *flags, "--csv", "log.csv", code=2)
    assert "left alone" in ukemi("report", "log.csv", *flags, code=2)
    assert (tmp_path / "log.csv").read_text() == text and (tmp_path / "log.html").read_text() == "mine"


def test_a_walk_that_other_software_recorded_into_a_compressed_bag_replays_with_its_imu(walked, tmp_path):
    writer = rosbag2.Writer(tmp_path / "bag", version=9)
    writer.set_compression(rosbag2.CompressionMode.FILE, rosbag2.CompressionFormat.ZSTD)
    with rosbag2.Reader(walked.log) as reader, writer:
        standard = [one for one in reader.connections if not one.topic.startswith("/ukemi")]
        store = get_typestore(Stores.ROS2_JAZZY)
        copies = {one.id: writer.add_connection(f"/bot{one.topic}", one.msgtype, typestore=store) for one in standard}
        for connection, stamp, data in reader.messages(standard):
            writer.write(copies[connection.id], stamp, data)
    trial, log = load_trial(walked.log), load_logs(tmp_path / "bag")[0]
    assert log.robot.name == "bioloid_gp" and log.goal == pytest.approx(trial.goal)
    assert log.orientation_torso_in_world == pytest.approx(trial.orientation_torso_in_world, abs=0.01)
    assert replay(log)[0].error < 2 * replay(trial)[0].error
