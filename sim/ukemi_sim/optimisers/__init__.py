"""Optimisers without derivatives. They know nothing of robots: candidates are rows of numbers."""

from ukemi_sim.optimisers.evolution import Evolution, cma_es
from ukemi_sim.optimisers.failures import Failures
from ukemi_sim.optimisers.segments import Segment

__all__ = ["Evolution", "Failures", "Segment", "cma_es"]
