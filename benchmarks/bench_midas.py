"""A bootstrap of 1,000 replications on 200 quarters with 12 exponential Almon lags, on one thread. Ours includes the
first fit, the simulation and the smoothing into a density. The baseline is a loop over SciPy's `least_squares` that
starts each replication from the first fit, as ours does."""

import time

import numpy as np
from scipy.optimize import least_squares
from scipy.signal import lfilter

from benchmarks.measure import Figure, best_seconds
from tickcast.engine.base.arrays import Floats
from tickcast.engine.densities.fitting import density_from_draws
from tickcast.engine.experts.midas.bootstrap import draw_outcomes
from tickcast.engine.experts.midas.estimates import Almon
from tickcast.engine.experts.midas.sample import Sample

TITLE = "MIDAS bootstrap"
QUARTERS, LAGS, REPLICATIONS = 200, 12, 1000
PLACES = np.arange(1, LAGS + 1) / LAGS


def weights(a: float, b: float) -> Floats:
    powers = PLACES * (a + b * PLACES)
    raw = np.exp(powers - powers.max())
    return raw / raw.sum()


def made_up(with_ar: bool) -> Sample:
    random = np.random.default_rng(0)
    months = lfilter([1.0], [1.0, -0.5], random.normal(size=3 * (QUARTERS + 6)))
    x = months[3 * np.arange(5, QUARTERS + 7) - 1 - np.arange(LAGS)[:, None]]
    y = 1.5 * weights(6.0, -12.0) @ x + lfilter([1.0], [1.0, -0.3 * with_ar], 0.5 * random.normal(size=QUARTERS + 2))
    own, parents = y[None, :-1][:with_ar], np.arange(-1, QUARTERS - 1)[None][:with_ar]
    earlier = x[None, :, :-1] if with_ar else None
    return Sample(y[1:-1], np.full(QUARTERS, 1 / QUARTERS), own, parents, x[None, :, 1:], earlier, 0.0, 1.0)


def scipy_draws(sample: Sample) -> Floats:
    x, with_ar = sample.x[0], sample.earlier_x is not None

    def signal(p: Floats) -> Floats:
        return p[0] + p[1] * weights(p[2], p[3]) @ (x - p[4] * sample.earlier_x[0] if with_ar else x)

    def errors(p: Floats, y: Floats, lagged: Floats) -> Floats:
        return y - signal(p)[:-1] - (p[4] * lagged if with_ar else 0.0)

    lagged = sample.own[0] if with_ar else np.zeros(QUARTERS + 1)
    best = least_squares(errors, [0.0, 1.0, 0.0, 0.0, 0.0][: 4 + with_ar], args=(sample.y, lagged[:-1]))
    lam, fixed, random, draws = best.x[4] if with_ar else 0.0, signal(best.x)[:-1], np.random.default_rng(1), []
    for _ in range(REPLICATIONS):
        y = lfilter([1.0], [1.0, -lam], np.append(lagged[0], fixed + random.choice(best.fun, QUARTERS)))
        p = least_squares(errors, best.x, args=(y[1:], y[:-1])).x
        draws.append(signal(p)[-1] + (p[4] * lagged[-1] if with_ar else 0.0) + random.choice(best.fun))
    return np.array(draws)


def compare(work: str, sample: Sample) -> Figure:
    def ours() -> tuple[float, float]:
        return density_from_draws(draw_outcomes(sample, Almon(sample), REPLICATIONS, 1.0, 1)).moments()

    seconds, start = best_seconds(ours, 20), time.process_time()
    draws = scipy_draws(sample)
    baseline, (mean, sd) = time.process_time() - start, ours()
    if abs(mean - draws.mean()) > 0.15 * sd or abs(sd / draws.std() - 1.0) > 0.1:
        raise AssertionError(f"{work}: the two bootstraps disagree.")
    ratio = baseline / seconds
    return Figure(work, f"{1e3 * seconds:.1f} ms", f"{baseline:.2f} s", f"{ratio:.0f} times", "100 times", ratio >= 100)


def run() -> list[Figure]:
    return [compare("MIDAS", made_up(False)), compare("AR-MIDAS", made_up(True))]
