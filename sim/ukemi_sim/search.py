"""Refining a policy in the corrected simulator."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from threadpoolctl import threadpool_limits

from ukemi_control.controllers import controller_class, controller_name
from ukemi_control.deploy import resolve_policy
from ukemi_control.policy import Policy
from ukemi_control.tasks import Outcome, RigTask, Task, Trace, get_task, load_task
from ukemi_core.errors import InputError
from ukemi_core.files import PathLike
from ukemi_core.robot import DEFAULT_ROBOT, Robot, load_robot
from ukemi_core.types import Array, Progress, quiet
from ukemi_sim.bias import Bias, load_bias
from ukemi_sim.falling.build import plan_falls
from ukemi_sim.optimiser import cma_es
from ukemi_sim.physics.dynamics import NOMINAL, Dynamics
from ukemi_sim.physics.rollout import Rollouts
from ukemi_sim.tendons import policies as rig_policies
from ukemi_sim.tendons.rehearsal import rehearse

GENERATIONS = 12

_POPULATION = 14
_SAMPLES = 4
_FINAL_SAMPLES = 16
_NEAR = 0.05  # First step of a search close by, as a share of each parameter's range.
_PUSH = 0.06  # m/s
_STRAYING = 0.3  # Going this far, over all parameters, from a policy that stayed up costs 1.
_GAP_REACH = 0.15  # How far away an attempt still tells how much the simulator's distance is off.
_LARGEST_GAP = 0.4


class _Objective:
    """Scores candidates, given as rows of the searched parameters scaled to run from 0 to 1."""

    def __init__(self, robot: Robot, start: Policy, bias: Bias | None, random: np.random.Generator) -> None:
        self.task, self._robot, self._start, self._bias, self._random = get_task(start.task), robot, start, bias, random
        conditions = (bias.voltage, bias.read_ages, bias.camera_age) if bias else (robot.voltage, None, None)
        self.rollouts = Rollouts(robot, *conditions)
        parameters, self.searched = controller_class(start.controller).parameters, self.task.searched_in(robot, start)
        if not self.searched:
            raise InputError(f"The controller {start.controller} has no parameter to search for. Give it one.")
        self._scaling = self.task.distance_parameter if self.task.distance_parameter in self.searched else None
        self._lowest, self._highest = np.array([parameters[name][1:] for name in self.searched]).T
        alike = start.task, start.controller
        attempts = [one for one in (bias.attempts if bias else ()) if (one.policy.task, one.policy.controller) == alike]
        self.proven = any(not a.fell and np.allclose(self.scaled(a.policy), self.scaled(start)) for a in attempts)
        """Whether the start has stayed up on the robot."""
        # A replay within a third of a degree can still leave the distance well off, so the gap is measured.
        measured = [attempt for attempt in attempts if attempt.distance is not None][-4:]
        self._gap_points = np.array([self.scaled(attempt.policy) for attempt in measured])
        self._gaps = np.array([self._gap(attempt.policy, attempt.distance or 0.0) for attempt in measured])

    def scaled(self, policy: Policy) -> Array:
        """Return a policy as a candidate."""
        values = np.array([policy.value(name) for name in self.searched])
        return (values - self._lowest) / (self._highest - self._lowest)

    def values(self, candidates: Array) -> Mapping[str, Array]:
        """Return the parameters of candidates by name."""
        values = np.clip(self._lowest + candidates * (self._highest - self._lowest), self._lowest, self._highest)
        return dict(zip(self.searched, values.T, strict=True))

    def draw(self, count: int) -> Dynamics:
        """Draw robots to score on. The nominal model is only one."""
        return self._bias.sample(count, self._random) if self._bias else NOMINAL

    def run(self, candidates: Array, dynamics: Dynamics, pushed: bool) -> Outcome:
        """Simulate, and correct the distances by the gaps found nearby."""
        push = _PUSH if pushed and self._bias else 0.0
        seed = int(self._random.integers(2**31))
        outcome = self.rollouts.run(self._start, dynamics, self.values(candidates), seed=seed, push=push)
        if not len(self._gaps):
            return outcome
        distances = np.linalg.norm(candidates[:, None] - self._gap_points, axis=2)
        weights = 1 / (1 + (distances / _GAP_REACH) ** 2) ** 2
        ratio = np.exp(weights @ self._gaps / weights.sum(axis=1))
        return replace(outcome, distance=outcome.distance * np.repeat(ratio, dynamics.count))

    def cost(self, candidates: Array, dynamics: Dynamics, pushed: bool = True) -> Array:
        """Return each candidate's mean cost, shape (candidates,)."""
        score = self.task.score(self._robot, self._start, self.run(candidates, dynamics, pushed))
        return score.cost.reshape(len(candidates), -1).mean(axis=1)

    def cost_of(self, policy: Policy, dynamics: Dynamics) -> float:
        """Return the mean cost of a policy that may differ from the start in its settings too."""
        return float(self.task.score(self._robot, policy, self.rollouts.run(policy, dynamics)).cost.mean())

    def straying(self, candidates: Array) -> Array:
        """The bias is only known to be right near what the robot has done, so a proven start is left unwillingly."""
        if not (self.proven and self._scaling):
            return np.zeros(len(candidates))
        moved = candidates - self.scaled(self._start)
        moved[:, self.searched.index(self._scaling)] /= 3
        return (moved**2).sum(axis=1) / _STRAYING**2

    def trim(self, candidates: Array, dynamics: Dynamics) -> Array:
        """Scale the parameter that sets the distance, so that each candidate covers the wanted one on average."""
        name, wanted = self._scaling, self.task.wanted_distance(self._start)
        if name is None or not wanted:
            return candidates
        outcome = self.run(candidates, dynamics, pushed=False)
        upright = ~outcome.fell.reshape(len(candidates), -1)
        covered = (outcome.distance.reshape(upright.shape) * upright).sum(axis=1) / np.maximum(upright.sum(axis=1), 1)
        ratio = np.where(upright.any(axis=1), 1 / np.clip(covered / wanted, 0.8, 1.25), 1.0)
        index, trimmed = self.searched.index(name), candidates.copy()
        span = self._highest[index] - self._lowest[index]
        trimmed[:, index] += self.values(candidates)[name] * (ratio - 1) / span
        return trimmed.clip(0, 1)

    def _gap(self, policy: Policy, distance: float) -> float:
        """Return the logarithm of the measured distance over the simulated one, or 0 if they cannot be compared."""
        outcome = self.rollouts.run(policy, self.draw(_FINAL_SAMPLES))
        simulated = outcome.distance[~outcome.fell]
        if not len(simulated) or simulated.mean() * distance <= 0:
            return 0.0
        return float(np.clip(np.log(distance / simulated.mean()), -_LARGEST_GAP, _LARGEST_GAP))


def starting_policy(
    task: Task,
    robot: Robot,
    start: Policy | PathLike | None,
    targets: PathLike | None = None,
    controller: PathLike | None = None,
) -> Policy:
    """Return `start`, or the task's untuned policy, once it is known to suit the task and the robot."""
    name = None if controller is None else controller_name(controller)
    policy = None if start is None else resolve_policy(start, robot)
    if policy:
        task.check(robot, policy)
    if isinstance(task, RigTask):
        policy = rig_policies.first_policy(task, robot, policy, targets)
    elif targets is not None:
        raise InputError(f"The task {task.name} takes no path or poses. Those are for trace and pose.")
    policy = task.untuned(robot, name, policy)
    task.check(robot, policy)
    return policy


def refine(
    task: str,
    *,
    robot: Robot | PathLike = DEFAULT_ROBOT,
    bias: Bias | PathLike | None = None,
    start: Policy | PathLike | None = None,
    targets: PathLike | None = None,
    controller: PathLike | None = None,
    nominal: bool = False,
    generations: int = GENERATIONS,
    seed: int = 0,
    progress: Progress = quiet,
) -> Policy:
    """Search for a better policy by CMA-ES, scoring each candidate on several robots drawn from the bias.

    Args:
        task: A task's name or Python file. For `fall` this is `plan_falls` on the falls of the robot's library.
        robot: What the policy is for. With a bias from BAM logs, the pendulum becomes their stiffest bench.
        bias: Without one the robots are drawn from the prior, which gives a cautious first policy.
        start: Where the search begins, and what is wanted; by default the task's untuned policy.
        targets: A CSV file with the path for `trace`, or the poses for `pose`, in place of the start's.
        controller: The name or Python file of one to use in place of the start's.
        nominal: Search on the description alone, with no uncertainty and no pushes.
        generations: Of CMA-ES. A walk that has stayed up on the robot is searched close by, for half as many. So is
            a rig with a bias, whose policy is first fitted to the bias's mean.
        seed: Makes the result repeatable.
        progress: Hears of each generation.

    Returns:
        The policy. Its `origin` has its mean `cost` on robots that the search never saw, and the start's as
        `cost_before`.
    """
    chosen, robot = load_task(task), load_robot(robot)
    if nominal and bias is not None:
        raise InputError("A search is either on the nominal model or on a bias. Leave one of them out.")
    if chosen.push:
        if nominal:
            raise InputError("Falls differ too much to be planned on the nominal model alone. Leave out --nominal.")
        start = starting_policy(chosen, robot, start, targets)
        return plan_falls(
            robot=robot, bias=bias, start=start, parts=["falls"], generations=generations, seed=seed, progress=progress
        )
    belief = None if nominal else Bias.prior(robot) if bias is None else load_bias(bias)
    if belief:
        what = "The bias" if isinstance(bias, Bias) else f"The bias {bias}"
        robot.check_made_for(belief.robot, belief.joints, what)
        if belief.bench:
            robot = belief.bench.robot().model_copy(update={"poses": robot.poses, "exercise": robot.exercise})
            progress(f"Refining on the bench of the logs: {belief.bench}")
        belief.check_fits(robot, what)
    start = given = starting_policy(chosen, robot, start, targets, controller)
    random, corrects_rig = np.random.default_rng(seed), isinstance(chosen, RigTask) and bias is not None
    with threadpool_limits(1):
        if belief and corrects_rig:
            progress("Refining: surveying the corrected rig")
            start, generations = rig_policies.fitted(start, robot, belief.dynamics()), math.ceil(generations / 2)
        objective = _Objective(robot, start, belief, random)
        first = objective.scaled(start)
        best = _choose(objective, np.vstack([first, _search(objective, first, generations, random, progress)]))
        found = start.with_parameters({name: values[0] for name, values in objective.values(best[None]).items()})
        if corrects_rig and isinstance(chosen, Trace):
            found = rehearse(found, objective.rollouts, objective.draw, progress)
        unseen = objective.draw(_FINAL_SAMPLES)
        if corrects_rig:
            before, after = (objective.cost_of(policy, unseen) for policy in (given, found))
        else:
            before, after = objective.cost(np.array([first, best]), unseen, pushed=False)
    return found.with_parameters(
        {},
        method="cma-es",
        model="nominal" if nominal else "prior" if bias is None else "bias",
        logs=[log.path for log in belief.logs] if belief else [],
        servos=sorted({joint.servo for joint in robot.joints}),
        seed=seed,
        cost=float(after),
        cost_before=float(before),
    )


def _search(
    objective: _Objective, first: Array, generations: int, random: np.random.Generator, progress: Progress
) -> Array:
    """Return finalists: the last two means of CMA-ES, and the best of its last generation."""
    near = objective.proven and objective.task.distance_parameter
    step = _NEAR if near else objective.task.first_step
    strategy = cma_es(first.clip(0.001, 0.999), step, random, popsize=_POPULATION, bounds=[0, 1])
    means, winner = [first], first
    generations = math.ceil(generations / 2) if near else generations
    for generation in range(1, generations + 1):
        asked = strategy.ask()
        candidates = np.array(asked)
        costs = objective.cost(candidates, objective.draw(_SAMPLES)) + objective.straying(candidates)
        strategy.tell(asked, costs.tolist())
        means.append(np.array(strategy.result.xfavorite))
        winner = candidates[costs.argmin()]
        progress(f"Refining: generation {generation} of {generations}, median cost {np.median(costs):.2f}")
    return np.array([means[-1], np.mean(means[-4:], axis=0), winner])


def _choose(objective: _Objective, finalists: Array) -> Array:
    """A generation's winner was partly lucky, so the finalists meet again on more robots."""
    dynamics = objective.draw(_FINAL_SAMPLES)
    finalists = objective.trim(finalists, dynamics)
    best = finalists[(objective.cost(finalists, dynamics) + objective.straying(finalists)).argmin()]
    return objective.trim(best[None], dynamics)[0]
