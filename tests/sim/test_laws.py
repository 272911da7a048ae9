import numpy as np
import pytest

from tests.sim.test_ilqg import UP, arm
from ukemi_control.representations.laws import LawLibrary, LawsFile, most_laws
from ukemi_core.errors import InputError
from ukemi_core.files import validate
from ukemi_sim.planning.cost import Cost
from ukemi_sim.planning.library import Laws, laws_along, library_of
from ukemi_sim.planning.mpc import Mpc

TWO = {
    "scale": [1, 0],
    "lowest": [-5],
    "highest": [5],
    "states": [[0, 0], [2, 100]],
    "controls": [[1], [-1]],
    "gains": [[[2, 0.5]], [[-1, 0]]],
}


def test_the_nearest_law_by_the_scale_gives_its_feedback_within_the_limits():
    library, states = LawLibrary(LawsFile(**TWO)), np.array([[0.5, 2], [1.5, 0], [0, 100], [9, 0]])
    assert library.control(states)[:, 0] == pytest.approx([3, -0.5, 5, -5])
    assert library.nearest(states)[1] == pytest.approx([0.5, 0.5, 0, 7])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"scale": [0, 0]}, "largest scale"),
        ({"scale": [1]}, "needs 1 numbers"),
        ({"highest": [-6]}, "no lower"),
        ({"controls": [[1]]}, "one entry for each law"),
        ({"controls": [[1, 1], [1, 1]]}, "needs 1 controls"),
        ({"gains": [[[2, 0.5]], [[-1]]]}, "needs 2 numbers"),
        ({"states": [[0, 0], [np.nan, 0]]}, "states.1.0"),
        ({"states": [[0, 0], [1e200, 0]]}, "states.1.0"),
        ({"states": []}, "states"),
        ({"version": 2}, "version"),
    ],
)
def test_damaged_laws_are_refused(change, message):
    with pytest.raises(InputError, match=message):
        validate(LawsFile, TWO | change, "The laws")


@pytest.mark.slow
def test_laws_of_two_runs_balance_a_pendulum_from_other_starts_and_need_their_gains():
    model, runs = arm(), []
    for lean in (-0.3, 0.3):
        runs.append(laws_along(Mpc(model, Cost(UP), horizon=20), np.array([np.pi + lean, 0]), 40))

    def ends(runs):
        library = LawLibrary(library_of(runs, [1, 0.2], model.lowest, model.highest))
        states = np.array([[np.pi - 0.2, 0.5], [np.pi + 0.4, -0.3]])
        for _ in range(100):
            states = model.step(states, library.control(states))
        return np.abs(states - [np.pi, 0]).max()

    assert ends(runs) < 1e-3 < ends([run._replace(gains=0 * run.gains) for run in runs])


def test_a_library_is_thinned_rounded_and_limited():
    time, endless = np.arange(10.0), np.array([np.inf])
    laws = Laws(time, np.zeros((10, 1)), np.full((10, 1), 1e-4 / 3), np.ones((10, 1, 1))).with_columns(time[:, None])
    file = library_of([laws], [1, 0.1], -endless, endless, spacing=0.25, digits=3)
    assert (file.states, file.controls[0], file.gains[0]) == ([[0, 0], [0, 3], [0, 6], [0, 9]], [3.33e-5], [[1, 0]])
    with pytest.raises(InputError, match="limit for their size is 100,000"):
        library_of([Laws(*(np.repeat(one, most_laws(2, 1) // 10 + 1, 0) for one in laws))], [1, 1], -endless, endless)
