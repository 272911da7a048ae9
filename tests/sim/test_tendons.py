import numpy as np
import pytest

from benchmarks import tendon_tracking
from tests.sim.test_report import embedded
from ukemi_control.tasks import Pose, Trace
from ukemi_control.tendons.atlas import Atlas
from ukemi_core.errors import InputError
from ukemi_core.robot import load_robot
from ukemi_sim.bias import load_bias
from ukemi_sim.replay import replay
from ukemi_sim.search import starting_policy
from ukemi_sim.tendons.equilibria import Equilibria
from ukemi_sim.tendons.ideal import IdealRig
from ukemi_sim.tendons.poses import PoseFinder
from ukemi_sim.tendons.survey import survey_ideal
from ukemi_sim.transfer import transfer
from ukemi_sim.virtual.rig import RigUnit


def test_the_shipped_atlas_holds_the_tip_on_the_shipped_circle(finger):
    policy = Trace().first_policy(finger)
    atlas, points = policy.build(finger).atlas, np.array(Trace.path(policy).positions)[::8]
    activation, travel = np.transpose([atlas.equilibrium(point)[0] for point in points], (1, 0, 2))
    found = Equilibria.under(IdealRig(finger), activation)
    assert np.linalg.norm(found.position_in_base - points, axis=1).max() < 0.001
    assert found.travel == pytest.approx(travel, abs=2e-4)


def test_each_part_of_the_tracker_can_be_switched_off_and_all_together_do_best(finger):
    atlas = Atlas(finger, survey_ideal(IdealRig(finger), tendon_tracking.TIMESTEP, np.random.default_rng(0)))
    task = tendon_tracking.Circle(np.array([0.052, 0, -0.046]), np.array([1.0, 1, -1]), 0.012, 1.0)
    gains = {"proportional": 1.0, "derivative": 1.0, "effort": 1e-4, "change": 1e-2}
    rows = [gains | tendon_tracking.switches(variant) for variant in range(5)]
    errors = tendon_tracking.trace(finger, atlas, task, rows, laps=1).errors.mean(axis=1)
    assert len(set(errors.round(8))) == 5
    assert errors[-1] < min(0.0002, errors[:-1].min() / 3)


def test_kriging_and_the_local_search_find_a_pose_of_the_skin():
    finder = PoseFinder(IdealRig(load_robot("tendon_skin")), np.random.default_rng(0), samples=40, good_enough=1e-7)
    activation = np.array([[1.0, 0, 0.4, 0, 0, 0.7, 0]])
    pose = finder.settle(activation).position_in_base.reshape(1, -1, 3)
    guess = finder.regress(pose)
    assert 1e-4 < np.abs(guess - activation).max() < 0.05
    assert finder.search(pose, guess).equilibria.activation == pytest.approx(activation, abs=1e-5)


@pytest.mark.slow
def test_the_finger_reaches_poses_from_a_file_and_names_one_that_it_cannot(finger, tmp_path, monkeypatch):
    (tmp_path / "poses.csv").write_text("tip.x [mm],tip.y [mm],tip.z [mm]\n50,5,-50\n")
    (pose,) = starting_policy(Pose(), finger, None, tmp_path / "poses.csv").settings["poses"]
    reached = Equilibria.under(IdealRig(finger), np.array([pose["activation"]])).position_in_base
    assert reached[0] == pytest.approx([0.05, 0.005, -0.05], abs=2e-4)
    monkeypatch.setattr("ukemi_sim.tendons.policies._REACHING_SAMPLES", 100)  # No number of them would get there.
    (tmp_path / "poses.csv").write_text("tip.x,tip.y,tip.z\n0.2,0,0\n")
    with pytest.raises(InputError, match="Pose 1 is out of reach"):
        starting_policy(Pose(), finger, None, tmp_path / "poses.csv")


@pytest.mark.slow
def test_a_transfer_learns_each_tendon_and_cuts_the_error(finger, trace_policy, tmp_path):
    experiment = transfer(
        "trace", tmp_path, robot=finger, port="virtual:3", start=trace_policy, max_trials=2, generations=4
    )
    first, second = (done.result.figures["error"] for done in experiment.rounds)
    assert second < min(first / 2.5, 0.001)
    bias, unseen = load_bias(experiment.latest_bias), experiment.rounds[1].trial
    assert replay(unseen, bias=bias)[0].marker_error < replay(unseen)[0].marker_error / 3
    slack = [bias.dynamics()[f"{name}.slack"][0] for name in finger.joint_names]
    assert slack == pytest.approx(RigUnit.draw(finger, 3).slack, abs=0.001)
    paths = embedded(experiment.report_path)["logs"][1]["markers"]["paths"]
    assert np.linalg.norm(np.subtract(paths["measured"], paths["target"]), axis=1).mean() == pytest.approx(
        second * 1e3, abs=0.01
    )
