import numpy as np

from benchmarks.drive.odometry import reckoning_errors
from ukemi_core.robot import load_robot

COURSE = np.array([[0.08, 0.0, 0.0], [0.06, 0.0, 0.3]])


def test_the_stated_deviations_are_of_the_size_of_the_true_errors():
    robots = ["bioloid_gp", "x_humanoid"] * 2
    courses = [reckoning_errors(load_robot(name), "drive", 77 + unit, 0, COURSE) for unit, name in enumerate(robots)]
    assert all(one.turned > 1 and np.linalg.norm(one.position) < 0.4 * one.walked for one in courses)
    in_deviations = (
        [one.position / one.position_deviation for one in courses],
        [one.heading / one.heading_deviation for one in courses],
    )
    for errors in in_deviations:
        assert 1 / 3 < np.sqrt(np.mean(np.square(errors))) < 2
