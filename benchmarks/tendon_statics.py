"""Reaching with the finger and posing the skin, on their exact models: the thesis's chapters 4 and 3."""

import itertools
import time
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from sklearn.ensemble import RandomForestRegressor
from sklearn.neural_network import MLPRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from ukemi_core.robot import load_robot
from ukemi_core.types import Array
from ukemi_sim.tendons.equilibria import SAMPLES, Equilibria, Reacher, fill
from ukemi_sim.tendons.ideal import IdealRig
from ukemi_sim.tendons.poses import SAMPLES as POSE_SAMPLES
from ukemi_sim.tendons.poses import PoseFinder

TARGETS = 500


def reaching(seed: int, quick: bool) -> dict[str, dict[str, float]]:
    """Return each method's mean miss [m], and its times to train and to answer one query [s].

    Half the targets are where unseen activations bring the tip. The others lie evenly throughout the workspace.
    """
    rig = IdealRig(load_robot("tendon_finger"))
    random = np.random.default_rng([seed, 4])
    count = 10 if quick else TARGETS // 2
    reacher = Reacher.sample(rig, random, 500 if quick else SAMPLES)
    grid = fill(rig, 0.012 if quick else 0.003).position_in_base
    targets = np.vstack(
        [Equilibria.sample(rig, count, random).position_in_base, random.choice(grid, count, replace=False)]
    )
    known = reacher.equilibria

    def fitted(model: Any) -> Callable[[Array], Array]:
        with warnings.catch_warnings(action="ignore"):  # A smoke run's network does not converge.
            return model.fit(known.position_in_base, known.activation).predict

    network = MLPRegressor(
        hidden_layer_sizes=(10,),
        activation="tanh",
        solver="lbfgs",
        max_iter=20 if quick else 1000,
        random_state=seed % 2**32,
    )
    methods: dict[str, Callable[[], Callable[[Array], Array]]] = {
        "nearest neighbour": lambda: Reacher(known).activation,
        "random forest": lambda: fitted(RandomForestRegressor(5 if quick else 100, random_state=seed % 2**32)),
        "neural network": lambda: fitted(make_pipeline(StandardScaler(), network)),
    }
    figures = {}
    for name, train in methods.items():
        began = time.perf_counter()
        predict = train()
        trained = time.perf_counter()
        activation = np.vstack([predict(target[None]) for target in targets]).clip(0, 1)
        query = (time.perf_counter() - trained) / len(targets)
        misses = np.linalg.norm(Equilibria.under(rig, activation).position_in_base - targets, axis=1)
        figures[name] = {"error": float(misses.mean()), "training": trained - began, "query": query}
    return figures


def posing(seed: int, quick: bool) -> dict[str, dict[str, float]]:
    """Return the mean and largest pose error and the iterations of each method, over the saturated poses."""
    rig = IdealRig(load_robot("tendon_skin"))
    random = np.random.default_rng([seed, 3])
    count = len(rig.robot.joints)
    finder = PoseFinder(rig, random, 60 if quick else POSE_SAMPLES, good_enough=1e-8)
    chosen = [tendons for size in (1, 2) for tendons in itertools.combinations(range(count), size)][
        :: 28 if quick else 1
    ]
    saturated = np.array([np.isin(range(count), tendons) for tendons in chosen], dtype=float)
    poses = finder.settle(saturated).position_in_base.reshape(len(chosen), -1, 3)
    guess = finder.regress(poses)
    results = {
        "regression": (finder.settle(guess), np.zeros(1)),
        "local search": finder.search(poses, random.random(guess.shape)),
        "both": finder.search(poses, guess),
    }
    figures = {}
    for name, (found, iterations) in results.items():
        mean, largest = np.mean(finder.errors(found, poses), axis=1).tolist()
        figures[name] = {"mean": mean, "largest": largest, "iterations": float(iterations.mean())}
    return figures
