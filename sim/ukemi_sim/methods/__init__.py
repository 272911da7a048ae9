"""Methods: the ways to find a better policy in simulation, behind one interface."""

from ukemi_sim.methods.base import Method, Optimiser
from ukemi_sim.methods.choice import find_method, method_name, prepared, search, solve
from ukemi_sim.optimisers.methods import Budget, GenerationReporter, Judge

__all__ = [
    "Budget",
    "GenerationReporter",
    "Judge",
    "Method",
    "Optimiser",
    "find_method",
    "method_name",
    "prepared",
    "search",
    "solve",
]
