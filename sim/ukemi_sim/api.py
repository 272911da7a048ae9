"""Every public name of `ukemi_sim`, in one place."""

from ukemi_sim.bias import Bias, Diagnosis, Finding, diagnose, load_bias
from ukemi_sim.bias.learn import learn
from ukemi_sim.bias.state import learn_from_logs, learn_state_bias, load_state_bias
from ukemi_sim.bodies.base import Body
from ukemi_sim.cluster import workers_of
from ukemi_sim.coaching.coached import coach
from ukemi_sim.coaching.session import Session
from ukemi_sim.compare import compare
from ukemi_sim.experiments import Comparison, Experiment, Standing, open_experiment
from ukemi_sim.exports import ExportedRobot, export_robot
from ukemi_sim.falling.build import plan_falls
from ukemi_sim.falling.check import Alarm, Checked, check_falls
from ukemi_sim.falling.estimate import Estimate, estimate_impact
from ukemi_sim.falling.planner import Planner
from ukemi_sim.logs import LogOptions, load_logs
from ukemi_sim.logs.export import export
from ukemi_sim.methods import Budget, GenerationReporter, Method, Optimiser
from ukemi_sim.optimisers import Evolution, Failures, Segment
from ukemi_sim.physics.scene import Scene
from ukemi_sim.physics.simulation import build_scene
from ukemi_sim.planning.cost import Beyond, Cost, Squares, Term
from ukemi_sim.planning.cycle import feedback
from ukemi_sim.planning.ilqg import optimise as optimise_trajectory
from ukemi_sim.planning.inverse import Stride
from ukemi_sim.planning.inverse import optimise as optimise_stride
from ukemi_sim.planning.library import laws_along, library_of
from ukemi_sim.planning.model import Model
from ukemi_sim.planning.mpc import Mpc
from ukemi_sim.planning.mujoco_model import MujocoModel
from ukemi_sim.planning.ring import Loop, Ring
from ukemi_sim.planning.value import InfiniteMpc, fit_value
from ukemi_sim.problems import BodyModel, Objective, Problem, Runs, SearchOptions, Solution, Space
from ukemi_sim.pulses.learning import learn_mode
from ukemi_sim.reinforcement.learner import ActorCritic
from ukemi_sim.reinforcement.learner import learn as reinforce
from ukemi_sim.reinforcement.learner import learn_all as reinforce_all
from ukemi_sim.reinforcement.pupil import LearningBalancer
from ukemi_sim.replay import Replay, replay, write_csv
from ukemi_sim.report import write_report
from ukemi_sim.robots.check import check_robot
from ukemi_sim.robots.new import NewRobot, new_robot
from ukemi_sim.robots.problem import Defect
from ukemi_sim.robots.show import show_robot
from ukemi_sim.search import refine
from ukemi_sim.tendons.equilibria import Reacher
from ukemi_sim.tendons.ideal import IdealRig
from ukemi_sim.tendons.poses import PoseFinder
from ukemi_sim.transfer import transfer

__all__ = [
    "ActorCritic",
    "Alarm",
    "Beyond",
    "Bias",
    "Body",
    "BodyModel",
    "Budget",
    "Checked",
    "Comparison",
    "Cost",
    "Defect",
    "Diagnosis",
    "Estimate",
    "Evolution",
    "Experiment",
    "ExportedRobot",
    "Failures",
    "Finding",
    "GenerationReporter",
    "IdealRig",
    "InfiniteMpc",
    "LearningBalancer",
    "LogOptions",
    "Loop",
    "Method",
    "Model",
    "Mpc",
    "MujocoModel",
    "NewRobot",
    "Objective",
    "Optimiser",
    "Planner",
    "PoseFinder",
    "Problem",
    "Reacher",
    "Replay",
    "Ring",
    "Runs",
    "Scene",
    "SearchOptions",
    "Segment",
    "Session",
    "Solution",
    "Space",
    "Squares",
    "Standing",
    "Stride",
    "Term",
    "build_scene",
    "check_falls",
    "check_robot",
    "coach",
    "compare",
    "diagnose",
    "estimate_impact",
    "export",
    "export_robot",
    "feedback",
    "fit_value",
    "laws_along",
    "learn",
    "learn_from_logs",
    "learn_mode",
    "learn_state_bias",
    "library_of",
    "load_bias",
    "load_logs",
    "load_state_bias",
    "new_robot",
    "open_experiment",
    "optimise_stride",
    "optimise_trajectory",
    "plan_falls",
    "refine",
    "reinforce",
    "reinforce_all",
    "replay",
    "show_robot",
    "transfer",
    "workers_of",
    "write_csv",
    "write_report",
]
