"""The guard's feedback, its detector on logs, and getting up."""

import base64
import itertools
import math
from dataclasses import replace

import numpy as np
import pytest
from pydantic import ValidationError

from benchmarks import falls_real
from benchmarks.falls import passive
from benchmarks.pushes import Scenario, run_pushed
from tests.rig import SAMPLES, shared
from ukemi_control.deploy import record_trial, resolve_policy
from ukemi_control.falling.balance import CapturePointEstimator
from ukemi_control.falling.library import Reflex, read_library, reflex_inputs
from ukemi_control.falling.mirror import Mirror
from ukemi_control.falling.reflexes import ReflexState, respond
from ukemi_control.guarding import guard_policy, library_of
from ukemi_control.loop import ControlLoop
from ukemi_control.policy import load_policy
from ukemi_control.safety import has_fallen
from ukemi_core.errors import HardwareError, InputError
from ukemi_core.types import Observation
from ukemi_sim.falling.check import check_falls
from ukemi_sim.optimisers.episodes import Episodes
from ukemi_sim.optimisers.ppo import ProximalPolicy, first_layers


@pytest.fixture(scope="module")
def library(bioloid):
    return library_of(bioloid)


@pytest.mark.parametrize("seed", range(20))
def test_a_reflex_keeps_its_layers_to_half_precision(seed):
    random = np.random.default_rng(seed)
    sizes = random.integers(1, 7, random.integers(2, 6))
    layers = [random.normal(size=(inputs + 1, outputs)) for inputs, outputs in itertools.pairwise(sizes)]
    stored = Reflex.model_validate_json(Reflex.of(layers).model_dump_json())
    assert all(np.allclose(*pair, rtol=1e-3, atol=1e-4) for pair in zip(stored.layers(), layers, strict=True))


@pytest.mark.parametrize(
    "weights", ["no base64!", "AAAA", base64.b64encode(np.full(4, np.nan, "<f2").tobytes()).decode()]
)
def test_broken_weights_are_refused(weights):
    with pytest.raises(ValidationError):
        Reflex(sizes=(1, 2), weights=weights)


def test_a_reflex_for_another_robot_is_refused(bioloid):
    other = Reflex.of([np.zeros((reflex_inputs(20) + 1, 20))]).model_dump()
    with pytest.raises(InputError, match="reflex for another number of joints"):
        read_library(bioloid, guard_policy(bioloid).settings | {"fall_reflex": other})


def shift_in(robot, library, reflex, position, orientation, spin):
    joints = dict.fromkeys(("position", "velocity", "load", "age", "stale"), position[None])
    imu = {"orientation_torso_in_world": orientation[None], "angular_velocity_in_torso": spin[None]}
    observation = Observation(time=0.0, **joints, **imu)
    sway = CapturePointEstimator(robot, library.skeleton).update(observation)
    state = ReflexState(robot, library.skeleton, 1)
    state.begin(np.array([True]), sway.velocity)
    state.follow(respond(reflex.layers(), state.inputs(observation, sway, robot.pose("stand")[None], np.array([0.1]))))
    return state.shift[0]


def test_a_fall_to_the_right_gets_the_mirror_image_of_one_to_the_left(bioloid, library):
    mirror = Mirror(bioloid, library.skeleton)
    position = bioloid.pose("stand") + np.random.default_rng(0).normal(0, 0.1, 16)
    orientation, spin = np.array([0.98, -0.17, 0.1, 0.0]), np.array([-2.0, 1.0, 0.5])
    left = shift_in(bioloid, library, library.fall_reflex, position, orientation, spin)
    image = mirror.pose(position), orientation * [1, -1, 1, -1], spin * [-1, 1, -1]
    assert np.abs(left).max() > 0.01
    assert shift_in(bioloid, library, library.fall_reflex, *image) == pytest.approx(mirror.pose(left), abs=1e-6)


def test_a_stored_reflex_answers_as_it_did_when_it_was_made(bioloid):
    library = read_library(bioloid, load_policy(SAMPLES / "drive_v1/fall.json").settings)
    state = bioloid.pose("rest"), np.array([0.98, -0.17, 0.1, 0.0]), np.array([-2.0, 1.0, 0.5])
    assert library.still_catch_margin == -0.1
    assert shift_in(bioloid, library, library.fall_reflex, *state)[:3] == pytest.approx(
        [-0.09699, -0.02217, -0.03481], abs=1e-4
    )


def test_ppo_finds_the_feedback_that_costs_least():
    """The cost is the squared error of an action that should be half of the input, with a lag of one tick."""
    random = np.random.default_rng(0)
    learner = ProximalPolicy(first_layers((1, 8, 1), random), 1, random)
    for _ in range(40):
        inputs = random.normal(size=(64, 4, 1))
        actions = respond(learner.layers, inputs) + 0.3 * random.normal(size=inputs.shape)
        errors = np.pad((actions - inputs / 2)[:, :-1] ** 2, [(0, 0), (1, 0), (0, 0)])
        learner.learn(Episodes(inputs, 0 * inputs, actions, errors[..., 0], np.ones((64, 4), bool)), 0.3, 0.05)
    assert respond(learner.layers, np.array([[-1.0], [1.0]]))[:, 0] == pytest.approx([-0.5, 0.5], abs=0.15)


@pytest.mark.slow
@pytest.mark.parametrize("direction", [0.0, math.pi])
def test_a_standing_robot_is_caught_after_a_push_a_fifth_stronger_than_topples_it(bioloid, library, direction):
    def pushed(strength, method, library):
        return run_pushed(bioloid, Scenario(5, None, ((0.6, strength, direction),)), method, library, metered=False)

    least = next(
        strength for strength in np.arange(0.14, 0.3, 0.01) if pushed(strength, "hold", passive(library)).toppled
    )
    run = pushed(1.2 * least, "guard", library)
    assert run.catches and not run.toppled and math.isinf(run.alarm)


@pytest.mark.slow
def test_the_check_finds_the_fall_that_the_guard_saw_even_without_accelerometer_and_library(
    make_rig, walk_policy, walked, swung, tmp_path, ukemi
):
    trial = record_trial(make_rig("bioloid_gp", fault=["push=90@3.5"]).connection(), walk_policy, tmp_path / "trial")
    fell, stayed_up = ukemi("fall", "check", trial.path, walked.log, "--json")["logs"]
    (fall,) = fell["falls"]
    assert fall["time"] == pytest.approx(trial.event("fall").time, abs=0.03) and math.sin(fall["direction"]) > 0.7
    assert not stayed_up["falls"] and stayed_up["watched"] > 4.9
    (blind,) = check_falls(replace(trial, acceleration_in_torso=None), guard="none")
    assert [alarm.time for alarm in blind.alarms] == [fall["time"]]
    assert "quiet" in ukemi("fall", "check", walked.log)
    assert "is for bipeds" in ukemi("fall", "check", swung.log, code=2)
    with pytest.raises(InputError, match="no attitude"):
        check_falls(replace(trial, orientation_torso_in_world=None))


@pytest.mark.slow
def test_sigmabans_real_falls_are_seen_early_and_nothing_else_is():
    shared("sigmaban")
    checks = falls_real.measure().checks
    assert len(checks) == 2 and all(check.met for check in checks)


@pytest.mark.slow
def test_it_rises_from_its_back_without_rolling_over(make_rig):
    assert ControlLoop(make_rig("bioloid_gp", 1, ["lying=180"]).connection().chain).get_up() == ["back"]


@pytest.mark.slow
def test_getting_up_does_not_sag_a_weak_battery_into_a_stop(make_rig, monkeypatch):
    def get_up():
        rig = make_rig("bioloid_gp", 3, ["lying=180", "supply=10.0"])
        ControlLoop(rig.connection().chain).get_up()

    get_up()
    monkeypatch.setattr("ukemi_control.safety.SupplyGovernor.supervise", lambda *_: None)
    with pytest.raises(HardwareError, match="supply is down"):
        get_up()


@pytest.mark.slow
@pytest.mark.parametrize("at", [3.2, 3.3, 3.4, 3.5])
def test_a_walk_that_loses_its_imu_stays_up_at_any_phase_of_a_step(make_rig, bioloid, at):
    rig = make_rig("bioloid_gp", fault=[f"silent=200@{at}"])
    with pytest.raises(HardwareError, match="blind"):
        ControlLoop(rig.connection().chain).run(resolve_policy("walk", bioloid).build(bioloid), 5.0)
    assert not has_fallen(rig.plant.data.qpos[3:7])
