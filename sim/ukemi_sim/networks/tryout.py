"""Trying an imported network in the simulator. If it does not walk, usual mistakes in its layout are tried in turn."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ukemi_control.families import find_motor
from ukemi_control.networks.layout import Layout, Servos, Term
from ukemi_control.policy import Policy
from ukemi_control.tasks.walk import DURATION
from ukemi_core.errors import InputError
from ukemi_core.robot import Robot
from ukemi_core.types import Progress
from ukemi_sim.bias import Bias
from ukemi_sim.networks.layouts import torso_frames
from ukemi_sim.physics.dynamics import unknown_servos
from ukemi_sim.physics.scene import IMU
from ukemi_sim.scoring import scorer_of

ROBOTS = 6
"""So many simulated robots are drawn from the prior."""

_STRIDES = np.array([1.0, 2.0])  # Many networks ignore a slow command.
_LEAST_SPEED = 0.2  # A network that makes this share of the wanted speed walks.


class Tryout(NamedTuple):
    """How a network did on `ROBOTS` simulated robots."""

    standing: int
    """On how many it stayed up with a command of zero."""
    walking: int
    """On how many it stayed up with the policy's command."""
    speed: float
    """Their mean speed over a trial [m/s]."""
    walks: bool
    """Whether most stayed up and advanced, with that command or with twice that."""
    suspicion: str = ""
    """If it does not walk, the likeliest mistake."""

    @property
    def stands(self) -> bool:
        """Whether most stayed up with a command of zero."""
        return self.standing > ROBOTS / 2

    def describe(self, wanted_speed: float) -> str:
        """Return a few sentences for people, given the policy's speed [m/s]."""
        stands = "stands" if self.stands else "does not stand"
        walks = "walks" if self.walks else "does not walk"
        text = (
            f"In simulation the network {stands}, and it {walks}. Of {ROBOTS} robots, {self.standing} stay up on the "
        )
        text += f"spot, and {self.walking} when asked for {100 * wanted_speed:.3g} cm/s."
        if self.walking:
            text += f" They make {100 * self.speed:.1f} cm/s."
        return f"{text} {self.suspicion}".strip()


def try_out(robot: Robot, policy: Policy, seed: int, progress: Progress) -> Tryout:
    """Simulate a network's policy as it is, and if it does not walk, look for the likeliest mistake.

    Args:
        robot: The description.
        policy: Of the controller `network`.
        seed: Picks the simulated robots.
        progress: Hears when the search for a mistake begins.

    Returns:
        What the simulations showed.
    """
    prior = Bias.prior(robot)
    robots = prior.sample(ROBOTS, np.random.default_rng(seed))
    scorer = scorer_of(robot, prior)
    wanted = policy.value("speed")

    def merit(layout: Layout) -> float:
        """Return the median share of the wanted speed with the better command. A fall counts as -1."""
        scores = scorer.run(policy.with_settings(layout.model_dump(mode="json")), robots, {"stride": _STRIDES})
        shares = np.where(scores.fell, -1.0, scores.distance / DURATION / wanted)
        return float(np.median(shares, axis=1).max())

    layout = Layout.model_validate(policy.settings)
    scores = scorer.run(policy, robots, {"speed": np.array([0.0, wanted])})
    standing, walking = (~scores.fell).sum(axis=1).tolist()
    speed = float(scores.distance[1, ~scores.fell[1]].sum() / max(walking, 1) / DURATION)
    result = Tryout(standing, walking, speed, walks=merit(layout) >= _LEAST_SPEED)
    if result.walks:
        return result
    if guessed := unknown_servos(robot):
        suspicion = f"Ukemi has no data sheet for {', '.join(guessed)}, so its simulated servos are likely to blame."
        return result._replace(suspicion=suspicion)

    progress("It does not walk in simulation, so some usual mistakes are tried")
    merits = {}
    for change, changed in _other_layouts(layout, robot):
        try:
            merits[change] = merit(changed)
        except InputError:  # Such as a rate that the robot cannot keep.
            continue
    best = max(merits, key=merits.__getitem__)
    if merits[best] >= _LEAST_SPEED:
        return result._replace(suspicion=f"The likeliest mistake is in the layout: it walks with {best}.")
    suspicion = f"None of {len(merits)} usual mistakes explains it. Check the order of the terms and the joints, "
    return result._replace(suspicion=suspicion + "the robot's servos and supply, and the speeds it was trained for.")


def _other_layouts(layout: Layout, robot: Robot) -> Iterator[tuple[str, Layout]]:
    """Yield layouts that each differ in one usual mistake, with a phrase for the change."""
    for change, keys in _other_keys(layout, robot):
        changed = layout.model_copy(update=keys)
        if changed != layout:
            yield change, changed
    frames = {frame: name for name, frame in reversed(torso_frames(robot).items()) if name != IMU}
    for index, term in enumerate(layout.observation):
        for change, keys in _other_term_keys(term, frames):
            terms = list(layout.observation)
            terms[index] = term.model_copy(update=keys)
            if terms[index] != term:
                yield f"{change} for {term.term}", layout.model_copy(update={"observation": tuple(terms)})
    for index, (first, second) in enumerate(zip(layout.observation, layout.observation[1:], strict=False)):
        if len(layout.parts_of(first)) == len(layout.parts_of(second)):
            swapped = (*layout.observation[:index], second, first, *layout.observation[index + 2 :])
            yield f"{second.term} before {first.term}", layout.model_copy(update={"observation": swapped})


def _other_keys(layout: Layout, robot: Robot) -> Iterator[tuple[str, dict[str, Any]]]:
    for scale in (1.0, 0.5, 0.25):
        yield f"action.scale = {scale:g}", {"action": layout.action.model_copy(update={"scale": scale})}
    for rate in (50.0, 100.0):
        yield f"rate = {rate:g}", {"rate": rate}
    in_model_order = tuple(name for name in robot.joint_names if name in layout.joints)
    yield "the joints in the model's order", {"joints": in_model_order}
    for name in ("home", "stand"):
        if name in robot.poses:
            yield f'default_pose = "{name}"', {"default_pose": robot.poses[name]}
    if layout.history > 1:
        yield f"newest_first = {str(not layout.newest_first).lower()}", {"newest_first": not layout.newest_first}

    joint = robot.joint(layout.joints[0])
    motor = find_motor(joint.servo)
    assert motor is not None
    for factor in (1.0, 0.5, 0.25):
        gain = factor * motor.gain
        yield f"servos.gain = {gain:g}, or near that", {"servos": Servos(gain=gain)}


def _other_term_keys(term: Term, frames: dict[Any, str]) -> Iterator[tuple[str, dict[str, Any]]]:
    if term.is_vector:
        for frame, name in frames.items():
            yield f'frame = "{name}"', {"frame": frame}
    usual_scales = {"gravity": (1.0, -1.0), "gyro": (1.0, 0.25), "joint_velocity": (1.0, 0.05)}
    for scale in usual_scales.get(term.term, ()):
        yield f"scale = {scale:g}", {"scale": scale}
    if term.term in ("joint_position", "joint_angle"):
        for kind in ("joint_position", "joint_angle"):
            yield f'term = "{kind}"', {"term": kind}
    if term.history > 1:
        yield f"newest_first = {str(not term.newest_first).lower()}", {"newest_first": not term.newest_first}
