"""`check_model`: what every expert and combiner must pass, yours included."""

import math
import numbers
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from tickcast.engine.base.arrays import Floats
from tickcast.engine.base.errors import TickcastError
from tickcast.engine.base.stateful import State
from tickcast.engine.config import PipelineConfig
from tickcast.engine.models.checks import (
    check_continuation,
    check_densities,
    fingerprint,
    frames,
    published,
    require,
    sample_data,
)
from tickcast.engine.models.registry import BUILT_IN_MODELS
from tickcast.engine.pipeline import Pipeline
from tickcast.engine.results import TickResult
from tickcast.engine.spec import PUBLISHED
from tickcast.state.checkpoint import Checkpoint
from tickcast.state.format import decode, encode

MIN_FORECASTS = 10
_LONG_HORIZON = 10
_MIN_GROWTH = 1.5  # sums of outcomes that spread less than this, as those of differences do, show nothing


def check_model(
    models: Mapping[str, Mapping[str, Any]], ticks: int = 400, units_tolerance: float = 1e-4, **config: Any
) -> None:
    """Runs models on made-up daily returns, and raises at the first check that the one named `combined` fails.

    - Each density has mass one and rising quantiles.
    - A change to later data changes no earlier forecast.
    - Data times 100, or divided by 100, gives the same forecasts in the new units.
    - The state can be written to a checkpoint, and a run that is read back from one goes on the same, to the bit.
    - With `cumulative`, the density of a sum over 10 ticks is wider than that of one tick, as the outcomes are.

    Parameters
    ----------
    models : mapping
        A config's `[models]` table. The target is `y`, and `x1` to `x8` are there as predictors or as a panel.
    ticks : int, default 400
        The length of the data. It must leave 10 forecasts after the models' warm-up.
    units_tolerance : float, default 1e-4
        How far a change of units may move a forecast, in its standard deviations.
    **config : Any
        Other top-level keys of a config, such as `horizons`.

    Raises
    ------
    AssertionError
        With the check that failed.

    Warns
    -----
    UserWarning
        If `cumulative` is not given, and a model of yours would fail the last check with it. A model that raises
        `TickcastError` for such a config passes, as it gives no wrong number.

    Examples
    --------
    >>> import tickcast
    >>> tickcast.check_model({"combined": {"kind": "white_noise"}}, ticks=100, horizons=[1, 10], cumulative=True)
    """
    if not isinstance(ticks, numbers.Integral) or ticks < MIN_FORECASTS:
        raise TickcastError(f"ticks must be a whole number of at least {MIN_FORECASTS}, not {ticks!r}.")
    table = {"target": "y", "models": models, **config}
    parsed = PipelineConfig.parse(table)
    values = sample_data(ticks)
    results = Pipeline(parsed).feed(frames(values))
    require(len(published(results)) >= MIN_FORECASTS, f"it gave fewer than {MIN_FORECASTS} forecasts")
    check_densities(published(results))
    _check_no_look_ahead(parsed, values, results)
    _check_units(parsed, values, results, units_tolerance)
    check_continuation(parsed, frames(values), (ticks // 10, ticks - ticks // 7), through_checkpoint)
    if parsed.cumulative:
        fault = _horizon_fault(table, values)
        require(not fault, fault)
    elif "cumulative" not in config and _has_own_kind(parsed) and (fault := _horizon_fault(table, values)):
        warnings.warn(f"The model would fail a check: {fault}.", stacklevel=2)


def through_checkpoint(state: State) -> State:
    """A state as it comes back from the bytes of a checkpoint."""
    try:
        return _written_and_read(state)
    except (TypeError, ValueError, OverflowError):
        path, value = _culprit(state)
        raise AssertionError(
            f"The model fails a check: a checkpoint cannot hold the {type(value).__name__} at {'.'.join(path)}. Keep "
            "numbers, text, None, numeric arrays and densities, in lists or in dicts whose keys are text or numbers."
        ) from None


def _written_and_read(state: State) -> State:
    return decode(encode(Checkpoint({}, state))).state


def _culprit(tree: Any) -> tuple[list[str], Any]:
    """The path to the innermost value that cannot be stored, and that value."""
    children = tree.items() if isinstance(tree, dict) else enumerate(tree) if isinstance(tree, list) else ()
    for key, child in children:
        try:
            _written_and_read({"": child})
        except (TypeError, ValueError, OverflowError):
            path, value = _culprit(child)
            return [str(key), *path], value
    return [], tree


def _check_no_look_ahead(config: PipelineConfig, values: Floats, results: Sequence[TickResult]) -> None:
    cut = len(values) - len(values) // 10
    altered = values.copy()
    altered[cut:] = 3.0 * sample_data(len(values), seed=1)[cut:] + 1.0
    events = frames(altered)
    ours, theirs = (
        fingerprint(result for result in run if result.time < events[cut].time)
        for run in (results, Pipeline(config).feed(events))
    )
    require(ours == theirs, "later data changed an earlier forecast")


def _check_units(config: PipelineConfig, values: Floats, results: Sequence[TickResult], tolerance: float) -> None:
    expected = np.array([forecast.summary_values() for forecast in published(results)])
    for factor in (100.0, 0.01):
        scaled = published(Pipeline(config).feed(frames(factor * values)))
        require(len(scaled) == len(expected), f"data times {factor} gives another number of forecasts")
        found = np.array([forecast.summary_values() for forecast in scaled]) / factor
        gap = float((abs(found - expected) / expected[:, 1:2]).max())
        require(gap <= tolerance, f"data times {factor} moves a forecast by {gap:.2g} of its sd")


def _has_own_kind(config: PipelineConfig) -> bool:
    return any(model.kind not in BUILT_IN_MODELS for model in config.resolved_models.values())


def _horizon_fault(table: Mapping[str, Any], values: Floats) -> str:
    """Empty, unless forecasts of a long sum widen less than half as much as the outcomes do, in logs."""
    try:
        config = PipelineConfig.parse({**table, "horizons": [1, _LONG_HORIZON], "cumulative": True})
        results = Pipeline(config).feed(frames(values))
    except Exception:  # however a model refuses this config, it publishes nothing wrong
        return ""
    widths: dict[tuple[str, int], dict[int, float]] = {}
    for forecast in published(results):
        low, high = forecast.density.quantile([0.05, 0.95])
        widths.setdefault((forecast.pipeline, forecast.origin), {})[forecast.horizon] = high - low
    ratios = [width[_LONG_HORIZON] / width[1] for width in widths.values() if len(width) == 2]
    scores = [score for result in results for score in result.scores if score.forecast.model == PUBLISHED]
    short, long = (
        [score.actual for score in scores if score.forecast.horizon == horizon and not math.isnan(score.actual)]
        for horizon in (1, _LONG_HORIZON)
    )
    if min(len(ratios), len(short), len(long)) < MIN_FORECASTS:
        return ""
    found, expected = float(np.median(ratios)), float(np.std(long) / np.std(short))
    if expected < _MIN_GROWTH or found >= math.sqrt(expected):
        return ""
    return (
        f"it ignores the horizon. With `cumulative`, its density for the sum over {_LONG_HORIZON} ticks is {found:.1f} "
        f"times as wide as for one tick, and the outcomes spread {expected:.1f} times as far, so its VaR is too low. "
        "Forecast the sum where `context.config.cumulative` is true, or raise TickcastError there"
    )
