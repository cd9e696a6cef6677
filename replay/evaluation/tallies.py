"""The tests of VaR and ES, from a few sums over one strand of outcomes. `coverage` and `shortfall` describe them."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special

from tickcast.engine.base.arrays import Floats
from tickcast.replay.evaluation.finding import Finding
from tickcast.replay.evaluation.kernels import tally_hits, tally_tails

_MIN_HITS = 5
# The second and third moments of a generalised Pareto excess with mean 1 and shape 1/4: the tail of Student's t(4).
_EXCESS_MOMENTS = (3.0, 27.0)


class HitTally(NamedTuple):
    """Of the known outcomes and their hits; and of the pairs of known neighbours, and the hits in each place."""

    n: int
    hits: int
    pairs: int
    first: int
    second: int
    both: int

    @classmethod
    def by_strand(cls, flags: NDArray[Any], overlap: int) -> list["HitTally"]:
        return list(map(cls._make, tally_hits(flags.astype(float), int(overlap)).tolist()))

    def kupiec(self, level: float, exact: bool) -> Finding:
        if not self.n:
            return Finding.not_defined("no outcomes")
        ratio = self._coverage_ratio(level)
        if not exact:
            return Finding(ratio, math.erfc(math.sqrt(ratio / 2.0)))
        tails = special.bdtr(self.hits, self.n, level), special.bdtr(self.n - self.hits, self.n, 1.0 - level)
        return Finding(ratio, 2.0 * float(min(tails)))

    def independence(self) -> Finding:
        if not self.first:
            return Finding.not_defined("no outcome follows a hit")
        if self.first == self.pairs:
            return Finding.not_defined("every outcome follows a hit")
        ratio = self._dependence_ratio()
        return Finding(ratio, math.erfc(math.sqrt(ratio / 2.0)))

    def christoffersen(self, level: float) -> Finding:
        if self.n < 2:
            return Finding.not_defined("fewer than 2 outcomes")
        ratio = self._coverage_ratio(level) + self._dependence_ratio()
        return Finding(ratio, math.exp(-ratio / 2.0))

    def _coverage_ratio(self, level: float) -> float:
        return max(2.0 * (_log_likelihood(self.hits, self.n) - _log_likelihood(self.hits, self.n, level)), 0.0)

    def _dependence_ratio(self) -> float:
        after_hits = _log_likelihood(self.both, self.first)
        after_others = _log_likelihood(self.second - self.both, self.pairs - self.first)
        return max(2.0 * (after_hits + after_others - _log_likelihood(self.second, self.pairs)), 0.0)


class TailTally(NamedTuple):
    """A depth is 1 - VaR / ES. A hit's ratio is loss / ES, and its residual (loss - ES) / (ES - VaR)."""

    n: float
    unusable: float  # how many ESs are not positive numbers
    ratios: float
    squared_depths: float
    cubed_depths: float
    hits: float
    unlike: float  # how many residuals differ from the first
    mean: float  # of the residuals, and the sums of their squares and cubes about it
    squares: float
    cubes: float

    @classmethod
    def by_strand(cls, actual: Floats, var: Floats, es: Floats, overlap: int) -> list["TailTally"]:
        # Copies are of one array type, so the kernel is compiled once.
        return list(map(cls._make, tally_tails(np.array(actual), np.array(var), np.array(es), int(overlap)).tolist()))

    def mcneil_frey(self) -> Finding:
        if (n := self.hits) < _MIN_HITS:
            return Finding.not_defined(f"fewer than {_MIN_HITS} hits")
        if not math.isfinite(self.cubes):
            return Finding.not_defined("a loss or an ES is not finite")
        if not (self.unlike and self.squares):
            return Finding.not_defined("all hits are of one size")
        sd = math.sqrt(self.squares / (n - 1.0))
        ratio, skew = self.mean / sd, self.cubes / sd / sd / sd / n
        statistic = math.sqrt(n) * (ratio + skew * ratio**2 / 3.0 + skew**2 * ratio**3 / 27.0 + skew / (6.0 * n))
        return Finding(statistic, float(special.stdtr(n - 1.0, -statistic)))

    def acerbi_szekely(self, level: float) -> Finding:
        if (n := self.n) < (fewest := math.ceil(1.0 / level)):
            return Finding.not_defined(f"fewer than {fewest} outcomes")
        if self.unusable:
            return Finding.not_defined("an ES is not a positive number")
        statistic, (second, third) = 1.0 - self.ratios / (level * n), _EXCESS_MOMENTS
        # A hit's ratio is 1 + depth (excess - 1), where the excess has mean 1. These are its mean square and cube.
        square = 1.0 + (second - 1.0) * self.squared_depths / n
        cube = 3.0 * square - 2.0 + (third - 3.0 * second + 2.0) * self.cubed_depths / n
        variance = square / level - 1.0
        skew = (cube / level**2 - 3.0 * square / level + 2.0) / (variance * math.sqrt(variance * n))
        shape = 4.0 / max(skew, 1e-3) ** 2
        reached = max(shape - statistic * math.sqrt(shape * n / variance), 0.0)
        return Finding(statistic, float(special.gammaincc(shape, reached)))


def _log_likelihood(count: int, n: int, share: float | None = None) -> float:
    """Of `count` hits in `n`, at a given share or else at the best one."""
    share = count / max(n, 1) if share is None else share
    return (count * math.log(share) if count else 0.0) + ((n - count) * math.log1p(-share) if n > count else 0.0)
