"""Logs as people have them: damaged, compressed, in two files, with arrays, an IMU, or a gain of their own."""

import gzip
import json
import math
import re

import numpy as np
import pytest
import zstandard
from mcap.reader import make_reader
from mcap.writer import Writer
from scipy.spatial.transform import Rotation

from tests.rig import shared
from tests.sim.test_foreign_logs import ANGLE, CLEAN, GOAL, JOINTS, TIME, assert_is_the_log, read, sheet, write_bag
from ukemi_core.errors import InputError
from ukemi_sim.logs import LogOptions, export, load_logs, sheets
from ukemi_sim.logs.lists import list_items
from ukemi_sim.logs.rack import rack
from ukemi_sim.logs.settings import parse_per_log
from ukemi_sim.replay import replay

ARM = rack(JOINTS, "XM430")


def table(columns):
    rows = zip(*(np.broadcast_to(values, len(TIME)) for values in columns.values()), strict=True)
    return "".join(",".join(map(str, row)) + "\n" for row in [columns, *rows])


def with_columns(extra):
    return table(dict(zip(CLEAN, [TIME, *ANGLE.T, *GOAL.T], strict=True)) | extra)


def notes(log):
    return " ".join(log.notes)


def gains(log):
    return [joint.gain for joint in log.robot.joints]


DAMAGE = {
    "early": lambda cells: ["0.001", *cells[1:]],
    "late": lambda cells: ["77", *cells[1:]],
    "no time": lambda cells: ["", *cells[1:]],
    "garbled": lambda cells: [cells[0], "0.1?3", *cells[2:]],
    "two in one": lambda cells: cells + cells,
    "message": lambda cells: ["Timeout on ID 3"],
    "glitch": lambda cells: [cells[0], "-3.1", "100", *cells[3:]],
}


@pytest.mark.parametrize("kind", DAMAGE)
def test_one_damaged_row_is_left_out_and_named(tmp_path, kind):
    for row in np.random.default_rng(0).integers(2, len(TIME) - 2, 4):
        head, *rows = sheet().splitlines()
        rows[row] = ",".join(DAMAGE[kind](rows[row].split(",")))
        log = read(tmp_path, "\n".join([head, *rows]))
        assert log.position == pytest.approx(np.delete(ANGLE, row, axis=0), abs=1e-6)
        assert re.search(rf"line {row + 2}\b", notes(log))


def test_many_damaged_rows_are_refused(tmp_path):
    head, *rows = sheet().splitlines()
    rows[10:200:10] = ["1,x,2,3,4"] * 19
    with pytest.raises(InputError, match=r"line 12, pan position .rad.: 'x'"):
        read(tmp_path, "\n".join([head, *rows]))


def test_a_file_that_is_cut_anywhere_in_its_last_row_keeps_only_true_angles(tmp_path):
    ticks = 2048 + np.rint(300 * np.sin(TIME)).astype(int)
    text = table({"time [s]": TIME.round(2), "goal [ticks]": ticks, "position [ticks]": ticks})
    whole = read(tmp_path, text, servo="XM430").position
    for lost in range(1, 16):
        log = read(tmp_path, text[:-lost], servo="XM430")
        assert log.position == pytest.approx(whole if lost == 1 else whole[:-1])
    assert "line 301" in notes(read(tmp_path, text[:-2], servo="XM430"))


def test_an_encoder_that_wraps_is_counted_on_and_any_other_jump_is_named(tmp_path):
    turning = 2.0 + TIME
    wrapped = (turning + math.pi) % math.tau - math.pi
    log = read(tmp_path, table({"time [s]": TIME, "position [rad]": wrapped, "goal [rad]": wrapped}))
    assert log.position[:, 0] == pytest.approx(turning)
    assert log.goal[:, 0] == pytest.approx(turning)
    jumping = 2.0 * (TIME >= 1)
    log = read(tmp_path, table({"time [s]": TIME, "position [rad]": jumping, "goal [rad]": jumping}))
    assert "faster than its servo can move in line 52" in notes(log)


def test_milliseconds_under_a_heading_of_seconds_are_asked_about(tmp_path):
    with pytest.raises(InputError, match=r"20 s apart.*--time-unit ms"):
        read(tmp_path, sheet(time=1e3))
    assert_is_the_log(read(tmp_path, sheet(time=1e3), time_unit="ms"))
    assert read(tmp_path, sheet(time=1e3), time_unit="s").duration == pytest.approx(5980)


def test_a_joints_exact_name_beats_a_servos_id(tmp_path):
    rows = "".join(f"{t},{1 - j},{ANGLE[i, j]},{GOAL[i, j]}\n" for i, t in enumerate(TIME) for j in (0, 1))
    log = read(tmp_path, f"time [s],joint,position [rad],goal [rad]\n{rows}", robot=rack(["1", "0"], "XM430"))
    assert log.position == pytest.approx(ANGLE)


@pytest.mark.parametrize("quantity", ["Goal Current,Present Current", "pan_pwm_cmd,pan_pwm", "cmd load,load"])
def test_another_quantity_is_no_joint(tmp_path, quantity):
    log = read(tmp_path, with_columns(dict.fromkeys(quantity.split(","), 0.1)), angle_unit="rad")
    assert_is_the_log(log)
    assert f"not used: {quantity.replace(',', ', ')}" in notes(log)


@pytest.mark.parametrize("name", ["output", "load_arm"])
def test_a_joint_may_be_named_like_a_quantity(tmp_path, name):
    columns = {"time [s]": TIME, f"{name} position": ANGLE[:, 0], f"{name} goal": GOAL[:, 0]}
    assert read(tmp_path, table(columns), angle_unit="rad").robot.joint_names == (name,)


def test_arrays_from_ros_are_named_by_the_file_or_else_by_the_flag(tmp_path):
    parts = {"error": ANGLE - GOAL, "feedback": ANGLE, "reference": GOAL, "output": GOAL}
    columns = {f"/arm/state/{part}/positions[{j}]": values[:, j] for part, values in parts.items() for j in (0, 1)}
    text = table({"__time": TIME} | columns)
    assert read(tmp_path, text, angle_unit="rad").position == pytest.approx(ANGLE)
    assert_is_the_log(read(tmp_path, text, angle_unit="rad", joints=tuple(JOINTS)))
    with pytest.raises(InputError, match="Name all 2 in their order with --joints"):
        read(tmp_path, text, robot=ARM, angle_unit="rad")

    columns = {"__time": TIME}
    for topic, values, order in (("states", ANGLE, (0, 1)), ("commands", GOAL, (1, 0))):
        for place, joint in enumerate(order):
            columns[f"/joint_{topic}/name[{place}]"] = JOINTS[joint]
            columns[f"/joint_{topic}/position[{place}]"] = values[:, joint]
    assert_is_the_log(read(tmp_path, table(columns), angle_unit="rad"))
    with pytest.raises(InputError, match="changes from 'pan' to 'tilt'"):
        read(tmp_path, table(columns | {"/joint_states/name[0]": np.where(TIME < 1, "pan", "tilt")}), angle_unit="rad")


def test_lists_read_back_however_they_were_printed():
    random = np.random.default_rng(0)
    for _ in range(100):
        values = (random.normal(size=random.integers(2, 30)) * 10.0 ** random.integers(-6, 4)).tolist()
        for text in (json.dumps(values), str(tuple(values)), np.array2string(np.array(values), precision=17)):
            assert [float(item) for item in list_items(text)] == pytest.approx(values)
    assert [list_items(text) for text in ("(0,5)", "[rad]", "0.5", "")] == [None] * 4


def as_lists(values):
    return [f'"{row}"' for row in values.tolist()]


@pytest.mark.parametrize("headings", [("positions [rad]", "goal [rad]"), ("observation.state", "action")])
def test_lists_in_cells_are_the_joints_in_order(tmp_path, headings):
    columns = {"time [s]": TIME, headings[0]: as_lists(ANGLE), headings[1]: as_lists(GOAL)}
    assert_is_the_log(read(tmp_path, table(columns), angle_unit="rad", joints=tuple(JOINTS)))
    log = read(tmp_path, table(columns), robot=ARM, angle_unit="rad")
    assert_is_the_log(log)
    assert "taken to be pan, wrist_angle" in notes(log)
    assert read(tmp_path, table(columns), robot=ARM, angle_unit="rad", joints=("wrist_angle",)).counted.tolist() == [1]
    columns[headings[0]][7] = "[0.3]"
    assert "line 9" in notes(read(tmp_path, table(columns), robot=ARM, angle_unit="rad"))


def test_goals_and_angles_may_be_in_two_files(tmp_path):
    for run in ("a", "b"):
        (folder := tmp_path / run).mkdir()
        (folder / "state.csv").write_text(table({"time [s]": TIME, "positions [rad]": as_lists(ANGLE)}))
        (folder / "control.csv").write_text(
            table({"time [ms]": TIME * 1e3 - 1e-6, "wrist_angle [rad]": GOAL[:, 1], "pan [rad]": GOAL[:, 0]})
        )
        (folder / "event.csv").write_text("time,event\n0,start\n")
    named = load_logs(folder / "state.csv", ARM, options=LogOptions(goals="control.csv"))
    found = load_logs(tmp_path, ARM)
    assert [log.path.name for log in found] == ["a", "b"]
    for log in (*named, *found):
        assert log.position == pytest.approx(ANGLE)
        assert log.goal[:-1] == pytest.approx(GOAL[1:])  # Each was sent just before the next reading.
    with pytest.raises(InputError, match="--goals"):
        load_logs(folder / "state.csv", ARM)


def test_a_gzipped_log_is_read_as_far_as_it_goes_and_within_the_limit(tmp_path, monkeypatch):
    path = tmp_path / "log.csv.gz"
    path.write_bytes(packed := gzip.compress(sheet().encode()))
    assert_is_the_log(load_logs(tmp_path)[0])
    path.write_bytes(packed[: len(packed) // 2])
    log = load_logs(path)[0]
    assert len(log.time) > 100 and "lost its end" in notes(log)
    assert log.position == pytest.approx(ANGLE[: len(log.time)], abs=1e-6)
    path.write_text(sheet())
    with pytest.raises(InputError, match="no gzip file"):
        load_logs(path)
    path.write_bytes(packed)
    monkeypatch.setattr(sheets, "MAX_BYTES", len(packed) + 1)
    with pytest.raises(InputError, match="limit"):
        load_logs(path)


@pytest.mark.parametrize("storage", ["sqlite", "mcap"])
def test_a_compressed_bag_file_is_read(tmp_path, storage):
    file = next(write_bag(tmp_path, storage, "states").glob("log*"))
    (packed := tmp_path / f"{file.name}.zstd").write_bytes(zstandard.compress(file.read_bytes()))
    assert load_logs(packed)[0].position == pytest.approx(ANGLE)


def test_a_bag_that_was_never_closed_is_read_as_far_as_it_goes(tmp_path):
    path = tmp_path / "killed.mcap"
    with next(write_bag(tmp_path, "mcap", "states").glob("log*")).open("rb") as source, path.open("wb") as file:
        writer = Writer(file, chunk_size=2000)
        writer.start(profile="ros2")
        channels = {}
        for schema, channel, message in make_reader(source).iter_messages():
            if channel.id not in channels:
                schema_id = writer.register_schema(schema.name, schema.encoding, schema.data)
                channels[channel.id] = writer.register_channel(channel.topic, "cdr", schema_id, channel.metadata)
            writer.add_message(channels[channel.id], message.log_time, message.data, message.publish_time)
    whole = path.read_bytes()
    for length in np.random.default_rng(0).integers(len(whole) // 2, len(whole), 4):
        path.write_bytes(whole[:length])
        log = load_logs(path)[0]
        assert len(log.time) > 100 and "never closed" in notes(log)
        assert log.position == pytest.approx(ANGLE[: len(log.time)])


def biped_log(tmp_path, robot, imu, **options):
    columns = {"time [s]": TIME, "r_knee position [rad]": ANGLE[:, 0], "r_knee goal [rad]": GOAL[:, 0]}
    return read(tmp_path, table(columns | imu), robot=robot, **options)


@pytest.mark.parametrize("heading", ["imu_{} [deg]", "{} (°)", "Torso {} angle [deg]"])
def test_roll_pitch_and_yaw_give_the_attitude_and_its_rates(tmp_path, bioloid, heading):
    angles = np.column_stack([ANGLE / 2, 0.2 * TIME])
    imu = dict(zip(map(heading.format, ("roll", "pitch", "yaw")), np.degrees(angles).T, strict=True))
    log = biped_log(tmp_path, bioloid, imu)
    expected = Rotation.from_euler("xyz", angles)
    assert log.orientation_torso_in_world == pytest.approx(expected.as_quat(scalar_first=True))
    rates = (expected[:-2].inv() * expected[2:]).as_rotvec() / 0.04
    assert log.angular_velocity_in_torso[1:-1] == pytest.approx(rates, abs=0.01)
    assert log.acceleration_in_torso is None

    log = biped_log(tmp_path, bioloid, imu | {f"gyro_{axis} [deg/s]": 90 for axis in "xyz"})
    assert log.angular_velocity_in_torso == pytest.approx(math.pi / 2)
    again = load_logs(export(log, tmp_path / "again.csv"), bioloid)[0]
    assert again.orientation_torso_in_world == pytest.approx(log.orientation_torso_in_world, abs=1e-6)


def test_joints_named_roll_and_pitch_stay_joints(tmp_path):
    log = read(tmp_path, sheet(["time [s]", "pitch [rad]", "roll [rad]", "pitch goal [rad]", "roll goal [rad]"]))
    assert log.robot.joint_names == ("pitch", "roll")


def test_a_robot_that_rises_began_lying_and_an_imu_on_its_side_is_not_believed(tmp_path, bioloid):
    rising = {"roll [rad]": 0.0, "pitch [rad]": -1.4 + 0.2 * TIME}
    lying = [math.cos(0.7), 0, -math.sin(0.7), 0]
    assert biped_log(tmp_path, bioloid, rising).orientation_torso_in_world[0] == pytest.approx(lying)
    assert biped_log(tmp_path, bioloid, rising, start="upright").orientation_torso_in_world is None
    still = {"roll [rad]": 0.0, "pitch [rad]": -1.4}
    assert "--start lying" in notes(biped_log(tmp_path, bioloid, still))
    assert biped_log(tmp_path, bioloid, still, start="lying").orientation_torso_in_world[0] == pytest.approx(lying)


def test_each_log_has_its_own_gain_and_supply(tmp_path):
    (tmp_path / "p8.csv").write_text(sheet())
    (tmp_path / "p16.csv").write_text(with_columns({"P gain": 20, "pan kp": 40, "Supply [V]": 7.5}))
    stiff, soft = load_logs(tmp_path, ARM)
    assert (gains(stiff), stiff.voltage, gains(soft)) == ([40, 20], 7.5, [None, None])
    assert gains(load_logs(export(stiff, tmp_path / "again.csv"), ARM)[0]) == [40, 20]
    (tmp_path / "again.csv").unlink()

    logs = load_logs(tmp_path, ARM, options=LogOptions(gain={"*": "name"}, voltage={"p8": 5, "*": 7}))
    assert [(gains(log), log.voltage) for log in load_logs(logs, ARM)] == [([16, 16], 7), ([8, 8], 5)]
    together = [one.error for one in replay(logs)]
    assert together == pytest.approx([replay(log)[0].error for log in logs])
    assert together[0] < together[1]
    with pytest.raises(InputError, match="'p9', but no"):
        load_logs(tmp_path, ARM, options=LogOptions(gain={"p9": 9}))
    assert "changes" in notes(read(tmp_path, with_columns({"gain": np.where(TIME < 1, 32, 5)})))


def test_values_for_each_log_read_back_and_bad_ones_are_refused():
    random = np.random.default_rng(0)
    for _ in range(50):
        values = {"".join(random.choice(list("ab/=._1"), 6)): random.uniform(1, 60) for _ in range(3)}
        assert parse_per_log([f"{log}={value}" for log, value in values.items()], "--gain") == values
    assert parse_per_log(["12V"], "--voltage") == {"*": 12}
    for texts in (["high"], ["1", "2"], ["nan"], ["0"], ["a=-1"], ["120"]):
        with pytest.raises(InputError, match="--voltage"):
            LogOptions(voltage=parse_per_log(texts, "--voltage"))


def test_a_log_without_goals_is_plotted_but_not_replayed(ukemi, tmp_path):
    (tmp_path / "log.csv").write_text(table({"time [s]": TIME, "pan [rad]": ANGLE[:, 0], "tilt [rad]": ANGLE[:, 1]}))
    (tmp_path / "runs").mkdir()
    (tmp_path / "runs" / "log.txt").write_text((tmp_path / "log.csv").read_text())
    for log in ("log.csv", "runs", write_bag(tmp_path, "mcap", "none")):
        ukemi("replay", log, code=2)
        ukemi("report", log, "--out", "page.html")
        page = (tmp_path / "page.html").read_text()
        shown = json.loads(re.search('application/json">(.*?)</script>', page)[1])["logs"][0]
        assert list(shown["traces"]) == ["measured"] and not shown["errors"]
        assert shown["traces"]["measured"] == pytest.approx(np.degrees(ANGLE).T, abs=0.01)


def test_a_run_of_the_so101_is_read_as_it_was_published():
    names = ("pan", "lift", "elbow", "flex", "roll", "jaw")
    options = LogOptions(time_unit="us", angle_unit="rad")
    log = load_logs(shared("so101_arm") / "wave_motion", rack(names, "STS3215"), options=options)[0]
    assert log.position.shape == (1700, 6)
    assert log.duration == pytest.approx(34.08, abs=0.01)
