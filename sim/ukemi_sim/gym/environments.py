"""Gymnasium's two interfaces to `Episodes`."""

from typing import Any

import gymnasium
import numpy as np
from gymnasium import spaces
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from ukemi_control.policy import Policy
from ukemi_core.errors import InputError, unknown
from ukemi_core.files import PathLike
from ukemi_core.robot import DEFAULT_ROBOT, Robot
from ukemi_core.types import Array
from ukemi_sim.bias import Bias
from ukemi_sim.gym.episodes import Episodes, Reward, usual_reward

MAX_ENVIRONMENTS = 4096

_LARGEST = np.finfo(np.float32).max


class UkemiEnv(gymnasium.Env):
    """One robot in the corrected simulator, with its delay, its Gaussian processes and its coarse, late readings.

    An action is the goal angles [rad], which pass the robot's joint and speed limits. An observation is the joints'
    angles [rad] and speeds [rad/s], and the last action. With an IMU the gyro [rad/s] and the direction of gravity
    follow, in the torso's frame. Last come the cosine and sine of a phase that goes round once in an episode.

    An episode is terminated by a fall, and truncated after the task's duration. Its last `info` has the task's `cost`.
    `reset` takes the option `pose`, to start in [rad].

    Args:
        robot: A description, the name of a shipped robot, or a robot's file.
        task: A task's name or Python file; by default `walk` for a biped, and otherwise `track`.
        bias: A bias or its file. Without one, robots are drawn from the prior.
        policy: Says what is wanted, such as the speed, and gives the start pose; by default the task's untuned one.
        reward: Takes a `Step`, and returns rewards of shape (batch,). By default a tick without a fall earns 1, and
            the task's cost is taken off at the end.
        randomise: Whether each reset draws a new robot from the posterior. False is its mean, without noise.

    Raises:
        InputError: The robot, the task and the bias do not belong together, or the task needs a camera or props.
    """

    metadata = {"render_modes": []}

    def __init__(
        self,
        robot: Robot | PathLike = DEFAULT_ROBOT,
        task: PathLike | None = None,
        bias: Bias | PathLike | None = None,
        policy: Policy | PathLike | None = None,
        reward: Reward = usual_reward,
        randomise: bool = True,
    ) -> None:
        self._episodes = Episodes(1, robot, task, bias, policy, reward, randomise)
        self.robot = self._episodes.robot
        self.observation_space, self.action_space = _spaces(self._episodes)
        self._is_running = False

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Array, dict[str, Any]]:
        """Begin an episode on a new robot, and return its first observation."""
        super().reset(seed=seed)
        observations = self._episodes.begin(self.np_random, _pose_in(options))
        self._is_running = True
        return observations[0], {}

    def step(self, action: Array) -> tuple[Array, float, bool, bool, dict[str, Any]]:
        """Advance by one of the robot's ticks."""
        if not self._is_running:
            raise gymnasium.error.ResetNeeded("No episode is running. Call reset.")
        results = self._episodes.step(np.asarray(action)[None], np.zeros(1, dtype=bool))
        observation, reward, fell, is_over, cost = (values[0] for values in results)
        self._is_running = not (fell or is_over)
        return observation, float(reward), bool(fell), bool(is_over), {} if self._is_running else {"cost": float(cost)}


class UkemiVectorEnv(VectorEnv):
    """Many of `UkemiEnv` in one of MuJoCo's batches. An episode that ends begins again with the next step.

    It takes `num_envs`, and then the arguments of `UkemiEnv`.
    """

    metadata = {"render_modes": [], "autoreset_mode": AutoresetMode.NEXT_STEP}

    def __init__(
        self,
        num_envs: int = 1,
        robot: Robot | PathLike = DEFAULT_ROBOT,
        task: PathLike | None = None,
        bias: Bias | PathLike | None = None,
        policy: Policy | PathLike | None = None,
        reward: Reward = usual_reward,
        randomise: bool = True,
    ) -> None:
        if not 1 <= num_envs <= MAX_ENVIRONMENTS:
            raise InputError(f"num_envs must lie from 1 to {MAX_ENVIRONMENTS}, and is {num_envs}.")
        self._episodes = Episodes(num_envs, robot, task, bias, policy, reward, randomise)
        self.robot = self._episodes.robot
        self.num_envs = num_envs
        self.single_observation_space, self.single_action_space = _spaces(self._episodes)
        self.observation_space = batch_space(self.single_observation_space, num_envs)
        self.action_space = batch_space(self.single_action_space, num_envs)
        self._ended: Array | None = None

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Array, dict[str, Any]]:
        """Begin all episodes on new robots, and return their first observations."""
        super().reset(seed=seed)
        observations = self._episodes.begin(self.np_random, _pose_in(options))
        self._ended = np.zeros(self.num_envs, dtype=bool)
        return observations, {}

    def step(self, actions: Array) -> tuple[Array, Array, Array, Array, dict[str, Any]]:
        """Advance by one of the robot's ticks."""
        if self._ended is None:
            raise gymnasium.error.ResetNeeded("No episode is running. Call reset.")
        observations, rewards, fell, is_over, cost = self._episodes.step(actions, self._ended)
        if len(rows := np.flatnonzero(self._ended)):
            observations[rows] = self._episodes.restart(rows)
        self._ended = fell | is_over
        info = {"cost": cost, "_cost": self._ended.copy()} if self._ended.any() else {}
        return observations, rewards, fell, is_over, info


def _spaces(episodes: Episodes) -> tuple[spaces.Box, spaces.Box]:
    lowest, highest = episodes.robot.limits.astype(np.float32)
    return spaces.Box(-_LARGEST, _LARGEST, (episodes.observation_size,), np.float32), spaces.Box(lowest, highest)


def _pose_in(options: dict[str, Any] | None) -> Array | None:
    for name in set(options or ()) - {"pose"}:
        raise unknown("option of reset", name, ["pose"])
    return (options or {}).get("pose")
