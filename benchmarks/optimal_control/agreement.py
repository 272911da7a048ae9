"""How well the planners' derivatives agree with finite differences, and iLQG with Riccati's equation."""

from functools import partial

import mujoco
import numpy as np
from scipy.linalg import solve_discrete_are

from ukemi_core.types import Array
from ukemi_sim.planning.cost import Cost, Squares
from ukemi_sim.planning.ilqg import optimise, rolled
from ukemi_sim.planning.model import Model
from ukemi_sim.planning.mujoco_model import MujocoModel

_MASSES = """<mujoco><option timestep="0.05" gravity="0 0 0"/><worldbody>{}</worldbody>
<actuator><motor joint="j0"/><motor joint="j2"/></actuator></mujoco>"""


def _error(ours: Array, reference: Array) -> float:
    return float(np.abs(ours - reference).max() / np.abs(reference).max())


def derivative_errors(model: MujocoModel, cost: Cost, random: np.random.Generator) -> dict[str, float]:
    """Compare with central differences of plain steps, of the cost's values, and of each term's gradient."""
    start = model.moved(model.state_of(model.data)[None], 0.4 * random.normal(size=(1, model.size)))[0]
    path = rolled(model, cost, start, random.normal(size=(8, len(model.lowest)))).path
    linear = model.linearise(path.states, path.controls)
    plain = Model.linearise(model, path.states, path.controls)
    quadratic = cost.expand(path, linear)
    nudge = 1e-5

    def costs(change: Array) -> Array:
        states = model.moved(path.states, np.tile(change[: model.size], (len(path.time), 1)))
        controls = path.controls + change[model.size :]
        return cost.along(path._replace(states=states, controls=controls, outputs=model.observe(states)))

    changes = nudge * np.eye(model.size + len(model.lowest))
    slopes = np.column_stack([costs(change) - costs(-change) for change in changes]) / (2 * nudge)
    gradients = (quadratic.by_state, slopes[:, : model.size]), (quadratic.by_control, slopes[:-1, model.size :])
    hessians = []
    for term in cost.running:
        rows = getattr(path, term.source)[:, term.columns]
        expand = partial(term.expand, path.time[: len(rows)])
        changes = nudge * np.eye(rows.shape[1])
        bends = np.stack([expand(rows + change)[0] - expand(rows - change)[0] for change in changes], axis=2)
        hessians.append(_error(expand(rows)[1], bends / (2 * nudge)))
    return {
        "model": max(_error(*pair) for pair in zip(linear, plain, strict=True) if pair[0].size),
        "cost's gradient": max(_error(*pair) for pair in gradients),
        "terms' Hessians": max(hessians),
    }


def riccati_errors(random: np.random.Generator) -> dict[str, float]:
    """Four masses on springs, two of them driven. SciPy gets matrices written from Newton's law, not MuJoCo's."""
    masses = random.uniform(0.5, 2, 4)
    springs = random.uniform(1, 10, 4)
    start = random.normal(size=8)
    bodies = "".join(
        f'<body><joint name="j{i}" type="slide" stiffness="{springs[i]}"/>'
        f'<geom size="0.1" mass="{masses[i]}" contype="0"/>'
        for i in range(4)
    )
    model = MujocoModel(mujoco.MjModel.from_xml_string(_MASSES.format(bodies + "</body>" * 4)))
    carried = np.tril(np.ones((4, 4)))
    step = model.timestep
    kick = step * np.linalg.inv(carried.T @ np.diag(masses) @ carried)
    speeds = np.hstack([-kick * springs, np.eye(4), kick[:, [0, 2]]])
    a, b = np.split(np.vstack([np.eye(4, 10) + step * speeds, speeds]), [8], axis=1)
    value = solve_discrete_are(a, b, np.eye(8), 0.1 * np.eye(2))
    gains = -np.linalg.solve(0.1 * np.eye(2) + b.T @ value @ b, b.T @ value @ a)
    cost = Cost([Squares("states", 1.0), Squares("controls", 0.1)])
    plan = optimise(model, cost, start, np.zeros((20_000, 2)), iterations=1)
    return {"gains": _error(plan.gains[0], gains), "cost": abs(plan.cost / (start @ value @ start) - 1)}
