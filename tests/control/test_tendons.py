"""The parts of tendon control that need no rig."""

import time

import numpy as np
import pytest
from scipy.optimize import lsq_linear

from tests.rig import edited
from ukemi_control.devices.camera import MarkerFeed
from ukemi_control.representations.neighbours import Neighbours
from ukemi_control.tasks import Trace
from ukemi_control.tendons.allocation import bounded_minimum
from ukemi_control.tendons.paths import PathFile, circle, read_path
from ukemi_control.tendons.tension import Spools
from ukemi_core.errors import InputError
from ukemi_core.robot import load_robot
from ukemi_dynamixel.models import check_drivable
from ukemi_dynamixel.pd import plan_drive


def test_allocation_agrees_with_scipy_from_any_start():
    random = np.random.default_rng(0)
    matrices = np.concatenate([random.normal(size=(60, 3, 6)), np.tile(0.01 * np.eye(6), (60, 1, 1))], axis=1)
    wanted = np.hstack([random.normal(0, 2, (60, 3)), np.zeros((60, 6))])
    hessian, pull = matrices.transpose(0, 2, 1) @ matrices, np.einsum("bij,bi->bj", matrices, wanted)
    expected = [lsq_linear(a, b, (0, 1), method="bvls", tol=1e-14).x for a, b in zip(matrices, wanted, strict=True)]
    found = bounded_minimum(hessian, pull, random.uniform(-0.5, 1.5, (60, 6)).clip(0, 1))
    assert found == pytest.approx(np.array(expected), abs=1e-6)


def test_a_local_fit_recovers_a_quadratic_and_its_gradient():
    points = np.random.default_rng(0).random((300, 3))
    value, gradient = Neighbours(points).fit(
        points[:, :1] * points[:, 1:2] + points[:, 2:] ** 2, np.array([0.5, 0.4, 0.3])
    )
    assert [*value, *gradient[:, 0]] == pytest.approx([0.29, 0.4, 0.5, 0.6], abs=1e-5)


def test_a_circle_has_its_radius_and_period_and_rests_at_both_ends():
    course = circle(np.ones(3), np.array([0, 0, 1]), 0.02, 2.0).spline()
    position, velocity, _ = course.at(np.array([0.0, 1.0, 3.0, course.end]))
    assert np.linalg.norm(position - 1, axis=1) == pytest.approx(0.02, abs=1e-6)
    assert position[[0, 1]] == pytest.approx(position[[3, 2]], abs=1e-6)
    assert np.linalg.norm(velocity, axis=1) == pytest.approx([0, 0.02 * np.pi, 0.02 * np.pi, 0], abs=1e-3)


def test_a_path_in_the_wrong_unit_or_order_or_out_of_reach_is_refused(finger, trace_policy, tmp_path):
    for rows, cause in (("0,50,0,-45\n1,55,0,-45", "Check its units"), ("1,0,0,0\n2,0,0,0\n2,0,0,0", "must increase")):
        (tmp_path / "path.csv").write_text(f"time,x,y,z\n{rows}")
        with pytest.raises(InputError, match=cause):
            read_path(tmp_path / "path.csv")
    through_the_palm = PathFile.of(np.array([0, 2.0]), np.array([[0.085, 0, 0.0], [0.012, 0, -0.03]]))
    with pytest.raises(InputError, match=r"The path is out of reach: .* mm beyond"):
        Trace.along(trace_policy, through_the_palm).build(finger)


def test_tension_keeps_to_its_range_whatever_the_activation(finger):
    tension = Spools(finger).tension(np.array([[-3.0], [0.5], [3.0]]))
    assert tension[:, 1].tolist() == [2.0, 16.0, 30.0]


def test_spools_are_driven_by_current_where_a_watchdog_would_end_it(finger):
    skin, stronger = load_robot("tendon_skin"), edited("tendon_skin", servo="XM430")
    assert plan_drive(stronger, stronger.joints[0]).method == "current"
    assert plan_drive(skin, skin.joints[0]).method == "gain"
    assert plan_drive(finger, finger.joints[0]) is None


def test_a_servo_that_could_pull_past_the_cap_is_refused_with_the_limit_to_set(finger):
    with pytest.raises(InputError, match=r"cap is 60 N. Set its torque_limit to 0.593 or less"):
        check_drivable(edited(finger, torque_limit=1.0))
    check_drivable(edited(finger, torque_limit=0.593))


def test_a_feed_ages_its_frame_and_refuses_nonsense(finger):
    feed = MarkerFeed(finger, "camera")
    feed.put(np.zeros((1, 3)), time.time() - 0.1)
    assert feed.take()[1] >= 0.1 and feed.take() is None
    for frame, stamp, cause in (
        (np.zeros((2, 3)), 0, "2 markers, not 1"),
        (np.full((1, 3), np.inf), 0, "Send metres"),
        (np.zeros((1, 3)), 5.0, "Synchronise"),
    ):
        with pytest.raises(InputError, match=cause):
            feed.put(frame, stamp)
    assert feed.take() is None
