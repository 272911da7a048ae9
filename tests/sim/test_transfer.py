import json

import pytest

from ukemi_control.deploy import record_trial, run
from ukemi_control.policy import load_policy
from ukemi_core.errors import InputError
from ukemi_sim import methods
from ukemi_sim.experiments import Experiment, Manifest
from ukemi_sim.problems import robot
from ukemi_sim.search import refine
from ukemi_sim.transfer import transfer


@pytest.fixture
def options(track_policy):
    return {"robot": "pendulum", "start": track_policy, "generations": 5, "max_trials": 2}


def test_one_trial_corrects_the_walk(walked, walk_bias, walk_policy, tmp_path):
    policy = refine("walk", bias=walk_bias, start=walk_policy, generations=3)
    assert walked.miss > 1
    assert all(result.miss < 1 for result in run(policy, repeat=3, out=tmp_path, seed=5))


@pytest.mark.slow
def test_an_interrupted_transfer_resumes_to_the_same_end(options, tmp_path, monkeypatch):
    straight = transfer("track", tmp_path / "straight", **options)
    assert straight.rounds[1].result.cost < 0.5 * straight.rounds[0].result.cost

    def interrupt(*_, **__):
        raise KeyboardInterrupt

    for owner, step in ((Experiment, "add"), (robot, "learn"), (methods, "search"), (robot, "record_trial")):
        with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
            patch.setattr(owner, step, interrupt)
            transfer("track", tmp_path / "resumed", **options)
    (tmp_path / "resumed" / "trials" / "trial_002").mkdir()  # As a crash at its very start leaves it.
    resumed = transfer("track", tmp_path / "resumed", **options)
    assert [done.result.cost for done in resumed.rounds] == [done.result.cost for done in straight.rounds]
    assert resumed.manifest.trials == ("trial_001", "trial_003")

    monkeypatch.setattr(robot, "record_trial", interrupt)
    assert transfer("track", tmp_path / "resumed", **options).summary() == resumed.summary()


def test_it_never_ends_on_a_policy_that_did_worse(options, track_policy, make_rig, tmp_path, monkeypatch):
    monkeypatch.setattr(methods, "search", lambda *_, **__: track_policy.with_parameters({"lead": 0.25}))
    connection = make_rig().connection()
    experiment = transfer(
        "track", tmp_path, runner=lambda policy, path: record_trial(connection, policy, path), **options
    )
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert summary == experiment.summary()
    assert summary["trials"][1]["cost"] > summary["trials"][0]["cost"]
    assert load_policy(summary["policy"]) == track_policy
    assert not summary["reached"]


def test_it_stops_at_the_first_trial_that_meets_the_goal_with_margin(options, track_policy, tmp_path):
    easy = track_policy.model_copy(update={"settings": {"times": [0, 1], "positions": [[0], [0.02]]}})
    experiment = transfer("track", tmp_path, **options | {"start": easy})
    assert experiment.finished
    assert len(experiment.rounds) == 1
    with pytest.raises(InputError, match="on virtual:0, not of track with pendulum on virtual:3"):
        transfer("track", tmp_path, port="virtual:3", **options)
    with pytest.raises(InputError, match="began with another policy"):
        transfer("track", tmp_path, **options)


def test_a_folder_in_use_or_of_other_files_is_left_alone(options, tmp_path):
    (tmp_path / "report.html").write_text("mine")
    with pytest.raises(InputError, match="is no experiment"):
        transfer("track", tmp_path, **options)
    manifest = Manifest(task="track", robot="pendulum", joints=("swing",), unit=0)
    with Experiment.claim(tmp_path / "busy", manifest), pytest.raises(InputError, match="Another transfer"):
        transfer("track", tmp_path / "busy", **options)
    assert (tmp_path / "report.html").read_text() == "mine"
