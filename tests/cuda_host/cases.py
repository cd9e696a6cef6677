"""Each kernel at sizes that are no multiple of a block. A case takes a device, and gives every result by name."""

import math
from functools import partial

import numpy as np

from tickcast.engine.combiners.clusters.filtering import Dynamics
from tickcast.engine.combiners.clusters.mixtures import Mixture
from tickcast.engine.combiners.clusters.settings import ClustersSettings
from tickcast.engine.experts.dma.bank import KalmanBank
from tickcast.engine.experts.dma.model_space import ModelSpace
from tickcast.engine.experts.dma.settings import DmaSettings
from tickcast.engine.kernels.layouts import garch as at
from tickcast.engine.kernels.layouts.components import COMPONENT_ROWS, MEAN, SD, SKEW, TAIL, WEIGHT
from tickcast.engine.kernels.layouts.dma import MAX_REGRESSORS
from tickcast.engine.kernels.layouts.filters import MAX_CLUSTERS, NODES, draw_count, work_rows


def downloaded(device, **arrays):
    return {name: device.download(array) for name, array in arrays.items()}


def random_components(random, n, spread=0.1):
    components = np.empty((COMPONENT_ROWS, n))
    components[WEIGHT] = np.exp(8 * random.normal(size=n)) * (random.random(n) < 0.9)
    components[MEAN], components[SD] = random.normal(3, spread, n), np.exp(random.normal(0, spread, n))
    components[TAIL] = random.uniform(0.05, 0.3, n) * (random.random(n) < 0.7)
    components[SKEW] = random.uniform(-0.3, 0.3, n) * spread * (components[TAIL] > 0)
    return components


def dma(device, horizon=1, fixed=2, choices=7, **settings):
    """Outliers set off the perturbation, some outcomes are missing, and a dead regressor's variance meets its bound."""
    names = [f"x{number}" for number in range(fixed + choices)]
    parsed = DmaSettings.model_validate({"always": names[:fixed], "optional": names[fixed:], **settings})
    bank, random = KalmanBank(parsed, ModelSpace(parsed, device), horizon, device), np.random.default_rng(1)
    x = random.normal(size=(41, 1 + len(names)))
    x[:, 0], x[:, 2] = 1.0, 0.0
    y = np.where(random.random(40) < 0.1, np.nan, x[:-1, -1] + random.standard_t(3, 40))
    summaries = [bank.step(y[t], x[t + 1], x[t + (horizon == 1)], 1.02, 0.99) for t in range(40)]
    return {"summaries": np.array(summaries), **bank.state(), "components": device.download(bank.components)}


def mixture(device, n, spread=0.1, groups=0, weight=1.0):
    random, kernels = np.random.default_rng(n), device.kernels("mixture")
    components = random_components(random, n, spread)
    components[WEIGHT] *= weight
    labels = device.upload(random.integers(-1, groups, n)) if groups else None
    reduced, own_groups = kernels.reduce(device.upload(components), labels, kernels.workspace(n))
    return {"log weights": np.log(reduced[WEIGHT]), "components": reduced[MEAN:], "groups": own_groups}


def mixtures(device):
    """Rows that are empty, copied, reduced and coarsened."""
    random, counts = np.random.default_rng(7), np.array([0, 9, 10, 700, 2100])
    rows = np.array([random_components(random, 2100, spread) for spread in (0.1, 0.1, 0.1, 0.1, 3.0)])
    rows[-1, WEIGHT] = 1.0
    found = device.kernels("mixture").reduce_rows(device.upload(rows), device.upload(counts), keep=9)
    merged, groups, counts = map(device.download, found)
    assert not merged[:, WEIGHT, counts.max() :].any()
    return {"components": merged[:, :, : counts.max()], "groups": groups[:, : counts.max()], "counts": counts}


def garch_ticks(device, variance):
    """From given parameters, with no refit. Some values are missing, stale or absurd, and the ring wraps."""
    n, random, kernels = 261, np.random.default_rng(2), device.kernels("garch")
    params = at.Params(variance == "egarch", 2.0, 20, 7, 0.94)
    start = np.zeros((at.TABLE_ROWS, n + 4))
    start[: at.LEVEL + 1, 1:n] = random.uniform(0.05, 0.4, (at.LEVEL + 1, n - 1))
    start[at.PHASE] = random.integers(7, size=n + 4)
    table, history, components = device.upload(start), device.zeros((n + 4, 30)), device.zeros((COMPONENT_ROWS, n + 4))
    values = np.where(random.random((45, n)) < 0.05, np.nan, random.standard_t(4, (45, n)))
    values[20:, 3], values[30:, 4], values[9, 5] = 0.0, np.nan, 1e200
    found = {"due": [kernels.advance(table, history, row, params) for row in values]}
    for asked in ((1, False, -1, False), (5, False, 7, True), (22, True, 260, False)):
        kernels.forecast(table, params, *asked, components)
        found[f"components {asked}"] = device.download(components)
    return found | downloaded(device, table=table, history=history)


def garch_refits(device, variance, distribution, window=333):
    """A cold fit on a part of a window, and warm ones on a ring that has wrapped. Series 1 is too stale to fit."""
    n, random, kernels = 5, np.random.default_rng(3), device.kernels("garch")
    params, limits = at.Params(variance == "egarch", 4.0, 110, window // 2, 0.94), at.bounds(variance, distribution)
    values, h = np.empty((window + 200, n)), np.ones(n)
    for row in values:
        row[:] = np.sqrt(h) * random.standard_t(6, n) * 0.8
        h = 0.1 + (0.1 + 0.15 * (row < 0)) * row**2 + 0.75 * h
    values[:, 1] = values[::3, 1].repeat(3)[: len(values)]
    table, history = device.zeros((at.TABLE_ROWS, n + 1)), device.zeros((n + 1, window))
    work, refits = device.zeros(kernels.workspace_shape(window, n + 1)), []
    for row in values:
        if kernels.advance(table, history, row, params):
            refits.append((*kernels.refit(table, history, limits, params, work), device.download(table)))
    failed, passes, tables = zip(*refits, strict=True)
    return {"failed": np.concatenate(failed), "passes": sum(passes), "tables": np.array(tables)}


def members(device, n, clusters, heavy=True):
    random, kernels = np.random.default_rng(4), device.kernels("cluster_members")
    host = random_components(random, n, spread=0.5)
    host[WEIGHT], host[TAIL] = host[WEIGHT] > 0, host[TAIL] * heavy
    components, own, weighted = device.upload(host), device.zeros((n, 1)), device.zeros((COMPONENT_ROWS, n))
    features, labels = device.upload(random.normal(size=(n, 3))), device.upload(random.integers(-1, clusters, n))
    records, found = device.upload(random.random((2, n)) * (random.random(n) < 0.8)), {}
    kernels.describe(components, own)
    for flag in (True, False):
        found[f"weigh {flag}"] = kernels.weigh(
            components, labels, records, random.normal(0, 9, clusters), flag, weighted
        )
        found[f"weighted {flag}"] = device.download(weighted)
        found[f"assign {flag}"] = kernels.assign(components, features, random.normal(size=(clusters, 3)), flag, labels)
        kernels.record(components, 2.5 if flag else 40.0, 0.9, records)
    return found | downloaded(device, own=own, labels=labels, records=records)


def tables(device):
    """Clusters of no part, of one and of hundreds, at a usual outcome and at absurd ones."""
    components, ends = random_components(np.random.default_rng(6), 300, spread=0.5), np.array([0, 1, 290, 290, 300])
    tabulate = partial(device.kernels("cluster_members").tabulate, components, ends, np.array([0.0, 0.1, 50.0]))
    return {outcome: tabulate(outcome) for outcome in (2.0, -1e4, 1e200)}


def particles(device, clusters, dofs, asked=270, **settings):
    """One round of a filter: draw, weigh, forecast, take an EM step's sums, resample."""
    parsed = ClustersSettings.model_validate({"inputs": ["a"], **settings})
    dynamics, random, n, k = Dynamics(parsed, clusters), np.random.default_rng(5), draw_count(asked), len(dofs)
    rows, kernels, links = dynamics.rows, device.kernels("particles"), device.kernels("cluster_link")
    roots = random.normal(size=(k, rows, 2 * rows))
    scales = roots @ roots.swapaxes(1, 2) * (9 / rows)
    mixed = Mixture(np.full(k, 1 / k), random.normal(size=(k, rows)), scales, np.array(dofs))
    draws, chosen = device.upload(random.normal(size=(rows, n))), device.zeros((rows, n))
    work, logs, prior, weights = device.zeros((work_rows(rows, clusters), n)), *(device.zeros(n) for _ in range(3))
    ends, key = mixed.allot(n).cumsum(), 2**63 - 5
    kernels.draw(
        key, mixed.means, np.linalg.cholesky(scales), mixed.dofs, ends, random.random(rows), draws, draws, work
    )
    kernels.fill(random.normal(size=k), ends, logs)
    found = {"prior ess": kernels.normalise(logs, prior)}
    offsets, slopes = random.normal(size=clusters), random.random(clusters)
    offsets[1:2] = -math.inf
    found["masses"], found["means"] = links.expect(draws, dynamics.link, offsets, slopes, prior, work)
    table = random.normal(size=(clusters, NODES if parsed.incompleteness == "stochastic" else 1))
    links.add_log_likelihood(draws, dynamics.link, offsets, slopes, table, logs, work)
    for controlled in (False, True):
        kernels.add_log_density(draws, *mixed.whitened(), -0.01, logs, work)
        found[f"ess {controlled}"] = kernels.normalise(logs, weights)
        sums = kernels.moments(draws, weights, prior, controlled, mixed.dofs, work)
        found |= {f"moments {controlled} {order}": one for order, one in enumerate(sums)}
    kernels.resample(key, weights, draws, chosen)
    return found | downloaded(device, draws=draws, logs=logs, weights=weights, chosen=chosen)


CASES = {
    "dma perturbed": partial(dma, beta=[0, 1e-3, 0.1]),
    "dma constant": partial(dma, horizon=3, filter="constant", forgetting=[0.6, 0.99, 1], dof=5, floor=0),
    "dma varying": partial(dma, choices=1, filter="varying", rho=[0.1, 1, 3], kappa=[0.9, 0.97, 1]),
    "dma many subsets": partial(dma, choices=9, beta=0.01),
    "dma one model": partial(dma, choices=0, beta=0),
    "dma widest": partial(dma, fixed=MAX_REGRESSORS - 2, choices=1, filter="constant", forgetting=0.8),
    "mixture of one": partial(mixture, n=1),
    "mixture of none": partial(mixture, n=129, weight=0.0),
    "mixture in groups": partial(mixture, n=389, groups=5),
    "mixture coarsened": partial(mixture, n=5003, spread=2.0),
    "mixtures in rows": mixtures,
    **{f"garch ticks {variance}": partial(garch_ticks, variance=variance) for variance in ("gjr", "egarch")},
    **{
        f"garch refits {variance} {distribution}": partial(garch_refits, variance=variance, distribution=distribution)
        for variance in ("garch", "gjr", "egarch")
        for distribution in ("normal", "t", "skewed_t")
    },
    "members of a few": partial(members, n=3, clusters=2, heavy=False),
    "members": partial(members, n=1003, clusters=MAX_CLUSTERS),
    "cluster tables": tables,
    "particles of one cluster": partial(particles, clusters=1, dofs=[math.inf], incompleteness="none"),
    "particles normal": partial(particles, clusters=4, dofs=[math.inf] * 2, asked=1100, step_spread=0.5),
    "particles t": partial(particles, clusters=3, dofs=[3.0, 4.0, 30.0], incompleteness="constant", step_spread=0.5),
    "particles widest": partial(particles, clusters=MAX_CLUSTERS, dofs=[6.0] * 4, link="members", step_spread=0.5),
}
