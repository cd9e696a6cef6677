"""One series' GARCH log likelihood, its analytic gradient, and an estimate of its curvature.

Only the variance recursion is sequential. It leaves h and its derivatives in rows of `work` (WORK_ROWS, days or more),
and all else runs over those rows with the days across vector lanes. So a lone series is as fast as one in a bank.
"""

import math

from tickcast.engine.base.arrays import Floats
from tickcast.engine.kernels.cpu.elementary import exp, log
from tickcast.engine.kernels.cpu.pdf import log_peak
from tickcast.engine.kernels.cpu.runtime.jit import inlined, kernel, summing_kernel
from tickcast.engine.kernels.layouts.garch import (
    ALPHA,
    DRIFT,
    GAMMA,
    HIGHEST_LOG,
    INVERSE_DOF,
    LAMBDA,
    LOWEST_LOG,
    MEAN_ABSOLUTE,
    MEMORY,
    OMEGA,
    PARAMETERS,
    Params,
)

# Rows up to MEMORY hold dh/d(parameter); INVERSE_DOF and LAMBDA hold each day's score. BY_ rows are dl/dh and -dl/de.
# BASE is what the t density raises to a power. The score of INVERSE_DOF lacks its term in log(BASE).
VALUE, VARIANCE, BY_VARIANCE, BY_MEAN, BASE = range(PARAMETERS, PARAMETERS + 5)
WORK_ROWS = PARAMETERS + 5
_BATCH = 8  # values multiplied together before one log is taken


@kernel
def _square_recursion(theta: Floats, first: float, work: Floats, days: int) -> float:
    drift, omega, alpha, gamma, memory = theta[DRIFT], theta[OMEGA], theta[ALPHA], theta[GAMMA], theta[MEMORY]
    beta = memory * (1.0 - alpha)
    h = omega + (alpha + beta) * first
    by_drift, by_omega, by_alpha, by_gamma, by_memory = 0.0, 1.0, (1.0 - memory) * first, 0.0, (1.0 - alpha) * first
    for t in range(days):
        work[VARIANCE, t], work[DRIFT, t], work[OMEGA, t] = h, by_drift, by_omega
        work[ALPHA, t], work[GAMMA, t], work[MEMORY, t] = by_alpha, by_gamma, by_memory
        e = work[VALUE, t] - drift
        tilted = e - gamma * abs(e)
        shock = tilted * e
        by_drift = beta * by_drift - 2.0 * alpha * tilted
        by_omega = beta * by_omega + 1.0
        by_alpha = beta * by_alpha + (shock - memory * h)
        by_gamma = beta * by_gamma - alpha * e * abs(e)
        by_memory = beta * by_memory + (1.0 - alpha) * h
        h = beta * h + (omega + alpha * shock)
    return float(h)


@kernel
def _log_recursion(theta: Floats, first: float, largest_shock: float, work: Floats, days: int) -> float:
    drift, omega, alpha, gamma, memory = theta[DRIFT], theta[OMEGA], theta[ALPHA], theta[GAMMA], theta[MEMORY]
    x = omega + memory * log(first)
    by_drift, by_omega, by_alpha, by_gamma, by_memory = 0.0, 1.0, 0.0, 0.0, log(first)
    for t in range(days):
        if not LOWEST_LOG < x < HIGHEST_LOG:
            x = min(max(x, LOWEST_LOG), HIGHEST_LOG)
            by_drift = by_omega = by_alpha = by_gamma = by_memory = 0.0
        per_sd = exp(-0.5 * x)
        h = 1.0 / (per_sd * per_sd)
        work[VARIANCE, t], work[DRIFT, t], work[OMEGA, t] = h, h * by_drift, h * by_omega
        work[ALPHA, t], work[GAMMA, t], work[MEMORY, t] = h * by_alpha, h * by_gamma, h * by_memory
        z = (work[VALUE, t] - drift) * per_sd
        slope = math.copysign(alpha, z) + gamma
        if abs(z) > largest_shock:
            z, slope = math.copysign(largest_shock, z), 0.0
        carry = memory - 0.5 * slope * z
        by_drift = carry * by_drift - slope * per_sd
        by_omega = carry * by_omega + 1.0
        by_alpha = carry * by_alpha + (abs(z) - MEAN_ABSOLUTE)
        by_gamma = carry * by_gamma + z
        by_memory = carry * by_memory + x
        x = (omega - alpha * MEAN_ABSOLUTE + memory * x) + (alpha * abs(z) + gamma * z)
    return float(min(max(x, LOWEST_LOG), HIGHEST_LOG))


@summing_kernel
def _sum_of_logs(values: Floats, days: int) -> float:
    stride, total, rest = max(days // _BATCH, 0), 0.0, 1.0
    for t in range(stride):
        product = 1.0
        for k in range(_BATCH):
            product *= values[t + k * stride]
        total += log(product)
    for t in range(stride * _BATCH, days):
        rest *= values[t]
    return total + log(rest)


@summing_kernel
def _normal_terms(drift: float, work: Floats, days: int) -> float:
    total = 0.0
    for t in range(days):
        e, per_variance = work[VALUE, t] - drift, 1.0 / work[VARIANCE, t]
        square = e * e * per_variance
        work[BY_VARIANCE, t] = 0.5 * (square - 1.0) * per_variance
        work[BY_MEAN, t] = e * per_variance
        total += square
    return days * log_peak(0.0) - 0.5 * total


@inlined
def _digamma(x: float) -> float:
    total = 0.0
    while x < 12.0:
        total -= 1.0 / x
        x += 1.0
    r = 1.0 / (x * x)
    return total + math.log(x) - 0.5 / x - r * (1 / 12 - r * (1 / 120 - r * (1 / 252 - r / 240)))


@kernel
def _log_peak_by_dof(dof: float) -> float:
    return 0.5 * (_digamma(0.5 * (dof + 1.0)) - _digamma(0.5 * dof) - 1.0 / (dof - 2.0))


@kernel
def student_terms(drift: float, tail: float, work: Floats, days: int) -> float:
    """The symmetric case of `_skewed_terms`, which needs no square root and one division a day."""
    dof = 1.0 / tail
    per_excess, peak_by_dof = 1.0 / (dof - 2.0), _log_peak_by_dof(dof)
    for t in range(days):
        e, h = work[VALUE, t] - drift, work[VARIANCE, t]
        widened = h + e * e * per_excess
        per_both = 1.0 / (h * widened)
        per_variance, pull = per_both * widened, (dof + 1.0) * per_excess * e * per_both * h
        work[BASE, t] = widened * per_variance
        work[BY_VARIANCE, t] = 0.5 * (pull * e - 1.0) * per_variance
        work[BY_MEAN, t] = pull
        work[INVERSE_DOF, t] = -dof * dof * (peak_by_dof + 0.5 * per_excess * pull * e)
    return days * log_peak(tail)


@kernel
def _skewed_terms(drift: float, tail: float, skew: float, work: Floats, days: int) -> float:
    """Hansen's density: b c (1 + u^2 / (dof - 2))^(-(dof + 1) / 2), where u = (b z + a) / (1 + skew sign(b z + a)).

    Returns the sum of log(b c).
    """
    dof, log_c = 1.0 / tail, log_peak(tail)
    per_excess = 1.0 / (dof - 2.0)
    log_c_by_dof = _log_peak_by_dof(dof)
    a_by_skew = 4.0 * math.exp(log_c) * (dof - 2.0) / (dof - 1.0)
    a = skew * a_by_skew
    b = math.sqrt(1.0 + 3.0 * skew * skew - a * a)
    a_by_dof = a * (log_c_by_dof + per_excess - 1.0 / (dof - 1.0))
    b_by_dof, b_by_skew = -a * a_by_dof / b, (3.0 * skew - a * a_by_skew) / b
    peak_by_dof, peak_by_skew = log_c_by_dof + b_by_dof / b, b_by_skew / b
    left, right = 1.0 / (1.0 - skew), 1.0 / (1.0 + skew)
    for t in range(days):
        per_sd = 1.0 / math.sqrt(work[VARIANCE, t])
        z = (work[VALUE, t] - drift) * per_sd
        side = left if b * z + a < 0.0 else right
        u = (b * z + a) * side
        work[BASE, t] = base = 1.0 + u * u * per_excess
        by_u = -(dof + 1.0) * per_excess * u / base
        pull = by_u * side
        by_dof = peak_by_dof - 0.5 * by_u * u * per_excess + pull * (b_by_dof * z + a_by_dof)
        work[BY_VARIANCE, t] = -0.5 * (1.0 + pull * b * z) * per_sd * per_sd
        work[BY_MEAN, t] = -pull * b * per_sd
        work[INVERSE_DOF, t] = -dof * dof * by_dof
        work[LAMBDA, t] = peak_by_skew + pull * (b_by_skew * z + a_by_skew - abs(u))
    return days * (log_c + math.log(b))


@summing_kernel
def _sum_scores(work: Floats, days: int, gradient: Floats) -> None:
    drift = omega = alpha = gamma = memory = tail = skew = 0.0
    for t in range(days):
        weight = work[BY_VARIANCE, t]
        drift += weight * work[DRIFT, t] + work[BY_MEAN, t]
        omega += weight * work[OMEGA, t]
        alpha += weight * work[ALPHA, t]
        gamma += weight * work[GAMMA, t]
        memory += weight * work[MEMORY, t]
        tail += work[INVERSE_DOF, t]
        skew += work[LAMBDA, t]
    gradient[DRIFT], gradient[OMEGA], gradient[ALPHA], gradient[GAMMA] = drift, omega, alpha, gamma
    gradient[MEMORY], gradient[INVERSE_DOF], gradient[LAMBDA] = memory, tail, skew


@kernel
def evaluate(
    theta: Floats, first: float, limits: Floats, params: Params, work: Floats, days: int, gradient: Floats
) -> tuple[float, float]:
    """The log likelihood of work[VALUE, :days] and the next day's LEVEL. `first` is the variance before day 0."""
    if params.exponential:
        level = _log_recursion(theta, first, params.largest_shock, work, days)
    else:
        level = _square_recursion(theta, first, work, days)
    tail = theta[INVERSE_DOF]
    if tail == 0.0:
        total = _normal_terms(theta[DRIFT], work, days)
    elif limits[1, LAMBDA] == 0.0:
        total = student_terms(theta[DRIFT], tail, work, days)
    else:
        total = _skewed_terms(theta[DRIFT], tail, theta[LAMBDA], work, days)
    _sum_scores(work, days, gradient)
    if tail > 0.0:
        log_bases = _sum_of_logs(work[BASE], days)
        total -= 0.5 * (1.0 / tail + 1.0) * log_bases
        gradient[INVERSE_DOF] += 0.5 * log_bases / (tail * tail)
    return total - 0.5 * _sum_of_logs(work[VARIANCE], days), level


@summing_kernel
def fill_information(tail: float, limits: Floats, work: Floats, days: int, information: Floats) -> None:
    """The outer product of the scores at the point last evaluated, whose rows it spoils.

    Fat tails would inflate that for the Normal, so there the variance's score gives way to its expected size.
    """
    if tail == 0.0:
        for t in range(days):
            work[BY_VARIANCE, t] = math.sqrt(0.5) / work[VARIANCE, t]
    else:
        for t in range(days):
            work[INVERSE_DOF, t] += 0.5 / (tail * tail) * log(work[BASE, t])
    for t in range(days):
        weight = work[BY_VARIANCE, t]
        work[DRIFT, t] = weight * work[DRIFT, t] + work[BY_MEAN, t]
        for i in range(OMEGA, MEMORY + 1):
            work[i, t] *= weight
    for i in range(limits.shape[1]):
        for j in range(i + 1):
            total = 0.0
            if limits[0, i] < limits[1, i] and limits[0, j] < limits[1, j]:
                for t in range(days):
                    total += work[i, t] * work[j, t]
            information[i, j] = information[j, i] = total
