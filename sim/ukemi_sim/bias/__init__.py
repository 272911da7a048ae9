"""The dynamics bias: how a robot departs from its model, learned from its logs."""

from ukemi_sim.bias.learn import learn
from ukemi_sim.bias.model import Bias, load_bias

__all__ = ["Bias", "learn", "load_bias"]
