"""The report: one HTML page that needs no network to read and no OpenGL to write."""

from ukemi_sim.report.page import write_report

__all__ = ["write_report"]
