import numpy as np
import pandas as pd
import pytest

from tests.reference import midas as reference
from tests.support.vintages import MONTH, forecasts_of, made_up_vintages, midas, months, release_config
from tickcast.engine.events import Idle, Vintage
from tickcast.engine.experts.midas.regression import estimate_from
from tickcast.engine.experts.midas.sample import build_sample
from tickcast.engine.kernels.cpu import almon, regression
from tickcast.engine.pipeline import Pipeline


def fit(config, events, due):
    pipeline = Pipeline(config)
    pipeline.feed([*events, Idle()])
    expert = pipeline.targets["gdp"].models["combined"]
    *indicators, target = (view.now for view in expert.regressions[None].views)
    sample = build_sample(target, indicators, due, expert.settings)
    return sample, estimate_from(sample, expert.settings)


@pytest.fixture(scope="module")
def midasr(shared):
    """Its output, and its input as it stood once the last month of quarter 201 was out."""
    y, x = (pd.read_csv(shared / f"reference/midas_{name}.csv")[name].to_numpy() for name in "yx")
    now = MONTH.start(603)
    events = [Vintage("gdp", months(200, 3), y[:200], now), Vintage("x", months(603), x[:603], now)]
    return pd.read_csv(shared / "reference/midasr_output.csv").set_index(["fit", "name"])["value"], events


def check_fit(sample, estimate, theirs):
    assert sample.y.size == theirs["nobs"]
    assert sample.scale**2 * ((sample.y - estimate.fitted[:-1]) ** 2).sum() == pytest.approx(theirs["ssr"], rel=1e-8)
    assert estimate.slopes[0] == pytest.approx(theirs["y"], abs=1e-7)
    assert sample.centre + sample.scale * estimate.fitted[-1] == pytest.approx(theirs["forecast_q201"], abs=1e-7)


def test_umidas_matches_midasr(midasr):
    output, events = midasr
    sample, estimate = fit(release_config(midas("ar_umidas", "x", bic=False), transform="none"), events, 200)
    check_fit(sample, estimate, output["umidas"])
    slopes = estimate.coefficients[2:] * sample.scale / events[1].values[11:600:3].std()
    np.testing.assert_allclose(slopes, [output["umidas", f"x{lag}"] for lag in range(1, 13)], atol=1e-12)


def test_almon_midas_matches_midasr(midasr):
    output, events = midasr
    config = release_config(midas("ar_midas", "x", common_factor=False, replications=4000), transform="none")
    sample, estimate = fit(config, events, 200)
    theirs = output["nealmon_tight"]
    check_fit(sample, estimate, theirs)
    a, b, _, beta = estimate.best[: almon.LOSS]  # ours are for (i - 6.5) / 5.5, where midasr has i = 1..12
    ours = [beta * sample.scale / events[1].values[11:600:3].std(), a / 5.5 - 13 * b / 5.5**2, b / 5.5**2]
    np.testing.assert_allclose(ours, theirs[["x1", "x2", "x3"]], atol=1e-6)
    backcast = forecasts_of(config, events)[0]
    assert backcast.density.mean == pytest.approx(theirs["forecast_q201"], abs=0.01)
    assert backcast.density.sd == pytest.approx(np.sqrt(theirs["ssr"] / 192), rel=0.04)


@pytest.mark.parametrize(
    "model",
    [
        midas("midas"),
        midas("ar_midas", forgetting=0.98),
        midas("ar_midas", common_factor=False),
        midas("umidas"),
        midas("ar_umidas", "ip | log_return", "jobs | log_return", lags=4, forgetting=0.98),
        midas("ar", bic=False),
    ],
    ids=lambda model: model["form"],
)
def test_every_replication_is_refitted_as_the_plain_version_does_it(model):
    due = 83 if model["form"] in ("midas", "ar_midas") else 84  # NLS is compared where it has one clear minimum
    sample, estimate = fit(release_config(model), made_up_vintages(1), due)
    own, rows, random = estimate.slopes.size, sample.y.size, np.random.default_rng(0)
    lags, parents = sample.own[:own, :-1].copy(), sample.parents[:own].copy()
    setup = estimate.fitted[:-1] - estimate.slopes @ lags, random.uniform(0.2, 0.4, rows), random.normal(size=50)
    products = regression.simulate(7, 16, *setup, lags, parents, estimate.slopes, sample.weights, estimate.regressors)
    for replication, ours in enumerate(estimate.forecasts(products)):
        y, lagged = reference.simulated_sample(7, replication, *setup, lags, parents, estimate.slopes)
        lagged = np.column_stack([lagged, sample.own[:own, -1]])
        if model["form"] in ("midas", "ar_midas"):
            earlier = 0.0 if sample.earlier_x is None else sample.earlier_x[0]
            start = estimate.best[: almon.LOSS]
            plain, _ = reference.almon_fit(y, lagged.sum(axis=0), sample.x[0], earlier, sample.weights, start)
            assert ours == pytest.approx(plain, abs=2e-3)
        else:
            design = np.vstack([np.ones(rows + 1), lagged, *sample.x[:, : estimate.lags]]).T
            assert ours == pytest.approx(reference.linear_forecast(y, design, sample.weights), abs=1e-9)


def test_a_lag_is_simulated_from_the_row_that_it_is_the_outcome_of():
    sample, _ = fit(release_config(midas("ar", bic=False)), made_up_vintages(1), 84)
    assert (sample.parents[:, -1] == sample.y.size - 1 - np.array([2, 3, 4, 5])).all()  # two quarters ahead
    inside = sample.parents >= 0
    assert (sample.own[:, :-1][inside] == sample.y[sample.parents[inside]]).all()


def test_no_start_of_scipys_finds_a_better_almon_fit():
    sample, estimate = fit(release_config(midas("ar_midas")), made_up_vintages(1), 83)
    data = sample.y, sample.own[0], sample.x[0], sample.earlier_x[0], sample.weights
    losses = [reference.almon_fit(*data, [a, b, 0.0, 1.0])[1] for a in (-5, 0, 2) for b in (-5, 0)]
    assert estimate.best[almon.LOSS] == pytest.approx(min(losses), rel=1e-9)


def test_replications_leave_a_first_fit_that_has_all_its_weight_on_one_lag():
    sample, estimate = fit(release_config(midas("midas")), made_up_vintages(1), 84)
    assert estimate.best[almon.LOSS + 1] > 0.999
    spread = sample.x[0, :6].mean(axis=0)  # a replication in which six lags matter alike
    products = np.append(sample.weights @ spread[:-1] ** 2, estimate.regressors @ (sample.weights * spread[:-1]))
    forecast = estimate.forecasts(np.repeat(products[None, :, None], 8, axis=2))[0]
    plain, _ = reference.almon_fit(spread[:-1], 0.0, sample.x[0], 0.0, sample.weights, [0.0, 0.0, 0.0, 1.0])
    assert forecast == pytest.approx(plain, abs=2e-3)


def test_bic_finds_the_number_of_lags():
    random = np.random.default_rng(1)
    x = random.normal(size=603)
    y = np.convolve(x, np.ones(4))[2:600:3] + 0.5 * random.normal(size=200)
    events = [Vintage("gdp", months(200, 3), y, MONTH.start(603)), Vintage("x", months(603), x, MONTH.start(603))]
    assert fit(release_config(midas("umidas", "x"), transform="none"), events, 200)[1].lags == 4


def test_running_sds_match_the_plain_version():
    residuals = np.random.default_rng(0).standard_t(2, 300)
    np.testing.assert_allclose(regression.running_sds(residuals, 2.0, 0.9), reference.running_sds(residuals, 2.0, 0.9))
