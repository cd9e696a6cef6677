"""Finds a model's or a clock's class by its `kind`."""

import pkgutil
from importlib.metadata import entry_points
from typing import TypeVar

from tickcast.engine.base.errors import TickcastError, suggestion
from tickcast.engine.clocks.protocol import Clock
from tickcast.engine.models.batch import BatchModel
from tickcast.engine.models.protocols import Model

ENTRY_POINT_GROUP = "tickcast.models"

# Kind to class, under `tickcast.engine`. Nothing is imported until it is asked for, which keeps start-up short.
BUILT_IN_MODELS = {
    "bayesian_ar": "experts.bayesian_ar.expert:BayesianAr",
    "clusters": "combiners.clusters.combiner:Clusters",
    "dma": "experts.dma.expert:Dma",
    "ewma": "experts.ewma:Ewma",
    "garch": "experts.garch.expert:Garch",
    "generalised_pool": "combiners.generalised_pool.combiner:GeneralisedPool",
    "historical": "experts.historical:Historical",
    "midas": "experts.midas.expert:Midas",
    "outlook": "combiners.outlook:Outlook",
    "outside": "experts.outside:Outside",
    "pool": "combiners.pool.combiner:Pool",
    "stochastic_volatility": "experts.stochastic_volatility:StochasticVolatility",
    "time_of_day": "experts.time_of_day:TimeOfDay",
    "volatility_driven": "combiners.volatility_driven:VolatilityDriven",
    "white_noise": "experts.white_noise:WhiteNoise",
}
BUILT_IN_CLOCKS = {
    "bars": "clocks.bars.clock:BarClock",
    "period": "clocks.period:PeriodClock",
    "release": "clocks.release.clock:ReleaseClock",
}

SomeModel = TypeVar("SomeModel", bound=Model)

_registered: dict[str, type[Model]] = {}


def register(kind: str, model: type[SomeModel]) -> type[SomeModel]:
    """Makes a class of your own available as `kind` in this process. A package uses the entry point instead."""
    if kind in BUILT_IN_MODELS:
        raise TickcastError(f"'{kind}' is the kind of a built-in model: choose another name.")
    _registered[kind] = model
    return model


def model_class(kind: str) -> type[Model | BatchModel]:
    found: type[Model | BatchModel]
    if kind in BUILT_IN_MODELS:
        found = pkgutil.resolve_name(f"tickcast.engine.{BUILT_IN_MODELS[kind]}")
    elif kind in _registered:
        found = _registered[kind]
    elif kind in (plugins := entry_points(group=ENTRY_POINT_GROUP)).names:
        found = plugins[kind].load()
    else:
        known = [*BUILT_IN_MODELS, *_registered, *plugins.names]
        raise TickcastError(f"unknown kind '{kind}'. {suggestion(kind, known, most=40)}")
    return found


def clock_class(kind: str) -> type[Clock]:
    if kind not in BUILT_IN_CLOCKS:
        raise TickcastError(f"unknown kind '{kind}'. {suggestion(kind, BUILT_IN_CLOCKS)}")
    found: type[Clock] = pkgutil.resolve_name(f"tickcast.engine.{BUILT_IN_CLOCKS[kind]}")
    return found
