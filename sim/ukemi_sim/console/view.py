"""The 3D view: the robot, its ghost, and a floor that moves under them."""

import asyncio
from typing import NamedTuple

import mujoco
import numpy as np
import viser

from ukemi_core import rotations
from ukemi_core.links import FramePose
from ukemi_core.robot import Robot
from ukemi_core.types import Array
from ukemi_sim.physics.scene import ROOT, Scene
from ukemi_sim.physics.shapes import mesh_in_body, visible_geoms
from ukemi_sim.physics.simulation import build_scene
from ukemi_sim.robots.original import load_original

_GREY = 150, 158, 170
_BLUE = 11, 116, 209
_BLACK = 27, 35, 48
_RED = 198, 47, 62
_FIELD_OF_VIEW = 0.65  # From top to bottom [rad].
_TILE = 0.5  # The floor repeats after this [m].
_DECIMALS = 4  # viser sends only what has changed, so rounding saves most messages of a robot that stands.
_SCALAR_JOINTS = mujoco.mjtJoint.mjJNT_HINGE.value, mujoco.mjtJoint.mjJNT_SLIDE.value


class Sight(NamedTuple):
    """What to draw. Poses are `qpos` of the robot's scene, with the torso over the origin."""

    measured: Array | None
    """None for a rig, whose joints nothing measures."""
    simulated: Array | None
    position_on_floor: Array
    """How far the robot has come along x and y [m], shape (2,)."""
    marker_position_in_base: Array | None = None
    """[m], shape (markers, 3)."""


class _Figure:
    """One copy of the robot, as a tree of viser's nodes.

    Args:
        server: Shows it.
        name: Its root's.
        scene: The model whose poses it is given.
        model: The model whose shapes it has: the same, or the owner's original with its meshes.
        colour: Red, green and blue.
        opacity: None is solid.
    """

    def __init__(
        self,
        server: viser.ViserServer,
        name: str,
        scene: Scene,
        model: mujoco.MjModel,
        colour: tuple[int, int, int],
        opacity: float | None,
    ) -> None:
        self.root = server.scene.add_frame(name, show_axes=False)
        self._scene = scene
        self._model = model
        self._data = mujoco.MjData(model)
        own = scene.model
        names = {own.joint(index).name for index in np.flatnonzero(np.isin(own.jnt_type, _SCALAR_JOINTS))}
        shared = sorted(names & {model.joint(index).name for index in range(model.njnt)} - {""})
        self._from = [own.joint(joint).qposadr[0] for joint in shared]
        self._to = [model.joint(joint).qposadr[0] for joint in shared]
        self._free = model.jnt_qposadr[model.jnt_type == mujoco.mjtJoint.mjJNT_FREE.value][:1]
        site = mujoco.mj_name2id(own, mujoco.mjtObj.mjOBJ_SITE, ROOT)
        self._root_in_torso = FramePose(own.site_pos[site], own.site_quat[site]) if site >= 0 else FramePose()

        geoms = visible_geoms(model)
        paths = {0: name}
        self._frames = []
        for body in range(model.nbody):
            if body:
                paths[body] = f"{paths[model.body_parentid[body]]}/{body}"
                self._frames.append(server.scene.add_frame(paths[body], show_axes=False))
            if parts := [mesh_in_body(model, geom) for geom in geoms if model.geom_bodyid[geom] == body]:
                mesh = sum(parts[1:], parts[0])
                server.scene.add_mesh_simple(
                    f"{paths[body]}/shape",
                    mesh.vertices,
                    mesh.faces,
                    color=colour,
                    opacity=opacity,
                    flat_shading=True,
                    cast_shadow=False,
                    receive_shadow=False,
                )

    def show(self, qpos: Array | None) -> None:
        """Take a pose of the scene, or hide."""
        self.root.visible = qpos is not None
        if qpos is None:
            return
        data = self._data
        if self._model is self._scene.model:
            data.qpos[:] = qpos
        else:
            data.qpos[self._to] = qpos[self._from]
            for address in self._free:
                data.qpos[address : address + 7] = np.hstack(FramePose(qpos[:3], qpos[3:7]).then(self._root_in_torso))
        mujoco.mj_kinematics(self._model, data)
        parents = self._model.body_parentid[1:]
        world_to_parent = rotations.inverse(data.xquat[parents])
        positions = rotations.rotate(world_to_parent, data.xpos[1:] - data.xpos[parents]).round(_DECIMALS)
        orientations = rotations.multiply(world_to_parent, data.xquat[1:]).round(_DECIMALS)
        for frame, position, orientation in zip(self._frames, positions, orientations, strict=True):
            frame.position = position
            frame.wxyz = orientation


class View:
    """Draws sights for every page.

    Args:
        server: viser's.
        robot: The description.
    """

    def __init__(self, server: viser.ViserServer, robot: Robot) -> None:
        self._server = server
        self._scene = scene = build_scene(robot)
        original = load_original(robot)
        model = original.compile() if original else scene.model
        self._measured = _Figure(server, "/robot", scene, model, _GREY, None)
        self._simulated = _Figure(server, "/ghost", scene, model, _BLUE, None if robot.tendons else 0.45)
        self._data = mujoco.MjData(scene.model)

        self._data.qpos[:] = scene.place(robot.pose(robot.home))
        mujoco.mj_kinematics(scene.model, self._data)
        geoms = visible_geoms(scene.model)
        centres = self._data.geom_xpos[geoms] if len(geoms) else self._data.xpos
        reach = scene.model.geom_rbound[geoms].max(initial=0.02)
        size = float(np.ptp(centres, axis=0).max() + reach)
        self._beside = np.array([0.0, 0.0 if robot.tendons else 0.8 * size, 0.0])
        self.overlay(False)
        focus = (centres.min(axis=0) + centres.max(axis=0) + self._beside) / 2
        server.initial_camera.fov = _FIELD_OF_VIEW
        server.initial_camera.look_at = focus
        server.initial_camera.position = focus + size * np.array(
            [0.4, -1.5, 0.7] if robot.tendons else [2.5, -0.9, 0.6]
        )

        self._floor = server.scene.add_grid(
            "/floor", 8 * _TILE, 8 * _TILE, cell_size=_TILE / 5, section_size=_TILE, visible=scene.floating
        )
        self._markers = server.scene.add_point_cloud(
            "/markers", np.zeros((0, 3)), _BLACK, point_size=size / 40, point_shape="circle", precision="float32"
        )
        self._cords = server.scene.add_line_segments(
            "/cords", np.zeros((0, 2, 3)), _RED, thickness=size / 400, visible=bool(robot.tendons)
        )
        server.scene.configure_default_lights(cast_shadow=False)
        server.gui.configure_theme(show_logo=False, show_share_button=False)

    def overlay(self, on: bool) -> None:
        """Put the ghost in the robot's place, or beside it."""
        self._simulated.root.position = np.zeros(3) if on else self._beside

    def show(self, sight: Sight) -> None:
        """Draw a sight, and send it at once. It is for any thread but viser's own."""
        asyncio.run_coroutine_threadsafe(self._draw(sight), self._server.get_event_loop()).result()

    async def _draw(self, sight: Sight) -> None:
        """viser's queue now and then fails if another thread fills it while pages come and go."""
        with self._server.atomic():
            self._measured.show(sight.measured)
            self._simulated.show(sight.simulated)
            self._floor.position = np.append(-sight.position_on_floor % _TILE, 0.0).round(_DECIMALS)
            if sight.marker_position_in_base is not None:
                self._markers.points = sight.marker_position_in_base.astype(np.float32)
            if len(self._scene.tendons) and sight.simulated is not None:
                self._data.qpos[:] = sight.simulated
                segments = [np.stack([route[:-1], route[1:]], axis=1) for route in self._scene.routes(self._data)]
                self._cords.points = np.concatenate(segments).astype(np.float32)
        self._server.flush()
