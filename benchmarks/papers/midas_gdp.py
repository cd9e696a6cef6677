"""Aastveit, Foroni and Ravazzolo (2014): Table 5."""

from collections import defaultdict

import numpy as np

import tickcast
from benchmarks.measure import shared_file
from benchmarks.papers._tables import markdown_table
from tickcast.engine.base.times import DAY, Period, to_datetime, to_time
from tickcast.engine.events import Data, Idle, Vintage, arrival
from tickcast.engine.pipeline import Pipeline

WORKBOOKS = ("ROUTPUTQvQd", "iptMvMd", "employMvMd", "cumMvMd")
SURVEYS = {"CFNAI": 1, "philly_fed_GACDFSA066MSFRBPHI": 0}  # file: months from a value to its release
INDICATORS = {
    "EMP": "EMPLOY | log_return",
    "IP": "IPT | log_return",
    "CU": "CUM | log_return",
    "CFNAI": "CFNAI",
    "PHILLY": "GACDFSA066MSFRBPHI",
}
FORMS = ("umidas", "ar_umidas", "midas", "ar_midas", "adl")
POSITIONS = (-1, 1, 2, 3)  # the paper's h_m: the backcast, then the months left in the quarter
FIRST, LAST = to_time("1985-04-01"), to_time("2013-04-01")
# For each indicator, the forms in order; for each, the CRPS at each position and the log score at h_m = 1.
PAPER = {
    "EMP": ((0.262, 0.281, 0.307, 0.289, -0.745), (0.261, 0.281, 0.309, 0.293, -0.726),
            (0.271, 0.279, 0.295, 0.288, -0.766), (0.270, 0.281, 0.285, 0.313, -0.767),
            (0.249, 0.279, 0.284, 0.287, -0.833)),
    "IP": ((0.240, 0.251, 0.270, 0.276, -0.668), (0.237, 0.249, 0.270, 0.277, -0.668),
           (0.235, 0.248, 0.267, 0.265, -0.661), (0.237, 0.244, 0.261, 0.301, -0.649),
           (0.220, 0.256, 0.257, 0.261, -0.750)),
    "CU": ((0.247, 0.250, 0.278, 0.277, -0.676), (0.242, 0.248, 0.274, 0.275, -0.663),
           (0.240, 0.248, 0.273, 0.265, -0.675), (0.242, 0.246, 0.269, 0.302, -0.660),
           (0.235, 0.259, 0.263, 0.268, -0.752)),
    "CFNAI": ((0.219, 0.212, 0.221, 0.246, -0.516), (0.217, 0.215, 0.221, 0.241, -0.527),
              (0.210, 0.210, 0.217, 0.238, -0.525), (0.209, 0.208, 0.215, 0.274, -0.510),
              (0.230, 0.224, 0.259, 0.264, -0.614)),
    "PHILLY": ((0.267, 0.268, 0.265, 0.277, -0.729), (0.267, 0.268, 0.274, 0.280, -0.718),
               (0.255, 0.258, 0.263, 0.278, -0.703), (0.256, 0.260, 0.261, 0.276, -0.698),
               (0.270, 0.269, 0.284, 0.287, -0.726)),
}  # fmt: skip
PAPER_AR = (0.319, 0.318, 0.317, 0.352, -0.996)


def _vintages() -> list[Vintage]:
    events = tickcast.read_events([shared_file(f"data/macro/{name}.xlsx") for name in WORKBOOKS])
    return [one for one in events if isinstance(one, Vintage) and FIRST - 60 * DAY < one.known_at < LAST + 270 * DAY]


def _survey_vintages(moments: list[int]) -> list[Vintage]:
    """The one vintage that there is of each survey, cut back to what had been published at each moment."""
    month, found = Period(months=1), []
    for name, delay in SURVEYS.items():
        frames = list(tickcast.read_events(shared_file(f"data/macro/{name}.csv")))
        times, values = np.array([one.time for one in frames]), np.array([one.values[0] for one in frames])
        for moment in moments:
            known = times <= month.start(month.number(moment) - delay)
            found.append(Vintage(frames[0].series[0], times[known], values[known], moment))
    return found


def _since_1970(vintage: Vintage) -> Vintage:
    kept = vintage.times >= to_time("1969-10-01")
    return Vintage(vintage.series, vintage.times[kept], vintage.values[kept], vintage.known_at)


def _scores(pipeline: Pipeline, events: list[Data]) -> dict[str, list[float]]:
    """By model: the mean CRPS at each position, and the mean log score at h_m = 1."""
    last = defaultdict(dict)
    for result in pipeline.feed([*sorted(events, key=arrival), Idle()]):
        for score in result.scores:
            one, month = score.forecast, (to_datetime(score.forecast.origin).month - 1) % 3
            if FIRST <= score.outcome_time <= LAST and (one.horizon == 0 or month == 0):
                last[one.model, -1 if one.horizon else 3 - month][score.outcome_time] = score
    return {
        model: [np.mean([score.crps for score in last[model, position].values()]) for position in POSITIONS]
        + [np.mean([score.log_score for score in last[model, 1].values()])]
        for model in {model for model, _ in last}
    }


def _row(indicator: str, model: str, ours: list[float], paper: tuple[float, ...] = ()) -> list[str]:
    return [indicator, model, *(f"{own:.3f}" + (f" ({paper[at]:.3f})" if paper else "") for at, own in enumerate(ours))]


def section() -> str:
    vintages = _vintages()
    preset = _scores(tickcast.create_pipeline("gdp", settings={"horizons": [-1, 0]}), vintages)["combined"]
    models = {
        f"{name}_{form}": {"kind": "midas", "form": form, "indicators": [expression], "replications": 400}
        for name, expression in INDICATORS.items()
        for form in FORMS
    }
    models["combined"] = {"kind": "midas", "form": "ar"}
    config = {"transform": "log_return", "horizons": [-1, 0], "clock": {"kind": "release"}, "models": models}
    events = vintages + _survey_vintages([one.known_at for one in vintages if one.series == "IPT"])
    ours = _scores(tickcast.create_pipeline(config, target="ROUTPUT"), [_since_1970(one) for one in events])
    rows = [_row("EMP, IP, CU", "preset `gdp`", preset), _row("", "`ar`", ours["combined"], PAPER_AR)]
    for name, figures in PAPER.items():
        rows += [_row(name, f"`{form}`", ours[f"{name}_{form}"], row) for form, row in zip(FORMS, figures, strict=True)]
    header = [
        "Indicator",
        "Model",
        "CRPS, backcast",
        "Third month",
        "Second month",
        "First month",
        "Log score, third month",
    ]
    return f"""## Nowcasts of US GDP growth (Aastveit, Foroni and Ravazzolo, 2014, Table 5)

Quarterly percent growth, 1985Q2 to 2013Q2, forecast on the 20th of each month from the Philadelphia Fed's vintages and
scored against the second quarterly vintage. The paper's figures are in brackets. The first row is our preset. The
others follow the paper: estimation from 1970 with equal weights and a constant variance.

{markdown_table(header, rows)}

Where we differ: we have one vintage of CFNAI and of the Philadelphia Fed's survey, so those rows are not real-time. We
take CFNAI to cover the month before its release, where the paper's Table 1 says the current month. We lack the PMI.
Our GDP vintages date from the middle of each quarter, so the second one is later than the second monthly estimate.
The paper does not state its numbers of lags; ours are 12, or up to 12 by BIC. Our ADL sees complete quarters only, as
the paper says that its own does, so within the quarter it stays close to the AR. We do not reproduce the paper's ADL
figures there.
"""
