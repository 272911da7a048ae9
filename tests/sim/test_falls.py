import json
import math

import mujoco
import numpy as np
import pytest

from benchmarks.pushes import Scenario, run_pushed
from tests.rig import edited
from ukemi_control.falling.balance import CapturePointEstimator
from ukemi_control.falling.library import read_library
from ukemi_control.falling.mirror import Mirror
from ukemi_control.guarding import library_of
from ukemi_core.errors import InputError
from ukemi_core.trial import Header, Recorder, load_trial
from ukemi_sim.bias import Bias
from ukemi_sim.falling import impact
from ukemi_sim.falling.build import plan_falls
from ukemi_sim.falling.estimate import estimate_impact
from ukemi_sim.falling.situations import image
from ukemi_sim.falling.world import World
from ukemi_sim.report import write_report


@pytest.fixture(scope="module")
def world(bioloid):
    return World(bioloid, Bias.prior(bioloid), np.random.default_rng(0))


@pytest.fixture(scope="module")
def fall(bioloid, tmp_path_factory):
    """A guarded fall's trial, its true peaks, and those of holding."""
    path, library = tmp_path_factory.mktemp("fall") / "trial", library_of(bioloid)
    scenario = Scenario(unit=2, gait=None, pushes=((0.5, 0.4, 0.0),))
    with Recorder(path, Header(robot=bioloid)) as recorder:
        guarded = run_pushed(bioloid, scenario, "guard", library, recorder=recorder)
    held = run_pushed(bioloid, scenario, "hold", library.model_copy(update={"catches": ()}))
    return load_trial(path), guarded.peaks, held.peaks


def test_a_dropped_mass_has_the_impulse_of_its_momentum():
    velocities = np.zeros((40, 6))
    velocities[:20, 2::3] = -2.0 - 9.81 * 0.001 * np.arange(20)[:, None]
    peak = impact.measure(velocities, np.full((40, 1), -0.5), 3.0, 0.001).peak()
    assert peak.impulse == pytest.approx(3.0 * (2.0 + 9.81 * 0.029), rel=0.04)
    assert (peak.head, peak.torque) == pytest.approx((peak.impulse / 3.0 / 0.01, 0.5))


def test_the_guards_skeleton_finds_the_centre_of_mass_where_mujoco_does(world):
    model, data = world.scene.model, mujoco.MjData(world.scene.model)
    data.qpos[:7], data.qpos[world.scene.qpos] = (0, 0, 0, 1, 0, 0, 0), np.random.default_rng(1).uniform(*world.limits)
    mujoco.mj_forward(model, data)
    corners, _ = CapturePointEstimator(world.robot, world.skeleton)._shape(data.qpos[None, world.scene.qpos])
    sole = data.geom("l_sole")
    assert corners[0, :4].mean(axis=0) == pytest.approx(
        sole.xpos - 0.003 * sole.xmat[2::3] - data.subtree_com[1], abs=1e-4
    )


def test_only_a_symmetric_robot_has_mirror_images(world, bioloid):
    plan = next(plan for plan in library_of(bioloid).falls if 1 < plan.direction < 2)
    assert image(plan, world.mirror) in library_of(bioloid).falls
    assert image(plan, world.mirror).direction == -plan.direction
    assert world.mirror.pose(bioloid.pose("reach")) == pytest.approx(bioloid.pose("reach"))
    assert not Mirror(edited(bioloid, limits=(-1.0, 2.5)), world.skeleton).exists


def test_crossed_legs_overlap_and_the_shipped_plans_hardly_do(world, bioloid):
    crossed = bioloid.pose("stand")
    crossed[bioloid.indices(["l_hip_roll", "r_hip_roll"])] = -0.3, 0.3
    shipped = np.concatenate([plan.poses for plan in library_of(bioloid).falls])
    assert world.clearance.overlap(shipped).max() < 0.005 < world.clearance.overlap(crossed)


def test_the_estimate_of_one_fall_is_within_a_factor_of_two(fall):
    trial, guarded, held = fall
    estimate = estimate_impact(trial)
    assert abs(np.log2(estimate.logged.typical[:2] / guarded[:2])).max() < 1
    assert abs(np.log2(estimate.holding.typical[:2] / held[:2])).max() < 1
    assert estimate.logged.typical.head < estimate.holding.typical.head / 2
    assert estimate.mismatch < math.radians(15)
    assert "foot" in estimate.logged.contacts[0][1][0] and len(estimate.logged.contacts) > 2


def test_the_report_shows_the_fall_and_says_that_it_is_an_estimate(fall, tmp_path):
    page = write_report(fall[0].path, out=tmp_path / "page.html").read_text()
    shown = json.loads(page.split('type="application/json">')[1].split("</script>")[0])["logs"][0]["fall"]
    assert "These are estimates" in page and shown["logged"]["contacts"]
    assert max(shown["logged"]["impulse"]) < 0.7 * max(shown["holding"]["impulse"])


@pytest.mark.slow
def test_the_commands(ukemi, fall, swung):
    assert ukemi("fall", "impact", fall[0].path, "--json")["falls"][0]["estimated"]
    assert "has no fall" in ukemi("fall", "impact", swung.log, code=2)
    assert set(ukemi("fall", "show", "--json")["rises"]) == {"front", "back", "left", "right"}
    assert ukemi("fall", "get-up", "--port", "virtual+lying=0", "--json")["sides"][0] == "front"
    assert "already on its feet" in ukemi("fall", "get-up")
    assert "[fall] table" in ukemi("fall", "plan", "--robot", "pendulum", code=2)
    assert "needs falls" in ukemi("fall", "plan", "--only", "rises", code=2)


@pytest.mark.slow
def test_even_the_shortest_search_beats_holding(bioloid):
    kept = []
    policy = plan_falls(parts=["falls"], generations=1, keep=kept.append)
    directions = {round(plan.direction / math.pi * 4) for plan in read_library(bioloid, policy.settings).falls}
    assert directions >= {0, 2, 4, -2} and kept == [policy]
    assert policy.origin["cost"] < 0.85 * policy.origin["cost_before"]


@pytest.mark.slow
def test_transfer_fall_learns_and_refines_and_resumes(ukemi, tmp_path, bioloid):
    arguments = "transfer", "fall", "--max-trials", 1, "--generations", 1, "--json"
    summary = ukemi(*arguments)
    (trial,) = summary["trials"]
    assert trial["fell"] and trial["impact"]["estimated"] and trial["impact"]["impulse"] > 0.2
    refined = json.loads((tmp_path / summary["policy"]).read_text())
    assert summary["policy"].endswith("policy_002.json") and refined["origin"]["logs"]
    assert refined["settings"]["skeleton"] != library_of(bioloid).skeleton.model_dump(mode="json")
    assert ukemi(*arguments) == summary


def test_a_library_is_not_made_from_a_walk(walk_policy):
    with pytest.raises(InputError, match="needs a policy of its own"):
        plan_falls(start=walk_policy)
