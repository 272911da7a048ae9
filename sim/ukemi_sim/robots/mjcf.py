"""Reading any MJCF."""

import math
from dataclasses import replace
from pathlib import Path
from xml.etree.ElementTree import Element, tostring

import mujoco
import numpy as np

from ukemi_core.errors import InputError
from ukemi_sim.physics.scene import ROOT
from ukemi_sim.robots.bodies import (
    LARGEST_PART,
    MAX_BODIES,
    Hinge,
    ImportedBody,
    ImportedModel,
    ImportedShape,
    Site,
    hull_shape,
)

_KINDS = {
    getattr(mujoco.mjtGeom, f"mjGEOM_{kind.upper()}").value: (kind, sizes)
    for kind, sizes in {"sphere": 1, "capsule": 2, "cylinder": 2, "ellipsoid": 3, "box": 3, "mesh": 0}.items()
}
_HINGE = mujoco.mjtJoint.mjJNT_HINGE.value
_FREE = mujoco.mjtJoint.mjJNT_FREE.value
_INERTIAL_SENSORS = mujoco.mjtSensor.mjSENS_GYRO.value, mujoco.mjtSensor.mjSENS_ACCELEROMETER.value
_NO_MASS = 1e-9


def read_mjcf(path: Path, root: Element, meshes: bool = True) -> ImportedModel:
    """Read the robot in an MJCF file. Loose objects around it are left out, and so are its looks.

    Args:
        path: The file.
        root: Its parsed XML.
        meshes: Whether to use its meshes.

    Returns:
        The robot's bodies with every hinge at zero, and notes of what was assumed or left out.

    Raises:
        InputError: MuJoCo cannot compile the file, or it has no hinge.
    """
    spec, model = _compiled(path, root, meshes)
    data = mujoco.MjData(model)
    hinged = model.jnt_type == _HINGE
    data.qpos[model.jnt_qposadr[hinged]] = 0.0
    mujoco.mj_kinematics(model, data)
    roots = model.body_rootid[model.jnt_bodyid[hinged]]
    floating = set(model.jnt_bodyid[model.jnt_type == _FREE])
    if not len(roots):
        raise InputError(f"{path} has no hinge, so there is nothing for a servo to turn.")
    main = int(np.bincount(roots).argmax())
    robot_bodies = np.flatnonzero(
        np.isin(model.body_rootid, [main] if main in floating else list(set(roots) - floating))
    )
    names = [model.body(index).name or f"body_{index}" for index in range(model.nbody)]
    bodies = [] if main in floating else [ImportedBody(names[0], None)]
    for index in robot_bodies:
        parent = None if index == main and main in floating else names[model.body_parentid[index]]
        hinges = [_hinge(model, data, int(joint)) for joint in np.flatnonzero(hinged & (model.jnt_bodyid == index))]
        for hinge in hinges[:-1]:
            bodies.append(ImportedBody(f"{hinge.name}_link", parent, hinge, centre=hinge.anchor))
            parent = bodies[-1].name
        last = hinges[-1] if hinges else None
        bodies.append(replace(_body(model, data, int(index)), name=names[index], parent=parent, hinge=last))
    unweighed = [
        names[index]
        for index in robot_bodies
        if not (body := spec.bodies[index]).explicitinertial
        and any(math.isnan(geom.mass) and geom.density == 1000 for geom in body.geoms)
    ]
    other = [
        model.joint(i).name
        for i in range(model.njnt)
        if model.jnt_bodyid[i] in robot_bodies and model.jnt_type[i] not in (_HINGE, _FREE)
    ]
    left_out = []
    if model.neq:
        left_out.append("equality constraints")
    if model.ntendon:
        left_out.append("tendons")
    remarks = {
        "No mass or inertia is given, so they come from the shapes at 1000 kg/m³": unweighed,
        "These joints are no hinges, and are fixed at zero": other,
        "Left out": left_out,
    }
    notes = [f"{text}: {', '.join(found)}." for text, found in remarks.items() if found]
    gravity = np.linalg.norm(model.opt.gravity)
    up = -model.opt.gravity / gravity if gravity and model.opt.gravity[2] > -0.9 * gravity else None
    return ImportedModel(
        name=root.get("model") or path.stem,
        bodies=bodies,
        notes=notes,
        free=main in floating,
        up=up,
        imu_site=_imu_site(model),
        keyframes=_keyframes(model),
        original=spec,
    )


def _imu_site(model: mujoco.MjModel) -> str | None:
    sites = model.sensor_objid[np.isin(model.sensor_type, _INERTIAL_SENSORS)]
    return model.site(sites[0]).name if len(sites) else None


def _keyframes(model: mujoco.MjModel) -> dict[str, dict[str, float]]:
    hinges = [model.joint(index) for index in np.flatnonzero(model.jnt_type == _HINGE)]
    keys = [model.key(index) for index in range(model.nkey)]
    return {key.name: {hinge.name: float(key.qpos[hinge.qposadr[0]]) for hinge in hinges} for key in keys if key.name}


def _compiled(path: Path, root: Element, meshes: bool) -> tuple[mujoco.MjSpec, mujoco.MjModel]:
    """Compile a model without its looks, unless it is past the limits of size."""
    counts = (one.get("count", "1") for one in root.iter("replicate"))
    if math.prod(int(count) if count.isdecimal() else 1 for count in counts) > MAX_BODIES:
        raise InputError(f"{path} replicates more than the limit of {MAX_BODIES:,} bodies.")
    try:
        whole = path.suffix == ".xml" and any(True for tag in ("include", "model") for _ in root.iter(tag))
        spec = mujoco.MjSpec.from_file(str(path)) if whole else mujoco.MjSpec.from_string(tostring(root, "unicode"))
        if len(spec.bodies) > MAX_BODIES:
            raise InputError(f"{path} has more than the limit of {MAX_BODIES:,} bodies.")
        spec.modelfiledir = str(path.resolve().parent)
        spec.compiler.boundmass = _NO_MASS
        spec.compiler.boundinertia = 1e-12
        spec.compiler.balanceinertia = True
        spec.compiler.fusestatic = False
        for looks in [*spec.textures, *spec.skins]:
            spec.delete(looks)
        for material in spec.materials:
            material.textures = [""] * len(material.textures)
        for part in () if meshes else [*(geom for geom in spec.geoms if geom.meshname), *spec.meshes]:
            spec.delete(part)
        model = spec.compile()
    except ValueError as error:
        raise InputError(f"{path} cannot be used: {' '.join(str(error).split())}.") from None
    sizes = np.append(np.abs(model.body_pos[model.body_parentid > 0]), model.geom_rbound[model.geom_bodyid > 0])
    if (size := sizes.max(initial=0)) > LARGEST_PART:
        raise InputError(f"{path} has a part of {size:.0f} m. An MJCF's lengths are in metres.")
    return spec, model


def _hinge(model: mujoco.MjModel, data: mujoco.MjData, joint: int) -> Hinge:
    limits = tuple(model.jnt_range[joint].tolist()) if model.jnt_limited[joint] else None
    return Hinge(
        model.joint(joint).name or f"joint_{joint}", data.xanchor[joint].copy(), data.xaxis[joint].copy(), limits
    )


def _body(model: mujoco.MjModel, data: mujoco.MjData, index: int) -> ImportedBody:
    geoms = [geom for geom in np.flatnonzero(model.geom_bodyid == index) if model.geom_type[geom] in _KINDS]
    shapes = []
    for geom in [geom for geom in geoms if model.geom_contype[geom] or model.geom_conaffinity[geom]] or geoms:
        kind, sizes = _KINDS[model.geom_type[geom]]
        shape = ImportedShape(kind, model.geom_size[geom, :sizes].copy())
        if kind == "mesh":
            first = model.mesh_vertadr[mesh := model.geom_dataid[geom]]
            shape = hull_shape(model.mesh_vert[first : first + model.mesh_vertnum[mesh]].astype(float))
        shapes.append(shape.moved(data.geom_xmat[geom].reshape(3, 3), data.geom_xpos[geom]))
    axes = data.ximat[index].reshape(3, 3)
    mass = float(model.body_mass[index])
    inertia = axes * model.body_inertia[index] @ axes.T
    return ImportedBody(
        name="",
        parent=None,
        mass=mass if mass > _NO_MASS else 0.0,
        centre=data.xipos[index].copy(),
        inertia=inertia,
        shapes=tuple(shapes),
        sites=_sites(model, data, index),
    )


def _sites(model: mujoco.MjModel, data: mujoco.MjData, body: int) -> tuple[Site, ...]:
    """Return a body's named sites. A free body also gets one for its own frame, which networks observe in."""
    sites = [
        Site(name, data.site_xpos[index].copy(), data.site_xmat[index].reshape(3, 3).copy())
        for index in np.flatnonzero(model.site_bodyid == body)
        if (name := model.site(index).name)
    ]
    is_free = _FREE in model.jnt_type[model.jnt_bodyid == body]
    if is_free and all(site.name != ROOT for site in sites):
        sites.append(Site(ROOT, data.xpos[body].copy(), data.xmat[body].reshape(3, 3).copy()))
    return tuple(sites)
