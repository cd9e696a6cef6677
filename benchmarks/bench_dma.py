"""Self-perturbed filters with model probabilities, for 4 fixed and 12 optional regressors unless stated, on one thread.
The target's baseline is vectorised NumPy with all models in one array, absent regressors being zeros. Stacking the
models by size makes NumPy quicker, and that stiffer baseline is shown too. At ten times the models the state no
longer fits in the cache, so each model costs more."""

import itertools
import resource
import time

import numpy as np

from benchmarks import limits
from benchmarks.measure import Figure, best_seconds
from tickcast.engine.arrays import Floats
from tickcast.engine.checks import frames
from tickcast.engine.config import PipelineConfig
from tickcast.engine.device import CPU, Device
from tickcast.engine.experts.dma.bank import Bank, ModelSpace
from tickcast.engine.experts.dma.settings import DmaSettings
from tickcast.engine.kernels.cpu import kalman
from tickcast.engine.pipeline import Pipeline

TITLE = "Dynamic model averaging"
FIXED, OPTIONAL, BETA = 4, 12, 1e-4


class NumpyBank:
    def __init__(self, by_size: bool) -> None:
        subsets = np.array([(1,) * FIXED + bits for bits in itertools.product((0, 1), repeat=OPTIONAL)], bool)
        sizes = subsets.sum(axis=1)
        if by_size:
            stacks = [subsets[sizes == size].nonzero()[1].reshape(-1, size) for size in np.unique(sizes)]
        else:
            stacks = [np.where(subsets, np.arange(FIXED + OPTIONAL), -1)]  # the last entry of x is a zero
        self.groups = [
            (one, np.zeros(one.shape), np.tile(0.1 * np.eye(one.shape[1]), (len(one), 1, 1)), np.ones(len(one)))
            for one in stacks
        ]
        self.log_weights = np.zeros(len(subsets))

    def seconds(self) -> float:
        values = sample(20, OPTIONAL)
        return best_seconds(lambda: [self.step(y, np.r_[1.0, x, 0.0]) for y, *x in values], 3) / len(values)

    def step(self, y: float, x: Floats) -> None:
        densities = []
        for columns, theta, covariance, noise in self.groups:
            z = x[columns]
            gain = np.einsum("mij,mj->mi", covariance, z)
            error, variance = y - np.einsum("mi,mi->m", z, theta), noise + np.einsum("mi,mi->m", z, gain)
            theta += gain * (error / variance)[:, None]
            covariance -= gain[:, :, None] * (gain / variance[:, None])[:, None, :]
            noise += 0.03 * (error**2 - noise)
            np.einsum("mii->mi", covariance)[...] += BETA * np.maximum(np.floor(error**2 / noise - 1), 0)[:, None]
            densities.append(-0.5 * (np.log(variance) + error**2 / variance))
        logs = self.log_weights + np.concatenate(densities)
        self.log_weights = 0.99 * (logs - logs.max() - np.log(np.exp(logs - logs.max()).sum()))


def sample(ticks: int, optional: int) -> Floats:
    """Column 0 is the target; the others, of which five matter, predict its next value."""
    values = np.random.default_rng(0).normal(size=(ticks, FIXED + optional))
    values[1:, 0] += 0.3 * values[:-1, 1:6].sum(axis=1)
    return values


def model(optional: int, grid: int = 1) -> dict[str, object]:
    names = [f"x{number}" for number in range(1, FIXED + optional)]
    return {"always": names[: FIXED - 1], "optional": names[FIXED - 1 :], "beta": [BETA] * grid}


def kernel_seconds(optional: int, device: Device, grid: int = 1, ticks: int = 300) -> tuple[float, Bank]:
    settings = DmaSettings.model_validate(model(optional, grid))
    bank, values = Bank(settings, ModelSpace(settings, device), 1, device), sample(ticks, optional)
    rows = np.column_stack([np.ones(ticks), values[:, 1:]])
    return best_seconds(lambda: [bank.step(y, x, x) for y, x in zip(values[:, 0], rows, strict=True)], 3) / ticks, bank


def tick_seconds(optional: int, ticks: int, device: Device) -> Floats:
    """Each whole tick after the warm-up: the update, the density, its quantiles and its scores."""
    table = {"target": "x0", "models": {"combined": {"kind": "dma", **model(optional)}}}
    pipeline, times = Pipeline(PipelineConfig.parse(table), device), []
    for frame in frames(sample(ticks + 32, optional), [f"x{number}" for number in range(FIXED + optional)]):
        start = time.perf_counter()
        for result in pipeline.feed([frame]):
            _ = (
                [one.summary() for one in result.forecasts],
                [(one.log_score, one.crps, one.pit) for one in result.scores],
            )
        times.append(time.perf_counter() - start)
    return np.array(times[32:])


def run() -> list[Figure]:
    count, numpy, stacked = 2**OPTIONAL, NumpyBank(by_size=False).seconds(), NumpyBank(by_size=True).seconds()
    ours, bank = kernel_seconds(OPTIONAL, CPU)
    tenfold, _ = kernel_seconds(OPTIONAL, CPU, grid=10, ticks=30)
    ticks = tick_seconds(OPTIONAL, 5000, CPU)
    whole, early, late = ticks.mean(), np.median(ticks[250:500]), np.median(ticks[-250:])
    huge = float(np.median(tick_seconds(20, 15, CPU)))
    gigabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    state = sum(array.nbytes for array in (bank.models, bank.theta, bank.gain, bank.covariance))
    traffic, most = 2 * state / ours, limits.peak_bandwidth(state)

    def against(work: str, seconds: float, baseline: float, target: int = 0) -> Figure:
        rates, ratio = (
            (f"{count / each / 1e6:.3g} million a second" for each in (seconds, baseline)),
            baseline / seconds,
        )
        return Figure(work, *rates, f"{ratio:.0f} times", *((f"{target} times", ratio >= target) if target else ()))

    return [
        against("Updates, 4,096 models", ours, numpy, 30),
        against("The same with the density, quantiles and scores", whole, numpy, 10),
        against("Updates, against NumPy stacked by size", ours, stacked),
        Figure(
            "A whole tick, 2^20 models",
            f"{1e3 * huge:.0f} ms, {gigabytes:.2f} GB",
            target="200 ms, 2 GB",
            met=huge <= 0.2 and gigabytes < 2,
        ),
        Figure(
            "Ten times the models", f"{1e6 * tenfold:.0f} µs", f"{1e6 * ours:.0f} µs", f"{tenfold / ours:.1f} times"
        ),
        Figure("Ten times the history", f"{1e6 * late:.0f} µs", f"{1e6 * early:.0f} µs", f"{late / early:.2f} times"),
        Figure(
            "State read and written, against a bare sweep of as many bytes",
            f"{traffic / 1e9:.0f} GB/s",
            f"{most / 1e9:.0f} GB/s",
            f"{traffic / most:.0%} of the limit",
        ),
        Figure("The update's arithmetic that is on vectors", f"{limits.vector_share(kalman.update_blocks):.0%}"),
    ]
