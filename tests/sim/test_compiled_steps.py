"""The compiled steps, MuJoCo's batch beneath them, and the threads above them."""

import gc
import threading
from dataclasses import replace

import numpy as np
import pytest
from mujoco.batch import Batch, SimulationError

from ukemi_control.controllers import Gait
from ukemi_control.policy import load_policy
from ukemi_core.trial import load_trial
from ukemi_sim import scoring
from ukemi_sim.logs import cut
from ukemi_sim.physics.batch import OpenBatch
from ukemi_sim.physics.dynamics import NOMINAL
from ukemi_sim.physics.mechanisms import MechanismModel
from ukemi_sim.physics.playback import Playback
from ukemi_sim.physics.simulation import build_scene
from ukemi_sim.problems.robot import FIRST_POLICIES
from ukemi_sim.scoring import scorer_of
from ukemi_sim.threads import in_threads, meanwhile, thread_count


def test_the_open_batch_moves_as_mujocos_own(bioloid):
    scene = build_scene(bioloid)
    batches = OpenBatch(scene.model, 3, 2), Batch(scene.model, 3, 1)
    for batch in batches:
        batch.bind("sensordata")
        batch.qpos[:] = scene.place(bioloid.pose("stand"))
        batch.expand("body_mass")[:] *= [[0.8], [1.0], [1.3]]
        batch.set_const()
        for step in range(40):
            batch.step(None if step < 30 else np.array([0, 2]))
    ours, theirs = batches
    assert np.array_equal(ours.state, theirs.state) and np.array_equal(ours.sensordata, theirs.sensordata)
    assert len(np.unique(ours.qpos, axis=0)) == 3
    assert np.array_equal(ours.get_model(2).body_mass, 1.3 * scene.model.body_mass)


def test_a_batchs_arrays_outlive_it_and_bad_indices_are_refused(bioloid):
    model = build_scene(bioloid).model
    batch = OpenBatch(model, 3, 1)
    with pytest.raises(ValueError, match="sorted"):
        batch.step(np.array([1, 0]))
    with pytest.raises(IndexError):
        batch.step(np.array([3]))
    qpos = batch.qpos
    del batch
    gc.collect()
    OpenBatch(model, 3, 1).state[:] = 7.0
    assert np.array_equal(qpos, np.tile(model.qpos0, (3, 1)))


def test_an_error_of_mujoco_in_compiled_steps_is_raised_and_ends_no_process(walked):
    playback = Playback([cut(load_trial(walked.log), 0, 20)])
    playback.scene.model.opt.integrator = 99  # Only a step looks at it.
    with pytest.raises(SimulationError, match="integrator"):
        playback.play(NOMINAL)


def test_compiled_steps_give_the_same_bits_as_steps_that_return_to_python(bioloid, walked, walk_bias, monkeypatch):
    policy = load_policy(FIRST_POLICIES / "bioloid_gp.walk.json")
    trial = load_trial(walked.log)
    softened = replace(cut(trial, 0, 60), effort=np.full((60, 16), 0.4))
    playback = Playback([softened, cut(trial, 0, 90)])
    robots = walk_bias.sample(2, np.random.default_rng(0))

    def simulate():
        outcome = scorer_of(bioloid, walk_bias).rollouts.run(policy, robots, push=0.02)
        upright = outcome.time < outcome.fall_time[:, None]  # What a fallen robot reads means nothing.
        assert upright[:, :25].all()
        readings = [values[upright] for values in (outcome.position, outcome.velocity, outcome.load)]
        return *readings, *(played.history for played in playback.play(robots))

    compiled = simulate()
    monkeypatch.setattr(MechanismModel, "acts_in_each_step", True)
    assert all(map(np.array_equal, compiled, simulate()))


def test_a_replay_that_stops_early_is_the_same_up_to_there(walked, walk_bias):
    playback = Playback([cut(load_trial(walked.log), 0, 100)])
    robots = walk_bias.sample(2, np.random.default_rng(0))
    (whole,) = playback.play(robots)
    (stopped,) = playback.play(robots, until=playback.logs[0].time[None, [40, 99]])
    assert np.array_equal(stopped.position[0, :41], whole.position[0, :41])
    assert np.array_equal(stopped.position[1], whole.position[1])
    assert not np.ptp(stopped.position[0, 45:], axis=0).any()


def test_lanes_change_no_score_and_never_hold_a_users_controller(bioloid, walk_policy, walk_bias, monkeypatch):
    scorer = scorer_of(bioloid, walk_bias)
    given = walk_policy, walk_bias.sample(3, np.random.default_rng(0)), {"stride": np.linspace(0.8, 1.2, 4)}
    lanes = []
    monkeypatch.setattr(scoring, "in_threads", lambda work, jobs: lanes.append(len(jobs)) or in_threads(work, jobs))
    scores = []
    for threads in "12":
        monkeypatch.setenv("UKEMI_THREADS", threads)
        scores.append(scorer.run(*given, push=0.05))
    assert lanes == [1, 2] and np.array_equal(*scores)
    monkeypatch.setattr(Gait, "__module__", "users_file")
    assert not scorer.rollouts.is_mostly_compiled(*given[:2])


def test_threads_share_the_cores_out(monkeypatch):
    monkeypatch.setenv("UKEMI_THREADS", "6")
    assert in_threads(lambda job: (job, thread_count()), "ab") == [("a", 3), ("b", 3)]
    assert thread_count() == 6


def test_work_meanwhile_runs_beside_its_block_and_is_over_with_it():
    began = threading.Event()
    done = []
    with meanwhile(lambda: done.append(began.wait(20))):
        began.set()
    assert done == [True]
    with pytest.raises(ZeroDivisionError), meanwhile(lambda: 1 / 0):
        pass
