import subprocess
import sys
from pathlib import Path

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

from benchmarks.networks.environment import NAME, replay_in_environment
from ukemi_core.errors import InputError
from ukemi_core.trial import load_trial
from ukemi_sim.gym.robots import Robots
from ukemi_sim.physics.simulation import build_scene
from ukemi_sim.replay import replay


@pytest.mark.filterwarnings("ignore:.*(Box|alternative render)")
@pytest.mark.parametrize(("robot", "task"), [("bioloid_gp", "walk"), ("pendulum", "track")])
def test_it_passes_gymnasiums_checker(robot, task):
    check_env(gymnasium.make(NAME, robot=robot, task=task).unwrapped)


def test_it_replays_a_trial_as_replay_does_with_the_delay(swung, swing_bias):
    trial = load_trial(swung.log)
    (replayed,) = replay([trial], bias=swing_bias)
    mean = list(swing_bias.mean)
    mean[swing_bias.quantities.index("delay")] = -20.0
    undelayed = swing_bias.model_copy(update={"mean": mean})
    ours, without = (
        np.abs(replay_in_environment(trial, bias) - replayed.simulated).mean() for bias in (swing_bias, undelayed)
    )
    assert ours < np.radians(0.2) and ours < without / 3


def test_each_reset_draws_another_robot_and_an_episode_ends_with_the_tasks_cost(swung):
    environment = gymnasium.make(NAME, robot="pendulum")
    environment.reset(seed=0)
    costs = []
    for _ in range(2):
        steps = [environment.step(goal) for goal in load_trial(swung.log).goal[:-1]]
        *_, reward, terminated, truncated, info = steps[-1]
        assert truncated and not terminated and reward == 1 - info["cost"] and not steps[-2][3]
        costs.append(info["cost"])
        environment.reset()
    assert costs[0] != costs[1] and costs == pytest.approx([swung.cost] * 2, rel=0.7)


def test_an_adopted_robot_goes_on_as_it_would_have_in_its_own_batch(bioloid, walk_bias):
    scene, pose = build_scene(bioloid), bioloid.pose("stand")
    live, spare, twin = (Robots(scene, walk_bias, pose, 3, np.random.default_rng(seed)) for seed in (0, 1, 1))
    for _ in range(95):
        live.step(np.tile(pose + 0.05, (3, 1)))
    live.adopt(np.array([0]), spare, np.array([2]))
    for tick in range(20):
        for robots in (live, twin):
            robots.step(np.tile(pose + 0.1 * np.sin(tick / 2), (3, 1)))
    assert live.simulation.qpos[0] == pytest.approx(twin.simulation.qpos[2], abs=1e-4)
    assert live.simulation.qpos[1] != pytest.approx(twin.simulation.qpos[1], abs=1e-3)


def test_a_fallen_robot_begins_again_at_the_next_step_while_the_others_go_on(bioloid):
    environments = gymnasium.make_vec(NAME, 2, robot=bioloid)
    first, _ = environments.reset(seed=0)
    goals = np.tile(bioloid.pose("stand"), (2, 1))
    goals[0, bioloid.indices(["l_ankle_pitch", "r_ankle_pitch"])] += 0.8
    for _ in range(100):
        _, _, terminated, _, info = environments.step(goals)
        if terminated.any():
            break
    assert terminated.tolist() == info["_cost"].tolist() == [True, False] and info["cost"][0] > 100
    observations, rewards, terminated, _, _ = environments.step(goals)
    assert rewards.tolist() == [0, 1] and not terminated.any()
    assert observations[0, :16] == pytest.approx(first[0, :16], abs=0.1)
    assert observations[0, -1] == 0 < observations[1, -1]
    assert not environments.step(goals)[2].any()


def test_what_it_cannot_simulate_is_refused(swing_bias):
    with pytest.raises(InputError, match="no camera, props or pushes"):
        gymnasium.make(NAME, task="kick")
    with pytest.raises(InputError, match="made for the robot 'pendulum'"):
        gymnasium.make(NAME, bias=swing_bias)
    environment = gymnasium.make(NAME, robot="pendulum").unwrapped
    environment.reset()
    with pytest.raises(InputError, match="finite goal angles"):
        environment.step(np.array([np.nan]))


@pytest.mark.slow
def test_the_example_trains_exports_and_runs(tmp_path):
    example = Path(__file__).parents[2] / "examples/train_network.py"
    output = subprocess.check_output([sys.executable, example, "--steps", "1000"], cwd=tmp_path, text=True)
    assert "On the virtual robot: goal missed" in output and (tmp_path / "trained/trials/trial_001").is_dir()
