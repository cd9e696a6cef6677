"""The model confidence set: which of several models cannot be ruled out as the best."""

import math
import numbers
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from tickcast.engine.base.arrays import Floats, Ints, as_floats
from tickcast.engine.base.errors import TickcastError
from tickcast.replay.evaluation.accuracy import MIN_HORIZONS, NOT_FINITE, ROUNDING, too_few
from tickcast.replay.evaluation.finding import Finding
from tickcast.replay.evaluation.kernels import exceedances, resample


def model_confidence_set(losses: ArrayLike, overlap: int = 1, draws: int = 1000, seed: int = 0) -> list[Finding]:
    """Finds the models that cannot be told from the best.

    The worst model is dropped in turn, by the largest t-ratio of a difference in mean loss, which is judged against a
    circular block bootstrap. Tied models stand or fall together.

    Parameters
    ----------
    losses : array_like (n, models)
        A row for each outcome, in time order. Lower is better.
    overlap : int, default 1
        How many forecasts are open at once: the horizon, for a forecast made at every tick.
    draws : int, default 1000
        Of the bootstrap.
    seed : int, default 0
        Seeds the bootstrap.

    Returns
    -------
    list of Finding
        One for each column. The set at 90% holds the models with a p-value above 0.1.

    References
    ----------
    Hansen, P., Lunde, A. and Nason, J. (2011). The model confidence set. Econometrica 79, 453-497.

    Examples
    --------
    >>> import numpy as np
    >>> from tickcast import evaluation
    >>> outcomes = np.random.default_rng(0).normal(size=500)
    >>> good, biased = outcomes**2, (outcomes - 1.0) ** 2
    >>> [one.p_value > 0.1 for one in evaluation.model_confidence_set(np.column_stack([good, biased]))]
    [True, False]
    """
    table = as_floats(losses, "The losses")
    if not isinstance(draws, numbers.Integral) or draws < 1:
        raise TickcastError(f"draws must be a whole number of at least 1, not {draws!r}.")
    if table.ndim != 2:
        raise TickcastError("The losses must be a table, with a row for each outcome and a column for each model.")
    n, models = table.shape
    reason = "there is only one model" if models < 2 else too_few(n, overlap)
    if reason or not np.isfinite(table).all():
        return [Finding.not_defined(reason or NOT_FINITE)] * models
    means = table.mean(axis=0)
    block = min(max(math.isqrt(n), 3 * overlap), n // MIN_HORIZONS)
    starts, scales = _draws(n, block, draws, seed)
    errors, spreads = resample(np.ascontiguousarray(table.T - means[:, None]), int(block), starts)
    spreads = np.maximum(spreads, ROUNDING * abs(table).mean() or 1.0)
    order, statistics = _elimination((means[:, None] - means) / spreads)
    p_values = exceedances(errors / scales, spreads, np.array(order), np.array(statistics))
    by_model = sorted(zip(order, statistics, np.maximum.accumulate(p_values).tolist(), strict=True))
    return [Finding(statistic, p_value) for _, statistic, p_value in by_model]


def _elimination(ratios: Floats) -> tuple[list[int], list[float]]:
    """The models from worst to best, each with the largest t-ratio by which one of those left beats it."""
    left, order, statistics = ratios.copy(), [], []
    for _ in ratios:
        beaten_by = left.max(axis=1)
        order.append(int(beaten_by.argmax()))
        statistics.append(float(beaten_by[order[-1]]))
        left[order[-1]] = left[:, order[-1]] = -math.inf
    return order, statistics


@lru_cache(maxsize=4)  # the targets of a panel mostly share their length
def _draws(n: int, block: int, draws: int, seed: int) -> tuple[Ints, Floats]:
    """The blocks' starts (draws, blocks), and a scale for each draw.

    The spreads are themselves estimated from few blocks. Without the scales, which allow for that, a quarter of true
    nulls are rejected at a horizon of 60.
    """
    generator, freedom = np.random.default_rng(seed), n / block - 1.0
    starts = generator.integers(n, size=(draws, n // block))
    return starts, np.sqrt(generator.chisquare(freedom, draws) / freedom)
