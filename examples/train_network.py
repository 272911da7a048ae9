"""Train a walk in the corrected simulator with Stable-Baselines3, export it as ONNX, and run it on a virtual robot.

    pip install stable-baselines3
    python examples/train_network.py --bias experiments/walk/biases/bias_001.json

The default number of steps takes a few minutes, and only shows the way. A good walk takes millions.
"""

import argparse
from pathlib import Path

import gymnasium
import numpy as np
import tomli_w
import torch
from gymnasium.wrappers import TransformAction
from stable_baselines3 import PPO
from stable_baselines3.common.env_util import make_vec_env

from ukemi_control.deploy import run
from ukemi_core.robot import load_robot
from ukemi_sim.networks.importing import import_policy

SPEED = 0.1  # m/s
ACTION_SCALE = 0.1  # rad

robot = load_robot("bioloid_gp")
stand = robot.pose("stand")


def reward(step):
    """Stay up, and move forwards at the wanted speed."""
    speed_error = (step.velocity_in_world[:, 0] - SPEED) / SPEED
    return ~step.fell * (0.5 + np.exp(-(speed_error**2)))


def make_environment(bias):
    """The environment takes goal angles. PPO does better with small actions about a pose."""
    environment = gymnasium.make("ukemi_sim.gym:Ukemi-v0", robot=robot, task="walk", bias=bias, reward=reward)
    actions = gymnasium.spaces.Box(-1.0, 1.0, stand.shape, np.float32)
    return TransformAction(environment, lambda action: stand + ACTION_SCALE * action, actions)


def export(model, folder):
    """Write the policy's mean action as ONNX, and a layout that says what the environment's observation holds."""
    actor = torch.nn.Sequential(model.policy.mlp_extractor.policy_net, model.policy.action_net)
    one_row = torch.zeros(1, *model.observation_space.shape)
    torch.onnx.export(actor, (one_row,), folder / "walk.onnx", dynamo=False)
    terms = ["joint_angle", "joint_velocity", "last_goal", "gyro", "gravity"]
    layout = {
        "rate": robot.rate,
        "joints": robot.joint_names,
        "default_pose": "stand",
        "observation": [{"term": term} for term in terms] + [{"term": "phase", "period": 5.0}],
        "action": {"scale": ACTION_SCALE, "clip": [-1.0, 1.0]},
    }
    (folder / "layout.toml").write_text(tomli_w.dumps(layout))


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--bias", help="From `ukemi learn`. Without one, robots are drawn from the prior.")
    parser.add_argument("--steps", type=int, default=100_000)
    parser.add_argument("--out", type=Path, default=Path("trained"))
    given = parser.parse_args()

    environments = make_vec_env(lambda: make_environment(given.bias), n_envs=4, seed=0)
    model = PPO("MlpPolicy", environments, n_steps=256, seed=0).learn(given.steps)

    folder = given.out
    folder.mkdir(parents=True, exist_ok=True)
    export(model, folder)
    imported = import_policy(
        folder / "walk.onnx", robot, folder / "walk.json", layout=folder / "layout.toml", simulate=False
    )
    (result,) = run(imported.policy, robot=robot, port="virtual", out=folder / "trials")
    print(f"On the virtual robot: {result}")


if __name__ == "__main__":
    main()
