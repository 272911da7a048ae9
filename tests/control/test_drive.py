"""The task drive, its walk, and the way of a velocity from `cmd_vel` to the legs."""

import contextlib
import math
from dataclasses import replace

import numpy as np
import pytest

from benchmarks.drive.steering import steer
from tests.control.test_kernels import shaken
from tests.rig import SAMPLES, edited
from ukemi_control.controllers.base import Twist
from ukemi_control.deploy import record_trial, resolve_policy, score_trial
from ukemi_control.live.easing import Easing
from ukemi_control.live.station import Station
from ukemi_control.live.status import Limits, StationSettings
from ukemi_control.live.velocities import VelocityStream
from ukemi_control.odometry import Odometer
from ukemi_control.policy import load_policy
from ukemi_control.runtime.ticker import Tick
from ukemi_control.tasks import Outcome, get_task
from ukemi_control.tasks.drive import wanted_twists
from ukemi_core.errors import InputError
from ukemi_core.legs import Legs
from ukemi_core.robot import load_robot
from ukemi_core.trial import Event
from ukemi_sim.physics.compiler import compile_kernels

DRIVE = get_task("drive")
UPRIGHT = np.array([1.0, 0, 0, 0])


@pytest.fixture(scope="module")
def policy(bioloid):
    return resolve_policy("drive", bioloid)


@pytest.mark.parametrize("name", ["bioloid_gp", "x_humanoid"])
def test_a_compiled_batch_steps_as_one_robot_does(name):
    compile_kernels()
    robot = load_robot(name)
    policy = resolve_policy("drive", robot).with_settings({"courses": []})
    assert np.array_equal(shaken(robot, policy, [0, 1, 2])[:, [1]], shaken(robot, policy, [1]))


def outcome_of(policy, robot, scale):
    """Return a simulation that goes exactly along a policy's course, with each part of the velocity scaled."""
    time = np.arange(0, DRIVE.duration(robot, policy), 0.02)
    twists = wanted_twists(policy)[0]
    twist = twists[np.minimum(time // 3, len(twists) - 1).astype(int)] * scale
    yaw = np.cumsum(twist[:, 2]) * 0.02
    place = np.cumsum((twist[:, 0] + 1j * twist[:, 1]) * np.exp(1j * yaw)) * 0.02
    return Outcome(
        time=time,
        position=np.tile(robot.pose("stand"), (1, len(time), 1)),
        age=np.zeros((len(time), len(robot.joints))),
        orientation_torso_in_world=np.tile(UPRIGHT, (1, len(time), 1)),
        fall_time=np.array([np.inf]),
        distance=place.real[-1:],
        path_in_world=np.column_stack([place.real, place.imag, (yaw + math.pi) % math.tau - math.pi])[None],
    )


@pytest.mark.parametrize(
    ("scale", "miss"), [((1, 1, 1), 0.0), ((1.15, 1, 1), 1.5), ((1, 0.5, 1), 2.0), ((1, 1, 0.92), 0.8)]
)
def test_the_miss_is_the_worst_steady_error_over_its_tolerance(bioloid, policy, scale, miss):
    assert DRIVE.score(bioloid, policy, outcome_of(policy, bioloid, scale)).miss[0] == pytest.approx(miss, abs=0.07)


def test_a_servo_that_would_overheat_in_a_long_drive_costs(bioloid, policy):
    outcome = outcome_of(policy, bioloid, (1, 1, 1))
    warming = policy.with_settings({"warming": [300.0] * 16})

    def cost(duty):
        loaded = replace(outcome, load=np.full(outcome.position.shape, duty), velocity=0 * outcome.position)
        return DRIVE.score(bioloid, warming, loaded).cost[0]

    assert cost(0.3) == cost(0.0) < cost(0.5) - 1


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"courses": []}, "needs a course"),
        ({"courses": [[[0.1, 0, 2]]]}, "shares of the fastest"),
        ({"courses": [[[1, 0, 0]], [[1, 0, 0]] * 2]}, "same number"),
        ({"stretch_time": 0.5}, "stretch_time"),
        ({"slip": [[0.0], [0.0]]}, "slip"),
        ({"warming": [1.0]}, "each of the 16 joints"),
    ],
)
def test_bad_settings_are_named(bioloid, policy, settings, cause):
    with pytest.raises(InputError, match=cause):
        resolve_policy(policy.with_settings(settings), bioloid)


def test_the_odometer_follows_the_lower_foot_in_both_directions(bioloid):
    legs, odometer = Legs(bioloid), Odometer(bioloid, np.zeros((1, 16)), UPRIGHT[None])
    before = np.array([[0.0, -0.3, 0.6, 0, 0], [0.0, -0.7, 1.4, 0, 0]])  # The right foot is lifted.
    after = before + np.array([[-0.05, 0.1, 0, 0, 0], [0.3, -0.2, 0, 0, 0]])
    position = legs.posed(np.zeros((1, 2, 16)), np.array([[before, after]]))
    places = odometer.ankles(position, np.tile(UPRIGHT, (1, 2, 1)), None, None)[0]
    reach = 0.1524 * math.cos(0.3)
    assert odometer.advance(*places) == pytest.approx([0.1 * reach, 0.05 * reach], rel=0.03)


def test_a_hip_yaw_on_one_leg_alone_is_refused():
    robot = load_robot("x_humanoid")
    lopsided = robot.biped.model_dump()
    lopsided["left"]["hip_yaw"] = None
    with pytest.raises((InputError, ValueError), match="both legs have a hip_yaw"):
        type(robot).model_validate(robot.model_dump() | {"biped": lopsided})


@pytest.mark.slow
@pytest.mark.parametrize("name", ["bioloid_gp", "x_humanoid"])
def test_a_used_unit_goes_each_way_that_it_is_steered(name):
    robot = load_robot(name)
    twists = np.array([[0.12, 0, 0], [0, 0.04, 0], [-0.06, 0, 0], [0.05, 0, -0.5]])
    run = steer(robot, resolve_policy("drive", robot), 1, 0, twists)
    assert not run.fell and not run.fault
    assert (np.abs(run.velocities - twists) < [0.03, 0.02, 0.12]).all()
    assert (run.hip_yaw > 0.05) == (name == "x_humanoid")


@pytest.mark.slow
def test_a_trial_that_the_tape_contradicts_misses_and_one_without_a_tape_confirms_nothing(make_rig, policy, tmp_path):
    gentle = policy.with_parameters({"fastest": 0.1, "fastest_turn": 0.3}).with_settings({"courses": [[[1, 0, 0]]]})
    trial = record_trial(make_rig("bioloid_gp", 1).connection(), gentle, tmp_path / "trial")
    others = tuple(event for event in trial.events if event.kind != "distance")
    assert abs(score_trial(trial).figures["tape_error"]) < 0.07
    slipped = Event(time=0.0, kind="distance", details={"distance": 0.1})
    assert score_trial(replace(trial, events=(*others, slipped))).miss > 4
    assert not score_trial(replace(trial, events=others)).conclusive


def test_easing_slows_a_hot_robot_and_pauses_it_until_it_has_cooled(bioloid):
    easing, shares = Easing(bioloid), []
    for degrees in (50, 59, 61, 63, 61, 59, 50):
        easing.update(np.where(np.arange(16) == 11, degrees, 40), np.full(16, 11.5))
        shares.append(easing.share)
        assert ("l_knee" in easing.reason) == (degrees > 57)
    assert shares == [1, 0.75, 0.5, 0, 0, 0.75, 1]


def test_easing_rides_out_one_dip_of_the_supply_but_not_a_flat_battery(bioloid):
    easing, shares = Easing(bioloid), []
    for volts in (10.5, 9.1, 10.5, *[9.1] * 5):
        easing.update(np.full(16, 40), np.full(16, volts))
        shares.append(easing.share)
    assert shares[:3] == [1, 1, 1] and shares[-1] == 0 and "Charge" in easing.reason


def test_a_robot_carries_on_only_while_it_is_driven_and_does_not_keep_falling():
    now = 0.0
    stream = VelocityStream(Limits(), lambda: now)
    answers = []
    for now, wanted in ((0.0, 0.1), (100.0, 0.0), (200.0, 0.1), (210.0, 0.1), (220.0, 0.1)):  # noqa: B007
        stream.note(Twist(wanted))
        answers.append(stream.carries_on_after_fall())
    assert answers == [True, False, True, True, False]


def served(rig, seconds, velocity, **settings):
    """Stream a velocity to a station for so long on the robot's clock. Return its events, states and refusals."""
    events, states, refusals = [], [], set()

    def tell(news):
        if isinstance(news, Event):
            events.append(news)
        elif isinstance(news, Tick) and rig.plant.time > seconds:
            station.close()
        elif isinstance(news, Tick):
            states.append(station.status.state)
            if len(states) == 1:
                station.set_torque(True)
            elif "holding" in states:
                try:
                    station.drive(*velocity)
                except InputError as error:
                    refusals.add(str(error))

    station = Station(rig.robot, StationSettings(command_timeout=5, **settings), tell)
    with contextlib.suppress(InputError):
        station.serve(replace(rig.connection(), get_up=settings.get("get_up", False)))
    return events, [state for state, before in zip(states, ["", *states], strict=False) if state != before], refusals


def test_a_clamped_velocity_says_which_limit_held_it(make_rig, policy, tmp_path):
    settings = {"policy": policy, "max_speed": 0.3, "trials": str(tmp_path)}
    events, _, refusals = served(make_rig("bioloid_gp", 1), 3.2, (-0.12, 0.9, 0.01), **settings)
    said = " ".join(event.details["reason"] for event in events if event.kind == "clamped")
    assert "speed is held to -0.08 m/s by the policy, not -0.12" in said
    assert "turn is held to 0.3 rad/s by max_turn, not 0.9" in said
    assert "sideways" not in said and not refusals


def test_the_gait_walks_on_without_the_part_to_the_side_and_says_so(make_rig, tmp_path):
    _, states, refusals = served(make_rig("bioloid_gp"), 3.0, (0.05, 0.0, 0.03), trials=str(tmp_path))
    assert states[-1] == "walking" and ["cannot step sideways" in refusal for refusal in refusals] == [True]


@pytest.mark.slow
@pytest.mark.parametrize("get_up", [True, False])
def test_a_robot_that_may_get_up_walks_on_after_a_fall(make_rig, policy, tmp_path, get_up):
    rig = make_rig("bioloid_gp", 1)
    rig.after(4.0, lambda: rig.plant.push(np.array([-12.0, 0.0])))
    events, states, refusals = served(rig, 15.0, (0.08, 0.0), policy=policy, get_up=get_up, trials=str(tmp_path))
    kinds = [event.kind for event in events if event.kind in ("fall", "get_up")]
    if get_up:
        assert kinds == ["fall", "get_up"] and states[-1] == "walking" and "limp" not in states[1:] and not refusals
    else:
        assert kinds == ["fall"] and states[-1] == "limp"


def test_a_stored_policy_that_drives_opens_whole(bioloid):
    policy = load_policy(SAMPLES / "drive_v1/drive.json", edited(bioloid))
    assert np.shape(policy.settings["slip"]) == (2, 12) and len(policy.settings["warming"]) == 16
    assert wanted_twists(policy)[0, 1] == pytest.approx([0.1, 0.0, 0.6])
