"""Sharing out a wanted change of velocity among tendons that can only pull."""

import numpy as np

from ukemi_core.types import Array


def bounded_minimum(hessian: Array, pull: Array, start: Array) -> Array:
    """Minimise u H u / 2 - pull u over 0 <= u <= 1, by an active set. From the last tick's answer it takes one step.

    Args:
        hessian: Positive definite, shape (batch, n, n).
        pull: Shape (batch, n).
        start: Within the bounds, shape (batch, n).
    """
    point = start
    held = (start <= 0) | (start >= 1)
    identity = np.eye(start.shape[1])
    least = 1e-12 * hessian[:, 0, :1]
    for _ in range(10 * start.shape[1]):
        system = np.where(held[:, :, None], identity, hessian)
        wanted = np.where(held, point, pull)
        best = np.where(held, point, np.linalg.solve(system, wanted[..., None])[..., 0])
        if best.min() < 0 or best.max() > 1:
            step = best - point
            room = np.divide((step > 0) - point, step, out=np.full_like(step, np.inf), where=step != 0)
            share = np.minimum(room.min(axis=1, keepdims=True), 1)
            held = held | (room <= share)
            point = (point + share * step).clip(0, 1)
            point = np.where(held, point.round(), point)
            continue
        point = best
        inwards = ((hessian @ point[..., None])[..., 0] - pull) * (2 * point - 1) * held
        if not (keen := inwards > least).any():
            break
        held = held & ~(keen & (inwards == inwards.max(axis=1, keepdims=True)))
    return point
