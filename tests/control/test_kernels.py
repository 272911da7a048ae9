import numpy as np

from ukemi_control.falling.balance import CapturePointEstimator
from ukemi_control.guarding import library_of
from ukemi_control.runtime.estimator import AttitudeEstimator
from ukemi_core.types import Observation
from ukemi_sim.physics.compiler import compile_kernels


def shaken(robot, policy, members, turns=(0.0, 0.4, -0.2)):
    """Return all that the estimator, the gait and the balance say of some of three robots that are shaken about."""
    random, count, said = np.random.default_rng(0), len(members), []
    varied = {"turn": np.array(turns)[members], "speed": np.array([0.1, -0.1, 0.0])[members]}
    gait, balance = policy.build(robot, count, varied), CapturePointEstimator(robot, library_of(robot).skeleton)
    estimator, goal = AttitudeEstimator(np.tile([1.0, 0, 9], (count, 1)), np.zeros((count, 3)), 3.0), gait.start_pose()
    for tick in range(150):
        gyro, force = random.normal(0, 1, (2, 3, 3))[:, members] + [[[0, 0, 0]], [[0, 0, 9]]]
        estimator.update(gyro, force, 0.02)
        joints = dict.fromkeys(("position", "velocity", "load", "age", "stale"), goal)
        observation = Observation(time=tick / 50, **joints, **estimator.fields(force))
        if tick == 0:
            gait.reset(observation)
            balance.level(observation)
        if tick == 100:
            gait.stop()
        goal = gait.step(observation).position
        sway = balance.update(observation)
        said.append(np.column_stack([goal, observation.orientation_torso_in_world, sway.margin, *sway[1:]]))
    return np.array(said)


def test_a_compiled_batch_gives_each_robot_the_very_numbers_of_plain_python(bioloid, walk_policy):
    compile_kernels()
    together = shaken(bioloid, walk_policy, [0, 1, 2])
    assert np.ptp(together[..., 6:], axis=0).max(axis=0).min() > 0.01
    for member in range(3):
        assert np.array_equal(together[:, [member]], shaken(bioloid, walk_policy, [member]))
