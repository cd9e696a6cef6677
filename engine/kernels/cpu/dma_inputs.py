"""Feeds the banks: standardised regressors, and each outcome paired with the regressors of `horizon` ticks before.

This runs on the host, whatever the device. Its state has a row for each target:

- `moments` (k, 3): the count, mean and sum of squared deviations of the series, and then of each regressor.
- `latest` (k,): the regressors. A missing one keeps its last value, and is 0, its mean, until it has one.
- `origins` (longest horizon, k + 3): a ring of past steps' regressors, centre and scale, and 1 if any was an outlier.
- `counts` (1 + horizons,): the steps, and each bank's outcomes.
"""

import math

import numpy as np

from tickcast.engine.base.arrays import Floats, Ints
from tickcast.engine.kernels.cpu.runtime.jit import inlined, kernel
from tickcast.engine.kernels.layouts.dma import (
    HORIZON,
    NEXT_PAIR,
    NOW,
    OUTCOME_COLUMNS,
    SCALE,
    SEEN,
    SHIFT,
    SINCE_ISSUE,
    SINCE_LAST_STEP,
    SLOPE_UNITS,
    SLOT,
    Y,
)

_CENTRE, _UNIT, _HELD = -3, -2, -1  # of an origin
_ENOUGH_VALUES = 20  # before any counts as an outlier


@inlined
def _sd(moments: Floats) -> float:
    """0 while the values differ by rounding alone."""
    sd = math.sqrt(moments[2] / moments[0]) if moments[0] else 0.0
    return sd if sd > 1e-12 * abs(moments[1]) else 0.0


@inlined
def _limits(moments: Floats, outliers: float) -> tuple[float, float]:
    reach = outliers * _sd(moments) if outliers and moments[0] >= _ENOUGH_VALUES else 0.0
    return (moments[1] - reach, moments[1] + reach) if reach else (-math.inf, math.inf)


@inlined
def _read(values: Floats, standardise: bool, outliers: float, moments: Floats, latest: Floats) -> bool:
    """Takes in a target's values, by Welford's recursion. Returns whether a regressor was an outlier."""
    any_held = False
    for r in range(latest.size):
        if math.isnan(values[r]):
            continue
        own = moments[r]
        low, high = _limits(own, outliers)
        value = min(max(values[r], low), high)
        change = value - own[1]
        own[0] += 1.0
        own[1] += change / own[0]
        own[2] += change * (value - own[1])
        if r:
            any_held |= value != values[r]
            sd = _sd(own)
            latest[r] = value if not standardise else (value - own[1]) / sd if sd else 0.0
    return any_held


@kernel
def prepare(
    values: Floats,
    horizons: Ints,
    cumulative: bool,
    standardise: bool,
    warm_up: int,
    outliers: float,
    moments: Floats,
    latest: Floats,
    origins: Floats,
    counts: Ints,
) -> tuple[Floats, Floats]:
    """This tick's `regressors` and `outcomes` of `layouts.dma`. With `outliers` 0, there are none.

    `values` (k + horizons, targets) holds the series, each regressor but the intercept, and each horizon's outcome.
    """
    (targets, k), ring, slots = latest.shape, origins.shape[1], 0
    regressors = np.zeros((horizons.size * targets, 3, k))
    outcomes = np.zeros((horizons.size * targets, OUTCOME_COLUMNS))
    for t in range(targets):
        steps, own = counts[t, 0], origins[t]
        low, high = _limits(moments[t, 0], outliers)
        held = _read(values[:, t], standardise, outliers, moments[t], latest[t])
        last = own[(steps - 1) % ring, _UNIT]  # 0 before the first step
        centre, unit = (moments[t, 0, 1], _sd(moments[t, 0]) or last) if standardise else (0.0, 1.0)
        begun = moments[t, 0, 0] >= warm_up and unit > 0.0
        for h in range(horizons.size):
            horizon, bank = horizons[h], h * targets + t
            row, origin, terms = outcomes[bank], own[(steps - horizon) % ring], horizon if cumulative else 1
            row[SLOT], row[HORIZON], row[SEEN] = slots + steps % horizon if begun else -1, horizon, counts[t, 1 + h]
            row[Y], row[SINCE_ISSUE], row[SINCE_LAST_STEP] = math.nan, 1.0, (last / unit) ** 2 if steps else 1.0
            row[SHIFT], row[SCALE] = terms * centre, terms * unit
            slots += horizon
            if steps >= horizon:
                row[SINCE_ISSUE] = (origin[_UNIT] / unit) ** 2
                if not (origin[_HELD] or math.isnan(values[k + h, t])):
                    row[Y] = (min(max(values[k + h, t], low), high) - origin[_CENTRE]) / origin[_UNIT]
                    counts[t, 1 + h] += 1
            for r in range(k):
                paired = own[(steps + 1 - horizon) % ring, r] if 0 < horizon - 1 <= steps else latest[t, r]
                regressors[bank, NEXT_PAIR, r], regressors[bank, NOW, r] = paired, latest[t, r]
                sd = _sd(moments[t, r])
                regressors[bank, SLOPE_UNITS, r] = 1.0 if not standardise else unit / sd if sd else 0.0
        if begun:
            newest, counts[t, 0] = own[steps % ring], steps + 1
            for r in range(k):
                newest[r] = latest[t, r]
            newest[_CENTRE], newest[_UNIT], newest[_HELD] = centre, unit, held
    return regressors, outcomes
