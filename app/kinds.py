"""A kind's name as a config: one model of that kind, on data that is taken as it is."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from tickcast.engine.base.errors import TickcastError
from tickcast.engine.config import PipelineConfig
from tickcast.engine.features.expressions import EVERY_OTHER
from tickcast.engine.models.registry import model_class
from tickcast.engine.spec import PUBLISHED

_EXPERTS = "experts"
# What makes a kind use the other series that it is given.
_SETTINGS: dict[str, dict[str, Any]] = {
    "dma": {"lags": 1, "optional": [EVERY_OTHER]},
    "midas": {"indicators": [EVERY_OTHER]},
}


def kind_table(kind: str) -> dict[str, Any] | None:
    """None if there is no such kind. A combiner gets the outside forecasts in the data as its inputs."""
    try:
        build = model_class(kind)
    except TickcastError:
        return None
    models: dict[str, Any] = {PUBLISHED: {"kind": kind, **_SETTINGS.get(kind, {})}}
    table: dict[str, Any] = {"name": kind, "models": models}
    if "inputs" in build.Settings.model_fields:
        models[PUBLISHED]["inputs"], models[_EXPERTS] = [_EXPERTS], {"kind": "outside", "expert": EVERY_OTHER}
    if getattr(build, "reads_releases", False):
        table |= {"horizons": [0], "clock": {"kind": "release"}, "calibration": {"enabled": False}}
    return table


def with_short_keys(kind: str, overrides: Mapping[str, Any]) -> dict[str, Any]:
    """The model's own settings need no `models.combined.` before them."""
    own = model_class(kind).Settings.model_fields.keys() - PipelineConfig.model_fields.keys()
    return {
        f"models.{PUBLISHED}.{key}" if str(key).partition(".")[0] in own else key: value
        for key, value in overrides.items()
    }


def with_first_as_target(data: Any) -> tuple[Any, str | None]:
    """In `[y, X]`, the target is y. It keeps its name, or is called `y`."""
    if not (isinstance(data, list | tuple) and len(data) > 1 and len(getattr(data[0], "shape", ())) == 1):
        return data, None
    first = data[0].to_pandas() if hasattr(data[0], "to_pandas") else pd.Series(data[0])
    name = "y" if first.name in (None, "") else str(first.name)
    index = next((one.index for one in data[1:] if isinstance(one, pd.Series | pd.DataFrame)), first.index)
    if not isinstance(data[0], pd.Series) and len(index) == len(first):
        first.index = index
    return [first.rename(name), *data[1:]], name
