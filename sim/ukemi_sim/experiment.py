"""An earlier home of some names of `ukemi_sim.experiments`."""

from ukemi_sim.experiments import Experiment, Manifest, Round

__all__ = ["Experiment", "Manifest", "Round"]
