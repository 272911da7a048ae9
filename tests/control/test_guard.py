import json
import math
from dataclasses import replace

import numpy as np
import pytest

from benchmarks.pushes import Scenario, run_pushed
from tests.rig import bench_of
from ukemi_control.connection import notes_on
from ukemi_control.deploy import record_trial, resolve_policy, score_trial
from ukemi_control.falling.library import read_library
from ukemi_control.falling.selection import PlanSelector
from ukemi_control.guarding import guard_policy, guarded, library_of
from ukemi_control.loop import ControlLoop
from ukemi_control.safety import has_fallen
from ukemi_core.errors import HardwareError, InputError, Stopped
from ukemi_core.trial import load_trial


@pytest.fixture(scope="module")
def library(bioloid):
    return library_of(bioloid)


def is_down(rig):
    return bool(has_fallen(rig.plant.data.qpos[3:7]))


def kinds(trial):
    return [event.kind for event in trial.events if event.kind != "catch"]


@pytest.mark.slow
@pytest.mark.parametrize("degrees", [0, 90, 180, -90])
def test_a_fall_is_noticed_softened_recorded_and_ends_limp(make_rig, walk_policy, tmp_path, degrees):
    rig = make_rig("bioloid_gp", fault=[f"push={degrees}@3"])
    trial = record_trial(rig.connection(), walk_policy, tmp_path / "trial")
    fall = trial.event("fall")
    assert kinds(trial) == ["fall", "end"]
    assert math.cos(fall.details["direction"] - math.radians(degrees)) > 0.7
    assert not has_fallen(trial.orientation_torso_in_world[np.searchsorted(trial.time, fall.time)])
    assert trial.duration > fall.time + 0.8
    assert (trial.effort[0] == 1).all() and (trial.effort[-1] == 0).all()
    assert rig.limp
    assert all(rig.devices[j.id]["torque_limit"] == rig.devices[j.id]["max_torque"] for j in rig.robot.joints)


@pytest.mark.slow
@pytest.mark.parametrize("direction", [0.1, 3.0])
def test_the_guard_lands_more_softly_than_holding(bioloid, library, direction):
    scenario = Scenario(unit=5, gait=None, pushes=((0.3, 0.38, direction),))
    held = run_pushed(bioloid, scenario, "hold", library.model_copy(update={"catches": ()}))
    assert held.toppled and held.touchdown - held.alarm > 0.15
    assert (run_pushed(bioloid, scenario, "guard", library).peaks[:2] < 0.7 * held.peaks[:2]).all()


def test_a_light_push_is_no_fall(bioloid, library):
    pushes = tuple((0.3 + turn, 0.08, turn * math.pi / 2) for turn in range(4))
    run = run_pushed(bioloid, Scenario(unit=5, gait=None, pushes=pushes), "guard", library, metered=False)
    assert not run.toppled and math.isinf(run.alarm)


@pytest.mark.slow
def test_a_catch_keeps_up_a_robot_that_would_have_toppled(bioloid, library):
    def topples(strength, method, library):
        return run_pushed(bioloid, Scenario(5, None, ((0.3, strength, 0.0),)), method, library, metered=False)

    passive = library.model_copy(update={"catches": ()})
    least = next(strength for strength in np.arange(0.14, 0.3, 0.01) if topples(strength, "hold", passive).toppled)
    run = topples(least, "guard", library)
    assert run.catches and not run.toppled and math.isinf(run.alarm)


def test_a_fall_on_the_way_to_rest_is_guarded_and_recorded_without_a_gap(make_rig, walk_policy, tmp_path):
    trial = record_trial(make_rig("bioloid_gp", fault=["push=0@7"]).connection(), walk_policy, tmp_path / "trial")
    assert trial.event("fall").time > 5.0
    assert np.diff(trial.time).max() < 0.03 and trial.effort is not None


def test_a_stop_waits_for_the_landing_and_an_emergency_stop_does_not(make_rig, walk_policy):
    def time_to_limp(stop):
        rig, began = make_rig("bioloid_gp", fault=["push=0@2.5"]), []

        def tell(event):
            if event.kind == "fall":
                began.append(rig.clock.now())
                stop(loop)

        loop = ControlLoop(rig.connection().chain, tell=tell)
        with pytest.raises(Stopped):
            loop.run(walk_policy.build(rig.robot), 5.0)
        assert rig.limp
        return rig.clock.now() - began[0]

    assert time_to_limp(ControlLoop.emergency_stop) < 0.3 < 0.8 < time_to_limp(ControlLoop.stop)


def test_without_the_guard_a_fall_only_releases_torque(make_rig, walk_policy, tmp_path):
    rig = make_rig("bioloid_gp", fault=["push=0@2.5"])
    robot = guarded(rig.robot, "none")
    trial = record_trial(rig.connection(robot), walk_policy, tmp_path / "trial")
    assert trial.effort is None and trial.event("fall").time == pytest.approx(trial.duration, abs=0.03)
    assert rig.limp and "guard is off" in notes_on(robot, "virtual", None)[0]


@pytest.mark.parametrize(("fault", "cause"), [("silent=200@2.5", "stopped answering"), ("frozen@2.5", "frozen")])
@pytest.mark.parametrize("task", ["walk", "fall"])
def test_a_blind_guard_says_so_and_the_robot_goes_to_rest(make_rig, tmp_path, fault, cause, task):
    rig = make_rig("bioloid_gp", fault=[fault])
    rig.plant.topple = lambda: None
    with pytest.raises(HardwareError, match=f"IMU.*{cause}.*guard was blind"):
        record_trial(rig.connection(), resolve_policy(task, rig.robot), tmp_path / "trial")
    assert kinds(load_trial(tmp_path / "trial")) == ["blind", "fault"]
    assert rig.limp and not is_down(rig)
    assert rig.angles == pytest.approx(rig.robot.pose("rest"), abs=0.2)


def test_without_an_imu_the_guard_is_off_and_says_so(bioloid):
    blind = bioloid.model_copy(update={"imu": None})
    assert library_of(blind) is None and "no IMU" in notes_on(blind, "virtual", None)[0]
    with pytest.raises(InputError, match="needs an IMU"):
        resolve_policy("fall", blind)
    with pytest.raises(InputError, match="needs legs and an IMU"):
        guarded(blind, bioloid.guard)


@pytest.mark.slow
@pytest.mark.parametrize("degrees", [0, 180, 90, -90])
def test_it_gets_up(make_rig, degrees):
    rig = make_rig("bioloid_gp", unit=4, fault=[f"lying={degrees}"])
    rig.wait(0.5)
    loop = ControlLoop(rig.connection().chain)
    assert loop.is_lying()
    assert loop.get_up()[-1] in {0: ["front"], 180: ["back"]}.get(degrees, ["front", "back"])
    assert rig.limp and not is_down(rig) and rig.plant.data.qpos[2] > 0.2


@pytest.mark.slow
def test_a_robot_that_cannot_get_up_gives_up_limp(make_rig, library):
    rig = make_rig("bioloid_gp", fault=["lying=0"])
    loop, still = (
        ControlLoop(rig.connection().chain),
        library.rises["front"].model_copy(update={"times": (0.1,), "poses": (library.lying,)}),
    )
    loop.library = library.model_copy(update={"rises": {"front": still}})
    with pytest.raises(HardwareError, match="did not get up in 5 moves"):
        loop.get_up()
    assert rig.limp


@pytest.mark.slow
def test_with_leave_a_fallen_robot_gets_up_for_its_next_trial(make_rig, walk_policy, tmp_path):
    rig, asked = make_rig("bioloid_gp", fault=["push=180@2.5"]), []
    connection = replace(rig.connection(), get_up=True)
    assert record_trial(connection, walk_policy, tmp_path / "first").fell
    connection.operator.place = lambda instruction: pytest.fail("It was placed by hand.")
    connection.operator.go_ahead = lambda question: asked.append(question) or len(asked) > 1
    with pytest.raises(Stopped, match="no go-ahead"):
        record_trial(connection, walk_policy, tmp_path / "second")
    assert is_down(rig) and asked[0].startswith("Get up and run walk")
    result = score_trial(record_trial(connection, walk_policy, tmp_path / "second"))
    assert not result.fell and result.estimated


def test_the_nearest_plan_is_chosen(library):
    plan = library.falls[0]
    situations = [(0, 0.3, "both"), (0, 0.9, "both"), (0, 0.3, "left"), (math.pi, 0.3, "both"), (-1.5, 0.3, "both")]
    shelf = PlanSelector([plan.model_copy(update={"direction": d, "speed": v, "stance": s}) for d, v, s in situations])
    velocities = np.array([[0.3, 0], [0.8, 0.1], [0.3, 0], [-0.3, -0.01], [0.05, -0.4]])
    assert shelf.choose(velocities, np.array([0, 0, 1, 0, 2])).tolist() == [0, 1, 2, 3, 4]
    assert shelf.covers(np.array([[0, 1], [0, -1]])).tolist() == [False, True]


@pytest.mark.parametrize(
    ("servo", "keys"),
    [
        ("AX-12A", {}),
        ("MX-28", {}),
        ("XL-320", {}),
        ("XL430", {}),
        ("XM430", {"stiffness": 3.0}),
        ("XL430", {"stiffness": 2.0}),
    ],
)
def test_every_family_softens_and_recovers(make_rig, servo, keys):
    rig = make_rig(bench_of(servo, **keys))
    chain = rig.connection().chain
    chain.enable_torque()

    def reached(effort):
        for _ in range(60):
            chain.read()
            chain.soften(effort)
            chain.write_goals(np.array([1.5]))
            rig.wait(0.02)
        return rig.angles[0]

    assert reached(np.array([0.02])) < 0.4 < 1.0 < reached(None)


def test_softening_does_not_undo_a_shutdown(make_rig):
    rig = make_rig(fault=["overload=1@0.3"])
    chain = rig.connection().chain
    chain.enable_torque()
    for _ in range(30):
        faults = chain.read().faults
        chain.soften(np.array([0.5]))
        rig.wait(0.02)
    assert faults == (("overload",),) and rig.devices[1]["torque_limit"] == 0


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda s: s["falls"][0]["poses"][0].pop(), "16 joints throughout"),
        (lambda s: s["falls"][0]["times"].reverse(), "times must increase"),
        (lambda s: s["falls"][0]["times"].__setitem__(-1, 60.0), "limit is 2.5"),
        (lambda s: s["falls"][0]["efforts"][0].__setitem__(0, 1.5), "less than or equal to 1"),
        (lambda s: s["falls"][0]["poses"].pop(), "a row of poses"),
        (lambda s: s["falls"].clear(), "at least 1 item"),
        (lambda s: s["skeleton"]["segments"][0].update(parent=0), "do not form a tree"),
        (lambda s: s["rises"].update(head=s["rises"]["front"]), "rises.head"),
    ],
)
def test_a_bad_library_is_refused_by_its_cause(bioloid, change, cause):
    settings = json.loads(json.dumps(guard_policy(bioloid).settings))
    change(settings)
    with pytest.raises(InputError, match=cause):
        read_library(bioloid, settings)


def test_a_wrong_guard_is_refused_before_anything_moves(ukemi, walk_policy, tmp_path):
    walk_policy.save(tmp_path / "walk.json")
    assert "no library of falls" in ukemi("run", "walk", "--guard", "walk.json", code=2)
    assert "--guard none" in ukemi("run", "walk", "--guard", "missing.json", code=2)
    assert not (tmp_path / "trials").exists()
