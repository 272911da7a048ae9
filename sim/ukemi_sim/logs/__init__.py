"""Logs: Ukemi's trials, and what other software recorded."""

from ukemi_sim.logs.export import export
from ukemi_sim.logs.loading import MAX_LOGS, Logs, cut, load_logs
from ukemi_sim.logs.signals import LogOptions

__all__ = ["MAX_LOGS", "LogOptions", "Logs", "cut", "export", "load_logs"]
