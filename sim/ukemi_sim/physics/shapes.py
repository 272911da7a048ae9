"""A model's geoms as triangles, for whatever draws them."""

import mujoco
import numpy as np
import trimesh

from ukemi_core.types import Array
from ukemi_sim.physics.scene import FIRST_HIDDEN_GROUP

_GEOM = mujoco.mjtGeom
_UNDRAWN = _GEOM.mjGEOM_PLANE.value, _GEOM.mjGEOM_HFIELD.value


def visible_geoms(model: mujoco.MjModel) -> Array:
    """Return the indices of the geoms that a viewer shows, without the floor. If it shows none, all are returned."""
    is_solid = ~np.isin(model.geom_type, _UNDRAWN)
    is_shown = is_solid & (model.geom_group < FIRST_HIDDEN_GROUP)
    return np.flatnonzero(is_shown if is_shown.any() else is_solid)


def primitive(kind: str, half_sizes: Array) -> trimesh.Trimesh:
    """Return a box, capsule, cylinder or sphere about the origin, given half the sides of the box around it [m]."""
    radius, _, half_length = half_sizes
    if kind == "box":
        return trimesh.creation.box(2 * np.asarray(half_sizes))
    if kind == "cylinder":
        return trimesh.creation.cylinder(radius, 2 * half_length, sections=20)
    if kind == "capsule":
        return trimesh.creation.capsule(2 * (half_length - radius), radius, count=[8, 6])
    return trimesh.creation.icosphere(2).apply_scale(half_sizes)


def mesh_in_body(model: mujoco.MjModel, geom: int) -> trimesh.Trimesh:
    """Return a geom's surface, in the frame of its body."""
    if model.geom_type[geom] == _GEOM.mjGEOM_MESH.value:
        mesh = model.geom_dataid[geom]
        vertices = model.mesh_vert[model.mesh_vertadr[mesh] :][: model.mesh_vertnum[mesh]]
        faces = model.mesh_face[model.mesh_faceadr[mesh] :][: model.mesh_facenum[mesh]]
        surface = trimesh.Trimesh(vertices, faces, process=False)
    else:
        kind = _GEOM(model.geom_type[geom]).name.removeprefix("mjGEOM_").lower()
        surface = primitive(kind, model.geom_aabb[geom, 3:])
    geom_to_body = trimesh.transformations.quaternion_matrix(model.geom_quat[geom])
    geom_to_body[:3, 3] = model.geom_pos[geom]
    return surface.apply_transform(geom_to_body)
