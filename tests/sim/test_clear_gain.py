import numpy as np

from ukemi_sim.falling.training import is_clear_gain


def test_a_reflex_is_kept_only_for_a_gain_that_luck_does_not_explain():
    random = np.random.default_rng(0)
    before = random.uniform(1, 3, 200)
    by_luck = [is_clear_gain(before, before + random.normal(0, 0.5, 200)) for _ in range(200)]
    assert np.mean(by_luck) < 0.06
    assert is_clear_gain(before, 0.9 * before + random.normal(0, 0.5, 200))
    assert not is_clear_gain(before[:1], before[:1] / 2)
