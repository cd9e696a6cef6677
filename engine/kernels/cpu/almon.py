"""Nonlinear least squares for exponential Almon lags, from cross products alone, for many samples side by side.

The model, in centred variables, is y = lam l + beta sum_k w_k (x_k - lam z_k), with w_k = exp(a s_k + b s_k^2) and
s_k from -1 to 1. l is the lagged y, and z the lagged x of the common factor; either may be zero. With u = y - lam l,
g = <u, w'(x - lam z)> and q = |w'(x - lam z)|^2, the best beta is g / q, which leaves F(a, b, lam) = |u|^2 - g^2 / q.
A damped Newton method minimises F with its exact gradient and Hessian.
"""

from typing import Any

import numpy as np

from tickcast.engine.base.arrays import Floats
from tickcast.engine.kernels import LANES
from tickcast.engine.kernels.cpu.elementary import exp
from tickcast.engine.kernels.cpu.runtime.jit import inlined, kernel
from tickcast.engine.kernels.cpu.runtime.simd import load, spread, store, where_less

A, B, LAM, BETA, LOSS = range(5)  # the first rows of a point; its gradient and the triangle of its Hessian follow
_GRADIENT, _HESSIAN, _POINT_ROWS = 5, 8, 14
_MAX_STEPS = 60
_MAX_LAM = 0.999
_FIRST_REACH = 3.0
_TINY = 1e-300


@kernel
def fit(products: Floats, grams: Floats, estimates: Floats, tolerance: float) -> None:
    """Moves each column of `estimates` (5 + lags, samples) from its start in rows A, B and LAM to a minimum.

    It leaves beta, F and the weights, which add up to one, in the other rows. `products` (2, 2 + 2 lags, samples) holds
    y and l against y, l, x and z. `grams` (3, lags, lags) holds x'x, x'z + z'x and z'z. `samples` is a multiple of
    LANES. A sample is done when Newton's step promises less than `tolerance` of F.
    """
    lags, samples = grams.shape[1], estimates.shape[1]
    places = np.empty(lags)
    for k in range(lags):
        places[k] = 2.0 * k / (lags - 1) - 1.0
    best, trial = np.zeros(_POINT_ROWS * LANES), np.empty(_POINT_ROWS * LANES)
    weights, damping, promise = np.empty(lags * LANES), np.empty(LANES), np.empty(LANES)
    for first in range(0, samples, LANES):
        for row in range(3):
            store(trial, row * LANES, load(estimates, row * samples + first))
        store(best, LOSS * LANES, spread(1e300))
        store(damping, 0, spread(1e-3))
        for _ in range(_MAX_STEPS):
            _evaluate(products, first, grams, places, trial, weights)
            old, new = load(best, LOSS * LANES), load(trial, LOSS * LANES)
            for at in range(0, best.size, LANES):
                store(best, at, where_less(new, old, load(trial, at), load(best, at)))
            store(damping, 0, load(damping, 0) * where_less(new, old, 0.2, 10.0))
            _propose(best, damping, trial, promise)
            unfinished = False
            for lane in range(LANES):
                unfinished |= promise[lane] > tolerance * abs(best[LOSS * LANES + lane])
            if not unfinished:
                break
        for row in range(LOSS + 1):
            store(estimates, row * samples + first, load(best, row * LANES))
        _weigh(best, places, weights)
        for k in range(lags):
            store(estimates, (LOSS + 1 + k) * samples + first, load(weights, k * LANES))


@kernel
def _weigh(point: Floats, places: Floats, weights: Floats) -> None:
    a, b = load(point, A * LANES), load(point, B * LANES)
    largest = spread(-1e300)
    for k in range(places.size):
        power = places[k] * (a + b * places[k])
        largest = where_less(largest, power, power, largest)
    for k in range(places.size):
        power = places[k] * (a + b * places[k]) - largest
        store(weights, k * LANES, where_less(power, -80.0, -80.0, power))  # subnormal products would be slow
    for at in range(weights.size):
        weights[at] = exp(weights[at])
    total = spread(0.0)
    for k in range(places.size):
        total = total + load(weights, k * LANES)
    share = 1.0 / total
    for k in range(places.size):
        store(weights, k * LANES, load(weights, k * LANES) * share)


@kernel
def _evaluate(products: Floats, first: int, grams: Floats, places: Floats, point: Floats, weights: Floats) -> None:
    """Fills in a point. F ignores the scale of w, so its derivatives in a and b may be taken as s w and s^2 w.

    With h = (x - lam z)'u, M = (x - lam z)'(x - lam z) and a prime for the derivative in lam: g_i = sum s^i w h,
    q_i = sum s^i w (M w), gl_i and ql_i are the same with h' and M', and m_ij = (s^i w)' M (s^j w).
    """
    _weigh(point, places, weights)
    lags, samples, lam = places.size, products.shape[2], load(point, LAM * LANES)
    of_lag = products.shape[1] * samples + first
    g0 = g1 = g2 = g3 = g4 = q0 = q1 = q2 = q3 = q4 = m11 = m12 = m22 = spread(0.0)
    gl0 = gl1 = gl2 = ql0 = ql1 = ql2 = gll = qll = spread(0.0)
    for k in range(lags):
        plain = once = twice = mixed = lagged = spread(0.0)
        for j in range(lags):
            w = load(weights, j * LANES)
            term = w * (grams[0, k, j] - lam * (grams[1, k, j] - lam * grams[2, k, j]))
            plain, once, twice = plain + term, once + term * places[j], twice + term * places[j] ** 2
            mixed, lagged = mixed + w * grams[1, k, j], lagged + w * grams[2, k, j]
        x_at, z_at = (2 + k) * samples, (2 + lags + k) * samples
        cross, zl = load(products, of_lag + x_at) + load(products, first + z_at), load(products, of_lag + z_at)
        w, s = load(weights, k * LANES), places[k]
        g, gl = w * (load(products, first + x_at) - lam * (cross - lam * zl)), w * (2.0 * lam * zl - cross)
        q, ql = w * plain, w * (2.0 * lam * lagged - mixed)
        g0, g1, g2, g3, g4 = g0 + g, g1 + g * s, g2 + g * s**2, g3 + g * s**3, g4 + g * s**4
        q0, q1, q2, q3, q4 = q0 + q, q1 + q * s, q2 + q * s**2, q3 + q * s**3, q4 + q * s**4
        gl0, gl1, gl2, ql0, ql1, ql2 = gl0 + gl, gl1 + gl * s, gl2 + gl * s**2, ql0 + ql, ql1 + ql * s, ql2 + ql * s**2
        m11, m12, m22 = m11 + w * once * s, m12 + w * twice * s, m22 + w * twice * s**2
        gll, qll = gll + w * zl, qll + w * lagged
    yy, yl, ll = load(products, first), load(products, first + samples), load(products, of_lag + samples)
    inverse = where_less(q0, 1e-12, 0.0, 1.0 / q0)
    beta = g0 * inverse
    two_beta, square = 2.0 * beta, beta * beta
    ra, rb, rl = g1 - two_beta * q1, g2 - two_beta * q2, gl0 - beta * ql0  # q times the derivatives of beta
    store(point, BETA * LANES, beta)
    store(point, LOSS * LANES, yy - lam * (2.0 * yl - lam * ll) - beta * g0)
    # Halves of the derivatives of F.
    store(point, _GRADIENT * LANES, square * q1 - beta * g1)
    store(point, (_GRADIENT + 1) * LANES, square * q2 - beta * g2)
    store(point, (_GRADIENT + 2) * LANES, lam * ll - yl - beta * gl0 + 0.5 * square * ql0)
    store(point, _HESSIAN * LANES, square * (q2 + m11) - beta * g2 - ra * ra * inverse)
    store(point, (_HESSIAN + 1) * LANES, square * (q3 + m12) - beta * g3 - ra * rb * inverse)
    store(point, (_HESSIAN + 2) * LANES, square * (q4 + m22) - beta * g4 - rb * rb * inverse)
    store(point, (_HESSIAN + 3) * LANES, square * ql1 - beta * gl1 - ra * rl * inverse)
    store(point, (_HESSIAN + 4) * LANES, square * ql2 - beta * gl2 - rb * rl * inverse)
    store(point, (_HESSIAN + 5) * LANES, ll + square * qll - two_beta * gll - rl * rl * inverse)


@inlined
def _size(value: Any) -> Any:
    return where_less(value, 0.0, 0.0 - value, value)


@kernel
def _propose(best: Floats, damping: Floats, trial: Floats, promise: Floats) -> None:
    """Newton's step by an LDL' factorisation whose pivots are made positive, so that it always leads downhill."""
    added = load(damping, 0) * _size(load(best, LOSS * LANES)) + _TINY
    aa, ab, bb = load(best, _HESSIAN * LANES), load(best, (_HESSIAN + 1) * LANES), load(best, (_HESSIAN + 2) * LANES)
    al, bl = load(best, (_HESSIAN + 3) * LANES), load(best, (_HESSIAN + 4) * LANES)
    d0 = _size(aa) + added
    l10, l20 = ab / d0, al / d0
    d1 = _size(bb - l10 * ab) + added
    l21 = (bl - l10 * al) / d1
    d2 = _size(load(best, (_HESSIAN + 5) * LANES) - l20 * al - l21 * l21 * d1) + added
    v0 = load(best, _GRADIENT * LANES)
    v1 = load(best, (_GRADIENT + 1) * LANES) - l10 * v0
    v2 = load(best, (_GRADIENT + 2) * LANES) - l20 * v0 - l21 * v1
    store(promise, 0, v0 * v0 / d0 + v1 * v1 / d1 + v2 * v2 / d2)
    old = load(best, LAM * LANES)
    lam = old - v2 / d2
    lam = where_less(lam, -_MAX_LAM, -_MAX_LAM, where_less(lam, _MAX_LAM, lam, _MAX_LAM))
    step_b = v1 / d1 - l21 * (old - lam)
    step_a = v0 / d0 - l10 * step_b - l20 * (old - lam)
    # A long leap could land where one lag has all the weight. The loss is flat there, so there is no way back.
    a, b = load(best, A * LANES), load(best, B * LANES)
    length, reach = _size(step_a) + _size(step_b), _FIRST_REACH + 0.5 * (_size(a) + _size(b))
    share = where_less(reach, length, reach / length, 1.0)
    store(trial, A * LANES, a - share * step_a)
    store(trial, B * LANES, b - share * step_b)
    store(trial, LAM * LANES, old + share * (lam - old))
