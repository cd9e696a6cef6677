import numpy as np
import pytest

from tests.support.running import WHITE_NOISE, daily, pipeline_of, scores_of
from tickcast import Idle, Observation, TickcastError
from tickcast.engine.base.times import DAY
from tickcast.engine.models.checks import SERIES, check_continuation, fingerprint, frames, published, sample_data

POOLED = {
    "noise": WHITE_NOISE,
    "ar": {"kind": "dma", "lags": 1, "optional": ["x1"], "report": False},
    "combined": {"kind": "pool", "inputs": ["noise", "ar"]},
}


def test_a_forecast_waits_for_its_own_outcome():
    pipeline = pipeline_of(horizons=[3, 1])
    scores = scores_of(pipeline.feed(daily(y=np.arange(20))))
    assert len(scores) == 18 + 16
    for score in scores:
        assert score.outcome_time == score.forecast.origin + score.forecast.horizon * DAY
        assert score.actual == pytest.approx(2 * score.forecast.density.mean + score.forecast.horizon)
    assert sorted(forecast.horizon for forecast in pipeline.waiting()) == [1, 3, 3, 3]


def test_a_cumulative_outcome_is_the_return_over_the_whole_span_gaps_included():
    prices = np.array([100, 101, 99, 102, np.nan, 104, 103, 108])
    pipeline = pipeline_of(POOLED, transform="log_return", horizons=[3], cumulative=True)
    first = scores_of(pipeline.feed(daily(y=prices, x1=np.ones(8))))[0]
    assert first.actual == pytest.approx(100 * np.log(104 / 99))


def test_a_missing_outcome_is_reported_without_scores():
    (score,) = pipeline_of(POOLED).feed([*daily(y=[1, 2, np.nan], x1=[1, 1, 1]), Idle()])[-1].scores[-1:]
    assert np.isnan([score.actual, score.log_score, score.crps, score.pit]).all()


def test_batches_single_observations_and_settling_change_nothing():
    events = frames(sample_data(120))
    expected = fingerprint(pipeline_of(POOLED).feed([*events, Idle()]))
    pipeline, results = pipeline_of(POOLED), []
    for frame in events:
        for series, value in reversed(list(zip(frame.series, frame.values, strict=True))):
            results += pipeline.feed([Observation(series, frame.time, value)])
            pipeline.settle()
    assert fingerprint(results + pipeline.feed([Idle()])) == expected


def test_each_of_many_targets_gets_the_forecasts_it_would_get_alone():
    values = sample_data(100)
    values[:30, 3] = np.nan  # a new listing
    events = [*frames(values), Idle()]
    together = published(pipeline_of(target="*").feed(events))
    assert {forecast.pipeline for forecast in together} == {f"pipeline/{name}" for name in SERIES}
    ours = {one.origin: one.density.moments() for one in together if one.pipeline == "pipeline/x3"}
    alone = {one.origin: one.density.moments() for one in published(pipeline_of(target="x3").feed(events))}
    assert len(alone) > 60
    assert alone.items() <= ours.items()
    check_continuation(pipeline_of(POOLED, target="*").config, events, (10, 60))


def test_a_series_with_variance_100_has_sd_10_and_its_intervals_cover():
    y = np.random.default_rng(0).normal(5, 10, 4000)
    scores = scores_of(pipeline_of(POOLED).feed(daily(y=y, x1=np.roll(y, 50))))[200:]
    summaries = [score.forecast.summary() for score in scores]
    assert np.mean([summary["sd"] for summary in summaries]) == pytest.approx(10, abs=0.3)
    covered = [one["q05"] < score.actual < one["q95"] for one, score in zip(summaries, scores, strict=True)]
    assert np.mean(covered) == pytest.approx(0.9, abs=0.015)


def test_var_and_es_come_at_the_configured_levels_and_are_positive_for_a_loss():
    forecast = published(pipeline_of(levels=[0.025]).feed(daily(y=[-1, 1])))[0]
    assert forecast.summary() == pytest.approx(
        {"mean": 0, "sd": 1, "q01": -2.3263, "q05": -1.6449, "q50": 0, "q95": 1.6449, "q99": 2.3263}
        | {"var_01": 2.3263, "var_025": 1.96, "var_05": 1.6449, "es_01": 2.6652, "es_025": 2.3378, "es_05": 2.0627},
        abs=1e-4,
    )


def test_calibration_brings_a_wrong_models_hits_to_their_level_and_leaves_its_quantiles():
    y = np.random.default_rng(1).laplace(size=12_000) * np.linspace(1, 3, 12_000)
    scores = scores_of(pipeline_of().feed(daily(y=y)))
    raw, one, five = np.mean(
        [
            [score.actual < summary["q01"], score.actual < -summary["var_01"], score.actual < -summary["var_05"]]
            for score in scores
            if (summary := score.forecast.summary())
        ],
        axis=0,
    )
    assert raw > 0.035
    assert (one, five) == pytest.approx((0.01, 0.05), abs=0.004)


def test_a_pipeline_without_a_target_says_so():
    with pytest.raises(TickcastError, match="no target"):
        pipeline_of(target=[])
