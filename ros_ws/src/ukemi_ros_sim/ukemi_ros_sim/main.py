"""The nodes' executables. Each loads its node late, so that a missing package or a Ctrl-C gets a clean exit."""

import importlib

from ukemi_ros.lifetime import run_node


def _run(name: str) -> None:
    run_node(lambda: importlib.import_module(f"ukemi_ros_sim.{name}").serve())


def experiment() -> None:
    """Run the experiment node."""
    _run("experiment")


def replay() -> None:
    """Run the replay node."""
    _run("replay")


def sim() -> None:
    """Run the sim node."""
    _run("sim")
