"""The arrays of a bank of time-varying regressions, as every back end sees them.

Models go in blocks of LANES, the model index innermost. A block's models have the same size, or nearly, and its row i
holds a regressor of each. Which ones is the row's pattern. Blocks share a few patterns, so a tick looks up each
pattern's values once. A lane with a row to spare has a regressor there that is always 0.
"""

from typing import NamedTuple

from tickcast.engine.base.arrays import DeviceArray

# Rows of `models`: settings, state, then what one stage of a step hands to the next.
BETA, MIN_FORGETTING, MAX_FORGETTING, SENSITIVITY, KAPPA = range(5)  # beta, lambda's range, rho, kappa
NOISE, ISSUED_NOISE, LOG_WEIGHT, FIT, SPREAD = range(5, 10)  # H, its twin for issued errors, log w, z'theta, z'Pz
STEP, INV_F, PERTURBATION, INFLATION = range(10, 14)  # e / F, 1 / F, the perturbation, 1 / sqrt(lambda)
MODEL_ROWS = 14

# Entries of a step's summary. Inclusion probabilities (regressors,) and mean coefficients (regressors,) follow.
BEST_MODEL, BEST_WEIGHT, BEST_MEAN, BEST_SD = range(4)
SUMMARY_HEAD = 4

MAX_REGRESSORS = 64
NO_REGRESSOR = 255
NEAR_TIE = 1.0 - 1e-12  # twin models differ by rounding alone, which must not decide which is the best
MIN_VARIANCE = 1e-10  # in standardised units: a target that stands still must not give a spike
JITTER = 1.0 + 1e-13  # on P's diagonal, to outweigh the rounding that could make P indefinite


class Blocks(NamedTuple):
    """Which model each place holds, and its regressors. It never changes. n is the number of places."""

    row_start: DeviceArray  # (blocks + 1,) int64: a block's first row
    triangle_start: DeviceArray  # (blocks + 1,) int64: its first entry of P
    pattern: DeviceArray  # (rows,) int32
    regressor: DeviceArray  # (patterns, LANES) uint8; a lane's rise from row to row, NO_REGRESSOR aside
    number: DeviceArray  # (n,) int32: the model, as the diagnostics name it


class Filters(NamedTuple):
    """One horizon's filters. The places after the last model only fill its block, and have no weight."""

    models: DeviceArray  # (MODEL_ROWS, n)
    theta: DeviceArray  # (rows * LANES,)
    gain: DeviceArray  # (rows * LANES,): P z, for the regressors of the next pair to be learnt
    covariance: DeviceArray  # (entries * LANES,): P's lower triangles, row by row
    issued: DeviceArray  # (horizon, 2, n): a ring of the means and variances as they were issued
    components: DeviceArray  # (5, n): this tick's forecasts with their probabilities, as in `layouts.components`


class Params(NamedTuple):
    """The scalar settings of a step."""

    count: int  # type: ignore[assignment]  # models, without the padding
    alpha: float
    floor: float  # added to every model's p^alpha
    tail: float  # 1 / degrees of freedom, or 0 for the Normal
    forgets: bool  # whether any lambda is below 1
    bound: float  # a diagonal entry of P above this is no longer inflated
    evidence: float  # the power on each model's density
    memory: float  # how many times longer the issued errors' variance remembers than H does


class Outcome(NamedTuple):
    """What one step learns. The unit of the standardised target drifts, and the issued errors' variance follows it."""

    y: float  # the outcome of the forecasts in `issued[slot]`, in the unit they had; or NaN
    slot: int
    seen: int  # outcomes before this one
    since_issue: float  # the squared ratio of that unit to this tick's
    since_last_step: float  # the same for the last tick's unit
