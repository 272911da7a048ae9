import signal

import numpy as np
import pytest
from mcap.reader import make_reader
from rosbags.highlevel import AnyReader

from tests.rig import process, size_of, wait_for
from ukemi_core.errors import InputError, UkemiError
from ukemi_core.trial import Header, Recorder, load_trial, messages, reader
from ukemi_core.trial.ticks import TickEncoder
from ukemi_core.types import Observation
from ukemi_sim.replay import replay


def test_a_finished_trial_opens_in_rosbags(walked, bioloid):
    trial = load_trial(walked.log)
    with AnyReader([walked.log]) as bag:
        by_topic = {topic: [] for topic in bag.topics}
        for connection, _, data in bag.messages():
            by_topic[connection.topic].append(bag.deserialize(data, connection.msgtype))
        assert {topic: info.msgcount for topic, info in bag.topics.items()} == {t: len(m) for t, m in by_topic.items()}
    assert len(by_topic["/joint_states"]) == len(by_topic["/imu/data"]) == 251
    assert by_topic["/joint_states"][0].name == list(bioloid.joint_names)
    assert np.array_equal([message.position for message in by_topic["/joint_states"]], trial.position)
    assert np.array_equal([message.position for message in by_topic["/joint_commands"]], trial.goal)
    assert by_topic["/imu/data"][0].linear_acceleration.z == pytest.approx(9.8, abs=1)
    assert by_topic["/diagnostics"][0].status[1].hardware_id == "AX-12A ID 1"


def test_a_trial_carries_its_robot_and_policy(walked, bioloid, walk_policy):
    trial = load_trial(walked.log)
    assert trial.robot.model_dump() == bioloid.model_dump()
    assert trial.header.policy == walk_policy.model_dump(mode="json")
    assert trial.complete


def test_a_trial_killed_with_sigkill_replays_up_to_its_last_tick(tmp_path):
    storage = tmp_path / "trial_001" / "trial.mcap"
    with process("run", "walk", "--out", tmp_path) as child:
        wait_for(lambda: size_of(storage) > 100_000, child)
        child.send_signal(signal.SIGKILL)
        child.wait()
    trial = load_trial(storage.parent)
    written = storage.read_bytes().count(b"r_shoulder_pitch\0") - int(trial.duration) - 1  # Less the diagnostics.
    assert not trial.complete
    assert 20 < len(trial.time) < 251
    assert written - 2 * len(trial.time) in (0, 1, 2)
    assert replay(trial)[0].simulated.shape == trial.position.shape


def test_an_unclosed_trial_is_whole_up_to_wherever_it_is_cut(own_trial):
    whole, data = load_trial(own_trial), (own_trial / "trial.mcap").read_bytes()
    (own_trial / "metadata.yaml").unlink()
    for length in range(20_000, 20_400, 7):
        (own_trial / "trial.mcap").write_bytes(data[:length])
        part = load_trial(own_trial)
        assert 10 < len(part.time) < 60
        assert np.array_equal(part.goal, whole.goal[: len(part.time)])
        assert np.array_equal(part.position, whole.position[: len(part.time)])


@pytest.mark.parametrize(
    ("length", "cause"), [(0, "empty"), (5, "truncated"), (900, "truncated"), (50_000, "truncated")]
)
def test_a_closed_trial_that_lost_its_end_is_refused(own_trial, length, cause):
    storage = own_trial / "trial.mcap"
    storage.write_bytes(storage.read_bytes()[:length])
    with pytest.raises(InputError, match=cause):
        load_trial(own_trial)


def test_a_trial_that_is_closed_while_it_is_read_is_not_taken_for_truncated(own_trial, monkeypatch):
    storage, metadata = own_trial / "trial.mcap", own_trial / "metadata.yaml"
    finished = {storage: storage.read_bytes(), metadata: metadata.read_bytes()}
    storage.write_bytes(finished[storage][:20_000])
    metadata.unlink()
    read_rows = reader._read_rows

    def read_and_then_close(path):
        yield from read_rows(path)
        for file, content in finished.items():
            file.write_bytes(content)

    monkeypatch.setattr(reader, "_read_rows", read_and_then_close)
    assert not load_trial(own_trial).complete
    assert load_trial(own_trial).complete


@pytest.mark.slow
def test_damage_anywhere_gives_a_message_or_a_trial(own_trial):
    storage, random, refused = own_trial / "trial.mcap", np.random.default_rng(0), 0
    data = storage.read_bytes()
    for start in random.integers(0, 30_000, 60):
        storage.write_bytes(data[:start] + random.bytes(12) + data[start + 12 :])
        try:
            assert np.isfinite(load_trial(own_trial).position).all()
        except InputError:
            refused += 1
    assert refused > 30


def test_a_trial_is_never_overwritten(own_trial, pendulum):
    with pytest.raises(InputError, match="never overwritten"):
        Recorder(own_trial, Header(robot=pendulum))
    with (own_trial / "trial.mcap").open("rb") as file:
        assert make_reader(file).get_summary().statistics.message_count > 1000


def test_a_full_disk_is_reported(tmp_path, pendulum, monkeypatch):
    def full_disk(*_):
        raise OSError(28, "No space left on device")

    recorder = Recorder(tmp_path / "trial", Header(robot=pendulum))
    monkeypatch.setattr("mcap.writer.Writer.add_message", full_disk)
    recorder.event(0.0, "end")
    with pytest.raises(UkemiError, match="No space left"):
        recorder.close()


def test_a_tick_is_encoded_to_the_bytes_that_rosbags_gives():
    names, random, stamp = ["a", "knee é", "odd"], np.random.default_rng(0), 1_700_000_000_123_456_789
    encoder = TickEncoder(names)
    for _ in range(2):
        position, velocity, age, gyro, force, goal, effort = random.normal(size=(7, 1, 3))
        turn = random.normal(size=(1, 4))
        joints = {"position": position, "velocity": velocity, "age": age, "load": -age, "stale": age > 9}
        imu = {"orientation_torso_in_world": turn, "angular_velocity_in_torso": gyro, "acceleration_in_torso": force}
        expected = {
            messages.STATES: messages.joint_state(stamp, names, position[0], velocity[0]),
            messages.AGES: messages.numbers(age[0]),
            messages.LOADS: messages.numbers(-age[0]),
            messages.IMU: messages.imu(stamp, turn[0], gyro[0], force[0]),
            messages.EFFORTS: messages.numbers(effort[0]),
            messages.COMMANDS: messages.joint_state(stamp, names, goal[0]),
        }
        encoded = encoder.encode(stamp, Observation(time=0.0, **joints, **imu), goal[0], effort[0])
        assert list(encoded.items()) == [(topic, messages.serialise(one)) for topic, one in expected.items()]


@pytest.mark.slow
def test_zeros_that_a_power_cut_left_are_no_part_of_a_trial(own_trial):
    whole, data = load_trial(own_trial), (own_trial / "trial.mcap").read_bytes()
    (own_trial / "metadata.yaml").write_bytes(bytes(900))
    for length in range(40_000, 40_700, 3):
        (own_trial / "trial.mcap").write_bytes(data[:length])
        cut = load_trial(own_trial)
        (own_trial / "trial.mcap").write_bytes(data[:length] + bytes(5000))
        part = load_trial(own_trial)
        assert not part.complete and len(part.time) >= len(cut.time) > 40
        assert np.array_equal(part.goal, whole.goal[: len(part.time)])
        assert np.array_equal(part.position, whole.position[: len(part.time)])


@pytest.mark.parametrize("content", [b"", bytes(4096)], ids=["empty", "zeros"])
def test_a_trial_that_never_reached_the_disk_does_not_spoil_its_folder(own_trial, content):
    (lost := own_trial.parent / "trial_002").mkdir()
    (lost / "trial.mcap").write_bytes(content)
    assert len(replay(own_trial.parent)) == 1
