import numpy as np

from tests.support.live import config_of, days
from tickcast.engine.pipeline import Pipeline
from tickcast.live.monitor.history import WINDOW, History, RingBuffer


def test_a_ring_keeps_each_targets_last_rows_as_more_targets_join():
    random, ring, kept = np.random.default_rng(0), RingBuffer(2), [[] for _ in range(5)]
    for step in range(2 * WINDOW):
        targets = np.flatnonzero(random.random(1 + step // 120) < 0.8)
        if targets.size:
            ring.add(targets, rows := random.normal(size=(targets.size, 2)))
            for target, row in zip(targets, rows, strict=True):
                kept[target].append(row)
    counts, sums = ring.totals()
    for target, rows in enumerate(kept):
        assert np.array_equal(ring.rows(target), rows[-WINDOW:])
        assert counts[target] == len(rows[-WINDOW:])
        assert np.allclose(sums[target], np.sum(rows[-WINDOW:], axis=0))
    assert ring.rows(9).shape == (0, 2)


def test_a_target_without_a_forecast_keeps_its_last_one():
    first, second, third = Pipeline(config_of(target=["y", "z"], horizons=[1])).feed(days(12, "yz"))[-3:]
    history = History(first.forecasts[0].levels)
    for result, present in ((first, [True, True]), (second, [True, False])):
        history.add_forecasts(result.forecast_batches[0], np.array(present))
    assert [history.headlines()[row].origin for row in (0, 1)] == [second.time, first.time]
    assert history.latest(1)[1].summary == first.forecasts[1].summary_values()
    assert history.diagnostics["combined"].row(1) == first.forecasts[1].diagnostics
    history.add_forecasts(third.forecast_batches[0], np.array([True, True]))
    assert history.headlines()[1].origin == history.latest(1)[0].origin == third.time
