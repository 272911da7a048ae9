"""Posture by reinforcement. Never change a sample: add a folder."""

import json
import subprocess
import sys
from dataclasses import replace

import mujoco
import numpy as np
import pytest

from tests.rig import SAMPLES
from ukemi_control.controllers import balancer
from ukemi_control.policy import load_policy
from ukemi_control.representations.boxes import Table, read_table
from ukemi_control.tasks import get_task
from ukemi_core.errors import InputError
from ukemi_sim.bias import Bias
from ukemi_sim.bodies.stander import standing
from ukemi_sim.bodies.stander.model import EXTENSION, FLEXION, stander_xml
from ukemi_sim.bodies.stander.posture import StanderPosture
from ukemi_sim.bodies.stander.practice import has_learned, learn_to_stand
from ukemi_sim.bodies.stander.standing import Pulse, Stander
from ukemi_sim.reinforcement import learner
from ukemi_sim.reinforcement.learner import FAILED, ActorCritic, learn_all
from ukemi_sim.reinforcement.pupil import LearningBalancer
from ukemi_sim.scoring import scorer_of
from ukemi_sim.search import refine

V1 = SAMPLES / "posture_v1"


def test_the_learner_follows_the_papers_equations():
    random, table = np.random.default_rng(0), Table.empty({"only": np.arange(29)}, ("a", "b"))
    actor, critic = np.zeros((30, 2)), np.zeros(30)
    for _ in range(5):
        own, eligible, visited = ActorCritic.of(table), np.zeros((30, 2)), np.zeros(30)
        boxes = [*(np.arange(400) // 14 + random.integers(2, size=400)), FAILED, FAILED]
        for last, box in zip([FAILED, *boxes], boxes, strict=False):
            effort, noise = random.uniform(-1, 1, (1, 2)), random.normal(size=(1, 2))
            spikes = learn_all(own, np.array([box]), effort, noise)[0]
            if last != FAILED:
                here = np.arange(30) == last
                eligible = learner.DELTA * eligible + (1 - learner.DELTA) * np.outer(here, effort)
                visited = learner.LAMBDA * visited + (1 - learner.LAMBDA) * here
                surprise = (-1 if box == FAILED else learner.GAMMA * critic[box]) - critic[last]
                actor, critic = actor + learner.ALPHA * surprise * eligible, critic + learner.BETA * surprise * visited
            assert (spikes == (box != FAILED) * np.sign(table.actor[box] + noise[0])).all()
    assert critic.min() < -0.3 and np.abs(actor).max() > 50
    assert table.critic == pytest.approx(critic, abs=1e-3) and table.actor == pytest.approx(actor, abs=0.1)


def test_the_stander_has_the_papers_masses_and_lengths():
    model = mujoco.MjModel.from_xml_string(stander_xml(120.0))
    assert model.body_mass[1:] == pytest.approx([2.0, 6.32, 20.67, 44.0], rel=0.07)
    assert np.diff(model.jnt_pos[:, 2]) == pytest.approx([0.434, 0.422], rel=0.03)


def test_compiled_boxes_are_the_tables_also_with_uneven_edges():
    table = Table.empty({**standing.EMPTY.edges, "thigh_speed": [0.0]}, standing.EMPTY.outputs)
    edges = np.array([np.pad(row, (0, 5 - len(row)), constant_values=np.inf) for row in table.edges.values()])
    states = np.random.default_rng(0).uniform(-1, 1, (200, 2, 3)) * [[0.13], [1.0]]
    signals = (states * [1, -1, 1]).cumsum(axis=2).swapaxes(1, 2).reshape(-1, 6)
    assert [standing._box(*state, edges) for state in states] == table.boxes(signals).tolist()
    assert standing._box(np.array([0.3, 0.0, 0.15]), np.zeros(3), edges) == FAILED


def test_muscles_lag_and_the_table_sees_late():
    table, runs = standing.EMPTY.copy(), []
    table.actor[:] = 1, -1, 1
    table.actor.reshape(-1, 6, 3, 3)[:, 4:, :, 2] = -1  # The hip extends once the trunk leans by 4°.
    for delay in (0.0, 0.02):
        runs.append(Stander(120.0, delay).stand(table, 1.0, np.random.default_rng(0)).torques)
    assert runs[0][4] == pytest.approx((1 - 1 / np.e) * np.array([FLEXION[0], -EXTENSION[1], FLEXION[2]]))
    first, late = ((np.diff(torques[:, 2]) < 0).argmax() for torques in runs)
    assert first > 5 and late - first == 5


def test_the_stander_learns_from_failure_and_adapts_to_a_locked_knee():
    random, table, locked = np.random.default_rng(1), standing.EMPTY.copy(), Stander(120.0, 0.008, locked_knee=True)
    lasted = learn_to_stand(Stander(120.0, 0.008), table, 1200, random)
    assert has_learned(lasted) and max(lasted[:10]) < 5
    assert has_learned(learn_to_stand(locked, table, 476, random))
    assert np.abs(locked.stand(table, 2.0, random, Pulse((0, 1, 0), 0.2)).angles[:, 1]).max() < 0.005


def test_a_stored_stander_v1_stands_a_pulse_but_not_every_pulse(ukemi):
    (trial,) = ukemi("run", V1 / "stander.json", "--out", "stood", "--json")["trials"]
    assert trial["met"] and trial["upright"] == pytest.approx(20) and 0.4 < trial["first_component"] < 1
    ukemi("report", "stood")
    body, policy = StanderPosture(), load_policy(V1 / "stander.json")
    pulses = {"pulse": np.array([0.3, -0.3, -1.0]), "pulse_duration": np.array([0.2, 0.2, 1.0])}
    assert body.simulate(policy, body.values(policy, pulses), 0).fell.tolist() == [False, False, True]
    assert body.attempt(body.first_policy(), 0, 0).fell[0]


@pytest.mark.slow
def test_a_stored_bioloid_v1_bends_its_knees_through_the_bus_where_an_empty_table_falls(ukemi):
    (trial,) = ukemi("run", V1 / "bioloid.json", "--port", "virtual:3", "--json")["trials"]
    assert trial["met"] and trial["tipping"] < np.radians(3)
    assert ukemi("run", "posture", "--port", "virtual:3", "--json")["trials"][0]["fell"]


def test_a_robot_builds_the_balancer_with_numpy_alone():
    script = f"""import sys
from ukemi_control.deploy import load_policy, load_robot
load_policy({str(V1 / "bioloid.json")!r}, load_robot())
print(sorted({{"mujoco", "numba", "scipy", "ukemi_sim"}} & set(sys.modules)))"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "[]"


def test_still_knees_miss_the_goal_and_a_pupil_learns_only_from_tipping(bioloid):
    task, bias = get_task("posture"), Bias.prior(bioloid)
    policy, rollouts = task.first_policy(bioloid).with_parameters({"period": 2.0}), scorer_of(bioloid, bias).rollouts
    still = rollouts.run(policy.with_parameters({"depth": 0.0}), bias.dynamics())
    assert task.score(bioloid, policy.with_parameters({"depth": 0.0}), still).miss[0] < 1
    assert task.score(bioloid, policy, still).miss[0] > 2
    leaning = replace(still, position=still.position + np.outer(still.time, bioloid.pose("stand") == -0.5) * 0.1)
    assert task.score(bioloid, policy, leaning).figures["tipping"][0] == pytest.approx(0.2, abs=0.06)

    for depth, fails in ((0.0, False), (0.8, True)):
        own, table = policy.with_parameters({"depth": depth}), balancer.EMPTY.copy()
        table.actor[:, 0] = np.tile([-50.0, 50.0], 24) * (not fails)
        before, pupil = table.actor.copy(), LearningBalancer(bioloid, own, table, np.random.default_rng(0))
        outcome = rollouts.run(own, bias.dynamics(), controller=pupil, given_up=pupil.has_failed)
        assert outcome.fell[0] == (table.actor != before).any() == (outcome.time[-1] < 2) == fails
        pupil.fail()
        assert table.critic.min() < 0


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"version": 2}, "version"),
        ({"outputs": ["hip"]}, "other signals or outputs"),
        ({"edges": {"shank": [0.1, 0.0], "trunk": [0.0], "trunk_speed": [0.0]}}, "must rise"),
        ({"edges": {name: list(range(32)) for name in balancer.EMPTY.edges}}, "limit is 20000"),
        ({"weights": {"48": [1.0, 0.0]}}, "boxes from 0 to 47"),
        ({"weights": {"-1": [1.0, 0.0]}}, "boxes from 0 to 47"),
        ({"weights": {"3": [1.0]}}, "2 numbers each"),
        ({"weights": {"3": [1e300, 0.0]}}, "weights"),
    ],
)
def test_a_damaged_table_is_refused(change, words):
    with pytest.raises(InputError, match=f"{words}.*ukemi refine posture"):
        read_table(load_policy(V1 / "bioloid.json").plan | change, balancer.EMPTY)


def test_a_table_survives_its_file_whatever_the_order_of_its_keys():
    table = read_table(load_policy(V1 / "bioloid.json").plan, balancer.EMPTY)
    plan = json.loads(json.dumps(table.as_plan()))
    again = read_table(plan | {"edges": dict(reversed(plan["edges"].items()))}, balancer.EMPTY)
    assert table.actor.any() and (again.actor == table.actor).all() and list(again.edges) == list(table.edges)


def test_wrong_methods_robots_and_settings_are_refused(bioloid):
    for arguments in ({}, {"robot": "stander"}):
        with pytest.raises(InputError, match="actor-critic"):
            refine("posture", method="cma-es", **arguments)
    with pytest.raises(InputError, match="needs an IMU"):
        refine("posture", robot=bioloid.model_copy(update={"imu": None}))
    with pytest.raises(InputError, match="locked_knee"):
        StanderPosture().run(StanderPosture().first_policy().with_settings({"locked_knee": "left"}))


@pytest.mark.slow
def test_a_transfer_learns_the_bioloids_table_and_the_standers(ukemi):
    found = ukemi("transfer", "posture", "--port", "virtual:2", "--out", "bioloid", "--json")
    assert found["reached"] and load_policy(found["policy"]).origin["method"] == "actor-critic"
    found = ukemi("transfer", "posture", "--robot", "stander", "--out", "stander", "--json")
    assert found["reached"] and [trial["upright"] for trial in found["trials"]] == pytest.approx([20] * 5)
