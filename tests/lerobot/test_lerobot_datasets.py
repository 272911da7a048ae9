"""LeRobot's data sets as logs and as motions."""

import json
import math
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pyarrow
import pyarrow.parquet
import pytest

from benchmarks.so101.datasets import FPS, JOINTS, NAMES, write_dataset
from tests.lerobot.arms import CLOSED, TICK, ahead, angles_of, ends, episode_of, keep, random_motors, wander
from tests.rig import shared
from ukemi_control.controllers.tracking import reference_of
from ukemi_control.datasets import episodes, frames
from ukemi_control.motions.importing import import_motions
from ukemi_control.policy import load_policy
from ukemi_core.errors import InputError
from ukemi_core.lerobot import home_folder, read_arm_calibration
from ukemi_core.robot import load_robot
from ukemi_sim.bias.model import Source
from ukemi_sim.logs import LogOptions, load_logs

ARM = load_robot("so101")
MOTORS = random_motors(0)
TICKS = [wander(MOTORS, seed) for seed in range(3)]
EXACT = {"abs": 1e-5}


@pytest.fixture
def dataset(tmp_path):
    return write_dataset(tmp_path / "pick", [episode_of(ticks, MOTORS) for ticks in TICKS])


def read(path, robot=None, **options):
    return load_logs(path, robot, options=LogOptions(**options))


def notes_of(path, robot=None, **options):
    notes = []
    load_logs(path, robot, notes.append, LogOptions(**options))
    return "\n".join(notes)


def edit_info(dataset, change):
    path = dataset / "meta" / "info.json"
    info = json.loads(path.read_text())
    change(info)
    path.write_text(json.dumps(info))


def edit_table(dataset, change):
    (file,) = frames.data_files(dataset)
    pyarrow.parquet.write_table(change(pyarrow.parquet.read_table(file)), file)


def with_column(name, make):
    return lambda table: table.set_column(
        table.column_names.index(name), name, pyarrow.array(make(table[name].to_pylist()))
    )


# Units.


@pytest.mark.parametrize("version", ["v2.0", "v2.1", "v3.0"])
@pytest.mark.parametrize("degrees", [False, True])
@pytest.mark.parametrize("has_file", [False, True])
def test_any_arms_angles_and_goals_come_out_right(version, degrees, has_file, tmp_path):
    for seed in range(8):
        motors = random_motors(seed, drive_modes=(0, 1) if has_file else (0,))
        ticks = [wander(motors, 100 * seed + number) for number in range(2)]
        if has_file:
            keep(motors, f"arm_{seed}")
        folder = write_dataset(tmp_path / str(seed), [episode_of(own, motors, degrees) for own in ticks], version)
        logs = read(folder, joints=JOINTS)
        for log, own in zip(logs, ticks, strict=True):
            assert log.robot.name == "so101"
            assert log.time == pytest.approx(np.arange(len(own)) / FPS, **EXACT)
            assert log.position == pytest.approx(angles_of(own, motors), **EXACT)
            assert log.goal == pytest.approx(angles_of(ahead(own), motors), **EXACT)
        assert (f"arm_{seed}.json" in " ".join(logs[0].notes)) == has_file


@pytest.mark.parametrize("prefix", ["main_", ""])
def test_the_degrees_of_an_early_lerobot_count_from_the_stretched_arm(prefix, tmp_path):
    ticks = TICKS[0] - 2048
    values = ticks * 360 / 4096
    values[:, 5] = (ticks[:, 5] - ticks[:, 5].min() - 3) / 1400 * 100
    names = [f"{prefix}{joint}" for joint in JOINTS]
    (log,) = read(write_dataset(tmp_path / "old", [(values, values)], "v2.0", {"motors": names}, "so100"))
    expected = np.radians(values * [1, -1, 1, 1, 1, 0] + [0, 90, -90, 0, 0, 0])
    expected[:, 5] = CLOSED + values[:, 5] * 14 * TICK
    assert log.position == pytest.approx(expected, **EXACT)


def test_a_data_set_that_was_merged_from_two_arms_has_the_ranges_of_each(tmp_path):
    arms = [(MOTORS, False), (random_motors(1), False), (random_motors(2), True), (MOTORS, False)]
    ticks = [wander(motors, seed) for seed, (motors, _) in enumerate(arms)]
    folder = write_dataset(tmp_path / "merged", [episode_of(own, *arm) for own, arm in zip(ticks, arms, strict=True)])
    for log, own, (motors, _) in zip(read(folder), ticks, arms, strict=True):
        assert log.position == pytest.approx(angles_of(own, motors), **EXACT)


def test_another_arms_calibration_is_never_used(dataset):
    other = keep(random_motors(1))
    assert read(dataset)[0].position == pytest.approx(angles_of(TICKS[0], MOTORS), **EXACT)
    with pytest.raises(InputError, match=r"not recorded with .*my_arm.json: shoulder_pan has a range of \d+ ticks"):
        read(dataset, calibration=str(other))


def still(joint, ticks):
    """Hold a joint in the middle of its range, where every even span fits."""
    ticks = ticks.copy()
    ticks[:, joint] = sum(ends(MOTORS))[joint] // 2
    return ticks


def test_a_joint_that_stands_still_gets_its_range_from_other_episodes(tmp_path):
    ticks = still(4, TICKS[0])
    folder = write_dataset(tmp_path / "pick", [episode_of(ticks, MOTORS), episode_of(TICKS[1], MOTORS)])
    assert read(folder / "episode_0")[0].position == pytest.approx(angles_of(ticks, MOTORS), **EXACT)


def test_a_joint_that_never_moves_needs_the_calibration_and_the_message_says_where_that_is(tmp_path):
    ticks = still(4, TICKS[0])
    folder = write_dataset(tmp_path / "pick", [episode_of(ticks, MOTORS)])
    with pytest.raises(InputError, match=r"range of wrist_roll\. Pass --calibration FILE.*robots/so_follower/ID\.json"):
        read(folder)
    assert "Left out wrist_roll" in notes_of(folder, joints=JOINTS[:4])
    keep(random_motors(1), "other")
    keep(MOTORS)
    assert read(folder)[0].position == pytest.approx(angles_of(ticks, MOTORS), **EXACT)


@pytest.mark.parametrize("blur", [lambda values: values + 0.0123 * np.sin(values), lambda values: values.round(1)])
def test_values_without_an_encoders_steps_are_an_ambiguity(blur, tmp_path):
    state, action = episode_of(TICKS[0], MOTORS)
    folder = write_dataset(tmp_path / "pick", [(blur(state), action)])
    with pytest.raises(InputError, match="whether it is in degrees or normalised"):
        read(folder)
    with pytest.raises(InputError, match="Pass --calibration FILE"):
        read(folder, angle_unit="normalised")
    keep(MOTORS)
    assert read(folder, angle_unit="normalised")[0].position == pytest.approx(angles_of(TICKS[0], MOTORS), abs=2e-3)
    with pytest.raises(InputError, match="not in radians"):
        read(folder, angle_unit="rad")
    other = keep(random_motors(1), "other")
    with pytest.raises(InputError, match=r"whether it was recorded with .*my_arm\.json or .*other\.json"):
        read(folder, angle_unit="normalised")
    assert str(other) in notes_of(folder, angle_unit="normalised", calibration=str(other))


def test_a_simulators_radians_are_read_when_they_are_named(tmp_path):
    angles = angles_of(ahead(TICKS[0]), MOTORS)
    (log,) = read(write_dataset(tmp_path / "simulated", [(angles, angles)]), angle_unit="rad")
    assert log.position == pytest.approx(angles, **EXACT)


def test_a_unit_that_the_steps_contradict_is_refused(dataset):
    with pytest.raises(InputError, match="show that it is in normalised units"):
        read(dataset, angle_unit="deg")


@pytest.mark.parametrize("degrees", [False, True])
def test_actions_past_the_range_stop_at_its_end(degrees, tmp_path):
    keep(MOTORS)
    state, action = episode_of(TICKS[0], MOTORS, degrees)
    action[5] = 170
    (log,) = read(write_dataset(tmp_path / "pick", [(state, action)]), joints=JOINTS)
    assert log.goal[5] == pytest.approx(angles_of(np.array([*ends(MOTORS)], dtype=float), MOTORS)[1], **EXACT)


@pytest.mark.parametrize("degrees", [False, True])
def test_a_joint_whose_zero_is_off_centre_gets_the_angles_that_it_is_driven_by(degrees, tmp_path):
    robot = ARM.model_copy(update={"lerobot": ARM.lerobot.model_copy(update={"range_starts": {"elbow_flex": -0.2}})})
    folder = write_dataset(tmp_path / "pick", [episode_of(TICKS[0], MOTORS, degrees)])
    if degrees:
        with pytest.raises(InputError, match="range of elbow_flex"):
            read(folder, robot)
    zeros = [joint.zero for joint in read_arm_calibration(keep(MOTORS)).of_robot(robot).joints.values()]
    assert read(folder, robot)[0].position == pytest.approx((TICKS[0] - 2048) * TICK - zeros, **EXACT)


def test_zeros_that_ukemi_has_measured_on_the_arm_correct_its_data(dataset):
    arm = read_arm_calibration(keep(MOTORS))
    calibration = arm.of_robot(ARM)
    elbow = calibration.joints["elbow_flex"]
    joints = calibration.joints | {"elbow_flex": elbow.model_copy(update={"zero": elbow.zero + 0.05})}
    calibration.model_copy(update={"joints": joints}).save(arm.own_path(ARM))
    assert read(dataset)[0].position == pytest.approx(angles_of(TICKS[0], MOTORS) - [0, 0, 0.05, 0, 0, 0], **EXACT)


def test_the_real_data_set_is_read_without_its_calibration():
    logs = read(shared("lerobot_dataset"))
    assert [len(log.time) for log in logs] == [373, 374, 372, 373]
    # Its first values are -17.8501 and -71.3417, and their steps are 200/2549 and 200/2303.
    assert logs[0].position[0, :2] / TICK == pytest.approx([-227.5, -821.5], abs=1e-3)
    assert logs[0].counted.tolist() == [0, 1, 2, 3, 4]


# Naming.


def test_episodes_are_chosen_by_flag_or_by_path(dataset):
    def names(path, **options):
        return [log.path.name for log in read(path, **options)]

    assert names(dataset, episodes=("2, 0",)) == ["episode_000", "episode_002"]
    assert names(dataset, episodes=("1-99",)) == ["episode_001", "episode_002"]
    assert names(dataset / "episode_1") == ["episode_001"]
    assert len(names(dataset.parent)) == 3
    for chosen, words in {"7": "count from 0 to 2", "2-1": "no episode", "first": "by number", "": "by number"}.items():
        with pytest.raises(InputError, match=words):
            names(dataset, episodes=(chosen,))


def test_a_data_set_is_found_by_its_repo_id(dataset, ukemi):
    shutil.copytree(dataset, home_folder() / "me" / "pick")
    assert len(read("me/pick")) == 3
    assert len(ukemi("motion", "import", "me/pick/episode_2", "--robot", "so101", "--json")["motions"]) == 1


@pytest.mark.parametrize("part", ["data", "meta/info.json", "data/chunk-000/file-000.parquet"])
def test_a_part_of_a_data_set_leads_to_the_whole(dataset, part):
    with pytest.raises(InputError, match=f"Name its folder: {dataset}$"):
        read(dataset / part)


def test_a_bias_finds_its_episodes_again_and_opens_the_data_set_once(dataset, monkeypatch):
    monkeypatch.chdir(keep(MOTORS).parent)
    sources = [Source.of(log) for log in read(dataset, episodes=("0,2",), calibration="my_arm.json")]
    monkeypatch.chdir(dataset)
    monkeypatch.setattr(episodes, "read_recording", None)
    assert [read(source.path, ARM, **source.options)[0].digest for source in sources] == [s.digest for s in sources]


def test_a_data_set_that_has_changed_is_read_again(dataset):
    assert len(read(dataset)) == 3
    edit_table(dataset, lambda table: table.slice(0, 60))
    assert "Only 1 of the data set's 3 episodes" in notes_of(dataset)


def test_what_holds_for_all_episodes_is_said_once(dataset):
    assert notes_of(dataset).count("normalised units") == 1


def test_an_arm_of_another_type_is_not_taken_for_an_so101(dataset):
    edit_info(dataset, lambda info: info.update(robot_type="koch_follower"))
    with pytest.raises(InputError, match=r"does not ship \(koch_follower"):
        read(dataset)
    assert "Warning: the data set is of a koch_follower" in notes_of(dataset, "so101")
    assert read(dataset, servo="XL430")[0].robot.name == "rack"


def test_the_flags_of_data_sets_are_refused_for_other_logs(tmp_path):
    path = tmp_path / "log.csv"
    path.write_text("time [s],knee position,knee goal\n0,0,0\n0.1,0,0\n")
    for options in ({"episodes": ("1",)}, {"calibration": "none"}, {"angle_unit": "normalised"}):
        with pytest.raises(InputError, match="LeRobot data set"):
            read(path, **options)


# Damage.


def test_columns_are_matched_by_name_and_others_are_left_out(tmp_path):
    state, action = episode_of(TICKS[0], MOTORS)
    wheel = np.zeros((len(state), 1))
    both = np.hstack([state, wheel]), np.hstack([wheel, action[:, ::-1]])
    folder = write_dataset(tmp_path / "pick", [both], names=[*NAMES, "x.vel"])
    edit_info(folder, lambda info: info["features"]["action"].update(names=["x.vel", *NAMES[::-1]]))
    assert read(folder, joints=JOINTS)[0].goal == pytest.approx(angles_of(ahead(TICKS[0]), MOTORS), **EXACT)


def test_rows_may_be_shuffled_or_missing(dataset):
    edit_table(dataset, with_column("observation.state", lambda rows: [None, [math.nan] * 6, *rows[2:]]))
    edit_table(dataset, lambda table: table.take(np.random.default_rng(0).permutation(len(table))))
    assert read(dataset)[0].position == pytest.approx(angles_of(TICKS[0][2:], MOTORS), **EXACT)


def test_the_file_of_a_recording_that_crashed_is_left_out(dataset):
    (file,) = frames.data_files(dataset)
    file.with_name("file-001.parquet").write_bytes(file.read_bytes()[:-100])
    assert "file-001.parquet is damaged or was never closed" in notes_of(dataset)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda info: info.update(codebase_version="v4.0"), "reads versions 2 and 3"),
        (lambda info: info.update(fps=1000), "30 frames a second"),
        (lambda info: info["features"].pop("action"), "no feature action"),
        (lambda info: info["features"]["action"].update(names=None), "does not name the joints"),
        (lambda info: info["features"]["action"].update(names=["ee.x", "ee.y"]), "no goal angles"),
        (lambda info: info["features"]["action"].update(names=NAMES[:5]), "has 6 values in a row"),
        (lambda info: info["features"]["action"].update(names=NAMES[:1] * 6), "a name twice"),
    ],
)
def test_a_description_that_does_not_fit_is_refused(dataset, change, words):
    edit_info(dataset, change)
    with pytest.raises(InputError, match=words):
        read(dataset)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda table: table.drop_columns("timestamp"), "needs one column timestamp"),
        (lambda table: table.slice(0, 0), "is empty"),
        (lambda table: table.slice(0, 1), "is empty"),
        (lambda table: pyarrow.concat_tables([table, table]), "two frames with one timestamp"),
        (with_column("action", lambda rows: list(map(str, rows))), "not numbers"),
        (with_column("episode_index", lambda rows: [None, *rows[1:]]), "missing or impossible"),
    ],
)
def test_a_table_that_does_not_fit_is_refused(dataset, change, words):
    edit_table(dataset, change)
    with pytest.raises(InputError, match=words):
        read(dataset)


def test_a_clone_without_git_lfs_is_named(dataset):
    frames.data_files(dataset)[0].write_text("version https://git-lfs.github.com/spec/v1\nsize 100\n")
    with pytest.raises(InputError, match="git lfs pull"):
        read(dataset)


def test_a_data_set_past_the_limit_is_refused(dataset, monkeypatch):
    monkeypatch.setattr(frames, "MAX_VALUES", 2000)
    with pytest.raises(InputError, match="limit of 2,000 values"):
        read(dataset)


@pytest.mark.filterwarnings("error")
def test_any_damage_to_a_file_is_read_or_refused(dataset):
    random = np.random.default_rng(0)
    refused = 0
    for file in (frames.data_files(dataset)[0], dataset / "meta" / "info.json"):
        whole = file.read_bytes()
        for _ in range(150):
            damaged = np.frombuffer(whole, np.uint8).copy()
            damaged[random.integers(len(whole), size=2)] = random.integers(256, size=2)
            file.write_bytes(damaged.tobytes())
            try:
                assert all(np.isfinite(log.position + log.goal).all() for log in read(dataset))
            except InputError:
                refused += 1
        file.write_bytes(whole)
    assert 50 < refused < 300


# Commands.


def test_replay_report_and_export_take_a_data_set(dataset, ukemi):
    replayed = ukemi("replay", dataset, "--episodes", "1-2", "--json")
    assert [Path(log["log"]).name for log in replayed["logs"]] == ["episode_001", "episode_002"]
    ukemi("report", dataset, "--out", "page.html")
    assert "episode_002" in Path("page.html").read_text()
    exported = ukemi("export", dataset / "episode_1", "--json")["csv"]
    assert read(exported, ARM)[0].position == pytest.approx(angles_of(TICKS[1], MOTORS), **EXACT)


def test_learn_replaces_no_bias_unless_it_is_named(dataset, ukemi):
    Path("bias.json").write_text("{}")
    assert "bias.json exists" in ukemi("learn", dataset, code=2)


def test_an_episode_becomes_the_motion_of_its_actions(dataset, tmp_path):
    saved = import_motions(dataset, tmp_path / "motions", robot=ARM, only=["0", "2"])
    assert [one.path.name for one in saved] == ["episode_000.json", "episode_002.json"]
    course = reference_of(ARM, load_policy(saved[1].path).settings)
    played = course.at(np.arange(1, 61) / FPS)[0]
    assert played[3:-5] == pytest.approx(angles_of(ahead(TICKS[2]), MOTORS)[3:-5], abs=math.radians(0.2))


def test_importing_for_the_wrong_robot_names_the_right_one(dataset, ukemi):
    assert ukemi("motion", "import", dataset, code=2).endswith("Pass --robot so101.")


def test_only_a_data_set_needs_pyarrow(dataset):
    program = "import sys; sys.modules['pyarrow'] = None; from ukemi_cli.main import main; sys.exit(main(sys.argv[1:]))"
    move = dataset.parent / "wave.move"
    move.write_text(json.dumps({"framerate": 10, "positions": [{"gripper": 0}, {"gripper": 5}]}))

    def imported(file):
        command = [sys.executable, "-c", program, "motion", "import", file, "--robot", "so101"]
        return subprocess.run(command, cwd=dataset.parent, capture_output=True, text=True)

    assert imported(move).returncode == 0
    assert "needs pyarrow. Install Ukemi with its extra" in imported(dataset).stderr
