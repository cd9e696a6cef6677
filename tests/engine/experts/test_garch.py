import itertools
from functools import cache

import numpy as np
import pandas as pd
import pytest
from arch.data import sp500

from tests.reference import garch as reference
from tests.reference.arch_peer import peer_model
from tests.support.running import daily, forecasts_of, pipeline_of
from tickcast import Idle, Observation, TickcastError, check_model
from tickcast.engine.base.counts import Counts
from tickcast.engine.base.device import CPU
from tickcast.engine.experts.garch.bank import GarchBank
from tickcast.engine.experts.garch.settings import GarchSettings
from tickcast.engine.features.series import Panel
from tickcast.engine.kernels.cpu import garch, garch_likelihood
from tickcast.engine.kernels.layouts import garch as at
from tickcast.engine.kernels.layouts.components import MEAN, SD, TAIL, WEIGHT
from tickcast.engine.models.checks import check_continuation, fingerprint, frames, published, sample_data

pytestmark = pytest.mark.xdist_group("garch")  # the kernels are compiled once

SPECIFICATIONS = list(itertools.product(("garch", "gjr", "egarch"), ("normal", "t", "skewed_t")))
QUICK = {"kind": "garch", "minimum": 100, "window": 200}
PANEL = QUICK | {"series": "panel"}


@cache
def index_returns():
    return 100 * np.diff(np.log(sp500.load()["Adj Close"].to_numpy()))


def run_bank(values, **settings):
    """Yields the bank after each tick's update, before its refits."""
    panel = Panel()
    panel.names = [f"s{number}" for number in range(values.shape[1])]
    bank = GarchBank(GarchSettings(**settings), panel, CPU, Counts())
    for panel.values in np.ascontiguousarray(values):
        bank.update(None)
        yield bank
        bank.settle()


def fitted(values, **settings):
    """A bank whose one fit is to all of `values`."""
    *_, bank = run_bank(values[:, None], window=values.size, minimum=values.size, **settings)
    return bank


def members_of(columns, model=PANEL, **config):
    """(ticks, 5, series) at the last horizon, with the series in the order of their names; and the pipeline."""
    pipeline, rows = pipeline_of({"combined": model}, **config), []
    for frame in daily(**columns):
        pipeline.feed([frame, Idle()])
        names = pipeline.features.everything().names
        prediction = (
            pipeline.targets["y"].models["combined"].predict(pipeline.config.horizons[-1], [], np.ones(1, bool))
        )
        rows.append(np.zeros((5, len(columns))))
        if prediction.densities.present[0]:
            rows[-1][:, [sorted(columns).index(name) for name in names]] = prediction.bank[0, :, : len(names)]
    return np.array(rows), pipeline


@pytest.mark.parametrize(
    ("model", "config"),
    [
        ({"distribution": "normal"}, {}),
        ({"variance": "gjr", "distribution": "skewed_t"}, {}),
        ({"variance": "egarch"}, {}),
        ({"series": "panel"}, {"horizons": [1, 3]}),
        ({"series": "panel", "rescale": True}, {}),
        ({"paths": 1000}, {"horizons": [3]}),
        ({"variance": "egarch", "paths": 1000}, {"horizons": [3], "cumulative": True}),
    ],
)
def test_passes_the_shared_checks(model, config):
    check_model({"combined": QUICK | model}, ticks=260, **config)


@pytest.mark.parametrize(("variance", "distribution"), SPECIFICATIONS)
def test_likelihood_and_gradient_match_the_reference(variance, distribution):
    values, limits, exponential = index_returns()[:301], at.bounds(variance, distribution), variance == "egarch"
    used, params = limits[0] < limits[1], at.Params(exponential, 2.0, 250, 21, 0.94)
    theta = used * np.array([0.04, 0.05, 0.1, -0.08, 0.93, 0.15, -0.2])
    work, gradient = CPU.zeros(garch.workspace_shape(values.size, 1)), np.zeros(at.PARAMETERS)
    work[garch_likelihood.VALUE, : values.size] = values

    def naive(point):
        parameters = reference.textbook(np.r_[point, 0.0, 1.0], exponential)
        return reference.log_likelihood(values, 1.3, parameters, exponential, 2.0)

    found, _ = garch_likelihood.evaluate(theta, 1.3, limits, params, work, values.size, gradient)
    assert found == pytest.approx(naive(theta), abs=1e-9)
    slopes = [(naive(theta + step) - naive(theta - step)) / 2e-6 for step in 1e-6 * np.eye(at.PARAMETERS)[used]]
    np.testing.assert_allclose(gradient[used], slopes, rtol=1e-6, atol=1e-5)


@pytest.mark.parametrize(("variance", "distribution"), SPECIFICATIONS)
def test_cold_and_warm_fits_are_no_worse_than_arch(variance, distribution):
    values, settings = index_returns()[1300:3600], {"variance": variance, "distribution": distribution}
    ends, slack = [], 5e-3 if variance == "egarch" else 5e-4  # |z| puts kinks in EGARCH's likelihood
    for end, bank in enumerate(run_bank(values[:, None], largest_shock=100, **settings), 1):
        if bank.due and (not ends or end > ends[-1] + 900):
            ends.append(end)
            bank.settle()
            peer = peer_model(values[:end][-1250:], **settings).fit(disp="off", show_warning=False)
            ours = reference.textbook(bank.table[:, 0], variance == "egarch")
            ours = np.array(ours)[[True, True, True, variance != "garch", True, ours[5] < np.inf, ours[6] != 0]]
            assert peer.model.fix(ours).loglikelihood == pytest.approx(bank.table[at.LOG_LIKELIHOOD, 0], abs=1e-6)
            if peer.params["alpha[1]"] >= 0:  # arch lets EGARCH's be negative, and then its filter is unstable
                assert bank.table[at.LOG_LIKELIHOOD, 0] >= peer.loglikelihood - slack
    assert len(ends) == 3


@pytest.mark.parametrize("variance", ["gjr", "egarch"])
def test_a_forecast_runs_the_fit_of_an_earlier_tick_up_to_now(variance):
    values, exponential, refits = index_returns()[:330], variance == "egarch", []
    for end, bank in enumerate(run_bank(values[:, None], variance=variance, window=260), 1):
        components = bank.host_components()[:, 0]
        assert components[WEIGHT] == (end > 250)
        if refits:
            start, parameters = max(refits[-1] - 260, 0), reference.textbook(bank.table[:, 0], exponential)
            first = reference.backcast(values[start : refits[-1]])
            h = reference.variances(values[start:end], first, parameters, exponential, 4.0)[-1]
            np.testing.assert_allclose(
                components[[MEAN, SD, TAIL]], [parameters[0], h**0.5, 1 / parameters[5]], rtol=1e-10
            )
        refits += [end] * bank.due
    assert refits[0] == 250
    assert set(np.diff(refits[1:])) == {21}


def test_refits_are_spread_over_the_interval():
    due = [bank.due for bank in run_bank(np.random.default_rng(0).normal(size=(52, 420)), minimum=30)][31:]
    assert sum(due) == 420
    assert max(due) < 40


def test_a_warm_start_on_the_boundary_gives_a_valid_fit():
    bank = fitted(index_returns()[:1250])
    peak = bank.table[:, 0].copy()
    bank.table[[at.OMEGA, at.ALPHA, at.MEMORY, at.DUE], 0] = 0.0, 0.0, 1.0, 1.0
    bank.due = 1
    bank.settle()
    assert bank.table[at.LOG_LIKELIHOOD, 0] == pytest.approx(peak[at.LOG_LIKELIHOOD], abs=1e-3)
    assert bank.table[at.LEVEL, 0] == pytest.approx(peak[at.LEVEL], rel=0.01)


@pytest.mark.parametrize("seed", [10, 23, 32, 38])  # of noise whose climbs come to ALPHA = 0
def test_gjr_does_not_stop_at_zero_alpha_where_another_gamma_leads_higher(seed):
    values = np.random.default_rng(seed).normal(size=300)
    peer = peer_model(values, "gjr", "normal").fit(disp="off", show_warning=False)
    assert fitted(values, variance="gjr", distribution="normal").table[at.LOG_LIKELIHOOD, 0] > peer.loglikelihood - 1e-3


def test_long_climbs_from_a_flat_start_do_not_stop_short_of_the_peak():
    random, values, h = np.random.default_rng(3), np.empty((332, 5)), 1.0
    for row in values:
        row[:] = np.sqrt(h) * random.standard_t(6, 5) * 0.8
        h = 0.1 + (0.1 + 0.15 * (row < 0)) * row**2 + 0.75 * h
    bank, heights = fitted(values[:, 3], variance="gjr", distribution="normal"), []
    peak = bank.table[:, 0].copy()
    for omega in np.linspace(0.03, 0.08, 100):
        bank.table[[at.OMEGA, at.ALPHA, at.GAMMA, at.MEMORY, at.DUE], 0], bank.due = (omega, 0, 1, 0.947, 1), 1
        bank.settle()
        heights.append(bank.table[at.LOG_LIKELIHOOD, 0])
    np.testing.assert_allclose(heights, peak[at.LOG_LIKELIHOOD], atol=0.01)


def test_a_rolling_normal_fit_leaves_the_peak_that_an_outlier_made(shared):
    prices = pd.read_csv(shared / "data/equity/sp500_2010_2021_yahoo.csv.gz", index_col=0)["WY"]
    values, gaps = 100 * np.diff(np.log(prices.to_numpy()))[:1385], []
    for end, bank in enumerate(run_bank(values[:, None], distribution="normal", minimum=1250), 1):
        if bank.due:
            bank.settle()
            peer = peer_model(values[end - 1250 : end], "garch", "normal").fit(disp="off", show_warning=False)
            gaps.append(peer.loglikelihood - bank.table[at.LOG_LIKELIHOOD, 0])
    assert len(gaps) > 6
    assert max(gaps) < 0.01


def test_a_variance_of_100_gives_an_sd_of_10():
    values = np.random.default_rng(0).normal(0, 10, 3000)
    densities = [one.density for one in forecasts_of({"kind": "garch", "distribution": "normal"}, {"y": values})][:-1]
    assert np.mean([density.sd for density in densities]) == pytest.approx(10, rel=0.03)
    inside = [0.05 < density.cdf(y) < 0.95 for density, y in zip(densities, values[-len(densities) :], strict=True)]
    assert np.mean(inside) == pytest.approx(0.9, abs=0.015)


@pytest.mark.parametrize("variance", ["garch", "egarch"])
@pytest.mark.parametrize("distribution", ["normal", "t"])
def test_troubled_series_are_set_aside_or_admitted_while_the_rest_go_on(variance, distribution):
    prices = 100 * np.exp(np.nan_to_num(sample_data(900)).cumsum(axis=0) / 100)
    crash, delisted, flat, halted, late, sound, y = prices.T[:7]
    crash[400:] *= 0.05
    delisted[400:], flat[200:700], halted[400:450], late[:400] = np.nan, flat[199], np.nan, np.nan
    columns = {"crash": crash, "delisted": delisted, "flat": flat, "halted": halted, "late": late}
    model = PANEL | {"variance": variance, "distribution": distribution}
    members, _ = members_of(columns | {"sound": sound, "y": y}, model, transform="log_return")
    live = members[:, WEIGHT] == 1
    absent = [set(), {*range(409, 900)}, {*range(210, 700)}, {*range(409, 450)}, {*range(501)}, set(), {*range(900)}]
    for column, ticks in zip(live.T, absent, strict=True):
        assert set(np.flatnonzero(~column[110:]) + 110) == ticks - {*range(110)}
    assert np.isfinite(members).all()
    assert members[:, SD][live].min() > 0.2
    assert members[-1, SD].max() < 10
    alone, _ = members_of({"sound": sound, "y": y}, model, transform="log_return")
    np.testing.assert_array_equal(members[110:, :, 5], alone[110:, :, 0])


def test_a_failed_fit_is_counted_and_keeps_the_last_good_one():
    values = np.r_[index_returns()[:200], index_returns()[200:330].repeat(3)]
    pipeline = pipeline_of({"combined": QUICK})
    forecasts = published(pipeline.feed([*daily(y=values), Idle()]))
    assert len(forecasts) == values.size - 100
    assert pipeline.counts.by_cause["failed_fit"]["y"] >= 10
    assert len({one.density.mean for one in forecasts[-200:]}) == 1
    assert len({one.density.sd for one in forecasts[-200:]}) > 100


def test_series_that_join_one_by_one_survive_checkpoints():
    values = np.random.default_rng(0).normal(size=(130, 60))
    values[np.triu_indices(60, 1)] = np.nan
    config = pipeline_of({"combined": PANEL | {"minimum": 30}}).config
    check_continuation(config, frames(values, ["y", *(f"x{number}" for number in range(59))]), (0, 20, 51, 90))


def test_many_targets_share_one_bank_and_get_the_forecasts_they_would_alone():
    events = [*frames(np.nan_to_num(sample_data(160))), Idle()]
    pipeline = pipeline_of({"combined": QUICK, "twin": QUICK | {"paths": 2000}}, target="*")
    together = [row[1:] for row in fingerprint(pipeline.feed(events)) if row[:2] == ("pipeline/x3", "combined")]
    assert len(pipeline.learners) == 1
    assert together == [row[1:] for row in fingerprint(pipeline_of({"combined": QUICK}, target="x3").feed(events))]
    assert len(together) > 50


def test_a_panel_with_no_other_series_has_no_forecast():
    events = [Observation("y", frame.time, frame.values[0]) for frame in frames(sample_data(130))]
    assert published(pipeline_of({"combined": PANEL}).feed(events)) == []


def test_the_panels_density_is_its_members_equal_pool_and_rescaling_uses_the_ewma_ratio():
    values = index_returns()[:900].reshape(3, 300) * [[1.0], [4.0], [0.5]]
    columns = dict(zip(("a", "b", "y"), values, strict=True))
    plain, rescaled = (members_of(columns, PANEL | {"rescale": choice})[0][-1, :, :2] for choice in (False, True))
    squares = pd.DataFrame(values.T**2).ewm(alpha=0.06).mean().to_numpy()[-1]
    np.testing.assert_allclose(rescaled[[MEAN, SD]], plain[[MEAN, SD]] * np.sqrt(squares[2] / squares[:2]))
    pool = forecasts_of(PANEL, columns)[-1].density
    np.testing.assert_allclose(pool.components[:, pool.components[SD].argsort()], plain * [[0.5], [1], [1], [1], [1]])


@pytest.mark.parametrize("cumulative", [False, True])
@pytest.mark.parametrize(("variance", "distribution"), [("garch", "normal"), ("gjr", "skewed_t"), ("egarch", "t")])
def test_ten_day_tails_match_an_independent_simulation(variance, distribution, cumulative):
    values, settings = index_returns()[2200:3200], {"variance": variance, "distribution": distribution}
    model = {"kind": "garch", "minimum": 999, "paths": 100_000, **settings}
    pipeline = pipeline_of({"combined": model}, horizons=[1, 10], cumulative=cumulative)
    one_day, ten_days = (one.density for one in published(pipeline.feed([*daily(y=values), Idle()])))
    (bank,) = pipeline.learners.values()
    parameters = reference.textbook(bank.table[:, 0], variance == "egarch")
    paths = reference.simulate(one_day.sd**2, parameters, variance == "egarch", 10, 300_000, largest_shock=4.0)
    draws = paths.sum(axis=0) if cumulative else paths[-1]
    for level in (0.01, 0.05):
        quantile = np.quantile(draws, level)
        assert ten_days.quantile(level) == pytest.approx(quantile, rel=0.025)
        assert ten_days.expected_shortfall(level) == pytest.approx(-draws[draws < quantile].mean(), rel=0.03)
    if variance == "garch":
        members, _ = members_of(
            {"x": values, "y": values}, model | {"series": "panel"}, horizons=[10], cumulative=cumulative
        )
        np.testing.assert_allclose(members[-1, [MEAN, SD], 0], [draws.mean(), draws.std()], atol=0.005 * draws.std())


@pytest.mark.parametrize("file", ["sp500_2010_2021_yahoo.csv.gz", "sp500_2000_2012_members2008.csv.gz"])
def test_real_panels_give_sane_members_every_day(shared, file):
    prices = pd.read_csv(shared / "data/equity" / file, index_col=0)
    logs = 100 * np.log(prices.where(prices > 0))
    returns = (logs - logs.ffill().shift()).to_numpy()
    for distribution, values in (("t", returns), ("normal", returns[:, ::8])):
        for day, bank in enumerate(run_bank(values, distribution=distribution)):
            components = bank.host_components()
            assert np.isfinite(components).all()
            if day > 260:
                sds = components[SD, components[WEIGHT] == 1]
                assert sds.size > 0.8 * values.shape[1]
                assert 0.03 < sds.min() < sds.max() < 200
                assert 0.9 < np.median(sds) < 10


@pytest.mark.parametrize(
    ("model", "config", "message"),
    [
        ({"window": 100}, {}, r"minimum \(250\) is more than window \(100\)"),
        ({"rescale": True}, {}, 'set series = "panel"'),
        ({}, {"horizons": [0]}, "horizons of 1 or more"),
    ],
)
def test_refuses_what_it_cannot_serve(model, config, message):
    with pytest.raises(TickcastError, match=message):
        pipeline_of({"combined": {"kind": "garch", **model}}, **config)
