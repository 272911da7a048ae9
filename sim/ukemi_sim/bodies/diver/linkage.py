"""The planar diver of section 3.1: a trunk, legs and arms, whose joints' speeds are the controls.

The x axis points forwards. The somersault is positive forwards, and the hips and shoulders in flexion from hanging.
"""

import math

import mujoco
import numpy as np
from scipy.integrate import cumulative_simpson

from ukemi_core.types import Array
from ukemi_sim.bodies.diver.model import PLATFORM, add_pool
from ukemi_sim.bodies.diver.synergies import TAKE_OFF

JOINTS = ("hips", "shoulders")
STRAIGHT = np.array([0.0, math.pi])
"""The joints at take-off and at the entry [rad]."""
TIME = np.linspace(0.0, 1.766, 221)
"""The flight's samples [s]."""

# Table 3.1, for the trunk, the legs and the arms. A place is x + iz [m], where all angles are zero.
_MASSES = np.array([51.779, 27.694, 9.124])
_INERTIAS = np.array([3.29, 1.992, 0.323])
_PIVOTS = np.array([0, -0.004 - 0.375j, -0.047 + 0.19j])
_CENTRES = np.array([0, -0.043 - 0.299j, 0.012 - 0.244j])
_SHAPES = (((-0.33, 0.2, 0.11), (0.4, 0.43, 0.095)), ((-0.83, 0.0, 0.065),), ((-0.62, 0.0, 0.04),))  # For the eye [m].
_STANDING = 1.07  # The height of the centre of mass over the soles [m].


def _levers(angles: Array) -> Array:
    """Return the way from each link's pivot to its centre, in the trunk's frame, shape (..., 3)."""
    return _CENTRES * np.exp(1j * np.insert(angles, 0, 0.0, axis=-1))


def momentum_terms(angles: Array) -> Array:
    """Return the b of equation 3.4 for angles of shape (..., 2): the angular momentum for each of the three speeds."""
    levers = _levers(angles)
    places = _PIVOTS + levers
    places -= places @ _MASSES[:, None] / _MASSES.sum()
    limbs = _INERTIAS + _MASSES * (places * levers.conj()).real
    return np.insert(-limbs[..., 1:], 0, _INERTIAS.sum() + np.abs(places) ** 2 @ _MASSES, axis=-1)


def somersault(angles: Array, speeds: Array, momentum: float) -> Array:
    """Integrate equation 3.6 from upright, for joints of shape (samples, 2) at `TIME`. Returns shape (samples,)."""
    terms = momentum_terms(angles)
    return cumulative_simpson((momentum - (terms[:, 1:] * speeds).sum(axis=1)) / terms[:, 0], dx=TIME[1], initial=0)


def poses(turned: Array, angles: Array) -> Array:
    """Return MuJoCo's qpos at `TIME`, with the centre of mass in free fall."""
    centre = TAKE_OFF[0] * TIME + 1j * (PLATFORM + _STANDING + TAKE_OFF[2] * TIME - 9.81 / 2 * TIME**2)
    trunk = centre - np.exp(-1j * turned) * ((_PIVOTS + _levers(angles)) @ _MASSES) / _MASSES.sum()
    return np.column_stack([trunk.real, trunk.imag, turned, angles])


def linkage_xml() -> str:
    """Return the MJCF, with the table's masses."""
    spec = mujoco.MjSpec()
    spec.worldbody.add_geom(name="water", type=mujoco.mjtGeom.mjGEOM_PLANE, size=[0, 0, 1], contype=0, conaffinity=0)
    add_pool(spec)
    trunk = spec.worldbody.add_body(name="trunk")
    for axis in ([1, 0, 0], [0, 0, 1]):
        trunk.add_joint(type=mujoco.mjtJoint.mjJNT_SLIDE, axis=axis)
    trunk.add_joint(axis=[0, 1, 0])
    links = [trunk, *(trunk.add_body(pos=[pivot.real, 0, pivot.imag]) for pivot in _PIVOTS[1:])]
    for link, name in zip(links[1:], JOINTS, strict=True):
        link.add_joint(name=name, axis=[0, -1, 0])
    for link, mass, inertia, centre, shapes in zip(links, _MASSES, _INERTIAS, _CENTRES, _SHAPES, strict=True):
        link.mass = mass
        link.inertia = np.full(3, inertia)
        link.ipos = np.array([centre.real, 0, centre.imag])
        link.explicitinertial = True
        for low, high, radius in shapes:
            link.add_geom(type=mujoco.mjtGeom.mjGEOM_CAPSULE, fromto=[0, 0, low, 0, 0, high], size=[radius, 0, 0])
    return spec.to_xml()
