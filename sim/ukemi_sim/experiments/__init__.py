"""Experiments: the folders of transfers and comparisons, and the loop that fills them."""

from ukemi_sim.experiments.comparison import Comparison, open_experiment
from ukemi_sim.experiments.experiment import Experiment
from ukemi_sim.experiments.folder import MANIFEST, REPORT, Manifest, Round
from ukemi_sim.experiments.loop import MOST_TRIALS, Learner, TransferOptions, run_transfer
from ukemi_sim.experiments.protocol import load_protocol
from ukemi_sim.experiments.schedules import Schedule, Standing

__all__ = [
    "MANIFEST",
    "MOST_TRIALS",
    "REPORT",
    "Comparison",
    "Experiment",
    "Learner",
    "Manifest",
    "Round",
    "Schedule",
    "Standing",
    "TransferOptions",
    "load_protocol",
    "open_experiment",
    "run_transfer",
]
