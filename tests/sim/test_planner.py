import math

import mujoco
import numpy as np
import pytest
from scipy.integrate import solve_ivp

from benchmarks import falls_paper
from benchmarks.falls_paper import ADULT, BIOLOID, Bench, Case
from ukemi_core.errors import InputError
from ukemi_core.robot import Contact, load_robot
from ukemi_core.rotations import GRAVITY
from ukemi_sim.falling.planner import ContactPlan, Planner
from ukemi_sim.falling.planner.pendulum import strike, swing, topples
from ukemi_sim.falling.planner.refine import cost, pick, refine
from ukemi_sim.falling.planner.rehearsal import Rehearsal
from ukemi_sim.falling.planner.skeleton import blank, build_skeleton, place
from ukemi_sim.physics.simulation import build_scene


@pytest.fixture(scope="module")
def bench():
    return Bench(BIOLOID, seed=0)


@pytest.fixture(scope="module")
def scene(bioloid):
    return build_scene(bioloid)


@pytest.fixture(scope="module")
def planner(scene):
    return Planner(scene, torque=1.5)


def pushed(bench, force):
    return bench.pushed(Case("one foot", force, 0.0))


def plans_for(bench, force):
    state = pushed(bench, force)
    return bench.planner.candidates(state.qpos, state.qvel, 0.0)


def tipping(scene, direction, rate=5.0):
    """The standing robot as it turns about the floor beneath it."""
    qpos, qvel = scene.place(scene.robot.pose("stand")), np.zeros(scene.model.nv)
    spin_in_world = rate * np.array([-math.sin(direction), math.cos(direction), 0])
    inverse = qpos[3:7] * [1, -1, -1, -1]
    qvel[:3] = np.cross(spin_in_world, [0, 0, qpos[2]])
    mujoco.mju_rotVecQuat(qvel[3:6], spin_in_world, inverse)
    return qpos, qvel


def with_contacts(robot, contacts):
    return build_scene(robot.model_copy(update={"fall": robot.fall.model_copy(update={"contacts": contacts})}))


def test_the_pendulum_swings_as_its_equation_of_motion_says():
    rod, gyration, rate = 0.2, 0.08, 1.5
    inertia = rod**2 + gyration**2
    lean, momentum, time = 0.1, inertia * rate, 0.0
    for to_lean in np.linspace(0.1, 1.2, 16)[1:]:
        momentum, lapse = swing(rod, lean, momentum, rod, to_lean, gyration, 0.0)
        lean, time = to_lean, time + lapse
    exact = solve_ivp(lambda _, y: [y[1], GRAVITY * rod * math.sin(y[0]) / inertia], (0, time), [0.1, rate], rtol=1e-9)
    assert [lean, momentum / inertia] == pytest.approx(exact.y[:, -1], rel=0.01)


def test_a_pendulum_topples_only_with_the_energy_to_rise_over_its_pivot():
    rod, lean, gyration = 0.2, -0.3, 0.08
    needed = math.sqrt(2 * (rod**2 + gyration**2) * GRAVITY * rod * (1 - math.cos(lean)))
    assert topples(rod, lean, 1.01 * needed, gyration, 0.0)
    assert not topples(rod, lean, 0.99 * needed, gyration, 0.0)


def test_a_strike_is_the_collision_of_a_rigid_body_that_sticks():
    ahead, up, stride, gyration, rate = 0.06, 0.18, 0.1, 0.08, 4.0
    velocity, lever = rate * np.array([up, -ahead]), np.array([up, stride - ahead])
    # The unknowns are the impulse's two parts and the rate of turning afterwards.
    equations = np.block([[np.eye(2), -lever[:, None]], [lever, gyration**2]])
    _, vertical, turning = np.linalg.solve(equations, [*-velocity, gyration**2 * rate])
    after, impulse = strike(ahead, up, (gyration**2 + ahead**2 + up**2) * rate, stride, gyration)
    assert (after, impulse) == pytest.approx(((gyration**2 + lever @ lever) * turning, vertical))


@pytest.mark.parametrize("subject", [BIOLOID, ADULT], ids=["bioloid", "adult"])
def test_the_skeleton_moves_as_mujoco_does(subject):
    scene = build_scene(load_robot(subject.robot))
    skeleton, data = build_skeleton(scene), mujoco.MjData(scene.model)
    pose, placed = np.random.default_rng(0).uniform(-2, 2, len(scene.joints)), blank(skeleton)
    data.qpos[:3], data.qpos[scene.qpos] = 0, pose
    mujoco.mj_forward(scene.model, data)
    place(skeleton, pose, np.eye(3), placed)
    assert placed.points[: len(skeleton.share)] == pytest.approx(data.xipos[1:])
    assert placed.centre == pytest.approx(data.subtree_com[scene.torso])


def test_a_robot_that_stands_needs_no_plan(planner, scene):
    plan = planner.plan(*tipping(scene, 0.0, rate=0.3))
    assert plan.contacts == ()
    assert plan.poses.shape == (0, 16)


@pytest.mark.slow
def test_harder_pushes_turn_a_step_into_a_tripod_and_then_a_roll(bench):
    step, tripod, roll = ([plan.contacts for plan in plans_for(bench, force)] for force in (0.5, 2.5, 8.0))
    assert all(contact.endswith(("toes", "heel", "edge")) for contact in step[0])
    assert ("r_toes", "l_heel", "hands") in tripod
    assert ("r_toes", "hands", "head", "l_heel") in roll
    assert "hands" in roll[0]


def test_plans_keep_to_the_graph_and_change_with_it(planner, scene, bioloid):
    state, contacts = tipping(scene, 0.0), bioloid.fall.contacts
    handless = {
        name: contact.model_copy(update={"next": tuple(after for after in contact.next if "hand" not in after)})
        for name, contact in contacts.items()
    }
    assert "hand" in " ".join(planner.plan(*state).contacts)
    for graph, own in ((contacts, planner), (handless, Planner(with_contacts(bioloid, handless), torque=1.5))):
        plans = own.candidates(*state)
        assert len(plans[0].contacts) > 1
        for plan in plans:
            assert all(after in graph[name].next for name, after in zip(plan.contacts, plan.contacts[1:], strict=False))


@pytest.mark.parametrize(
    ("degrees", "pivot"),
    [(0, "toes"), (50, "l_toes"), (90, "l_edge"), (130, "l_heel"), (180, "heel"), (230, "r_heel"), (-90, "r_edge")],
)
def test_a_fall_in_any_direction_turns_about_the_edge_on_that_side(planner, scene, degrees, pivot):
    state = tipping(scene, math.radians(degrees))
    plan = planner.plan(*state, math.radians(degrees))
    assert pivot in plan.contacts[0]
    assert len(plan.contacts) - 1 == len(plan.times) == len(plan.impulses) == len(plan.poses) > 0
    assert (np.diff(plan.times, prepend=0) > 0).all()
    assert pivot in planner.plan(*state).contacts[0]


def test_the_plan_is_the_same_whichever_way_the_robot_faces(planner, scene):
    qpos, qvel = tipping(scene, 0.8)
    first = planner.plan(qpos, qvel, 0.8)
    turn = np.array([math.cos(1.0), 0, 0, math.sin(1.0)])
    mujoco.mju_mulQuat(qpos[3:7], turn, qpos[3:7].copy())
    mujoco.mju_rotVecQuat(qvel[:3], qvel[:3].copy(), turn)
    second = planner.plan(qpos, qvel, 0.8)
    assert second.contacts == first.contacts
    assert second.poses == pytest.approx(first.poses, abs=1e-4)


def test_plans_keep_to_the_joints_limits_and_speed(scene, bioloid):
    stand, times = bioloid.pose("stand"), np.arange(0, 2, 0.001)
    limits = stand[:, None] + [-0.6, 0.7]
    plans = Planner(scene, limits=limits, joint_speed=4.0).candidates(*tipping(scene, 0.0, rate=3.0))
    goals = np.array([plan.goals(stand, times) for plan in plans]) - stand
    assert goals.min() == pytest.approx(-0.6)
    assert goals.max() <= 0.7 + 1e-9
    assert np.abs(np.diff(goals, axis=1)).max() == pytest.approx(4.0 * 0.001)


def test_goals_reach_each_pose_before_its_impact_and_keep_the_last():
    plan = ContactPlan(("a", "b", "c"), np.array([0.2, 0.5]), np.zeros(2), np.array([[1.0], [-1.0]]))
    assert plan.goals(np.array([0.3]), np.array([0, 0.19, 0.49, 9]))[:, 0] == pytest.approx([0.3, 1, -1, -1])


def test_a_rehearsals_impulse_is_that_of_mujocos_contact_forces(bench):
    world, state = bench.world, pushed(bench, 5.0)
    data, forces = mujoco.MjData(world.scene.model), []
    data.qpos[:], data.qvel[:], data.ctrl[:] = state
    for _ in range(2000):
        mujoco.mj_step(world.scene.model, data)
        forces.append(data.qfrc_constraint[2])
        assert np.abs(data.actuator_force).max() <= 0.6
    peak = np.convolve(forces, np.full(5, falls_paper.STEP)).max()
    assert world.run(state, None).peak == pytest.approx(peak, rel=0.02)


@pytest.mark.parametrize("subject", [BIOLOID, ADULT], ids=["bioloid", "adult"])
def test_the_benchmarks_stances_stand_until_they_are_pushed(subject):
    bench = Bench(subject, seed=0)
    for state in bench.stances.values():
        assert bench.world.run(state, None).qpos[-1, 2] == pytest.approx(state.qpos[2], rel=0.01)
    for case in subject.cases:
        state = bench.pushed(case)
        assert bench.world.run(state, None).qpos[-1, 2] < state.qpos[2] / 3


def test_planned_falls_are_softer_than_unplanned_ones_and_picked_ones_softer_still(bench):
    world, ratios = bench.world, []
    coarse = Rehearsal(world.scene.robot, BIOLOID.torque, BIOLOID.limits, step=0.005, window=0.005)
    for force in (0.5, 1.5, 3.0, 5.0, 8.0):
        state, plans = pushed(bench, force), plans_for(bench, force)
        peaks = [world.run(state, plan).peak for plan in (plans[0], pick(coarse, state, plans))]
        ratios.append(np.array(peaks) / world.run(state, None).peak)
    planned, picked = np.transpose(ratios)
    assert planned.max() < 1
    assert picked.mean() < planned.mean() < 0.6


def test_refining_softens_a_plan_within_the_limits(bench):
    rehearsal = Rehearsal(bench.world.scene.robot, BIOLOID.torque, BIOLOID.limits, step=0.0025)
    state, plan = pushed(bench, 5.0), plans_for(bench, 5.0)[0]
    refined = refine(rehearsal, [state], plan, 8, np.random.default_rng(0))[-1]
    assert cost(rehearsal, state, refined) < 0.8 * cost(rehearsal, state, plan)
    assert np.abs(refined.poses).max() <= math.radians(150)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"limits": np.zeros((16, 2))}, "lowest and a higher angle"),
        ({"limits": [[-1, 1]]}, "16 joints"),
        ({"rod_speed": -1.0}, "rod_speed is -1"),
        ({"joint_speed": math.nan}, "joint_speed nan"),
        ({"torque": 0.0}, "torque must be positive"),
        ({"torque": np.ones(3)}, "each of the 16 joints"),
    ],
)
def test_bad_settings_are_refused(scene, options, cause):
    with pytest.raises(InputError, match=cause):
        Planner(scene, **options)


def test_bad_states_are_refused(planner, scene):
    qpos, qvel = tipping(scene, 0.0)
    with pytest.raises(InputError, match="qpos must be 23 finite"):
        planner.plan(qpos[:7], qvel)
    with pytest.raises(InputError, match="qvel must be 22 finite"):
        planner.plan(qpos, qvel * math.nan)
    with pytest.raises(InputError, match="direction is inf"):
        planner.plan(qpos, qvel, math.inf)
    with pytest.raises(InputError, match="quaternion"):
        planner.plan(0 * qpos, qvel)


def test_robots_without_a_usable_graph_are_refused(bioloid, pendulum):
    with pytest.raises(InputError, match=r"\[fall\] table"):
        Planner(build_scene(pendulum))
    with pytest.raises(InputError, match="No contact of bioloid_gp may follow"):
        Planner(with_contacts(bioloid, {"head": Contact(on={"torso": (0, 0, 0)})}))
    with pytest.raises(InputError, match=r"fall\.contacts\.tail.*rump"):
        Planner(with_contacts(bioloid, {"tail": Contact(on={"rump": (0, 0, 0)})}))


def test_bad_rehearsals_are_refused(bench, bioloid):
    with pytest.raises(InputError, match="torque must be positive"):
        Rehearsal(bioloid, -1.0)
    with pytest.raises(InputError, match="finite torque"):
        Rehearsal(bioloid, math.inf)
    with pytest.raises(InputError, match=r"step is 0\.02 s"):
        Rehearsal(bioloid, 0.6, step=0.02, window=0.02)
    with pytest.raises(InputError, match="no plan to pick"):
        pick(bench.world, pushed(bench, 1.0), [])
