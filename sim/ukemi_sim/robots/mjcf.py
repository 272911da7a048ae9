"""Reading any MJCF."""

import math
import re
from dataclasses import replace
from pathlib import Path
from xml.etree.ElementTree import Element, tostring

import mujoco
import numpy as np

from ukemi_core.errors import InputError
from ukemi_sim.physics.scene import ROOT
from ukemi_sim.robots.bodies import (
    IMPOSSIBLE_INERTIA,
    LARGEST_PART,
    MAX_BODIES,
    Hinge,
    ImportedBody,
    ImportedModel,
    ImportedShape,
    Site,
    hull_shape,
)
from ukemi_sim.robots.couplings import driven_joints, following_joints

_KINDS = {
    getattr(mujoco.mjtGeom, f"mjGEOM_{kind.upper()}").value: (kind, sizes)
    for kind, sizes in {"sphere": 1, "capsule": 2, "cylinder": 2, "ellipsoid": 3, "box": 3, "mesh": 0}.items()
}
_HINGE = mujoco.mjtJoint.mjJNT_HINGE.value
_FREE = mujoco.mjtJoint.mjJNT_FREE.value
_INERTIAL_SENSORS = mujoco.mjtSensor.mjSENS_GYRO.value, mujoco.mjtSensor.mjSENS_ACCELEROMETER.value
_NO_MASS = 1e-9
_MISSING_MESH = re.compile(r"opening file.*\.(stl|obj|msh)", re.IGNORECASE)


def read_mjcf(path: Path, root: Element, meshes: bool = True) -> ImportedModel:
    """Read the robot in an MJCF file. Loose objects around it are left out, and so are its looks.

    Args:
        path: The file.
        root: Its parsed XML, with any macros expanded.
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
    own_hinges = np.flatnonzero(hinged & np.isin(model.jnt_bodyid, robot_bodies)).tolist()
    following = following_joints(model)
    leading = [joint for joint in own_hinges if joint not in following]
    reweighed = []
    for index in robot_bodies:
        parent = None if index == main and main in floating else names[model.body_parentid[index]]
        hinges = [_hinge(model, data, joint) for joint in leading if model.jnt_bodyid[joint] == index]
        for hinge in hinges[:-1]:
            bodies.append(ImportedBody(f"{hinge.name}_link", parent, hinge, centre=hinge.anchor))
            parent = bodies[-1].name
        last = hinges[-1] if hinges else None
        body = replace(_body(model, data, int(index)), name=names[index], parent=parent, hinge=last)
        if body.mass and _has_impossible_inertia(spec.bodies[index], body):
            reweighed.append(body.name)
            body = body.weighed(body.mass)
        bodies.append(body)
    unweighed = [
        names[index]
        for index in robot_bodies
        if not spec.bodies[index].explicitinertial
        and any(math.isnan(geom.mass) and geom.density == 1000 for geom in spec.bodies[index].geoms)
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
        IMPOSSIBLE_INERTIA: reweighed,
        "These joints mimic or follow another, and are fixed at zero": [
            _joint_name(model, joint) for joint in own_hinges if joint in following
        ],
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
        unactuated=_unactuated(model, leading),
        keyframes=_keyframes(model),
        original=spec,
    )


def _joint_name(model: mujoco.MjModel, joint: int) -> str:
    return model.joint(joint).name or f"joint_{joint}"


def _unactuated(model: mujoco.MjModel, hinges: list[int]) -> list[str]:
    driven = driven_joints(model)
    return [_joint_name(model, joint) for joint in hinges if driven and joint not in driven]


def _has_impossible_inertia(written: mujoco.MjsBody, body: ImportedBody) -> bool:
    """Judge the inertia as the file gives it, since MuJoCo has evened it out where it is impossible."""
    if not written.explicitinertial:
        return False
    inertia = np.diag(written.inertia)
    if not math.isnan(written.fullinertia[0]):
        inertia = written.fullinertia[[[0, 3, 4], [3, 1, 5], [4, 5, 2]]]
    return not replace(body, inertia=inertia).has_possible_inertia


def _imu_site(model: mujoco.MjModel) -> str | None:
    sites = model.sensor_objid[np.isin(model.sensor_type, _INERTIAL_SENSORS)]
    return model.site(sites[0]).name if len(sites) else None


def _keyframes(model: mujoco.MjModel) -> dict[str, dict[str, float]]:
    places = {
        _joint_name(model, int(joint)): model.jnt_qposadr[joint] for joint in np.flatnonzero(model.jnt_type == _HINGE)
    }
    keys = [model.key(index) for index in range(model.nkey)]
    return {key.name: {name: float(key.qpos[place]) for name, place in places.items()} for key in keys if key.name}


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
        cause = " ".join(str(error).split())
        remedy = " To do without its meshes, use --no-meshes." if _MISSING_MESH.search(cause) else ""
        raise InputError(f"{path} cannot be used: {cause}.{remedy}") from None
    sizes = np.append(np.abs(model.body_pos[model.body_parentid > 0]), model.geom_rbound[model.geom_bodyid > 0])
    if (size := sizes.max(initial=0)) > LARGEST_PART:
        raise InputError(f"{path} has a part of {size:.0f} m. An MJCF's lengths are in metres.")
    return spec, model


def _hinge(model: mujoco.MjModel, data: mujoco.MjData, joint: int) -> Hinge:
    limits = tuple(model.jnt_range[joint].tolist()) if model.jnt_limited[joint] else None
    name = _joint_name(model, joint)
    return Hinge(name, data.xanchor[joint].copy(), data.xaxis[joint].copy(), limits, _effort(model, joint))


def _effort(model: mujoco.MjModel, joint: int) -> float | None:
    """Return the largest torque that a joint or its actuators allow, as a URDF's `effort` does [N m]."""
    on_joint = (model.actuator_trntype == mujoco.mjtTrn.mjTRN_JOINT.value) & (model.actuator_trnid[:, 0] == joint)
    limited = on_joint & model.actuator_forcelimited.astype(bool)
    efforts = np.abs(model.actuator_forcerange[limited, 1] * model.actuator_gear[limited, 0]).tolist()
    if model.jnt_actfrclimited[joint]:
        efforts.append(float(model.jnt_actfrcrange[joint, 1]))
    return min(efforts, default=None)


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
