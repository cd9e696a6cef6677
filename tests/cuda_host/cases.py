"""Each kernel at sizes that are no multiple of a block. A case takes a device, and gives every result by name."""

import math
from functools import partial

import numpy as np

from tests.cuda_host.book_cases import books
from tickcast.engine.combiners.clusters.filtering import WeightFilters
from tickcast.engine.combiners.clusters.settings import ClustersSettings
from tickcast.engine.experts.dma.bank import KalmanBanks
from tickcast.engine.experts.dma.settings import DmaSettings
from tickcast.engine.kernels.cpu.dma_inputs import prepare
from tickcast.engine.kernels.cpu.volatility_driven import LINK_COLUMNS
from tickcast.engine.kernels.layouts import garch as at
from tickcast.engine.kernels.layouts.components import COMPONENT_ROWS, MEAN, SD, SKEW, TAIL, WEIGHT
from tickcast.engine.kernels.layouts.dma import MAX_REGRESSORS
from tickcast.engine.kernels.layouts.filters import CONVERGED, FROZEN, MAX_CLUSTERS, NODES, SEEDING, SEQUENTIAL, Pools


def downloaded(device, **arrays):
    return {name: device.download(array) for name, array in arrays.items()}


def random_components(random, n, spread=0.1):
    components = np.empty((COMPONENT_ROWS, n))
    components[WEIGHT] = np.exp(8 * random.normal(size=n)) * (random.random(n) < 0.9)
    components[MEAN], components[SD] = random.normal(3, spread, n), np.exp(random.normal(0, spread, n))
    components[TAIL] = random.uniform(0.05, 0.3, n) * (random.random(n) < 0.7)
    components[SKEW] = random.uniform(-0.3, 0.3, n) * spread * (components[TAIL] > 0)
    return components


def dma(device, horizons=(1,), fixed=2, choices=7, targets=1, **settings):
    """Outliers set off the perturbation, some outcomes are missing, and a dead regressor's variance meets its bound.

    A second target begins late.
    """
    names = [f"x{number}" for number in range(fixed + choices)]
    parsed = DmaSettings.model_validate({"always": names[:fixed], "optional": names[fixed:], **settings})
    banks, random, k = KalmanBanks(parsed, horizons, device), np.random.default_rng(1), 1 + len(names)
    banks.add_targets(targets)
    x = random.normal(size=(40, k, targets))
    x[:, 2], x[:, 0] = 0.0, np.roll(x[:, -1], 1, axis=0) + random.standard_t(3, (40, targets))
    x[random.random(40) < 0.1, 0] = x[:9, 0, 1:] = np.nan
    state = np.zeros((targets, k, 3)), np.eye(k)[[0] * targets], np.zeros((targets, horizons[-1], k + 3))
    counts, summaries = np.zeros((targets, 1 + len(horizons)), np.int64), []
    for values in x:
        values = np.vstack([values, values[[0] * len(horizons)]])
        found = banks.step(*prepare(values, np.array(horizons), True, True, 3, 0.0, *state, counts))
        summaries.append(np.concatenate([device.download(array) for array in found], axis=None))
    return {"summaries": np.nan_to_num(summaries, nan=-9.0), **downloaded(device, **banks.filters._asdict())}


def driven(device, targets=131):
    """Through the warm-up and beyond it, with some forecasts and outcomes missing."""
    random, kernels = np.random.default_rng(8), device.kernels("volatility_driven")
    links, first = device.upload(np.eye(LINK_COLUMNS)[[1] * targets]), device.zeros((targets, 4, 2))
    prior, kept, found = device.upload(np.full(5, 20.0)), device.upload(np.array([2, 0])), {}
    for tick in range(12):
        inputs = random.random((targets, COMPONENT_ROWS, 3)), random.integers(4, size=targets)
        means = np.where(random.random(targets) < 0.1, 0.5, np.nan)[: targets * (tick % 2)]
        results = kernels.forecast(links, *map(device.upload, inputs), means, 2, device.upload(inputs[0][:, 0]), kept)
        outcomes = np.where(random.random(targets) < 0.1, np.nan, random.standard_t(4, targets))
        kernels.learn(links, first, prior, 0.99, results[-1], outcomes)
        found[tick] = np.nan_to_num(np.concatenate([device.download(one) for one in results], axis=None), nan=-9.0)
    return found | downloaded(device, links=links, first=first)


def mixture(device, n, spread=0.1, groups=0, weight=1.0):
    random, kernels = np.random.default_rng(n), device.kernels("mixture")
    components = random_components(random, n, spread)
    components[WEIGHT] *= weight
    labels, total = device.upload(random.integers(-1, groups, n)) if groups else None, device.zeros((1, 1))
    found = kernels.reduce_rows(device.upload(components[None]), None, labels)
    kernels.normalise(found[0], found[2], total)
    (reduced,), (own_groups,), (count,) = map(device.download, found)
    logs = {"log weights": np.log(reduced[WEIGHT, :count]), "log total": np.nan_to_num(np.log(device.download(total)))}
    return logs | {"components": reduced[MEAN:, :count], "groups": own_groups[:count]}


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
    params = at.Params(variance == "egarch", 2.0, 20, 7, 0.94, skip_zeros=variance == "egarch")
    start = np.zeros((at.TABLE_ROWS, n + 4))
    start[: at.LEVEL + 1, 1:n] = random.uniform(0.05, 0.4, (at.LEVEL + 1, n - 1))
    start[at.PHASE] = random.integers(7, size=n + 4)
    table, history, components = device.upload(start), device.zeros((n + 4, 30)), device.zeros((COMPONENT_ROWS, n + 4))
    values = np.where(random.random((45, n)) < 0.05, np.nan, random.standard_t(4, (45, n)))
    values[20:, 3], values[30:, 4], values[9, 5] = 0.0, np.nan, 1e200
    found = {"due": []}
    for row in values:
        kernels.advance(table, history, row, params)
        found["due"].append(device.download(table[at.DUE]))
        device.write(table[at.DUE], np.zeros(n + 4))
    for asked in ((1, False, -1, False), (5, False, 7, True), (22, True, 260, False)):
        kernels.forecast(table, params, *asked, components)
        found[f"components {asked}"] = device.download(components)
    return found | downloaded(device, table=table, history=history)


def garch_refits(device, variance, distribution, window=333):
    """A cold fit on a part of a window, and warm ones on a ring that has wrapped. Series 1 is too stale to fit."""
    n, random, kernels = 5, np.random.default_rng(3), device.kernels("garch")
    outliers, limits = distribution == "normal" and variance != "egarch", at.bounds(variance, distribution)
    params = at.Params(variance == "egarch", 4.0, 110, window // 2, 0.94, outlier_starts=outliers)
    values, h = np.empty((window + 200, n)), np.ones(n)
    for row in values:
        row[:] = np.sqrt(h) * random.standard_t(6, n) * 0.8
        h = 0.1 + (0.1 + 0.15 * (row < 0)) * row**2 + 0.75 * h
    values[:, 1] = values[::3, 1].repeat(3)[: len(values)]
    if outliers:
        values[200, 2:4] = 12.0, -40.0
    table, history = device.zeros((at.TABLE_ROWS, n + 1)), device.zeros((n + 1, window))
    work, refits = device.zeros(kernels.workspace_shape(window, n + 1)), []
    for row in values:
        if kernels.advance(table, history, row, params) and device.download(table[at.DUE]).any():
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
    centroids, seen = device.upload(random.normal(size=(clusters, 3))), device.zeros(clusters)
    for rule, rate in ((FROZEN, 0.9), (SEEDING, 1.0), (SEQUENTIAL, 0.0), (CONVERGED, 0.5)):
        tilts, sums, flag = device.upload(random.normal(0, 9, clusters)), device.zeros((clusters, 3)), rate > 0.7
        kernels.weigh(components, labels, records, tilts, flag, weighted, sums)
        kernels.k_means(components, features, rule, rate, centroids, seen, labels)
        kernels.record(components, 2.5 if flag else 40.0, 0.9, records)
        arrays = downloaded(device, sums=sums, weighted=weighted, centroids=centroids, seen=seen)
        found |= {f"{name} {rule}": array for name, array in arrays.items()}
    return found | downloaded(device, own=own, labels=labels, records=records)


def pools(device, nodes, tilted):
    """Clusters of no component, of one, of hundreds and of a whole density, at usual outcomes and at absurd ones."""
    random, kernels, shape = np.random.default_rng(6), device.kernels("cluster_pools"), (5, 4)
    rows = np.array([random_components(random, 200, spread=0.5) for _ in range(5)])
    rows[:, WEIGHT] = random.random((5, 200)) / 100
    components, counts = device.upload(rows), device.upload(np.array([1, 200, 0, 7, 3]))
    links = device.zeros(shape), device.zeros(shape), device.zeros((5, nodes))
    own = Pools(device.zeros((5, COMPONENT_ROWS, 600)), device.zeros(shape, np.int64), *links)
    census = device.upload(random.uniform(1, 2, (5, 1, 3)) * np.array([0, 1, 1, 0])[:, None])
    tilts, narrowest = device.upload(random.normal(0, 3, shape)), device.zeros(5)
    past, arrays = device.upload(np.array([[30.0, 1.0, 50.0], [5.0, 0.0, 1.0]])[[0, 1, 0, 1, 0]]), (*own[:2], census)
    kernels.add_input(components, counts, np.empty(0), 0, tilts, *arrays, narrowest)
    kernels.add_bank(components, device.upload(np.sort(random.integers(2, size=(5, 200)))), counts, 1, *arrays)
    kernels.add_input(components, counts, np.array([0, 0.01, 0, 0, 0]), 3, tilts, *arrays, narrowest)
    shares, wanted = device.upload(random.random(nodes)), np.arange(5) < 4
    present = kernels.link(census, tilts, tilted, past, narrowest, shares, wanted, tuple(own))
    masses, figures = random.random((*shape, nodes)) * (random.random((*shape, nodes)) < 0.8), device.zeros((5, 15))
    mixed, sizes = kernels.mix(
        tuple(own), device.upload(masses), census, device.upload(random.random((5, 5))), 3, figures
    )
    found, whole = {}, np.where(np.arange(20).reshape(shape) == 7, -3.0, np.nan)
    for y in (2.0, -1e4, 1e100):
        tables, heard = kernels.tabulate(tuple(own), np.array([y, y, y, np.nan, y]), whole, past)
        found |= {f"tables {y}": device.download(tables), f"heard {y}": device.download(heard)}
    return found | downloaded(
        device, present=present, mixed=mixed, sizes=sizes, figures=figures, past=past, **own._asdict()
    )


def filters(device, clusters, ticks=6, targets=2, **settings):
    """Some ticks of forecasts and outcomes, in which a target is sometimes absent, and a cluster always is."""
    parsed = ClustersSettings.model_validate({"inputs": ["a"], "draws": 270, **settings})
    own, random, shape = WeightFilters(parsed, clusters, device), np.random.default_rng(5), (targets, clusters)
    own.add_targets(targets)
    nodes, offsets = NODES if parsed.incompleteness == "stochastic" else 1, random.normal(size=shape)
    offsets[:, 1:2] = -math.inf
    links = Pools(
        None, *map(device.upload, (np.zeros(shape, int), offsets, random.random(shape), np.zeros((targets, nodes))))
    )
    tilts, found = device.zeros(shape), {}
    for tick in range(ticks):
        origins, keys = (
            np.full(targets, 2 * tick),
            np.full(targets, 2**63 - 5 - 99 * tick) - (not own.joint) * np.arange(targets),
        )
        present = device.upload((np.arange(targets) != tick).astype(int))
        found[f"masses {tick}"] = device.download(own.forecast(links, present, origins, keys, tilts))
        own.learn(links, device.upload(random.normal(0, 1 + tick % 2 * 3, (*shape, nodes))), present, origins, keys)
    states = [own.row_state(row) for row in range(own.size)]
    found |= {row: np.concatenate(state.get("carry", [[]]), axis=None) for row, state in enumerate(states)}
    return found | downloaded(device, tilts=tilts, status=own.arrays.status, particles=own.arrays.particles)


CASES = {
    "dma perturbed": partial(dma, beta=[0, 1e-3, 0.1]),
    "dma constant": partial(
        dma, horizons=(1, 3), targets=2, choices=5, filter="constant", forgetting=[0.6, 0.99, 1], dof=5, floor=0
    ),
    "dma varying": partial(dma, choices=1, filter="varying", rho=[0.1, 1, 3], kappa=[0.9, 0.97, 1]),
    "dma many subsets": partial(dma, choices=9, beta=0.01),
    "dma one model": partial(dma, choices=0, beta=0),
    "dma widest": partial(dma, fixed=MAX_REGRESSORS - 2, choices=1, filter="constant", forgetting=0.8),
    "volatility-driven": driven,
    "books": books,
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
    "pools": partial(pools, nodes=1, tilted=True),
    "pools by node": partial(pools, nodes=3, tilted=False),
    "filter of one cluster": partial(filters, clusters=1, ticks=3, incompleteness="none"),
    "filters with the early exit": partial(filters, clusters=4, targets=3, incompleteness="none", ess_threshold=0.01),
    "filters with MitISEM": partial(
        filters, clusters=3, ticks=4, incompleteness="constant", step_spread=0.5, ess_threshold=1
    ),
    "filters joint": partial(filters, clusters=3, ticks=3, targets=3, joint=True, reversion=0.0),
    "filters bootstrap": partial(filters, clusters=4, filter="bootstrap", draws=1100, step_spread=0.5, reversion=1.0),
    "filters widest": partial(
        filters, clusters=MAX_CLUSTERS, ticks=2, link="members", step_spread=0.5, ess_threshold=0.001
    ),
}
