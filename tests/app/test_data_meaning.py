"""What the data means: refusals whose cure works, warnings that reach the caller, clocks, and data without times."""

import json
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import polars as pl
import pytest

from tests.support.reading import write
from tickcast import Observation, TickcastError, TickcastWarning, backtest, create_pipeline, read_events, sweep
from tickcast.backtesting import ReplayJob
from tickcast.config import load_config
from tickcast.connectors.files.data import open_data
from tickcast.engine.base.device import CPU
from tickcast.replay.driver import ReplayWindow
from tickcast.state.store import CheckpointStore

pytestmark = pytest.mark.filterwarnings("error::tickcast.TickcastWarning")

CONFIG = {"name": "p", "transform": "log_return", "models": {"combined": {"kind": "white_noise", "warm_up": 2}}}
DAYS = pd.bdate_range("2024-01-01", periods=60)
NOISE = np.random.default_rng(0).normal(size=60)
PRICES = pd.Series(100 * np.exp(0.01 * NOISE.cumsum()), DAYS, name="y")


def changed(places, value):
    prices = PRICES.copy()
    prices.iloc[places] = value
    return prices


def job_for(data, config=CONFIG, store=None, **settings):
    loaded = load_config(config, None, settings)
    return ReplayJob(loaded.pipelines, open_data(data, loaded.data), ReplayWindow(), CPU, store)


@pytest.mark.parametrize(
    ("values", "cause", "cure"),
    [
        (NOISE, "returns or P&L.*transform=none", {"transform": "none"}),
        (1e5 * NOISE + 1e5, "returns or P&L.*transform=none", {"transform": "none"}),
        (np.linspace(0.4, -0.2, 60) + NOISE / 100, "yield.*transform=diff", {"transform": "diff"}),
        (np.linspace(0.58, -0.01, 60) + NOISE / 1000, "in 2 of its 60.*transform=diff", {"transform": "diff"}),
        (-PRICES, "no positive values.*transform=diff", {"transform": "diff"}),
        (changed([5, 9, 30], 0), r"first on 2024-01-08.*data\.missing=\[0\]", {"data.missing": [0]}),
    ],
)
def test_a_target_that_is_no_price_is_refused_with_a_cure_that_works(values, cause, cure):
    data = pd.Series(values, DAYS, name="y")
    with pytest.raises(TickcastError, match=cause):
        backtest(CONFIG, data)
    result = backtest(CONFIG, data, settings=cure)
    assert result.forecasts["origin"].max() == DAYS[-1]
    assert result.forecasts["actual"].count() == len(result.forecasts) - 1 > 50


def test_only_the_data_before_the_end_can_be_refused():
    assert not job_for(PRICES).record()["warnings"]
    assert not backtest(CONFIG, changed(slice(50, None), -1), until=DAYS[49]).record["warnings"]


def test_a_target_that_never_moves_is_refused():
    with pytest.raises(TickcastError, match="never moves"):
        backtest(CONFIG, 0 * PRICES + 1)


def test_a_negative_price_is_named_with_its_date():
    with pytest.warns(TickcastWarning, match=r"y \(-37 on 2024-01-29\)") as caught:
        (warning,) = backtest(CONFIG, changed(20, -37)).record["warnings"]
    assert (warning["pipeline"], warning["series"], caught[0].filename) == ("p", "y", __file__)
    assert "-37 on 2024-01-29" in warning["text"]


def test_a_pipeline_that_is_fed_by_hand_warns_and_then_refuses():
    pipeline = create_pipeline(CONFIG, target="y")
    pipeline.feed(read_events(PRICES))
    for day in ("2024-04-01", "2024-04-02"):
        with pytest.warns(TickcastWarning, match=f"'y' is zero or less on {day}"):
            pipeline.feed([Observation("y", day, -1.0)])
    with pytest.raises(TickcastError, match=r"3 in 63 ticks.*transform=none"):
        pipeline.feed([Observation("y", "2024-04-03", -1.0)])


def split(ratio, first=30):
    return changed(slice(first, None), PRICES.iloc[first:] / ratio)


FILLED = PRICES.asfreq("D").ffill()
HOLIDAYS = pd.DataFrame({"close": changed([10, 40], np.nan).ffill(), "volume": changed([10, 40], 0)})


@pytest.mark.parametrize(
    ("data", "text"),
    [
        *((split(ratio), "split that was not adjusted for: y (2024-02-12)") for ratio in (3 / 2, 4 / 3, 5 / 4, 2 / 3)),
        (split(2, first=59), "split that was not adjusted for: y (2024-03-22)"),
        (PRICES.drop(DAYS[10:40]), "45 days, from 2024-01-12 to 2024-02-26"),
        (PRICES.set_axis(pd.date_range("2019-01-01", periods=60, freq="MS")).iloc[np.r_[:20, 32:60]], "396 days"),
        (
            FILLED,
            "days without trading repeat the last price, and count as days on which it did not move: y (2024-01-06)",
        ),
        (HOLIDAYS, "close (volume 0, from 2024-01-15)"),
        ((1 + NOISE / 100 + 0 * PRICES).rename("Return"), "named like returns"),
    ],
)
def test_what_looks_wrong_reaches_the_record(data, text):
    record = job_for(data).record()
    (warning,) = record["warnings"]
    assert text in warning["text"]
    assert any(text in note for note in record["notes"])


def test_a_crash_among_other_large_moves_is_no_split():
    crash = split(4 / 3)
    crash.iloc[31:] *= 1.1
    assert not job_for(crash).record()["warnings"]


def test_look_ahead_is_warned_of_only_where_the_clock_could():
    table = pd.DataFrame(
        {"y": PRICES, "cpi": pd.Series([1.0, 2.0, 4.0], pd.date_range("2024-01", periods=3, freq="MS"))}
    )
    reader = CONFIG | {"target": "y", "models": {"combined": {"kind": "dma", "always": ["cpi"]}}}
    nowcast = {"target": "cpi", "clock": {"kind": "release", "period": "1mo", "lags": {"cpi": "10d", "y": "0d"}}}
    nowcast["models"] = {"combined": {"kind": "midas", "indicators": ["y"]}}
    assert "may look ahead: cpi" in job_for(table, reader).record()["warnings"][0]["text"]
    for job in (job_for(table, target="y"), job_for(table, reader, **{"clock.period": "1mo"}), job_for(table, nowcast)):
        assert "look ahead" not in json.dumps(job.record())


def test_a_monthly_target_with_daily_predictors_gets_their_last_values():
    table = pd.DataFrame({"x": PRICES, "y": pd.Series([1.0, 2.0, 4.0], pd.date_range("2024-01", periods=3, freq="MS"))})
    reader = CONFIG | {"target": "y", "models": {"combined": {"kind": "dma", "always": ["x"]}}}
    assert job_for(table, reader).pipelines[0].config.clock == {"kind": "bars", "period": "1mo"}
    assert job_for(table, target="y").pipelines[0].config.clock == {"period": "1mo"}


@pytest.mark.parametrize(("settings", "period"), [({}, "1mo"), ({"defaults": "0.2"}, "1d")])
@pytest.mark.parametrize("news", [slice(None), slice(58, None), slice(59, None)])
def test_monthly_state_goes_on_with_its_own_clock(settings, period, news, tmp_path):
    monthly, store = PRICES.set_axis(pd.date_range("2019-01-01", periods=60, freq="ME")), CheckpointStore(tmp_path)
    first = job_for(monthly[:59], store=store, **settings)
    first.run()
    first.save_state()
    second = job_for(monthly[news], store=store)
    last = second.run().forecasts.iloc[-1]
    assert second.pipelines[0].config.identity()["clock.period"] == period
    assert last["sd"] == job_for(monthly, **settings).run().forecasts.iloc[-1]["sd"]


def test_warnings_outlast_the_data_that_gave_them(tmp_path):
    store = CheckpointStore(tmp_path / "state")
    first = job_for(changed(20, -37)[:50], store=store)
    first.run().write_tables(tmp_path)
    first.save_state()
    assert job_for(PRICES[50:], store=store).run(tmp_path).record["warnings"] == first.record()["warnings"]
    assert "never scored: y (1)" in job_for(PRICES[50:], store=store).run().record["warnings"][0]["text"]


@pytest.mark.parametrize("encoding", ["utf-16", "utf-16-le", "utf-8-sig", "cp1252"])
def test_a_config_in_any_usual_encoding(encoding, tmp_path):
    path = write(tmp_path / "my.toml", 'preset = "returns"\r\ntarget = "Nestlé"\r\n', encoding)
    assert load_config(path).pipelines[0].targets == ("Nestlé",)


@pytest.mark.parametrize("change", [{"name": "My forecast"}, {"models": {"My forecast": {"kind": "ewma"}}}])
def test_a_wrong_name_is_explained_in_words(change):
    with pytest.raises(TickcastError, match=r"letters .* Try 'My_forecast'"):
        load_config(CONFIG | change)


VALUES = PRICES.to_numpy()
POLARS = pl.DataFrame({"date": DAYS.date.tolist(), "y": VALUES})
DATED = {
    "polars": POLARS,
    "lazy polars": POLARS.lazy(),
    "arrow": POLARS.to_arrow(),
    "pieces": [PRICES[30:].to_frame(), POLARS[:30]],
    "filtered": PRICES.rename_axis("date").reset_index().set_axis(np.arange(60) * 3 + 2500),
    "dict of arrays": {"date": DAYS.to_numpy(), "y": VALUES},
    "dict of frames": {"y": PRICES.to_frame("Close")},
}
UNDATED = {
    "array": VALUES,
    "column": VALUES[:, None],
    "list": VALUES.tolist(),
    "series": pd.Series(VALUES),
    "frame": pd.DataFrame({"t": range(60), "y": VALUES}).set_index("t"),
    "polars": POLARS["y"],
    "pieces": [pd.Series(VALUES)[:30], pd.Series(VALUES)[30:]],
}


@pytest.mark.parametrize("form", DATED)
def test_tables_of_any_library_give_the_same_events(form):
    found = [(one.series, one.time, *one.values) for one in read_events(DATED[form])]
    assert found == [(("y",), day.value // 1000, price) for day, price in PRICES.items()]


@pytest.mark.parametrize("form", UNDATED)
def test_rows_without_times_are_days_from_1970(form):
    found = [(one.time // 86_400_000_000, *one.values) for one in read_events(UNDATED[form])]
    assert found == list(enumerate(VALUES))


def test_an_array_is_forecast_like_the_dated_series():
    dated, counted = (
        backtest(CONFIG, PRICES, start=DAYS[20], until=DAYS[50]),
        backtest(CONFIG, VALUES, start=20, until=50),
    )
    assert counted.forecasts["sd"].tolist() == dated.forecasts["sd"].tolist()
    assert "row n is dated" in counted.record["notes"][0]


def test_numbers_in_an_index_are_times_only_if_they_look_it():
    def first_year(index):
        return pd.Timestamp(next(read_events(pd.Series([1.0, 2.0], index))).time, unit="us").year

    assert [first_year(index) for index in ([1995, 1996], [20240102, 20240103], [2999, 3005])] == [1995, 2024, 1978]
    assert next(read_events(np.ones((3, 2)))).series == ("column_1", "column_2")


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (pd.Series(VALUES)[::-1], r"reset_index\(drop=True\)"),
        ([PRICES, VALUES], "number 2 has no times"),
        ([PRICES, 2 * PRICES], "give the columns different names"),
        ({"a": VALUES, "b": VALUES[1:]}, "the same length"),
        ([Observation("y", 0, 1.0)], "holds one of the type Observation"),
    ],
)
def test_data_that_cannot_be_lined_up_is_refused(data, cause):
    with pytest.raises(TickcastError, match=cause):
        read_events(data)


def test_a_sweep_takes_an_array_and_knows_when_it_has_changed(tmp_path):
    with ThreadPoolExecutor(1) as executor:
        for data in (VALUES, [POLARS[:30], POLARS[30:]]):
            grid = {"models.combined.warm_up": [2, 3]}
            assert len(sweep(CONFIG, data, grid, tmp_path, executor=executor).scores) == 2
    assert len(list((tmp_path / "runs").iterdir())) == 4


def test_a_monthly_target_on_a_quarterly_release_clock_is_a_warning():
    monthly = pd.DataFrame({"ip": 100.0 + np.arange(60)}, pd.date_range("2015-01-01", periods=60, freq="MS"))
    config = {
        "clock": {"kind": "release", "lags": {"ip": "15d"}},
        "models": {"combined": {"kind": "midas", "form": "ar"}},
    }
    with pytest.warns(TickcastWarning, match="ip has several values in one period.*clock.period"):
        backtest(config, monthly, target="ip")
