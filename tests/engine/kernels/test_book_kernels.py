import numpy as np
import pytest

from tests.cuda_host.book_cases import sample_legs, sample_series
from tests.reference import books as naive
from tickcast.engine.kernels.cpu import books as kernels
from tickcast.engine.kernels.layouts import books as at


def test_scenarios_and_shares_are_sums_over_legs():
    history, sds, legs, starts = sample_legs()
    books, window = starts.size - 1, history.shape[2]
    (series, gross), days = np.empty((2, books, 2, window)), np.array([window, window, 40.0, window])
    kernels.scenarios(history, sds, legs, starts, days, 9, series, gross)
    each, owners = naive.leg_scenarios(history, sds, legs), np.arange(books).repeat(np.diff(starts).astype(int))
    held = legs[at.EXPOSURE] * (owners == np.arange(books)[:, None])
    expected = np.array([np.tensordot(held, each, 1), np.tensordot(abs(held), abs(each) - at.FALLS * each, 1)])
    expected[:, 2, :, 10 : window - 30] = 0.0
    np.testing.assert_allclose([series, gross], expected, atol=1e-12)

    weights, shares = np.random.default_rng(0).normal(size=(books, 3, 2, window)), np.empty((owners.size, 3))
    kernels.attribute(history, sds, legs, starts, weights, shares)
    np.testing.assert_allclose(shares, np.einsum("lvt,lkvt->lk", each, weights[owners]), atol=1e-12)


@pytest.mark.parametrize("horizons", [(1, 4, 10), (1,), (5,)])
def test_a_fit_is_the_likelihood_weighted_mean_over_its_grids(horizons):
    series, gross, picks = sample_series()
    ticks, window = 450, series.shape[1]
    fits, residuals = np.ones((len(series), at.FIT_HEAD + 3 * len(horizons))), np.ones(series.shape)
    kernels.fit(series, gross, ticks, 60, np.array(horizons, float), picks, fits, residuals)
    for own, moved, found, own_residuals in zip(
        series[:-1], gross, fits, np.roll(residuals, -ticks, axis=1), strict=False
    ):
        in_order = np.roll(own, -ticks)
        expected_residuals, expected = naive.forecasts(
            in_order, np.roll(moved, -ticks), ticks - window, horizons, picks
        )
        np.testing.assert_allclose(own_residuals[in_order != 0], expected_residuals, rtol=1e-9)
        np.testing.assert_allclose(found[at.FIT_HEAD :], expected.ravel(), rtol=1e-8, atol=1e-12)
    assert not fits[-1].any()  # it has too few days
    assert not residuals[series == 0].any()
