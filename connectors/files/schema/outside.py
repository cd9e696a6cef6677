"""A table of someone else's forecasts."""

import json
import re
from typing import Any

import numpy as np

from tickcast.connectors.files.parsing import words
from tickcast.connectors.files.parsing.numbers import NumberReader
from tickcast.connectors.files.parsing.timestamps import TimeReader
from tickcast.connectors.files.schema.layout import Columns
from tickcast.connectors.files.table import Batch, shown
from tickcast.engine.base.errors import TickcastError
from tickcast.engine.base.times import NEVER
from tickcast.engine.events import OutsideForecast

MAX_FORECASTS = 1_000_000
_HEADINGS = ("expert", "series", "origin", "horizon")
_PARAMETERS = ("mean", "sd", "dof", "skew")
_POINTS = ("point", "forecast", "prediction", "value")
_LISTS = ("draws", "levels", "quantiles")
_QUANTILE = re.compile(r"q_?(?:0?\.(\d+)|(\d\d+))")  # the digits after the point: q05, q975 or q0.975


def holds_forecasts(columns: Columns) -> bool:
    return {"expert", "horizon"} <= set(columns.keys)


def read_forecasts(columns: Columns) -> list[OutsideForecast]:
    reader = _ForecastReader(columns)
    forecasts: dict[tuple[object, ...], OutsideForecast] = {}
    for batch in columns.table.batches():
        for row, one in reader.read(batch):
            if forecasts.setdefault((one.expert, one.series, one.time, one.horizon, one.known_at), one) is not one:
                raise columns.table.mistake(row, "an earlier row has this expert, series, origin and horizon.")
        if len(forecasts) > MAX_FORECASTS:
            raise TickcastError(f"{columns.table.name} has over {MAX_FORECASTS:,} forecasts, which is the limit.")
    if reader.empty:
        columns.notes.append(f"{columns.table.name}: rows without a density: {reader.empty:,}.")
    return list(forecasts.values())


class _ForecastReader:
    def __init__(self, columns: Columns) -> None:
        self.table = table = columns.table
        self.places = {key: index for index, key in enumerate(columns.keys)}
        if absent := [name for name in _HEADINGS if name not in self.places]:
            raise TickcastError(f"{table.name} looks like forecasts, but lacks the column {words.listed(absent)}.")
        self.levels = {
            index: float(f"0.{match[1] or match[2]}")
            for index, name in enumerate(columns.names)
            if (match := _QUANTILE.fullmatch(name.lower()))
        }
        self.draws = [index for index, key in enumerate(columns.keys) if re.fullmatch(r"draw\d+", key)]
        self.parameters = {name: self.places[name] for name in _PARAMETERS if name in self.places}
        self.lists = {name: self.places[name] for name in _LISTS if name in self.places}
        if not (self.levels or self.draws or self.lists) and self.parameters.keys() <= {"mean"}:
            point = next((self.places[key] for key in ("mean", *_POINTS) if key in self.places), None)
            if point is None:
                raise TickcastError(
                    f"{table.name} gives no density: add mean and sd, quantiles (q05, q50, ...) or draws; or point."
                )
            self.parameters = {"point": point}
        elif "point" in self.places:
            self.parameters["point"] = self.places["point"]
        self.numeric = [self.places["horizon"], *self.parameters.values(), *self.levels, *self.draws]
        options, notes = columns.options, columns.notes
        self.numbers = NumberReader(table, self.numeric, options, notes)
        self.times = [
            TimeReader(table, [self.places[key]], options, notes) for key in ("origin", "knownat") if key in self.places
        ]
        self.empty = 0
        used = {*self.numeric, *self.lists.values(), *(self.places.get(key) for key in (*_HEADINGS, "knownat"))}
        if unused := [name for index, name in enumerate(columns.names) if name and index not in used]:
            notes.append(f"{table.name}: columns that are not read: {words.listed(unused)}.")

    def read(self, batch: Batch) -> list[tuple[int, OutsideForecast]]:
        from tickcast.engine.densities.fitting import forecast_from_spec

        values, unreadable = self.numbers.read(batch)
        for place, column in np.argwhere(unreadable):
            raise self.table.mistake(
                batch.rows[place], f"{shown(batch.cell(place, self.numeric[column]))} is no number."
            )
        times = np.column_stack([reader.read(batch) for reader in self.times]).tolist()
        found = []
        for place, row in enumerate(batch.rows.tolist()):
            numbers = {
                index: one for index, one in zip(self.numeric, values[place].tolist(), strict=True) if one == one
            }
            expert, series = (words.tidy(batch.cell(place, self.places[key])) for key in ("expert", "series"))
            try:
                if not (spec := self._spec(batch, place, numbers)):
                    self.empty += bool(expert)
                    continue
                horizon = numbers.get(self.places["horizon"], np.nan)
                if not (expert and series and horizon.is_integer()):
                    raise TickcastError("A forecast needs an expert, a series and a whole number as its horizon.")
                origin, known_at = self._times(batch, place, times[place])
                density = forecast_from_spec(spec)
            except TickcastError as error:
                raise self.table.mistake(row, str(error)) from None
            found.append((row, OutsideForecast(expert, series, origin, int(horizon), density, known_at)))
        return found

    def _times(self, batch: Batch, place: int, times: list[int]) -> tuple[int, int | None]:
        for key, time in zip(("origin", "knownat"), times, strict=False):
            if time == NEVER and ((cell := batch.cell(place, self.places[key])) or key == "origin"):
                raise TickcastError(f"{shown(cell)} is not a date or time.")
        return times[0], None if len(times) == 1 or times[1] == NEVER else times[1]

    def _spec(self, batch: Batch, place: int, numbers: dict[int, float]) -> dict[str, Any]:
        """The fullest form that a row has: draws, or else quantiles, or else parameters, or else a point."""
        try:
            spec = {
                name: json.loads(text.replace("'", ""))
                for name, index in self.lists.items()
                if (text := batch.cell(place, index))
            }
        except (ValueError, RecursionError):
            raise TickcastError("A list of numbers is written like [0.1, -0.4, 1.2].") from None
        if spec:
            return spec
        if draws := [numbers[index] for index in self.draws if index in numbers]:
            return {"draws": draws}
        if given := [index for index in self.levels if index in numbers]:
            return {"levels": [self.levels[index] for index in given], "quantiles": [numbers[index] for index in given]}
        spec = {name: numbers[index] for name, index in self.parameters.items() if index in numbers}
        return {name: value for name, value in spec.items() if name != "point" or len(spec) == 1}
