import subprocess
import time

import numpy as np
import pytest

from tests.conftest import unavailable
from tests.support.live import MODELS, Rig, config_of, days
from tests.support.monitoring import Scrape, commit, worker_with
from tests.support.running import daily, pipeline_of, scores_of
from tickcast.engine.base.times import SECOND
from tickcast.engine.models.checks import published
from tickcast.engine.models.diagnostics import Diagnostics
from tickcast.engine.pipeline import STAGES, Pipeline
from tickcast.live.monitor.metrics import MAX_COMPONENTS, MAX_TARGETS

HOSTILE = ('<script>alert("x")</script>', "=1+1", 'a"} 1\nb\\')


def test_the_models_health_is_that_of_the_last_250_published_forecasts():
    values = np.random.default_rng(1).standard_t(3, 400)
    values[380] = np.nan
    pipeline = pipeline_of(MODELS)
    worker = worker_with(pipeline)
    results = commit(worker, pipeline, list(daily(y=values, other=np.ones(400))))
    scores = [score for score in scores_of(results) if not np.isnan(score.actual)]
    hits = [score.actual < -score.forecast.summary()["var_05"] for score in scores]
    scrape = Scrape.of(worker)
    assert scrape.value("window_outcomes", target="y", horizon="1") == 250
    assert scrape.value("log_score", model="combined") == pytest.approx(np.mean([s.log_score for s in scores[-250:]]))
    assert scrape.value("var_hit_ratio", level="0.05") == pytest.approx(np.mean(hits[-250:]))
    assert scrape.value("var_hits_total", level="0.05") == sum(hits) > sum(hits[-250:]) > 0
    assert scrape.value("outcomes_total") == len(scores)
    assert scrape.value("weight", component="late") == published(results)[-1].diagnostics["weight/late"]


def test_a_target_that_is_no_price_is_logged_and_counted(caplog):
    pipeline = pipeline_of(transform="log_return")
    worker, events = worker_with(pipeline), list(daily(y=[5, -1, 5, -1, -1]))
    for some, expected in ((events[:1], (0, 0)), (events[1:3], (1, 0)), (events[3:], (3, 1))):
        commit(worker, pipeline, some)
        scrape = Scrape.of(worker)
        assert (scrape.value("target_values_skipped_total"), scrape.value("targets_not_prices")) == expected
    assert caplog.text.count("'y' is zero or less on") == 3


def test_a_live_pipeline_reports_its_feed(tmp_path):
    rig, events = Rig(tmp_path, snapshot_every="1s"), days(10)
    rig.reports = worker = worker_with()
    rig.restart()
    rig.send([*events, events[2], b"\xc1 garbage", None])
    rig.run(5)
    scrape = Scrape.of(worker)
    assert (scrape.value("ticks_total"), scrape.value("messages_total")) == (10, 13)
    assert scrape.value("set_aside_total", cause="late") == 1
    assert scrape.value("set_aside_total", cause="failed_fit") == 0
    assert {one.labels["cause"] for one in scrape.all("rejected_messages_total") if one.value} == {
        "malformed",
        "tombstone",
        "too_late",
    }
    assert scrape.value("consumer_lag_messages") == 0 and scrape.value("pipeline_info", device="cpu") == 1
    assert scrape.value("origin_timestamp_seconds") == events[-1].time / SECOND
    assert scrape.value("snapshots_total", result="saved") >= 1
    assert scrape.value("pipeline_state", state="running") == scrape.value("ready") == 1
    assert [scrape.value("stage_duration_seconds_count", stage=stage) for stage in STAGES] == [10] * len(STAGES)


def test_a_full_disk_shows_while_the_feed_goes_on(tmp_path):
    (tmp_path / "p").touch()  # where the pipeline's folder should be
    rig = Rig(tmp_path, snapshot_every="1s")
    rig.reports = worker = worker_with()
    rig.restart()
    rig.send(days(10))
    rig.run(5)
    scrape = Scrape.of(worker)
    assert scrape.value("snapshots_total", result="failed") > scrape.value("snapshots_total", result="saved") == 0
    assert scrape.value("ticks_total") == 10 and scrape.value("ready") == 1


@pytest.mark.parametrize("named", [False, True])
def test_many_targets_are_pooled_so_labels_do_not_grow_with_the_feed(named):
    def scrape_with(count):
        series = [f"s{number}" for number in range(count)]
        pipeline = Pipeline(config_of(target=series if named else "*"))
        worker = worker_with(pipeline)
        return scores_of(commit(worker, pipeline, days(12, series))), Scrape.of(worker)

    (_, few), (scores, many) = scrape_with(MAX_TARGETS + 1), scrape_with(3 * MAX_TARGETS)
    assert len(many.samples) == len(few.samples)
    mean = np.mean([score.log_score for score in scores if score.forecast.horizon == 1])
    assert many.value("log_score", target="*", horizon="1") == pytest.approx(mean)


def test_a_models_components_are_capped():
    pipeline = Pipeline(config_of(horizons=[1]))
    worker, results = worker_with(pipeline), pipeline.feed(days(9))
    figures = {f"incompleteness/{n}": 0.5 for n in range(99)} | {"ess": 7.0, "other/x": 1.0}
    results[-1].forecast_batches[-1].diagnostics = Diagnostics.of([figures])
    worker.committed(pipeline, results, 9, 0.0)
    scrape = Scrape.of(worker)
    assert len(scrape.all("incompleteness")) == MAX_COMPONENTS and scrape.value("effective_sample_size") == 7


def test_names_stay_text_and_promtool_finds_nothing_against_convention():
    pipeline = Pipeline(config_of(target=HOSTILE))
    worker = worker_with(pipeline)
    commit(worker, pipeline, days(12, HOSTILE))
    assert {sample.labels["target"] for sample in Scrape.of(worker).all("log_score")} == set(HOSTILE)
    try:
        done = subprocess.run(["promtool", "check", "metrics"], input=worker.exporter.text(), capture_output=True)
    except FileNotFoundError:
        unavailable("promtool is not on the PATH")
    assert done.returncode == 0, done.stderr


def test_a_released_pipeline_leaves_no_gauge_and_keeps_its_window_for_its_return():
    pipeline = Pipeline(config_of(horizons=[1]))
    worker = worker_with(pipeline)
    scored = len(scores_of(commit(worker, pipeline, days(12))))
    worker.released("p")
    assert not Scrape.of(worker).all("last_tick_timestamp_seconds")
    worker.recovering("p")
    assert Scrape.of(worker).value("window_outcomes") == scored


def test_readiness_follows_the_group_and_each_pipeline():
    pipeline, worker = Pipeline(config_of()), worker_with()
    assert worker.why_not_ready() == []  # a stand-by
    worker.recovering("p")
    assert worker.why_not_ready() == ["pipeline p: recovering"]
    worker.running(pipeline)
    worker.joined(False)
    assert worker.why_not_ready() == ["not in its consumer group"]
    worker.joined(True)
    worker.failed("p", "why")
    assert (worker.why_not_ready(), worker.why_unhealthy()) == (["pipeline p: failed"], [])


def test_health_names_what_is_stuck_and_recovery_is_timed_across_retries(monkeypatch):
    now = [0.0]
    monkeypatch.setattr(time, "monotonic", lambda: now[0])
    busy, stuck, broken = (Pipeline(config_of(name)) for name in ("busy", "stuck", "broken"))
    worker = worker_with(busy, stuck, broken, stuck_after="10s")
    worker.failed("broken", "why")
    now[0] = 11.0
    busy.feed(days(1))
    assert worker.why_unhealthy() == ["the worker has been stuck for 11 s", "pipeline stuck has been stuck for 11 s"]
    worker.beat()
    for now[0] in (12.0, 15.0):
        worker.recovering("stuck")
    worker.running(stuck)
    assert worker.why_unhealthy() == []
    assert Scrape.of(worker).value("recovery_duration_seconds", pipeline="stuck") == 3
