"""A bias holds ratios to a data sheet. One that was learned while its servo had none keeps its meaning."""

import pytest

from tests.rig import SAMPLES
from ukemi_sim.bias import Bias, load_bias
from ukemi_sim.logs import LogOptions, load_logs
from ukemi_sim.replay import replay

SAMPLE = SAMPLES / "guessed_servo_v1"


def log_of(servo):
    return load_logs(SAMPLE / "log.csv", options=LogOptions(servo=servo, angle_unit="rad"))


def test_the_releases_bias_of_an_sts3215_replays_as_it_did():
    bias = load_bias(SAMPLE / "bias.json")
    assert bias.outdated_servos == {"STS3215"}
    assert replay(log_of("STS3215"), bias=bias)[0].error == pytest.approx(bias.error_after, rel=0.02)


def test_a_new_bias_names_the_servos_that_it_had_to_guess():
    for servo, guessed in (("STS3215", ()), ("STS3032", ("STS3032",))):
        prior = Bias.prior(log_of(servo)[0].robot)
        assert prior.guessed_servos == guessed
        assert not prior.outdated_servos
