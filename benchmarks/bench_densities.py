"""What it takes to publish the mixture of 4,096 DMA models: merging its components, tabulating what is left, and
reading 99 quantiles from the table. The baseline tabulates all the components. Adding components to their cells is a
scatter, which cannot vectorise."""

import numpy as np

from benchmarks import bench_dma, limits
from benchmarks.limits import EXP, LOG
from benchmarks.measure import Figure, duration, growth, in_turns
from tickcast.engine.base.arrays import Floats
from tickcast.engine.densities.density import Density
from tickcast.engine.densities.regions import NO_REGIONS
from tickcast.engine.kernels.cpu import mixture, pdf
from tickcast.engine.kernels.layouts.components import TAIL

TITLE = "Densities"
LEVELS = np.linspace(0.01, 0.99, 99)


def kernels(components: Floats) -> list[Figure]:
    keys, points = np.empty(components.shape[1], np.int64), np.linspace(-5.0, 5.0, 256)
    heavy = components[:, :32].copy()
    heavy[TAIL] = 0.2
    shapes = pdf.shapes_of(heavy)
    for_keys, for_nodes = keys.size * (LOG + EXP + 30), points.size * heavy.shape[1] * (LOG + EXP + 7)
    return [
        limits.vectorised(
            "Finding each component's cell", for_keys, mixture._fill_keys, components, 1.0, 0.0, 1.0, 1.0, keys
        ),
        limits.vectorised("Student-t components at a table's nodes", for_nodes, pdf.pdf_at, shapes, NO_REGIONS, points),
    ]


def run() -> list[Figure]:
    bank = bench_dma.new_bank()
    update = bench_dma.update(bank)
    for _ in range(300):
        update()
    components = bank.components
    many = np.tile(components, 10) / [[10], [1], [1], [1], [1]]
    ours, whole, tenfold = in_turns(
        lambda: Density(components).reduced().quantile(LEVELS),
        lambda: Density(components).quantile(LEVELS),
        lambda: Density(many).reduced().quantile(LEVELS),
    )
    gap = (
        abs(Density(components).reduced().quantile(LEVELS) - Density(components).quantile(LEVELS)).max()
        / Density(components).sd
    )
    return [
        Figure("99 quantiles", duration(ours), duration(whole), f"{whole / ours:.0f} times, and within {gap:.0e} sd"),
        growth("Ten times the components", tenfold, ours, "linear"),
        *kernels(components),
    ]
