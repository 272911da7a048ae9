"""Trials: recorded runs, stored as rosbag2 folders."""

from ukemi_core.trial.body import BodyHeader, BodyTrial, Motion, is_body_trial, load_body_trial, save_body_trial
from ukemi_core.trial.data import Event, Header, Health, Trial
from ukemi_core.trial.reader import EmptyTrial, load_trial
from ukemi_core.trial.recorder import Recorder, new_trial_path

__all__ = [
    "BodyHeader",
    "BodyTrial",
    "EmptyTrial",
    "Event",
    "Header",
    "Health",
    "Motion",
    "Recorder",
    "Trial",
    "is_body_trial",
    "load_body_trial",
    "load_trial",
    "new_trial_path",
    "save_body_trial",
]
