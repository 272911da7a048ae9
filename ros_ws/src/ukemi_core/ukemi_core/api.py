"""Every public name of `ukemi_core`, in one place."""

from ukemi_core.calibration import Calibration, load_calibration
from ukemi_core.clock import Clock
from ukemi_core.devices import Devices, PortFailed, Reading, carry_on
from ukemi_core.errors import ClusterError, HardwareError, InputError, Stopped, TorqueStillOn, UkemiError
from ukemi_core.family import ServoFamily, Shaft
from ukemi_core.legs import Legs
from ukemi_core.operator import BallOperator, BenchOperator, Operator, PropOperator, Remeasurer
from ukemi_core.props import Prop
from ukemi_core.robot import Robot, load_robot
from ukemi_core.servos import Motor, Readout
from ukemi_core.trial import BodyTrial, Trial, load_body_trial, load_trial, new_trial_path
from ukemi_core.types import Array, Command, Observation, Progress, Sighting, quiet

__all__ = [
    "Array",
    "BallOperator",
    "BenchOperator",
    "BodyTrial",
    "Calibration",
    "Clock",
    "ClusterError",
    "Command",
    "Devices",
    "HardwareError",
    "InputError",
    "Legs",
    "Motor",
    "Observation",
    "Operator",
    "PortFailed",
    "Progress",
    "Prop",
    "PropOperator",
    "Reading",
    "Readout",
    "Remeasurer",
    "Robot",
    "ServoFamily",
    "Shaft",
    "Sighting",
    "Stopped",
    "TorqueStillOn",
    "Trial",
    "UkemiError",
    "carry_on",
    "load_body_trial",
    "load_calibration",
    "load_robot",
    "load_trial",
    "new_trial_path",
    "quiet",
]
