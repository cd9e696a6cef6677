"""The arrays of a bank of time-varying regressions, as every back end sees them.

Models go in blocks of LANES, the model index innermost. A block's models have the same size, or nearly, and its row i
holds a regressor of each. Which ones is the row's pattern. Blocks share a few patterns, so a tick looks up each
pattern's values once. A lane with a row to spare has a regressor there that is always 0.

There is a bank for each horizon and target. Bank h targets + t is that of the hth horizon and target t.
"""

from typing import NamedTuple

from tickcast.engine.base.arrays import DeviceArray
from tickcast.engine.kernels.layouts.components import COMPONENT_ROWS

# Rows of `models`: settings, state, then what one stage of a step hands to the next.
BETA, MIN_FORGETTING, MAX_FORGETTING, SENSITIVITY, KAPPA = range(5)  # beta, lambda's range, rho, kappa
NOISE, ISSUED_NOISE, LOG_WEIGHT, FIT, SPREAD = range(5, 10)  # H, its twin for issued errors, log w, z'theta, z'Pz
STEP, INV_F, PERTURBATION, INFLATION = range(10, 14)  # e / F, 1 / F, the perturbation, 1 / sqrt(lambda)
MODEL_ROWS = 14

# Columns of `outcomes` (banks, OUTCOME_COLUMNS), which says what a step learns:
# - SLOT is the bank's place in `issued`, or -1 if it has not begun. Y is the outcome of the forecasts there, in the
#   unit they had, or NaN. SEEN counts the outcomes before it.
# - The unit of the standardised target drifts, and the issued errors' variance follows it. SINCE_ISSUE is the squared
#   ratio of that unit to this tick's, and SINCE_LAST_STEP the same for the last tick's unit.
# - SHIFT + SCALE x takes this tick's forecasts to the data's units.
SLOT, HORIZON, Y, SEEN, SINCE_ISSUE, SINCE_LAST_STEP, SHIFT, SCALE = range(8)
OUTCOME_COLUMNS = 8

# Rows of `regressors` (banks, 3, k): those of the next pair to be learnt, this tick's, and what takes each one's
# coefficient to the data's units. The intercept comes first.
NEXT_PAIR, NOW, SLOPE_UNITS = range(3)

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
    """Every bank's filters. The places after the last model only fill its block, and have no weight."""

    models: DeviceArray  # (banks, MODEL_ROWS, n)
    theta: DeviceArray  # (banks, rows * LANES)
    gain: DeviceArray  # (banks, rows * LANES): P z, for the regressors of the next pair to be learnt
    covariance: DeviceArray  # (banks, entries * LANES): P's lower triangles, row by row
    issued: DeviceArray  # (slots, 2, n): for each bank, a ring of `horizon` means and variances as they were issued
    components: DeviceArray  # (banks, 5, n): this tick's forecasts with their probabilities, in the data's units


class Params(NamedTuple):
    """The scalar settings of a step."""

    count: int  # type: ignore[assignment]  # models, without the padding
    alpha: float
    floor: float  # added to every model's p^alpha
    tail: float  # 1 / degrees of freedom, or 0 for the Normal
    forgets: bool  # whether any lambda is below 1
    bound: float  # a diagonal entry of P above this is no longer inflated
    optional: int  # regressors, which come last


class Summaries(NamedTuple):
    """What a step gives, on the device. A bank that has not begun has a count of 0, and NaN for its figures.

    `averages` has `leaders` first if there are several models, then the mean coefficients but the intercept's, and, if
    any regressor is optional, each such one's inclusion probability and the expected number of regressors.
    """

    best: DeviceArray  # (banks, 5, 1): the most probable model's density
    counts: DeviceArray  # (banks,) int64
    leaders: DeviceArray  # (banks, 2): that model's number and probability
    averages: DeviceArray  # (banks, columns)


def summary_shapes(banks: int, regressors: int, params: Params) -> tuple[tuple[int, ...], ...]:
    columns = 2 * (params.count > 1) + regressors - 1 + params.optional + (params.optional > 0)
    return (banks, COMPONENT_ROWS, 1), (banks,), (banks, 2), (banks, columns)
