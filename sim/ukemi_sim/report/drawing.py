"""A robot's shapes and their poses, as the page's playback draws them."""

import colorsys
from collections.abc import Iterable
from typing import Any

import mujoco
import numpy as np

from ukemi_core.types import Array
from ukemi_sim.physics.scene import FIRST_HIDDEN_GROUP, Scene

_SHAPES = {
    mujoco.mjtGeom.mjGEOM_SPHERE.value: "sphere",
    mujoco.mjtGeom.mjGEOM_CAPSULE.value: "capsule",
    mujoco.mjtGeom.mjGEOM_CYLINDER.value: "cylinder",
}
_MOST_CORNERS = 64
_COLOURED_GROUP = 2

# These three are multiples of a body's own size.
_FAR = 6.0  # The camera follows a body that travels so far.
_HIGH = 3.0  # It also follows up and down if the body gets so high.
_ROOM = 1.7  # It then shows so much.


def rounded(values: Array, digits: int) -> list:
    """Return an array as nested lists, rounded to some decimal places so that the page stays small."""
    return np.round(np.asarray(values, dtype=float), digits).tolist()


def drawing(scene: Scene, time: Array, **motions: Iterable[Array]) -> dict[str, Any]:
    """Describe some motions of a robot for the page's playback.

    Args:
        scene: The robot's model.
        time: The time of each frame [s], shape (frames,).
        **motions: Each motion's qpos at those times, by its name. A rig with tendons needs one named `simulated`.

    Returns:
        The shapes, their poses under each motion's name, and where the camera looks.
    """
    model = scene.model
    data = mujoco.MjData(model)
    has_tendons = len(scene.tendons) > 0
    geoms = np.arange(model.ngeom) if has_tendons else np.flatnonzero(model.geom_bodyid)
    qpos_rows = {name: list(rows) for name, rows in motions.items()}
    frames = {name: [_poses(model, data, geoms, qpos) for qpos in rows] for name, rows in qpos_rows.items()}

    view: dict[str, Any] = {}
    if has_tendons:
        view["cords"] = [_cords(scene, data, qpos) for qpos in qpos_rows["simulated"]]
        corners = np.percentile(data.geom_xpos, [0, 100], axis=0)
        view["focus"] = rounded(corners.mean(axis=0), 4)
        view["height"] = 0.7 * float(np.linalg.norm(corners[1] - corners[0]))
    elif not scene.floating and len(geoms):
        all_frames = [frame for motion in frames.values() for frame in motion]
        lowest, highest = _bounds(_centres(all_frames, len(geoms)), model.geom_rbound[geoms])
        view["focus"] = rounded((lowest + highest) / 2, 4)
        view["height"] = 0.9 * float((highest - lowest).max())

    all_axes_along_y = bool((np.abs(data.xaxis[scene.joints, 1]) > 0.99).all())
    return {
        "time": rounded(time, 3),
        "floating": scene.floating,
        "planar": not scene.floating and all_axes_along_y,
        "height": float(model.body_pos[scene.torso, 2] * 1.2),
        "shapes": [_shape(model, int(geom)) for geom in geoms],
        **frames,
        **view,
    }


def body_drawing(model: mujoco.MjModel, time: Array, qpos: Array) -> dict[str, Any]:
    """Describe the motion of a body without servos, and its obstacles, for the page's playback.

    Args:
        model: The body's model.
        time: The time of each frame [s], shape (frames,).
        qpos: Shape (frames, nq).

    Returns:
        The shapes, their poses, and a camera that sees all of the motion, or follows one that goes far or high.
    """
    data = mujoco.MjData(model)
    is_plane = model.geom_type == mujoco.mjtGeom.mjGEOM_PLANE.value
    has_floor = bool(is_plane.any())
    geoms = np.flatnonzero(~is_plane & (model.geom_group < FIRST_HIDDEN_GROUP))
    frames = [_poses(model, data, geoms, row) for row in qpos]

    moving = model.geom_bodyid[geoms] > 0
    centres = _centres(frames, len(geoms))[:, moving]
    radii = model.geom_rbound[geoms[moving]]
    lowest, highest = _bounds(centres, radii)
    if has_floor:
        lowest[2] = 0.0
    extent = highest - lowest
    size_between_centres = float(np.ptp(centres, axis=1).max())
    size = size_between_centres + 2 * float(np.median(radii))
    travels = has_floor and bool(moving[0] and extent[0] > _FAR * size_between_centres)
    flies = has_floor and bool(extent[2] > _HIGH * size)

    camera = {"azimuth": -1.4, "elevation": 0.12}
    if not has_floor and not model.opt.gravity.any():  # What floats is seen from above.
        camera = {"azimuth": -np.pi / 2, "elevation": 1.4}
        height = 0.85 * float(extent.max())
    elif flies:
        height = _ROOM * size
    elif travels:
        height = float(highest[2])
    else:
        height = 0.9 * float((extent * [0.7, 0.7, 1.0]).max())

    return {
        "time": rounded(time, 3),
        "floating": has_floor,
        "planar": False,
        "camera": camera,
        "cell": height / 8,
        "focus": None if travels or flies else rounded((lowest + highest) / 2, 4),
        "flier": int(moving.argmax()) if flies else None,
        "height": height,
        "shapes": [_shape(model, int(geom)) | _hue(model, int(geom)) for geom in geoms],
        "simulated": frames,
    }


def _cords(scene: Scene, data: mujoco.MjData, qpos: Array) -> list[list[float]]:
    """Return, for each of a rig's tendons, the coordinates of the points along it [m]."""
    data.qpos[:] = qpos
    return [rounded(points.ravel(), 4) for points in scene.routes(data)]


def _centres(frames: list[list[int]], geom_count: int) -> Array:
    """Return the shapes' centres in results of `_poses` [m], shape (frames, geoms, 3)."""
    return np.reshape(frames, (-1, geom_count, 9))[..., :3] / 1e3


def _bounds(centres: Array, radii: Array) -> tuple[Array, Array]:
    """Return the lowest and highest corner of the box that holds spheres of some radii in all frames [m]."""
    lowest = (centres - radii[:, None]).min(axis=(0, 1))
    highest = (centres + radii[:, None]).max(axis=(0, 1))
    return lowest, highest


def _hue(model: mujoco.MjModel, geom: int) -> dict[str, int]:
    """Return the hue [degrees] of a shape that keeps its colour, such as a target. The page colours the rest."""
    if model.geom_group[geom] != _COLOURED_GROUP:
        return {}
    hue, _, _ = colorsys.rgb_to_hls(*model.geom_rgba[geom, :3].tolist())
    return {"hue": round(360 * hue)}


def _poses(model: mujoco.MjModel, data: mujoco.MjData, geoms: Array, qpos: Array) -> list[int]:
    """Return nine numbers for each shape, in thousandths: its centre [m], its x axis and its z axis."""
    data.qpos[:] = qpos
    mujoco.mj_kinematics(model, data)
    axes = data.geom_xmat[geoms].reshape(-1, 3, 3)
    centres = data.geom_xpos[geoms] + np.einsum("gij,gj->gi", axes, model.geom_aabb[geoms, :3])
    poses = np.hstack([centres, axes[:, :, 0], axes[:, :, 2]])
    return np.rint(poses.ravel() * 1e3).astype(int).tolist()


def _shape(model: mujoco.MjModel, geom: int) -> dict[str, Any]:
    """Describe a geom. A small mesh is drawn as its hull, about the centre of its box, and a larger one as that box."""
    shape = {"kind": _SHAPES.get(model.geom_type[geom], "box"), "size": rounded(model.geom_aabb[geom, 3:], 4)}
    mesh = model.geom_dataid[geom]
    if model.geom_type[geom] != mujoco.mjtGeom.mjGEOM_MESH.value or model.mesh_vertnum[mesh] > _MOST_CORNERS:
        return shape
    corners = model.mesh_vert[model.mesh_vertadr[mesh] :][: model.mesh_vertnum[mesh]] - model.geom_aabb[geom, :3]
    faces = model.mesh_face[model.mesh_faceadr[mesh] :][: model.mesh_facenum[mesh]]
    return shape | {"corners": rounded(corners, 4), "faces": faces.tolist()}
