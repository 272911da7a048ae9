import mujoco
import numpy as np
import pytest

from tests.rig import SAMPLES
from ukemi_control.bodies import find_body
from ukemi_control.body_registry import get_body
from ukemi_control.policy import load_policy
from ukemi_core.errors import InputError
from ukemi_core.robot import DEFAULT_ROBOT
from ukemi_sim.bodies.swimmer import model as fluid
from ukemi_sim.bodies.swimmer.costs import swimming_cost
from ukemi_sim.bodies.swimmer.course import Course, Sight
from ukemi_sim.bodies.swimmer.model import SwimmerShape
from ukemi_sim.bodies.swimmer.planner import SwimmingMpc
from ukemi_sim.bodies.swimmer.rollout import swim
from ukemi_sim.bodies.swimmer.steering import OwnFrame, steered
from ukemi_sim.report.drawing import body_drawing

V1 = SAMPLES / "swimmers_v1"
WEIGHTS = {"torque_cost": 5e-4, "obstacle_cost": 10.0}


@pytest.mark.parametrize("chain", [SwimmerShape(4, 2), SwimmerShape(3, 3)])
def test_mujoco_applies_the_drag_of_the_thesis_along_every_link(chain):
    model, data, random = (own := chain.model()).model, own.data, np.random.default_rng(0)
    mujoco.mj_integratePos(model, data.qpos, random.normal(size=model.nv), 1.0)
    data.qvel = random.normal(size=model.nv)
    mujoco.mj_forward(model, data)
    expected, slopes, turning = np.zeros(model.nv), np.empty((3, model.nv)), np.empty((3, model.nv))
    for body in range(1, model.nbody):
        tangent = data.xmat[body].reshape(3, 3)[:, 0]
        for along in 0.5 + np.array([-0.5, 0.5]) / np.sqrt(3):  # Gauss's two points integrate the drag exactly.
            mujoco.mj_jac(model, data, slopes, turning, data.xpos[body] - along * tangent, body)
            sliding = tangent * (tangent @ (velocity := slopes @ data.qvel))
            expected -= 0.5 * fluid.NORMAL_DRAG * (velocity - sliding + sliding / 25) @ slopes
        expected -= fluid.NORMAL_DRAG / 12 * (tangent @ turning @ data.qvel) * (tangent @ turning)  # Spin, in space.
    assert data.qfrc_actuator == pytest.approx(expected)
    assert model.nu == len(chain.joints)
    assert model.nq + model.nv == (2 * chain.links + 4 if chain.dimensions == 2 else 7 * chain.links + 6)


@pytest.mark.parametrize("dimensions", [2, 3])
def test_the_terms_of_the_cost_have_their_derivatives_also_on_the_target(dimensions):
    random, time = np.random.default_rng(1), np.array([1.0, 1.5, 3.0])
    sight, noses = Sight(*random.normal(size=(2, 3, dimensions))), random.normal(size=(3, dimensions))
    noses[0] = sight.places[0]
    for term in swimming_cost(sight, 1.0, WEIGHTS).running[::2]:
        gradient, hessian = term.expand(time, noses)
        for axis, nudge in enumerate(1e-5 * np.eye(dimensions)):
            rise = term.value(time, noses + nudge) - term.value(time, noses - nudge)
            bend = term.expand(time, noses + nudge)[0] - term.expand(time, noses - nudge)[0]
            assert rise / 2e-5 == pytest.approx(gradient[:, axis], abs=1e-6)
            assert bend / 2e-5 == pytest.approx(hessian[:, axis], abs=1e-6)


def test_a_course_moves_as_fast_as_it_says_and_its_obstacles_lie_on_the_way():
    course = Course.drawn(3, 3, 2, target_speed=0.4, obstacle_speed=0.2)
    now, later = course.at(2.0), course.at(2.0 + 1e-6)
    assert (later.places - now.places) / 1e-6 == pytest.approx(now.velocities, abs=1e-5)
    assert np.linalg.norm(now.velocities, axis=1) == pytest.approx([0.4, 0.2, 0.2])
    assert course.centres[1:] == pytest.approx(np.outer([5 / 17, 10 / 17], course.centres[0]))


def test_the_own_frame_ignores_place_and_heading_and_knows_its_mirror_and_its_slopes():
    frame, random = OwnFrame(4), np.random.default_rng(2)
    state, target = 0.5 * random.normal(size=12), np.array([1.0, -0.5])
    stored, turned = frame.stored(state, target), state.copy()
    turned[:3], turned[6:8] = (5 - state[1], state[0], state[2] + np.pi / 2), (-state[7], state[6])
    assert frame.stored(turned, np.array([5.5, 1.0])) == pytest.approx(stored)
    assert frame.stored(state * np.tile([1, *[-1] * 5], 2), target * [1, -1]) == pytest.approx(stored * frame.mirror)
    change = 0.1 * random.normal(size=frame.columns)
    assert frame.stored(state + frame.state_by_stored(state, target) @ change, target) == pytest.approx(stored + change)


def test_steering_passes_an_obstacle_in_the_way_at_its_berth_and_ignores_others():
    def aim(*obstacle):
        sight = Sight(np.array([[10.0, 0], obstacle]), np.zeros((2, 2)))
        return steered(np.zeros(2), 0.0, sight, {"berth": 2.0, "lead": 0.5, "eagerness": 1.0})

    x, y = aim(5, 0.5) / 10
    assert 0.5 * x - 5 * y == pytest.approx(2)
    assert np.array([aim(5, 2.5), aim(-3, 0), aim(12, 0), aim(0, 0)]) == pytest.approx(np.tile([10, 0], (4, 1)))


def test_mpc_reaches_the_target_round_an_obstacle_that_it_hits_without_its_cost():
    chain, course = SwimmerShape(3), Course.drawn(0, 2, 1, 0.3, 0.3)
    seeing, blind = (swim(chain, SwimmingMpc(chain, WEIGHTS | {"obstacle_cost": one}), course) for one in (10, 0))
    assert seeing.gap < 0.5
    assert blind.clearance < 1 < seeing.clearance


def test_the_plain_swimmer_is_the_default_and_another_is_named_by_robot_or_policy():
    assert find_body("swim", DEFAULT_ROBOT).chain == SwimmerShape(5, 2)
    assert find_body("swim", "swimmer_10").chain == SwimmerShape(10, 2)
    assert find_body(None, DEFAULT_ROBOT, V1 / "mpc.json").chain == SwimmerShape(3, 3)
    with pytest.raises(InputError, match="is for swimmer or swimmer_3"):
        find_body("swim", "pendulum")
    with pytest.raises(InputError, match="library"):
        get_body("swimmer_3d", "swim").refine(method="library")


def test_a_stored_library_v1_still_swims_and_its_playback_shows_the_course():
    body = get_body("swimmer_3", "swim")
    runs = body.attempt(policy := body.resolve(V1 / "library.json"), 0, seed=0)
    assert runs.motion.torque[0] == pytest.approx([10, -0.248], abs=1e-3)
    assert runs.score.figures["arrival"][0] < 25
    drawn = body_drawing(mujoco.MjModel.from_xml_string(body.model_xml(policy)), runs.motion.time, runs.motion.qpos)
    assert [shape["hue"] for shape in drawn["shapes"] if "hue" in shape] == [132, 348, 348]
    shown = np.reshape(drawn["simulated"][100], (-1, 9))[-3:, :2] / 1000
    assert shown == pytest.approx(Course.drawn(0, 2, 2, 0.3, 0.3).at(5.0).places, abs=1e-3)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"settings": {}}, "lacks laws for 3 links"),
        ({"settings": {"laws": {"scale": [1]}}}, "laws.lowest"),
        ({"settings": {"obstacles": 1000}}, "obstacles"),
        ({"controller": "gait"}, "controller mpc or library"),
        ({"joints": ("joint_1",)}, "joint_1, joint_2"),
        ({"parameters": {"berth": -1.0}}, "berth"),
    ],
)
def test_a_damaged_policy_is_refused(change, message):
    with pytest.raises(InputError, match=message):
        get_body("swimmer_3", "swim").resolve(load_policy(V1 / "library.json").model_copy(update=change))


def test_a_swimmer_that_thrashes_ends_its_swim_and_the_planner_lets_it_calm_down():
    class Flail:
        def torques(self, time, state, sight):
            return 1e12 * np.sign(state[-2:] + np.array([1e-9, -1e-9]))

    chain = SwimmerShape(3)
    assert np.abs(swim(chain, Flail(), course := Course.drawn(0, 2, 0, 0.3, 0.3)).torques).max() == fluid.MOST_TORQUE
    assert not SwimmingMpc(chain, WEIGHTS).torques(0.0, np.linspace(0, 150, 10), course.at(0.0)).any()


@pytest.mark.slow
def test_a_transfer_makes_a_library_that_meets_the_goal_on_most_courses_and_can_grow(ukemi, tmp_path):
    done = ukemi("transfer", "swim", "--method", "library", "--generations", 6, "--out", "experiment", "--json")
    assert done["reached"] and (tmp_path / "experiment" / "report.html").exists()
    trials = ukemi("run", done["policy"], "--repeat", 10, "--seed", 5, "--json")["trials"]
    assert sum(trial["met"] for trial in trials) > 5  # It has half the usual laws.
    ukemi("refine", "swim", "--start", done["policy"], "--generations", 1, "--out", "more.json")
    before, after = (load_policy(path).settings["laws"]["states"] for path in (done["policy"], "more.json"))
    assert after[:-200] == before


@pytest.mark.slow
def test_a_stored_mpc_policy_v1_meets_the_goal_in_space(ukemi):
    (trial,) = ukemi("run", V1 / "mpc.json", "--json")["trials"]
    assert trial["met"]
