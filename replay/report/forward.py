"""The fan that runs forward from a target's last outcomes, over every horizon."""

from typing import Any

import numpy as np
import pandas as pd

from tickcast.engine.base.times import Period, to_time
from tickcast.engine.columns import level_label
from tickcast.engine.spec import PUBLISHED
from tickcast.replay.figures import percent
from tickcast.replay.report import plotting as plot
from tickcast.replay.report.blocks import Figure
from tickcast.replay.subject import Subject

_MIN_PAST, _MAX_PAST = 8, 60  # outcomes shown


def forward_fan(forecasts: pd.DataFrame, latest: pd.DataFrame, subject: Subject, is_return: bool) -> Figure:
    """A plotly figure, as a dict, from one target's forecasts and its latest rows.

    The axis counts ticks from the origin, since the dates of trading days to come are not known.
    """
    horizons, origin = latest["horizon"].to_numpy(), latest["origin"].iloc[0]
    past = _past(forecasts, subject, origin, int(np.clip(1.5 * horizons[-1], _MIN_PAST, _MAX_PAST)))
    past = past[past.index < horizons[0]]
    # The bands open from nothing for a return, and from the last value for a level, if that is of the tick before.
    is_level = not (is_return or subject.config["cumulative"])
    follows = len(past) > 0 and past.index[-1] == min(horizons[0] - 1, 0)
    start = 0.0 if not is_level else past["actual"].iloc[-1] if follows else None
    x = np.append(min(horizons[0] - 1, 0) if start is not None else horizons[0] - 0.4, horizons)

    def path(column: str) -> Any:
        return np.append(latest[column].iloc[0] if start is None else start, latest[column])

    traces = [
        *plot.band("98% interval", path("q01"), path("q99"), 0.16, x=x),
        *plot.band("90% interval", path("q05"), path("q95"), 0.28, x=x),
        plot.line("median", latest["q50"], plot.BLUE, x=horizons, mode="lines+markers"),
    ]
    if is_return:
        bars = {"type": "bar", "name": "outcome", "marker": {"color": plot.GREY}, "width": 0.5}
        traces.append(bars | {"x": past.index.to_numpy(), "y": past["actual"].to_numpy()})
        level = subject.levels[0]
        traces.append(plot.dots(f"{percent(level)} VaR", -latest[f"var_{level_label(level)}"], plot.RED, 8, x=horizons))
    else:
        traces.append(plot.line("outcome", past["actual"], plot.INK, x=past.index.to_numpy(), mode="lines+markers"))
    ticks = {int(place): subject.period_name(time) for place, time in past["outcome_time"].items()}
    ticks |= {int(one): subject.outcome_name(origin, one) or f"+{subject.span(one)}" for one in horizons}
    return {
        "data": traces,
        "layout": {
            "xaxis": _axis(ticks, max(horizons[-1] - min(ticks), 1)),
            "yaxis": {"title": {"text": plot.text(subject.units)}},
            "hovermode": "closest",
        },
    }


def _past(forecasts: pd.DataFrame, subject: Subject, origin: pd.Timestamp, limit: int) -> pd.DataFrame:
    """The last outcomes of single periods, indexed by their ticks from the origin."""
    known = forecasts[(forecasts["model"] == PUBLISHED) & (forecasts["outcome_time"] <= origin)]
    if subject.config["cumulative"]:
        known = known[known["horizon"] == 1]
    known = known.drop_duplicates("outcome_time").sort_values("outcome_time")
    if subject.by_release:
        period, known = Period.parse(subject.config["clock.period"]), known.dropna(subset="actual").tail(limit)
        numbers = [period.number(to_time(time)) for time in (origin, *known["outcome_time"])]
        return known.set_axis(np.array(numbers[1:], int) - numbers[0])
    known = known.tail(limit)
    return known.set_axis(np.arange(1 - len(known), 1)).dropna(subset="actual")


def _axis(ticks: dict[int, str], length: int) -> dict[str, Any]:
    """As many of the ticks as have room on a phone, from the last horizon back."""
    kept: list[int] = []
    for place in sorted(ticks, reverse=True):
        if not kept or kept[-1] - place >= length / 3:
            kept.append(place)
    texts = [plot.text(ticks[place]).replace(" ", "<br>", ":" in ticks[place]) for place in kept]
    return {"tickvals": kept, "ticktext": texts, "tickangle": 0, "showgrid": False}
