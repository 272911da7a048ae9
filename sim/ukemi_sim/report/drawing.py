"""A robot's shapes and their poses, as the page's playback draws them."""

import colorsys
from collections.abc import Iterable
from typing import Any

import mujoco
import numpy as np

from ukemi_core.types import Array
from ukemi_sim.physics.scene import Scene

_SHAPES = {
    mujoco.mjtGeom.mjGEOM_SPHERE.value: "sphere",
    mujoco.mjtGeom.mjGEOM_CAPSULE.value: "capsule",
    mujoco.mjtGeom.mjGEOM_CYLINDER.value: "cylinder",
}
_MOST_CORNERS = 64

_FAR = 6.0  # The camera follows a body that travels so many times its own size.
_HIGH, _ROOM = 3.0, 1.7  # It also follows up and down if the body gets so high, and then shows so much, in that size.


def rounded(values: Array, digits: int) -> list:
    """Return an array as lists of short numbers."""
    return np.round(np.asarray(values, dtype=float), digits).tolist()


def drawing(scene: Scene, time: Array, **motions: Iterable[Array]) -> dict[str, Any]:
    """Return the shapes, and their poses in each motion, given its qpos at each time [s]."""
    model, data = scene.model, mujoco.MjData(scene.model)
    geoms = np.arange(model.ngeom) if len(scene.tendons) else np.flatnonzero(model.geom_bodyid)

    def cords(qpos: Array) -> list[list[float]]:
        """For each of a rig's tendons, the coordinates of the points along it [m]."""
        data.qpos[:] = qpos
        return [rounded(points.ravel(), 4) for points in scene.routes(data)]

    motions = {name: list(rows) for name, rows in motions.items()}
    frames = {name: [_poses(model, data, geoms, qpos) for qpos in rows] for name, rows in motions.items()}
    rig: dict[str, Any] = {}
    if not scene.floating and len(geoms):
        centres = np.reshape([frame for rows in frames.values() for frame in rows], (-1, len(geoms), 9))[..., :3] / 1e3
        reach = model.geom_rbound[geoms, None]
        lowest, highest = (centres - reach).min(axis=(0, 1)), (centres + reach).max(axis=(0, 1))
        rig = {
            "focus": rounded((lowest + highest) / 2, 4),
            "height": 0.9 * float((highest - lowest).max()),
        }
    if len(scene.tendons):
        rig = {"cords": [cords(qpos) for qpos in motions["simulated"]]}
        corners = np.percentile(data.geom_xpos, [0, 100], axis=0)
        rig |= {
            "focus": rounded(corners.mean(axis=0), 4),
            "height": 0.7 * float(np.linalg.norm(corners[1] - corners[0])),
        }
    return {
        "time": rounded(time, 3),
        "floating": scene.floating,
        "planar": not scene.floating and bool((np.abs(data.xaxis[scene.joints, 1]) > 0.99).all()),
        "height": float(model.body_pos[scene.torso, 2] * 1.2),
        "shapes": [_shape(model, int(geom)) for geom in geoms],
        **frames,
        **rig,
    }


def body_drawing(model: mujoco.MjModel, time: Array, qpos: Array) -> dict[str, Any]:
    """Return a body's motion and its obstacles, for a camera that sees all of the motion or follows a long way."""
    data, planes = mujoco.MjData(model), model.geom_type == mujoco.mjtGeom.mjGEOM_PLANE.value
    geoms = np.flatnonzero(~planes & (model.geom_group < 3))  # MuJoCo's viewer hides the later groups too.
    frames, moving = [_poses(model, data, geoms, row) for row in qpos], model.geom_bodyid[geoms] > 0
    centres = np.reshape(frames, (len(frames), -1, 9))[:, moving, :3] / 1e3
    reach = model.geom_rbound[geoms[moving], None]
    lowest, highest = (centres - reach).min(axis=(0, 1)), (centres + reach).max(axis=(0, 1))
    lowest[2] = 0.0 if planes.any() else lowest[2]
    extent, size = highest - lowest, float(np.ptp(centres, axis=1).max())
    follows = bool(planes.any() and moving[0] and extent[0] > _FAR * size)
    height = float(highest[2]) if follows else 0.9 * float((extent * [0.7, 0.7, 1.0]).max())
    size += 2 * float(np.median(reach))
    if flies := bool(planes.any() and extent[2] > _HIGH * size):
        follows, height = True, _ROOM * size
    camera = {"azimuth": -1.4, "elevation": 0.12}
    if not planes.any() and not model.opt.gravity.any():  # What floats is seen from above.
        camera, height = {"azimuth": -np.pi / 2, "elevation": 1.4}, 0.85 * float(extent.max())
    return {
        "time": rounded(time, 3),
        "floating": bool(planes.any()),
        "planar": False,
        "camera": camera,
        "cell": height / 8,
        "focus": None if follows else rounded((lowest + highest) / 2, 4),
        "flier": int(moving.argmax()) if flies else None,
        "height": height,
        "shapes": [_shape(model, int(geom)) | _own_hue(model, int(geom)) for geom in geoms],
        "simulated": frames,
    }


def _own_hue(model: mujoco.MjModel, geom: int) -> dict[str, int]:
    """A body's shapes in group 2, such as a target, keep their hue [degrees]. The page colours the rest."""
    hue = colorsys.rgb_to_hls(*model.geom_rgba[geom, :3].tolist())[0]
    return {"hue": round(360 * hue)} if model.geom_group[geom] == 2 else {}


def _poses(model: mujoco.MjModel, data: mujoco.MjData, geoms: Array, qpos: Array) -> list[int]:
    """For each shape: its centre, x axis and z axis, in thousandths."""
    data.qpos[:] = qpos
    mujoco.mj_kinematics(model, data)
    axes = data.geom_xmat[geoms].reshape(-1, 3, 3)
    centres = data.geom_xpos[geoms] + np.einsum("gij,gj->gi", axes, model.geom_aabb[geoms, :3])
    return np.rint(np.hstack([centres, axes[:, :, 0], axes[:, :, 2]]).ravel() * 1e3).astype(int).tolist()


def _shape(model: mujoco.MjModel, geom: int) -> dict[str, Any]:
    """A small mesh is drawn as its hull, about the centre of its box. A larger one is drawn as that box."""
    shape = {"kind": _SHAPES.get(model.geom_type[geom], "box"), "size": rounded(model.geom_aabb[geom, 3:], 4)}
    mesh = model.geom_dataid[geom]
    if model.geom_type[geom] != mujoco.mjtGeom.mjGEOM_MESH.value or model.mesh_vertnum[mesh] > _MOST_CORNERS:
        return shape
    corners = model.mesh_vert[model.mesh_vertadr[mesh] :][: model.mesh_vertnum[mesh]] - model.geom_aabb[geom, :3]
    faces = model.mesh_face[model.mesh_faceadr[mesh] :][: model.mesh_facenum[mesh]]
    return shape | {"corners": rounded(corners, 4), "faces": faces.tolist()}
