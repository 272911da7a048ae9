"""System identification: the dynamics bias, which is how a robot departs from its model, learned from its logs.

Each of these layers imports only from those after it:

1. `learn`, which turns logs into a bias, with `fit` and its steps `single_joint`, `jointed`, `hierarchy`,
   `tipping`, `guesses`, `stance`, `observe`, `polish` and `residuals`.
2. `loading`, which reads a bias file of either kind; `predicting` and `diagnosis`, which say what a bias expects.
3. `state`, the state-space bias.
4. `replaying`, `regression`, `model`, `scatter`, the three kinds of `process` and `errors`, on which both kinds build.
"""

from ukemi_sim.bias.diagnosis import Diagnosis, Finding, diagnose
from ukemi_sim.bias.learn import learn
from ukemi_sim.bias.loading import load_bias
from ukemi_sim.bias.model import Bias

__all__ = ["Bias", "Diagnosis", "Finding", "diagnose", "learn", "load_bias"]
