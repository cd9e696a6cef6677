"""Maximum likelihood for one series: a scoring step, then BFGS steps, inside the parameters' bounds."""

import math

import numpy as np

from tickcast.engine.base.arrays import Floats
from tickcast.engine.kernels.cpu.cholesky import solve_in_place
from tickcast.engine.kernels.cpu.garch_likelihood import evaluate, fill_information
from tickcast.engine.kernels.cpu.runtime.jit import inlined, kernel, pasted
from tickcast.engine.kernels.layouts.garch import ALPHA, GAMMA, INVERSE_DOF, PARAMETERS, Params

_TOLERANCE = 1e-4  # on the log likelihood that one more step promises
_MAX_PASSES, _MAX_CLIMBS = 150, 5
_SURE_PASSES = 8  # a longer climb may have learnt a curvature that stops it short, so another starts where it ends
_SHORTEST = 1e-7
_REFRESH = 12  # steps after which the curvature is estimated afresh
_SAME_PEAK = 2.0  # squared distance, in standard errors
_HOPE_SLOPES, _HOPE_MARGIN = 4.0, 1.0  # a generous guess at how much a climb may still gain
_MIN_CUT = 0.1  # a step that fails is cut to no less than this share
_DAMPING = 0.2  # one update keeps at least this share of the curvature along its step
_ON_BOUND = 1e-12
_JITTER = 1.0 + 1e-10  # on the diagonal, against rounding
_RIDGE = 1e-3  # the curvature is singular where ALPHA is 0


@inlined
def _bounded_step(theta: Floats, gradient: Floats, curvature: Floats, limits: Floats, step: Floats) -> float:
    """Climbs the quadratic model, holding each parameter at a bound once it gets there. Returns the step's slope."""
    held, system, move = np.empty(PARAMETERS, np.bool_), np.empty((PARAMETERS, PARAMETERS)), np.empty(PARAMETERS)
    for i in range(theta.size):
        step[i] = 0.0
        held[i] = theta[i] <= limits[0, i] if gradient[i] <= 0.0 else theta[i] >= limits[1, i]
    blocking = 0
    while blocking >= 0:
        for i in range(theta.size):
            move[i] = 0.0 if held[i] else gradient[i]
            for j in range(theta.size):
                move[i] -= 0.0 if held[i] else curvature[i, j] * step[j]
                system[i, j] = 0.0 if held[i] or held[j] else curvature[i, j]
            system[i, i] = system[i, i] * _JITTER + _RIDGE
        solve_in_place(system, move)
        blocking, share = -1, 1.0
        for i in range(theta.size):
            room = limits[int(move[i] > 0.0), i] - theta[i] - step[i]
            if not held[i] and abs(room) < share * abs(move[i]):
                blocking, share = i, abs(room / move[i])
        for i in range(theta.size):
            step[i] += share * move[i]
            held[i] |= i == blocking
    slope = 0.0
    for i in range(theta.size):
        slope += gradient[i] * step[i]
    return slope


@inlined
def _learn_curvature(curvature: Floats, theta: Floats, trial: Floats, gradient: Floats, new_gradient: Floats) -> None:
    """The BFGS update with Powell's damping, which keeps the matrix positive definite."""
    expected, found = np.empty(PARAMETERS), np.empty(PARAMETERS)
    along_expected = along_found = 0.0
    for i in range(theta.size):
        expected[i], found[i] = 0.0, gradient[i] - new_gradient[i]
        for j in range(theta.size):
            expected[i] += curvature[i, j] * (trial[j] - theta[j])
        along_expected += expected[i] * (trial[i] - theta[i])
        along_found += found[i] * (trial[i] - theta[i])
    if not along_expected > 0.0:
        return
    trust = (
        1.0
        if along_found >= _DAMPING * along_expected
        else (1.0 - _DAMPING) * along_expected / (along_expected - along_found)
    )
    along_found = trust * along_found + (1.0 - trust) * along_expected
    for i in range(theta.size):
        found[i] = trust * found[i] + (1.0 - trust) * expected[i]
    for i in range(theta.size):
        for j in range(theta.size):
            curvature[i, j] += found[i] * found[j] / along_found - expected[i] * expected[j] / along_expected


@inlined
def _move(theta: Floats, step: Floats, length: float, limits: Floats, trial: Floats) -> None:
    """A point within rounding of a bound, or beyond it, goes on the bound."""
    for i in range(theta.size):
        value = theta[i] + length * step[i]
        trial[i] = limits[0, i] if value < limits[0, i] + _ON_BOUND else value
        if value > limits[1, i] - _ON_BOUND:
            trial[i] = limits[1, i]


@inlined
def _heads_for(rival: Floats, theta: Floats, step: Floats, curvature: Floats) -> bool:
    distance = 0.0
    for i in range(theta.size):
        for j in range(theta.size):
            distance += (theta[i] + step[i] - rival[i]) * curvature[i, j] * (theta[j] + step[j] - rival[j])
    return distance < _SAME_PEAK


@kernel
def maximise(
    theta: Floats, rival: Floats, to_beat: float, first: float, limits: Floats, params: Params, work: Floats, days: int
) -> tuple[float, float, int]:
    """Moves `theta` to the peak above it. Returns the log likelihood, the next LEVEL, and the passes over the data.

    `rival` is a peak already found, of height `to_beat` (or -inf). The climb ends early if it cannot be the better one.
    """
    best, level, passes, side = -math.inf, 0.0, 0, 0
    for _ in range(_MAX_CLIMBS):
        best, level, own = _climb(theta, rival, to_beat, first, limits, params, work, days)
        passes += own
        if side < 2 and theta[ALPHA] == 0.0 and not params.exponential and limits[1, GAMMA] > 0.0:
            # Here GJR's GAMMA has no effect, yet it sets the slope in ALPHA, which is steepest at a bound.
            theta[GAMMA], side = limits[side, GAMMA], side + 1
        elif own <= _SURE_PASSES:
            break
    return best, level, passes


@pasted
def _climb(
    theta: Floats, rival: Floats, to_beat: float, first: float, limits: Floats, params: Params, work: Floats, days: int
) -> tuple[float, float, int]:
    gradient, new_gradient = np.empty(PARAMETERS), np.empty(PARAMETERS)
    step, trial, curvature = np.zeros(PARAMETERS), np.empty(PARAMETERS), np.empty((PARAMETERS, PARAMETERS))
    _move(theta, step, 0.0, limits, theta)
    best, level = evaluate(theta, first, limits, params, work, days, gradient)
    passes, steps = 1, 0
    while passes < _MAX_PASSES and math.isfinite(best):
        if steps % _REFRESH == 0:
            fill_information(theta[INVERSE_DOF], limits, work, days, curvature)
        slope = _bounded_step(theta, gradient, curvature, limits, step)
        if (
            steps
            and best < to_beat
            and (best + _HOPE_SLOPES * slope + _HOPE_MARGIN < to_beat or _heads_for(rival, theta, step, curvature))
        ):
            break
        length, found, new_level = 1.0, -math.inf, level
        while length > _SHORTEST and length * slope > 2.0 * _TOLERANCE:
            _move(theta, step, length, limits, trial)
            found, new_level = evaluate(trial, first, limits, params, work, days, new_gradient)
            passes += 1
            if found > best:
                break
            parabola = 0.5 * length * slope / (length * slope + best - found)
            length *= parabola if parabola > _MIN_CUT else _MIN_CUT
        if not found > best:
            break
        _learn_curvature(curvature, theta, trial, gradient, new_gradient)
        for i in range(theta.size):
            theta[i], gradient[i] = trial[i], new_gradient[i]
        best, level, steps = found, new_level, steps + 1
    return best, level, passes
