"""The arrays of books and their scenarios, as every back end sees them.

`history` (factors, 2, window) holds each risk factor's past changes, and the same divided by the volatility forecast
for their day. Its last axis is a ring, which all series of scenarios share. Factor 0 never moves: it is the price of
cash, and the exchange rate of the base currency.

`legs` (LEG_ROWS, n) holds the books' net positions, book b's in the columns from starts[b] to starts[b + 1]. When its
asset changes by r and its exchange rate by f, a leg makes

    EXPOSURE (r + r f + FUNDED f).

FUNDED is 1 if the position's whole value is in the foreign currency, and 0 if only its P&L is.

Beside each series of scenarios x goes its gross move: the sum over the legs of |EXPOSURE| (|m| - FALLS m), where m is
the bracket above. It shows how much the holdings moved even on a day when their P&L cancelled. With x in units of its
own size, and y the gross move's square scaled to the same mean as x^2, the filter is

    h' = (1 - p) g + alpha ((1 - lambda) x^2 + lambda y - gamma x |x|) + (p - alpha) h,

but at least MAX_FALL h. Here g lies between the window's mean square and a slowly moving one. Every point of FILTERS is
run, and weighed by its likelihood. So is every point of SHAPES, on the residuals. Both grids are the same for x and -x,
so that a reversed book has the mirrored forecast. A zero in x is a day without trading, and is passed over.
"""

import itertools
import math

import numpy as np

CHANGES, SHOCKS = range(2)
ASSET, RATE, EXPOSURE, FUNDED = range(4)
LEG_ROWS = 4

# A row of `fits` (series, FIT_HEAD + FORECAST_SIZE horizons). All are 0 for a series with too few days.
DAYS, SIZE, ALPHA, GAMMA, LAMBDA, PERSISTENCE = range(6)  # SIZE is an sd from the mean absolute value
FIT_HEAD = 6
FORECAST_SD, FORECAST_TAIL, FORECAST_SKEW = range(3)  # of the sum over one horizon
FORECAST_SIZE = 3

SD_PER_MEAN_ABSOLUTE = math.sqrt(math.pi / 2.0)
LARGEST_MOVE = 12.0  # in units of SIZE: a larger one moves the variance no more than this one does
SLOW_DECAY, SLOW_SHARE, SLOW_LARGEST = 0.99, 0.7, 25.0  # of g; the last caps x^2 as a multiple of the slow mean
FALLS = 0.5  # a fall in a price then counts three times as much as a rise, whichever way it is held
MAX_FALL = 0.6
OPENING_DAYS = 30  # whose mean square starts the recursion
FILTER_DOF = 6.0  # of the Student-t that weighs the filters
TEMPERING = 0.5  # the power of their likelihoods. Below 1, more filters share the weight, which is steadier
SKEW_PRIOR = 0.12  # an sd
RUN = 50  # days over which a likelihood is a product, between logs; it cannot overflow in so few


def _shape(dof: float, skew: float) -> tuple[float, ...]:
    """Hansen's skewed t, scaled as if its mean absolute value were 1."""
    peak = math.exp(math.lgamma(0.5 * (dof + 1.0)) - math.lgamma(0.5 * dof)) / math.sqrt(math.pi * (dof - 2.0))
    mean_absolute = 2.0 * peak * (dof - 2.0) / (dof - 1.0)
    shift = 2.0 * skew * mean_absolute
    scale = 1.0 / (mean_absolute * math.sqrt(1.0 + 3.0 * skew * skew - shift * shift))
    stretch = 1.0 / (scale * math.sqrt(dof - 2.0))
    sides = stretch / (1.0 - skew), stretch / (1.0 + skew)
    return 1.0 / mean_absolute, dof, skew, math.log(peak / scale), -shift * scale, *sides


_ALPHAS_AND_GAMMAS = (0.015, 0.0), *itertools.product((0.04, 0.09, 0.17), (-0.6, 0.0, 0.6))
_LAMBDAS = 0.0, 0.3, 0.6, 0.9
_PERSISTENCES = 0.88, 0.95, 0.985
FILTERS = np.array(
    [(*pair, share, persistence) for pair in _ALPHAS_AND_GAMMAS for share in _LAMBDAS for persistence in _PERSISTENCES]
).T.copy()
FILTER_ALPHA, FILTER_GAMMA, FILTER_LAMBDA, FILTER_PERSISTENCE = range(4)
FILTER_POINTS = FILTERS.shape[1]

_DOFS = 3.0, 3.6, 4.4, 5.5, 7.0, 10.0, 16.0, 30.0
_SKEWS = -0.3, -0.2, -0.1, 0.0, 0.1, 0.2, 0.3
SHAPES = np.array([_shape(dof, skew) for dof in _DOFS for skew in _SKEWS]).T.copy()
SHAPE_SD, SHAPE_DOF, SHAPE_SKEW, SHAPE_LOG_PEAK, SHAPE_MODE, SHAPE_LEFT, SHAPE_RIGHT = range(7)
SHAPE_POINTS = SHAPES.shape[1]
