"""One problem for both iLQG and Crocoddyl's DDP: a pinned chain of the swimmers' links reaches for a point.

Crocoddyl's compiled dynamics have no fluid, so the swimmers themselves cannot be given to it.
"""

import time

import mujoco
import numpy as np

from ukemi_core.types import Array
from ukemi_sim.planning.cost import Cost, Squares
from ukemi_sim.planning.mujoco_model import MujocoModel

TIMESTEP = 0.05
STEPS = 40
TIP, STATE, TORQUE = 1.0, 0.1, 1e-3
"""The weights of the squares of the tip's error, of the state and of the torques."""


def arm(links: int) -> MujocoModel:
    """Return the chain, without gravity. Its outputs are the tip's place [m]."""
    inertia = f'<inertial pos="0.5 0 0" mass="1" diaginertia="{1 / 12} {1 / 12} {1 / 12}"/>'
    bodies = "".join(f'<body pos="{min(link, 1)} 0 0"><joint name="j{link}"/>{inertia}' for link in range(links))
    motors = "".join(f'<motor joint="j{link}"/>' for link in range(links))
    xml = f"""<mujoco><option timestep="{TIMESTEP}" gravity="0 0 0"><flag constraint="disable"/></option>
<worldbody>{bodies}<site name="tip" pos="1 0 0"/>{"</body>" * links}</worldbody><actuator>{motors}</actuator>
<sensor><framepos objtype="site" objname="tip"/></sensor></mujoco>"""
    return MujocoModel(mujoco.MjModel.from_xml_string(xml))


def reaching(target: Array) -> Cost:
    """Return the cost of reaching for a point [m], shape (3,)."""
    return Cost([Squares("outputs", TIP, target), Squares("states", STATE), Squares("controls", TORQUE)])


def by_crocoddyl(links: int, target: Array, iterations: int, repeats: int) -> tuple[float, float] | None:
    """Return the processor time of one of the first `iterations` [s] and the least cost, or None without Crocoddyl."""
    try:
        import crocoddyl
        import pinocchio
    except ModuleNotFoundError:
        return None

    def ahead(length: float) -> "pinocchio.SE3":
        return pinocchio.SE3(np.eye(3), np.array([length, 0.0, 0.0]))

    chain = pinocchio.Model()
    joint = 0
    chain.gravity = pinocchio.Motion.Zero()
    for link in range(links):
        joint = chain.addJoint(joint, pinocchio.JointModelRZ(), ahead(min(link, 1)), f"j{link}")
        chain.appendBodyToJoint(joint, pinocchio.Inertia(1.0, np.array([0.5, 0, 0]), np.eye(3) / 12), ahead(0))
    tip = chain.addFrame(pinocchio.Frame("tip", joint, 0, ahead(1), pinocchio.FrameType.OP_FRAME))
    state = crocoddyl.StateMultibody(chain)

    def stage(duration: float) -> "crocoddyl.IntegratedActionModelEuler":
        """Its costs are halved, and those of a running stage are multiplied by the duration."""
        costs = crocoddyl.CostModelSum(state)
        residuals = {
            "tip": (crocoddyl.ResidualModelFrameTranslation(state, tip, target), TIP),
            "state": (crocoddyl.ResidualModelState(state, np.zeros(2 * links)), STATE),
            "torque": (crocoddyl.ResidualModelControl(state), TORQUE),
        }
        for name, (residual, weight) in residuals.items():
            costs.addCost(name, crocoddyl.CostModelResidual(state, residual), 2 * weight / (duration or 1.0))
        dynamics = crocoddyl.DifferentialActionModelFreeFwdDynamics(state, crocoddyl.ActuationModelFull(state), costs)
        return crocoddyl.IntegratedActionModelEuler(dynamics, duration)

    problem = crocoddyl.ShootingProblem(np.zeros(2 * links), [stage(TIMESTEP)] * STEPS, stage(0.0))
    problem.nthreads = 1
    solver = crocoddyl.SolverDDP(problem)
    torques = [np.zeros(links)] * STEPS
    times = []
    states = problem.rollout(torques)
    for _ in range(repeats):
        began = time.process_time()
        stopped_early = solver.solve(states, torques, iterations, True)
        times.append((time.process_time() - began) / (solver.iter + 1 if stopped_early else iterations))
    solver.solve(states, torques, 500, True)
    return min(times), float(solver.cost)
