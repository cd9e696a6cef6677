import numpy as np
import pandas as pd
import pytest

from tickcast import TickcastError, evaluation

HITS = np.random.default_rng(0).random(300) < 0.05
PITS = np.random.default_rng(0).random(300)
KEY = pd.DataFrame({"pipeline": ["p"], "model": "combined", "horizon": 1, "origin": "2024-01-01"})
BARE = KEY.assign(outcome_time="2024-01-02", actual=1)


def test_missing_outcomes_do_not_turn_the_light_red():
    assert evaluation.traffic_light([0.0] * 250 + [np.nan] * 10) == ("green", 0, "")
    assert evaluation.traffic_light([0.0] * 249 + [np.nan] * 10).reason == "fewer than 250 outcomes"


@pytest.mark.parametrize("overlap", [1, 3])
@pytest.mark.parametrize(
    ("test", "values", "others"),
    [
        (evaluation.kupiec, HITS, (0.05,)),
        (evaluation.independence, HITS, ()),
        (evaluation.christoffersen, HITS, (0.05,)),
        (evaluation.pit_uniformity, PITS, ()),
        (evaluation.shortfall_test, np.log(PITS), (2.0, 3.0)),
    ],
)
def test_missing_outcomes_are_left_out(test, values, others, overlap):
    padded = [None] * 6 + values.tolist() + [None] * 10
    expected = test(values, *others, overlap)
    assert not expected.reason
    for form in (padded, np.array(padded, float), pd.Series(padded).convert_dtypes()):
        assert test(form, *others, overlap) == expected


def test_hits_on_either_side_of_a_gap_are_no_run():
    assert evaluation.independence([0, 0, 1, np.nan, 1, 0]) == evaluation.independence([0, 0, 1, 0])


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: evaluation.kupiec([0.3, -1.2], 0.01), "true, false or missing"),
        (lambda: evaluation.kupiec(["no", "no"], 0.01), "must be numbers"),
        (lambda: evaluation.kupiec(HITS.reshape(-1, 2), 0.01), "flat list"),
        (lambda: evaluation.kupiec(HITS, "1%"), "between 0 and 1"),
        (lambda: evaluation.kupiec(HITS, 0.01, 2.5), "whole number"),
        (lambda: evaluation.traffic_light(HITS, 0), "at least 1"),
        (lambda: evaluation.pit_uniformity(100 * PITS), "from 0 to 1"),
        (lambda: evaluation.shortfall_test(PITS, -2.3, -2.7), "positive for a loss"),
        (lambda: evaluation.shortfall_test(PITS, [1, 2], 3), "one for each"),
        (lambda: evaluation.model_confidence_set(PITS.reshape(-1, 2), draws=0), "draws"),
        (lambda: evaluation.robust_variance([]), "at least 2"),
        (lambda: evaluation.score_table("forecasts.csv"), "not a str"),
        (lambda: evaluation.score_table(KEY), "outcome_time, actual"),
        (lambda: evaluation.score_table(BARE), "a column of numbers named"),
        (lambda: evaluation.cumulative_scores(BARE, "logscore"), "Did you mean 'log_score'"),
        (lambda: evaluation.cumulative_scores(BARE, reference="combind"), "Did you mean 'combined'"),
    ],
)
def test_a_wrong_argument_is_named(call, cause):
    with pytest.raises(TickcastError, match=cause):
        call()
