import math

import numpy as np
import pytest
from scipy import stats

from tickcast.replay.evaluation import (
    christoffersen,
    independence,
    kupiec,
    pit_uniformity,
    shortfall_test,
    traffic_light,
)


def test_no_hit_in_250_days():
    hits = np.zeros(250, bool)
    ratio = -500 * math.log(0.99)
    assert kupiec(hits, 0.01)[:2] == pytest.approx((ratio, stats.chi2.sf(ratio, 1)))
    assert christoffersen(hits, 0.01).p_value == pytest.approx(0.99**250)
    assert independence(hits).reason == "no outcome follows a hit"
    assert shortfall_test(np.zeros(250), 2.0, 3.0).reason == "fewer than 5 hits"
    assert traffic_light(hits) == ("green", 0, "")


def test_one_hit_on_the_last_day():
    hits = np.arange(250) == 249
    assert kupiec(hits, 0.01).statistic == pytest.approx(2 * (math.log(0.4) + 249 * math.log(0.996 / 0.99)))
    assert christoffersen(hits, 0.01).statistic == pytest.approx(kupiec(hits, 0.01).statistic)
    assert independence(hits).reason == "no outcome follows a hit"


def test_200_hits_in_4000_do_not_underflow():
    hits = np.random.default_rng(0).permutation(4000) < 200
    assert kupiec(hits, 0.05).p_value == pytest.approx(1.0)
    assert kupiec(hits, 0.01).statistic == pytest.approx(2 * (200 * math.log(5) + 3800 * math.log(0.95 / 0.99)))
    transitions = stats.contingency.crosstab(hits[:-1], hits[1:]).count
    peer = stats.chi2_contingency(transitions, correction=False, lambda_="log-likelihood")
    assert independence(hits)[:2] == pytest.approx((peer.statistic, peer.pvalue))
    assert christoffersen(hits, 0.05).statistic == pytest.approx(peer.statistic)


def test_nothing_but_hits():
    assert kupiec(np.ones(50), 0.01).p_value < 1e-50
    assert independence(np.ones(50)).reason == "every outcome follows a hit"


def test_one_run_of_hits_is_one_event_at_a_horizon_of_60():
    hits = (np.arange(1000) // 40) == 7
    assert kupiec(hits, 0.01).p_value < 1e-6
    assert kupiec(hits, 0.01, 60).p_value > 0.5
    assert christoffersen(hits, 0.01, 60).p_value > 0.5
    assert kupiec(hits[:30], 0.01, 60).p_value == 1.0
    assert "do not overlap" in traffic_light(hits, 60).reason


@pytest.mark.parametrize("count", range(13))
def test_the_basel_zones_follow_the_binomial(count):
    below = stats.binom.cdf(count, 250, 0.01)
    hits = np.append(np.ones(20), np.arange(250) < count)
    assert traffic_light(hits).zone == ("green" if below < 0.95 else "yellow" if below < 0.9999 else "red")


def test_the_pit_test_matches_scipy():
    pits = np.random.default_rng(0).beta(1.15, 1.0, 300)
    peer = stats.kstest(pits, "uniform")
    assert pit_uniformity(pits)[:2] == pytest.approx((peer.statistic, peer.pvalue), rel=0.05)
