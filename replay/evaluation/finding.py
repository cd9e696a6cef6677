"""What every statistical test gives back, and the one way in which tests allow for overlapping forecasts."""

import math
from collections.abc import Callable
from typing import NamedTuple

from tickcast.engine.base.errors import TickcastError


class Finding(NamedTuple):
    """A test's result. Where the test is not defined, the figures are NaN and `reason` says why."""

    statistic: float
    p_value: float
    reason: str = ""

    @classmethod
    def not_defined(cls, reason: str) -> "Finding":
        return cls(math.nan, math.nan, reason)


def check_overlap(overlap: int) -> None:
    if overlap < 1:
        raise TickcastError("overlap is the number of forecasts that are open at once: at least 1.")


def across_strands(test: Callable[[slice], Finding], overlap: int) -> Finding:
    """Runs a test that needs independent outcomes on each strand of forecasts that are `overlap` apart.

    The strongest finding is kept, with Bonferroni's bound on its p-value (Diebold, Gunther and Tay, 1998).
    """
    check_overlap(overlap)
    findings = [test(slice(first, None, overlap)) for first in range(overlap)]
    defined = [finding for finding in findings if not finding.reason]
    if not defined:
        return Finding.not_defined(findings[0].reason + " among forecasts that do not overlap" * (overlap > 1))
    strongest = min(defined, key=lambda finding: finding.p_value)
    return Finding(float(strongest.statistic), min(float(strongest.p_value) * overlap, 1.0))
