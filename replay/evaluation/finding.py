"""What every statistical test gives back, and the one way in which tests allow for overlapping forecasts."""

import math
import numbers
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from tickcast.engine.base.arrays import Floats, as_floats
from tickcast.engine.base.errors import TickcastError


class Finding(NamedTuple):
    """A statistical test's result.

    Attributes
    ----------
    statistic, p_value : float
        Both are NaN where the test is not defined.
    reason : str
        Why it is not defined, or else empty.

    Examples
    --------
    >>> from tickcast import evaluation
    >>> evaluation.independence([False] * 250)
    Finding(statistic=nan, p_value=nan, reason='no outcome follows a hit')
    """

    statistic: float
    p_value: float
    reason: str = ""

    @classmethod
    def not_defined(cls, reason: str) -> "Finding":
        return cls(math.nan, math.nan, reason)


def as_series(values: ArrayLike, what: str) -> Floats:
    """(n,), from a list, an array, or one column of a table. None and pandas' NA become NaN."""
    if isinstance(values, pd.Series | pd.DataFrame) and values.isna().to_numpy().any():
        values = values.astype(object).where(values.notna(), math.nan)
    series = as_floats(values, what)
    if series.ndim != 1 and series.shape[1:] != (1,):
        raise TickcastError(f"{what} must be a flat list in time order, not of the shape {series.shape}.")
    return series.ravel()


def for_each(outcomes: Floats, values: ArrayLike, what: str) -> Floats:
    """(n,), from one number or one for each of the outcomes."""
    own = as_floats(values, what)
    if own.shape not in {outcomes.shape, (), (1,)}:
        raise TickcastError(f"{what} must be one number, or one for each of the {outcomes.size} outcomes.")
    return own if own.shape == outcomes.shape else np.broadcast_to(own, outcomes.shape)


def check_level(level: float) -> None:
    if not (isinstance(level, float | numbers.Real) and 0.0 < level < 1.0):
        raise TickcastError("A level must lie strictly between 0 and 1, as 0.01 does for 1%.")


def check_overlap(overlap: int) -> None:
    if not isinstance(overlap, int | numbers.Integral) or overlap < 1:
        raise TickcastError("overlap is the number of forecasts that are open at once: a whole number, at least 1.")


def across_strands(findings: Sequence[Finding]) -> Finding:
    """One finding from those on each strand of forecasts that are `overlap` apart, and so independent.

    The strongest is kept, with Bonferroni's bound on its p-value (Diebold, Gunther and Tay, 1998).
    """
    if (overlap := len(findings)) == 1:
        return findings[0]
    defined = [finding for finding in findings if not finding.reason]
    if not defined:
        return Finding.not_defined(f"{findings[0].reason} among forecasts that do not overlap")
    strongest = min(defined, key=lambda finding: finding.p_value)
    return Finding(strongest.statistic, min(strongest.p_value * overlap, 1.0))
