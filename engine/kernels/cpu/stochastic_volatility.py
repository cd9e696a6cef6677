"""A two-factor stochastic-volatility model: its filter, the learning of its parameters, and its paths.

    y = drift exp(E slow / 2) + exp((slow + fast) / 2) z,        z ~ Hansen's skewed t
    fast' = phi fast + sigma (rho news(z) + sqrt(1 - rho^2) u),  slow' = slow + wander v,  u, v ~ N(0, 1)

A belief (BELIEF_SIZE,) is a Gaussian for the two factors. `free` (7,) holds unbounded forms of the parameters.
The filter works in a unit whose square is `square`. In `learn`, `forecast` and `simulate` each has a first axis of
targets. The filter sees each value less the mean and over the scale that `kernels.cpu.effects` gives.
"""

import math
from typing import Any

import numpy as np

from tickcast.engine.base.arrays import Floats, Ints
from tickcast.engine.kernels.cpu import pdf
from tickcast.engine.kernels.cpu.cholesky import solve_in_place
from tickcast.engine.kernels.cpu.effects import learn_effects, next_effects, remember, step_scales
from tickcast.engine.kernels.cpu.elementary import exp
from tickcast.engine.kernels.cpu.paths import LAST_SD, SUM, copy_scaled, shock_pool
from tickcast.engine.kernels.cpu.runtime.jit import inlined, kernel
from tickcast.engine.kernels.cpu.runtime.rows import over_rows
from tickcast.engine.kernels.cpu.runtime.threads import share
from tickcast.engine.kernels.cpu.screening import admit, is_ready
from tickcast.engine.kernels.layouts.components import COMPONENT_ROWS, MEAN, SD, SKEW, TAIL, WEIGHT
from tickcast.engine.kernels.layouts.effects import BY_PREVIOUS, COEFFICIENT, DAY, PREVIOUS, TERMS
from tickcast.engine.kernels.layouts.garch import MAX_VALUE
from tickcast.engine.kernels.layouts.returns import COUNT, SCALING

SLOW, FAST, SLOW_VARIANCE, FAST_VARIANCE, COVARIANCE = range(5)
BELIEF_SIZE = 5
WIDTH = 5  # components of a forecast

# Gauss-Hermite, for a standard Normal.
_NODES = (-2.8569700138728056, -1.355626179974266, 0.0, 1.355626179974266, 2.8569700138728056)
_WEIGHTS = (0.011257411327720693, 0.22207592200561266, 0.5333333333333333, 0.22207592200561266, 0.011257411327720693)
_MIN_SHRINK = 0.3  # an outlier puts all weight on the last node, which must not pass for certainty
_NUDGE = 1e-5
_REACH = 5.0  # prior standard deviations that a parameter may move
_MAX_LOG = 100.0


@kernel
def natural(free: Floats) -> tuple[float, float, float, float, float, float, float]:
    """drift, phi, sigma, rho, wander, 1 / dof and skew."""
    phi, tail = 1.0 / (1.0 + math.exp(-free[1])), 0.01 + 0.35 / (1.0 + math.exp(-free[5]))
    return free[0], phi, math.exp(free[2]), math.tanh(free[3]), math.exp(free[4]), tail, 0.8 * math.tanh(free[6])


@inlined
def _news(z: float, tail: float) -> float:
    """About the Normal shock behind a t draw. It is bounded, so one jump cannot throw the variance far."""
    return z * math.sqrt((1.0 + tail) / (1.0 - 2.0 * tail + tail * z * z))


@inlined
def _spread(belief: Floats) -> float:
    return math.sqrt(belief[SLOW_VARIANCE] + belief[FAST_VARIANCE] + 2.0 * belief[COVARIANCE])


@kernel
def predictive(free: Floats, belief: Floats, unit: float) -> Floats:
    """The next value's density as components (5, nodes), where the filter's 1 is `unit`."""
    drift, _, _, _, _, tail, skew = natural(free)
    components, mean, spread = (
        np.empty((COMPONENT_ROWS, len(_NODES))),
        unit * drift * exp(0.5 * belief[SLOW]),
        _spread(belief),
    )
    for k in range(len(_NODES)):
        components[WEIGHT, k], components[MEAN, k], components[TAIL, k], components[SKEW, k] = (
            _WEIGHTS[k],
            mean,
            tail,
            skew,
        )
        components[SD, k] = unit * exp(0.5 * (belief[SLOW] + belief[FAST] + spread * _NODES[k]))
    return components


@kernel
def filter_step(free: Floats, belief: Floats, y: float) -> tuple[float, float]:
    """Moves the belief past `y`, matching the posterior's mean and variance.

    Returns the log density of `y`, and its slope in the density's mean.
    """
    _, phi, sigma, rho, wander, tail, _ = natural(free)
    components = predictive(free, belief, 1.0)
    shapes, terms, largest = pdf.shapes_of(components), np.empty((2, len(_NODES))), -math.inf
    for k in range(len(_NODES)):
        stretch = shapes[pdf.LEFT if y < shapes[pdf.MODE, k] else pdf.RIGHT, k]
        u = (y - shapes[pdf.MODE, k]) * stretch
        terms[1, k] = 2.0 * shapes[pdf.POWER, k] * stretch * u / (1.0 + u * u)
        terms[0, k] = shapes[pdf.LOG_HEIGHT, k] - shapes[pdf.POWER, k] * math.log(1.0 + u * u)
        largest = max(largest, terms[0, k])
    total = shift = square = news = slope = 0.0
    for k in range(len(_NODES)):
        weight = exp(terms[0, k] - largest)
        slope += weight * terms[1, k]
        total, shift, square = total + weight, shift + weight * _NODES[k], square + weight * _NODES[k] ** 2
        news += weight * _news((y - components[MEAN, k]) / components[SD, k], tail)
    shift /= total
    learnt = 1.0 - max(square / total - shift * shift, _MIN_SHRINK)
    slow_gain = (belief[SLOW_VARIANCE] + belief[COVARIANCE]) / _spread(belief)
    fast_gain = (belief[FAST_VARIANCE] + belief[COVARIANCE]) / _spread(belief)
    belief[SLOW] = min(max(belief[SLOW] + slow_gain * shift, -_MAX_LOG), _MAX_LOG)
    belief[FAST] = min(max(phi * (belief[FAST] + fast_gain * shift) + sigma * rho * news / total, -20.0), 20.0)
    belief[SLOW_VARIANCE] = min(belief[SLOW_VARIANCE] - learnt * slow_gain**2 + wander**2, 4.0)
    belief[FAST_VARIANCE] = phi**2 * (belief[FAST_VARIANCE] - learnt * fast_gain**2) + sigma**2 * (1.0 - rho**2)
    belief[COVARIANCE] = phi * (belief[COVARIANCE] - learnt * slow_gain * fast_gain)
    return largest + math.log(total), slope / total


@inlined
def _learn_one(free: Floats, beliefs: Floats, information: Floats, prior: Floats, discount: float, y: float) -> float:
    """Filters `y`, then takes one Gauss-Newton step on the discounted log likelihood plus the log prior.

    `prior` (2, 7) holds means and sds. `beliefs` (8, BELIEF_SIZE) starts with the filter's own; each of the others
    runs with one parameter nudged, which gives the score with the filter's whole memory in it. Returns the log
    density's slope in the mean.
    """
    (base, slope), score = filter_step(free, beliefs[0], y), np.empty(free.size)
    for p in range(free.size):
        kept = free[p]
        free[p] = kept + _NUDGE
        score[p] = (filter_step(free, beliefs[1 + p], y)[0] - base) / _NUDGE
        free[p] = kept
    curvature = np.empty((free.size, free.size))
    for p in range(free.size):
        for other in range(p + 1):
            curvature[p, other] = information[p, other] = discount * information[p, other] + score[p] * score[other]
    for p in range(free.size):
        curvature[p, p] += 1.0 / prior[1, p] ** 2
        score[p] -= (1.0 - discount) * (free[p] - prior[0, p]) / prior[1, p] ** 2
    solve_in_place(curvature, score)
    for p in range(free.size):
        reach = _REACH * prior[1, p]
        free[p] = min(max(free[p] + score[p], prior[0, p] - reach), prior[0, p] + reach)
    return slope


def learn(
    tally: Floats,
    square: Floats,
    free: Floats,
    beliefs: Floats,
    information: Floats,
    effects: Floats,
    traces: Floats,
    prior: Floats,
    effects_prior: Floats,
    discount: float,
    skip_zeros: bool,
    day: float,
    values: Floats,
) -> None:
    """Takes in a tick's `values` (targets,). They and the priors are on the host."""
    state = tally, square, free, beliefs, information, effects, traces
    over_rows(_learn, values.size, 5.0, *state, prior, effects_prior, discount, skip_zeros, day, values)


@kernel
def _learn(board: Ints, rows: int, arguments: Any) -> None:
    share(board, _learn_row, rows, arguments)


@inlined
def _learn_row(row: int, arguments: Any) -> None:
    tally, square, free, beliefs, information, effects, traces = arguments[:7]
    prior, effects_prior, discount, skip_zeros, day, values = arguments[7:]
    if not admit(tally, row, values[row], skip_zeros):
        if not abs(values[row]) < MAX_VALUE:
            return  # the origin stays, so that other series' ticks make no difference
        traces[row, PREVIOUS] = 0.0
    elif tally[row, COUNT] <= SCALING:
        square[row] += values[row] * values[row] / SCALING
    else:
        value, terms = min(max(values[row] / math.sqrt(square[row]), -1e50), 1e50), np.empty(TERMS)
        shift, scale = next_effects(effects[row], traces[row], terms)
        y, belief = (value - shift) / scale, beliefs[row, 0]
        error, sd = y - free[row, 0] * exp(0.5 * belief[SLOW]), exp(0.5 * (belief[SLOW] + belief[FAST]))
        slope = _learn_one(free[row], beliefs[row], information[row], prior, discount, y)
        by_previous = slope * traces[row, PREVIOUS] / scale
        learn_effects(effects[row], effects_prior, terms, 0.5 * (slope * error - 1.0), by_previous)
        remember(traces[row], value, error * scale, sd, scale)
    traces[row, DAY] = day


@kernel
def forecast(
    tally: Floats,
    square: Floats,
    free: Floats,
    beliefs: Floats,
    effects: Floats,
    traces: Floats,
    minimum: int,
    components: Floats,
    counts: Ints,
) -> None:
    """Fills a batch of width WIDTH."""
    terms = np.empty(TERMS)
    for row in range(counts.size):
        counts[row] = WIDTH if is_ready(tally, row, minimum) else 0
        unit, (shift, scale) = math.sqrt(square[row]), next_effects(effects[row], traces[row], terms)
        own = predictive(free[row], beliefs[row, 0], unit * scale)
        for entry in range(COMPONENT_ROWS):
            for k in range(WIDTH):
                components[row, entry, k] = own[entry, k] + (unit * shift if entry == MEAN else 0.0)


def simulate(
    square: Floats,
    free: Floats,
    beliefs: Floats,
    effects: Floats,
    traces: Floats,
    horizon: int,
    keys: Ints,
    paths: Floats,
) -> None:
    """Fills `paths` (targets, 2, paths), as in `kernels.cpu.paths`. All are host arrays."""
    state = square, free, beliefs, effects, traces
    over_rows(_simulate, keys.size, 0.003 * horizon * paths.shape[2], *state, horizon, keys, paths)


@kernel
def _simulate(board: Ints, rows: int, arguments: Any) -> None:
    share(board, _simulate_row, rows, arguments)


@inlined
def _simulate_row(row: int, arguments: Any) -> None:
    square, free, beliefs, effects, traces, horizon, keys, paths = arguments
    scales, echo = step_scales(effects[row], traces[row], horizon), 0.0
    for step in range(horizon - 1, -1, -1):  # a shock also enters the sum through each later mean
        echo = 1.0 + effects[row, COEFFICIENT, BY_PREVIOUS] * echo
        scales[step] *= echo
    own = volatility_paths(free[row], beliefs[row, 0], scales, paths.shape[2], keys[row])
    copy_scaled(own, math.sqrt(square[row]), paths[row])


@kernel
def volatility_paths(free: Floats, belief: Floats, scales: Floats, paths: int, key: int) -> Floats:
    """(2, paths), as in `kernels.cpu.paths`, with each step's value multiplied by one of `scales` (horizon,)."""
    _, phi, sigma, rho, wander, tail, skew = natural(free)
    result, slow, fast = np.zeros((2, paths)), np.full(paths, belief[SLOW]), np.full(paths, belief[FAST])
    pool, starts = shock_pool(tail, skew, paths, key)
    fast_pool, fast_starts = shock_pool(0.0, 0.0, paths, key ^ 1)
    slow_pool, slow_starts = shock_pool(0.0, 0.0, paths, key ^ 2)
    slow_sd = math.sqrt(belief[SLOW_VARIANCE])
    shared = belief[COVARIANCE] / slow_sd
    own = math.sqrt(max(belief[FAST_VARIANCE] - shared * shared, 0.0))
    for step in range(scales.size):
        scale = scales[step]
        shocks, u, v = pool[starts[step] :], fast_pool[fast_starts[step] :], slow_pool[slow_starts[step] :]
        for i in range(paths):
            slow[i] += slow_sd * v[i]
            fast[i] += shared * v[i] + own * u[i]
        for i in range(paths):
            result[LAST_SD, i] = sd = scale * exp(0.5 * (slow[i] + fast[i]))
            result[SUM, i] += sd * shocks[i]
            fast[i] = phi * fast[i] + sigma * rho * _news(shocks[i], tail)
        slow_sd, shared, own = wander, 0.0, sigma * math.sqrt(1.0 - rho * rho)
    return result
