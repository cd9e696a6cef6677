"""All that a program can name: the API, the flags, the config keys, the presets' models and the output columns."""

import dataclasses
import inspect
import tomllib

import numpy as np
import pandas as pd
import typer

import tickcast
from tickcast.cli import build
from tickcast.config import load_config
from tickcast.engine.models.registry import BUILT_IN_CLOCKS, BUILT_IN_MODELS, clock_class, model_class
from tickcast.presets import preset_names, preset_text

_BASES = (tickcast.Settings.__mro__[1], ValueError, Warning, tuple, str)  # what these lend is not ours to keep


def surface():
    """Sorted lines of text. A later release may add to them, and must keep them all."""
    return sorted({*_api(), *_flags(), *_keys(), *_presets(), *_outputs()})


def _api():
    for module in (tickcast, tickcast.evaluation):
        for name in module.__all__:
            path, value = f"{module.__name__}.{name}", getattr(module, name)
            yield f"name {path}"
            yield from _arguments(path, value)
            if inspect.isclass(value):
                yield from _attributes(path, value)
    pipeline = tickcast.create_pipeline("returns", target="y")
    yield from (f"name pipeline.{name}" for name in dir(pipeline) if name[0] != "_")


def _attributes(path, kind):
    lent = {name for base in _BASES if issubclass(kind, base) for name in dir(base)}
    fields = [field.name for field in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
    for name in {*dir(kind), *fields} - lent:
        if not name.startswith("_"):
            yield f"name {path}.{name}"
            if inspect.isroutine(member := getattr(kind, name, None)):
                yield from _arguments(f"{path}.{name}", member)


def _arguments(path, value):
    if not callable(value) or (inspect.isclass(value) and issubclass(value, _BASES)):
        return
    for place, one in enumerate(inspect.signature(value).parameters.values()):
        yield f"argument {path} {one.name}"
        if one.kind is one.POSITIONAL_OR_KEYWORD:
            yield f"argument {path} {one.name} at {place}"
        if one.default is not one.empty:
            yield f"argument {path} {one.name} is optional"


def _flags():
    root = typer.main.get_command(build())
    for name, command in {"tickcast": root, **root.commands}.items():
        yield f"command {name}"
        yield from (f"flag {name} {flag}" for one in command.params for flag in (*one.opts, *one.secondary_opts))


def _keys():
    config = load_config("returns")
    schemas = {"": type(config.pipelines[0]), "live.": type(config.live), "data.": type(config.data)}
    schemas |= {f"clock[{kind}].": clock_class(kind).Settings for kind in BUILT_IN_CLOCKS}
    schemas |= {f"models[{kind}].": model_class(kind).Settings for kind in BUILT_IN_MODELS}
    while schemas:
        prefix, schema = schemas.popitem()
        for key, field in schema.model_fields.items():
            yield f"key {prefix}{key}"
            if isinstance(getattr(field.annotation, "model_fields", None), dict):
                schemas[f"{prefix}{key}."] = field.annotation


def _presets():
    for preset in preset_names():
        yield from (f"model {preset} {name}" for name in tomllib.loads(preset_text(preset))["models"])


def _outputs():
    days = pd.bdate_range("2020-01-01", periods=40)
    prices = pd.DataFrame({"y": 100 * np.exp(0.01 * np.random.default_rng(0).normal(size=40).cumsum())}, days)
    run = tickcast.backtest("returns", prices, target="y")
    for table in ("forecasts", "scores", "diagnostics"):
        yield from (f"column {table} {column}" for column in getattr(run, table).columns)
