"""The two filters of `clusters`, for one target and so on one thread. The error is the share of weight on the wrong
cluster, averaged over 400 ticks whose sd switches between 1 and 3. Each bootstrap filter has the draws that fill the
M-Filter's time."""

import time
from typing import Any

import numpy as np

from benchmarks.limits import EXP, LOG, NORMAL, vectorised, written_on_vectors
from benchmarks.measure import Figure
from tests.engine.combiners.clusters.scripted import TWO_NORMALS, log_scores, path
from tests.engine.combiners.clusters.scripted import run as run_over
from tests.reference import grid_filter
from tests.reference.multivariate import Mixture
from tickcast.engine.base.arrays import Floats
from tickcast.engine.base.device import CPU
from tickcast.engine.combiners.clusters.filtering import law_of
from tickcast.engine.combiners.clusters.settings import ClustersSettings
from tickcast.engine.densities.density import Density
from tickcast.engine.kernels.cpu import cluster_link, particles
from tickcast.engine.kernels.layouts.filters import MAX_COMPONENTS, NODES, draw_count, work_rows

TITLE = "The M-Filter and the bootstrap filter"
OUTCOMES = grid_filter.regimes(400)
SIX_NORMALS = {f"sd{sd}": Density.normal(0.0, sd) for sd in (0.6, 1.0, 1.5, 2.2, 3.0, 5.0)}
DRAWS = (500, 2000, 10_000)


def filtered(experts: dict[str, Density], **settings: Any) -> tuple[Floats, Floats, float]:
    """The weights (clusters, ticks), the log scores, and the seconds a tick."""
    start = time.perf_counter()
    forecasts = run_over(experts, OUTCOMES, **settings)
    seconds = (time.perf_counter() - start) / len(OUTCOMES)
    return np.array([path(forecasts, f"weight/{name}") for name in experts]), log_scores(forecasts, OUTCOMES), seconds


def accuracy(case: str, experts: dict[str, Density], weights: Floats, scores: Floats) -> list[Figure]:
    def told(found: tuple[Floats, Floats, float]) -> str:
        error, gap = 0.5 * abs(found[0] - weights).sum(axis=0).mean(), (found[1] - scores).mean()
        return f"error {error:.3f}, log score {gap:+.4f}, {1e3 * found[2]:.2f} ms"

    timed = (200, 20_000)
    costs = [filtered(experts, filter="bootstrap", draws=draws)[2] for draws in timed]
    figures = []
    for draws in DRAWS:
        ours = filtered(experts, draws=draws)
        equal = max(int(round(np.polyval(np.polyfit(costs, timed, 1), ours[2]), -2)), timed[0])
        theirs = f"bootstrap, {equal:,} draws: {told(filtered(experts, filter='bootstrap', draws=equal))}"
        figures.append(Figure(f"{case}: M-Filter, {draws:,} draws", told(ours), theirs))
    return figures


def kernels(clusters: int = 4) -> list[Figure]:
    """At the paper's size: four clusters with stochastic incompleteness, four components, 10,000 draws."""
    (link, rows), n = law_of(ClustersSettings(inputs=("a",)), clusters), draw_count(10_000)
    draws, work, logs, weights = (CPU.zeros(shape) for shape in ((rows, n), (work_rows(rows, clusters), n), n, n))
    k, random = MAX_COMPONENTS, np.random.default_rng(0)
    scales = np.tile(np.eye(rows), (k, 1, 1))
    mixture = Mixture(np.full(k, 1 / k), random.normal(size=(k, rows)), scales, np.full(k, np.inf))
    ends, whitened, table = mixture.allot(n).cumsum(), mixture.whitened(), random.normal(size=(clusters, NODES))
    offsets, slopes, decay, triangle = np.zeros(clusters), np.ones(clusters), np.zeros(rows), rows * (rows + 1)
    weights[:] = 1.0 / n
    drawing = particles.draw, 1, mixture.means, mixture.scales, mixture.dofs, ends, decay, draws, draws, work
    likelihood = cluster_link.add_log_likelihood, draws, link, offsets, slopes, table, logs, work
    density = particles.add_log_density, draws, *whitened, 0.0, logs, work
    return [
        vectorised("Drawing; its integer work is not counted", n * (rows * (NORMAL + 7) + triangle) // 2, *drawing),
        vectorised("The likelihood", n * (clusters * (2 * EXP + 17) + LOG + 4), *likelihood),
        vectorised("The mixture's density", n * (k * (triangle + 2 * rows + EXP + 5) + LOG + 4), *density),
        written_on_vectors(
            "The sums of an EM step",
            n * ((triangle // 2 + rows) * (1 + 2 * k) + 12 * k),
            lambda: particles.moments(draws, weights, weights, False, mixture.dofs, work),
            particles.moments,
        ),
    ]


def run() -> list[Figure]:
    run_over(TWO_NORMALS, OUTCOMES[:120], ess_threshold=0.9)
    starts = [0.1 * (OUTCOMES[:t].var() if t >= 20 else 1.0) for t in range(len(OUTCOMES))]
    first, scores = grid_filter.exact_with_incompleteness(OUTCOMES, starts)
    reference = filtered(SIX_NORMALS, filter="bootstrap", draws=100_000)[:2]
    return [
        *accuracy("Two clusters, against the exact filter", TWO_NORMALS, np.array([first, 1.0 - first]), scores),
        *accuracy("Six clusters, against 100,000 particles", SIX_NORMALS, *reference),
        *kernels(),
    ]
