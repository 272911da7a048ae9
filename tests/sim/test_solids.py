"""Joint stops and collisions between limbs, in the virtual robot and in the searches."""

import mujoco
import numpy as np
import pytest

from ukemi_core.robot import load_robot
from ukemi_sim.physics.scene import load_spec
from ukemi_sim.physics.simulation import build_scene
from ukemi_sim.physics.solids import STOP_CLEARANCE, UPRIGHT_REACH, make_solid


def colliding_bodies(robot, reach):
    model = build_scene(robot, solid_within=reach).model
    names = [model.body(body).name for body in model.geom_bodyid]
    return {
        frozenset((names[one], names[other])) for one, other in zip(model.pair_geom1, model.pair_geom2, strict=True)
    }


@pytest.mark.parametrize("name", ["bioloid_gp", "x_humanoid"])
def test_a_walk_collides_only_what_can_meet_in_it(name):
    walking, falling = (colliding_bodies(load_robot(name), reach) for reach in (UPRIGHT_REACH, np.inf))
    assert {"l_shin", "r_shin"} in walking and {"torso", "l_forearm"} in falling - walking
    assert len(walking) < len(falling) / 2


@pytest.mark.parametrize("name", ["bioloid_gp", "x_humanoid", "so101"])
def test_none_of_a_robots_own_poses_presses_limbs_together(name):
    robot = load_robot(name)
    scene = build_scene(robot, solid_within=np.inf)
    data = mujoco.MjData(scene.model)
    for pose in robot.poses:
        data.qpos[scene.qpos] = robot.pose(pose)
        data.qpos[2] += scene.floating
        mujoco.mj_forward(scene.model, data)
        assert data.ncon == 0


def test_a_models_own_stop_stays_and_a_pendulum_gets_none(bioloid, pendulum):
    spec = load_spec(bioloid)
    spec.joint("l_knee").range = [0.2, 1.9]
    make_solid(spec, bioloid)
    model = spec.compile()
    assert model.joint("l_knee").range == pytest.approx([0.2, 1.9])
    assert model.joint("r_knee").range == pytest.approx([-0.1 - STOP_CLEARANCE, 2.2 + STOP_CLEARANCE])
    assert not build_scene(pendulum, solid_within=np.inf).model.jnt_limited.any()


def limp_on_the_floor(rig, seconds):
    rig.plant.lay_down(1.0)
    rig.plant.data.qpos[2] += 0.15
    rig.wait(seconds)


def test_a_limp_virtual_robot_does_not_fold_through_itself(make_rig):
    rig = make_rig("bioloid_gp")
    plant = rig.plant
    limp_on_the_floor(rig, 0.1)
    plant.data.qfrc_applied[plant.servos["gap_dof"]] = 0.4 * np.resize([1, -1], 16)  # As if hands forced every joint.
    rig.wait(2.0)
    lowest, highest = rig.robot.limits
    angles = plant.data.qpos[plant.servos["rotor_qpos"]]
    assert (angles > lowest - 2 * STOP_CLEARANCE).all() and (angles < highest + 2 * STOP_CLEARANCE).all()
    between_limbs = (plant.model.geom_bodyid[plant.data.contact.geom] > 0).all(axis=1)
    assert between_limbs.any() and plant.data.contact.dist[between_limbs].min() > -0.003


def test_the_true_gear_torque_of_a_standing_knee_carries_the_weight_above_it(make_rig, bioloid):
    """The sum of all constraint forces on the joint would leave that out, since the floor's force cancels it."""
    rig = make_rig("bioloid_gp")
    rig.connection().chain.enable_torque()
    rig.wait(1.5)
    plant = rig.plant
    knees = bioloid.indices(["l_knee", "r_knee"])
    lever = plant.data.joint("l_knee").xanchor[0] - plant.data.subtree_com[1, 0]
    expected = plant.model.body_subtreemass[1] * 9.81 * lever
    assert abs(plant.gear_torques()[knees].sum()) == pytest.approx(expected, rel=0.25)
