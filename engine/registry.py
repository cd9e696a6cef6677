"""Finds a model's or a clock's class by its `kind`."""

import importlib
import pkgutil
from functools import cache
from importlib.metadata import entry_points
from typing import TypeVar

from tickcast.engine.clock import Clock
from tickcast.engine.errors import TickcastError, suggestion
from tickcast.engine.model import Model

ENTRY_POINT_GROUP = "tickcast.models"

SomeModel = TypeVar("SomeModel", bound=Model)

_registered: dict[str, type[Model]] = {}


def register(kind: str, model: type[SomeModel]) -> type[SomeModel]:
    """Makes a class of your own available as `kind` in this process. A package uses the entry point instead."""
    if kind in built_in_models():
        raise TickcastError(f"'{kind}' is the kind of a built-in model: choose another name.")
    _registered[kind] = model
    return model


@cache
def _modules(*packages: str) -> dict[str, str]:
    """Kind to module name. Nothing is imported until it is asked for, which keeps start-up short."""
    found: dict[str, str] = {}
    for package in packages:
        parent = importlib.import_module(f"tickcast.engine.{package}")
        found |= {module.name: f"{parent.__name__}.{module.name}" for module in pkgutil.iter_modules(parent.__path__)}
    return found


def built_in_models() -> dict[str, str]:
    return _modules("experts", "combiners")


def model_class(kind: str) -> type[Model]:
    found: type[Model]
    if kind in built_in_models():
        found = importlib.import_module(built_in_models()[kind]).KIND
    elif kind in _registered:
        found = _registered[kind]
    elif kind in (plugins := entry_points(group=ENTRY_POINT_GROUP)).names:
        found = plugins[kind].load()
    else:
        known = [*built_in_models(), *_registered, *plugins.names]
        raise TickcastError(f"unknown kind '{kind}'. {suggestion(kind, known, most=40)}")
    return found


def clock_class(kind: str) -> type[Clock]:
    if kind not in _modules("clocks"):
        raise TickcastError(f"unknown kind '{kind}'. {suggestion(kind, _modules('clocks'))}")
    found: type[Clock] = importlib.import_module(_modules("clocks")[kind]).KIND
    return found
