"""Self-perturbed filters with model probabilities, for 4 fixed and 12 optional regressors unless stated. Each figure is
the median of turns taken with its baseline. That of the targets is vectorised NumPy with all models in one array,
absent regressors being zeros; stacking the models by size makes NumPy quicker, and is shown too. NumPy leaves out the
inclusion probabilities and averaged coefficients, and uses one thread. Ours uses all cores, except where it is held
against one core's limits. From 40,960 models the state outgrows the cache, so that an update costs more for each."""

import itertools
import resource
import sys
from collections.abc import Callable
from typing import Any
from unittest.mock import patch

import numpy as np

from benchmarks import limits
from benchmarks.measure import Figure, best_seconds, growth, in_turns
from tests.support.one_bank import OneBank
from tickcast.engine.base.arrays import Floats
from tickcast.engine.base.device import CPU, Device
from tickcast.engine.config import PipelineConfig
from tickcast.engine.experts.dma.settings import DmaSettings
from tickcast.engine.kernels import LANES
from tickcast.engine.kernels.cpu import dma
from tickcast.engine.kernels.cpu.runtime.pace import Pace
from tickcast.engine.models.checks import frames
from tickcast.engine.pipeline import Pipeline

TITLE = "Dynamic model averaging"
FIXED, OPTIONAL, BETA = 4, 12, 1e-4
SAMPLE = 30_000  # ticks, enough for any turns
ALONE = 50
Work = Callable[[], object]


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


def model(optional: int) -> dict[str, object]:
    names = [f"x{number}" for number in range(1, FIXED + optional)]
    return {"always": names[: FIXED - 1], "optional": names[FIXED - 1 :], "beta": BETA}


def numpy_update(by_size: bool) -> Work:
    bank, rows = NumpyBank(by_size), itertools.cycle([(y, np.r_[1.0, x, 0.0]) for y, *x in sample(SAMPLE, OPTIONAL)])
    return lambda: bank.step(*next(rows))


def new_bank(optional: int = OPTIONAL, device: Device = CPU, **changes: Any) -> OneBank:
    settings = DmaSettings.model_validate(model(optional) | changes)
    return OneBank(settings, 1, device)


def update(bank: OneBank) -> Work:
    rows = itertools.cycle([(float(y), np.r_[1.0, x]) for y, *x in sample(SAMPLE, bank.space.optional)])

    def work() -> None:
        y, x = next(rows)
        bank.step(y, x, x)

    return work


def on_one_thread(work: Work) -> Work:
    """ALONE calls, over which the patch's own cost is spread."""
    resting = Pace()
    resting.rest = sys.maxsize

    def alone() -> None:
        with patch.object(dma, "_pace", lambda _: resting):
            for _ in range(ALONE):
                work()

    return alone


def whole_tick(optional: int = OPTIONAL, device: Device = CPU, history: int = 40, **changes: Any) -> Work:
    """A pipeline's next tick: the update, the density, its quantiles and its scores."""
    table = {"target": "x0", "models": {"combined": {"kind": "dma", **model(optional), **changes}}}
    pipeline = Pipeline(PipelineConfig.parse(table), device)
    events = iter(frames(sample(SAMPLE, optional), [f"x{number}" for number in range(FIXED + optional)]))

    def work() -> object:
        (result,) = pipeline.feed([next(events)])
        scores = [(one.log_score, one.crps, one.pit) for one in result.scores]
        return [one.summary() for one in result.forecasts], scores

    for _ in range(history):
        work()
    return work


def against_numpy() -> list[Figure]:
    works = update(new_bank()), whole_tick(), update(new_bank(filter="constant")), *map(numpy_update, (False, True))
    ours, whole, forgetting, numpy, stacked, alone = in_turns(*works, on_one_thread(update(new_bank())), rounds=100)

    def against(work: str, seconds: float, baseline: float, target: int = 0) -> Figure:
        rates = (f"{2**OPTIONAL / each / 1e6:.3g} million a second" for each in (seconds, baseline))
        ratio = baseline / seconds
        return Figure(work, *rates, f"{ratio:.1f} times", *((f"{target} times", ratio >= target) if target else ()))

    return [
        against("Updates, 4,096 models", ours, numpy, 30),
        against("The same with the density, quantiles and scores", whole, numpy, 10),
        against("Updates on one thread", alone / ALONE, numpy),
        against("Updates, against NumPy stacked by size", ours, stacked),
        against("Updates with constant forgetting, against the first baseline", forgetting, numpy),
    ]


def largest() -> Figure:
    (seconds,) = in_turns(whole_tick(20), rounds=15)
    gigabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    found, met = f"{1e3 * seconds:.0f} ms, {gigabytes:.2f} GB", seconds <= 0.2 and gigabytes < 2
    return Figure("A whole tick, 2^20 models", found, target="200 ms, 2 GB", met=met)


def by_size() -> list[Figure]:
    """More models through a longer grid, which leaves their sizes as they are."""
    grids = [[BETA] * points for points in (1, 10, 100)]
    ticks = in_turns(*(whole_tick(beta=grid) for grid in grids))
    updates = in_turns(*(update(new_bank(beta=grid)) for grid in grids))
    # Three of each, since where a bank lands in memory moves its time by up to a tenth.
    by_history = in_turns(*(whole_tick(history=ticks) for ticks in (20_000, 2000) * 3), seconds=0.004)
    long, short = np.median(np.reshape(by_history, (3, 2)), axis=0)
    return [
        growth("Ten times the models, a whole tick: 40,960", ticks[1], ticks[0], "linear"),
        growth("And again: 409,600", ticks[2], ticks[1], "linear"),
        growth("Ten times the models, the update alone: 40,960", updates[1], updates[0]),
        growth("And again: 409,600", updates[2], updates[1]),
        growth("Ten times the history", long, short, "flat"),
    ]


def against_limits() -> list[Figure]:
    bank = new_bank()
    work = on_one_thread(update(bank))
    state = sum(array.nbytes for array in bank.banks.filters[:4])
    flops = ALONE * LANES * (6 * bank.space.entries + 12 * bank.space.rows)
    arithmetic = limits.written_on_vectors("Matrix arithmetic, over the update's time", flops, work, dma._step)
    traffic, most = 2 * ALONE * state / best_seconds(work, 100), limits.peak_bandwidth(state)
    rates, share = (f"{each / 1e9:.0f} GB/s" for each in (traffic, most)), f"{traffic / most:.0%} of the limit"
    return [arithmetic, Figure("State read and written, against a bare sweep of as many bytes", *rates, share)]


def run() -> list[Figure]:
    huge = largest()  # first, so that the peak memory is its own
    return [*against_numpy(), huge, *by_size(), *against_limits()]
