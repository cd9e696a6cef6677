"""The arrays of a bank of GARCH models, as every back end sees them.

A series is a column of `table` (TABLE_ROWS, n) and a row of `history` (n, window), a ring of its latest values.
Parameters and LEVEL are in standardised units, (y - CENTRE) / SCALE. These are the window's mean, and an sd from its
mean absolute deviation, which one bad value cannot swamp. With e the standardised value less DRIFT:

    garch, gjr:  h' = OMEGA + ALPHA (1 - GAMMA sign e) e^2 + MEMORY (1 - ALPHA) h
    egarch:      log h' = OMEGA + ALPHA (|z| - sqrt(2 / pi)) + GAMMA z + MEMORY log h,  z = e / sqrt(h), clipped

In this form, positive and non-explosive variances are plain bounds on each parameter.
"""

import math
from typing import NamedTuple

import numpy as np

from tickcast.engine.base.arrays import Floats

DRIFT, OMEGA, ALPHA, GAMMA, MEMORY, INVERSE_DOF, LAMBDA = range(7)
PARAMETERS = 7
CENTRE, SCALE, LEVEL, LOG_LIKELIHOOD = range(7, 11)  # SCALE is 0 before the first fit; LEVEL is the next h, or log h
COUNT, LAST, IDLE, PHASE, DUE = range(11, 16)  # values kept, the last, ticks since it changed, the refits' stagger
SQUARES, SQUARES_WEIGHT = range(16, 18)  # their ratio is the EWMA of y^2
TABLE_ROWS = 18

MAX_REPEATS = 2  # further equal values in a row are stale quotes, which would teach a variance of zero
PATIENCE = 10  # a series that is missing or unchanged for this many ticks is set aside until it moves
MAX_VALUE = 1e100  # a larger one counts as missing
MIN_SD, MAX_SD = 1e-140, 1e140  # outside these there is no forecast
MIN_SPREAD = 1e-9  # of a window, relative to its mean: less is rounding
MIN_VARIANCE = 1e-8  # standardised
BACKCAST_DAYS, BACKCAST_DECAY = 75, 0.94  # the weighted mean square from which a window's recursion starts
MEAN_ABSOLUTE = math.sqrt(2.0 / math.pi)
LOWEST_LOG, HIGHEST_LOG = -4.0, 9.0  # of an EGARCH variance, which a wild fit could otherwise take anywhere

# ALPHA, MEMORY and the long-run variance. Likelihoods often have one peak at a long memory and another at a short one.
# After an outlier a Normal one has more, where the variance hardly responds and only drifts from where it began.
STARTS = ((0.06, 0.98, 1.0), (0.015, 0.997, 1.0), (0.2, 0.6, 1.0), (0.003, 0.999, 1.0), (0.0, 0.995, 0.3))
USUAL_STARTS = 3
OUTLIER, EXTREME_OUTLIER = 7.0, 15.0  # standardised: from these, one more start competes at each refit, or all do
START_INVERSE_DOF = 1.0 / 6.0
COLD_EVERY = 6  # refits; but at every refit while ALPHA or MEMORY is below these:
DOUBTFUL_ALPHA, DOUBTFUL_MEMORY = 0.02, 0.8
CLEARLY_BETTER = 1e-3  # in log likelihood: rounding must not choose between starts that reach the same peak


class Params(NamedTuple):
    """The scalar settings of a bank."""

    exponential: bool
    largest_shock: float  # where EGARCH clips z
    minimum: int
    refit_every: int
    decay: float  # of SQUARES
    skip_zeros: bool = False  # as in `kernels.cpu.screening`
    outlier_starts: bool = False  # whether a window with an outlier gets more starts


def bounds(variance: str, distribution: str) -> Floats:
    """(2, PARAMETERS): the lowest and highest values. They are both 0 for a parameter that the model lacks."""
    limits = np.zeros((2, PARAMETERS))
    limits[:, DRIFT] = -10.0, 10.0
    limits[:, OMEGA] = (-10.0, 10.0) if variance == "egarch" else (MIN_VARIANCE, 1e3)
    limits[:, ALPHA] = 0.0, 1.0
    limits[:, MEMORY] = 0.0, 1.0
    if variance != "garch":
        limits[:, GAMMA] = -1.0, 1.0
    if distribution != "normal":
        limits[:, INVERSE_DOF] = 1.0 / 30.0, 1.0 / 2.05
    if distribution == "skewed_t":
        limits[:, LAMBDA] = -0.9, 0.9
    return limits
