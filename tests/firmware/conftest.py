from dataclasses import replace

import pytest

from tests.rig import bench_of


class Desk:
    """A virtual robot on a workbench, with a record of every question and every line of progress."""

    def __init__(self, rig, backups):
        self.rig = rig
        self.questions = []
        self.lines = []
        self.bench = replace(rig.workbench(backups, self), progress=self.lines.append)

    def go_ahead(self, question):
        self.questions.append(question)
        return True

    @property
    def servo(self):
        return self.rig.devices[1]

    def has_stated(self, words):
        """Tell whether both the last question and the output hold some words."""
        return words in self.questions[-1] and words in " ".join(self.lines)


@pytest.fixture
def make_desk(make_rig, tmp_path):
    """Put one servo of a model, or a robot, on a desk."""

    def make(model=None, robot=None, **options):
        return Desk(make_rig(robot or bench_of(model), **options), tmp_path)

    return make
