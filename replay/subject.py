"""What a pipeline forecasts and with which models, in the words that results use for it."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from tickcast.engine.base.arrays import Floats
from tickcast.engine.base.times import Period, to_time
from tickcast.engine.spec import PUBLISHED, STANDARD_LEVELS
from tickcast.replay.evaluation.contest import centres_on_zero

_UNITS = {
    "s": "second",
    "m": "minute",
    "h": "hour",
    "d": "day",
    "w": "week",
    "mo": "month",
    "q": "quarter",
    "y": "year",
}
_SYNONYMS = {"3mo": "1q", "12mo": "1y", "4q": "1y", "60m": "1h", "60s": "1m"}
_SLOW_UNITS = ("quarter", "year")
# What is taken for a replay whose record says nothing of a pipeline.
_UNKNOWN = {"transform": "", "cumulative": False, "levels": STANDARD_LEVELS, "clock.kind": "period"}


@dataclass(frozen=True)
class Subject:
    """`output_name` is as in the tables' `pipeline` column, and `config` the pipeline's settings by dotted key."""

    output_name: str
    config: Mapping[str, Any]
    recessions: list[list[str]]
    money: str = ""  # the units of a book's P&L, where they are known
    data_units: Mapping[str, str] = field(default_factory=dict)  # by series, where the file says what they are
    row_step: int = 0  # the time from one row to the next in data that has no times, and else 0

    @classmethod
    def of(cls, output_name: str, record: Mapping[str, Any]) -> "Subject":
        name = output_name.partition("/")[0]
        own = record.get("pipelines", {}).get(name, {"config": _UNKNOWN | {"name": name, "target": [name]}})
        money = record.get("books", {}).get(output_name, {}).get("units", "")
        units, row_step = record.get("units", {}), record.get("row_step", 0)
        return cls(output_name, own["config"], record.get("recessions", []), money, units, row_step)

    @property
    def target(self) -> str:
        return self.output_name.partition("/")[2] or ("the book" if self.is_book else str(self.config["target"][0]))

    @property
    def is_book(self) -> bool:
        return bool(self.config["clock.kind"] == "book")

    @property
    def by_release(self) -> bool:
        return bool(self.config["clock.kind"] == "release")

    @property
    def levels(self) -> tuple[float, ...]:
        return tuple(self.config["levels"])

    @property
    def is_calibrated(self) -> bool:
        """Whether the published VaR adapts to its past hits. Presets for targets that are no returns turn it off."""
        return bool(self.config.get("calibration.enabled"))

    @property
    def inputs(self) -> set[str]:
        """The models that feed the published one, at first hand or through others."""
        found, waiting = set[str](), [PUBLISHED]
        while waiting:
            new = set(self.config.get(f"models.{waiting.pop()}.inputs") or ()) - found
            found |= new
            waiting += new
        return found

    @property
    def period(self) -> tuple[int, str]:
        """A tick's length, such as 5 and `minute`."""
        text = self.config.get("clock.period", "")
        parts = re.fullmatch(r"(\d+)([a-z]+)", _SYNONYMS.get(text, text))
        return (int(parts[1]), _UNITS[parts[2]]) if parts and parts[2] in _UNITS else (1, "period")

    @property
    def unit(self) -> str:
        return self.period[1]

    @property
    def units(self) -> str:
        """What the target's figures measure."""
        if self.is_book:
            return {"": "P&L", "percent": "P&L, %"}.get(self.money, f"P&L, {self.money}")
        transform = self.config["transform"]
        is_growth = self.by_release or self.unit in _SLOW_UNITS
        words = {
            "log_return": "growth, %" if is_growth else "log return, %",
            **dict.fromkeys(("log_return | times(4)", "log_return | times(12)"), "growth at an annual rate, %"),
            **dict.fromkeys(("annual_rate(4)", "annual_rate(12)"), "growth at an annual rate, %"),
            "log": f"natural log of {self.target}",
            "diff": f"change in {self.target}",
            **dict.fromkeys(("none", ""), self.data_units.get(self.target, f"units of {self.target}")),
        }
        if lag := re.fullmatch(r"growth\((\d+)\)", transform):
            return f"growth over {self.span(int(lag[1]))}, %"
        return words.get(transform, f"{self.target} | {transform}")

    def period_name(self, start: pd.Timestamp) -> str:
        """`2024Q1`, `2024-03`, `2024-03-15`, `2024-03-15 14:30 UTC` or `row 7`, for the period that starts then."""
        if self.row_step:
            return f"row {to_time(start) // self.row_step}"
        forms = {"quarter": f"{start.year}Q{start.quarter}", "month": f"{start:%Y-%m}", "year": f"{start.year}"}
        return forms.get(self.unit) or _moment(start)

    def origin_name(self, origin: pd.Timestamp) -> str:
        """A release is a moment, and any other origin a period."""
        return _moment(origin) if self.by_release else self.period_name(origin)

    def outcome_name(self, origin: pd.Timestamp, horizon: int) -> str:
        """The period that a forecast is for, where it follows from the calendar: months and longer. Else nothing."""
        if self.unit not in (*_SLOW_UNITS, "month") and not self.by_release:
            return ""
        period = Period.parse(self.config["clock.period"])
        start = period.start(period.number(to_time(origin)) + int(horizon))
        return self.period_name(pd.Timestamp(start, unit="us"))

    def span(self, horizon: int) -> str:
        """`1 day`, `10 days` or `15 minutes`."""
        count = int(horizon) * self.period[0]
        return f"{count} {self.unit}{'s' * (count > 1)}"

    def ahead(self, horizon: int) -> str:
        if horizon <= 0:
            return "nowcast" if horizon == 0 else "backcast"
        span = self.span(horizon)
        return f"over {span}" if self.config["cumulative"] and horizon > 1 else f"{span} ahead"

    def what_for(self, horizon: int, due: pd.Timestamp | None) -> str:
        """`2024Q1 (nowcast)` or `over 10 days, to 2024-03-15`; the horizon alone if the date is not known."""
        text = self.ahead(horizon)
        if due is None or due is pd.NaT:
            return text
        period = "week of " * (self.unit == "week") + self.period_name(due)
        return f"{text}, to {period}" if text.startswith("over") else f"{period} ({text})"

    def is_return(self, medians: Floats, sds: Floats) -> bool:
        """Whether VaR means something. Data that comes as returns is known by forecasts that centre on zero."""
        last_step = self.config["transform"].rpartition("|")[2].strip()
        if self.by_release or last_step.partition("(")[0] in ("log", "growth", "annual_rate"):
            return False
        if self.is_book or (last_step == "log_return" and self.unit not in _SLOW_UNITS):
            return True
        # Growth rates of the economy can centre on zero too.
        return (self.is_calibrated or self.unit not in (*_SLOW_UNITS, "month")) and centres_on_zero(medians, sds)


def _moment(time: pd.Timestamp) -> str:
    if time == time.normalize():
        return f"{time:%Y-%m-%d}"
    return f"{time:%Y-%m-%d %H:%M}{f':{time:%S}' * bool(time.second)} UTC"
