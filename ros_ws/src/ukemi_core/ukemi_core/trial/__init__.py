"""Trials: recorded runs, stored as rosbag2 folders."""

from ukemi_core.trial.data import Event, Header, Health, Trial
from ukemi_core.trial.reader import EmptyTrial, load_trial
from ukemi_core.trial.recorder import Recorder, new_trial_path

__all__ = ["EmptyTrial", "Event", "Header", "Health", "Recorder", "Trial", "load_trial", "new_trial_path"]
