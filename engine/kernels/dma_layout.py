"""The arrays of a bank of time-varying regressions, as every back end sees them.

Models go in blocks of LANES, the model index innermost. A block has a row for each regressor that any of its models
uses, and a mask that says which do; to the others that regressor is 0. Neighbouring models differ in few regressors,
so little is wasted, and no model needs an index of its own.
"""

from typing import NamedTuple

from tickcast.engine.arrays import DeviceArray

# Rows of `models`: settings, state, then what one stage of a step hands to the next.
PERTURBATION, LEAST_FORGETTING, MOST_FORGETTING, SENSITIVITY, KAPPA = range(5)  # beta, lambda's range, rho, kappa
NOISE, ISSUED_NOISE, LOG_WEIGHT, FIT, SPREAD = range(5, 10)  # H, its twin for issued errors, log w, z'theta, z'Pz
STEP, SHRINK, BUMP, INFLATION = range(10, 14)  # e / F, 1 / F, the perturbation, 1 / sqrt(lambda)
MODEL_ROWS = 14

# Entries of a step's summary. Inclusion probabilities (regressors,) and mean coefficients (regressors,) follow.
BEST_MODEL, BEST_WEIGHT, BEST_MEAN, BEST_SD = range(4)
SUMMARY_HEAD = 4

MOST_REGRESSORS = 64
NEAR_TIE = 1.0 - 1e-12  # twin models differ by rounding alone, which must not decide which is the best
LEAST_VARIANCE = 1e-10  # in standardised units: a target that stands still must not give a spike
JITTER = 1.0 + 1e-13  # on P's diagonal, to outweigh the rounding that could make P indefinite


class Blocks(NamedTuple):
    """Which regressors each model has. It never changes."""

    row_start: DeviceArray  # (blocks + 1,) int64: a block's first row
    triangle_start: DeviceArray  # (blocks + 1,) int64: its first entry of P
    regressor: DeviceArray  # (rows,) uint8
    mask: DeviceArray  # (rows,) uint8: bit l is set if lane l has the regressor


class Filters(NamedTuple):
    """One horizon's filters. n is the number of models, rounded up to whole blocks."""

    models: DeviceArray  # (MODEL_ROWS, n)
    theta: DeviceArray  # (rows * LANES,)
    gain: DeviceArray  # (rows * LANES,): P z, for the regressors of the next pair to be learnt
    covariance: DeviceArray  # (entries * LANES,): P's lower triangles, row by row
    issued: DeviceArray  # (horizon, 2, n): a ring of the means and variances as they were issued
    parts: DeviceArray  # (5, n): this tick's forecasts with their probabilities, as in `tickcast.engine.parts`


class Rules(NamedTuple):
    """The scalar settings of a step."""

    count: int  # type: ignore[assignment]  # models, without the padding
    alpha: float
    floor: float  # added to every model's p^alpha
    tail: float  # 1 / degrees of freedom, or 0 for the Normal
    forgets: bool  # whether any lambda is below 1
    bound: float  # a diagonal entry of P above this is no longer inflated
    evidence: float  # the power on each model's density
    memory: float  # how many times longer the issued errors' variance remembers than H does


class News(NamedTuple):
    """What one step learns. The unit of the standardised target drifts, and the issued errors' variance follows it."""

    y: float  # the outcome of the forecasts in `issued[slot]`, in the unit they had; or NaN
    slot: int
    seen: int  # outcomes before this one
    since_issue: float  # the squared ratio of that unit to this tick's
    since_last_step: float  # the same for the last tick's unit
