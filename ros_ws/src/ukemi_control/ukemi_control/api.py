"""Every public name of `ukemi_control`, in one place."""

from ukemi_control.connection import Connection, connect
from ukemi_control.controllers import Controller, Parameter
from ukemi_control.controllers.balancer import EMPTY
from ukemi_control.controllers.trajectory import Reference
from ukemi_control.deploy import TrialResult, record_trial, run, score_trial
from ukemi_control.devices.camera import MarkerFeed
from ukemi_control.families import find_motor
from ukemi_control.loop import ControlLoop
from ukemi_control.motions.importing import import_motions
from ukemi_control.motions.recording import record_motion
from ukemi_control.motions.saved import SavedMotion
from ukemi_control.plugins import load_plugin
from ukemi_control.policy import Policy, load_policy
from ukemi_control.pulses.models import JointModels
from ukemi_control.pulses.pattern import course, decode
from ukemi_control.representations.boxes import Table, read_table
from ukemi_control.representations.laws import LawLibrary
from ukemi_control.representations.ranges import Span
from ukemi_control.tasks import Outcome, Score, Task, Trace
from ukemi_control.tendons.paths import PathFile, circle, read_path

__all__ = [
    "EMPTY",
    "Connection",
    "ControlLoop",
    "Controller",
    "JointModels",
    "LawLibrary",
    "MarkerFeed",
    "Outcome",
    "Parameter",
    "PathFile",
    "Policy",
    "Reference",
    "SavedMotion",
    "Score",
    "Span",
    "Table",
    "Task",
    "Trace",
    "TrialResult",
    "circle",
    "connect",
    "course",
    "decode",
    "find_motor",
    "import_motions",
    "load_plugin",
    "load_policy",
    "read_path",
    "read_table",
    "record_motion",
    "record_trial",
    "run",
    "score_trial",
]
