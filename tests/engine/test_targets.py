"""Many targets run as one batch, and each gets what it would get alone."""

import numba
import numpy as np
import pytest

from tests.reference.densities import kernel_estimate
from tests.support.running import pipeline_of
from tickcast import Density, Idle, Pipeline
from tickcast.engine.columns import QUANTILE_LEVELS, score
from tickcast.engine.densities.batch import Densities
from tickcast.engine.densities.fitting import density_from_draws
from tickcast.engine.kernels.cpu.runtime import rows
from tickcast.engine.kernels.layouts.batch import PIT
from tickcast.engine.models.checks import check_continuation, fingerprint, frames, sample_data

pytestmark = pytest.mark.xdist_group("garch")  # they share kernels

SHORT = {"minimum": 30, "paths": 1000}
MODELS = {
    "sv": {"kind": "stochastic_volatility", **SHORT},
    "garch": {"kind": "garch", "window": 60, **SHORT},
    "ewma": {"kind": "ewma", **SHORT},
    "historical": {"kind": "historical", "window": 40, "decay": 0.9, **SHORT},
    "own": {"kind": "white_noise"},  # a model of each target's own
    "bma": {"kind": "pool", "method": "dma", "inputs": ["own", "historical"]},
    "combined": {"kind": "pool", "inputs": ["sv", "garch", "ewma", "bma"], "window": 20},
}
CONFIG = {"horizons": [1, 3], "cumulative": True, "levels": [0.025]}
NAMES = ("a", "b", "c", "d")
VALUES = sample_data(90)[:, :4]
VALUES[:, 0] = np.nan_to_num(VALUES[:, 0])  # so that every day is a tick
VALUES[60:75, 1] = np.nan  # a halt
EVENTS = frames(VALUES, NAMES)


def rows_of(results, pipeline):
    scores = [one for result in results for one in result.scores if one.forecast.pipeline == pipeline]
    return np.array([[*one.forecast.summary_values(), one.actual, one.log_score, one.crps, one.pit] for one in scores])


@pytest.fixture(scope="module")
def together():
    return pipeline_of(MODELS, target=NAMES, **CONFIG).feed(EVENTS)


@pytest.mark.parametrize("others", [("a",), ("d", "a")])
def test_a_targets_results_do_not_depend_on_its_neighbours(together, others):
    found = rows_of(pipeline_of(MODELS, target=("b", *others), **CONFIG).feed(EVENTS), "pipeline/b")
    assert len(found) > 400
    np.testing.assert_array_equal(found, rows_of(together, "pipeline/b"))


def test_results_are_the_same_on_any_number_of_threads(together, monkeypatch):
    monkeypatch.setattr(numba.config, "NUMBA_NUM_THREADS", 3)
    monkeypatch.setattr(rows, "_WORTH_SHARING", 0.0)
    monkeypatch.setattr(rows, "_pace", lambda *_: rows.Pace())  # a new one always takes help
    shared = pipeline_of(MODELS, target=NAMES, **CONFIG).feed(EVENTS)
    assert fingerprint(shared) == fingerprint(together)
    np.testing.assert_array_equal(rows_of(shared, "pipeline/c"), rows_of(together, "pipeline/c"))


def test_targets_that_join_while_forecasts_wait_survive_checkpoints():
    values = VALUES.copy()
    values[:20, 2], values[:45, 3] = np.nan, np.nan
    config = pipeline_of(MODELS, target="*", **CONFIG).config
    check_continuation(config, frames(values, NAMES), (0, 1, 22, 46, 47, 80))
    assert len(Pipeline(config).feed([*frames(values, NAMES), Idle()])[-1].forecast_batches[0].densities) == 4


def test_the_columns_are_what_each_density_gives(together):
    result = together[-1]
    extra = dict(zip(map(id, result.score_batches), score(result.score_batches, (0.3,)), strict=True))
    assert len(result.scores) > 40
    for one in result.scores:
        density, used, y = one.forecast.density, one.forecast.levels_used, one.actual
        risk = [*-density.quantile(used), *density.expected_shortfall(used)]
        expected = [*density.moments(), *density.quantile(QUANTILE_LEVELS), *risk]
        expected += [density.logpdf(y), density.crps(y), density.cdf(y), density.quantile(0.3)]
        batch, row = one._source
        assert extra[id(batch)][row] == pytest.approx(expected, rel=1e-12, nan_ok=True)
        assert one.forecast.summary_values() == pytest.approx(expected[:-4], rel=1e-12)


def test_an_outcome_without_a_forecast_is_marked(together):
    missed = {
        (result.index, NAMES[row])
        for result in together[:5]
        for batch in result.score_batches
        if (batch.forecasts.model, batch.forecasts.horizon) == ("combined", 1)
        for row in np.flatnonzero(batch.missed)
    }
    assert missed == {(tick, NAMES[row]) for tick in range(1, 5) for row in np.flatnonzero(~np.isnan(VALUES[tick]))}


def test_a_batch_holds_absent_densities_and_those_with_regions():
    plain = Density.student_t(1.0, 2.0, 5.0, 0.2)
    regional = Density.by_region([plain], np.array([[1.0, 3.0]]), np.array([0.5]))
    batch, outcomes, logs = Densities.of([regional, None, plain]), np.array([0.7, 0.7, np.nan]), np.empty(3)
    found = batch.evaluate(np.array([0.1]), np.array([[0.2], [0.3], [0.4]]), outcomes)
    batch.write_log_densities(outcomes, logs)
    scores = [regional.logpdf(0.7), regional.crps(0.7), regional.cdf(0.7)]
    assert found[0, :7] == pytest.approx([*regional.moments(), *scores, *regional.quantile([0.1, 0.2])])
    assert np.isnan(found[1]).all()
    assert found[2, :7] == pytest.approx([1.0, 2.0, *[np.nan] * 3, *plain.quantile([0.1, 0.4])], nan_ok=True)
    assert logs == pytest.approx([scores[0], np.nan, np.nan], nan_ok=True)


@pytest.mark.parametrize("count", [10, 11, 257, 100_000])
def test_smoothed_draws_match_the_reference(count):
    draws = 3.0 + np.random.default_rng(count).standard_t(4, count)
    np.testing.assert_allclose(density_from_draws(draws).components[:3], kernel_estimate(draws), rtol=1e-9)


def test_the_short_cut_to_var_hits_finds_just_the_hits():
    random = np.random.default_rng(0)
    shapes = (random.normal(size=(600, 3)), random.lognormal(size=(600, 3)), random.choice([2.1, 5, np.inf], (600, 3)))
    mixtures = [Density.mixture([6, 3, 1], *row, random.uniform(-0.8, 0.8, 3)) for row in zip(*shapes, strict=True)]
    batch, levels = Densities.of([None, *mixtures[1:]]), np.tile([0.01, 0.05], (600, 1))
    outcomes = np.array([one.quantile(random.uniform() ** 2) for one in mixtures[:-1]] + [np.nan])
    quick, exact = batch.lower_pits(levels, outcomes)[:, PIT], batch.evaluate(outcomes=outcomes)[:, PIT]
    np.testing.assert_array_equal(quick[:, None] < levels, exact[:, None] < levels)
    np.testing.assert_array_equal(np.isnan(quick), np.isnan(exact))
    assert np.mean(quick < exact) > 0.3  # the short cut is taken
    assert not (quick > exact).any()
