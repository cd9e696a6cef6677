"""Spells out what `*` means in a config's models, which only the data can say."""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from tickcast.connectors.files.parsing import words
from tickcast.connectors.files.source import DataSource
from tickcast.connectors.files.suspicions import WARNING
from tickcast.engine.base.arrays import Floats, Ints
from tickcast.engine.base.errors import TickcastError
from tickcast.engine.config import PipelineConfig
from tickcast.engine.events import OutsideForecast
from tickcast.engine.features.expressions import EVERY_OTHER, OVER

_PREDICTORS = ("always", "optional")  # the keys of `dma`
_MAX_SPELT = 14  # series; each doubles the models
_MIN_TO_COMPARE = 30  # outcomes


def spelt_out(config: PipelineConfig, source: DataSource, notes: list[str]) -> PipelineConfig:
    """With every other series for `*` among predictors, and a model for each expert for an `outside` one's `*`."""
    models = {name: dict(table) for name, table in config.models.items()}
    for name, model in config.resolved_models.items():
        if model.kind == "dma":
            _spell_predictors(models[name], model.settings, _others(config, source), notes)
        elif model.kind == "outside" and getattr(model.settings, "expert", None) == EVERY_OTHER:
            _spell_experts(models, name, source.experts or _experts_from_columns(config, source, notes))
    return config if models == config.models else PipelineConfig.parse(config.model_dump() | {"models": models})


def _others(config: PipelineConfig, source: DataSource) -> list[str]:
    """Each of several targets is a predictor for the rest."""
    own = config.targets if len(config.targets) == 1 else ()
    return [name for name in source.series if name not in (*own, *config.ignore)]


def _spell_predictors(table: dict[str, Any], settings: Any, others: list[str], notes: list[str]) -> None:
    """`* | log` gives each series those steps. One that is listed in its own right is not added again.

    Beside `*`, a name ending in `?` is a suggestion: it is dropped if the data lacks it, and the suggestions take the
    place of `*` in a panel that is too large.
    """
    sources = {one: one.partition("|")[0].strip() for key in _PREDICTORS for one in getattr(settings, key)}
    rest = [name for name in others if name not in {source.removesuffix("?") for source in sources.values()}]
    if EVERY_OTHER not in sources.values():
        return
    absent = {one for one, name in sources.items() if re.fullmatch(r"[^?/]+\?", name) and name[:-1] not in others}
    suggested = [name[:-1] for one, name in sources.items() if name.endswith("?") and one not in absent]
    if suggested and len(rest) > _MAX_SPELT:
        notes.append(
            f"The data has {len(others)} other series, too many for a model of every subset. The predictors are "
            f"{', '.join(suggested)}. To choose others, list them in the model's `optional`."
        )
        rest = []
    if unspeakable := [name for name in rest if "|" in name or OVER in name or name == "target"]:
        raise TickcastError(f"An expression cannot name {words.listed(unspeakable)}. Rename it, or list it in ignore.")
    for key in _PREDICTORS:
        table[key] = [
            expression
            for one in getattr(settings, key)
            if one not in absent
            for expression in ([one.replace("*", name, 1) for name in rest] if sources[one] == EVERY_OTHER else [one])
        ]


def _spell_experts(models: dict[str, dict[str, Any]], placeholder: str, experts: list[str]) -> None:
    table, names = models.pop(placeholder), []
    for expert in experts:
        name = re.sub(r"[^A-Za-z0-9_.-]+", "_", expert).strip("_.-")[:90] or "expert"
        while name in models:
            name += "_"
        models[name] = table | {"expert": expert}
        names.append(name)
    for own in models.values():
        if placeholder in own.get("inputs", ()):
            own["inputs"] = [new for old in own["inputs"] for new in (names if old == placeholder else [old])]


def _experts_from_columns(config: PipelineConfig, source: DataSource, notes: list[str]) -> list[str]:
    """Takes each other series for point forecasts, each in the row of its outcome, and adds them to the data."""
    experts = _others(config, source)
    if len(config.targets) != 1 or len(config.horizons) != 1 or config.horizons[0] < 1 or not experts:
        raise TickcastError(
            "The data has no forecasts to combine. Give a table with the columns expert, series, origin, horizon and "
            "point (or mean and sd); or, for one target and horizon, a column of forecasts for each expert."
        )
    (target,), (horizon,) = config.targets, config.horizons
    histories, events = source.histories([target, *experts]), list[OutsideForecast]()
    if target not in histories:
        return experts  # the replay says what is missing
    for expert in experts:
        _check_alignment(expert, *histories[expert], *histories[target], notes)
        pairs = _origins(*histories[expert], histories[target][0], horizon)
        events += (OutsideForecast(expert, target, origin, horizon, point) for origin, point in pairs)
    source.add_forecasts(events)
    notes.append(
        f"{words.listed(experts)}: each value is taken as a forecast of '{target}' in its own row, made {horizon} "
        f"{'row' if horizon == 1 else 'rows'} before."
    )
    return experts


def _origins(times: Ints, points: Floats, ticks: Ints, horizon: int) -> Iterator[tuple[int, float]]:
    """Rows after the last outcome are the ticks to come. One without an outcome before that was no tick."""
    places = np.searchsorted(ticks, times)
    is_future = places == ticks.size
    has_outcome = ticks[np.minimum(places, ticks.size - 1)] == times
    places = places + np.maximum(is_future.cumsum() - 1, 0) - horizon
    kept = (has_outcome | is_future) & (places >= 0) & (places < ticks.size) & (abs(points) < 1e100)
    return zip(ticks[places[kept]].tolist(), points[kept].tolist(), strict=True)


def _check_alignment(expert: str, times: Ints, points: Floats, ticks: Ints, outcomes: Floats, notes: list[str]) -> None:
    _, own, theirs = np.intersect1d(times, ticks[:-1], return_indices=True)
    if own.size < _MIN_TO_COMPARE:
        return
    here, later = (float(np.mean((outcomes[theirs + rows] - points[own]) ** 2)) for rows in (0, 1))
    if here <= 1e-12 * outcomes.var():
        raise TickcastError(
            f"'{expert}' equals the outcome in its row, so it is no forecast of it. If each row holds the forecasts "
            "that were made then, move them down to the rows that they are of."
        )
    if later < 0.8 * here:
        notes.append(
            f"{WARNING}'{expert}' fits the next row's outcome better than its own. If each row holds the forecasts "
            "that were made then, move them down to the rows that they are of."
        )
