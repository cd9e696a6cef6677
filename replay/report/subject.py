"""What a report's pipeline forecasts, in the words that the page uses for it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from tickcast.replay.evaluation.contest import Entry

_UNITS = {"1h": "hour", "1m": "minute", "1d": "day", "1w": "week", "1mo": "month", "1q": "quarter", "1y": "year"}
_SLOW_UNITS = ("quarter", "year")


@dataclass(frozen=True)
class Subject:
    """`output_name` is as in the tables' `pipeline` column, and `config` the pipeline's settings by dotted key."""

    output_name: str
    config: Mapping[str, Any]
    recessions: list[list[str]]

    @classmethod
    def of(cls, output_name: str, record: Mapping[str, Any]) -> "Subject":
        return cls(output_name, record["pipelines"][output_name.partition("/")[0]]["config"], record["recessions"])

    @property
    def target(self) -> str:
        return self.output_name.partition("/")[2] or str(self.config["target"][0])

    @property
    def by_release(self) -> bool:
        return bool(self.config["clock.kind"] == "release")

    @property
    def unit(self) -> str:
        return _UNITS.get(self.config.get("clock.period", ""), "period")

    @property
    def quantity(self) -> str:
        transform = self.config["transform"]
        words = {"log_return": "log return, %", "log": "natural log", "diff": "change", "none": "", "": ""}
        if self.by_release or self.unit in _SLOW_UNITS:
            words["log_return"] = "growth, %"
        return str(words.get(transform, transform))

    def period_name(self, start: pd.Timestamp) -> str:
        return f"{start.year} Q{start.quarter}" if self.unit == "quarter" else f"{start:%Y-%m-%d}"

    def ahead(self, horizon: int) -> str:
        if horizon <= 0:
            return "nowcast" if horizon == 0 else "backcast"
        span = f"{horizon} {self.unit}{'s' * (horizon > 1)}"
        return f"over {span}" if self.config["cumulative"] and horizon > 1 else f"{span} ahead"

    def is_return(self, entry: Entry) -> bool:
        """Whether VaR means something. Data that comes as returns is known by forecasts that centre on zero."""
        if self.by_release or self.unit in _SLOW_UNITS:
            return False
        last_step = self.config["transform"].rpartition("|")[2].strip()
        centred = np.mean(abs(entry["q50"]) / entry["sd"]) < 0.3
        return bool(last_step == "log_return" or (last_step != "log" and self.unit != "month" and centred))
