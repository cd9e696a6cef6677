import numba
import numpy as np
import pandas as pd
import pytest
from scipy import stats

from benchmarks.papers.self_perturbed_filter import relative_errors
from tests.reference.dma import averaged_forecasts
from tests.support.one_bank import OneBank
from tests.support.running import daily, forecasts_of, pipeline_of, scores_of
from tickcast import Idle, TickcastError, check_model
from tickcast.engine.experts.dma.settings import DmaSettings
from tickcast.engine.kernels import LANES
from tickcast.engine.kernels.cpu import dma as kernels
from tickcast.engine.kernels.cpu.runtime.unrolling import UNROLLED
from tickcast.engine.kernels.layouts.components import MEAN, SD, WEIGHT
from tickcast.engine.kernels.layouts.dma import LOG_WEIGHT

RAW = {"kind": "dma", "standardise": False, "warm_up": 0}
HAR = {"kind": "dma", "har": [1, 5], "optional": ["x1", "x2 | abs | mean(3)"]}


def each_models_forecasts(model, columns, horizon=1):
    """For each tick: every model's part, and the prediction."""
    pipeline = pipeline_of({"combined": model}, horizons=[horizon])
    banks = pipeline.targets["y"].models["combined"].regressions.banks
    for frame in daily(**columns):
        (result,) = pipeline.feed([frame, Idle()])
        places = banks.space.numbers[: banks.space.count].argsort()
        yield banks.filters.components[0][:, places], result.forecasts[0]


@pytest.mark.parametrize(("file", "floor"), [("fdma_ewma_c0.csv", 0.0), ("fdma_ewma_cdefault.csv", 0.001)])
def test_constant_forgetting_matches_fdma(shared, file, floor):
    data, expected = (pd.read_csv(shared / "reference" / name) for name in ("dma_input.csv", file))
    columns = {"y": data["y"].shift(1), **data[["x1", "x2", "x3"]]}  # in the file, x predicts its own row's y
    model = RAW | {"optional": ["x1", "x2", "x3"], "filter": "constant", "forgetting": 0.98, "floor": floor}
    model |= {"alpha": 0.95, "kappa": 0.97, "prior_variance": 10}
    components, forecasts = zip(*each_models_forecasts(model, columns), strict=True)
    weights, means, sds = np.array(components)[:, [WEIGHT, MEAN, SD]].transpose(1, 0, 2)
    for ours, theirs in (
        (weights, expected.filter(like="prob_m")),
        (means, expected.filter(like="yhat_m")),
        (stats.norm.logpdf(data[["y"]], means, sds), expected.filter(like="logdens_m")),
        ([one.density.mean for one in forecasts], expected["yhat_dma"]),
        ([one.density.mean for one in forecasts_of(model | {"select": True}, columns)], expected["yhat_dms"]),
    ):
        np.testing.assert_allclose(ours, theirs, rtol=0, atol=1e-9)


@pytest.mark.parametrize(("horizon", "dof"), [(1, None), (1, 5.0), (4, 5.0)])
@pytest.mark.parametrize(
    ("name", "key", "values"),
    [("ssp", "beta", [0.0, 1e-3, 0.1]), ("constant", "forgetting", [0.95, 1.0]), ("varying", "rho", [0.3])],
)
def test_every_filter_matches_the_naive_one(name, key, values, horizon, dof):
    random = np.random.default_rng(0)
    x = np.column_stack([np.ones(90), random.normal(size=(90, 4))])
    y = np.roll(x[:, 2] * np.where(np.arange(90) < 45, 1, -2), horizon) + random.standard_t(3, 90)
    y[[20, 21, 60]] = np.nan
    params = {"alpha": 0.9, "floor": 0.01, "dof": dof, "prior_variance": 2.0}
    model = RAW | params | {"always": ["a"], "optional": ["b", "c", "d"], "filter": name, key: values, "kappa": 0.9}
    found = each_models_forecasts(model, {"y": y, **dict(zip("abcd", x.T[1:], strict=True))}, horizon)
    expected = averaged_forecasts(y, x, 2, [{key: value, "kappa": 0.9} for value in values], horizon, **params)
    for (components, forecast), (weights, means, variances, theta) in zip(found, expected, strict=True):
        np.testing.assert_allclose(components[[WEIGHT, MEAN, SD]], [weights, means, np.sqrt(variances)], atol=1e-9)
        coefficients = [forecast.diagnostics[f"coefficient/{name}"] for name in "abcd"]
        np.testing.assert_allclose(coefficients, (weights @ theta)[1:], atol=1e-9)
    inclusion = [forecast.diagnostics[f"inclusion/{name}"] for name in "bcd"]
    np.testing.assert_allclose(inclusion, (weights @ (theta != 0))[2:])
    assert forecast.diagnostics["expected_size"] == pytest.approx(1 + sum(inclusion))
    assert forecast.diagnostics["best_model"] == weights.argmax()


@pytest.mark.parametrize(
    ("fixed", "optional", "grid"),
    [
        (1, 8, {"beta": [0.01]}),  # more optional regressors than vary within a block
        (UNROLLED - 2, 4, {"beta": [0.0, 0.01, 0.1]}),  # sizes on both sides of the unrolled code
        (UNROLLED + 3, 1, {"forgetting": [0.95]}),
    ],
)
def test_blocks_of_every_make_up_match_the_naive_filters(fixed, optional, grid):
    random, names = np.random.default_rng(7), [f"x{number}" for number in range(1, fixed + optional)]
    x = np.column_stack([np.ones(25), random.normal(size=(25, len(names)))])
    y = np.roll(x[:, -1], 1) + random.standard_t(3, 25)
    params = {"alpha": 0.9, "floor": 0.01, "dof": None, "prior_variance": 2.0}
    ((key, values),) = grid.items()
    model = RAW | params | grid | {"always": names[: fixed - 1], "optional": names[fixed - 1 :], "kappa": 0.9}
    model["filter"] = "ssp" if key == "beta" else "constant"
    found = each_models_forecasts(model, {"y": y, **dict(zip(names, x.T[1:], strict=True))})
    expected = averaged_forecasts(y, x, fixed, [{key: value, "kappa": 0.9} for value in values], 1, **params)
    for (components, forecast), (weights, means, variances, theta) in zip(found, expected, strict=True):
        np.testing.assert_allclose(components[[WEIGHT, MEAN, SD]], [weights, means, np.sqrt(variances)], atol=1e-9)
        coefficients = [forecast.diagnostics[f"coefficient/{name}"] for name in names]
        np.testing.assert_allclose(coefficients, (weights @ theta)[1:], atol=1e-9)
        assert forecast.diagnostics["best_model"] == weights.argmax()
    inclusion = [forecast.diagnostics[f"inclusion/{name}"] for name in model["optional"]]
    np.testing.assert_allclose(inclusion, (weights @ (theta != 0))[fixed:])


def test_a_bank_in_pieces_gives_the_same_bits_on_any_number_of_threads(monkeypatch):
    settings = DmaSettings(optional=tuple("abcdefghij"), beta=(0.01,))
    x, y = np.random.default_rng(8).normal(size=(31, 11)), np.random.default_rng(9).standard_t(3, 30)

    def run(threads):
        monkeypatch.setattr(numba.config, "NUMBA_NUM_THREADS", threads)
        bank = OneBank(settings)
        return np.array(
            [np.concatenate(bank.step(y[t], x[t + 1], x[t + 1]), axis=None) for t in range(30)]
        ), bank.state()

    whole_summaries, whole_state = run(1)
    monkeypatch.setattr(kernels, "_PIECE_BYTES", 30_000)
    monkeypatch.setattr(kernels, "_pace", lambda _: kernels.Pace())  # a new one always takes help
    summaries, state = run(1)
    np.testing.assert_allclose(summaries, whole_summaries, atol=1e-12)
    log_weights = whole_state["models"][LOG_WEIGHT]  # these alone depend on sums over the pieces
    np.testing.assert_allclose(state["models"][LOG_WEIGHT], log_weights, rtol=0, atol=1e-12)
    log_weights[:] = state["models"][LOG_WEIGHT]
    np.testing.assert_equal(state, whole_state)
    for threads in (2, 5):
        np.testing.assert_equal(run(threads), (summaries, state))


@pytest.mark.parametrize(
    ("changes", "config"),
    [
        ({}, {"horizons": [1, 5]}),
        ({"filter": "constant", "dof": 6}, {}),
        ({"filter": "varying", "lags": 3}, {"horizons": [3], "cumulative": True}),
        ({"select": True}, {"horizons": [1, 2]}),
    ],
)
def test_the_shared_checks(changes, config):
    check_model({"combined": HAR | changes}, ticks=200, **config)


def test_coefficients_are_in_the_datas_own_units():
    x, noise = np.random.default_rng(1).normal(50, 20, (2, 3000))
    y = 0.25 * np.roll(x, 1) + 0.05 * noise
    last = forecasts_of({"kind": "dma", "optional": ["x", "z"]}, {"y": y, "x": x, "z": np.roll(x, 99)})[-1].diagnostics
    assert (last["coefficient/x"], last["inclusion/x"]) == pytest.approx((0.25, 1.0), abs=0.01)


def test_a_long_horizon_learns_nothing_before_its_outcome():
    """On a random walk, a filter that peeked would have errors far below sqrt(h)."""
    y = np.random.default_rng(2).normal(size=4000).cumsum()
    pipeline = pipeline_of({"combined": {"kind": "dma", "lags": 1, "beta": [0.0, 1e-3]}}, horizons=[16])
    scores = scores_of(pipeline.feed(daily(y=y)))[500:]
    rmse = np.sqrt(np.mean([(score.actual - score.forecast.density.mean) ** 2 for score in scores]))
    assert rmse > 0.95 * np.std(y[16:] - y[:-16])
    assert np.mean([score.forecast.density.sd for score in scores]) == pytest.approx(rmse, rel=0.15)


@pytest.mark.parametrize("floor", [0.0, 0.001])
def test_after_an_outcome_50_sd_away_forecasts_are_finite_and_a_model_can_come_back(floor):
    a, b, noise = np.random.default_rng(3).normal(size=(3, 1500))
    y = np.roll(np.where(np.arange(1500) < 500, a, b), 1) + 0.3 * noise
    y[400] += 50
    forecasts = forecasts_of({"kind": "dma", "optional": ["a", "b"], "floor": floor}, {"y": y, "a": a, "b": b})
    assert np.isfinite([one.summary_values() for one in forecasts]).all()
    assert forecasts[-1].diagnostics["inclusion/b"] > 0.99


def test_the_best_model_is_the_heaviest_however_small_all_likelihoods_are():
    y, a, b = np.random.default_rng(11).normal(size=(3, 400))
    y[5::10] *= np.geomspace(1e2, 1e5, 40)
    model = RAW | {"optional": ["a", "b"], "beta": [0.0, 1e-3], "kappa": 0.5, "floor": 0.0}
    for components, forecast in each_models_forecasts(model, {"y": y, "a": a, "b": b}):
        assert forecast.diagnostics["best_probability"] == pytest.approx(components[WEIGHT].max(), rel=1e-11)


def test_constant_duplicated_and_zero_regressors_keep_the_covariance_bounded_and_positive():
    settings = DmaSettings(always=("constant", "x", "twin", "zero"), filter="constant", forgetting=0.95)
    bank = OneBank(settings)
    x, noise = np.random.default_rng(4).normal(size=(2, 100_001))
    rows = np.column_stack([np.ones_like(x), np.full_like(x, 3.0), x, x, np.zeros_like(x)])
    for t in range(1, len(x)):
        bank.step(2.0 * x[t - 1] + noise[t], rows[t], rows[t])
    covariance = np.zeros((5, 5))
    covariance[np.tril_indices(5)] = bank.state()["covariance"][::LANES]
    eigenvalues = np.linalg.eigvalsh(covariance)
    assert 0.0 < eigenvalues[0] <= eigenvalues[-1] < 5 * bank.params.bound
    assert bank.components[MEAN, 0] == pytest.approx(2.0 * x[-1], abs=1.0)


def test_a_regressor_at_the_bound_leaves_the_other_models_of_its_block_alone():
    y, x = np.random.default_rng(10).normal(size=(2, 60))
    model = RAW | {"always": ["x"], "filter": "constant", "forgetting": 0.8}
    alone = each_models_forecasts(model, {"y": y, "x": x})
    beside = each_models_forecasts(model | {"optional": ["zero"]}, {"y": y, "x": x, "zero": 0 * x})
    for (one, _), (both, _) in zip(alone, beside, strict=True):
        np.testing.assert_allclose(both[[MEAN, SD]], one[[MEAN, SD]].repeat(2, axis=1), atol=1e-9)


def test_a_first_outcome_of_zero_and_a_target_that_stands_still():
    y = np.concatenate([np.zeros(50), np.random.default_rng(5).normal(size=50), np.ones(3000), [2.0, 0.5]])
    forecasts = forecasts_of({"kind": "dma", "lags": 2, "filter": "constant", "forgetting": 0.95}, {"y": y})
    assert len(forecasts) == len(y) - 50  # there is no scale until the target has moved
    assert np.isfinite([one.summary_values() for one in forecasts]).all()


def test_a_missing_regressor_keeps_its_last_value():
    y, x = np.random.default_rng(6).normal(size=(2, 80))
    gappy = pd.Series(x).mask(np.arange(80) % 7 == 3)
    with_gaps, filled = (forecasts_of(RAW | {"always": ["x"]}, {"y": y, "x": own}) for own in (gappy, gappy.ffill()))
    assert [one.density.mean for one in with_gaps] == [one.density.mean for one in filled]


def test_an_outlier_counts_as_the_limit_and_a_row_of_held_regressors_teaches_nothing():
    y, x = np.random.default_rng(12).uniform(-1, 1, size=(2, 80))
    wild_y, wild_x = y.copy(), x.copy()
    wild_y[50], wild_x[60] = 1e3, -1e3
    y[50], x[60] = y[:50].mean() + 3 * y[:50].std(), x[:60].mean() - 3 * x[:60].std()
    found = forecasts_of(RAW | {"always": ["x"], "outliers": 3}, {"y": wild_y, "x": wild_x})
    y[61] = np.nan
    expected = forecasts_of(RAW | {"always": ["x"]}, {"y": y, "x": x})
    np.testing.assert_allclose(*([one.density.moments() for one in run] for run in (found, expected)), atol=1e-12)


def test_dma_and_dms_share_one_bank():
    assert len(pipeline_of({"combined": HAR, "dms": {"like": "combined", "select": True}}).learners) == 1


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"optional": [f"x{i}" for i in range(30)], "beta": 0}, "1,073,741,824 models, and the limit is 4,194,304"),
        ({"series": "x1"}, "report = false"),
        ({"kappa": 2}, "models.combined.kappa"),
    ],
)
def test_what_cannot_be_run_is_refused_at_once(changes, cause):
    with pytest.raises(TickcastError, match=cause):
        pipeline_of({"combined": HAR | changes})


def test_the_filters_rank_as_in_the_papers_first_table():
    steady, clear, noisy = (relative_errors(*case, replications=8) for case in ((1.0, 0), (0.1, 4), (10.0, 4)))
    assert 0.995 < min(steady.values()) <= steady["SSP-KF"] < 1.03  # with no break, nothing gains on OLS
    assert max(steady, key=steady.get) == max(noisy, key=noisy.get) == "λ = 0.75"
    assert max(clear["SSP-KF"], clear["time-varying forgetting"]) < clear["λ = 0.99"] < 1.0
    assert min(clear, key=clear.get) == "SSP-KF"
    assert noisy["SSP-KF"] < 1.0 < noisy["λ = 0.75"]
