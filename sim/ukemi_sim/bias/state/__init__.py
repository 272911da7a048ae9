"""The state-space bias: what a model's next state lacks, for any rig whose whole state is measured.

It is that of chapter 8 of Sehoon Ha, "Developing Agile Motor Skills on Virtual and Real Humanoids".
"""

from ukemi_sim.bias.state.learn import learn_state_bias
from ukemi_sim.bias.state.model import StateBias, is_state_bias, load_state_bias
from ukemi_sim.bias.state.servos import learn_from_logs

__all__ = ["StateBias", "is_state_bias", "learn_from_logs", "learn_state_bias", "load_state_bias"]
