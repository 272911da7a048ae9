import mujoco
import numpy as np
import pytest

from ukemi_sim.bias.state import load_state_bias
from ukemi_sim.bodies.bongoboard import contact, lagrangian, rules
from ukemi_sim.bodies.bongoboard.balance import GAINS, Balance
from ukemi_sim.logs.body_trials import find_body_trials
from ukemi_sim.virtual import bongoboard

SIZE = lagrangian.Dimensions()
GENTLE = np.array([-6.6, -4.4, -4.7, -0.1, -3.2])


@pytest.fixture(scope="module")
def gentle():
    return Balance().first_policy().model_copy(update={"parameters": dict(zip(GAINS, GENTLE.tolist(), strict=True))})


def energy_by_mujoco(state):
    model = mujoco.MjModel.from_xml_string(contact.model_xml(SIZE))
    model.opt.enableflags |= mujoco.mjtEnableBit.mjENBL_ENERGY.value
    data, ahead = mujoco.MjData(model), 1e-6 * state[3:]
    data.qpos[:] = contact.qpos_of(SIZE, state)
    data.qvel[:] = (contact.qpos_of(SIZE, state[:3] + ahead) - contact.qpos_of(SIZE, state[:3] - ahead)) / 2e-6
    mujoco.mj_forward(model, data)
    return data.energy.sum()


def test_the_energy_changes_by_the_ankles_power_alone():
    for state in np.random.default_rng(0).uniform(-1, 1, (5, 6)) * [0.5, 0.5, 0.5, 4, 4, 4]:
        rate = 1e-4 * np.concatenate([state[3:], lagrangian.acceleration(SIZE, state, 7.0)])
        power = (energy_by_mujoco(state + rate) - energy_by_mujoco(state - rate)) / 2e-4
        assert power == pytest.approx(7.0 * state[5], abs=0.01)


@pytest.mark.slow
def test_the_two_models_agree_while_nothing_slips(monkeypatch):
    monkeypatch.setattr(contact, "_ROLLING", 1e-5)
    start, unit = np.array([0.03, -0.05, 0.0, 0, 0, 0]), bongoboard.BongoboardUnit.numbered(0)
    motion, way = bongoboard.experiment(SIZE, unit, gains := rules.gains_of(GENTLE), start, np.random.default_rng(0))
    states = [start]
    for _ in range(1500):
        states.append(lagrangian.step(SIZE, states[-1][None], np.array([[rules.feedback(SIZE, gains, states[-1])]]))[0])
    assert way == rules.UPRIGHT and np.ptp(motion.position[:1501], axis=0).min() > 0.02
    assert np.abs(np.array(states)[:, :3] - motion.position[:1501]).max() < 0.003


def test_each_way_of_failing_is_told_apart():
    states = [[0, 0.4, -0.4], [1.7, -1.7, 0], [1.5, -1.5, 0], [0, 0, 0.9], [0.5, 0, 0], [0, 0, 0, 31], [0.1]]
    sizes = [SIZE._replace(wheel_radius=0.05), *[SIZE] * 6]
    found = [
        rules.failure(size, np.pad(x, (0, 6 - len(x))).astype(float)) for size, x in zip(sizes, states, strict=True)
    ]
    assert found == [*range(6), rules.UPRIGHT]


def test_a_units_sensors_have_the_noise_of_its_row_in_table_13(gentle):
    motion = Balance().attempt(gentle, 12 + 6, seed=0).motion
    assert np.var(motion.position[:, 2] - motion.qpos[:, 6]) == pytest.approx(4e-6, rel=0.1)
    assert np.var(motion.velocity[1:, 2] - np.diff(motion.qpos[:, 6]) / 0.001) == pytest.approx(4e-3, rel=0.1)


@pytest.mark.slow
def test_the_bias_of_a_heavier_unit_replays_a_trial_that_it_has_not_seen(ukemi, gentle):
    gentle.save("gentle.json")
    ukemi("run", "gentle.json", "--port", "virtual:16", "--repeat", 3)
    learned = ukemi("learn", "trials/trial_001", "trials/trial_002", "--out", "bias.json", "--json")
    assert learned["error_after"] < learned["error_before"]
    before, after = (ukemi("replay", "trials/trial_003", *bias, "--json") for bias in ([], ["--bias", "bias.json"]))
    assert after["error"] < 0.9 * before["error"]
    assert "not of a robot with servos" in ukemi("refine", "walk", "--bias", "bias.json", "--out", "p.json", code=2)


@pytest.mark.slow
def test_a_transfer_learns_from_two_falls_and_resumes(ukemi, tmp_path):
    command = "transfer", "balance", "--port", "virtual:19", "--out", "one", "--json"
    assert not ukemi(*command, "--max-trials", 3)["reached"]
    summary = ukemi(*command)
    assert summary["reached"] and [trial["fell"] for trial in summary["trials"]] == [True, True, False, False]
    assert summary["policy"] == summary["trials"][2]["policy"] == summary["trials"][3]["policy"]
    assert "ankle.velocity" in (tmp_path / "one" / "report.html").read_text()
    assert ukemi("refine", "balance", "--bias", summary["bias"], "--out", "again.json", "--json")["cost"] < 200


@pytest.mark.parametrize(("cost", "first"), [(1.0, 0), (1000.0, 2)])
def test_only_a_failed_search_forgets_the_trials_before_it(cost, first, tmp_path, monkeypatch):
    limp = Balance().first_policy().model_copy(update={"origin": {"cost": cost}})
    monkeypatch.setattr(Balance, "search", lambda *_: limp)
    done = Balance().transfer(tmp_path, max_trials=5)
    trials = find_body_trials([tmp_path])
    assert len(trials) == 5 and not done.finished
    assert [log.digest for log in load_state_bias(done.latest_bias).logs] == [one.digest for one in trials[first:4]]
