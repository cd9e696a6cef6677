"""Both filters against exact ones, and on hard outcomes."""

import numpy as np
import pytest

from tests.engine.combiners.clusters.scripted import TWO_NORMALS, log_scores, path, pipeline_over, run
from tests.reference import grid_filter
from tickcast.engine.densities.density import Density
from tickcast.engine.models.checks import frames

OUTCOMES = grid_filter.regimes(400)
both_filters = pytest.mark.parametrize("name", ["m", "bootstrap"])


def assert_near(exact, forecasts, outcomes=OUTCOMES):
    weights, scores = exact
    assert abs(path(forecasts, "weight/narrow") - weights).mean() < 0.02
    assert abs(np.nanmean(log_scores(forecasts, outcomes) - scores)) < 0.01


@both_filters
@pytest.mark.parametrize(("step", "reversion"), [(0.5, 0.98), (0.02, 1.0)])
def test_matches_the_grid_filter(name, step, reversion):
    forecasts = run(TWO_NORMALS, OUTCOMES, filter=name, incompleteness="none", weight_step=step, reversion=reversion)
    assert_near(grid_filter.exact_filter(OUTCOMES, step, reversion), forecasts)


def test_mitisem_at_every_tick_matches_the_grid_filter_and_evens_the_weights():
    outcomes = OUTCOMES[:200]
    full, warm = (run(TWO_NORMALS, outcomes, incompleteness="none", ess_threshold=share) for share in (1.0, 0.01))
    assert_near(grid_filter.exact_filter(outcomes), full, outcomes)
    assert path(full, "cv").max() < 0.5 < path(warm, "cv").max()
    assert {2.0, 3.0, 4.0} <= set(path(full, "components")) <= {1.0, 2.0, 3.0, 4.0}


@both_filters
def test_matches_the_grid_filter_with_stochastic_incompleteness(name):
    starts = [0.1 * (OUTCOMES[:t].var() if t >= 20 else 1.0) for t in range(len(OUTCOMES))]
    assert_near(grid_filter.exact_with_incompleteness(OUTCOMES, starts), run(TWO_NORMALS, OUTCOMES, filter=name))


@both_filters
def test_matches_the_grid_filter_with_a_learnt_step(name):
    exact = grid_filter.exact_with_learnt_step(OUTCOMES, 0.05, 1.5)
    assert abs(exact[0] - grid_filter.exact_filter(OUTCOMES, 0.05)[0]).mean() > 0.04  # learning makes a difference
    settings = {"incompleteness": "none", "weight_step": 0.05, "step_spread": 1.5, "draws": 4000}
    assert_near(exact, run(TWO_NORMALS, OUTCOMES, filter=name, **settings))


@both_filters
def test_learns_only_when_outcomes_arrive(name):
    outcomes = OUTCOMES.copy()
    outcomes[130:160] = np.nan
    values = np.column_stack((np.append(np.zeros(5), outcomes), np.ones(405)))  # x keeps the clock going
    pipeline = pipeline_over(TWO_NORMALS, ("y", "x"), 5, filter=name, incompleteness="none")
    forecasts = [result.forecasts[0] for result in pipeline.feed(frames(values, ("y", "x")))[:400]]
    assert_near(grid_filter.exact_filter(outcomes, horizon=5), forecasts, outcomes)


@both_filters
def test_joint_targets_multiply_their_likelihoods(name):
    outcomes = np.column_stack((OUTCOMES, grid_filter.regimes(400, seed=1)))
    forecasts = run(TWO_NORMALS, outcomes, ("y", "x"), filter=name, incompleteness="none", joint=True)
    assert path(forecasts[::2], "weight/narrow").tolist() == path(forecasts[1::2], "weight/narrow").tolist()
    assert_near(grid_filter.exact_filter(outcomes), forecasts[::2])


@both_filters
@pytest.mark.parametrize("far", [50.0, 1e6, 1e30])
def test_an_outcome_far_from_every_draw_shows_in_the_effective_sample_size(name, far):
    outcomes = OUTCOMES[:100].copy()
    outcomes[50] = 3.0 * far
    forecasts = run(TWO_NORMALS, outcomes, filter=name)
    weights, ess = path(forecasts, "weight/narrow"), path(forecasts, "ess")
    assert ((weights >= 0.0) & (weights <= 1.0)).all()
    assert weights + path(forecasts, "weight/wide") == pytest.approx(1.0)
    assert np.isfinite([forecast.summary_values() for forecast in forecasts]).all()
    assert ess[51] < 0.1 * np.median(ess)


@both_filters
def test_outcomes_that_say_nothing_leave_the_weights_equal(name):
    same = dict.fromkeys("abc", Density.student_t(0.0, 1.0, 5.0))
    forecasts = run(same, OUTCOMES[:200], filter=name, incompleteness="none")
    for cluster in same:
        assert path(forecasts, f"weight/{cluster}").mean() == pytest.approx(1 / 3, abs=0.02)


@both_filters
def test_incompleteness_rises_when_every_cluster_is_too_narrow(name):
    outcomes = np.random.default_rng(2).normal(size=200) * np.repeat([1.0, 4.0], 100)
    forecasts = run({"only": Density.normal(0.0, 1.0)}, outcomes, filter=name)
    incompleteness = path(forecasts, "incompleteness/only")
    assert incompleteness[50:100].mean() < 0.5
    assert incompleteness[150:].mean() == pytest.approx(15.0, rel=0.35)
    assert [one.density.sd**2 for one in forecasts] == pytest.approx(1.0 + incompleteness)


@both_filters
@pytest.mark.parametrize(
    "settings",
    [
        {"weight_step": 10.0, "incompleteness_step": 10.0, "step_spread": 3.0, "reversion": 1.0},
        {"weight_step": 1e-12, "incompleteness_step": 1e-12, "reversion": 0.0, "ess_threshold": 1.0},
        {"link": "members", "weight_step": 10.0, "reversion": 1.0, "incompleteness": "none", "ess_threshold": 1.0},
    ],
)
def test_stays_finite_at_the_ends_of_the_settings_with_wild_outcomes(name, settings):
    experts = {f"e{number}": Density.normal(number - 12.0, 0.01 * 1.5**number) for number in range(24)}
    outcomes = np.random.default_rng(4).standard_cauchy((30, 3)) ** 3
    forecasts = run(experts, outcomes, ("y", "a", "b"), filter=name, joint=True, draws=200, **settings)
    assert sum(path(forecasts, f"weight/{expert}") for expert in experts) == pytest.approx(1.0)
    assert np.isfinite([list(forecast.diagnostics.values()) for forecast in forecasts]).all()
    assert np.isfinite([forecast.summary_values() for forecast in forecasts[::10]]).all()
