"""Recursive maximum likelihood for a skewed-t return whose scale follows a volatility forecast.

With x the forecast's log volatility about its centre, the return has mean DRIFT and sd exp(LEVEL + SLOPE x). TAIL_LOGIT
and SKEW_ANGLE are free numbers that map into the allowed tails and skews.
"""

import math

import numpy as np

from tickcast.engine.base.arrays import Floats
from tickcast.engine.kernels.cpu.cholesky import solve_in_place
from tickcast.engine.kernels.cpu.pdf import log_pdf_at, shapes_of
from tickcast.engine.kernels.cpu.runtime.linking import Floats1, Floats2, routine
from tickcast.engine.kernels.layouts.components import COMPONENT_ROWS, MEAN, SD, SKEW, TAIL, WEIGHT

LEVEL, SLOPE, DRIFT, TAIL_LOGIT, SKEW_ANGLE = range(5)
NUDGE = 1e-4
MAX_LOG_SD, MIN_TAIL, TAIL_RANGE, MAX_SKEW = 30.0, 0.01, 0.35, 0.8


@routine
def component_of(parameters: Floats1, x: float) -> Floats:
    """The density as one component (5, 1). Its degrees of freedom stay between 2.8 and 100."""
    component = np.empty((COMPONENT_ROWS, 1))
    component[WEIGHT, 0], component[MEAN, 0] = 1.0, parameters[DRIFT]
    component[SD, 0] = math.exp(min(max(parameters[LEVEL] + parameters[SLOPE] * x, -MAX_LOG_SD), MAX_LOG_SD))
    component[TAIL, 0] = MIN_TAIL + TAIL_RANGE / (1.0 + math.exp(-parameters[TAIL_LOGIT]))
    component[SKEW, 0] = MAX_SKEW * math.tanh(parameters[SKEW_ANGLE])
    return component


@routine
def learn(parameters: Floats1, information: Floats2, prior: Floats1, discount: float, x: float, y: float) -> None:
    """One Gauss-Newton step: R = discount R + g g', parameters += (R + diag(prior))^-1 g, for the score g of y."""
    score, no_regions = np.empty(parameters.size), np.empty((0, 0))
    for p in range(parameters.size):
        kept, score[p] = parameters[p], 0.0
        for side in (-1.0, 1.0):
            parameters[p] = kept + side * NUDGE
            score[p] += side * log_pdf_at(shapes_of(component_of(parameters, x)), no_regions, y) / (2.0 * NUDGE)
        parameters[p] = kept
    curvature = np.empty_like(information)
    for p in range(parameters.size):
        for other in range(p + 1):
            information[p, other] = discount * information[p, other] + score[p] * score[other]
            curvature[p, other] = information[p, other]
        curvature[p, p] += prior[p]
    solve_in_place(curvature, score)
    for p in range(parameters.size):
        parameters[p] += score[p]
