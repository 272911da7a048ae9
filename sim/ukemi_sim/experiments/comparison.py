"""An experiment that follows a protocol."""

from pathlib import Path

from ukemi_core.errors import InputError
from ukemi_core.files import PathLike
from ukemi_sim.experiments.experiment import Experiment
from ukemi_sim.experiments.folder import TrialOrder, read_manifest
from ukemi_sim.experiments.schedules import BlockSchedule, Standing


class Comparison(Experiment):
    """The folder of `ukemi compare`. It has a transfer's layout, with one policy for each name and no bias."""

    @property
    def plan(self) -> TrialOrder:
        """What is run."""
        return self._blocks.plan

    def policy_path(self, number: int) -> Path:
        """Return where the policy of a round, counted from 1, belongs."""
        return self.policy_file(self.schedule.policy_number(number))

    def path_of(self, name: str) -> Path:
        """Return where the policy of that name belongs."""
        return self._blocks.path_of(name)

    def standings(self) -> list[Standing]:
        """Return each policy's figures with their intervals, in the protocol's order."""
        return self._blocks.standings()

    @property
    def _blocks(self) -> BlockSchedule:
        if not isinstance(self.schedule, BlockSchedule):
            raise InputError(f"{self.folder} holds no comparison.")
        return self.schedule


def open_experiment(folder: PathLike) -> Experiment:
    """Read a folder that `transfer` or `compare` left.

    Args:
        folder: Its path.

    Returns:
        The experiment. That of `compare` is a `Comparison`.

    Raises:
        InputError: If the folder holds no experiment, a trial is damaged, or the task's code is not at hand.
    """
    return Comparison(folder) if read_manifest(folder).plan else Experiment(folder)
