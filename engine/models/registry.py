"""Finds a model's or a clock's class by its `kind`."""

import pkgutil
from importlib.metadata import entry_points
from typing import TypeVar

from tickcast.engine.base.errors import TickcastError, require_type, suggestion
from tickcast.engine.base.settings import Settings
from tickcast.engine.clocks.protocol import Clock
from tickcast.engine.models.batch import BatchModel
from tickcast.engine.models.protocols import Combiner, CombinerSettings, Model

ENTRY_POINT_GROUP = "tickcast.models"

# Kind to class, under `tickcast.engine`. Nothing is imported until it is asked for, which keeps start-up short.
BUILT_IN_MODELS = {
    "bayesian_ar": "experts.bayesian_ar.expert:BayesianAr",
    "bridge_dma": "experts.bridge.expert:BridgeDma",
    "book": "experts.book:BookView",
    "clusters": "combiners.clusters.combiner:Clusters",
    "dma": "experts.dma.expert:Dma",
    "dynamic_factor": "experts.dynamic_factor.expert:DynamicFactor",
    "ewma": "experts.ewma:Ewma",
    "garch": "experts.garch.expert:Garch",
    "generalised_pool": "combiners.generalised_pool.combiner:GeneralisedPool",
    "historical": "experts.historical:Historical",
    "local_level": "experts.local_level:LocalLevel",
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
    "book": "clocks.book:BookClock",
    "period": "clocks.period:PeriodClock",
    "release": "clocks.release.clock:ReleaseClock",
}

SomeModel = TypeVar("SomeModel", bound=Model)

_registered: dict[str, type[Model]] = {}


def register(kind: str, model: type[SomeModel]) -> type[SomeModel]:
    """Makes a class of your own available to configs in this process.

    For the command line, a package names the class under the entry point `tickcast.models` instead.

    Parameters
    ----------
    kind : str
        The name by which a config asks for it. It replaces a class that was registered under that name before.
    model : type
        A subclass of `Expert` or `Combiner`.

    Returns
    -------
    type
        The same class.

    Examples
    --------
    >>> import tickcast
    >>> class Silent(tickcast.Expert):
    ...     def predict(self, horizon):
    ...         return None
    >>> _ = tickcast.register("silent", Silent)
    >>> pipeline = tickcast.create_pipeline({"models": {"combined": {"kind": "silent"}}}, target="y")
    """
    require_type(kind, str, "kind", "the name that a config will use")
    if kind in BUILT_IN_MODELS:
        raise TickcastError(f"'{kind}' is the kind of a built-in model: choose another name.")
    _check_class(kind, model)
    _registered[kind] = model
    return model


def _check_class(kind: str, model: object) -> None:
    if not (isinstance(model, type) and issubclass(model, Model | BatchModel)):
        raise TickcastError(f"The kind '{kind}' must be a subclass of tickcast.Expert or Combiner, not {model!r}.")
    base = CombinerSettings if issubclass(model, Combiner) else Settings
    keys = getattr(model.Settings, "model_fields", None)
    if keys is None or not base.model_fields.keys() <= keys.keys():
        raise TickcastError(f"{model.__name__}.Settings must be a subclass of tickcast.{base.__name__}.")


def model_class(kind: str) -> type[Model | BatchModel]:
    found: type[Model | BatchModel]
    if kind in BUILT_IN_MODELS:
        found = pkgutil.resolve_name(f"tickcast.engine.{BUILT_IN_MODELS[kind]}")
    elif kind in _registered:
        found = _registered[kind]
    elif kind in (plugins := entry_points(group=ENTRY_POINT_GROUP)).names:
        found = plugins[kind].load()
        _check_class(kind, found)
    else:
        known = [*BUILT_IN_MODELS, *_registered, *plugins.names]
        raise TickcastError(f"unknown kind '{kind}'. {suggestion(kind, known, most=40)}")
    return found


def clock_class(kind: str) -> type[Clock]:
    if kind not in BUILT_IN_CLOCKS:
        raise TickcastError(f"unknown kind '{kind}'. {suggestion(kind, BUILT_IN_CLOCKS)}")
    found: type[Clock] = pkgutil.resolve_name(f"tickcast.engine.{BUILT_IN_CLOCKS[kind]}")
    return found
