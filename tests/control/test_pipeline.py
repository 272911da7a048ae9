"""The robot and the searches run the same tick."""

from dataclasses import replace

import numpy as np
import pytest

from ukemi_control.falling.guard import Guard
from ukemi_control.guarding import library_of
from ukemi_control.loop import ControlLoop
from ukemi_control.runtime.pipeline import Measurement, Pipeline
from ukemi_control.safety import Intervention
from ukemi_core.types import Command
from ukemi_sim.physics.compiler import compile_kernels

BATCH = 3


def taped_walk(rig, policy, monkeypatch):
    """Walk the robot. Return the calls that its loop made to its pipeline, each with its arguments and its result."""
    calls = []

    def taped(name):
        method = getattr(Pipeline, name)

        def call(pipeline, *arguments, **options):
            calls.append((name, (*arguments, *options.values()), method(pipeline, *arguments, **options)))
            return calls[-1][2]

        return call

    with monkeypatch.context() as patch:
        for name in ("level", "start", "estimate", "observe", "actuate"):
            patch.setattr(Pipeline, name, taped(name))
        connection = rig.connection()
        connection.operator.place("")
        ControlLoop(connection.chain).run(policy.build(rig.robot), 5.0)
    return calls


def in_a_batch(measurement):
    arrays = ("position", "velocity", "load", "age", "stale", "imu")
    return replace(measurement, **{name: np.repeat(getattr(measurement, name), BATCH, axis=0) for name in arrays})


def test_a_batch_answers_a_recorded_run_as_the_robot_did(make_rig, bioloid, walk_policy, monkeypatch):
    rig = make_rig("bioloid_gp", 1, ["push=90@4"], packet_loss=0.02)
    calls = taped_walk(rig, walk_policy, monkeypatch)
    names = [name for name, _, _ in calls]
    start = names.index("start")
    levelled = max(place for place in range(start) if names[place] == "level")
    goal_in_force = next(result.goal for name, _, result in reversed(calls[:start]) if name == "actuate")
    first = calls[start + 1][1][0]
    later = [arguments[0] for name, arguments, _ in calls[start:] if name == "estimate"]
    sent = [result for name, _, result in calls[start:] if name == "actuate"]
    ticks = 1 + next(tick for tick, actuation in enumerate(sent) if "fall" in dict(actuation.events))
    assert ticks > 50 and any(measurement.stale.any() for measurement in later[:ticks])

    compile_kernels()
    pipeline = Pipeline(bioloid, [Guard(bioloid, library_of(bioloid), BATCH)])
    pipeline.hold(np.repeat(goal_in_force, BATCH, axis=0))
    pipeline.level(*(np.repeat(at_rest, BATCH, axis=0) for at_rest in calls[levelled][1]))
    pipeline.start(walk_policy.build(bioloid, BATCH), 5.0)
    # The robot read its first tick before the run's time began, and so had the IMU's interval at that reading.
    interval = next(arguments[0].imu_interval for name, arguments, _ in calls[levelled:] if name == "estimate")
    for measurement, by_robot in zip([replace(first, imu_interval=interval), *later], sent, strict=True):
        by_batch = pipeline.step(in_a_batch(measurement))
        assert by_batch.events == by_robot.events
        assert (by_batch.effort is None) == (by_robot.effort is None)
        assert np.allclose(by_batch.goal, by_robot.goal, rtol=0, atol=1e-9)
        assert by_robot.effort is None or np.allclose(by_batch.effort, by_robot.effort, rtol=0, atol=1e-9)


def test_what_a_supervisor_wants_passes_the_limits_too(pendulum):
    class Wild:
        def supervise(self, observation, proposal):
            return Intervention(goal=proposal.goal + 100, fault="Too wild.")

    pipeline = Pipeline(pendulum, [Wild()])
    still = np.zeros((1, 1))
    pipeline.hold(still)
    seen = pipeline.estimate(Measurement(time=0, position=still, velocity=still, load=still, age=still, stale=still))
    actuation = pipeline.actuate(seen, Command(position=still))
    assert actuation.goal.item() == pytest.approx(pendulum.joints[0].max_speed / pendulum.rate)
    assert actuation.fault == "Too wild."
