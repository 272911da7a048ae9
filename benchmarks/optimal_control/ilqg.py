"""iLQG's derivatives, its answer on a linear problem, and what an iteration takes beyond MuJoCo's own time."""

import time
from collections.abc import Callable

import mujoco
import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.common import Check, Result
from benchmarks.optimal_control import arms
from benchmarks.optimal_control.agreement import derivative_errors, riccati_errors
from ukemi_core.types import Array
from ukemi_sim.bodies.swimmer.costs import swimming_cost
from ukemi_sim.bodies.swimmer.course import Sight
from ukemi_sim.bodies.swimmer.model import SwimmerShape
from ukemi_sim.bodies.swimmer.planner import SwimmingMpc
from ukemi_sim.planning.cost import Cost
from ukemi_sim.planning.ilqg import Plan, improve, rolled
from ukemi_sim.planning.mujoco_model import MujocoModel

SWIMMERS = (SwimmerShape(3), SwimmerShape(5), SwimmerShape(10), SwimmerShape(3, 3))
ARMS = (3, 5, 10)
PUBLISHED_SHARE = 0.9
"""Of an iteration's time, what the derivatives take in section 3.3.2."""

_WEIGHTS = {"torque_cost": 5e-4, "obstacle_cost": 10.0}
_ARM_ITERATIONS = 5
_STATE = int(mujoco.mjtState.mjSTATE_QPOS) | int(mujoco.mjtState.mjSTATE_QVEL) | int(mujoco.mjtState.mjSTATE_CTRL)


def _name(chain: SwimmerShape) -> str:
    return f"swimmer, {chain.links} links" + (" in space" if chain.dimensions == 3 else "")


def _timed(work: Callable[[], object]) -> float:
    began = time.thread_time()
    work()
    return time.thread_time() - began


def _iteration(model: MujocoModel, cost: Cost, plan: Plan, repeats: int) -> Array:
    """Return the least times [s] of an iteration from a plan, of its derivatives' calls, and of its steps' calls."""
    mj = model.model
    data = model.data
    roll = model.roll
    tried: list[Array] = []

    def noted(*arguments: Array) -> tuple[Array, Array, Array]:
        rows = roll(*arguments)
        tried.extend(controls[np.isfinite(states[:-1, 0])] for states, controls in zip(*rows[:2], strict=True))
        return rows

    vars(model)["roll"] = noted
    improve(model, cost, plan, 1)
    del vars(model)["roll"]
    starts = list(np.hstack([plan.path.states[:-1], plan.path.controls]))
    a, b, c = (np.empty(shape) for shape in ((model.size,) * 2, (model.size, mj.nu), (mj.nsensordata, model.size)))
    sensed = c if c.size else None
    ctrl = data.ctrl

    def differentiate() -> None:
        for start in starts:
            mujoco.mj_setState(mj, data, start, _STATE)
            mujoco.mjd_transitionFD(mj, data, 1e-6, False, a, b, sensed, None)
        if sensed is not None:  # The last state has outputs too.
            mujoco.mjd_transitionFD(mj, data, 1e-6, False, None, None, sensed, None)

    def simulate() -> None:
        for controls in tried:
            mujoco.mj_setState(mj, data, starts[0], _STATE)
            for ctrl[:] in controls:
                mujoco.mj_step(mj, data)
            if sensed is not None and len(controls) == len(starts):
                mujoco.mj_step1(mj, data)

    works = (lambda: improve(model, cost, plan, 1), differentiate, simulate)
    return np.min([[_timed(work) for work in works] for _ in range(repeats)], axis=0)


def _swimmer_times(chain: SwimmerShape, sight: Sight, updates: int, repeats: int) -> Array:
    """Time the iterations of MPC as it sets out, at every third update."""
    mpc = SwimmingMpc(chain, _WEIGHTS)
    times = []
    state = (model := chain.model()).state_of(model.data)
    mpc.see(sight, 0.0)
    for tick in range(3 * updates):
        if tick % 3 == 2:
            times.append(_iteration(model, mpc.cost, mpc.warm_start(tick * model.timestep, state), repeats))
        state = mpc.update(tick * model.timestep, state).path.states[1]
    return np.mean(times, axis=0)


def _arm_times(model: MujocoModel, cost: Cost, repeats: int) -> tuple[Array, float]:
    """Time the first iterations from rest, and find the least cost."""
    plan = rolled(model, cost, np.zeros(model.size), np.zeros((arms.STEPS, model.size // 2)))
    times = []
    for _ in range(_ARM_ITERATIONS):
        times.append(_iteration(model, cost, plan, repeats))
        plan = improve(model, cost, plan, 1)
    return np.mean(times, axis=0), improve(model, cost, plan, 500, 1e-9).cost


def measure(seed: int, quick: bool) -> Result:
    """Check the derivatives and the linear problem, and time iterations on one core."""
    random = np.random.default_rng(seed)
    errors = {}
    times = {}
    peers = {}
    updates, repeats = (2, 2) if quick else (20, 9)
    with threadpool_limits(1):
        for chain in SWIMMERS:
            places, velocities = random.normal(size=(2, 3, chain.dimensions))
            sight = Sight(places * [[8], [2], [2]], 0.2 * velocities)
            errors[_name(chain)] = derivative_errors(chain.model(), swimming_cost(sight, 0.0, _WEIGHTS), random)
            times[_name(chain)] = _swimmer_times(chain, sight, updates, repeats)
        for links in ARMS:
            name = f"arm, {links} links"
            bearing = random.uniform(0.3, 0.8)
            cost = arms.reaching(target := 0.8 * links * np.array([np.cos(bearing), np.sin(bearing), 0.0]))
            errors[name] = derivative_errors(arms.arm(links), cost, random)
            times[name], least = _arm_times(arms.arm(links), cost, repeats)
            peers[name] = least, arms.by_crocoddyl(links, target, _ARM_ITERATIONS, repeats)
        riccati = riccati_errors(random)
    ratios = {name: float(whole / (derivatives + steps)) for name, (whole, derivatives, steps) in times.items()}
    result = Result(details={"errors": errors, "riccati": riccati, "ratios": ratios, "crocoddyl": peers})
    result.tables["iLQG: largest departure from central differences, as a share of the largest entry"] = [
        {"problem": name, **{kind: f"{error:.0e}" for kind, error in own.items()}} for name, own in errors.items()
    ]
    result.tables["iLQG: one iteration of 40 steps, and the same MuJoCo calls alone"] = [
        {
            "problem": name,
            "iteration": f"{1e3 * whole:.2f} ms",
            "MuJoCo": f"{1e3 * (derivatives + steps):.2f} ms",
            "ratio": f"{ratios[name]:.2f}",
            "derivatives' share": f"{derivatives / whole:.0%}",
            "paper": f"{PUBLISHED_SHARE:.0%}",
        }
        for name, (whole, derivatives, steps) in times.items()
    ]
    result.tables["iLQG beside Crocoddyl's DDP, whose derivatives are analytic"] = [
        {
            "problem": name,
            "iteration": f"{1e3 * times[name][0]:.2f} ms",
            "Crocoddyl's": f"{1e3 * peer[0]:.2f} ms" if peer else "absent: install the extra crocoddyl",
            "least cost": f"{least:.4f}",
            "Crocoddyl's least": f"{peer[1]:.4f}" if peer else "-",
        }
        for name, (least, peer) in peers.items()
    ]
    for kind in next(iter(errors.values())):
        result.checks.append(Check(f"ilqg: error of the {kind}", max(own[kind] for own in errors.values()), 1e-4))
    result.checks += [
        Check(f"ilqg: error of one iteration's {kind}, against Riccati", error, 1e-4) for kind, error in riccati.items()
    ]
    result.checks.append(Check("ilqg: an iteration's time over MuJoCo's, at worst", max(ratios.values()), 1.5))
    return result
