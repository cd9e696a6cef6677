# ruff: noqa: F811
import tomllib
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import tickcast
from tests.replay.examples import CONFIG, SHOCKS, forecast_table, prices, run  # noqa: F401
from tickcast.engine.models import registry
from tickcast.replay.latest import latest_forecasts
from tickcast.replay.scoreboard import print_scoreboard
from tickcast.replay.verdict.judgement import Judgement, summarise

MOODS = np.repeat([0.5, 2.0] * 10, 50)
PAUSING = """
name = "small"
transform = "log_return"
models.combined = { kind = "pausing" }
"""


class Pausing(tickcast.Expert):
    """Has no forecast before its third tick, nor after a return of zero."""

    state_fields = ("ticks",)

    def __init__(self, settings, context):
        super().__init__(settings, context)
        self.target, self.ticks = context.feature(), 0

    def update(self, tick):
        self.ticks += 1

    def predict(self, horizon):
        return tickcast.Prediction(tickcast.Density.normal(0, 1)) if self.ticks > 2 and self.target.value else None


def case_of(table, inputs=(), transform="log_return", warnings=()):
    config = {"name": "small", "target": ["y"], "transform": transform, "cumulative": False, "clock.kind": "period"}
    config |= {"clock.period": "1d", "models.combined.inputs": inputs}
    record = {"pipelines": {"small": {"config": config}}, "warnings": warnings}
    return tickcast.Backtest.of([table], [], record).assessment.cases[0]


@pytest.mark.parametrize(
    ("sds", "headline"),
    [
        ({"combined": 1.0, "wide": 2.0, "narrow": 0.6}, "Yes: better than every benchmark"),
        ({"combined": 1.0, "wide": 2.0, "close": 1.01}, "Partly: clearly better than 1 of 2 other models"),
        ({"combined": 1.0, "close": 1.01}, "Not clearly: no significant difference"),
        ({"combined": 1.5, "wide": 3.0, "right": 1.0}, "No: worse than right"),
        ({"combined": 1.0, "same": 1.0}, "Too little evidence to tell"),
        ({"combined": 1.0}, "There is no benchmark"),
    ],
)
def test_the_verdict_on_accuracy(sds, headline):
    assert case_of(forecast_table(SHOCKS, **sds)).accuracy.headline == headline


@pytest.mark.parametrize(
    ("outcomes", "sd", "on_var", "on_intervals"),
    [
        (SHOCKS * MOODS, MOODS, "Yes: it passes every backtest", "Yes: they pass every backtest"),
        (SHOCKS, 0.7, "No: it understates risk", "No: they are too narrow"),
        (SHOCKS, 1.4, "No: it overstates risk", "No: they are too wide"),
        (np.where(SHOCKS < -2.33, 2 * SHOCKS, SHOCKS), 1.0, "Partly: expected shortfall is too low", "Yes"),
        (np.where(abs(SHOCKS) < 1, 0.01, SHOCKS), 1.0, "Yes", "Partly: the shape is off"),
        (np.sort(SHOCKS[:250]).tolist() * 4, 1.0, "Partly: hits come in runs", "Yes"),
        (np.sort(SHOCKS[:250])[np.arange(2000) * 19 % 250], 1.0, "Mostly: hits keep oddly apart", "Yes"),
        (SHOCKS[:20], 1.0, "Too few outcomes to tell", "Too few outcomes to tell"),
        (SHOCKS[:250], 1.0, "Not proven: some tests lack the outcomes", "Yes"),
    ],
)
def test_the_verdict_on_calibration(outcomes, sd, on_var, on_intervals):
    table = forecast_table(outcomes, combined=sd)
    assert case_of(table).calibration.headline.startswith(on_var)
    assert case_of(table, transform="log").calibration.headline.startswith(on_intervals)


@pytest.mark.parametrize(
    ("sds", "headline"),
    [
        ({"combined": 1.0, "part": 2.0}, "Yes: better than every benchmark and its best input"),
        ({"combined": 1.0, "part": 1.01}, "Partly: it beats the benchmarks, but not its own input part"),
        ({"combined": 1.5, "part": 1.0}, "No: worse than part"),
    ],
)
def test_inputs_are_told_from_benchmarks(sds, headline):
    case = case_of(forecast_table(SHOCKS, wide=3.0, **sds), inputs=["part"])
    assert case.accuracy.headline == headline
    assert [row["role"] for row in case.scores] == ["published", "input", "benchmark"]


def test_the_best_input_is_compared_even_if_it_is_not_reported():
    models = {"combined": {"kind": "pool", "method": "equal", "inputs": ["good", "poor"]}}
    models |= {"good": {"kind": "white_noise"}, "poor": {"kind": "ewma", "decay": 0.5, "minimum": 5}}
    config, hidden = {"transform": "log_return", "models": models}, {"models.good.report": False}
    shown = tickcast.backtest(config, prices(), target="a").scores.set_index("model")
    backtest = tickcast.backtest(config, prices(), target="a", settings=hidden | {"models.poor.report": False})
    assert set(backtest.forecasts["model"]) == {"combined"}
    assert backtest.scores["model"].tolist() == ["combined", "good"]
    figures = ["n", "log_score", "gap_log_score", "dm_p_log_score"]
    assert backtest.scores.iloc[1][figures].tolist() == pytest.approx(shown.loc["good", figures].tolist())
    assert "its best input, good" in backtest.assessment.verdict.judgements[0].detail


@pytest.mark.parametrize(
    ("sds", "headline"),
    [
        ({"combined": MOODS, "flat": 1.46}, "Yes: a lower loss than every benchmark"),
        ({"combined": 1.46, "right": MOODS}, "No: a higher loss than right"),
        ({"combined": MOODS, "close": 1.01 * MOODS}, "Not clearly: no significant difference"),
    ],
)
def test_var_is_judged_by_its_loss(sds, headline):
    assert case_of(forecast_table(SHOCKS * MOODS, **sds)).var_accuracy.headline == headline


@pytest.mark.parametrize(("series", "tone"), [("y", "caution"), (None, "caution"), ("other", "good")])
def test_a_warning_on_the_data_leaves_no_green(series, tone):
    table = forecast_table(SHOCKS * MOODS, combined=MOODS, flat=1.46)
    case = case_of(table, warnings=[{"pipeline": "small", "series": series, "text": "It looks wrong."}])
    assert [one.tone for one in case.judgements] == [tone] * 3


@pytest.mark.parametrize(("outcome", "headline"), [(0.5, "In doubt: some outcomes"), (-26.0, "No: a large loss had")])
def test_an_outcome_without_a_forecast_counts_against_the_verdict(outcome, headline):
    case = case_of(forecast_table([0.3, *SHOCKS, outcome], combined=[np.nan, *np.ones(1000), np.nan]))
    assert case.calibration.headline.startswith(headline)
    assert (case.published["n"], case.published["no_forecast"]) == (1000, 1)  # the first is warm-up


def test_a_warm_up_does_not_last_for_ever():
    assert (
        case_of(forecast_table(SHOCKS, combined=np.repeat([np.nan, 1.0], [600, 400]))).published["no_forecast"] == 100
    )


@pytest.mark.parametrize("options", ["", "--from 2020-05-25"])
def test_a_broken_peg_gets_a_row_and_a_warning_also_across_a_resume(run, monkeypatch, options):
    monkeypatch.setitem(registry._registered, "pausing", Pausing)
    Path("small.toml").write_text(PAUSING)
    pegged = prices()["a"]
    pegged.iloc[100:120] = pegged.iloc[99]
    pegged.iloc[120:] *= np.exp(-0.26) * pegged.iloc[99] / pegged.iloc[120]
    pegged.to_csv("prices.csv")
    printed = run(f"replay small.toml prices.csv {options} --out whole", report=True)
    said = "The worst was -26.0 on 2020-06-17"
    assert said in printed.out and said in Path("whole/report.html").read_text()
    assert "No: a large loss had no forecast" in printed.out
    row = pd.read_csv("whole/forecasts.csv", index_col="outcome_time").loc["2020-06-17"]
    assert row["actual"] == pytest.approx(-26.0) and row["mean":"es_05"].isna().all()
    for stop in ("--until 2020-06-01", ""):
        run(f"replay small.toml prices.csv {options} --out out --state state {stop}")
    assert Path("out/forecasts.csv").read_bytes() == Path("whole/forecasts.csv").read_bytes()


def test_a_price_that_stands_still_earns_no_log_score_and_gets_a_warning():
    outcomes = np.where(np.arange(1000) % 100 < 60, 0.0, SHOCKS)
    case = case_of(forecast_table(outcomes, combined=1.0, spiky=0.6))
    ours, spiky = case.scores
    assert spiky["log_score"] > ours["log_score"] and spiky["common_log_score"] < ours["common_log_score"]
    moved = tickcast.evaluation.score_table(forecast_table(outcomes[outcomes != 0], combined=1.0, spiky=0.6))
    assert spiky["gap_log_score"] == pytest.approx(moved["gap_log_score"][1])
    assert spiky["zeros_left_out"] == 600 and "up to 60 in a row" in case.warnings[0]
    assert case.accuracy.headline.startswith(("In doubt", "No"))


def test_the_scoreboard_ranks_on_common_dates(capsys):
    """The worse model starts after the wild half, so its own mean is the better one."""
    moods = np.repeat([5.0, 0.2], 500)
    table = forecast_table(SHOCKS * moods, combined=moods, worse=np.repeat([np.nan, 0.4], 500))
    scores = tickcast.evaluation.score_table(table)
    assert scores["log_score"].is_monotonic_increasing
    print_scoreboard(scores)
    rows = [line.split() for line in capsys.readouterr().out.splitlines()[2:4]]
    late = table.groupby("model").tail(500).groupby("model")["log_score"].mean()
    assert [(row[0], row[2], row[3]) for row in rows] == [(name, "500", f"{own:.3f}") for name, own in late.items()]


def test_a_target_that_is_no_return_shows_no_hits(run):
    assert "hits" in run("replay small.toml prices.csv --target a --out out").out
    printed = run("replay small.toml prices.csv --target a --out out --set transform=log").out
    assert "hits" not in printed and "VaR" not in printed


def test_many_answers_make_a_sentence():
    usual, bad = Judgement("?", "good", "Yes", "", "it passes"), Judgement("?", "bad", "No", "", "it understates risk")
    answer = summarise([*((f"s{place}", usual) for place in range(9)), ("odd", bad)], "target")
    assert answer.headline == "For 9 of 10 targets it passes, while for odd it understates risk"
    lesser = ("near", bad._replace(tone="caution", claim="its ES is too low"))
    both = summarise([("a", usual), ("b", usual), ("odd", bad), lesser], "target")
    assert both.headline.endswith("for odd it understates risk and for 1 more it falls short in another way")
    assert answer.tone == "caution"


def test_the_latest_rows_and_the_line_on_trust():
    data = prices()
    data.iloc[-20:, 1] = np.nan
    backtest = tickcast.backtest(tomllib.loads(CONFIG), data, target="*")
    latest = backtest.assessment.latest
    pd.testing.assert_frame_equal(latest, latest_forecasts(backtest.forecasts, backtest.record))
    wanted = backtest.forecasts.query("model == 'combined'").groupby(["pipeline", "horizon"]).tail(1)
    pd.testing.assert_frame_equal(latest, wanted.assign(units="log return, %").reset_index(drop=True))
    assert backtest.assessment.verdict.trust.startswith("Backtest from 2020-01-")
    warned = replace(backtest, record=backtest.record | {"warnings": [{"pipeline": "", "series": "", "text": "No."}]})
    assert warned.assessment.verdict.trust.endswith("Read the warning first.")
