"""The corrected simulator as a Gymnasium environment: `gymnasium.make("ukemi_sim.gym:Ukemi-v0", robot=, task=, bias=)`.

It needs the extra `gym`.
"""

import gymnasium

from ukemi_sim.gym.environments import UkemiEnv, UkemiVectorEnv
from ukemi_sim.gym.episodes import Step

gymnasium.register("Ukemi-v0", entry_point="ukemi_sim.gym:UkemiEnv", vector_entry_point="ukemi_sim.gym:UkemiVectorEnv")

__all__ = ["Step", "UkemiEnv", "UkemiVectorEnv"]
