import mujoco
import numpy as np
import pytest
from scipy.linalg import solve_discrete_are
from scipy.optimize import minimize

from ukemi_core.errors import InputError
from ukemi_sim.planning.backward import solve_box
from ukemi_sim.planning.cost import Cost, Squares
from ukemi_sim.planning.ilqg import optimise, rolled
from ukemi_sim.planning.model import Model
from ukemi_sim.planning.mpc import Mpc
from ukemi_sim.planning.mujoco_model import MujocoModel

ARM = """<mujoco><option timestep="0.02"/><worldbody><body><joint name="a" type="{kind}" axis="0 1 0" damping="0.05"/>
<geom type="capsule" fromto="0 0 0 0 0 -0.5" size="0.03" mass="1"/><site name="tip" pos="0 0 -0.5"/></body></worldbody>
<actuator><motor joint="a" gear="{gear}" ctrlrange="-1.5 1.5"/></actuator>
<sensor><framepos objtype="site" objname="tip"/><framelinvel objtype="site" objname="tip"/></sensor></mujoco>"""


def arm(kind="hinge", **options):
    return MujocoModel(mujoco.MjModel.from_xml_string(ARM.format(kind=kind, gear="1 0.5 0")), **options)


class Lti(Model):
    def __init__(self, a, b, limit=np.inf):
        super().__init__(0.1, len(a), np.full(b.shape[1], -limit), np.full(b.shape[1], limit))
        self.a, self.b = a, b

    def step(self, states, controls):
        return states @ self.a.T + controls @ self.b.T


def lti(limit=np.inf):
    random = np.random.default_rng(0)
    return Lti(np.eye(4) + 0.15 * random.normal(size=(4, 4)), 0.3 * random.normal(size=(4, 2)), limit)


def test_on_a_linear_problem_one_step_gives_riccatis_gains_and_cost():
    model, start = lti(), np.array([1.0, -1, 0.5, 2])
    plan = optimise(model, Cost([Squares("states", 1.0), Squares("controls", 0.1)]), start, np.zeros((60, 2)))
    value = solve_discrete_are(model.a, model.b, np.eye(4), 0.1 * np.eye(2))
    gains = -np.linalg.solve(0.1 * np.eye(2) + model.b.T @ value @ model.b, model.b.T @ value @ model.a)
    assert plan.converged
    assert plan.iterations <= 3
    assert plan.gains[0] == pytest.approx(gains, abs=1e-4)
    assert plan.cost == pytest.approx(start @ value @ start, rel=1e-5)


def test_with_limits_it_finds_the_constrained_optimum_and_a_saturated_control_has_no_feedback():
    model, start, cost = lti(0.4), np.array([1.0, -1, 0.5, 2]), Cost([Squares("states", 1), Squares("controls", 0.1)])
    plan = optimise(model, cost, start, np.zeros((8, 2)), tolerance=1e-10)
    peer = minimize(lambda u: rolled(model, cost, start, u.reshape(8, 2)).cost, np.zeros(16), bounds=[(-0.4, 0.4)] * 16)
    assert plan.cost == pytest.approx(peer.fun, rel=1e-6)
    assert (saturated := np.abs(plan.path.controls) == 0.4).any()
    assert not plan.gains[saturated].any()


@pytest.mark.parametrize("seed", range(20))
def test_the_box_solver_meets_the_conditions_of_a_minimum(seed):
    random = np.random.default_rng(seed)
    root, gradient, x, free = random.normal(size=(5, 5)), 2 * random.normal(size=5), np.empty(5), np.empty(5, bool)
    low, high = np.array([-1.0, 0, -np.inf, -0.2, -0.5]), np.array([1.0, 0.5, 0, np.inf, 0.1])
    assert solve_box(root @ root.T, gradient, low, high, x, free, np.empty((5, 5)))
    assert np.clip(x - (root @ root.T @ x + gradient), low, high) == pytest.approx(x, abs=1e-8)
    assert not solve_box(-root @ root.T, gradient, low, high, x, free, np.empty((5, 5)))


@pytest.mark.parametrize(("kind", "substeps"), [("hinge", 1), ("hinge", 3), ("ball", 2)])
def test_mujocos_derivatives_and_rollouts_agree_with_plain_steps(kind, substeps):
    model, random = arm(kind, substeps=substeps), np.random.default_rng(1)
    start = model.moved(model.state_of(model.data)[None], random.normal(size=(1, model.size)))[0]
    path = rolled(model, Cost([]), start, random.uniform(-1, 1, (6, 1))).path
    for ours, plain in zip(model.linearise(*path[1:3]), Model.linearise(model, *path[1:3]), strict=True):
        assert ours == pytest.approx(plain, abs=1e-4)
    under_feedback = start, 2 * path.controls[None], random.normal(size=(6, 1, model.size)), path.states
    for ours, plain in zip(model.roll(*under_feedback), Model.roll(model, *under_feedback), strict=True):
        assert ours == pytest.approx(plain)


UP = [Squares("outputs", [1, 1, 1, 0.01, 0.01, 0.01], np.array([0, 0, 0.5, 0, 0, 0])), Squares("controls", 1e-3)]


def test_a_motor_too_weak_to_lift_a_pendulum_swings_it_up():
    final = [Squares("outputs", 100.0, UP[0].target)]
    plan = optimise(arm(), Cost(UP, final), np.array([0.1, 0]), np.zeros((150, 1)), iterations=200)
    assert plan.path.outputs[-1, 2] > 0.499
    assert np.abs(plan.path.controls).max() == 1.5 < 9.81 * 0.25


def test_mpc_balances_a_heavier_pendulum_than_it_believes_in_one_iteration_a_step():
    mpc, plant, state = Mpc(arm(), Cost(UP), horizon=20), arm(), np.array([np.pi - 0.25, 0])
    plant.model.body_mass[1] *= 1.3
    for tick in range(100):
        state = plant.step(state[None], mpc.update(0.02 * tick, state).control(mpc.model, state)[None])[0]
    assert state == pytest.approx([np.pi, 0], abs=0.01)


def test_controls_of_the_wrong_shape_or_that_diverge_are_refused():
    with pytest.raises(InputError, match="one row of 1"):
        optimise(arm(), Cost(UP), np.zeros(2), np.zeros((5, 2)))
    with pytest.raises(InputError, match="diverge"):
        optimise(arm(), Cost(UP), np.array([0, 1e5]), np.zeros((5, 1)))
