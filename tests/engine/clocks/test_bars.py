import numpy as np
import pandas as pd
import pytest

from tests.support import live
from tests.support.reading import opened
from tests.support.running import WHITE_NOISE, pipeline_of
from tickcast.connectors.memory_log import MemoryLog
from tickcast.engine.base.errors import TickcastError
from tickcast.engine.base.times import to_iso, to_time
from tickcast.engine.events import Frame, Idle, Observation
from tickcast.engine.models.checks import check_continuation, fingerprint
from tickcast.engine.pipeline import Pipeline
from tickcast.live.monitor import Monitor
from tickcast.live.runner import Runner
from tickcast.live.services import Services
from tickcast.live.settings import LiveSettings
from tickcast.live.streams import Feeder
from tickcast.state.checkpoint import Checkpoint
from tickcast.state.format import encode
from tickcast.state.store import CheckpointStore

MEASURES = ["open", "high", "low", "volume", "rv", "bv", "range"]
NEW_YORK = "America/New_York"


def clock_of(target="y", reads=(), **settings):
    pipeline = pipeline_of(target=target, clock={"kind": "bars", **settings})
    for series in reads:
        pipeline.features.get(series, ())
    return pipeline.clock


def bars(clock, events):
    ticks = [tick for event in [*events, Idle()] for tick in clock.accept(event)]
    return pd.DataFrame([tick.values for tick in ticks], [to_iso(tick.time) for tick in ticks])


def trades(stamps, prices=None):
    prices = range(1, len(stamps) + 1) if prices is None else prices
    return [Observation("y", stamp, price) for stamp, price in zip(stamps, prices, strict=True)]


def random_trades(count=600):
    random = np.random.default_rng(0)
    stamps = to_time("2024-07-01T19:00") + random.integers(0, 20, count).cumsum() * 1_000_000
    prices = 100 * np.exp(random.normal(0, 3e-4, count).cumsum())
    prices[::97] *= 1.1
    return [
        Frame(("y", "volume"), int(stamp), np.array([price, 10.0])) for stamp, price in zip(stamps, prices, strict=True)
    ]


def by_pandas(table):
    """One session's measures, from its open, high, low, close and volume."""
    sampled = np.log([table["open"].iloc[0], *table["close"].resample("5min").last().dropna()])
    sizes, high, low = abs(np.diff(sampled)), table["high"].max(), table["low"].min()
    variances = (sizes**2).sum(), np.pi / 2 * (sizes[1:] * sizes[:-1]).sum(), np.log(high / low) ** 2 / np.log(16)
    return [table["open"].iloc[0], high, low, table["volume"].sum(), *variances]


@pytest.mark.parametrize(
    ("name", "target", "calendar"),
    [
        ("spy_1min_2025-07", "close", "XNYS"),
        ("spy_trades_2013-10-07", "price", "XNYS"),
        ("btc_perp_1min_2022-01", "close", None),
    ],
)
def test_daily_measures_equal_a_pandas_computation(name, target, calendar, shared):
    path = shared / f"data/intraday/{name}.csv.gz"
    table = pd.read_csv(path, index_col=0, parse_dates=True).rename(columns=str.lower)
    if target == "price":
        table = table.assign(volume=table["size"], **dict.fromkeys(("open", "high", "low", "close"), table["price"]))
    if calendar:
        table = table.between_time("09:30", "16:00", inclusive="left").drop(
            pd.date_range("2025-07-03 13:00", "2025-07-04", freq="min"), errors="ignore"
        )
    names = [f"{target}.{measure}" for measure in MEASURES]
    source = opened(path, timezone=NEW_YORK if calendar else "UTC")
    found = bars(clock_of(target, names, calendar=calendar), source.events())
    expected = {str(day): by_pandas(own) for day, own in table.groupby(table.index.date)}
    assert list(found.index) == list(expected)
    np.testing.assert_allclose(found[names], list(expected.values()), rtol=1e-9)


def test_trades_become_bars_of_any_length():
    events = random_trades()
    table = pd.DataFrame(
        [event.values for event in events], pd.to_datetime([event.time for event in events], unit="us")
    )
    expected = (
        table[0].resample("90s", origin="epoch").ohlc().assign(volume=table[1].resample("90s", origin="epoch").sum())
    )
    found = bars(clock_of(reads=["open", "y.high", "low", "volume"], period="90s"), events)
    np.testing.assert_array_equal(found[["open", "y.high", "low", "y", "volume"]], expected.dropna())


def test_sessions_follow_daylight_saving_holidays_and_half_days():
    def closes(first, last):
        stamps = pd.date_range(first, last, freq="30min", tz=NEW_YORK, inclusive="left")
        return bars(clock_of(calendar="XNYS", period="3h"), trades(stamps, stamps.hour + stamps.minute / 60))[
            "y"
        ].to_dict()

    assert closes("2024-03-08", "2024-03-12") == {
        "2024-03-08T14:30:00": 12.0,
        "2024-03-08T17:30:00": 15.0,
        "2024-03-08T20:30:00": 15.5,
        "2024-03-11T13:30:00": 12.0,
        "2024-03-11T16:30:00": 15.0,
        "2024-03-11T19:30:00": 15.5,
    }
    assert closes("2024-07-03", "2024-07-05") == {"2024-07-03T13:30:00": 12.0, "2024-07-03T16:30:00": 12.5}


def test_a_session_keeps_its_own_date_and_its_lunch_break():
    sydney = trades(["2024-01-02T23:30", "2024-01-03T04:00"])
    assert bars(clock_of(calendar="XASX"), sydney)["y"].to_dict() == {"2024-01-03": 2.0}
    clock = clock_of(calendar="XHKG", period="1h")
    found = bars(clock, trades(["2024-01-03T03:45", "2024-01-03T04:30", "2024-01-03T05:10", "2999-01-03T05:10"]))
    assert found["y"].to_dict() == {"2024-01-03T03:30:00": 1.0, "2024-01-03T05:00:00": 3.0}
    assert clock.counts.total("outside_session") == 2


def test_a_week_leaves_the_nights_out_of_its_variance():
    stamps = ["2024-07-01T14:00", "2024-07-01T15:00", "2024-07-02T14:00", "2024-07-02T15:00"]
    found = bars(clock_of(reads=["y.rv"], calendar="XNYS", period="1w"), trades(stamps, np.exp([0, 0.1, 1, 1.2])))
    assert found["y.rv"].to_dict() == {"2024-07-01": pytest.approx(0.05)}


def test_a_daily_predictor_joins_its_session():
    events = [Observation("vix", "2024-07-01", 12.2), *trades(["2024-07-01T14:00"])]
    assert bars(clock_of(reads=["vix"], calendar="XNYS"), events).loc["2024-07-01"].to_dict() == {"vix": 12.2, "y": 1.0}


def test_a_lull_does_not_close_a_bar_but_its_end_does():
    clock = clock_of(period="5m")
    assert not [
        tick
        for event in [*trades(["2024-07-01T14:01"]), Idle(to_time("2024-07-01T14:04"))]
        for tick in clock.accept(event)
    ]
    assert clock.is_waiting
    assert len(list(clock.accept(Idle(to_time("2024-07-01T14:05"))))) == 1
    assert bars(clock, trades(["2024-07-01T14:03"])).empty
    assert clock.counts.total("late") == 1


@pytest.mark.parametrize(("settings", "first"), [({"input_bars": "1m"}, "14:00"), ({"stamped": "end"}, "14:01")])
def test_a_bar_closes_with_its_last_part_if_that_can_be_known(settings, first):
    clock = clock_of(period="5m", **settings)
    closed = [
        list(clock.accept(event)) for event in trades(pd.date_range(f"2024-07-01 {first}", periods=10, freq="min"))
    ]
    assert [[tick.values["y"] for tick in ticks] for ticks in closed] == [[], [], [], [], [5], [], [], [], [], [10]]


def test_within_the_grace_a_trade_out_of_order_joins_its_own_bar():
    events = trades(["2024-07-01T14:00:30", "2024-07-01T14:01:01", "2024-07-01T14:00:10"], [5, 6, 9])
    found = bars(clock_of(reads=["open", "high"], period="1m", grace="5s"), events)
    assert found[["open", "high", "y"]].to_numpy().tolist() == [[9, 9, 5], [6, 6, 6]]


def test_the_filter_drops_a_lone_print_and_takes_a_true_jump_one_print_late():
    prices = [100, 100.1, 89, 100.2, 110, 110.1, 110.2]
    clock = clock_of(period="1m", bad_print=1.0)
    found = bars(clock, trades(pd.date_range("2024-07-01", periods=7, freq="min"), prices))
    assert found["y"].tolist() == [100, 100.1, 100.2, 110.1, 110.2]
    assert clock.counts.total("bad_print") == 2


def test_the_filter_removes_the_bad_prints_of_real_bars(shared):
    source = opened(shared / "data/intraday/spy_1min_2025-07.csv.gz")
    raw, clean = (
        bars(clock_of("close", ["low"], period="1m", bad_print=limit), source.events()) for limit in (None, 1.0)
    )
    assert abs(np.log(raw["close"]).diff()).max() > 0.1
    assert abs(np.log(clean["close"]).diff()).max() < 0.015
    assert np.log(clean["close"] / clean["low"]).max() < 0.015
    assert len(raw) - len(clean) < 15


def test_several_instruments_each_get_their_bar():
    clock = pipeline_of(target="*", clock={"kind": "bars", "period": "1m"}).clock
    events = [
        Observation(name, f"2024-07-01T14:00:{second}", second)
        for name, second in zip("abab", range(10, 14), strict=True)
    ]
    assert bars(clock, events).iloc[0].to_dict() == {"a": 12, "b": 13}


def test_it_goes_on_the_same_after_a_checkpoint_and_never_looks_ahead(tmp_path):
    clock = {"kind": "bars", "period": "3m", "sampling": "30s", "calendar": "XNYS", "bad_print": 1.0, "grace": "20s"}
    pipeline, events = pipeline_of({"combined": WHITE_NOISE}, target="y.rv", clock=clock), random_trades()
    check_continuation(pipeline.config, events, range(3, 600, 47))
    first = pipeline.feed(events[:195])
    CheckpointStore(tmp_path).save(Checkpoint.of(pipeline))
    resumed = CheckpointStore(tmp_path).latest("pipeline").resume(pipeline.config, pipeline.device)
    whole = fingerprint(Pipeline(pipeline.config).feed(events))
    assert fingerprint(first + resumed.feed(events[195:])) == whole
    assert 5 < len(fingerprint(first)) < len(whole)


def test_a_live_run_publishes_the_bars_of_a_replay(tmp_path):
    config, events = (
        live.config_of(target="y.rv", clock={"kind": "bars", "period": "2m", "sampling": "10s"}),
        random_trades(),
    )
    log, settings = MemoryLog(), LiveSettings()
    log.create(settings.topics.to_create([config.name]))
    Feeder(log, settings).publish(events)
    runner = Runner(Services(log, CheckpointStore(tmp_path), settings, Monitor()), config)
    for _ in range(50):
        runner.step(0)
    assert live.published(log, settings) == live.expected(config, events) != {}


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"calendar": "XNYZ"}, "Did you mean"),
        ({"sampling": "0s"}, "longer than 0"),
        ({"period": "5m", "input_bars": "2m"}, "whole number"),
    ],
)
def test_wrong_settings_are_refused(settings, message):
    with pytest.raises(TickcastError, match=message):
        clock_of(**settings)


@pytest.mark.parametrize(
    "settings",
    [
        {"period": "1m", "sampling": "25s"},
        {"period": "2m", "grace": "90s"},
        {"period": "7m", "calendar": "XNYS"},
        {"period": "1d", "calendar": "XNYS", "sampling": "7m"},
    ],
)
def test_the_shortcut_for_trades_changes_nothing(settings):
    """A frame of one series never takes it."""
    random = np.random.default_rng(0)
    times = to_time("2024-01-02T20:40") + (random.exponential(2e6, 1500).cumsum() // 1e6 * 1e6).astype(int)
    times -= (random.random(1500) < 0.05) * random.integers(0, 200e6, 1500)
    prices = np.where(random.random(1500) < 0.02, np.inf, 100 + random.normal(size=1500))
    names = random.choice(["y", "y", "y", "x", "y.open", "y.volume"], 1500).tolist()
    quick, plain = (clock_of(reads=["x", *(f"y.{one}" for one in MEASURES)], **settings) for _ in range(2))
    taken = []
    for name, time, price in zip(names, times.tolist(), prices.tolist(), strict=True):
        ticks = [
            tick for left in quick.skim([Observation(name, time, price)], taken.append) for tick in quick.accept(left)
        ]
        assert ticks == list(plain.accept(Frame([name], time, [price])))
        assert repr((quick.bars, quick.event_time)) == repr((plain.bars, plain.event_time))
    assert len(taken) > 100
    assert quick.counts.by_cause == plain.counts.by_cause
    events = list(map(Observation, names, times.tolist(), prices.tolist()))
    at_once, as_frames = (pipeline_of(clock={"kind": "bars", **settings}) for _ in range(2))
    at_once.feed(events)
    as_frames.feed(Frame([one.series], one.time, [one.value]) for one in events)
    assert encode(Checkpoint.of(at_once)) == encode(Checkpoint.of(as_frames))
