"""Strides as Fourier series, of which the second step mirrors the first."""

import mujoco
import numpy as np
from scipy.linalg import eigh

from ukemi_control.representations.series import waves
from ukemi_core.errors import InputError
from ukemi_core.types import Array

_ALIKE = 1e-3  # How far a joint may lie from its partner's mirror image [m], and its axis from parallel.


def mirror_of(model: mujoco.MjModel) -> Array:
    """Return the matrix that swaps left and right, shape (nv, nv), for a model of hinges and slides that faces x."""
    data = mujoco.MjData(model)
    mujoco.mj_kinematics(model, data)
    flip = np.array([1, -1, 1])
    hinge = model.jnt_type == mujoco.mjtJoint.mjJNT_HINGE.value
    turn = (data.xaxis * flip * np.where(hinge, -1, 1)[:, None]) @ data.xaxis.T
    apart = np.linalg.norm(data.xanchor[:, None] * flip - data.xanchor, axis=2)
    mirror = np.sign(turn) * ((apart < _ALIKE) & (np.abs(turn) > 1 - _ALIKE) & (hinge[:, None] == hinge))
    if len(lone := np.flatnonzero(np.abs(mirror).sum(axis=1) != 1)):
        raise InputError(
            f"A stride needs a body whose left mirrors its right, and the joint {model.joint(lone[0]).name} has no "
            "one mirror image. Mend the model, or use another method."
        )
    return mirror


class FourierSeries:
    """The free numbers of a symmetric stride, and the motion that they give at even times in its first step.

    What the mirror leaves alone repeats with each step, so has even harmonics alone. What it negates has odd ones.

    Args:
        mirror: From `mirror_of`.
        harmonics: Of the stride.
        period: Of the stride [s].
        samples: In one step.
    """

    def __init__(self, mirror: Array, harmonics: int, period: float, samples: int) -> None:
        signs, vectors = eigh(mirror)
        self.waves = waves(np.arange(samples) / (2 * samples), harmonics, period)
        odd = (np.arange(2 * harmonics + 1) + 1) // 2 % 2 == 1
        self._parts = [(~odd, vectors[:, signs > 0]), (odd, vectors[:, signs < 0])]

    def free(self, coefficients: Array) -> Array:
        """Return the free numbers of the symmetric stride nearest to coefficients of shape (terms, nv)."""
        return np.concatenate([(coefficients[terms] @ vectors).ravel() for terms, vectors in self._parts])

    def coefficients(self, free: Array) -> Array:
        """Undo `free`."""
        result = np.zeros((self.waves.shape[2], len(self._parts[0][1])))
        for terms, vectors in self._parts:
            own, free = np.split(free, [terms.sum() * vectors.shape[1]])
            result[terms] = own.reshape(-1, vectors.shape[1]) @ vectors.T
        return result

    def gradient(self, by_sample: Array) -> Array:
        """Return the gradient by the free numbers, given that by the motion, shape (samples, 3, nv)."""
        return self.free(np.tensordot(self.waves, by_sample, ((0, 1), (0, 1))))

    def hessian(self, jacobian: Array) -> Array:
        """Return the Gauss-Newton Hessian by the free numbers, given derivatives (samples, 3, nv, residuals)."""
        samples = len(jacobian)
        parts = [(self.waves[..., terms], vectors.T @ jacobian) for terms, vectors in self._parts]

        def block(first: int, second: int) -> Array:
            (waves_a, a) = parts[first]
            (waves_b, b) = parts[second]
            inner = a[:, :, None] @ b[:, None].swapaxes(-1, -2)
            outer = waves_a[:, :, None, :, None] * waves_b[:, None, :, None, :]
            whole = outer.reshape(9 * samples, -1).T @ inner.reshape(9 * samples, -1)
            whole = whole.reshape(*outer.shape[3:], *inner.shape[3:]).swapaxes(1, 2)
            return whole.reshape(whole.shape[0] * whole.shape[1], whole.shape[2] * whole.shape[3])

        across = block(0, 1)
        return np.block([[block(0, 0), across], [across.T, block(1, 1)]])
