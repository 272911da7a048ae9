"""An earlier home of some names of `ukemi_sim.experiments`."""

from ukemi_sim.experiments import Comparison, Standing, open_experiment

__all__ = ["Comparison", "Standing", "open_experiment"]
