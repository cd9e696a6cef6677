"""Streaming density forecasts and VaR, the same in a backtest as on the live feed.

The names in `__all__` are the public API; docs/guides/python.md explains them. Each is imported when it is first used,
so that the command line starts quickly.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from tickcast.api import backtest, create_pipeline, forecast, read_events, save_checkpoint, what_if
    from tickcast.checking import check_model
    from tickcast.engine.base.errors import TickcastError, TickcastWarning
    from tickcast.engine.base.settings import Settings
    from tickcast.engine.clocks.protocol import Tick
    from tickcast.engine.densities.density import Density
    from tickcast.engine.events import Frame, Idle, Observation, OutsideForecast, Vintage
    from tickcast.engine.models.context import Context
    from tickcast.engine.models.protocols import Abstention, Combiner, CombinerSettings, Expert, Prediction
    from tickcast.engine.models.registry import register
    from tickcast.engine.pipeline import Pipeline
    from tickcast.engine.positions import Position, Positions
    from tickcast.engine.results import Forecast, Score, TickResult
    from tickcast.replay import evaluation
    from tickcast.replay.comparison import Comparison, compare
    from tickcast.replay.driver import Backtest
    from tickcast.sweeping import sweep

__all__ = [
    "Abstention",
    "Backtest",
    "Combiner",
    "CombinerSettings",
    "Comparison",
    "Context",
    "Density",
    "Expert",
    "Forecast",
    "Frame",
    "Idle",
    "Observation",
    "OutsideForecast",
    "Pipeline",
    "Position",
    "Positions",
    "Prediction",
    "Score",
    "Settings",
    "Tick",
    "TickResult",
    "TickcastError",
    "TickcastWarning",
    "Vintage",
    "backtest",
    "check_model",
    "compare",
    "create_pipeline",
    "evaluation",
    "forecast",
    "read_events",
    "register",
    "save_checkpoint",
    "sweep",
    "what_if",
]

# A name is taken from the first of these modules that has it, so the quickest to import come first.
_HOMES = (
    "engine.positions",
    *("engine.base.errors", "engine.events", "engine.models.protocols", "engine.results", "engine.models.registry"),
    *("engine.models.context", "engine.clocks.protocol", "checking", "api", "replay", "replay.comparison", "sweeping"),
)


def __getattr__(name: str) -> Any:
    if name in __all__:
        modules = (importlib.import_module(f"{__name__}.{home}") for home in _HOMES)
        return next(getattr(module, name) for module in modules if hasattr(module, name))
    raise AttributeError(f"module '{__name__}' has no attribute '{name}'")


def __dir__() -> list[str]:
    return list(__all__)
