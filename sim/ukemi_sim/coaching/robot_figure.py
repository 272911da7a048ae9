"""Finding a robot's hands, feet and head."""

import mujoco
import numpy as np

from ukemi_core.errors import InputError
from ukemi_core.robot import Robot
from ukemi_sim.coaching.figure import Figure
from ukemi_sim.physics.scene import Scene, load_spec


def robot_figure(robot: Robot) -> Figure:
    """Return the figure of a biped with an IMU. Without a joint named for an elbow, its hands are its torso."""
    if robot.biped is None or robot.imu is None or "stand" not in robot.poses:
        raise InputError(
            f"{robot.name} cannot be coached: that takes the tables [biped], [imu] and [poses.stand]. "
            "Choose a humanoid, such as bioloid_gp or adult."
        )
    spec = load_spec(robot)
    scene = Scene(robot, spec)
    model = scene.model
    data = mujoco.MjData(scene.model)
    torso = scene.torso
    data.qpos[:] = scene.place(np.zeros(len(robot.joints)))
    mujoco.mj_kinematics(model, data)
    solid = np.flatnonzero(model.geom_bodyid)
    height = float((data.geom_xpos[solid, 2] + model.geom_aabb[solid, 5]).max())

    def centre(body: int) -> np.ndarray:
        return data.xipos[body].copy()

    above = data.xpos[torso] * [1, 1, 0]
    places = {"root": (torso, centre(torso)), "torso": (torso, centre(torso))}
    places["head"] = torso, above + np.array([0, 0, 0.95 * height])
    for side, leg, foot in zip("lr", (robot.biped.left, robot.biped.right), scene.feet, strict=True):
        knee = model.joint(leg.knee)
        places[f"{side}_foot"] = foot, centre(foot) * [1, 1, 0]
        places[f"{side}_knee"] = int(knee.bodyid[0]), data.xanchor[knee.id]
        arms = [int(model.joint(name).bodyid[0]) for name in robot.joint_names if "elbow" in name.lower()]
        arm = next((body for body in arms if (data.xpos[body, 1] > 0) == (side == "l")), torso)
        places[f"{side}_hand"] = arm, 2 * centre(arm) - data.xpos[arm]
    for name, (body, place) in places.items():
        local = data.xmat[body].reshape(3, 3).T @ (place - data.xpos[body])
        spec.body(model.body(body).name).add_site(name=_free(spec, name), pos=local)
    figure = Figure(spec.compile(), robot.joint_names, np.array([joint.limits for joint in robot.joints]), height)
    for side, leg in (("l", robot.biped.left), ("r", robot.biped.right)):
        figure.groups[f"{side}_leg"] = [robot.joint_names.index(name) for name in leg.joints]
    return figure


def _free(spec: mujoco.MjSpec, name: str) -> str:
    """Make room for a site's name."""
    if (site := spec.site(name)) is not None:
        site.name = f"{name}/own"
    return name
