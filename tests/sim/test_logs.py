import pytest

from tests.rig import SAMPLES
from tests.sim.test_bam import write_bam
from ukemi_core.errors import InputError
from ukemi_core.trial import Header, Recorder
from ukemi_sim.logs import load_logs


def test_a_run_that_never_began_is_skipped_in_a_folder_but_refused_by_name(own_trial, pendulum, tmp_path):
    Recorder(tmp_path / "stopped", Header(robot=pendulum)).close()
    heard = []
    assert [log.path for log in load_logs(tmp_path, progress=heard.append)] == [own_trial]
    assert "stopped before it began" in heard[0]
    with pytest.raises(InputError, match="is empty"):
        load_logs([own_trial, tmp_path / "stopped"])


def test_a_policy_among_bam_files_is_no_log(track_policy, tmp_path):
    track_policy.save(tmp_path / "policy.json")
    run = write_bam(tmp_path / "run.json")
    assert [log.path for log in load_logs(tmp_path)] == [run]


def test_an_experiment_stands_for_its_trials():
    assert [log.path.name for log in load_logs(SAMPLES / "v1" / "experiment")] == ["trial_001", "trial_002"]


def test_logs_of_two_robots_are_refused(walked, swung):
    with pytest.raises(InputError, match="made for the robot 'pendulum', not 'bioloid_gp'"):
        load_logs([walked.log, swung.log])
