"""iLQG's backward pass, compiled: equations 3.3, 3.9 and 3.10 of the thesis, with limits on the controls.

The limits make each step a small quadratic programme, as in Yuval Tassa, Nicolas Mansard and Emo Todorov,
"Control-Limited Differential Dynamic Programming". A control at its limit gets no feedback.
"""

import numpy as np

from ukemi_core.types import Array
from ukemi_sim.jit import njit


@njit(error_model="numpy")
def _factor(matrix: Array, free: Array, factor: Array) -> bool:
    """Cholesky's factor of the `free` rows and columns, with the identity in the others. False if there is none."""
    for i in range(len(free)):
        for j in range(i + 1):
            total = matrix[i, j] if free[i] and free[j] else 1.0 * (i == j)
            for k in range(j):
                total -= factor[i, k] * factor[j, k]
            if i == j and not total > 0:
                return False
            factor[i, j] = np.sqrt(total) if i == j else total / factor[j, j]
    return True


@njit(error_model="numpy")
def _descend(factor: Array, free: Array, slopes: Array, result: Array) -> None:
    """Solve for Newton's step of the `free` rows, for each column of `slopes`."""
    size, columns = slopes.shape
    for i in range(size):
        for c in range(columns):
            result[i, c] = -slopes[i, c] if free[i] else 0.0
        for k in range(i):
            for c in range(columns):
                result[i, c] -= factor[i, k] * result[k, c]
        for c in range(columns):
            result[i, c] /= factor[i, i]
    for i in range(size - 1, -1, -1):
        for k in range(i + 1, size):
            for c in range(columns):
                result[i, c] -= factor[k, i] * result[k, c]
        for c in range(columns):
            result[i, c] /= factor[i, i]


@njit(error_model="numpy")
def solve_box(hessian: Array, gradient: Array, low: Array, high: Array, x: Array, free: Array, factor: Array) -> bool:
    """Minimise a quadratic between bounds that hold zero, by an active set. Return False if it is not convex.

    `x` receives the minimum, `free` which of its entries lie off their bounds, and `factor` their Cholesky factor.
    """
    size = len(x)
    slope = np.empty((size, 1))
    step = np.empty((size, 1))
    for i in range(size):
        x[i], free[i] = 0.0, not ((low[i] >= 0 and gradient[i] > 0) or (high[i] <= 0 and gradient[i] < 0))
    settled = False
    for _ in range(8 * size + 8):
        release = -1
        pull = 1e-12
        for i in range(size):
            slope[i, 0] = gradient[i]
            for j in range(size):
                slope[i, 0] += hessian[i, j] * x[j]
            inwards = (slope[i, 0] > 0 and x[i] > low[i]) or (slope[i, 0] < 0 and x[i] < high[i])
            if not free[i] and inwards and abs(slope[i, 0]) > pull:
                release = i
                pull = abs(slope[i, 0])
        if settled and release < 0:
            return True
        if settled:
            free[release] = True
        if not _factor(hessian, free, factor):
            return False
        _descend(factor, free, slope, step)
        share = 1.0
        blocked = -1
        for i in range(size):
            room = (high[i] if step[i, 0] > 0 else low[i]) - x[i]
            if step[i, 0] != 0 and room / step[i, 0] < share:
                share = room / step[i, 0]
                blocked = i
        for i in range(size):
            x[i] += share * step[i, 0]
        settled = blocked < 0
        if not settled:
            x[blocked] = high[blocked] if step[blocked, 0] > 0 else low[blocked]
            free[blocked] = False
    return _factor(hessian, free, factor)


@njit(error_model="numpy", nogil=True)
def backward(
    a: Array,
    b: Array,
    lx: Array,
    lxx: Array,
    lu: Array,
    luu: Array,
    low: Array,
    high: Array,
    caution: float,
    change: Array,
    gains: Array,
) -> tuple[bool, float, float]:
    """Find the best change of controls, and their feedback.

    Args:
        a: `Linear.by_state`.
        b: `Linear.by_control`.
        lx: The first field of `Quadratic`.
        lxx: The second.
        lu: The third.
        luu: The fourth.
        low: How far each control may fall, as a negative change, shape (steps, controls).
        high: How far it may rise.
        caution: The regularisation: a cost on the squared departure of each next state.
        change: Receives the change, shape (steps, controls).
        gains: Receives the feedback, shape (steps, controls, size).

    Returns:
        Whether every step was convex; and p and q, for a share s of the change to add s p + s² q to the cost.
    """
    steps, size, inputs = b.shape
    both = size + inputs
    linear = 0.0
    quadratic = 0.0
    # `value` is Vxx above the row Vx, and `slopes` is [A B]. Two products then give all of Q, in the rows of `q`.
    value = np.empty((size + 1, size))
    slopes = np.empty((size, both))
    ahead = np.empty((size + 1, both))
    q = np.empty((both, both))
    careful = np.zeros((inputs, both))
    more = np.empty((size, size))
    qu = np.empty(inputs)
    quu = np.empty((inputs, inputs))
    qux = np.empty((inputs, size))
    pulled = np.empty(inputs)
    free = np.empty(inputs, np.bool_)
    factor = np.empty((inputs, inputs))
    closed = np.empty((inputs, size))
    value[:size], value[size] = lxx[steps], lx[steps]
    for k in range(steps - 1, -1, -1):
        for i in range(size):
            for j in range(size):
                slopes[i, j] = a[k, i, j]
            for j in range(inputs):
                slopes[i, size + j] = b[k, i, j]
        np.dot(value, slopes, ahead)
        np.dot(slopes.T, ahead[:size], q)
        if caution > 0:
            np.dot(b[k].T, slopes, careful)
        for i in range(inputs):
            qu[i] = lu[k, i] + ahead[size, size + i]
            for j in range(inputs):
                q[size + i, size + j] += luu[k, i, j]
                quu[i, j] = q[size + i, size + j] + caution * careful[i, size + j]
            for j in range(size):
                qux[i, j] = q[size + i, j] + caution * careful[i, j]
        if not solve_box(quu, qu, low[k], high[k], change[k], free, factor):
            return False, 0.0, 0.0
        _descend(factor, free, qux, gains[k])
        for i in range(inputs):  # From here on, Q is without the regularisation.
            pulled[i] = qu[i]
            for c in range(size):
                closed[i, c] = 2 * q[size + i, c]
            for j in range(inputs):
                curvature = q[size + i, size + j]
                pulled[i] += curvature * change[k, j]
                for c in range(size):
                    closed[i, c] += curvature * gains[k, j, c]
            linear += change[k, i] * qu[i]
            quadratic += change[k, i] * (pulled[i] - qu[i]) / 2
        np.dot(gains[k].T, closed, more)  # Its symmetric part is what equation 3.10c adds.
        for i in range(size):
            value[size, i] = lx[k, i] + ahead[size, i]
            for j in range(inputs):
                value[size, i] += gains[k, j, i] * pulled[j] + q[size + j, i] * change[k, j]
            for j in range(i + 1):
                value[i, j] = value[j, i] = lxx[k, i, j] + (q[i, j] + q[j, i] + more[i, j] + more[j, i]) / 2
    return np.isfinite(linear + quadratic), linear, quadratic
