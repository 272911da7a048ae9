"""The process of a transfer that a page has started. `transfers.Transfer` is its parent."""

import contextlib
import os
import signal
from multiprocessing.connection import Connection
from pathlib import Path

from ukemi_control.policy import Policy
from ukemi_core.errors import UkemiError
from ukemi_core.trial import Trial, load_trial
from ukemi_core.worker import line_to_parent
from ukemi_sim.console.transfers import Standing, TrialOrder
from ukemi_sim.experiments import Experiment, open_experiment
from ukemi_sim.transfer import transfer

_NICENESS = 10  # The robot and its page come first.


def _tell_standing(line: Connection, experiment: Experiment, report: Path | None) -> None:
    if experiment.rounds:
        diagnosis = experiment.diagnosis()
        findings = diagnosis.lines() if diagnosis else []
        verdict = experiment.verdict() if report else ""
        line.send(
            Standing(experiment.table(), verdict, findings, experiment.latest_bias, experiment.kept_policy, report)
        )


def main() -> None:
    line = line_to_parent()
    os.nice(_NICENESS)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    arguments = line.recv()

    def run_trial(policy: Policy, path: Path) -> Trial:
        _tell_standing(line, open_experiment(arguments["out"]), None)
        line.send(TrialOrder(policy, path))
        if error := line.recv():
            raise error
        return load_trial(path)

    try:
        experiment = transfer(**arguments, runner=run_trial, progress=line.send)
    except UkemiError as error:
        line.send(str(error))
    else:
        _tell_standing(line, experiment, experiment.report_path)


if __name__ == "__main__":
    with contextlib.suppress(KeyboardInterrupt, EOFError, ConnectionError):  # It was stopped, or the console is gone.
        main()
