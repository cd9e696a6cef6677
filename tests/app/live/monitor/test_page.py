import pytest
from playwright.sync_api import expect

from tests.support.browser import open_page  # noqa: F401
from tests.support.live import config_of, days
from tests.support.monitoring import commit, worker_with
from tickcast.engine.base.times import to_iso
from tickcast.engine.models.checks import published
from tickcast.engine.models.diagnostics import Diagnostics
from tickcast.engine.pipeline import Pipeline
from tickcast.live.monitor.server import MonitorServer

pytestmark = pytest.mark.xdist_group("live_page")
expect.set_options(timeout=30_000)

HOSTILE = "<script>alert(1)</script><img src=x onerror=alert(2)>&horizon=#"


def test_the_page_follows_a_pipeline_by_itself_and_says_when_the_worker_is_gone(open_page):  # noqa: F811
    pipeline, events = Pipeline(config_of()), days(61)
    worker = worker_with(pipeline)
    with MonitorServer(worker, "127.0.0.1", 0) as server:
        visit = open_page(server.url)
        page = visit.page
        expect(page.locator("#empty")).to_contain_text("No forecast yet")
        commit(worker, pipeline, events[:60])
        expect(page.locator("#fan .point")).to_have_count(58)
        expect(page.locator("#diagnostics")).to_contain_text("early")
        one_ahead, three_ahead = published(commit(worker, pipeline, events[60:]))
        expect(page.locator("#when")).to_contain_text(f"up to {to_iso(events[60].time)}")
        expect(page.locator("#for")).to_have_text(f"{to_iso(one_ahead.outcome_time)} (1 day ahead)")
        var = page.locator("#figures div", has_text="VaR 1%").locator("dd")
        expect(var).to_have_text(f"{one_ahead.summary()['var_01']:#.3g}")
        page.select_option("#horizon", "3")
        expect(page.locator("#for")).to_contain_text("3 days ahead")
        expect(var).to_have_text(f"{three_ahead.summary()['var_01']:#.3g}")
        worker.snapshot("p", saved=False)
        expect(page.locator("#problems")).to_have_text("p: snapshots failing")
        assert visit.problems == []
    expect(page.locator("#health")).to_have_text("offline")
    page.close()


def test_500_targets_can_be_searched_and_their_names_stay_text(open_page):  # noqa: F811
    series = [HOSTILE, "=1+1", *(f"S{number}" for number in range(498))]
    pipeline = Pipeline(config_of(target="*", horizons=[1]))
    worker, results = worker_with(pipeline), pipeline.feed(days(8, series))
    for batch in results[-1].forecast_batches:
        batch.diagnostics = Diagnostics.of([{f"weight/{HOSTILE}": 1.0, "ess": float("nan")}] * len(series))
    worker.committed(pipeline, results, 8, 0.0)
    worker.failed("other", HOSTILE)
    with MonitorServer(worker, "127.0.0.1", 0) as server:
        visit = open_page(server.url)
        page, rows = visit.page, visit.page.locator("#targets tr")
        expect(rows).to_have_count(500)
        page.click("[data-order=var_01]")
        riskiest = max(results[-1].forecasts, key=lambda forecast: forecast.summary()["var_01"])
        rows.first.click()
        expect(page.locator("#target")).to_have_text(riskiest.pipeline.removeprefix("p/"))
        page.fill("#search", "ONERROR")
        expect(rows).to_have_count(1)
        rows.first.click()
        for place in ("#target", "#diagnostics", "#pipelines"):
            expect(page.locator(place)).to_contain_text(HOSTILE)
        assert page.locator("body img, body script").count() == 0
        assert visit.problems == []
        page.close()
