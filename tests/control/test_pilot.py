import numpy as np
import pytest

from tests.rig import SAMPLES
from ukemi_control.devices.mixed import Mixed, split
from ukemi_control.live.pilot import Pilot
from ukemi_control.live.trajectories import Point, check_trajectory
from ukemi_control.live.tuning import default_tuning, with_policy
from ukemi_control.loop import ControlLoop
from ukemi_control.policy import load_policy
from ukemi_core.errors import InputError
from ukemi_dynamixel.chain import Chain


def fly(chain, duration, script, each_tick=lambda: None, tuning=None):
    """Run a pilot, calling `script(pilot, time)` at each tick. Returns whether it fell, and the goals."""
    robot, goals = chain.robot, []
    pilot = Pilot(robot, tuning or default_tuning(robot), robot.pose("rest"), timeout=0.5)

    def watch(tick):
        each_tick()
        if pilot.ready and tick.observation.time < duration - 1:
            goals.append(tick.goal)
            script(pilot, tick.observation.time)

    return ControlLoop(chain, watch).run(pilot, duration), np.array(goals)


@pytest.mark.slow
def test_it_walks_while_velocities_arrive_and_stands_when_they_cease(make_rig):
    rig, activities = make_rig("bioloid_gp"), {}

    def script(pilot, time):
        activities[round(time, 1)] = pilot.activity
        if time < 4:
            pilot.drive(0.1, 0.0)
        if 2 < time < 3:
            with pytest.raises(InputError, match="legs are walking"):
                pilot.follow(check_trajectory(rig.robot, ["l_knee"], [Point(1.0, [0.5])]))

    fell, goals = fly(rig.connection().chain, 7.5, script)
    assert not fell
    assert rig.plant.measure_distance() == pytest.approx(0.45, rel=0.5)  # The gait is not tuned.
    assert (activities[4.3], activities[6.0]) == ("walking", "holding")
    assert not np.ptp(goals[-20:], axis=0).any()


@pytest.mark.slow
def test_one_policy_holds_each_speed_that_it_is_driven_at(make_rig):
    rig, reached = make_rig("bioloid_gp", 2), {}  # The stored walk was made for this unit.

    def script(pilot, time):
        reached[round(time, 1)] = rig.plant.data.qpos[:2].copy()
        pilot.drive(0.07 if time < 5 else 0.13, 0.0)

    tuning = with_policy(default_tuning(rig.robot), load_policy(SAMPLES / "ranges_v1/walk.json"))
    assert not fly(rig.connection().chain, 11.5, script, tuning=tuning)[0]
    speeds = [np.linalg.norm(reached[start + 4] - reached[start]) / 4 for start in (1, 6)]
    assert speeds == pytest.approx([0.07, 0.13], rel=0.1)


def test_a_motion_replaces_only_its_own_joints_and_never_jumps(make_rig, bioloid):
    orders = {0: (["l_elbow", "r_elbow"], [Point(1.0, [1.0, 1.0])]), 25: (["l_elbow"], [Point(0.0, [-0.5])])}
    orders = {tick: check_trajectory(bioloid, *order) for tick, order in orders.items()}

    def script(pilot, time):
        if motion := orders.pop(round(time * bioloid.rate), None):
            pilot.follow(motion)

    _, goals = fly(make_rig("bioloid_gp").connection().chain, 3.5, script)
    elbows = goals[:, bioloid.indices(["l_elbow", "r_elbow"])]
    assert elbows[-1] == pytest.approx([-0.5, 1.0], abs=0.01)
    assert np.abs(np.diff(elbows, axis=0)).max() < 0.1


def test_points_that_are_past_are_dropped(pendulum):
    points = [Point(time, [time / 10]) for time in (0.0, 1.0, 2.0, 3.0)]
    motion = check_trajectory(pendulum, ["swing"], points, delay=-1.5)
    assert motion.times.tolist() == [0.5, 1.5] and motion.positions.ravel().tolist() == [0.2, 0.3]
    with pytest.raises(InputError, match=r"ended 7\.0 s ago"):
        check_trajectory(pendulum, ["swing"], points, delay=-10)
    with pytest.raises(InputError, match="must increase"):
        check_trajectory(pendulum, ["swing"], points[::-1])


def test_in_mixed_mode_the_body_follows_what_the_bench_measures(make_rig, bioloid):
    body, bench = make_rig("bioloid_gp"), make_rig("pendulum", strength=np.array([0.1]))
    real, simulated = split(bioloid, ["r_shoulder_pitch"])  # The pendulum's servo has this joint's ID.
    chain, seen = Mixed(bioloid, Chain(real, bench.bus), Chain(simulated, body.bus), body), []

    def script(pilot, time):
        if not seen:
            pilot.follow(check_trajectory(bioloid, ["r_shoulder_pitch"], [Point(0.5, [1.4])]))
        seen.append((-bench.angles[0], body.angles[0]))

    fell, goals = fly(chain, 2.5, script, lambda: bench.clock.sleep_until(body.clock.now()))
    on_bench, in_body = seen[-1]
    assert not fell and bench.limp and body.limp
    assert 0.1 < on_bench < goals[-1, 0] - 0.1  # The weak servo cannot lift its weight that far.
    assert in_body == pytest.approx(on_bench, abs=0.03)
