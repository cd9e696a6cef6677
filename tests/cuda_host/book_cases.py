"""The kernels of books, at sizes that are no multiple of a block."""

import numpy as np

from tickcast.engine.kernels.layouts import books as at


def sample_legs():
    """Four books, of which the second is empty, with cash, foreign and unfunded legs."""
    random = np.random.default_rng(3)
    history, sds = random.normal(size=(9, 2, 150)) * [[0.02], [1.0]], random.uniform(0.005, 0.03, 9)
    history[0] = 0.0
    rows = random.integers(7, size=12), random.choice([0, 7, 8], 12), random.normal(size=12), random.random(12) < 0.7
    return history, sds, np.array(rows, float), np.array([0.0, 5.0, 5.0, 11.0, 12.0])


def sample_series():
    """Rings with changing volatility; with days off and an absurd value; and with too few days. Then their
    gross moves, and the picks of days.
    """
    random = np.random.default_rng(4)
    series = random.standard_t(5, (3, 310)) * np.exp(np.sin(np.arange(310) / 25)) * [[1e6], [1e-3], [1.0]]
    series[1, random.random(310) < 0.2], series[1, 200], series[2, 50:] = 0.0, -0.4, 0.0
    return series, abs(series) + np.roll(abs(series), 1, axis=1) * random.random(series.shape), random.random((10, 200))


def books(device):
    kernels, (host_history, sds, legs, starts) = device.kernels("books"), sample_legs()
    history, series, shares = device.upload(host_history), device.zeros((4, 2, 150)), device.zeros((12, 3))
    gross = device.zeros(series.shape)
    kernels.record(history, 9, np.outer(np.arange(8.0), [0.01, 0.3]))
    kernels.scenarios(history, sds, legs, starts, np.array([150.0, 150.0, 40.0, 150.0]), 9, series, gross)
    weights = device.upload(np.random.default_rng(5).normal(size=(4, 3, 2, 150)))
    kernels.attribute(history, sds, legs, starts, weights, shares)
    rings, moved, picks = sample_series()
    fits, residuals = device.zeros((3, at.FIT_HEAD + 3 * at.FORECAST_SIZE)), device.zeros(rings.shape)
    kernels.fit(device.upload(rings), device.upload(moved), 450, 60, np.array([1.0, 4.0, 10.0]), picks, fits, residuals)
    found = {"history": history, "series": series, "shares": shares, "fits": fits, "residuals": residuals}
    found["gross"] = gross
    return {name: device.download(array) for name, array in found.items()}
